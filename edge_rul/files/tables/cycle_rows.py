"""Reads tables whose rows are cycles, or readings on given dates."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from edge_rul.algorithms.arrays import Floats
from edge_rul.algorithms.robust import median
from edge_rul.files.parsing.grid import Batch, is_filled
from edge_rul.files.parsing.numbers import Mask, is_number, to_numbers
from edge_rul.files.plausibility import look_like_voltages, swing_like_what_is_left
from edge_rul.files.source import Source, counted, listed
from edge_rul.files.tables import layout
from edge_rul.files.tables.ages import Ages, Places
from edge_rul.files.tables.amounts import Amounts, per_cycle, to_amounts
from edge_rul.files.tables.capacities import capacity_columns
from edge_rul.files.tables.cell_names import CellNames
from edge_rul.files.tables.columns import Column, direction, first_match, without_capacity_words
from edge_rul.files.tables.extras import Extras, extra_columns
from edge_rul.files.tables.header import Table
from edge_rul.files.tables.store import ColumnStore
from edge_rul.files.tables.vendors import UNKNOWN, Vendor
from edge_rul.history import History

MAX_CELLS = 20_000
_WILD_STEPS = 10  # A cycle number is wild if it lies this many usual steps from those around it, and beyond them all.

_TOTAL = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|min|max|合计|总计|平均", re.IGNORECASE
)


def read_cycles(table: Table, vendor: Vendor, source: Source) -> list[History]:
    """One history per cell, with one reading per usable row. A cell that the table does not name is called ''."""
    return _Reader(table, vendor, source).histories()


def _order_around_wild(cycles: NDArray[np.int64]) -> Places | None:
    """The file's own order, if that is broken only by a few numbers that belong nowhere in it, such as 65535 or 0.

    Sorting would make such a row the newest or the oldest. In its place, the estimator can see that it is wrong.
    """
    steps = np.diff(cycles)
    if len(cycles) < 4 or (steps >= 0).all() or (steps <= 0).all():
        return None
    far = _WILD_STEPS * max(float(np.median(np.abs(steps))) if len(cycles) > 6 else np.abs(steps).min(), 1)
    around = np.median(sliding_window_view(np.pad(cycles, 2, "reflect"), 5), axis=1)
    stray = np.abs(cycles - around) > far
    ordinary, strays = cycles[~stray], cycles[stray]
    if len(ordinary) <= 2 * len(strays):
        return None
    if not ((strays == 0) | (strays < ordinary.min() - far) | (strays > ordinary.max() + far)).all():
        return None
    way = 1 if ordinary[-1] >= ordinary[0] else -1
    return np.arange(len(cycles))[::way] if (way * np.diff(ordinary) >= 0).all() else None


class _Reader:
    def __init__(self, table: Table, vendor: Vendor, source: Source) -> None:
        self.table, self.vendor, self.source = table, vendor, source
        self.left_out: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self.cell_columns = layout.cell_columns(table, source)
        self.ages = Ages(table, vendor, source)
        taken = [*self.ages.columns, *self.cell_columns, *extra_columns(table).values()]
        self.capacity_columns = capacity_columns(table, source, taken, one_per_cell=not self.cell_columns)
        spoken_for = {*taken, *self.capacity_columns}
        self.spare_columns = [column for column in table.columns if column not in spoken_for]
        self.values = ColumnStore(map(self._fitting, table.batches()), len(table.columns), source)
        self.kept = self._readings()

    def _fitting(self, batch: Batch) -> Batch:
        """Without the rows that have numbers beyond the last column."""
        width = len(self.table.columns)
        if max(batch.widths(), default=0) <= width:
            return batch
        rows = [row for row in batch.rows() if not is_filled(row[width:]) or not any(map(is_number, row[width:]))]
        if any(map(is_number, (first := self.table.head[0])[width:])):
            raise self.source.error(
                f"the row {listed(first)} has more values than the {counted(width, 'column name')}; "
                "name every column, and put numbers with a decimal comma in quotes"
            )
        self.left_out["with too many values"] += len(batch) - len(rows)
        return Batch(rows)

    def _readings(self) -> Mask:
        """The rows that are not totals, charges or rests."""
        kept = np.ones(self.values.height, bool)
        if self.table.columns[0] not in self.ages.cycle_columns:
            # A row headed `Total` or the like, unless it may be a cell of that name.
            labels = list(map(str, self.values[0]))
            totals = {
                label for label, count in Counter(labels).items() if count == 1 and _TOTAL.fullmatch(label.strip(" :"))
            }
            kept[1:] = [label not in totals for label in labels[1:]]
            self.left_out["of totals"] += int((~kept).sum())
        state = layout.state_column(self.table)
        if state and -1 in (ways := list(map(direction, self.values[state.index]))):
            other = np.array([way not in (-1, None) for way in ways]) & kept
            self.left_out["not of a discharge"] += int(other.sum())
            kept &= ~other
        return kept

    def histories(self) -> list[History]:
        self.ages.load(self.values, self.kept)
        wide = len(self.capacity_columns) > 1
        names = CellNames(self.cell_columns, self.spare_columns, self.values, self.kept, self.ages, self.source)
        cells, self.cell_columns = names.rows(wide=wide), names.columns
        if len(cells) * len(self.capacity_columns) > MAX_CELLS:
            raise self.source.past_limit(f"{MAX_CELLS:,} cells; check `cell_columns`")
        spare = [] if wide and not self.source.choices.capacity_columns else self.spare_columns
        extras = Extras(self.table, self.values, [one for one in spare if one not in self.cell_columns], self.source)
        histories, in_words = [], ""
        for column in self.capacity_columns:
            written = self.values[column.index]
            amounts = self._amounts(written, column)
            in_words = amounts.in_words
            cycles, dated = self.ages.cycles(column, cells)
            usable = self._usable(cycles, amounts.values, written, wide=wide)
            for name, rows in cells.items():
                if (rows := rows[usable[rows]]).size:
                    column_name = (without_capacity_words(column.label) or str(column)) if wide else ""
                    cell = "/".join(filter(None, [name, column_name]))
                    history = self._history(cell, rows, cycles, amounts, extras, dated=name in dated)
                    histories += [history] if len(history) else []
        self._tell(in_words, histories)
        return histories

    def _amounts(self, written: Sequence[Any], column: Column) -> Amounts:
        choices = self.source.choices
        amounts = to_amounts(written, column, self.table.grid.separator, self.source)
        if column.is_amount or choices.unit:
            return amounts
        opening = amounts.values[amounts.values > 0][:1]
        fits_rating = choices.rated_ah and opening.size and 0.85 < opening[0] / choices.rated_ah < 1.15
        if not fits_rating and look_like_voltages(amounts.values):
            raise self.source.error(
                f'{listed([column])} looks like voltages; give a column of capacities, or add `unit="Ah"` if it is one'
            )
        return amounts

    def _usable(self, cycles: Floats, capacities_ah: Floats, written: Sequence[Any], *, wide: bool) -> Mask:
        unreadable = {"with no capacity": np.isnan(capacities_ah), "with a negative capacity": capacities_ah < 0}
        faults = unreadable | {"with no cycle number" if self.ages.cycle_columns else "with no date": np.isnan(cycles)}
        if self.vendor is not UNKNOWN:
            faults["with no discharge"] = capacities_ah == 0
            faults["of an unfinished discharge"] = self._unfinished(capacities_ah)
        usable = self.kept.copy()
        if wide:  # Columns may differ in length.
            usable[next((row for row in range(len(written), 0, -1) if str(written[row - 1]).strip()), 0) :] = False
        for reason, faulty in faults.items():
            if (rows := np.flatnonzero(faulty & usable)).size:
                self.left_out[reason] += rows.size
                if reason in unreadable and (example := str(written[rows[0]]).strip()):
                    self.examples.setdefault(reason, f" (such as {listed([example])})")
                usable &= ~faulty
        return usable

    def _unfinished(self, capacities_ah: Floats) -> Mask:
        """The last row, if it gave less than the one before and stopped above the usual cut-off voltage."""
        unfinished = np.zeros(len(capacities_ah), bool)
        if len(capacities_ah) > 1 and (column := first_match(self.spare_columns, "minvoltage")):
            *earlier_v, last_v = to_numbers(self.values[column.index][-4:])
            unfinished[-1] = last_v > 1.02 * median(earlier_v) and capacities_ah[-1] < 0.98 * capacities_ah[-2]
        return unfinished

    def _history(
        self, cell: str, rows: Places, cycles: Floats, amounts: Amounts, extras: Extras, *, dated: bool
    ) -> History:
        numbers = cycles[rows].astype(np.int64)
        order = _order_around_wild(numbers)
        if order is None:
            numbers = self._without_restarts(numbers, amounts.values[rows])
            order = np.argsort(numbers, kind="stable")
        rows, numbers = rows[order], numbers[order]
        values = amounts.values[rows]
        if amounts.unit != "%" and self.ages.counts_cycles:
            rating = self.source.choices.rated_ah if amounts.unit == "Ah" else self.source.choices.rated_wh
            if (own := per_cycle(numbers.astype(float), values, rating)) is not None:
                tell = self.source.warn if self.vendor is UNKNOWN else self.source.note
                tell("the capacity adds up over the cycles, so its differences are read")
                known = ~np.isnan(own)
                self.left_out["whose share of the total is unknown"] += int((~known).sum())
                rows, numbers, values = rows[known], numbers[known], own[known]
        self.ages.check_pace(rows, numbers)
        by_date_alone = self.ages.time_column and not self.ages.cycle_columns and self.vendor is UNKNOWN
        if by_date_alone and swing_like_what_is_left(values):
            raise self.source.error(
                f"{listed(self.capacity_columns)} goes up and down like the charge or energy left at each moment, or "
                "used each day; give the capacity when full, or samples of time, power and state of charge"
            )
        history = History(cell, numbers, values, self.ages.times_of(rows), unit=amounts.unit)
        return replace(extras.added_to(history, rows), age_from="time" if dated else "cycles")

    def _without_restarts(self, cycles: NDArray[np.int64], capacities_ah: Floats) -> NDArray[np.int64]:
        """Sorting would interleave runs that each count from the beginning, so they are joined or refused."""
        starts = np.flatnonzero(np.diff(cycles) < 0) + 1
        if not starts.size or np.diff(starts, prepend=0).min() < 3 or (cycles[starts] > max(1, cycles[0])).any():
            return cycles
        first, second = cycles[: starts[0]], cycles[starts[0] : starts[1] if len(starts) > 1 else None]
        copied = len(set(zip(cycles.tolist(), capacities_ah.tolist(), strict=True))) == len(set(cycles.tolist()))
        if copied or np.intersect1d(first, second).size < 2:
            return cycles
        if not self.source.choices.join:
            raise self.source.error(
                f"the cycle number falls back from {first[-1]} to {second[0]}; name the column that tells cells "
                "apart with `cell_columns`, or add `join=True` if one cell's count started again"
            )
        self.source.note(f"counted on through {counted(len(starts), 'restart')} of the cycle number")
        steps = np.diff(cycles, prepend=0)
        return np.cumsum(np.where(steps < 0, 1, steps))

    def _tell(self, unit: str, histories: list[History]) -> None:
        source = self.source
        reasons = [f"{count:,} {reason}{self.examples.get(reason, '')}" for reason, count in (+self.left_out).items()]
        if not histories:
            found = f": {', '.join(reasons)}" if reasons else ""
            raise source.no_capacities(f"no row can be used{found}; check the column {listed(self.capacity_columns)}")
        dated = all(history.age_from == "time" for history in histories)
        described = layout.describe(
            next(iter(self.ages.cycle_columns), None), self.cell_columns, self.ages.time_column, dated=dated
        )
        source.note(
            f"{self.vendor.name}, a row per {'reading' if dated else 'cycle'}: "
            f"capacity from {listed(self.capacity_columns)} in {unit}; {described}"
        )
        if not dated:
            self.ages.tell_doubts(self.spare_columns)
        crowded = [one for one in histories if len(one) > 20 and np.count_nonzero(np.diff(one.cycles)) < len(one) / 5]
        if any(one.sources is None for one in crowded):
            source.warn("many rows share a cycle, and each is a reading; samples in time need current or voltage too")
        if reasons:
            source.warn(f"left out {counted(self.left_out.total(), 'row')}: {', '.join(reasons)}")
        else:
            source.note("left out 0 rows")
