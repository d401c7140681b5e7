"""Every cell's voltage, from a list or an object on one topic, or from a topic for each cell."""

import math
import re
from collections.abc import Mapping
from typing import Any

from edge_rul_bridge.links.mqtt.payloads import Message, Source, as_number, masked

_LEAST_MILLIVOLTS = 100
_CELL_NAME = re.compile(r"(?:^v?|cell|volt|voltage)s?[\W_]*([0-9]{1,3})[\W_]*(?:volts?|voltage|m?v)?$", re.IGNORECASE)
"""Fits 7, Cell07_mV and bms_cell_voltage_7, and neither cell_resistance_7 nor temperature_7."""


class CellTopics:
    """Holds each cell's newest voltage, since a publisher may send only those that have changed."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.has_news = False
        self._levels = re.compile("([^/]*)".join(map(re.escape, source.topic.split("+"))))
        self._names: dict[int, str] = {}
        self._volts: dict[int, float] = {}
        self._is_growing = False

    @property
    def is_wildcard(self) -> bool:
        return "+" in self.source.topic

    def fits(self, topic: str) -> bool:
        return bool(self._levels.fullmatch(topic))

    def forget(self) -> None:
        self._volts, self.has_news = {}, False

    def feed(self, message: Message) -> None:
        """Raises `ValueError`, saying what is wrong with the message."""
        if not (levels := self._levels.fullmatch(message.topic)):
            return
        if not self.is_wildcard:
            self._names, self._volts = {}, {}
            values = self._listed(self.source.pick(message.payload))
        elif _CELL_NAME.search(name := "/".join(levels.groups())):
            values = {name: self.source._replace(role="voltage").number(message.payload)}
        else:
            return
        for name, value in values.items():
            if found := _CELL_NAME.search(name):
                self._note(int(found[1]), name, None if message.retained else as_number(value, message.topic))
        if len(self._names) < 2 and values and not self.is_wildcard:
            raise ValueError(f"{masked(message.topic)} holds no list of cells, so give --cells-topic as TOPIC#FIELD")
        self.has_news |= not message.retained

    def take(self) -> list[float]:
        """The cells in order, once for each piece of news. Nothing while more cells are still turning up."""
        is_ready = self.has_news and self._names and not self._is_growing
        self.has_news = self._is_growing = False
        numbers = range(min(1, *self._names), max(self._names) + 1) if is_ready else ()
        return [self._volts.get(number, math.nan) for number in numbers]

    def _listed(self, value: Any) -> Mapping[str, Any]:
        if isinstance(value, str):
            value = value.split(",") if "," in value else as_number(value, self.source.topic)
        if isinstance(value, list):
            return {str(number): each for number, each in enumerate(value, 1)}
        return value if isinstance(value, dict) else {} if value is None else {"": value}

    def _note(self, number: int, name: str, value: float | None) -> None:
        self._is_growing |= self.is_wildcard and number not in self._names
        if self._names.setdefault(number, name) != name:
            self.forget()
            self._is_growing = True
            both = " and ".join(ascii(masked(each)) for each in (self._names[number], name))
            raise ValueError(f"both {both} seem to be cell {number}, so give a --cells-topic that fits only one")
        self._volts[number] = math.nan if value is None else value / 1000 if value > _LEAST_MILLIVOLTS else value
