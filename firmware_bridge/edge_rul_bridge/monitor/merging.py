"""Joins an imported log to the readings that a battery already has.

The two may share one count of cycles, or each may have started a count of its own, as when a monitor has run for a
week before the battery's old log is imported. Equal readings, dates and capacities tell which, in that order.
"""

from collections.abc import Sequence

import numpy as np

from edge_rul.algorithms.robust import median
from edge_rul.state.rows import StoredReading

Readings = Sequence[StoredReading]

_COMPARED_READINGS = 3  # the fewest whose median one outlier cannot move
_NOISE = 0.01  # as a share of capacity: a smaller misfit proves nothing
_MOST_STEP = 0.05  # a larger one at the join suggests another battery
_FEW_READINGS = 5  # too few to tell two batteries apart at the same cycles
_CLOCK_SLACK_S = 86_400  # covers a log that was kept in local time


def merged(stored: Readings, log: Readings, *, by_date: bool = False) -> list[StoredReading]:
    """`stored`, with the log's readings from before and after it, numbered afresh. Merging twice adds nothing.

    Args:
        by_date: One of the two has no cycle count, and only numbers its rows.
    """
    if not (stored and log):
        earlier, later = list(log), []
    elif not by_date and (shift := _earlier_shift(stored, log)) is not None:
        log = [row._replace(cycle=row.cycle + shift) for row in log]
        earlier = [row for row in log if row.cycle < stored[0].cycle and not _is_newer(row, stored[0])]
        later = [row for row in log if _is_later(row, stored[-1]) and not _is_newer(stored[-1], row)]
    elif not by_date and _count_alike(stored, log):
        earlier = [row for row in log if row.cycle < stored[0].cycle]
        later = [row for row in log if _is_later(row, stored[-1])]
    elif _are_dated(stored, log):
        earlier = [row for row in log if _is_newer(stored[0], row)]
        later = [row for row in log if _is_newer(row, stored[-1])]
        stored = _following(earlier, stored)
        later = _following(stored, later)
    else:
        earlier, stored, later = list(log), _following(log, stored), []
    return [row._replace(number=number) for number, row in enumerate([*earlier, *stored, *later], start=1)]


def could_be_one_battery(stored: Readings, log: Readings) -> bool:
    if not (stored and log) or _share_readings(stored, log):
        return True
    overlap = log[0].cycle <= stored[-1].cycle and stored[0].cycle <= log[-1].cycle
    if overlap and len(stored) > _FEW_READINGS and _count_alike(stored, log):
        return False
    return min(*_misfits(stored, log), _misfit(stored[-_COMPARED_READINGS:], log[:_COMPARED_READINGS])) < _MOST_STEP


def _earlier_shift(stored: Readings, log: Readings) -> int | None:
    """If a part of this dated log has been merged before, how far its cycles were raised then."""
    rows = {(row.counter, row.capacity_ah, row.time_s) for row in log if row.time_s is not None}
    shifts = [row.cycle - row.counter for row in stored if (row.counter, row.capacity_ah, row.time_s) in rows]
    return max(0, shifts[-1]) if shifts else None


def _count_alike(stored: Readings, log: Readings) -> bool:
    if _share_readings(stored, log):
        return True
    alike, as_past = _misfits(stored, log)
    if not _are_dated(stored, log):
        return alike <= max(2 * as_past, _NOISE)
    first, last = stored[0], stored[-1]
    if any(row.cycle <= last.cycle and _is_newer(row, last, _CLOCK_SLACK_S) for row in log):
        return False
    if any(row.cycle >= first.cycle and _is_newer(first, row, _CLOCK_SLACK_S) for row in log):
        # Old readings that were sent without their times are stored with that of their arrival.
        return as_past > max(2 * alike, _NOISE)
    return True


def _share_readings(stored: Readings, log: Readings) -> bool:
    """Whether the two agree at most of the cycles that both have."""
    cycles = {row.cycle for row in stored} & {row.cycle for row in log}
    equal = {(row.cycle, row.capacity_ah) for row in stored} & {(row.cycle, row.capacity_ah) for row in log}
    return 2 * len(equal) > len(cycles)


def _misfits(stored: Readings, log: Readings) -> tuple[float, float]:
    """How badly the stored capacities fit the log at their own cycles, and how badly they fit after its end."""
    nearest = [row for row in stored if row.cycle >= log[0].cycle][:_COMPARED_READINGS] or stored[-_COMPARED_READINGS:]
    curve = [row.cycle for row in log], [row.capacity_ah for row in log]
    logged = [row._replace(capacity_ah=float(np.interp(row.cycle, *curve))) for row in nearest]
    return _misfit(nearest, logged), _misfit(stored[:_COMPARED_READINGS], log[-_COMPARED_READINGS:])


def _misfit(some: Readings, others: Readings) -> float:
    low_ah, high_ah = sorted(median(row.capacity_ah for row in side) for side in (some, others))
    return 1 - low_ah / high_ah if high_ah else 0


def _are_dated(stored: Readings, log: Readings) -> bool:
    return all(row.time_s is not None for row in (stored[0], stored[-1], *log))


def _is_later(row: StoredReading, other: StoredReading) -> bool:
    """A pack may be measured more than once in a cycle."""
    return row.cycle > other.cycle or (row.cycle == other.cycle and _is_newer(row, other))


def _is_newer(row: StoredReading, other: StoredReading, slack_s: float = 0) -> bool:
    return row.time_s is not None and other.time_s is not None and row.time_s > other.time_s + slack_s


def _following(past: Readings, rows: Readings) -> list[StoredReading]:
    """`rows`, with their cycles raised just enough to come after `past`."""
    shift = max(0, past[-1].cycle + 1 - rows[0].cycle) if past and rows else 0
    return [row._replace(cycle=row.cycle + shift) for row in rows]
