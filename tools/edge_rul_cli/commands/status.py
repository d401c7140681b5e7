import json
import logging
from pathlib import Path

import click

from edge_rul.state import CellStatus, MonitorStatus, read_state_monitor, read_state_status
from edge_rul.state.reading import blank_estimate
from edge_rul_cli.flags import as_flags
from edge_rul_cli.options.common import PATH, json_option
from edge_rul_cli.terminal import describe, printable

_log = logging.getLogger(__name__)


@click.command("status")
@click.option("--state", type=PATH, required=True, metavar="DIR", help="The monitor's state directory.")
@json_option
def command(state: Path, as_json: bool) -> None:
    """Show each cell's newest estimate, and how its monitor is doing.

    The monitor may be running or not.

    \b
    Example:
      edge-rul status --state /var/lib/edge-rul
    """
    cells, monitor = read_state_status(state), read_state_monitor(state)
    if not cells:
        _log.info("%s holds no readings of a battery in service yet", state)
    for cell in cells:
        click.echo(_as_json(cell, monitor) if as_json else _as_text(cell))
    if not (as_json and cells):
        click.echo(_monitor_as_text(monitor), err=as_json)


def _as_json(status: CellStatus, monitor: MonitorStatus) -> str:
    """The estimate exactly as the monitor printed it, then whatever is known of the measurement and a live link."""
    fields = status.estimate.to_dict() if status.estimate else blank_estimate(status.cell)
    notes = {"waiting_for": status.waiting_for, "fault": monitor.fault}
    if monitor.link:
        read_at = status.time.isoformat(timespec="seconds") if status.time else None
        notes |= {"link_state": monitor.link_state, "link_detail": monitor.link_detail, "last_reading": read_at}
    return json.dumps(fields | {name: as_flags(note) for name, note in notes.items() if note})


def _as_text(status: CellStatus) -> str:
    line = describe(status.estimate) if status.estimate else f"{printable(status.cell)}  no reading yet"
    if status.time:
        line += f"  (read {status.time:%Y-%m-%d %H:%M} UTC)"
    return f"{line}\n  {_shown(status.waiting_for)}" if status.waiting_for else line


def _monitor_as_text(monitor: MonitorStatus) -> str:
    if monitor.link_state == "stopped":
        return monitor.link_detail
    line = f"the link is {monitor.link_state}: {_shown(monitor.link_detail)}"
    return f"{line}\n{_shown(monitor.fault)}" if monitor.fault else line


def _shown(message: str) -> str:
    return printable(as_flags(message))
