import logging
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from edge_rul.errors import InputError
from edge_rul.files.names import to_csv_field
from edge_rul.history import History
from edge_rul_cli.inputs import input_options, read_cells
from edge_rul_cli.options.common import files_argument, rated_option, rated_wh_option

_UNIT_ENDINGS = {"Ah": "ah", "Wh": "wh", "%": "percent"}


@click.command("convert")
@files_argument
@rated_option()
@rated_wh_option
@click.option("--signals", is_flag=True, help="Also print what else was measured, such as resistance and charge times.")
@input_options
def command(files: tuple[Path, ...], rated_ah: float | None, signals: bool, **flags: Any) -> None:
    """Show what is read from capacity files, or measured in a pack's log, as CSV.

    FILE is a table, a cycler's export, a pack's log, a folder of them, or a monitor's state directory. The columns and
    units that were chosen, and the rows that were left out, are told on standard error.

    \b
    Example:
      edge-rul convert arbin_export.xlsx > cell.csv
      edge-rul convert bms_log.csv --rated-ah 100 --chemistry nmc --cells 14
    """
    logging.getLogger("edge_rul.files").setLevel(logging.DEBUG)
    histories = read_cells(files, rated_ah, **(flags | {"signals": True} if signals else flags))
    output = sys.stdout.buffer  # UTF-8 in any locale, so that it reads back.
    for row in _table(histories, with_signals=signals):
        output.write((",".join("" if value is None else str(value) for value in row) + "\n").encode())
    output.flush()


def _table(histories: Sequence[History], *, with_signals: bool) -> Iterator[list[object]]:
    """The usual four columns, then any that say how the capacities were measured, then the signals."""
    if len(units := sorted({history.unit for history in histories})) > 1:
        raise InputError(f"these records are in {' and '.join(units)}, which one table cannot hold; convert them apart")
    ending = _UNIT_ENDINGS[units[0]]
    has_sources = any(
        each[4:] != (None, None, None)
        for history in histories
        if history.sources or history.settings_ids or history.uncertainties_ah is not None
        for each in history.observations()
    )
    names = list(dict.fromkeys(name for history in histories for name in history.signals)) if with_signals else []
    sources = ["source", f"uncertainty_{ending}", "settings_id"] if has_sources else []
    yield ["cell", "cycle", f"capacity_{ending}", "time", *sources, *map(to_csv_field, names)]
    for history in histories:
        cell = to_csv_field(history.cell)
        for cycle, capacity, time, signals, uncertainty, source, settings_id in history.observations():
            row: list[object] = [
                cell,
                None if history.age_from == "time" else cycle,
                capacity,
                time and time.isoformat(),
            ]
            if has_sources:
                row += [source and to_csv_field(source), uncertainty, settings_id and to_csv_field(settings_id)]
            yield [*row, *map((signals or {}).get, names)]
