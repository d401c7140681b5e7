"""Keeps the counter's warnings few."""

import logging
from collections import defaultdict

from edge_rul.capacity.logs import kind_of
from edge_rul_bridge.throttle import Throttle

_log = logging.getLogger(__name__)


class Warnings:
    """Logs each kind of warning ever more seldom, by the samples' own time."""

    def __init__(self) -> None:
        self._throttles: defaultdict[str, Throttle] = defaultdict(Throttle)

    def warn(self, message: str, now_s: float) -> None:
        if self._throttles[kind_of(message)].allows(now_s):
            _log.warning("%s", message)
