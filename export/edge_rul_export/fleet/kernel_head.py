"""Fits the LSSVR head on all rows, with only a few of them kept as support vectors (a fixed-size LS-SVM)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve
from scipy.spatial.distance import cdist

from edge_rul.fleet.kernel_head import KernelHead
from edge_rul.history import Floats
from edge_rul.lssvr import Lssvr
from edge_rul.network import Array

_SUPPORT_VECTORS = 160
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

    def predict(self, inputs: Floats) -> Floats:
        return _design(inputs, self.scales, self.support_vectors) @ self.solution

    def predict_held_out(self, inputs: Floats, folds: Array) -> Floats:
        return np.asarray((_design(inputs, self.scales, self.support_vectors) * self.fold_solutions[folds]).sum(axis=1))


def fit_kernel_head(
    inputs: Floats, reaches: Floats, weights: Floats, folds: Array, fold_count: int, metric: Floats, seed: int
) -> FittedKernelHead:
    scales = np.concatenate([metric, _LEVEL_SCALES])
    chosen = np.random.default_rng(seed).choice(len(inputs), _SUPPORT_VECTORS, p=weights / weights.sum())
    support_vectors = np.unique((inputs[chosen] * scales).astype(np.float16), axis=0).astype(float)
    design = _design(inputs, scales, support_vectors)
    smoothness = _kernel(support_vectors, support_vectors) + 1e-4 * np.eye(len(support_vectors))
    penalty = block_diag(_KERNEL_RIDGE * smoothness, _TREND_RIDGE * np.eye(inputs.shape[1]), 1e-6)

    def normal_equations(rows: Array, row_weights: Floats) -> tuple[Floats, Floats]:
        weighted = design[rows].T * row_weights[rows]
        return weighted @ design[rows], weighted @ reaches[rows]

    everything = np.ones(len(inputs), dtype=bool)
    gram, moment = normal_equations(everything, weights)
    solution = solve(gram + penalty, moment, assume_a="sym")
    without = (normal_equations(folds == fold, weights) for fold in range(fold_count))
    fold_solutions = [solve(gram - own + penalty, moment - own_moment, assume_a="sym") for own, own_moment in without]
    return FittedKernelHead(scales, support_vectors, solution, np.array(fold_solutions))


def _kernel(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.exp(-cdist(left, right, "sqeuclidean") / (2 * _WIDTH**2)))


def _design(inputs: Floats, scales: Floats, support_vectors: Floats) -> Floats:
    return np.column_stack([_kernel(inputs * scales, support_vectors), inputs, np.ones(len(inputs))])
