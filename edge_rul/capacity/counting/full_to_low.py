"""Counts the charge from a full pack down to the low point."""

import math
from dataclasses import dataclass

from edge_rul.capacity.counting.discharge import TOLERANCE, Discharge
from edge_rul.capacity.settings import Window
from edge_rul.notice import Notice
from edge_rul.samples.gaps import Gap
from edge_rul.samples.tally import NOISE_C, Tally

_LONGEST_COUNT_S = 14 * 86_400.0
_LONGEST_IDLE_S = 300.0
_FULL_FOR_S = 30.0  # after an interrupted fast charge, the voltage soon falls back
_CALM_ABOVE_LOW = 1.04
# Multiples of the rated capacity, in Ah or in A.
_MOST_RECHARGED = 3.0
_SHORT_DISCHARGE = 0.1
# Relative errors.
_COUNT_SD = 0.005
_CUT_OFF_SD = 0.02  # the load decides where a cut-off acts


@dataclass(slots=True)
class FullToLow:
    """Voltages are the pack's. A count is given as the capacity in Ah and its relative error.

    Attributes:
        is_full: The pack has been at the full voltage for a while, with its charge current tapered off.
        is_abandoned: The count was dropped because it is wrong, and so is any stretch that it spans.
    """

    window: Window
    tail_a: float
    is_full: bool = False
    is_abandoned: bool = False
    lowest_v: float | None = None
    highest_v: float = 0.0
    _discharge: Discharge | None = None
    _full_s: float | None = None
    _previous_a: float = 0.0
    _previous_ah: float = 0.0
    _previous_s: float = 0.0
    _full_variance_ah2: float = 0.0
    _is_unverified: bool = False

    def is_well_down(self, tally: Tally) -> bool:
        """Whether the pack is on its way down, and well away from full."""
        depth_ah = self._discharge.depth_ah if self._discharge else 0.0
        return depth_ah > _SHORT_DISCHARGE * tally.rated_ah and max(tally.current_a, tally.slow_a) < 0

    def abandon(self) -> None:
        self._discharge, self.is_abandoned = None, True

    def calm_v(self, below_v: float, above_v: float) -> tuple[float, float]:
        """The voltages between which nothing happens to the count, given how far the extreme cells lie from them."""
        full_v = self.window.full_v * (1 - TOLERANCE) - above_v
        if self.is_full:
            return full_v, 2 * full_v
        if self._full_s is not None or (self._discharge and self._discharge.is_ending):
            return 0.0, 0.0
        return _CALM_ABOVE_LOW * self.window.low_v + below_v, full_v

    def take(self, bottom_v: float, top_v: float, ohms: float, tally: Tally) -> tuple[float, float] | None:
        """Take the pack's voltage if all cells were like its lowest, and like its highest. Those two limit it."""
        current_a, discharge = tally.current_a, self._discharge
        unloaded_v = bottom_v - current_a * ohms if current_a < 0 else bottom_v
        if self.lowest_v is None or unloaded_v < self.lowest_v:
            self.lowest_v = unloaded_v
        if top_v > self.highest_v:
            self.highest_v = top_v
        elapsed_s = max(0.0, tally.time_s - self._previous_s)
        if discharge is not None:
            discharge.count(tally.charge_ah - self._previous_ah, elapsed_s)
        if top_v >= self.window.full_v * (1 - TOLERANCE) and self._has_tapered(tally):
            self._full_s = 0.0 if self._full_s is None else self._full_s + elapsed_s
            self.is_full = self._full_s >= _FULL_FOR_S
        else:
            self._full_s, self.is_full = None, False
        self._previous_a, self._previous_ah, self._previous_s = current_a, tally.charge_ah, tally.time_s
        if self.is_full:
            self._start(tally)
        if self.is_full or discharge is None:
            return None
        counted_ah = discharge.finished_ah(bottom_v, -current_a, ohms, elapsed_s, tally.elapsed_s)
        if discharge.away_s > _LONGEST_COUNT_S or discharge.recharged_ah > _MOST_RECHARGED * tally.rated_ah:
            self._discharge = None
            tally.notices.append(Notice("full_too_old"))
        elif counted_ah is not None and discharge.idle_s > _LONGEST_IDLE_S and discharge.cut_off_ah is None:
            self.abandon()
            tally.notices.append(Notice("ran_down_uncounted"))
        elif counted_ah is not None:
            return self._finish(counted_ah, tally)
        return None

    def cross(self, gap: Gap, tally: Tally) -> tuple[float, float] | None:
        """A board may fall asleep once it has cut the load off. That measurement was over."""
        if self._discharge is not None and (counted_ah := self._discharge.cut_off_ah) is not None:
            return self._finish(counted_ah, tally)
        self._is_unverified |= gap.is_unverified
        if gap.has_moved:
            self._discharge = self._full_s = None
        return None

    def waiting_for(self) -> Notice:
        fields = {"full_v": self.window.full_v, "low_v": self.window.low_v, "highest_v": self.highest_v}
        if self._discharge is None:
            return Notice("waiting_for_full", fields | {"tail_a": self.tail_a})
        return Notice(
            "waiting_for_low", fields | {"drawn_ah": self._discharge.depth_ah, "lowest_v": self.lowest_v or 0}
        )

    def _has_tapered(self, tally: Tally) -> bool:
        noise_a = NOISE_C * tally.rated_ah
        if not -noise_a <= tally.current_a <= self.tail_a:
            return False
        # A pack that rests after a short discharge is still above the full voltage, but it is not full.
        was_charging = self._full_s is not None or max(tally.current_a, self._previous_a) > noise_a
        return was_charging or self._discharge is None or self._discharge.depth_ah > _SHORT_DISCHARGE * tally.rated_ah

    def _start(self, tally: Tally) -> None:
        tally.note_full()
        self._discharge = Discharge(self.window.low_v * (1 + TOLERANCE), tally.rated_ah)
        self._full_variance_ah2, self._is_unverified = tally.variance_ah2, False

    def _finish(self, counted_ah: float, tally: Tally) -> tuple[float, float] | None:
        assert self._discharge is not None
        relative_sd = _COUNT_SD if self._discharge.cut_off_ah is None else _CUT_OFF_SD
        self._discharge = self.lowest_v = None
        self.highest_v = self.window.low_v
        capacity_ah = counted_ah / (1 - self.window.low_soc_percent / 100)
        if capacity_ah <= 0 or (self._is_unverified and tally.has_shrunk(capacity_ah)):
            return None
        return capacity_ah, math.sqrt(relative_sd**2 + (tally.variance_ah2 - self._full_variance_ah2) / capacity_ah**2)
