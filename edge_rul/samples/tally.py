"""The running count of a pack's charge, which every source of capacity reads."""

import math
from dataclasses import dataclass, field
from typing import Any

from edge_rul.notice import Notice
from edge_rul.samples.gaps import Gap

SHORT_REST_S = 180.0
LONG_REST_S = 1200.0
REFERENCE_C = 25.0
"""The temperature at which data sheets rate a cell."""
NOISE_C = 0.002
"""A smaller current, as a multiple of the rating, may be the sensor's noise."""

_REST_C = 0.02  # a current this small moves the voltage by less than its hysteresis
_CREDIBLE_SHARE = 0.1, 3.0  # of the rating. A bank may have been enlarged, but not by a unit's factor of ten.
# Where a gap cannot be verified, the last capacity checks the next. Until there is one, the count is this unsure.
_MOST_UNVERIFIED_FALL, _UNVERIFIED_SD = 0.02, 0.045
_MOST_IMBALANCE = 0.08  # of the charge that went in from one full charge to the next, or of the rating
_SLOW_S = 300.0  # the time in which a cell's slow sag builds up and relaxes
# A current sensor's offset is taken as 0.03% of the rating an hour, and as a random walk that equals it after a day.
_DRIFT_PER_S = 0.0003**2 * 24 / 3600
# The current may have stepped at any moment between two samples. If it keeps changing, it may also have changed back.
_STEP_VARIANCE, _UNREST_VARIANCE = 1 / 12, 0.25


def charge_between_ah(first_a: Any, second_a: Any, elapsed_s: Any) -> Any:
    """The charge between two samples, or arrays of them, by the trapezoid rule."""
    return (first_a + second_a) * elapsed_s / 7200


@dataclass(slots=True)
class Tally:
    """The state of the count as of the newest sample.

    Attributes:
        elapsed_s: The time since the sample before.
        charge_ah: All net charge counted. Only its differences mean anything.
        variance_ah2: The variance of that count, likewise.
        moved_ah: All charge counted, in either direction.
        drawn_ah: All charge drawn, with what is estimated to have gone unseen. It sets the age.
        slow_a: The current, averaged over the time that the slow sag takes.
        is_rest_due: With this sample a rest has become a short one, or has lasted for another long one.
        last_capacity_ah: The latest reading.
        notices: What the user should be warned of. The counter empties it.
    """

    rated_ah: float
    time_s: float = 0.0
    elapsed_s: float = 0.0
    current_a: float = 0.0
    charge_ah: float = 0.0
    variance_ah2: float = 0.0
    moved_ah: float = 0.0
    drawn_ah: float = 0.0
    slow_a: float = 0.0
    temperature_c: float = REFERENCE_C
    rest_s: float = 0.0
    is_rest_due: bool = False
    last_capacity_ah: float | None = None
    notices: list[Notice] = field(default_factory=list)
    _full: tuple[float, float] | None = None
    _unseen_ah: float | None = None
    _unsure_ah: float = 0.0
    _next_rest_s: float = SHORT_REST_S

    def count(self, current_a: float, elapsed_s: float) -> None:
        """Integrate from the previous sample to this one."""
        mean_a, hours = (self.current_a + current_a) / 2, elapsed_s / 3600
        step_ah = charge_between_ah(self.current_a, current_a, elapsed_s)
        self.charge_ah += step_ah
        if step_ah < 0:
            self.drawn_ah -= step_ah
            self.moved_ah -= step_ah
        else:
            self.moved_ah += step_ah
        unsure_ah, rated_ah = abs(current_a - self.current_a) * hours, self.rated_ah
        self.variance_ah2 += (_STEP_VARIANCE * unsure_ah + _UNREST_VARIANCE * self._unsure_ah) * unsure_ah
        self.variance_ah2 += _DRIFT_PER_S * rated_ah * rated_ah * elapsed_s
        self._unsure_ah = unsure_ah
        self.slow_a = mean_a + (self.slow_a - mean_a) * math.exp(-elapsed_s / _SLOW_S)
        self.current_a, self.elapsed_s = current_a, elapsed_s
        rest_a = _REST_C * rated_ah
        if -rest_a <= current_a <= rest_a and -rest_a <= mean_a <= rest_a:
            self._rest(elapsed_s)
        elif self.rest_s:
            self._wake()

    def skip(self, current_a: float, gap: Gap) -> None:
        """Go on after a gap, across which nothing is integrated."""
        self.charge_ah += gap.charge_ah
        self.variance_ah2 += gap.doubt_ah**2
        if gap.is_unverified and self.last_capacity_ah is None:
            self.variance_ah2 += (_UNVERIFIED_SD * self.rated_ah) ** 2
        self.drawn_ah += gap.drawn_ah
        if gap.has_moved or gap.is_unverified:
            self._unseen_ah = (self._unseen_ah or 0.0) + gap.drawn_ah
        # A pack that was in use until now sags as if its present load had been on all along.
        self.slow_a = current_a if gap.was_in_use else self.slow_a * math.exp(-gap.elapsed_s / _SLOW_S)
        self.current_a, self.elapsed_s = current_a, gap.elapsed_s
        if gap.has_moved:
            self._wake()
        else:
            self._rest(gap.elapsed_s)

    def note_full(self) -> None:
        """From one full charge to the next, whatever went in must have come out, if only during a gap."""
        charge_ah, moved_ah = self._full or (self.charge_ah, self.moved_ah)
        excess_ah = self.charge_ah - charge_ah
        if self._unseen_ah is not None:
            self.drawn_ah += max(0.0, excess_ah - self._unseen_ah)
        elif excess_ah > _MOST_IMBALANCE * max(self.rated_ah, (self.moved_ah - moved_ah) / 2):
            self.notices.append(Notice("charge_imbalance", {"excess_ah": round(excess_ah, 3)}))
        self._full, self._unseen_ah = (self.charge_ah, self.moved_ah), None

    @property
    def age_cycles(self) -> float:
        return self.drawn_ah / self.rated_ah

    @property
    def capacity_ah(self) -> float:
        """The best guess so far."""
        return self.last_capacity_ah or self.rated_ah

    def has_shrunk(self, capacity_ah: float) -> bool:
        """Whether a capacity is lower than the last by more than noise, as if charge had gone unseen."""
        return capacity_ah < (1 - _MOST_UNVERIFIED_FALL) * (self.last_capacity_ah or 0.0)

    def is_credible(self, capacity_ah: float) -> bool:
        return _CREDIBLE_SHARE[0] <= capacity_ah / self.rated_ah <= _CREDIBLE_SHARE[1]

    def _rest(self, elapsed_s: float) -> None:
        self.rest_s += elapsed_s
        self.is_rest_due = self.rest_s >= self._next_rest_s
        if self.is_rest_due:
            self._next_rest_s = (self.rest_s // LONG_REST_S + 1) * LONG_REST_S

    def _wake(self) -> None:
        self.rest_s, self.is_rest_due, self._next_rest_s = 0.0, False, SHORT_REST_S
