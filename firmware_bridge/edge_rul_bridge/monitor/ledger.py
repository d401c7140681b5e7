"""Decides which reports are new readings, and stores each once at the battery's own cycle count."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from edge_rul.history import Reading
from edge_rul.state.rows import StoredBattery, StoredReading, to_seconds
from edge_rul.state.store import Store
from edge_rul_bridge.monitor import cycle_count
from edge_rul_bridge.protocols.base import CapacityReport
from edge_rul_bridge.throttle import Throttle

MOST_CELLS = 2_000
HOLD_S = 2.0

_MOST_HELD = 20_000
_LEAST_LIVE_PAUSE_S = 600.0
_log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """What became of a report. After `recounted`, an earlier reading has another cycle than it had."""

    report: CapacityReport
    battery: StoredBattery
    reading: StoredReading
    outcome: Literal["added", "recounted", "repeated"]


@dataclass(slots=True)
class _Account:
    battery: StoredBattery
    recent: list[StoredReading]
    resent: tuple[int, float] | None = None
    """While old readings are arriving again, the latest one's counter and when it came."""
    held: dict[tuple[int, float], CapacityReport] = field(default_factory=dict)

    @property
    def last_held(self) -> int | None:
        return next(reversed(self.held))[0] if self.held else None

    def is_next(self, earlier: int | None, counter: int) -> bool:
        return earlier is not None and cycle_count.follows(earlier, counter, cycle_count.usual_step(self.recent))


class Ledger:
    """Sorts reports into new readings and resent ones.

    A counter that goes back is either a reset, or the start of a resent log that has readings we never saw. Such
    reports are held: if a stored reading follows them they were old, and if `HOLD_S` pass first they are new.
    Each method yields an entry just after storing it.
    """

    def __init__(self, store: Store, *, unnamed_cell: str, start_cycle: int = 0) -> None:
        self.skipped: Counter[str] = Counter()
        self._store = store
        self._unnamed_cell = unnamed_cell
        self._start_cycle = start_cycle
        self._accounts: dict[str, _Account] = {}
        self._held_count = 0
        self._release_at_s = math.inf
        self._fault_logs = Throttle(burst=10)

    @property
    def is_holding(self) -> bool:
        """Whether a report has been taken that is neither stored nor dropped yet."""
        return self._held_count > 0

    def take(self, report: CapacityReport, now_s: float) -> Iterator[Entry]:
        """Sort one report, which arrived at the monotonic time `now_s`."""
        account = self._account(report)
        if account is None:
            return
        battery, recent, capacity_ah = account.battery, account.recent, report.reading.capacity_ah
        counter = _counter(report, recent)
        if not recent:
            yield self._add(account, counter, report)
        elif (counter, capacity_ah) == (recent[-1].counter, recent[-1].capacity_ah):
            self._drop_held(account)
            account.resent = None
            yield Entry(report, battery, recent[-1], "repeated")
        elif (counter, capacity_ah) in account.held:
            return
        elif self._store.holds(battery, counter, capacity_ah):
            if _may_be_coincidence(account, counter, capacity_ah, now_s):
                self._hold(account, counter, report, now_s)
            else:
                self._drop_held(account)
                account.resent = counter, now_s
                self.skipped["resent reading"] += 1
        elif self._may_be_old(account, counter):
            self._hold(account, counter, report, now_s)
        else:
            yield from self._release(account)
            yield self._add(account, counter, report)

    def take_counted(self, cell: str, reading: Reading) -> Iterator[Entry]:
        """Store a reading of our own, whose cycle is already the battery's count."""
        report = CapacityReport(cell, reading)
        if account := self._account(report):
            yield Entry(report, account.battery, self._put(account, reading, reading.cycle), "added")

    def release(self, now_s: float) -> Iterator[Entry]:
        """Accept the held reports, if their time is up."""
        if now_s >= self._release_at_s or self._held_count > _MOST_HELD:
            self._release_at_s = math.inf
            for account in self._accounts.values():
                yield from self._release(account)

    def _account(self, report: CapacityReport) -> _Account | None:
        cell = report.cell or self._unnamed_cell
        if not (0 <= report.reading.capacity_ah < 1e9 and 0 <= (report.counter or 0) < 2**62):
            self.skipped["impossible value"] += 1
            return None
        account = self._accounts.get(cell)
        if account is None:
            if cell not in self._store.batteries and len(self._store.batteries) >= MOST_CELLS:
                self.skipped[f"cell past the limit of {MOST_CELLS:,} (use a second monitor)"] += 1
                return None
            battery = self._store.battery(cell)
            account = self._accounts[cell] = _Account(battery, self._store.newest(battery, 3))
        last = None if account.recent else self._last_of_predecessor(cell)
        if last and last.capacity_ah == report.reading.capacity_ah and report.counter in (last.counter, None):
            self.skipped["reading of the replaced battery"] += 1
            return None
        return account

    def _last_of_predecessor(self, cell: str) -> StoredReading | None:
        predecessor = self._store.predecessor(cell)
        return next(iter(self._store.newest(predecessor, 1)), None) if predecessor else None

    def _may_be_old(self, account: _Account, counter: int) -> bool:
        newest = account.recent[-1]
        if cycle_count.offset(newest):  # after a fault, the size of a count no longer tells its age
            return not account.is_next(newest.counter, counter) or account.is_next(account.last_held, counter)
        # Outside a resent log, another capacity at a count that we have stored proves a reset.
        return counter < newest.counter and bool(account.resent or not self._store.holds(account.battery, counter))

    def _hold(self, account: _Account, counter: int, report: CapacityReport, now_s: float) -> None:
        account.held[counter, report.reading.capacity_ah] = report
        self._held_count += 1
        self._release_at_s = now_s + HOLD_S

    def _drop_held(self, account: _Account) -> None:
        if account.held:
            self.skipped["reading older than those stored"] += len(account.held)
            self._held_count -= len(account.held)
            account.held.clear()

    def _release(self, account: _Account) -> Iterator[Entry]:
        held, account.held = account.held, {}
        self._held_count -= len(held)
        for (counter, _), report in held.items():
            yield self._add(account, counter, report)

    def _add(self, account: _Account, counter: int, report: CapacityReport) -> Entry:
        battery, recent = account.battery, account.recent
        battery.waiting_for = None  # left by a BMS that this sender has replaced
        if recounted := cycle_count.disproves_leap(recent, counter):
            recent[-1] = recent[-1]._replace(cycle=recent[-2].cycle)
            self._store.put(battery, recent[-1])
        if recent:
            cycle = cycle_count.next_cycle(recent, counter, to_seconds(report.reading.time))
        else:
            cycle = max(self._start_cycle, cycle_count.first_cycle(counter, self._last_of_predecessor(battery.cell)))
        if cycle - counter != (cycle_count.offset(recent[-1]) if recent else 0) and self._fault_logs.allows():
            change = f"went from {recent[-1].counter} to" if recent else "starts at"
            _log.warning("the cycle counter of %r %s %d; that is its cycle %d", battery.cell, change, counter, cycle)
        reading = report.reading._replace(cycle=cycle)
        return Entry(report, battery, self._put(account, reading, counter), "recounted" if recounted else "added")

    def _put(self, account: _Account, reading: Reading, counter: int) -> StoredReading:
        number = account.recent[-1].number + 1 if account.recent else 1
        stored = StoredReading.of(reading, number=number, counter=counter)
        self._store.put(account.battery, stored)
        account.recent, account.resent = [*account.recent[-2:], stored], None
        return stored


def _counter(report: CapacityReport, recent: list[StoredReading]) -> int:
    """A sender without a counter has done one cycle whenever its capacity changes."""
    if report.counter is not None:
        return report.counter
    return recent[-1].counter + (report.reading.capacity_ah != recent[-1].capacity_ah) if recent else 1


def _may_be_coincidence(account: _Account, counter: int, capacity_ah: float, now_s: float) -> bool:
    """Whether a report that equals an old reading may be new all the same: a flat capacity after a reset or a wrap.

    It must be next in turn, at today's capacity, and not part of a burst of resent readings.
    """
    newest = account.recent[-1]
    previous, previous_s = account.resent or (newest.counter, -math.inf)
    return (
        (account.is_next(previous, counter) or account.is_next(account.last_held, counter))
        and math.isclose(capacity_ah, newest.capacity_ah, rel_tol=0.02)
        and now_s - previous_s >= _LEAST_LIVE_PAUSE_S
    )
