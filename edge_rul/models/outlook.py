"""What lies ahead of a battery: by a model's own tracker, or by the ageing curves joined with it."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.ageing.posterior import Posterior
from edge_rul.models.contract import NINETY_PERCENT_DEVIATIONS, Curve, Prediction, Tracker, Use

LEAST_NETWORK_SHARE = 1e-3  # below this it could not move an estimate
SHEET_SHARE = 0.1  # of the rated cycles, after which a cell's own record counts for as much as its sheet
NEAR_SHARE = 0.05  # of the age; lives are averaged by their logarithms, and this much is added to keep that of 0 finite
# Far enough that what lies beyond does not move an average. A count may be of kilometres, so it grows with the age.
HORIZON_YEARS, HORIZON_CYCLES, HORIZON_AGES = 200, 100_000, 100
# It is too early to tell while a record is this short, shows this little fade, and has an interval in this ratio.
EARLY_YEARS, EARLY_FADE_SOH, EARLY_RATIO = 2, 0.04, 3.0
_CURVE_SHARES, _CURVE_MARGIN = np.append(0, np.geomspace(1e-4, 1, 80)), 1.2


class Outlook(Protocol):
    """Distances ahead are in years if `in_years`, and otherwise in the tracker's cycles.

    Attributes:
        ends: The distance to the end of life, then the two ends of its 90% interval. Past the horizon is infinite.
    """

    in_years: bool
    ends: list[float]
    warming_up: bool
    unfamiliar: bool
    too_early: bool

    def curve(self, distances: Floats) -> Curve:
        """Health at rising distances. Each of its three lines meets the threshold at its one of `ends`."""


class TrackerOutlook:
    """A tracker's answer, for readings that are `scale` times the true health, give or take `scale_doubt`."""

    in_years = False

    def __init__(self, tracker: Tracker, age: float, eol_soh: float, scale: float, scale_doubt: float) -> None:
        self._tracker, self._age, self._threshold, self._scale = tracker, age, eol_soh * scale, scale
        prediction = tracker.predict(self._threshold)
        self.warming_up, self.unfamiliar, self.too_early = prediction[3:]
        self.ends = self._own_ends = middle, low, high = self._distances(prediction)
        if scale_doubt and middle < math.inf:
            # If every reading is off by a share, the true end comes when they cross a threshold that is off by as much.
            factor = math.exp(NINETY_PERCENT_DEVIATIONS * scale_doubt)
            early, late = (self._distances(tracker.predict(self._threshold * each))[0] for each in (factor, 1 / factor))
            # The model's error and the scale's are independent, so they add as squares.
            below, above = (
                math.hypot(middle - low, max(middle - early, 0)),
                math.hypot(high - middle, max(late - middle, 0)),
            )
            self.ends = [middle, max(middle - below, 0), middle + above]

    def curve(self, distances: Floats) -> Curve:
        paces = list(map(_pace, self._own_ends, self.ends))
        curves = {pace: self._tracker.curve(self._threshold, self._age + distances * pace) for pace in {1.0, *paces}}
        soh, low, high = (curves[pace][:3][line] / self._scale for line, pace in enumerate(paces))
        components = {name: each / self._scale for name, each in (curves[1.0].components or {}).items()}
        return Curve(soh, np.minimum(low, soh), np.maximum(high, soh), curves[1.0].past_cycles, components)

    def _distances(self, prediction: Prediction) -> list[float]:
        return [math.inf if end is None else max(end - self._age, 0) for end in prediction[:3]]


class CurvesOutlook:
    """The curves' answer, averaged with the network's by how likely it is that this is a cell in a laboratory."""

    warming_up = False

    def __init__(
        self,
        posterior: Posterior,
        network: Callable[[], TrackerOutlook],
        use: Use,
        eol_soh: float,
        rated_cycles: float | None,
    ) -> None:
        self._posterior, self._eol_soh, self.in_years, self.unfamiliar = posterior, eol_soh, use.is_dated, False
        age = max(use.years if use.is_dated else use.cycle, 1e-3)
        horizon = HORIZON_YEARS if use.is_dated else max(HORIZON_CYCLES, HORIZON_AGES * age)
        ends = self._own_ends = posterior.distances_to(eol_soh, horizon)
        # The network knows no data sheet, so one keeps it back until some of the rated cycles have been run.
        share = posterior.bench / (1 + SHEET_SHARE * (rated_cycles or 0) / max(use.cycle, 1))
        if share > LEAST_NETWORK_SHARE:
            tracked, near = network(), NEAR_SHARE * age
            its_ends = np.minimum(np.array(tracked.ends) / (use.cycles_per_year or 1), horizon)
            ends = np.maximum((ends + near) ** (1 - share) * (its_ends + near) ** share - near, 0)
            self.unfamiliar = tracked.unfamiliar and share > 0.5
        self.ends = [end if end < 0.99 * horizon else math.inf for end in ends.tolist()]
        is_wide = age + ends[2] > EARLY_RATIO * (age + ends[1])
        has_waited = use.is_dated and age > EARLY_YEARS
        self.too_early = bool(is_wide and not has_waited and np.ptp(posterior.knot_soh) < EARLY_FADE_SOH)

    def curve(self, distances: Floats) -> Curve:
        stretched = np.outer(list(map(_pace, self._own_ends, self.ends)), distances)
        if len(distances) == 1:
            # The walk could lift the upper line at first, but capacity does not come back.
            ahead = np.array([self._posterior.health(each) for each in stretched.flat]).diagonal()
            soh, low, high = np.minimum(ahead, self._posterior.health())[:, None]
        else:
            grid = _CURVE_SHARES * _CURVE_MARGIN * max(stretched.max(), self._own_ends.max())
            lines = np.minimum.accumulate([self._posterior.health(each) for each in grid]).T
            # The lines are interpolated otherwise than the ends were, so each is stretched from its own crossing.
            crossings = [np.interp(-self._eol_soh, -line, grid, right=math.inf) for line in lines]
            paces = map(_pace, crossings, self.ends)
            soh, low, high = (np.interp(distances * pace, grid, line) for pace, line in zip(paces, lines, strict=True))
        return Curve(soh, np.minimum(low, soh), np.maximum(high, soh))


def _pace(own_end: float, end: float) -> float:
    """How fast to run through a line that meets the threshold at `own_end`, for it to do so at `end`."""
    return own_end / end if 0 < own_end < math.inf and 0 < end < math.inf else 1.0
