"""What the decoders of off-the-shelf BMSs share: current correction, polling, and finding frames in noise."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Generic

from edge_rul_bridge.protocols.base import CapacityReport, Chunk, Sample, WireProtocol


class Polling(Generic[Chunk]):
    """Sends a round of read requests every `interval_s`, each once the last was answered or has timed out.

    An unanswered request is simply asked again in the next round, which is also what wakes a sleeping board.
    """

    def __init__(self, requests: Sequence[Chunk], *, reply_timeout_s: float, pause_s: float) -> None:
        self.requests: Sequence[Chunk] = requests
        self.interval_s = 1.0
        self.pause_s = pause_s
        self._reply_timeout_s = reply_timeout_s
        self.restart()

    def restart(self) -> None:
        self._next = 0
        self._due_s = self._round_s = -math.inf
        self._awaiting = self._answered = False

    def note_reply(self) -> None:
        self._answered = True

    def poll(self, now_s: float) -> tuple[list[Chunk], float]:
        if self._awaiting and (self._answered or now_s >= self._due_s):
            self._awaiting = False
            self._due_s = now_s + self.pause_s if self._answered else now_s
            if self._next == 0:
                self._due_s = max(self._due_s, self._round_s + self.interval_s)
        if now_s < self._due_s:
            return [], self._due_s
        if self._next == 0:
            self._round_s = now_s
        request = self.requests[self._next]
        self._next = (self._next + 1) % len(self.requests)
        self._awaiting, self._answered = True, False
        self._due_s = now_s + self._reply_timeout_s
        return [request], self._due_s


class BmsProtocol(WireProtocol[Chunk]):
    """A protocol that gives current and voltage.

    Attributes:
        current_scale: Multiplies every current. A negative value reverses its sign.
        reports_cells: Whether samples come to say how many cells are in series.
        details: The newest of everything that the BMS said, by name. It never holds a PIN or a serial number.
    """

    reports_cells = False
    polling: Polling[Chunk] | None = None

    def __init__(self) -> None:
        super().__init__()
        self.current_scale = 1.0
        self.details: dict[str, Any] = {}
        self._cell_range_v: tuple[float, float] | None = None

    def poll(self, now_s: float) -> tuple[list[Chunk], float | None]:
        return self.polling.poll(now_s) if self.polling else ([], None)

    def reset(self) -> None:
        self._cell_range_v = None
        if self.polling:
            self.polling.restart()

    def hurry(self) -> None:
        """Poll as fast as the replies come, which only an emulated BMS can bear."""
        if self.polling:
            self.polling.interval_s = self.polling.pause_s = 0.0

    def _note_reply(self) -> None:
        if self.polling:
            self.polling.note_reply()

    def _note_cells(self, cells_mv: Sequence[int]) -> None:
        """Keep the cell voltages for the next sample alone, so that stale ones never decide an endpoint."""
        if cells_mv and min(cells_mv) > 500 and max(cells_mv) < 5500:
            self._cell_range_v = min(cells_mv) / 1000, max(cells_mv) / 1000

    def _sample(self, current_a: float, voltage_v: float) -> list[Sample | CapacityReport]:
        lowest_v, highest_v = self._cell_range_v or (None, None)
        self._cell_range_v = None
        if not (0 < voltage_v < math.inf and math.isfinite(current_a)):
            self.skipped["no voltage"] += 1
            return []
        said = self.details.get
        return [
            Sample(
                current_a * self.current_scale + 0.0,  # adding zero turns -0.0 into 0.0
                voltage_v,
                cells_in_series=said("cells") or None,
                lowest_cell_v=lowest_v,
                highest_cell_v=highest_v,
                temperature_c=max(said("temperatures_c", ()), default=None),
                soc_percent=said("soc_percent"),
                bms_cycles=said("cycles"),
                bms_capacity_ah=said("nominal_ah"),
                charging=said("charging"),
            )
        ]


class FramedProtocol(BmsProtocol[bytes]):
    """A serial protocol whose frames open with `start` and give their length within `header_bytes`."""

    start: bytes
    header_bytes: int

    def __init__(self) -> None:
        super().__init__()
        self._buffer = b""

    @abstractmethod
    def _frame_bytes(self, header: bytes) -> int | None:
        """The whole frame's length, which is bounded, or None if no frame opens like this."""

    @abstractmethod
    def _is_intact(self, frame: bytes) -> bool: ...

    @abstractmethod
    def _decode(self, frame: bytes) -> list[Sample | CapacityReport]: ...

    def reset(self) -> None:
        super().reset()
        self._buffer = b""

    def feed(self, chunk: bytes) -> list[Sample | CapacityReport]:
        # The search goes on past an unfinished frame: if it is noise, it must not hold up the real one behind it.
        buffer, decoded = self._buffer + chunk, []
        used = position = 0
        unfinished = None
        while (position := buffer.find(self.start, position)) >= 0:
            header = buffer[position : position + self.header_bytes]
            size = self._frame_bytes(header) if len(header) == self.header_bytes else self.header_bytes
            if size is not None and position + size > len(buffer):
                unfinished = position if unfinished is None else unfinished
            elif size is not None and self._is_intact(frame := buffer[position : position + size]):
                self._skip_noise(position - used)
                decoded += self._decode(frame)
                used = position = position + size
                unfinished = None
                continue
            position += 1
        kept = max(used, len(buffer) - len(self.start) + 1) if unfinished is None else unfinished
        self._skip_noise(kept - used)
        self._buffer = buffer[kept:]
        return decoded

    def _skip_noise(self, count: int) -> None:
        if count:
            self.skipped["byte of noise"] += count
