"""Finds a file's tables: the rows that name columns, below any titles and above any row of units."""

import re
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any, Self

from edge_rul.files.names import clean_name
from edge_rul.files.parsing.grid import Batch, Grid, Row, field, filled_forward
from edge_rul.files.parsing.numbers import is_number, split_amount
from edge_rul.files.source import Source
from edge_rul.files.tables.columns import CLOCKS, CYCLE, OTHER_CYCLE, Column, find_named, split_unit, to_columns
from edge_rul.files.tables.quantities import meaning, names_a_device, names_a_log
from edge_rul.files.tables.vendors import ANY_CURRENT, VOLTAGES

MAX_TABLES = 200
MAX_UNREADABLE_ROWS = 20_000
_LABELS_SEARCHED = 200
_OF_INTEREST = "|".join([CYCLE, OTHER_CYCLE, ANY_CURRENT])
_NOT_NUMERIC = re.compile(r"[^-+.,0-9eE ]")
_DIGIT = re.compile(r"\s*[-+]?[.,]?\d")


@dataclass(frozen=True)
class Table:
    """The rows of `grid` lie below the `preamble`. It is `labelled` if its header names a quantity of interest.

    If it `holds_values`, it has a row only where something changed.
    """

    grid: Grid
    columns: list[Column]
    preamble: list[Row]
    labelled: bool = True
    holds_values: bool = False

    @property
    def head(self) -> list[Row]:
        return self.grid.head

    def batches(self) -> Iterator[Batch]:
        return self.grid.batches()

    def of(self, batches: Iterator[Batch]) -> Self:
        """Other rows under the same header."""
        return replace(self, grid=self.grid.of(batches))

    def is_numeric(self, column: Column) -> bool:
        return any(map(_is_amount, self._first_values(column)))

    def head_values(self, column: Column) -> list[Any]:
        return [field(row, column.index) for row in self.head]

    def first_values(self, column: Column) -> list[Any]:
        """The column's first few values that are not blank."""
        return list(self._first_values(column))

    def _first_values(self, column: Column) -> Iterator[Any]:
        values = (field(row, column.index) for row in self.head)
        return islice((value for value in values if str(value).strip()), 20)


def find_tables(grid: Grid, source: Source) -> Iterator[Table]:
    """Each table in turn. One ends where a different header begins, and must be read before the next is asked for."""
    for _ in range(MAX_TABLES):
        table = _with_written_units(_first_table(grid, source))
        batches, following = table.batches(), list[Batch]()
        own = _until_next_header(table, batches, following, source)
        yield table.of(own)
        deque(own, maxlen=0)
        grid = grid.of(chain(following, batches))
        if not any(map(_has_number, grid.head[1:])):
            return
    raise source.past_limit(f"{MAX_TABLES} tables; put the data under a single header")


def _until_next_header(
    table: Table, batches: Iterator[Batch], following: list[Batch], source: Source
) -> Iterator[Batch]:
    """A table's rows, without repeats of its header. What is left of the last batch is put in `following`."""
    first = next((row for row in table.head if _has_number(row)), [])
    probe = next((index for index, value in enumerate(first) if _is_amount(value)), 0)
    own_keys = [column.key for column in table.columns[:_LABELS_SEARCHED] if column.key]
    wordy = seen = 0
    for batch in batches:
        seen += len(batch)
        doubtful = _without_digits(batch.column(probe))
        rows = batch.rows() if doubtful else []
        repeats = set()
        for place, row in enumerate(rows):
            if field(row, probe) not in doubtful or any(map(_DIGIT.match, map(str, row))):
                continue
            if (wordy := wordy + 1) > MAX_UNREADABLE_ROWS and wordy > seen / 2:
                raise source.no_capacities(
                    f"more than the limit of {MAX_UNREADABLE_ROWS:,} rows with no number; delete them"
                )
            labels = [column for column in to_columns(row[:_LABELS_SEARCHED]) if column.key] if len(row) > 1 else []
            if labels and [column.key for column in labels] == own_keys:
                repeats.add(place)
            elif len(labels) > 1 and _names_quantities(labels) and not _is_units(row):
                following.append(Batch(rows[place:]))
                yield Batch([row for here, row in enumerate(rows[:place]) if here not in repeats])
                return
        yield Batch([row for here, row in enumerate(rows) if here not in repeats]) if repeats else batch


def _without_digits(values: list[Any]) -> set[str]:
    """The texts that do not begin as numbers do."""
    with suppress(TypeError):
        if "" not in values and not _NOT_NUMERIC.search("".join(values)):
            return set()
    return {value for value in set(values) if type(value) is str and not _DIGIT.match(value)}


def _names_quantities(labels: list[Column]) -> bool:
    """Whether a row among data is a header. One word of interest is not enough: `Discharge` may be a step's kind."""
    telling = [one for one in labels if one.is_amount or one.unit or one.matches("|".join([_OF_INTEREST, *VOLTAGES]))]
    known = not any(one.is_unexplained for one in labels) and len({one.key for one in labels}) > 1
    return known or len(telling) > 1 or any(one.is_amount and one.unit for one in telling)


def _with_written_units(table: Table) -> Table:
    """A label without a unit takes the one that is written beside its first value."""
    columns = list(table.columns)
    for column in columns[:_LABELS_SEARCHED]:
        first = next((value for row in table.head[:20] if (value := field(row, column.index)) != ""), "")
        if column.unit is None and (unit := split_amount(first)[1]):
            columns[column.index] = replace(column, unit=split_unit(f"x ({unit})")[1])
    return replace(table, columns=columns)


def _first_table(grid: Grid, source: Source) -> Table:
    """The first header that names cycles, or else the first that names anything of interest, or else none."""
    fallback = None
    for place, columns in _headers(grid.head, source):
        if any(column.matches(CYCLE) for column in columns) and len(columns) > 1:
            return _below(grid, place)
        fallback = fallback or _below(grid, place)
    if fallback:
        return fallback
    start = next((place for place, row in enumerate(grid.head) if _is_data(row)), None)
    if start is None:
        found = "no rows of numbers" if grid.head else "nothing in it"
        raise source.no_capacities(f"found {found}; expected a table with a capacity for each cycle")
    width = _width(grid.head[start])
    labels = grid.head[start - 1] if start and _width(grid.head[start - 1]) >= width else [""] * width
    if not any(labels) and sum(not re.search(r"\d|^$", str(value)) for value in grid.head[start]) > 2:
        raise source.no_capacities("found text with numbers in it, but no table; save one row for each reading")
    return Table(replace(grid, head=grid.head[start:]), to_columns(labels), grid.head[:start], labelled=False)


def _headers(head: list[Row], source: Source) -> Iterator[tuple[int, list[Column]]]:
    """Rows with a label of interest that has a number below it."""
    choices = source.choices
    names = [*choices.capacity_columns, choices.cycle_column or "", *choices.log_columns]
    names = [name for name in names if name and not name.isdigit()]
    place, columns, telling = 0, list[Column](), list[Column]()
    data_rows = 0
    for here, row in enumerate(head):
        if any(_is_amount(field(row, column.index)) for column in telling):
            if not data_rows:
                yield place, columns
            if (data_rows := data_rows + 1) > 30:
                return
            continue
        labels = to_columns(row[:_LABELS_SEARCHED])
        found = [column for column in labels if column.matches(CYCLE)]
        found += [column for name in names for column in find_named(labels, name)]
        # Beside numbers, which may be cells' names, only a label of cycles makes a header.
        if not found and (
            _has_number(row) or (telling and (_is_units(row) or _names_devices(row)) and not _of_a_log(row, []))
        ):
            continue
        found += [column for column in labels if column.is_amount or column.matches(_OF_INTEREST)]
        if not found or names_a_log(labels):
            found += _of_a_log(row, head[here + 1 : here + 2])
        if found or _width(row[:_LABELS_SEARCHED]) > _width([column.label for column in columns]):
            place, columns, telling, data_rows = here, labels, found, 0


def _of_a_log(row: Row, below: list[Row]) -> list[Column]:
    """The columns of a log's quantities, which may be known only by the units below their labels."""
    labels = list(map(clean_name, row[:_LABELS_SEARCHED]))
    columns = to_columns(_with_units(labels, below[0]) if below and _is_units(below[0]) else labels)
    return list(filter(meaning, columns)) if names_a_log(columns) else []


def _with_units(labels: list[str], units: Row) -> list[str]:
    return [
        f"{label} ({unit})" if (unit := as_unit(field(units, index))) not in "-" and not split_unit(label)[1] else label
        for index, label in enumerate(labels)
    ]


def _names_devices(row: Row) -> bool:
    filled = [clean_name(value) for value in row[1:] if str(value).strip()]
    return len(filled) > 1 and not any(map(_DIGIT.match, filled)) and any(map(names_a_device, filled))


def _below(grid: Grid, place: int) -> Table:
    """A row of devices above or below a log's header joins each label. Any other row above joins those that repeat."""
    labels = [clean_name(value) for value in grid.head[place]]
    uses = Counter(filter(None, labels))

    def groups(row: Row) -> list[str]:
        return filled_forward(clean_name(field(row, index)) for index in range(len(labels)))

    around = [here for here in (place + 1, place - 1, place - 2) if here >= 0 and _names_devices(grid.head[here])]
    units = grid.head[place + 1 + (place + 1 in around) :][:1]
    if around and (of_log := {column.index for column in _of_a_log(labels, units)}):
        for here in around:
            corner = to_columns(grid.head[here][:1])[0]
            labels[0] = corner.label if corner.matches("|".join(CLOCKS)) else labels[0]
            labels = [
                f"{group} {label}".strip() if index in of_log or uses[label] > 1 else label
                for index, (group, label) in enumerate(zip(groups(grid.head[here]), labels, strict=True))
            ]
        place = max(place, *around)
    elif place and len(uses) < uses.total() and _width(above := grid.head[place - 1]) > 1:
        labels = [
            label if column.matches(CYCLE) or uses[label] < 2 else f"{group} {label}"
            for group, label, column in zip(groups(above), labels, to_columns(labels), strict=True)
        ]
    if place + 1 < len(grid.head) and _is_units(grid.head[place + 1]):
        place += 1
        labels = _with_units(labels, grid.head[place])
    return Table(replace(grid, head=grid.head[place + 1 :]), to_columns(labels), grid.head[: place + 1])


def _width(row: Row) -> int:
    return max((index + 1 for index, value in enumerate(row) if str(value).strip()), default=0)


def _has_number(row: Row) -> bool:
    return any(map(_is_amount, row[:_LABELS_SEARCHED]))


def _is_data(row: Row) -> bool:
    return _has_number(row) and not str(row[0]).lstrip().startswith("#") and not str(row[0]).endswith(":")


def _is_amount(value: object) -> bool:
    return is_number(value) or bool(split_amount(value)[1])


def as_unit(value: object) -> str:
    text = clean_name(value).strip("()[] ")
    return text if len(text) < 12 and not text[:1].isdigit() and split_unit(f"x ({text})")[0] == "x" else ""


def _is_units(row: Row) -> bool:
    """Whether a row holds no numbers, and mostly units or dashes."""
    filled = [value for value in row[:_LABELS_SEARCHED] if str(value).strip(" -:#")]
    return not _has_number(row) and 2 * sum(bool(as_unit(value)) for value in filled) >= len(filled)
