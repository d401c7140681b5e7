"""The state database's format, and how it is opened."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edge_rul.errors import StateError

FORMAT_VERSION = 3
APPLICATION_ID = int.from_bytes(b"eRUL")
_FORMAT_1_SCHEMA = """
CREATE TABLE {database}.batteries (
    id INTEGER PRIMARY KEY,
    cell TEXT NOT NULL,
    replaced INTEGER NOT NULL,
    estimate TEXT,
    estimated_with TEXT,
    checkpoint TEXT,
    waiting_for TEXT
);
CREATE TABLE {database}.readings (
    battery INTEGER NOT NULL,
    number INTEGER NOT NULL,
    cycle INTEGER NOT NULL,
    capacity_ah REAL NOT NULL,
    time_s REAL,
    counter INTEGER NOT NULL,
    PRIMARY KEY (battery, number)
) WITHOUT ROWID;
CREATE INDEX {database}.readings_by_counter ON readings (battery, counter, capacity_ah);
CREATE TABLE {database}.settings (name TEXT PRIMARY KEY, value);
"""
ADDED_COLUMNS = {
    2: {"readings": "signals TEXT, uncertainty_ah REAL, source TEXT, settings_id TEXT"},
    3: {
        "readings": "scale_uncertainty_ah REAL, fade_uncertainty REAL, notices TEXT",
        "batteries": "diagnosis TEXT, age_from TEXT, installed TEXT, tested TEXT",
    },
}
"""What each later format adds to the tables. A row of an earlier format is one of today's with these left NULL."""

_DAMAGE = (sqlite3.DatabaseError, ValueError, TypeError, LookupError, OverflowError)


def migration(version: int, database: str = "main") -> list[str]:
    """The statements that bring a database of this format up to today's."""
    return [
        f"ALTER TABLE {database}.{table} ADD COLUMN {column};"
        for later in range(version + 1, FORMAT_VERSION + 1)
        for table, columns in ADDED_COLUMNS[later].items()
        for column in columns.split(", ")
    ]


def schema(database: str) -> str:
    return _FORMAT_1_SCHEMA.format(database=database) + "".join(migration(1, database))


def connect(path: Path, *, patience_s: float) -> sqlite3.Connection:
    """Open an existing database of a known format, waiting up to `patience_s` whenever another process has it."""
    with explained(path):
        # Even a reader asks for write access, to finish SQLite's recovery after a power cut. It works without.
        uri = f"{path.resolve().as_uri()}?mode=rw"
        connection = sqlite3.connect(uri, uri=True, timeout=patience_s, isolation_level=None)
        try:
            if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise sqlite3.DatabaseError("it is not a monitor's database")
            if (version := format_version(connection)) > FORMAT_VERSION:
                raise StateError(
                    f"{path} has the newer state format {version}, and this release reads up to {FORMAT_VERSION}; "
                    "upgrade edge-rul"
                )
        except Exception:
            connection.close()
            raise
    return connection


def format_version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA main.user_version").fetchone()[0])


def check_integrity(connection: sqlite3.Connection) -> None:
    (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise sqlite3.DatabaseError(verdict.splitlines()[-1])


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to read the database, or to make sense of its values, into a `StateError`."""
    try:
        yield
    except _DAMAGE as error:
        if (
            isinstance(error, sqlite3.OperationalError)
            and getattr(error, "sqlite_errorcode", 1) != sqlite3.SQLITE_ERROR
        ):
            raise StateError(f"cannot use {path}: {diagnosis(path, error)}") from error
        raise StateError(
            f"{path} is corrupt ({error}) and was left untouched; restore a backup, or move it away to start afresh"
        ) from error


def diagnosis(path: Path, error: sqlite3.OperationalError) -> str:
    """The cause of a failure and its remedy. SQLite's own words are the same for many causes."""
    if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
        return "another program has it locked; close that program"
    if obstacle := obstacle_to_writing(path):
        return obstacle
    if error.sqlite_errorcode in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE):
        return "the disk is full or failing; make room"
    return f"{error}; check the disk"


def obstacle_to_writing(path: Path) -> str | None:
    """What keeps this user from writing a database at `path`, with its remedy."""
    present = next(each for each in path.absolute().parents if os.path.exists(each))  # noqa: PTH110
    if os.statvfs(present).f_flag & os.ST_RDONLY:
        return (
            f"{present} is on a read-only filesystem; remount it (a failing SD card turns read-only), "
            "or choose another `state`"
        )
    for each in (present, path, journal_of(path)):
        if os.path.exists(each) and not os.access(each, os.R_OK | os.W_OK):  # noqa: PTH110
            if each.stat().st_uid == os.getuid():
                return f"{each} is write-protected; allow writing with chmod u+rw"
            advice = "run as its owner" if each == present else "do not delete it, but give it to this user with chown"
            return f"{each} belongs to {_owner(each)}, and this user may not write it; {advice}"
    return None


def journal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-journal")


def _owner(path: Path) -> str:
    try:
        return path.owner()
    except KeyError:
        return f"the user {path.stat().st_uid}"
