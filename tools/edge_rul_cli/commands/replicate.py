from pathlib import Path

import click

from edge_rul_cli.options.common import METHOD, PATH, plot_option, seed_option
from edge_rul_cli.terminal import needing_train_extra, progress_bar

_PUBLISHED = [name for name in METHOD.choices if name != "fleet"]


@click.command("replicate")
@click.option(
    "--data",
    type=PATH,
    required=True,
    metavar="DIR",
    help="Holds the folders nasa, nasa_rw and calce_cs2, with one CSV of cycle,capacity_ah per cell.",
)
@click.option(
    "--method", "methods", type=click.Choice(_PUBLISHED), multiple=True, help="Only this paper; may be repeated."
)
@click.option(
    "--protocol", "protocols", type=click.Choice([1, 2, 3]), multiple=True, help="Only this protocol; may be repeated."
)
@click.option(
    "--ablations/--no-ablations", default=True, help="Also run each paper's simpler variants, under protocols 1 and 2."
)
@plot_option
@seed_option
def command(
    data: Path, methods: tuple[str, ...], protocols: tuple[int, ...], ablations: bool, plot: Path | None, seed: int
) -> None:
    """Rerun the five papers' tables, with their figures and ours.

    Protocol 1 is as published, 2 predicts a step ahead from the past alone, and 3 runs open loop to the end of life.
    Errors in cycles are positive when late, and their means ignore the sign. A full run takes about ten minutes.

    \b
    Example:
      edge-rul replicate --data cells/ --method woa-vmd-lstm
    """
    protocols = protocols or (1, 2, 3)
    if plot and 3 not in protocols:
        raise click.UsageError("--plot draws protocol 3; add --protocol 3")
    with needing_train_extra("replicate"):
        from edge_rul_export.evaluation.plots import image_format, save_rul_plot
        from edge_rul_export.replication.protocols import replicate
        from edge_rul_export.replication.tables import describe
    if plot:
        image_format(plot)
    with progress_bar() as progress:
        chosen = list(dict.fromkeys(methods or _PUBLISHED))
        results = list(replicate(data, chosen, protocols, seed=seed, ablations=ablations, progress=progress))
    click.echo("\n\n".join(map(describe, results)))
    if plot:
        save_rul_plot(plot, [run for result in results for run in result.runs()])
