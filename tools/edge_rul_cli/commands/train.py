from pathlib import Path
from typing import Any

import click

from edge_rul.errors import InputError
from edge_rul_cli.model_summary import describe_model
from edge_rul_cli.options.common import METHOD, PATH, eol_option, files_argument, rated_option, seed_option
from edge_rul_cli.terminal import needing_train_extra, printable, progress_bar
from edge_rul_cli.training_inputs import read_training_cells, training_input_options


@click.command("train")
@files_argument
@rated_option(required=True)
@eol_option
@click.option("--method", type=METHOD, default="fleet", show_default=True, help="The hybrid to fit.")
@seed_option
@click.option("-o", "--output", type=PATH, required=True, metavar="MODEL", help="The .rul bundle to write.")
@training_input_options
def command(
    files: tuple[Path, ...],
    rated_ah: float,
    eol_ah: float | None,
    method: str,
    seed: int,
    output: Path,
    **input_flags: Any,
) -> None:
    """Fit a model on cells of one type, and export it.

    The cells need not have reached end of life. The summary's errors are measured on cells held out from fitting.

    \b
    Example:
      edge-rul train cells/ --rated-ah 1.1 --eol-ah 0.88 -o cells.rul
      edge-rul train cells/ --rated-ah 1.1 --all-signals -o cells.rul
    """
    _check_output(output)
    with needing_train_extra("train"):
        from edge_rul_export import export, train
    histories, signals = read_training_cells(files, rated_ah, **input_flags)
    with progress_bar() as progress:
        trained = train(
            histories, rated_ah=rated_ah, eol_ah=eol_ah, method=method, seed=seed, signals=signals, progress=progress
        )
        model = export(trained, output)
    click.echo(describe_model(model))
    click.echo(f"Wrote {printable(str(output))} ({output.stat().st_size / 1024:.0f} KB).")


def _check_output(output: Path) -> None:
    """Fail before the long work, and never replace a data file that a shell pattern put after -o."""
    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"cannot write the model to {output}; give a file name in a folder that exists")
    if output.is_file() and output.suffix != ".rul" and output.stat().st_size:
        with output.open("rb") as existing:
            if b"manifest.json" not in existing.read(64):
                raise InputError(f"{output} exists and is not a model bundle; give -o another name, such as cells.rul")
