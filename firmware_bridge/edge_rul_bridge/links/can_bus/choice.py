"""Chooses the link for a CAN interface."""

from edge_rul.errors import InputError
from edge_rul_bridge.links.base import Link
from edge_rul_bridge.protocols.base import CanFrame


def create(can: str, *, bitrate: int | None = None, can_ack: bool = False) -> Link[CanFrame]:
    interface, _, channel = can.partition(":")
    if not interface or not channel:
        raise InputError(f"--can takes INTERFACE:CHANNEL, such as socketcan:can0 or slcan:PORT, not {can!r}")
    if interface == "slcan":
        from edge_rul_bridge.links.can_bus.slcan import SlcanLink

        return SlcanLink(channel, bitrate=bitrate, acknowledge=can_ack)
    from edge_rul_bridge.links.can_bus.driver import CanLink

    return CanLink(interface, channel, bitrate=bitrate, acknowledge=can_ack)
