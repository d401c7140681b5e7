"""One reading per 8-byte CAN frame, as firmware_bridge/edge_rul.dbc describes it."""

import struct

from edge_rul.estimate import Estimate
from edge_rul.history import Reading
from edge_rul_bridge.protocols.base import CanFrame, CapacityReport, Decoded, PackState, WireProtocol

READING_ID = 0x18FF5255
REPLY_ID = 0x18FF5355

_READING = struct.Struct("<HHI")
_REPLY = struct.Struct("<HHHBB")
_STATUSES = ("warming_up", "ok", "beyond_horizon", "end_of_life")
_NO_CAPACITY = 0xFFFF_FFFF


def reading_frame(cell: int, cycle: int, capacity_ah: float) -> CanFrame:
    """What firmware sends. Cell 0 is the unnamed cell."""
    return CanFrame(READING_ID, _READING.pack(cell, cycle % 0x10000, round(capacity_ah * 1e6)), extended=True)


class CapacityFrame(WireProtocol[CanFrame]):
    """Decodes reading frames, and ignores all other traffic."""

    bitrate = 500_000

    def __init__(self, *, reply: bool = False) -> None:
        super().__init__()
        self.replies = reply

    def feed(self, chunk: CanFrame) -> Decoded:
        if chunk.identifier != READING_ID or not chunk.extended:
            return []
        if len(chunk.data) != _READING.size:
            return self._skip("wrong length")
        cell, cycle, capacity_uah = _READING.unpack(chunk.data)
        if capacity_uah == _NO_CAPACITY:
            return self._skip("no capacity")
        return [CapacityReport(str(cell) if cell else None, Reading(cycle, capacity_uah / 1e6))]

    def reply(self, report: CapacityReport, estimate: Estimate) -> CanFrame:
        data = _REPLY.pack(
            int(report.cell or 0),
            _saturated(estimate.rul_cycles, unknown=0xFFFF),
            _saturated(estimate.rul_low, unknown=0xFFFF),
            _saturated(None if estimate.soh is None else round(200 * estimate.soh), unknown=0xFF),
            _STATUSES.index(estimate.status),
        )
        return CanFrame(REPLY_ID, data, extended=True)

    def emulate(self, pack: PackState) -> list[CanFrame]:
        return [reading_frame(0, pack.cycles, pack.capacity_ah)] * pack.has_just_emptied


def _saturated(value: int | None, *, unknown: int) -> int:
    return unknown if value is None else min(value, unknown - 1)
