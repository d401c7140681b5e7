"""The writing side of a state directory."""

import fcntl
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from edge_rul.errors import StateError
from edge_rul.state.database import (
    APPLICATION_ID,
    FORMAT_VERSION,
    check_integrity,
    connect,
    diagnosis,
    explained,
    format_version,
    journal_of,
    migration,
    obstacle_to_writing,
    schema,
)
from edge_rul.state.reading import DATABASE_NAME, FAILING_NAME, try_lock
from edge_rul.state.rows import StoredBattery, StoredReading

DEFAULT_CELL = "cell"
_LOCK_PATIENCE_S = 0.5  # a reader holds the lock for an instant, to see whether a monitor is running
_TABLES = ("batteries", "readings", "settings")
_IN_BACKLOG = f"""
    SELECT {", ".join(StoredReading._fields)} FROM backlog.readings {{index}}
    WHERE battery = :battery {{condition}}
"""
_ON_DISK = """
    UNION ALL
    SELECT {columns} FROM main.readings AS old {index}
    WHERE battery = :battery {condition}
        AND NOT EXISTS (SELECT 1 FROM backlog.readings WHERE battery = old.battery AND number = old.number)
"""


class Store:
    """Holds a state directory for one monitor. Close it with `with`.

    Changes gather in an in-memory backlog, which reads include, until `commit` makes them durable. Without a
    directory everything goes to a temporary database, which SQLite keeps out of memory and deletes.
    A database of an earlier format is migrated within the first commit, so even a full disk does not keep it from
    opening.

    Attributes:
        batteries: Those in service, by cell name.
        has_backlog: Whether anything awaits `commit`.
        is_lasting: Whether there is a directory.
        version: The format that the database has on the disk.

    Raises:
        StateError: The directory is in use, unwritable or corrupt, or has a newer format.
    """

    def __init__(self, directory: Path | None) -> None:
        self.path = Path("the temporary database") if directory is None else directory / DATABASE_NAME
        self.is_lasting = directory is not None
        self._is_failing = False
        self._failing_lock: int | None = None
        with ExitStack() as resources, explained(self.path):
            if directory is None:
                self._database = resources.enter_context(closing(sqlite3.connect("", isolation_level=None)))
                self._database.executescript(schema("main"))
            else:
                _claim(directory, resources)
                self._database = resources.enter_context(closing(connect(self.path, patience_s=20)))
            self._database.execute("PRAGMA cache_size = -256")
            check_integrity(self._database)
            self.version = format_version(self._database) if self.is_lasting else FORMAT_VERSION
            self.has_backlog = self.version < FORMAT_VERSION
            self._columns_on_disk = len(self._database.execute("PRAGMA table_info(readings)").fetchall()) - 1
            # Unlike a write-ahead log, a kept rollback journal lets a full or read-only disk be opened and read.
            self._database.executescript(
                "PRAGMA journal_mode = PERSIST; PRAGMA journal_size_limit = 262144; PRAGMA synchronous = FULL;"
                f"ATTACH ':memory:' AS backlog; {schema('backlog')}"
            )
            everyone = [
                StoredBattery(*row) for row in self._database.execute("SELECT * FROM main.batteries ORDER BY id")
            ]
            self.batteries = {battery.cell: battery for battery in everyone if not battery.replaced}
            self._predecessors = {battery.cell: battery for battery in everyone if battery.replaced}
            self._last_id = self._last_id_on_disk = everyone[-1].id if everyone else 0
            if directory is not None:
                with suppress(OSError):
                    self._failing_lock = os.open(directory / FAILING_NAME, os.O_RDONLY | os.O_CREAT, 0o644)
                    resources.callback(os.close, self._failing_lock)
            self._resources = resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def unnamed_cell(self) -> str:
        """The cell that readings without a name belong to."""
        return str(self.setting("unnamed_cell") or DEFAULT_CELL)

    @property
    def everyone(self) -> list[StoredBattery]:
        """The batteries in service, and the last that each cell has replaced."""
        return [*self.batteries.values(), *self._predecessors.values()]

    @property
    def has_unsaved_readings(self) -> bool:
        return bool(self._database.execute("SELECT 1 FROM backlog.readings LIMIT 1").fetchall())

    def battery(self, cell: str) -> StoredBattery:
        """The battery in service under this name, which is added if there is none."""
        if cell not in self.batteries:
            self._last_id += 1
            self.batteries[cell] = StoredBattery(self._last_id, cell)
            self.save(self.batteries[cell])
        return self.batteries[cell]

    def retire(self, cell: str) -> None:
        """Take the cell's battery out of service. Its readings stay."""
        battery = self._predecessors[cell] = self.batteries.pop(cell)
        battery.replaced = True
        self.save(battery)

    def stop_measuring(self, cell: str) -> None:
        """No meter follows the cell any longer. A battery that never gave a reading then leaves service."""
        battery = self.batteries[cell]
        battery.waiting_for = None
        if self.has_readings(battery):
            self.save(battery)
        else:
            self.retire(cell)

    def predecessor(self, cell: str) -> StoredBattery | None:
        return self._predecessors.get(cell)

    def save(self, battery: StoredBattery) -> None:
        self._write("batteries", tuple(getattr(battery, column) for column in StoredBattery.__slots__))

    def put(self, battery: StoredBattery, reading: StoredReading) -> None:
        """Add a reading, or correct the one with its number."""
        self._write("readings", (battery.id, *reading))

    def readings(self, battery: StoredBattery) -> Iterator[StoredReading]:
        return self._select(battery, order="ORDER BY number")

    def newest(self, battery: StoredBattery, count: int) -> list[StoredReading]:
        """The last `count` readings, oldest first."""
        return list(self._select(battery, order="ORDER BY number DESC LIMIT :count", count=count))[::-1]

    def has_readings(self, battery: StoredBattery) -> bool:
        return bool(self.newest(battery, 1))

    def holds(self, battery: StoredBattery, counter: int, capacity_ah: float | None = None) -> bool:
        """Whether a reading was stored at this count of the sender's, with this capacity if one is given."""
        condition = "AND counter = :counter" + ("" if capacity_ah is None else " AND capacity_ah = :capacity_ah")
        find = partial(self._select, battery, condition, "LIMIT 1", counter=counter, capacity_ah=capacity_ah)
        try:
            return bool(list(find()))
        except StateError:
            if not self._is_failing:
                raise
            # SQLite refuses even to read while it cannot undo a failed write. Estimating must go on regardless.
            return bool(list(find(on_disk=False)))

    def setting(self, name: str) -> Any:
        query = " UNION ALL ".join(f"SELECT value FROM {db}.settings WHERE name = :name" for db in ("backlog", "main"))
        with explained(self.path):
            rows = self._database.execute(query, {"name": name}).fetchall()
        return rows[0][0] if rows else None

    def remember(self, **settings: str | float | bytes | None) -> None:
        for name, value in settings.items():
            self._write("settings", (name, value))

    def commit(self) -> None:
        """Make the backlog durable, all of it or none.

        Raises:
            OSError: The disk is full or failing. The backlog is kept for another try.
        """
        with explained(self.path):
            try:
                self._database.execute("BEGIN IMMEDIATE")
                if self.version < FORMAT_VERSION:
                    for statement in (*migration(self.version), f"PRAGMA main.user_version = {FORMAT_VERSION}"):
                        self._database.execute(statement)
                for table in _TABLES:
                    self._database.execute(f"REPLACE INTO main.{table} SELECT * FROM backlog.{table}")
                self._database.execute("COMMIT")
            except sqlite3.OperationalError as error:
                self._mark_failing(True)
                self._database.rollback()
                raise OSError(diagnosis(self.path, error)) from error
        for table in _TABLES:
            self._database.execute(f"DELETE FROM backlog.{table}")
        self._mark_failing(False)
        self.has_backlog, self.version, self._columns_on_disk = False, FORMAT_VERSION, len(StoredReading._fields)
        self._last_id_on_disk = self._last_id

    def _mark_failing(self, is_failing: bool) -> None:
        """A full disk cannot record its own fault, but a lock needs no room, and readers can see it."""
        if self._failing_lock is not None and is_failing != self._is_failing:
            fcntl.flock(self._failing_lock, fcntl.LOCK_EX if is_failing else fcntl.LOCK_UN)
        self._is_failing = is_failing

    def _write(self, table: str, row: tuple[Any, ...]) -> None:
        self._database.execute(f"REPLACE INTO backlog.{table} VALUES ({', '.join('?' * len(row))})", row)
        self.has_backlog = True

    def _select(
        self, battery: StoredBattery, condition: str = "", order: str = "", *, on_disk: bool = True, **values: Any
    ) -> Iterator[StoredReading]:
        sources = _IN_BACKLOG + (_ON_DISK if on_disk and battery.id <= self._last_id_on_disk else "")
        # Left to itself, SQLite looks for a counter by scanning the battery's whole history.
        index = "INDEXED BY readings_by_counter" if condition else ""
        columns = [
            name if place < self._columns_on_disk else "NULL" for place, name in enumerate(StoredReading._fields)
        ]
        query = sources.format(condition=condition, index=index, columns=", ".join(columns)) + order
        with explained(self.path):
            yield from map(StoredReading._make, self._database.execute(query, {"battery": battery.id, **values}))


def _claim(directory: Path, resources: ExitStack) -> None:
    """Lock the directory until `resources` close, and see that it has a database that may be written."""
    path = directory / DATABASE_NAME
    try:
        if obstacle := obstacle_to_writing(path):
            raise StateError(f"cannot keep state in {directory}: {obstacle}")
        directory.mkdir(parents=True, exist_ok=True)
        lock = os.open(directory, os.O_RDONLY)
        resources.callback(os.close, lock)
        deadline_s = time.monotonic() + _LOCK_PATIENCE_S
        while not try_lock(lock, fcntl.LOCK_EX):
            if time.monotonic() > deadline_s:
                raise StateError(f"another monitor is using {directory}; stop it, or give this one its own `state`")
            time.sleep(0.02)
        if not path.exists():
            _create(path)
            os.fsync(lock)
    except OSError as error:
        reason = "it is not a directory" if isinstance(error, FileExistsError) else error.strerror
        raise StateError(f"cannot keep state in {directory}: {reason}; choose another `state`") from error


def _create(path: Path) -> None:
    """The database appears whole or not at all, so that an empty file can only mean damage."""
    draft = path.with_suffix(".new")
    # A journal left by a database that was moved away would be played back into the new one.
    for leftover in (draft, journal_of(path)):
        leftover.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft)) as database:
        database.executescript(
            f"PRAGMA journal_mode = OFF; BEGIN; {schema('main')}"
            f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
        )
    draft.replace(path)
