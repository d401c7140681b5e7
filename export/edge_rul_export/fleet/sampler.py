"""Chooses what the fleet's members learn from, and what they are judged on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.models.fleet.downsampling import Preparation
from edge_rul.models.fleet.statistics import LEVELS_SOH, FleetStatistics
from edge_rul_export.fleet.augmentation import Perturbation, Trajectory, degraded, perturbed, simulated
from edge_rul_export.fleet.examples import (
    ROWS_PER_TRAJECTORY,
    SIMULATED,
    Emphasis,
    Examples,
    examples_of,
    training_examples,
)

_MOST_MOMENTS = 2200
YOUNG_WEIGHT = 0.1
_YOUNG_LOG_RATIO = 2.2  # the first tenth of life
_NEW_LOG_RATIO = 3.7  # the first fortieth
OTHER_THRESHOLD_CHANCE = 0.3
# How much copies differ, for a fleet of ten groups. A smaller fleet gets more, and a larger one less.
_PERTURBATION = Perturbation(log_time=0.05, log_fade=0.08, offset_soh=0.006, wander_soh=0.003)
_DEGRADED_SHARE = 0.15  # are read as they would be in service
_SIMULATED_SHARE, _LOG_LIFE_SPREAD = 0.08, 1.0  # so that an unfamiliar cell gets a sensible answer
_THRESHOLD_SPREAD_SOH = 0.02  # of the levels to predict for, around the fleet's threshold


@dataclass(frozen=True)
class Augmentation:
    """How many perturbed trajectories are made of the measured cells."""

    variants: int = 500


class TrainingSampler:
    """Draws rows from trajectories. Each group of trajectories counts equally."""

    def __init__(self, trajectories: Sequence[Trajectory], groups: Array, eol_soh: float, seed: int) -> None:
        self.trajectories, self.groups, self.eol_soh = trajectories, groups, eol_soh
        self._random = np.random.default_rng(seed)
        self._shares = 1 / np.bincount(groups)[groups] / (groups.max() + 1)
        new_soh = float(np.median([trajectory.soh[:10].max() for trajectory in trajectories]))
        self.preparation = Preparation(new_soh, weighs_uncertainty=True)

    def moments(self, numbers: Sequence[int]) -> Examples:
        """Rows of the measured trajectories as they are, from their first reading to end of life, for matching."""
        count = min(_MOST_MOMENTS // len(numbers), 60)
        shares = np.concatenate([[0, 0.01], (np.arange(count - 2) + 0.5) / (count - 2)])
        shares.sort()
        rows = Examples.joined(self._at_shares(number, shares) for number in numbers)
        return rows._replace(trajectory=np.arange(len(numbers)).repeat(count))

    def judged(self) -> Examples:
        """Rows of each trajectory whose life is known, from 10% to 90% of that life."""
        known = [number for number, trajectory in enumerate(self.trajectories) if trajectory.fade.life(self.eol_soh)]
        shares = np.linspace(0.1, 0.9, 20)
        rows = Examples.joined(self._at_shares(number, shares) for number in known or range(len(self.trajectories)))
        return rows._replace(weights=(rows.weights + 1e-9) * self._shares[rows.trajectory, None])

    def augmented(self, augmentation: Augmentation) -> tuple[Examples, Array]:
        """Rows of perturbed, degraded and simulated trajectories, and a mask of those that were only perturbed."""
        random, eol_soh, spread_soh = self._random, self.eol_soh, _THRESHOLD_SPREAD_SOH
        perturbation = _PERTURBATION.times((10 / max(self.groups.max() + 1, 3)) ** 0.5)
        count = max(augmentation.variants, 4 * len(self.trajectories))
        numbers = np.searchsorted(self._shares.cumsum(), (np.arange(count) + 0.5) / count).tolist()
        numbers += [SIMULATED] * round(count * _SIMULATED_SHARE / (1 - _SIMULATED_SHARE))
        typical_life = np.median([trajectory.life_cycles(eol_soh) for trajectory in self.trajectories])
        parts, plain = [], []
        for number in numbers:
            if number == SIMULATED:
                life_cycles = max(typical_life * np.exp(random.normal(0, _LOG_LIFE_SPREAD)), 15)
                trajectory = simulated(life_cycles, eol_soh + random.normal(0, spread_soh), random)
            else:
                trajectory = perturbed(
                    self.trajectories[number], perturbation.times(random.uniform(0, 2)), eol_soh, random
                )
            if in_field := random.random() < _DEGRADED_SHARE:
                trajectory = degraded(trajectory, eol_soh, random)
            threshold_soh = eol_soh + (random.normal(0, spread_soh) if random.random() < OTHER_THRESHOLD_CHANCE else 0)
            group = SIMULATED if number == SIMULATED else self.groups[number]
            parts.append(
                training_examples(trajectory, threshold_soh, spread_soh, random, self.preparation, number, group)
            )
            plain.append(number != SIMULATED and not in_field)
        return Examples.joined(parts), np.repeat(plain, ROWS_PER_TRAJECTORY)

    def measured(self, number: int, at_cycles: Floats) -> Examples:
        """Rows of one measured trajectory, for the threshold alone."""
        trajectory, levels_soh = self.trajectories[number], np.full((len(at_cycles), 1), self.eol_soh)
        return examples_of(trajectory, at_cycles, levels_soh, [1.0], self.preparation, number, self.groups[number])

    def _at_shares(self, number: int, shares: Floats) -> Examples:
        return self.measured(number, shares * self.trajectories[number].life_cycles(self.eol_soh))


def emphasis_of(rows: Examples) -> Emphasis:
    """Young cells count for little, or they would outvote the short-lived cells that are well into life at that age.

    Brand-new cells count in full, so that they are given the plain median.
    """
    is_young, is_new = rows.log_ratios > _YOUNG_LOG_RATIO, rows.log_ratios > _NEW_LOG_RATIO
    return Emphasis(np.where(is_young & ~is_new, YOUNG_WEIGHT, 1), np.where(is_young, 0, 1))


def statistics_of(trajectories: Sequence[Trajectory], rows: Examples, preparation: Preparation) -> FleetStatistics:
    features = rows.features
    crossings = np.log([np.maximum(trajectory.fade.crossing(LEVELS_SOH), 1) for trajectory in trajectories])
    centres = features.sequence.mean(axis=(0, 1)), features.summary.mean(axis=0)
    return FleetStatistics(preparation, *centres, np.exp(np.median(crossings, axis=0)))
