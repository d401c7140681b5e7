"""Fits a network of many cell types: the fleet's LSTM heads alone, for cells that are cycled on a bench.

Across cell types a near neighbour is seldom a true sibling, and held-out laboratories give matching and the LSSVR no
weight. They are therefore left out.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats, Parts
from edge_rul.models.contract import Hybrid
from edge_rul.models.fleet.blend import Blend, MemberPredictions
from edge_rul.models.fleet.matching import Outlines, outline_of
from edge_rul.models.fleet.statistics import FleetStatistics, Inputs
from edge_rul.models.fleet.tracker import lstm_alone
from edge_rul_export.fitting import Progress, TrainingCell
from edge_rul_export.fleet.augmentation import Trajectory
from edge_rul_export.fleet.calibration import held_out_scores, widening_for
from edge_rul_export.fleet.examples import Examples
from edge_rul_export.fleet.general_sampler import PREPARATION, TypedCell, emphasis_of, judged_rows, training_rows
from edge_rul_export.fleet.lstm_head import Heads, Schedule, fit_heads, probes_of
from edge_rul_export.fleet.sampler import statistics_of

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


def _outlines(summaries: Floats, random: np.random.Generator) -> tuple[Outlines, float]:
    """Outlines that spread over the training rows, as k-means++ picks them, and the distance that few rows exceed."""
    rows = outline_of(summaries[:: len(summaries) // (40 * _OUTLINES) + 1])
    chosen, distances = [rows[0]], np.full(len(rows), np.inf)
    while len(chosen) < _OUTLINES:
        distances = np.minimum(distances, ((rows - chosen[-1]) ** 2).sum(axis=1))
        chosen.append(rows[random.choice(len(rows), p=distances / distances.sum())])
    return Outlines(np.array(chosen, dtype=np.float16)), float(np.quantile(distances, _FAMILIAR_SHARE))
