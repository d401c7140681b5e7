"""Tells systemd, the state and the broker how the monitor is doing."""

import json
import time
from typing import TYPE_CHECKING

from edge_rul.state import MonitorStatus
from edge_rul.state.store import Store
from edge_rul.words.notices import word
from edge_rul_bridge.systemd import Notifier
from edge_rul_bridge.throttle import Throttle

if TYPE_CHECKING:
    from edge_rul_bridge.monitor.meters import Meters
    from edge_rul_bridge.mqtt.publisher import Publisher

_LONGEST_STALE_S = 60.0  # the state of a link that keeps coming and going is stored no more often than this
_DIAGNOSING_S = 60.0


class Announcer:
    def __init__(self, store: Store, notifier: Notifier, publisher: "Publisher | None") -> None:
        self._store, self._notifier, self._publisher = store, notifier, publisher
        self._stored: MonitorStatus | None = None
        self._diagnose_at_s = 0.0
        self._news_writes = Throttle(burst=10, longest_pause_s=_LONGEST_STALE_S)
        self._wording_writes = Throttle(burst=3)

    def announce(self, status: MonitorStatus, meters: "Meters | None") -> None:
        waiting_for = meters.waiting_for if meters else {}
        awaited = next(iter(waiting_for.values()), None) if status.link_state == "open" else None
        doing = str(word(awaited)) if awaited else status.link_detail
        self._notifier.show("; ".join(filter(None, (status.fault, doing))))
        if self._publisher:
            self._publisher.publish_status(status, awaited)
            for cell in meters.known if meters else ():
                self._publisher.publish_awaited(cell, waiting_for[cell])
            if meters and time.monotonic() >= self._diagnose_at_s:
                diagnoses = meters.diagnoses()
                self._diagnose_at_s = time.monotonic() + _DIAGNOSING_S * bool(diagnoses)
                for cell, diagnosis in diagnoses.items():
                    self._publisher.publish_diagnosis(cell, diagnosis)
        if status != self._stored:
            stored = self._stored
            is_news = stored is None or (stored.link_state, stored.fault) != (status.link_state, status.fault)
            if (self._news_writes if is_news else self._wording_writes).allows():
                self._stored = status
                self._store.remember(status=json.dumps(status._asdict()))
