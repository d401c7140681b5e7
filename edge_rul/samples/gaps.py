"""Tells a gap from the usual pause between samples, and judges whether charge moved in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from edge_rul.samples.sample import Sample

LEAST_GAP_S = 60.0
BRISK_S = 20.0

_USUAL_MULTIPLE = LEAST_GAP_S / BRISK_S  # two samples in a row may be lost
_REMEMBERED_PAUSES = 16
_LONGEST_FIRST_GAP_S = 2700.0
_LONGEST_GAP_S = 7200.0
_LONGEST_BRIDGE_S = 600.0
_LONGEST_STEADY_S = 3600.0  # a load seen on both sides of a longer gap says nothing about the time between
# Shares of the rated capacity, in Ah or in A.
_MOST_BRIDGED = 0.01
_COARSEST_WITNESS = 0.03
_STANDBY_C = 0.05
_IDLE_C = 0.01
_SOC_TOLERANCE = 0.0075  # under one step of a BMS that gives whole percents


def gap_limit_s(pauses_s: Sequence[float]) -> float:
    """Among these pauses between samples, a longer one is a gap. The upper quartile allows for uneven arrivals."""
    usual_s = sorted(pauses_s, reverse=True)[len(pauses_s) // 4]
    return min(max(_USUAL_MULTIPLE * usual_s, LEAST_GAP_S), _LONGEST_GAP_S)


@dataclass(slots=True)
class Rhythm:
    """Follows the latest pauses between samples.

    Attributes:
        limit_s: A longer pause is a gap.
        is_brisk: All the latest pauses were `BRISK_S` at most, so another such need not be added.
    """

    limit_s: float = _LONGEST_FIRST_GAP_S
    is_brisk: bool = False
    _pauses_s: list[float] = field(default_factory=list)

    def add(self, elapsed_s: float) -> None:
        self._pauses_s = [*self._pauses_s[1 - _REMEMBERED_PAUSES :], elapsed_s]
        self.limit_s = gap_limit_s(self._pauses_s)
        self.is_brisk = len(self._pauses_s) == _REMEMBERED_PAUSES and max(self._pauses_s) <= BRISK_S


class Witness(NamedTuple):
    """How much more charge the pack seems to hold after a gap than before, by its voltage or its BMS.

    Attributes:
        tolerance_ah: A smaller change could be noise.
        is_blind: Much charge could have moved without showing, as on LFP's plateau.
    """

    change_ah: float
    tolerance_ah: float
    is_blind: bool = False


def soc_witness(before: Sample, after: Sample, capacity_ah: float) -> Witness | None:
    first, last = before.soc_percent, after.soc_percent
    if first is None or last is None or not (0 <= first <= 100 and 0 <= last <= 100):
        return None
    return Witness((last - first) / 100 * capacity_ah, _SOC_TOLERANCE * capacity_ah)


class Gap(NamedTuple):
    """The verdict on a gap.

    Attributes:
        has_moved: Charge moved or may have, so no stretch may span the gap.
        was_in_use: The load seems to have stayed on.
        is_unverified: The pack seems to have been idle, but nothing could have shown otherwise.
        charge_ah: Half of any small change that the witness saw, since it is as likely to be real as to be noise.
        doubt_ah: One standard deviation of that.
        drawn_ah: The charge that is estimated to have been drawn.
    """

    elapsed_s: float
    has_moved: bool
    was_in_use: bool = False
    is_unverified: bool = False
    charge_ah: float = 0.0
    doubt_ah: float = 0.0
    drawn_ah: float = 0.0


@dataclass(slots=True, kw_only=True)
class Silence:
    """A long pause, with the currents on each side of it.

    Attributes:
        is_timed: False if the clock went back or stood still, so that the pause may have had any length.
        recent_a: The mean current in the minutes before.
    """

    elapsed_s: float
    is_timed: bool
    before_a: float
    after_a: float
    recent_a: float
    rated_ah: float
    witness: Witness | None

    @property
    def _steady_ah(self) -> float:
        """The charge, if the load stayed on."""
        return (self.before_a + self.after_a) / 2 * self.elapsed_s / 3600

    @property
    def possible_ah(self) -> float:
        return max(abs(self.before_a), abs(self.after_a), abs(self.recent_a)) * self.elapsed_s / 3600

    @property
    def can_be_bridged(self) -> bool:
        """Whether so little can have moved that integrating across it does no harm."""
        if not self.is_timed or self.elapsed_s > _LONGEST_BRIDGE_S or self.possible_ah > _MOST_BRIDGED * self.rated_ah:
            return False
        witness = self.witness
        return witness is None or abs(witness.change_ah - self._steady_ah) <= witness.tolerance_ah + self.possible_ah

    def judge(self, other_witness: Witness | None) -> Gap:
        """`other_witness` never decides whether charge moved. It adds to the age where the first one is blind."""
        witness, load_c = self.witness, max(abs(self.before_a), abs(self.after_a)) / self.rated_ah
        is_blind = witness is None or witness.is_blind or witness.tolerance_ah > _COARSEST_WITNESS * self.rated_ah
        is_steady = (
            self.is_timed
            and self.elapsed_s <= _LONGEST_STEADY_S
            and self.before_a * self.after_a > 0
            and min(abs(self.before_a), abs(self.after_a)) > _IDLE_C * self.rated_ah
        )
        if witness is not None and not witness.is_blind:
            change_ah = witness.change_ah
        elif other_witness is not None:
            change_ah = other_witness.change_ah
        else:
            change_ah = max(self._steady_ah, -self.rated_ah) if is_steady else 0.0
        drawn_ah = max(0.0, -change_ah)
        if witness is not None and abs(witness.change_ah) <= witness.tolerance_ah:
            if is_blind and load_c <= _IDLE_C:
                return Gap(self.elapsed_s, False, is_unverified=True, drawn_ah=drawn_ah if witness.is_blind else 0.0)
            load_would_show = self.is_timed and self.possible_ah > 4 * witness.tolerance_ah
            if not is_blind and (load_c <= _STANDBY_C or load_would_show):
                return Gap(self.elapsed_s, False, charge_ah=witness.change_ah / 2, doubt_ah=witness.tolerance_ah / 3)
        return Gap(self.elapsed_s, True, was_in_use=is_steady, drawn_ah=drawn_ah)
