from datetime import date
from pathlib import Path
from typing import Any

import click

from edge_rul_cli.inputs import estimation_options, take_subjects
from edge_rul_cli.options.common import at_option, files_argument, json_option
from edge_rul_cli.terminal import print_estimate, tell_notices


@click.command("predict")
@files_argument
@click.option("--all", "every_row", is_flag=True, help="One estimate per row, from that row and earlier ones alone.")
@at_option
@json_option
@estimation_options
def command(files: tuple[Path, ...], every_row: bool, at: date | None, as_json: bool, **flags: Any) -> None:
    """Estimate the health and the life left of each battery in files.

    FILE is a table of capacities, a cycler's export, a pack's log, a folder of them, or a monitor's state directory.

    \b
    Example:
      edge-rul predict cell.csv --rated-ah 2.0
      edge-rul predict pack_log.csv --rated-ah 280 --chemistry lfp --cells 16 --rated-cycles 6000
      edge-rul predict logs/ --model cells.rul --all --json
    """
    for subject in take_subjects(files, **flags):
        for estimate in subject.estimates(at, every_reading=every_row):
            print_estimate(estimate, as_json=as_json)
        tell_notices(estimate.cell, estimate.notices)
