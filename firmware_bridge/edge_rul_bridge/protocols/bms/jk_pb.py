"""JK's inverter boards (the PB series) on RS-485."""

import logging
import struct
from collections.abc import Sequence

from edge_rul_bridge.protocols.base import Decoded, PackState
from edge_rul_bridge.protocols.bms.base import FramedProtocol, cells_add_up, in_volts, is_temperature, with_modbus_crc
from edge_rul_bridge.protocols.bms.polling import Polling, checked_addresses, other_address

LISTEN_S = 8.0
"""A master passes every pack's record within 7 s, so a bus that is silent for this long has none."""

_MASTER, _USUAL_ADDRESS, _ADDRESSES = 0, 1, range(16)
_LIVE = 0x02
_RECORD_BYTES = 300
_CELLS = struct.Struct("<6x32HI")
_VALUES_AT, _VALUES = 150, struct.Struct("<I4xihh7xBiII4xB")
_WRITE_TRIGGER = bytes.fromhex("10 1620 0001")  # Modbus function 10, at one register
_TRAILER_BYTES = 10  # an acknowledgement, with the zeros that some adapters put around it
_TRAILER_WAIT_S = 0.3
_log = logging.getLogger(__name__)


def request(address: int) -> bytes:
    """The only thing that is ever sent. It is a Modbus write, but it only triggers a record of live values."""
    return with_modbus_crc(bytes([address]) + _WRITE_TRIGGER + b"\x02\0\0")


def acknowledgement(address: int) -> bytes:
    """What follows a record, and alone says which pack sent it."""
    return with_modbus_crc(bytes([address]) + _WRITE_TRIGGER)


class JkPb(FramedProtocol):
    """Listens while anything else talks on the bus, and asks only on a silent one.

    It never searches for addresses, since another kind of device might take the request for a real write.
    """

    bitrate = 115_200
    reports_cells = True
    patience_s = LISTEN_S + 4
    start = b"\x55\xaa\xeb\x90"
    header_bytes = 4

    def __init__(self, *, address: Sequence[int] = ()) -> None:
        super().__init__()
        self._named = checked_addresses(address, _ADDRESSES)
        # Modbus takes address 0 for a broadcast, and the master there sends unasked.
        requests = [request(each) for each in self._named or [_USUAL_ADDRESS] if each != _MASTER]
        self._asking = Polling(requests, reply_timeout_s=1.0, pause_s=0.15)
        self._has_acknowledgements = self._has_said_asking = False
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._held = self._trailer = b""
        self._held_since_s: float | None = None
        self._listen()

    def _listen(self) -> None:
        self._asked: int | None = None
        self._silent_since_s: float | None = None
        self._asking.restart()

    def poll(self, now_s: float) -> tuple[list[bytes], float | None]:
        if self._asked is None:
            if self._silent_since_s is None:
                self._silent_since_s = now_s
            if not self._asking.requests:
                return [], None
            if now_s < self._silent_since_s + LISTEN_S:
                return [], self._silent_since_s + LISTEN_S
            if not self._has_said_asking:
                _log.info("no master polls this bus, so the pack is asked for its values")
                self._has_said_asking = True
        requests, due_s = self._asking.poll(now_s)
        if requests:
            self._asked = requests[0][0]
        return requests, due_s

    def feed(self, chunk: bytes) -> Decoded:
        if chunk.strip(b"\0"):
            self._silent_since_s = None
        decoded = super().feed(chunk)
        if self._held and (self._acknowledged() is not None or len(self._trailer) >= _TRAILER_BYTES):
            decoded += self._finish()
        return decoded

    def release(self, now_s: float) -> Decoded:
        if self._held_since_s is None:
            self._held_since_s = now_s
        return self._finish() if self._held and now_s >= self._held_since_s + _TRAILER_WAIT_S else []

    def _frame_bytes(self, header: bytes) -> int:
        return _RECORD_BYTES

    def _is_intact(self, frame: bytes) -> bool:
        # An 8-bit sum would pass one in 256 of the records that are cut short by the next.
        return sum(frame[:-1]) & 0xFF == frame[-1] and self.start not in frame[1:]

    def _between_frames(self, data: bytes) -> None:
        """This is Modbus traffic, and no noise."""
        if self._held:
            self._trailer = (self._trailer + data)[:_TRAILER_BYTES]

    def _decode(self, frame: bytes) -> Decoded:
        earlier = self._finish() if self._held else []
        if frame[4] == _LIVE:
            self._held, self._held_since_s = frame, None
        else:  # settings or a serial number, which only another master asks for
            self._listen()
        return earlier

    def _acknowledged(self) -> int | None:
        at = self._trailer.find(_WRITE_TRIGGER, 1) - 1
        return self._trailer[at] if at >= 0 and acknowledgement(self._trailer[at]) in self._trailer else None

    def _finish(self) -> Decoded:
        address, record, trailer = self._acknowledged(), self._held, self._trailer
        self._held = self._trailer = b""
        if address is not None:
            self._has_acknowledgements = True
        elif self._has_acknowledgements or len(trailer.strip(b"\0")) > 1:
            return self._skip("record without an address", "records arrive without an intact acknowledgement")
        else:
            address = self._asked
        if address == self._asked:
            self._asking.note_reply()
        elif self._asked is not None:
            self._listen()
        if self._named and address not in self._named and address is not None:
            self.problem = other_address(address)
            return []
        return self._live_values(record, None if address is None or len(self._named) == 1 else str(address))

    def _live_values(self, record: bytes, module: str | None) -> Decoded:
        *slots_mv, present = _CELLS.unpack_from(record)
        cells_mv = [millivolts for slot, millivolts in enumerate(slots_mv) if present >> slot & 1]
        voltage, current, *probes, soc, remaining, full, cycles, soh = _VALUES.unpack_from(record, _VALUES_AT)
        if not cells_add_up(in_volts(cells_mv), voltage / 1000):
            return self._skip(
                "malformed frame", "the records' cells do not add up to their voltage, as a PB board's do"
            )
        self.details = {
            "voltage_v": voltage / 1000,
            "current_a": current / 1000,
            "soc_percent": soc,
            "soh_percent": soh,
            "remaining_ah": remaining / 1000,
            "full_charge_ah": full / 1000,
            "cycles": cycles,
            "cells": len(cells_mv),
            "cells_mv": cells_mv,
            "temperatures_c": [raw / 10 for raw in probes if is_temperature(raw / 10)],
        }
        self._note_cells(in_volts(cells_mv))
        return self._sample(current / 1000, voltage / 1000, module)

    def emulate(self, pack: PackState) -> list[bytes]:
        """A bus with a master, on which the records pass unasked."""
        record = bytearray(_RECORD_BYTES - 1)
        _CELLS.pack_into(record, 0, *pack.cells_mv, *[0] * (32 - pack.cells), (1 << pack.cells) - 1)
        _VALUES.pack_into(
            *(record, _VALUES_AT, round(1000 * pack.voltage_v), round(1000 * pack.current_a)),
            *[round(10 * pack.temperature_c)] * 2,
            *(round(pack.soc_percent), round(1000 * pack.remaining_ah), round(1000 * pack.full_ah), pack.cycles),
            round(100 * pack.full_ah / pack.rated_ah),
        )
        record[:5] = self.start + bytes([_LIVE])
        record.append(sum(record) & 0xFF)
        return [bytes(record) + acknowledgement(address) for address in self._named or [_MASTER]]
