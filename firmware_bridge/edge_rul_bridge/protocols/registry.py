"""Every protocol by name. A decoder's module is imported only when it is chosen."""

from importlib import import_module
from typing import Any

from edge_rul.errors import InputError
from edge_rul_bridge.protocols.base import WireProtocol

_DECODERS = {
    "lines": {"serial": "lines.Lines"},
    "capacity-frame": {"can": "capacity_frame.CapacityFrame"},
    "jbd": {"serial": "jbd.Jbd"},
    "daly": {"serial": "daly.DalySerial", "can": "daly.DalyCan"},
    "jk": {"serial": "jk.Jk"},
    "vedirect": {"serial": "vedirect.VeDirect"},
    "pylontech": {"can": "pylontech.Pylontech"},
}
NAMES = tuple(_DECODERS)
DEFAULTS = {"serial": "lines", "can": "capacity-frame"}


def media(name: str) -> list[str]:
    """Which of `serial` and `can` a protocol runs on."""
    return list(_DECODERS[name])


def create(name: str, medium: str) -> WireProtocol[Any]:
    """A new decoder for `serial` bytes or `can` frames. Raises `InputError` if the protocol does not run there."""
    if name not in _DECODERS:
        raise InputError(f"there is no protocol {name!r}; choose one of {', '.join(NAMES)}")
    if medium not in _DECODERS[name]:
        raise InputError(f"the protocol {name} runs on another kind of link; use --{media(name)[0]}")
    module, decoder = _DECODERS[name][medium].split(".")
    protocol: WireProtocol[Any] = getattr(import_module(f"{__package__}.{module}"), decoder)()
    return protocol
