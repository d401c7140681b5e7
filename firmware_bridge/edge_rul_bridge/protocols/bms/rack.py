"""Rack batteries on RS-232 or RS-485 whose frames are `~`, hexadecimal text and CR: PACE, Seplos, EG4 and Pylontech.

The text spells a version, an address, a device type, a command or status, a length word, the payload and a checksum.
"""

import re
import struct
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from edge_rul_bridge.protocols.base import Decoded, PackState
from edge_rul_bridge.protocols.bms.base import FramedProtocol, cells_add_up, in_volts
from edge_rul_bridge.protocols.bms.polling import BusPolling, other_address

READ_VALUES, GOOD = 0x42, 0x00
WHOLE_STACK = 0xFF
"""Pylontech's request for every module. It goes to the first module, which answers for all."""

_FIRST_IN_STACK = 2
_ADDRESSES = (*range(1, 18), 0)  # in the order of the search
_HEADER = re.compile(rb"~[0-9A-Fa-f]{12}")
_FRAME = re.compile(rb"~(?:[0-9A-Fa-f]{2})+\r")
_REFUSALS = {
    1: "wrong version",
    2: "wrong checksum",
    3: "wrong length check",
    4: "unknown command",
    5: "wrong format",
    6: "invalid data",
}
_PYLONTECH_PLAIN, _PYLONTECH_LARGE = 2, 4  # a large module adds both charges again, in 24 bits
_SMALLEST_PYLONTECH_AH = 37  # a module that reports less is worn, or is a PACE board that counts in 10 mAh
_MOST_OF_RATING = 1.5


class Dialect(NamedTuple):
    """How one maker departs from the others.

    Attributes:
        steps: How many steps make an ampere, a volt and an ampere-hour.
        tail: What follows the remaining charge: each field's name, struct code, and steps per unit.
        marker: The usual value of the tail's field `marker`, which counts fields.
        cell_sensors: Which temperatures are the cells'. The others are the air's or the board's.
        uncounted_sensors: Temperatures that follow the counted ones.
        is_stack: One module answers for all, with a record each.
        payload_names_pack: A master answers for the other packs under its own address.
    """

    version: int
    device_type: int
    usual_address: int
    steps: tuple[int, int, int]
    zero_celsius: int
    tail: tuple[tuple[str, str, int], ...]
    marker: int
    cell_sensors: slice = slice(-2)
    uncounted_sensors: int = 0
    request_has_address: bool = True
    is_stack: bool = False
    payload_names_pack: bool = False
    bitrate: int = 9600


_MARKER, _CYCLES = ("marker", "B", 1), ("cycles", "H", 1)
_FULL, _NOMINAL = ("full_charge_ah", "H", 100), ("nominal_ah", "H", 100)
DIALECTS = {
    "pace": Dialect(
        0x25, 0x46, 1, (100, 1000, 100), 2730, (_MARKER, _FULL, _CYCLES, _NOMINAL), marker=3, payload_names_pack=True
    ),
    "seplos": Dialect(
        *(0x20, 0x46, 0, (100, 100, 100), 2731),
        tail=(_MARKER, _FULL, ("soc_percent", "H", 10), _NOMINAL, _CYCLES, ("soh_percent", "H", 10)),
        marker=10,
    ),
    "eg4": Dialect(
        *(0x20, 0x4A, 1, (100, 100, 100), 2730),
        tail=(_FULL, _CYCLES, _MARKER, ("soc_percent", "H", 1), ("soh_percent", "H", 1)),
        marker=15,
        uncounted_sensors=2,
        request_has_address=False,
    ),
    "pylontech-rs485": Dialect(
        *(0x20, 0x46, WHOLE_STACK, (10, 1000, 1000), 2731),
        tail=(_MARKER, ("full_charge_ah", "H", 1000), _CYCLES),
        marker=_PYLONTECH_PLAIN,
        cell_sensors=slice(1, None),
        is_stack=True,
        bitrate=115_200,
    ),
}


def rack_frame(version: int, address: int, device_type: int, command: int, payload: bytes) -> bytes:
    """A request, or a reply, which has its status in place of the command."""
    characters = 2 * len(payload)
    check = -sum(characters >> shift & 0xF for shift in (0, 4, 8)) & 0xF
    fields = struct.pack(">4BH", version, address, device_type, command, check << 12 | characters) + payload
    text = fields.hex().upper().encode()
    return b"~%s%04X\r" % (text, -sum(text) & 0xFFFF)


class _Cursor:
    """Takes big-endian numbers from the front of a payload. Raises `struct.error` at its end."""

    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, codes: str) -> tuple[Any, ...]:
        values = struct.unpack_from(f">{codes}", self.rest)
        self.rest = self.rest[struct.calcsize(f">{codes}") :]
        return values


class Rack(FramedProtocol):
    reports_cells = True
    start = b"~"
    header_bytes = 13
    polling: BusPolling[bytes]

    def __init__(self, dialect: Dialect, *, address: Sequence[int] = ()) -> None:
        super().__init__()
        self._dialect, self.bitrate = dialect, dialect.bitrate
        timeout_s = 3.0 if dialect.is_stack else 1.0  # the reply for 16 modules takes 2 s at 9600 baud
        self.polling = BusPolling(
            self._requests_to,
            address,
            usual=dialect.usual_address,
            possible=_ADDRESSES,
            reply_timeout_s=timeout_s,
            pause_s=0.1,
        )

    def _frame(self, address: int, command: int, payload: bytes) -> bytes:
        address = _FIRST_IN_STACK if address == WHOLE_STACK else address
        return rack_frame(self._dialect.version, address, self._dialect.device_type, command, payload)

    def _requests_to(self, address: int) -> list[bytes]:
        return [self._frame(address, READ_VALUES, bytes([address] if self._dialect.request_has_address else []))]

    def _frame_bytes(self, header: bytes) -> int | None:
        if not _HEADER.fullmatch(header) or sum(int(chr(digit), 16) for digit in header[-4:]) & 0xF:
            return None
        return len(header) + int(header[-3:], 16) + len(b"FFFF\r")

    def _is_intact(self, frame: bytes) -> bool:
        return bool(_FRAME.fullmatch(frame)) and (sum(frame[1:-5]) + int(frame[-5:-1], 16)) & 0xFFFF == 0

    def _decode(self, frame: bytes) -> Decoded:
        version, address, device_type, status, _, _, *payload = bytes.fromhex(frame[1:-5].decode())
        if status != GOOD and status not in _REFUSALS:  # a request: our own echo, or a master's
            return []
        sender = f"address {address} answered with version {version:02X} and device type {device_type:02X}"
        if status != GOOD:
            return self._skip(
                "refused request", f"{sender}, refusing the request ({_REFUSALS[status]}){_users(version, device_type)}"
            )
        if (version, device_type) != self._dialect[:2]:
            return self._skip("other dialect", f"{sender}, which is not this protocol's")
        try:
            records = self._records(bytes(payload[2:]))
        except ValueError as error:
            return self._skip("other dialect", f"{sender}, but {error}")
        # The payload's second byte counts the records of a stack, and otherwise numbers the pack from 1.
        if self._dialect.payload_names_pack and payload[1] not in (0, WHOLE_STACK):
            address = payload[1]
        is_whole_stack = self._dialect.is_stack and payload[1] == len(records) and address == _FIRST_IN_STACK
        follows_all = WHOLE_STACK in self.polling.addresses
        samples = []
        for at, record in enumerate(records, address):
            if at not in _ADDRESSES:
                self._skip("other address", f"a module sent values from address {at}, and only 0 to 17 can be followed")
            elif self.polling.follows(WHOLE_STACK if is_whole_stack and follows_all else at) or follows_all:
                self.details = record
                self._note_cells(in_volts(record["cells_mv"]))
                samples += self._sample(record["current_a"], record["voltage_v"], self.polling.module(at))
            else:
                self.problem = other_address(at)
        return samples

    def _records(self, data: bytes) -> list[dict[str, Any]]:
        """Raises `ValueError`, with the reason, if these are not live values in this dialect."""
        cursor = _Cursor(data)
        try:
            records = [self._record(cursor)]
            while self._dialect.is_stack and cursor.rest:
                records.append(self._record(cursor))
        except struct.error as error:
            raise ValueError(f"its {len(data)} bytes of values are not laid out as this protocol's") from error
        return records

    def _record(self, cursor: _Cursor) -> dict[str, Any]:
        dialect = self._dialect
        per_a, per_v, per_ah = dialect.steps
        cells_mv = cursor.take(f"{cursor.take('B')[0]}H")
        temperatures = cursor.take(f"{cursor.take('B')[0] + dialect.uncounted_sensors}H")
        temperatures_c = [(raw - dialect.zero_celsius) / 10 for raw in temperatures]
        current, voltage, remaining = cursor.take("hHH")
        if not cells_add_up(in_volts(cells_mv), voltage / per_v):
            raise ValueError(f"its cells add up to {sum(cells_mv) / 1000:g} V and the pack reads {voltage / per_v:g} V")
        record: dict[str, Any] = {
            "voltage_v": voltage / per_v,
            "current_a": current / per_a,
            "remaining_ah": remaining / per_ah,
            "cells": len(cells_mv),
            "cells_mv": list(cells_mv),
            "temperatures_c": temperatures_c,
            "cell_temperatures_c": temperatures_c[dialect.cell_sensors],
        }
        for name, code, steps in dialect.tail:
            (raw,) = cursor.take(code)
            record[name] = raw if steps == 1 else raw / steps
        marker = record.pop("marker")
        if dialect.is_stack and marker == _PYLONTECH_LARGE:
            record["remaining_ah"], record["full_charge_ah"] = (
                int.from_bytes(raw) / per_ah for raw in cursor.take("3s3s")
            )
        elif dialect.is_stack and marker != _PYLONTECH_PLAIN:  # another maker's, whose current has another unit
            raise ValueError(f"its record counts {marker} further fields, and Pylontech's count 2 or 4")
        elif dialect.is_stack and self._counts_in_10_mah(record["full_charge_ah"]):
            record |= {name: round(10 * record[name], 2) for name in ("remaining_ah", "full_charge_ah")}
        if record["full_charge_ah"]:
            record.setdefault("soc_percent", round(100 * record["remaining_ah"] / record["full_charge_ah"], 2))
        return record

    def _counts_in_10_mah(self, full_ah: float) -> bool:
        """PACE boards do in their Pylontech mode, where Pylontech counts in 1 mAh. Only the rating tells."""
        if not 0 < full_ah < _SMALLEST_PYLONTECH_AH:
            return False
        unit = f"it counts in 10 mAh, as PACE boards do, and holds {10 * full_ah:g} Ah"
        if self.rated_ah is None:
            self._warn_once(f"if this module is far larger than {full_ah:g} Ah, {unit}", about="unit")
            return False
        if is_coarse := 10 * full_ah < _MOST_OF_RATING * self.rated_ah:
            self._warn_once(
                f"this module's rating shows that {unit}; if its current reads ten times high, add --current-scale 0.1",
                about="unit",
            )
        return is_coarse

    def emulate(self, pack: PackState) -> list[bytes]:
        dialect = self._dialect
        per_a, per_v, per_ah = dialect.steps
        is_large = dialect.is_stack and pack.full_ah * per_ah >= 0xFFFF
        values = {
            "marker": _PYLONTECH_LARGE if is_large else dialect.marker,
            "full_charge_ah": pack.full_ah,
            "nominal_ah": pack.rated_ah,
            "cycles": pack.cycles,
            "soc_percent": pack.soc_percent,
            "soh_percent": 100 * pack.full_ah / pack.rated_ah,
        }
        sensors = 6
        remaining, full = round(per_ah * pack.remaining_ah), round(per_ah * pack.full_ah)
        record = struct.pack(
            f">B{pack.cells}HB{sensors}HhHH{''.join(code for _, code, _ in dialect.tail)}",
            *(pack.cells, *pack.cells_mv),
            *(sensors - dialect.uncounted_sensors, *[round(dialect.zero_celsius + 10 * pack.temperature_c)] * sensors),
            *(round(per_a * pack.current_a), round(per_v * pack.voltage_v), 0xFFFF if is_large else remaining),
            *(min(round(steps * values[name]), 0xFFFF) for name, _, steps in dialect.tail),
        )
        if is_large:
            record += remaining.to_bytes(3) + full.to_bytes(3)
        return [
            self._frame(address, GOOD, bytes([0, 1 if address == WHOLE_STACK else address]) + record)
            for address in self.polling.addresses
        ]


def _users(version: int, device_type: int) -> str:
    """A refusal holds no values to try the other decoders on, so its header must name them."""
    names = [name for name, dialect in DIALECTS.items() if dialect[:2] == (version, device_type)]
    return f"; that header is used by --protocol {' and '.join(names)}" if names else ""


pace, seplos, eg4, pylontech = (partial(Rack, dialect) for dialect in DIALECTS.values())
