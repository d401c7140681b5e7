"""Fits the ARIMA model that judges outliers, and screens training cells with the runtime's own code."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from statsmodels.tsa.arima.model import ARIMA

from edge_rul.age import Age, is_repeat
from edge_rul.algorithms.arima import ArimaFilter
from edge_rul.algorithms.arrays import Floats
from edge_rul.bundle import general_bank
from edge_rul.history import History
from edge_rul.models.ageing.posterior import Posterior
from edge_rul.models.contract import Context, Point
from edge_rul.models.judge import Judge
from edge_rul.models.screen import ScreenModel
from edge_rul_export.fitting import TrainingCell
from edge_rul_export.parity import arima_recurrence, require_match

_MOST_CHANGES = 3000
_FEWEST_CHANGES = 30
_MOST_MEMORY = 0.8


@dataclass(frozen=True, eq=False)
class FittedScreen:
    """An ARIMA(1, 1, 1), held by statsmodels as an ARMA(1, 1) of the scaled changes between readings."""

    results: Any

    @property
    def model(self) -> ScreenModel:
        return ScreenModel(arima_recurrence(self.results, differences=1))

    def verify(self, exported: ScreenModel) -> None:
        recurrence = ArimaFilter(exported.arima)
        residuals = [recurrence.observe(level) for level in np.cumsum([0.0, *self.results.model.endog[:, 0]])]
        require_match("ARIMA", residuals[1:], self.results.resid)


def fit_screen(soh_series: Sequence[Floats]) -> FittedScreen:
    """Fit one model to the pooled changes of all cells, each about its own mean and at its own scale."""
    share = max(_MOST_CHANGES // len(soh_series), _FEWEST_CHANGES)
    changes = np.concatenate([np.zeros(_FEWEST_CHANGES), *(_typical_changes(soh, share) for soh in soh_series)])
    model = ARIMA(changes[: _MOST_CHANGES + _FEWEST_CHANGES], order=(1, 0, 1), trend="n")
    ar, ma = 0.0, 0.0
    if np.count_nonzero(changes) >= _FEWEST_CHANGES:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about starting values, which do not matter to two bounded terms
            ar, ma, _ = model.fit(cov_type="none").params
    # A root near the unit circle would make the forecast ring, or lag behind a knee.
    return FittedScreen(model.filter([*np.clip([ar, ma], -_MOST_MEMORY, _MOST_MEMORY), 1.0], cov_type="none"))


def _typical_changes(soh: Floats, count: int) -> Floats:
    """Up to `count` changes from the middle of a record, without the readings far from their trailing median."""
    if len(soh) < 5:
        return np.zeros(0)
    trailing = np.median(sliding_window_view(np.pad(soh, (4, 0), mode="edge"), 5), axis=1)
    changes = np.diff(soh[np.abs(soh - trailing) < 0.05])
    changes = changes[max(0, (len(changes) - count) // 2) :][:count]
    spread = changes.std() if len(changes) else 0.0
    return np.clip((changes - changes.mean()) / spread, -4, 4) if spread > 1e-9 else np.zeros(0)


def screened(history: History, rated_ah: float, model: ScreenModel) -> TrainingCell:
    """The readings that an estimator would pass to its hybrid, on the scale that it would give them in the end."""
    age, judge = Age(rated_ah), Judge(model)
    points: list[Point] = []
    previous = None
    for reading in history.readings():
        if not is_repeat(reading, previous):
            for aged in age.admit(reading).readings:
                verdict = judge.judge(*aged)
                if verdict.replaces_past:
                    points = [point for point in points if point.basis != aged.point.basis]
                points += verdict.trusted
        previous = reading
    calibrations = judge.record.calibrations
    scales = dict.fromkeys(calibrations, 1.0)
    if len(calibrations) > 1:
        scales.update(
            zip(calibrations, Posterior(general_bank(), judge.record, Context(), age.use()).scales, strict=True)
        )
    points = sorted((point for point in points if point.basis in scales), key=lambda point: point.cycle)
    cycles, soh = np.array([(point.cycle, point.soh / scales[point.basis]) for point in points]).reshape(-1, 2).T
    signals = {
        name: np.array([(point.signals or {}).get(name, np.nan) for point in points]) for name in history.signals
    }
    uncertainties_soh = np.array([point.uncertainty_soh for point in points], dtype=float)
    return TrainingCell(
        history.cell, cycles, soh, signals, None if np.isnan(uncertainties_soh).all() else uncertainties_soh
    )
