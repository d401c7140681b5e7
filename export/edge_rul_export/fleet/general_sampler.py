"""Chooses the rows that a network of many cell types learns from. All are read as a laboratory would read them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge_rul.bundle import DEFAULT_EOL_SOH
from edge_rul.models.fleet.downsampling import Preparation
from edge_rul_export.fleet.augmentation import Perturbation, Trajectory, degraded, perturbed, simulated
from edge_rul_export.fleet.examples import SIMULATED, Emphasis, Examples, examples_of, training_examples
from edge_rul_export.fleet.sampler import OTHER_THRESHOLD_CHANCE, YOUNG_WEIGHT

PREPARATION = Preparation(new_soh=1.0)

# These were chosen on held-out laboratories. Copies that stray far from their cell carry over best to other types.
_PERTURBATION = Perturbation(log_time=0.9, log_fade=0.25, offset_soh=0.03, wander_soh=0.01)
_SIMULATED_SHARE, _DEGRADED_SHARE = 0.35, 0.6
_NOISE_SOH = (0.0007, 0.012)  # enough to hide which laboratory a cell is from
_SIMULATED_LIFE_CYCLES, _SIMULATED_LOG_LIFE_SPREAD, _SHORTEST_LIFE_CYCLES = 600, 1.0, 15
_THRESHOLD_SPREAD_SOH = 0.06  # users end life anywhere from 60 to 90%
_LEAST_FALL_SOH = 0.05  # a threshold is at least this far below the start
_FULL_FLEET_CELLS = 12  # a smaller fleet has a smaller share of the rows, so that its few cells are not memorised
_YOUTH_LOG_RATIOS = (1.8, 2.6)  # from a seventh of life back to a fifteenth
_NEW_CYCLES = 15
_ESTIMATE_WEIGHT = 2  # against the interval's, since the central estimate is the harder to learn


@dataclass(frozen=True, eq=False)
class TypedCell:
    """A measured trajectory, with its type's number and usual threshold, and the group that it is held out with."""

    trajectory: Trajectory
    fleet: int
    eol_soh: float
    group: int


def training_rows(cells: Sequence[TypedCell], variants: int, random: np.random.Generator) -> Examples:
    """Rows of `variants` perturbed and simulated trajectories."""
    cells = [cell for cell in cells if cell.trajectory.fade.soh[0] > cell.eol_soh + _LEAST_FALL_SOH]
    fleets = np.array([cell.fleet for cell in cells])
    sizes = np.bincount(fleets)[fleets]
    shares = np.sqrt(np.minimum(sizes, _FULL_FLEET_CELLS)) / sizes
    numbers = random.choice(len(cells), variants, p=shares / shares.sum())
    return Examples.joined(_variant_rows(cells[number], random) for number in numbers)


def emphasis_of(rows: Examples) -> Emphasis:
    """A young, long-lived cell looks like a short-lived one that is well into life.

    Wrongly promising the long life is the worse mistake, so young rows count for little. Brand-new cells count in
    full, so that they are given the plain median.
    """
    youth = np.interp(rows.log_ratios, _YOUTH_LOG_RATIOS, (0, 1))
    is_used = np.broadcast_to(1 - np.exp(-rows.facts[:, :1] / _NEW_CYCLES), youth.shape)
    return Emphasis(_ESTIMATE_WEIGHT * (1 - (1 - YOUNG_WEIGHT) * youth * is_used), is_used)


def judged_rows(cells: Sequence[TypedCell]) -> Examples:
    """Rows of each cell whose life is known, from 10% to 90% of that life. Fleets count equally."""
    lives = {number: life for number, cell in enumerate(cells) if (life := cell.trajectory.fade.life(cell.eol_soh))}
    sizes, shares, parts = np.bincount([cells[number].fleet for number in lives]), np.linspace(0.1, 0.9, 9), []
    for number, life_cycles in lives.items():
        cell = cells[number]
        levels_soh, weights = np.full((len(shares), 1), cell.eol_soh), [1 / sizes[cell.fleet]]
        parts.append(
            examples_of(cell.trajectory, shares * life_cycles, levels_soh, weights, PREPARATION, number, cell.group)
        )
    return Examples.joined(parts)


def _variant_rows(cell: TypedCell, random: np.random.Generator) -> Examples:
    eol_soh, group = cell.eol_soh, cell.group
    if random.random() < _SIMULATED_SHARE:
        life_cycles = _SIMULATED_LIFE_CYCLES * random.lognormal(0, _SIMULATED_LOG_LIFE_SPREAD)
        eol_soh, group = DEFAULT_EOL_SOH, SIMULATED
        trajectory = simulated(max(life_cycles, _SHORTEST_LIFE_CYCLES), eol_soh, random)
    else:
        trajectory = perturbed(cell.trajectory, _PERTURBATION.times(random.uniform(0, 2)), eol_soh, random)
    if random.random() < OTHER_THRESHOLD_CHANCE:
        eol_soh += random.normal(0, _THRESHOLD_SPREAD_SOH)
    eol_soh = min(eol_soh, trajectory.fade.soh[0] - _LEAST_FALL_SOH)
    if random.random() < _DEGRADED_SHARE:
        trajectory = degraded(trajectory, eol_soh, random, _NOISE_SOH)
    return training_examples(trajectory, eol_soh, _THRESHOLD_SPREAD_SOH, random, PREPARATION, 0, group)
