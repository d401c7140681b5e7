"""edge-rul probe: live decoded values."""

import json
import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import click

from edge_rul.errors import LinkError
from edge_rul.samples.response import WRONG_SIGN, SignCheck, Steps
from edge_rul.samples.sample import Sample
from edge_rul.words.notices import word
from edge_rul_bridge.links import Connection
from edge_rul_bridge.protocols.base import CapacityReport
from edge_rul_bridge.protocols.bms.base import BmsProtocol
from edge_rul_cli.options.common import POSITIVE, json_option
from edge_rul_cli.options.links import broker_options, link_options, take_connection
from edge_rul_cli.options.packs import pack_advice, pack_options
from edge_rul_cli.options.protocols import protocol_options
from edge_rul_cli.terminal import printable

_LINE_EVERY_S = 0.5
_SMALLEST_STEP_A = 2.0
_log = logging.getLogger(__name__)


@click.command()
@link_options
@broker_options
@protocol_options
@pack_options
@click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after this many lines.")
@click.option("--duration-s", type=POSITIVE, metavar="S", help="Stop after this long, and fail if nothing was decoded.")
@json_option
def command(count: int | None, duration_s: float | None, as_json: bool, **flags: Any) -> None:
    """Show a BMS's live values, to check wiring and current sign.

    Switch a load on: the line must say "discharging". If it says "charging", add --invert-current. Given the flags that
    describe the pack, it also says whether they suit what arrives.

    \b
    Example:
      edge-rul probe --serial /dev/ttyUSB0 --protocol jbd
      edge-rul probe --power-supply BAT0
      edge-rul probe --bluetooth scan
    """
    if flags["bluetooth"] == "scan":
        _list_bluetooth_batteries(duration_s, as_json)
        return
    connection = take_connection(flags)
    advisers: dict[str | None, _Adviser] = defaultdict(lambda: _Adviser(flags))
    has_shown = False
    with connection, suppress(KeyboardInterrupt, EOFError):
        for item in islice(_thinned_items(connection, duration_s or math.inf), count):
            details = connection.protocol.details if isinstance(connection.protocol, BmsProtocol) else {}
            click.echo(_as_json(item, details) if as_json else _describe(item))
            has_shown = True
            if isinstance(item, Sample):
                advisers[item.module].add(item)
    if not has_shown:
        raise LinkError(connection.diagnose())


def _list_bluetooth_batteries(duration_s: float | None, as_json: bool) -> None:
    import asyncio

    from edge_rul_bridge.links.bluetooth import radio

    heard = asyncio.run(radio.scan(duration_s or radio.SCAN_S))
    batteries = sorted((each for each in heard.values() if each.driver), key=lambda each: -each.signal_dbm)
    for device, signal_dbm, driver in batteries:
        facts = {"address": device.address, "name": device.name, "family": driver.bms_id(), "signal_dbm": signal_dbm}
        facts["command"] = f"edge-rul probe --bluetooth {device.address}"
        line = "{name}  ({family}, {signal_dbm} dBm):  {command}".format_map(facts)
        click.echo(json.dumps(facts) if as_json else printable(line))
    if not batteries:
        raise LinkError(f"no battery of a known family is among the {len(heard)} devices in range; {radio.NOT_HEARD}")


def _thinned_items(connection: Connection[Any], duration_s: float) -> Iterator[Sample | CapacityReport]:
    """Every reading, and as many of each module's samples as one can read. Says early why nothing comes."""
    patience_s, now_s = connection.protocol.patience_s, time.monotonic()
    end_s, explain_at_s = now_s + duration_s, now_s + patience_s
    shown_at_s: dict[str | None, float] = {}
    while now_s < end_s:
        items, now_s = connection.receive(0.25), time.monotonic()
        for item in items:
            explain_at_s = now_s + patience_s
            if isinstance(item, Sample) and connection.link.is_live:
                if now_s < shown_at_s.get(item.module, -math.inf) + _LINE_EVERY_S and not item.after_gap:
                    continue
                shown_at_s[item.module] = now_s
            yield item
        if now_s > explain_at_s and connection.status.state == "open":  # otherwise the connection has said why
            _log.warning("%s", connection.diagnose())
            explain_at_s = math.inf


class _Adviser:
    """Says whether the current's sign and the pack's flags suit one module's samples, whenever that changes."""

    def __init__(self, flags: dict[str, Any]) -> None:
        self._flags = flags
        self._steps, self._check = Steps(smallest_a=_SMALLEST_STEP_A), SignCheck()
        self._verdict: bool | None = None
        self._advice: str | None = None

    def add(self, sample: Sample) -> None:
        self._check.add(sample, self._steps.add(sample, _LINE_EVERY_S))
        if self._check.is_right not in (None, self._verdict):
            self._verdict = self._check.is_right
            _log.warning("%s", "the current's sign looks right" if self._verdict else word(WRONG_SIGN))
        if (advice := pack_advice(self._flags, sample)) != self._advice:
            self._advice = advice
            _log.warning("%s", advice)


def _as_json(item: Sample | CapacityReport, details: dict[str, Any]) -> str:
    if isinstance(item, Sample):
        cells_v = item.cell_voltages_v and [volts if math.isfinite(volts) else None for volts in item.cell_voltages_v]
        return json.dumps(item._asdict() | {"cell_voltages_v": cells_v, "details": details}, default=str)
    return json.dumps({"cell": item.cell} | item.reading._asdict() | {"cycle": item.counter}, default=str)


def _describe(item: Sample | CapacityReport) -> str:
    parts: list[tuple[str, object]]
    if isinstance(item, CapacityReport):
        parts = [("{}", item.cell), ("cycle {}", item.counter), ("{:g} Ah", item.reading.capacity_ah)]
        parts += [("{}", f"{name} {value:g}") for name, value in (item.reading.signals or {}).items()]
    else:
        parts = [
            ("module {}", item.module),
            ("{:.2f} V", item.voltage_v),
            ("{:+7.2f} A", item.current_a),
            ("{:11}", "idle" if item.current_a == 0 else "charging" if item.current_a > 0 else "discharging"),
            ("{} cells", item.cells_in_series),
            ("{}", item.lowest_cell_v and f"{item.lowest_cell_v:.3f}-{item.highest_cell_v:.3f} V"),
            ("{:.0f} C", item.temperature_c),
            ("SoC {:.0f}%", item.soc_percent),
            ("{} cycles", item.bms_cycles),
            ("says {:g} Ah", item.bms_capacity_ah),
        ]
    return printable("  ".join(form.format(value) for form, value in parts if value is not None))
