"""Fits an LSSVR to each component, tuned by 10-fold validation."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.algorithms.lssvr import Lssvr, gaussian_kernel
from edge_rul.models.recursive.direct import AT_THRESHOLD, Regressor
from edge_rul.models.recursive.kernel import LssvrPredictor, flat_inputs
from edge_rul_export.recursive.direct import FittedRegressor, Moments
from edge_rul_export.recursive.learning import Examples, Fitted, check_lags
from edge_rul_export.recursive.tuners import GridSearch, Tuner, on_a_bound

_FOLDS = 10
_MOST_SUPPORT_VECTORS = 160
_MOST_DIRECT_VECTORS = 320  # 160 were half a point worse on held-out cells
_WIDTHS = (1.0, 100.0)  # in standard deviations of the inputs: from local to nearly linear
_PENALTIES = (0.1, 1e4)
_SMOOTHEST = (_WIDTHS[1], _PENALTIES[0])  # for examples that are too few, or too alike, to validate on


@dataclass(frozen=True, kw_only=True)
class LssvrLearner:
    """Least-squares support vector regression on a sliding window.

    Attributes:
        tuner: Searches the kernel's width and the penalty.
        robust: Weigh down the examples that a first fit misses by far (WLS-SVM).
        online: Also refit on the device, over the newest steps of the cell being followed.
    """

    lags: int = 4
    tuner: Tuner = field(default_factory=GridSearch)
    robust: bool = False
    online: bool = False

    def __post_init__(self) -> None:
        check_lags(self.lags)

    def fit(self, examples: Examples, *, trend: bool, seed: int) -> Fitted:
        encodings, examples = examples.encodings(self.lags, trend=trend), examples.thinned(_MOST_SUPPORT_VECTORS)
        random, fit = np.random.default_rng(seed), Lssvr.fit_robust if self.robust else Lssvr.fit
        models, penalties, bounds, bounded = [], [], [], []
        for index, encoding in enumerate(encodings):
            tails = examples.tails[index]
            inputs, targets = flat_inputs(encoding, tails), encoding.targets(tails[:, -1], examples.following[index])
            width, penalty = _SMOOTHEST
            if len(targets) >= _FOLDS and targets.any():
                width, penalty = self._tuned(inputs, targets, random)
                bounded += [(index, name) for name in _on_a_bound(width, penalty)]
            models.append(fit(inputs, targets, width=width, penalty=penalty))
            penalties.append(penalty)
            bounds.append([2 * float(targets.min()), float(targets.max()) * (1 if trend else 2)])
        summary = {"lssvr_width": [model.width for model in models], "lssvr_penalty": penalties}
        return Fitted(LssvrPredictor(encodings, models, bounds, penalties if self.online else None), summary, bounded)

    def fit_direct(self, moments: Moments, *, seed: int) -> FittedRegressor:
        kept = np.linspace(0, len(moments.cell) - 1, min(len(moments.cell), _MOST_DIRECT_VECTORS)).round().astype(int)
        inputs, outputs, certainty, cell = (column[kept] for column in moments)
        # The rows of one cell are alike, so a fold is made of whole cells.
        edges = np.unique(cell.searchsorted(np.linspace(0, cell[-1] + 1, _FOLDS + 1).round())) if cell[-1] else None
        width, penalty = self._tuned(inputs, outputs[:, AT_THRESHOLD], np.random.default_rng(seed), certainty, edges)
        fit = Lssvr.fit_robust if self.robust else Lssvr.fit
        models = [fit(inputs, targets, width=width, penalty=penalty * certainty) for targets in outputs.T]
        head = np.column_stack([np.append(model.bias, model.coefficients) for model in models])
        return FittedRegressor(
            Regressor("lssvr", [inputs, np.array([width])], head),
            inputs,
            np.column_stack([model.predict(inputs) for model in models]),
            {"lssvr_width": width, "lssvr_penalty": penalty},
            _on_a_bound(width, penalty),
        )

    def _tuned(
        self,
        inputs: Floats,
        targets: Floats,
        random: np.random.Generator,
        certainty: Floats | float = 1.0,
        edges: Array | None = None,
    ) -> tuple[float, float]:
        def settings(point: Floats) -> tuple[float, float]:
            # A tenth of a decade is finer than validation can tell, and lets a converged swarm reuse its scores.
            width, penalty = (10 ** point.round(1)).tolist()
            return width, penalty

        @cache
        def error(width: float, penalty: float) -> float:
            errors = validation_errors(inputs, targets, width=width, penalty=penalty * certainty, edges=edges)
            return float((certainty * np.square(errors)).mean())

        lower, upper = np.log10([_WIDTHS, _PENALTIES]).T
        return settings(self.tuner(lambda point: error(*settings(point)), lower, upper, random))


def _on_a_bound(width: float, penalty: float) -> list[str]:
    return on_a_bound(width=(width, *_WIDTHS), penalty=(penalty, *_PENALTIES))


def validation_errors(
    inputs: Floats, targets: Floats, *, width: float, penalty: Floats | float, edges: Array | None = None
) -> Floats:
    """Each example's error when its fold is left out. A fold lies between two `edges`, or is a tenth of the examples.

    One inverse gives them all, with no refitting (An, Liu and Venkatesh 2007).
    """
    inverse = np.linalg.inv(gaussian_kernel(inputs, inputs, width) + np.eye(len(targets)) / penalty)
    sums = inverse.sum(axis=0)
    inverse -= np.outer(sums, sums) / sums.sum()
    coefficients = inverse @ targets
    if edges is None:
        edges = np.linspace(0, len(targets), _FOLDS + 1).round().astype(int)
    folds = map(slice, edges, edges[1:])
    return np.concatenate([np.linalg.solve(inverse[fold, fold], coefficients[fold]) for fold in folds])
