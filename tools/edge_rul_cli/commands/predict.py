import logging
from pathlib import Path
from typing import Any

import click

from edge_rul import Estimator
from edge_rul_cli.estimation import estimation_options, take_subjects
from edge_rul_cli.options.common import files_argument, json_option
from edge_rul_cli.terminal import print_estimate, printable, too_early_advice

_log = logging.getLogger(__name__)


@click.command("predict")
@files_argument
@click.option("--all", "every_row", is_flag=True, help="One estimate per row, from that row and earlier ones alone.")
@json_option
@estimation_options
def command(files: tuple[Path, ...], every_row: bool, as_json: bool, **flags: Any) -> None:
    """Estimate the life left for each battery in files.

    FILE is a table of capacities, a cycler's export, a pack's log, a folder of them, or a monitor's state directory.

    \b
    Example:
      edge-rul predict cell.csv --rated-ah 2.0
      edge-rul predict pack_log.csv --rated-ah 280 --chemistry lfp --cells 16 --rated-cycles 6000
      edge-rul predict logs/ --model cells.rul --all --json
    """
    model, rated_cycles, subjects = take_subjects(files, replaced=True, **flags)
    for history, rated_ah, eol_ah in subjects:
        estimator = Estimator(
            model,
            rated_ah=rated_ah,
            eol_ah=eol_ah,
            cell=history.cell,
            rated_cycles=rated_cycles,
            unit=history.unit,
            age_from=history.age_from,
        )
        for row, observation in enumerate(history.readings(), start=1):
            estimator.absorb(*observation)
            if every_row or row == len(history):
                print_estimate(estimate := estimator.estimate(), as_json=as_json)
        if as_json and estimate.too_early:
            _log.info("%s: it is %s", printable(history.cell), too_early_advice(estimate))
