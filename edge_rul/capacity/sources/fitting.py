"""Capacity from pairs of charge and change in the state of charge, both of which have errors.

The estimator is the weighted total least squares of G. L. Plett, "Recursive approximate weighted total least squares
estimation of battery cell total capacity", Journal of Power Sources 196 (2011). Its merit function is minimised
exactly, since there are few pairs. Unlike in the paper, a pair that is far from the rest loses weight.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from edge_rul.algorithms.robust import median

_OUTLIER_DEVIATIONS = 3.5
_HUBER_DEVIATIONS = 2.0
_ITERATIONS, _CONVERGED = 12, 1e-6


class Level(NamedTuple):
    """A state of charge from 0 to 1 with its standard deviation, and the count of charge at that moment."""

    soc: float
    soc_sd: float
    charge_ah: float


class Pair(NamedTuple):
    """A change in the state of charge and the charge that it took, each with its variance. The charge is positive."""

    span: float
    span_variance: float
    charge_ah: float
    charge_variance_ah2: float


class Fit(NamedTuple):
    capacity_ah: float
    sd_ah: float


def pair_of(levels: Sequence[Level], *, charge_variance_ah2: float, least_span_sd: float) -> Pair | None:
    """Sum up one stretch by a weighted straight line, without its outliers. None if no charge moved."""
    levels = list(levels)
    while True:
        weights = [level.soc_sd**-2 for level in levels]
        mean_soc = sum(w * level.soc for w, level in zip(weights, levels, strict=True)) / sum(weights)
        mean_ah = sum(w * level.charge_ah for w, level in zip(weights, levels, strict=True)) / sum(weights)
        points = [((soc - mean_soc) / sd, (charge_ah - mean_ah) / sd) for soc, sd, charge_ah in levels]
        squares = sum(ah * ah for _, ah in points)
        if squares < 1e-12:
            return None
        slope = sum(soc * ah for soc, ah in points) / squares
        misses = [abs(soc - slope * ah) for soc, ah in points]
        if len(levels) <= 3 or max(misses) <= _OUTLIER_DEVIATIONS:
            break
        del levels[misses.index(max(misses))]
    charge_ah = max(level.charge_ah for level in levels) - min(level.charge_ah for level in levels)
    excess = max(1.0, sum(miss * miss for miss in misses) / max(1, len(levels) - 2))
    return Pair(slope * charge_ah, excess * charge_ah**2 / squares + least_span_sd**2, charge_ah, charge_variance_ah2)


def total_least_squares(pairs: Sequence[Pair]) -> Fit:
    """The capacity Q that minimises the sum of (charge - Q span)^2 / (Q^2 span variance + charge variance)."""
    capacity_ah = median(pair.charge_ah / pair.span for pair in pairs)
    for _ in range(_ITERATIONS):
        above = below = information = misfit = 0.0
        for span, span_variance, charge_ah, charge_variance_ah2 in pairs:
            variance_ah2 = capacity_ah**2 * span_variance + charge_variance_ah2
            deviations = abs(charge_ah - capacity_ah * span) / math.sqrt(variance_ah2)
            weight = (_HUBER_DEVIATIONS / max(deviations, _HUBER_DEVIATIONS)) ** 2 / variance_ah2
            # The span that best explains both measurements. Setting the gradient to zero gives Q in terms of it.
            true_span = (capacity_ah * span_variance * charge_ah + charge_variance_ah2 * span) / variance_ah2
            above += weight * true_span * charge_ah
            below += weight * true_span * span
            information += weight * true_span**2
            misfit += min(deviations, _OUTLIER_DEVIATIONS) ** 2
        previous_ah, capacity_ah = capacity_ah, above / below
        if math.isclose(capacity_ah, previous_ah, rel_tol=_CONVERGED):
            break
    return Fit(capacity_ah, math.sqrt(max(1.0, misfit / max(1, len(pairs) - 1)) / information))
