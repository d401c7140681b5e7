"""Signals from a DBC file. Only the lines that define a wanted signal are parsed, so flaws elsewhere do no harm."""

import logging
import math
import re
from collections.abc import Iterator
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from edge_rul.errors import InputError, MissingExtraError
from edge_rul_bridge.protocols.base import CanFrame

_STATEMENT_START = re.compile(r"^[ \t]*(?=[A-Z][A-Z_]*_\s|//)", re.MULTILINE)
_MESSAGE = re.compile(r"BO_ ([0-9]{1,10}) ([^:]+?) ?: ?([0-9]{1,4})\b")
_SIGNAL = re.compile(r'SG_ ([^:]+?)(?: (M|m[0-9]+M?))? ?:([^"]*)(?:"([^"]*)")?')
_LONG_NAME = re.compile(r'BA_ "System(?:Signal|Message)LongSymbol" (?:SG|BO)_ ([0-9]{1,10}) (?:(\S+) )?"([^"]+)"')
_ADDITION = re.compile(r"(SIG_VALTYPE_|SG_MUL_VAL_) ([0-9]{1,10}) ([^\s:]+) ?([^;]*)")
_EXTENDED, _LAST_STANDARD_ID = 0x8000_0000, 0x7FF
_NO_MESSAGE = 0xC000_0000  # where Vector's tools keep the signals that are in no message
_LONGEST_FRAME_BYTES = 64
_HUGE = 1e100  # beyond any measurement, and far from overflow

# For each unit that we want, the spellings that files use, each with its factor and offset.
_SAME, _MILLI = (1.0, 0.0), (1e-3, 0.0)
_UNITS = {
    "A": dict.fromkeys(("a", "amp", "amps", "ampere", "amperes", "adc"), _SAME) | {"ma": _MILLI},
    "V": dict.fromkeys(("v", "volt", "volts", "vdc"), _SAME) | {"mv": _MILLI},
    "Ah": dict.fromkeys(("ah", "ahr", "amphours"), _SAME) | {"mah": _MILLI},
    "%": dict.fromkeys(("%", "percent", "pct", "perc", "%soc", "soc%"), _SAME),
    "degC": dict.fromkeys(("c", "degc", "celsius", "degreec", "degreesc", "deg", ""), _SAME)
    | dict.fromkeys(("f", "degf"), (5 / 9, -160 / 9))
    | dict.fromkeys(("k", "kelvin"), (1.0, -273.15)),
}
_UNITS_IN_WORDS = {"A": "A or mA", "V": "V or mV", "Ah": "Ah or mAh", "%": "%", "degC": "degC, degF or K"}
_log = logging.getLogger(__name__)


class _Message(NamedTuple):
    name: str
    number: int
    size_bytes: int
    signals: list["_Definition"]


class _Definition(NamedTuple):
    name: str
    multiplexing: str
    layout: str
    unit: str


class InvalidSignal(ValueError):
    """A frame should carry a signal, but is too short, or holds a value outside the signal's range."""


class NamedSignal:
    """One signal, which is read from frames in the unit that was asked for."""

    def __init__(
        self, name: str, message: Any, size_bytes: int, unit: str | None, conversion: tuple[float, float]
    ) -> None:
        self.name, self._message, self._size_bytes = name, message, size_bytes
        self.identifier, self.extended = message.frame_id, message.is_extended_frame
        self._signal = signal = message.get_signal_by_name(_identifier(name))
        self.place = self.identifier, self.extended, *(signal.multiplexer_ids or ())[:1]
        self._factor, self._offset = conversion
        self._flows_both_ways = unit == "A"
        self._has_warned = False
        self._low, self._high = (max(-_HUGE, min(_HUGE, end or 0)) for end in (signal.minimum, signal.maximum))
        if self._low >= self._high or (self._low, self._high) == (0, 1):  # how editors leave a range unset
            self._low, self._high = -math.inf, math.inf

    def read(self, frame: CanFrame) -> float | None:
        """None if the frame does not carry the signal. Raises `InvalidSignal` if it should, but the value is bad."""
        if frame.identifier != self.identifier or frame.extended != self.extended:
            return None
        from cantools.database import DecodeError

        try:
            value = self._message.decode(frame.data, decode_choices=False, allow_truncated=True).get(self._signal.name)
        except (DecodeError, ValueError):  # another multiplexer value
            return None
        if value is None and self._signal.multiplexer_ids:
            return None
        if value is None:
            raise InvalidSignal(f"a frame of {len(frame.data)} bytes is too short for the signal {self.name}")
        return float(value if self._is_in_range(value) else self._mended(value)) * self._factor + self._offset

    def _is_in_range(self, value: float) -> bool:
        slack = abs(self._signal.scale) / 2
        return math.isfinite(value) and bool(self._low - slack <= value <= self._high + slack)

    def _mended(self, value: float) -> float:
        """Undo two mistakes of DBC files, each of which would drop every frame of a discharge."""
        signal = self._signal
        outside = (
            f"the signal {self.name} read {value:g}, outside its declared range of {self._low:g} to {self._high:g}"
        )
        as_signed: float = value - signal.scale * 2**signal.length
        is_unsigned = not signal.is_signed and not signal.is_float
        has_top_bit = value >= signal.offset + signal.scale * 2 ** (signal.length - 1)
        if self._flows_both_ways and is_unsigned and has_top_bit and self._is_in_range(as_signed):
            value, remedy = as_signed, f"that range needs a signed signal, so it is taken as {as_signed:g}"
        elif self._flows_both_ways and 0 in (self._low, self._high) and self._is_in_range(-value):
            remedy = "a battery's current flows both ways, so that range is taken to hold for both"
        else:
            raise InvalidSignal(f"{outside}; if such values are real, correct the DBC file")
        if not self._has_warned:
            _log.warning("%s; %s", outside, remedy)
            self._has_warned = True
        return value

    def frame(self, value: float | None) -> CanFrame:
        """A frame with this value, or else with one in the signal's range. Other signals' bits are zero."""
        signal = self._signal
        scaled = min(max(0, self._low), self._high) if value is None else (value - self._offset) / self._factor
        raws = {signal.name: signal.conversion.numeric_scaled_to_raw(scaled)}
        least = -(1 << signal.length - 1) if signal.is_signed else 0
        if not signal.is_float and not least <= raws[signal.name] < least + (1 << signal.length):
            raise OverflowError(f"the signal {self.name} cannot carry {scaled:g}")
        while signal.multiplexer_ids:
            raws[signal.multiplexer_signal] = signal.multiplexer_ids[0]
            signal = self._message.get_signal_by_name(signal.multiplexer_signal)
        data = self._message.encode(
            {each.name: 0 for each in self._message.signals} | raws, scaling=False, strict=False
        )
        return CanFrame(self.identifier, data[: self._size_bytes], self.extended)


class DbcFile:
    """The signals of a DBC file. Raises `InputError` if it defines none."""

    def __init__(self, path: Path) -> None:
        try:
            import cantools  # noqa: F401
        except ModuleNotFoundError as error:
            raise MissingExtraError("--dbc", "dbc") from error
        self._path = path
        self._messages: list[_Message] = []
        self._long_names: dict[tuple[int, str | None], str] = {}
        self._additions: list[tuple[str, int, str, str]] = []
        text = path.read_bytes().decode("utf-8-sig", "replace").replace("\r", "\n")
        signals: list[_Definition] = []
        for statement in _STATEMENT_START.split(text):
            statement = " ".join(statement.split())
            if found := _SIGNAL.match(statement):
                signals.append(_Definition(*found.groups("")))
            elif not statement.startswith(("SG_ ", "//")):
                signals = []  # those that follow anything but a message's line belong to no message
            if (found := _MESSAGE.match(statement)) and int(found[1]) != _NO_MESSAGE:
                self._messages.append(_Message(found[2], int(found[1]), int(found[3]), signals))
            elif found := _LONG_NAME.match(statement):
                self._long_names[int(found[1]), found[2]] = found[3]
            elif found := _ADDITION.match(statement):
                self._additions.append((found[1], int(found[2]), found[3], found[4]))
        if not any(message.signals for message in self._messages):
            raise InputError(f"{path} is not a readable DBC file (it has no BO_ line with SG_ lines below); check it")

    def signal(self, name: str, *, unit: str | None = None) -> NamedSignal:
        """Find `SIGNAL` or `MESSAGE.SIGNAL`. One without a unit is taken to be in `unit`."""
        message, definition = self._find(name)
        conversion = _SAME
        if unit and definition.unit:
            spelling = re.sub("[^a-z%]", "", definition.unit.lower())
            if spelling not in _UNITS[unit]:
                raise InputError(f"the signal {name} is in {definition.unit!r}; name one in {_UNITS_IN_WORDS[unit]}")
            conversion = _UNITS[unit][spelling]
        return NamedSignal(definition.name, self._parse(message, definition), message.size_bytes, unit, conversion)

    def numbered_signals(self, pattern: str, *, unit: str) -> list[NamedSignal]:
        """The signals whose names fit a pattern with `*` or `?`, in the order of the numbers in those names."""
        names = {name for *_, name in self._definitions() if fnmatchcase(name, pattern)}
        by_number = {tuple(map(int, re.findall("[0-9]+", name))): name for name in names}
        if len(names) < 2 or len(by_number) < len(names) or () in by_number:
            fitting = ", ".join(sorted(names)[:6]) or "no signal"
            raise InputError(
                f"{pattern!r} fits {fitting} in {self._path}; give a pattern that fits one numbered signal for each "
                "cell and no other, such as 'Cell[0-9]*_Voltage'"
            )
        return [self.signal(by_number[number], unit=unit) for number in sorted(by_number)]

    def _definitions(self) -> Iterator[tuple[_Message, _Definition, str]]:
        for message in self._messages:
            for signal in message.signals:
                yield message, signal, self._long_names.get((message.number, signal.name), signal.name)

    def _find(self, name: str) -> tuple[_Message, _Definition]:
        names, found = set(), {}
        for message, signal, signal_name in self._definitions():
            full_name = f"{self._long_names.get((message.number, None), message.name)}.{signal_name}"
            names.add(signal_name)
            if name in (signal_name, full_name):
                found[full_name, message.number, signal] = message, signal
        if not found:
            nearest = ", ".join(get_close_matches(name, sorted(names), n=5, cutoff=0))
            raise InputError(f"no message in {self._path} has a signal {name!r}; the nearest are: {nearest}")
        if len(found) > 1:
            choices = ", ".join(key[0] for key in list(found)[:5])
            raise InputError(f"several messages in {self._path} have a signal {name!r}; name one of {choices}")
        return found.popitem()[1]

    def _parse(self, message: _Message, wanted: _Definition) -> Any:
        """A cantools message that holds this signal and its multiplexers alone."""
        from cantools.database import load_string

        is_multiplexed = wanted.multiplexing.startswith("m")
        switches = [each for each in message.signals if is_multiplexed and "M" in each.multiplexing and each != wanted]
        kept = {each.name: each for each in (*switches, wanted)}
        number = message.number | (_EXTENDED if message.number > _LAST_STANDARD_ID else 0)  # some files omit the flag
        lines = ['VERSION ""', f"BO_ {number} Message: {_LONGEST_FRAME_BYTES} Node"]
        for name, each in kept.items():
            lines.append(f' SG_ {_identifier(name)} {each.multiplexing * is_multiplexed} :{each.layout} "" Node')
        for keyword, in_message, name, rest in self._additions:
            if in_message == message.number and name in kept:
                if keyword == "SIG_VALTYPE_":
                    lines.append(f"{keyword} {number} {_identifier(name)} : {rest.lstrip(': ')};")
                elif is_multiplexed:
                    switch, _, ranges = rest.partition(" ")
                    lines.append(f"{keyword} {number} {_identifier(name)} {_identifier(switch)} {ranges};")
        try:
            database: Any = load_string("\n".join(lines), database_format="dbc")
            if not all(max(abs(each.scale), abs(each.offset)) < _HUGE for each in database.messages[0].signals):
                raise ValueError("a scale or offset is too large")
            return database.messages[0]
        except Exception as error:  # cantools lets its parser's own errors through
            raise InputError(
                f"{self._path} defines the signal {wanted.name} wrongly, as {wanted.layout.strip()[:80]!r} "
                f"({ascii(str(error))[1:-1][:120]}); correct that line"
            ) from error


def _identifier(name: str) -> str:
    """A name that the DBC grammar allows."""
    return "_" + re.sub("[^A-Za-z0-9]", "_", name)
