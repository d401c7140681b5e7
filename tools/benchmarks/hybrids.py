"""The published hybrids and the decompositions, beside the libraries that a user would otherwise run.

A peer is the same fitted hybrid, with the same windows, trials and horizons, in which torch runs the LSTMs,
statsmodels the ARIMA, PyEMD the noise-assisted decompositions and vmdpy the VMD. LSSVRs, curves and the direct
forecast are NumPy in both. The cells are simulated. Times are CPU times.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import torch
from PyEMD import CEEMDAN, EEMD
from scipy.signal import detrend
from vmdpy import VMD

from edge_rul import Estimator, Model
from edge_rul.algorithms.arrays import Floats
from edge_rul.algorithms.decomposition import Decomposition, Eemd, Iceemdan, Vmd
from edge_rul.history import History
from edge_rul.models.recursive.forecaster import MODE_STEPS, TREND_STEPS, decompose, residual_component
from edge_rul.models.recursive.lstm import LstmPredictor
from edge_rul.models.recursive.steps import WINDOW_STEPS
from edge_rul.simulation import simulated_cell
from edge_rul_export import train
from edge_rul_export.recursive import RECIPES
from edge_rul_export.recursive.arima import FittedArima
from edge_rul_export.recursive.learning import Fitted
from edge_rul_export.recursive.lstm import FittedLstms, torch_outputs
from edge_rul_export.recursive.recipe import FittedRecipe

Row = tuple[str, float, float, str]

_RATED_AH = 2.0
_SAMPLES = 168
_SIBLING_LIFE_CYCLES = 150
_TRIALS = 100
_VMD_TOLERANCE = 1e-7


def measure() -> list[Row]:
    """What was timed, our time, the peer's time, and their unit."""
    torch.set_num_threads(1)
    cell = _cell()
    return [*(_hybrid_row(name, cell) for name in RECIPES), *_decomposition_rows(cell.capacities_ah[:_SAMPLES])]


def _cell(life_cycles: int = _SAMPLES) -> History:
    """A simulated cell that recovers after rests, so that its modes are more than noise."""
    cell = simulated_cell(rated_ah=_RATED_AH, life_cycles=life_cycles)
    rests = np.random.default_rng(0).random(len(cell)) < 0.07
    recovery_ah = np.convolve(rests, 0.03 * 0.75 ** np.arange(20))[: len(cell)]
    return History(cell.cell, cell.cycles, cell.capacities_ah + recovery_ah)


def _median_ms(calls: Sequence[Callable[[], object]]) -> float:
    """The first call only warms up."""
    times = []
    for call in calls:
        began = time.process_time()
        call()
        times.append(time.process_time() - began)
    return 1e3 * median(times[1:])


def _hybrid_row(name: str, cell: History) -> Row:
    trained = train(
        [cell, _cell(_SIBLING_LIFE_CYCLES)], rated_ah=_RATED_AH, method=replace(RECIPES[name], step_cycles=1)
    )
    assert isinstance(trained.hybrid, FittedRecipe)
    soh = (cell.capacities_ah / _RATED_AH).tolist()
    peer = _Peer(trained.hybrid, soh[:WINDOW_STEPS])
    theirs = _median_ms([partial(peer.update, value) for value in soh[WINDOW_STEPS:][:8]])
    return f"{name}, update and full forecast", _our_ms(trained.model(), cell), theirs, "ms"


def _our_ms(model: Model, cell: History) -> float:
    estimator, readings = Estimator(model), list(cell)
    for reading in readings[:WINDOW_STEPS]:
        estimator.absorb(*reading)

    def update(cycle: int, capacity_ah: float) -> None:
        estimator.update(cycle, capacity_ah)
        estimator.forecast(TREND_STEPS)

    return _median_ms([partial(update, *reading[:2]) for reading in readings[WINDOW_STEPS:][:40]])


@dataclass
class _Peer:
    recipe: FittedRecipe
    soh: list[float]
    arima: Any = None
    residuals: list[float] = field(default_factory=list)
    vmd_tolerance: float = _VMD_TOLERANCE

    def __post_init__(self) -> None:
        """vmdpy takes no count of iterations, so its tolerance is loosened until it runs no more of them than we do."""
        if isinstance(vmd := self.recipe.hybrid.forecaster.decomposition, Vmd):
            window = detrend(self.soh[-WINDOW_STEPS:])
            while len(VMD(window, vmd.alpha, 0, vmd.modes, 0, 1, self.vmd_tolerance)[2]) > vmd.iterations:
                self.vmd_tolerance *= 1.2

    def update(self, soh: float) -> Floats:
        self.soh.append(soh)
        forecaster, trend = self.recipe.hybrid.forecaster, self.recipe.fitted.trend
        if isinstance(trend, FittedArima):
            future, components = self._arima_forecast(trend)
            past = self.soh[-components.shape[1] :] - components[0]
        else:
            assert forecaster.decomposition is not None
            split = partial(_peer_components, forecaster.decomposition, tolerance=self.vmd_tolerance)
            components = decompose(split, np.array(self.soh[-WINDOW_STEPS:]), forecaster.fade_soh)
            future = _peer_forecast(trend, components[-1:], TREND_STEPS)
            past = components[-1]
        modes = np.zeros(MODE_STEPS)
        for fitted, examples in self.recipe.fitted.modes:
            own, components = np.split(components, [len(examples.tails)])
            modes += _peer_forecast(fitted, own, MODE_STEPS)
        future = future + np.pad(modes, (0, TREND_STEPS - MODE_STEPS), "mean", stat_length=MODE_STEPS // 2)
        assert forecaster.direct is not None
        return forecaster.direct.course(past, np.append(soh, future), len(self.soh))[1]

    def _arima_forecast(self, trend: FittedArima) -> tuple[Floats, Floats]:
        model, soh = trend.model, np.array(self.soh)
        changes = np.diff(soh, model.differences) - model.drift
        self.arima = trend.results.apply(changes) if self.arima is None else self.arima.extend(changes[-1:])
        self.residuals += self.arima.resid.tolist()
        future = self.arima.forecast(TREND_STEPS) + model.drift
        for order in reversed(range(model.differences)):
            future = np.diff(soh, order)[-1] + future.cumsum()
        return future, residual_component(np.array(self.residuals[-WINDOW_STEPS:]))


def _peer_forecast(fitted: Fitted, components: Floats, steps: int) -> Floats:
    if not isinstance(fitted, FittedLstms):
        return np.asarray(fitted.predictor.forecast(components, steps).sum(axis=0))
    assert isinstance(fitted.predictor, LstmPredictor)
    total = np.zeros(steps)
    for network, encoding, values in zip(fitted.networks, fitted.predictor.encodings, components, strict=True):
        outputs = torch_outputs(network, encoding.windows(values), encoding.outputs_needed(steps))
        total += encoding.values(values[-1], outputs, steps)
    return total


def _peer_components(settings: Decomposition, series: Floats, *, tolerance: float = _VMD_TOLERANCE) -> Floats:
    """What the peer library makes of a series under our settings, in our layout."""
    if isinstance(settings, Vmd):
        bands, _, centres = VMD(series, settings.alpha, 0, settings.modes, 0, 1, tolerance)
        return np.vstack([series - bands.sum(axis=0), bands[np.argsort(-centres[-1])]])
    assert isinstance(settings, Eemd | Iceemdan)
    if isinstance(settings, Eemd):
        width = settings.noise * series.std() / np.ptp(series)
        library = EEMD(trials=settings.trials, noise_width=width, parallel=False, separate_trends=True)
    else:
        library = CEEMDAN(trials=settings.trials, epsilon=settings.noise, parallel=False)
    library.noise_seed(settings.seed)
    modes = library(series, max_imf=settings.modes)[:-1][: settings.modes]
    return np.vstack([modes, np.zeros((settings.modes - len(modes), len(series))), series - modes.sum(axis=0)])


def _decomposition_rows(series: Floats) -> Iterator[Row]:
    vmd = Vmd(modes=6, alpha=400)
    iterations = len(VMD(series, vmd.alpha, 0, vmd.modes, 0, 1, _VMD_TOLERANCE)[2])
    for what, settings in (
        (f"ICEEMDAN, {_TRIALS} trials", Iceemdan(modes=5, trials=_TRIALS)),
        (f"EEMD, {_TRIALS} trials", Eemd(modes=5, trials=_TRIALS)),
        (f"VMD, {vmd.modes} modes, {iterations} iterations", replace(vmd, iterations=iterations)),
    ):
        ours = _median_ms([partial(settings, series)] * 8)
        yield (
            f"{what}, {len(series)} samples",
            ours,
            _median_ms([partial(_peer_components, settings, series)] * 3),
            "ms",
        )


if __name__ == "__main__":
    for what, ours, peer, unit in measure():
        print(f"{what:<50}{ours:9.2f} {unit}{peer:9.1f} {unit}{peer / ours:7.1f} times faster")
