"""The `fleet` method: fits the members, then weighs them on held-out cells."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats, Parts
from edge_rul.models.contract import Hybrid
from edge_rul.models.fleet.blend import MEMBERS, Blend, MemberPredictions
from edge_rul.models.fleet.features import life_per_age
from edge_rul.models.fleet.matching import Siblings
from edge_rul.models.fleet.statistics import FleetStatistics, Inputs
from edge_rul.models.fleet.tracker import FleetHybrid, gather_predictions
from edge_rul_export.fitting import Progress, TrainingCell
from edge_rul_export.fleet.augmentation import Trajectory
from edge_rul_export.fleet.calibration import UNCALIBRATED, calibrate, held_out_scores, member_errors
from edge_rul_export.fleet.examples import Examples
from edge_rul_export.fleet.kernel_head import FittedKernelHead, fit_kernel_head
from edge_rul_export.fleet.lstm_head import Heads, Schedule, fit_heads, probes_of
from edge_rul_export.fleet.matching import fit_siblings
from edge_rul_export.fleet.sampler import Augmentation, TrainingSampler, emphasis_of, statistics_of
from edge_rul_export.parity import require_match

_MOST_SIBLINGS = 120
_FEW_CELLS = 5


@dataclass(frozen=True, eq=False)
class FittedFleet:
    statistics: FleetStatistics
    heads: Heads
    kernel_head: FittedKernelHead
    siblings: Siblings
    blend: Blend
    probes: Inputs
    summary: dict[str, Any]
    sampler: TrainingSampler
    moment_groups: Array
    family = "fleet"

    def held_out(self, cell_number: int, at_cycles: Floats) -> Floats | None:
        """Predict a training cell's life with members that did not see its group, or None if there is only one group.

        Each row is for the first reading at or after one of the rising `at_cycles`. It holds the age, the cycle of end
        of life, and the two ends of that cycle's interval.
        """
        if not self.sampler.groups.any():
            return None
        rows = self.sampler.measured(cell_number, at_cycles)
        joined = map(self.blend.join, self.held_out_predictions(rows))
        return np.asarray(rows.facts[:, :1] * [[1, *map(life_per_age, log_ratios)] for log_ratios in joined])

    def held_out_predictions(self, rows: Examples) -> list[MemberPredictions]:
        """What each member predicts for each row when it has not seen the row's group."""
        inputs = rows.inputs(self.statistics)
        lstm = self.heads.predict_held_out(inputs, rows.group)
        lssvr = self.kernel_head.predict_held_out(inputs, rows.group)
        margins_soh = (rows.features.now_soh - rows.levels_soh)[:, 0]
        predictions = []
        for row, group in enumerate(rows.group):
            match = self.siblings.match(inputs.summary[row], barred=self.moment_groups == group)
            predictions.append(
                gather_predictions(rows.facts[row], self.siblings, match, margins_soh[row], lstm[row], lssvr[row])
            )
        return predictions

    def parts(self) -> Parts:
        parts = Parts({"blend": asdict(self.blend)})
        for part in (self.statistics, self.kernel_head.head, self.siblings):
            part.store(parts)
        self.heads.store(parts, self.probes)
        return parts

    def verify(self, exported: Hybrid) -> None:
        assert isinstance(exported, FleetHybrid)
        self.heads.verify(exported, self.probes)
        rows = zip(self.probes.summary, self.probes.levels, strict=True)
        log_ratios = [exported.kernel_head.predict(summary, level) for summary, levels in rows for level in levels]
        require_match("LSSVR head", log_ratios, self.kernel_head.predict(self.probes))


@dataclass(frozen=True)
class Fleet:
    """The default method.

    Attributes:
        groups: Cells that are held out together, such as a laboratory's, by cell name. By default each is alone.
        steps: Training steps for the LSTM heads. By default they grow with the fleet.
    """

    augmentation: Augmentation = field(default_factory=Augmentation)
    groups: Mapping[str, str] | None = None
    steps: int | None = None
    name = "fleet"

    def fit(self, cells: Sequence[TrainingCell], *, eol_soh: float, seed: int, progress: Progress) -> FittedFleet:
        progress("making training rows", 0.05)
        trajectories = [Trajectory.of(cell) for cell in cells]
        groups = self._group_numbers(cells, [trajectory.life_cycles(eol_soh) for trajectory in trajectories])
        group_count = int(groups.max()) + 1
        sampler = TrainingSampler(trajectories, groups, eol_soh, seed)
        augmented, plain = sampler.augmented(self.augmentation)

        progress("matching siblings", 0.15)
        kept = _evenly_across(groups, _MOST_SIBLINGS, seed)
        moments = sampler.moments(kept)
        statistics = statistics_of(trajectories, moments, sampler.preparation)
        summaries = moments.features.summary - statistics.summary_centre
        siblings = fit_siblings([trajectories[number] for number in kept], moments, summaries, eol_soh, seed)

        progress("fitting the LSSVR head", 0.2)
        kernel_head = fit_kernel_head(augmented.where(plain), statistics, siblings.metric, seed)

        inputs = augmented.inputs(statistics)
        heads = fit_heads(
            augmented,
            inputs,
            Schedule(self.steps or int(np.clip(130 * len(cells) ** 0.5, 300, 1200))),
            emphasis_of(augmented),
            seed=seed,
            done=lambda share: progress("training the LSTM heads", 0.25 + 0.7 * share),
        )

        progress("weighing the members on held-out cells", 0.95)
        finished = sum(trajectory.fade.life(eol_soh) is not None for trajectory in trajectories)
        probes = probes_of(inputs)
        fitted = FittedFleet(statistics, heads, kernel_head, siblings, UNCALIBRATED, probes, {}, sampler, moments.group)
        blend, scores = UNCALIBRATED, None
        if group_count > 1:
            judged = sampler.judged()
            predictions = fitted.held_out_predictions(judged)
            blend = calibrate(predictions, judged)
            if finished > 1:
                scores = held_out_scores(blend, predictions, judged)
                scores["error_of_each_member"] = member_errors(predictions, judged)
        summary = {
            "cells_that_reached_eol": finished,
            "held_out": scores,
            "weights": {name: round(weight, 2) for name, weight in zip(MEMBERS, blend.weights, strict=True)},
            "notes": _cautions(len(cells), finished),
        }
        return replace(fitted, blend=blend, summary=summary)

    def _group_numbers(self, cells: Sequence[TrainingCell], lives_cycles: Sequence[float]) -> Array:
        if self.groups is None:  # numbering by life deals short and long lives evenly into the folds
            return np.argsort(np.argsort(lives_cycles, kind="stable"))
        return np.unique([self.groups[cell.name] for cell in cells], return_inverse=True)[1]


def _evenly_across(groups: Array, count: int, seed: int) -> list[int]:
    """Up to `count` cells' numbers, taken from the groups in turn."""
    turn = [(groups[:number] == group).sum() for number, group in enumerate(groups)]
    return sorted(np.lexsort((np.random.default_rng(seed).random(len(groups)), turn))[:count].tolist())


def _cautions(cells: int, finished: int) -> list[str]:
    notes = []
    if cells == 1:
        notes.append(
            "With one cell there is nothing to hold out: this model's error is unknown, and its intervals are a "
            "cautious guess. Add sibling cells if you can."
        )
    elif cells < _FEW_CELLS:
        notes.append(
            f"{cells} cells say little about how siblings differ: any held-out figures are rough, and the weights "
            f"and intervals lean on defaults. Train on {_FEW_CELLS} or more if you can."
        )
    if not finished:
        notes.append(
            "No cell was seen to fall to the threshold, so every life is extrapolated along a straight line and no "
            "error could be measured. A knee would make these estimates too long. Check `eol_ah`, or add older cells."
        )
    elif finished == 1 < cells:
        notes.append("Only one cell reached the threshold, so no error could be measured. Add older cells.")
    return notes
