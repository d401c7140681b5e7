"""One charge or one discharge, reduced to the mean voltages at each level of charge and each size of current."""

from typing import NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.diagnosis.wires import Wires

LEVEL_STEP = 0.01  # of the rated capacity: fine enough for LFP's knees

_REVERSAL = 0.05  # a smaller turn, such as braking or a passing cloud, belongs to the same sweep
_LONGEST_S = 3 * 86400.0  # a count of charge drifts
_WIDEST = 2.0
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


class Sweep:
    """Sums samples into bins until the pack turns from charging to discharging, or back.

    Attributes:
        rows: How many samples came, credible or not.
    """

    def __init__(self, wires: Wires, level: float, time_s: float) -> None:
        self.rows, self.is_rising = 0, False
        self._wires, self._began_s = wires, time_s
        self._lowest = self._highest = level
        self._pending: list[tuple[float, ...]] = []
        self._sums: dict[int, Floats] = {}

    def is_over(self, level: float, time_s: float) -> bool:
        width = max(self._highest, level) - min(self._lowest, level)
        turn = self._highest - level if self.is_rising else level - self._lowest
        return (
            (turn > _REVERSAL and width > 2 * _REVERSAL) or width > _WIDEST or abs(time_s - self._began_s) > _LONGEST_S
        )

    def add(self, level: float, rate_c: float, soc: float, volts: tuple[float, ...]) -> None:
        if level > self._highest:
            self._highest, self.is_rising = level, True
        elif level < self._lowest:
            self._lowest, self.is_rising = level, False
        self._pending.append((1.0, level, rate_c, soc, *volts))
        if len(self._pending) >= _PENDING_ROWS:
            self._reduce()

    def bins(self) -> Bins:
        self._reduce()
        sums = np.array([self._sums[key] for key in sorted(self._sums)]).reshape(
            -1, 5 + 2 * len(self._wires.false_shares)
        )
        differences_v, credible = np.hsplit(sums[:, 5:], 2)
        level, rate_c, soc, median_v = sums[:, 1:5].T / sums[:, 0]
        return Bins(sums[:, 0], level, rate_c, soc, median_v, differences_v / np.maximum(credible, 1), credible)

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
