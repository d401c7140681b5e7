"""Keeps each battery's estimator in step with its stored readings."""

import json
import logging
import zlib
from collections.abc import Sequence
from datetime import date

from edge_rul import Battery, Estimate, InputError, __version__
from edge_rul.ratings import checked_tests
from edge_rul.state import StateSettings
from edge_rul.state.database import explained
from edge_rul.state.rows import StoredBattery, compact_json, to_estimate, to_time
from edge_rul.state.store import Store
from edge_rul_bridge.monitor.ledger import Entry

WH_REMEDY = "import the log into a new `state`, with both `rated_ah` and `rated_wh`, to have it scaled to Ah"
_log = logging.getLogger(__name__)


class Estimators:
    """The batteries in a store, under one model. A `Battery` is rebuilt from its readings only when it next reports.

    The settings are recorded in the store.
    """

    def __init__(self, store: Store, settings: StateSettings) -> None:
        self.store, self.settings = store, settings
        self._followed: dict[int, Battery] = {}
        self._installed: date | None = None
        if (unit := store.setting("unit") or "Ah") != settings.unit and any(map(store.has_readings, store.everyone)):
            remedy = WH_REMEDY if unit == "Wh" else "give `rated_ah` too, to have a log in Wh scaled to it"
            raise InputError(f"this state holds readings in {unit}, and not in {settings.unit}; {remedy}")
        about = [__version__, settings.model.manifest, settings.ratings]
        self._fingerprint = f"{zlib.crc32(json.dumps(about).encode()):08x}"
        if store.setting("fingerprint") != self._fingerprint:
            store.remember(fingerprint=self._fingerprint, model=settings.bundle, **settings.ratings)

    def inform(self, installed: date | None, tested: Sequence[tuple[date, float]], *, cell: str | None) -> None:
        """Record what the owner knows.

        The date is that of `cell`, or else of every battery, those to come included. The tests are those of `cell`,
        or else of the battery that readings without a name belong to.
        """
        in_service = self.store.batteries
        name = cell or (next(iter(in_service)) if len(in_service) == 1 else self.store.unnamed_cell)
        is_known = name in in_service or self.store.predecessor(name) or not in_service
        if (tested or (installed and cell)) and not is_known:
            raise InputError(
                f"there is no cell {name!r}; name one that is in service with `cell`, such as: {self._names()}"
            )
        self._installed = None if cell else installed
        for battery in ([self.store.battery(cell)] if cell else list(in_service.values())) if installed else ():
            self._record_installed(battery, installed)
        for day, capacity_ah in checked_tests(tested, self.settings.rated_ah):
            battery = self.store.battery(name)
            if self._is_own(battery, day, "tested") and battery.tests.get(day) != capacity_ah:
                tests = sorted((battery.tests | {day: capacity_ah}).items())
                battery.tested = compact_json({each.isoformat(): amount for each, amount in tests})
                self._outdate(battery)
                if day > self._last_day(battery):
                    _log.info("the test of %s counts from the first reading of %r on or after that day", day, name)

    def forget_known(self) -> None:
        for battery in self.store.batteries.values():
            if battery.installed or battery.tested:
                battery.installed = battery.tested = None
                self._outdate(battery)

    def estimate(self, entry: Entry) -> Estimate:
        """Take the reading that the ledger has just stored."""
        battery = entry.battery
        followed = self._followed.get(battery.id)
        if followed is None or entry.outcome == "recounted":
            followed = self._followed[battery.id] = self._restored(battery)
        elif entry.outcome == "added":
            followed.absorb(entry.reading.reading())
        return self._recorded(battery, followed.estimate())

    def outdated(self) -> list[StoredBattery]:
        """The batteries whose stored estimate comes from another model or other ratings, or is missing."""
        others = (battery for battery in self.store.batteries.values() if battery.estimated_with != self._fingerprint)
        return [battery for battery in others if self.store.has_readings(battery)]

    def current_estimate(self, battery: StoredBattery) -> Estimate | None:
        """The estimate as of the battery's newest reading, made afresh if the stored one is outdated."""
        if battery.estimated_with != self._fingerprint and self.store.has_readings(battery):
            return self.restore(battery)
        with explained(self.store.path):
            return to_estimate(battery.estimate)

    def replace(self, cell: str) -> None:
        """Start the cell's history anew, and keep the old one."""
        if cell not in self.store.batteries:
            raise InputError(
                f"there is no cell {cell!r} to replace; name one that is in service, such as: {self._names()}"
            )
        self.store.retire(cell)
        _log.info("%r starts anew with its next reading; the old battery's history is kept", cell)

    def restore(self, battery: StoredBattery) -> Estimate:
        """Estimate afresh from the battery's stored readings."""
        return self._recorded(battery, self._restored(battery).estimate())

    def _restored(self, battery: StoredBattery) -> Battery:
        if not battery.installed:
            self._record_installed(battery, self._installed)
        with explained(self.store.path):
            followed = Battery(self.settings.model, cell=battery.cell, **self.settings.ratings, **battery.known)
            for row in self.store.readings(battery):
                followed.absorb(row.reading())
        return followed

    def _record_installed(self, battery: StoredBattery, day: date | None) -> None:
        if day and day.isoformat() != battery.installed and self._is_own(battery, day, "installed"):
            battery.installed = day.isoformat()
            self._outdate(battery)

    def _is_own(self, battery: StoredBattery, day: date, setting: str) -> bool:
        """A settings file may still give the dates of a battery that has been replaced."""
        predecessor = self.store.predecessor(battery.cell)
        if predecessor and day < self._last_day(predecessor):
            _log.warning(
                "%r was replaced after %s, so that date of `%s` is not used; update it", battery.cell, day, setting
            )
            return False
        return True

    def _last_day(self, battery: StoredBattery) -> date:
        time = next((to_time(row.time_s) for row in self.store.newest(battery, 1)), None)
        return time.date() if time else date.min

    def _outdate(self, battery: StoredBattery) -> None:
        battery.estimated_with = None
        self._followed.pop(battery.id, None)
        self.store.save(battery)

    def _names(self) -> str:
        return ", ".join(map(repr, list(self.store.batteries)[:5])) or "none"

    def _recorded(self, battery: StoredBattery, estimate: Estimate) -> Estimate:
        record = json.dumps(estimate.to_dict()), self._fingerprint
        if record != (battery.estimate, battery.estimated_with):
            battery.estimate, battery.estimated_with = record
            self.store.save(battery)
        return estimate
