import re
from pathlib import Path

import click

from edge_rul.errors import MissingExtraError
from edge_rul_cli.flags import as_flags
from edge_rul_cli.options.common import PATH

_ADDRESS = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9.-]+)):([0-9]{1,5})", re.IGNORECASE)


@click.command("serve")
@click.argument("state", type=PATH)
@click.option(
    "--listen",
    default="127.0.0.1:8470",
    show_default=True,
    metavar="HOST:PORT",
    help="Where to listen. 0.0.0.0:8470 opens the page to the whole network, with no login.",
)
def command(state: Path, listen: str) -> None:
    """Serve a live page of a monitor's batteries.

    STATE is the monitor's state directory, which is only read. Beside the page there are /estimates.json,
    /readings.csv and /metrics for Prometheus.

    \b
    Example:
      edge-rul serve /var/lib/edge-rul
    """
    if not (address := _ADDRESS.fullmatch(listen)) or int(address[3]) > 65535:
        raise click.UsageError(f"--listen is {listen!r}; give HOST:PORT, such as 127.0.0.1:8470 or [::1]:8470")
    try:
        from edge_rul_bridge.web.server import serve
    except ModuleNotFoundError as error:
        raise MissingExtraError("serve", "web") from error
    serve(state, address[1] or address[2], int(address[3]), as_flags)
