"""Reads the capacity files that people have, whatever their format, into one `History` per cell.

A file passes through these stages. Each imports only from those above it.

1. `parsing` recognises the format by its first bytes, and turns bytes into rows, within the limits.
2. `tables` finds each header and the meaning of its columns, and reads tables that have a row per reading.
3. `sampled` finds the columns, the clock and the current's direction in tables of samples.
4. `cyclers` reduces rows of samples or steps to one capacity per cycle.
5. `grids` keeps the fullest view of each cell in a file. `logs` instead hands on the samples of a battery in service.

Last, `plausibility` refuses what cannot be a history of capacity, and `joining` makes one list of the files' cells.
The options are declared in `choices`, and `source` words the messages.
"""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from edge_rul.files import joining, plausibility
from edge_rul.files.choices import Choices, keywords_of
from edge_rul.files.grids import read_grids
from edge_rul.files.parsing.formats import opened
from edge_rul.files.source import NoCapacitiesError, NotALogError, PackLogError, Readable, Source, is_frame, log
from edge_rul.history import History

__all__ = ["NotALogError", "PackLogError", "files_in", "is_frame", "read_histories"]


@keywords_of(Choices)
def read_histories(paths: Readable | Iterable[Readable], choices: Choices) -> list[History]:
    """Read tables and cyclers' exports, and folders of them, recognising each format by its content.

    A pandas DataFrame may stand for a path. It is read as the CSV that it would write, and is called `DataFrame`.
    The keyword arguments are the fields of `edge_rul.files.choices.Choices`, and settle what a file leaves open.
    The logger `edge_rul.files` tells at DEBUG what was understood, and at WARNING what was left out.

    Returns:
        Histories with distinct names and at least one reading each, in the order of the files.

    Raises:
        InputError: A file is missing, damaged, too large, ambiguous or without capacities.
        PackLogError: A file is a log of partial cycles. This is an InputError.
        MissingExtraError: A workbook needs python-calamine.

    Examples:
        >>> [history.cell for history in read_histories("examples/simulated_cells")]
        ['a', 'b', 'c', 'd', 'e', 'f']
    """
    several = isinstance(paths, Iterable) and not isinstance(paths, str) and not is_frame(paths)
    each: Any = paths if several else [paths]
    parts = [part for path in each for part in _read_path(Source.of(path, choices))]
    return joining.join(parts) if choices.join else joining.separate(parts)


def _read_path(given: Source) -> list[joining.Part]:
    parts, path = [], given.path
    for file in files_in(path) if given.frame is None else [path]:
        source = replace(given, path=file, stated_units=set())
        try:
            histories = _read_file(source)
        except NoCapacitiesError as error:
            if file == path:
                raise
            log.warning("passed over %s", error)
            continue
        plausibility.check(histories, source)
        parts += [joining.Part(source, history, file != path) for history in histories]
    if not parts:
        raise given.error("no file in this folder holds capacities; give CSV, text, xlsx or MAT files")
    return parts


def _read_file(source: Source) -> list[History]:
    """The file's cells. One that the file does not name is called ''."""
    with opened(source) as content, np.errstate(all="ignore"):
        if not isinstance(content, dict):
            return read_grids(content)
        from edge_rul.files.cyclers.nasa import read_nasa

        return read_nasa(content, source)


def files_in(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A file itself, or the files in and below a folder in natural order, so that 2 precedes 10.

    Hidden files and Office's lock files are passed over. So are linked folders below it, with a warning.
    """
    path = Path(path)
    try:
        yield from _files_below(path) if path.is_dir() else [path]
    except OSError as error:
        raise Source(Path(error.filename or path), Choices()).unreadable(error) from error


def _files_below(folder: Path) -> Iterator[Path]:
    def natural(path: Path) -> list[str]:
        return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]

    for path in sorted(folder.iterdir(), key=natural):
        if path.name.startswith((".", "~$", "__MACOSX")):
            continue
        if path.is_file():
            yield path
        elif path.is_symlink():
            problem = "a linked folder; give its path to read it" if path.is_dir() else "a link that leads to no file"
            log.warning("passed over %s: %s", Source(path, Choices()), problem)
        elif path.is_dir():
            yield from _files_below(path)
