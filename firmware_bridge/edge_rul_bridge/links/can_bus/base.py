"""What every way to a CAN bus shares."""

import logging
from abc import abstractmethod

from edge_rul_bridge.links.base import Link
from edge_rul_bridge.protocols.base import CanFrame

_log = logging.getLogger(__name__)


class CanBus(Link[CanFrame]):
    """One channel of an interface, such as `socketcan` and `can0`.

    With `acknowledge`, the controller acknowledges frames even for a listen-only protocol, which a battery needs
    when nothing else is on its bus.
    """

    medium = "can"
    advice = (
        "check --protocol, --bitrate, that the BMS is awake, and the wiring "
        "(CAN-H, CAN-L, termination, and --can-ack if nothing else is on the bus)"
    )

    def __init__(self, interface: str, channel: str, *, bitrate: int | None = None, acknowledge: bool = False) -> None:
        self.name = f"{interface}:{channel}"
        self._bitrate = bitrate
        self._acknowledge = acknowledge
        self._has_warned = False

    def open(self, *, usual_bitrate: int, listen_only: bool) -> None:
        self._open(self._bitrate or usual_bitrate, silent=listen_only and not self._acknowledge)

    @abstractmethod
    def _open(self, bitrate: int, *, silent: bool) -> None:
        """A silent controller neither acknowledges frames nor flags errors, so a wrong bit rate disturbs nobody."""

    def _warn_once(self, message: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            _log.warning("%s", message)
