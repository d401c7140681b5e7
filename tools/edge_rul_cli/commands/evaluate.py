import json
import math
import os
from pathlib import Path
from typing import Any

import click

from edge_rul_cli.options.common import (
    METHOD,
    eol_option,
    files_argument,
    json_option,
    plot_option,
    rated_option,
    seed_option,
)
from edge_rul_cli.terminal import needing_train_extra, progress_bar
from edge_rul_cli.training_inputs import read_training_cells, training_input_options

_LEGEND = """
All figures are percentages, averaged over held-out cells.
  error, near end     miss in end of life / true life: from 10% to 90% of life, and over the last 10%
  covered, width      how often the 90% interval held the truth, and its width / true life
  relative accuracy   1 - miss / true RUL, floored at 0
  alpha lambda        cells whose miss was within 20% of the true RUL, at 55% of life
  horizon             life left when the miss fell within 10% of life, to stay"""


@click.command("evaluate")
@files_argument
@rated_option(required=True)
@eol_option
@click.option(
    "--method",
    "methods",
    type=METHOD,
    multiple=True,
    default=["fleet"],
    show_default=True,
    help="Repeat it to compare.",
)
@click.option("--folds", type=click.IntRange(2), default=5, metavar="N", help="Folds of cells, at most.  [default: 5]")
@click.option("--jobs", type=click.IntRange(1), metavar="N", help="Folds to run at once.  [default: one per core]")
@seed_option
@plot_option
@json_option
@training_input_options
def command(
    files: tuple[Path, ...],
    rated_ah: float,
    eol_ah: float | None,
    methods: tuple[str, ...],
    folds: int,
    jobs: int | None,
    seed: int,
    plot: Path | None,
    as_json: bool,
    **input_flags: Any,
) -> None:
    """Measure how well methods predict your own cells.

    Each cell that reached end of life is predicted by a model that was trained without it, beside two naive
    baselines. With signals, it is also predicted from capacity alone.

    \b
    Example:
      edge-rul evaluate cells/ --rated-ah 1.1 --method fleet --method arima-lstm --plot rul.png
    """
    with needing_train_extra("evaluate"):
        from edge_rul_export.evaluation.cross_validation import evaluate
        from edge_rul_export.evaluation.plots import image_format, save_rul_plot
        from edge_rul_export.evaluation.scoring import Scores, mean_scores, score
    if plot:
        image_format(plot)
    histories, signals = read_training_cells(files, rated_ah, **input_flags)
    with progress_bar() as progress:
        runs, folds = evaluate(
            histories,
            rated_ah=rated_ah,
            eol_ah=eol_ah,
            methods=list(dict.fromkeys(methods)),
            folds=folds,
            seed=seed,
            signals=signals,
            jobs=jobs or os.cpu_count() or 1,
            progress=progress,
        )
    by_method: dict[str, dict[str, Scores]] = {}
    for run in runs:
        by_method.setdefault(run.method, {})[run.cell] = score(run)
    means = {method: mean_scores(list(cells.values())) for method, cells in by_method.items()}
    if as_json:
        for method, cells in by_method.items():
            each = {cell: _percentages(scores._asdict()) for cell, scores in cells.items()}
            click.echo(
                json.dumps({"method": method, "folds": folds, **_percentages(means[method]._asdict()), "cells": each})
            )
    else:
        click.echo(f"{len(by_method[methods[0]])} of {len(histories)} cells reached end of life; {folds} folds.\n")
        headings = [name.replace("_", " ") for name in Scores._fields]
        click.echo(f"{'method':<22}" + "  ".join(headings))
        for method, scores in means.items():
            figures = ["-" if math.isnan(value) else f"{value:.1f}" for value in scores]
            click.echo(f"{method:<22}" + "  ".join(map(str.rjust, figures, map(len, headings))))
        click.echo(_LEGEND)
    if plot:
        save_rul_plot(plot, runs)


def _percentages(scores: dict[str, float]) -> dict[str, float | None]:
    return {f"{name}_percent": None if math.isnan(value) else round(value, 2) for name, value in scores.items()}
