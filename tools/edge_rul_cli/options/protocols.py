"""The flags that choose a protocol. Those of a single protocol come from its entry in the registry."""

from pathlib import Path
from typing import Any

import click

from edge_rul.errors import SettingError
from edge_rul_bridge.option import Option
from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import WireProtocol
from edge_rul_bridge.protocols.bms.base import BmsProtocol
from edge_rul_cli.options.common import PATH, POSITIVE, Decorator, combined


def declare(option: Option) -> Decorator:
    """A link's or a protocol's flag, as click's."""
    if not option.metavar:
        return click.option(option.flag, is_flag=True, help=option.help)
    takes = option.takes
    kind = click.IntRange(takes[0], takes[-1]) if isinstance(takes, range) else PATH if takes is Path else takes
    return click.option(option.flag, type=kind, metavar=option.metavar, multiple=option.repeatable, help=option.help)


def choice_options(default: str = "") -> Decorator:
    """--protocol, and the protocols' own flags."""
    listing = f"One of {', '.join(registry.NAMES)}.{default}"
    return combined(
        click.option("--protocol", type=click.Choice(registry.NAMES), metavar="NAME", help=listing),
        *(declare(option) for option in registry.OPTIONS if not option.monitor_only),
    )


protocol_options = combined(
    choice_options("  [default: lines, or capacity-frame on CAN]"),
    click.option("--invert-current", is_flag=True, help="The BMS gives charging as negative."),
    click.option("--current-scale", type=POSITIVE, metavar="X", help="Multiply the BMS's current by this."),
)
monitor_protocol_options = combined(
    protocol_options, *(declare(option) for option in registry.OPTIONS if option.monitor_only)
)


def _given_options(flags: dict[str, Any]) -> dict[Option, Any]:
    """The protocols' own flags that have a value."""
    values = {option: flags.get(option.name) for option in registry.OPTIONS}
    return {option: value for option, value in values.items() if value is not False and value not in (None, ())}


def take_protocol(flags: dict[str, Any], medium: str, built_in: WireProtocol[Any] | None = None) -> WireProtocol[Any]:
    """Make the decoder that a command's flags name.

    Args:
        medium: `serial`, `can`, or `stdin` for bytes that cannot be answered.
        built_in: The link's own decoder, if it has one. Only the corrections of the current apply to it.
    """
    name, given = flags["protocol"], _given_options(flags)
    if built_in and name:
        raise click.UsageError("this input has its own format; drop --protocol")
    if flags["dbc"] and (name or medium != "can"):
        raise click.UsageError("--dbc describes a CAN bus by itself; use it with --can and without --protocol")
    carried = "can" if medium == "can" else "serial"
    name = "dbc" if flags["dbc"] else name or registry.DEFAULTS[carried]
    for option in given:
        if built_in or option not in registry.PROTOCOLS[name].options:
            raise _misplaced(option)
    try:
        protocol = built_in or registry.create(name, carried, **{option.name: given[option] for option in given})
    except SettingError as error:
        raise click.UsageError(str(error)) from error
    if protocol.replies and medium == "stdin":
        raise click.UsageError("--reply needs 'lines' on --serial or 'capacity-frame' on --can")
    invert, scale = flags.get("invert_current"), flags.get("current_scale")
    if isinstance(protocol, BmsProtocol):
        protocol.current_scale = (scale or 1.0) * (-1 if invert else 1)
    elif invert or scale:
        raise not_for_capacities("invert_current" if invert else "current_scale")
    return protocol


def _misplaced(option: Option) -> click.UsageError:
    takers = [repr(name) for name in registry.NAMES if option in registry.PROTOCOLS[name].options]
    if not takers:
        return click.UsageError(f"{option.flag} names a signal in a DBC file; add --dbc FILE")
    return click.UsageError(f"{option.flag} is for the protocol {' or '.join(takers)}; drop it, or change --protocol")


def not_for_capacities(name: str) -> click.UsageError:
    return click.UsageError(
        f"--{name.replace('_', '-')} is for a BMS that sends current and voltage; name its --protocol, or drop the flag"
    )
