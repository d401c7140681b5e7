"""Capacity from current and voltage alone. The BMS's state of charge plays no part."""

from dataclasses import dataclass, field
from typing import Self

from edge_rul.capacity.chemistry import CHEMISTRIES
from edge_rul.capacity.settings import CounterSettings, Window
from edge_rul.capacity.sources.fitting import Fit
from edge_rul.capacity.sources.source import Capacity
from edge_rul.capacity.sources.stretches import Stretches
from edge_rul.capacity.voltage.curve import Curve
from edge_rul.capacity.voltage.discharge import TOLERANCE
from edge_rul.capacity.voltage.full_to_low import FullToLow
from edge_rul.capacity.voltage.partial import PartialCycles
from edge_rul.notice import Notice
from edge_rul.samples.gaps import Gap, Witness
from edge_rul.samples.response import STEP_C, Resistance, Step, Steps
from edge_rul.samples.sample import Sample
from edge_rul.samples.tally import Tally

_RAMP_S = 10.0
# Away from the full and low voltages, a look this often is enough, and makes a long log twice as quick to measure.
_LOOK_EVERY_S, _LOOK_EVERY = 25.0, 0.005
_CELLS_TOLERANCE = 0.03  # cell voltages that are further from the pack's are not of this moment, or this pack
_ABOVE_KNEE = 1.15  # times the low voltage. Below it, a charge lifts the voltage by far more than the sag.
_ABOVE_PLATEAU_V = 3.39  # per cell. LFP is under this within the first few percent of a discharge.
_NOT_LFP_LOOKS = 3  # in a row, since one may be a glitch
_NOT_LFP = Notice("not_lfp")
_MISCOUNTED_SHARE = 0.015
_FULL_MARGIN_V = 0.02  # per cell, by which the voltage that counts as full lies below that of a full cell at rest
_LOW_SOC_ERROR = 0.25  # of the share that is taken to be left at the low point
_UNCHANGED_SHARE = 0.001  # of the voltage


@dataclass(slots=True)
class ByVoltage:
    """Counts from full to low where the pack allows it, and with a chemistry also measures partial cycles."""

    _count: FullToLow
    _partial: PartialCycles | None
    _cells: int | None
    _ramps: Steps
    _resistance: Resistance = field(default_factory=Resistance)
    _calm_v: tuple[float, float] = (0.0, 0.0)
    _high_looks: int = 0
    _look_at_s: float = 0.0
    _look_at_ah: float = 0.0

    @classmethod
    def of(cls, settings: CounterSettings, window: Window, cells: int | None) -> Self:
        partial = None
        if settings.chemistry and cells:
            chemistry = CHEMISTRIES[settings.chemistry]
            has_plateau = chemistry.plateau_from_v is not None
            full_v = chemistry.knots_v[-1] if has_plateau else window.full_v / cells + _FULL_MARGIN_V
            partial = PartialCycles(
                Curve.borrow(
                    chemistry, full_v=full_v, low_v=window.low_v / cells, low_soc=window.low_soc_percent / 100
                ),
                Stretches(settings.rated_ah),
                chemistry.rest_error_v,
                chemistry.plateau_from_v,
                learns_full_v=not has_plateau and settings.full_v is None,
            )
        ramps = Steps(smallest_a=STEP_C * settings.rated_ah, every_s=_RAMP_S)
        return cls(FullToLow(window, settings.full_below_a), partial, cells, ramps)

    def take(self, sample: Sample, tally: Tally, step: Step | None) -> Capacity | None:
        # Samples that far apart show a ramp as a step.
        ramp = self._ramps.add(sample, tally.elapsed_s) if tally.elapsed_s < _RAMP_S else None
        if step or ramp:
            self._learn_resistance(step, ramp)
        voltage_v, (lowest_v, highest_v) = sample.voltage_v, self._calm_v
        is_soon = tally.time_s < self._look_at_s and tally.moved_ah < self._look_at_ah
        if is_soon and lowest_v < voltage_v < highest_v and not tally.is_rest_due:
            return None
        self._look_at_s, self._look_at_ah = tally.time_s + _LOOK_EVERY_S, tally.moved_ah + _LOOK_EVERY * tally.rated_ah
        count, partial, resistance = self._count, self._partial, self._resistance
        bottom_v, top_v = self._extremes_v(sample)
        if tally.is_rest_due:
            self._check_cells(sample, tally)
        counted = count.take(bottom_v, top_v, resistance.ohms, tally)
        self._calm_v = count.calm_v(voltage_v - bottom_v, top_v - voltage_v)
        if partial is None or self._cells is None:
            return counted and self._counted(counted, tally)
        if partial.plateau_from_v and count.is_well_down(tally):
            self._high_looks = self._high_looks + 1 if bottom_v > _ABOVE_PLATEAU_V * self._cells else 0
            if self._high_looks >= _NOT_LFP_LOOKS:
                tally.notices.append(_NOT_LFP)
                count.abandon()
        if count.is_abandoned or self._high_looks >= _NOT_LFP_LOOKS:
            count.is_abandoned = False
            partial.abandon()
            return None
        if counted:
            return self._counted(counted, tally)
        cell_v = (sample.voltage_v if partial.plateau_from_v is None else bottom_v) / self._cells
        capacity = partial.take(cell_v, resistance.ohms / self._cells, tally, count.is_full, count.is_counting)
        return capacity and self._noted(capacity)

    def witness(self, before: Sample, after: Sample, tally: Tally) -> Witness:
        cells, ohms = self._cells, self._resistance.ohms
        if self._partial and cells:
            return self._partial.witness(
                before.voltage_v / cells, after.voltage_v / cells, after.current_a, ohms / cells, tally
            )
        # Without a curve, the voltage only shows whether anything changed at all.
        window = self._count.window
        ah_per_v = tally.rated_ah / (window.full_v - window.low_v)
        change_v = after.voltage_v - before.voltage_v - ohms * (after.current_a - before.current_a)
        tolerance_v = _UNCHANGED_SHARE * before.voltage_v + ohms * abs(tally.slow_a)
        return Witness(change_v * ah_per_v, tolerance_v * ah_per_v, is_blind=True)

    def cross(self, gap: Gap, tally: Tally) -> Capacity | None:
        self._ramps.clear()
        self._calm_v = 0.0, 0.0
        counted = self._count.cross(gap, tally)
        capacity = counted and self._counted(counted, tally)
        if self._partial and self._cells:
            capacity = self._partial.cross(gap, self._resistance.ohms / self._cells, tally) or capacity
        return capacity and self._noted(capacity)

    def waiting_for(self) -> Notice:
        return _NOT_LFP if self._high_looks >= _NOT_LFP_LOOKS else self._count.waiting_for()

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
        if not (self._cells and lowest_v and highest_v and 1 < lowest_v <= highest_v < 1.02 * lowest_v):
            return
        cells = 2 * sample.voltage_v / (lowest_v + highest_v)
        if abs(cells - self._cells) > max(0.5, _MISCOUNTED_SHARE * self._cells):
            tally.notices.append(Notice("cells_miscounted", {"suggested_cells": round(cells), "cells": self._cells}))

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

    def _counted(self, fit: Fit, tally: Tally) -> Capacity:
        if self._partial and self._cells:
            self._partial.calibrate(fit, self._resistance.ohms / self._cells, tally)
        return self._noted(Capacity(*fit, _LOW_SOC_ERROR * self._count.window.low_soc_percent / 100, is_whole=True))

    def _noted(self, capacity: Capacity) -> Capacity:
        if self._partial and self._cells and self._partial.learns_full_v:
            # A cell that is made for over 4.2 V passes the preset's full voltage well before it is full.
            full_v = (self._partial.curve.full_v - _FULL_MARGIN_V) * self._cells
            self._count.window = self._count.window._replace(full_v=full_v)
        return capacity
