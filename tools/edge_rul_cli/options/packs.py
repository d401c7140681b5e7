"""The flags that describe a pack, and how its capacity is measured."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

from edge_rul.errors import InputError
from edge_rul_cli.options.common import POSITIVE, combined

if TYPE_CHECKING:
    from edge_rul.capacity import CounterSettings
    from edge_rul.samples.sample import Sample
    from edge_rul_bridge.protocols.base import WireProtocol

# Listed here so that `predict` starts without importing the bridge; a test keeps them in step with it.
CHEMISTRY = click.Choice(["lfp", "nmc"], case_sensitive=False)
SOURCE = click.Choice(["voltage", "soc", "bms"], case_sensitive=False)
PACK_FLAGS = (
    "capacity_from",
    "chemistry",
    "cells",
    "full_v",
    "low_v",
    "low_soc",
    "tail_a",
    "max_gap_s",
    "sample_step_s",
)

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

    given = {name: value for name in PACK_FLAGS if (value := flags.pop(name, None)) is not None}
    if protocol is not None and not isinstance(protocol, BmsProtocol):
        if given:
            raise not_for_capacities(next(iter(given)))
        return None
    settings = pack_settings(given, rated_ah, abs(protocol.current_scale) if protocol else 1.0)
    if protocol is not None:
        if not protocol.reports_cells and settings.needs_cells:
            raise click.UsageError("this BMS does not say how many cells are in series; add --cells N")
        if settings.sample_step_s:
            protocol.hurry()
    return settings


def pack_settings(flags: Mapping[str, Any], rated_ah: float, current_scale: float = 1.0) -> "CounterSettings":
    from edge_rul.capacity import CounterSettings

    given = {name: flags[name] for name in PACK_FLAGS if flags.get(name) is not None}
    try:
        left = given.pop("low_soc", None)
        return CounterSettings(rated_ah=rated_ah, low_soc_percent=left, current_scale=current_scale, **given)
    except InputError as error:
        raise click.UsageError(str(error)) from error


def pack_advice(flags: Mapping[str, Any], sample: "Sample") -> str | None:
    """Whether the flags of `pack_options` suit a live sample, in one sentence. None if none was given."""
    if all(flags.get(name) is None for name in PACK_FLAGS):
        return None
    settings = pack_settings(flags, rated_ah=math.inf)  # no current is too large, since the rating is unknown
    return (
        settings.obstacle(sample) or f"the settings suit this pack, whose capacity comes from {settings.capacity_from}"
    )
