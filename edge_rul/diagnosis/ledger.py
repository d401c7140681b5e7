"""Keeps a pack's lifetime totals."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from edge_rul.diagnosis.curve import TYPICAL_SAG_V
from edge_rul.diagnosis.records import Totals
from edge_rul.diagnosis.spans import Span, joined, share_outside
from edge_rul.samples.gaps import BRISK_S, Rhythm
from edge_rul.samples.response import STEP_C, Resistance, Step, Steps
from edge_rul.samples.sample import Sample

HOT_C, COLD_C = 40.0, 0.0
FULL_PERCENT, EMPTY_PERCENT = 95.0, 10.0

_EMPTY_AND_FULL_V = {"lfp": (3.1, 3.4), "nmc": (3.4, 4.12)}  # about the same levels, for a BMS that gives no SoC
_FIRST_DATE_S = 946_684_800.0  # an earlier time than the year 2000 is from a clock that was not set
# Energy out over energy in is an efficiency only if what is left in the pack, or passed unseen, is small beside them.
_LEAST_CYCLES, _MOST_UNBALANCED = 5.0, 0.2
_AT_END_SAMPLES = 4  # a step is confirmed this many samples after it began
_MEAN_OF_STEPS = 200


@dataclass(slots=True)
class _Sums:
    """Each is an integral over the seconds that were seen."""

    seen_s: float = 0.0
    in_as: float = 0.0
    out_as: float = 0.0
    in_ws: float = 0.0
    out_ws: float = 0.0
    with_temperature_s: float = 0.0
    hot_s: float = 0.0
    cold_s: float = 0.0
    with_level_s: float = 0.0
    full_s: float = 0.0
    empty_s: float = 0.0


class Ledger:
    """Integrates by trapezoids, and never across a gap or over time that is closed because an import counted it."""

    def __init__(
        self, rated_ah: float | None, chemistry: str | None, cells: int | None, max_gap_s: float | None
    ) -> None:
        self.ohms, self._rated_ah, self._max_gap_s = 0.0, rated_ah, max_gap_s
        self._steps, self._resistance = Steps(smallest_a=STEP_C * (rated_ah or math.inf)), Resistance()
        self._mean_of, self._at_end_s = 0, -math.inf
        self._levels_v, self._cells = _EMPTY_AND_FULL_V.get(chemistry or ""), cells
        self._sums, self._rhythm = _Sums(), Rhythm()
        self._spans: list[Span] = []
        self._closed: list[Span] = []
        self._closed_until_s = -math.inf
        self._since_s = self._time_s = math.nan
        self._current_a = self._power_w = 0.0

    def add(self, sample: Sample, time_s: float) -> float | None:
        """Take a sound sample. Returns the net charge in Ah since the one before, or None after a gap."""
        elapsed_s, rhythm = time_s - self._time_s, self._rhythm
        before_a, before_w = self._current_a, self._power_w
        self._current_a = current_a = sample.current_a
        self._power_w = power_w = current_a * sample.voltage_v
        is_gap = sample.after_gap or not 0 <= elapsed_s <= (self._max_gap_s or rhythm.limit_s)
        if (elapsed_s > BRISK_S or not rhythm.is_brisk) and elapsed_s > 0 and not sample.after_gap:
            rhythm.add(elapsed_s)
        if is_gap:
            self._steps.clear()
            self._steps.add(sample, math.inf)
            self._spans, self._since_s, self._time_s = self.spans, time_s, time_s
            return None
        seconds, sums, charge_ah = elapsed_s, self._sums, (before_a + current_a) * elapsed_s / 7200
        if self._time_s < self._closed_until_s and elapsed_s:
            seconds *= share_outside(self._closed, self._time_s, time_s)
        self._time_s, half_s = time_s, seconds / 2
        sums.seen_s += seconds
        for amperes, watts in (before_a, before_w), (current_a, power_w):
            if amperes > 0:
                sums.in_as += amperes * half_s
                sums.in_ws += watts * half_s
            else:
                sums.out_as -= amperes * half_s
                sums.out_ws -= watts * half_s
        if (celsius := sample.temperature_c) is not None and -60 < celsius < 120:
            sums.with_temperature_s += seconds
            if celsius >= HOT_C:
                sums.hot_s += seconds
            elif celsius < COLD_C:
                sums.cold_s += seconds
        level, empty, full, sag_v = sample.soc_percent, EMPTY_PERCENT, FULL_PERCENT, 0.0
        if level is None or not 0 <= level <= 110:
            cells, level = self._cells or sample.cells_in_series or len(sample.cell_voltages_v or ()), math.nan
            if cells and self._levels_v:
                level, (empty, full) = sample.voltage_v / cells, self._levels_v
                # What the current adds to a cell's voltage says nothing of its charge.
                sag_v = current_a * max(self.ohms / cells, TYPICAL_SAG_V / (self._rated_ah or math.inf))
        if level - sag_v >= full:
            sums.full_s += seconds
        elif level - sag_v <= empty:
            sums.empty_s += seconds
        if not math.isnan(level):
            sums.with_level_s += seconds
        if level >= full or level <= empty:
            self._at_end_s = time_s
        if step := self._steps.add(sample, elapsed_s):
            self._take_step(step, is_at_end=abs(time_s - self._at_end_s) <= _AT_END_SAMPLES * max(elapsed_s, 1))
        return charge_ah

    def _take_step(self, step: Step, *, is_at_end: bool) -> None:
        """Near full or empty a step overstates the resistance. That is safe to compare cells with, but no figure."""
        before_ohms = self._resistance.ohms
        self._resistance.add(step, from_full=is_at_end, from_middle=not is_at_end)
        if self._resistance.ohms not in (0, before_ohms):
            self._mean_of = min(self._mean_of + (not is_at_end), _MEAN_OF_STEPS)
            self.ohms += (self._resistance.ohms - self.ohms) / max(self._mean_of, 1)

    @property
    def spans(self) -> list[Span]:
        """All the time that has been counted."""
        return joined([*self._spans, (self._since_s, self._time_s)]) if self._time_s > self._since_s else self._spans

    def close(self, spans: list[Span]) -> None:
        """Count nothing more in these spans."""
        self._closed = joined(self._closed + spans)
        self._closed_until_s = self._closed[-1][1] if self._closed else -math.inf

    def merge(self, other: "Ledger") -> None:
        self._sums = _Sums(**{name: own + getattr(other._sums, name) for name, own in asdict(self._sums).items()})
        self._spans = joined(self._spans + other.spans)
        self.close(other.spans)
        if not self._mean_of:
            self.ohms, self._mean_of = other.ohms, other._mean_of

    def totals(self) -> Totals:
        sums, spans = self._sums, self.spans
        dated = [span for span in spans if span[0] >= _FIRST_DATE_S] or spans
        is_balanced = abs(sums.in_as - sums.out_as) <= _MOST_UNBALANCED * sums.in_as and sums.out_ws < sums.in_ws
        has_cycled = sums.out_as / 3600 >= _LEAST_CYCLES * (self._rated_ah or math.inf)
        voltage_efficiency = sums.out_ws * sums.in_as / (sums.in_ws * sums.out_as or math.nan)
        return Totals(
            charge_in_ah=sums.in_as / 3600,
            charge_out_ah=sums.out_as / 3600,
            energy_in_wh=sums.in_ws / 3600,
            energy_out_wh=sums.out_ws / 3600,
            round_trip_efficiency=sums.out_ws / sums.in_ws if is_balanced and has_cycled else None,
            resistance_ohm=self.ohms if self._mean_of else None,
            hot_h=sums.hot_s / 3600 if sums.with_temperature_s else None,
            cold_h=sums.cold_s / 3600 if sums.with_temperature_s else None,
            full_h=sums.full_s / 3600 if sums.with_level_s else None,
            empty_h=sums.empty_s / 3600 if sums.with_level_s else None,
            seen_h=sums.seen_s / 3600,
            voltage_efficiency=voltage_efficiency if has_cycled and voltage_efficiency < 1 else None,
            seen_share=min(1.0, sums.seen_s / (dated[-1][1] - dated[0][0])) if dated else None,
        )

    def checkpoint(self) -> dict[str, Any]:
        return {
            "sums": asdict(self._sums),
            "resistance_ohm": self.ohms,
            "resistance_steps": self._mean_of,
            "counted_s": [list(span) for span in self.spans],
            "closed_s": [list(span) for span in self._closed],
        }

    def restore(self, stored: Mapping[str, Any]) -> None:
        self._sums = _Sums(**{name: float(value) for name, value in stored["sums"].items()})
        self.ohms, self._mean_of = float(stored["resistance_ohm"]), int(stored["resistance_steps"])
        self._spans = joined((float(start_s), float(end_s)) for start_s, end_s in stored["counted_s"])
        self.close([(float(start_s), float(end_s)) for start_s, end_s in stored["closed_s"]])
