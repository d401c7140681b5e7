"""The flags that choose a link."""

from typing import Any

import click
from click.core import ParameterSource

from edge_rul_bridge.links import CanLink, Link, SerialLink, StdinLink
from edge_rul_cli.options import combined

_RATE = click.IntRange(1, 20_000_000)
_CHOICES = ("serial_port", "can_bus", "use_stdin")

link_options = combined(
    click.option("--serial", "serial_port", metavar="PORT", help="Read this serial port, such as /dev/ttyUSB0."),
    click.option("--baud", type=_RATE, metavar="N", help="Its speed.  [default: the protocol's usual one]"),
    click.option("--can", "can_bus", metavar="INTERFACE:CHANNEL", help="Read this CAN bus, such as socketcan:can0."),
    click.option(
        "--bitrate",
        type=_RATE,
        metavar="N",
        help="Its speed, except on socketcan.  [default: the protocol's usual one]",
    ),
    click.option(
        "--can-ack", is_flag=True, help="Acknowledge a listen-only protocol's frames: no other device is on the bus."
    ),
    click.option("--stdin", "use_stdin", is_flag=True, help="Read standard input."),
)


def names_link() -> bool:
    """Whether the command line itself names a link, as opposed to a settings file."""
    return any(map(_is_typed, _CHOICES))


def _is_typed(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def take_link(flags: dict[str, Any]) -> Link[Any]:
    """Remove the values of `link_options` from a command's flags, and make the unopened link that they name."""
    if names_link():
        flags |= {name: False for name in _CHOICES if not _is_typed(name)}
    port, baud, bus, bitrate, acknowledge, use_stdin = (
        flags.pop(name) for name in ("serial_port", "baud", "can_bus", "bitrate", "can_ack", "use_stdin")
    )
    if bool(port) + bool(bus) + use_stdin != 1:
        raise click.UsageError("give exactly one of --serial PORT, --can INTERFACE:CHANNEL and --stdin")
    if use_stdin:
        return StdinLink()
    if port:
        if _is_typed("bitrate"):
            raise click.UsageError("--bitrate is for --can; give a serial port's speed with --baud")
        return SerialLink(port, baud=baud)
    interface, _, channel = bus.partition(":")
    if not interface or not channel:
        raise click.UsageError(f"--can takes INTERFACE:CHANNEL, such as socketcan:can0 or slcan:PORT, not {bus!r}")
    if _is_typed("baud"):
        raise click.UsageError("--baud is for --serial; use --bitrate, and slcan:PORT@BAUD for an adapter's own port")
    return CanLink(interface, channel, bitrate=bitrate, acknowledge=acknowledge)
