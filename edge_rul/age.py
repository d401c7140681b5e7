"""A battery's age, which a model takes in cycles or in days, and the way back from it to cycles and dates."""

from collections import deque
from datetime import date, datetime

from edge_rul.arguments import in_utc_if_naive
from edge_rul.bundle import Model
from edge_rul.errors import ReadingError
from edge_rul.pace import Pace, day_after

_REMEMBERED_ROWS = 32  # more than the screen holds back, and than end of life takes to confirm


def knows_days(model: Model) -> bool:
    """Whether a model was trained on ages in days too, as only a general model of bundle format 2 or later is."""
    return model.rated_ah is None and model.manifest["format_version"] >= 2


class CycleAge:
    """Age is the cycle count, and dates follow from the pace of use."""

    __slots__ = ("_pace", "now")

    def __init__(self) -> None:
        self._pace = Pace()
        self.now = 0

    def observe(self, cycle: int, time: datetime | None) -> None:
        self.now = cycle
        if time is not None:
            self._pace.observe(cycle, time)

    def in_cycles(self, ahead: list[int | None]) -> list[int | None]:
        return ahead

    def dates(self, ahead: list[int | None]) -> list[date | None]:
        """The dates of an estimate and of the two ends of its interval."""
        return self._pace.dates_of(*[None if cycles is None else self.now + cycles for cycles in ahead])

    def cycle_and_date(self, past_age: int) -> tuple[int, date | None]:
        return past_age, self._pace.dates_of(past_age, None, None)[0]


class TimeAge:
    """Age is in days, counting the first reading's as 1. The cycle only numbers the rows."""

    __slots__ = ("_first_cycle", "_first_time", "_rows", "now")

    def __init__(self) -> None:
        self._rows: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_ROWS)
        self.now = 0

    def observe(self, cycle: int, time: datetime | None) -> None:
        if time is None:
            raise ReadingError(f"reading {cycle} has no time; give every reading one, since age is taken from time")
        time = in_utc_if_naive(time)
        if not self._rows:
            self._first_cycle, self._first_time = cycle, time
        day = 1 + round((time - self._first_time).total_seconds() / 86_400)
        if day < self.now:
            raise ReadingError(f"reading {cycle} goes back to {time.date()}; give readings in order of time")
        self.now = day
        self._rows.append((day, cycle))

    def in_cycles(self, ahead: list[int | None]) -> list[int | None]:
        """As rows at their mean pace so far."""
        rows_per_day = max(self._rows[-1][1] - self._first_cycle, 1) / max(self.now - 1, 1)
        return [None if days is None else round(days * rows_per_day) for days in ahead]

    def dates(self, ahead: list[int | None]) -> list[date | None]:
        return [None if days is None else day_after(self._first_time, self.now - 1 + days) for days in ahead]

    def cycle_and_date(self, past_age: int) -> tuple[int, date | None]:
        cycle = next(cycle for day, cycle in self._rows if day >= past_age)
        return cycle, day_after(self._first_time, past_age - 1)
