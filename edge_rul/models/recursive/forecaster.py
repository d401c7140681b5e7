"""Forecasts a window of steps: decomposes it, forecasts each component, and adds them up."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from edge_rul.algorithms.arima import Arima, ArimaFilter
from edge_rul.algorithms.arrays import Floats, Parts
from edge_rul.algorithms.decomposition import Decomposition, Eemd, Emd, Iceemdan, Vmd
from edge_rul.models.recursive.curves import CurvePredictor
from edge_rul.models.recursive.direct import DirectForecast
from edge_rul.models.recursive.kernel import LssvrPredictor
from edge_rul.models.recursive.lstm import LstmPredictor

FEWEST_STEPS = 32
"""The shortest window. A shorter history is extended backwards, at the mean fade of the training cells."""

WARMING_STEPS = 8
TREND_STEPS = 240
MODE_STEPS = 24
"""How far modes are forecast. After that, each is held at the mean of the second half of its forecast."""

DECOMPOSITIONS: dict[str, type[Decomposition]] = {"emd": Emd, "eemd": Eemd, "iceemdan": Iceemdan, "vmd": Vmd}


class Predictor(Protocol):
    """Forecasts one or more components."""

    def forecast(self, components: Floats, steps: int) -> Floats:
        """The values (k, steps) that follow components (k, N)."""

    def store(self, parts: Parts, name: str) -> None:
        """Add itself to a bundle, with its `kind` among its settings."""


_PREDICTORS: dict[str, Callable[[Parts, str], Predictor]] = {
    "lstm": LstmPredictor.restore,
    "lssvr": LssvrPredictor.restore,
    "curve": CurvePredictor.restore,
}


class ModeGroup(NamedTuple):
    """A predictor, and how many consecutive components it forecasts."""

    components: int
    predictor: Predictor


def decompose(decomposition: Callable[[Floats], Floats] | None, window: Floats, fade_soh: float) -> Floats:
    """A window's components, with the trend last. `fade_soh` is the loss per step that extends a short one."""
    window = np.concatenate([window[0] + fade_soh * np.arange(FEWEST_STEPS - len(window), 0, -1), window])
    if decomposition is None:
        return window[None]
    # Mirrored ends would level the trend just where the forecast starts, so the window's line is kept out of them.
    times = np.arange(len(window)) - (len(window) - 1) / 2
    line = window.mean() + times * (times @ window) / (times @ times)
    components = decomposition(window - line)
    components[-1] += line
    return components


def residual_component(residuals: Floats) -> Floats:
    """An ARIMA's one-step residuals as the only mode."""
    return np.concatenate([np.zeros(max(0, FEWEST_STEPS - len(residuals))), residuals])[None]


@dataclass(frozen=True, eq=False)
class Forecaster:
    """A fitted recipe.

    Attributes:
        trend: An ARIMA leaves its residuals as the only mode, and takes no decomposition.
        modes: The predictors of the modes, fastest first.
        fade_soh: Mean loss per step in training.
        direct: What takes over from the recursive forecast, if there were siblings to learn it from.
    """

    decomposition: Decomposition | None
    trend: Predictor | Arima
    modes: list[ModeGroup]
    fade_soh: float
    direct: DirectForecast | None = None

    def forecast(self, window: Floats, arima: ArimaFilter | None, residuals: Floats) -> tuple[Floats, Floats]:
        """The window's components, and the next `TREND_STEPS` values. Only an ARIMA uses the last two arguments."""
        if isinstance(self.trend, Arima):
            assert arima is not None
            if self.trend.differences > 1 and len(window) < WARMING_STEPS:
                # Such a model has no drift of its own, and so few steps do not show the slope yet.
                trend = window[-1] - self.fade_soh * np.arange(1, TREND_STEPS + 1)
            else:
                trend = np.array(arima.forecast(TREND_STEPS))
            return np.stack([residuals, window - residuals]), trend + self._modes(residual_component(residuals))
        components = decompose(self.decomposition, window, self.fade_soh)
        trend = self.trend.forecast(components[-1:], TREND_STEPS)[0]
        return components[:, -len(window) :], trend + self._modes(components)

    def _modes(self, components: Floats) -> Floats:
        total = np.empty(TREND_STEPS)
        total[:MODE_STEPS] = forecast_modes(self.modes, components, MODE_STEPS)
        total[MODE_STEPS:] = total[MODE_STEPS // 2 : MODE_STEPS].mean()
        return total

    def decomposition_settings(self) -> dict[str, Any] | None:
        if self.decomposition is None:
            return None
        return {"kind": type(self.decomposition).__name__.lower(), **asdict(self.decomposition)}

    def store(self, parts: Parts) -> None:
        parts.settings["forecaster"] = {
            "decomposition": self.decomposition_settings(),
            "arima": isinstance(self.trend, Arima),
            "modes": [group.components for group in self.modes],
            "fade_soh": self.fade_soh,
        }
        self.trend.store(parts, "trend")
        for index, group in enumerate(self.modes):
            group.predictor.store(parts, f"modes{index}")
        if self.direct:
            self.direct.store(parts)

    @classmethod
    def restore(cls, parts: Parts) -> Self:
        def predictor(name: str) -> Predictor:
            return _PREDICTORS[parts.settings[name]["kind"]](parts, name)

        settings, decomposition = parts.settings["forecaster"], None
        if options := dict(settings["decomposition"] or {}):
            decomposition = DECOMPOSITIONS[options.pop("kind")](**options)
        trend = Arima.restore(parts, "trend") if settings["arima"] else predictor("trend")
        modes = [ModeGroup(count, predictor(f"modes{index}")) for index, count in enumerate(settings["modes"])]
        direct = DirectForecast.restore(parts) if "direct" in parts.settings else None
        return cls(decomposition, trend, modes, settings["fade_soh"], direct)


def forecast_modes(groups: list[ModeGroup], components: Floats, steps: int) -> Floats:
    """The sum of the forecasts of the leading components."""
    total = np.zeros(steps)
    for count, predictor in groups:
        total += predictor.forecast(components[:count], steps).sum(axis=0)
        components = components[count:]
    return total
