"""A battery's age in cycles and in years, from counts and clocks that may be wrong."""

from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from edge_rul.arguments import in_utc_if_naive
from edge_rul.bundle import Model
from edge_rul.errors import ReadingError
from edge_rul.history import AgeFrom, Reading
from edge_rul.models.contract import USUAL_CYCLES_PER_YEAR, YEAR_DAYS, Point, Use
from edge_rul.pace import Clock

WILD_STEPS = 10  # a cycle number this many mean steps from the last is doubted
WILD_SECOND_CYCLES = 1000  # the same, while there is no step to compare with
WILD_PER_PACE = 3  # the time that has passed vouches for this many times the usual cycles
MOST_WILD_READINGS = 2  # more in a row are no accident
SHORTEST_PACE_YEARS = 3 / YEAR_DAYS  # a shorter record is filled up with the usual pace
RESENT_WITHIN = timedelta(hours=12)
TEST_ERROR_SOH = 0.01  # of a capacity test that states none


def knows_days(model: Model) -> bool:
    """Whether a model can age a battery by time alone, as only a general model of bundle format 2 or later can."""
    return model.rated_ah is None and model.manifest["format_version"] >= 2


def is_repeat(reading: Reading, previous: Reading | None) -> bool:
    """Whether a reading was only sent again. A battery on standby gives the same one on another day."""
    if previous is None or reading[:2] != previous[:2] or reading[5:7] != previous[5:7]:
        return False
    return (
        not (reading.time and previous.time)
        or abs(in_utc_if_naive(reading.time) - in_utc_if_naive(previous.time)) < RESENT_WITHIN
    )


class Aged(NamedTuple):
    """A point, with the years before it that may have passed without being counted."""

    point: Point
    skipped_years: float = 0.0


class Age:
    """Turns readings into points, and puts the owner's tests among them.

    Attributes:
        cycle: The newest cycle number that is believed.
        wrong_cycle: The newest reading's, if that is not believed.
    """

    __slots__ = ("_age_from", "_count", "_doubted", "_first_cycle", "_installed", "_knows_dates", "_new_at_cycle",
        "_rated_ah", "_tests", "clock", "cycle", "wrong_cycle")  # fmt: skip

    def __init__(
        self,
        rated_ah: float,
        age_from: AgeFrom = "cycles",
        installed: datetime | None = None,
        tests: tuple[tuple[date, float], ...] = (),
    ) -> None:
        self._rated_ah, self._age_from, self._installed, self._tests = rated_ah, age_from, installed, tests
        self._new_at_cycle, self._knows_dates = 0, bool(installed or tests)
        self.wrong_cycle: int | None = None
        self._start()

    def _start(self) -> None:
        self.clock = Clock(trusts_gaps=self._age_from == "time")
        self._doubted: list[Reading] = []
        self._count = self._first_cycle = self.cycle = 0

    @property
    def now(self) -> int:
        """The age that a network reads: in cycles, or in days that count the first reading's as 1."""
        return 1 + round(self.clock.years * YEAR_DAYS) if self._age_from == "time" else self.cycle

    @property
    def is_first(self) -> bool:
        return self._count == 1

    @property
    def rows_per_year(self) -> float:
        return max(self.cycle - self._first_cycle, 1) / max(self.clock.years, 1 / YEAR_DAYS)

    def use(self) -> Use:
        clock = self.clock
        if not (clock.has_run or (clock.today and self._knows_dates) or self._age_from == "time"):
            return Use(self.now, new_at_cycle=self._new_at_cycle)
        seen = min(clock.years / SHORTEST_PACE_YEARS, 1)
        pace = seen * (clock.cycles_per_year or 0) + (1 - seen) * USUAL_CYCLES_PER_YEAR
        installed_years = self._installed and clock.years_at(self._installed)
        if self._age_from == "time":
            return Use(self.now, clock.years, YEAR_DAYS, installed_years)
        return Use(self.now, clock.years, pace, installed_years, clock.first_cycle, self._new_at_cycle, clock.busy_pace)

    def renew(self, cycle: int) -> None:
        """The pack was changed at this cycle, so what the owner said of its age no longer holds."""
        self._installed, self._new_at_cycle = None, cycle

    def admit(self, reading: Reading) -> list[Aged]:
        """The points that a reading brings. One whose cycle number is wild waits for the next to bear it out.

        Raises:
            ReadingError: The cycle goes back, or a time is needed. Nothing has changed.
        """
        cycle, doubted = reading.cycle, self._doubted
        if reading.time is None and self._age_from == "time" and not self._count:
            raise ReadingError(f"reading {cycle} has no time; give it one, since age is taken from time")
        if not self._count or not self._is_wild(reading):
            believed = [reading]
        elif cycle < self.cycle and self._count <= MOST_WILD_READINGS and self._first_cycle - cycle > WILD_STEPS:
            self.wrong_cycle = self.cycle
            self._start()
            return self._points(reading)
        elif doubted and self.cycle < doubted[-1].cycle < cycle + (len(doubted) == MOST_WILD_READINGS):
            believed = [doubted[-1], reading]
        elif cycle > self.cycle or len(doubted) < MOST_WILD_READINGS:
            self._doubted, self.wrong_cycle = [*doubted[1 - MOST_WILD_READINGS :], reading], cycle
            return []
        else:
            believed = [reading]
        if cycle < self.cycle:
            raise ReadingError(
                f"cycle {cycle} goes back from cycle {self.cycle}; give readings in order, "
                "or start a new estimator for a new battery"
            )
        self._doubted, self.wrong_cycle = [], None
        return [aged for each in believed for aged in self._points(each)]

    def _is_wild(self, reading: Reading) -> bool:
        steps, jump = self._count - 1, reading.cycle - self.cycle
        far = WILD_STEPS * max((self.cycle - self._first_cycle) / max(steps, 1), 1)
        if jump < 0:
            return -jump > far or (reading.cycle == 0 and self.cycle > 1)
        if jump <= (far if steps else WILD_SECOND_CYCLES):
            return False
        years = reading.time and self.clock.years_at(reading.time)
        pace = max(self.clock.cycles_per_year or 0, USUAL_CYCLES_PER_YEAR)
        return years is None or jump > far + WILD_PER_PACE * pace * (years - self.clock.years)

    def _points(self, reading: Reading) -> list[Aged]:
        clock = self.clock
        if not self._count:
            self._first_cycle = reading.cycle
        before = self.now, clock.years
        self.cycle, self._count = reading.cycle, self._count + 1
        clock.observe(reading.cycle, reading.time)
        if reading.source == "test" and reading.uncertainty_ah is None:
            reading = reading._replace(uncertainty_ah=TEST_ERROR_SOH * self._rated_ah, scale_uncertainty_ah=0.0)
        point = Point.of(reading, self._rated_ah, clock.years)
        points = [Aged(point if self._age_from == "cycles" else point._replace(cycle=self.now), clock.skipped_years)]
        while self._tests and reading.time and not clock.is_doubted and self._tests[0][0] <= reading.time.date():
            (day, capacity_ah), self._tests = self._tests[0], self._tests[1:]
            years = min(clock.years_at(datetime.combine(day, time(12), reading.time.tzinfo)) or 0, clock.years)
            share = max(years - before[1], 0) / (clock.years - before[1]) if clock.years > before[1] else 1
            cycle, soh = round(before[0] + share * (self.now - before[0])), capacity_ah / self._rated_ah
            points.append(Aged(Point(cycle, soh, TEST_ERROR_SOH, None, ("test", None), years, 0.0)))
        return points
