"""The flags that describe a pack, and how its capacity is measured."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from edge_rul.battery.pack import PACK_SETTINGS, counter_settings, pack_of
from edge_rul.words.notices import word
from edge_rul_cli.options.common import POSITIVE, combined

if TYPE_CHECKING:
    from edge_rul.capacity import CounterSettings
    from edge_rul.samples.sample import Sample
    from edge_rul_bridge.protocols.base import WireProtocol

# Listed here so that `predict` starts without importing the measurement; a test keeps them in step with it.
CHEMISTRY = click.Choice(["lfp", "nmc"], case_sensitive=False)
SOURCE = click.Choice(["voltage", "soc", "bms"], case_sensitive=False)

pack_options = combined(
    click.option(
        "--capacity-from",
        type=SOURCE,
        help="Measure a pack's capacity by its voltage or by the BMS's SoC, or take the BMS's own.  [default: voltage]",
    ),
    click.option(
        "--chemistry",
        type=CHEMISTRY,
        help="Presets a pack's voltages and their curve. nmc also suits NCA and LCO.",
    ),
    click.option(
        "--cells", type=click.IntRange(1, 1000), metavar="N", help="Cells in series, if the BMS does not say."
    ),
    click.option("--full-v", type=POSITIVE, metavar="V", help="Pack voltage when full, just under the charger's."),
    click.option(
        "--low-v", type=POSITIVE, metavar="V", help="Pack voltage that ends a measurement, above any cut-off."
    ),
    click.option(
        "--low-soc",
        type=float,
        metavar="PERCENT",
        help="Charge left at the low voltage.  [default: typical for the chemistry, or else 0]",
    ),
    click.option(
        "--tail-a", type=POSITIVE, metavar="A", help="Full needs a charge current under this.  [default: rated / 5]"
    ),
    click.option(
        "--max-gap-s",
        type=POSITIVE,
        metavar="S",
        help="A longer silence is a gap.  [default: three times the usual pause, and at least 60]",
    ),
    click.option(
        "--sample-step-s",
        type=POSITIVE,
        metavar="S",
        help="For `simulate` or a recording only: each sample stands for this long, whatever the clock says.",
    ),
)


def take_pack(
    flags: dict[str, Any], rated_ah: float, *, protocol: "WireProtocol[Any] | None" = None
) -> "CounterSettings | None":
    """Remove the values of `pack_options` from a command's flags. A protocol that sends capacities needs none."""
    from edge_rul_bridge.protocols.bms.base import BmsProtocol
    from edge_rul_cli.options.protocols import not_for_capacities

    given = {name: value for name in PACK_SETTINGS if (value := flags.pop(name, None)) is not None}
    if protocol is not None and not isinstance(protocol, BmsProtocol):
        if given:
            raise not_for_capacities(next(iter(given)))
        return None
    settings = counter_settings(given, rated_ah, current_scale=abs(protocol.current_scale) if protocol else 1.0)
    if protocol is not None:
        protocol.rated_ah = rated_ah
        if not protocol.reports_cells and settings.needs_cells:
            raise click.UsageError("this BMS does not say how many cells are in series; add --cells N")
        if settings.sample_step_s:
            protocol.hurry()
    return settings


def pack_advice(flags: Mapping[str, Any], sample: "Sample") -> str | None:
    """Whether the flags of `pack_options` suit a live sample, in one sentence. None if none was given."""
    if not pack_of(flags):
        return None
    settings = counter_settings(flags, rated_ah=math.inf)  # no current is too large, since the rating is unknown
    if obstacle := settings.obstacle(sample):
        return str(word(obstacle))
    return f"the settings suit this pack, whose capacity comes from {settings.capacity_from}"
