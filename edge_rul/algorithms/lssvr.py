"""Least-squares support vector regression with a Gaussian kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from edge_rul.algorithms.arrays import Floats, Parts


def gaussian_kernel(left: Floats, right: Floats, width: float) -> Floats:
    """exp(-|l - r|^2 / (2 width^2)) for rows (n, d) and (m, d), as (n, m)."""
    squared = (left * left).sum(axis=1)[:, None] + (right * right).sum(axis=1) - 2 * left @ right.T
    kernel: Floats = np.exp(squared / (-2 * width * width))
    return kernel


@dataclass(frozen=True, eq=False)
class Lssvr:
    """A fitted LSSVR: support vectors (n, d), their coefficients (n,), a bias and the kernel's width."""

    support_vectors: Floats
    coefficients: Floats
    bias: float
    width: float

    @classmethod
    def fit(cls, inputs: Floats, targets: Floats, *, width: float, penalty: float | Floats) -> Self:
        """Solve Suykens' linear system. One penalty per row gives the weighted LS-SVM."""
        system = gaussian_kernel(inputs, inputs, width)
        system[np.diag_indices_from(system)] += 1 / penalty
        for_ones, for_targets = np.linalg.solve(system, np.column_stack([np.ones(len(targets)), targets])).T
        bias = float(for_targets.sum() / for_ones.sum())
        return cls(inputs, for_targets - bias * for_ones, bias, width)

    @classmethod
    def fit_robust(cls, inputs: Floats, targets: Floats, *, width: float, penalty: float | Floats) -> Self:
        """Fit, then fit again with little weight on the rows that were missed by far (Suykens et al. 2002)."""
        errors = cls.fit(inputs, targets, width=width, penalty=penalty).coefficients / penalty
        lower, upper = np.percentile(errors, [25, 75])
        deviations = np.abs(errors) / max((upper - lower) / (2 * 0.6745), 1e-9)
        weights = np.interp(deviations, [2.5, 3.0], [1.0, 1e-4])
        return cls.fit(inputs, targets, width=width, penalty=penalty * weights)

    def __add__(self, other: Self) -> Self:
        """The sum of two models of one width."""
        support_vectors = np.concatenate([self.support_vectors, other.support_vectors])
        coefficients = np.concatenate([self.coefficients, other.coefficients])
        return type(self)(support_vectors, coefficients, self.bias + other.bias, self.width)

    def row_predictor(self) -> Callable[[Floats], float]:
        """`predict` for one row (d,), with all that does not depend on the row done once. Recursion needs the speed."""
        precision, coefficients, bias = self.width**-2, self.coefficients, self.bias
        scaled = self.support_vectors * precision
        own = 0.5 * (scaled * self.support_vectors).sum(axis=1)

        def predict(row: Floats) -> float:
            exponents = scaled.dot(row)
            exponents -= own
            exponents -= 0.5 * precision * row.dot(row)
            return float(np.exp(exponents, out=exponents).dot(coefficients)) + bias

        return predict

    def predict(self, inputs: Floats) -> Floats:
        """Predict (m,) from rows (m, d)."""
        return gaussian_kernel(inputs, self.support_vectors, self.width) @ self.coefficients + self.bias

    def store(self, parts: Parts, name: str) -> None:
        parts.settings[name] = {"bias": self.bias, "width": self.width}
        parts.arrays[f"{name}.support_vectors"] = self.support_vectors
        parts.arrays[f"{name}.coefficients"] = self.coefficients

    @classmethod
    def restore(cls, parts: Parts, name: str) -> Self:
        return cls(
            parts.arrays[f"{name}.support_vectors"], parts.arrays[f"{name}.coefficients"], **parts.settings[name]
        )
