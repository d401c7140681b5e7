"""Turns trajectories into training rows, through the runtime's own downsampling and features."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.models.fleet.downsampling import DownsampledHistory, Preparation, View
from edge_rul.models.fleet.features import Features, describe, log_ratio_of
from edge_rul.models.fleet.statistics import FleetStatistics, Inputs
from edge_rul_export.fleet.augmentation import Trajectory

ROWS_PER_TRAJECTORY = 15
_YOUNG_ROWS, _YOUNG_SHARE = 2, 0.1
_YOUNG_POWERS = (-0.15, 1)  # a negative power gives the very first reading
_LEVEL_WEIGHTS = (1.0, 0.5, 0.25)
_DEPTH_SOH, _LEAST_DEPTH_SOH = 0.15, 0.05  # a forecast curve goes on this far below the threshold
_END_WEIGHT = 0.15  # errors near end of life are a small share of it, but they matter most to an owner
_JUST_PAST = 0.97  # a level that was reached at this share of the age still teaches that no life is left

SIMULATED = -1
"""The group of a trajectory that is not based on a real cell."""


class Examples(NamedTuple):
    """Moments in trajectories, each with what followed it.

    Attributes:
        soh: With `facts`, the rows of a `View`.
        levels_soh: (rows, levels) the levels to predict for.
        life_per_age: (rows, levels) the cycle at which each was reached, over the age; at least 1.
        weights: (rows, levels) 0 for a level that was long past.
        trajectory: (rows,) the number of the trajectory.
        group: (rows,) trajectories of one group are held out together.
    """

    soh: Floats
    facts: Floats
    levels_soh: Floats
    life_per_age: Floats
    weights: Floats
    trajectory: Array
    group: Array

    @classmethod
    def joined(cls, parts: Iterable["Examples"]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, rows: Array) -> Self:
        return type(self)(*(column[rows] for column in self))

    @property
    def view(self) -> View:
        return View(self.soh, self.facts)

    @property
    def features(self) -> Features:
        return describe(self.view)

    def inputs(self, statistics: FleetStatistics) -> Inputs:
        return statistics.inputs(self.features, self.levels_soh)

    @property
    def log_ratios(self) -> Floats:
        return log_ratio_of(self.life_per_age - 1)

    @property
    def loss_weights(self) -> Floats:
        """Weights that turn a small error in log ratio into about that error's share of life."""
        return np.asarray(self.weights * (1 + _END_WEIGHT - 1 / self.life_per_age))


class Emphasis(NamedTuple):
    """What the networks' central estimate aims at. Their interval is not affected. Both arrays are (rows, levels).

    Attributes:
        weights: How much each row counts.
        lean: With 0 the estimate is the median. With 1 it minimises the error as a share of the true life, by which
            promising too much costs more than promising too little.
    """

    weights: Floats
    lean: Floats


def examples_of(
    trajectory: Trajectory,
    at_cycles: Floats,
    levels_soh: Floats,
    level_weights: Sequence[float],
    preparation: Preparation,
    number: int,
    group: int,
) -> Examples:
    """One row for the first reading at or after each of `at_cycles`, which rise. `levels_soh` is (rows, levels)."""
    history, views = DownsampledHistory(preparation), []
    cycles, soh = trajectory.cycles.tolist(), trajectory.soh.tolist()
    for last in np.minimum(np.searchsorted(trajectory.cycles, at_cycles), len(cycles) - 1).tolist():
        for row in range(len(history), last + 1):
            history.absorb(cycles[row], soh[row])
        views.append(history.view())
    view = View(*map(np.concatenate, zip(*views, strict=True)))
    reached_cycles = trajectory.fade.crossing(levels_soh)
    life_per_age = reached_cycles / view.facts[:, :1]
    weights = trajectory.fade.certainty(reached_cycles) * level_weights * (life_per_age > _JUST_PAST)
    numbers, groups = np.full(len(views), number), np.full(len(views), group)
    return Examples(*view, levels_soh, np.maximum(life_per_age, 1), weights, numbers, groups)


def training_examples(
    trajectory: Trajectory,
    eol_soh: float,
    spread_soh: float,
    random: np.random.Generator,
    preparation: Preparation,
    number: int,
    group: int,
) -> Examples:
    """Rows from all through a life. Their levels are the threshold, one near it, and any level on the curve ahead."""
    rows, even_rows = ROWS_PER_TRAJECTORY, ROWS_PER_TRAJECTORY - _YOUNG_ROWS
    span_cycles = trajectory.life_cycles(eol_soh) - trajectory.cycles[0]
    evenly = span_cycles * (np.arange(even_rows) + random.random(even_rows)) / even_rows
    # Even spacing alone would teach that a young cell is a short-lived one, but every cell is young once.
    young = (1 + _YOUNG_SHARE * span_cycles) ** random.uniform(*_YOUNG_POWERS, _YOUNG_ROWS) - 1
    at_cycles = trajectory.cycles[0] + np.sort([*evenly, *young])
    now_soh = np.interp(at_cycles, trajectory.fade.cycles, trajectory.fade.soh)
    anywhere = now_soh - random.random(rows) * np.maximum(now_soh - eol_soh + _DEPTH_SOH, _LEAST_DEPTH_SOH)
    levels_soh = np.column_stack([np.full(rows, eol_soh), random.normal(eol_soh, spread_soh, rows), anywhere])
    return examples_of(trajectory, at_cycles, levels_soh, _LEVEL_WEIGHTS, preparation, number, group)
