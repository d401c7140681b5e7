"""edge-rul diagnose: the cell that limits a pack, and the pack's lifetime totals."""

import json
import logging
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from edge_rul.diagnosis import Diagnosis, PackWatch, Totals
from edge_rul.errors import InputError
from edge_rul.files.logs import read_pack_log
from edge_rul.files.names import file_name
from edge_rul.samples.block import samples_of
from edge_rul.state import is_state_directory, read_state_diagnoses
from edge_rul_cli.options.common import PATH, POSITIVE, json_option, rated_option
from edge_rul_cli.options.files import file_options
from edge_rul_cli.options.packs import CHEMISTRY
from edge_rul_cli.terminal import printable, tell_notices

_SOUND_CELLS_SHOWN = 4
_log = logging.getLogger(__name__)


@click.command()
@click.argument("source", metavar="LOG|STATE", type=PATH)
@rated_option()
@click.option("--chemistry", type=CHEMISTRY, help="Tells full and empty where the log has no state of charge.")
@click.option("--cells", type=click.IntRange(1, 1000), metavar="N", help="In series, if the log lacks their voltages.")
@click.option("--max-gap-s", type=POSITIVE, metavar="S", help="A longer pause is a gap.  [default: as for predict]")
@click.option("--totals", "only_totals", is_flag=True, help="Print only the lifetime totals.")
@json_option
@file_options
def command(source: Path, only_totals: bool, as_json: bool, **flags: Any) -> None:
    """Name the cell that limits a pack, and give its lifetime totals.

    Each cell in series is compared with the median cell, and the worst comes first. A log needs columns such as
    cell_1_v for that. --json prints a line for each cell; with --totals, or if there are no cells, one of totals.

    \b
    Example:
      edge-rul diagnose pack.csv --rated-ah 280 --chemistry lfp
      edge-rul diagnose /var/lib/edge-rul
    """
    pack = {name: flags.pop(name) for name in ("rated_ah", "chemistry", "cells", "max_gap_s")}
    if not is_state_directory(source):
        diagnoses = {file_name(source): _of_log(source, PackWatch(**pack), flags | {"rated_ah": pack["rated_ah"]})}
    elif not (diagnoses := read_state_diagnoses(source)):
        raise InputError(
            f"{source}: the monitor has seen no samples of a BMS yet; 'edge-rul status' says what it awaits"
        )
    elif any(pack.values()):
        _log.info("a state keeps its monitor's settings, so those given here are not used")
    for name, diagnosis in diagnoses.items():
        if as_json:
            records = [diagnosis.totals] if only_totals or not diagnosis.cells else diagnosis.cells
            notices = [notice.to_dict() for notice in diagnosis.notices]
            shared = {"balancing_gain_ah": diagnosis.balancing_gain_ah, "notices": notices}
            lines = [json.dumps({"battery": name} | asdict(record) | shared) for record in records]
        else:
            lines = [printable(name), *(() if only_totals else _cell_lines(diagnosis)), *_total_lines(diagnosis.totals)]
        click.echo("\n".join(lines))
        tell_notices(name, diagnosis.notices)


def _of_log(path: Path, watch: PackWatch, file_flags: dict[str, Any]) -> Diagnosis:
    if path.is_dir():
        raise InputError(f"{path} is a folder without a monitor's state; give one file of a pack's log")
    for block in read_pack_log(path, **file_flags):
        if block.unit != "Ah":
            raise InputError(
                f"{path} has power but no voltage, and a diagnosis needs one; name it with `voltage_column`"
            )
        for sample, time_s in zip(samples_of(block), block.times_s.tolist(), strict=True):
            watch.add(sample, time_s)
    return watch.diagnosis()


def _shown(value: float | None, template: str) -> str:
    return "unknown" if value is None else template.format(value)


def _cell_lines(diagnosis: Diagnosis) -> Iterator[str]:
    if not diagnosis.cells:
        yield "  no cells were compared, which takes the voltage of each, and the rating"
        return
    odd = sum(cell.finding not in ("none", "unknown") for cell in diagnosis.cells)
    shown, others = diagnosis.cells[: odd + _SOUND_CELLS_SHOWN], diagnosis.cells[odd + _SOUND_CELLS_SHOWN :]
    row = "  {:>4}  {:<10} {:>12} {:>9} {:>11}  {}".format
    yield row("cell", "finding", "charge", "capacity", "resistance", "").rstrip()
    for cell in shown:
        charge, capacity = _shown(cell.offset_points, "{:+.1f} points"), _shown(cell.capacity_percent, "{:+.1f}%")
        resistance, trend = _shown(cell.resistance_percent, "{:+.0f}%"), "sinking" if cell.is_sinking else ""
        yield row(cell.position, cell.finding, charge, capacity, resistance, trend).rstrip()
    if others:
        yield f"  and {len(others)} more without a finding"
    yield f"  balancing would give back: {_shown(diagnosis.balancing_gain_ah, '{:.1f} Ah')}"


def _total_lines(totals: Totals) -> Iterator[str]:
    yield f"  seen: {totals.seen_h:,.1f} h ({_shown(totals.seen_share, '{:.0%} of the time')})"
    yield f"  in: {totals.charge_in_ah:,.1f} Ah, {totals.energy_in_wh / 1000:,.2f} kWh"
    yield f"  out: {totals.charge_out_ah:,.1f} Ah, {totals.energy_out_wh / 1000:,.2f} kWh"
    efficiencies = (_shown(share, "{:.1%}") for share in (totals.round_trip_efficiency, totals.voltage_efficiency))
    is_known = totals.round_trip_efficiency or totals.voltage_efficiency
    figures = (
        "{} as counted, {} for each Ah".format(*efficiencies) if is_known else "unknown until more cycles are seen"
    )
    yield f"  round-trip efficiency: {figures}"
    yield f"  resistance: {_shown(totals.resistance_ohm and 1000 * totals.resistance_ohm, '{:.1f} milliohms')}"
    hours = {"hot": totals.hot_h, "cold": totals.cold_h, "full": totals.full_h, "empty": totals.empty_h}
    yield "  " + ", ".join(f"{name}: {_shown(value, '{:,.1f} h')}" for name, value in hours.items())
