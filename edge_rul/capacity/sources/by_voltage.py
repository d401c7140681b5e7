"""Capacity from current and voltage alone: counted from full to low where the pack allows it, and else modelled."""

from dataclasses import dataclass, field
from typing import Self

from edge_rul.capacity.chemistry import CHEMISTRIES
from edge_rul.capacity.counting.discharge import TOLERANCE
from edge_rul.capacity.counting.full_to_low import FullToLow
from edge_rul.capacity.electrodes.learning import LearnedCell
from edge_rul.capacity.settings import CounterSettings, Window
from edge_rul.capacity.sources.claims import soc_of
from edge_rul.capacity.sources.comparison import Comparison
from edge_rul.capacity.sources.partial import TYPICAL_SAG_V, PartialCycles
from edge_rul.capacity.sources.source import Capacity
from edge_rul.notice import Notice
from edge_rul.samples.gaps import Gap, Witness
from edge_rul.samples.response import STEP_C, Resistance, Step, Steps
from edge_rul.samples.sample import Sample
from edge_rul.samples.tally import REFERENCE_C, Tally

_RAMP_S = 10.0
_LOOK_EVERY_S = 25.0  # away from the full and low voltages, the count need not see every sample
_CELLS_TOLERANCE = 0.03  # cell voltages that are further from the pack's are not of this moment, or this pack
_ABOVE_KNEE = 1.15  # times the low voltage. Below it, a charge lifts the voltage by far more than the sag.
_NOT_LFP_LOOKS = 3  # in a row, since one may be a glitch
# Volts per cell.
_ABOVE_PLATEAU_V = 3.39  # LFP is under this within the first few percent of a discharge
_FULL_MARGIN_V = 0.02  # by which the voltage that counts as full lies below that of a full cell at rest
_GLITCH_V = 0.06
_GAP_TOLERANCE_V, _PLATEAU_TOLERANCE_V = 0.008, 0.003
_SAG_ERROR = 0.4  # of the sag that is taken out. The slow sag is about as large.
_NEARLY_EMPTY = 0.25  # down here, even a short rest is likely to be the end of the discharge
_ROUGH_SCALE = 0.03  # beyond this error of scale, a run from full to low is worth advising
_LEFT_ERROR = 0.25  # of the share that is taken to be left at the low point
_COLD_LOSS = 0.002  # of a count, for each degree under 25 °C. Data sheets show from none to three times this.


@dataclass(slots=True)
class ByVoltage:
    """Without a chemistry and a number of cells there is no `partial`, and only counts are made."""

    _count: FullToLow
    partial: PartialCycles | None
    _cells: int
    _ramps: Steps
    _others: Comparison = field(default_factory=Comparison)
    _resistance: Resistance = field(default_factory=Resistance)
    _previous: tuple[float, float] = (0.0, 0.0)
    _calm_v: tuple[float, float] = (0.0, 0.0)
    _high_looks: int = 0
    _look_at_s: float = 0.0

    @classmethod
    def of(cls, settings: CounterSettings, window: Window, cells: int | None, revision: int) -> Self:
        partial = None
        if settings.chemistry and cells:
            top_v = None if CHEMISTRIES[settings.chemistry].plateau_v else window.full_v / cells + _FULL_MARGIN_V
            partial = PartialCycles(
                settings.chemistry, LearnedCell(top_v, revision=revision), settings.full_v is not None
            )
        ramps = Steps(smallest_a=STEP_C * settings.rated_ah, every_s=_RAMP_S)
        return cls(FullToLow(window, settings.full_below_a), partial, cells or 0, ramps)

    def take(self, sample: Sample, tally: Tally, step: Step | None) -> Capacity | None:
        # Samples that far apart show a ramp as a step.
        ramp = self._ramps.add(sample, tally.elapsed_s) if tally.elapsed_s < _RAMP_S else None
        if step or ramp:
            self._learn_resistance(step, ramp)
        partial, voltage_v = self.partial, sample.voltage_v
        if partial:
            self._pool(partial, sample, tally)
        counted = None
        if tally.time_s >= self._look_at_s or not self._calm_v[0] < voltage_v < self._calm_v[1]:
            counted = self._look(sample, tally)
        if tally.is_rest_due:
            self._check_cells(sample, tally)
            if partial and CHEMISTRIES[partial.chemistry].soc(voltage_v / self._cells) < _NEARLY_EMPTY:
                partial.pool.is_due = True
        if counted or (partial and partial.pool.is_due):
            if sample.bms_capacity_ah and tally.is_credible(sample.bms_capacity_ah):
                self._others.bms.add(sample.bms_capacity_ah, tally)
            return self._read(counted, tally)
        return None

    def witness(self, before: Sample, after: Sample, tally: Tally) -> Witness:
        cells, ohms = self._cells, self._resistance.ohms
        if self.partial is None:  # Without a curve, the voltage only shows whether anything changed at all.
            window = self._count.window
            ah_per_v = tally.rated_ah / (window.full_v - window.low_v)
            change_v = after.voltage_v - before.voltage_v - ohms * (after.current_a - before.current_a)
            tolerance_v = _PLATEAU_TOLERANCE_V / 3 * before.voltage_v + ohms * abs(tally.slow_a)
            return Witness(change_v * ah_per_v, tolerance_v * ah_per_v, is_blind=True)
        chemistry, ohms = CHEMISTRIES[self.partial.chemistry], ohms / cells or TYPICAL_SAG_V / tally.rated_ah
        before_v = before.voltage_v / cells - ohms * (tally.current_a + _SAG_ERROR * tally.slow_a)
        after_v = after.voltage_v / cells - ohms * after.current_a
        error_v, least = _GAP_TOLERANCE_V, 0.01
        if (plateau_v := chemistry.plateau_v) and max(before_v, after_v) > plateau_v[0]:
            before_v, after_v, error_v = min(before_v, plateau_v[1]), min(after_v, plateau_v[1]), _PLATEAU_TOLERANCE_V
            least = 0.0
        error_v += _SAG_ERROR * ohms * (abs(tally.current_a) + abs(after.current_a) + 2 * abs(tally.slow_a))
        middle_v = (before_v + after_v) / 2
        first, last, low, high = chemistry.soc([before_v, after_v, middle_v - error_v, middle_v + error_v]).tolist()
        return Witness((last - first) * tally.capacity_ah, max((high - low) / 2, least) * tally.capacity_ah, not least)

    def cross(self, gap: Gap, tally: Tally) -> Capacity | None:
        self._ramps.clear()
        self._look_at_s, self._previous = 0.0, (0.0, 0.0)
        if self.partial and (gap.has_moved or gap.is_unverified):
            self.partial.pool.end_run(tally)
        return self._read(self._count.cross(gap, tally), tally)

    def waiting_for(self) -> Notice:
        if self._high_looks >= _NOT_LFP_LOOKS:
            return Notice("not_lfp")
        notice, partial = self._count.waiting_for(), self.partial
        if partial is None:
            return notice
        if partial.cell.top_v is not None:
            return Notice("waiting_for_use", notice.fields)
        has_full = partial.missed_step or any(point.is_full for point in partial.pool.points)
        return Notice("waiting_for_step" if has_full else "waiting_for_plateau_end", notice.fields)

    def _pool(self, partial: PartialCycles, sample: Sample, tally: Tally) -> None:
        cell_v, current_a, (previous_v, previous_a) = sample.voltage_v / self._cells, sample.current_a, self._previous
        self._previous, typical_ohms = (cell_v, current_a), TYPICAL_SAG_V / tally.rated_ah
        ohms = self._resistance.ohms / self._cells or typical_ohms
        if partial.cell.top_v is None and previous_v > _ABOVE_PLATEAU_V:
            # LFP is as good as full once it is off its plateau by more than a charge can lift it.
            above_v = (self._extremes_v(sample)[1] - self._count.window.full_v * (1 - TOLERANCE)) / self._cells
            if above_v > (1 + _SAG_ERROR) * max(ohms, typical_ohms) * abs(current_a):
                tally.note_full()
                partial.pool.add_full(cell_v, tally)
                return
        change_v = abs(cell_v - previous_v) - _GLITCH_V
        if change_v < 0 or change_v < 2 * ohms * abs(current_a - previous_a) or not previous_v:
            partial.pool.add(cell_v, soc_of(sample), tally)

    def _look(self, sample: Sample, tally: Tally) -> tuple[float, float] | None:
        count, partial, (bottom_v, top_v) = self._count, self.partial, self._extremes_v(sample)
        counted = count.take(bottom_v, top_v, self._resistance.ohms, tally)
        self._look_at_s = tally.time_s + _LOOK_EVERY_S
        self._calm_v = count.calm_v(sample.voltage_v - bottom_v, top_v - sample.voltage_v)
        if partial and partial.cell.top_v is None and count.is_well_down(tally):
            self._high_looks = self._high_looks + 1 if bottom_v > _ABOVE_PLATEAU_V * self._cells else 0
            if self._high_looks >= _NOT_LFP_LOOKS:
                tally.notices.append(Notice("not_lfp"))
                count.abandon()
        if partial and (count.is_abandoned or self._high_looks >= _NOT_LFP_LOOKS):
            count.is_abandoned = False
            partial.pool.end_run(tally, is_sound=False)
        return counted

    def _read(self, counted: tuple[float, float] | None, tally: Tally) -> Capacity | None:
        partial, window, capacity = self.partial, self._count.window, None
        if counted:
            cold_loss = _COLD_LOSS * max(0.0, REFERENCE_C - tally.temperature_c)
            scale_sd = _LEFT_ERROR * max(window.low_soc_percent / 100, 0.02)
            capacity = Capacity(counted[0] * (1 + cold_loss), counted[1] + cold_loss, scale_sd, is_whole=True)
            if not tally.is_credible(capacity.capacity_ah):
                return capacity
        if partial and (capacity or partial.pool.is_due):
            modelled = partial.read(self._resistance.ohms / self._cells, tally, self._others, capacity)
            capacity = capacity or modelled
            if partial.cell.top_v:  # A cell that is made for over 4.2 V passes the preset's full well before its own.
                self._count.window = window._replace(full_v=(partial.cell.top_v - _FULL_MARGIN_V) * self._cells)
        if capacity is None:
            return None
        capacity = self._others.judge(capacity, tally)
        codes = {notice.code: notice.fields for notice in capacity.notices}
        if capacity.fade_sd >= 1 and "fade_missed" not in codes:
            codes["fade_hidden"] = {}
        elif capacity.scale_sd > _ROUGH_SCALE and not (codes or capacity.is_whole):
            codes["shallow_cycles"] = {}
        low = {"low_v": round(window.low_v, 2)}
        return capacity._replace(notices=tuple(Notice(code, {**fields, **low}) for code, fields in codes.items()))

    def _learn_resistance(self, step: Step | None, ramp: Step | None) -> None:
        full_v = self._count.window.full_v * (1 - TOLERANCE)
        if step:
            from_middle = _ABOVE_KNEE * self._count.window.low_v < step.before_v < full_v
            self._resistance.add(step, from_full=step.before_v >= full_v, from_middle=from_middle)
        if ramp and ramp.before_v < full_v and not ramp.is_clean:
            self._resistance.add(ramp, from_full=False)

    def _check_cells(self, sample: Sample, tally: Tally) -> None:
        """One cell too many in a hundred shifts the state of charge by four points."""
        lowest_v, highest_v = sample.lowest_cell_v, sample.highest_cell_v
        if self._cells and lowest_v and highest_v and 1 < lowest_v <= highest_v < 1.02 * lowest_v:
            cells = 2 * sample.voltage_v / (lowest_v + highest_v)
            if abs(cells - self._cells) > max(0.5, _CELLS_TOLERANCE / 2 * self._cells):
                tally.notices.append(Notice("cells_miscounted", {"suggested": round(cells), "cells": self._cells}))

    def _extremes_v(self, sample: Sample) -> tuple[float, float]:
        """The pack's voltage if all cells were like its lowest, and like its highest."""
        voltage_v = sample.voltage_v
        if sample.lowest_cell_v and sample.highest_cell_v and (cells := self._cells or sample.cells_in_series):
            bottom_v, top_v = sample.lowest_cell_v * cells, sample.highest_cell_v * cells
            if (
                voltage_v / 2 < bottom_v <= (1 + _CELLS_TOLERANCE) * voltage_v
                and (1 - _CELLS_TOLERANCE) * voltage_v <= top_v < 1.5 * voltage_v
            ):
                return bottom_v, top_v
        return voltage_v, voltage_v
