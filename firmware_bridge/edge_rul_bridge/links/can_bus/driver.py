"""A CAN bus, through any of python-can's interfaces."""

import errno
import fcntl
import logging
import struct
import termios
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import can

from edge_rul.errors import LinkError
from edge_rul_bridge.links.base import SEND_TIMEOUT_S, readable
from edge_rul_bridge.links.can_bus.base import CanBus
from edge_rul_bridge.links.port_lock import PortLock
from edge_rul_bridge.protocols.base import CanFrame

_SILENT_MODES: dict[str, dict[str, Any]] = {
    "cantact": {"monitor": True},
    "kvaser": {"driver_mode": False},
    "nixnet": {"listen_only": True},
    "pcan": {"state": can.BusState.PASSIVE},
    "seeedstudio": {"operation_mode": "silent"},
    "systec": {"state": can.BusState.PASSIVE},
    "vector": {"listen_only": True},
    # These two have no controller.
    "udp_multicast": {},
    "virtual": {},
}
_ON_SERIAL_PORTS = ("robotell", "seeedstudio", "serial")
_READ_FIELD_BY_FIELD = ("seeedstudio", "serial")
_log = logging.getLogger(__name__)


class CanLink(CanBus):
    def __init__(self, interface: str, channel: str, *, bitrate: int | None = None, acknowledge: bool = False) -> None:
        super().__init__(interface, channel, bitrate=bitrate, acknowledge=acknowledge)
        self._interface, self._channel = interface, channel
        self._is_on_port = interface in _ON_SERIAL_PORTS and "://" not in channel
        self._lock = PortLock(channel.partition("@")[0])
        self._bus: Any = None

    def _open(self, bitrate: int, *, silent: bool) -> None:
        if not _log.isEnabledFor(logging.DEBUG):
            logging.getLogger("can").setLevel(logging.CRITICAL)  # it would log every failed attempt
        if self._interface not in can.VALID_INTERFACES:
            known = ", ".join(sorted(can.VALID_INTERFACES))
            raise LinkError(f"{self._interface!r} is not a CAN interface; choose one of {known}")
        options: dict[str, Any] = {"bitrate": bitrate}
        if self._interface == "socketcan":
            options["fd"] = True  # classic frames still arrive, and without this the kernel withholds the others
        if silent:
            options |= _SILENT_MODES.get(self._interface, {})
        with self._lock.acquiring() if self._is_on_port else nullcontext():
            self._bus = self._new_bus(options)
        if silent and self._interface not in _SILENT_MODES:
            how = "with 'listen-only on' in 'ip link'" if self._interface == "socketcan" else "with its own tools"
            self._warn_once(
                f"no frame is sent on {self.name}, but its controller cannot be silenced from here, and at a wrong "
                f"bit rate it disturbs the bus; silence it {how}"
            )

    def _new_bus(self, options: dict[str, Any]) -> Any:
        try:
            return can.Bus(self._channel, self._interface, **options)
        except Exception as error:  # the interfaces' drivers share no narrower base
            if isinstance(error, OSError) and error.errno in (errno.EAFNOSUPPORT, errno.EPROTONOSUPPORT):
                raise LinkError("this kernel has no SocketCAN; load its can_raw module, or use slcan:PORT") from error
            lasting = can.CanInterfaceNotImplementedError | ImportError | KeyError | TypeError | ValueError
            for cause in (error, error.__cause__):
                if isinstance(cause, lasting):
                    raise LinkError(f"cannot use {self.name} ({cause}); check its driver and settings") from error
            raise OSError(str(error.__cause__ or error)) from error

    def receive(self, timeout_s: float) -> CanFrame | None:
        self._lock.watch()
        with _faults_as_os_errors():
            if self._is_on_port and self._interface in _READ_FIELD_BY_FIELD and not self._has_bytes(timeout_s):
                return None
            message = self._next_message(timeout_s)
        if message is None or message.is_error_frame or message.is_remote_frame:
            self.error_frames += message is not None and message.is_error_frame
            return None
        return CanFrame(message.arbitration_id, bytes(message.data), message.is_extended_id)

    def _has_bytes(self, timeout_s: float) -> bool:
        """An unplugged port is always readable and always empty, which seeedstudio's driver takes for a quiet bus."""
        if not readable(self._bus.fileno(), timeout_s):
            return False
        if fcntl.ioctl(self._bus.fileno(), termios.FIONREAD, bytes(4)) == bytes(4):
            raise OSError("the adapter is gone")
        return True

    def _next_message(self, timeout_s: float) -> Any:
        try:
            return self._bus.recv(timeout_s)
        except (LookupError, TypeError, ValueError, struct.error):  # drivers raise these on a truncated frame
            self.malformed += 1
        except can.CanOperationError as error:
            if error.__cause__ or self._interface not in _READ_FIELD_BY_FIELD:
                raise
            self.malformed += 1  # a frame with the wrong last byte
        return None

    def send(self, chunk: CanFrame) -> None:
        message = can.Message(arbitration_id=chunk.identifier, data=chunk.data, is_extended_id=chunk.extended)
        with _faults_as_os_errors():
            self._bus.send(message, SEND_TIMEOUT_S)

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            with suppress(OSError), _faults_as_os_errors():
                bus.shutdown()
        self._lock.release()


@contextmanager
def _faults_as_os_errors() -> Iterator[None]:
    try:
        yield
    except (can.CanError, termios.error) as error:
        raise OSError(str(error)) from error
