"""Fits the cell to the points of one cycle or of several, by Gauss-Newton steps from a few starts at once.

The cycles share the pack's values. Each also has its own: how far it departs from those, with its fade first, and then
the depth at which each of its runs lies. These are eliminated cycle by cycle (a Schur complement), so the time grows
only in proportion to the number of cycles. Arrays are (starts, cycles, points, values), or a part of that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.capacity.electrodes.cell import AT, CYCLE_SDS, voltages
from edge_rul.capacity.points import Point

VARYING = np.flatnonzero(CYCLE_SDS)
"""The values that each cycle has its own departure from."""

# A point's miss, in volts: at rest, for each 1C of load, and for each volt by which it lies in a knee of the curve.
_REST_SD_V, _LOAD_SD_V, _KNEE_SD = 0.002, 0.005, 0.15
_OXIDE_MIDDLE_V, _LFP_MIDDLE_V = (3.45, np.inf), (3.18, 3.36)
_FULL_SD = 0.005  # of the rating
_CORRELATION = 0.88  # of one point's miss with the next one's, since a wrong model errs smoothly
_REPEATED = 0.8  # it also errs alike in every cycle, so n cycles weigh only n ** (1 - this) times as much as one
_LONGEST_MOVE = 0.04  # of the rating, in one iteration, lest the step be jumped over
_SETTLED = 0.003
_LEAST_SHARE = 0.1  # of the fade, for the positive. At none, a step that is out of sight would leave the fade free.
_TRIAL_ITERATIONS, _MOST_ITERATIONS = 4, 12


class Prior(NamedTuple):
    """What is believed of the pack's values before these cycles.

    Attributes:
        progress: For each cycle, the share of the pack's `fade` that it has undergone.
        fade_sds: For each cycle, how far its own fade may be from that.
        noise: The usual miss, as a multiple of the one that is assumed for each point.
    """

    means: Floats
    precision: Floats
    progress: Floats
    fade_sds: Floats
    noise: float


class Fit(NamedTuple):
    """The best start's result.

    Attributes:
        precision: The inverse of the covariance of `values`.
        fade_sd: That of the last cycle's own fade, were `values` exact.
        noise: As in `Prior`, for these cycles.
        depths: Those of the last cycle's points.
    """

    values: Floats
    own: Floats
    precision: Floats
    fade_sd: float
    noise: float
    depths: Floats


class Cycles:
    """Several cycles' (points, fields) arrays, padded to one length and weighed."""

    def __init__(self, cycles: Sequence[Floats], top_v: float | None) -> None:
        self.top_v, lengths = top_v, np.array([[len(cycle)] for cycle in cycles])
        places = np.arange(lengths.max())
        padded = np.array([cycle[np.minimum(places, len(cycle) - 1)] for cycle in cycles])
        self.points = points = Point(*np.moveaxis(padded, -1, 0))
        self.is_used, self.is_full = places < lengths, points.is_full > 0
        self.runs = (points.run[..., None] == np.arange(points.run.max() + 1)).astype(float)
        lowest_v, highest_v = _LFP_MIDDLE_V if top_v is None else _OXIDE_MIDDLE_V
        unloaded_v = points.cell_v - 0.1 * np.maximum(points.current_c, 0)
        knee_v = np.maximum(np.maximum(lowest_v - points.cell_v, unloaded_v - highest_v), 0)
        sds_v = np.hypot(_REST_SD_V, _LOAD_SD_V * (abs(points.current_c) + abs(points.slow_c)))
        sds_v = np.hypot(sds_v / (2 if top_v is None else 1), _KNEE_SD * knee_v)  # a plateau hides errors of the count
        self._weights = 1 / np.where(self.is_full, _FULL_SD, sds_v)
        follows = (np.diff(points.run, prepend=-1) == 0) & ~self.is_full & ~np.roll(self.is_full, 1, axis=1)
        self._correlations = _CORRELATION * follows[..., None]

    def first_guess(self, values: Floats) -> Floats:
        """Own values to start from. A run is placed by its full charges, or else by its voltages."""
        points, depths, weights = self.points, self.points.charge, 1.0 * self.is_full
        if self.top_v is not None:
            grid = np.linspace(-0.1, 1, 45)
            curve_v = voltages(self.top_v, values, grid, Point(slow_c=0 * grid))[0]
            rest_v = points.rest_v(values[AT.quick_sag_v])
            depths = depths + np.interp(-rest_v, np.maximum.accumulate(-curve_v), grid)
            weights = self._weights**2 * self.is_used
        total, weight = (np.einsum("cp,cpr->cr", each, self.runs) for each in (depths * weights, weights))
        return np.column_stack([np.zeros((len(depths), len(VARYING))), total / np.where(weight, weight, 1)])

    def equations(self, values: Floats, own: Floats, progress: Floats) -> tuple[Floats, Floats]:
        """Each point's depth, and a row: the derivatives by the own values and by the pack's, and then the miss.

        The rows are scaled and differenced so that their errors are independent, and of unit size.
        """
        points, values = self.points, np.repeat(values[:, None], len(progress), axis=1)
        values[..., AT.fade] *= progress
        values[..., VARYING] += own[..., : len(VARYING)]
        depths = (self.runs @ own[..., len(VARYING) :, None])[..., 0] - points.charge
        volts, by_depth, slopes = voltages(self.top_v, values, depths, points)
        misses = points.cell_v - volts
        if self.top_v is None:  # A full point says that the depth is 0, whatever its voltage.
            misses, by_depth = np.where(self.is_full, -depths, misses), np.where(self.is_full, 1, by_depth)
            slopes[:, self.is_full] = 0
        by_own = slopes[..., VARYING]
        slopes[..., AT.fade] *= progress[:, None]
        rows = np.concatenate([by_own, by_depth[..., None] * self.runs, slopes, misses[..., None]], axis=-1)
        rows *= self._weights[..., None]
        rows[..., 1:, :] -= self._correlations[:, 1:] * rows[..., :-1, :]
        rows *= self.is_used[..., None] / np.sqrt(1 - self._correlations**2)
        return depths, rows


def fit(cycles: Cycles, prior: Prior, values: Floats, own: Floats, *, iterations: int = _MOST_ITERATIONS) -> Fit:
    """The likeliest values, from (starts, values) and (starts, cycles, own values). Large misses lose weight."""
    size, share = own.shape[-1], len(prior.progress) ** -_REPEATED
    own_precisions = np.ones(own.shape[1:])
    own_precisions[:, : len(VARYING)] = CYCLE_SDS[VARYING] ** -2.0
    own_precisions[:, AT.fade] = prior.fade_sds**-2.0
    for iteration in range(1, iterations + 1):
        depths, rows = cycles.equations(values, own, prior.progress)
        squares, away = (rows[..., -1] / prior.noise) ** 2, values - prior.means
        roots = np.sqrt(1 + squares / 2)  # the pseudo-Huber loss
        costs = share * (4 * roots.sum(axis=(1, 2)) + (own_precisions * own**2).sum(axis=(1, 2)))
        best = np.argmin(costs + (away @ prior.precision * away).sum(axis=1))

        normal = rows.swapaxes(-1, -2) @ (rows / (roots * prior.noise**2)[..., None])
        normal[..., range(size), range(size)] += own_precisions
        normal[..., :size, -1] -= own_precisions * own
        own_covariance = np.linalg.inv(normal[..., :size, :size])
        solved = own_covariance @ normal[..., :size, size:]
        reduced = share * (normal[..., size:-1, size:] - normal[..., size:-1, :size] @ solved).sum(axis=1)
        precision = reduced[..., :-1] + prior.precision
        change = np.linalg.solve(precision, (reduced[..., -1] - away @ prior.precision)[..., None])
        own_change, change = solved[..., -1] - (solved[..., :-1] @ change[:, None])[..., 0], change[..., 0]

        slides = own_change[..., AT.fade] + change[:, AT.fade, None] * prior.progress - change[:, AT.lithium, None]
        shifts = np.column_stack([slides, change[:, AT.step] / 2, change[:, AT.step_width] / 10])
        moves = np.maximum(abs(shifts).max(axis=1), abs(own_change[..., len(VARYING) :]).max(axis=(1, 2)) / 2)
        damping = _LONGEST_MOVE / np.maximum(moves, _LONGEST_MOVE)
        values, own = values + damping[:, None] * change, own + damping[:, None, None] * own_change
        values[:, AT.positive_share] = np.maximum(values[:, AT.positive_share], _LEAST_SHARE)
        if moves.max() < _SETTLED or iteration == iterations:
            break
        if iteration == _TRIAL_ITERATIONS * len(values) // 2:  # More starts lie further off, so they get longer.
            values, own = values[[best]], own[[best]]
    noise = prior.noise * np.sqrt((squares / roots)[best].sum() / cycles.is_used.sum())
    fade_sd = np.sqrt(own_covariance[best, -1, AT.fade, AT.fade])
    return Fit(values[best], own[best], precision[best], float(fade_sd), float(noise), depths[best, -1])
