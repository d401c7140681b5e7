"""Reads a state directory, whether or not its monitor is running. Every function raises `StateError`."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, fields
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from edge_rul.battery import Battery
from edge_rul.bundle import Model, load, unpack
from edge_rul.errors import StateError
from edge_rul.estimate import Estimate
from edge_rul.history import CapacityUnit, History
from edge_rul.state.rows import StoredBattery, StoredReading, to_estimate, to_time

if TYPE_CHECKING:
    import sqlite3

    from edge_rul.diagnosis.records import Diagnosis

DATABASE_NAME = "state.sqlite3"
FAILING_NAME = "failing.lock"
"""An empty file, which the monitor keeps locked while it cannot write."""
_PATIENCE_S = 10.0  # a write to a slow SD card holds the database for a second or two
_CANNOT_STORE = (
    "cannot store readings, so what is shown may be out of date: the disk is full, read-only or failing; "
    "make room or check the disk, while the monitor keeps the readings in memory"
)


class CellStatus(NamedTuple):
    """What the monitor last knew of a cell.

    Attributes:
        estimate: None before the first reading.
        time: When the newest reading was taken.
        waiting_for: What must happen before a capacity can be measured from current and voltage.
    """

    cell: str
    estimate: Estimate | None
    time: datetime | None
    waiting_for: str | None

    def to_dict(self, monitor: "MonitorStatus", reword: Callable[[str], str] = str) -> dict[str, Any]:
        """The estimate as the monitor printed it, then what is known of the measurement and of a live link."""
        values = self.estimate.to_dict() if self.estimate else blank_estimate(self.cell)
        notes = {"waiting_for": self.waiting_for, "fault": monitor.fault}
        if monitor.link:
            read_at = self.time.isoformat(timespec="seconds") if self.time else None
            notes |= {"link_state": monitor.link_state, "link_detail": monitor.link_detail, "last_reading": read_at}
        return values | {name: reword(note) for name, note in notes.items() if note}


class MonitorStatus(NamedTuple):
    """How a monitor is doing.

    Attributes:
        link: The name of its live link. None for standard input, or if no monitor has run.
        link_state: `open`, `silent` or `gone`, or `stopped` while no monitor is running.
        link_detail: A sentence about that.
        fault: What keeps it from storing, publishing or printing.
    """

    link: str | None
    link_state: str
    link_detail: str
    fault: str | None = None

    def once_stopped(self) -> "MonitorStatus":
        return MonitorStatus(self.link, "stopped", "the monitor is not running")


@dataclass(frozen=True)
class StateSettings:
    """What a monitor estimates with.

    Attributes:
        rated_cycles: The data sheet's cycles to 80%, if they were given.
        bundle: The model's `.rul` file, or None for the general model.
        pack: The settings by which its capacity is measured from samples, by name.
        rated_years: The data sheet's calendar life to 80%, if it was given.
        unit: The unit of the ratings and of every capacity.
        known: For each battery by name, its `installed` date and its `tested` capacities.
    """

    model: Model
    rated_ah: float
    eol_ah: float
    rated_cycles: float | None = None
    bundle: bytes | None = field(default=None, repr=False)
    pack: Mapping[str, Any] = field(default_factory=dict)
    rated_years: float | None = None
    unit: CapacityUnit = "Ah"
    known: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def ratings(self) -> dict[str, Any]:
        """What holds for every battery of the state, as keywords of `Battery`."""
        return {name: getattr(self, name) for name in ("rated_ah", "eol_ah", "rated_cycles", "rated_years", "unit")}

    def battery(self, history: History, **changes: Any) -> Battery:
        """A battery that is ready to absorb one of the state's histories. Keywords of `Battery` replace its own."""
        return Battery(self.model, cell=history.cell, **{**self.ratings, **self.known.get(history.cell, {}), **changes})


def is_state_directory(path: str | os.PathLike[str]) -> bool:
    return (Path(path) / DATABASE_NAME).is_file()


def read_state_histories(
    directory: str | os.PathLike[str], *, replaced: bool = True, cell: str | None = None
) -> list[History]:
    """Each battery's readings, at its own cycle count, or only those of `cell`.

    A cell's n-th replaced battery is named "CELL (replaced n)".
    """
    from edge_rul.state.database import check_integrity

    histories = []
    with _opened(directory) as connection:
        if cell is None:  # it reads the whole file, which a page of one battery cannot wait for
            check_integrity(connection)
        unit = dict(connection.execute("SELECT name, value FROM settings WHERE name = 'unit'")).get("unit", "Ah")
        for name, battery in _batteries(connection).items():
            if (battery.replaced and not replaced) or cell not in (None, name):
                continue
            # One short query per battery, because a reader holds up the monitor's next write.
            query = "SELECT * FROM readings WHERE battery = ? ORDER BY number"
            if rows := connection.execute(query, (battery.id,)).fetchall():
                readings = [StoredReading(*row[1:]).reading() for row in rows]
                histories.append(History.of(name, readings, unit=unit, age_from=battery.age_from or "cycles"))
    return histories


def read_state_diagnoses(directory: str | os.PathLike[str], *, cell: str | None = None) -> dict[str, "Diagnosis"]:
    """The cells' findings and the lifetime totals of each battery in service whose samples were seen."""
    from edge_rul.diagnosis import PackWatch

    with _opened(directory) as connection:
        stored = {
            name: each.diagnosis
            for name, each in _batteries(connection).items()
            if not each.replaced and cell in (None, name)
        }
        return {name: PackWatch.restore(json.loads(text)).diagnosis() for name, text in stored.items() if text}


def read_state_settings(directory: str | os.PathLike[str]) -> StateSettings:
    """The model, the ratings and the data sheet's cycles that the monitor last ran with."""
    settings = _settings(directory)
    if settings is None:
        raise StateError(f"{directory} records no model yet; run the monitor on it, or give `rated_ah`")
    return settings


def read_state_model(directory: str | os.PathLike[str]) -> tuple[Model, float, float]:
    """The model that the monitor last ran with, and its rated and end-of-life capacities in Ah."""
    settings = read_state_settings(directory)
    return settings.model, settings.rated_ah, settings.eol_ah


def find_state_settings(directory: str | os.PathLike[str]) -> StateSettings | None:
    """As `read_state_settings`, but None where no monitor has run yet."""
    return _settings(directory) if is_state_directory(directory) else None


def read_state_status(directory: str | os.PathLike[str], *, check: bool = True) -> list[CellStatus]:
    """Every cell that is in service, in the order in which they first reported.

    Args:
        check: Look through the whole file for damage, which holds up the monitor's writes meanwhile.
    """
    from edge_rul.state.database import check_integrity

    query = """
        SELECT cell, estimate, waiting_for,
            (SELECT time_s FROM readings WHERE battery = id ORDER BY number DESC LIMIT 1)
        FROM batteries WHERE NOT replaced ORDER BY id
    """
    with _opened(directory) as connection:
        if check:
            check_integrity(connection)
        return [
            CellStatus(cell, to_estimate(estimate), to_time(time_s), waiting_for)
            for cell, estimate, waiting_for, time_s in connection.execute(query).fetchall()
        ]


def read_state_monitor(directory: str | os.PathLike[str]) -> MonitorStatus:
    """Whether a monitor is running on the directory, and if so how its link is doing."""
    with _opened(directory) as connection:
        rows = connection.execute("SELECT value FROM settings WHERE name = 'status'").fetchall()
        status = MonitorStatus(**json.loads(rows[0][0])) if rows else MonitorStatus(None, "gone", "it is starting")
    if not _is_locked(Path(directory)):
        return status.once_stopped()
    return status._replace(fault=_CANNOT_STORE) if _is_locked(Path(directory) / FAILING_NAME) else status


def _is_locked(path: Path) -> bool:
    import fcntl

    try:
        lock = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        return False
    try:
        return not try_lock(lock, fcntl.LOCK_SH)
    finally:
        os.close(lock)


def try_lock(descriptor: int, kind: int) -> bool:
    import fcntl

    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def blank_estimate(cell: str) -> dict[str, Any]:
    """The JSON fields of an estimate, for a battery that has no reading yet."""
    known = {"cell": cell, "status": "warming_up", "flags": [], "notices": [], "unit": "Ah", "age_from": "cycles"}
    return dict.fromkeys(each.name for each in fields(Estimate) if not each.name.startswith("soh_at")) | known


def _settings(directory: str | os.PathLike[str]) -> StateSettings | None:
    with _opened(directory) as connection:
        stored = dict(connection.execute("SELECT name, value FROM settings"))
        if "rated_ah" not in stored:
            return None
        bundle, ratings = stored["model"], (stored["rated_ah"], stored["eol_ah"], stored.get("rated_cycles"))
        pack = dict(json.loads(stored.get("pack") or "{}"))
        known = {name: battery.known for name, battery in _batteries(connection).items()}
    model = load() if bundle is None else unpack(bundle, f"the model stored in {directory}")
    return StateSettings(model, *ratings, bundle, pack, stored.get("rated_years"), stored.get("unit", "Ah"), known)


def _batteries(connection: "sqlite3.Connection") -> dict[str, StoredBattery]:
    """By the name that readers give them. One that left service without a reading is passed over."""
    query = """
        SELECT * FROM batteries WHERE NOT replaced OR EXISTS (SELECT 1 FROM readings WHERE battery = id) ORDER BY id
    """
    batteries = {}
    replacements: Counter[str] = Counter()
    for battery in (StoredBattery(*row) for row in connection.execute(query).fetchall()):
        replacements[battery.cell] += battery.replaced
        suffix = f" (replaced {replacements[battery.cell]})" if battery.replaced else ""
        batteries[battery.cell + suffix] = battery
    return batteries


@contextmanager
def _opened(directory: str | os.PathLike[str]) -> Iterator["sqlite3.Connection"]:
    from edge_rul.state.database import connect, explained

    if not is_state_directory(directory):
        raise StateError(f"{directory} holds no monitor state; name the directory in which a monitor keeps it")
    path = Path(directory) / DATABASE_NAME
    with closing(connect(path, patience_s=_PATIENCE_S)) as connection, explained(path):
        yield connection
