"""Reads tables whose rows are samples in time, or steps: finds the counter, and streams them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import timedelta

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.files.cyclers.counter import Counter
from edge_rul.files.cyclers.crosschecks import JUDGED_DISCHARGES, OF_PREDICT, Crosschecks, log_of_power
from edge_rul.files.cyclers.discharges import Discharge, Record, numbered, take_off_braking, without_noise
from edge_rul.files.cyclers.reduction import Reduction
from edge_rul.files.names import from_field
from edge_rul.files.parsing.grid import Batch
from edge_rul.files.parsing.numbers import to_numbers
from edge_rul.files.parsing.times import Times, to_times
from edge_rul.files.sampled.channels import SAMPLE, Block, Channels, oldest_first
from edge_rul.files.sampled.direction import LOOKAHEAD, Direction
from edge_rul.files.source import Source, counted, listed
from edge_rul.files.tables import layout
from edge_rul.files.tables.amounts import counter_unit
from edge_rul.files.tables.columns import CHARGE, DISCHARGE, PER_AH, Column, first_match, named
from edge_rul.files.tables.header import Table
from edge_rul.files.tables.vendors import BDF, UNKNOWN, Vendor
from edge_rul.history import History
from edge_rul.samples.signals import DERIVED_SIGNALS, SignalMeter

MAX_CELLS = 10_000
MAX_DISCHARGES = 200_000


class Samples:
    """The samples of one table, and of any later sheets that continue it. With `per_step`, each row ends a step."""

    def __init__(self, table: Table, vendor: Vendor, source: Source, *, per_step: bool = False) -> None:
        self.source, self._vendor, self._per_step = source, vendor, per_step
        self._table = table = table if per_step else oldest_first(table, vendor, source)
        self._channels = channels = Channels(table, vendor, source)
        channels.confirm()
        if channels.is_power and not channels.has_voltage:
            raise log_of_power(channels)
        self._cycle = next(iter(layout.cycle_columns(table, source)), None)
        self._cells = layout.cell_columns(table, source)
        self._timed = bool(channels.current and channels.clock and not per_step)
        self._first_v = channels.numeric("(start|onset|oneset|initial)(volt|voltage|v)") if per_step else None
        if per_step and not channels.voltage:
            channels.add_voltage("voltage_v", channels.numeric("(end|final)(volt|voltage|v)"))
        self._counter = self._choose_counter()
        self._signed = bool(self._counter and self._is_signed(self._counter))
        self._dedicated = bool(self._counter and self._counts_discharge(self._counter))
        if self._cycle:
            channels.scales["cycle"] = self._cycle, 1.0
        if self._counter:
            channels.scales["counter_ah"] = self._counter, PER_AH[counter_unit(self._counter, source)[0]]
        self._maybe_in_service = vendor in (UNKNOWN, BDF) and bool(channels.current) and not (per_step or channels.step)
        self._checks = Crosschecks(channels, numbered=bool(self._cycle), maybe_in_service=self._maybe_in_service)
        self._cell_readers: dict[str, tuple[Direction, Reduction]] = {}
        self._last_place = (-math.inf, -math.inf)
        self._tell()
        self._feed(table.batches())

    def _choose_counter(self) -> Column | None:
        source, vendor, channels = self.source, self._vendor, self._channels
        if names := source.choices.capacity_columns:
            return named(self._table.columns, names[0], "capacity_columns", source)
        filled = [one for one in self._table.columns if one.unit in (None, *PER_AH) and self._table.first_values(one)]
        if found := first_match(filled, *vendor.discharged, *vendor.signed):
            return found
        amounts = [one for one in filled if one.is_capacity]
        outward = [one for one in amounts if re.search(DISCHARGE, one.key)]
        plain = [one for one in amounts if not re.search(f"{CHARGE}|full|max|fcc|remain", one.key)]
        found = first_match(filled, *vendor.moved) or next(iter(outward if len(outward) == 1 else plain), None)
        directed = channels.current or channels.state or channels.ox_red or channels.voltage
        if found and (directed or found in outward or self._first_v or self._is_signed(found)):
            return found
        if self._timed:
            return None
        if channels.current and (clock := first_match(filled, *vendor.elapsed)):
            raise source.error(
                f"{listed(self._table.first_values(clock)[:1])} in {listed([clock])} is no time that can be read; "
                "write seconds, hh:mm:ss, or a date with its time"
            )
        if found:
            raise source.error(
                f"nothing shows which rows of {listed([found])} are of a discharge; export the current or the state "
                "too, or name it with `capacity_columns` if it counts discharge alone"
            )
        raise source.error(
            "the rows are samples or steps, but hold neither a counter in Ah nor both current and time; "
            f"export those too, or label them so among {listed(self._table.columns, 40)}"
        )

    def _is_signed(self, counter: Column) -> bool:
        """Whether it restarts at each change of direction, and is negative in discharge."""
        counts = self._channels.head_numbers(counter)
        both_signs = self._per_step and (counts > 0).any() and (counts < 0).any()
        return bool(both_signs or first_match([counter], *self._vendor.signed))

    def _counts_discharge(self, counter: Column) -> bool:
        """Whether the counter rises in discharge alone, as its label says and its values allow."""
        channels = self._channels
        if channels.current or channels.state or channels.ox_red:
            return bool(re.search(DISCHARGE, counter.key)) and not self._signed
        if self._signed or self._first_v:
            return False
        steps = np.diff(channels.head_numbers(counter))
        falls_slowly = np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0) / 2
        return not channels.voltage or bool(re.search(DISCHARGE, counter.key) and not falls_slowly)

    def _tell(self) -> None:
        channels = self._channels
        if self._counter:
            capacity = f"from {listed([self._counter])} in {counter_unit(self._counter, self.source)[1]}"
        else:
            assert channels.current and channels.clock
            amperes = "" if channels.current.unit or channels.per_ampere > 1 else ", assumed in amperes,"
            amperes = ", divided by the voltage," if channels.is_power else amperes
            seconds = ", assumed in seconds" if channels.stopwatch and channels.stopwatch.assumed else ""
            capacity = f"by integrating {listed(channels.flow)}{amperes} over {listed(channels.clock.columns)}{seconds}"
        described = layout.describe(
            self._cycle, self._cells, channels.calendar.columns[0] if channels.calendar else None
        )
        row = "step" if self._per_step else "sample"
        self.source.note(f"{self._vendor.name}, a row per {row}: capacity {capacity}; {described}")

    def continue_with(self, table: Table) -> bool:
        """Take in a later sheet if it goes on where this one stopped, as when a cycler fills a sheet."""
        if table.columns != self._table.columns or len(self._cell_readers) != 1:
            return False
        first = self._parse(Batch(table.head[:5]))[:1]
        if not len(first):
            return False
        cycle, time_s = self._last_place
        if not (first["cycle"][0] > cycle or (first["cycle"][0] == cycle and first["time_s"][0] >= time_s)):
            return False
        self._feed(table.batches())
        return True

    def _by_cell(self, batch: Batch) -> dict[tuple[object, ...], Batch]:
        keys = list(zip(*(batch.column(column.index) for column in self._cells), strict=True))
        if len(set(keys)) < 2:
            return {next(iter(keys), ()): batch}
        rows = defaultdict(list)
        for key, row in zip(keys, batch.rows(), strict=True):
            rows[key].append(row)
        return {key: Batch(own) for key, own in rows.items()}

    def _feed(self, batches: Iterator[Batch]) -> None:
        for batch in batches:
            for fields, own in self._by_cell(batch).items():
                if len(block := self._parse(own)):
                    self._last_place = block["cycle"][-1], block["time_s"][-1]
                    direction, reduction = self._reader("/".join(map(from_field, fields)))
                    direction.lookahead = max(LOOKAHEAD // len(self._cell_readers), 2000)
                    self._checks.span.add(block)
                    self._reduce(reduction, direction.feed(block), batches)

    def _reduce(self, reduction: Reduction, block: Block, later: Iterable[Batch] = ()) -> None:
        before = len(reduction.discharges)
        reduction.feed(block)
        if len(reduction.discharges) > MAX_DISCHARGES:
            raise self.source.past_limit(f"{MAX_DISCHARGES:,} discharges; check the column of cycles")
        if before <= 3 * JUDGED_DISCHARGES < len(reduction.discharges):  # Spare a long log the rest of its reduction.
            early = without_noise(reduction.discharges[:-1])
            if len(early) >= JUDGED_DISCHARGES:
                self._checks.partial_discharges(early, map(self._parse, later))

    def _reader(self, name: str) -> tuple[Direction, Reduction]:
        if name not in self._cell_readers:
            if len(self._cell_readers) == MAX_CELLS:
                raise self.source.past_limit(f"{MAX_CELLS:,} cells; check `cell_columns`")
            counter = Counter(dedicated=self._dedicated, per_step=self._per_step) if self._counter else None
            meter = SignalMeter() if self.source.choices.signals and self._timed else None
            self._cell_readers[name] = (
                Direction(self.source, counts_discharge=self._dedicated),
                Reduction(counter, timed=self._timed, meter=meter),
            )
        return self._cell_readers[name]

    def _parse(self, batch: Batch) -> Block:
        block = self._channels.parse(batch)[list(SAMPLE.names or ())].astype(SAMPLE)
        block["cycle"] = np.floor(block["cycle"]) if self._cycle else 1
        if self._per_step:
            block["step"] = np.nan  # It differs from every other.
        if self._signed and not self._channels.current and not self._channels.state:
            block["way"] = np.sign(block["counter_ah"])
        elif self._first_v and not self._channels.state and len(block) == len(batch):
            first_v = to_numbers(batch.column(self._first_v.index), self._channels.decimal)
            rises_v = block["voltage_v"] * self._channels.scales.get("voltage_v", (None, 1))[1] - first_v
            block["way"] = np.sign(rises_v) * (block["counter_ah"] != 0)
        needed = block["counter_ah"] if self._counter else block["current_a"] + block["time_s"]
        return self._channels.keep(block, (block["cycle"] >= 0) & (block["cycle"] < 1e9) & ~np.isnan(needed))

    def histories(self) -> list[History]:
        self._channels.tell_unread()
        if not self._cell_readers:
            raise self.source.no_capacities("no row holds a sample that can be read; export the test again")
        histories = []
        for name, (direction, reduction) in self._cell_readers.items():
            self._reduce(reduction, direction.finish())
            cycles = self._cycles(reduction.finish())
            numbers = np.array([one.cycle for one in cycles], dtype=np.int64)
            capacities_ah = np.array([float(f"{one.capacity_ah:.7g}") for one in cycles])
            histories.append(History(name, numbers, capacities_ah, self._times(cycles), signals=self._signals(cycles)))
        return histories

    def _cycles(self, record: Record) -> list[Discharge]:
        """One entry per cycle with a finished discharge, under cycle numbers that only rise."""
        source = self.source
        real = without_noise(record.discharges)
        if not self._per_step:
            self._checks.check_direction(real)
        counted_scale = 1.0 if self._counter else None
        if self._counter and self._timed:
            counted_scale = self._checks.counted_scale(real, self._counter)
        for one in real:
            one.capacity_ah = one.flow_ah if counted_scale is None else one.counted_ah * counted_scale
        take_off_braking(real, source)
        largest_ah = max((one.capacity_ah for one in real[:5]), default=0)
        real = [one for one in real if 1e-3 * largest_ah < one.capacity_ah < 1e15]
        unfinished = bool(real) and not record.finished(real, per_step=self._per_step)
        partial = self._checks.partial_discharges(
            real[:-1] if unfinished and (real[1:] or not self._channels.soc) else real
        )
        empty = record.cycles_seen - len({one.cycle for one in real}) if self._cycle else 0
        left_out = [f"{counted(empty, 'cycle')} with no discharge"] if empty > 0 else []
        cycles = numbered(real, source)
        if unfinished:
            left_out.append(f"an unfinished last discharge ({cycles.pop().capacity_ah:.4g} Ah so far)")
        if not cycles:
            stop = f", as the samples stop at {real[0].end_v:.4g} V" if real and real[0].end_v > 0 else ""
            remedy = "export the test again once it has completed one"
            if not real and self._channels.current and not self._channels.voltage:
                remedy += ', or add `discharge_sign="positive"` if that is its current\'s sign'
            elif real and self._maybe_in_service:
                remedy += f", or measure a battery in service with `rated_ah`, `chemistry` and `cells`{OF_PREDICT}"
                if source.choices.capacity_columns:
                    stop = f", so {listed([self._counter])} is a running total and no capacity"
            raise source.no_capacities(f"found no finished discharge{stop}; {remedy}")
        if partial:
            cycles = [one for one in cycles if id(one) not in partial]
            left_out.append(counted(len(partial), "partial discharge"))
        if counted_scale is None:
            self._checks.check_duration(cycles[0])
            left_out += [f"{counted(record.pauses, 'long gap')} between samples"] if record.pauses else []
        (source.warn if left_out else source.note)(f"left out {' and '.join(left_out) or '0 cycles'}")
        return cycles

    def _signals(self, cycles: list[Discharge]) -> dict[str, Floats]:
        wanted = self.source.choices.signals
        return {
            name: np.array([(one.signals or {}).get(name, math.nan) for one in cycles])
            for name in DERIVED_SIGNALS
            if (wanted if isinstance(wanted, bool) else name in wanted)
            and any(name in (one.signals or ()) for one in cycles)
        }

    def _times(self, cycles: list[Discharge]) -> Times | None:
        if calendar := self._channels.calendar:
            times = [calendar.moment(one.end_date_s) for one in cycles]
            return times if any(times) and calendar.usable else None
        preamble = "\n".join(str(row[0]) for row in self._table.preamble)
        started = self._vendor.started and re.search(self._vendor.started, preamble)
        starts = to_times([started[1]], self.source, usual_order=self._vendor.date_order) if started else None
        if not starts or not (start := starts[0]):
            return None
        return [start + timedelta(seconds=round(one.end_s)) if 0 <= one.end_s < 1e9 else None for one in cycles]
