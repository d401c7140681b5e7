"""Reads a state directory, whether or not its monitor is running. Every function raises `StateError`."""

import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, fields
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from edge_rul.bundle import Model, load, unpack
from edge_rul.errors import StateError
from edge_rul.estimate import Estimate
from edge_rul.history import History

if TYPE_CHECKING:
    import sqlite3

DATABASE_NAME = "state.sqlite3"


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
    """

    model: Model
    rated_ah: float
    eol_ah: float
    rated_cycles: float | None = None
    bundle: bytes | None = field(default=None, repr=False)
    pack: Mapping[str, Any] = field(default_factory=dict)


def is_state_directory(path: str | os.PathLike[str]) -> bool:
    return (Path(path) / DATABASE_NAME).is_file()


def read_state_histories(directory: str | os.PathLike[str], *, replaced: bool = True) -> list[History]:
    """Each battery's readings, at its own cycle count. A cell's n-th replaced battery is named "CELL (replaced n)"."""
    from edge_rul.state.database import StoredReading, check_integrity

    histories = []
    replacements: Counter[str] = Counter()
    with _opened(directory) as connection:
        check_integrity(connection)
        batteries = connection.execute("SELECT id, cell, replaced FROM batteries ORDER BY id").fetchall()
        for battery, cell, is_replaced in batteries:
            if is_replaced and not replaced:
                continue
            # One short query per battery, because a reader holds up the monitor's next write.
            query = "SELECT * FROM readings WHERE battery = ? ORDER BY number"
            if rows := connection.execute(query, (battery,)).fetchall():
                replacements[cell] += is_replaced
                name = f"{cell} (replaced {replacements[cell]})" if is_replaced else cell
                histories.append(History.of(name, [StoredReading(*row[1:]).observation() for row in rows]))
    return histories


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


def read_state_status(directory: str | os.PathLike[str]) -> list[CellStatus]:
    """Every cell that is in service, in the order in which they first reported."""
    from edge_rul.state.database import check_integrity, to_estimate, to_time

    query = """
        SELECT cell, estimate, waiting_for,
            (SELECT time_s FROM readings WHERE battery = id ORDER BY number DESC LIMIT 1)
        FROM batteries WHERE NOT replaced ORDER BY id
    """
    with _opened(directory) as connection:
        check_integrity(connection)
        return [
            CellStatus(cell, to_estimate(estimate), to_time(time_s), waiting_for)
            for cell, estimate, waiting_for, time_s in connection.execute(query).fetchall()
        ]


def read_state_monitor(directory: str | os.PathLike[str]) -> MonitorStatus:
    """Whether a monitor is running on the directory, and if so how its link is doing."""
    import fcntl

    with _opened(directory) as connection:
        rows = connection.execute("SELECT value FROM settings WHERE name = 'status'").fetchall()
        status = MonitorStatus(**json.loads(rows[0][0])) if rows else MonitorStatus(None, "gone", "it is starting")
    lock = os.open(directory, os.O_RDONLY)
    try:
        is_free = try_lock(lock, fcntl.LOCK_SH)
    finally:
        os.close(lock)
    return status.once_stopped() if is_free else status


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
    model = load() if bundle is None else unpack(bundle, f"the model stored in {directory}")
    return StateSettings(model, *ratings, bundle, pack)


@contextmanager
def _opened(directory: str | os.PathLike[str]) -> Iterator["sqlite3.Connection"]:
    from edge_rul.state.database import connect, explained

    if not is_state_directory(directory):
        raise StateError(f"{directory} holds no monitor state; name the directory in which a monitor keeps it")
    path = Path(directory) / DATABASE_NAME
    with closing(connect(path, patience_s=60)) as connection, explained(path):
        yield connection
