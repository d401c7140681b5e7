"""Streams a pack's log as arrays, for the code that measures capacity from partial cycles."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.files.choices import Choices, keywords_of
from edge_rul.files.cyclers.kinds import Kind, kind_of
from edge_rul.files.cyclers.nested import flatten
from edge_rul.files.parsing.formats import Grids, opened
from edge_rul.files.parsing.grid import Batch
from edge_rul.files.sampled.channels import Block, Channels, oldest_first
from edge_rul.files.sampled.direction import LOOKAHEAD, Direction
from edge_rul.files.sampled.entities import tables_of
from edge_rul.files.sampled.holding import with_held_samples
from edge_rul.files.source import NoCapacitiesError, NotALogError, Readable, Source, listed
from edge_rul.files.tables import layout
from edge_rul.files.tables.columns import PER_AH, Column
from edge_rul.files.tables.header import Table
from edge_rul.files.tables.vendors import recognise
from edge_rul.samples.block import PackBlock

__all__ = ["PackBlock", "read_pack_log"]

_EXTREME_CELL = "{0}cell(v|volt|voltage)?|cell(v|volt|voltage)?{0}|cell{0}(v|volt|voltage)|v{0}cell"
_FULL_CAPACITY = "(bms|battery)?(full(charged?)?|max(imum)?|learned|actual|bms)cap(acity)?|fcc|chargefull|fullcharge"
_HIGHEST_CELL_V = 100
_HOTTEST_C = 62
_TEMPERATURE_SCALES = {"f": (1.8, 32.0), "k": (1.0, 273.15)}


@keywords_of(Choices)
def read_pack_log(path: Readable, choices: Choices) -> Iterator[PackBlock]:
    """The samples of one file or DataFrame, oldest first, in memory that does not grow with the file.

    It takes the keyword arguments of `read_histories`. Units, the order of dates and the current's direction are
    decided from the beginning of the file. Rows without a time or a current are left out. Glitches stay.

    Raises:
        NotALogError: The file has no table of samples with time, current and voltage. Nothing was yielded.
        InputError: The file is missing, damaged, too large or ambiguous.
    """
    blocks = _read(Source.of(path, choices))
    while True:
        with np.errstate(all="ignore"):  # Any numbers may come. The caller's own arithmetic stays outside this.
            block = next(blocks, None)
        if block is None:
            return
        yield block


def first_block(path: Readable, **options: Any) -> PackBlock | None:
    """A look at how a log begins, which tells the user nothing. It raises as `read_pack_log` does."""
    with np.errstate(all="ignore"):
        return next(_read(Source.of(path, Choices(**options)).holding()), None)


def _read(source: Source) -> Iterator[PackBlock]:
    columns: list[Column] = []
    with opened(source) as content:
        for table, sheet in _tables([] if isinstance(content, dict) else content):
            if columns and table.columns != columns:
                continue
            vendor = recognise(table.columns)
            if kind_of(table, vendor, sheet.holding()) is not Kind.SAMPLES:
                continue
            channels = Channels(oldest_first(table, vendor, sheet), vendor, sheet)
            if channels.clock and channels.current and (channels.has_voltage or channels.soc):
                channels.confirm()
                columns = table.columns
                yield from _Log(channels).blocks()
    if not columns:
        raise NotALogError(
            f"{source}: found no samples of time, of current or power, and of voltage or state of charge; "
            "name those columns with `time_column`, `current_column` and `voltage_column`"
        )


def _tables(grids: Grids) -> Iterator[tuple[Table, Source]]:
    for sheet, grid in grids:
        try:
            for table in tables_of(flatten(grid), sheet):
                yield table, sheet
        except NoCapacitiesError:
            if not sheet.sheet:
                raise


class _Log:
    def __init__(self, channels: Channels) -> None:
        self._channels, self._source = channels, channels.source
        self._dated: bool | None = None
        self._correction_s = 0.0
        for name, extreme in (("lowest_cell_v", "(min|lowest|low)"), ("highest_cell_v", "(max|highest|high)")):
            channels.add_voltage(name, channels.numeric(_EXTREME_CELL.format(extreme)), _HIGHEST_CELL_V)
        self._zero_c = self._add_temperature()
        if (full := channels.numeric(_FULL_CAPACITY)) and full.unit in (None, *PER_AH):
            channels.scales["bms_capacity_ah"] = full, PER_AH.get(full.unit or "", channels.per_ampere)
        if channels.calendar and channels.stopwatch:
            dates_s = channels.calendar.seconds(Batch(channels.table.head))
            if len(np.unique(dates_s)) > len(dates_s) / 100:  # Otherwise they are days without their times.
                channels.stopwatch = None
            else:
                channels.calendar = None
        assert channels.clock
        found = dict.fromkeys([*channels.clock.columns, *channels.flow, *(one for one, _ in channels.scales.values())])
        cells = [column for column in channels.cells.columns if column]
        of_cells = f", and {len(cells)} cells' voltages from {listed(cells[:1])} on" if cells else ""
        self._source.note(f"a pack's log, read from {listed(found)}{of_cells}")

    def _add_temperature(self) -> float:
        """Returns what 0 °C is on the column's scale, in Celsius degrees."""
        if not (found := self._channels.chosen.temperature):
            return 0.0
        unit, typical, label = found.unit, self._channels.typical(found.column), found.column.label
        if not unit and typical > _HOTTEST_C:
            unit = "f" if typical < 1.8 * _HOTTEST_C + 32 else None
            self._source.warn(
                f"{listed([label])} is {'taken as °F' if unit else 'left out'}, since {typical:g} is too hot for °C; "
                f'name its unit, as in `temperature_column="{label} ({"C" if unit else "K"})"`, to change that'
            )
            if not unit:
                return 0.0
        per_degree, zero = _TEMPERATURE_SCALES.get((unit or "").lstrip("°"), (1.0, 0.0))
        self._channels.scales["temperature_c"] = found.column, per_degree
        return zero / per_degree

    def blocks(self) -> Iterator[PackBlock]:
        calendar = self._channels.calendar
        held: list[Block] = []
        for block in self._directed():
            held += [block] if len(block) else []
            if self._dated is not None or not calendar or calendar.settled or sum(map(len, held)) >= LOOKAHEAD:
                yield from self._packed(held)
                held = []
        yield from self._packed(held)
        self._channels.tell_unread()

    def _directed(self) -> Iterator[Block]:
        channels, direction = self._channels, Direction(self._source)
        for block in with_held_samples(self._parsed()) if channels.table.holds_values else self._parsed():
            yield direction.feed(channels.keep(block, np.isfinite(block["time_s"] + block["current_a"])))
        yield direction.finish()

    def _parsed(self) -> Iterator[Block]:
        channels = self._channels
        packs = [
            column
            for column in layout.cell_columns(channels.table, self._source)
            if not (channels.head_numbers(column) % 1 > 0).any()
        ]
        names: set[tuple[object, ...]] = set()
        for batch in channels.table.batches():
            names |= set(filter(any, zip(*(batch.column(column.index) for column in packs), strict=True)))
            if len(names) > 1:
                raise self._source.error(f"{listed(packs)} names several batteries; give each a file of its own")
            block = channels.parse(batch)
            if channels.soc and channels.scales["soc_percent"][1] < 1 and (block["soc_percent"] > 150).mean() > 0.1:
                raise self._source.error(
                    f"{listed([channels.soc])} begins as a share of 1, but goes on far above it; "
                    f'if it is in percent, add `soc_column="{channels.soc.label} (%)"`'
                )
            yield block

    def _packed(self, blocks: Iterable[Block]) -> Iterator[PackBlock]:
        calendar = self._channels.calendar
        for block in blocks:
            if self._dated is None:
                self._dated = bool(calendar and calendar.usable)
                self._correction_s = calendar.correction_s if calendar else 0.0
            block["temperature_c"] -= self._zero_c
            yield self._pack_block(block, dated=self._dated)

    def _pack_block(self, block: Block, *, dated: bool) -> PackBlock:
        channels = self._channels
        of_cells = ("cell_voltages_v", "lowest_cell_v", "highest_cell_v") if channels.cells.columns else ()

        def optional(name: str) -> Floats | None:
            return block[name].copy() if name in channels.scales or name in of_cells else None

        return PackBlock(
            block["time_s"] + self._correction_s,
            block["current_a"].copy(),
            block["voltage_v"].copy(),
            optional("soc_percent"),
            optional("temperature_c"),
            optional("lowest_cell_v"),
            optional("highest_cell_v"),
            optional("bms_capacity_ah"),
            dated,
            optional("cell_voltages_v"),
            "Wh" if channels.is_power and not channels.has_voltage else "Ah",
        )
