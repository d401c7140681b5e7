"""One measurement in progress: the net charge that has left since the pack was full, and where it ends."""

from dataclasses import dataclass, field
from typing import NamedTuple

TOLERANCE = 0.004
"""A voltage within this share of an endpoint has reached it, as a charger or cut-off set to that voltage must."""

_LOW_FOR_S = 2.0
_REST_S = 60.0
_SURGE = 1.5
_NEAR_LOW = 1.1  # the voltage cannot reach a cut-off from further above it than this before the next sample
# Shares of the rated capacity.
_STRIDE = 0.01
_MOST_UNREACHED = 0.10


class _Point(NamedTuple):
    """One moment of a discharge. `unloaded_v` is the voltage with its sag added back."""

    depth_ah: float
    load_a: float
    voltage_v: float
    unloaded_v: float


@dataclass(slots=True)
class Discharge:
    """Follows a pack from full to its low point.

    The low point is reached when the unloaded voltage stays there for a moment. A load that is cut off at the low
    voltage, or tapered to hold it, is counted to its end, if it was steady and usual, and little was left.

    Attributes:
        low_v: The low voltage, with its tolerance.
        depth_ah: Net charge out since full.
        recharged_ah: Charge put back on the way.
        away_s: Time spent well below full.
        idle_s: How long the current has been reading zero.
    """

    low_v: float
    rated_ah: float
    depth_ah: float = 0.0
    recharged_ah: float = 0.0
    away_s: float = 0.0
    idle_s: float = 0.0
    _drawn_ah: float = 0.0
    _load_by_charge: float = 0.0
    _low_s: float = 0.0
    _rested_s: float = 0.0
    _marks: list[tuple[float, float, float]] = field(default_factory=list)
    _previous: tuple[float, float] | None = None
    _level: _Point | None = None
    _touch: _Point | None = None
    _crossed_ah: float | None = None

    @property
    def cut_off_ah(self) -> float | None:
        """The count, if the load was seen to stop at the low voltage."""
        return self._touch.depth_ah if self._touch and self._rested_s else None

    @property
    def is_ending(self) -> bool:
        return self._touch is not None or self._crossed_ah is not None

    def count(self, charge_ah: float, elapsed_s: float) -> None:
        """Take the net charge that went in during an interval."""
        self.depth_ah -= charge_ah
        self.idle_s = 0.0 if charge_ah else self.idle_s + elapsed_s
        self.away_s += elapsed_s
        if charge_ah > 0:
            self.recharged_ah += charge_ah
        elif elapsed_s:
            self._drawn_ah -= charge_ah
            self._load_by_charge += charge_ah * charge_ah * 3600 / elapsed_s
        if self.depth_ah < 2 * _STRIDE * self.rated_ah:
            self.depth_ah = max(0.0, self.depth_ah)  # what goes into a full pack is not stored
            self.recharged_ah = self.away_s = 0.0

    def finished_ah(
        self, voltage_v: float, load_a: float, ohms: float, elapsed_s: float, pause_s: float
    ) -> float | None:
        """The charge from full to the low point, once this sample settles it.

        Args:
            elapsed_s: The time since the last call.
            pause_s: The time between samples, which is shorter if some were passed over.
        """
        unloaded_v = voltage_v + load_a * ohms if load_a > 0 else voltage_v
        previous_ah, previous_v = self._previous or (self.depth_ah, unloaded_v)
        self._previous = self.depth_ah, unloaded_v
        # Points a stride apart under a steady load give the curve's slope. In the first, the sag is still settling.
        marks = self._marks
        if marks and not 0.5 * load_a < marks[0][2] < 2 * load_a:
            marks.clear()
        if not marks or self.depth_ah >= marks[-1][0] + _STRIDE * self.rated_ah:
            self._marks = [*marks[-2:], (self.depth_ah, unloaded_v, load_a)]
        if self._touch is None and voltage_v > _NEAR_LOW * self.low_v:
            self._level, self._crossed_ah, self._low_s = None, None, 0.0
            return None
        point = _Point(self.depth_ah, load_a, voltage_v, unloaded_v)
        if self._level is None or abs(voltage_v / self._level.voltage_v - 1) > TOLERANCE:
            self._level = point
        is_tapering = self._touch is not None and 0 < load_a < 0.8 * self._level.load_a
        if point.unloaded_v > self.low_v or is_tapering:
            self._crossed_ah, self._low_s = None, 0.0
        elif self._crossed_ah is not None:
            self._low_s += elapsed_s
            if self._low_s >= _LOW_FOR_S:
                return self._crossed_ah
        else:
            overshoot = (self.low_v - point.unloaded_v) / max(previous_v - point.unloaded_v, 1e-9)
            self._crossed_ah = point.depth_ah - min(1.0, overshoot) * (point.depth_ah - previous_ah)
        # A cut-off acts between two samples, so the last one under load may still be above it.
        next_v = voltage_v - max(0.0, previous_v - unloaded_v) * (pause_s / elapsed_s if elapsed_s > pause_s else 1)
        self._watch_for_cut_off(point, next_v, elapsed_s, is_tapering=is_tapering)
        return self.cut_off_ah if self._rested_s >= _REST_S else None

    def _watch_for_cut_off(self, point: _Point, next_v: float, elapsed_s: float, *, is_tapering: bool) -> None:
        if point.load_a > 0 and next_v <= self.low_v and (is_tapering or self._is_nearly_there(point)):
            self._touch, self._rested_s = point, 0.0
        elif self._touch is not None:
            self._rested_s = self._rested_s + elapsed_s if point.load_a < _STRIDE * self.rated_ah else 0.0
            was_damaged = point.load_a > 0.9 * self._touch.load_a and point.voltage_v > 1.02 * self.low_v
            if was_damaged or point.depth_ah > self._touch.depth_ah + 2 * _STRIDE * self.rated_ah:
                self._touch = None

    def _is_nearly_there(self, point: _Point) -> bool:
        """Whether the voltage is low because the pack is, and not because of a surge or the cold."""
        if len(self._marks) < 3 or point.load_a * self._drawn_ah > _SURGE * self._load_by_charge:
            return False
        mark_ah, mark_v, _ = self._marks[1]
        fallen_v, to_fall_v = mark_v - point.unloaded_v, point.unloaded_v - self.low_v
        return to_fall_v * (point.depth_ah - mark_ah) <= _MOST_UNREACHED * self.rated_ah * fallen_v
