"""Warns of readings that say more about a setting than about the battery."""

from dataclasses import dataclass, field
from itertools import pairwise

from edge_rul.algorithms.robust import median
from edge_rul.notice import Notice

NEVER_CHANGES = Notice("bms_never_changes")

_BEFORE, _AFTER = 5, 3  # readings on each side of a step
_SD_PER_MEDIAN_CHANGE = 1.05  # for Gaussian noise
_STEP_RATIO = 1.15
_NEAR_RATING = 0.02
_LEAST_FADE, _FADE_CYCLES = 0.005, 100  # even a 4,000-cycle cell loses this much in that time
_UNCHANGED_READINGS = 10


@dataclass(slots=True)
class Review:
    """Looks at each reading beside those before it. A suspicion is voiced once, and again after a step."""

    source: str
    rated_ah: float
    _recent_ah: list[float] = field(default_factory=list)
    _first: tuple[float, float] | None = None
    _unchanged: int | None = 0
    _has_warned: bool = False
    _revision: int = 0

    @property
    def scatter(self) -> float:
        """The relative standard deviation of the latest readings, by their differences, to leave out any trend."""
        changes = [abs(later / earlier - 1) for earlier, later in pairwise(self._recent_ah)]
        return _SD_PER_MEDIAN_CHANGE * median(changes) if len(changes) >= _BEFORE else 0.0

    def add(self, capacity_ah: float, age_cycles: float, revision: int) -> Notice | None:
        if revision != self._revision:
            self._recent_ah, self._revision = [], revision
        recent_ah = self._recent_ah = [*self._recent_ah[1 - _BEFORE - _AFTER :], capacity_ah]
        if self._unchanged is not None:
            self._unchanged = self._unchanged + 1 if capacity_ah == recent_ah[0] else None
        before_ah, after_ah = recent_ah[:-_AFTER], recent_ah[-_AFTER:]
        if len(before_ah) >= _AFTER:
            old_ah = median(before_ah)
            if min(after_ah) > _STEP_RATIO * old_ah or max(after_ah) < old_ah / _STEP_RATIO:
                self._recent_ah, self._first, self._has_warned = after_ah, None, False
                return None
        if self._first is None and len(recent_ah) == _BEFORE + _AFTER:
            self._first = median(recent_ah), age_cycles
        suspicion = None if self._has_warned else self._suspicion(median(recent_ah), age_cycles)
        self._has_warned |= suspicion is not None
        return suspicion

    def _suspicion(self, capacity_ah: float, age_cycles: float) -> Notice | None:
        if self.source == "bms" and (self._unchanged or 0) >= _UNCHANGED_READINGS:
            return NEVER_CHANGES
        if self.source != "soc":
            return None
        is_rating = abs(capacity_ah / self.rated_ah - 1) <= _NEAR_RATING
        first = self._first
        is_flat = first and age_cycles >= first[1] + _FADE_CYCLES and abs(capacity_ah / first[0] - 1) < _LEAST_FADE
        return Notice("soc_may_be_setting", {"capacity": capacity_ah}) if is_rating or is_flat else None
