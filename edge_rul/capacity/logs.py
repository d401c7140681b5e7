"""Measures a pack's log exactly as the monitor measures a link."""

import logging
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from edge_rul.capacity.counter import CoulombCounter
from edge_rul.capacity.review import NEVER_CHANGES
from edge_rul.capacity.settings import CounterSettings
from edge_rul.history import History, Reading
from edge_rul.notice import Notice
from edge_rul.samples.block import PackBlock, samples_of
from edge_rul.words.notices import word

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NUMBER = re.compile(r"[-+]?\d[\d.e+-]*")
_log = logging.getLogger(__name__)


class MeasuredLog(NamedTuple):
    """The readings, which may be none, and the counter as it stood at the end of the log."""

    history: History
    counter: CoulombCounter


def kind_of(message: str) -> str:
    """Messages that differ only in their numbers are of one kind."""
    return _NUMBER.sub("", message)


def measure_log(cell: str, blocks: Iterable[PackBlock], settings: CounterSettings) -> MeasuredLog:
    """Nothing is made of a stretch that the log leaves open, so a longer log begins with the same readings."""
    warned: set[str] = set()
    dated = False

    def warn_once(notice: Notice, now_s: float) -> None:
        if (kind := notice.code) not in warned:
            warned.add(kind)
            _log.warning("%s: %s%s", cell, f"on {_time(now_s).date()}, " if dated else "", word(notice))

    counter = CoulombCounter(settings, warn_once)
    readings: list[Reading] = []
    for block in blocks:
        dated = block.dated and not settings.sample_step_s
        readings += filter(None, map(counter.add, samples_of(block), block.times_s.tolist()))
    capacities_ah = [each.capacity_ah for each in readings]
    if settings.capacity_from == "bms" and len(set(capacities_ah)) == 1 and NEVER_CHANGES.code not in warned:
        _log.warning("%s: %s", cell, word(NEVER_CHANGES))
    history = History.of(cell, readings if dated else [each._replace(time=None) for each in readings])
    return MeasuredLog(history, counter)


def _time(unix_s: float) -> datetime:
    return _EPOCH + timedelta(seconds=round(unix_s))
