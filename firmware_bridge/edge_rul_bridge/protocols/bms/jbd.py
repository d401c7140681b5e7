"""JBD (Jiabaida, Xiaoxiang, Overkill) boards on UART or RS-485."""

import struct

from edge_rul_bridge.protocols.base import Decoded, PackState
from edge_rul_bridge.protocols.bms.base import FramedProtocol, in_volts
from edge_rul_bridge.protocols.bms.polling import Polling

READ, BASIC_INFO, CELL_VOLTAGES = 0xA5, 0x03, 0x04
BASIC_LAYOUT = struct.Struct(">HhHHH8xBBBBB")
ZERO_CELSIUS = 2731

_EXTENSION = struct.Struct(">3xHH2x")
_COARSE_UNITS = 0x80


def jbd_frame(first: int, second: int, data: bytes = b"") -> bytes:
    """A request (`READ`, command) or a reply (command, status)."""
    summed = bytes([second, len(data)]) + data
    return bytes([0xDD, first]) + summed + (-sum(summed) & 0xFFFF).to_bytes(2) + b"\x77"


def _are_cell_voltages(data: bytes) -> bool:
    """The basic values have an odd length or, with their extension, words that no cell could read, such as the date."""
    return len(data) % 2 == 0 and all(int.from_bytes(data[at : at + 2]) < 5500 for at in range(0, len(data), 2))


class Jbd(FramedProtocol):
    bitrate = 9600
    reports_cells = True
    start = b"\xdd"
    header_bytes = 4

    def __init__(self) -> None:
        super().__init__()
        requests = [jbd_frame(READ, CELL_VOLTAGES), jbd_frame(READ, BASIC_INFO)]
        self.polling = Polling(requests, reply_timeout_s=1.0, pause_s=0.05)

    def _frame_bytes(self, header: bytes) -> int | None:
        return header[3] + 7 if header[1] == READ or header[2] in (0x00, 0x80) else None

    def _is_intact(self, frame: bytes) -> bool:
        return frame == jbd_frame(frame[1], frame[2], frame[4:-3])

    def _decode(self, frame: bytes) -> Decoded:
        command, status, data = frame[1], frame[2], frame[4:-3]
        if command == READ and not data:  # the echo of a request
            return []
        if command == READ:  # older boards answer so, and leave the command out
            command = CELL_VOLTAGES if _are_cell_voltages(data) else BASIC_INFO
        self._note_reply()
        if status:
            return self._skip("refused request", f"the board refuses the read request {command:02X}")
        if command == BASIC_INFO:
            return self._basic_info(data)
        if command == CELL_VOLTAGES and len(data) == 2 * self.details.get("cells", len(data) // 2):
            self._note_cells(in_volts(struct.unpack_from(f">{len(data) // 2}H", data)))
        return []

    def _basic_info(self, data: bytes) -> Decoded:
        # The checksum leaves the command out, so a damaged one can pass other replies off as this. They fail here.
        if len(data) < BASIC_LAYOUT.size or len(data) < (end := BASIC_LAYOUT.size + 2 * data[22]):
            return self._skip("malformed frame")
        voltage, current, remaining, nominal, cycles, version, soc, fets, cells, sensors = BASIC_LAYOUT.unpack_from(
            data
        )
        temperatures = struct.unpack_from(f">{sensors}H", data, BASIC_LAYOUT.size)
        self.details = {
            "voltage_v": voltage / 100,
            "current_a": current / 100,
            "remaining_ah": remaining / 100,
            "nominal_ah": nominal / 100,
            "cycles": cycles,
            "soc_percent": soc,
            "cells": cells,
            "firmware": f"{version >> 4}.{version & 15}",
            "temperatures_c": [(raw - ZERO_CELSIUS) / 10 for raw in temperatures],
        }
        if len(data) >= end + _EXTENSION.size:
            full, remaining = _EXTENSION.unpack_from(data, end)
            self.details |= {"full_charge_ah": full / 100, "full_charge_remaining_ah": remaining / 100}
        if fets & _COARSE_UNITS and abs(self.current_scale) == 1:
            self._warn_once(
                "this JBD board may count in 100 mA; if currents read ten times low, add --current-scale 10"
            )
        return self._sample(current / 100, voltage / 100)

    def emulate(self, pack: PackState) -> list[bytes]:
        nominal, full = (min(round(100 * each_ah), 0xFFFF) for each_ah in (pack.rated_ah, pack.full_ah))
        remaining = round(full * pack.soc_percent / 100)
        basic = BASIC_LAYOUT.pack(
            *(round(100 * pack.voltage_v), round(100 * pack.current_a), remaining),
            *(nominal, pack.cycles & 0xFFFF, 0x10, round(pack.soc_percent), 0b11, pack.cells, 1),
        )
        basic += round(ZERO_CELSIUS + 10 * pack.temperature_c).to_bytes(2) + _EXTENSION.pack(full, remaining)
        return [
            jbd_frame(CELL_VOLTAGES, 0, struct.pack(f">{pack.cells}H", *pack.cells_mv)),
            jbd_frame(BASIC_INFO, 0, basic),
        ]
