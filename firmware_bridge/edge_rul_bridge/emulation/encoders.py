"""What each BMS sends about a pack. A polled one gives its replies in the order of its decoder's requests."""

import struct
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from edge_rul.errors import InputError
from edge_rul_bridge.emulation.pack import PackState
from edge_rul_bridge.protocols import capacity_frame, daly, jbd, jk, lines, pylontech, vedirect
from edge_rul_bridge.protocols.base import CanFrame, WireProtocol
from edge_rul_bridge.protocols.dbc import DbcCapacity, DbcSamples, NamedSignal

Encoder = Callable[[PackState], Sequence[Any]]

_TEMPERATURE_C = 25


def _jbd(pack: PackState) -> list[bytes]:
    nominal = min(round(100 * pack.rated_ah), 0xFFFF)
    basic = jbd.BASIC_LAYOUT.pack(
        *(round(100 * pack.voltage_v), round(100 * pack.current_a), round(nominal * pack.soc_percent / 100), nominal),
        *(pack.cycles & 0xFFFF, 0x10, round(pack.soc_percent), 0b11, pack.cells, 1),
    )
    return [
        jbd.jbd_frame(jbd.CELL_VOLTAGES, 0, pack.cell_mv.to_bytes(2) * pack.cells),
        jbd.jbd_frame(jbd.BASIC_INFO, 0, basic + (jbd.ZERO_CELSIUS + 10 * _TEMPERATURE_C).to_bytes(2)),
    ]


def _daly(frame: Callable[[int, int, bytes], Any], pack: PackState) -> list[Any]:
    state = 0 if pack.current_a == 0 else 1 if pack.current_a > 0 else 2
    current = daly.ZERO_CURRENT - round(10 * pack.current_a)
    values = {
        daly.PACK: (round(10 * pack.voltage_v), current, round(10 * pack.soc_percent)),
        daly.CELL_RANGE: (pack.cell_mv,) * 2,
        daly.TEMPERATURES: (daly.ZERO_CELSIUS + _TEMPERATURE_C,) * 2,
        daly.STATE: (state, 1, 1, 0, round(10 * pack.rated_ah * pack.soc_percent)),
        daly.STATUS: (pack.cells, 1, pack.cycles & 0xFFFF),
    }
    return [frame(daly.BOARD, command, daly.LAYOUTS[command].pack(*values[command])) for command in daly.ROUND]


def _jk(pack: PackState) -> list[bytes]:
    cells = b"".join(struct.pack(">BH", number + 1, pack.cell_mv) for number in range(pack.cells))
    numbers = {
        jk.FIRST_PROBE: _TEMPERATURE_C,
        jk.VOLTAGE: round(100 * pack.voltage_v),
        jk.CURRENT: round(100 * abs(pack.current_a)) | (jk.CHARGING if pack.current_a > 0 else 0),
        jk.SOC: round(pack.soc_percent),
        jk.CYCLES: pack.cycles & 0xFFFF,
        jk.CELL_COUNT: pack.cells,
        jk.NOMINAL: round(pack.rated_ah),
        jk.VERSION: 1,
    }
    fields = b"".join(bytes([tag]) + number.to_bytes(jk.FIELD_BYTES[tag]) for tag, number in numbers.items())
    return [jk.jk_frame(jk.REPLY, bytes([jk.CELLS, len(cells)]) + cells + fields)]


def _vedirect(pack: PackState) -> list[bytes]:
    def block(**fields: object) -> bytes:
        text = "".join(f"\r\n{label}\t{value}" for label, value in fields.items()).encode() + vedirect.CHECKSUM_LABEL
        return text + bytes([-sum(text) & 0xFF])

    millivolts, milliamps = round(1000 * pack.voltage_v), round(1000 * pack.current_a)
    return [
        block(PID="0xA389", V=millivolts, I=milliamps, SOC=round(10 * pack.soc_percent)),
        block(H1=0, H4=pack.cycles),
    ]


def _pylontech(pack: PackState) -> list[CanFrame]:
    readings = round(100 * pack.voltage_v), round(10 * pack.current_a), 10 * _TEMPERATURE_C
    return [
        CanFrame(pylontech.LIMITS, struct.pack("<HhhH", 42 * pack.cells, 3000, 3000, 25 * pack.cells)),
        CanFrame(pylontech.CHARGE, struct.pack("<HH", round(pack.soc_percent), 100)),
        CanFrame(pylontech.PACK, struct.pack("<Hhh", *readings)),
    ]


def _lines(pack: PackState) -> list[bytes]:
    return [lines.with_checksum(f"{pack.cycles},{pack.capacity_ah:.7g}")] * pack.has_just_emptied


def _capacity_frame(pack: PackState) -> list[CanFrame]:
    return [capacity_frame.reading_frame(0, pack.cycles, pack.capacity_ah)] * pack.has_just_emptied


def _dbc(values: list[tuple[NamedSignal, float]]) -> list[CanFrame]:
    """One frame for each message and multiplexer value. The other signals are zero."""
    raw_by_frame: dict[tuple[Any, ...], dict[str, float]] = {}
    for (message, signal, factor), value in values:
        raw = signal.conversion.numeric_scaled_to_raw(value / factor)
        least = -(1 << signal.length - 1) if signal.is_signed else 0
        if not signal.is_float and not least <= raw < least + (1 << signal.length):
            raise InputError(f"the signal {signal.name} cannot carry {value:g}; change --rated-ah or --cells")
        selector = {signal.multiplexer_signal: signal.multiplexer_ids[0]} if signal.multiplexer_ids else {}
        raw_by_frame.setdefault((message, *selector.items()), selector)[signal.name] = raw
    frames = []
    for (message, *_), raws in raw_by_frame.items():
        blank = {signal.name: 0 for signal in message.signals}
        data = message.encode(blank | raws, scaling=False, strict=False)
        frames.append(CanFrame(message.frame_id, data, message.is_extended_frame))
    return frames


_ENCODERS: dict[type, Encoder] = {
    lines.Lines: _lines,
    capacity_frame.CapacityFrame: _capacity_frame,
    jbd.Jbd: _jbd,
    daly.DalySerial: partial(_daly, daly.daly_frame),
    daly.DalyCan: partial(_daly, daly.daly_can_frame),
    jk.Jk: _jk,
    vedirect.VeDirect: _vedirect,
    pylontech.Pylontech: _pylontech,
}


def encoder_for(protocol: WireProtocol[Any]) -> Encoder:
    """The other end of this decoder."""
    if isinstance(protocol, DbcSamples):
        return lambda pack: _dbc([(protocol.current, pack.current_a), (protocol.voltage, pack.voltage_v)])
    if isinstance(protocol, DbcCapacity):
        return lambda pack: _dbc([(protocol.cycle, pack.cycles), (protocol.capacity, pack.capacity_ah)])
    return _ENCODERS[type(protocol)]
