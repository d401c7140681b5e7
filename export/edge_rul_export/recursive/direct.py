"""Trains the direct forecast of the trend, on moments in the siblings' lives and on stretched copies of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.models.recursive import direct
from edge_rul.models.recursive.direct import DirectForecast, Regressor
from edge_rul_export.fitting import TrainingCell
from edge_rul_export.life import Fade

# Each copy of a moment differs as an unseen sibling might. The spreads are of logarithms. Wider ones suit a
# fleet of unlike cells and narrower ones a uniform fleet, but the mean error on held-out cells hardly depends on them.
_COPIES = 4
_TIME_SPREAD, _DEPTH_SPREAD, _PACE_SPREAD = 0.15, 0.1, 0.1
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_LEAST_SPREAD = 1e-3
_RANGE_MARGIN = 0.2  # inputs are clipped this share of their range beyond it, since a regression can run away there
_RIDGE = 0.1  # where each cell has a weight of 1


class SteppedCell(NamedTuple):
    """A cell's series.

    Attributes:
        measured: The steps that hold a reading. Any other was bridged from a later one, so no forecast starts there.
        first_step: How many steps old the cell was when the series began.
    """

    soh: Floats
    measured: Array
    first_step: int = 0

    def fade(self) -> Fade:
        """Its cycles are steps, and the first is 1."""
        return Fade.of(TrainingCell("", np.arange(1.0, len(self.soh) + 1), self.soh))

    def origins(self, steps: Floats) -> list[int]:
        """The newest measured step as of each of these."""
        return list(map(int, self.measured[self.measured.searchsorted(steps, "right") - 1]))


class Moments(NamedTuple):
    """Standardised inputs and their outputs. The rows of one cell are adjacent.

    Attributes:
        certainty: Of each row's outputs. It is less where an unfinished record had to be extended.
        cell: The number of each row's cell.
    """

    inputs: Floats
    outputs: Floats
    certainty: Floats
    cell: Array


@dataclass(frozen=True, eq=False)
class FittedRegressor:
    """A regressor, with some inputs and the outputs that the library which fitted it gives for them."""

    regressor: Regressor
    inputs: Floats
    outputs: Floats
    summary: dict[str, Any] = field(default_factory=dict)
    on_a_bound: Sequence[str] = ()


@runtime_checkable
class DirectLearner(Protocol):
    def fit_direct(self, moments: Moments, *, seed: int) -> FittedRegressor: ...


def fit_direct(
    learner: DirectLearner,
    cells: Sequence[SteppedCell],
    trend_of: Callable[[Floats], Floats],
    *,
    eol_soh: float,
    count: int,
    seed: int,
) -> tuple[DirectForecast, FittedRegressor]:
    """Learn from `count` moments of each cell. `trend_of` gives the trend that the device finds after some steps."""
    random, rows = np.random.default_rng(seed), []
    for number, cell in enumerate(cells):
        soh, fade = cell.soh, cell.fade()
        life_steps = min(len(soh), fade.crossing(eol_soh) if fade.soh[0] > eol_soh else np.inf)
        # Cells of unlike lengths start at unlike shares of life, so that together they cover every age.
        shares = (np.arange(count) + len(soh) * _GOLDEN_RATIO % 1) / count
        for end in np.add(cell.origins(shares * life_steps), 1):
            trend, now_soh, age_steps = trend_of(soh[:end]), soh[end - 1], cell.first_step + end
            crossings = fade.crossing(direct.levels_below(now_soh, eol_soh))
            outputs = np.log(np.maximum(crossings - end, 0) / age_steps + direct.RATIO_FLOOR)
            fades_soh, certainty = direct.fades_of(trend, age_steps), fade.certainty(crossings[direct.AT_THRESHOLD])
            for time, depth, pace in random.lognormal(0, [_TIME_SPREAD, _DEPTH_SPREAD, _PACE_SPREAD], (_COPIES, 3)):
                excess_soh, margin_soh = depth * (now_soh - trend[-1]), depth * (now_soh - eol_soh)
                features = direct.features_of(depth * pace * fades_soh, excess_soh, margin_soh, time * age_steps)
                rows.append((features, outputs, certainty, number))
    features, *labels = map(np.array, zip(*rows, strict=True))
    mean, spread, reach = features.mean(axis=0), features.std(axis=0) + _LEAST_SPREAD, np.ptp(features, axis=0)
    limits = features.min(axis=0) - _RANGE_MARGIN * reach, features.max(axis=0) + _RANGE_MARGIN * reach
    fitted = learner.fit_direct(Moments((features - mean) / spread, *labels), seed=seed)
    return DirectForecast(eol_soh, np.array([mean, spread, *limits]), fitted.regressor), fitted


def fit_drift(moments: Moments, kind: Literal["drift", "gaussian"]) -> FittedRegressor:
    """The siblings' drift from each health down, adjusted by ridge regression for a cell's own age and fade."""
    terms = np.column_stack([np.ones(len(moments.cell)), direct.drift_terms(moments.inputs)])
    weighted = terms.T * moments.certainty * len(np.unique(moments.cell)) / moments.certainty.sum()
    ridge = np.diag([0] + [_RIDGE] * (terms.shape[1] - 1))
    head = np.linalg.solve(weighted @ terms + ridge, weighted @ moments.outputs)
    return FittedRegressor(Regressor(kind, [], head), moments.inputs, terms @ head)
