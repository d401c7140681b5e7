"""Screens each calibration's readings, and records those that are trusted. Training and the device share it."""

import math

from edge_rul.models.ageing.record import LEAST_SOH, Record
from edge_rul.models.contract import TEST, Basis, Point
from edge_rul.models.screen import UNCERTAINTY_MULTIPLE, Screen, ScreenModel, Verdict

FADE_PER_SKIPPED_YEAR = 0.04  # one standard deviation of what a battery loses in time that was not counted
MOST_SKIPPED_FADE = 0.15  # a longer time is more likely the clock's


class Judge:
    __slots__ = ("_model", "_screens", "_years", "record")

    def __init__(self, model: ScreenModel) -> None:
        self._model, self._years = model, 0.0
        self._screens: dict[Basis, Screen] = {}
        self.record = Record()

    def judge(self, point: Point, skipped_years: float, is_first: bool) -> Verdict:
        """If `is_first`, the count has begun afresh, and nothing earlier has a place in it."""
        basis = point.basis
        if is_first:
            self._screens, self.record = {}, Record()
        if skipped_years:
            self.record.step(size := min(FADE_PER_SKIPPED_YEAR * skipped_years, MOST_SKIPPED_FADE))
            for each in self._screens.values():
                each.allowance_soh = UNCERTAINTY_MULTIPLE * size
        if basis == TEST:
            self.record.absorb(point)
            return Verdict([point], is_first)
        if point.years < self._years:
            self.record.rewind(point.years)
        self._years = point.years
        screen = self._screens.get(basis) or Screen(self._model)
        verdict = screen.judge(point)
        if verdict.restarted:
            self.record = Record()
        elif verdict.replaces_past:
            self.record.calibrations.pop(basis, None)
        elif verdict.step_from_soh is not None:
            self.record.step(math.log(max(verdict.trusted[0].soh, LEAST_SOH) / max(verdict.step_from_soh, LEAST_SOH)))
        for trusted in verdict.trusted:
            self.record.absorb(trusted)
        if verdict.restarted or basis not in self._screens:
            kept = self.record.calibrations
            self._screens = {other: each for other, each in self._screens.items() if other in kept} | {basis: screen}
        return verdict._replace(replaces_past=True) if is_first else verdict
