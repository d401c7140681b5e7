"""A battery's health now, and whether its life has ended."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.ageing.posterior import Posterior
from edge_rul.models.ageing.record import Knot, Record
from edge_rul.models.contract import NINETY_PERCENT_DEVIATIONS, Basis, Point

CONFIRMING_READINGS = 3
TIE_SOH = 1e-6  # a reading this near the threshold equals it, whichever way 80% of the rating was rounded


class Moment(NamedTuple):
    cycle: float
    years: float


class Health(NamedTuple):
    """The same, whether the curves have judged the readings or those are taken as they are.

    Attributes:
        soh: The median, and the two ends of its 90% interval.
        ended: When life ended, if it has.
        scales: Each calibration's readings over the true health.
        scale_doubt: One standard deviation of the error of scale that is left.
        disagreement: The part of it that comes from calibrations that contradict each other.
    """

    soh: Floats
    ended: Moment | None
    scales: dict[Basis, float]
    scale_doubt: float = 0.0
    disagreement: float = 0.0

    @classmethod
    def judged(cls, posterior: Posterior, record: Record, eol_soh: float) -> Self:
        """Life has ended once health is below the threshold by more than its error of scale."""
        soh, errors, ended = posterior.health(), posterior.errors, None
        if soh[0] * math.exp(posterior.scale_doubt) < eol_soh - TIE_SOH:
            ended = _crossing(errors.knots, posterior.knot_soh, eol_soh)
        scales = dict(zip(record.calibrations, posterior.scales.tolist(), strict=True))
        return cls(soh, ended, scales, posterior.scale_doubt, errors.disagreement)

    @classmethod
    def as_read(cls, recent: Sequence[Point], record: Record, eol_soh: float) -> Self:
        """For one calibration that states no uncertainty. Life ends, or resumes, when several readings say so."""
        ((basis, calibration),) = record.calibrations.items()
        noise_soh, ended = NINETY_PERCENT_DEVIATIONS * calibration.noise_soh, None
        sides = "".join("-" if point.soh < eol_soh - TIE_SOH else "+" for point in recent)
        if sides.rfind("-" * CONFIRMING_READINGS) > sides.rfind("+" * CONFIRMING_READINGS):
            knots = Knot(*np.array(calibration.knots).T)
            ended = _crossing(knots, np.asarray(knots.soh), eol_soh)
        soh = recent[-1].soh
        return cls(np.array([soh, max(soh - noise_soh, 0), soh + noise_soh]), ended, {basis: 1.0})


def _crossing(knots: Knot, soh: Floats, eol_soh: float) -> Moment:
    """When health last fell below the threshold. A step falls at the first knot after it."""
    order = np.argsort(knots.position, kind="stable")
    cycles, years, steps, soh = np.array([knots.cycle, knots.years, knots.steps, soh])[:, order]
    is_below = soh < eol_soh - TIE_SOH
    if not len(falls := np.flatnonzero(is_below[1:] & ~is_below[:-1])):
        return Moment(cycles[0], years[0]) if is_below[0] else Moment(cycles[-1], years[-1])
    before, after = falls[-1], falls[-1] + 1
    share = (soh[before] - eol_soh) / (soh[before] - soh[after]) if steps[before] == steps[after] else 1
    return Moment(*(each[before] + share * (each[after] - each[before]) for each in (cycles, years)))
