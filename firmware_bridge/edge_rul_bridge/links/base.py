"""The one interface of every link."""

import select
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic

from edge_rul_bridge.protocols.base import Chunk, WireProtocol

CHUNK_BYTES = 4096
SEND_TIMEOUT_S = 0.2


class StillOpening(OSError):
    """`open` has begun something slow. It is to be called again, without a `close` in between."""


class Link(ABC, Generic[Chunk]):
    """A source of bytes, CAN frames or messages that may come and go. Creating one opens nothing.

    Every method raises `OSError` for a fault that reopening may cure, and `LinkError` for one that it cannot.

    Attributes:
        medium: Which protocols run on it: those for `serial` bytes, for `can` frames, or for bytes from `stdin`.
        decoder: The link's own protocol, if it leaves no choice of one.
        is_live: False for a recording, which is read from its beginning and never reopened.
        longest_retry_s: The pause between attempts to open it doubles up to this.
        malformed: How many messages from an adapter were thrown away.
        error_frames: How many errors a CAN controller reported.
    """

    name: str
    medium = "serial"
    decoder: WireProtocol[Chunk] | None = None
    is_live = True
    longest_retry_s = 2.0
    malformed = 0
    error_frames = 0

    @property
    def advice(self) -> str:
        """What to check when nothing is decoded."""
        return "check its settings"

    @property
    def rated_ah(self) -> float | None:
        """The battery's rating, if the link knows it."""
        return None

    @property
    def pack_defaults(self) -> Mapping[str, Any]:
        """Values for the pack's flags, to be used when none of those is given."""
        return {}

    @abstractmethod
    def open(self, *, usual_bitrate: int, listen_only: bool) -> None:
        """Open at the bit rate that the user chose, or else at the protocol's usual one."""

    @abstractmethod
    def receive(self, timeout_s: float) -> Chunk | None:
        """What has arrived, or None. Raises `EOFError` if nothing ever will."""

    def send(self, chunk: Chunk) -> None:
        """Transmit, if this link can."""

    def confirm(self) -> None:
        """All that has been decoded is stored, so a sender that keeps it until then may be told."""

    def close(self) -> None:
        """Release the device, even if it is gone or was never opened."""


def readable(descriptor: int, timeout_s: float) -> bool:
    return bool(select.select([descriptor], [], [], timeout_s)[0])
