import dataclasses
import json
import logging
import signal
from collections.abc import Callable
from contextlib import ExitStack
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edge_rul.battery.pack import PACK_SETTINGS, pack_of
from edge_rul.errors import InputError, StateError
from edge_rul.state.inheritance import choose_pack, choose_settings, lasting_pack
from edge_rul_bridge.protocols.bms.base import BmsProtocol
from edge_rul_cli.options.common import (
    PATH,
    eol_percent_option,
    is_typed,
    json_option,
    known_options,
    model_options,
    rated_wh_option,
)
from edge_rul_cli.options.config_file import config_option
from edge_rul_cli.options.links import broker_options, link_options, names_link, take_connection
from edge_rul_cli.options.packs import pack_options, take_pack
from edge_rul_cli.options.protocols import monitor_protocol_options
from edge_rul_cli.terminal import describe, tell_notices

if TYPE_CHECKING:
    from edge_rul.capacity import CounterSettings
    from edge_rul.state.store import Store
    from edge_rul_bridge.monitor.estimators import Estimators
    from edge_rul_bridge.monitor.meters import Meters
    from edge_rul_bridge.mqtt.broker import Broker

_log = logging.getLogger(__name__)


def _cell_name(_context: click.Context, _parameter: click.Parameter, name: str | None) -> str | None:
    if name is not None and not (name and name.isprintable()):
        raise click.BadParameter("give a name of printable characters")
    return name


class _Command(click.Command):
    """Takes the file options only beside --import, because loading the file readers would slow every start."""

    reads_files = False

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if any(word.partition("=")[0] == "--import" for word in args) and not self.reads_files:
            from edge_rul_cli.options.files import file_options

            file_options(self)
            self.reads_files = True
        return super().parse_args(ctx, args)


@click.command("monitor", cls=_Command)
@link_options
@monitor_protocol_options
@model_options
@rated_wh_option
@eol_percent_option
@known_options
@json_option
@click.option("--state", type=PATH, metavar="DIR", help="Keep every reading here, and carry on from them at a restart.")
@click.option("--no-inherit", is_flag=True, help="Use defaults, not the state's own, for settings that are not given.")
@click.option("--cell", callback=_cell_name, metavar="NAME", help="The name for readings, or a log, without one.")
@click.option(
    "--start-cycle",
    type=click.IntRange(0, 10**6),
    default=0,
    metavar="N",
    help="The least age of a used battery that has no history yet.",
)
@broker_options
@pack_options
@click.option(
    "--import",
    "logs",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="First add this log to the history. The file options of `convert` then apply.",
)
@click.option("--replace", "replaced", multiple=True, metavar="CELL", help="This cell has a new battery from now on.")
@config_option(excluding=("--import", "--replace"))
def command(
    model_path: Path | None,
    rated_ah: float | None,
    eol_ah: float | None,
    rated_wh: float | None,
    eol_percent: float | None,
    rated_cycles: int | None,
    rated_years: float | None,
    installed: date | None,
    tested: tuple[tuple[date, float], ...],
    as_json: bool,
    no_inherit: bool,
    cell: str | None,
    start_cycle: int,
    logs: tuple[Path, ...],
    replaced: tuple[str, ...],
    **flags: Any,
) -> None:
    """Estimate live from a serial port, CAN bus or another link.

    It prints an estimate for each reading. The default protocol is one reading per line, [cell,]cycle,capacity_ah, and
    on CAN one per frame. With --import, --replace, --installed or --tested and no link on the command line, it changes
    the state and exits. A model, rating or pack setting that is not given is taken from the state.

    \b
    Example:
      edge-rul monitor --serial /dev/ttyUSB0 --rated-ah 2.0 --state ~/battery
      edge-rul monitor --stdin --rated-ah 2.0 --json < cell.csv
      edge-rul monitor --state ~/battery --replace cell
    """
    from edge_rul.state.store import Store
    from edge_rul_bridge.monitor.estimators import WH_REMEDY, Estimators
    from edge_rul_bridge.monitor.ledger import Ledger
    from edge_rul_bridge.monitor.loop import Monitor
    from edge_rul_bridge.monitor.outlet import unblocked_output

    is_signalled = _watch_for_signals()
    state: Path | None = flags["state"]
    only_edits = bool(logs or replaced or is_typed("installed") or is_typed("tested")) and not names_link()
    if state is None and (replaced or only_edits):
        raise click.UsageError("there is no history to change; give its --state DIR")

    with unblocked_output(is_signalled) as printer, ExitStack() as resources:
        connection = None if only_edits else take_connection(flags)
        settings = choose_settings(
            None if no_inherit else state,
            model_path,
            rated_ah=rated_ah or rated_wh,
            eol_ah=eol_ah,
            eol_percent=eol_percent,
            rated_cycles=rated_cycles,
            rated_years=rated_years,
            unit="Ah" if rated_ah else "Wh" if rated_wh else None,
            link_rated_ah=lambda: connection.link.rated_ah if connection else None,
        )
        pack = pack_of(flags)
        live_pack = counting = broker = None
        if connection:
            if isinstance(connection.protocol, BmsProtocol):
                if settings.unit == "Wh":
                    raise InputError(f"a BMS measures Ah, and this state is in Wh; {WH_REMEDY}")
                live_pack = choose_pack(pack, settings.pack, connection.link.pack_defaults)
            if live_pack is not None or not logs:
                counting = take_pack(dict(live_pack or pack), settings.rated_ah, protocol=connection.protocol)
            broker = _broker(flags)

        store = resources.enter_context(Store(state))
        if store.version == 1:
            store.remember(topic_suffix="")  # 1.0.0 may have published, so the topics must not move
        cells = Estimators(store, settings)
        if live_pack is not None or (pack and store.setting("pack") is None):
            store.remember(pack=json.dumps(lasting_pack(live_pack or pack)))
        if connection and cell:
            _name_unnamed_cell(store, cell)
        if no_inherit:
            cells.forget_known()
        if logs or replaced:
            _edit_history(cells, replaced, logs, cell, flags | {**settings.pack, **pack, "rated_wh": rated_wh})
        cells.inform(installed, tested, cell=cell if only_edits else None)
        if only_edits:
            for battery in cells.outdated():
                cells.restore(battery)
        if only_edits or logs or replaced:
            _commit(store)
        if connection is None:
            return

        if state is None and connection.link.is_live:
            _log.info("the history will be gone when this stops; add --state DIR to keep it")
        if store.setting("only_imported"):
            store.remember(only_imported=False)
        cell = store.unnamed_cell
        publisher = None
        if broker:
            from edge_rul_bridge.mqtt.identity import make_publisher

            publisher = resources.enter_context(make_publisher(broker, store, cell, resources))
        format_line = (lambda estimate: json.dumps(estimate.to_dict(), allow_nan=False)) if as_json else describe
        Monitor(
            resources.enter_context(connection),
            cells,
            Ledger(store, unnamed_cell=cell, start_cycle=start_cycle),
            show=lambda estimate: printer.write(f"{format_line(estimate)}\n"),
            tell=tell_notices,
            tend_output=printer.tend,
            meters=_meters(counting, store, start_cycle) if counting else None,
            publisher=publisher,
            reply=connection.protocol.reply if connection.protocol.replies else None,
        ).run(lambda: is_signalled() or printer.is_gone)
        if printer.is_gone and (state or broker):
            _log.warning("stopping, because the reader of standard output has gone")


def _watch_for_signals() -> Callable[[], bool]:
    """Whether a signal has asked the monitor to stop. A second one kills at once."""
    signals: list[int] = []

    def note(number: int, _: object) -> None:
        signals.append(number)
        signal.signal(number, signal.SIG_DFL)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, note)
    return lambda: bool(signals)


def _broker(flags: dict[str, Any]) -> "Broker | None":
    if flags["mqtt"] is None:
        return None
    from edge_rul_bridge.mqtt.broker import parse_broker

    return parse_broker(flags["mqtt"], password_file=flags["mqtt_password_file"], ca_file=flags["mqtt_ca_file"])


def _meters(counting: "CounterSettings", store: "Store", start_cycle: int) -> "Meters":
    from edge_rul_bridge.monitor.meter import Meter
    from edge_rul_bridge.monitor.meters import Meters

    return Meters(partial(Meter, counting, store, start_cycle=start_cycle), store, store.unnamed_cell)


def _name_unnamed_cell(store: "Store", cell: str) -> None:
    if cell != store.unnamed_cell and store.unnamed_cell in store.batteries:
        store.stop_measuring(store.unnamed_cell)
    if cell != store.setting("unnamed_cell"):
        store.remember(unnamed_cell=cell)


def _edit_history(
    cells: "Estimators", replaced: tuple[str, ...], logs: tuple[Path, ...], cell: str | None, flags: dict[str, Any]
) -> None:
    for name in dict.fromkeys(replaced):
        cells.replace(name)
    if logs:
        from edge_rul.files.choices import Choices
        from edge_rul.prediction.sources import find_batteries
        from edge_rul_bridge.monitor.importing import import_batteries
        from edge_rul_cli.inputs import advising_commands

        names = [*PACK_SETTINGS, *(each.name for each in dataclasses.fields(Choices) if each.metadata)]
        rated, is_in_wh = cells.settings.rated_ah, cells.settings.unit == "Wh"
        rated_wh = rated if is_in_wh else flags["rated_wh"]
        with advising_commands(has_rating=True):
            options: dict[str, Any] = {name: flags[name] for name in names} | {
                "rated_wh": rated_wh,
                "keep_waiting": True,
            }
            found = find_batteries(logs, None if is_in_wh else rated, **options)
        import_batteries(cells, found, paths=logs, cell=cell, rated_wh=rated_wh)


def _commit(store: "Store") -> None:
    """A change of the history is made whole or not at all."""
    try:
        store.commit()
    except OSError as error:
        raise StateError(f"nothing was changed in {store.path}: {error}, and try again") from error
