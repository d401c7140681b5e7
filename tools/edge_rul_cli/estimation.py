"""What `predict` and `report` share: their flags, and the histories with the settings to estimate them under."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import click

from edge_rul import History, InputError, Model, load
from edge_rul.age import knows_days
from edge_rul.state import is_state_directory
from edge_rul_cli.flags import as_flags
from edge_rul_cli.inputs import input_options, read_cells
from edge_rul_cli.options.common import combined, model_options, rated_cycles_option, rated_wh_option

_log = logging.getLogger(__name__)

estimation_options = combined(
    model_options,
    rated_wh_option,
    click.option(
        "--eol-percent",
        type=click.FloatRange(0, 100, min_open=True, max_open=True),
        metavar="PERCENT",
        help="The health at end of life, in place of --eol-ah.",
    ),
    rated_cycles_option,
    input_options,
)


class Subject(NamedTuple):
    """A history with its ratings, which are in its own unit."""

    history: History
    rated_ah: float
    eol_ah: float


def take_subjects(
    files: Sequence[Path],
    *,
    replaced: bool,
    model_path: Path | None,
    rated_ah: float | None,
    eol_ah: float | None,
    rated_wh: float | None,
    eol_percent: float | None,
    rated_cycles: float | None,
    **file_flags: Any,
) -> tuple[Model, float | None, list[Subject]]:
    """The model, the rated cycles and the histories that `estimation_options` name."""
    if rated_wh and (rated_ah or eol_ah):
        raise click.UsageError("--rated-wh goes without --rated-ah and --eol-ah; set the end with --eol-percent")
    if eol_ah and eol_percent:
        raise click.UsageError("give --eol-ah or --eol-percent, not both")
    if len(files) == 1 and is_state_directory(files[0]) and not (model_path or rated_ah or rated_wh):
        from edge_rul_cli.stored_settings import choose_settings

        stored = choose_settings(files[0], None, None, eol_ah, rated_cycles)
        model, rated_ah, eol_ah, rated_cycles = stored.model, stored.rated_ah, stored.eol_ah, stored.rated_cycles
    else:
        model = load(model_path)
    if not rated_wh and (rated_ah or model.rated_ah):
        rated_ah, eol_ah = model.ratings(rated_ah, eol_ah)
    elif eol_ah:
        raise click.UsageError("--eol-ah needs --rated-ah; for a table of health, give --eol-percent")
    try:
        histories = read_cells(
            files,
            rated_ah,
            replaced=replaced,
            rated_wh=rated_wh,
            prefer_percent=True,
            signals=model.signals,
            **file_flags,
        )
    except InputError as error:
        if rated_ah or rated_wh or "--rated-ah" in (cause := as_flags(str(error))):
            raise
        raise click.UsageError(
            f"{cause}. The general model also needs --rated-ah, unless a table gives health in percent"
        ) from error
    _tell_unused_inputs(model, histories, rated_cycles)
    rated_amount, eol_amount = model.ratings(rated_ah or 1.0, eol_ah)
    eol_soh = eol_percent / 100 if eol_percent else eol_amount / rated_amount
    subjects = []
    for history in histories:
        rated = {"Ah": rated_ah, "Wh": rated_wh, "%": 100.0}[history.unit]
        if rated is None:
            flag = f"--rated-{history.unit.lower()}"
            raise click.UsageError(f"the general model needs {flag}; give it, or name a trained model with --model")
        if history.age_from == "time" and not knows_days(model):
            _log.warning(
                "%s has no cycle count, and this model knows only cycles, so each row counts as one", history.cell
            )
            history = replace(history, age_from="cycles")
        is_as_given = history.unit == "Ah" and not eol_percent
        subjects.append(Subject(history, rated, eol_ah if is_as_given and eol_ah else rated * eol_soh))
    return model, rated_cycles, subjects


def _tell_unused_inputs(model: Model, histories: Sequence[History], rated_cycles: float | None) -> None:
    if rated_cycles and not model._hybrid.uses_rated_cycles:
        _log.warning("--rated-cycles is not used: this model learned its cells' lives from their own records")
    elif rated_cycles and any(history.age_from == "time" for history in histories):
        _log.warning("--rated-cycles is not used for a history without a cycle count; add a column of cycles")
    if missing := [name for name in model.signals if not any(name in history.signals for history in histories)]:
        _log.warning("the files lack the model's signals %s, so the interval is wider", ", ".join(map(repr, missing)))
