"""Serves an emulated BMS on a pseudo-terminal. A CAN bus appears there as an slcan adapter."""

import os
import select
import struct
import time
import tty
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Self

from edge_rul.errors import InputError
from edge_rul_bridge.protocols.base import CanFrame, PackState, WireProtocol
from edge_rul_bridge.protocols.bms.base import BmsProtocol

REAL_TIME_STEP_S = 1.0

_FASTEST_STEP_S = 0.002
_IDLE_S = 0.05
_LONGEST_REQUEST = 32


def _on_the_wire(chunk: bytes | CanFrame) -> bytes:
    if isinstance(chunk, bytes):
        return chunk
    header = f"T{chunk.identifier:08X}" if chunk.extended else f"t{chunk.identifier:03X}"
    return f"{header}{len(chunk.data)}{chunk.data.hex().upper()}\r".encode()


class _SlcanAdapter:
    """Behaves as CANable's stock firmware is documented to: it acknowledges no command, ignores `L`, and passes frames
    only between `O` and `C`. After `M1` it puts nothing on the bus."""

    def __init__(self) -> None:
        self.is_open = self._is_silent = False
        self._partial = b""

    def transmitted(self, data: bytes) -> bytes:
        """Obey the commands in what the host sent, and return the frames that reach the bus."""
        *lines, partial = (self._partial + data).split(b"\r")
        self._partial, frames = partial[-_LONGEST_REQUEST:], b""
        for line in lines:
            if line in (b"O", b"C"):
                self.is_open = line == b"O"
            elif line in (b"M0", b"M1") and not self.is_open:
                self._is_silent = line == b"M1"
            elif line.startswith((b"t", b"T")) and self.is_open and not self._is_silent:
                frames += line + b"\r"
        return frames


class EmulatedBms:
    """The far end of a protocol, on the pseudo-terminal `port`. Close it with `with`.

    Unless it runs in real time, the pack moves one step per sample that is sent, and stands still while nobody reads.
    A reader that counts steps instead of seconds then gets the same result however busy the machine is.
    """

    def __init__(self, protocol: WireProtocol[Any], medium: str, *, real_time: bool = False) -> None:
        self._encode = protocol.emulate_replies
        polling = protocol.polling if isinstance(protocol, BmsProtocol) else None
        self._requests = [_on_the_wire(request) for request in polling.requests] if polling else []
        self._adapter = _SlcanAdapter() if medium == "can" else None
        self._real_time = real_time
        self._heard = b""
        self._master, slave = os.openpty()
        tty.setraw(slave)
        self.port = os.ttyname(slave)
        os.close(slave)  # the master then reports a hang-up whenever nobody has the port open
        os.set_blocking(self._master, False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._master)

    def serve(self, states: Iterable[PackState]) -> None:
        """Send every state, or in real time those that fall due while someone is reading."""
        due_s = time.monotonic()
        for state in states:
            try:
                messages = [b"".join(map(_on_the_wire, reply)) for reply in self._encode(state)]
            except (struct.error, OverflowError) as error:
                raise InputError(
                    f"this protocol cannot carry a pack of {state.rated_ah:g} Ah at {state.voltage_v:.1f} V and "
                    f"{state.current_a:g} A; change --rated-ah or --cells"
                ) from error
            due_s = due_s + REAL_TIME_STEP_S if self._real_time else time.monotonic() + _FASTEST_STEP_S
            if self._requests:
                self._answer(messages, due_s)
            else:
                self._broadcast(b"".join(messages), due_s)

    def wait_for_reader_to_leave(self) -> None:
        """Closing any sooner would discard what has not been read."""
        while self._listen():
            pass

    def _answer(self, replies: Sequence[bytes], due_s: float) -> None:
        while not (self._real_time and time.monotonic() >= due_s):
            for index in self._take_requests():
                self._write(replies[index])
                if index == len(replies) - 1 and not self._real_time:
                    return
            self._listen()

    def _take_requests(self) -> Iterator[int]:
        while found := [(self._heard.find(r), index) for index, r in enumerate(self._requests) if r in self._heard]:
            position, index = min(found)
            self._heard = self._heard[position + len(self._requests[index]) :]
            yield index

    def _broadcast(self, data: bytes, due_s: float) -> None:
        has_reader = self._listen(0)
        while not (self._real_time or (has_reader and self._is_passing())):
            has_reader = self._listen()
        if self._is_passing():
            self._write(data)
        time.sleep(max(0.0, due_s - time.monotonic()))

    def _is_passing(self) -> bool:
        return self._adapter is None or self._adapter.is_open

    def _listen(self, timeout_s: float = _IDLE_S) -> bool:
        """Take what the reader has sent. False, after a pause, if there is no reader."""
        events = self._wait(select.POLLIN, timeout_s)
        if events & select.POLLIN:
            with suppress(OSError):
                data = os.read(self._master, 4096)
                data = self._adapter.transmitted(data) if self._adapter else data
                self._heard = self._heard[-_LONGEST_REQUEST:] + data
        if events & select.POLLHUP:
            time.sleep(_IDLE_S)
        return not events & select.POLLHUP

    def _write(self, data: bytes) -> None:
        while data and not self._wait(select.POLLOUT, None) & select.POLLHUP:
            with suppress(OSError):
                data = data[os.write(self._master, data) :]

    def _wait(self, event: int, timeout_s: float | None) -> int:
        poller = select.poll()
        poller.register(self._master, event)
        return sum(events for _, events in poller.poll(None if timeout_s is None else 1000 * timeout_s))
