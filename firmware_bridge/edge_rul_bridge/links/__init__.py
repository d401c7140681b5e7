"""Serial ports, CAN buses and standard input behind one interface, and the connection that drives them."""

from edge_rul_bridge.links.base import Link
from edge_rul_bridge.links.can_bus import CanLink
from edge_rul_bridge.links.connection import Connection
from edge_rul_bridge.links.streams import SerialLink, StdinLink

__all__ = ["CanLink", "Connection", "Link", "SerialLink", "StdinLink"]
