"""Says what did arrive on a link whose protocol decodes nothing, and which protocol would fit."""

import math
from collections import deque
from typing import Any, Generic

from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import CanFrame, Chunk, Decoded, WireProtocol
from edge_rul_bridge.protocols.bms.base import BmsProtocol

_KEPT_BYTES = 8192  # two of the longest frames
_KEPT_IDENTIFIERS = 256
_KEPT_FRAMES_EACH = 4
_SHOWN_IDENTIFIERS = 12
_MOST_STUMP_BYTES = 600  # a frame that is cut short leaves less noise than this


class Survey(Generic[Chunk]):
    """Feeds a protocol, and remembers the traffic since it last decoded something.

    The bytes themselves are never shown, because some BMSs send a PIN or a serial number in every frame.
    """

    def __init__(self, protocol: WireProtocol[Chunk]) -> None:
        self._protocol = protocol
        self._count = self._skipped_before = 0
        self._has_worked = False
        self._bytes = b""
        self._frames: dict[tuple[bool, int], deque[CanFrame]] = {}

    def feed(self, chunk: Chunk) -> Decoded:
        decoded = self._protocol.feed(chunk)
        if decoded:
            self.clear()
            self._has_worked = isinstance(self._protocol, BmsProtocol) and isinstance(chunk, bytes | CanFrame)
        elif isinstance(chunk, CanFrame):
            self._count += 1
            key = chunk.extended, chunk.identifier
            if key in self._frames or len(self._frames) < _KEPT_IDENTIFIERS:
                self._frames.setdefault(key, deque(maxlen=_KEPT_FRAMES_EACH)).append(chunk)
        elif isinstance(chunk, bytes):
            self._count += len(chunk)
            self._bytes = (self._bytes + chunk)[-_KEPT_BYTES:]
        return decoded

    def clear(self) -> None:
        self._count, self._bytes, self._protocol.problem = 0, b"", None
        self._skipped_before = self._protocol.skipped.total()
        self._frames.clear()

    def describe(self) -> str | None:
        """What arrived and what would help, as part of a sentence. None if nothing arrived. It takes some time."""
        problem, hint, lapse = self._protocol.problem, self._protocol.hint, self._lapse()
        if self._frames:
            names = [identifier_text(identifier, extended) for extended, identifier in sorted(self._frames)]
            more = " and others" if len(names) > _SHOWN_IDENTIFIERS else ""
            seen = f"{self._count} frames arrived, with the identifiers {', '.join(names[:_SHOWN_IDENTIFIERS])}{more}"
            # Twice over, because one frame may give the unit of another that came before it.
            fitting = self._fitting("can", [frame for frames in self._frames.values() for frame in frames] * 2)
            otherwise = "no other protocol decodes them, so describe this bus with --dbc FILE"
        elif self._bytes.strip():
            seen = f"{self._count} bytes arrived"
            fitting = self._fitting("serial", [self._bytes])
            otherwise = "no other protocol decodes them, so check --baud and the BMS's model"
        else:
            return problem or lapse or (None if self._protocol.listen_only else hint)
        if lapse and not problem and not fitting:
            return lapse
        if fitting:
            decoders = f"they decode with --protocol {' or '.join(fitting)}"
            return "; ".join(filter(None, [seen, problem or hint, decoders]))
        return f"{seen}; {problem or hint or otherwise}"

    def _lapse(self) -> str | None:
        """Once a BMS has been understood, neither the speed nor the protocol is to blame."""
        protocol = self._protocol
        was_answered = isinstance(protocol, BmsProtocol) and protocol.polling and protocol.polling.was_answered
        if not (self._has_worked or (was_answered and not protocol.hint)):
            return None
        if protocol.skipped.total() - self._skipped_before > _MOST_STUMP_BYTES:
            return "the BMS answered, and then only noise came; check its cable, and that nothing else uses the line"
        return "the BMS answered, and then went silent; check that it is awake, and check its power and its cable"

    def _fitting(self, medium: str, chunks: list[Any]) -> list[str]:
        fitting = []
        for name in registry.NAMES:
            if medium in registry.media(name) and name != self._protocol.name:
                other = registry.create(name, medium)
                if any(map(other.feed, chunks)) or other.release(math.inf):
                    fitting.append(name)
        return fitting


def identifier_text(identifier: int, extended: bool) -> str:
    return f"0x{identifier:08X}" if extended else f"0x{identifier:03X}"
