"""Turns an outlook's distances into cycles and dates, by the pace of use."""

import math
from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.clock import Clock
from edge_rul.models.contract import YEAR_DAYS, Use
from edge_rul.models.health import Moment
from edge_rul.models.outlook import HORIZON_YEARS

MOST_YEARS = 50  # from new; nothing is known of batteries that old
_MOST_POINTS, _FEWEST_POINTS = 20_000, 100
_OPEN_CYCLES = 1000  # of a forecast in which no end is in sight


class Life(NamedTuple):
    """What is left, each as an estimate and the two ends of its interval. None is unknown, or beyond the horizon."""

    cycles: Sequence[int | None] = (None, None, None)
    dates: Sequence[date | None] = (None, None, None)
    eol_cycle: int | None = None
    days: int | None = None


class Points(NamedTuple):
    distances: Floats
    cycles: Floats
    dates: NDArray[np.datetime64] | None


class Timeline(NamedTuple):
    """A battery as of its newest reading.

    Attributes:
        in_years: Whether distances are in years. Otherwise they are in the cycles of `use`, which may be days.
        cycle: The newest cycle number that is believed.
        rows_per_year: For a history without a cycle count, whose cycles only number its rows. Otherwise None.
    """

    clock: Clock
    use: Use
    in_years: bool
    cycle: int
    rows_per_year: float | None

    def left(self, ends: list[float]) -> Life:
        if self.in_years or self.rows_per_year:
            years = [end if self.in_years else end / YEAR_DAYS for end in ends]
            per_year = self.rows_per_year or self._pace or 0
            ends = [each * per_year if each < self._years_left else math.inf for each in years]
        else:
            years = self.clock.years_for(ends) or [math.inf] * 3
        cycles = [round(end) if end < math.inf else None for end in ends]
        dates = [self.clock.date_in(each) if each < self._years_left else None for each in years]
        eol_cycle = None if cycles[0] is None else self.cycle + cycles[0]
        return Life(cycles, dates, eol_cycle, round(years[0] * YEAR_DAYS) if dates[0] else None)

    def ended(self, moment: Moment) -> Life:
        years_ago = self.use.years - moment.years
        cycle = self.cycle - years_ago * self.rows_per_year if self.rows_per_year else moment.cycle
        day = self.clock.date_in(-years_ago) if self.use.is_dated else None
        return Life([0] * 3, [day] * 3, math.ceil(round(cycle, 3)), 0 if day else None)

    def distance_to(self, time: datetime) -> float | None:
        """It is 0 for a time that has passed, and None if the readings have no dates."""
        per_year = 1 if self.in_years else self._pace
        if per_year is None or (years := self.clock.years_at(time)) is None:
            return None
        return min(max(years - self.use.years, 0), HORIZON_YEARS) * per_year

    def points(self, ends: list[float], cycles_ahead: float | None) -> Points:
        """Where to forecast: each cycle up to `cycles_ahead`, or else up to a little past the farthest end in sight."""
        pace, years = self._pace, None
        per_distance = (pace or 0) if self.in_years else 1
        reach = 1.1 * max((end for end in ends[::2] if end < math.inf), default=math.inf)
        if self.in_years:
            reach = max(min(reach, self._years_left), 0.1)
        if cycles_ahead is None and self.in_years and reach * per_distance < _FEWEST_POINTS:
            distances = np.linspace(0, reach, _FEWEST_POINTS + 1)[1:]
            cycles = distances * per_distance
        else:
            last = round(cycles_ahead or (reach * per_distance + 10 if reach < math.inf else _OPEN_CYCLES))
            distances = cycles = np.linspace(1, last, min(last, _MOST_POINTS)).round()
            if self.in_years:
                distances = np.minimum(cycles / max(per_distance, 1e-9), HORIZON_YEARS)
        if self.in_years or pace:
            years = distances if self.in_years else np.minimum(cycles / (pace or 1), HORIZON_YEARS)
        return Points(distances, self.use.cycle + cycles, self._dates(years))

    @property
    def _pace(self) -> float | None:
        """The curves fill up a short record's pace with the usual one. A tracker's dates rest on the record alone."""
        return self.use.cycles_per_year if self.in_years or self.rows_per_year else self.clock.cycles_per_year

    @property
    def _years_left(self) -> float:
        """Until the battery is older than any date should say."""
        return MOST_YEARS - self.use.years + min(self.use.installed_years or 0, 0)

    def _dates(self, years: Floats | None) -> NDArray[np.datetime64] | None:
        if years is None or (today := self.clock.date_in(0)) is None:
            return None
        return np.asarray(np.datetime64(today) + (years * YEAR_DAYS).round().astype("timedelta64[D]"))
