"""How every subcommand takes capacity files and packs' logs."""

import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from edge_rul.errors import InputError
from edge_rul.files import PackLogError, read_histories
from edge_rul.history import History
from edge_rul.state import is_state_directory, read_state_histories
from edge_rul_cli.options.common import combined
from edge_rul_cli.options.files import file_options
from edge_rul_cli.options.packs import PACK_FLAGS, pack_options

input_options = combined(file_options, pack_options)
"""The flags that `read_cells` takes."""


def read_cells(
    paths: Iterable[Path],
    rated_ah: float | None,
    *,
    replaced: bool = True,
    checkpoints: dict[str, str] | None = None,
    **flags: Any,
) -> list[History]:
    """The cells in files and folders, then those in state directories, with their `replaced` batteries or without.

    With any flag of `pack_options`, a file of samples is measured as a pack's log. Other flags go to `read_histories`.

    Args:
        checkpoints: Receives the counter's checkpoint at the end of each log, by cell, for a monitor to go on from.
    """
    pack_flags = {name: value for name in PACK_FLAGS if (value := flags.pop(name, None)) is not None}
    paths = list(dict.fromkeys(paths))
    states = [path for path in paths if is_state_directory(path)]
    files = [path for path in paths if path not in states]
    histories: list[History] = []
    if pack_flags:
        from edge_rul_cli.pack_logs import measure_logs

        histories, files = measure_logs(files, rated_ah, pack_flags, flags, {} if checkpoints is None else checkpoints)
    try:
        histories += read_histories(files, rated_ah=rated_ah, **flags)
    except PackLogError as error:
        from edge_rul_cli.pack_logs import advice

        raise InputError(advice(error, sys.argv[1:], has_rating=rated_ah is not None)) from error
    for directory in states:
        if not (stored := read_state_histories(directory, replaced=replaced)):
            raise InputError(
                f"{directory}: the monitor has stored no readings yet; 'edge-rul status' says what it awaits"
            )
        histories += stored
    for name, count in Counter(history.cell for history in histories).items():
        if count > 1:
            raise InputError(
                f"{name!r} is in a state directory or a pack's log, and elsewhere too; give one of them at a time, "
                "or convert each to CSV and add --join"
            )
    return histories
