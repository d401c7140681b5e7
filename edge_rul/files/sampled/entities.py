"""Turns a long table, with a row for each change of each entity, into one with a column for each entity.

Home Assistant and InfluxDB write such tables, usually one whole entity after another. So the changes are kept in
memory, at 16 bytes each.
"""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.files.names import clean_name
from edge_rul.files.parsing.grid import Batch, Grid, Row
from edge_rul.files.parsing.numbers import common_decimal_mark, split_amount, to_numbers
from edge_rul.files.sampled.clock import Calendar, Stopwatch
from edge_rul.files.source import Source, counted
from edge_rul.files.tables import layout
from edge_rul.files.tables.columns import Column, direction, find_named, first_match, to_columns
from edge_rul.files.tables.header import Table, as_unit, find_tables
from edge_rul.files.tables.quantities import FLOWS, meaning
from edge_rul.files.tables.vendors import UNKNOWN

MAX_CHANGES = 50_000_000
MAX_ENTITIES = 1000

_VALUES = "value|val|wert|valeur|valore?|waarde|wartosc|значение|数?值|reading", "state|zustand|mean"
_ENTITY = "entity(id)?|statisticid|field|topic"
_PART_OF_NAME = (
    "(sensor|device|metric|series|signal|parameter|variable|measurement|quantity|tag|item|channel|point)?(name|id)?"
    "|key|messgro(ss|ß)e|gerat|unit(s|ofmeasurement)?|einheit"
)
_OF_INFLUX = "result|table|start|stop|time|value"
# Changes that follow each other this closely are of one poll of the BMS, unless they go on for longer than the second.
_POLL_S, _LONGEST_POLL_S = 3.0, 20.0
_CHANGES_AT_ONCE = 5000


class _Header(NamedTuple):
    columns: list[Column]
    value: Column
    names: list[Column]


@dataclass
class _Entity:
    """`ways` is 1 for a word such as `Charging`, -1 for `Discharging` and 0 for `Idle`, while no value is a number."""

    times_s: Any = field(default_factory=lambda: array("d"))
    values: Any = field(default_factory=lambda: array("d"))
    ways: Any = field(default_factory=lambda: array("d"))
    unit: str | None = None

    def at(self, times_s: Floats) -> list[Any]:
        places = np.searchsorted(self.times_s, times_s, "right") - 1
        values = np.where(places < 0, np.nan, self.values[places])
        if self.ways is None:
            return list(values.tolist())
        return [{1: "charging", -1: "discharging", 0: "idle"}.get(way, "") for way in values.tolist()]


class _HeldBatch(Batch):
    """Each entity's value at some moments. A column is only worked out when it is asked for."""

    def __init__(self, times_s: Floats, entities: list[_Entity]) -> None:
        self._times_s, self._entities = times_s, entities

    def __len__(self) -> int:
        return len(self._times_s)

    def rows(self) -> list[Row]:
        rows = zip(*map(self.column, range(1 + len(self._entities))), strict=True)
        return [["" if value != value else value for value in row] for row in rows]

    def widths(self) -> set[int]:
        return {1 + len(self._entities)}

    def column(self, index: int) -> list[Any]:
        return self._entities[index - 1].at(self._times_s) if index else self._times_s.tolist()


def tables_of(grid: Grid, source: Source) -> Iterator[Table]:
    """The one table that a long one stands for, or else the grid's own."""
    choices = source.choices
    for place, row in enumerate(grid.head[:20]):
        if not (header := _header(row)) or choices.cell_columns:
            continue
        table = Table(replace(grid, head=grid.head[place + 1 :]), header.columns, grid.head[: place + 1])
        if _is_long(table, header, source) and (clock := _clock(table, source)):
            return iter([_Changes(table, header, clock, source).widened()])
    return find_tables(grid, source)


def _header(row: Row) -> _Header | None:
    columns = to_columns(row) if 3 <= len(row) <= 50 else []
    if not (value := first_match(columns, *_VALUES)):
        return None
    names = [one for one in columns if one.matches(f"{_ENTITY}|{_PART_OF_NAME}")]
    if value.label == "_value":
        names = [one for one in columns if one.key and not one.matches(_OF_INFLUX)]
    return _Header(columns, value, sorted(names, key=lambda one: one.label == "_field")) if names else None


def _is_long(table: Table, header: _Header, source: Source) -> bool:
    if any(find_named(table.columns, name) for name in source.choices.capacity_columns):
        return False
    if any(one.is_amount or meaning(one) for one in table.columns):
        return False
    labels = to_columns([value for one in header.names for value in set(table.head_values(one))])
    return bool(first_match(header.names, _ENTITY) or source.choices.log_columns or any(map(meaning, labels)))


def _clock(table: Table, source: Source) -> Calendar | Stopwatch | None:
    decimal = common_decimal_mark(table.head, source.choices.decimal)
    column = layout.time_column(table, source) or first_match(table.columns, *UNKNOWN.elapsed)
    if column and layout.is_clock(table, column):
        return Calendar(table, column, decimal, None, source)
    return Stopwatch(table, column, decimal) if column else None


class _Changes:
    def __init__(self, table: Table, header: _Header, clock: Calendar | Stopwatch, source: Source) -> None:
        self._table, self._header, self._clock, self._source = table, header, clock, source
        self._decimal = common_decimal_mark(table.head, source.choices.decimal)
        self._entities: dict[tuple[Any, ...], _Entity] = {}
        self._count = self._unread = 0
        for batch in table.batches():
            self._take(batch)

    def _take(self, batch: Batch) -> None:
        """InfluxDB writes a new header where the tags change, which leaves the time and the value in their places."""
        labels = batch.column(self._header.value.index)
        if self._header.value.label not in labels:
            return self._add(batch)
        rows, start = batch.rows(), 0
        for place in (place for place, label in enumerate(labels) if label == self._header.value.label):
            self._add(Batch([row for row in rows[start:place] if not str(row[0]).startswith("#")]))
            self._header, start = _header(rows[place]) or self._header, place + 1
        return self._add(Batch(rows[start:]))

    def _add(self, batch: Batch) -> None:
        times_s, written = self._clock.seconds(batch), batch.column(self._header.value.index)
        values, timed = to_numbers(written, self._decimal), np.isfinite(times_s)
        names = list(zip(*(batch.column(one.index) for one in self._header.names), strict=True))
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        owners = np.where(timed, np.fromiter(map(numbers.__getitem__, names), int, len(names)), -1)
        self._unread += int((~timed & np.isfinite(values)).sum())
        for name, number in numbers.items():
            if not (rows := np.flatnonzero(owners == number)).size:
                continue
            entity = self._entities.setdefault(name, _Entity())
            entity.times_s.frombytes(times_s[rows].tobytes())
            entity.values.frombytes(values[rows].tobytes())
            entity.unit = entity.unit or split_amount(written[rows[0]])[1]
            if entity.ways is not None and np.isnan(values[rows]).all():
                entity.ways.frombytes(np.array([direction(written[row]) for row in rows], float).tobytes())
            else:
                entity.ways = None
        self._count += len(batch)
        if self._count > MAX_CHANGES or len(self._entities) > MAX_ENTITIES:
            raise self._source.past_limit(
                f"{MAX_CHANGES:,} changes or {MAX_ENTITIES:,} entities; export only the battery's entities"
            )

    def widened(self) -> Table:
        source, clock = self._source, self._clock
        offset_s = clock.correction_s if isinstance(clock, Calendar) and clock.usable else None
        labels, entities = ["time (s)" if offset_s is None else "timestamp"], []
        for name, entity in self._entities.items():
            if entity.ways is None or {1, -1} <= set(entity.ways):
                times_s, values = np.frombuffer(entity.times_s), np.frombuffer(entity.ways or entity.values)
                order = np.argsort(times_s, kind="stable") if (times_s[1:] < times_s[:-1]).any() else slice(None)
                entity.times_s, entity.values = times_s[order], values[order]
                entity.times_s += offset_s or 0.0
                labels.append(self._label(name, entity.unit) if entity.ways is None else "state")
                entities.append(entity)
        if not entities:
            raise source.no_capacities("no entity in it has a number; export the battery's sensors")
        if self._unread:
            source.warn(f"left out {counted(self._unread, 'row')} without a time")
        source.note(f"a row for each change of {len(entities)} entities, whose values hold until they change")
        columns = to_columns(labels)
        chosen = [one for name in source.choices.log_columns for one in find_named(columns, name.split(" (")[0])]
        wanted = [one for one in map(meaning, columns) if one and one.rank]
        flows = [entities[one.column.index - 1] for one in wanted if one.quantity in FLOWS]
        flows += [entities[one.index - 1] for one in chosen]
        if not flows:  # A history of health, in which each value is one reading.
            return Table(self._table.grid.of(_readings(entities)), columns, [])
        others = [entities[one.column.index - 1] for one in wanted if one.quantity in ("voltage", "soc")]
        batches = (_HeldBatch(times_s, entities) for times_s in _moments(flows, others))
        return Table(self._table.grid.of(batches), columns, [], holds_values=True)

    def _label(self, name: tuple[Any, ...], unit: str | None) -> str:
        """Without InfluxDB's tags that all entities share, such as the host's name."""
        parts = []
        for place, part in enumerate(map(clean_name, name)):
            is_tag = self._header.value.label == "_value" and len(name) == len(self._header.names)
            is_tag = is_tag and not self._header.names[place].matches(f"{_ENTITY}|measurement")
            if as_unit(part):
                unit = part
            elif part != "value" and not (is_tag and all(name[place] in other for other in self._entities)):
                parts.append(part)
        return " ".join(filter(None, parts)) + (f" ({unit})" if unit else "")


def _readings(entities: list[_Entity]) -> Iterator[Batch]:
    for place, entity in enumerate(entities):
        for start in range(0, len(entity.times_s), _CHANGES_AT_ONCE):
            times_s = entity.times_s[start : start + _CHANGES_AT_ONCE]
            changes = zip(times_s.tolist(), entity.at(times_s), strict=True)
            yield Batch([[time_s, *[""] * place, value] for time_s, value in changes if value == value])


def _moments(flows: list[_Entity], others: list[_Entity]) -> Iterator[Floats]:
    """The end of each poll from the first flow on, and any other moment without which a flow's value would be lost."""
    after_s = np.nextafter(min(one.times_s[0] for one in flows), -np.inf)
    while True:
        coming = [
            one.times_s[np.searchsorted(one.times_s, after_s, "right") :][:_CHANGES_AT_ONCE]
            for one in chain(flows, others)
        ]
        until_s = min((own[-1] for own in coming if len(own) == _CHANGES_AT_ONCE), default=np.inf)
        coming = [own[own <= until_s] for own in coming]
        if not (times_s := np.unique(np.concatenate(coming))).size:
            return
        begins = np.diff(times_s, prepend=-np.inf) > _POLL_S
        spells = (times_s - np.maximum.accumulate(np.where(begins, times_s, -np.inf))) // _LONGEST_POLL_S
        moments_s = times_s[np.append(begins[1:] | (np.diff(spells) > 0), True)]
        for own in coming[: len(flows)]:
            moments_s = np.union1d(moments_s, own[:-1][np.diff(np.searchsorted(moments_s, own)) == 0])
        if until_s < np.inf and len(moments_s) > 1:
            moments_s = moments_s[:-1]  # That poll may go on.
        after_s = moments_s[-1]
        yield moments_s
