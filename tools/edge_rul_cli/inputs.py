"""How every subcommand takes capacity files."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from edge_rul.errors import InputError
from edge_rul.files import read_histories
from edge_rul.history import History
from edge_rul.state import is_state_directory, read_state_histories
from edge_rul_cli.options import combined


class _Unit(click.Choice[str]):
    """In any case, but shown as it should be written."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return super().convert({unit.lower(): unit for unit in self.choices}.get(value.lower(), value), param, ctx)


file_options = combined(
    click.option(
        "--capacity-column",
        "capacity_columns",
        multiple=True,
        metavar="NAME",
        help="The column of capacities, by name or number. Repeat it if each column is a cell.",
    ),
    click.option("--cycle-column", metavar="NAME", help="The column of cycle numbers."),
    click.option("--cell-column", "cell_columns", multiple=True, metavar="NAME", help="The column of cells' names."),
    click.option("--time-column", metavar="NAME", help="The column of dates."),
    click.option("--unit", type=_Unit(["Ah", "mAh", "uAh"]), help="The unit of the files' capacities."),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark in numbers like 1,234."),
    click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="How to read dates like 01/02/2024."),
    click.option("--encoding", metavar="NAME", help="The text's encoding, such as cp1251 or gbk."),
    click.option("--sheet", metavar="NAME", help="The only sheet of a workbook to read."),
    click.option("--join", is_flag=True, help="Join each folder's files into one cell, in order of time."),
)


def read_cells(
    paths: Iterable[Path], rated_ah: float | None, *, replaced: bool = True, **file_flags: Any
) -> list[History]:
    """The cells in files and folders, then those in state directories, with their `replaced` batteries or without."""
    paths = list(dict.fromkeys(paths))
    states = [path for path in paths if is_state_directory(path)]
    histories = read_histories([path for path in paths if path not in states], rated_ah=rated_ah, **file_flags)
    for directory in states:
        if not (stored := read_state_histories(directory, replaced=replaced)):
            raise InputError(f"{directory}: the monitor has stored no readings yet; try again after a full cycle")
        histories += stored
    for name, count in Counter(history.cell for history in histories).items():
        if count > 1:
            raise InputError(
                f"{name!r} is in a state directory and elsewhere too; give one of them at a time, "
                "or convert each to CSV and add --join"
            )
    return histories
