"""Turns training cells into rows, through the runtime's own smoothing, and fits the signals' scaling on them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.models.contract import Point
from edge_rul.models.fleet.features import log_ratio_of
from edge_rul.models.signals.regression import STATE_INPUTS, Scaling, state_inputs
from edge_rul.models.signals.smoothing import SignalSmoother, Snapshot
from edge_rul_export.fitting import TrainingCell
from edge_rul_export.life import Fade

HeldOut = Callable[[int, Floats], Floats | None]
"""Predicts a training cell from capacity alone, without having seen it. See `FittedFleet.held_out`."""

_MOST_ROWS = 720  # each is a support vector: with 16 signals they take 35 KB
_MOST_ROWS_PER_CELL = 13  # more say nothing new, since the rows of one cell are alike
_FEWEST_ROWS_PER_CELL = 3
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_SCALE_QUANTILE = 0.1  # nine values in ten are then on the logarithmic part of the inverse hyperbolic sine
_DEVIATION_PER_MEAN_DEVIATION = 1.25  # of a Gaussian
_LEAST_SPREAD = 1e-4  # a smaller relative change is rounding, which single precision would not even keep
# An input's limit lies a margin beyond nearly all that training saw, in standard deviations.
_LIMIT_QUANTILE = 0.995
_LEAST_RANGE = 2.0
_LIMIT_MARGIN = 1.5


class Rows(NamedTuple):
    """Moments in the training cells' lives. The rows of one cell are adjacent.

    Attributes:
        cell: The number of each row's cell.
        state: (rows, STATE_INPUTS).
        levels: (rows, signals), with `freshness`, as in a `Snapshot`.
        capacity_only: (rows, 3) the held-out log ratio from capacity alone, and the two ends of its interval.
        life_per_age: The truth.
        certainty: Of that truth; it is less where an unfinished record had to be extended.
    """

    cell: Array
    age_cycles: Floats
    state: Floats
    levels: Floats
    freshness: Floats
    capacity_only: Floats
    life_per_age: Floats
    certainty: Floats

    @property
    def measured(self) -> Floats:
        return np.hstack([self.state, self.levels])

    def where(self, kept: Array) -> "Rows":
        return Rows(*(column[kept] for column in self))

    def with_signals(self, numbers: Sequence[int]) -> "Rows":
        return self._replace(levels=self.levels[:, numbers], freshness=self.freshness[:, numbers])


def scale_of(cells: Sequence[TrainingCell], name: str) -> float:
    sizes = abs(np.concatenate([cell.signals.get(name, ()) for cell in cells]))
    return float(f"{np.quantile(sizes[(sizes > 0) & np.isfinite(sizes)], _SCALE_QUANTILE):.4g}")


def rows_of(cells: Sequence[TrainingCell], scales: Mapping[str, float], held_out: HeldOut, eol_soh: float) -> Rows:
    """Rows evenly spread over each life, or over as much of it as was measured."""
    count = int(np.clip(_MOST_ROWS // len(cells), _FEWEST_ROWS_PER_CELL, _MOST_ROWS_PER_CELL))
    numbers = np.linspace(0, len(cells) - 1, min(len(cells), _MOST_ROWS // count)).round().astype(int)
    moments = []
    for number in numbers.tolist():
        cell, fade = cells[number], Fade.of(cells[number])
        life_cycles = float(fade.crossing(eol_soh))
        # Each cell is shifted by another part of a step, so that together they cover every age.
        shares = (np.arange(count) + (number + 1) * _GOLDEN_RATIO % 1) / count
        readings = np.unique(np.searchsorted(cell.cycles, shares * min(life_cycles, cell.cycles[-1])))
        predictions = held_out(number, cell.cycles[readings])
        if predictions is None:
            continue
        certainty = float(fade.certainty(np.array(life_cycles)))
        for snapshot, (age_cycles, *ends) in zip(snapshots(cell, scales, readings), predictions, strict=True):
            if age_cycles < life_cycles:
                log_ratios = log_ratio_of(np.array(ends) / age_cycles - 1)
                state = state_inputs(*snapshot[:3], log_ratios[0])
                moments.append(
                    (number, age_cycles, state, *snapshot[3:], log_ratios, life_cycles / age_cycles, certainty)
                )
    return Rows(*(np.array([moment[column] for moment in moments]) for column in range(len(Rows._fields))))


def snapshots(cell: TrainingCell, scales: Mapping[str, float], readings: Array) -> list[Snapshot]:
    """The cell as the device would see it after each of the rising `readings`."""
    smoother, taken, wanted = SignalSmoother(scales), [], set(readings.tolist())
    columns = {name: cell.signals[name].tolist() for name in scales if name in cell.signals}
    for row, cycle, soh in zip(range(max(wanted) + 1), cell.cycles.tolist(), cell.soh.tolist(), strict=False):
        signals = {name: value for name, values in columns.items() if (value := values[row]) == value}  # NaN is not
        smoother.absorb(Point(cycle, soh, signals=signals))
        if row in wanted:
            taken.append(smoother.snapshot())
    return taken


def fit_scaling(rows: Rows) -> Scaling:
    """Each signal's usual level and spread come from the rows that have it, so an absent one sits at zero."""
    centres, spreads = rows.state.mean(axis=0), np.maximum(rows.state.std(axis=0), _LEAST_SPREAD)
    basis = np.column_stack([np.ones(len(rows.cell)), (rows.state - centres) / spreads])
    ridge = np.diag([1e-9] + [1e-3] * STATE_INPUTS)
    lines = []
    for levels, weights in zip(rows.levels.T, rows.freshness.T, strict=True):
        line = np.linalg.solve((basis.T * weights) @ basis + ridge, (basis.T * weights) @ levels)
        mean_deviation = abs(levels - basis @ line) @ weights / max(weights.sum(), 1e-9)
        lines.append([max(_DEVIATION_PER_MEAN_DEVIATION * mean_deviation, _LEAST_SPREAD), *line])
    signal_spreads, usual, *trends = np.array(lines).T
    centres, spreads = np.append(centres, usual), np.append(spreads, signal_spreads)
    scaling = Scaling(centres, spreads, np.array(trends) / signal_spreads, limits=np.zeros(0))
    sizes = abs(scaling.deviations(rows.measured))
    sizes[:, STATE_INPUTS:] *= rows.freshness
    ranges = np.maximum(np.quantile(sizes, _LIMIT_QUANTILE, axis=0), _LEAST_RANGE)
    return replace(scaling, limits=ranges + _LIMIT_MARGIN)
