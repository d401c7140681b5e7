"""Decides which columns of a table hold capacities."""

import re
from collections.abc import Sequence

import numpy as np

from edge_rul.files.parsing.numbers import to_numbers
from edge_rul.files.source import OtherUnitError, Source, listed
from edge_rul.files.tables import layout
from edge_rul.files.tables.amounts import quantity
from edge_rul.files.tables.columns import CHARGE, DISCHARGE, PER_AH, Column, first_match, named, without_capacity_words
from edge_rul.files.tables.header import Table
from edge_rul.files.tables.vendors import ANY_CURRENT, VOLTAGES

_LIKE_A_NAME = re.compile(r"\d|^[A-Z]$|(?i:cell|batt|zelle|pack|电[池芯])")


def capacity_columns(table: Table, source: Source, taken: Sequence[Column], *, one_per_cell: bool) -> list[Column]:
    """One column or, where `one_per_cell` allows, several that are each a cell."""
    if names := source.choices.capacity_columns:
        return [named(table.columns, name, "capacity_columns", source) for name in dict.fromkeys(names)]
    spoken_for = set(taken)
    free = [column for column in table.columns if column not in spoken_for]
    if found := _by_label(table, free, source):
        return _one_or_cells(found, source, one_per_cell=one_per_cell)
    return _by_elimination(table, [column for column in free if table.is_numeric(column)], source, one_per_cell)


def _by_label(table: Table, free: list[Column], source: Source) -> list[Column]:
    """The best columns of the quantity that the choices ask for, or else of any."""
    choices = source.choices
    offered = {
        "Ah": [column for column in free if column.is_capacity] or list(filter(_is_running_total, free)),
        "Wh": [column for column in free if column.is_energy and table.first_values(column)],
        "%": [column for column in free if column.is_health and table.first_values(column)],
    }
    unitless = [column for column in offered["Ah"] if not column.unit]
    if wanted := quantity(choices.unit):
        found = offered[wanted] or unitless or offered["Ah"]
    elif choices.rated_ah:
        found = offered["Ah"] or (offered["Wh"] if choices.rated_wh else []) or _unless_cells(table, free, offered["%"])
    elif choices.rated_wh:
        found = offered["Wh"] or unitless or offered["%"]
    elif choices.prefer_percent and offered["%"]:
        found = offered["%"]
    else:
        found = offered["Ah"] or _unless_cells(table, free, offered["Wh"] or offered["%"])
    if not found and not wanted and (other := offered["Wh"] if choices.rated_ah else offered["Ah"]):
        rating = "`rated_wh` in place of `rated_ah`" if choices.rated_ah else "`rated_ah` in place of `rated_wh`"
        if not _unless_cells(table, free, other):
            return []
        finding = f"{source}: {listed(other)} is in {other[0].unit}"
        error = OtherUnitError(f"{finding}; give {rating}")
        error.finding = finding
        raise error
    return _best(found, table)


def _unless_cells(table: Table, free: list[Column], found: list[Column]) -> list[Column]:
    """Nothing, if columns that are headed by cells' names stand beside these."""
    cells = [one for one in free if one.is_unexplained and _LIKE_A_NAME.search(one.label) and table.is_numeric(one)]
    return [] if len(cells) > 1 and 2 * len(cells) > len(free) else found


def _is_running_total(column: Column) -> bool:
    return column.unit in PER_AH and "cumul" in column.key and bool(re.search(DISCHARGE, column.key))


def _best(columns: list[Column], table: Table) -> list[Column]:
    """Discharge before unspecified before charge, and one of any that differ only in unit."""

    def rank(column: Column) -> tuple[bool, int]:
        # Beside the full capacity, a gauge gives what is left in the battery now.
        present = bool(re.search("^(current|remain|residual)|now$", column.key))
        return present, 0 if re.search(DISCHARGE, column.key) else 2 if re.search(CHARGE, column.key) else 1

    ranks = list(map(rank, columns))
    least = min(ranks, default=None)
    best = [column for column, own in zip(columns, ranks, strict=True) if own == least]
    # One that is called just this is the capacity, if the others are only amounts of charge, such as `qv_100_ah`.
    called_so = [column for column in best if "capacity" in column.key]
    if len(called_so) == 1 and called_so[0].matches("(discharge)?capacity"):
        return called_so
    if len({column.key for column in best}) == 1 and len({column.unit for column in best}) == len(best):
        return sorted(best, key=lambda column: (not table.first_values(column), column.unit is None))[:1]
    return best


def _one_or_cells(found: list[Column], source: Source, *, one_per_cell: bool) -> list[Column]:
    if len(found) == 1:
        if re.search(CHARGE, found[0].key) and not re.search(DISCHARGE, found[0].key):
            source.warn(f"found no discharge capacity, so read {listed(found)}")
        return found
    names = [without_capacity_words(column.label) for column in found]
    if one_per_cell and all(map(_LIKE_A_NAME.search, names)) and len(set(names)) == len(names):
        return found
    raise _ambiguous(found, source)


def _by_elimination(table: Table, numeric: list[Column], source: Source, one_per_cell: bool) -> list[Column]:
    """Columns whose labels name no other quantity."""
    headless = not any(column.label for column in table.columns)
    found = [column for column in numeric if headless or column.is_unexplained]
    if len(found) == len(numeric) == 1:
        return found
    if found and one_per_cell and not headless and _are_cells(table, found, numeric):
        if not all(re.search(r"\d", column.label) for column in found):
            source.warn(f"took each of {listed(found)} as a cell's capacities; `capacity_columns` changes that")
        return found
    if found and (table.labelled or headless):
        raise _ambiguous(found, source)
    remedy = "add one, labelled Ah, mAh, Wh or SoH (%)"
    if first_match(numeric, *VOLTAGES) and not first_match(numeric, ANY_CURRENT):
        remedy += ", or, if the rows are samples in time, a column of current"
    if found or (found := [one for one in numeric if one.could_be_capacity]):
        remedy = f"if it is one of {listed(found)}, name it with `capacity_columns`"
    elif numeric:
        remedy = f"{listed(numeric)} cannot be one, so {remedy}"
    if len(numeric) > 1 and len(table.head) > 50 and layout.time_column(table, source):
        remedy += (
            "; if this is a log, name its `current_column` or `power_column`, and `voltage_column` or `soc_column`"
        )
    raise source.no_capacities(f"found no column of capacities; {remedy}")


def _ambiguous(found: list[Column], source: Source) -> Exception:
    return source.error(
        f"the capacity could be in {listed(found)}; give `capacity_columns` a name or number, "
        "and repeat it if each column is a cell"
    )


def _are_cells(table: Table, unexplained: list[Column], numeric: list[Column]) -> bool:
    """Whether columns are headed by cells' names: they look like names, or all begin at about one value."""
    if len(unexplained) > 1 and all(_LIKE_A_NAME.search(column.label) for column in unexplained):
        return True
    amounts = [float(np.nanmax(to_numbers(table.first_values(column)), initial=0)) for column in unexplained]
    return table.labelled and unexplained == numeric and max(amounts) < 1.5 * min(amounts)
