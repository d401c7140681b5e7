"""A pack's own curve of resting voltage against state of charge, learned from the charge between its anchors.

The unknowns are the charge held between each two knots of voltage, and the size of the slow sag. The charge between
two anchors is linear in them, so a Kalman filter learns them. One filter starts from each of the chemistry's common
curves, and they are averaged by how well each has foreseen the anchors. Where the pack has never been, the curve stays
a borrowed one.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.capacity.chemistry import Chemistry
from edge_rul.capacity.sources.fitting import Fit, Level
from edge_rul.capacity.sources.stretches import Anchor

# Standard deviations, as shares of the rated capacity.
_FIRST_HEALTH, _FIRST_HEALTH_SD = 0.95, 0.25  # so wide that the rating hardly pulls
# A curve by which the pack holds well over its rating is unlikely, but the rating may be wrong, so the cost is capped.
_BEST_HEALTH, _BEST_HEALTH_SD, _MOST_EXCESS_COST = 1.03, 0.07, 6.0
_SHAPE_SD = 0.04  # times the root of a bin's share: cells of one kind differ by about 2 points in mid-curve
_FADE_SD = 0.01  # from one reading to the next, in all bins alike
_SHAPE_CHANGE_SD = 0.002  # likewise for the shape, which ages far more slowly
_LEAST_SOC_SD = 0.005  # a curve of straight pieces is no truer than this
_STEP_DEVIATIONS = 3.0
_OUTLIER_DEVIATIONS = 2.5
_VARIANT_ODDS = 0.3  # against the typical curve, before any anchor
_LEAST_BIN = 0.1  # of its borrowed size, which keeps the curve rising
_LAG, _LAG_SD, _LAG_CHANGE_SD = 0.4, 0.6, 0.05  # the slow sag as a multiple of the quick one


@dataclass(slots=True)
class Curve:
    """Voltages are per cell. Arrays that change are single precision, as the checkpoint stores them.

    Attributes:
        full_v: The resting voltage of a full pack.
        low_v: The voltage at which the share `low_soc` is left.
        means: For each filter, each bin's charge as a share of the rating, and then the slow sag.
        evidence: For each filter, the log likelihood of the anchors so far.
        lag: The slow sag, as a multiple of the quick one.
    """

    knots_v: list[float]
    full_v: float
    low_v: float
    low_soc: float
    borrowed: Array
    means: Array
    covariances: Array
    evidence: Array
    lag: float = _LAG
    _known_bins: list[int] = field(default_factory=list)
    _weights: list[float] = field(default_factory=list)
    _knot_socs: list[float] = field(default_factory=list)

    @classmethod
    def borrow(cls, chemistry: Chemistry, *, full_v: float, low_v: float, low_soc: float) -> Self:
        knots_v = chemistry.knots_v
        typical = np.interp(knots_v, chemistry.curve_v, chemistry.curve_soc_percent)
        if knots_v[-1] > chemistry.curve_v[-1]:  # some cells are made to be charged higher
            typical[-1] = np.mean([variant[-1] for variant in chemistry.variants])
        bins = np.diff([typical, *chemistry.variants]) / 100
        means = np.column_stack([_FIRST_HEALTH * bins, np.full(len(bins), _LAG)])
        covariances = _covariances(bins, _FIRST_HEALTH_SD, _SHAPE_SD)
        covariances[:, -1, -1] = _LAG_SD**2
        evidence = np.log([1.0, *[_VARIANT_ODDS] * len(chemistry.variants)])
        arrays = [each.astype(np.float32) for each in (bins, means, covariances, evidence)]
        curve = cls(list(knots_v), full_v, low_v, low_soc, arrays[0], arrays[1], arrays[2], arrays[3])
        curve._average_filters()
        return curve

    def shares(self) -> Floats:
        """Each bin's share of the capacity."""
        bins = self._weights @ self._bins()
        shares: Floats = bins / (self._whole() @ bins)
        return shares

    def soc(self, rest_v: float) -> float:
        """From 0 to 1, or a little beyond."""
        knots_v, socs = self.knots_v, self._knot_socs
        above = bisect(knots_v, rest_v)
        if above in (0, len(knots_v)):
            return socs[-1 if above else 0]
        share = (rest_v - knots_v[above - 1]) / (knots_v[above] - knots_v[above - 1])
        return socs[above - 1] + share * (socs[above] - socs[above - 1])

    def soc_error(self, rest_v: float, error_v: float) -> float:
        return (self.soc(rest_v + error_v) - self.soc(rest_v - error_v)) / 2

    def levels(self, anchors: Sequence[Anchor]) -> list[Level]:
        return [
            Level(
                self.soc(rest_v), math.hypot(self.soc_error(rest_v, anchor.level_sd), _LEAST_SOC_SD), anchor.charge_ah
            )
            for anchor in anchors
            for rest_v in [anchor.level - self.lag * anchor.lag_v]
        ]

    def coverage(self, stretches: Sequence[Sequence[Anchor]]) -> Floats:
        """How many times these stretches passed through each bin."""
        total: Floats = np.sum(
            [np.ptp(_filled(self.knots_v, self._resting_v(each)), axis=0) for each in stretches], axis=0
        )
        return total

    def scale_sd(self, coverage: Floats) -> float:
        """The relative error of a capacity that is scaled up from this part of the curve to the whole."""
        bins, whole, weights = self._bins(), self._whole(), np.array(self._weights)
        seen, capacities = bins @ coverage, bins @ whole
        gradients = coverage / seen[:, None] - whole / capacities[:, None]
        within = np.einsum("fi,fij,fj->f", gradients, self.covariances[:, :-1, :-1], gradients)
        scales = np.log(seen / capacities)
        return math.sqrt(weights @ (np.maximum(within, 0) + (scales - weights @ scales) ** 2))

    def learn(self, stretches: Sequence[Sequence[Anchor]], fit: Fit, rated_ah: float, *, is_whole: bool) -> None:
        """Take the stretches of one reading. `is_whole` says that `fit` was counted all the way from full to low."""
        bins = self._bins()
        health = fit.capacity_ah / rated_ah
        # A pack that has been changed must move the curve's size, and not bend its shape.
        change = abs(health / float(self._weights @ bins @ self._whole()) - 1)
        is_step = change > _STEP_DEVIATIONS * math.hypot(fit.sd_ah / fit.capacity_ah, _FADE_SD)
        prior = self.covariances + _covariances(bins, change if is_step else _FADE_SD, _SHAPE_CHANGE_SD)
        prior[:, -1, -1] += _LAG_CHANGE_SD**2
        start, before = self.means.astype(float), self.evidence.astype(float)
        bins_seen = np.flatnonzero(self.coverage(stretches)).tolist()
        # Outliers only show against a curve that fits, so where it may not, a first pass learns without judging.
        is_familiar = not is_step and set(bins_seen) <= set(self._known_bins)
        for is_second in (False, True)[is_familiar:]:
            blocks = [self._equations(each, rated_ah, health, discount_outliers=is_second) for each in stretches]
            if is_whole:
                blocks.append(np.append(self._whole(), [0, health])[None] * rated_ah / fit.sd_ah)
            equations = np.concatenate(blocks)
            means, covariances, likelihoods = _update(start, prior, equations[:, :-1], equations[:, -1])
            evidence = before + likelihoods
            if not self._known_bins:  # later, a larger pack must not change the kind of cell
                excess = np.maximum(means[:, :-1] @ self._whole() - _BEST_HEALTH, 0) / _BEST_HEALTH_SD
                evidence -= np.minimum(excess**2 / 2, _MOST_EXCESS_COST)
            self.means, self.evidence = means.astype(np.float32), (evidence - evidence.max()).astype(np.float32)
            self._average_filters()
        self.covariances, self._known_bins = covariances.astype(np.float32), sorted({*self._known_bins, *bins_seen})

    def _average_filters(self) -> None:
        weights = np.exp(self.evidence.astype(float))
        self._weights = (weights / weights.sum()).tolist()
        self.lag = float(self._weights @ self.means[:, -1])
        below = np.concatenate([[0], np.cumsum(self.shares())])
        self._knot_socs = (1 + below - np.interp(self.full_v, self.knots_v, below)).tolist()

    def _equations(
        self, anchors: Sequence[Anchor], rated_ah: float, health: float, *, discount_outliers: bool
    ) -> Floats:
        """A row for each anchor: the factors of the unknowns, then the charge, all divided by their error."""
        volts, bins, lag = self._resting_v(anchors), self._weights @ self._bins(), self.lag
        _, sds, lags_v, charges_ah, variances_ah2, _ = np.array(anchors).T
        slopes = (_filled(self.knots_v, volts + sds) - _filled(self.knots_v, volts - sds)) @ bins / (2 * sds)
        count_variance = (variances_ah2[-1] - variances_ah2[0]) / rated_ah**2 / 2
        weights = 1 / ((slopes * sds) ** 2 + (health * _LEAST_SOC_SD) ** 2 + count_variance)
        rows = np.column_stack(
            [_filled(self.knots_v, volts), -slopes * lags_v, charges_ah / rated_ah - slopes * lags_v * lag]
        )
        if discount_outliers:
            misses = rows @ np.append(bins, [lag, -1])
            deviations = abs(misses - np.median(misses)) * np.sqrt(weights)
            weights *= (_OUTLIER_DEVIATIONS / np.maximum(deviations, _OUTLIER_DEVIATIONS)) ** 2
        # Where the count stood when the stretch began is unknown, so only differences from the mean are used.
        equations: Floats = (rows - weights @ rows / weights.sum()) * np.sqrt(weights)[:, None]
        return equations

    def _bins(self) -> Floats:
        bins: Floats = np.maximum(self.means[:, :-1], _LEAST_BIN * self.borrowed).astype(float)
        return bins

    def _resting_v(self, anchors: Sequence[Anchor]) -> Floats:
        lag = self.lag
        return np.array([anchor.level - lag * anchor.lag_v for anchor in anchors])

    def _whole(self) -> Floats:
        """The factors that turn the bins into the capacity, as a count from full to the low point would give it."""
        return _whole(tuple(self.knots_v), self.full_v, self.low_v, self.low_soc)


def _filled(knots_v: Sequence[float], volts: Floats) -> Floats:
    """For each voltage, the share of each bin that lies below it."""
    knots = np.array(knots_v)
    filled: Floats = np.minimum(np.maximum((volts[:, None] - knots[:-1]) / (knots[1:] - knots[:-1]), 0), 1)
    return filled


@lru_cache(maxsize=32)
def _whole(knots_v: tuple[float, ...], full_v: float, low_v: float, low_soc: float) -> Floats:
    full, low = _filled(knots_v, np.array([full_v, low_v]))
    whole: Floats = (full - low) / (1 - low_soc)
    return whole


def _covariances(bins: Floats, common_sd: float, shape_sd: float) -> Floats:
    """For each filter, of an error that all bins share and one that each has alone. The slow sag has none."""
    sizes = np.column_stack([bins, np.zeros(len(bins))])[:, :, None]
    covariances: Floats = common_sd**2 * sizes * sizes.swapaxes(1, 2) + shape_sd**2 * sizes * np.eye(sizes.shape[1])
    return covariances


def _update(means: Floats, covariances: Floats, factors: Floats, targets: Floats) -> tuple[Floats, Floats, Floats]:
    """A Kalman update of each filter by equations with unit errors, and their log likelihood up to a constant."""
    misses = targets - means @ factors.T
    pulls = misses @ factors
    growth = np.eye(factors.shape[1]) + covariances @ (factors.T @ factors)
    shrunk = np.asarray(np.linalg.solve(growth, covariances), float)
    covariances = (shrunk + shrunk.swapaxes(1, 2)) / 2
    steps = np.einsum("fij,fj->fi", covariances, pulls)
    surprise = (misses**2).sum(axis=1) - (pulls * steps).sum(axis=1) + np.linalg.slogdet(growth)[1]
    return means + steps, covariances, -surprise / 2
