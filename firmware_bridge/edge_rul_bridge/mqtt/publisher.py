"""What the monitor publishes, queued so that a broker can never hold it up."""

import json
import logging
import math
import os
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING, Any, Self

from edge_rul import Estimate, Notice
from edge_rul.state import MonitorStatus
from edge_rul.state.reading import blank_estimate
from edge_rul.words.notices import most_useful_first, word
from edge_rul_bridge.mqtt import topics
from edge_rul_bridge.mqtt.broker import Broker
from edge_rul_bridge.mqtt.session import Session

if TYPE_CHECKING:
    from edge_rul.diagnosis import Diagnosis

_MOST_WAITING = 10_000
_MOST_UNACKNOWLEDGED = 200
_MOST_RIVALS = 20
_CLOSING_PATIENCE_S = 3.0
_FIGURES_PAUSE_S = 60.0  # the figures in a sentence change with every sample, and Home Assistant records each change
_log = logging.getLogger(__name__)


class Publisher:
    """Publishes estimates and the monitor's status. Connect and disconnect it with `with`, and call `pump` regularly.

    Through an outage it keeps the last 10,000 estimates and every topic's newest message. The newest are sent again,
    with their discovery messages, whenever the broker or Home Assistant has restarted.

    Args:
        client_id: One that outlasts a restart, so that the broker drops the connection that a power cut left behind.
        new_cell: A battery without readings yet. Any estimate that the broker holds under its name is another's.
    """

    def __init__(self, broker: Broker, *, client_id: str = "", new_cell: str | None = None) -> None:
        self._prefix, self._new_cell = broker.prefix, new_cell
        self._monitor = topics.monitor_feed(broker.prefix)
        watched = [self._monitor.topic, next(self._monitor.discovery())[0]]
        if new_cell:
            watched.append(topics.estimate_feed(broker.prefix, new_cell).topic)
        self._session = Session(broker, client_id=client_id, watched=watched)
        self._waiting: deque[tuple[topics.Feed, str]] = deque(maxlen=_MOST_WAITING)
        self._newest: dict[topics.Feed, str] = {}
        self._owed: dict[topics.Feed, None] = {}
        self._declared: set[topics.Feed] = set()
        self._gists: dict[topics.Feed, tuple[list[Any], float]] = {}
        self._read_at: dict[str, str | None] = {}
        self._last_reading: str | None = None
        self._status: MonitorStatus | None = None
        self._awaited: dict[str, Notice] = {}
        self._advice: dict[str, str | None] = {}
        self._run = os.urandom(4).hex()
        self._runs_heard = {self._run}

    def __enter__(self) -> Self:
        self._session.open()
        return self

    def __exit__(self, *_: object) -> None:
        if self._status:
            self.publish_status(self._status.once_stopped(), None)
        self._drain()
        if self._session.unacknowledged > 0 or any(feed.cell for feed in self._owed):
            _log.warning("some estimates did not reach %s", self._session.name)
        self._session.say_goodbye()
        if self._session.is_ready:
            self._drain()
        self._session.close()

    @property
    def fault(self) -> str | None:
        return self._session.fault

    def publish(self, estimate: Estimate, read_at: datetime | None) -> None:
        feed, payload = topics.estimate_feed(self._prefix, estimate.cell), json.dumps(estimate.to_dict())
        self._waiting.append((feed, payload))
        self._set(feed, payload)
        self._read_at[estimate.cell] = stamp = read_at.isoformat(timespec="seconds") if read_at else None
        self._last_reading = max(filter(None, (self._last_reading, stamp)), default=None)
        self._advice[estimate.cell] = _advice(estimate.notices)
        self._publish_progress(estimate.cell)
        self.pump()

    def publish_blank(self, cell: str) -> None:
        """Overwrite the estimate of a battery that is gone. Deleting it would leave it on a dashboard."""
        self._set(topics.estimate_feed(self._prefix, cell), json.dumps(blank_estimate(cell)))
        self._advice.pop(cell, None)
        self._publish_progress(cell)

    def publish_awaited(self, cell: str, waiting_for: Notice) -> None:
        self._awaited[cell] = waiting_for
        self._publish_progress(cell)

    def publish_diagnosis(self, cell: str, diagnosis: "Diagnosis") -> None:
        fields = asdict(diagnosis.totals)
        if diagnosis.cells:
            worst = diagnosis.cells[0]
            fields |= {
                "cell_finding": worst.finding,
                "worst_cell": None if worst.finding in ("none", "unknown") else worst.position,
                "balancing_gain_ah": diagnosis.balancing_gain_ah,
                "cell_advice": _advice(diagnosis.notices),
            }
        feed = topics.diagnosis_feed(self._prefix, cell, has_cells=bool(diagnosis.cells))
        if any(each == feed and each.sensors != feed.sensors for each in self._newest):
            del self._newest[feed]  # the cells' voltages came after the first samples, and bring sensors of their own
            self._owed.pop(feed, None)
            self._declared.discard(feed)
        if (payload := json.dumps(fields)) != self._newest.get(feed):
            self._set(feed, payload)

    def publish_status(self, status: MonitorStatus, waiting_for: Notice | None) -> None:
        self._status = status
        trouble = status.link_detail if status.link_state in ("silent", "gone") else None
        fields = {"waiting_for": trouble, "last_reading": self._last_reading, "run": self._run}
        self._update(self._monitor, status._asdict() | fields, waiting_for)

    def pump(self) -> None:
        """Pass on as much as the broker is keeping up with. It never waits."""
        session = self._session
        while session.heard:
            self._consider(session.heard.popleft())
        if session.tend():
            self._declared.clear()
            self._owed.update(dict.fromkeys(self._newest))
        while session.is_ready and (self._waiting or self._owed) and session.unacknowledged < _MOST_UNACKNOWLEDGED:
            if not self._waiting:
                self._waiting.extend((feed, self._newest[feed]) for feed in self._owed)
            feed, payload = self._waiting.popleft()
            if feed not in self._declared:
                self._declared.add(feed)
                for topic, config in feed.discovery():
                    session.send(topic, config)
            session.send(feed.topic, payload)
            if payload is self._newest[feed]:
                self._owed.pop(feed, None)

    def _publish_progress(self, cell: str) -> None:
        fields = {"waiting_for": None, "last_reading": self._read_at.get(cell), "advice": self._advice.get(cell)}
        self._update(topics.progress_feed(self._prefix, cell), fields, self._awaited.get(cell))

    def _update(self, feed: topics.Feed, fields: dict[str, Any], waiting_for: Notice | None) -> None:
        """Publish a change at once, unless it is only in the figures of what is awaited."""
        gist = [*fields.values(), waiting_for and waiting_for.code]
        known, due_at_s = self._gists.get(feed, (None, -math.inf))
        if gist != known or time.monotonic() >= due_at_s:
            self._gists[feed] = gist, time.monotonic() + _FIGURES_PAUSE_S
            if waiting_for:
                fields["waiting_for"] = str(word(waiting_for))
            if (payload := json.dumps(fields)) != self._newest.get(feed):
                self._set(feed, payload)

    def _set(self, feed: topics.Feed, payload: str) -> None:
        self._newest[feed], self._owed[feed] = payload, None

    def _consider(self, message: Any) -> None:
        if message.topic == self._monitor.topic and not message.retain:
            self._notice_rival(message.payload)
        elif self._new_cell and message.retain:
            feed = topics.estimate_feed(self._prefix, self._new_cell)
            if message.topic == feed.topic and feed not in self._newest:
                self.publish_blank(self._new_cell)

    def _notice_rival(self, payload: bytes) -> None:
        try:
            run = str(json.loads(payload)["run"])
        except (ValueError, LookupError, TypeError):
            return
        if run not in self._runs_heard and len(self._runs_heard) < _MOST_RIVALS:
            self._runs_heard.add(run)
            _log.warning(
                "another monitor also publishes under %s/, so the two share their availability and any cell of the "
                "same name; give each its own prefix, as in --mqtt mqtt://HOST/van",
                self._prefix,
            )
            if self._monitor in self._newest:
                self._owed[self._monitor] = None  # so that it hears of this one too

    def _drain(self) -> None:
        """Wait until everything is delivered, unless the broker is down or stops making progress."""
        left, deadline_s = None, 0.0
        while not self._session.is_down:
            self.pump()
            if not self._owed and self._session.is_settled:
                return
            if left != (left := (len(self._waiting), len(self._owed), self._session.unacknowledged)):
                deadline_s = time.monotonic() + _CLOSING_PATIENCE_S
            if time.monotonic() >= deadline_s:
                return
            time.sleep(0.01)


def _advice(notices: Iterable[Notice]) -> str | None:
    return ". ".join(map(str, most_useful_first(notices))) or None
