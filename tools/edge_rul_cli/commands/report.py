import logging
from pathlib import Path
from typing import Any

import click

from edge_rul_cli.inputs import estimation_options, take_subjects
from edge_rul_cli.options.common import PATH, files_argument
from edge_rul_cli.terminal import needing_train_extra, progress_bar

log = logging.getLogger(__name__)


@click.command("report")
@files_argument
@click.option(
    "-o",
    "--output",
    type=PATH,
    required=True,
    metavar="PAGE",
    help="An .html page, or .png or .svg for the main figure.",
)
@estimation_options
def command(files: tuple[Path, ...], output: Path, **flags: Any) -> None:
    """Write a page that shows health, cycles left and the forecast.

    FILE is a capacity file, a folder of them, or a monitor's state directory, which brings its own model and ratings.

    \b
    Example:
      edge-rul report cell.csv --rated-ah 2.0 -o cell.html
      edge-rul report /var/lib/edge-rul -o pack.html
    """
    with needing_train_extra("report", "report"):
        from edge_rul_export.report import write_report

    subjects = take_subjects(files, replaced=False, **flags)
    histories, model = [subject.history for subject in subjects], subjects[0].model
    rated_ah, eol_ah, rated_cycles = (subjects[0].settings[name] for name in ("rated_ah", "eol_ah", "rated_cycles"))
    with progress_bar() as progress:
        write_report(
            output, histories, model, rated_ah=rated_ah, eol_ah=eol_ah, rated_cycles=rated_cycles, progress=progress
        )
    log.info("wrote %s", output)
