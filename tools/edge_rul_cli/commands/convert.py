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
from edge_rul_cli.terminal import tell_notices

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
        output.write((",".join(map(_field, row)) + "\n").encode())
    output.flush()
    for history in histories:
        tell_notices(history.cell, history.notices[-1] if history.notices else ())


def _table(histories: Sequence[History], *, with_signals: bool) -> Iterator[list[object]]:
    """The usual four columns, then any that say how the capacities were measured, then the signals."""
    if len(units := sorted({history.unit for history in histories})) > 1:
        raise InputError(f"these records are in {' and '.join(units)}, which one table cannot hold; convert them apart")
    ending = _UNIT_ENDINGS[units[0]]
    readings = [each for history in histories for each in history.readings()]
    extras = {"source": "source", "uncertainty_ah": f"uncertainty_{ending}", "settings_id": "settings_id"}
    doubts = {"scale_uncertainty_ah": f"scale_uncertainty_{ending}", "fade_uncertainty": "fade_uncertainty"}
    if any(getattr(each, name) is not None for each in readings for name in doubts):
        extras |= doubts
    elif all(getattr(each, name) is None for each in readings for name in extras):
        extras = {}
    names = list(dict.fromkeys(name for history in histories for name in history.signals)) if with_signals else []
    yield ["cell", "cycle", f"capacity_{ending}", "time", *extras.values(), *names]
    for history in histories:
        for each in history.readings():
            cycle, time = None if history.age_from == "time" else each.cycle, each.time and each.time.isoformat()
            measured = [getattr(each, name) for name in extras]
            yield [history.cell, cycle, each.capacity_ah, time, *measured, *map((each.signals or {}).get, names)]


def _field(value: object) -> str:
    return "" if value is None else to_csv_field(value) if isinstance(value, str) else str(value)
