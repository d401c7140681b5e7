import dataclasses
import json
import logging
from pathlib import Path

import click

from edge_rul import Estimate
from edge_rul.state import CellStatus, read_state_status
from edge_rul_cli.options import PATH, json_option
from edge_rul_cli.terminal import describe, printable

_log = logging.getLogger(__name__)


@click.command("status")
@click.option("--state", type=PATH, required=True, metavar="DIR", help="The monitor's state directory.")
@json_option
def command(state: Path, as_json: bool) -> None:
    """Show each cell's newest estimate from a monitor's state.

    The monitor may be running or not.

    \b
    Example:
      edge-rul status --state /var/lib/edge-rul
    """
    cells = read_state_status(state)
    if not cells:
        _log.info("%s holds no readings of a battery in service yet", state)
    for cell in cells:
        click.echo(_as_json(cell) if as_json else _as_text(cell))


def _as_json(status: CellStatus) -> str:
    """The estimate exactly as the monitor printed it. A measuring monitor adds `waiting_for`."""
    if status.estimate:
        fields = status.estimate.to_dict()
    else:
        fields = dict.fromkeys(field.name for field in dataclasses.fields(Estimate))
        fields |= {"cell": status.cell, "status": "warming_up", "flags": []}
    return json.dumps(fields | ({"waiting_for": status.waiting_for} if status.waiting_for else {}))


def _as_text(status: CellStatus) -> str:
    line = describe(status.estimate) if status.estimate else f"{printable(status.cell)}  no reading yet"
    if status.time:
        line += f"  (read {status.time:%Y-%m-%d %H:%M} UTC)"
    return f"{line}\n  {printable(status.waiting_for)}" if status.waiting_for else line
