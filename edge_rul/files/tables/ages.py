"""How old the battery is in each row of a table: by its cycle number, by its date, or by its place."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edge_rul.algorithms.arrays import Floats
from edge_rul.algorithms.robust import median
from edge_rul.files.parsing.numbers import is_number, to_numbers
from edge_rul.files.parsing.times import Times, from_year, timestamp_s, to_seconds, to_times, with_time_of_day
from edge_rul.files.plausibility import SHORTEST_CYCLE_S, seconds_per_cycle
from edge_rul.files.source import Source, listed
from edge_rul.files.tables import layout
from edge_rul.files.tables.amounts import to_cycles
from edge_rul.files.tables.columns import CLOCKS, SECONDS, Column, first_match
from edge_rul.files.tables.header import Table
from edge_rul.files.tables.store import ColumnStore
from edge_rul.files.tables.vendors import UNKNOWN, Vendor

Places = NDArray[np.intp]

# Rows that are usually closer than this are a laboratory's cycles. An owner notes a reading once a day at most.
_OWNERS_INTERVAL_S = 20 * 3600
# Numbered cycles are believed down to this pace, which only a supercapacitor could keep.
_FASTEST_NUMBERED_S = 60


class Ages:
    def __init__(self, table: Table, vendor: Vendor, source: Source) -> None:
        self._table, self._vendor, self._source = table, vendor, source
        self.cycle_columns = layout.cycle_columns(table, source)
        self._years = layout.year_columns(table, source)
        self.time_column = self._years[0] if self._years else layout.time_column(table, source)
        self._hours = self.time_column and layout.hour_column(table, self.time_column)
        self.columns = [*self.cycle_columns, *filter(None, [self.time_column, self._hours]), *self._years[1:]]
        # A cycler's rows are cycles even where it does not number them.
        self.counts_cycles = bool(self.cycle_columns or vendor is not UNKNOWN or layout.state_column(table))
        self._written: dict[Column, Floats] = {}
        self._times: Times | None = None
        self.times_s = np.empty(0)

    def load(self, values: ColumnStore, kept: NDArray[np.bool_]) -> None:
        source, rows = self._source, np.flatnonzero(kept).tolist()
        self._written = {column: to_cycles(values[column.index], source) for column in self.cycle_columns}
        self.times_s = np.full(values.height, np.nan)
        if self.time_column:
            written = values[self.time_column.index]
            if self._years:
                written = list(map(from_year, *(values[column.index] for column in self._years)))
            elif self._hours:
                written = list(map(with_time_of_day, written, values[self._hours.index]))
            own = [written[row] for row in rows]
            if times := to_times(own, source, usual_order=self._vendor.date_order, needed=not self.counts_cycles):
                by_row = dict(zip(rows, times, strict=True))
                self._times = list(map(by_row.get, range(values.height)))
                self.times_s = np.array([timestamp_s(moment) if moment else np.nan for moment in self._times])
        elif rows and not self.cycle_columns:
            self._load_elapsed(values)

    def _load_elapsed(self, values: ColumnStore) -> None:
        if not (column := first_match(self._table.columns, *UNKNOWN.elapsed, "timestamp")):
            return
        written = values[column.index]
        if is_numeric := is_number(written[0]):
            seconds = to_numbers(written) * SECONDS.get(column.unit or "", 1)
        else:
            seconds = np.array(list(map(to_seconds, written)))
        # Without a unit, 1, 2, 3 may be weeks. Durations of cycles do not keep rising.
        if (column.unit or not is_numeric or column.key.startswith("sec")) and (np.diff(seconds[:30]) >= 0).all():
            self.times_s = seconds

    @property
    def days(self) -> Floats:
        return self.times_s // 86_400 if self._times else self.times_s * np.nan

    @property
    def written_cycles(self) -> Floats | None:
        return next(iter(self._written.values()), None)

    def cycles(self, capacities: Column, cells: dict[str, Places]) -> tuple[Floats, set[str]]:
        """Each row's cycle for a column of capacities, and the cells whose age is time, as they have no count."""
        beside = self._beside(capacities)
        cycles = self._written[beside].copy() if beside else np.full(len(self.times_s), np.nan)
        dated = set()
        for name, rows in cells.items():
            timed = rows[np.isfinite(self.times_s[rows])] if self._times else rows[:0]
            if not np.isnan(cycles[rows]).all() or (beside and not timed.size):
                continue
            intervals_s = np.diff(np.sort(self.times_s[timed])[:10])
            by_owner = not intervals_s.size or median(intervals_s) >= _OWNERS_INTERVAL_S
            if 2 * timed.size > rows.size and (beside or self._is_converted or (by_owner and not self.counts_cycles)):
                dated.add(name)
                rows = timed
            order = np.argsort(self.times_s[rows], kind="stable") if timed.size == rows.size else slice(None)
            cycles[rows[order]] = np.arange(1, len(rows) + 1)
        return cycles, dated

    def _beside(self, capacities: Column) -> Column | None:
        """The nearest column of cycles on the left, or else the first."""
        before = (column for column in reversed(self.cycle_columns) if column.index < capacities.index)
        return next(before, next(iter(self.cycle_columns), None))

    @property
    def _is_converted(self) -> bool:
        """Whether `convert` wrote the table. The label of its third column depends on the unit."""
        labels = [column.label for column in self._table.columns[:4]]
        return labels[:2] + labels[3:] == ["cell", "cycle", "time"]

    def times_of(self, rows: Places) -> Times | None:
        moments = [self._times[row] for row in rows.tolist()] if self._times else []
        return moments if any(moments) else None

    def check_pace(self, rows: Places, cycles: NDArray[np.int64]) -> None:
        """Refuse rows that follow each other too quickly to be cycles."""
        source = self._source
        pace_s = seconds_per_cycle(cycles.astype(float), self.times_s[rows])
        fastest_s = _FASTEST_NUMBERED_S if self.cycle_columns else SHORTEST_CYCLE_S
        if source.choices.cycle_column or not pace_s < fastest_s:
            return
        if self._is_converted:  # A monitor stamps each reading as it arrives, however quickly it was sent.
            source.warn(f"the cycles are only {pace_s:.3g} s apart, so their times say nothing of the pace of use")
            return
        remedy = "if they are a gauge's full capacity, keep one row a day"
        if self.cycle_columns:
            remedy = f"if {listed(self.cycle_columns[:1])} does count whole cycles, name it with `cycle_column`"
        raise source.error(
            f"the rows are {pace_s:.3g} s apart, so they are samples and not cycles; "
            f"add columns of current and voltage, or name them with `current_column` and `voltage_column`, or, {remedy}"
        )

    def tell_doubts(self, spare: Sequence[Column]) -> None:
        """Warn where the rows' age may not be what the user thinks."""
        source = self._source
        odometers = [column for column in (*self.cycle_columns, *spare) if column.is_distance]
        if odometers and odometers[0] in self.cycle_columns:
            source.warn(f"{listed(odometers[:1])} is a distance, so every figure in cycles is in its unit instead")
        if not self.time_column:
            dates = [one for one in spare if one.matches("|".join(CLOCKS)) and "dat" in one.key]
            if dates := list(filter(self._table.first_values, dates)):
                example = self._table.first_values(dates[0])[:1]
                source.warn(f"left out {listed(dates[:1])}, as {listed(example)} is not a date")
            elif (times := first_match(spare, "time")) and layout.in_range_of_serial_dates(self._table, times):
                source.warn(
                    f"left out {listed([times])}; if it holds a spreadsheet's dates, name it with `time_column`"
                )
        if self.counts_cycles:
            return
        if odometers:
            source.warn(
                f"counted the rows as cycles, since {listed(odometers[:1])} is a distance; add a column of dates"
            )
        elif ages := [one for one in spare if re.search("^age|year|month|week|days?$", one.key)]:
            source.warn(f"counted the rows as cycles, since {listed(ages[:1])} holds no dates; add a column of dates")
        elif counters := layout.counters(self._table, spare):
            source.warn(f"counted the rows as cycles; if {listed(counters)} is the cycle, say so with `cycle_column`")
