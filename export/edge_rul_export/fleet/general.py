"""Fits a network of many cell types: the fleet's LSTM heads alone, for cells that are cycled on a bench.

Across cell types a near neighbour is seldom a true sibling, and held-out laboratories give matching and the LSSVR no
weight. They are therefore left out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats, Parts
from edge_rul.bundle import DEFAULT_EOL_SOH
from edge_rul.models.contract import Hybrid
from edge_rul.models.fleet.blend import Blend, MemberPredictions
from edge_rul.models.fleet.downsampling import Preparation
from edge_rul.models.fleet.matching import Outlines, outline_of
from edge_rul.models.fleet.statistics import FleetStatistics, Inputs
from edge_rul.models.fleet.tracker import lstm_alone
from edge_rul_export.fitting import Progress, TrainingCell
from edge_rul_export.fleet.augmentation import Perturbation, Trajectory, degraded, perturbed, simulated
from edge_rul_export.fleet.calibration import held_out_scores, widening_for
from edge_rul_export.fleet.examples import SIMULATED, Emphasis, Examples, examples_of, training_examples
from edge_rul_export.fleet.lstm_head import Heads, Schedule, fit_heads, probes_of
from edge_rul_export.fleet.sampler import OTHER_THRESHOLD_CHANCE, YOUNG_WEIGHT, statistics_of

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
# Longer training fits the known laboratories better, and a new one worse.
_SCHEDULE = Schedule(steps=1500, batch_rows=224, units=8, width=48, learning_rate=0.012)
_OUTLINES = 256
_FAMILIAR_SHARE = 0.995  # of the training rows; nearly any real fade is then familiar, and a wrong rating is not
_COVERAGE = 0.89


class CellType(NamedTuple):
    """What is known of a training cell beside its readings.

    Attributes:
        fleet: The name of its type. Each type has about the same share of the training rows.
        laboratory: Cells of one laboratory are held out together.
        eol_soh: The threshold that is usual for its type.
    """

    fleet: str
    laboratory: str
    eol_soh: float


class TypedCell(NamedTuple):
    """A measured trajectory, with its type's number and usual threshold, and the group that it is held out with."""

    trajectory: Trajectory
    fleet: int
    eol_soh: float
    group: int


@dataclass(frozen=True, eq=False)
class FittedGeneral:
    statistics: FleetStatistics
    heads: Heads
    outlines: Outlines
    blend: Blend
    probes: Inputs
    summary: dict[str, Any]
    family = "fleet"

    def held_out_predictions(self, rows: Examples) -> list[MemberPredictions]:
        """What the network that has not seen a row's laboratory predicts for it."""
        inputs = rows.inputs(self.statistics)
        lstm = self.heads.predict_held_out(inputs, rows.group).tolist()
        return [lstm_alone(own, self.outlines.distance(row)) for own, row in zip(lstm, inputs.summary, strict=True)]

    def parts(self) -> Parts:
        parts = Parts({"blend": asdict(self.blend)})
        self.statistics.store(parts)
        self.outlines.store(parts)
        self.heads.store(parts, self.probes)
        return parts

    def verify(self, exported: Hybrid) -> None:
        self.heads.verify(exported, self.probes)


@dataclass(frozen=True)
class General:
    """The method of the general model.

    Attributes:
        types: The type of each training cell, by the cell's name.
        variants: How many perturbed and simulated trajectories are made.
    """

    types: Mapping[str, CellType]
    variants: int = 6000
    schedule: Schedule = _SCHEDULE
    name = "fleet"

    def fit(self, cells: Sequence[TrainingCell], *, eol_soh: float, seed: int, progress: Progress) -> FittedGeneral:
        progress("making training rows", 0.05)
        typed, random = self.typed(cells), np.random.default_rng(seed)
        rows = training_rows(typed, self.variants, random)
        statistics = statistics_of([cell.trajectory for cell in typed], rows, PREPARATION)
        inputs = rows.inputs(statistics)
        heads = fit_heads(
            rows,
            inputs,
            self.schedule,
            emphasis_of(rows),
            seed=seed,
            done=lambda share: progress("training the LSTM heads", 0.25 + 0.7 * share),
        )

        progress("sizing the interval on held-out laboratories", 0.95)
        outlines, unfamiliar_distance = _outlines(inputs.summary, random)
        # These networks were trained on noise and on unknown types, so their own quantiles need only a common factor.
        blend = Blend([1, 0, 0], 1, unfamiliar_distance, 1, spread_power=0.5, upper_share=1, roughness_widening=0)
        fitted = FittedGeneral(statistics, heads, outlines, blend, probes_of(inputs), {})
        judged = judged_rows(typed)
        predictions = fitted.held_out_predictions(judged)
        blend = replace(blend, widening=widening_for(_COVERAGE, blend, predictions, judged))
        summary = {
            "cells_that_reached_eol": len(np.unique(judged.trajectory)),
            "held_out": held_out_scores(blend, predictions, judged),
        }
        return replace(fitted, blend=blend, summary=summary)

    def typed(self, cells: Sequence[TrainingCell]) -> list[TypedCell]:
        fleets, laboratories, thresholds_soh = zip(*(self.types[cell.name] for cell in cells), strict=True)
        numbers, groups = (np.unique(names, return_inverse=True)[1].tolist() for names in (fleets, laboratories))
        return list(map(TypedCell, map(Trajectory.of, cells), numbers, thresholds_soh, groups))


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


def _outlines(summaries: Floats, random: np.random.Generator) -> tuple[Outlines, float]:
    """Outlines that spread over the training rows, as k-means++ picks them, and the distance that few rows exceed."""
    rows = outline_of(summaries[:: len(summaries) // (40 * _OUTLINES) + 1])
    chosen, distances = [rows[0]], np.full(len(rows), np.inf)
    while len(chosen) < _OUTLINES:
        distances = np.minimum(distances, ((rows - chosen[-1]) ** 2).sum(axis=1))
        chosen.append(rows[random.choice(len(rows), p=distances / distances.sum())])
    return Outlines(np.array(chosen, dtype=np.float16)), float(np.quantile(distances, _FAMILIAR_SHARE))
