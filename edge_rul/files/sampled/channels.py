"""Finds the columns of a table of samples, and turns its rows into arrays in seconds, amperes, volts and Ah."""

import marshal
import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_rul.algorithms.arrays import Floats
from edge_rul.files.parsing.grid import Batch
from edge_rul.files.parsing.numbers import Mask, common_decimal_mark, held_over, is_number, to_numbers
from edge_rul.files.parsing.times import to_seconds
from edge_rul.files.sampled.cell_voltages import CellVoltages
from edge_rul.files.sampled.clock import Calendar, Stopwatch
from edge_rul.files.sampled.selection import Selection
from edge_rul.files.source import Source, counted, listed
from edge_rul.files.tables import layout
from edge_rul.files.tables.columns import PER_AMPERE, PER_VOLT, PER_WATT, Column, direction, first_match
from edge_rul.files.tables.header import Table
from edge_rul.files.tables.quantities import Meaning
from edge_rul.files.tables.vendors import BDF, UNKNOWN, Vendor

_OF_CYCLER = "date_s", "step_time_s", "interval_s", "cycle", "step", "counter_ah"
_OF_BMS = "soc_percent", "temperature_c", "lowest_cell_v", "highest_cell_v", "bms_capacity_ah"
SAMPLE = np.dtype([(name, float) for name in ("time_s", "current_a", "voltage_v", "way", *_OF_CYCLER, *_OF_BMS)])
"""`way` is 1 in charge, -1 in discharge and 0 at rest. Whatever is unknown is NaN."""

Block = NDArray[Any]
"""An array of `SAMPLE`."""

_STEP_CLOCK = "(relative|step)time"
# No battery's voltage is this high, so a larger number without a unit is in millivolts or microvolts.
_HIGHEST_V = 1600
_MIDWAY_TO_KILO = 30


def blank_samples(count: int, cells: int = 0) -> Block:
    """With `cells`, each sample also has that many `cell_voltages_v`."""
    kind = np.dtype([*SAMPLE.descr, ("cell_voltages_v", float, (cells,))]) if cells else SAMPLE
    return np.full((count, kind.itemsize // 8), np.nan).view(kind)[:, 0]


class Channels:
    """The columns that every reader of samples needs. It adds its own to `scales`."""

    def __init__(self, table: Table, vendor: Vendor, source: Source) -> None:
        self.table, self.source = table, source
        self._filled = [column for column in table.columns[:200] if table.first_values(column)]
        self.decimal = common_decimal_mark(table.head, source.choices.decimal)
        self.scales: dict[str, tuple[Column, float]] = {}
        """For each field of `SAMPLE`, its column and how many of the column's units make one of the field's."""
        self.unread_rows = 0

        named_time = layout.time_column(table, source)
        dates = named_time if named_time and layout.is_clock(table, named_time) else None
        # A clock that restarts at each step serves only where there is no other.
        elapsed = self._readable(dates, *vendor.elapsed, *([] if dates else ["timestamp", _STEP_CLOCK]))
        if dates and elapsed and elapsed.key == "t" and not elapsed.unit:
            steps = np.diff(self.head_numbers(elapsed))
            elapsed = elapsed if (steps > 0).sum() > 4 * (steps < 0).sum() else None  # Otherwise it is a temperature.
        elapsed = named_time if named_time and not dates else elapsed
        in_step = self._readable(dates, _STEP_CLOCK)
        self.calendar = Calendar(table, dates, self.decimal, vendor.date_order, source) if dates else None
        self.stopwatch = Stopwatch(table, elapsed, self.decimal) if elapsed else None
        self._step_clock = Stopwatch(table, in_step, self.decimal) if in_step else None

        self.state = layout.state_column(table)
        self.ox_red = None if self.state else self.numeric("oxred")
        self.step = layout.step_column(table, vendor)
        self.chosen = chosen = Selection(table, self.decimal, source, usual_only=vendor not in (UNKNOWN, BDF))
        self.flow = [_with_unit(one) for one in chosen.flow]
        self.current = next(iter(self.flow), None)
        """Or the power. Where charge and discharge have a column each, it is the first."""
        self.voltage = chosen.voltage and _with_unit(chosen.voltage)
        self.soc = chosen.soc and _with_unit(chosen.soc)
        prefix = self.add_voltage("voltage_v", self.voltage)
        pack_v = self.typical(self.voltage) / self.scales["voltage_v"][1] if self.voltage else math.nan
        self.cells = CellVoltages(table, self.decimal, self.voltage, pack_v, source)
        self.has_voltage = bool(self.voltage or self.cells.columns)
        self.is_power = bool(chosen.flow) and chosen.flow[0].quantity == "power"
        if self.soc:
            shares = self.head_numbers(self.soc)
            as_share = self.soc.unit != "%" and (shares > 0).any() and not (shares > 1.05).any()
            self.scales["soc_percent"] = self.soc, 0.01 if as_share else 1.0
        self.per_ampere = self._per_watt(pack_v) if self.is_power else self._per_ampere(prefix)
        if self.current:
            outward = len(self.flow) == 1 and chosen.flow[0].way < 0
            self.scales["current_a"] = self.current, -self.per_ampere if outward else self.per_ampere
        # Where each quantity has rows of its own, as when a dashboard joins its series by time, values hold too.
        self._held: dict[str, float] | None = None
        if self.voltage and self.current and not table.holds_values:
            alone = np.isnan(self.head_numbers(self.voltage) + self.head_numbers(self.current))
            self._held = {} if alone.mean() > 0.9 else None

    def confirm(self) -> None:
        """Raise if the user must say which columns are the battery's."""
        if self.chosen.question:
            raise self.source.error(self.chosen.question)

    def typical(self, column: Column) -> float:
        """Its usual size in the first rows, or 0. A sensor that has yet to wake up gives 0, which shows no unit."""
        sizes = np.abs(self.head_numbers(column))
        return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 0.0

    def numeric(self, *patterns: str) -> Column | None:
        """The first column of one of these names that holds numbers."""
        found = [one for one in self._filled if any(map(one.matches, patterns))]
        return first_match([one for one in found if not np.isnan(self.head_numbers(one)).all()], *patterns)

    def head_numbers(self, column: Column) -> Floats:
        return to_numbers(self.table.head_values(column), self.decimal)

    def _readable(self, dates: Column | None, *patterns: str) -> Column | None:
        """The first column of one of these names that holds elapsed time."""
        taken = [dates, dates and layout.hour_column(self.table, dates)]
        readable = [
            column
            for column in self._filled
            if any(map(column.matches, patterns)) and column not in taken
            if any(is_number(value) or not math.isnan(to_seconds(value)) for value in self.table.first_values(column))
        ]
        return first_match(readable, *patterns)

    def add_voltage(self, name: str, column: Column | None, highest_v: float = _HIGHEST_V) -> float:
        """Returns the prefix that had to be inferred, as units per volt, or else 1."""
        if not column:
            return 1.0
        typical = self.typical(column)
        inferred = 1.0 if column.unit else 1e6 if typical > 1e3 * highest_v else 1e3 if typical > highest_v else 1.0
        self.scales[name] = column, PER_VOLT.get(column.unit or "", inferred)
        return inferred

    def _per_ampere(self, voltage_prefix: float) -> float:
        """A gauge that gives whole millivolts without saying so gives milliamperes too."""
        if not self.current:
            return 1.0
        per_ampere = PER_AMPERE.get(self.current.unit or "", 1.0)
        if not self.current.unit and voltage_prefix > 1 and not (self.head_numbers(self.current) % 1 > 0).any():
            per_ampere = voltage_prefix
            unit = "mA" if per_ampere == 1e3 else "uA"
            self.source.warn(
                f"took {listed([self.current])} to be in {unit}, like the voltage; a unit in its label changes that"
            )
        return per_ampere

    def _per_watt(self, pack_v: float) -> float:
        """Without a unit, power is in kW if only that lets the state of charge move as it does, for the rating."""
        assert self.current
        if self.current.unit:
            return PER_WATT.get(self.current.unit, 1.0)
        choices, watts = self.source.choices, np.abs(self.chosen.flow_numbers(self.chosen.flow))
        rated_wh = choices.rated_wh or (choices.rated_ah or math.nan) * pack_v
        if self.soc and rated_wh > 0 and self.clock:
            hours = np.abs(np.diff(self.clock.seconds(Batch(self.table.head)))) / 3600
            moved = np.nansum(np.abs(np.diff(self.head_numbers(self.soc)))) / self.scales["soc_percent"][1] / 100
            if moved > 0.02:
                is_kw = np.nansum(watts[:-1] * hours) / moved < rated_wh / _MIDWAY_TO_KILO
                self.source.note(f"took {listed(self.flow)} to be in {'kW' if is_kw else 'W'}, as the SoC shows")
                return 1e-3 if is_kw else 1.0
        if watts.max() < 10 * _MIDWAY_TO_KILO and (watts % 1).any():
            named = " and ".join(f'`power_column="{column.label} (kW)"`' for column in self.flow)
            self.source.warn(f"took {listed(self.flow)} to be in W; if it is in kW, add {named}")
        return 1.0

    @property
    def clock(self) -> Calendar | Stopwatch | None:
        return self.stopwatch or self.calendar

    def parse(self, batch: Batch) -> Block:
        """The rows that are long enough. A short one was cut off, perhaps inside a number."""
        clocks = filter(None, [self.stopwatch, self.calendar, self._step_clock])
        needed = [self.state, self.step, self.voltage, *self.flow, *(one for clock in clocks for one in clock.columns)]
        needed += [self.scales[name][0] for name in ("cycle", "counter_ah") if name in self.scales]
        width = 1 + max((column.index for column in needed if column), default=0)
        has_short_rows = min(batch.widths(), default=0) < width
        whole = Batch([row for row in batch.rows() if len(row) >= width]) if has_short_rows else batch
        self.unread_rows += len(batch) - len(whole)

        def values(column: Column) -> list[Any]:
            return whole.column(column.index)

        block = blank_samples(len(whole), len(self.cells.columns))
        for name, (column, scale) in self.scales.items():
            block[name] = to_numbers(values(column), self.decimal) / scale
        if len(self.flow) > 1:
            inflow, outflow = np.abs([block["current_a"], to_numbers(values(self.flow[1]), self.decimal)])
            outflow_scale = (PER_AMPERE | PER_WATT).get(self.flow[1].unit or "", self.per_ampere)
            net = np.nan_to_num(inflow) - np.nan_to_num(outflow) / outflow_scale
            unknown = self.table.holds_values & (net == 0) & np.isnan(inflow + outflow)
            block["current_a"] = np.where(unknown, np.nan, net)
        if self._held is not None:
            for name in self.scales.keys() - {"current_a", "counter_ah", "cycle"}:
                known = np.append(self._held.get(name, math.nan), block[name])
                known = held_over(known, np.isnan(known))
                block[name], self._held[name] = known[1:], known[-1]
        if self.cells.columns:
            block["cell_voltages_v"] = cells_v = self.cells.parse(whole)
            cells_v = np.where(cells_v > 0, cells_v, np.nan)
            for name, of_cells in (("voltage_v", np.sum), ("lowest_cell_v", np.min), ("highest_cell_v", np.max)):
                if name not in self.scales:
                    block[name] = np.round(of_cells(cells_v, axis=1), 6)
        if self.is_power and self.has_voltage:
            block["current_a"] /= np.where(block["voltage_v"] > 0, block["voltage_v"], np.nan)
        if self.calendar:
            block["time_s"] = block["date_s"] = self.calendar.seconds(whole)
        if self.stopwatch:
            block["time_s"] = self.stopwatch.seconds(whole)
        if self._step_clock:
            block["step_time_s"] = self._step_clock.seconds(whole)
        if self.state:
            ways = {state: direction(state) for state in set(values(self.state))}
            block["way"] = np.array(list(map(ways.__getitem__, values(self.state))), dtype=float)
        elif self.ox_red:
            block["way"] = np.where(block["current_a"] == 0, 0, 2 * to_numbers(values(self.ox_red)).clip(0, 1) - 1)
        block["step"] = np.fromiter(map(hash, values(self.step)), np.int64) % 2**40 if self.step else 0
        return block

    def keep(self, block: Block, usable: Mask) -> Block:
        self.unread_rows += len(block) - int(usable.sum())
        return block if usable.all() else block[usable]

    def tell_unread(self) -> None:
        if self.unread_rows:
            self.source.warn(f"left out {counted(self.unread_rows, 'row')} with values missing or unreadable")


def _with_unit(one: Meaning) -> Column:
    return replace(one.column, unit=one.unit)


def oldest_first(table: Table, vendor: Vendor, source: Source) -> Table:
    """The table, turned round if its time runs backward, as in many portals' downloads."""
    steps_s = np.diff(Channels(table, vendor, source.holding()).parse(Batch(table.head))["time_s"])
    if int((steps_s < 0).sum()) <= max(2, 10 * int((steps_s > 0).sum())):
        return table
    source.note("the newest row comes first, so the rows are read from the end")
    return table.of(_reversed(table.batches()))


def _reversed(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Through a temporary file, so that memory stays flat."""
    with tempfile.TemporaryFile() as spool:
        places = []
        for batch in batches:
            places.append(spool.tell())
            marshal.dump(
                [[value if type(value) is float else str(value) for value in row] for row in batch.rows()], spool
            )
        for place in reversed(places):
            spool.seek(place)
            yield Batch(marshal.load(spool)[::-1])
