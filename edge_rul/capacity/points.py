"""Averages samples into points, one for each small stride of charge, and pools them until they make a reading."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from edge_rul.samples.tally import LONG_REST_S, REFERENCE_C, Tally

STRIDE = 0.025
"""The charge between points, as a share of the rating. Graphite's step is about three of them wide."""

_MOST_POINTS = 80  # two ratings' worth of charge, which bounds the time that a fit takes
_OLDEST_S = 60 * 86_400.0  # older points describe a younger pack
_MOST_COUNT_SD = 0.04  # of the rating. A count that has become less sure than this begins a new run.
_MOST_RELAXATION_V = 0.02  # after a long rest. A cell that falls further is running down uncounted.
_HYSTERESIS_SPANS = 0.02, 0.1  # of the rating: the charge that turns its quick and its slow part around
_SAG_PER_DEGREE = 0.025  # resistance doubles with about every 28 degrees of cold


class Point(NamedTuple):
    """The mean of a few samples, or arrays of such means.

    Charges are shares of the rating. Currents are multiples of it, scaled to what would sag as much at 25 °C.

    Attributes:
        run: Points share this number if all the charge between them was counted.
        charge: The net charge that has gone in. Like `hours`, it only compares within a run.
        slow_c: With `slower_c`, the current averaged over the last five minutes and the last twenty.
        quick_turn: With `slow_turn`, from -1 after a discharge to 1 after a charge. Hysteresis follows them.
        is_full: An LFP pack has left its plateau at the top.
        soc: The BMS's state of charge from 0 to 1, or NaN.
    """

    run: Any = 0
    charge: Any = 0.0
    hours: Any = 0.0
    cell_v: Any = 0.0
    current_c: Any = 0.0
    slow_c: Any = 0.0
    slower_c: Any = 0.0
    quick_turn: Any = 0.0
    slow_turn: Any = 0.0
    is_full: Any = 0
    soc: Any = math.nan


@dataclass(slots=True)
class Pool:
    """The points that have not yet gone into a reading.

    Attributes:
        is_due: A charge, a discharge or a run has just ended, so this is a moment for a reading.
    """

    points: list[Point] = field(default_factory=list)
    is_due: bool = False
    _sums: tuple[float, float, float, float, float, float] = (0, 0, 0, 0, 0, 0)
    _run: int = 0
    _variance_ah2: float = 0.0
    _last: tuple[float, float] | None = None
    _direction: float = 0.0
    _lags: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def add(self, cell_v: float, soc: float, tally: Tally) -> None:
        if self._last is None:
            self._last, self._variance_ah2 = (tally.charge_ah, tally.time_s), tally.variance_ah2
        count, volts, charge_ah, current_a, slow_a, socs = self._sums
        self._sums = (
            count + 1,
            volts + cell_v,
            charge_ah + tally.charge_ah,
            current_a + tally.current_a,
            slow_a + tally.slow_a,
            socs + soc,
        )
        if tally.is_rest_due or abs(tally.charge_ah - self._last[0]) >= STRIDE * tally.rated_ah:
            self._close_point(tally)
            self.is_due |= tally.rest_s >= LONG_REST_S
            if tally.variance_ah2 - self._variance_ah2 > (_MOST_COUNT_SD * tally.rated_ah) ** 2:
                self.end_run(tally)

    def add_full(self, cell_v: float, tally: Tally) -> None:
        """Take a sample of an LFP pack that is full. Only the last of a spell is kept."""
        self._close_point(tally)
        if (newest := self._newest()) and newest.is_full:
            self.points.pop()
        self._last, self._variance_ah2, self._direction = (tally.charge_ah, tally.time_s), tally.variance_ah2, 1.0
        self._append(Point(self._run, tally.charge_ah / tally.rated_ah, tally.time_s / 3600, cell_v, is_full=1))

    def end_run(self, tally: Tally, *, is_sound: bool = True) -> None:
        """What follows cannot be counted from here. A run that is short, or whose count was wrong, is forgotten."""
        self._close_point(tally)
        run = [point for point in self.points if point.run == self._run]
        if run and not (is_sound and travel(run) > 2 * STRIDE):
            del self.points[-len(run) :]
        self._run, self._last, self._direction, self.is_due = self._run + 1, None, 0.0, True

    def holds(self, least_travel: float) -> bool:
        """Whether there is enough for a reading. In a pack that is seldom used, half as much will do."""
        is_old = self.points and 3600 * (self.points[-1].hours - self.points[0].hours) > _OLDEST_S / 2
        return travel(self.points) >= least_travel / (2 if is_old else 1)

    def take(self) -> list[Point]:
        """Hand the points over. The newest also begins the next pool."""
        points, self.points = self.points, self.points[-1:] if self._newest() else []
        return points

    def _newest(self) -> Point | None:
        return self.points[-1] if self.points and self.points[-1].run == self._run else None

    def _close_point(self, tally: Tally) -> None:
        (count, *sums), self._sums = self._sums, (0, 0, 0, 0, 0, 0)
        if not count or self._last is None:
            return
        cell_v, charge_ah, current_a, slow_a, soc = (each / count for each in sums)
        moved, elapsed_s = (tally.charge_ah - self._last[0]) / tally.rated_ah, abs(tally.time_s - self._last[1])
        self._last, way = (tally.charge_ah, tally.time_s), math.copysign(1, moved)
        per_a = math.exp(_SAG_PER_DEGREE * (REFERENCE_C - tally.temperature_c)) / tally.rated_ah
        slower = _follow(self._lags[0], current_a * per_a, elapsed_s / LONG_REST_S)
        quick = _follow(self._lags[1], way, abs(moved) / _HYSTERESIS_SPANS[0])
        slow = _follow(self._lags[2], way, abs(moved) / _HYSTERESIS_SPANS[1])
        self._lags = slower[1], quick[1], slow[1]
        place = self._run, charge_ah / tally.rated_ah, tally.time_s / 3600
        point = Point(*place, cell_v, current_a * per_a, slow_a * per_a, slower[0], quick[0], slow[0], 0, soc)
        if abs(moved) >= STRIDE / 2:
            self.is_due |= way == -self._direction
            self._direction = way
        elif (newest := self._newest()) and abs(point.charge - newest.charge) < STRIDE / 2:
            # A rest leaves one point, as soon as the cell has relaxed.
            if newest.is_full:
                return
            if tally.rest_s >= 2 * LONG_REST_S:
                if newest.cell_v - cell_v > _MOST_RELAXATION_V + newest.charge - point.charge:
                    self.end_run(tally)
                return
            self.points.pop()
        self._append(point)

    def _append(self, point: Point) -> None:
        points = self.points
        points.append(Point._make([round(each, 5) for each in point]))
        while len(points) > _MOST_POINTS or 3600 * (point.hours - points[0].hours) > _OLDEST_S:
            del points[0]
        self.is_due |= len(points) == _MOST_POINTS


def travel(points: Sequence[Point]) -> float:
    """The charge that moved in either direction."""
    return float(sum(abs(later.charge - one.charge) for one, later in pairwise(points) if one.run == later.run))


def _follow(value: float, target: float, time_constants: float) -> tuple[float, float]:
    """A lag's mean while it moves toward a target, and where it ends."""
    gone = -math.expm1(-time_constants)
    kept = gone / time_constants if time_constants else 1.0
    return target + (value - target) * kept, value + (target - value) * gone
