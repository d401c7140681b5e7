"""How fast a battery is being cycled in the long run, which turns cycles left into dates."""

from collections import deque
from datetime import date, datetime, timedelta
from typing import NamedTuple

from edge_rul.arguments import in_utc_if_naive

_DAY_S = 86_400.0
_YEAR_S = 365.25 * _DAY_S
_PERIOD_S = 14 * _DAY_S  # two whole weeks, so that weekends average out
_MOST_YEARS = 3  # long enough to average the seasons, and short enough to follow a change of use
_MOST_PERIODS = 96  # a little more than those years hold
_LEAST_PAUSE_S = 21 * _DAY_S  # shorter breaks are part of ordinary use
_LONGEST_PAUSE_S = 3 * _YEAR_S  # only a clock that had not been set jumps further
_LONE_PAUSE_RATIO = 2.5  # a pause this many times longer than any other has not recurred
_LONGEST_SEASONS_S = 400 * _DAY_S  # a season of use and a season of rest add up to about a year
_LEAST_CYCLE_S = 60.0  # no battery cycles faster, so a log is being replayed


class _Period(NamedTuple):
    cycles: int
    elapsed_s: float


class _Rates(NamedTuple):
    """Seconds per cycle while in use, in the long run and at the slowest; and the longest pause that may come."""

    in_use_s: float
    long_run_s: float
    slowest_s: float
    pause_s: float


class Pace:
    """Seconds per cycle over the last whole years, so that seasons of rest count.

    A clock that steps back is ignored. One that steps forward looks like a pause in use, so a pause counts only once
    there has been another like it.
    """

    __slots__ = ("_newest", "_open", "_periods")

    def __init__(self) -> None:
        self._periods: deque[_Period] = deque(maxlen=_MOST_PERIODS)
        self._open = _Period(0, 0.0)
        self._newest: tuple[int, datetime] | None = None

    def observe(self, cycle: int, time: datetime) -> None:
        time = in_utc_if_naive(time)
        if self._newest is not None:
            cycles, elapsed_s = cycle - self._newest[0], (time - self._newest[1]).total_seconds()
            if not 0 <= elapsed_s < _PERIOD_S and self._open.cycles:
                self._close()
            self._open = _Period(self._open.cycles + cycles, self._open.elapsed_s + elapsed_s)
            if elapsed_s < 0 or (self._open.cycles and self._open.elapsed_s >= _PERIOD_S):
                self._close()
        self._newest = cycle, time

    def dates_of(self, cycle: int | None, low: int | None, high: int | None) -> list[date | None]:
        """The days on which a cycle and the two ends of its interval are reached. None is unknown."""
        if self._newest is None or (rates := _rates([*self._periods, self._open])) is None:
            return [None, None, None]
        newest_cycle, newest_time = self._newest
        left, least, most = (None if each is None else each - newest_cycle for each in (cycle, low, high))
        # The next pause may fall just before or just after the end.
        ahead_s = (
            None if left is None else left * rates.long_run_s,
            None if least is None else max(least * rates.in_use_s, least * rates.long_run_s - rates.pause_s),
            None if most is None else most * rates.slowest_s + rates.pause_s,
        )
        return [day_after(newest_time, None if each is None else each / _DAY_S) for each in ahead_s]

    def _close(self) -> None:
        self._periods.append(self._open)
        self._open = _Period(0, 0.0)


def day_after(time: datetime, days: float | None) -> date | None:
    """The date so many days after `time`, or None if that is unknown or past the calendar's end."""
    try:
        return None if days is None else (time + timedelta(days=days)).date()
    except OverflowError:
        return None


def _rates(periods: list[_Period]) -> _Rates | None:
    usual_s = _median_cycle_s(periods)
    if usual_s < _LEAST_CYCLE_S:
        return None
    pauses_s = _pauses_s(periods, usual_s)
    in_use = [
        _Period(cycles, cycles * usual_s) if place in pauses_s or elapsed_s < 0 else _Period(cycles, elapsed_s)
        for place, (cycles, elapsed_s) in enumerate(periods)
    ]

    def cycle_s(counted_s: dict[int, float]) -> float:
        return _whole_years_cycle_s([(cycles, s + counted_s.get(place, 0)) for place, (cycles, s) in enumerate(in_use)])

    in_use_s = cycle_s({})
    possible_s = {place: pause_s for place, pause_s in pauses_s.items() if 0 < pause_s < _LONGEST_PAUSE_S}
    if not possible_s:
        return _Rates(in_use_s, in_use_s, in_use_s, 0.0)
    longest = max(possible_s, key=possible_s.__getitem__)
    recurring_s = {place: pause_s for place, pause_s in possible_s.items() if place != longest}
    if possible_s[longest] < _LONE_PAUSE_RATIO * max(recurring_s.values(), default=0):
        recurring_s = possible_s
    else:
        # A lone pause may be a first winter's, unless use went on for too long beside it to have seasons.
        unbroken_s = max(sum(each.elapsed_s for each in side) for side in (in_use[:longest], in_use[longest + 1 :]))
        if unbroken_s + possible_s[longest] > _LONGEST_SEASONS_S:
            possible_s = recurring_s
    long_run_s = cycle_s(recurring_s)
    slowest_s = max(long_run_s, cycle_s(possible_s))
    return _Rates(min(in_use_s, long_run_s), long_run_s, slowest_s, max(possible_s.values(), default=0.0))


def _median_cycle_s(periods: list[_Period]) -> float:
    """The seconds that the median cycle took, or 0 if no period tells."""
    timed = sorted((s / cycles, cycles) for cycles, s in periods if cycles and 0 <= s < cycles * _LONGEST_PAUSE_S)
    remaining = sum(cycles for _, cycles in timed) / 2
    for cycle_s, cycles in timed:
        if (remaining := remaining - cycles) <= 0:
            return cycle_s
    return 0.0


def _pauses_s(periods: list[_Period], usual_s: float) -> dict[int, float]:
    """The time beyond the usual in each period that holds a pause, by its place. It is 0 if the clock took it back."""
    excess_s = [elapsed_s - cycles * usual_s for cycles, elapsed_s in periods]
    pauses_s = {place: each for place, each in enumerate(excess_s) if each > _LEAST_PAUSE_S}
    for period, back_s in zip(periods, excess_s, strict=True):
        if period.elapsed_s < 0 and pauses_s:
            twin = min(pauses_s, key=lambda place: abs(pauses_s[place] + back_s))
            if abs(pauses_s[twin] + back_s) < _LEAST_PAUSE_S:
                pauses_s[twin] = 0.0
    return pauses_s


def _whole_years_cycle_s(periods: list[tuple[int, float]]) -> float:
    """Seconds per cycle over the newest whole years, or over all the periods if they are shorter than one."""
    total_s = sum(elapsed_s for _, elapsed_s in periods)
    span_s = remaining_s = min(total_s // _YEAR_S, _MOST_YEARS) * _YEAR_S or total_s
    done = 0.0
    for cycles, elapsed_s in reversed(periods):
        done += cycles if elapsed_s <= remaining_s else cycles * remaining_s / elapsed_s
        if (remaining_s := remaining_s - elapsed_s) <= 0:
            break
    return span_s / max(done, 1.0)
