"""What is known of each cell against the median one, as a Kalman filter that takes one sweep at a time.

    difference = curve(soc + shift) - curve(soc) + sag x current + bias
    shift = offset - stretch x (1 - soc) - lithium x (1 where the curve's shape is the graphite's, else 0)

The offset is the one at full. A cell that has lost material crosses the whole curve faster, which is a stretch. One
that has lost lithium keeps the top of its curve, while the graphite's steps and knee slide toward it. The sag is in
volts at 1C, and the bias is the error of the cell's sensor.
"""

from typing import NamedTuple, Self

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.diagnosis.curve import LEVEL_NOISE, NOISE_V, SLOPE_DOUBT, Curve
from edge_rul.diagnosis.evidence import FIGURES, LITHIUM, OFFSET, PRIOR_SD, SAG, STRETCH, Evidence, shift_terms
from edge_rul.diagnosis.sweep import LEVEL_STEP, Bins

_WEEKLY_SD = np.array([0.01, 0.004, 0.003, 0.003, 0.0002])  # how far each figure wanders
# Other accounts of a cell that fits badly: a false minimum, balancing, lost lithium, a loose joint, a new cell.
_JUMPS_SD = np.array([[0, 0, 0, 0], [0.08, 0, 0, 0], [0.15, 0, 0.15, 0], [0, 0, 0, 0.3], [0.15, 0.2, 0, 0.1]])
_TOGETHER = 0.7  # a low cell may have lost lithium all along, so jumps in those two figures are correlated
_JUMP_COSTS = 0.0, 4.0, 0.0, 4.0, 4.0  # minus the logarithm of each one's chance; lost lithium is the usual way to age
_ODD_COST = 2.0  # a cell fits badly if it costs this much more than the median one
_PLACED_SD = 0.015

LEVELS = np.arange(0, 1.101, LEVEL_STEP)
_SHAPE_LEVELS = 10.0  # a cell's own shape of curve is alike over this many levels
# Among this many cells, the median deviation shows the errors. It is taken twice over, and can lower them to a third.
_MANY_CELLS, _DEVIATIONS, _LEAST_SHARE = 8, 3.0, 1 / 3
_KNEE_SLOPE, _UNSEEN_LITHIUM_SD = 1.5, 0.08  # volts for a whole capacity: thrice the slope of LFP's steps
_LEAST_FLAT_WIDTH = 0.45  # LFP's top knee and its nearest step are about 40 points apart, and capacity needs both
_FORGOTTEN_WEEKS = 26.0


class Belief(NamedTuple):
    """All figures are shares of the capacity, or volts.

    Attributes:
        mean: (cells, figures).
        covariance: (cells, figures, figures).
        slopes: At `LEVELS`, the slope of the most telling discharge and of the most telling charge, which is 0 where
            they did not reach. It fades with time, so that newer sweeps take their place.
        is_flat: The curve is LFP's.
    """

    mean: Floats
    covariance: Floats
    slopes: Floats
    is_flat: bool = False

    @classmethod
    def at_first(cls, cells: int) -> Self:
        return cls(np.zeros((cells, FIGURES)), np.tile(np.diag(PRIOR_SD**2), (cells, 1, 1)), np.zeros((2, len(LEVELS))))

    def after(self, weeks: float) -> "Belief":
        covariance = self.covariance + weeks * np.diag(_WEEKLY_SD**2)
        return self._replace(covariance=covariance, slopes=self.slopes * np.exp(-weeks / _FORGOTTEN_WEEKS))

    def figures(self) -> tuple[Floats, Floats]:
        """(cells, 4) of offset, capacity, sag and shift amid the levels seen, and the standard deviation of each.

        All are beyond the median cell's.
        """
        middle = np.average(LEVELS, weights=(self.slopes > 0).sum(axis=0) + 1e-9)
        sums = np.eye(FIGURES)[[OFFSET, STRETCH, SAG, OFFSET]]
        sums[1, LITHIUM] = 1
        sums[3, :SAG] = shift_terms(np.array([middle]), np.zeros((1, 1)), is_flat=self.is_flat).ravel()
        offset, loss, sag_v, shift = sums @ (self.mean - np.median(self.mean, axis=0)).T
        variances = np.einsum("vi,cij,vj->cv", sums, self.covariance + self._lasting(), sums)
        if len(loss) >= _MANY_CELLS:  # cells that agree more closely than was feared show that the errors are smaller
            share = _DEVIATIONS * np.median(abs(loss)) / np.sqrt(np.median(variances[:, 1]))
            variances[:, 1] *= np.clip(share, _LEAST_SHARE, 1) ** 2
        if self.is_flat and self.slopes[1, len(LEVELS) // 2 :].max() < _KNEE_SLOPE:
            variances[:, 0] += _UNSEEN_LITHIUM_SD**2  # without the top knee, any shift may be lost lithium
        # Over a narrow range, an error in the curve's shape turns an offset into a stretch.
        width = max(LEVEL_STEP * (self.slopes > 0).sum(axis=1).max(), LEVEL_STEP)
        variances[:, 1] += (SLOPE_DOUBT * shift / width) ** 2
        if self.is_flat and width < _LEAST_FLAT_WIDTH:
            variances[:, 1] = np.inf
        crossing = 1 + (self.mean[:, STRETCH] - np.median(self.mean[:, STRETCH])).clip(-0.5)
        variances[:, 1] /= crossing**4
        return np.column_stack([offset, -loss / crossing, sag_v, shift]), np.sqrt(variances)

    def _lasting(self) -> Floats:
        """The covariance that cannot average out, since the same levels show the same errors in every sweep."""
        slopes = self.slopes.ravel()
        shifts = shift_terms(np.tile(LEVELS, 2), np.zeros((1, 1)), is_flat=self.is_flat)[0]
        terms = np.vstack([slopes * shifts, np.zeros_like(slopes), slopes > 0])
        weights = 1 / (NOISE_V**2 + (LEVEL_NOISE * slopes) ** 2) / _SHAPE_LEVELS
        lasting = np.zeros((FIGURES, FIGURES))
        lasting[:SAG, :SAG] = np.linalg.inv(terms * weights @ terms.T + np.diag(PRIOR_SD**-2))[:SAG, :SAG]
        return lasting

    def updated(self, bins: Bins, curve: Curve, origin: float, scale: float) -> "Belief":
        """After a sweep, in which the state of charge is `origin + scale x level`."""
        evidence, cells = Evidence(bins, curve, origin, scale), np.arange(len(self.mean))
        if not evidence.level.size:
            return self
        rough = evidence.fit(cells, self.mean, self.covariance, self.mean)[0]
        evidence.learn_noise(rough)
        mean, covariance, cost = evidence.fit(cells, self.mean, self.covariance, rough)
        if (odd := np.flatnonzero(cost > np.median(cost) + _ODD_COST)).size:
            starts = dict.fromkeys((STRETCH, LITHIUM), mean[odd])
            if curve.direction:
                starts = {
                    figure: np.array([evidence.search(cell, figure) for cell in odd.tolist()]) for figure in starts
                }
            for jump_sd, jump_cost in zip(_JUMPS_SD, _JUMP_COSTS, strict=True):
                widened = self.covariance[odd] + np.diag(np.r_[jump_sd, 0] ** 2)
                widened[:, [OFFSET, LITHIUM], [LITHIUM, OFFSET]] += _TOGETHER * jump_sd[OFFSET] * jump_sd[LITHIUM]
                start = starts[LITHIUM if jump_sd[LITHIUM] else STRETCH]
                *fitted, other = evidence.fit(odd, self.mean[odd], widened, start)
                other += jump_cost
                if jump_sd[LITHIUM]:  # it is claimed only of a cell that was seen to reach the top of its own curve
                    other[fitted[1][:, OFFSET, OFFSET] > _PLACED_SD**2] = np.inf
                at = odd[wins := other < cost[odd]]
                mean[at], covariance[at], cost[at] = fitted[0][wins], fitted[1][wins], other[wins]
        _, seen, beyond = curve.at((LEVELS - origin) / scale)
        seen, slopes = seen.clip(0) * (beyond < LEVEL_STEP / 2) / scale, self.slopes.copy()
        if seen.sum() > slopes[side := int(curve.direction > 0)].sum():
            slopes[side] = seen
        return Belief(mean, covariance, slopes, curve.direction != 0)
