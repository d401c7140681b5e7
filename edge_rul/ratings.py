"""Checks what an estimator is told of a battery: its data sheet, its capacity tests and its readings."""

import math
from collections.abc import Iterable, Mapping
from datetime import date
from numbers import Real
from typing import Any

from edge_rul.arguments import TimeLike, as_number, as_time, is_blank
from edge_rul.errors import InputError, ReadingError
from edge_rul.history import Reading
from edge_rul.notice import Notice

Tests = Mapping[Any, float] | Iterable[tuple[TimeLike, float]]

MOST_CYCLES = 10**9
_MOST_RATED_YEARS = 100
_TESTED_SOH = (0.05, 2.0)  # a test outside this was given in another unit


def checked_life(rated_cycles: object, rated_years: object) -> tuple[float | None, float | None]:
    """The data sheet's cycles and years to 80%. A blank is None."""
    cycles, years = as_number(rated_cycles, "rated_cycles"), as_number(rated_years, "rated_years")
    if not (cycles is None or 1 <= cycles <= MOST_CYCLES):
        raise InputError(f"`rated_cycles` is {rated_cycles!r}; give the data sheet's cycles to 80%, such as 6000")
    if not (years is None or 0 < years <= _MOST_RATED_YEARS):
        raise InputError(f"`rated_years` is {rated_years!r}; give the data sheet's years to 80%, such as 15")
    return cycles, years


def checked_tests(tested: Tests | None, rated_ah: float) -> tuple[tuple[date, float], ...]:
    """Each test's day and capacity, oldest first."""
    if tested is None:
        return ()
    try:
        pairs = [(when, amount) for when, amount in (tested.items() if hasattr(tested, "items") else tested)]
    except (TypeError, ValueError):
        raise InputError(f"`tested` is {tested!r}; give pairs of a date and a capacity") from None
    tests = []
    for when, amount in pairs:
        time, capacity_ah = as_time(when, "tested"), as_number(amount, "tested")
        if time is None or capacity_ah is None:
            raise InputError(f"`tested` has {amount!r} on {when!r}; give each test both a date and a capacity")
        if not _TESTED_SOH[0] < capacity_ah / rated_ah < _TESTED_SOH[1]:
            raise InputError(
                f"`tested` has {capacity_ah:g} for a battery that is rated {rated_ah:g}; give it in the rating's unit"
            )
        tests.append((time.date(), capacity_ah))
    return tuple(sorted(tests))


def checked_reading(*fields: Any) -> Reading:
    """A reading of plain Python values, with None for each blank, or a `ReadingError`."""
    cycle, capacity_ah, time, signals, uncertainty_ah, source, settings_id, scale_ah, fade, notices = fields
    if not (_is_number(cycle) and 0 <= cycle <= MOST_CYCLES and cycle == int(cycle)):
        raise ReadingError(f"the cycle is {cycle!r}; give a whole number from 0 to {MOST_CYCLES:,}")
    if not (isinstance(notices, tuple | list) and all(isinstance(each, Notice) for each in notices)):
        if not is_blank(notices):
            raise ReadingError(f"the notices at cycle {cycle} are {notices!r}; give a tuple of Notice")
        notices = ()
    return Reading(
        int(cycle),
        _amount(capacity_ah, "capacity", cycle),
        None if time is None else as_time(time, "time", ReadingError),
        None if _is_blank(signals) else _finite_signals(signals, cycle),
        None if _is_blank(uncertainty_ah) else _amount(uncertainty_ah, "uncertainty", cycle),
        None if _is_blank(source) else str(source),
        None if _is_blank(settings_id) else str(settings_id),
        None if _is_blank(scale_ah) else _amount(scale_ah, "uncertainty of scale", cycle),
        None if _is_blank(fade) else _amount(fade, "uncertainty of fade", cycle),
        tuple(notices),
    )


def _is_number(value: object) -> bool:
    return isinstance(value, (int, float, Real))  # the plain types come first, since they are far quicker to check


def _is_blank(value: object) -> bool:
    return value is None or is_blank(value)


def _amount(amount: Any, name: str, cycle: int) -> float:
    if not (_is_number(amount) and 0 <= amount < math.inf):
        raise ReadingError(f"the {name} at cycle {cycle} is {amount!r}; give a finite number, 0 or more")
    return float(amount)


def _finite_signals(signals: Any, cycle: int) -> dict[str, float]:
    if not isinstance(signals, Mapping) or not all(_is_number(each) or is_blank(each) for each in signals.values()):
        raise ReadingError(f"the signals at cycle {cycle} are {signals!r}; give a mapping of names to numbers")
    return {name: float(value) for name, value in signals.items() if not is_blank(value) and math.isfinite(value)}
