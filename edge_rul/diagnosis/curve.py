"""The median cell's voltage over one sweep: `voltage = curve(level) + sag x current`."""

from typing import NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.diagnosis.sweep import LEVEL_STEP, Bins

TYPICAL_SAG_V = 0.08  # what 1C adds to a cell, until the pack has shown its own resistance
NOISE_V, LEVEL_NOISE = 0.002, 0.003  # how far sound cells' curves differ, in voltage and along the charge
SLOPE_DOUBT = 0.15  # as a share: a curve is fitted to voltages under load

_LEAST_WIDTH = 0.06  # of the capacity: a shorter sweep shows no slope
_REST_C = 0.01
_SETTLING = 0.06  # as a discharge begins, hysteresis lowers all LFP cells at once, which would look like a knee
_LEAST_NOISE_V = 0.001
_OFF_CURVE_V = 0.025  # a row further from the curve is a glitch, or from another temperature
_SAG_DOUBT = 0.15  # as a share of the sag that steps in the current showed
# From one level to the next, the slope changes by about this much, or on a knee by this share of the last fit's.
_BEND_V, _BEND_SHARE = 0.0005, 0.7
_NOISE_MULTIPLE = 5, 2  # of the typical miss, for a sloping curve, whose rows share errors of SoC, and a flat one
_ROUNDS = 5
# LFP's top knee grows by a factor of e over this share of the capacity, and is about this high.
_KNEE_WIDTH, _KNEE_V, _ON_KNEE_V = 0.012, 0.4, 0.05

# The lowest and the highest state of charge that a resting LFP cell's voltage allows.
_LFP_V, _LFP_LOWEST, _LFP_HIGHEST = (3.0, 3.15, 3.25, 3.42, 3.5), (0, 0, 0, 0, 0.97), (0.05, 0.15, 1, 1, 1)
_SLOPING_V, _SLOPING_SOC = (3.0, 3.45, 3.7, 4.2, 4.45), (0, 0.1, 0.46, 1, 1.2)


class Curve(NamedTuple):
    """Volts at evenly spaced levels.

    Attributes:
        sag_v: What a current of 1C adds.
        fits: Which of the sweep's rows it describes.
        direction: As for `fit_curve`.
    """

    levels: Floats
    volts: Floats
    sag_v: float
    fits: Array
    direction: int

    def at(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """The voltage, its slope, and how far each level lies beyond those seen. There the curve goes on straight."""
        inside = np.clip(levels, self.levels[0], self.levels[-1])
        slopes = np.interp(inside, self.levels, np.gradient(self.volts, self.levels))
        return np.interp(inside, self.levels, self.volts) + slopes * (levels - inside), slopes, abs(levels - inside)


def fit_curve(bins: Bins, sag_v: float, *, direction: int) -> Curve | None:
    """A smooth curve through the rows that charge (`direction` 1) or discharge (-1), or through all (0).

    `sag_v` is what is expected, and a steady current leaves it so. None if the sweep is too short or makes no sense.
    """
    is_used = (direction * bins.rate_c > _REST_C) | (direction == 0)
    if direction < 0:
        is_used &= bins.level < bins.level[is_used].max(initial=-np.inf) - _SETTLING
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
        noise_v = np.hypot(_LEAST_NOISE_V + _NOISE_MULTIPLE[direction != 0] * np.median(abs(misses_v)), misses_v / 2)
        bends_v = np.hypot(_BEND_V, _BEND_SHARE * np.diff(fitted[:-1], 2))
    if fitted[-2] <= fitted[0] or fitted[-1] <= 0:
        return None
    fits = is_used & (abs(bins.median_v - terms @ fitted) < _OFF_CURVE_V)
    curve = Curve(levels, fitted[:-1], float(fitted[-1]), fits, direction)
    ahead_v = bins.differences_v[is_used][-1] - np.median(bins.differences_v[is_used], axis=0)
    return _with_top_knee(curve) if direction > 0 and ahead_v.max() > _ON_KNEE_V else curve


def _with_top_knee(curve: Curve) -> Curve:
    """One cell ended the charge before the median had climbed its knee. The knee is put as near as it can be."""
    further = np.arange(1, 8) * LEVEL_STEP
    begun_v = max(_LEAST_NOISE_V, float(curve.at(curve.levels[-1:])[1][0]) * _KNEE_WIDTH)
    rises_v = begun_v * np.expm1(further / _KNEE_WIDTH)
    kept = rises_v < _KNEE_V
    levels, volts = curve.levels[-1] + further[kept], curve.volts[-1] + rises_v[kept]
    return curve._replace(levels=np.r_[curve.levels, levels], volts=np.r_[curve.volts, volts])


def typical_soc(resting_v: float) -> float:
    """A rough state of charge on a sloping curve."""
    return float(np.interp(resting_v, _SLOPING_V, _SLOPING_SOC))


def placed(bins: Bins, sag_v: float) -> tuple[float, float]:
    """For LFP, (a, b), where the state of charge is `a + b x level`: by the BMS, or else by the knees."""
    known = np.isfinite(bins.soc)
    if known.any():
        level, soc = bins.level[known], bins.soc[known]
        scale = (np.mean((level - level.mean()) * soc) + 0.001) / (level.var() + 0.001)
        scale = float(np.clip(scale, 0.7, 1.5))
        return float(soc.mean() - scale * level.mean()), scale
    resting_v = bins.median_v - sag_v * bins.rate_c
    least = (np.interp(resting_v, _LFP_V, _LFP_LOWEST) - bins.level).max()
    most = (np.interp(resting_v, _LFP_V, _LFP_HIGHEST) - bins.level).min()
    return float(np.clip(0, least, most) if least < most else (least + most) / 2), 1.0
