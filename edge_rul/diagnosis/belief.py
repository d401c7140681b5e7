"""What is known of each cell against the median one, as a Kalman filter that takes one sweep at a time.

    difference = curve(soc + offset + stretch x (soc - 1)) - curve(soc) + sag x current + bias

The offset is the one at full, and drifts. A cell with less capacity crosses the curve faster, so its stretch is
positive. The sag is in volts at 1C, and the bias is the error of the cell's sensor.
"""

from typing import NamedTuple, Self

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.diagnosis.curve import Curve
from edge_rul.diagnosis.sweep import LEVEL_STEP, Bins

OFFSET, STRETCH, SAG, BIAS, DRIFT = range(5)

# In that order: how far cells differ at first, and how far one wanders in a week.
_PRIOR_SD = np.array([0.08, 0.12, 0.04, 0.002, 0.005])
_WEEKLY_SD = np.array([0.003, 0.004, 0.003, 0.0002, 0.0005])
# A cell may also change at once: it is balanced, its joint works loose, or it is replaced.
_JUMPS_SD = np.array([[0, 0, 0, 0, 0], [0.08, 0, 0, 0, 0], [0, 0, 0.3, 0, 0], [0.15, 0.2, 0.1, 0, 0]])
_JUMP_COST = 5.0  # minus the logarithm of the chance of one in a sweep

_NOISE_V, _LEVEL_NOISE = 0.002, 0.003  # how far sound cells' curves differ, in voltage and along the charge
_ALIKE_LEVELS = 4.0  # this many neighbouring levels share their errors, and so count as one
_SLOPE_DOUBT = 0.15
_BEYOND_V = 2.0  # for each whole capacity beyond the levels seen, the curve is this unsure
_OFF_CURVE_V = 0.025  # a row further from the curve is on the other branch, or is relaxing from full
_TAILS = 4.0  # the degrees of freedom of Student's t
_ROUNDS = 5
_SHIFTS = np.arange(-0.3, 0.301, 0.02)

_LEVELS = np.arange(0, 1.001, LEVEL_STEP)
_SHAPE_LEVELS = 10.0  # a cell's own shape of curve is alike over this many levels
_FORGOTTEN_WEEKS = 26.0


class Belief(NamedTuple):
    """All figures are shares of the capacity, or volts.

    Attributes:
        mean: (cells, 5), in the order of `OFFSET` to `DRIFT`.
        covariance: (cells, 5, 5).
        slopes: The curve's slope at each point of SoC, which is 0 where it was never seen and fades with time.
    """

    mean: Floats
    covariance: Floats
    slopes: Floats

    @classmethod
    def at_first(cls, cells: int) -> Self:
        return cls(np.zeros((cells, 5)), np.tile(np.diag(_PRIOR_SD**2), (cells, 1, 1)), np.zeros(len(_LEVELS)))

    def after(self, weeks: float) -> "Belief":
        step = np.eye(5)
        step[OFFSET, DRIFT] = weeks
        covariance = step @ self.covariance @ step.T + weeks * np.diag(_WEEKLY_SD**2)
        return Belief(self.mean @ step.T, covariance, self.slopes * np.exp(-weeks / _FORGOTTEN_WEEKS))

    def doubt(self) -> Floats:
        """The covariance, with what cannot average out: the same levels show the same errors in every sweep."""
        terms, figures = np.array([self.slopes, self.slopes * (_LEVELS - 1), self.slopes > 0]), [OFFSET, STRETCH, BIAS]
        weights = 1 / (_NOISE_V**2 + (_LEVEL_NOISE * self.slopes) ** 2) / _SHAPE_LEVELS
        doubt = self.covariance.copy()
        doubt[:, :2, :2] += np.linalg.inv(terms * weights @ terms.T + np.diag(_PRIOR_SD[figures] ** -2))[:2, :2]
        return doubt

    def updated(self, bins: Bins, curve: Curve, origin: float, scale: float) -> "Belief":
        """After a sweep, in which the state of charge is `origin + scale x level`."""
        evidence, cells = _Evidence(bins, curve, origin, scale), np.arange(len(self.mean))
        if not evidence.level.size:
            return self
        rough = evidence.fit(cells, self.mean, self.covariance, self.mean)[0]
        # Cells are read one after another, so a changing current scatters them. The rest of the row shows how far.
        evidence.noise_v = np.hypot(_NOISE_V, 1.5 * np.median(abs(evidence.misses(cells, rough)[0]), axis=0))
        mean, covariance, cost = evidence.fit(cells, self.mean, self.covariance, rough)
        if (odd := np.flatnonzero(cost > np.median(cost) + _JUMP_COST / 2)).size:
            start = np.array([evidence.search(cell) for cell in odd]) if curve.has_knee else mean[odd]
            for jump_sd in _JUMPS_SD:
                *fitted, other = evidence.fit(odd, self.mean[odd], self.covariance[odd] + np.diag(jump_sd**2), start)
                other += _JUMP_COST * jump_sd.any()
                at = odd[wins := other < cost[odd]]
                mean[at], covariance[at], cost[at] = fitted[0][wins], fitted[1][wins], other[wins]
        _, slopes, beyond = curve.at((_LEVELS - origin) / scale)
        return Belief(mean, covariance, np.where(beyond < LEVEL_STEP / 2, slopes.clip(0) / scale, self.slopes))


class _Evidence:
    """A sweep's rows, and how well given figures explain them. Arrays of cells and rows are (cells, rows)."""

    def __init__(self, bins: Bins, curve: Curve, origin: float, scale: float) -> None:
        is_used = (abs(curve.misses_v) < _OFF_CURVE_V) & (curve.at(bins.level)[2] < LEVEL_STEP)
        self.level, self.noise_v = bins.level[is_used], np.array(3 * _NOISE_V)
        self._curve, self._scale, self._below_full = curve, scale, origin + scale * self.level - 1
        self._rate_c, self._differences_v = bins.rate_c[is_used], bins.differences_v[is_used].T
        self._median_v = curve.at(self.level)[0]
        _, places, counts = np.unique(self.level // LEVEL_STEP, return_inverse=True, return_counts=True)
        self._shares = (bins.credible[is_used].T > 0) / (_ALIKE_LEVELS * counts[places])

    def misses(self, cells: Array, figures: Floats) -> tuple[Floats, Floats, Floats]:
        """What the figures leave unexplained, its variance, and the curve's slope where they put each cell."""
        offset, stretch, sag_v, bias_v, _ = figures.T[..., None]
        volts, slopes, beyond = self._curve.at(self.level + (offset + stretch * self._below_full) / self._scale)
        moved_v = volts - self._median_v
        errors_v = self.noise_v, _LEVEL_NOISE * slopes, _SLOPE_DOUBT * moved_v, _BEYOND_V * beyond
        misses_v = self._differences_v[cells] - moved_v - sag_v * self._rate_c - bias_v
        return misses_v, np.asarray(sum(error_v**2 for error_v in errors_v)), slopes / self._scale

    def fit(self, cells: Array, mean: Floats, covariance: Floats, figures: Floats) -> tuple[Floats, Floats, Floats]:
        """From a prior: the likeliest figures near those given, their covariance, and the cost of the evidence."""
        known, terms = np.linalg.inv(covariance), np.zeros((len(cells), 5, len(self.level)))
        terms[:, SAG], terms[:, BIAS] = self._rate_c, 1
        for _ in range(_ROUNDS):
            misses_v, variance, slopes = self.misses(cells, figures)
            terms[:, OFFSET], terms[:, STRETCH] = slopes, slopes * self._below_full
            weighted = terms * self._weights(cells, misses_v, variance)[:, None]
            left = np.linalg.inv(known + weighted @ terms.transpose(0, 2, 1))
            figures = figures + (left @ (weighted @ misses_v[..., None] + known @ (mean - figures)[..., None]))[..., 0]
        surprise = np.einsum("ci,cij,cj->c", figures - mean, known, figures - mean) - np.log(
            np.linalg.det(left @ known)
        )
        return figures, left, self._cost(cells, *self.misses(cells, figures)[:2]) + surprise / 2

    def search(self, cell: int) -> Floats:
        """The best of a grid of shifts at full and at empty, since a curve with knees has false minima."""
        at_full, at_empty = (grid.ravel() for grid in np.meshgrid(_SHIFTS, _SHIFTS))
        figures, cells = np.zeros((len(at_full), 5)), np.array([cell])
        figures[:, OFFSET], figures[:, STRETCH] = at_full, at_full - at_empty
        misses_v, variance, _ = self.misses(cells, figures)
        for _ in range(3):
            weights = self._weights(cells, misses_v, variance)
            sag_v = weights * misses_v @ self._rate_c / (weights @ self._rate_c**2 + _PRIOR_SD[SAG] ** -2)
            figures[:, SAG] += sag_v
            misses_v -= sag_v[:, None] * self._rate_c
        cost = self._cost(cells, misses_v, variance) + ((figures / _PRIOR_SD)[:, :SAG] ** 2).sum(axis=1) / 2
        return np.array(figures[cost.argmin()])

    def _weights(self, cells: Array, misses_v: Floats, variance: Floats) -> Floats:
        return np.asarray(self._shares[cells] * (_TAILS + 1) / (_TAILS * variance + misses_v**2))

    def _cost(self, cells: Array, misses_v: Floats, variance: Floats) -> Floats:
        """Minus the logarithm of the likelihood."""
        each = (_TAILS + 1) * np.log1p(misses_v**2 / variance / _TAILS) + np.log(variance / self.noise_v**2)
        return np.asarray((self._shares[cells] * each).sum(axis=1) / 2)
