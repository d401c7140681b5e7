"""Reads capacity tables into one `History` per cell."""

import csv
from collections.abc import Iterable
from datetime import datetime
from os import PathLike
from pathlib import Path

import numpy as np

from edge_rul.errors import InputError
from edge_rul.history import History

__all__ = ["read_histories"]


def read_histories(paths: Iterable[str | PathLike[str]], *, rated_ah: float | None = None) -> list[History]:
    """Read files, and folders of files, with the columns cycle, capacity_ah and optionally timestamp."""
    files = [file for path in map(Path, paths) for file in (sorted(path.glob("*.csv")) if path.is_dir() else [path])]
    return [_read(file) for file in files]


def _read(path: Path) -> History:
    with path.open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    try:
        cycles = np.array([int(row["cycle"]) for row in rows], dtype=np.int64)
        capacities_ah = np.array([float(row["capacity_ah"]) for row in rows])
        times = [datetime.fromisoformat(row["timestamp"]) if row.get("timestamp") else None for row in rows]
    except (KeyError, ValueError) as error:
        raise InputError(f"{path}: expected numbers in the columns cycle and capacity_ah") from error
    return History(path.stem, cycles, capacities_ah, times if any(times) else None)
