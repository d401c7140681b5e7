"""What `train` and `evaluate` share: the flags that choose signals, and reading the cells with them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from edge_rul import History, InputError
from edge_rul.files.source import OtherUnitError
from edge_rul_cli.inputs import input_options, read_cells
from edge_rul_cli.options.common import combined

training_input_options = combined(
    click.option(
        "--signal",
        "signal_names",
        multiple=True,
        metavar="COLUMN",
        help="Also learn from this column, or from this signal derived from samples. Repeat it for more.",
    ),
    click.option("--all-signals", is_flag=True, help="Try every other numeric column, and keep those that help."),
    input_options,
)


def read_training_cells(
    files: Sequence[Path], rated_ah: float, *, signal_names: Sequence[str], all_signals: bool, **file_flags: Any
) -> tuple[list[History], Sequence[str] | bool]:
    """The cells, and the `signals` argument of `train` and `evaluate`."""
    if signal_names and all_signals:
        raise click.UsageError("give --signal or --all-signals, not both")
    signals = all_signals or signal_names
    try:
        histories = read_cells(files, rated_ah, signals=signals, **file_flags)
    except OtherUnitError as error:
        remedy = "a model is trained on Ah or on percent of rated, so add such a column"
        raise InputError(f"{error.finding}; {remedy}") from error
    if not all(any(name in history.signals for history in histories) for name in signal_names):
        # Training will refuse the unknown name, and can then list the names that there are.
        return read_cells(files, rated_ah, signals=True, **file_flags), signals
    return histories, signals
