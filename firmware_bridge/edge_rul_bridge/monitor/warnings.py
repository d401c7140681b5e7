"""Keeps the meter's warnings few."""

import logging
from collections import defaultdict

from edge_rul.notice import Notice
from edge_rul.words.notices import word
from edge_rul_bridge.throttle import Throttle

_log = logging.getLogger(__name__)


class Warnings:
    """Logs each kind of warning ever more seldom, by the samples' own time."""

    def __init__(self) -> None:
        self._throttles: defaultdict[str, Throttle] = defaultdict(Throttle)

    def warn(self, notice: Notice, now_s: float) -> None:
        if self._throttles[notice.code].allows(now_s):
            _log.warning("%s", word(notice))
