"""Holds the discharges that were found in samples against what else the file says."""

import math
from collections.abc import Iterable

from edge_rul.algorithms.robust import median
from edge_rul.errors import InputError
from edge_rul.files.cyclers.discharges import Discharge, are_full
from edge_rul.files.cyclers.pack_guess import VoltageSpan
from edge_rul.files.sampled.channels import Block, Channels
from edge_rul.files.source import PackLogError, counted, listed
from edge_rul.files.tables.columns import Column

OF_PREDICT = " (in Python, these are arguments of edge_rul.predict)"
"""Follows the pack's settings in a message, since `read_histories` does not take them."""

# A log is judged by its first discharges, so that later ones change nothing. Two in three must be full.
JUDGED_DISCHARGES, _FULL_SHARE = 30, 0.65
# Cyclers' counters agree with their currents' integrals within 0.1%. Sparse or rounded samples add a little.
_AGREEMENT = 0.03
_GROSS_FACTOR = 3.0
_OTHER_TIME_UNITS_S = (1e-3, 60, 3600, 86_400)
# A full discharge takes between these times: at 24C, and at C/500.
_DISCHARGE_S = (150, 500 * 3600)


class Crosschecks:
    """Each check takes one cell's discharges without the noise, and raises `InputError` on a contradiction.

    Args:
        numbered: Whether the samples have cycle numbers.
        maybe_in_service: Nothing says that a cycler ran full discharges, so the log may be of partial ones.
    """

    def __init__(self, channels: Channels, *, numbered: bool, maybe_in_service: bool) -> None:
        self._channels, self._source = channels, channels.source
        self._numbered, self._maybe_in_service = numbered, maybe_in_service
        self.span = VoltageSpan()

    def check_direction(self, real: list[Discharge]) -> None:
        first = real[:JUDGED_DISCHARGES]
        rising = sum(one.flow_ah for one in first if one.end_v > 1.05 * one.start_v)
        if rising > 0.3 * sum(one.flow_ah for one in first):
            raise self._source.error(
                "the voltage rises in what the file calls discharge; check its state column, or say which sign "
                'discharge has: `discharge_sign="negative"`, `discharge_sign="positive"` or `discharge_sign="none"`'
            )

    def check_duration(self, one: Discharge) -> None:
        stopwatch = self._channels.stopwatch
        duration_s = 3600 * one.flow_ah / one.peak_a if one.peak_a else math.nan
        is_possible = _DISCHARGE_S[0] < duration_s < _DISCHARGE_S[1]
        if stopwatch and stopwatch.assumed and one.reached_empty() and not is_possible:
            raise self._source.error(
                f"a full discharge takes {duration_s:.4g} in {listed(stopwatch.columns)}, which cannot be seconds; "
                "put the unit in that label, as in time (h), time (min) or time (ms)"
            )

    def counted_scale(self, real: list[Discharge], counter: Column) -> float | None:
        """Hold the counter against the current. Returns its gains' factor to Ah, or None if it cannot be used."""
        source, channels = self._source, self._channels
        checked = [one for one in real if one.checked_flow_ah > 0.5 * one.flow_ah]
        if not checked:
            return 1.0
        if not any(one.counted_ah for one in checked[:JUDGED_DISCHARGES]):
            source.warn(f"{listed([counter])} does not count during discharge, so the current is integrated")
            return None
        ratios = [one.checked_count_ah / one.checked_flow_ah or one.counted_ah / one.flow_ah for one in checked]
        ratio, scale = median(ratios[:5]), 1.0

        def near(*factors: float) -> float | None:
            return next((factor for factor in factors if 0.8 < ratio / factor < 1.25), None)

        assert channels.current
        explained = None if channels.current.unit else near(1e-3, 1e-6)
        if channels.stopwatch and channels.stopwatch.assumed:
            explained = explained or near(*_OTHER_TIME_UNITS_S)
        if not (counter.unit or source.choices.unit) and (prefix := near(1e3, 1e6)):
            explained, scale = prefix, 1 / prefix
            source.warn(f"took {listed([counter])} to be in {'mAh' if prefix == 1e3 else 'uAh'}, as the current shows")
        odd = [one for one in ratios if abs(one / (explained or 1) - 1) > _AGREEMENT]
        if odd:
            problem = (
                f"{listed([counter])} disagrees with the integral of {listed([channels.current])} in {len(odd):,} "
                f"of {counted(len(ratios), 'discharge')}, by a factor of {median(odd) / (explained or 1):.4g}"
            )
            gross = not explained and not 1 / _GROSS_FACTOR < ratio < _GROSS_FACTOR
            if gross and not (source.choices.unit or source.choices.capacity_columns):
                self.partial_discharges(real)  # A BMS's `capacity` may be its state of charge.
                raise source.error(f"{problem}; correct the units in the labels, or give the counter's true `unit`")
            source.warn(f"{problem}; the counter is used")
        return scale

    def partial_discharges(self, real: list[Discharge], later: Iterable[Block] = ()) -> set[int]:
        """The ids of the few partial discharges in a log of full ones.

        A log of partial cycles is refused, with advice that also fits its `later` samples.
        """
        if not self._maybe_in_service or not real:
            return set()
        # A test often begins by emptying a cell as it came, without a charge.
        opening = len(real) > 1 and max(real[0].scale_ah / 0.1, real[0].flow_ah / 0.8) < real[1].flow_ah
        first = real[opening:][:JUDGED_DISCHARGES]
        # A laboratory numbers each discharge, while a BMS's count of cycles runs across several partial ones.
        if self._numbered and not self._channels.soc and len(first) < 1.5 * len({one.cycle for one in first}):
            return set()
        full = [False] * opening + are_full(real[opening:], first)
        if sum(full[opening:][:JUDGED_DISCHARGES]) >= _FULL_SHARE * len(first):
            return {id(one) for one, is_full in zip(real, full, strict=True) if not is_full and not self._numbered}
        for block in later:
            self.span.add(block)
        error = _refusal(self._channels, "a log of partial cycles, whose discharges are not capacities")
        error.typical_v = median([(one.start_v + one.end_v) / 2 for one in first if one.end_v > 0] or [math.nan])
        error.guesses = self.span.guesses()
        raise error


def log_of_power(channels: Channels) -> InputError:
    if not channels.soc:
        return channels.source.error("a log of power alone shows no capacity; export the voltage or the SoC with it")
    error = _refusal(channels, "a log of power and state of charge")
    error.unit = "Wh"
    return error


def _refusal(channels: Channels, what: str) -> PackLogError:
    settings = ["`rated_ah`, `chemistry` and `cells`"] if channels.has_voltage else []
    if channels.soc:
        rating = "`rated_wh`" if channels.is_power and not channels.has_voltage else "`rated_ah`"
        settings.append(f'{rating} and `capacity_from="soc"`')
    remedy = f"give {', or '.join(settings)}{OF_PREDICT}" if settings else "export the voltage or the SoC with it"
    error = PackLogError(f"{channels.source}: {what}; to measure it, {remedy}")
    error.path, error.has_soc, error.typical_v, error.guesses = channels.source.path, bool(channels.soc), math.nan, {}
    return error
