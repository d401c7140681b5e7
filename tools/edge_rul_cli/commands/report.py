import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from edge_rul_cli.flags import as_flags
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
    help="An .html page, or .png or .svg for the main chart.",
)
@estimation_options
def command(files: tuple[Path, ...], output: Path, **flags: Any) -> None:
    """Write a page that shows health, life left and what to do.

    FILE is a capacity file, a pack's log, a folder of them, or a monitor's state directory, which brings its own model
    and ratings.

    \b
    Example:
      edge-rul report cell.csv --rated-ah 2.0 -o cell.html
      edge-rul report /var/lib/edge-rul -o pack.html
    """
    from edge_rul.state import is_state_directory, read_state_monitor
    from edge_rul_bridge.web.page import Pages
    from edge_rul_bridge.web.view import replayed
    from edge_rul_export import report

    if report.is_picture(output):
        with needing_train_extra("a report as a picture", "report"):
            import_module("edge_rul_export.report.picture")
    with _keeping_warnings() as warnings:
        subjects, views = take_subjects(files, replaced=False, keep_waiting=True, **flags), []
    estimates = report.estimates_for(output, len(subjects))
    with progress_bar() as progress:
        for place, subject in enumerate(subjects):
            progress(f"estimating {subject.history.cell}", place / len(subjects))
            view = replayed(subject.history, subject.model, subject.settings, estimates=estimates)
            views.append(replace(view, diagnosis=subject.diagnosis, waiting_for=subject.waiting_for))
    monitor = read_state_monitor(files[0]) if len(files) == 1 and is_state_directory(files[0]) else None
    report.write_views(output, views, Pages(as_flags, subjects[0].model, monitor, warnings=warnings))
    log.info("wrote %s", output)


@contextmanager
def _keeping_warnings() -> Iterator[list[str]]:
    """A page is passed on without the terminal, so it must carry what was said there."""
    warnings: list[str] = []

    class Keeper(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            warnings.append(record.getMessage())

    logging.getLogger("edge_rul").addHandler(keeper := Keeper(logging.WARNING))
    try:
        yield warnings
    finally:
        logging.getLogger("edge_rul").removeHandler(keeper)
