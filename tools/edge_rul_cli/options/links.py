"""The flags that choose a link, as the links' registry declares them."""

import logging
from typing import Any

import click

from edge_rul.errors import InputError
from edge_rul_bridge.links import Connection, Link
from edge_rul_bridge.links.registry import LINKS, Entry
from edge_rul_bridge.option import Option
from edge_rul_bridge.protocols.base import WireProtocol
from edge_rul_bridge.protocols.modbus import shipped_maps
from edge_rul_cli.options.common import PATH, combined, is_typed
from edge_rul_cli.options.protocols import declare, take_protocol

_log = logging.getLogger(__name__)

register_map_options = combined(
    click.option(
        "--register-map",
        type=PATH,
        metavar="NAME|FILE",
        help=f"Read Modbus with this map instead of a --protocol: a TOML file, or {', '.join(shipped_maps())}.",
    ),
    click.option(
        "--unit-id", type=click.IntRange(0, 255), metavar="N", help="Its Modbus address.  [default: the map's]"
    ),
)
link_options = combined(*(declare(option) for entry in LINKS for option in entry.options), register_map_options)
broker_options = combined(
    click.option(
        "--mqtt",
        metavar="URL",
        help="The broker, mqtt[s]://[USER@]HOST[:PORT][/PREFIX], where topics are read and `monitor` publishes.",
    ),
    click.option("--mqtt-password-file", type=PATH, metavar="FILE", help="Or set EDGE_RUL_MQTT_PASSWORD."),
    click.option("--mqtt-ca-file", type=PATH, metavar="FILE", help="Trust this certificate instead of the system's."),
)


def names_link() -> bool:
    """Whether the command line itself names a link, as opposed to a settings file."""
    return any(_is_typed(option) for entry in LINKS for option in entry.choosers)


def take_connection(flags: dict[str, Any]) -> Connection[Any]:
    """The unopened connection that a command's link and protocol flags describe."""
    link = _chosen_link(flags)
    decoder = take_register_map(flags, link.medium) or link.decoder
    return Connection(link, take_protocol(flags, link.medium, decoder))


def take_register_map(flags: dict[str, Any], medium: str) -> WireProtocol[Any] | None:
    """The Modbus decoder that `register_map_options` describe, if they are given."""
    if flags["register_map"] is None:
        if flags["unit_id"] is not None:
            raise click.UsageError(
                "--unit-id is a Modbus address; add --register-map, or use --address with --protocol"
            )
        return None
    from edge_rul_bridge.protocols.modbus import decoder, register_map

    try:
        return decoder.create(register_map.load_register_map(flags["register_map"]), medium, unit_id=flags["unit_id"])
    except InputError as error:
        raise click.UsageError(str(error)) from error


def _chosen_link(flags: dict[str, Any]) -> Link[Any]:
    is_given = _is_typed if names_link() else lambda option: flags[option.name]
    chosen = [entry for entry in LINKS if any(map(is_given, entry.choosers))]
    if len(chosen) != 1:
        *others, last = (option.usage for entry in LINKS for option in entry.choosers)
        raise click.UsageError(f"give exactly one of {', '.join(others)} and {last}")
    _check_strays(chosen[0])
    try:
        return chosen[0].create(flags)
    except InputError as error:
        raise click.UsageError(str(error)) from error


def _check_strays(chosen: Entry) -> None:
    """Refuse another link's setting if it may have been meant for one of this link's, as --baud for --bitrate."""
    own = [option.flag for option in chosen.options]
    for entry in LINKS:
        for stray in filter(_is_typed, entry.options if entry is not chosen else ()):
            message = f"{stray.flag} is for {entry.options[0].flag}"
            if stray.metavar and own[1:]:
                raise click.UsageError(f"{message}; {own[0]} takes {', '.join(own[1:])}")
            _log.warning("%s, and is ignored", message)


def _is_typed(option: Option) -> bool:
    return is_typed(option.name)
