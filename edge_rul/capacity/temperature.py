"""Refers readings to 25 °C, so that winter does not read as ageing."""

import math
from dataclasses import dataclass, field

import numpy as np

from edge_rul.algorithms.arrays import Floats

REFERENCE_C = 25.0  # where data sheets rate a cell. Above it, capacity hardly changes.

_CREDIBLE_C = -50.0, 90.0
# The share of capacity that is lost for each degree below the reference.
_LOSS_SD = 0.003  # from nothing, between rests, to about 0.6% at a load, as data sheets show it
_LEAST_LOSS_SD = 0.001  # the loss is not truly linear
_MOST_LOSS = 0.015
# Of the capacity, in a year.
_FADE, _FADE_SD, _FADE_CHANGE_SD, _WANDER_SD = 0.02, 0.04, 0.03, 0.01
_STEP_DEVIATIONS = 4.0
_YEAR_S = 365.25 * 86_400


@dataclass(slots=True)
class ColdLoss:
    """Learns from past readings how much this pack loses in the cold, with a Kalman filter.

    Its state is the log of the capacity at the reference, the change of that in a year, and the loss per degree.
    """

    first_loss: float
    _state: list[float] = field(default_factory=list)
    _covariance: list[list[float]] = field(default_factory=list)
    _time_s: float = 0.0
    _revision: int = 0
    _temperature_c: float = REFERENCE_C
    _weight_ah: float = 0.0

    def feel(self, temperature_c: float, moved_ah: float, rated_ah: float) -> None:
        """Average the temperature over about the last rating's worth of charge."""
        if moved_ah and _CREDIBLE_C[0] < temperature_c < _CREDIBLE_C[1]:
            weight_ah = self._weight_ah + moved_ah
            self._temperature_c += (temperature_c - self._temperature_c) * moved_ah / weight_ah
            self._weight_ah = weight_ah if weight_ah < rated_ah else rated_ah

    def correct(self, capacity_ah: float, sd_ah: float, time_s: float, revision: int) -> tuple[float, float]:
        """The factor that refers this reading to the reference, and the relative error that it adds."""
        if not self._weight_ah:
            return 1.0, 0.0
        self._weight_ah = 0.0
        cold_c = max(0.0, REFERENCE_C - self._temperature_c)
        state, covariance = self._foresee(math.log(capacity_ah), time_s)
        factors, noise = np.array([1, 0, -cold_c]), (sd_ah / capacity_ah) ** 2
        miss = math.log(capacity_ah) - factors @ state
        if revision != self._revision or miss**2 > _STEP_DEVIATIONS**2 * (factors @ covariance @ factors + noise):
            covariance[0, 0] += 1  # another pack or another scale says nothing about the cold
        gain = covariance @ factors / (factors @ covariance @ factors + noise)
        state, covariance = state + gain * miss, covariance - np.outer(gain, factors @ covariance)
        self._state, self._covariance, self._time_s, self._revision = (
            state.tolist(),
            covariance.tolist(),
            time_s,
            revision,
        )
        loss = min(max(self._state[2], 0.0), _MOST_LOSS)
        return math.exp(loss * cold_c), cold_c * math.sqrt(covariance[2, 2] + _LEAST_LOSS_SD**2)

    def _foresee(self, log_capacity: float, time_s: float) -> tuple[Floats, Floats]:
        if not self._state:
            return np.array([log_capacity, -_FADE, self.first_loss]), np.diag([1, _FADE_SD**2, _LOSS_SD**2])
        years = max(0.0, time_s - self._time_s) / _YEAR_S
        ahead = np.array([[1, years, 0], [0, 1, 0], [0, 0, 1]])
        change = years * np.diag([_WANDER_SD**2, _FADE_CHANGE_SD**2, 0])
        return ahead @ self._state, ahead @ np.array(self._covariance) @ ahead.T + change
