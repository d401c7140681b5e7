"""Forecasts the trend directly, as the steps that it will take to fall to each of several lower levels.

A forecast that is fed back on itself gathers error at every step, and knows nothing of the cell's age. One that was
trained on siblings' whole lives has neither fault, so it takes over from the recursive forecast after a few steps.
"""

from dataclasses import dataclass
from functools import cache
from typing import Literal, Self

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats, Parts
from edge_rul.algorithms.lssvr import gaussian_kernel
from edge_rul.algorithms.lstm import lstm_layer
from edge_rul.models.recursive.curves import fit_gaussian, gaussian

HORIZON_STEPS = 4000
AFTERLIFE_SOH = 0.05
"""How far below the threshold the last level lies, and with it the end of what is learnt."""

FALL_SHARES = np.array([0.1, 0.25, 0.5, 0.75, 1.0])
"""The other levels, as shares of the way from the present health to the threshold."""

AT_THRESHOLD = len(FALL_SHARES) - 1
RATIO_FLOOR = 0.05  # an output is log(steps / age + this), so that a cell's last few steps do not dominate the fit

_SPANS = np.array([0.8, 0.5, 0.3, 0.15, 0.06])  # shares of the age, over each of which the trend's fade is read
_FADE_UNIT_SOH = 0.005  # a smaller fade counts linearly, and a larger one by its logarithm
_LEAST_MARGIN_SOH = 0.01
_LEAST_STEP_RATIO = 1.01  # between successive levels, since a regression need not keep them in order
_PRODUCT_SCALE = 0.25  # so that ridge regression restrains products more than the inputs themselves
_HANDOVER_STEPS = 24
_PAST_POINTS = 4  # of the trend, which a Gaussian is fitted to beside the levels
_AHEAD = np.append(np.arange(_HANDOVER_STEPS), np.geomspace(_HANDOVER_STEPS, HORIZON_STEPS, 200))
_pairs = cache(np.triu_indices)


def levels_below(soh: float, eol_soh: float) -> Floats:
    margin_soh = max(soh - eol_soh, _LEAST_MARGIN_SOH)
    return np.append(soh - margin_soh * FALL_SHARES, soh - margin_soh - AFTERLIFE_SOH)


def fades_of(trend: Floats, age_steps: float) -> Floats:
    """What the trend would have lost over the whole age, at its pace over each of several recent spans."""
    spans = np.maximum(np.minimum(_SPANS * age_steps, len(trend) - 1), 1)
    return np.asarray((np.interp(spans, np.arange(len(trend)), trend[::-1]) - trend[-1]) / spans * age_steps)


def features_of(fades_soh: Floats, excess_soh: float, margin_soh: float, age_steps: float) -> Floats:
    """The regressor's inputs. The newest step is `excess_soh` above the trend, and `margin_soh` above the threshold."""
    margin_soh = max(margin_soh, _LEAST_MARGIN_SOH)
    state = [np.arcsinh(excess_soh / margin_soh), np.log(age_steps), np.log(margin_soh), margin_soh]
    return np.append(np.arcsinh(fades_soh / _FADE_UNIT_SOH), state)


def drift_terms(inputs: Floats) -> Floats:
    """The inputs (n, features), and the product of each pair, since a fade means more at one health than another."""
    first, second = _pairs(inputs.shape[1])
    return np.hstack([inputs, _PRODUCT_SCALE * inputs[:, first] * inputs[:, second]])


def sequences(inputs: Floats) -> Floats:
    """What an LSTM reads, as (spans, n, features): each fade in turn, with the rest of the inputs beside it."""
    fades, state = np.split(inputs, [len(_SPANS)], axis=1)
    return np.stack([np.column_stack([fade, state]) for fade in fades.T])


@dataclass(frozen=True, eq=False)
class Regressor:
    """Maps standardised inputs to an output for each level.

    Attributes:
        kind: A `drift` is quadratic. So is a `gaussian`, whose outputs are only what the curve is then fitted to.
        weights: An LSSVR's support vectors and its width, or three arrays for each layer of an LSTM.
        head: (1 + terms, levels) the outputs' biases, and then their coefficients.
    """

    kind: Literal["drift", "gaussian", "lssvr", "lstm"]
    weights: list[Array]
    head: Floats

    def predict(self, inputs: Floats) -> Floats:
        if self.kind == "lssvr":
            terms = gaussian_kernel(inputs, self.weights[0], self.weights[1].item())
        elif self.kind == "lstm":
            hidden = sequences(inputs)
            for first in range(0, len(self.weights), 3):
                hidden = lstm_layer(hidden, *self.weights[first : first + 3])
            terms = hidden[-1]
        else:
            terms = drift_terms(inputs)
        return np.asarray(self.head[0] + terms @ self.head[1:])


@dataclass(frozen=True, eq=False)
class DirectForecast:
    """A regressor for the threshold `eol_soh`. The rows of `scaling` are its inputs' mean, spread, least and most."""

    eol_soh: float
    scaling: Floats
    regressor: Regressor

    def course(self, trend: Floats, recursive: Floats, age_steps: float) -> tuple[Floats, Floats]:
        """Steps ahead, and the SoH at each. `recursive` is the newest step, followed by its recursive forecast."""
        soh, (mean, spread, least, most) = recursive[0], self.scaling
        features = features_of(fades_of(trend, age_steps), soh - trend[-1], soh - self.eol_soh, age_steps)
        (outputs,) = self.regressor.predict((np.minimum(np.maximum(features, least), most) - mean)[None] / spread)
        spacing = _LEAST_STEP_RATIO ** np.arange(len(outputs))
        steps = np.maximum((np.exp(outputs) - RATIO_FLOOR) * age_steps, 0.01)
        steps, levels = spacing * np.maximum.accumulate(steps / spacing), levels_below(soh, self.eol_soh)
        ahead = np.sort(np.append(_AHEAD, steps[steps < HORIZON_STEPS]))
        if self.regressor.kind == "gaussian":
            direct = _gaussian_through(trend, steps, levels, ahead)
        else:
            final_fade_soh = AFTERLIFE_SOH / (steps[-1] - steps[-2])
            direct = np.interp(ahead, [0, *steps], [soh, *levels]) - final_fade_soh * np.maximum(ahead - steps[-1], 0)
        recursive_share = np.maximum(1 - ahead / min(_HANDOVER_STEPS, steps[AT_THRESHOLD] / 2), 0)
        return ahead, direct + recursive_share * (np.interp(ahead, np.arange(len(recursive)), recursive) - direct)

    def store(self, parts: Parts) -> None:
        kind, weights = self.regressor.kind, self.regressor.weights
        parts.settings["direct"] = {"eol_soh": self.eol_soh, "kind": kind, "weights": len(weights)}
        parts.arrays |= {"direct.scaling": self.scaling, "direct.head": self.regressor.head}
        parts.arrays |= {f"direct.{index}": array for index, array in enumerate(weights)}

    @classmethod
    def restore(cls, parts: Parts) -> Self:
        settings = parts.settings["direct"]
        weights = [parts.arrays[f"direct.{index}"] for index in range(settings["weights"])]
        regressor = Regressor(settings["kind"], weights, parts.arrays["direct.head"])
        return cls(settings["eol_soh"], parts.arrays["direct.scaling"], regressor)


def _gaussian_through(trend: Floats, steps: Floats, levels: Floats, ahead: Floats) -> Floats:
    """The Gaussian nearest to the trend's recent past and to the levels ahead, held level wherever it would rise."""
    back, span = np.linspace(min(len(trend) - 1, steps[AT_THRESHOLD]), 0, _PAST_POINTS), steps[-1]
    past = np.interp(back, np.arange(len(trend)), trend[::-1])
    parameters = fit_gaussian(np.append(-back, steps) / span, np.append(past, levels))
    return np.asarray(np.minimum.accumulate(gaussian(parameters, ahead / span)[0].clip(max=trend[-1])))
