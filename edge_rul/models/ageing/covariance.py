"""How the knots depart from any smooth curve, as one covariance of the logarithm of health.

Health itself wanders from its curve as a random walk, and may step. The readings add noise, rounding, an error that
drifts, a yearly wave, and an error of scale for each calibration. The sizes that nobody states are estimated.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.ageing.record import LEAST_NOISE_SOH, PRIOR_READINGS, Knot, Record
from edge_rul.models.contract import TEST, Basis

# The sizes that are tried, with the prior share of each.
WALKS = {0.04: 0.5, 0.1: 0.3, 0.25: 0.15, 0.6: 0.05}  # over the whole record
DRIFTS_PER_NOISE = {0.1: 0.5, 0.5: 0.3, 2.0: 0.2}
SEASONS = {0.001: 0.6, 0.01: 0.4}
LEAST_RANGE = 0.01
RANGE_PER_ROOT_YEAR = 0.07
DRIFT_SHARE = 0.05  # of the record, for which a drifting error lasts
TREND_SPREAD = 0.2  # of each term of the loose trend against which the sizes are tried; any real fade is smaller
UNSTATED_SCALE_ERROR = 0.03  # of a calibration that states none, beside others that do
MOST_DISAGREEMENT = 0.1  # sound sources agree within this, so past it the older one was probably set up wrongly

_SIZES = np.log(list(product(WALKS, DRIFTS_PER_NOISE, SEASONS)))
_LOG_PRIOR = np.log(list(product(WALKS.values(), DRIFTS_PER_NOISE.values(), SEASONS.values()))).sum(axis=1)


class Covariance(NamedTuple):
    """Arrays run over the knots, calibration by calibration.

    Attributes:
        knots: Each field holds an array.
        members: (calibrations, knots) 1 where a knot belongs to a calibration.
        of_health: The part that is the battery's own.
        of_readings: The whole.
        to_now: The covariance of each knot with the health now, whose own variance is `now`.
        walk: One standard deviation of the walk over the whole record.
        scale_variances: Of each calibration.
        disagreement: One standard deviation of the doubt that is left because calibrations contradict each other.
    """

    knots: Knot
    members: Floats
    of_health: Floats
    of_readings: Floats
    to_now: Floats
    now: float
    walk: float
    scale_variances: Floats
    disagreement: float


def covariance_of(record: Record, outdoors: float) -> Covariance:
    """`outdoors` is the share of the usual seasons that the battery may feel."""
    calibrations = record.calibrations.values()
    columns = np.array([knot for each in calibrations for knot in each.knots]).T
    knots, owner = Knot(*columns), np.repeat(np.arange(len(calibrations)), [len(each.knots) for each in calibrations])
    weight, position, _, years, sine, cosine, steps, soh = columns
    members = (owner == np.arange(len(calibrations))[:, None]).astype(float)
    scatter, noise, rounding, tested = np.array(
        [
            (each.scatter, each.noise_soh, each.rounding_soh, basis == TEST)
            for basis, each in record.calibrations.items()
        ]
    )[owner].T
    along = (position - position.min()) / max(np.ptp(position), 1e-9)
    fade = max(np.log(soh[own > 0].max() / soh[own > 0].min()) for own in members)
    reach = LEAST_RANGE**2 + fade**2 + RANGE_PER_ROOT_YEAR**2 * np.ptp(years)
    stepped = np.minimum.outer(steps, steps)
    fixed = stepped + np.diag(scatter**2 / weight + rounding**2 / 12 + LEAST_NOISE_SOH**2)
    drifting, seasonal = (1 - tested) * noise, (1 - tested) * outdoors * np.array([sine, cosine])
    parts = np.array(
        [
            np.minimum.outer(along, along) * reach,
            np.outer(drifting, drifting) * (members.T @ members) * np.exp(-abs(along - along[:, None]) / DRIFT_SHARE),
            seasonal.T @ seasonal,
        ]
    )
    trend = TREND_SPREAD * np.vstack([members, along, np.sqrt(along)])
    loose, log_soh = fixed + trend.T @ trend, np.log(soh)
    variances = _likely_variances(loose, parts, log_soh - log_soh.mean())
    varying = np.tensordot(variances, parts, 1)

    scale_variances, disagreement = np.array([each.scale_error or 0.0 for each in calibrations]) ** 2, 0.0
    if len(calibrations) > 1:
        gain = TREND_SPREAD**2 * np.linalg.solve(loose + varying, members.T).T
        offsets, doubts = gain @ (log_soh - log_soh.mean()), TREND_SPREAD**2 * (np.eye(len(gain)) - gain @ members.T)
        scale_variances, disagreement = _reconciled(record, scale_variances, offsets, doubts)
    return Covariance(
        knots,
        members,
        stepped + variances[0] * parts[0],
        fixed + varying + (members.T * scale_variances) @ members,
        steps + variances[0] * reach * along,
        steps.max() + variances[0] * reach,
        float(np.sqrt(variances[0] * reach)),
        scale_variances,
        disagreement,
    )


def _likely_variances(fixed: Floats, parts: Floats, log_soh: Floats) -> Floats:
    """Average the sizes' logarithms by how well each explains the knots, so that they change smoothly."""
    count = len(log_soh)
    bordered = np.empty((len(_SIZES), count + 1, count + 1))
    bordered[:, :count, :count] = fixed + np.tensordot(np.exp(2 * _SIZES), parts, 1)
    bordered[:, count, :count], bordered[:, count, count] = log_soh, 1e30
    factors = np.linalg.cholesky(bordered)  # whose last row is then the whitened knots
    log_weights = _LOG_PRIOR - (factors[:, count, :count] ** 2).sum(axis=1) / 2
    log_weights -= np.log(factors.diagonal(axis1=1, axis2=2)[:, :count]).sum(axis=1)
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(np.exp(2 * weights @ _SIZES / weights.sum()))


def _reconciled(record: Record, stated: Floats, offsets: Floats, doubts: Floats) -> tuple[Floats, float]:
    """Believe the calibration that states the least error, and blame the others for any disagreement beyond theirs."""
    bases = list(record.calibrations)
    errors = [
        UNSTATED_SCALE_ERROR if each.scale_error is None else each.scale_error for each in record.calibrations.values()
    ]
    if stated.any() or TEST in bases:
        stated = np.square(errors)
    outdated = np.array([_is_revised(basis, bases[place + 1 :]) for place, basis in enumerate(bases)])
    current = np.flatnonzero(~outdated).tolist()
    best = min(current, key=errors.__getitem__)
    if (
        abs(offsets[current[-1]] - offsets[best]) > MOST_DISAGREEMENT
        and errors[current[-1]] < 2 * errors[best]
        and record.calibrations[bases[current[-1]]].count >= PRIOR_READINGS
    ):
        best = current[-1]
    apart = (offsets - offsets[best]) ** 2
    unexplained = np.maximum(
        apart - (doubts.diagonal() + doubts[best, best] - 2 * doubts[best]) - stated - stated[best], 0
    )
    # The best may itself be the one that is wrong, as often as its own error is large beside the other's.
    blame = errors[best] ** 2 / (errors[best] ** 2 + np.square(errors) + 1e-12)
    return stated + unexplained + outdated * MOST_DISAGREEMENT**2, float(
        np.sqrt((blame**2 * unexplained)[current].max())
    )


def _is_revised(basis: Basis, later: list[Basis]) -> bool:
    """Release 1.1.0 marked a better calibration of the same settings by changing what follows a `#` in their text."""
    source, settings_id = basis
    return any(
        source == other and (settings_id or "").partition("#")[0] == (text or "?").partition("#")[0]
        for other, text in later
    )
