"""What a component's learner is given, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, Self, runtime_checkable

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.errors import InputError
from edge_rul.models.recursive.curves import CurvePredictor
from edge_rul.models.recursive.encoding import Encoding
from edge_rul.models.recursive.forecaster import FEWEST_STEPS, Predictor
from edge_rul_export.parity import require_match
from edge_rul_export.recursive.direct import FittedRegressor, Moments, fit_drift

MOST_LAGS = FEWEST_STEPS - 2
PROBE_STEPS = 4
_LEAST_SCALE_SOH = 1e-6


@dataclass(frozen=True, eq=False)
class Examples:
    """Training examples for k components at n moments, in order of time.

    Attributes:
        tails: (k, n, FEWEST_STEPS) each component's newest values at each moment, which are the inputs.
        following: (k, n) the value that came next, which is the target.
        trend_stride: How many steps later the trend's following value is.
    """

    tails: Floats
    following: Floats
    trend_stride: int = 1

    @classmethod
    def along(cls, components: Floats) -> Self:
        """One example at each step of components (k, N) that were decomposed once, as a whole."""
        padded = np.pad(components[:, :-1], ((0, 0), (FEWEST_STEPS - 1, 0)), mode="reflect", reflect_type="odd")
        return cls(np.lib.stride_tricks.sliding_window_view(padded, FEWEST_STEPS, axis=1), components[:, 1:])

    @classmethod
    def pooled(cls, cells: Sequence[Self]) -> Self:
        tails, following = [cell.tails for cell in cells], [cell.following for cell in cells]
        return cls(np.concatenate(tails, axis=1), np.concatenate(following, axis=1), cells[0].trend_stride)

    def components(self, rows: slice) -> Self:
        return replace(self, tails=self.tails[rows], following=self.following[rows])

    def thinned(self, most: int) -> Self:
        count = self.following.shape[1]
        kept = np.linspace(0, count - 1, min(count, most)).round().astype(int)
        return replace(self, tails=self.tails[:, kept], following=self.following[:, kept])

    def encodings(self, lags: int, *, trend: bool) -> list[Encoding]:
        """A mode is predicted as a value, and a trend as a change."""
        stride = self.trend_stride if trend else 1
        blank = Encoding(lags=min(lags, (FEWEST_STEPS - 1) // stride), stride=stride, differenced=trend)
        encodings = []
        for tails, following in zip(self.tails, self.following, strict=True):
            predicted = following - tails[:, -1] if trend else following
            offset, scale = float(predicted.mean()), float(predicted.std())
            scale = max(scale, abs(offset) / 4 if trend else 0.0, _LEAST_SCALE_SOH)
            encodings.append(replace(blank, offset=offset, scale=scale))
        return encodings


@dataclass(frozen=True, eq=False)
class Fitted:
    """A predictor as fitted, with the settings that were chosen for it.

    Attributes:
        on_a_bound: Each setting whose search ended on a bound, after the index of its component.
    """

    predictor: Predictor
    summary: dict[str, Any] = field(default_factory=dict)
    on_a_bound: Sequence[tuple[int, str]] = ()

    def verify(self, exported: Predictor, components: Floats) -> None:
        """Raise `ExportError` unless `exported` forecasts these components alike."""
        fitted = self.predictor.forecast(components, PROBE_STEPS)
        require_match("predictor", exported.forecast(components, PROBE_STEPS), fitted)


@runtime_checkable
class Learner(Protocol):
    def fit(self, examples: Examples, *, trend: bool, seed: int) -> Fitted:
        """Fit a predictor for each component of `examples`."""


@dataclass(frozen=True)
class CurveLearner:
    """A Gaussian or a sine. The device fits it by Levenberg-Marquardt, to each window and to the siblings' drift."""

    shape: Literal["gaussian", "sine"]

    def __post_init__(self) -> None:
        if self.shape not in ("gaussian", "sine"):
            raise InputError(f"there is no curve {self.shape!r}; choose gaussian or sine")

    def fit(self, examples: Examples, *, trend: bool, seed: int) -> Fitted:
        return Fitted(CurvePredictor(self.shape))

    def fit_direct(self, moments: Moments, *, seed: int) -> FittedRegressor:
        return fit_drift(moments, "gaussian" if self.shape == "gaussian" else "drift")


def check_lags(lags: int, most: int = MOST_LAGS) -> None:
    if not 1 <= lags <= most:
        raise InputError(f"a predictor cannot read {lags} lags; give from 1 to {most}")
