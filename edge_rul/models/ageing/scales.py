"""Decides how far to believe each calibration's scale, where there are several."""

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.ageing.record import PRIOR_READINGS, Record
from edge_rul.models.contract import Basis

UNSTATED_SCALE_ERROR = 0.03  # of a calibration that states none, beside others that do
MOST_DISAGREEMENT = 0.1  # sound sources agree within this, so past it the older one was probably set up wrongly
LIKE_ERROR_RATIO = 2  # stated errors within this ratio are no reason to prefer either


def reconciled(record: Record, offsets: Floats, doubts: Floats) -> tuple[Floats, float]:
    """Believe the calibration that states the least error, and blame the others for what their errors do not explain.

    Args:
        offsets: Each calibration's level against a common trend, whose covariance is `doubts`.

    Returns:
        The variance of each scale, and one standard deviation of the doubt that the believed one is wrong after all.
    """
    bases, calibrations = list(record.calibrations), list(record.calibrations.values())
    errors = np.array([UNSTATED_SCALE_ERROR if each.scale_error is None else each.scale_error for each in calibrations])
    # If none states an error, the first source stays the measure of health.
    stated = errors**2 * any(each.scale_error is not None for each in calibrations)
    is_outdated = np.array([_is_revised(basis, bases[place + 1 :]) for place, basis in enumerate(bases)])
    current = np.flatnonzero(~is_outdated)
    best, newest = current[errors[current].argmin()], current[-1]
    can_take_over = calibrations[newest].count >= PRIOR_READINGS and errors[newest] < LIKE_ERROR_RATIO * errors[best]
    if can_take_over and abs(offsets[newest] - offsets[best]) > MOST_DISAGREEMENT:
        best = newest
    explained = doubts.diagonal() + doubts[best, best] - 2 * doubts[best] + stated + stated[best]
    unexplained = np.maximum((offsets - offsets[best]) ** 2 - explained, 0)
    # The best is itself the wrong one as often as its error is large beside the other's.
    blame = errors[best] ** 2 / (errors[best] ** 2 + errors**2 + 1e-12)
    disagreement = float((blame * np.sqrt(unexplained))[current].max())
    return stated + unexplained + is_outdated * MOST_DISAGREEMENT**2, disagreement


def _is_revised(basis: Basis, later: list[Basis]) -> bool:
    """Release 1.1.0 marked a better calibration of the same settings by changing what follows a `#` in their text."""
    return any(_setup(basis) == _setup(other) for other in later)


def _setup(basis: Basis) -> Basis:
    source, settings_id = basis
    return source, settings_id and settings_id.partition("#")[0]
