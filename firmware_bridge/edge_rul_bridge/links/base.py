"""The one interface of every link."""

import select
from abc import ABC, abstractmethod
from typing import Generic, Literal

from edge_rul_bridge.protocols.base import Chunk

SEND_TIMEOUT_S = 0.2


class Link(ABC, Generic[Chunk]):
    """A source of bytes or CAN frames that may come and go. Creating one opens nothing.

    Every method raises `OSError` for a fault that reopening may cure, and `LinkError` for one that it cannot.
    """

    kind: Literal["serial", "can", "stdin"]
    name: str
    malformed = 0
    """How many messages from an adapter were thrown away."""

    @abstractmethod
    def open(self, *, usual_bitrate: int, listen_only: bool) -> None:
        """Open at the bit rate that the user chose, or else at the protocol's usual one."""

    @abstractmethod
    def receive(self, timeout_s: float) -> Chunk | None:
        """What has arrived, or None. Raises `EOFError` if nothing ever will."""

    @abstractmethod
    def send(self, chunk: Chunk) -> None: ...

    @abstractmethod
    def close(self) -> None:
        """Release the device, even if it is gone or was never opened."""


def readable(descriptor: int, timeout_s: float) -> bool:
    return bool(select.select([descriptor], [], [], timeout_s)[0])
