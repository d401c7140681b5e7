"""The options for reading files. Each is declared here alone: the functions and the command take theirs from here."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Concatenate, Literal, ParamSpec, TypeVar, cast

from edge_rul.errors import InputError

_Options = ParamSpec("_Options")
_Paths = TypeVar("_Paths")
_Result = TypeVar("_Result")


def _flag(meaning: str, *allowed: str) -> dict[str, Any]:
    return {"meaning": meaning, "allowed": allowed}


def _as_text(value: object, setting: str) -> str:
    """A number is not taken for a place, since pandas counts from 0 and the command from 1."""
    if not isinstance(value, str):
        raise InputError(f"`{setting}` is {value!r}; give a name as text")
    return value


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What a file leaves open. A column is given by its label, or by its place counting from "1".

    A unit may follow the name of a log's column, as in `power_column="battery_power (kW)"`.

    The fields that state a meaning are also flags of the command. These are the others:

    Attributes:
        rated_ah: If given, capacities that are implausible against it are refused.
        rated_wh: The same for a record of energy. It also makes a column of energy the one that is read.
        prefer_percent: Read health in percent where a table has that beside Ah or Wh, unless a rating is given.
        signals: The columns to read into `History.signals`, or True for every numeric column that is left over.
            Samples give the signals that `edge_rul.samples.signals` derives. A name that a file lacks is absent there.
    """

    rated_ah: float | None = None
    rated_wh: float | None = None
    prefer_percent: bool = False
    signals: Sequence[str] | bool = ()
    capacity_columns: Sequence[str] = field(
        default=(), metadata=_flag("The column of capacities, by name or number. Repeat it if each column is a cell.")
    )
    cycle_column: str | None = field(default=None, metadata=_flag("The column of cycle numbers."))
    cell_columns: Sequence[str] = field(default=(), metadata=_flag("The column of cells' names."))
    time_column: str | None = field(default=None, metadata=_flag("The column of dates."))
    current_column: Sequence[str] = field(
        default=(), metadata=_flag("A log's column of current. Give it twice for charge and then discharge.")
    )
    power_column: Sequence[str] = field(default=(), metadata=_flag("The same for power, in place of a current."))
    voltage_column: str | None = field(default=None, metadata=_flag("A log's column of the pack's voltage."))
    soc_column: str | None = field(default=None, metadata=_flag("A log's column of the state of charge."))
    temperature_column: str | None = field(default=None, metadata=_flag("A log's column of temperatures."))
    unit: Literal["Ah", "mAh", "uAh", "Wh", "mWh", "kWh", "percent", "%"] | None = field(
        default=None,
        metadata=_flag("The unit of the files' capacities.", "Ah", "mAh", "uAh", "Wh", "mWh", "kWh", "percent", "%"),
    )
    decimal: Literal["point", "comma"] | None = field(
        default=None, metadata=_flag("The decimal mark in numbers like 1,234.", "point", "comma")
    )
    date_order: Literal["dmy", "mdy"] | None = field(
        default=None, metadata=_flag("How to read dates like 01/02/2024.", "dmy", "mdy")
    )
    discharge_sign: Literal["negative", "positive", "none"] | None = field(
        default=None, metadata=_flag("The sign of a file's current in discharge.", "negative", "positive", "none")
    )
    encoding: str | None = field(default=None, metadata=_flag("The text's encoding, such as cp1251 or gbk."))
    sheet: str | None = field(default=None, metadata=_flag("The only sheet of a workbook to read."))
    join: bool = field(default=False, metadata=_flag("Join each folder's files into one cell, in order of time."))

    def __post_init__(self) -> None:
        for option in fields(self):
            value, allowed = getattr(self, option.name), option.metadata.get("allowed")
            if allowed and value not in (None, *allowed):
                raise InputError(f"`{option.name}` is {value!r}; give {' or '.join(allowed)}")
            if option.name.startswith("rated"):
                if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                    raise InputError(f"`{option.name}` is {value}; give a capacity above 0, as a number")
            elif option.default == () and not isinstance(value, bool):
                names = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
                object.__setattr__(
                    self, option.name, [_as_text(name, option.name) for name in names if name is not None]
                )
            elif option.default is None and value is not None:
                _as_text(value, option.name)
        if self.unit == "percent":
            object.__setattr__(self, "unit", "%")

    @property
    def log_columns(self) -> list[str]:
        """The names that were given to a log's columns."""
        return [*self.current_column, *self.power_column, *filter(None, [self.voltage_column, self.soc_column])]


def keywords_of(
    choices: Callable[_Options, Choices],
) -> Callable[[Callable[[_Paths, Choices], _Result]], Callable[Concatenate[_Paths, _Options], _Result]]:
    """Let a function of paths and `Choices` take the choices as keyword arguments, which `help` then lists."""

    def decorate(read: Callable[[_Paths, Choices], _Result]) -> Callable[Concatenate[_Paths, _Options], _Result]:
        @functools.wraps(read)
        def with_keywords(paths: _Paths, *args: _Options.args, **options: _Options.kwargs) -> _Result:
            return read(paths, choices(*args, **options))

        own = inspect.signature(read)
        parameters = [next(iter(own.parameters.values())), *inspect.signature(choices).parameters.values()]
        vars(with_keywords)["__signature__"] = own.replace(parameters=parameters)
        return cast("Callable[Concatenate[_Paths, _Options], _Result]", with_keywords)

    return decorate
