"""Columns of capacities and of cycle numbers, with their units and decimal marks settled."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.algorithms.robust import median
from edge_rul.files.parsing.numbers import DECIMAL_MARKS, decimal_mark, split_amount, to_numbers, undecided_mark
from edge_rul.files.source import Source
from edge_rul.files.tables.columns import PER_AH, PER_WH, Column, split_unit
from edge_rul.history import CapacityUnit

_UNITS: dict[CapacityUnit, dict[str, float]] = {"Ah": PER_AH, "Wh": PER_WH, "%": {"%": 1.0}}


class Amounts(NamedTuple):
    """`values` are in `unit`, and NaN where there is no number. `in_words` says what was read and how it is known."""

    values: Floats
    unit: CapacityUnit
    in_words: str


def quantity(unit: str | None) -> CapacityUnit | None:
    """The unit that a `History` keeps for a written one."""
    return next((base for base, spellings in _UNITS.items() if unit in spellings), None)


def _written_unit(column: Column, source: Source) -> tuple[str, str]:
    """The unit, and in words how it is known."""
    choices = source.choices
    if column.is_distance:
        raise source.error(f"{str(column)!r} is a distance, not a capacity; choose a column in Ah, Wh or percent")
    source.stated_units.update(filter(None, [choices.unit or column.unit]))
    if choices.unit:
        return choices.unit, f"{choices.unit}, as `unit` says"
    if column.unit and quantity(column.unit):
        return column.unit, column.unit
    if column.unit:
        raise source.error(
            f"{str(column)!r} is not in Ah, Wh or percent; choose another column with `capacity_columns`"
        )
    assumed = "%" if column.is_health else "Wh" if choices.rated_wh and not choices.rated_ah else "Ah"
    return assumed, f"{assumed}, assumed; `unit` changes that"


def counter_unit(column: Column, source: Source) -> tuple[str, str]:
    unit, in_words = _written_unit(column, source)
    if unit not in PER_AH:
        raise source.error(f"the rows are samples, which are counted in Ah and not in {unit}; give `rated_ah` alone")
    return unit, in_words


def to_amounts(values: Sequence[Any], column: Column, separator: str | None, source: Source) -> Amounts:
    written, in_words = _written_unit(column, source)
    unit = quantity(written) or "Ah"
    per_unit: Floats | float = _UNITS[unit][written]
    if any(split_amount(value)[1] for value in values[:5]):
        values, units = zip(*map(split_amount, values), strict=True)
        spelled = [split_unit(f"x ({one})")[1] if one else written for one in units]
        per_unit = np.array([_UNITS[unit].get(one or "", np.nan) for one in spelled])
        in_words = "the unit beside each value"
    decimal = DECIMAL_MARKS.get(source.choices.decimal or "")
    amounts = to_numbers(values, decimal or _decimal(values, source.choices.unit or column.unit, separator, source))
    amounts[~(np.abs(amounts) < 1e15)] = np.nan
    opening = amounts[np.abs(amounts) > 0][:3]
    if opening.size and (opening < 0).all():
        amounts, in_words = -amounts, f"{in_words}, with the minus sign dropped"
    elif len(signs := np.sign(amounts[np.abs(amounts) > 0][:4])) == 4 and (signs[1:] != signs[:-1]).all():
        source.warn("the capacities' signs alternate, so the negative ones are read as the discharges")
        amounts = np.where(amounts > 0, np.nan, -amounts)
    if unit == "%" and opening.size and np.abs(opening).max() < 1.5:
        per_unit, in_words = 0.01, "shares of 1, read as percent"
    # Rounding undoes the error of the division, so that 1856.49 mAh is the same number as 1.85649 Ah.
    digits = 14 if unit == "Ah" else 9
    return Amounts((amounts if np.all(per_unit == 1) else np.round(amounts / per_unit, digits)) + 0.0, unit, in_words)


def per_cycle(cycles: Floats, totals: Floats, rating: float | None) -> Floats | None:
    """Each cycle's own amount, if the first rows show that `totals` add up over the cycles. NaN where it is unknown."""
    if len(totals) < 3 or not totals[2] > totals[0]:
        return None
    steps, gains = np.diff(cycles), np.diff(totals)
    opening = (gains / np.maximum(steps, 1))[steps > 0][:5]
    if len(opening) < 2 or opening.min() < 0 or not (typical := float(median(opening))) > 0:
        return None
    if 2 * np.count_nonzero(np.abs(opening - typical) < 0.1 * typical) <= len(opening):
        return None
    from_start = totals[0] < 1.25 * typical * max(cycles[0], 1)
    # Late in life, a capacity that creeps up for a few rows also equals its gain times its cycle.
    lasting = cycles[0] < 20 or (len(gains) > 8 and gains[:30].min() >= 0 and opening.min() > 0.9 * typical)
    beyond_rating = bool(rating and totals[0] > 1.5 * rating and 0.5 < typical / rating < 1.5)
    if not (from_start and lasting) and not beyond_rating:
        return None
    # Samples of a counter rise in the same way, but only to one capacity, and then again.
    peaks = totals[:-1][gains < 0][:3]
    if (len(peaks) > 1 and peaks.min() > 0.8 * peaks.max()) or (rating and totals[:30].max() < 1.2 * rating):
        return None
    # Where the total falls, the counter began again. A repeated cycle adds nothing new.
    own = np.where(gains < 0, np.where(totals[1:] < 1.5 * typical, totals[1:], np.nan), gains / np.maximum(steps, 1))
    own[(steps == 0) & (gains == 0)] = np.nan
    return np.round(np.append(totals[0] if totals[0] < 1.5 * typical else np.nan, own), 12)


def _decimal(values: Sequence[Any], unit: str | None, separator: str | None, source: Source) -> str | None:
    """The column's decimal mark. The first number settles it where it can, so that later ones change nothing."""
    first = next((value for value in values if decimal_mark(value) or undecided_mark(value)), None)
    mark = undecided_mark(first)
    if not mark or unit in ("Ah", "kWh", "%") or (mark == "." and separator == ","):
        return mark or decimal_mark(first)
    if proven := next(filter(None, map(decimal_mark, values)), None):
        return proven
    hundreds = any(re.fullmatch(r"\s*[1-9]\d\d\s*", str(value)) for value in values)
    if not hundreds and (mark == "." or separator == ";" or (separator == "" and unit is None)):
        if (mark, separator) == (".", ";") and unit in ("Wh", "mWh", "mAh"):
            source.warn(f'took the point in {first!r} as decimal; if it sets off thousands, add `decimal="comma"`')
        return mark
    raise source.error(
        f'{first!r} could have decimals or thousands; say which mark is decimal: `decimal="point"` or `decimal="comma"`'
    )


def to_cycles(values: Sequence[Any], source: Source) -> Floats:
    """Whole cycle numbers, and NaN where there is none."""
    cycles = to_numbers(values)
    text = "".join(map(str, values))
    if ("." in text or "," in text) and not any(map(decimal_mark, values)):
        marks = [undecided_mark(value) for value in values]
        # Beside plain numbers such as 999, the mark in 1.000 sets off thousands.
        if any(not mark and cycle > 0 for mark, cycle in zip(marks, cycles, strict=True)):
            cycles = np.where([bool(mark) for mark in marks], np.round(cycles * 1000), cycles)
    cycles[~((cycles >= 0) & (cycles < 1e9))] = np.nan
    if (cycles % 1 > 0).any():
        source.warn("rounded fractional cycle numbers to whole ones")
    return np.round(cycles)
