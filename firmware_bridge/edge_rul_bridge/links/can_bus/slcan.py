"""A CAN adapter that speaks slcan, one line of text for each command and frame, on a serial port.

python-can's slcan driver is not used. It can neither lock the port nor silence a CANable, and it sticks on a line
that is not UTF-8.
"""

import os
import re
import time
from collections import deque
from contextlib import suppress

from edge_rul.errors import InputError, LinkError
from edge_rul_bridge.links import serial_port
from edge_rul_bridge.links.can_bus.base import CanBus
from edge_rul_bridge.protocols.base import CanFrame

_BITRATES = (10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 750_000, 1_000_000, 83_300)  # S0 to S9
_FD_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)
_USUAL_BAUD = 115_200
_ACCEPTED = b"\r"  # a refusal is a bell
_FRAME = re.compile(rb"(?:[tdb]([0-9A-Fa-f]{3})|[TxDB]([0-9A-Fa-f]{8}))([0-9A-Fa-f])([0-9A-Fa-f]*)")
_NO_DATA = re.compile(rb"[zZ]|[rR][0-9A-Fa-f]{4,13}")  # the receipt for a sent frame, or a remote frame
_LONGEST_LINE = 160
_BOOT_S = 2.0
_ANSWER_S = 0.3
_QUIET_S = 5.0


class SlcanLink(CanBus):
    """The adapter on `PORT[@BAUD]`."""

    def __init__(self, channel: str, *, bitrate: int | None = None, acknowledge: bool = False) -> None:
        super().__init__("slcan", channel, bitrate=bitrate, acknowledge=acknowledge)
        port, _, baud = channel.partition("@")
        if baud and not baud.isdecimal():
            raise InputError(f"{baud!r} is not the speed of an adapter's port; give slcan:PORT or slcan:PORT@BAUD")
        self._port = serial_port.create(port, baud=int(baud) if baud else None)
        self._frames: deque[CanFrame] = deque()
        self._partial = b""
        self._opening: tuple[str, ...] = ()
        self._heard_at_s = 0.0

    def _open(self, bitrate: int, *, silent: bool) -> None:
        if bitrate not in _BITRATES:
            known = ", ".join(map(str, sorted(_BITRATES)))
            raise LinkError(f"slcan has no bit rate of {bitrate}; give --bitrate as one of {known}")
        self._port.open(usual_bitrate=_USUAL_BAUD, listen_only=False)
        if os.path.realpath(self._port.name).startswith("/dev/tty"):
            time.sleep(_BOOT_S)  # some adapters restart when their port is opened
        self._partial = b""
        speed = f"S{_BITRATES.index(bitrate)}"
        if silent:
            self._open_silently(speed)
        else:
            self._opening = speed, "M0", "O"  # a CANable remembers its silent mode until M0
            self._write("C", *self._opening)
        self._heard_at_s = time.monotonic()

    def _open_silently(self, speed: str) -> None:
        """The standard command is L. A CANable ignores it, answers nothing, and wants M1 and then O."""
        self._ask("C", speed)
        frames_before = len(self._frames)
        answer = self._ask("L")
        if answer == _ACCEPTED or len(self._frames) > frames_before:
            self._opening = speed, "L"
            return
        # To an adapter that lacks M1, O means the active mode. One that answers at all must therefore accept M1.
        mode_answer = self._ask("M1")
        if mode_answer != _ACCEPTED and (answer or mode_answer):
            raise OSError("the adapter has no silent mode; --can-ack lets it join the bus, once --bitrate is certain")
        self._opening = speed, "M1", "L", "O"  # if L works after all, the channel is open and O is refused
        self._write(*self._opening)
        self._warn_once(
            f"{self.name} ignores slcan's listen-only command, so it was put in CANable's silent mode, which it "
            "cannot confirm; be sure of the bit rate beside an inverter"
        )

    def _ask(self, *commands: str) -> bytes:
        """Send commands, and return the last answer that comes soon after, if any does."""
        self._write(*commands)
        answer, until_s = b"", time.monotonic() + _ANSWER_S
        while (left_s := until_s - time.monotonic()) > 0:
            answer = self._read(left_s) or answer
        return answer

    def receive(self, timeout_s: float) -> CanFrame | None:
        if not self._frames:
            self._read(timeout_s)
        now_s = time.monotonic()
        if self._frames:
            self._heard_at_s = now_s
            return self._frames.popleft()
        if now_s > self._heard_at_s + _QUIET_S:
            # Another program may have closed the channel, or the adapter restarted. An open one ignores these.
            self._heard_at_s = now_s
            with suppress(OSError):
                self._write(*self._opening)
        return None

    def _read(self, timeout_s: float) -> bytes:
        """Queue the frames that have arrived. Returns the last answer to a command that was among them."""
        *pieces, rest = re.split(rb"([\r\a])", self._partial + (self._port.receive(timeout_s) or b""))
        self._partial = rest[:_LONGEST_LINE]
        answer = b""
        for line, ending in zip(pieces[::2], pieces[1::2], strict=True):
            line = line.strip(b"\n")
            if not line:
                answer = ending
            elif frame := _frame(line):
                self._frames.append(frame)
            elif not _NO_DATA.fullmatch(line):
                self.malformed += 1
        return answer

    def send(self, chunk: CanFrame) -> None:
        header = f"T{chunk.identifier:08X}" if chunk.extended else f"t{chunk.identifier:03X}"
        self._write(f"{header}{len(chunk.data)}{chunk.data.hex().upper()}")

    def _write(self, *commands: str) -> None:
        self._port.send("".join(f"{command}\r" for command in commands).encode())

    def close(self) -> None:
        if self._opening:
            self._opening = ()
            with suppress(OSError):
                self._write("C")
        self._port.close()


def _frame(line: bytes) -> CanFrame | None:
    if not (match := _FRAME.fullmatch(line)):
        return None
    short, long, code, digits = match.groups()
    size = _FD_LENGTHS[int(code, 16)]
    if len(digits) - 2 * size not in (0, 4, 8):  # a time stamp may follow the data
        return None
    return CanFrame(int(short or long, 16), bytes.fromhex(digits[: 2 * size].decode()), extended=bool(long))
