"""The one interface of every wire protocol. A protocol does no I/O and reads no clock."""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from typing import Generic, NamedTuple, TypeVar

from edge_rul.estimate import Estimate
from edge_rul.history import Reading
from edge_rul.samples.sample import Sample

_log = logging.getLogger(__name__)


class CanFrame(NamedTuple):
    identifier: int
    data: bytes
    extended: bool = False


class CapacityReport(NamedTuple):
    """A reading as a sender gave it, at the sender's own cycle count, which may reset or wrap.

    Attributes:
        has_cycle: False if the sender counts no cycles. The reading's cycle then means nothing.
    """

    cell: str | None
    reading: Reading
    has_cycle: bool = True

    @property
    def counter(self) -> int | None:
        return self.reading.cycle if self.has_cycle else None


class PackState(NamedTuple):
    """What an emulated BMS sees. Positive current is charging."""

    current_a: float
    voltage_v: float
    cells: int
    rated_ah: float
    soc_percent: float = 50.0
    cycles: int = 0
    capacity_ah: float = 0.0
    """The capacity of the last finished cycle, which only a learning gauge would know."""
    temperature_c: float = 25.0
    cell_voltages_v: tuple[float, ...] = ()
    """Empty if the cells are all alike."""

    @property
    def has_just_emptied(self) -> bool:
        return self.current_a == 0 and self.soc_percent == 0

    @property
    def cells_mv(self) -> list[int]:
        return [round(1000 * volts) for volts in self.cell_voltages_v or [self.voltage_v / self.cells] * self.cells]

    @property
    def full_ah(self) -> float:
        """What a learning gauge takes for the full-charge capacity: the rating, until it has seen a cycle."""
        return self.capacity_ah or self.rated_ah

    @property
    def remaining_ah(self) -> float:
        return self.full_ah * self.soc_percent / 100


Chunk = TypeVar("Chunk")
Decoded = list[Sample | CapacityReport]


class WireProtocol(ABC, Generic[Chunk]):
    """An incremental decoder for a serial line (any run of bytes) or a CAN bus (one frame at a time).

    Attributes:
        name: Its name in the registry, which sets it.
        bitrate: The usual baud or CAN bit rate.
        listen_only: Nothing may be transmitted on this link.
        replies: Each estimate is to be sent back, as `reply` words it.
        patience_s: How long a working link may take to give its first sample.
        skipped: How much was thrown away, by reason. The reasons are a small fixed set.
        problem: Why the newest intact frame gave nothing, and what would help, if the decoder knows.
        hint: What to check if the link has never given anything.
    """

    name = ""
    bitrate: int
    listen_only = False
    replies = False
    patience_s = 6.0
    problem: str | None = None
    hint: str | None = None

    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()
        self._warned_about: set[object] = set()

    @abstractmethod
    def feed(self, chunk: Chunk) -> Decoded:
        """Decode what `chunk` completes. No input raises, and none grows a buffer without bound."""

    def poll(self, now_s: float) -> tuple[list[Chunk], float | None]:
        """The requests to send at this monotonic time, and the time at which to ask again (None for never)."""
        return [], None

    def release(self, now_s: float) -> Decoded:
        """What was held back for input that has not come by this monotonic time. At the end of input, pass infinity."""
        return []

    def reply(self, report: CapacityReport, estimate: Estimate) -> Chunk:
        """The message that takes an estimate back to the sender."""
        raise NotImplementedError

    def emulate(self, pack: PackState) -> list[Chunk]:
        """What the other end sends about this pack. A polled BMS answers its requests in their order."""
        raise NotImplementedError

    def emulate_replies(self, pack: PackState) -> list[list[Chunk]]:
        """The same, as a list for each request, since one reply may take several CAN frames."""
        return [[chunk] for chunk in self.emulate(pack)]

    def reset(self) -> None:
        """Forget any partial frame, because the link was opened anew."""

    def _skip(self, reason: str, problem: str | None = None) -> Decoded:
        self.skipped[reason] += 1
        self.problem = problem or self.problem
        return []

    def _warn_once(self, message: str, *, about: object = None) -> None:
        """Log a warning the first time only. A message that varies needs a fixed `about`."""
        if (about or message) not in self._warned_about:
            self._warned_about.add(about or message)
            _log.warning("%s", message)
