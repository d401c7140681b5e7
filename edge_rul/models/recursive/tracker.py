"""Follows a cell with a recursive forecast, and reads its end of life off the forecast curve."""

from collections import deque
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_rul.algorithms.arima import Arima, ArimaFilter
from edge_rul.algorithms.arrays import Floats, Parts
from edge_rul.models.contract import Context, Curve, Point, Prediction
from edge_rul.models.recursive.direct import HORIZON_STEPS
from edge_rul.models.recursive.forecaster import TREND_STEPS, WARMING_STEPS, Forecaster
from edge_rul.models.recursive.steps import WINDOW_STEPS, Steps

_FINAL_SLOPE_STEPS = 16
_FAMILIAR_MARGIN_SOH = 0.1
_FAMILIAR_FADE_RATIO = 3.0
_USED_MARGIN_SOH = 0.05  # a cell that starts this far below every new sibling has probably had its counter reset


class Projection(NamedTuple):
    """A forecast curve: `soh` at `ahead` cycles after the cycle `origin`. The first point is the newest step itself."""

    origin: float
    ahead: Floats
    soh: Floats

    def cycles_to(self, soh: float) -> float | None:
        """How long after `origin` it first falls below `soh`."""
        below = np.flatnonzero(self.soh < soh)
        if not len(below):
            return None
        if (last := below[0] - 1) < 0:
            return 0.0
        share = (self.soh[last] - soh) / (self.soh[last] - self.soh[last + 1])
        return float(self.ahead[last] + share * (self.ahead[last + 1] - self.ahead[last]))


class Band(NamedTuple):
    """The 90% band. Its edges fade `faster` and `slower` times as fast or slowly, and lie `noise_soh` further out."""

    faster: float
    slower: float
    noise_soh: float


class TrainingRange(NamedTuple):
    """The range of the training cells: their highest SoH, and the fastest and slowest loss per step over a window.

    `lowest_new_soh` is the lowest SoH that any began with, or 0 if the forecast does not depend on the age.
    """

    highest_soh: float
    fastest_fade_soh: float
    slowest_fade_soh: float
    lowest_new_soh: float = 0.0

    def covers(self, window: Floats, noise_soh: float) -> bool:
        if window[-1] > self.highest_soh + _FAMILIAR_MARGIN_SOH:
            return False
        if len(window) < WARMING_STEPS:
            return True
        least, most = (window[0] - window[-1] + np.array([-2, 2]) * noise_soh) / (len(window) - 1)
        # Any cell may pause for a while, so only a full window can show that it is too slow.
        too_slow = len(window) == WINDOW_STEPS and most < self.slowest_fade_soh / _FAMILIAR_FADE_RATIO
        return not (too_slow or least > self.fastest_fade_soh * _FAMILIAR_FADE_RATIO)


@dataclass(frozen=True, eq=False)
class RecursiveHybrid:
    """A forecaster that takes steps of `step_cycles` cycles."""

    forecaster: Forecaster
    step_cycles: int
    band: Band
    familiar: TrainingRange

    def track(self, context: Context) -> "RecursiveTracker":
        return RecursiveTracker(self)

    def store(self, parts: Parts) -> None:
        self.forecaster.store(parts)
        parts.settings |= {
            "step_cycles": self.step_cycles,
            "band": self.band._asdict(),
            "familiar": self.familiar._asdict(),
        }


def build(parts: Parts) -> RecursiveHybrid:
    """The hybrid that `RecursiveHybrid.store` stored."""
    settings = parts.settings
    band, familiar = Band(**settings["band"]), TrainingRange(**settings["familiar"])
    return RecursiveHybrid(Forecaster.restore(parts), settings["step_cycles"], band, familiar)


class _Analysis(NamedTuple):
    window: Floats
    components: Floats
    projection: Projection


class RecursiveTracker:
    """Keeps a window of steps and any ARIMA's state. The forecast is computed from them on demand, once a reading."""

    def __init__(self, hybrid: RecursiveHybrid) -> None:
        self._hybrid = hybrid
        self._steps = Steps(hybrid.step_cycles)
        self._closed: deque[float] = deque(maxlen=WINDOW_STEPS)
        self._residuals: deque[float] = deque(maxlen=WINDOW_STEPS)
        trend = hybrid.forecaster.trend
        self._filter = ArimaFilter(trend) if isinstance(trend, Arima) else None
        self._measured_steps = 1
        self._new_soh = 0.0
        self._analysis: _Analysis | None = None

    def absorb(self, point: Point) -> None:
        self._analysis = None
        if point.cycle <= self._hybrid.step_cycles:
            self._new_soh = max(self._new_soh, point.soh)
        if closed := self._steps.absorb(point.cycle, point.soh):
            self._measured_steps += 1
            self._closed.extend(closed)
            if self._filter is not None:
                self._residuals.extend(map(self._filter.observe, closed))

    def projection(self) -> Projection:
        """The forecast as of the newest reading."""
        return self._analysed().projection

    def predict(self, eol_soh: float) -> Prediction:
        window, _, projection = self._analysed()
        faster, slower, noise_soh = self._hybrid.band

        def eol_cycle(soh: float, slowness: float) -> float | None:
            cycles = projection.cycles_to(soh)
            return None if cycles is None else projection.origin + slowness * cycles

        low, high = eol_cycle(eol_soh + noise_soh, 1 / faster), eol_cycle(eol_soh - noise_soh, slower)
        was_used = 0 < self._new_soh < self._hybrid.familiar.lowest_new_soh - _USED_MARGIN_SOH
        unfamiliar = was_used or not self._hybrid.familiar.covers(window, noise_soh)
        return Prediction(eol_cycle(eol_soh, 1), low, high, self._measured_steps < WARMING_STEPS, unfamiliar)

    def curve(self, eol_soh: float, cycles: Floats) -> Curve:
        window, components, projection = self._analysed()
        faster, slower, noise_soh = self._hybrid.band
        paces = np.interp(
            np.outer([1, faster, 1 / slower], cycles - projection.origin), projection.ahead, projection.soh
        )
        past_cycles = projection.origin + self._hybrid.step_cycles * np.arange(1.0 - len(window), 1)
        named = {f"mode {number}": mode for number, mode in enumerate(components[:-1], 1)} | {"trend": components[-1]}
        return Curve(paces[0], paces.min(axis=0) - noise_soh, paces.max(axis=0) + noise_soh, past_cycles, named)

    def _analysed(self) -> _Analysis:
        if self._analysis is None:
            opened, arima = self._steps.open_values(), copy(self._filter)
            window = np.array([*self._closed, *opened][-WINDOW_STEPS:])
            residuals = [] if arima is None else [*self._residuals, *map(arima.observe, opened)][-WINDOW_STEPS:]
            components, future = self._hybrid.forecaster.forecast(window, arima, np.array(residuals))
            origin, step_cycles, soh = self._steps.newest_cycle, self._hybrid.step_cycles, np.append(window[-1], future)
            if direct := self._hybrid.forecaster.direct:
                ahead, soh = direct.course(components[-1], soh, 1 + origin / step_cycles)
            else:
                slope = (future[-1] - future[-1 - _FINAL_SLOPE_STEPS]) / _FINAL_SLOPE_STEPS
                soh = np.append(soh, future[-1] + slope * (HORIZON_STEPS - TREND_STEPS))
                ahead = np.append(np.arange(TREND_STEPS + 1.0), HORIZON_STEPS)
            self._analysis = _Analysis(window, components, Projection(origin, ahead * step_cycles, soh))
        return self._analysis
