"""Tells what a table's rows are, by its values as much as by its labels."""

import re
from collections.abc import Iterable
from enum import IntEnum
from itertools import groupby

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.algorithms.robust import median
from edge_rul.files.parsing.grid import Batch, Row, field, in_batches
from edge_rul.files.parsing.numbers import to_number, to_numbers
from edge_rul.files.plausibility import SHORTEST_CYCLE_S
from edge_rul.files.source import Source
from edge_rul.files.tables import layout
from edge_rul.files.tables.columns import CELL, DISCHARGE, MAYBE_CELL, Column, direction, find_named, first_match
from edge_rul.files.tables.header import Table
from edge_rul.files.tables.quantities import names_a_log
from edge_rul.files.tables.vendors import ANY_CURRENT, UNKNOWN, VOLTAGES, Vendor

# On average, a schedule has fewer steps than these in one direction, and in one cycle.
_MOST_STEPS_ONE_WAY, _MOST_STEPS = 5, 15


class Kind(IntEnum):
    """What each row is. Where a file has several tables, the highest kind is read, since the others repeat it."""

    NUMBERS = 0
    STEPS = 1
    CYCLES = 2
    SAMPLES = 3


def kind_of(table: Table, vendor: Vendor, source: Source) -> Kind:
    if source.choices.current_column or source.choices.power_column or table.holds_values:
        return Kind.SAMPLES
    if not table.labelled:
        return Kind.NUMBERS
    columns = table.columns
    of_samples = ANY_CURRENT, *VOLTAGES, *vendor.signed, "halfcycle|ns|oxred"
    measured = first_match(columns, *of_samples) or names_a_log(columns)
    state, step = layout.state_column(table), layout.step_column(table, vendor)
    counter = next((column for column in columns if column.is_capacity), None)
    cycle = next(iter(layout.cycle_columns(table, source)), None)
    # Without a counter, a list of steps is the schedule.
    if ((counter and (state or step)) or (state and step and not cycle)) and _are_steps(table, cycle, step, state):
        return Kind.STEPS
    if not measured:
        sampled = bool(counter and (state or (cycle and re.search(DISCHARGE, counter.key))))
        sampled = sampled and len(table.head) >= _MOST_STEPS_ONE_WAY * _runs(table, cycle, state)
        amounts = to_numbers(table.head_values(counter)) if counter and sampled else np.ones(1)
        sampled = sampled and (not amounts.any() or _counts_up(amounts, amounts * np.nan))
    elif cycle:
        sampled = _share_cycles(table, vendor, cycle)
    else:
        sampled = vendor is not UNKNOWN or _run_on(table, source)
    return Kind.SAMPLES if sampled else Kind.CYCLES


def _runs(table: Table, *columns: Column | None) -> int:
    return _changes(*(table.head_values(column) for column in columns if column))


def _changes(*columns: Iterable[object]) -> int:
    return sum(1 for _ in groupby(zip(*columns, strict=True)))


def _are_steps(table: Table, cycle: Column | None, step: Column | None, state: Column | None) -> bool:
    """Whether each row is a new step, of which a cycle has several."""
    rows, current = len(table.head), first_match(table.columns, ANY_CURRENT)
    if cycle and rows < 1.5 * _runs(table, cycle):
        return False
    ways: list[object] = list(map(direction, table.head_values(state))) if state else []
    if current and not state:
        ways = np.sign(np.nan_to_num(to_numbers(table.head_values(current)))).tolist()
    cycles = table.head_values(cycle) if cycle else [0] * rows
    # A column called `step` may only number the samples, but then many of them run one way.
    if rows >= (_MOST_STEPS_ONE_WAY * _changes(cycles, ways) if ways else _MOST_STEPS * _changes(cycles)):
        return False
    directed = -1 in ways and len(set(ways)) > 1
    if step and step != state:
        return (directed or bool(cycle and not state)) and _runs(table, cycle, step) > 0.9 * rows
    if not directed or not state or first_match(table.columns, ANY_CURRENT, *VOLTAGES):
        return False
    if state.key.startswith("step"):
        return True
    # Two discharges in one cycle are its steps.
    names = [table.head_values(one) for one in table.columns if one.matches(f"{CELL}|{MAYBE_CELL}")]
    discharges = [key for key, way in zip(zip(cycles, *names, strict=True), ways, strict=True) if way == -1]
    return bool(cycle) and len(discharges) >= 1.5 * len(set(discharges))


def _share_cycles(table: Table, vendor: Vendor, cycle: Column) -> bool:
    runs = _runs(table, cycle)
    if vendor is not UNKNOWN:
        return len(table.head) >= 1.5 * runs
    # Rows may also share a cycle because they are of different cells.
    names = [column for column in table.columns if column.matches(f"{CELL}|{MAYBE_CELL}")]
    values = [table.head_values(column) for column in (cycle, *names)]
    keys = set(zip(*(column for column in values if len(set(column)) < len(column)), strict=True))
    return len(table.head) >= 4 * max(runs, len(keys))


def _run_on(table: Table, source: Source) -> bool:
    """Whether rows without cycle numbers follow each other within a cycle, as their time or their counter shows."""
    from edge_rul.files.sampled.channels import Channels

    channels = Channels(table, UNKNOWN, source.holding())
    chosen = [one for name in source.choices.capacity_columns[:1] for one in find_named(table.columns, name)]
    amounts = chosen or [column for column in table.columns if column.is_amount]
    if not amounts:
        return bool(channels.current)
    outward = [column for column in amounts if re.search(DISCHARGE, column.key)]
    channels.scales["counter_ah"] = (outward or amounts)[0], 1.0
    samples = channels.parse(Batch(table.head))
    steps_s, current_a = np.diff(samples["time_s"]), samples["current_a"]
    # A column of durations falls as the cell ages, but a clock runs one way.
    runs = np.count_nonzero(steps_s > 0) > 4 * np.count_nonzero(steps_s < 0) or bool(channels.calendar)
    if channels.current and runs and (moving_s := np.abs(steps_s[np.abs(steps_s) > 0])).size:
        both_ways = any((signed > 0).any() and (signed < 0).any() for signed in (current_a, samples["way"]))
        both_ways = both_ways and len(samples) > 2 * _runs(table, channels.state)
        typical_s = float(median(moving_s))
        if (typical_s < SHORTEST_CYCLE_S and len(moving_s) > 2) or (both_ways and typical_s <= 3600):
            return True
        moved_ah = np.abs(current_a[1:] * steps_s) / 3600
        if _keeps_pace(np.abs(np.diff(samples["counter_ah"])), moved_ah):
            return True
    return any(_counts_up(channels.head_numbers(column), samples["voltage_v"]) for column in amounts[:3])


def _keeps_pace(gains: Floats, moved_ah: Floats) -> bool:
    """Whether an amount, in Ah or mAh, mostly changes by the charge that moved since the row before."""
    ratios = (gains / moved_ah)[(gains > 0) & (moved_ah > 0)]
    return len(ratios) > 3 and any(np.mean(np.abs(ratios / per_ah - 1) < 0.05) > 0.6 for per_ah in (1, 1e3))


def _counts_up(amounts: Floats, volts: Floats) -> bool:
    """Whether an amount passes through values near zero, in runs along which the voltage keeps its way too."""
    amounts = np.abs(amounts[np.isfinite(amounts)])
    if len(amounts) < 4 or not amounts.min() < 0.3 * amounts.max():
        return False

    def persists(values: Floats) -> bool:
        ways = np.sign(np.diff(values))
        ways = ways[np.abs(ways) > 0]
        return len(ways) > 2 and float(np.mean(ways[1:] == ways[:-1])) > 0.65

    # A cell's capacity may fade to nothing, but it does not climb from there.
    climbs = float(np.mean(np.diff(amounts) > 0)) > 0.2
    return climbs and persists(amounts) and (persists(volts) or bool(np.isnan(volts).all()) or len(amounts) > 50)


def one_row_per_cycle(table: Table, vendor: Vendor, source: Source) -> Table | None:
    """If each of a cycle's samples repeats the cycle's capacity instead of counting up to it, the first of them."""
    cycles = layout.cycle_columns(table, source)
    keys = [*cycles[:1], *layout.cell_columns(table, source)]
    capacities = [column for column in table.columns if column.is_capacity]
    if not cycles or not capacities or vendor is not UNKNOWN:
        return None

    def key(row: Row) -> list[object]:
        return [field(row, column.index) for column in keys]

    first_cycle = list(next(groupby(table.head, key))[1])
    for column in capacities:
        amounts = {to_number(field(row, column.index)) for row in first_cycle}
        if len(amounts) > 1 or not amounts.pop() > 0:
            return None
    source.note("every sample repeats its cycle's capacity, so one row of each cycle is read")
    return table.of(in_batches(next(run) for _, run in groupby(table.grid.rows(), key)))
