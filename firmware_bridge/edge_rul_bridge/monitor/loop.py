"""The monitor's main loop."""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from edge_rul import Estimate, Notice
from edge_rul.errors import StateError
from edge_rul.samples.sample import Sample
from edge_rul.state import MonitorStatus
from edge_rul.state.rows import to_time
from edge_rul_bridge.links import Connection
from edge_rul_bridge.monitor import clock
from edge_rul_bridge.monitor.announcer import Announcer
from edge_rul_bridge.monitor.estimators import Estimators
from edge_rul_bridge.monitor.ledger import Entry, Ledger
from edge_rul_bridge.protocols.base import CapacityReport
from edge_rul_bridge.systemd import Notifier
from edge_rul_bridge.throttle import Throttle

if TYPE_CHECKING:
    from edge_rul_bridge.monitor.meters import Meters
    from edge_rul_bridge.mqtt.publisher import Publisher

_TICK_S = 0.5
_LONGEST_BATCH_S = 0.2
_CHORES_S = 0.05
_ANNOUNCING_S = 0.25
_STORE_RETRY_S = 3.0
_log = logging.getLogger(__name__)


class Monitor:
    """Reads a connection until told to stop. A reading is stored before its estimate goes anywhere.

    Args:
        show: Takes each estimate.
        tell: Takes a battery's name and the notices that are new since its last estimate.
        tend_output: Called regularly. It returns what keeps `show` from getting through, if anything.
        meters: Needed if the protocol yields samples.
        reply: Makes the message that takes an estimate back to the sender.
    """

    def __init__(
        self,
        connection: Connection[Any],
        cells: Estimators,
        ledger: Ledger,
        *,
        show: Callable[[Estimate], None],
        tell: Callable[[str, list[Notice]], None] = lambda cell, notices: None,
        tend_output: Callable[[], str | None] = lambda: None,
        meters: "Meters | None" = None,
        publisher: "Publisher | None" = None,
        reply: Callable[[CapacityReport, Estimate], Any] | None = None,
    ) -> None:
        self._connection, self._cells, self._ledger, self._store = connection, cells, ledger, cells.store
        self._show, self._tell, self._tend_output = show, tell, tend_output
        self._meters, self._publisher, self._reply = meters, publisher, reply
        self._notifier = Notifier()
        self._announcer = Announcer(self._store, self._notifier, publisher)
        self._batch: list[tuple[Entry, Estimate]] = []
        self._batch_ends_at_s = self._chores_at_s = self._announce_at_s = 0.0
        self._shown: dict[str, set[str]] = {}
        """The batteries that have had an estimate shown, each with the codes of its notices."""
        self._to_refresh = deque(self._store.everyone if publisher else cells.outdated())
        self._logged_skips: Counter[str] = Counter()
        self._skip_logs, self._disk_logs = Throttle(burst=3), Throttle(burst=2)
        self._store_fault: OSError | None = None
        self._store_retry_at_s = 0.0
        self._has_logged_store_fault = False

    def run(self, should_stop: Callable[[], bool]) -> None:
        """Run until `should_stop` or the end of input.

        Raises:
            StateError: The database is corrupt, or readings could still not be stored at the end.
        """
        try:
            self._commit()
            self._notifier.send("READY=1")
            try:
                while not should_stop():
                    self._step()
            except EOFError:
                while self._to_refresh and not should_stop():
                    self._refresh()
            self._estimate(self._ledger.release(math.inf))
            self._deliver()
            self._announce()  # a short run may not have done so yet
        finally:
            self._notifier.send("STOPPING=1")
            self._log_skips(regardless=True)
            if self._meters:
                self._meters.checkpoint()
            self._commit()
        if self._store_fault and self._store.has_unsaved_readings:
            raise StateError(
                f"the newest readings are not in {self._store.path}: {self._store_fault}, then send them again"
            )

    def _step(self) -> None:
        items = self._connection.receive(0 if self._to_refresh else _TICK_S)
        now_s = time.monotonic()
        for item in items:
            self._estimate(self._entries(item, now_s))
        self._estimate(self._ledger.release(now_s))
        self._deliver()
        if self._to_refresh:
            self._refresh()
        if now_s >= self._chores_at_s:  # a busy CAN bus brings thousands of steps a second
            self._chores_at_s = now_s + _CHORES_S
            self._do_chores(now_s)

    def _do_chores(self, now_s: float) -> None:
        if self._meters:
            self._meters.tend(now_s)
        if now_s >= self._announce_at_s:
            self._announce_at_s = now_s + _ANNOUNCING_S
            self._announce()
        if self._publisher:
            self._publisher.pump()
        self._log_skips()

    def _entries(self, item: Sample | CapacityReport, now_s: float) -> Iterable[Entry]:
        if isinstance(item, CapacityReport):
            reading = item.reading._replace(time=clock.time_of(item.reading.time))
            return self._ledger.take(item._replace(reading=reading), now_s)
        measured = self._meters.measure(item, now_s) if self._meters else None
        return self._ledger.take_counted(*measured) if measured else ()

    def _estimate(self, entries: Iterable[Entry]) -> None:
        """Readings that arrive in a burst share one write to the disk."""
        for entry in entries:
            if entry.outcome == "repeated" and entry.battery.cell in self._shown and not self._reply:
                continue
            if not self._batch:
                self._batch_ends_at_s = time.monotonic() + _LONGEST_BATCH_S
            self._batch.append((entry, self._cells.estimate(entry)))
            if time.monotonic() >= self._batch_ends_at_s:
                self._deliver()

    def _deliver(self) -> None:
        if self._batch or time.monotonic() >= self._store_retry_at_s:
            self._commit()
        batch, self._batch = self._batch, []
        for entry, estimate in batch:
            # A repeat is shown once after a start, because a power cut may have come between storing and showing it.
            if entry.outcome != "repeated" or estimate.cell not in self._shown:
                told = self._shown.get(estimate.cell, set())
                self._shown[estimate.cell] = {notice.code for notice in estimate.notices}
                if self._publisher:
                    self._publisher.publish(estimate, to_time(entry.reading.time_s))
                self._show(estimate)
                self._tell(estimate.cell, [notice for notice in estimate.notices if notice.code not in told])
            if self._reply:
                self._connection.send(self._reply(entry.report, estimate))
        if not (self._store_fault or self._ledger.is_holding):
            self._connection.confirm()  # a broker may now forget what it has sent
        self._notifier.keep_alive()

    def _refresh(self) -> None:
        """For a moment, bring stored estimates up to date with the model, and pass them to the broker."""
        until_s = time.monotonic() + _LONGEST_BATCH_S
        while self._to_refresh and time.monotonic() < until_s:
            battery = self._to_refresh.popleft()
            if battery.cell in self._shown:
                continue
            estimate = None if battery.replaced else self._cells.current_estimate(battery)
            if self._publisher and (newest := self._store.newest(battery, 1)):
                if estimate:
                    self._publisher.publish(estimate, to_time(newest[0].time_s))
                elif not (heir := self._store.batteries.get(battery.cell)) or not self._store.has_readings(heir):
                    self._publisher.publish_blank(battery.cell)

    def _commit(self) -> None:
        if not self._store.has_backlog:
            return
        try:
            self._store.commit()
        except OSError as error:
            self._store_fault, self._store_retry_at_s = error, time.monotonic() + _STORE_RETRY_S
            if self._disk_logs.allows():
                self._has_logged_store_fault = True
                _log.error(
                    "cannot write to %s: %s. Still estimating, with the readings kept in memory until then",
                    self._store.path,
                    error,
                )
        else:
            if self._has_logged_store_fault:
                _log.info("%s can be written again; the backlog is stored", self._store.path)
            self._store_fault, self._store_retry_at_s, self._has_logged_store_fault = None, 0.0, False

    def _log_skips(self, *, regardless: bool = False) -> None:
        skipped = self._connection.skipped + self._ledger.skipped
        if skipped != self._logged_skips and (regardless or self._skip_logs.allows()):
            self._logged_skips = skipped
            _log.warning("skipped so far: %s", "; ".join(f"{reason}: {count}" for reason, count in skipped.items()))

    def _announce(self) -> None:
        link = self._connection.link
        faults = (
            self._store_fault and f"cannot store readings: {self._store_fault}",
            self._publisher and self._publisher.fault,
            self._tend_output(),
        )
        fault = "; ".join(each for each in faults if isinstance(each, str)) or None
        state, detail = self._connection.status
        status = MonitorStatus(link.name if link.is_live else None, state, detail, fault)
        self._announcer.announce(status, self._meters)
