"""What is known of one battery: a summary of its trusted readings that is bounded, and belongs to no model."""

import math
from typing import NamedTuple

from edge_rul.models.contract import TEST, Basis, Point, position_of

MOST_KNOTS = 32  # as many as a microcontroller can factor on its stack
MOST_CALIBRATIONS = 8  # past this, the one that says least is dropped
LEAST_SOH = 0.01  # keeps the logarithm of a dead battery finite
USUAL_NOISE_SOH = 0.007  # of a reading that states none, until its scatter shows
LEAST_NOISE_SOH = 0.0003  # a good cycler's
PRIOR_READINGS = 3  # the stated or usual noise counts for as much as the scatter of this many readings
NOISE_MEMORY_READINGS = 100  # enough to tell the noise within a tenth
NOISE_PER_MEAN_MISS = math.sqrt(math.pi / 2)
# The bends of a clean curve that is read seldom look like noise too, but only noise makes capacity rise. Gaussian noise
# is 1.8 times its mean rise. This is twice that, so that it limits the noise only where rises are clearly missing.
NOISE_PER_MEAN_RISE = 3.6
COARSEST_ROUNDING_SOH = 0.01  # whole percents
CLEARLY_CLOSER = 0.997  # evenly spaced knots tie, and rounding must not decide between them
LEAST_SCALE_SHARE = 0.5  # of an undivided uncertainty, since much scatter does not show that the scale is right


class Knot(NamedTuple):
    """The weighted mean of a run of one calibration's readings.

    Attributes:
        weight: The sum of their inverse variances, as stated.
        sine: With `cosine`, their place in the year.
        steps: The variance of all the steps in health so far that were not fade.
    """

    weight: float
    position: float
    cycle: float
    years: float
    sine: float
    cosine: float
    steps: float
    soh: float

    def merged(self, other: "Knot") -> "Knot":
        share = other.weight / (weight := self.weight + other.weight)
        return Knot(weight, *[own + share * (its - own) for own, its in zip(self[1:], other[1:], strict=True)])


class Calibration:
    """The readings that share one unknown scale.

    Attributes:
        scatter: Their noise as it shows, over their noise as stated.
        rounding_soh: The step to which they are rounded, or 0.
    """

    def __init__(self, point: Point) -> None:
        self.knots: list[Knot] = []
        self.count, self.newest, self._before = 0, point, point
        self._mean_miss = self._mean_rise = self._steps = self.rounding_soh = 0.0
        self._least_change_soh = COARSEST_ROUNDING_SOH

    @property
    def scatter(self) -> float:
        return self._scatter(1.0)

    @property
    def known_noise_soh(self) -> float:
        """The noise or rounding for which there is evidence. It starts from 0 if none is stated."""
        stated = self.newest.noise_soh
        return max(self._scatter(0.0) * USUAL_NOISE_SOH if stated is None else self.noise_soh, self.rounding_soh)

    @property
    def noise_soh(self) -> float:
        return self.scatter * _stated_noise_soh(self.newest)

    @property
    def scale_error(self) -> float | None:
        """One standard deviation of the scale. Of an undivided uncertainty, it is what the scatter does not explain."""
        error_soh = self.newest.scale_uncertainty_soh
        if error_soh is None and self.newest.uncertainty_soh is not None:
            error_soh = self.newest.uncertainty_soh * math.sqrt(max(1 - self.scatter**2, LEAST_SCALE_SHARE**2))
        return None if error_soh is None else min(error_soh / max(self.newest.soh, LEAST_SOH), 1.0)

    def _scatter(self, prior: float) -> float:
        seen = min(NOISE_PER_MEAN_MISS * self._mean_miss, NOISE_PER_MEAN_RISE * self._mean_rise)
        compared = max(self.count - 2, 0)
        return (PRIOR_READINGS * prior + compared * seen) / (PRIOR_READINGS + compared)

    def absorb(self, point: Point, steps: float) -> None:
        before, middle, noise_soh = self._before, self.newest, _stated_noise_soh(point)
        if steps != self._steps:
            before = middle = point
        if before is not middle:
            # How far the middle reading lies from the line through its neighbours.
            span = point.position - before.position
            share = min(max((middle.position - before.position) / span, 0), 1) if span > 0 else 0.5
            miss_soh = abs(before.soh + share * (point.soh - before.soh) - middle.soh)
            spread_soh = math.hypot(
                (1 - share) * _stated_noise_soh(before), _stated_noise_soh(middle), share * noise_soh
            )
            memory = min(self.count - 1, NOISE_MEMORY_READINGS)
            self._mean_miss += (miss_soh / spread_soh - self._mean_miss) / memory
            self._mean_rise += (max(point.soh - middle.soh, 0) / noise_soh - self._mean_rise) / memory
        if change_soh := abs(point.soh - middle.soh):
            self._least_change_soh = min(self._least_change_soh, change_soh)
        # Only rounding makes a reading repeat.
        if self.rounding_soh or (middle is not point and not change_soh):
            self.rounding_soh = self._least_change_soh
        self._before, self.newest, self.count = middle, point, self.count + 1
        self._steps = steps
        # A run of one rounded value says when health passed that value, and not that it stood still.
        # Readings that may hide fade keep their first knot, since they tell the level at that time.
        knots = self.knots
        if len(knots) > 1 + bool(point.fade_uncertainty) and knots[-2][-2:] == knots[-1][-2:]:
            knots[-2:] = [knots[-2].merged(knots[-1])]
        angle = math.tau * point.years
        place = point.position, point.cycle, point.years, math.sin(angle), math.cos(angle)
        self.knots.append(Knot(noise_soh**-2, *place, steps, max(point.soh, LEAST_SOH)))


class Record:
    """Each calibration's knots. When there are too many, the closest two merge."""

    __slots__ = ("_steps", "calibrations")

    def __init__(self) -> None:
        self.calibrations: dict[Basis, Calibration] = {}
        self._steps = 0.0

    def step(self, size: float) -> None:
        """Let health change by about this share before the next reading, without that being fade."""
        self._steps += size**2

    def absorb(self, point: Point) -> None:
        calibrations = self.calibrations
        if point.basis not in calibrations:
            if len(calibrations) == MOST_CALIBRATIONS:
                del calibrations[min(calibrations.keys() - {TEST}, key=self._worth)]
            calibrations[point.basis] = Calibration(point)
        calibrations[point.basis].absorb(point, self._steps)
        if sum([len(each.knots) for each in calibrations.values()]) > MOST_KNOTS:
            self._merge_closest()

    def rewind(self, years: float) -> None:
        """Take back time that a wrong clock had added."""
        for calibration in self.calibrations.values():
            calibration.knots = [
                knot if knot.years <= years else knot._replace(years=years, position=position_of(knot.cycle, years))
                for knot in calibration.knots
            ]

    def _worth(self, basis: Basis) -> tuple[float, float]:
        return sum(knot.weight for knot in self.calibrations[basis].knots), self.calibrations[basis].newest.position

    def _merge_closest(self) -> None:
        """Knots stay densest at the start, where a battery settles, and at the end, where a knee first shows."""
        runs = [each.knots for each in self.calibrations.values()]
        first, last = min([knots[0].position for knots in runs]), max([knots[-1].position for knots in runs])
        least, closest = math.inf, (runs[0], 0)
        for knots in runs:
            for place in range(len(knots) - 1):
                older, newer = knots[place], knots[place + 1]
                room = (newer.position - first) * (last - older.position)
                cost = (newer.position - older.position) ** 2 / room if room > 0 else 0.0
                if (cost := cost + (older.steps != newer.steps)) < CLEARLY_CLOSER * least:
                    least, closest = cost, (knots, place)
        knots, place = closest
        knots[place : place + 2] = [knots[place].merged(knots[place + 1])]


def _stated_noise_soh(point: Point) -> float:
    noise_soh = point.noise_soh
    return USUAL_NOISE_SOH if noise_soh is None else max(noise_soh, LEAST_NOISE_SOH)
