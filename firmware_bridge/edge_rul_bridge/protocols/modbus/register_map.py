"""A register map: which registers hold a BMS's values, read from a small TOML file."""

import math
import struct
import tomllib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from edge_rul.errors import InputError
from edge_rul_bridge.protocols.modbus import MAPS, shipped_maps

LISTS = ("cell_voltages_v", "temperatures_c")
COUNTS = ("cells", "temperature_sensors", "cycles")
_VALUES = (
    *("voltage_v", "current_a", "state", "soc_percent", "soh_percent"),
    *("remaining_ah", "full_charge_ah", "nominal_ah", "lowest_cell_v", "highest_cell_v", "highest_temperature_c"),
    *LISTS,
    *COUNTS,
)
_TYPES = {"u16": "H", "s16": "h", "u32": "I", "s32": "i", "f32": "f"}
_MOST_REGISTERS = 125  # in one read, by the Modbus standard
_REGISTERS = range(0x10000)


@dataclass(frozen=True, kw_only=True)
class Field:
    """`count` numbers from `register` on. Each stands for (number + offset) * scale."""

    register: int
    type: str = "u16"
    count: int = 1
    offset: float = 0
    scale: float = 1
    low_word_first: bool = False
    charging: int | None = None
    discharging: int | None = None

    @property
    def registers(self) -> range:
        return range(self.register, self.register + self.count * self._width)

    @property
    def _width(self) -> int:
        return struct.calcsize(f">{_TYPES[self.type]}") // 2

    def decode(self, words: Sequence[int]) -> list[float]:
        order = "<" if self.low_word_first else ">"
        numbers = struct.unpack(order + self.count * _TYPES[self.type], struct.pack(f"{order}{len(words)}H", *words))
        return [round((number + self.offset) * self.scale, 6) for number in numbers]

    def encode(self, values: Sequence[float]) -> tuple[int, ...]:
        """The words of as many of these values as fit, each held within the type's range."""
        order, numbers = "<" if self.low_word_first else ">", [value / self.scale - self.offset for value in values]
        if self.type != "f32":
            span = 1 << 16 * self._width
            least = -span // 2 if self.type[0] == "s" else 0
            numbers = [min(max(round(number), least), least + span - 1) for number in numbers]
        data = b"".join(struct.pack(order + _TYPES[self.type], number) for number in numbers[: self.count])
        return struct.unpack(f"{order}{len(data) // 2}H", data)


class Read(NamedTuple):
    """One request. Some boards are known to give `longer_reply` registers from the same first one."""

    first: int
    size: int
    longer_reply: int | None = None

    @property
    def registers(self) -> range:
        return range(self.first, self.first + self.size)

    def holds(self, field: Field) -> bool:
        return field.register in self.registers and field.registers[-1] in self.registers

    def __str__(self) -> str:
        return f"register {self.first}" if self.size == 1 else f"registers {self.first} to {self.registers[-1]}"


class RegisterMap(NamedTuple):
    """The read that holds the current is the last, and completes a sample. `reply_id` answers in place of `unit_id`."""

    name: str
    baud: int
    unit_id: int
    reply_id: int
    function: int
    reads: list[Read]
    fields: dict[str, Field]


def load_register_map(name: str | Path) -> RegisterMap:
    """A shipped map by its name, or a file. Raises `InputError` for one that cannot work."""
    path = Path(name)
    if not path.is_file():
        if path.name not in shipped_maps():
            raise InputError(
                f"there is no register map {name}; give a TOML file, or one of {', '.join(shipped_maps())}"
            )
        path = MAPS / f"{path.name}.toml"
    try:
        return _parse(path.stem, tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML ({error}); start from a copy of a map in {MAPS}") from error
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error


def _parse(name: str, table: dict[str, Any]) -> RegisterMap:
    _check_keys(table, ("baud", "unit_id", "reply_id", "function", "reads", "registers"), "the map")
    _check_keys(table.get("registers", {}), _VALUES, "[registers]")
    fields = {value: _field(value, entry) for value, entry in table.get("registers", {}).items()}
    if not {"voltage_v", "current_a"} <= fields.keys():
        raise ValueError(
            "[registers] needs voltage_v and current_a, such as voltage_v = { register = 1, scale = 0.01 }"
        )
    function = table.get("function", 3)
    if type(function) is not int or function not in (3, 4):
        raise ValueError("function must be 3 (holding registers) or 4 (input registers), since nothing is ever written")
    reads = _listed_reads(table["reads"]) if "reads" in table else _adjacent_runs(fields.values())
    for value, field in fields.items():
        if not any(read.holds(field) for read in reads):
            raise ValueError(f"no one of the reads holds all of {value}; widen one, or leave the reads out")
    reads.sort(key=lambda read: read.holds(fields["current_a"]))
    unit_id = _whole(table, "unit_id", range(256), "the map", default=1)
    reply_id = _whole(table, "reply_id", range(256), "the map", default=unit_id)
    baud = _whole(table, "baud", range(1, 20_000_001), "the map", default=9600)
    return RegisterMap(name, baud, unit_id, reply_id, function, reads, fields)


def _field(value: str, entry: Any) -> Field:
    extra = ["charging", "discharging"] if value == "state" else ["offset", "scale"] + ["count"] * (value in LISTS)
    _check_keys(entry, ("register", "type", "low_word_first", *extra), value)
    for key in ("register", "charging", "discharging") if value == "state" else ("register",):
        _whole(entry, key, _REGISTERS, value)
    _whole(entry, "count", range(1, _MOST_REGISTERS + 1), value, default=1)
    field = Field(**entry)
    if field.type not in tuple(_TYPES):
        raise ValueError(f"the type of {value} must be one of {', '.join(_TYPES)}")
    if not all(type(x) in (int, float) and abs(x) < 1e12 for x in (field.offset, field.scale)) or not field.scale:
        raise ValueError(f"the offset and scale of {value} must be numbers, and the scale not 0")
    if type(field.low_word_first) is not bool:
        raise ValueError(f"low_word_first of {value} must be true or false")
    if len(field.registers) > _MOST_REGISTERS or field.registers.stop > len(_REGISTERS):
        raise ValueError(
            f"{value} does not fit in one read of {_MOST_REGISTERS} registers below 65536; lower its count"
        )
    return field


def _listed_reads(entries: Any) -> list[Read]:
    if not isinstance(entries, list):
        raise ValueError("reads must be a list, such as [{ first = 0, count = 8 }]")
    reads, sizes = [], range(1, _MOST_REGISTERS + 1)
    for entry in entries:
        _check_keys(entry, ("first", "count", "longer_reply"), "a read")
        first, size = _whole(entry, "first", _REGISTERS, "a read"), _whole(entry, "count", sizes, "a read")
        longer = _whole(entry, "longer_reply", sizes[size:], "a read") if "longer_reply" in entry else None
        reads.append(Read(first, size, longer))
    return reads


def _adjacent_runs(fields: Collection[Field]) -> list[Read]:
    """No register is asked for that the map does not name: it may not exist, or may hold a PIN."""
    reads: list[Read] = []
    for span in sorted((field.registers for field in fields), key=lambda span: span.start):
        first, stop = (reads[-1].first, reads[-1].registers.stop) if reads else (0, -math.inf)
        if span.start <= stop and span.stop - first <= _MOST_REGISTERS:
            reads[-1] = Read(first, max(reads[-1].size, span.stop - first))
        else:
            reads.append(Read(span.start, len(span)))
    return reads


def _check_keys(table: Any, known: Sequence[str], where: str) -> None:
    if not isinstance(table, dict):
        raise ValueError(f"{where} must be a table, such as {{ {known[0]} = ... }}")
    if unknown := [key for key in table if key not in known]:
        raise ValueError(f"{unknown[0]!r} is not a key of {where}; use {', '.join(known)}")


def _whole(table: dict[str, Any], key: str, allowed: range, where: str, *, default: int | None = None) -> int:
    number = table.get(key, default)
    if type(number) is not int or number not in allowed:
        raise ValueError(f"{where} needs {key} as a whole number from {allowed.start} to {allowed.stop - 1}")
    return number
