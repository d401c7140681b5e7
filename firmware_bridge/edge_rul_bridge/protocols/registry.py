"""Every protocol by name, with the flags that it takes. A decoder's module is imported only when it is chosen."""

from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from edge_rul.errors import SettingError
from edge_rul_bridge.option import Option
from edge_rul_bridge.protocols.base import WireProtocol


class Entry(NamedTuple):
    """What makes the decoder for serial bytes and for CAN frames, each as `module.callable`."""

    serial: str | None = None
    can: str | None = None
    options: tuple[Option, ...] = ()


_CHECKSUM = Option("--require-checksum", "Skip lines that carry no checksum.", monitor_only=True)
_REPLY = Option("--reply", "Send each estimate back to the firmware.", monitor_only=True)
_ADDRESS = Option(
    "--address N", "The module to follow on a shared bus. Repeat it to follow several.", int, repeatable=True
)
_DBC = (
    Option("--dbc FILE", "Use this DBC file's CAN signals instead of a --protocol.", Path),
    Option("--current-signal NAME", "The DBC signal with the pack current."),
    Option("--voltage-signal NAME", "The DBC signal with the pack voltage."),
    Option("--soc-signal NAME", "The DBC signal with the state of charge, if there is one."),
    Option("--temperature-signal NAME", "The DBC signal with the cells' temperature, if there is one."),
    Option("--cell-signals PATTERN", "The DBC signals with each cell's voltage, such as 'Cell*_Voltage', if any."),
    Option("--capacity-signal NAME", "The DBC signal with the measured capacity, instead of those."),
    Option("--cycle-signal NAME", "The DBC signal with the cycle count, which goes with the capacity."),
    Option("--signal [NAME=]SIGNAL", "A further DBC signal to keep with each capacity; repeatable.", repeatable=True),
)

PROTOCOLS = {
    "lines": Entry(serial="readings.lines.Lines", options=(_CHECKSUM, _REPLY)),
    "capacity-frame": Entry(can="readings.capacity_frame.CapacityFrame", options=(_REPLY,)),
    "jbd": Entry(serial="bms.jbd.Jbd"),
    "daly": Entry(serial="bms.daly.DalySerial", can="bms.daly.DalyCan", options=(_ADDRESS,)),
    "jk": Entry(serial="bms.jk.Jk"),
    "jk-pb": Entry(serial="bms.jk_pb.JkPb", options=(_ADDRESS,)),
    "vedirect": Entry(serial="bms.vedirect.VeDirect"),
    "pylontech": Entry(can="bms.pylontech.Pylontech"),
    "pylontech-rs485": Entry(serial="bms.rack.pylontech", options=(_ADDRESS,)),
    "pace": Entry(serial="bms.rack.pace", options=(_ADDRESS,)),
    "seplos": Entry(serial="bms.rack.seplos", options=(_ADDRESS,)),
    "eg4": Entry(serial="bms.rack.eg4", options=(_ADDRESS,)),
    "dbc": Entry(can="dbc.decoder.from_file", options=_DBC),
}
NAMES = tuple(name for name in PROTOCOLS if name != "dbc")
"""The choices of --protocol. Each works without any option."""
OPTIONS = tuple(dict.fromkeys(option for entry in PROTOCOLS.values() for option in entry.options))
DEFAULTS = {"serial": "lines", "can": "capacity-frame"}


def media(name: str) -> list[str]:
    """Which of `serial` and `can` a protocol runs on."""
    return [medium for medium in DEFAULTS if getattr(PROTOCOLS[name], medium)]


def create(name: str, medium: str, **options: Any) -> WireProtocol[Any]:
    """A new decoder for `serial` bytes or `can` frames. Raises `SettingError` if the medium or an option is wrong."""
    if medium not in media(name):
        raise SettingError(f"the protocol {name} runs on another kind of link; use --{media(name)[0]}")
    module, maker = getattr(PROTOCOLS[name], medium).rsplit(".", 1)
    protocol: WireProtocol[Any] = getattr(import_module(f"{__package__}.{module}"), maker)(**options)
    protocol.name = name
    return protocol
