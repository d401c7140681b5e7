"""A cell's whole history in a fixed amount of memory."""

from typing import NamedTuple

import numpy as np

from edge_rul.history import Floats

GRID_POINTS = 192
GRID = (np.arange(GRID_POINTS) + 1) / GRID_POINTS
"""Where a view samples the history, as shares of the cell's age."""

_MOST_KNOTS = 256
_EARLY_READINGS = 5


class View(NamedTuple):
    """A history at one moment. Training stacks many, which adds a leading axis to each field.

    Attributes:
        soh: SoH at `GRID`.
        age_cycles: The newest reading's cycle, at least 1.
        unseen: The share of that age which passed before the first reading.
        readings: How many readings there were.
        roughness_soh: Mean distance of a reading from the midpoint of its neighbours.
    """

    soh: Floats
    age_cycles: Floats
    unseen: Floats
    readings: Floats
    roughness_soh: Floats


class Trace:
    """Means of equal runs of readings. When the store is full, neighbours merge and the runs double."""

    __slots__ = ("_count", "_first_cycle", "_knots", "_length", "_newest", "_rough_sum", "_run", "_sums")

    def __init__(self) -> None:
        self._knots = np.empty((2, _MOST_KNOTS + 1))
        self._length = self._count = self._first_cycle = 0
        self._run = 1
        self._sums = (0.0, 0.0)
        self._newest = (0, 0.0, 0.0)
        self._rough_sum = 0.0

    def absorb(self, cycle: int, soh: float) -> None:
        _, last_soh, earlier_soh = self._newest
        if self._count >= 2:
            self._rough_sum += min(abs(last_soh - (soh + earlier_soh) / 2), 0.05)
        elif not self._count:
            self._first_cycle = cycle
        self._newest = cycle, soh, last_soh
        self._count += 1
        cycle_sum, soh_sum = self._sums = self._sums[0] + cycle, self._sums[1] + soh
        if self._count % self._run:
            return
        self._knots[0, self._length], self._knots[1, self._length] = cycle_sum / self._run, soh_sum / self._run
        self._length += 1
        self._sums = (0.0, 0.0)
        if self._length == _MOST_KNOTS:
            self._length //= 2
            self._run *= 2
            self._knots[:, : self._length] = (self._knots[:, :-1:2] + self._knots[:, 1::2]) / 2

    def view(self, new_soh: float) -> View:
        """Resample the history. What passed before the first reading is a line down from `new_soh`."""
        length = self._length
        if open_readings := self._count % self._run:
            self._knots[:, length] = self._sums[0] / open_readings, self._sums[1] / open_readings
            length += 1
        cycles, soh = self._knots[:, :length]
        age_cycles = max(self._newest[0], 1)
        unseen = max(self._first_cycle - 1, 0) / age_cycles
        at_cycles = GRID * age_cycles
        sampled = np.interp(at_cycles, cycles, soh)
        if unseen:
            sampled += max(new_soh - soh[0], 0) * np.maximum(1 - at_cycles / cycles[0], 0)
        scalars = np.array([age_cycles, unseen, self._count, self._rough_sum / max(self._count - 2, 1)])
        return View(sampled, *scalars)
