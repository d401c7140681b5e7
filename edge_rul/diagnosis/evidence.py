"""How well a cell's figures explain its voltages in one sweep. `belief` gives the equation."""

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.diagnosis.curve import LEVEL_NOISE, NOISE_V, SLOPE_DOUBT, Curve
from edge_rul.diagnosis.sweep import LEVEL_STEP, Bins

FIGURES = 5
OFFSET, STRETCH, LITHIUM, SAG, BIAS = range(FIGURES)
PRIOR_SD = np.array([0.08, 0.12, 0.01, 0.04, 0.002])  # wide enough for a fault; lost lithium comes as a jump

_ALIKE_LEVELS, _ALIKE_V = 4.0, 0.03  # levels count as one while they are this near, and their voltages are
_BEYOND_V = 2.0  # for each whole capacity beyond the levels seen, the curve is this unsure
_PLATEAU_END = 0.86, 0.92  # the end of LFP's plateau, just below its top knee
_GRAPHITE_KNEE = 0.15, 0.35  # above this, a sloping curve is mostly the cathode's
_TAILS = 4.0  # the degrees of freedom of Student's t
_ROUNDS = 5
_SHIFTS = np.arange(-0.3, 0.301, 0.02)


def shift_terms(soc: Floats, offsets: Floats, *, is_flat: bool) -> Floats:
    """(cells, 3, levels): how far one unit of offset, of stretch and of lost lithium shift each cell."""
    on_graphite = np.interp(soc + offsets, _PLATEAU_END if is_flat else _GRAPHITE_KNEE, (1, 0))
    return np.stack(np.broadcast_arrays(1.0, soc - 1, -on_graphite), axis=1)


class Evidence:
    """A sweep's rows. Arrays of cells and rows are (cells, rows), and a cost is minus the logarithm of a chance."""

    def __init__(self, bins: Bins, curve: Curve, origin: float, scale: float) -> None:
        is_used = curve.fits
        self.level, self._noise_v = bins.level[is_used], np.array(3 * NOISE_V)
        self._curve, self._scale, self._soc = curve, scale, origin + scale * self.level
        self._rate_c, self._differences_v = bins.rate_c[is_used], bins.differences_v[is_used].T
        self._least_noise_v = max(NOISE_V, bins.resolution_v / 2)  # on a plateau, rounding does not average out
        self._median_v, slopes, _ = curve.at(self.level)
        _, places, counts = np.unique(self.level // LEVEL_STEP, return_inverse=True, return_counts=True)
        shares = np.clip(slopes * LEVEL_STEP / _ALIKE_V, 1 / _ALIKE_LEVELS, 1) / counts[places]
        self._shares = (bins.credible[is_used].T > 0) * shares

    def learn_noise(self, figures: Floats) -> None:
        """Cells are read one after another, so a changing current scatters them. The rest of the row shows how far."""
        misses_v = self._misses(np.arange(len(figures)), figures)[0]
        self._noise_v = np.hypot(self._least_noise_v, 1.5 * np.median(abs(misses_v), axis=0))

    def fit(self, cells: Array, mean: Floats, covariance: Floats, figures: Floats) -> tuple[Floats, Floats, Floats]:
        """From a prior: the likeliest figures near those given, their covariance, and the cost of the evidence."""
        known, terms = np.linalg.inv(covariance), np.zeros((len(cells), FIGURES, len(self.level)))
        terms[:, SAG], terms[:, BIAS] = self._rate_c, 1
        for _ in range(_ROUNDS):
            misses_v, variance, terms[:, :SAG] = self._misses(cells, figures)
            weighted = terms * self._weights(cells, misses_v, variance)[:, None]
            left = np.linalg.inv(known + weighted @ terms.transpose(0, 2, 1))
            figures = figures + (left @ (weighted @ misses_v[..., None] + known @ (mean - figures)[..., None]))[..., 0]
        moved = figures - mean
        surprise = np.einsum("ci,cij,cj->c", moved, known, moved) - np.linalg.slogdet(left @ known)[1]
        return figures, left, self._cost(cells, *self._misses(cells, figures)[:2]) + surprise / 2

    def search(self, cell: int, loss: int) -> Floats:
        """The best of a grid of offsets and of one figure of loss, since a curve with knees has false minima."""
        figures, cells = np.zeros((len(_SHIFTS) ** 2, FIGURES)), np.array([cell])
        figures[:, OFFSET], figures[:, loss] = (grid.ravel() for grid in np.meshgrid(_SHIFTS, _SHIFTS))
        misses_v, variance, _ = self._misses(cells, figures)
        for _ in range(3):
            weights = self._weights(cells, misses_v, variance)
            sag_v = weights * misses_v @ self._rate_c / (weights @ self._rate_c**2 + PRIOR_SD[SAG] ** -2)
            figures[:, SAG] += sag_v
            misses_v -= sag_v[:, None] * self._rate_c
        surprise = (figures[:, :SAG] ** 2).sum(axis=1) / PRIOR_SD[STRETCH] ** 2
        return np.array(figures[(self._cost(cells, misses_v, variance) + surprise / 2).argmin()])

    def _misses(self, cells: Array, figures: Floats) -> tuple[Floats, Floats, Floats]:
        """What the figures leave unexplained, its variance, and how the voltage follows the three that shift a cell."""
        terms = shift_terms(self._soc, figures[:, [OFFSET]], is_flat=self._curve.direction != 0) / self._scale
        volts, slopes, beyond = self._curve.at(self.level + np.einsum("cf,cfr->cr", figures[:, :SAG], terms))
        moved_v = volts - self._median_v
        errors_v = self._noise_v, LEVEL_NOISE * slopes, SLOPE_DOUBT * moved_v, _BEYOND_V * beyond
        misses_v = self._differences_v[cells] - moved_v - figures[:, [SAG]] * self._rate_c - figures[:, [BIAS]]
        return misses_v, np.asarray(sum(error_v**2 for error_v in errors_v)), terms * slopes[:, None]

    def _weights(self, cells: Array, misses_v: Floats, variance: Floats) -> Floats:
        return np.asarray(self._shares[cells] * (_TAILS + 1) / (_TAILS * variance + misses_v**2))

    def _cost(self, cells: Array, misses_v: Floats, variance: Floats) -> Floats:
        each = (_TAILS + 1) * np.log1p(misses_v**2 / variance / _TAILS) + np.log(variance / self._noise_v**2)
        return np.asarray((self._shares[cells] * each).sum(axis=1) / 2)
