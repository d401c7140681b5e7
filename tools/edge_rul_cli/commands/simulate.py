"""edge-rul simulate: an emulated BMS on a pseudo-terminal."""

import logging
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from edge_rul.capacity import CHEMISTRIES
from edge_rul.errors import InputError
from edge_rul.history import History
from edge_rul.simulation import simulated_cell
from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import WireProtocol
from edge_rul_bridge.protocols.bms.base import BmsProtocol
from edge_rul_cli.inputs import read_cells
from edge_rul_cli.options.common import PATH, POSITIVE, rated_option, seed_option
from edge_rul_cli.options.files import file_options
from edge_rul_cli.options.links import register_map_options, take_register_map
from edge_rul_cli.options.protocols import choice_options, take_protocol

_RATED_AH, _LIFE_CYCLES, _STEP_S, _LONGEST_STEP_S = 100.0, 300, 30.0, 120.0
_log = logging.getLogger(__name__)


@click.command()
@click.argument("file", type=PATH, required=False)
@choice_options()
@register_map_options
@click.option("--link", type=click.Choice(["serial", "can"]), help="For daly, which has both.  [default: serial]")
@rated_option()
@click.option(
    "--chemistry", type=click.Choice(list(CHEMISTRIES), case_sensitive=False), default="lfp", show_default=True
)
@click.option("--cells", type=click.IntRange(3, 32), default=16, show_default=True, metavar="N", help="In series.")
@click.option(
    "--odd-cell",
    multiple=True,
    metavar="N=FAULT",
    help="Make cell N weak, low or high, or give it more resistance, as in 5=weak or 2=resistance. Repeatable.",
)
@click.option(
    "--life-cycles",
    type=click.IntRange(1, 100_000),
    metavar="N",
    help=f"The simulated cell's life, without a FILE.  [default: {_LIFE_CYCLES}]",
)
@seed_option
@click.option(
    "--sample-step-s",
    type=POSITIVE,
    metavar="S",
    help=f"The time that each sample stands for; give the monitor the same.  [default: {_STEP_S:g}]",
)
@click.option("--real-time", is_flag=True, help="Follow the clock, as a real BMS does. A cycle then takes four hours.")
@file_options
def command(
    file: Path | None,
    link: str | None,
    rated_ah: float | None,
    chemistry: str,
    cells: int,
    odd_cell: tuple[str, ...],
    life_cycles: int | None,
    seed: int,
    sample_step_s: float | None,
    real_time: bool,
    **flags: Any,
) -> None:
    """Emulate a BMS, to try probe and monitor without hardware.

    The pack is a simulated 100 Ah one, or has the capacities in FILE. The pseudo-terminal's name goes to standard
    output, and the commands to run against it go to standard error. CAN protocols appear as an slcan adapter.

    \b
    Example:
      edge-rul simulate --protocol jbd --odd-cell 5=weak
      edge-rul simulate cell.csv --rated-ah 1.1 --protocol daly --link can
    """
    from edge_rul_bridge.emulation.pack import FAULTS, SimulatedPack
    from edge_rul_bridge.emulation.terminal import REAL_TIME_STEP_S, EmulatedBms

    if sample_step_s and (real_time or sample_step_s > _LONGEST_STEP_S):
        raise click.UsageError(f"--sample-step-s is at most {_LONGEST_STEP_S:g}, and does not go with --real-time")
    step_s = REAL_TIME_STEP_S if real_time else sample_step_s or _STEP_S
    protocol, medium, protocol_flags = _take_bms(flags, link)
    faults = {int(n): fault for n, _, fault in (each.partition("=") for each in odd_cell) if n.isdecimal()}
    if len(faults) < len(odd_cell) or not all(1 <= n <= cells and fault in FAULTS for n, fault in faults.items()):
        raise click.UsageError(
            f"--odd-cell takes a cell from 1 to {cells}, once, and one of {', '.join(FAULTS)}: 5=weak"
        )
    if file and (life_cycles or not rated_ah):
        raise click.UsageError("a capacity file needs --rated-ah, and takes no --life-cycles")
    rated_ah = rated_ah or _RATED_AH
    if file:
        history = _only_cell(file, read_cells([file], rated_ah, **flags))
    else:
        history = simulated_cell(rated_ah=rated_ah, life_cycles=life_cycles or _LIFE_CYCLES, seed=seed)
    pack = SimulatedPack(history, rated_ah=rated_ah, chemistry=chemistry, cells=cells, step_s=step_s, faults=faults)

    pack_flags: dict[str, object] = {"rated_ah": rated_ah}
    if isinstance(protocol, BmsProtocol):
        pack_flags["chemistry"] = chemistry
        pack_flags["cells"] = None if protocol.reports_cells else cells
        pack_flags["sample_step_s"] = None if real_time else step_s
    with EmulatedBms(protocol, medium, real_time=real_time) as bms, suppress(KeyboardInterrupt):
        source = _as_flags({medium: f"slcan:{bms.port}" if medium == "can" else bms.port} | protocol_flags)
        _log.info(
            "Emulating a BMS. In another terminal, run one of:\n  edge-rul probe %s\n  edge-rul monitor %s %s",
            *(source, source, _as_flags(pack_flags)),
        )
        click.echo(bms.port)
        bms.serve(pack)
        _log.info("That was the last cycle. Stop the monitor, or press Ctrl-C here.")
        bms.wait_for_reader_to_leave()


def _take_bms(flags: dict[str, Any], link: str | None) -> tuple[WireProtocol[Any], str, dict[str, Any]]:
    """Remove the flags that choose the BMS. Returns its protocol, its medium, and those flags."""
    names = "protocol", "register_map", "unit_id", *(option.name for option in registry.OPTIONS)
    chosen = {name: flags.pop(name, None) for name in names}
    if sum(bool(chosen[name]) for name in ("protocol", "dbc", "register_map")) != 1:
        raise click.UsageError(f"give either --protocol ({', '.join(registry.NAMES)}), --dbc or --register-map")
    media = ["serial"] if chosen["register_map"] else registry.media(chosen["protocol"] or "dbc")
    if link not in (None, *media):
        raise click.UsageError(f"this BMS has no {link} link; drop --link")
    medium = link or media[0]
    return take_protocol(chosen, medium, take_register_map(chosen, medium)), medium, chosen


def _only_cell(file: Path, histories: list[History]) -> History:
    if len(histories) != 1:
        raise InputError(f"{file} holds {len(histories)} cells and a BMS has one pack; give a file with one cell")
    return histories[0]


def _as_flags(values: dict[str, Any]) -> str:
    words = []
    for name, given in values.items():
        for value in given if isinstance(given, tuple) else [given]:
            if value is not None and value is not False:
                words.append(f"--{name.replace('_', '-')}")
                words += [] if value is True else [f"{value:g}" if isinstance(value, float) else str(value)]
    return shlex.join(words)
