"""One measurement in progress: the net charge that has left since the pack was full, and where it ends."""

from collections import deque
from typing import NamedTuple

TOLERANCE = 0.004
"""A voltage within this share of an endpoint has reached it: a charger or a cut-off at that very voltage counts."""

_REST_S = 60.0
_SURGE = 1.5
# Shares of the rated capacity.
_SLOPE_SPAN = 0.01
_MOST_UNREACHED = 0.10
_MOVED_ON = 0.01


class _Point(NamedTuple):
    depth_ah: float
    unloaded_v: float


class Discharge:
    """Follows a pack from full to its low point.

    The low point is reached when the voltage, with its sag added back, stays there for two samples. A load that is
    cut off at the low voltage never gets so far. Its count stands if it was the usual load and little was left.

    Attributes:
        depth_ah: Net charge out since full.
        recharged_ah: Charge put back on the way.
        away_s: Time spent well below full.
        idle_s: How long the current has read as zero.
    """

    def __init__(self, *, low_v: float, rated_ah: float) -> None:
        self.depth_ah = self.recharged_ah = self.away_s = self.idle_s = 0.0
        self._low_v, self._rated_ah = low_v, rated_ah
        self._drawn_ah = self._load_by_charge = 0.0
        self._previous: _Point | None = None
        self._marks: deque[_Point] = deque(maxlen=2)
        self._crossed_ah: float | None = None
        self._touched_ah: float | None = None
        self._touch_load_a = self._rested_s = 0.0

    @property
    def cut_off_ah(self) -> float | None:
        """The count, if the load was seen to stop at the low voltage."""
        return self._touched_ah if self._rested_s else None

    def count(self, current_a: float, elapsed_s: float) -> None:
        charge_ah = current_a * elapsed_s / 3600
        depth_ah = max(0.0, self.depth_ah - charge_ah)  # what goes into a full pack is not stored
        self.recharged_ah += max(0.0, self.depth_ah - depth_ah)
        self.depth_ah = depth_ah
        if depth_ah > 2 * _MOVED_ON * self._rated_ah:
            self.away_s += elapsed_s
        else:
            self.recharged_ah = self.away_s = 0.0
        self.idle_s = 0.0 if current_a else self.idle_s + elapsed_s
        if charge_ah < 0:
            self._drawn_ah -= charge_ah
            self._load_by_charge += charge_ah * current_a

    def finished_ah(self, *, voltage_v: float, load_a: float, ohms: float, elapsed_s: float) -> float | None:
        """The charge from full to the low point, once this sample settles it."""
        point = _Point(self.depth_ah, voltage_v + max(0.0, load_a) * ohms)
        previous, self._previous = self._previous, point
        reach_v = self._low_v * (1 + TOLERANCE)
        if point.unloaded_v > reach_v:
            self._crossed_ah = None
        elif self._crossed_ah is not None:
            return self._crossed_ah
        elif previous is not None:
            share = (reach_v - point.unloaded_v) / max(previous.unloaded_v - point.unloaded_v, 1e-9)
            self._crossed_ah = point.depth_ah - min(1.0, share) * (point.depth_ah - previous.depth_ah)

        if load_a > 0 and voltage_v <= reach_v and self._is_nearly_there(point, load_a):
            self._touched_ah, self._touch_load_a, self._rested_s = self.depth_ah, load_a, 0.0
        elif self._touched_ah is not None:
            if self.depth_ah > self._touched_ah + _MOVED_ON * self._rated_ah:
                self._touched_ah = None
            self._rested_s = self._rested_s + elapsed_s if load_a < 0.02 * self._touch_load_a else 0.0
        self._mark(point)
        return self._touched_ah if self._rested_s >= _REST_S else None

    def _mark(self, point: _Point) -> None:
        while self._marks and self._marks[-1].depth_ah > point.depth_ah:
            self._marks.pop()
        if not self._marks or point.depth_ah >= self._marks[-1].depth_ah + _SLOPE_SPAN * self._rated_ah:
            self._marks.append(point)

    def _is_nearly_there(self, point: _Point, load_a: float) -> bool:
        """Whether the voltage is low because the pack is, and not because of a surge or the cold."""
        if len(self._marks) < 2 or load_a * self._drawn_ah > _SURGE * self._load_by_charge:
            return False
        mark = self._marks[0]
        fallen_v, to_fall_v = mark.unloaded_v - point.unloaded_v, point.unloaded_v - self._low_v
        return to_fall_v * (point.depth_ah - mark.depth_ah) <= _MOST_UNREACHED * self._rated_ah * fallen_v
