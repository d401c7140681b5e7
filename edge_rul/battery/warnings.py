"""Tells of doubts about a pack's samples."""

import logging
from datetime import UTC, datetime

from edge_rul.notice import Notice
from edge_rul.words.notices import word

_log = logging.getLogger(__name__)


class WarnOnce:
    """Logs the first notice of each kind, with its day if the samples have dates."""

    def __init__(self, cell: str) -> None:
        self.is_dated = False
        self._cell = cell
        self._codes: set[str] = set()

    def __call__(self, notice: Notice, time_s: float) -> None:
        if notice.code not in self._codes:
            self._codes.add(notice.code)
            when = f"on {datetime.fromtimestamp(time_s, UTC).date()}, " if self.is_dated else ""
            _log.warning("%s: %s%s", self._cell, when, word(notice))
