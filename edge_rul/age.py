"""A battery's age in cycles and in years, from counts and clocks that may be wrong."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from edge_rul.arguments import in_utc_if_naive
from edge_rul.bundle import Model
from edge_rul.errors import ReadingError
from edge_rul.history import AgeFrom, Reading
from edge_rul.models.clock import Clock
from edge_rul.models.contract import TEST, USUAL_CYCLES_PER_YEAR, YEAR_DAYS, Point, Use
from edge_rul.pace import Timeline

WILD_STEPS = 10  # a cycle number this many mean steps from the last is doubted
WILD_SECOND_CYCLES = 1000  # the same, while there is no step to compare with
WILD_PER_PACE = 3  # the time that has passed vouches for this many times the usual cycles
MOST_WILD_READINGS = 2  # more in a row are no accident
SHORTEST_PACE_YEARS = 3 / YEAR_DAYS  # a shorter record is filled up with the usual pace
RESENT_WITHIN = timedelta(hours=11)  # an equal reading that comes later than this is news
TEST_ERROR_SOH = 0.01  # of a capacity test that states none


def knows_days(model: Model) -> bool:
    """Whether a model can age a battery by time alone, as only a general model of bundle format 2 or later can."""
    return model.rated_ah is None and model.manifest["format_version"] >= 2


def is_repeat(reading: Reading, previous: Reading | None) -> bool:
    """Whether a reading was only sent again. A battery on standby gives the same one on another day."""
    if previous is None or reading[:2] != previous[:2] or reading.source != previous.source:
        return False
    if reading.time is None or previous.time is None:
        return True
    return abs(in_utc_if_naive(reading.time) - in_utc_if_naive(previous.time)) < RESENT_WITHIN


class Aged(NamedTuple):
    """A point, as a `Judge` takes it."""

    point: Point
    skipped_years: float = 0.0
    is_first: bool = False


class Admitted(NamedTuple):
    """The points that a reading brings: its own, after any that it bears out; and the tests that now count."""

    readings: Sequence[Aged] = ()
    tests: Sequence[Aged] = ()
    wrong_cycle: int | None = None


class Age:
    """Turns readings into points, and puts the owner's tests among them."""

    def __init__(
        self,
        rated_ah: float,
        age_from: AgeFrom = "cycles",
        installed: datetime | None = None,
        tests: Sequence[tuple[date, float]] = (),
    ) -> None:
        self._rated_ah, self._by_time, self._installed, self._tests = rated_ah, age_from == "time", installed, tests
        self._start()

    def _start(self) -> None:
        self.clock = Clock(trusts_gaps=self._by_time)
        self._doubted: list[Reading] = []
        self._count = self._first_cycle = self._cycle = self._new_at_cycle = self._counted_tests = 0

    def admit(self, reading: Reading) -> Admitted:
        """A reading whose cycle number is wild waits for the next to bear it out.

        Raises:
            ReadingError: The cycle goes back, or a time is needed. Nothing has changed.
        """
        cycle, doubted, believed, wrong_cycle = reading.cycle, self._doubted, [reading], None
        if reading.time is None and self._by_time and not self._count:
            raise ReadingError(f"reading {cycle} has no time; give it one, since age is taken from time")
        if self._count and self._is_wild(reading):
            has_lasted = len(doubted) == MOST_WILD_READINGS
            if self._count <= MOST_WILD_READINGS and cycle < self._first_cycle - WILD_STEPS:
                wrong_cycle = self._cycle
                self._start()
            elif doubted and self._cycle < doubted[-1].cycle < cycle + has_lasted:
                believed = [doubted[-1], reading]
            elif cycle > self._cycle or not has_lasted:
                self._doubted = [*doubted, reading][-MOST_WILD_READINGS:]
                return Admitted(wrong_cycle=cycle)
        if cycle < self._cycle:
            raise ReadingError(
                f"cycle {cycle} goes back from cycle {self._cycle}; give readings in order, "
                "or start a new estimator for a new battery"
            )
        self._doubted, before = [], (self._now, self.clock.years)
        return Admitted([self._aged(each) for each in believed], self._due_tests(reading.time, *before), wrong_cycle)

    def renew(self, cycle: int) -> None:
        """The pack was changed at this cycle, so what the owner said of its age no longer holds."""
        self._installed, self._new_at_cycle = None, cycle

    def use(self) -> Use:
        clock = self.clock
        installed_years = clock.years_at(self._installed) if self._installed else None
        if self._by_time:
            return Use(self._now, clock.years, YEAR_DAYS, installed_years)
        # One time alone may only be when a log was sent, so it counts only beside the owner's own dates.
        if not (clock.has_run or (clock.today and (self._installed or self._counted_tests))):
            return Use(self._now, new_at_cycle=self._new_at_cycle)
        seen = min(clock.years / SHORTEST_PACE_YEARS, 1)
        pace = seen * (clock.cycles_per_year or 0) + (1 - seen) * USUAL_CYCLES_PER_YEAR
        return Use(
            self._now, clock.years, pace, installed_years, clock.first_cycle, self._new_at_cycle, clock.busy_pace
        )

    def timeline(self, *, in_years: bool) -> Timeline:
        rows_per_year = max(self._cycle - self._first_cycle, 1) / max(self.clock.years, 1 / YEAR_DAYS)
        return Timeline(self.clock, self.use(), in_years, self._cycle, rows_per_year if self._by_time else None)

    @property
    def _now(self) -> int:
        """The age that a tracker reads: in cycles, or in days that count the first reading's as 1."""
        return 1 + round(self.clock.years * YEAR_DAYS) if self._by_time else self._cycle

    def _is_wild(self, reading: Reading) -> bool:
        steps, jump = self._count - 1, reading.cycle - self._cycle
        far = WILD_STEPS * max((self._cycle - self._first_cycle) / max(steps, 1), 1)
        if jump < 0:
            return -jump > far or (reading.cycle == 0 and self._cycle > 1)
        if jump <= (far if steps else WILD_SECOND_CYCLES):
            return False
        years = self.clock.years_at(reading.time) if reading.time else None
        pace = max(self.clock.cycles_per_year or 0, USUAL_CYCLES_PER_YEAR)
        return years is None or jump > far + WILD_PER_PACE * pace * (years - self.clock.years)

    def _aged(self, reading: Reading) -> Aged:
        if is_first := not self._count:
            self._first_cycle = reading.cycle
        self._cycle, self._count = reading.cycle, self._count + 1
        self.clock.observe(reading.cycle, reading.time)
        point = Point.of(reading, self._rated_ah, self.clock.years)
        if point.basis == TEST and point.scale_uncertainty_soh is None:
            point = point._replace(uncertainty_soh=point.uncertainty_soh or TEST_ERROR_SOH, scale_uncertainty_soh=0.0)
        return Aged(point._replace(cycle=self._now) if self._by_time else point, self.clock.skipped_years, is_first)

    def _due_tests(self, now: datetime | None, last_cycle: int, last_years: float) -> list[Aged]:
        """The tests up to the day of the newest reading, each placed between it and the one before."""
        clock, due = self.clock, []
        for day, capacity_ah in self._tests[self._counted_tests :]:
            if now is None or clock.is_doubted or day > now.date():
                break
            years = min(clock.years_at(datetime.combine(day, time(12), now.tzinfo)) or 0, clock.years)
            share = max(years - last_years, 0) / (clock.years - last_years) if clock.years > last_years else 1
            cycle = round(last_cycle + share * (self._now - last_cycle))
            due.append(Aged(Point(cycle, capacity_ah / self._rated_ah, TEST_ERROR_SOH, None, TEST, years, 0.0)))
        self._counted_tests += len(due)
        return due
