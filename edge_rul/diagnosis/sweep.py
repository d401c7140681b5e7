"""A stretch of use, reduced to the mean voltages at each level of charge and each size of current."""

from typing import NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.diagnosis.wires import Wires

LEVEL_STEP = 0.01  # of the rated capacity: fine enough for LFP's knees

_REVERSAL = 0.05  # a smaller turn, such as braking or a passing cloud, belongs to the same sweep
_LONGEST_S = 7 * 86400.0
_MOST_CYCLED = 3.0  # capacities, in and out
_SMALL_RATE_C = 0.05  # currents are classed by their logarithm above this
_PENDING_ROWS = 256


class Bins(NamedTuple):
    """A sweep's means, one row for each level and class of current.

    Attributes:
        level: The counted charge, as a share of the rating. Only its differences are exact.
        soc: The BMS's state of charge as a share, or NaN.
        differences_v: (rows, cells), from the median cell. It is 0 where `credible` is.
        credible: (rows, cells): how many of the row's `samples` were credible.
    """

    samples: Floats
    level: Floats
    rate_c: Floats
    soc: Floats
    median_v: Floats
    differences_v: Floats
    credible: Floats
    resolution_v: float


class Sweep:
    """Sums samples into bins for as long as one curve can describe them.

    A sloping curve holds for some cycles. A flat one, LFP's, holds until the pack turns from charging to discharging
    or back, since its hysteresis is as large as its slope, and a count that drifts would smear its knees.

    Attributes:
        rows: How many samples came, credible or not.
        direction: 1 if the level last made a new high, and -1 if a new low.
    """

    def __init__(self, wires: Wires, level: float, time_s: float, *, is_flat: bool) -> None:
        self.rows, self.direction, self.is_flat = 0, 1, is_flat
        self._wires, self._began_s, self._cycled = wires, time_s, 0.0
        self._lowest = self._highest = self._marked = level
        self._pending: list[tuple[float, ...]] = []
        self._sums: dict[int, Floats] = {}

    def is_over(self, level: float, time_s: float) -> bool:
        width = max(self._highest, level) - min(self._lowest, level)
        turn = self._highest - level if self.direction > 0 else level - self._lowest
        if self.is_flat and turn > _REVERSAL and width > 2 * _REVERSAL:
            return True
        return max(width, self._cycled) > _MOST_CYCLED or abs(time_s - self._began_s) > _LONGEST_S

    def add(self, level: float, rate_c: float, soc: float, volts: tuple[float, ...]) -> None:
        if level > self._highest:
            self._highest, self.direction = level, 1
        elif level < self._lowest:
            self._lowest, self.direction = level, -1
        if abs(level - self._marked) > _REVERSAL:
            self._cycled, self._marked = self._cycled + abs(level - self._marked), level
        self._pending.append((1.0, level, rate_c, soc, *volts))
        if len(self._pending) >= _PENDING_ROWS:
            self._reduce()

    def bins(self) -> Bins:
        self._reduce()
        width = 5 + 2 * len(self._wires.false_shares)
        sums = np.array([self._sums[key] for key in sorted(self._sums)]).reshape(-1, width)
        differences_v, credible = np.hsplit(sums[:, 5:], 2)
        level, rate_c, soc, median_v = sums[:, 1:5].T / sums[:, 0]
        differences_v = differences_v / np.maximum(credible, 1)
        return Bins(sums[:, 0], level, rate_c, soc, median_v, differences_v, credible, self._wires.resolution_v)

    def _reduce(self) -> None:
        if not self._pending:
            return
        table, self._pending = np.array(self._pending, dtype=float), []
        median_v, differences_v = self._wires.screen(table[:, 4:])
        is_sound = np.isfinite(median_v)
        self.rows += len(table)
        terms = np.column_stack([table[:, :4], median_v, np.nan_to_num(differences_v), np.isfinite(differences_v)])
        keys = 100 * np.floor(table[:, 1] / LEVEL_STEP) + np.rint(np.arcsinh(table[:, 2] / _SMALL_RATE_C))
        for key in set(keys[is_sound].tolist()):
            self._sums[int(key)] = self._sums.get(int(key), 0.0) + terms[is_sound & (keys == key)].sum(axis=0)
