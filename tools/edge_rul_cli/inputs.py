"""How every subcommand takes capacity files."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from edge_rul.files import read_histories
from edge_rul.history import History
from edge_rul_cli.options import combined

file_options = combined()


def read_cells(paths: Iterable[Path], rated_ah: float | None, **file_flags: Any) -> list[History]:
    """The cells in files, folders of files and monitors' state directories."""
    return read_histories(paths, rated_ah=rated_ah, **file_flags)
