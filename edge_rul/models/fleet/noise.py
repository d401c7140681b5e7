"""Weighs readings by their stated uncertainty, to keep the poor ones out of the features."""

import math

LEAST_UNCERTAINTY_SOH = 0.001  # a stated uncertainty of zero must not get an infinite weight
MOST_TYPICAL_SOH = 0.1  # keeps the features within the range that training saw
FORGETTING_POWER = 30  # recent readings are those of the last thirtieth of the age, over which fade is negligible


class UncertaintyWeighting:
    """Draws a reading that is less certain than the recent ones toward their mean.

    This does nearly what inverse-variance weights would do, without storing a weight for each reading.
    """

    __slots__ = ("_age_cycles", "_count", "_precision_sum", "_recent")

    def __init__(self) -> None:
        self._age_cycles, self._count, self._precision_sum = 1.0, 0, 0.0
        self._recent = (0.0, 0.0, 0.0)

    @property
    def typical_soh(self) -> float:
        """The uncertainty that, for all readings alike, would say as much as those that were stated; 0 without any."""
        return min(math.sqrt(self._count / self._precision_sum), MOST_TYPICAL_SOH) if self._count else 0.0

    def weigh(self, cycle: float, soh: float, uncertainty_soh: float) -> float:
        age_cycles, precision = max(cycle, 1), max(uncertainty_soh, LEAST_UNCERTAINTY_SOH) ** -2
        kept = (self._age_cycles / age_cycles) ** FORGETTING_POWER
        count, precisions, weighted_soh = self._recent
        count, precisions, weighted_soh = kept * count, kept * precisions, kept * weighted_soh
        self._recent = count + 1, precisions + precision, weighted_soh + precision * soh
        self._age_cycles = age_cycles
        self._count += 1
        self._precision_sum += precision
        recent_precision = precisions / max(count, 1)
        if precision >= recent_precision:
            return soh
        recent_soh = weighted_soh / precisions
        return recent_soh + (soh - recent_soh) * precision / recent_precision
