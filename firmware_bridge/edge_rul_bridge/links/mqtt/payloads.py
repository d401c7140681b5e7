"""Where a value is published, and how to find its number in a message."""

import json
import math
import re
from typing import Any, NamedTuple

from edge_rul.errors import InputError

_NO_VALUE = ("", "unavailable", "unknown", "none", "null", "nan", "offline")
_GONE = ("offline", "unavailable", "lost", "disconnected", "off", "false", "0")
_LONGEST_PAYLOAD_BYTES = 65_536
_LONGEST_SHOWN = 24
_SHOWN_FIELDS = 12
_USUAL_FIELDS = {
    "current": ("current_a", "current"),
    "voltage": ("voltage_v", "voltage"),
    "soc": ("soc_percent", "soc"),
    "temperature": ("temperature_c", "temperature"),
    "capacity": ("capacity_ah", "capacity"),
    "cycle": ("cycle", "cycles", "cycle_count", "cyclecount"),
    "availability": ("availability", "state", "status", "online"),
    "cells": ("cell_voltages_v", "cell_voltages", "cellvoltages", "voltages"),
}


class Message(NamedTuple):
    """`retained` is true of what the broker kept from before we subscribed, which may be of any age."""

    topic: str
    payload: bytes
    retained: bool = False


class Source(NamedTuple):
    """The topic of one value, and its field if the payload is JSON. Dots in a field lead into nested objects."""

    role: str
    topic: str
    field: str = ""

    @classmethod
    def parse(cls, role: str, text: str) -> "Source":
        topic, mark, field = text.partition("#")
        fixed_levels = [level for level in topic.split("/") if role != "cells" or level != "+"]
        if not topic or "+" in "".join(fixed_levels) or (mark and not field) or not topic.isprintable():
            wildcards = "in which + may stand for a whole level" if role == "cells" else "without wildcards"
            raise InputError(f"--{role}-topic takes one topic {wildcards}, as TOPIC or TOPIC#FIELD")
        return cls(role, topic, field)

    def number(self, payload: bytes) -> float | None:
        """None if the publisher says that it has no value. Raises `ValueError`, saying what it sent instead."""
        return as_number(self._single_value(payload), self.topic)

    def says_gone(self, payload: bytes) -> bool:
        """Whether an availability message says that its publisher is gone. Raises `ValueError` as `number` does."""
        return str(self._single_value(payload)).strip().lower() in _GONE

    def cycle_beside(self, payload: bytes) -> float | None:
        """The cycle count that is nearest to this source's value in the same JSON, and is not another such value's."""
        steps = self._steps(payload)
        around = [step for step, _ in reversed(steps) if isinstance(step, dict)]
        own_key = steps[-2][1] if len(steps) > 1 else None
        below = [each for step in around for each in step.values() if isinstance(each, dict) and own_key not in each]
        for fields in around + below:
            if key := _usual_key(fields, _USUAL_FIELDS["cycle"]):
                return as_number(fields[key], self.topic)
        return None

    def pick(self, payload: bytes) -> Any:
        """The named field, or else the role's usual one, or else the whole payload."""
        return self._steps(payload)[-1][0]

    def _single_value(self, payload: bytes) -> Any:
        if isinstance(value := self.pick(payload), dict | list):
            raise self._wrong_field(value)
        return value

    def _steps(self, payload: bytes) -> list[tuple[Any, str]]:
        """Each value on the way from the payload to the field, with the key that leads on from it."""
        value, steps = _parsed(payload), []
        names = value if isinstance(value, dict) else {}
        field = self.field or _usual_key(names, (*_USUAL_FIELDS[self.role], "value"))
        if field and isinstance(value, dict | list):
            for key in [field] if field in names else field.split("."):
                steps.append((value, key))
                try:
                    value = value[int(key)] if isinstance(value, list) else value[key]
                except (LookupError, TypeError, ValueError):
                    raise self._wrong_field(value) from None
        return [*steps, (value, "")]

    def _wrong_field(self, value: Any) -> ValueError:
        keys = list(value)[:_SHOWN_FIELDS] if isinstance(value, dict) else []
        shown = ", ".join(ascii(masked(key[:_LONGEST_SHOWN])) for key in keys) or "no such field"
        return ValueError(f"{masked(self.topic)} holds JSON with {shown}, so give --{self.role}-topic as TOPIC#FIELD")


def as_number(value: Any, topic: str) -> float | None:
    """None if it stands for no value. Raises `ValueError` if it is neither that nor a number."""
    if value is None or (isinstance(value, str) and value.strip().lower() in _NO_VALUE):
        return None
    try:
        number = float(str(value))
    except ValueError:
        shown = repr(masked(str(value))) if len(str(value)) <= _LONGEST_SHOWN else "a long text"
        raise ValueError(f"{masked(topic)} holds {shown}, not a number") from None
    return number if math.isfinite(number) else None


def _usual_key(fields: dict[str, Any], names: tuple[str, ...]) -> str | None:
    keys = {key.lower(): key for key in fields}
    return next((keys[name] for name in names if name in keys), None)


def _parsed(payload: bytes) -> Any:
    text = payload[:_LONGEST_PAYLOAD_BYTES].decode(errors="replace")
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def masked(text: str) -> str:
    """Without any word that has four digits or more, since it may be a serial number or a PIN."""
    return re.sub(r"[0-9A-Za-z]+", lambda word: "*" if sum(map(str.isdigit, word[0])) >= 4 else word[0], text)
