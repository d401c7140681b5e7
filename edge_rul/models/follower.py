"""Follows one battery's points with a model: screens and records them, and works out its health and its outlook."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from edge_rul.models.ageing.curves import Bank
from edge_rul.models.ageing.posterior import Posterior
from edge_rul.models.contract import Context, Hybrid, Point, Tracker, Use
from edge_rul.models.health import Health
from edge_rul.models.judge import Judge
from edge_rul.models.outlook import CurvesOutlook, Outlook, TrackerOutlook
from edge_rul.models.screen import ScreenModel, Verdict

RECENT_READINGS = 8  # kept whole, to confirm an end of life and to carry the newest signals
WARM_READINGS = 5
OVERRATED_SOH = 1.25  # no battery holds this much more than its rating


class Answer(NamedTuple):
    health: Health
    outlook: Outlook


class Follower:
    """A model that has its own bank of curves leads with them. Any other leads with its tracker.

    Such a model still has the general model's curves judge readings that are uncertain or have several calibrations.
    """

    def __init__(
        self, hybrid: Hybrid, screen: ScreenModel, bank: Bank | None, general_bank: Callable[[], Bank], context: Context
    ) -> None:
        self._hybrid, self._bank, self._general_bank, self._context = hybrid, bank, general_bank, context
        self._judge, self._tracker = Judge(screen), hybrid.track(context)
        self.recent: deque[Point] = deque(maxlen=RECENT_READINGS)

    def absorb(self, point: Point, skipped_years: float, is_first: bool) -> Verdict:
        verdict = self._judge.judge(point, skipped_years, is_first)
        if verdict.replaces_past:
            self._tracker = self._hybrid.track(self._context)
            self.recent.clear()
        self.recent += verdict.trusted
        if len(self._judge.record.calibrations) == 1:
            for each in verdict.trusted:
                self._tracker.absorb(
                    each._replace(uncertainty_soh=each.noise_soh) if each.scale_uncertainty_soh else each
                )
        return verdict

    def answer(self, use: Use, eol_soh: float) -> Answer | None:
        """None until a reading has been trusted."""
        if not self.recent:
            return None
        record, newest = self._judge.record, self.recent[-1]
        if not (self._bank or newest.uncertainty_soh or newest.fade_uncertainty or len(record.calibrations) > 1):
            health = Health.as_read(self.recent, record, eol_soh)
            return Answer(health, self._tracked(health, use, eol_soh))
        posterior = Posterior(self._bank or self._general_bank(), record, self._context, use)
        readings = sum(each.count for each in record.calibrations.values())
        health = Health.judged(posterior, record, eol_soh)
        if self.is_blind or readings == 1:
            health = health._replace(ended=None)
        outlook: Outlook
        if self._bank:
            outlook = CurvesOutlook(
                posterior, lambda: self._tracked(health, use, eol_soh), use, eol_soh, self._context.rated_cycles
            )
            outlook.warming_up = readings < WARM_READINGS
            outlook.unfamiliar |= bool(health.soh[0] > OVERRATED_SOH)
            outlook.too_early &= not (self._context.rated_cycles or self._context.rated_years)
        else:
            outlook = self._tracked(health, use, eol_soh)
        if health.soh[2] < eol_soh and readings == 1:
            outlook.ends = [0.0] * 3
        outlook.too_early |= self.is_blind
        return Answer(health, outlook)

    @property
    def is_blind(self) -> bool:
        """Whether the newest readings cannot show fade, and no others have."""
        others = [each for each in self._judge.record.calibrations.values() if each.newest.fade_uncertainty < 1]
        return any(each.fade_uncertainty >= 1 for each in self.recent) and all(each.count < 2 for each in others)

    def _tracked(self, health: Health, use: Use, eol_soh: float) -> TrackerOutlook:
        scale, *others = health.scales.values()
        tracker = self._replayed(health) if others else self._tracker
        return TrackerOutlook(tracker, use.cycle, eol_soh, 1.0 if others else scale, health.scale_doubt)

    def _replayed(self, health: Health) -> Tracker:
        """A new tracker that has the whole history on the true scale: the knots, and then the newest readings."""
        scales, tracker = health.scales, self._hybrid.track(self._context)
        points = [
            Point(each.cycle, each.soh / scales[each.basis], None, each.signals)
            for each in self.recent
            if each.basis in scales
        ]
        start = min((point.cycle for point in points), default=math.inf)
        for basis, calibration in self._judge.record.calibrations.items():
            points += [
                Point(round(each.cycle), each.soh / scales[basis]) for each in calibration.knots if each.cycle < start
            ]
        for point in sorted(points, key=lambda point: point.cycle):
            tracker.absorb(point)
        return tracker
