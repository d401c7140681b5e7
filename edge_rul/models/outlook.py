"""Joins the ageing curves and a model's own tracker into one answer about health and life."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.ageing.curves import Bank
from edge_rul.models.ageing.posterior import Posterior
from edge_rul.models.ageing.record import Knot, Record
from edge_rul.models.contract import NINETY_PERCENT_DEVIATIONS, Context, Curve, Hybrid, Point, Prediction, Tracker, Use

CONFIRMING_READINGS = 3
WARM_READINGS = 5
TIE_SOH = 1e-6  # a reading this near the threshold equals it, whichever way 80% of the rating was rounded
LEAST_NETWORK_SHARE = 1e-3  # below this it could not move an estimate
NEAR_SHARE = 0.05  # of the age; lives are averaged by their logarithms, but for this much that keeps 0 finite
HORIZON_YEARS, HORIZON_CYCLES, HORIZON_AGES = 200, 100_000, 100
# It is too early to tell while the record shows less fade than this, and the interval's ends are this far apart.
EARLY_FADE_SOH, EARLY_RATIO = 0.03, 3.0
UNFAMILIAR_SOH = 1.25
_CURVE_POINTS = 48


class Outlook:
    """What follows from the trusted readings so far.

    A trained model leads its own forecast, and the curves only judge its readings, where those are uncertain.

    Attributes:
        in_years: Whether distances ahead are in years. Otherwise they are in the tracker's cycles.
        health: With `ends`, a median and then the two ends of its 90% interval.
        ends: The distances to the end of life, which are infinite beyond the horizon.
        ended: The cycle and the years at which life ended, if it has.
        prediction: The tracker's, with the flags of the whole.
    """

    def __init__(
        self, hybrid: Hybrid, tracker: Tracker, own_bank: Bank | None, bank: Callable[[], Bank], record: Record,
        recent: Sequence[Point], context: Context, use: Use, eol_soh: float,
    ) -> None:  # fmt: skip
        calibrations = list(record.calibrations.values())
        self._use, self._eol_soh, self._tracker, self._scale, self._doubt = use, eol_soh, tracker, 1.0, 0.0
        self._has_curves, self.in_years = own_bank is not None, own_bank is not None and use.is_dated
        self.posterior = posterior = None
        if own_bank or len(calibrations) > 1 or recent[-1].uncertainty_soh or recent[-1].fade_uncertainty:
            self.posterior = posterior = Posterior(own_bank or bank(), record, context, use)
            self.health, self._doubt = posterior.health(), posterior.scale_doubt
            knots, knot_soh = posterior.knots, posterior.knot_soh
            has_ended = self.health[0] * math.exp(posterior.scale_doubt) < eol_soh - TIE_SOH
            if len(calibrations) > 1:
                self._tracker = _replayed(hybrid.track(context), record, posterior.scales, recent)
            else:
                self._scale = posterior.scales[0]
        else:
            noise_soh = NINETY_PERCENT_DEVIATIONS * calibrations[0].noise_soh
            self.health = np.maximum(recent[-1].soh + np.array([0, -noise_soh, noise_soh]), 0)
            confirming = [point.soh < eol_soh - TIE_SOH for point in list(recent)[-CONFIRMING_READINGS:]]
            has_ended = sum(confirming) == CONFIRMING_READINGS
            if has_ended:
                knots = Knot(*np.array(calibrations[0].knots).T)
                knot_soh = knots.soh
        self.ended = _crossing(knots, knot_soh, eol_soh) if has_ended else None
        self.ends, self.prediction = [0.0] * 3, Prediction(None, None, None)
        if has_ended:
            return
        if posterior and own_bank:
            self._join(posterior, context, sum(each.count for each in calibrations))
        else:
            self.ends = self._tracked()
        if (
            all(each.newest.fade_uncertainty >= 1 for each in calibrations if each.count > 1 or len(calibrations) == 1)
            and recent[-1].fade_uncertainty >= 1
        ):
            self.prediction = self.prediction._replace(too_early=True)

    def curve(self, distances: Floats) -> Curve:
        """Health ahead. Each of its three lines is stretched in time, so that it meets the threshold at its end."""
        own = self._curves_ends if self._has_curves and not self.ended else self.ends
        if not (self._has_curves or self.ended):
            own = self._distances(self._tracker.predict(self._eol_soh * self._scale))
        paces = [
            1.0 if not 0 < mine < math.inf or not 0 < end < math.inf else mine / end
            for mine, end in zip(own, self.ends, strict=True)
        ]
        if self.posterior and self._has_curves:
            grid = np.unique(
                np.concatenate(
                    [
                        [0.0],
                        *(np.geomspace(1e-3, 1, _CURVE_POINTS) * distances.max() * max(paces),),
                        [each for each in own if each < distances.max() * max(paces)],
                    ]
                )
            )
            lines = np.minimum.accumulate([self.posterior.health(each) for each in grid]).T
            soh, low, high = (np.interp(distances * pace, grid, line) for pace, line in zip(paces, lines, strict=True))
            return Curve(soh, np.minimum(low, soh), np.maximum(high, soh))
        threshold = self._eol_soh * self._scale
        curves = {pace: self._tracker.curve(threshold, self._use.cycle + distances * pace) for pace in {1.0, *paces}}
        soh, low, high = (curves[pace][line] / self._scale for line, pace in enumerate(paces))
        components = {name: each / self._scale for name, each in (curves[1.0].components or {}).items()}
        return Curve(soh, np.minimum(low, soh), np.maximum(high, soh), curves[1.0].past_cycles, components)

    def _join(self, posterior: Posterior, context: Context, readings: int) -> None:
        use = self._use
        age = max(use.years if self.in_years else use.cycle, 1e-3)
        horizon = HORIZON_YEARS if self.in_years else max(HORIZON_CYCLES, HORIZON_AGES * age)
        ends = self._curves_ends = posterior.distances_to(self._eol_soh, horizon)
        if (share := posterior.bench) > LEAST_NETWORK_SHARE:
            near, per_distance = NEAR_SHARE * age, use.cycles_per_year or 1
            tracked = [min(each / per_distance, horizon) for each in self._tracked()]
            ends = [
                (own + near) ** (1 - share) * (its + near) ** share - near
                for own, its in zip(ends, tracked, strict=True)
            ]
        self.ends = [max(each, 0) if each < horizon * 0.99 else math.inf for each in ends]
        is_early = np.ptp(posterior.knot_soh) < EARLY_FADE_SOH and age + ends[2] > EARLY_RATIO * (age + ends[1])
        self.prediction = self.prediction._replace(
            warming_up=readings < WARM_READINGS,
            unfamiliar=(self.prediction.unfamiliar and posterior.bench > 0.5) or bool(self.health[0] > UNFAMILIAR_SOH),
            too_early=bool(is_early) and not (context.rated_cycles or context.rated_years),
        )

    def _tracked(self) -> list[float]:
        """If every reading is off by a share, the true end comes when they cross a threshold that is off by as much."""
        threshold = self._eol_soh * self._scale
        self.prediction = self._tracker.predict(threshold)
        middle, low, high = self._distances(self.prediction)
        if not self._doubt or middle == math.inf:
            return [middle, low, high]
        factor = math.exp(NINETY_PERCENT_DEVIATIONS * self._doubt)
        early, late = (
            self._distances(self._tracker.predict(each))[0] for each in (threshold * factor, threshold / factor)
        )
        # The model's error and the scale's are independent, so they add as squares.
        low = max(middle - math.hypot(middle - low, max(middle - early, 0)), 0)
        return [middle, low, middle + math.hypot(high - middle, max(late - middle, 0))]

    def _distances(self, prediction: Prediction) -> list[float]:
        return [math.inf if end is None else max(end - self._use.cycle, 0) for end in prediction[:3]]


def _replayed(tracker: Tracker, record: Record, scales: Floats, recent: Sequence[Point]) -> Tracker:
    """Give a new tracker the whole history on one scale: the knots, and then the newest readings with their signals."""
    scale_of = dict(zip(record.calibrations, scales.tolist(), strict=True))
    points = [each._replace(soh=each.soh / scale_of[each.basis]) for each in recent if each.basis in scale_of]
    start = min(point.cycle for point in points)
    for basis, calibration in record.calibrations.items():
        points += [
            Point(round(knot.cycle), knot.soh / scale_of[basis]) for knot in calibration.knots if knot.cycle < start
        ]
    for point in sorted(points, key=lambda point: point.cycle):
        tracker.absorb(point)
    return tracker


def _crossing(knots: Knot, soh: Floats, eol_soh: float) -> tuple[float, float]:
    """The cycle and the years at which health last fell below the threshold."""
    order = np.argsort(knots.position, kind="stable")
    above = np.flatnonzero(soh[order] >= eol_soh - TIE_SOH)
    cycles, years, steps = (np.asarray(each)[order] for each in (knots.cycle, knots.years, knots.steps))
    if not len(above) or above[-1] == len(order) - 1:
        place = -1 if len(above) else 0
        return cycles[place], years[place]
    last = above[-1]
    share = (
        (soh[order[last]] - eol_soh) / (soh[order[last]] - soh[order[last + 1]])
        if steps[last] == steps[last + 1]
        else 1
    )
    return tuple(each[last] + share * (each[last + 1] - each[last]) for each in (cycles, years))
