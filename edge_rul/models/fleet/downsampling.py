"""A cell's whole history in a fixed amount of memory."""

from typing import NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.fleet.noise import UncertaintyWeighting

GRID_POINTS = 192
GRID = (np.arange(GRID_POINTS) + 1) / GRID_POINTS
"""Where a view samples the history, as shares of the cell's age."""

MOST_KNOTS = 256
MOST_SOH = 1.6  # keeps the features within the range that training saw
MOST_ROUGHNESS_SOH = 0.05  # for one reading, so that a lasting jump does not pass for noise
UNKNOWN_ROUGHNESS_SOH = 0.001  # a laboratory's, until there are three readings


class Preparation(NamedTuple):
    """How a model has its histories prepared. The defaults are those of bundle format 1.

    Attributes:
        new_soh: The usual SoH of a new cell, at which an unseen past is taken to start.
        weighs_uncertainty: Whether a reading's stated uncertainty is used.
    """

    new_soh: float
    weighs_uncertainty: bool = False


class View(NamedTuple):
    """Resampled histories, each as it stood at one moment. The device has one row, and training has many.

    Attributes:
        soh: (rows, GRID_POINTS) SoH at `GRID`.
        facts: (rows, 4) the age in cycles, at least 1; the share of it since the first reading; the number of
            readings; and their roughness, which is the mean distance of a reading from its neighbours' midpoint.
    """

    soh: Floats
    facts: Floats


class DownsampledHistory:
    """Keeps the means of equal runs of readings, called knots. When the store is full, pairs of knots merge."""

    __slots__ = ("_count", "_first_cycle", "_knots", "_length", "_newest", "_preparation", "_rough_sum", "_run",
        "_sums", "_weighting")  # fmt: skip

    def __init__(self, preparation: Preparation) -> None:
        self._preparation = preparation
        self._weighting = UncertaintyWeighting()
        self._knots = np.empty((2, MOST_KNOTS + 1))
        self._length = self._count = 0
        self._first_cycle = 0.0
        self._run = 1
        self._sums = (0.0, 0.0)
        self._newest = (0.0, 0.0, 0.0)
        self._rough_sum = 0.0

    def __len__(self) -> int:
        return self._count

    def absorb(self, cycle: float, soh: float, uncertainty_soh: float | None = None) -> None:
        soh = min(soh, MOST_SOH)
        if uncertainty_soh is not None and self._preparation.weighs_uncertainty:
            soh = self._weighting.weigh(cycle, soh, uncertainty_soh)
        _, last_soh, earlier_soh = self._newest
        if self._count >= 2:
            self._rough_sum += min(abs(last_soh - (soh + earlier_soh) / 2), MOST_ROUGHNESS_SOH)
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
        if self._length == MOST_KNOTS:
            self._length //= 2
            self._run *= 2
            self._knots[:, : self._length] = (self._knots[:, :-1:2] + self._knots[:, 1::2]) / 2

    def view(self) -> View:
        """Resample the history. The unseen past before the first reading is a line down from a new cell's SoH."""
        cycles, soh = self._curve()
        age_cycles = max(self._newest[0], 1)
        roughness_soh = self._rough_sum / (self._count - 2) if self._count > 2 else UNKNOWN_ROUGHNESS_SOH
        unseen = max(self._first_cycle - 1, 0) / age_cycles
        at_cycles = GRID * age_cycles
        sampled = np.interp(at_cycles, cycles, soh)
        if unseen:
            sampled += max(self._preparation.new_soh - soh[0], 0) * np.maximum(1 - at_cycles / cycles[0], 0)
        facts = age_cycles, 1 - unseen, self._count, max(roughness_soh, self._weighting.typical_soh)
        return View(sampled[None], np.array([facts]))

    def _curve(self) -> tuple[Floats, Floats]:
        """The knots' cycles and SoH. The run that is still open counts as one more knot."""
        length = self._length
        if open_readings := self._count % self._run:
            self._knots[:, length] = self._sums[0] / open_readings, self._sums[1] / open_readings
            length += 1
        return self._knots[0, :length], self._knots[1, :length]
