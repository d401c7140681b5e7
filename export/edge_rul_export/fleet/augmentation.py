"""Plausible cells that were never measured: perturbed copies of real ones, degraded readings, and simulated fades.

A pair of numbers is a range to draw from. The ranges are wider than what the public cells show, because a case that
training lacks costs far more than one that never occurs.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul_export.fitting import TrainingCell
from edge_rul_export.life import Fade

_DENSE_CYCLES = 100

# Perturbed copies. A slow wander changes the shape, and a quick ripple hides the noise that identifies the original.
_WANDER_KNOTS, _RIPPLE_KNOTS = 7, 40
_RIPPLE_PER_ROUGHNESS = (0, 2)
_MOVED_LIVES = 1.5  # the knots reach past end of life, because lower levels are predicted too
_OFFSET_PER_DEPTH = 0.5  # a cell that has further to fall tends to start higher

# Degraded readings. Each fault has its own chance, so that the networks meet them alone and together.
_SWING_CHANCE, _SWING_KNOTS, _SWING_SOH, _SWING_LIVES = 0.4, (12, 80), (0.001, 0.012), 1.3  # seasons, or changing use
_REST_CHANCE, _RESTS_PER_LIFE, _RECOVERY_SOH = 0.5, (3, 15), (0.003, 0.02)  # as in NASA's and CALCE's cells
_RELAXING_SHARE, _RELAXING_READINGS = (0.01, 0.04), 200  # how soon, as a share of the record, a recovery is lost
_NOISE_CHANCE, _NOISE_SOH = 0.6, (0.002, 0.03)  # from a good shunt to a poor BMS
_SPARSE_CHANCE, _FEWEST_READINGS_PER_LIFE = 0.6, 6
_LATE_START_CHANCE, _LATE_START_SHARE, _COUNTER_RESET_CHANCE = 0.3, (0, 0.8), 0.35

# Simulated fades. Times are shares of life.
_SIMULATED_LIVES, _SIMULATED_DEPTH_SOH = 1.6, 0.25  # how far a record goes on past the threshold
_POWER_SETTLING_CHANCE, _SETTLING_POWER, _SETTLING_TIME = 0.6, (0.35, 0.8), (0.03, 0.4)  # film growth is near a root
_POWER_KNEE_CHANCE, _KNEE_POWER, _KNEE_ONSET, _KNEE_WIDTH = 0.5, (2, 8), (0.4, 0.95), (0.04, 0.15)
# Dirichlet weights of settling, steady loss and knee, for cells that mostly settle, do all three, or mostly bend.
_SHAPE_MIXES = ((1.0, 1.0, 0.3), (0.7, 1.0, 1.0), (0.2, 0.8, 4.0))
_NEW_SOH, _LEAST_FALL_SOH = (0.91, 1.09), 0.05  # makers rate their cells generously or cautiously
_BREAK_IN_CHANCE, _BREAK_IN_SOH, _BREAK_IN_TIME = 0.35, 0.012, (0.01, 0.06)  # capacity that rises at first
_LABORATORY_NOISE_SOH, _DRIFT_KNOTS = (5e-5, 4e-3), 30


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Readings, and the true fade beneath them."""

    cycles: Floats
    soh: Floats
    fade: Fade

    @classmethod
    def of(cls, cell: TrainingCell) -> Self:
        return cls(cell.cycles, cell.soh, Fade.of(cell))

    @property
    def roughness_soh(self) -> float:
        return float(np.abs(np.diff(self.soh, 2)).mean() / 2)

    def life_cycles(self, eol_soh: float) -> float:
        """Cycles to the threshold or to the end of the record, but enough to hold a few readings."""
        return float(np.clip(self.fade.crossing(eol_soh), self.cycles[min(4, len(self.cycles) - 1)], self.cycles[-1]))


@dataclass(frozen=True)
class Perturbation:
    """Standard deviations of the ways in which an unseen sibling may differ."""

    log_time: float
    log_fade: float
    offset_soh: float
    wander_soh: float

    def times(self, factor: float) -> "Perturbation":
        return Perturbation(*(factor * spread for spread in vars(self).values()))


def perturbed(
    trajectory: Trajectory, perturbation: Perturbation, eol_soh: float, random: np.random.Generator
) -> Trajectory:
    """Stretch a trajectory in time, deepen or flatten its fade, shift it and let it wander."""
    top_soh, life_cycles = trajectory.fade.soh[0], trajectory.life_cycles(eol_soh)
    stretch, depth = np.exp(random.normal(0, [perturbation.log_time, perturbation.log_fade]))
    offset_soh = random.normal(0, perturbation.offset_soh) + _OFFSET_PER_DEPTH * (depth - 1) * (top_soh - eol_soh)
    wander_soh = np.cumsum([0, *random.normal(0, perturbation.wander_soh, _WANDER_KNOTS - 1)])

    def moved(cycles: Floats, soh: Floats) -> Floats:
        wandered = np.interp(cycles, np.linspace(0, _MOVED_LIVES * life_cycles, _WANDER_KNOTS), wander_soh)
        return np.asarray(top_soh + depth * (soh - top_soh) + offset_soh + wandered)

    ripple_soh = random.normal(0, trajectory.roughness_soh * random.uniform(*_RIPPLE_PER_ROUGHNESS), _RIPPLE_KNOTS)
    soh = moved(trajectory.cycles, trajectory.soh) + np.interp(
        trajectory.cycles, np.linspace(0, _MOVED_LIVES * life_cycles, _RIPPLE_KNOTS), ripple_soh
    )
    fade = Fade.falling(1 + stretch * (trajectory.fade.cycles - 1), moved(trajectory.fade.cycles, trajectory.fade.soh))
    return Trajectory(1 + stretch * (trajectory.cycles - 1), soh, fade)


def degraded(
    trajectory: Trajectory, eol_soh: float, random: np.random.Generator, noise_soh: tuple[float, float] = _NOISE_SOH
) -> Trajectory:
    """A trajectory as it is read in service: noisy, sparse, recovering after rests, or first seen in mid-life."""
    cycles, soh, fade = trajectory.cycles, trajectory.soh, trajectory.fade
    life_cycles = trajectory.life_cycles(eol_soh)
    if random.random() < _SWING_CHANCE:
        knots = round(log_uniform(*_SWING_KNOTS, random))
        swings_soh = random.normal(0, log_uniform(*_SWING_SOH, random), knots)
        soh = soh + np.interp(cycles, np.linspace(0, _SWING_LIVES * life_cycles, knots), swings_soh)
    if random.random() < _REST_CHANCE:
        rests = random.random(len(soh)) < random.uniform(*_RESTS_PER_LIFE) / cycles.searchsorted(life_cycles, "right")
        relaxing = np.exp(-np.arange(_RELAXING_READINGS) / (random.uniform(*_RELAXING_SHARE) * len(soh) + 1))
        recovered = np.convolve(rests * random.exponential(random.uniform(*_RECOVERY_SOH), len(soh)), relaxing)
        soh = soh + recovered[: len(soh)] - recovered[: len(soh)].mean() / 2
    if random.random() < _NOISE_CHANCE:
        soh = soh + random.normal(0, log_uniform(*noise_soh, random), len(soh))
    kept = np.arange(len(cycles))
    if random.random() < _SPARSE_CHANCE:
        gap_cycles = log_uniform(1, max(life_cycles / _FEWEST_READINGS_PER_LIFE, 1), random)
        kept = np.unique(cycles // gap_cycles, return_index=True)[1]
    if random.random() < _LATE_START_CHANCE:
        start_cycle = random.uniform(*_LATE_START_SHARE) * life_cycles
        kept = kept[min(np.searchsorted(cycles[kept], start_cycle), max(len(kept) - 5, 0)) :]
        if random.random() < _COUNTER_RESET_CHANCE:
            lost_cycles = cycles[kept[0]] - 1
            cycles, fade = cycles - lost_cycles, replace(fade, cycles=np.maximum(fade.cycles - lost_cycles, 1))
    return Trajectory(cycles[kept], soh[kept], fade)


def simulated(life_cycles: float, eol_soh: float, random: np.random.Generator) -> Trajectory:
    """A simulated fade: early settling, steady loss and a knee, in random shares."""
    cycles = _reading_cycles(max(_SIMULATED_LIVES * life_cycles, 20))
    used = cycles / life_cycles
    if random.random() < _POWER_SETTLING_CHANCE:
        settling = used ** random.uniform(*_SETTLING_POWER)
    else:
        settling = 1 - np.exp(-used / random.uniform(*_SETTLING_TIME))
    if random.random() < _POWER_KNEE_CHANCE:
        knee = used ** random.uniform(*_KNEE_POWER)
    else:
        onset, width = random.uniform(*_KNEE_ONSET), random.uniform(*_KNEE_WIDTH)
        knee = np.logaddexp(0, (used - onset) / width) / np.logaddexp(0, (1 - onset) / width)
    shares = random.dirichlet(_SHAPE_MIXES[random.integers(len(_SHAPE_MIXES))])
    top_soh = max(random.uniform(*_NEW_SOH), eol_soh + _LEAST_FALL_SOH)
    soh = top_soh - (top_soh - eol_soh) * (shares @ [settling, used, knee])
    if random.random() < _BREAK_IN_CHANCE:
        soh -= random.exponential(_BREAK_IN_SOH) * np.exp(-used / random.uniform(*_BREAK_IN_TIME))
    noise_soh = log_uniform(*_LABORATORY_NOISE_SOH, random)
    drift_soh = np.cumsum(random.normal(0, noise_soh / 2, _DRIFT_KNOTS))
    soh += np.interp(used, np.linspace(0, _SIMULATED_LIVES, _DRIFT_KNOTS), drift_soh)
    soh += random.normal(0, noise_soh, len(soh))
    count = max(int((soh > eol_soh - _SIMULATED_DEPTH_SOH).sum()), 10)
    return Trajectory.of(TrainingCell("simulated", cycles[:count], np.maximum(soh[:count], 0.01)))


def _reading_cycles(last_cycle: float) -> Floats:
    """Read every cycle at first, or sparse readings would give a long life away. Then read fewer, to save time."""
    later = np.geomspace(_DENSE_CYCLES, last_cycle, max(0, round(_DENSE_CYCLES * np.log(last_cycle / _DENSE_CYCLES))))
    return np.concatenate([np.arange(1, min(last_cycle, _DENSE_CYCLES)), later])


def log_uniform(low: float, high: float, random: np.random.Generator) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))
