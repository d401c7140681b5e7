"""JK (Jikong) boards on their TTL UART, the socket labelled GPS or RS485."""

import struct

from edge_rul_bridge.protocols.base import Decoded, PackState
from edge_rul_bridge.protocols.bms.base import FramedProtocol
from edge_rul_bridge.protocols.bms.polling import Polling

READ_ALL, REQUEST, REPLY = 0x06, 0x00, 0x01
CELLS, FIRST_PROBE, SECOND_PROBE, VOLTAGE, CURRENT, SOC, CYCLES = 0x79, 0x81, 0x82, 0x83, 0x84, 0x85, 0x87
CELL_COUNT, NOMINAL, FIRMWARE, FULL_CHARGE, VERSION = 0x8A, 0xAA, 0xB7, 0xB9, 0xC0
CHARGING = 0x8000

_NUMBERS = {
    SOC: "soc_percent",
    CYCLES: "cycles",
    0x89: "lifetime_ah",
    CELL_COUNT: "cells",
    NOMINAL: "nominal_ah",
    FULL_CHARGE: "full_charge_ah",
    VERSION: "protocol_version",
}
FIELD_BYTES = (
    dict.fromkeys(range(0x80, VERSION), 2)
    | dict.fromkeys(bytes.fromhex("85 86 9D A9 AB AC AE AF B1 B3 B8 C0"), 1)
    | dict.fromkeys(bytes.fromhex("89 AA B5 B6 B9"), 4)
    | {0xB2: 10, 0xB4: 8, FIRMWARE: 15, 0xBA: 24}
)
# The other fields, among them the settings PIN and the owner's strings, are stepped over and never kept.
_WANTED = {CELLS, FIRST_PROBE, SECOND_PROBE, VOLTAGE, CURRENT, FIRMWARE, *_NUMBERS}
_SHORTEST_FRAME, _LONGEST_FRAME = 20, 600


def jk_frame(kind: int, fields: bytes) -> bytes:
    source = 0x03 if kind == REQUEST else 0x00
    summed = struct.pack(">2sH4xBBB", b"NW", len(fields) + 18, READ_ALL, source, kind) + fields + b"\0\0\0\0\x68"
    return summed + (sum(summed) & 0xFFFF).to_bytes(4)


def _wanted_fields(data: bytes) -> tuple[dict[int, bytes], bool]:
    """The fields up to the first that is cut short or whose size is unknown, and whether that was all."""
    fields, position = {}, 0
    while position + 1 < len(data):
        tag = data[position]
        start = position + (2 if tag == CELLS else 1)
        size = data[position + 1] if tag == CELLS else FIELD_BYTES.get(tag)
        if size is None or (position := start + size) > len(data):
            break
        if tag in _WANTED:
            fields[tag] = data[start:position]
    return fields, position == len(data)


class Jk(FramedProtocol):
    bitrate = 115_200
    reports_cells = True
    start = b"NW"
    header_bytes = 4

    def __init__(self) -> None:
        super().__init__()
        self.polling = Polling([jk_frame(REQUEST, b"\0")], reply_timeout_s=5.0, pause_s=0.1)

    def _frame_bytes(self, header: bytes) -> int | None:
        size = int.from_bytes(header[2:]) + 2
        return size if _SHORTEST_FRAME <= size <= _LONGEST_FRAME else None

    def _is_intact(self, frame: bytes) -> bool:
        return frame[-5] == 0x68 and sum(frame[:-4]) & 0xFFFF == int.from_bytes(frame[-2:])

    def _decode(self, frame: bytes) -> Decoded:
        if frame[10] == REQUEST:
            return []
        self._note_reply()
        fields, is_complete = _wanted_fields(frame[11:-9])
        if VOLTAGE not in fields or CURRENT not in fields:
            return self._skip("malformed frame")
        if VERSION not in fields and not is_complete:
            return self._skip(
                "malformed frame", "a field of unknown size hides the one that gives the current's format"
            )
        if VERSION not in fields:
            self._warn_once(
                "this JK board names no format for its current, so the oldest is used; see that it is 0 A at rest"
            )
        cells = fields.pop(CELLS, b"")
        self._note_cells([int.from_bytes(cells[at + 1 : at + 3]) / 1000 for at in range(0, len(cells), 3)])
        firmware = fields.pop(FIRMWARE, b"").decode("ascii", "replace").strip("\0")
        numbers = {tag: int.from_bytes(value) for tag, value in fields.items()}
        current = numbers[CURRENT]
        if numbers.get(VERSION, 0) == 0:
            current = 10000 - current
        else:
            current = current - CHARGING if current & CHARGING else -current
        probes = [numbers[tag] for tag in (FIRST_PROBE, SECOND_PROBE) if tag in numbers]
        self.details = {
            "voltage_v": numbers[VOLTAGE] / 100,
            "current_a": current / 100,
            **{name: numbers[tag] for tag, name in _NUMBERS.items() if tag in numbers},
            "temperatures_c": [100 - raw if raw > 100 else raw for raw in probes],
            "firmware": firmware,
        }
        return self._sample(current / 100, numbers[VOLTAGE] / 100)

    def emulate(self, pack: PackState) -> list[bytes]:
        cells = b"".join(struct.pack(">BH", *numbered) for numbered in enumerate(pack.cells_mv, 1))
        numbers = {
            FIRST_PROBE: round(pack.temperature_c if pack.temperature_c >= 0 else 100 - pack.temperature_c),
            VOLTAGE: round(100 * pack.voltage_v),
            CURRENT: round(100 * abs(pack.current_a)) | (CHARGING if pack.current_a > 0 else 0),
            SOC: round(pack.soc_percent),
            CYCLES: pack.cycles & 0xFFFF,
            CELL_COUNT: pack.cells,
            NOMINAL: round(pack.rated_ah),
            FULL_CHARGE: round(pack.full_ah),
            VERSION: 1,
        }
        fields = b"".join(bytes([tag]) + number.to_bytes(FIELD_BYTES[tag]) for tag, number in numbers.items())
        return [jk_frame(REPLY, bytes([CELLS, len(cells)]) + cells + fields)]
