"""Decides which columns of a table hold the cell, the cycle, the capacity and the time."""

import re
from collections.abc import Sequence
from datetime import time

import numpy as np

from edge_rul.algorithms.robust import median
from edge_rul.files.parsing.numbers import is_number, to_number
from edge_rul.files.parsing.times import to_time, to_time_either_way
from edge_rul.files.source import Source, listed
from edge_rul.files.tables.columns import CELL, CLOCKS, CYCLE, OTHER_CYCLE, Column, direction, first_match, named
from edge_rul.files.tables.header import Table
from edge_rul.files.tables.vendors import CURRENT, Vendor

_TIME_OF_DAY = "(start|end|local|real|log)?time(utc|stamp|ofday)?|clock|hour|heure|hora|(uhr)?zeit|时间"
_YEAR = "year|jahr|annee|an|ano|anno|jaar|rok|ar|vuosi|год|年份?|date|datum"
_STATE = (
    "(step|cycle|test|work|charge|charging|battery)?(type|state|status|mode)|md|mod|operation|stepname|direction"
    "|command|zustand|工步(类型|名称)|状态"
)
_TIME_WORDS = "time|^t$|^age|year|month|week|days?$|hours?$"
_SERIAL_DATES = (36_526, 54_789)  # the years 2000 to 2049


def cycle_columns(table: Table, source: Source) -> list[Column]:
    """None, one, or one beside each capacity column under the same label."""
    if name := source.choices.cycle_column:
        return [named(table.columns, name, "cycle_column", source)]
    for pattern in (CYCLE, OTHER_CYCLE):
        found = [column for column in table.columns if column.matches(pattern) and table.is_numeric(column)]
        if first_match(table.columns, CURRENT):  # Beside a current, N or k may only number the samples.
            found = [one for one in found if not (one.matches("n|k") and _numbers_rows(table, one))]
        alike = len({tuple(table.first_values(column)) for column in found}) == 1
        if len({column.key for column in found}) > 1 and not alike:
            raise source.error(f"the cycle could be in {listed(found)}; choose with `cycle_column`")
        if found:
            return found
    numeric = [column for column in table.columns[:50] if table.is_numeric(column)]
    if not table.labelled and len(numeric) > 1:
        counting = [one for one in numeric[:2] if _counts(table, one) and not is_clock(table, one) and not one.unit]
        counting = [one for one in counting if one not in year_columns(table, source)]
        # No battery's record begins at so high a cycle, but an odometer's does.
        counting = [one for one in counting if not to_number(table.first_values(one)[0]) > 10_000]
        return [one for one in counting if not one.is_distance][:1]
    return []


def cell_columns(table: Table, source: Source) -> list[Column]:
    if names := source.choices.cell_columns:
        return [named(table.columns, name, "cell_columns", source) for name in names]
    found = [column for column in table.columns if column.matches(CELL) and table.first_values(column)]
    if not any(column.label for column in table.columns):
        first = table.columns[0]
        return [first] if not table.is_numeric(first) and not is_clock(table, first) else []
    return [column for column in found if column.unit is None][:1]


def time_column(table: Table, source: Source) -> Column | None:
    if name := source.choices.time_column:
        return named(table.columns, name, "time_column", source)
    candidates = [column for pattern in CLOCKS for column in table.columns if column.matches(pattern)]
    # Under any other label, dates must differ from row to row, since a batch or a cell may be named after a day.
    for column in table.columns[:50]:
        if not column.unit and not table.is_numeric(column):
            values = table.first_values(column)
            if not column.label or len(set(values)) > max(len(values) / 2, 1):
                candidates.append(column)
    return next((column for column in candidates if is_clock(table, column)), None)


def year_columns(table: Table, source: Source) -> list[Column]:
    """A column of years, with any of months and days, in a table that has no other dates."""
    dates = time_column(table, source)
    found = dates if source.choices.time_column else first_match(table.columns, _YEAR)
    years = [to_number(value) for value in table.first_values(found) if is_number(value)] if found else []
    if not found or not years or not all(1970 <= year < 2200 for year in years) or (dates and dates != found):
        return []
    month = first_match(table.columns, "month|monat|mois|mese?|maand|月")
    day = first_match(table.columns, "day|tag|jour|dia|日")
    columns = [found, *filter(None, [month, month and day])]
    # A year that stands alone and never changes is when the battery was made.
    return columns if month or len(set(years)) > 1 or len(years) == 1 else []


def hour_column(table: Table, dates: Column) -> Column | None:
    """The time of day, where it stands apart from the date."""
    written = table.first_values(dates)
    has_clock = any(isinstance(value, str) and ":" in value for value in written)
    if has_clock or any(day and day.time() != time() for day in map(to_time_either_way, written)):
        return None
    for column in table.columns:
        if column != dates and (column.matches(_TIME_OF_DAY) or (not column.label and column.index == dates.index + 1)):
            values = table.first_values(column)
            fractions = bool(column.label and not column.unit) and all(0 <= to_number(value) < 1 for value in values)
            if values and (":" in str(values[0]) or fractions):
                return column
    return None


def step_column(table: Table, vendor: Vendor) -> Column | None:
    """`Step (s)` and `Ah-Step` are a step's time and charge, and do not name it."""
    return first_match([column for column in table.columns if not column.unit], *vendor.step)


def state_column(table: Table) -> Column | None:
    """The column that says whether a row is of a charge or a discharge."""
    named_so = [column for column in table.columns if column.matches(f"{_STATE}|step")]
    ways = {column: set(map(direction, table.head_values(column))) - {None} for column in named_so}
    return max((column for column in named_so if ways[column]), key=lambda column: len(ways[column]), default=None)


def describe(cycle: Column | None, cells: Sequence[Column], time: Column | None, *, dated: bool = False) -> str:
    parts = [f"cycle from {listed([cycle])}" if cycle else "age from the dates" if dated else "cycles counted from 1"]
    parts += [f"cell from {listed(cells)}"] if cells else []
    parts += [f"time from {listed([time])}"] if time else []
    return "; ".join(parts)


def is_clock(table: Table, column: Column) -> bool:
    serial = bool(re.search("dat|fecha|日", column.key)) or _are_serial_dates(table, column)
    values = table.first_values(column)[:3]
    if column.unit == "ms" and not any(to_number(value) > 1e11 for value in values):
        return False  # A week since the start looks like Unix seconds.
    return any(to_time(value, day_first=order, serial=serial) for value in values for order in (False, True))


def in_range_of_serial_dates(table: Table, column: Column) -> bool:
    days = [to_number(value) for value in table.first_values(column)]
    return bool(days) and not column.unit and all(_SERIAL_DATES[0] < day < _SERIAL_DATES[1] for day in days)


def _are_serial_dates(table: Table, column: Column) -> bool:
    """Whether numbers under a label such as `time` are a spreadsheet's days of this century, and not seconds."""
    days = np.array([to_number(value) for value in table.first_values(column)])
    if not in_range_of_serial_dates(table, column):
        return False
    steps = np.abs(np.diff(days))
    if not steps.any():
        return True
    step = float(median(steps[steps > 0]))
    cycle = first_match(table.columns, CYCLE)
    shared = not cycle or len(set(table.first_values(cycle))) < len(days) / 2
    if shared and first_match(table.columns, CURRENT) and len(set(table.head_values(column))) > len(table.head) / 2:
        # Samples are seconds apart. In days that is no round number, and in seconds it is.
        return step < 0.05 and abs(step - round(step, 3)) > 1e-7
    # The seconds that a slow discharge takes are such numbers too, but they fall as the cycles rise.
    cycles = [to_number(value) for value in table.first_values(cycle)[:2]] if cycle else []
    onward = np.diff(days) * (-1 if cycles[1:] and cycles[1] < cycles[0] else 1)
    return step < 400 and bool((onward > 0).sum() > 2 * (onward < 0).sum())


def _counts(table: Table, column: Column) -> bool:
    numbers = [to_number(value) for value in table.first_values(column)[:5] if is_number(value)]
    return all(number.is_integer() for number in numbers) and numbers[:2] == sorted(set(numbers[:2]))


def counters(table: Table, columns: Sequence[Column]) -> list[Column]:
    """Columns of rising whole numbers that do not simply number the rows."""
    rising = [
        column
        for column in columns[:50]
        if not column.unit and not re.search(_TIME_WORDS, column.key)
        if table.is_numeric(column) and _counts(table, column)
    ]
    return [column for column in rising if not _numbers_rows(table, column)]


def _numbers_rows(table: Table, column: Column) -> bool:
    numbers = list(map(to_number, table.first_values(column)))
    return any(numbers == list(range(first, first + len(numbers))) for first in (0, 1))
