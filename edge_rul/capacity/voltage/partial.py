"""Capacity from the charge between points whose state of charge the voltage reveals."""

import math
from dataclasses import dataclass, field

import numpy as np

from edge_rul.capacity.sources.fitting import Fit, total_least_squares
from edge_rul.capacity.sources.source import Capacity
from edge_rul.capacity.sources.stretches import STRIDE, Anchor, Average, Stretches, anchor_at, pairs_of, precise_fit
from edge_rul.capacity.voltage.curve import Curve
from edge_rul.samples.gaps import Gap, Witness
from edge_rul.samples.tally import LONG_REST_S, Tally

# Volts per cell.
_TYPICAL_SAG_V = 0.08  # at 1C, until the pack's own resistance has shown
_BELOW_FULL_V = 0.005  # the highest anchor is a mean, and so lies a little under full
_GLITCH_V = 0.06
_FULL_SD_V = 0.002
_GAP_TOLERANCE_V = 0.008
_PLATEAU_TOLERANCE_V = 0.003
_RELAXED_FULL_V = 3.34  # a full LFP cell sinks to this with no load at all
_PRECISE_V = 0.01
_LINEAR_V = 0.025  # a larger sag is not in proportion to the load, and errs alike in one anchor after another

_QUIET_C = 0.05  # at this load a sample has half the weight of one at rest
_SAG_ERROR = 0.4  # of the sag that is taken out
# Shares of the capacity.
_LEAST_GAP_TOLERANCE = 0.01
_MOST_UNCOUNTED_SOC = 0.06
_NEARLY_EMPTY_SOC = 0.3
_LEAST_SPAN_SD = 0.005  # hysteresis does not average out along a stretch
_WANTED_SD = 0.03  # a lower figure gives steadier readings, but fewer
_MOST_DRIFT = 0.025  # about one reading's noise, so a revision is never made for less
_HABIT_KEPT = 0.8  # the part of the curve that the pack usually visits is judged by about five readings


@dataclass(slots=True)
class PartialCycles:
    """Voltages and resistances are per cell.

    Learning the curve changes the scale of the readings, which must not look like fade. So readings are held to the
    scale that they had, until that is `_MOST_DRIFT` from the best estimate. Then they move to it, in a new revision.

    Attributes:
        highest_rest_v: The highest resting voltage that is well known, which shows a cell made for over 4.2 V.
    """

    curve: Curve
    stretches: Stretches
    rest_error_v: float
    plateau_from_v: float | None
    learns_full_v: bool
    highest_rest_v: float = 0.0
    _average: Average | None = None
    _previous_v: float | None = None
    _previous_a: float = 0.0
    _full_ah: float | None = None
    _rest_from: tuple[float, float, float] | None = None
    _counted_at_ah: float | None = None
    _is_calibrated: bool = False
    _is_unverified: bool = False
    _habit: list[float] = field(default_factory=list)
    _drift: float = 1.0
    _revision: int = 1

    def take(self, cell_v: float, ohms: float, tally: Tally, is_full: bool, is_counting: bool) -> Capacity | None:
        current_a, rated_ah, previous_v = tally.current_a, tally.rated_ah, self._previous_v
        allowed_v = _GLITCH_V + 2 * (ohms or _TYPICAL_SAG_V / rated_ah) * abs(current_a - self._previous_a)
        self._previous_v, self._previous_a = cell_v, current_a
        has_turned = False
        if self.plateau_from_v is not None and is_full:
            self._full_ah, self._average = tally.charge_ah, None
        elif self._full_ah is not None:
            has_turned = self._add_anchor(ohms, tally)
            self.stretches.restart()
        elif previous_v is None or abs(cell_v - previous_v) <= allowed_v:
            load_a = abs(current_a) / 2 + abs(tally.slow_a)
            load = load_a / (_QUIET_C * rated_ah)
            average = self._average = self._average or Average(tally.charge_ah)
            average.add(cell_v, tally, 1 / (1 + load * load), load_a)
            if abs(tally.charge_ah - average.start_ah) >= STRIDE * rated_ah:
                has_turned = self._add_anchor(ohms, tally)
        if tally.is_rest_due:
            self._watch_rest(cell_v, tally)
            has_turned |= self._add_anchor(ohms, tally)
            # A short pause in mid-discharge waits for the rest of it, which may yet reach the low point.
            if tally.rest_s >= LONG_REST_S or self._is_nearly_empty():
                return self._read(tally, with_open=True)
        # After a full charge, the discharge that has begun will measure this cycle better.
        return self._read(tally, with_open=False) if has_turned and not (is_counting and current_a < 0) else None

    def witness(self, before_v: float, after_v: float, after_a: float, ohms: float, tally: Tally) -> Witness:
        ohms = ohms or _TYPICAL_SAG_V / tally.rated_ah
        before_v -= ohms * (tally.current_a + self.curve.lag * tally.slow_a)
        after_v -= ohms * after_a
        sag_error_v = _SAG_ERROR * ohms * (abs(tally.current_a) + abs(after_a) + 2 * abs(tally.slow_a))
        is_blind = self.plateau_from_v is not None and max(before_v, after_v) > self.plateau_from_v
        if is_blind:
            before_v, after_v = min(before_v, _RELAXED_FULL_V), min(after_v, _RELAXED_FULL_V)
        error_v = sag_error_v + (_PLATEAU_TOLERANCE_V if is_blind else _GAP_TOLERANCE_V)
        change = self.curve.soc(after_v) - self.curve.soc(before_v)
        tolerance = self.curve.soc_error((before_v + after_v) / 2, error_v)
        tolerance = tolerance if is_blind else max(tolerance, _LEAST_GAP_TOLERANCE)
        return Witness(change * tally.capacity_ah, tolerance * tally.capacity_ah, is_blind)

    def cross(self, gap: Gap, ohms: float, tally: Tally) -> Capacity | None:
        self._add_anchor(ohms, tally)
        self._previous_v = None
        self._is_unverified = gap.is_unverified or (self._is_unverified and not gap.has_moved)
        if gap.has_moved or (gap.is_unverified and self.plateau_from_v is None):
            self.stretches.end()
            capacity, self._counted_at_ah = self._read(tally, with_open=False), None
            return capacity
        return None

    def abandon(self) -> None:
        """Forget the stretch in progress."""
        self.stretches.open, self._average = [], None

    def calibrate(self, count: Fit, ohms: float, tally: Tally) -> None:
        """Take a count from full to low. It is this cycle's reading, and sets the scale of later ones."""
        self._add_anchor(ohms, tally)
        if not tally.is_credible(count.capacity_ah):
            return
        self._learn(self.stretches.pooled(tally.time_s, with_open=True), count, tally, is_whole=True)
        self.stretches.use_up(with_open=False)
        self.abandon()
        self._counted_at_ah, self._is_calibrated = tally.charge_ah, True

    def _watch_rest(self, cell_v: float, tally: Tally) -> None:
        """Some boards read a small load as 0 A. If the pack runs down in a rest, charge has gone uncounted."""
        soc, began_s = self.curve.soc(cell_v), tally.time_s - tally.rest_s
        if self._rest_from is None or began_s > self._rest_from[0]:
            self._rest_from = tally.time_s, soc, tally.charge_ah
        elif self.plateau_from_v is None or cell_v < self.plateau_from_v:
            _, first_soc, first_ah = self._rest_from
            if first_soc - soc > _MOST_UNCOUNTED_SOC + 2 * (first_ah - tally.charge_ah) / tally.rated_ah:
                self.abandon()
                self._rest_from = None

    def _is_nearly_empty(self) -> bool:
        return bool(self.stretches.open) and self.curve.levels(self.stretches.open[-1:])[0].soc < _NEARLY_EMPTY_SOC

    def _add_anchor(self, ohms: float, tally: Tally) -> bool:
        """Returns whether a stretch has closed."""
        anchor = self._anchor(ohms, tally)
        if anchor is None:
            return False
        if anchor.level_sd <= _PRECISE_V:
            self.highest_rest_v = max(self.highest_rest_v, anchor.level - self.curve.lag * anchor.lag_v)
        if self._is_unverified and self.stretches.open:
            # The first anchor on the far side of the plateau shows whether charge went unseen on it.
            before, after = self.curve.levels([self.stretches.open[-1], anchor])
            span = abs(after.soc - before.soc) - before.soc_sd - after.soc_sd
            if span <= 0 or tally.has_shrunk(abs(after.charge_ah - before.charge_ah) / span):
                self.stretches.end()
        self._is_unverified = False
        return self.stretches.add(anchor)

    def _anchor(self, ohms: float, tally: Tally) -> Anchor | None:
        average, full_ah, self._average, self._full_ah = self._average, self._full_ah, None, None
        if full_ah is not None:
            return anchor_at(self.curve.full_v, _FULL_SD_V, 0.0, full_ah, tally)
        if average is None:
            return None
        sag_error = _SAG_ERROR if ohms else 2 * _SAG_ERROR
        ohms = ohms or _TYPICAL_SAG_V / tally.rated_ah
        cell_v, charge_ah, current_a, slow_a, load_a = average.means()
        level_v, lag_v = cell_v - ohms * current_a, ohms * slow_a
        sd_v = math.hypot(self.rest_error_v, sag_error * ohms * load_a)
        sd_v *= max(1.0, sd_v / _LINEAR_V)
        # In the cold, a loaded LFP cell sags off its plateau. A slow sag of twice the quick one must not explain it.
        if self.plateau_from_v is not None and level_v + 2 * abs(lag_v) + 2 * sd_v > self.plateau_from_v:
            return None
        return anchor_at(level_v, sd_v, lag_v, charge_ah, tally)

    def _read(self, tally: Tally, *, with_open: bool) -> Capacity | None:
        stretches = self.stretches.worth_fitting(tally.time_s, with_open=with_open)
        if self._counted_at_ah is not None:
            # The end of a counted discharge, and the recharge, belong to the cycle that was counted.
            recharged_ah = self._counted_at_ah + 2 * STRIDE * tally.rated_ah
            if not any(each[0].charge_ah > max(each[-1].charge_ah, recharged_ah) for each in stretches):
                return None
            self._counted_at_ah = None
        fit = precise_fit(pairs_of(stretches, self.curve.levels, _LEAST_SPAN_SD), wanted_sd=_WANTED_SD)
        if fit is None:
            return None
        if not tally.is_credible(fit.capacity_ah):  # the counter says so, and the curve must not learn from it
            self.stretches.use_up(with_open=with_open)
            return Capacity(*fit)
        self._learn(stretches, fit, tally, is_whole=False)
        self.stretches.use_up(with_open=with_open)
        pairs = pairs_of(stretches, self.curve.levels, _LEAST_SPAN_SD)
        if not pairs:
            return None
        capacity_ah, sd_ah = total_least_squares(pairs)
        coverage = self.curve.coverage(stretches)
        self._habit = (coverage + _HABIT_KEPT * np.array(self._habit or 0.0)).round(4).tolist()
        if self._is_calibrated:
            self._drift = 1.0
        elif abs(math.log(self._drift)) > _MOST_DRIFT:
            self._drift, self._revision = 1.0, self._revision + 1
        scale_sd = math.hypot(self.curve.scale_sd(coverage), math.log(self._drift))
        return Capacity(capacity_ah * self._drift, sd_ah, scale_sd, 0 if self._is_calibrated else self._revision)

    def _learn(self, stretches: list[list[Anchor]], fit: Fit, tally: Tally, *, is_whole: bool) -> None:
        shares = self.curve.shares()
        if self.learns_full_v:
            self.curve.full_v = max(self.curve.full_v, self.highest_rest_v + _BELOW_FULL_V)
        self.curve.learn(stretches, fit, tally.rated_ah, is_whole=is_whole)
        if self._habit:
            self._drift *= float(self.curve.shares() @ self._habit / (shares @ self._habit))
