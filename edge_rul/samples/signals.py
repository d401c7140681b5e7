"""Derives a few signals per cycle from samples of current and voltage. Workstation and device share this code."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from edge_rul.algorithms.arrays import Array, Floats

DERIVED_SIGNALS = (
    "resistance_ohm",
    "cc_charge_time_s",
    "cv_charge_time_s",
    "mean_charge_v",
    "mean_discharge_v",
    "delta_q_mean_ah",
    "delta_q_min_ah",
    "delta_q_std_ah",
)
"""Every name that `SignalMeter.finish` can give."""

_LONGEST_INTERVAL_S = 3600.0  # cyclers log a voltage hold sparsely, but not more sparsely than this
_LONGEST_STEP_S = 60.0  # after longer, the change in voltage is mostly diffusion and the charge that has moved
_STEP_SHARE = 0.25  # of the current: a smaller change is drift or noise, and no step in the load
_REST_SHARE = 0.002  # of the peak current: below a C/50 cut-off even after an 8C charge
_TAPER_SHARE = 0.98  # of the peak charging current: below it, the current is no longer constant
_HOLD_BIN = 0.002  # a voltage hold stays within two bins of this relative width
_SPIKE_SHARE = 0.01  # of the charging time: the highest voltages are spikes until they add up to this
_CURVE_STEP = 0.004  # the discharge curve is kept at voltages this far apart, relatively: 13 mV on an LFP plateau
_SAME_CURRENT_SHARE = 0.1  # discharge curves are comparable if their currents are steady and equal within this
_FEWEST_CURVE_POINTS = 10
_VOLTAGE_RANGE_V = (0.001, 2000.0)  # from a half cell to a string; it also bounds the number of bins
_MOST_CURRENT_A = 1e6
_PENDING_VALUES = 3 * 2048  # single samples are reduced in blocks; these take 200 KB as Python floats
_DIGITS = 6


@dataclass
class _Curve:
    """The charge delivered when the voltage first fell to each level, from level number `top` downward."""

    top: int = 0
    charges_ah: list[float] = field(default_factory=list)
    current_a: float = 0.0

    def change_since(self, reference: "_Curve") -> Floats:
        top = min(self.top, reference.top)
        new, old = self.charges_ah[self.top - top :], reference.charges_ah[reference.top - top :]
        return np.subtract(new[: len(old)], old[: len(new)])


@dataclass
class _Cycle:
    """What is kept of the samples since the last `finish`.

    Attributes:
        charge: Sums over the time of charging: seconds, and the integrals of current, power and squared current.
        discharge: The same for discharging.
        steps: Sums over the steps in load: the squared change in current, and its product with that in voltage.
        taper_ms: For each bin of voltage, the time spent charging below the peak current. Keys are text, as in JSON.
    """

    charge: list[float] = field(default_factory=lambda: [0.0] * 4)
    discharge: list[float] = field(default_factory=lambda: [0.0] * 4)
    steps: list[float] = field(default_factory=lambda: [0.0] * 2)
    taper_ms: dict[str, int] = field(default_factory=dict)
    peak_a: float = 0.0
    peak_charge_a: float = 0.0


class SignalMeter:
    """Follows one battery's samples in bounded memory, and gives each cycle's signals.

    The results do not depend on how the samples are split into calls. A sample that is not finite, and a time that
    goes back or jumps by more than an hour, break the record there, and nothing is integrated across the break.

    Args:
        rest_a: A current up to this size is rest. Give it where the sensor has an offset.
    """

    def __init__(self, rest_a: float = 0.0) -> None:
        self._rest_a = rest_a
        self._pending: list[float] = []
        self._last = [math.nan] * 3
        self._cycle, self._curve = _Cycle(), _Curve()
        self._reference: _Curve | None = None
        self._previous_current_a = self._previous_peak_a = 0.0

    def add(self, time_s: float, current_a: float, voltage_v: float) -> None:
        """Take one sample. A positive current is charging."""
        self._pending += time_s, current_a, voltage_v
        if len(self._pending) >= _PENDING_VALUES:
            self._flush()

    def extend(self, times_s: ArrayLike, currents_a: ArrayLike, voltages_v: ArrayLike) -> None:
        """Take a block of samples."""
        self._flush()
        self._reduce(np.array([times_s, currents_a, voltages_v], dtype=float))

    def interrupt(self) -> None:
        """Say that samples were missed, so that nothing is integrated up to the next one."""
        self.add(math.nan, math.nan, math.nan)

    def finish(self, *, whole_cycle: bool = True) -> dict[str, float]:
        """The signals of the samples since the last call, without those that these samples cannot give.

        Args:
            whole_cycle: Whether they were one full charge and one full discharge, in either order. If not, only
                the resistance and the mean voltages are given.
        """
        self._flush()
        cycle, curve = self._cycle, self._curve
        self._cycle, self._curve, self._previous_peak_a = _Cycle(), _Curve(), cycle.peak_a
        signals = {}
        squared_a, product = cycle.steps
        if product > 0 and squared_a > (_STEP_SHARE * _mean_current_a(cycle.discharge)) ** 2:
            signals["resistance_ohm"] = product / squared_a
        for name, (_, coulombs, joules, _) in ("mean_charge_v", cycle.charge), ("mean_discharge_v", cycle.discharge):
            if coulombs:
                signals[name] = joules / coulombs
        if whole_cycle:
            signals |= _charge_times(cycle) | self._curve_change(curve, cycle.discharge)
        return {name: float(f"{signals[name]:.{_DIGITS}g}") for name in DERIVED_SIGNALS if name in signals}

    def checkpoint(self) -> dict[str, Any]:
        """The whole state as JSON values, in a few KB. `restore` continues exactly from it."""
        self._flush()
        return {
            "rest_a": self._rest_a,
            "last": None if math.isnan(self._last[0]) else list(self._last),
            "cycle": asdict(self._cycle),
            "curve": asdict(self._curve),
            "reference": self._reference and asdict(self._reference),
            "previous": [self._previous_current_a, self._previous_peak_a],
        }

    @classmethod
    def restore(cls, checkpoint: Mapping[str, Any]) -> Self:
        """Continue from a `checkpoint`. One that is damaged raises `LookupError`, `TypeError` or `ValueError`."""
        meter = cls(checkpoint["rest_a"])
        meter._last = checkpoint["last"] or meter._last
        meter._cycle, meter._curve = _Cycle(**checkpoint["cycle"]), _Curve(**checkpoint["curve"])
        meter._reference = checkpoint["reference"] and _Curve(**checkpoint["reference"])
        meter._previous_current_a, meter._previous_peak_a = checkpoint["previous"]
        return meter

    def _flush(self) -> None:
        if self._pending:
            pending, self._pending = self._pending, []
            self._reduce(np.array(pending, dtype=float).reshape(-1, 3).T)

    def _reduce(self, samples: Floats) -> None:
        """Add (3, samples) to the cycle. Each array below has one entry per interval between two samples."""
        cycle = self._cycle
        lowest_v, highest_v = _VOLTAGE_RANGE_V
        usable = np.isfinite(samples[0]) & (abs(samples[1]) < _MOST_CURRENT_A)
        usable &= (samples[2] > lowest_v) & (samples[2] < highest_v)
        joined = np.column_stack([self._last, np.where(usable, samples, math.nan)])
        self._last = joined[:, -1].tolist()
        (start_s, start_a, start_v), (end_s, end_a, end_v) = joined[:, :-1], joined[:, 1:]
        seconds = end_s - start_s
        peaks_a = _running_peak(cycle.peak_a, abs(end_a))
        cycle.peak_a = peaks_a.item(-1)
        rest_a = np.maximum(_REST_SHARE * peaks_a[1:], max(self._rest_a, _REST_SHARE * self._previous_peak_a))

        change_a = start_a - end_a
        steps = (seconds >= 0) & (seconds <= _LONGEST_STEP_S) & (end_a < -rest_a) & (change_a > -_STEP_SHARE * end_a)
        _accumulate(cycle.steps, change_a[steps] * [change_a[steps], (start_v - end_v)[steps]])

        unbroken = (seconds > 0) & (seconds <= _LONGEST_INTERVAL_S)
        amperes, volts = abs(start_a + end_a) / 2, (start_v + end_v) / 2
        coulombs = amperes * seconds
        terms = np.array([seconds, coulombs, coulombs * volts, coulombs * amperes])
        if (charging := unbroken & (np.minimum(start_a, end_a) > rest_a)).any():
            _accumulate(cycle.charge, terms[:, charging])
            self._time_taper(seconds[charging], amperes[charging], volts[charging])
        if (discharging := unbroken & (np.maximum(start_a, end_a) < -rest_a)).any():
            delivered_ah = _accumulate(cycle.discharge, terms[:, discharging])[1] / 3600
            self._follow_curve(delivered_ah, start_v[discharging], end_v[discharging])

    def _time_taper(self, seconds: Floats, amperes: Floats, volts: Floats) -> None:
        cycle = self._cycle
        peaks_a = _running_peak(cycle.peak_charge_a, amperes)
        cycle.peak_charge_a = peaks_a.item(-1)
        tapering = amperes < _TAPER_SHARE * peaks_a[1:]
        bins, places = np.unique(np.log(volts[tapering]) // _HOLD_BIN, return_inverse=True)
        # Whole milliseconds add up to the same total in any order.
        totals_ms = np.bincount(places, np.rint(1000 * seconds[tapering]))
        for number, total_ms in zip(map(str, bins.astype(int).tolist()), totals_ms.tolist(), strict=True):
            cycle.taper_ms[number] = cycle.taper_ms.get(number, 0) + int(total_ms)

    def _follow_curve(self, delivered_ah: Floats, start_v: Floats, end_v: Floats) -> None:
        """`delivered_ah` holds the total before each interval, and after the last."""
        curve = self._curve
        starts, ends = np.log(start_v) / _CURVE_STEP, np.log(end_v) / _CURVE_STEP
        if not delivered_ah[0]:
            curve.top = math.floor(starts[0])
        lowest = np.minimum.accumulate(ends)
        levels = np.arange(curve.top - len(curve.charges_ah), math.ceil(lowest[-1]) - 1, -1)
        at = np.searchsorted(-lowest, -levels)
        shares = np.clip((starts[at] - levels) / np.maximum(starts[at] - ends[at], 1e-12), 0, 1)
        curve.charges_ah += (delivered_ah[at] + shares * (delivered_ah[at + 1] - delivered_ah[at])).tolist()

    def _curve_change(self, curve: _Curve, discharge: list[float]) -> dict[str, float]:
        """The change in Q(V) since an early discharge, as in Severson et al. 2019. It needs a steady load."""
        seconds, coulombs, _, squares = discharge
        steady = squares * seconds <= (1 + _SAME_CURRENT_SHARE**2) * coulombs**2
        if len(curve.charges_ah) < _FEWEST_CURVE_POINTS or not steady:
            return {}
        curve.current_a = _mean_current_a(discharge)
        if self._reference is None:
            # The first discharges are often partial, or check-ups at another rate, so a repeated rate is awaited.
            if math.isclose(curve.current_a, self._previous_current_a, rel_tol=_SAME_CURRENT_SHARE):
                self._reference = curve
            self._previous_current_a = curve.current_a
            return {}
        change_ah = curve.change_since(self._reference)
        comparable = math.isclose(curve.current_a, self._reference.current_a, rel_tol=_SAME_CURRENT_SHARE)
        if len(change_ah) < _FEWEST_CURVE_POINTS or not comparable:
            return {}
        return {
            "delta_q_mean_ah": change_ah.mean(),
            "delta_q_min_ah": change_ah.min(),
            "delta_q_std_ah": change_ah.std(),
        }


def _charge_times(cycle: _Cycle) -> dict[str, float]:
    """Constant voltage is the time at the highest voltage with a reduced current. The rest is constant current."""
    charge_s = cycle.charge[0]
    if not charge_s:
        return {}
    hold_s, lowest_bin = 0.0, -math.inf
    for number in sorted(map(int, cycle.taper_ms), reverse=True):
        if number < lowest_bin:
            break
        hold_s += cycle.taper_ms[str(number)] / 1000
        if hold_s >= _SPIKE_SHARE * charge_s:
            lowest_bin = max(lowest_bin, number - 1)
    return {"cc_charge_time_s": max(charge_s - hold_s, 0.0), "cv_charge_time_s": hold_s}


def _mean_current_a(sums: list[float]) -> float:
    return sums[1] / sums[0] if sums[0] else 0.0


def _running_peak(before: float, values: Floats) -> Floats:
    return np.fmax.accumulate(np.concatenate([[before], values]))


def _accumulate(sums: list[float], terms: Array) -> Floats:
    """Add each row of `terms` to its sum one by one, so that rounding is the same for any blocks. Returns each step."""
    running = np.column_stack([sums, terms]).cumsum(axis=1)
    sums[:] = running[:, -1].tolist()
    return running
