import json
import logging
from datetime import date
from pathlib import Path

import click

from edge_rul.state import CellStatus, MonitorStatus, read_state_monitor, read_state_status
from edge_rul.words.notices import most_useful_first
from edge_rul_cli.flags import as_flags
from edge_rul_cli.options.common import PATH, at_option, json_option
from edge_rul_cli.terminal import describe, printable

_log = logging.getLogger(__name__)


@click.command("status")
@click.option("--state", type=PATH, required=True, metavar="DIR", help="The monitor's state directory.")
@at_option
@json_option
def command(state: Path, at: date | None, as_json: bool) -> None:
    """Show each cell's newest estimate, and how its monitor is doing.

    The monitor may be running or not.

    \b
    Example:
      edge-rul status --state /var/lib/edge-rul
    """
    cells, monitor = read_state_status(state), read_state_monitor(state)
    if at and any(cell.estimate for cell in cells):
        cells = _looking_at(cells, state, at)
    if not cells:
        _log.info("%s holds no readings of a battery in service yet", state)
    for cell in cells:
        click.echo(json.dumps(cell.to_dict(monitor, as_flags)) if as_json else _as_text(cell))
    if not (as_json and cells):
        click.echo(_monitor_as_text(monitor), err=as_json)


def _looking_at(cells: list[CellStatus], state: Path, at: date) -> list[CellStatus]:
    """The stored estimates do not hold that date, so they are made afresh."""
    from edge_rul.prediction import predict

    logging.getLogger("edge_rul.state").setLevel(logging.WARNING)
    fresh = {each.cell: each for each in predict(state, at=at, every_reading=False, replaced=False)}
    return [cell._replace(estimate=fresh.get(cell.cell)) for cell in cells]


def _as_text(status: CellStatus) -> str:
    line = describe(status.estimate) if status.estimate else f"{printable(status.cell)}  no reading yet"
    if status.time:
        line += f"  (read {status.time:%Y-%m-%d %H:%M} UTC)"
    notes = [*map(str, most_useful_first(status.estimate.notices if status.estimate else ())), status.waiting_for]
    return "\n  ".join([line, *(_shown(note) for note in notes if note)])


def _monitor_as_text(monitor: MonitorStatus) -> str:
    if monitor.link_state == "stopped":
        return monitor.link_detail
    line = f"the link is {monitor.link_state}: {_shown(monitor.link_detail)}"
    return f"{line}\n{_shown(monitor.fault)}" if monitor.fault else line


def _shown(message: str) -> str:
    return printable(as_flags(message))
