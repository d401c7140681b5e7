"""How fast a cell is being cycled, which turns cycles left into a date."""

from collections import deque
from datetime import UTC, date, datetime, timedelta

_STRETCHES = 15
_LEAST_STRETCH_CYCLES = 7  # a week of daily cycling, so that weekends average out


class Pace:
    """Seconds per cycle over the newest stretches of cycles. A clock that steps spoils one stretch at most."""

    __slots__ = ("_newest", "_start", "_stretches_s")

    def __init__(self) -> None:
        self._stretches_s: deque[float] = deque(maxlen=_STRETCHES)
        self._start: tuple[int, datetime] | None = None
        self._newest: tuple[int, datetime] | None = None

    def observe(self, cycle: int, time: datetime) -> None:
        reading = cycle, time if time.tzinfo else time.replace(tzinfo=UTC)
        if self._start is None or self._newest is None or reading[1] < self._newest[1]:
            self._start = reading
        elif cycle - self._start[0] >= max(_LEAST_STRETCH_CYCLES, cycle // 100):
            self._stretches_s.append(_seconds_per_cycle(self._start, reading))
            self._start = reading
        self._newest = reading

    def date_of(self, cycle: int) -> date | None:
        """The day on which `cycle` is reached, or None while the pace is unknown."""
        if self._start is None or self._newest is None:
            return None
        newest_cycle, newest_time = self._newest
        if self._stretches_s:
            cycle_s = sorted(self._stretches_s)[len(self._stretches_s) // 2]
        elif newest_cycle > self._start[0]:
            cycle_s = _seconds_per_cycle(self._start, self._newest)
        else:
            return None
        if cycle_s < 60:  # no battery cycles this fast: a log is being replayed
            return None
        try:
            return (newest_time + timedelta(seconds=cycle_s * (cycle - newest_cycle))).date()
        except OverflowError:
            return None


def _seconds_per_cycle(start: tuple[int, datetime], end: tuple[int, datetime]) -> float:
    return (end[1] - start[1]).total_seconds() / (end[0] - start[0])
