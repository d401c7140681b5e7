"""Daly's classic boards, which give the same 8-byte replies on UART, RS-485 and CAN."""

import struct
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from edge_rul_bridge.protocols.base import CanFrame, Chunk, Decoded, PackState
from edge_rul_bridge.protocols.bms.base import BmsProtocol, FramedProtocol, in_volts
from edge_rul_bridge.protocols.bms.polling import BusPolling, other_address

BOARD, HOST = 0x01, 0x40
PACK, CELL_RANGE, TEMPERATURES, STATE, STATUS, CELLS = range(0x90, 0x96)
LAYOUTS = {
    PACK: struct.Struct(">H2xHH"),
    CELL_RANGE: struct.Struct(">HxH3x"),
    TEMPERATURES: struct.Struct(">BxB5x"),
    STATE: struct.Struct(">BBBBI"),
    STATUS: struct.Struct(">BB3xHx"),
    CELLS: struct.Struct(">B3Hx"),
}
ZERO_CURRENT = 30000
ZERO_CELSIUS = 40

ROUND = (STATUS, TEMPERATURES, STATE, CELL_RANGE, CELLS, PACK)  # the last completes a sample

_BOARDS = range(1, 17)
_MOST_VOTES = 5
_STATE_WAIT_SAMPLES = 3


def daly_frame(sender: int, command: int, data: bytes = bytes(8)) -> bytes:
    summed = bytes([0xA5, sender, command, 8]) + data
    return summed + bytes([sum(summed) & 0xFF])


def daly_can_frame(receiver: int, sender: int, command: int, data: bytes = bytes(8)) -> CanFrame:
    return CanFrame(int.from_bytes([0x18, command, receiver, sender]), data, extended=True)


class _Board:
    """What one board has said, and which way its firmware counts the current.

    Most firmware takes raw values above the offset as discharge, and some has it the other way round. The board's state
    tells which. It is read a moment before the current, so a single disagreement must not turn the sign.
    """

    def __init__(self) -> None:
        self.details: dict[str, Any] = {}
        self.says_more = False
        self.new_state: bool | None = None
        self.cell_frames: dict[int, Sequence[int]] = {}
        self._first_cell_frame = 1  # as real boards count; the maker's sheets count from 0
        self._votes_for_usual = self._samples_waited = 0

    def note_cell_frame(self, number: int, *cells_mv: int) -> None:
        self._first_cell_frame = min(self._first_cell_frame, number)
        self.cell_frames[number - self._first_cell_frame] = cells_mv

    def cells_mv(self) -> list[int]:
        """Empty unless all have come. They come three to a frame, and some boards send 16 frames for any pack."""
        try:
            return [self.cell_frames[cell // 3][cell % 3] for cell in range(self.details["cells"])]
        except KeyError:
            return []

    def sign(self, usual_a: float, *, state_may_come: bool) -> int | None:
        """The factor for a current that was read the usual way. None while a state may still come to settle it."""
        charging, self.new_state = self.new_state, None
        if usual_a and charging is not None:
            vote = 1 if charging == (usual_a > 0) else -1
            self._votes_for_usual = max(-_MOST_VOTES, min(_MOST_VOTES, self._votes_for_usual + vote))
        if usual_a and state_may_come and not self._votes_for_usual and self._samples_waited < _STATE_WAIT_SAMPLES:
            self._samples_waited += 1
            return None
        return -1 if self._votes_for_usual < 0 else 1


class _Daly(BmsProtocol[Chunk]):
    reports_cells = True
    polling: BusPolling[Chunk]

    def __init__(self, *, address: Sequence[int] = ()) -> None:
        super().__init__()
        self.polling = BusPolling(
            self._requests_to, address, usual=BOARD, possible=_BOARDS, reply_timeout_s=0.5, pause_s=0.03
        )
        self._boards: defaultdict[int, _Board] = defaultdict(_Board)

    @abstractmethod
    def _requests_to(self, address: int) -> list[Chunk]: ...

    @abstractmethod
    def _reply_from(self, address: int, command: int, data: bytes) -> Chunk: ...

    def emulate(self, pack: PackState) -> list[Chunk]:
        return [frame for reply in self.emulate_replies(pack) for frame in reply]

    def emulate_replies(self, pack: PackState) -> list[list[Chunk]]:
        state = 0 if pack.current_a == 0 else 1 if pack.current_a > 0 else 2
        values = {
            PACK: (round(10 * pack.voltage_v), ZERO_CURRENT - round(10 * pack.current_a), round(10 * pack.soc_percent)),
            CELL_RANGE: (max(pack.cells_mv), min(pack.cells_mv)),
            TEMPERATURES: (ZERO_CELSIUS + round(pack.temperature_c),) * 2,
            STATE: (state, 1, 1, 0, round(10 * pack.rated_ah * pack.soc_percent)),
            STATUS: (pack.cells, 1, pack.cycles & 0xFFFF),
        }
        padded_mv = [*pack.cells_mv, 0, 0]
        frames = {command: [each] for command, each in values.items()}
        frames[CELLS] = [(1 + cell // 3, *padded_mv[cell : cell + 3]) for cell in range(0, pack.cells, 3)]
        return [
            [self._reply_from(address, command, LAYOUTS[command].pack(*each)) for each in frames[command]]
            for address in self.polling.addresses
            for command in ROUND
        ]

    def _take(self, address: int, command: int, data: bytes) -> Decoded:
        # A sleeping board echoes the request, which has a good checksum and the host's address.
        if command not in LAYOUTS or address not in _BOARDS:
            return []
        board, values = self._boards[address], LAYOUTS[command].unpack(data)
        if command == CELLS:
            self._take_cells(board, *values)
            return []
        if not self.polling.follows(address):
            self.problem = other_address(address)
            return []
        if self.details is not board.details:
            self.details = board.details
            self._forget_cells()
        cells_mv, board.cell_frames = board.cells_mv(), {}
        if command == PACK:
            if cells_mv:
                self._note_cells(in_volts(cells_mv))
            return self._pack(board, address, *values)
        if command == CELL_RANGE:
            self._note_cell_range(in_volts(values))
        elif command == TEMPERATURES:
            self.details["temperatures_c"] = [raw - ZERO_CELSIUS for raw in values if raw]
        elif command == STATE:
            state, charge_fet, discharge_fet, heartbeat, remaining_mah = values
            board.new_state = {1: True, 2: False}.get(state)
            self.details |= {
                "charging": board.new_state,
                "charge_fet": bool(charge_fet),
                "discharge_fet": bool(discharge_fet),
                "heartbeat": heartbeat,
                "remaining_ah": remaining_mah / 1000,
            }
        else:
            self.details |= zip(("cells", "temperature_sensors", "cycles"), values, strict=True)
        board.says_more = True
        return []

    def _take_cells(self, board: _Board, *values: int) -> None:
        was_whole = board.cells_mv()
        board.note_cell_frame(*values)
        self.polling.note_talk()
        if board.cells_mv() and not was_whole:
            self._note_reply()

    def _pack(self, board: _Board, address: int, voltage: int, current: int, soc: int) -> Decoded:
        current_a = (ZERO_CURRENT - current) / 10
        # --invert-current reverses the usual reading, whatever the state says, so that it is never undone.
        state_may_come = board.says_more or address != BOARD
        sign = 1 if self.current_scale < 0 else board.sign(current_a, state_may_come=state_may_come)
        if sign is None:
            return []
        self.details |= {"voltage_v": voltage / 10, "current_a": sign * current_a + 0.0, "soc_percent": soc / 10}
        return self._sample(sign * current_a, voltage / 10, self.polling.module(address))


class DalySerial(_Daly[bytes], FramedProtocol):
    bitrate = 9600
    start = b"\xa5"
    header_bytes = 4

    def _requests_to(self, address: int) -> list[bytes]:
        return [daly_frame(HOST + address - BOARD, command) for command in ROUND]

    def _reply_from(self, address: int, command: int, data: bytes) -> bytes:
        return daly_frame(address, command, data)

    def emulate(self, pack: PackState) -> list[bytes]:
        return [b"".join(reply) for reply in self.emulate_replies(pack)]

    def _frame_bytes(self, header: bytes) -> int | None:
        return 13 if header[3] == 8 else None

    def _is_intact(self, frame: bytes) -> bool:
        return frame == daly_frame(frame[1], frame[2], frame[4:-1])

    def _decode(self, frame: bytes) -> Decoded:
        return self._take(frame[1], frame[2], frame[4:-1])


class DalyCan(_Daly[CanFrame]):
    bitrate = 250_000

    def _requests_to(self, address: int) -> list[CanFrame]:
        return [daly_can_frame(address, HOST, command) for command in ROUND]

    def _reply_from(self, address: int, command: int, data: bytes) -> CanFrame:
        return daly_can_frame(HOST, address, command, data)

    def feed(self, chunk: CanFrame) -> Decoded:
        command, address = chunk.identifier >> 16 & 0xFF, chunk.identifier & 0xFF
        if chunk != self._reply_from(address, command, chunk.data):
            return []
        if len(chunk.data) != 8:
            return self._skip("malformed frame")
        return self._take(address, command, chunk.data)
