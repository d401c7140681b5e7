"""How the knots depart from any smooth curve, as one covariance of the logarithm of health.

Health itself wanders from its curve as a random walk, and may step. The readings add noise, rounding, an error that
drifts, a yearly wave, and an error of scale for each calibration. The sizes that nobody states are estimated.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.ageing.record import LEAST_NOISE_SOH, Knot, Record
from edge_rul.models.ageing.scales import reconciled
from edge_rul.models.contract import TEST

# The sizes that are tried, from hardly any to the most that is seen, with the prior share of each.
WALKS_PER_RANGE = {0.04: 0.5, 0.1: 0.3, 0.25: 0.15, 0.6: 0.05}
DRIFTS_PER_NOISE = {0.1: 0.5, 0.5: 0.3, 2.0: 0.2}
SEASONS = {0.001: 0.5, 0.008: 0.5}
# The walk's range is the fade that has shown, and at least this much. So a few years' slight fade, however cleanly it
# is read, does not fix the shape of the decades that follow.
LEAST_RANGE, RANGE_PER_ROOT_YEAR = 0.01, 0.07
WALK_BY_READINGS = 0.5  # health wanders with use, and readings come with use, so they share its clock with age
BLIND_WALK = 0.3  # readings that cannot show fade may change by any amount, and tell only the level at their start
DRIFT_SHARE = 0.05  # of the record, for which a drifting error lasts
# The sizes are tried against a loose trend: a usual curve of any usual size, and a bend. Sharper turns are the walk's.
TREND_POWER, TREND_SPREAD, BEND_PER_RANGE = 0.75, 0.2, 0.3

_SIZES = np.log(list(product(WALKS_PER_RANGE, DRIFTS_PER_NOISE, SEASONS)))
_LOG_PRIOR = np.log(list(product(WALKS_PER_RANGE.values(), DRIFTS_PER_NOISE.values(), SEASONS.values()))).sum(axis=1)


class Covariance(NamedTuple):
    """Arrays run over the knots, calibration by calibration.

    Attributes:
        knots: Each field holds an array.
        members: (calibrations, knots) 1 where a knot belongs to a calibration.
        of_health: The part that is the battery's own.
        of_readings: The whole.
        walk: The variance of the walk over the whole record.
        scale_variances: Of each calibration.
        disagreement: One standard deviation of the doubt that is left because calibrations contradict each other.
    """

    knots: Knot
    members: Floats
    of_health: Floats
    of_readings: Floats
    walk: float
    scale_variances: Floats
    disagreement: float


def covariance_of(record: Record, outdoors: float) -> Covariance:
    """`outdoors` is the share of the usual seasons that the battery may feel."""
    calibrations = record.calibrations
    columns = np.array([knot for each in calibrations.values() for knot in each.knots]).T
    weight, position, _, years, sine, cosine, steps, soh = columns
    owner = np.repeat(np.arange(len(calibrations)), [len(each.knots) for each in calibrations.values()])
    members = (owner == np.arange(len(calibrations))[:, None]).astype(float)
    about = [(each.scatter, each.noise_soh, each.rounding_soh, basis != TEST) for basis, each in calibrations.items()]
    scatter, noise, rounding, in_service = np.array(about)[owner].T
    along, log_soh, noise_variances = _shares(position), np.log(soh), scatter**2 / weight

    # An even fade has a range of √12 standard deviations.
    within = log_soh - (members @ log_soh / members.sum(axis=1))[owner]
    fade_squared = 12 * max(np.mean(within**2 - noise_variances), 0)
    range_squared = fade_squared + LEAST_RANGE**2 + RANGE_PER_ROOT_YEAR**2 * np.ptp(years)
    read_before = (np.sign(position[:, None] - position) + 1) @ weight
    walked = range_squared * ((1 - WALK_BY_READINGS) * along + WALK_BY_READINGS * _shares(read_before))
    drifting, seasonal = members * in_service * noise, outdoors * in_service * np.array([sine, cosine])
    walk, drift = np.minimum.outer(walked, walked), np.exp(-abs(along - along[:, None]) / DRIFT_SHARE)
    parts = np.array([walk, drift * (drifting.T @ drifting), seasonal.T @ seasonal])

    stepped = np.minimum.outer(steps, steps)
    fixed = stepped + np.diag(noise_variances + rounding**2 / 12 + LEAST_NOISE_SOH**2)
    for own, calibration in zip(members, calibrations.values(), strict=True):
        if calibration.newest.fade_uncertainty >= 1:
            since = own * (along - along[own > 0].min())
            fixed += BLIND_WALK**2 * np.minimum.outer(since, since)
    bend = BEND_PER_RANGE * math.sqrt(range_squared) * (along - np.sqrt(along))
    trend = np.vstack([TREND_SPREAD * members, TREND_SPREAD * along**TREND_POWER, bend])
    loose, log_soh = fixed + trend.T @ trend, log_soh - log_soh.mean()
    variances = _likely_variances(loose, parts, log_soh)
    varying = np.tensordot(variances, parts, 1)

    scale_variances, disagreement = np.array([each.scale_error or 0.0 for each in calibrations.values()]) ** 2, 0.0
    if len(calibrations) > 1:
        gain = TREND_SPREAD**2 * np.linalg.solve(loose + varying, members.T).T
        doubts = TREND_SPREAD**2 * (np.eye(len(gain)) - gain @ members.T)
        scale_variances, disagreement = reconciled(record, gain @ log_soh, doubts)
    if list(calibrations.values())[scale_variances.argmin()].newest.is_disputed:
        disagreement = math.sqrt(disagreement**2 + scale_variances.min())
    of_health, of_readings = stepped + variances[0] * walk, fixed + varying + (members.T * scale_variances) @ members
    walk_variance = variances[0] * range_squared
    return Covariance(Knot(*columns), members, of_health, of_readings, walk_variance, scale_variances, disagreement)


def _shares(values: Floats) -> Floats:
    """From 0 at the least to 1 at the most."""
    return np.asarray((values - values.min()) / (np.ptp(values) or math.inf))


def _likely_variances(fixed: Floats, parts: Floats, log_soh: Floats) -> Floats:
    """Average the sizes' logarithms by how well each explains the knots, so that they change smoothly."""
    count = len(log_soh)
    bordered = np.empty((len(_SIZES), count + 1, count + 1))
    bordered[:, :count, :count] = fixed + np.tensordot(np.exp(2 * _SIZES), parts, 1)
    bordered[:, count, :count], bordered[:, :count, count], bordered[:, count, count] = log_soh, log_soh, 1e30
    factors = np.linalg.cholesky(bordered)  # whose last row is then the whitened knots
    log_weights = _LOG_PRIOR - (factors[:, count, :count] ** 2).sum(axis=1) / 2
    log_weights -= np.log(factors.diagonal(axis1=1, axis2=2)[:, :count]).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(np.exp(2 * weights @ _SIZES / weights.sum()))
