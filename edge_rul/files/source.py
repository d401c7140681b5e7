"""The file being read, and how readers speak about it."""

import logging
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol, Self

from edge_rul.errors import InputError
from edge_rul.files.choices import Choices
from edge_rul.files.names import clean_name

log = logging.getLogger("edge_rul.files")


class Frame(Protocol):
    """A pandas DataFrame, which is known by its methods."""

    @property
    def iloc(self) -> Any: ...


Readable = str | os.PathLike[str] | Frame


def is_frame(value: object) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "to_csv")


class NoCapacitiesError(InputError):
    """The file holds no capacities at all. Such a file is passed over in a folder, as is such a sheet in a workbook."""

    problem = ""
    """The message without the file's name."""


class LimitError(InputError):
    """A table is too large. The rest of it is not read, even to look for another."""


class OtherUnitError(InputError):
    """A table's capacities are in Wh and the rating in Ah, or the reverse.

    Attributes:
        finding: The message without its remedy.
    """

    finding: str


class NotALogError(InputError):
    """A pack's log was asked for, but the file has no samples of time, current and voltage."""


class PackLogError(InputError):
    """The file is a log of partial cycles, whose capacity only the pack's settings can reveal.

    Attributes:
        typical_v: The log's usual voltage, or NaN if it has none.
        has_soc: Whether the log holds the BMS's state of charge.
        guesses: The cells in series that fit the log's whole span of voltage, by chemistry, likeliest first.
            It is empty if the log has no voltage.
        unit: `Wh` for a log of power without a voltage, which needs `rated_wh` and is measured by its SoC.
    """

    path: Path
    typical_v: float
    has_soc: bool
    guesses: dict[str, int]
    unit: str = "Ah"


@dataclass(frozen=True)
class Source:
    """A file, or one sheet of it. Every message starts with its name."""

    path: Path
    choices: Choices
    sheet: str | None = None
    held: dict[str, int] | None = None
    frame: Frame | None = field(default=None, compare=False)
    stated_units: set[str] = field(default_factory=set, compare=False)
    """The units that labels or the choices gave to its capacities, so that advice does not contradict them."""

    @classmethod
    def of(cls, given: Any, choices: Choices) -> Self:
        if is_frame(given):
            return cls(Path("DataFrame"), choices, frame=given)
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"cannot read a value of type {type(given).__name__}; give a path or a pandas DataFrame")
        return cls(Path(given), choices)

    def __str__(self) -> str:
        return clean_name(str(self.path)) + (f", sheet {self.sheet!r}" if self.sheet else "")

    def note(self, understood: str) -> None:
        self._tell(logging.DEBUG, understood)

    def warn(self, doubt: str) -> None:
        self._tell(logging.WARNING, doubt)

    def _tell(self, level: int, message: str) -> None:
        if self.held is None:
            log.log(level, "%s: %s", self, message)
        else:
            self.held[message] = level

    def holding(self) -> Self:
        """A copy that keeps its messages until `release`, for a table that may turn out not to be used."""
        return replace(self, held={})

    def aloud(self) -> Self:
        """A copy that holds no message back."""
        return replace(self, held=None)

    def release(self) -> None:
        for message, level in (self.held or {}).items():
            self.aloud()._tell(level, message)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self}: {problem}")

    def past_limit(self, problem: str) -> LimitError:
        return LimitError(f"{self}: more than the limit of {problem}")

    def unreadable(self, error: OSError) -> InputError:
        return self.error(f"{error.strerror or error}; check the path and its permissions")

    def no_capacities(self, problem: str) -> NoCapacitiesError:
        error = NoCapacitiesError(f"{self}: {problem}")
        error.problem = problem
        return error


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names from a file, quoted and kept short enough for one line."""
    shown = [repr(str(name)[:60]) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")
