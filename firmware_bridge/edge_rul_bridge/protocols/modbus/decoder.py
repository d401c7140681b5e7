"""Polls a BMS's registers and decodes the replies. pymodbus makes and parses the messages, and a link carries them."""

import math
import struct
from abc import abstractmethod
from typing import Any

from edge_rul.errors import InputError, MissingExtraError
from edge_rul.samples.sample import Sample
from edge_rul_bridge.protocols.base import Decoded, PackState
from edge_rul_bridge.protocols.bms.base import FramedProtocol, cells_add_up, in_volts, is_cell_voltage, is_temperature
from edge_rul_bridge.protocols.bms.polling import Polling
from edge_rul_bridge.protocols.modbus.register_map import COUNTS, LISTS, Read, RegisterMap

try:
    from pymodbus.framer import FramerRTU, FramerSocket
    from pymodbus.pdu import DecodePDU, register_message
except ModuleNotFoundError as error:
    raise MissingExtraError("--register-map", "modbus") from error

_MESSAGES: dict[int, tuple[Any, Any]] = {
    3: (register_message.ReadHoldingRegistersRequest, register_message.ReadHoldingRegistersResponse),
    4: (register_message.ReadInputRegistersRequest, register_message.ReadInputRegistersResponse),
}
_NO_ANSWER = "the unit does not answer, so check --unit-id, --register-map, the speed and the wiring (swap A and B)"
_REFUSED = 0x80
_REFUSALS = {
    1: "illegal function, so check the map's function",
    2: "illegal address, so check --register-map and --unit-id",
    10: "the gateway has no such unit, so check --unit-id",
    11: "the unit behind the gateway does not answer, so check --unit-id and its wiring",
}
_PLAUSIBLE = {"voltage_v": (0.5, 2000), "current_a": (-2999, 2999), "soc_percent": (0, 105), "cells": (0, 1000)}
_STALE_SAMPLES = 5


class _Modbus(FramedProtocol):
    start = b""  # any unit may answer, and the diagnosis names it
    _framer_type: Any

    def __init__(self, registers: RegisterMap) -> None:
        super().__init__()
        self._map, self.bitrate = registers, registers.baud
        self.reports_cells = bool({"cells", "cell_voltages_v"} & registers.fields.keys())
        self._pdus = DecodePDU(False)
        self._requests = [
            self._frame(_MESSAGES[registers.function][0], read, registers.unit_id, address=read.first, count=read.size)
            for read in registers.reads
        ]
        self.polling = Polling(self._requests, reply_timeout_s=1.0, pause_s=0.05)
        self._ages: dict[str, int] = {}  # of each value, in samples

    def _frame(self, message: Any, read: Read, unit_id: int, **contents: Any) -> bytes:
        pdu = message(dev_id=unit_id, transaction_id=1 + self._map.reads.index(read), **contents)
        frame: bytes = self._framer_type(self._pdus).buildFrame(pdu)
        return frame

    @abstractmethod
    def _which_read(self, frame: bytes, size: int | None) -> Read | None:
        """The read that a frame answers with `size` registers, or refuses."""

    def reset(self) -> None:
        super().reset()
        self._forget(older_than=-1)

    def _reply(self, frame: bytes, unit_id: int, pdu: bytes) -> Decoded:
        if unit_id != self._map.reply_id:
            advice = "check --unit-id and --register-map"
            return self._skip("other unit", f"unit {unit_id} answered, not {self._map.reply_id}, so {advice}")
        if pdu[0] & _REFUSED:
            self._note_reply()
            what = self._which_read(frame, None) or "a read"
            why = _REFUSALS.get(pdu[1], "check --register-map")
            return self._skip("refused read", f"unit {unit_id} refused {what} with exception {pdu[1]}: {why}")
        words = getattr(self._pdus.decode(pdu), "registers", ())
        read = self._which_read(frame, len(words))
        if read is None or pdu[0] != self._map.function or len(words) not in (read.size, read.longer_reply):
            found = f"unit {unit_id} sent {len(words)} registers with function {pdu[0]}"
            return self._skip("unasked reply", f"{found}, which the map {self._map.name} did not ask for")
        self._note_reply()
        for name, field in self._map.fields.items():
            if read.holds(field):
                values = field.decode(words[field.register - read.first : field.registers.stop - read.first])
                self._note(name, values)
        self._trim_lists()
        return self._complete() if read is self._map.reads[-1] else []

    def _note(self, name: str, values: list[float]) -> None:
        value: Any = values if name in LISTS else values[0]
        if name == "state":
            field = self._map.fields[name]
            name, value = "charging", {field.charging: True, field.discharging: False}.get(value)
        elif name == "highest_temperature_c":
            value = value if is_temperature(value) else None
        elif name != "temperatures_c" and not all(map(math.isfinite, values)):
            value = [] if name in LISTS else None
        elif name in COUNTS:
            value = round(value)
        self.details[name], self._ages[name] = value, 0

    def _trim_lists(self) -> None:
        """A board has more registers for cells and sensors than most packs use."""
        said = self.details
        if cells_v := said.get("cell_voltages_v"):
            last = max((cell for cell, volts in enumerate(cells_v, 1) if is_cell_voltage(volts)), default=None)
            said["cell_voltages_v"] = cells_v[: said.get("cells") or last] if any(cells_v) else []
        if "temperatures_c" in said:
            in_use = said["temperatures_c"][: said.get("temperature_sensors")]
            said["temperatures_c"] = list(filter(is_temperature, in_use))

    def _complete(self) -> Decoded:
        said = self.details
        fresh = {name: said[name] for name, age in self._ages.items() if age == 0 and said[name] is not None}
        self._ages = {name: age + 1 for name, age in self._ages.items()}
        self._forget(older_than=_STALE_SAMPLES)
        if not {"voltage_v", "current_a"} <= fresh.keys():
            self.hint = "the current and the voltage did not both arrive, so check --register-map"
            return []
        if flaw := _implausibility(fresh):
            return self._skip("implausible value", f"the map {self._map.name} gives {flaw}, so check --register-map")
        if "charging" in fresh:
            said["current_a"] = abs(said["current_a"]) * (1 if fresh["charging"] else -1)
        if cells_v := fresh.get("cell_voltages_v"):
            self._note_cells(cells_v)
        else:
            self._note_cell_range([fresh.get("lowest_cell_v", 0), fresh.get("highest_cell_v", 0)])
        highest_c = said.get("highest_temperature_c")
        return [
            sample._replace(
                cells_in_series=said.get("cells") or len(said.get("cell_voltages_v", ())) or None,
                temperature_c=sample.temperature_c if highest_c is None else highest_c,
                charging=fresh.get("charging"),
            )
            for sample in self._sample(said["current_a"], said["voltage_v"])
            if isinstance(sample, Sample)
        ]

    def _forget(self, *, older_than: int) -> None:
        for name in [name for name, age in self._ages.items() if age > older_than]:
            del self._ages[name], self.details[name]

    def emulate(self, state: PackState) -> list[bytes]:
        words, emulated = dict[int, int](), _emulated(state)
        for name, field in self._map.fields.items():
            values = emulated.get(name, [])
            if name == "state" and state.current_a:
                values = [(field.charging if state.current_a > 0 else field.discharging) or 0]
            words.update(zip(field.registers, field.encode(values), strict=False))
        reply = _MESSAGES[self._map.function][1]
        return [
            self._frame(reply, read, self._map.reply_id, registers=[words.get(at, 0) for at in read.registers])
            for read in self._map.reads
        ]


class ModbusRtu(_Modbus):
    header_bytes = 5
    _framer_type = FramerRTU

    def __init__(self, registers: RegisterMap) -> None:
        super().__init__(registers)
        self._unanswered: set[Read] = set()

    def poll(self, now_s: float) -> tuple[list[bytes], float | None]:
        requests, due_s = super().poll(now_s)
        if requests and self._unanswered:
            self.hint = self.hint or _NO_ANSWER
        self._unanswered.update(self._map.reads[self._requests.index(request)] for request in requests)
        return requests, due_s

    def _frame_bytes(self, header: bytes) -> int | None:
        if header[1] & ~_REFUSED not in _MESSAGES:
            return None
        if header[1] & _REFUSED:
            return 5
        is_echo = any(request.startswith(header) for request in self._requests)
        if is_echo and not any(2 * read.size == header[2] for read in self._map.reads):
            return 8
        return 5 + header[2] if _is_byte_count(header[2]) else None

    def _is_intact(self, frame: bytes) -> bool:
        return FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:]))

    def _decode(self, frame: bytes) -> Decoded:
        # Some adapters echo the request. It has 8 bytes, and every reply has an odd number.
        return [] if len(frame) == 8 else self._reply(frame, frame[0], frame[1:-2])

    def _which_read(self, frame: bytes, size: int | None) -> Read | None:
        """A reply does not name its registers. Where its size does not either, it must be the only one awaited."""
        fitting = [read for read in self._map.reads if size is None or size in (read.size, read.longer_reply)]
        if len(fitting) > 1:
            fitting = [read for read in fitting if read in self._unanswered]
        self._unanswered.clear()
        return fitting[0] if len(fitting) == 1 else None


class ModbusTcp(_Modbus):
    header_bytes = 9
    _framer_type = FramerSocket

    def _frame_bytes(self, header: bytes) -> int | None:
        protocol, length, function, byte_count = struct.unpack(">2xHHxBB", header)
        is_whole = length == 3 if function & _REFUSED else length == 3 + byte_count and _is_byte_count(byte_count)
        return 6 + length if protocol == 0 and function & ~_REFUSED in _MESSAGES and is_whole else None

    def _is_intact(self, frame: bytes) -> bool:
        return True  # TCP has checked it

    def _decode(self, frame: bytes) -> Decoded:
        return self._reply(frame, frame[6], frame[7:])

    def _which_read(self, frame: bytes, size: int | None) -> Read | None:
        return dict(enumerate(self._map.reads, 1)).get(int.from_bytes(frame[:2]))


def create(registers: RegisterMap, medium: str, *, unit_id: int | None = None) -> FramedProtocol:
    """The decoder for a link's medium. A `unit_id` replaces the map's, and moves its `reply_id` by as much."""
    decoder = {"serial": ModbusRtu, "stdin": ModbusRtu, "modbus": ModbusTcp}.get(medium)
    if decoder is None:
        raise InputError("--register-map describes a Modbus device; use it with --serial PORT or --modbus HOST")
    if unit_id is not None:
        registers = registers._replace(
            unit_id=unit_id, reply_id=(registers.reply_id + unit_id - registers.unit_id) % 256
        )
    return decoder(registers)


def _is_byte_count(count: int) -> bool:
    return 0 < count <= 250 and count % 2 == 0


def _implausibility(values: dict[str, Any]) -> str | None:
    for name, (least, most) in _PLAUSIBLE.items():
        if not least <= values.get(name, least) <= most:
            return f"{name} = {values[name]:g}"
    cells_v = values.get("cell_voltages_v", ())
    is_whole_pack = cells_v and values.get("cells", len(cells_v)) == len(cells_v)
    if is_whole_pack and not cells_add_up(cells_v, values["voltage_v"]):
        return f"{values['voltage_v']:g} V for a pack whose {len(cells_v)} cells add up to {sum(cells_v):.4g} V"
    return None


def _emulated(state: PackState) -> dict[str, list[float]]:
    cells_v = in_volts(state.cells_mv)
    numbers = {
        "voltage_v": state.voltage_v,
        "current_a": state.current_a,
        "soc_percent": state.soc_percent,
        "soh_percent": 100 * state.full_ah / state.rated_ah,
        "remaining_ah": state.remaining_ah,
        "full_charge_ah": state.full_ah,
        "nominal_ah": state.rated_ah,
        "lowest_cell_v": min(cells_v),
        "highest_cell_v": max(cells_v),
        "highest_temperature_c": state.temperature_c,
        "cells": state.cells,
        "temperature_sensors": 1,
        "cycles": state.cycles,
    }
    lists = {"cell_voltages_v": cells_v, "temperatures_c": [state.temperature_c] * 8}
    return {name: [number] for name, number in numbers.items()} | lists
