"""Checks what an owner says of a battery: its data sheet and its capacity tests."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

from edge_rul.arguments import TimeLike, as_number, as_time
from edge_rul.errors import InputError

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


def checked_tests(tested: Tests | None, rated_ah: float) -> list[tuple[date, float]]:
    """Each test's day and capacity, oldest first."""
    if tested is None:
        return []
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
    return sorted(tests)
