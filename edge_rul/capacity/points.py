"""Averages samples into points, one for each small stride of charge, and pools them until they make a reading."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from edge_rul.samples.tally import LONG_REST_S, REFERENCE_C, Tally

STRIDE = 0.025
"""The charge between points, as a share of the rating. Graphite's step is about three of them wide."""
LEAST_TRAVEL = 0.75
"""The charge that makes a reading, likewise, in either direction. More gives steadier readings, but fewer."""

_MOST_POINTS = 80  # two ratings' worth of charge, which bounds the time that a fit takes
_OLDEST_S = 60 * 86_400.0  # older points describe a younger pack
_MOST_COUNT_SD = 0.04  # of the rating. A count that has become less sure than this begins a new run.
_MOST_RELAXATION_V = 0.02  # after a long rest. A cell that falls further is running down uncounted.
_HYSTERESIS_SPAN = 0.07  # of the rating: the charge that turns it around
_SAG_PER_DEGREE = 0.025  # resistance doubles with about every 28 degrees of cold


class Point(NamedTuple):
    """The mean of a few samples, or arrays of such means.

    Charges are shares of the rating. Currents are multiples of it, scaled to what would sag as much at 25 °C.

    Attributes:
        run: Points share this number if all the charge between them was counted.
        charge: The net charge that has gone in. It only compares within a run.
        slow_c: The current, averaged over the time that the slow sag takes.
        turn: From -1 after a discharge to 1 after a charge. Hysteresis follows it.
        is_full: An LFP pack has left its plateau at the top.
        soc: The BMS's state of charge from 0 to 1, or NaN.
        variance: Of `charge`. It too only compares within a run.
    """

    run: Any = 0
    charge: Any = 0.0
    cell_v: Any = 0.0
    current_c: Any = 0.0
    slow_c: Any = 0.0
    turn: Any = 0.0
    is_full: Any = 0
    soc: Any = math.nan
    time_s: Any = 0.0
    variance: Any = 0.0

    def rest_v(self, sag_v: float) -> Any:
        """Roughly, given the quick sag at 1C."""
        return self.cell_v - sag_v * (self.current_c + self.slow_c / 2)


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
    _last_ah: float | None = None
    _direction: float = 0.0
    _turn: float = 0.0

    def add(self, cell_v: float, soc: float, tally: Tally) -> None:
        if self._last_ah is None:
            self._last_ah, self._variance_ah2 = tally.charge_ah, tally.variance_ah2
        count, volts, charge_ah, current_a, slow_a, socs = self._sums
        self._sums = (
            count + 1,
            volts + cell_v,
            charge_ah + tally.charge_ah,
            current_a + tally.current_a,
            slow_a + tally.slow_a,
            socs + soc,
        )
        if tally.is_rest_due or abs(tally.charge_ah - self._last_ah) >= STRIDE * tally.rated_ah:
            self._close_point(tally)
            self.is_due |= tally.rest_s >= LONG_REST_S
            if tally.variance_ah2 - self._variance_ah2 > (_MOST_COUNT_SD * tally.rated_ah) ** 2:
                self.end_run(tally)

    def add_full(self, cell_v: float, tally: Tally) -> None:
        """Take a sample of an LFP pack that is full. Only the last of a spell is kept."""
        self._close_point(tally)
        if (newest := self._newest()) and newest.is_full:
            self.points.pop()
        self._last_ah, self._variance_ah2, self._direction = tally.charge_ah, tally.variance_ah2, 1.0
        self._append(Point(self._run, tally.charge_ah / tally.rated_ah, cell_v, is_full=1, time_s=tally.time_s))
        self.is_due |= tally.is_rest_due and tally.rest_s >= LONG_REST_S

    def end_run(self, tally: Tally, *, is_sound: bool = True) -> None:
        """What follows cannot be counted from here. A run that is short, or whose count was wrong, is forgotten."""
        self._close_point(tally)
        run = [point for point in self.points if point.run == self._run]
        if run and not (is_sound and travel(run) > 2 * STRIDE):
            del self.points[-len(run) :]
        self._run, self._last_ah, self._direction, self.is_due = self._run + 1, None, 0.0, True

    def is_enough(self, *, is_first: bool) -> bool:
        """For a first reading, and in a pack that is seldom used, half the usual charge will do."""
        is_old = self.points and self.points[-1].time_s - self.points[0].time_s > _OLDEST_S / 2
        return travel(self.points) >= LEAST_TRAVEL / (2 if is_first or is_old else 1)

    @property
    def is_filled(self) -> bool:
        """Whether each new point pushes an old one out, so that waiting cannot make a better reading."""
        return len(self.points) == _MOST_POINTS

    def take(self) -> list[Point]:
        """Hand the points over. The newest also begins the next pool."""
        points, self.points = self.points, self.points[-1:] if self._newest() else []
        return points

    def _newest(self) -> Point | None:
        return self.points[-1] if self.points and self.points[-1].run == self._run else None

    def _close_point(self, tally: Tally) -> None:
        (count, *sums), self._sums = self._sums, (0, 0, 0, 0, 0, 0)
        if not count or self._last_ah is None:
            return
        cell_v, charge_ah, current_a, slow_a, soc = (each / count for each in sums)
        moved, self._last_ah = (tally.charge_ah - self._last_ah) / tally.rated_ah, tally.charge_ah
        way, before = math.copysign(1, moved), self._turn
        self._turn = way + (before - way) * math.exp(-abs(moved) / _HYSTERESIS_SPAN)
        per_a = math.exp(_SAG_PER_DEGREE * (REFERENCE_C - tally.temperature_c)) / tally.rated_ah
        variance = tally.variance_ah2 / tally.rated_ah**2
        loads = current_a * per_a, slow_a * per_a, (before + self._turn) / 2
        point = Point(self._run, charge_ah / tally.rated_ah, cell_v, *loads, 0, soc, tally.time_s, variance)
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
        points.append(Point._make([round(each, 6) for each in point]))
        while len(points) > _MOST_POINTS or point.time_s - points[0].time_s > _OLDEST_S:
            del points[0]
        self.is_due |= self.is_filled


def travel(points: Sequence[Point]) -> float:
    """The charge that moved in either direction."""
    return float(sum(abs(later.charge - one.charge) for one, later in pairwise(points) if one.run == later.run))
