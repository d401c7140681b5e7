"""Chooses and fits an ARIMA with drift, for one cell or several."""

import contextlib
import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np
from statsmodels.stats.stattools import durbin_watson
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.stattools import adfuller, kpss

from edge_rul.algorithms.arima import Arima, ArimaFilter
from edge_rul.algorithms.arrays import Floats
from edge_rul.errors import InputError
from edge_rul_export.parity import arima_recurrence, require_match
from edge_rul_export.recursive.direct import FittedRegressor, Moments, fit_drift
from edge_rul_export.recursive.series import typical

_SIGNIFICANCE = 0.05
_FEWEST_TESTED_STEPS = 20
_MOST_STEPS = 600
_STEPS_PER_TERM = 10
_PROBE_STEPS = 20
_LEAST_SCATTER_SOH = 1e-9


@dataclass(frozen=True, eq=False)
class FittedArima:
    """A recurrence, with a series in SoH and what statsmodels says follows it."""

    model: Arima
    results: Any
    series: Floats
    expected: Floats
    summary: dict[str, Any]
    on_a_bound: Sequence[tuple[int, str]] = ()

    def verify(self, exported: Arima) -> None:
        recurrence = ArimaFilter(exported)
        for value in self.series.tolist():
            recurrence.observe(value)
        require_match("ARIMA", recurrence.forecast(len(self.expected)), self.expected)


@runtime_checkable
class SeriesLearner(Protocol):
    """Learns from whole series, not from windows of components."""

    def fit_series(self, series: Sequence[Floats]) -> FittedArima: ...


@dataclass(frozen=True, kw_only=True)
class ArimaLearner:
    """ARIMA(p, d, q), with d by stationarity tests and p and q by a grid on an information criterion.

    Attributes:
        order_from: `changes` ranks p and q by ARMA fits to the differenced series, as textbooks do. `levels` ranks them
            by fits to the capacities themselves, which comes closest to the orders of Wang, Hei et al. (2022).
        least_root: An order is passed over if its fit has a root this near the unit circle. Such a root would tie the
            forecast to the line of the training cells, and not to the readings of the cell being followed.
    """

    most_p: int = 3
    most_q: int = 2
    criterion: Literal["aic", "bic"] = "bic"
    order_from: Literal["changes", "levels"] = "changes"
    least_root: float = 1.1

    def __post_init__(self) -> None:
        if self.order_from not in ("changes", "levels"):
            raise InputError(f"`order_from` is {self.order_from!r}; choose changes or levels")

    def fit_series(self, series: Sequence[Floats]) -> FittedArima:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of tables' ranges, and of poor fits that the criterion rejects anyway
            differences = int(np.median([differences_needed(values) for values in series]))
            changes = np.concatenate([np.diff(values, differences) for values in series])
            drift = float(changes.mean()) if differences < 2 else 0.0
            scale = float(changes.std()) or 1.0
            centred = (changes[:_MOST_STEPS] - drift) / scale
            results = self._best_fit(centred, typical(series)[:_MOST_STEPS])
        probe = drift + scale * np.concatenate([centred, results.forecast(_PROBE_STEPS)])
        for _ in range(differences):
            probe = np.cumsum([0.0, *probe])
        p, _, q = results.model.order
        summary = {"arima_order": [p, differences, q], **independence(results.resid)}
        model = arima_recurrence(results, differences=differences, drift=drift)
        bounded = [
            (0, name) for name, order, most in (("p", p, self.most_p), ("q", q, self.most_q)) if 0 < order == most
        ]
        return FittedArima(model, results, probe[:-_PROBE_STEPS], probe[-_PROBE_STEPS:], summary, bounded)

    def fit_direct(self, moments: Moments, *, seed: int) -> FittedRegressor:
        return fit_drift(moments, "drift")

    def _best_fit(self, centred: Floats, levels: Floats) -> Any:
        def ranked(fits: Iterable[Any]) -> list[Any]:
            return sorted(fits, key=lambda results: np.nan_to_num(getattr(results, self.criterion), nan=np.inf))

        grid = itertools.product(range(self.most_p + 1), [0], range(self.most_q + 1))
        orders = [order for order in grid if 0 < sum(order) * _STEPS_PER_TERM <= len(centred) and centred.any()]
        white_noise = ARIMA(centred, trend="n").filter([centred.var() or 1.0], cov_type="none")
        candidates: Iterable[Any]
        if self.order_from == "levels":
            scaled = (levels - levels.mean()) / (np.diff(levels).std() + _LEAST_SCATTER_SOH)
            candidates = _fits(centred, [results.model.order for results in ranked(_fits(scaled, orders, "c"))], "n")
        else:
            candidates = ranked([white_noise, *_fits(centred, orders, "n")])
        stable = (each for each in candidates if (np.abs([*each.arroots, *each.maroots]) > self.least_root).all())
        return next(stable, white_noise)


def _fits(series: Floats, orders: Iterable[tuple[int, int, int]], trend: str) -> Iterator[Any]:
    for order in orders:
        with contextlib.suppress(np.linalg.LinAlgError):
            yield ARIMA(series, order=order, trend=trend).fit(cov_type="none")


def differences_needed(series: Floats) -> int:
    """How often to difference a series before the augmented Dickey-Fuller test finds it stationary.

    A fade that slows down can pass that test, so the undifferenced series must pass the KPSS test too.
    """
    if len(series) < _FEWEST_TESTED_STEPS or np.diff(series).std() < _LEAST_SCATTER_SOH:
        return 1
    if adfuller(series, maxlag=1)[1] < _SIGNIFICANCE < kpss(series, nlags=3)[1]:
        return 0
    return 1 if adfuller(np.diff(series), maxlag=1)[1] < _SIGNIFICANCE else 2


def independence(residuals: Floats) -> dict[str, Any]:
    """The Durbin-Watson statistic, and whether it is within its large-sample 5% bounds about 2."""
    statistic = float(durbin_watson(residuals)) if residuals.any() else 2.0
    independent = abs(statistic - 2) < 2 * 1.96 / np.sqrt(len(residuals))
    return {"durbin_watson": round(statistic, 3), "residuals": "independent" if independent else "correlated"}
