"""How much time has really passed for a battery, and how fast it is cycled in the long run."""

import math
from collections import deque
from datetime import date, datetime, timedelta

import numpy as np

from edge_rul.arguments import in_utc_if_naive
from edge_rul.models.contract import YEAR_DAYS

YEAR = timedelta(days=YEAR_DAYS)
FIRST_YEAR, LAST_YEAR = 1991, 2079  # no lithium-ion battery is older; unset clocks say 1970, or 2099 and later
LONGEST_GAP_YEARS = 15  # only a clock that had not been set jumps further
LEAST_PAUSE_YEARS = 21 / YEAR_DAYS  # shorter breaks are part of ordinary use
PAUSE_PER_GAP = 5  # so are those within this many times the mean gap between readings
PAUSE_CYCLES = 10  # and those in which fewer cycles were due, unless they are longer than the pace's memory
LONE_PAUSE_RATIO = 2.5  # a pause this many times longer than any before it has not recurred
LONGEST_WINTER_YEARS = 0.9  # a pause that comes every year is shorter
PACE_YEARS = 3  # long enough to average the seasons, and short enough to follow a change of use
MARKS_PER_YEAR = 12
MOST_CYCLES_PER_YEAR = YEAR / timedelta(minutes=1)  # no battery cycles faster, so a log is being replayed


class Clock:
    """Counts the years since the first dated reading, through a clock that may be unset or may step either way.

    A step forward looks like a pause in use, so a pause counts only once there has been another like it.

    Attributes:
        today: The time to count dates from, or None before a dated reading.
        first_cycle: The cycle of the first dated reading.
        is_doubted: The newest time was unset, went back, or leapt by more than a year.
        skipped_years: The time before the newest reading that was not counted, but that may have passed.
    """

    def __init__(self, *, trusts_gaps: bool = False) -> None:
        self._trusts_gaps = trusts_gaps
        self._marks: deque[tuple[float, int]] = deque(maxlen=PACE_YEARS * MARKS_PER_YEAR + 2)
        self._newest: tuple[datetime, int, float] | None = None
        self.today: datetime | None = None
        self.years = self.skipped_years = self._behind = self._pause = self._uncounted = 0.0
        self._log_years = self._ticked_years = self._last_counted = 0.0
        self._gaps = self._timed_cycles = self.first_cycle = 0
        self.is_doubted = False

    def observe(self, cycle: int, time: datetime | None) -> None:
        self.is_doubted, self.skipped_years = time is not None and not FIRST_YEAR <= time.year <= LAST_YEAR, 0.0
        time = None if time is None or self.is_doubted else in_utc_if_naive(time)
        if self._newest is None or (time and not self._gaps and self._is_too_soon(cycle, time)):
            if time is None:
                return
            self.first_cycle, self.today = cycle, time
            self._marks.clear()
        else:
            last_time, last_cycle, last_years = self._newest
            if time is None:
                self.years = last_years + self._usual_years(cycle - last_cycle)
                return
            self.years = last_years + self._counted((time - last_time) / YEAR, cycle - last_cycle)
            self._gaps += 1
            self._time_cycles(cycle)
            # A clock that has been reset to some early year gives no date to count from.
            self.today = time if self._behind < 1 else _later(time, self._behind)
        self._newest = time, cycle, self.years
        marks = self._marks
        while marks and marks[-1][0] > self.years:
            marks.pop()
        if len(marks) > 1 and max(marks[-1][0] - marks[-2][0], self.years - marks[-1][0]) < 1 / MARKS_PER_YEAR:
            marks.pop()
        marks.append((self.years, cycle))

    @property
    def cycles_per_year(self) -> float | None:
        """Over the newest whole years, so that seasons of rest count. None without two times that can be believed."""
        if len(self._marks) < 2:
            return None
        (first_years, first_cycle), (years, cycle) = self._marks[0], self._marks[-1]
        if span := min(int(years - first_years), PACE_YEARS):
            marked_years, marked_cycles = np.array(self._marks).T
            return float(cycle - np.interp(years - span, marked_years, marked_cycles)) / span
        cycles, elapsed = cycle - first_cycle, years - first_years
        return cycles / elapsed if cycles < elapsed * MOST_CYCLES_PER_YEAR else None

    @property
    def busy_pace(self) -> float:
        """Cycles per year by the geometric mean of the time that a cycle takes, in which a pause hardly counts."""
        return math.exp(-self._log_years / self._timed_cycles) if self._timed_cycles else 0.0

    @property
    def has_run(self) -> bool:
        """Whether two readings have times that can be believed."""
        return self._gaps > 0

    def years_for(self, cycles: list[float]) -> list[float] | None:
        """How long an estimate's cycles take, and the two ends of its interval. The next pause may fall either side."""
        if not (pace := self.cycles_per_year):
            return None
        middle, least, most = (each / pace for each in cycles)
        # A lone pause may be a first winter's, until the battery has been in use for a whole year.
        if 0 < self._uncounted < LONGEST_WINTER_YEARS and self.years < 1:
            return [middle, least, most / (1 - self._uncounted) + self._uncounted]
        pause = 0 if self._uncounted else self._pause
        return [middle, max(least * max(1 - pause, 0), least - pause), most + pause]

    def date_in(self, years: float) -> date | None:
        """The day so many years after the newest reading, or None if that is unknown or past the calendar's end."""
        time = self.today and _later(self.today, years + self.years - (self._newest[2] if self._newest else 0))
        return time and time.date()

    def years_at(self, time: datetime) -> float | None:
        if self.today is None or self._newest is None:
            return None
        return self._newest[2] + (in_utc_if_naive(time) - self.today) / YEAR

    def _time_cycles(self, cycle: int) -> None:
        """Cycles that share a date, or that were sent together, wait until time has passed."""
        cycles, years = cycle - self.first_cycle - self._timed_cycles, self.years - self._ticked_years
        if 0 < cycles < years * MOST_CYCLES_PER_YEAR:
            self._log_years += cycles * math.log(years / cycles)
            self._timed_cycles, self._ticked_years = self._timed_cycles + cycles, self.years

    def _is_too_soon(self, cycle: int, time: datetime) -> bool:
        """Such times say when a log was sent, or follow one that was wrong. The count of years then starts later."""
        assert self._newest
        return (time - self._newest[0]) / YEAR * MOST_CYCLES_PER_YEAR < max(cycle - self._newest[1], 1)

    def _usual_years(self, cycles: int) -> float:
        """What so many cycles have taken so far, and no longer than a reading usually does if they are few."""
        if not self._newest or not (done := self._newest[1] - self.first_cycle):
            return 0.0
        return self._newest[2] * cycles / max(done, self._gaps)

    def _counted(self, elapsed: float, cycles: int) -> float:
        """The part of a gap on the clock that ages the battery."""
        usual = self._usual_years(cycles)
        counted, excess = elapsed, elapsed - usual
        if elapsed < 0:
            counted, self.is_doubted = self._stepped_back(-elapsed, usual), elapsed < -LEAST_PAUSE_YEARS
        elif self._behind and excess > self._behind / 2:
            counted, self._behind = max(elapsed - self._behind, 0), 0.0
        elif elapsed > LONGEST_GAP_YEARS:
            counted, self.is_doubted = usual, True
        elif self._is_pause(excess):
            is_lone = excess > LONE_PAUSE_RATIO * self._pause
            self._uncounted = self.skipped_years = excess * is_lone
            self.is_doubted = self.skipped_years > 1
            counted, self._pause = elapsed - self._uncounted, max(self._pause, excess)
        self._last_counted = max(counted, 0)
        return counted

    def _stepped_back(self, years: float, usual: float) -> float:
        """It undoes a step forward, or else leaves the clock behind until a like step forward."""
        if abs(years - self._uncounted) < self._uncounted / 2:
            self._pause = self._uncounted = 0.0
        elif years < self._last_counted + LEAST_PAUSE_YEARS:
            return -min(years, self._last_counted)
        else:
            self._behind += usual + years
        return usual

    def _is_pause(self, excess: float) -> bool:
        if self._trusts_gaps or not self._newest or not (years := self._newest[2]) or excess < LEAST_PAUSE_YEARS:
            return False
        due_cycles = excess * (self._newest[1] - self.first_cycle) / years
        return excess > PAUSE_PER_GAP * years / self._gaps and (due_cycles > PAUSE_CYCLES or excess > PACE_YEARS)


def _later(time: datetime, years: float) -> datetime | None:
    try:
        return time + years * YEAR
    except OverflowError:
        return None
