"""A serial port."""

from contextlib import suppress
from typing import Any

from edge_rul.errors import InputError, LinkError
from edge_rul_bridge.links.base import CHUNK_BYTES, SEND_TIMEOUT_S, Link, readable
from edge_rul_bridge.links.port_lock import PortLock

_GATEWAY = "socket://"


def create(serial: str, *, baud: int | None = None) -> Link[bytes]:
    """A port, or a gateway that passes a port's bytes over TCP."""
    if not serial.startswith(_GATEWAY):
        return SerialLink(serial, baud=baud)
    if baud:
        raise InputError("a gateway's speed is set on the gateway itself; drop --baud")
    from edge_rul_bridge.links.tcp import Gateway

    return Gateway(serial.removeprefix(_GATEWAY))


class SerialLink(Link[bytes]):
    """A serial port, at 8N1."""

    advice = "check --protocol, --baud, that the BMS is awake, and the wiring (swap RX and TX, or A and B)"

    def __init__(self, port: str, *, baud: int | None = None) -> None:
        self.name = port
        self._baud = baud
        self._lock = PortLock(port)
        self._port: Any = None

    def open(self, *, usual_bitrate: int, listen_only: bool) -> None:
        import serial

        baud = self._baud or usual_bitrate
        with self._lock.acquiring():
            try:
                self._port = serial.Serial(baudrate=baud, timeout=0, write_timeout=SEND_TIMEOUT_S)
                self._port.port = self.name
                # Opening would discard waiting input, and with it the evidence that a line is under way. pyserial has
                # no public way to prevent that, so a test fails if this private one changes.
                self._port._reset_input_buffer = lambda: None
                self._port.open()
            except (ValueError, OverflowError) as error:
                raise LinkError(f"{self.name} cannot run at {baud} baud; choose another --baud") from error

    def receive(self, timeout_s: float) -> bytes | None:
        self._lock.watch()
        return (self._port.read(CHUNK_BYTES) or None) if readable(self._port.fileno(), timeout_s) else None

    def send(self, chunk: bytes) -> None:
        self._port.write(chunk)

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(OSError):
                port.close()
        self._lock.release()
