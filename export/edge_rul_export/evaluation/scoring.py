"""Replays a cell through an estimator, and scores the estimates against its true life."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_rul import Estimator, History
from edge_rul.algorithms.arrays import Floats

ALPHA = 0.2
"""The half-width of the alpha-lambda cone, as a share of the true RUL."""

_HORIZON_BAND = 0.1
_FIRST, _LAST = 0.1, 0.9
_MOST_ESTIMATES = 200


@dataclass(frozen=True, eq=False)
class RulRun:
    """One method's estimates along one cell's life. The arrays have one length; NaN stands for no estimate."""

    method: str
    cell: str
    life_cycles: float
    cycles: Floats
    rul_cycles: Floats
    rul_low: Floats | None = None
    rul_high: Floats | None = None


class Scores(NamedTuple):
    """Percentages. All but the last two and `near_end` are means over the readings from 10% to 90% of life.

    Attributes:
        error: The miss in end of life over the true life, capped at 100%. No estimate counts as 100%.
        near_end: The same over the last 10% of life.
        covered: How often the interval held the truth; NaN without intervals.
        width: The interval's width over the true life. A missing end counts as 100%.
        relative_accuracy: 1 less the miss over the true RUL, floored at 0.
        alpha_lambda: Whether the miss was within 20% of the true RUL, halfway from 10% of life to its end.
        horizon: The share of life left when the estimate came within 10% of life of the truth, to stay.
    """

    error: float
    near_end: float
    covered: float
    width: float
    relative_accuracy: float
    alpha_lambda: float
    horizon: float


def judged_rows(cycles: Floats, life_cycles: float, most: int = _MOST_ESTIMATES) -> list[int]:
    """The readings at which to estimate: evenly spread from 10% of life to its end, and few enough to be quick."""
    rows = np.flatnonzero((cycles >= _FIRST * life_cycles) & (cycles < life_cycles))
    return [int(row) for row in rows[:: len(rows) // most + 1]]


def replay(
    estimator: Estimator, history: History, life_cycles: float, method: str, *, most: int = _MOST_ESTIMATES
) -> RulRun:
    rows = judged_rows(history.cycles.astype(float), life_cycles, most)
    wanted, estimates = set(rows), []
    for row, reading in zip(range(max(rows, default=-1) + 1), history.readings(), strict=False):
        estimator.absorb(*reading)
        if row in wanted:
            estimate = estimator.estimate()
            estimates.append((estimate.cycle, estimate.rul_cycles, estimate.rul_low, estimate.rul_high))
    return RulRun(method, history.cell, life_cycles, *np.array(estimates, dtype=float).reshape(-1, 4).T)


def score(run: RulRun) -> Scores:
    life_cycles = run.life_cycles
    true_rul = life_cycles - run.cycles
    miss = np.nan_to_num(np.abs(run.rul_cycles - true_rul), nan=np.inf)
    errors = np.minimum(miss / life_cycles, 1)
    late = run.cycles > _LAST * life_cycles
    middle = ~late if not late.all() else late
    covered = width = np.nan
    if run.rul_low is not None and run.rul_high is not None:
        covered = ((run.rul_low <= true_rul) & (true_rul <= run.rul_high))[middle].mean()
        width = np.nan_to_num((run.rul_high - run.rul_low) / life_cycles, nan=1)[middle].mean()
    halfway = np.abs(run.cycles - (1 + _FIRST) / 2 * life_cycles).argmin()
    settled = np.logical_and.accumulate((errors <= _HORIZON_BAND)[::-1])[::-1]
    shares = (
        errors[middle].mean(),
        errors[late].mean() if late.any() else errors[-1],
        covered,
        width,
        np.maximum(1 - miss / true_rul, 0)[middle].mean(),
        miss[halfway] <= ALPHA * true_rul[halfway],
        true_rul[settled].max(initial=0) / life_cycles,
    )
    return Scores(*(100 * float(share) for share in shares))


def mean_scores(scores: Sequence[Scores]) -> Scores:
    return Scores(*np.mean(scores, axis=0).tolist())
