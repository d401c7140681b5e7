"""The median cell's voltage over one sweep: `voltage = curve(level) + sag x current`."""

from typing import NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.diagnosis.sweep import LEVEL_STEP, Bins

_LEAST_WIDTH = 0.06
_REST_C = 0.01
_LEAST_NOISE_V = 0.001
_SAG_DOUBT = 0.15
# From one level to the next, the slope changes by about this much, and by this share of itself on a knee.
_BEND_V, _BEND_SHARE = 0.0005, 0.7
_ROUNDS = 5

# The lowest and the highest state of charge that a resting voltage allows.
_BOUNDS = {
    "lfp": ((3.0, 3.15, 3.25, 3.42, 3.5), (0, 0, 0, 0, 0.97), (0.05, 0.15, 1, 1, 1)),
    "nmc": ((3.3, 3.6, 3.8, 4.0, 4.2), (0, 0.1, 0.45, 0.72, 0.95), (0.1, 0.4, 0.65, 0.9, 1)),
}


class Curve(NamedTuple):
    """Volts at evenly spaced levels.

    Attributes:
        sag_v: What a current of 1C adds.
        misses_v: How far each of the sweep's rows lies from the fit.
    """

    levels: Floats
    volts: Floats
    sag_v: float
    misses_v: Floats

    @property
    def has_knee(self) -> bool:
        rises_v = np.diff(self.volts)
        return bool(rises_v.max() > 3 * np.median(rises_v))

    def at(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """The voltage, its slope, and how far each level lies beyond those seen. There the curve goes on straight."""
        inside = np.clip(levels, self.levels[0], self.levels[-1])
        slopes = np.interp(inside, self.levels, np.gradient(self.volts, self.levels))
        return np.interp(inside, self.levels, self.volts) + slopes * (levels - inside), slopes, abs(levels - inside)


def fit_curve(bins: Bins, sag_v: float, *, is_rising: bool) -> Curve | None:
    """A smooth curve through the rows in the sweep's own direction, since the other has another by hysteresis.

    `sag_v` is what is expected, and a steady current leaves it so. None if the sweep is too short or makes no sense.
    """
    is_used = (bins.rate_c if is_rising else -bins.rate_c) > _REST_C
    if is_used.sum() < 4 or np.ptp(bins.level[is_used]) < _LEAST_WIDTH:
        return None
    lowest, highest = bins.level[is_used].min(), bins.level[is_used].max()
    levels, step = np.linspace(lowest, highest, round((highest - lowest) / LEVEL_STEP) + 1, retstep=True)
    terms = np.column_stack([np.maximum(0, 1 - abs(bins.level[:, None] - levels) / step), bins.rate_c])
    used, used_v = terms[is_used], bins.median_v[is_used]
    priors = np.vstack([np.diff(np.eye(len(levels), len(levels) + 1), 2, axis=0), np.eye(len(levels) + 1)[-1]])
    expected = np.r_[np.zeros(len(levels) - 2), sag_v]
    noise_v, bends_v = np.full(len(used), 5 * _LEAST_NOISE_V), np.full(len(levels) - 2, 10 * _BEND_V)
    for _ in range(_ROUNDS):
        rows, weights = np.vstack([used, priors]), np.r_[noise_v, bends_v, _SAG_DOUBT * sag_v] ** -2.0
        fitted = np.linalg.solve(rows.T * weights @ rows, rows.T * weights @ np.r_[used_v, expected])
        misses_v = used_v - used @ fitted
        noise_v = np.hypot(_LEAST_NOISE_V + 2 * np.median(abs(misses_v)), misses_v / 2)
        bends_v = np.hypot(_BEND_V, _BEND_SHARE * np.diff(fitted[:-1], 2))
    if fitted[-2] <= fitted[0] or fitted[-1] <= 0:
        return None
    return Curve(levels, fitted[:-1], float(fitted[-1]), bins.median_v - terms @ fitted)


def placed(bins: Bins, sag_v: float, chemistry: str | None) -> tuple[float, float]:
    """(a, b), where the state of charge is `a + b x level`: by the BMS, or else by the least move that voltage asks."""
    known = np.isfinite(bins.soc)
    if known.any():
        level, soc = bins.level[known], bins.soc[known]
        scale = (np.mean((level - level.mean()) * soc) + 0.001) / (level.var() + 0.001)
        scale = float(np.clip(scale, 0.7, 1.5))
        return float(soc.mean() - scale * level.mean()), scale
    volts, lowest, highest = _BOUNDS.get(chemistry or "", ((0,), (0,), (1,)))
    resting_v = bins.median_v - sag_v * bins.rate_c
    least = (np.interp(resting_v, volts, lowest) - bins.level).max()
    most = (np.interp(resting_v, volts, highest) - bins.level).min()
    return float(np.clip(0, least, most) if least < most else (least + most) / 2), 1.0
