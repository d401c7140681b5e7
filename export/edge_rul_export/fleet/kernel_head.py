"""Fits the LSSVR head on all rows, with only a few of them kept as support vectors (a fixed-size LS-SVM)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.algorithms.lssvr import Lssvr
from edge_rul.models.fleet.kernel_head import KernelHead
from edge_rul.models.fleet.statistics import FleetStatistics, Inputs
from edge_rul_export.fleet.examples import Examples

_SUPPORT_VECTORS = 160
_FOLDS = 16
_ROWS_WORTH_PER_CELL = 30  # however many variants are made of a cell, they say no more than this many rows
_LEVEL_SCALES = np.array([0.5, 0.5, 0.5, 0.2, 0.2, 0.2])
_WIDTH = 2.5
_KERNEL_RIDGE = 0.1
_TREND_RIDGE = 3.0


@dataclass(frozen=True, eq=False)
class FittedKernelHead:
    """The solution on all rows, and one for each fold that leaves that fold out."""

    scales: Floats
    support_vectors: Floats
    solution: Floats
    fold_solutions: Floats

    @property
    def head(self) -> KernelHead:
        coefficients, trend, (bias,) = np.split(self.solution, [len(self.support_vectors), -1])
        return KernelHead(self.scales, trend, Lssvr(self.support_vectors, coefficients, float(bias), _WIDTH))

    def predict(self, inputs: Inputs) -> Floats:
        return _design(_rows(inputs), self.scales, self.support_vectors) @ self.solution

    def predict_held_out(self, inputs: Inputs, groups: Array) -> Floats:
        design = _design(_rows(inputs), self.scales, self.support_vectors)
        return np.asarray((design * self.fold_solutions[groups % _FOLDS]).sum(axis=1))


def fit_kernel_head(examples: Examples, statistics: FleetStatistics, metric: Floats, seed: int) -> FittedKernelHead:
    """The kernel measures distance as sibling matching has learned to."""
    rows = _rows(examples.inputs(statistics))
    shares = examples.loss_weights.ravel() + 1e-9
    shares /= shares.sum()
    scales = np.concatenate([metric, _LEVEL_SCALES])
    chosen = np.random.default_rng(seed).choice(len(rows), _SUPPORT_VECTORS, p=shares)
    support_vectors = np.unique((rows[chosen] * scales).astype(np.float16), axis=0).astype(float)
    design = _design(rows, scales, support_vectors)
    weighted = design.T * (shares * _ROWS_WORTH_PER_CELL * len(np.unique(examples.trajectory)))
    smoothness = _kernel(support_vectors, support_vectors) + 1e-4 * np.eye(len(support_vectors))
    penalty = block_diag(_KERNEL_RIDGE * smoothness, _TREND_RIDGE * np.eye(rows.shape[1]), 1e-6)
    return FittedKernelHead(scales, support_vectors, *_solutions(examples, design, weighted, penalty))


def _solutions(examples: Examples, design: Floats, weighted: Floats, penalty: Floats) -> tuple[Floats, Floats]:
    """The ridge regression on all rows, and without each fold in turn. `weighted` is the design's transpose."""
    log_ratios = examples.log_ratios.ravel()
    gram, moment = weighted @ design + penalty, weighted @ log_ratios

    def solved_without(fold: Array) -> Floats:
        part = weighted[:, fold]
        return np.asarray(np.linalg.solve(gram - part @ design[fold], moment - part @ log_ratios[fold]))

    folds = examples.group.repeat(examples.levels_soh.shape[1]) % _FOLDS
    solution = np.asarray(np.linalg.solve(gram, moment))
    return solution, np.array([solved_without(folds == fold) for fold in range(_FOLDS)])


def _rows(inputs: Inputs) -> Floats:
    """One row for each level of each row of inputs."""
    levels = inputs.levels
    return np.hstack([inputs.summary.repeat(levels.shape[1], axis=0), levels.reshape(-1, levels.shape[2])])


def _kernel(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.exp(-cdist(left, right, "sqeuclidean") / (2 * _WIDTH**2)))


def _design(rows: Floats, scales: Floats, support_vectors: Floats) -> Floats:
    return np.column_stack([_kernel(rows * scales, support_vectors), rows, np.ones(len(rows))])
