"""Takes times and numbers as Python's libraries spell them. NaN, NaT and NA are blanks."""

import math
from datetime import UTC, date, datetime
from numbers import Real

import numpy as np

from edge_rul.errors import EdgeRulError, InputError

TimeLike = datetime | date | np.datetime64 | str


def is_blank(value: object) -> bool:
    """pandas is never imported, so its blanks are known by their types' names."""
    if isinstance(value, np.datetime64):
        return bool(np.isnat(value))
    return (
        value is None
        or type(value).__name__ in ("NaTType", "NAType")
        or (isinstance(value, Real) and math.isnan(value))
    )


def as_time(value: object, name: str, error: type[EdgeRulError] = InputError) -> datetime | None:
    """A plain `datetime`, which keeps any time zone, or None for a blank. A date stands for its midnight."""
    if type(value) is datetime:
        return value
    if is_blank(value):
        return None
    given = value.astype("datetime64[us]").item() if isinstance(value, np.datetime64) else value
    if isinstance(given, datetime):
        return datetime.combine(given.date(), given.timetz())
    if isinstance(given, date):
        return datetime(given.year, given.month, given.day)
    try:
        return datetime.fromisoformat(given)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise error(f"`{name}` is {value!r}; give a date or a time, such as 2024-05-31") from None


def as_number(value: object, name: str, error: type[EdgeRulError] = InputError) -> float | None:
    """A finite float, or None for a blank."""
    if isinstance(value, float | Real) and math.isfinite(value):
        return float(value)
    if is_blank(value):
        return None
    raise error(f"`{name}` is {value!r}; give a finite number")


def in_utc_if_naive(time: datetime) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=UTC)
