import json
from pathlib import Path

import click

from edge_rul import load
from edge_rul_cli.model_summary import describe_model, public_manifest
from edge_rul_cli.options.common import PATH, json_option


@click.command("inspect")
@click.argument("model_path", metavar="[MODEL]", type=PATH, required=False)
@json_option
def command(model_path: Path | None, as_json: bool) -> None:
    """Check a model bundle and describe it.

    Without MODEL, describe the general model.

    \b
    Example:
      edge-rul inspect cells.rul
    """
    model = load(model_path)
    click.echo(json.dumps(public_manifest(model)) if as_json else describe_model(model))
