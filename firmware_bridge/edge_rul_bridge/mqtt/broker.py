"""Where a broker is, and how to sign in to it."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from edge_rul.errors import InputError
from edge_rul_bridge.mqtt.topics import identifier

_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool
    ca_file: Path | None
    prefix: str
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)


def parse_broker(url: str, *, password_file: Path | None = None, ca_file: Path | None = None) -> Broker:
    """Read `mqtt[s]://[USER@]HOST[:PORT][/PREFIX]`. No error repeats the URL, in case it holds a password."""
    try:
        parts = urlsplit(url)
        port = parts.port or _PORTS[parts.scheme]
        host = (parts.hostname or "").encode("idna").decode()
        if not host or parts.scheme not in _PORTS or re.search(r"[?#+\s]|/.*@", url.partition("//")[2]):
            raise ValueError
    except (KeyError, ValueError):
        raise InputError("the MQTT URL is malformed; give mqtt[s]://[USER@]HOST[:PORT][/TOPIC/PREFIX]") from None
    if parts.password is not None:
        raise InputError(
            "every user can see a password in the MQTT URL; put it in EDGE_RUL_MQTT_PASSWORD or --mqtt-password-file"
        )
    if ca_file and parts.scheme != "mqtts":
        raise InputError("a CA file was given for a broker without TLS; start its URL with mqtts://")
    username = unquote(parts.username or "") or os.environ.get("EDGE_RUL_MQTT_USERNAME")
    password = _read_password(password_file) if password_file else os.environ.get("EDGE_RUL_MQTT_PASSWORD")
    if password and not username:
        raise InputError("the MQTT password has no user name; give mqtt://USER@HOST or set EDGE_RUL_MQTT_USERNAME")
    prefix = parts.path.strip("/") or default_prefix()
    return Broker(host, port, parts.scheme == "mqtts", ca_file, prefix, username, password)


def default_prefix() -> str:
    return f"edge-rul/{identifier(os.uname().nodename)}"


def _read_password(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text; write the password in it, alone on one line") from None
