from pathlib import Path

import click

from edge_rul import load
from edge_rul_cli.options.common import PATH
from edge_rul_cli.terminal import printable


@click.command("export-c")
@click.argument("model_path", metavar="[MODEL]", type=PATH, required=False)
@click.option("-o", "--output", type=PATH, required=True, metavar="DIR", help="The folder to write the sources to.")
@click.option("--no-check", is_flag=True, help="Do not compile the C and compare it with Python first.")
def command(model_path: Path | None, output: Path, no_check: bool) -> None:
    """Write a model and its estimator as C99 for firmware.

    The C estimates health and life from capacities that your firmware measures.
    MODEL is a bundle of the method fleet, and by default the general model.

    \b
    Example:
      edge-rul export-c -o firmware/edge_rul
    """
    from edge_rul_export.c import export_c

    model = load(model_path)
    agreement = export_c(model, output, check=not no_check)
    click.echo(
        f"Wrote the estimator to {printable(str(output))}. Start with edge_rul_estimator.h and examples/stdin.c."
    )
    if model.signals:
        click.echo(f"It takes these signals, in this order: {printable(', '.join(model.signals))}.")
    if agreement:
        click.echo(
            f"Compiled and run on simulated cells, {agreement.agreeing:,} of {agreement.compared:,} estimates and "
            "bounds were within 1 cycle or 1% of Python's."
        )
    elif not no_check:
        click.echo("It was not checked against Python, since there is no C compiler; install one, or name it in CC.")
