"""Judges the discharges that samples held: which are real, finished and full, and which cycle each belongs to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from edge_rul.algorithms.robust import median
from edge_rul.files.source import Source, counted

# Less than this share of a cycle's charge is the noise of a resting channel.
_NOISE_SHARE = 1e-3
_CUTOFF_SHARE_OF_SPAN = 0.01
# From full to empty, a battery's voltage falls by a fifth or more. If it falls less, as LFP's may, it ends in a knee:
# the last tenth of the charge takes over a third of the fall.
_FULL_FALL, _FALL_WITH_KNEE, _KNEE_SHARE = 0.2, 0.1, 0.35
# A record that stops under load needs more to show that it stopped at the cut-off: 4.1 V must reach 3.07 V.
_CERTAIN_FALL = 0.25
# A discharge is also finished once it has returned these shares of the charge before it: a new cell's first, whose
# charge partly goes into its films, and a later one, which must not pass for a loss of capacity.
_RETURNED = 0.97, 0.99
# For single lithium cells, LFP and then the others: the range of the first voltage, and the highest usual cut-off.
_CELL_VOLTAGES = (((3.1, 3.7), 2.82), ((3.7, 4.5), 3.02))
_FULL_SOC_POINTS, _PARTIAL_SOC_POINTS = 95, 70
# Up to this share, pulses measure resistance, and a discharge stays as a cycler counts it. Drive cycles return more.
_BRAKING_SHARE = 0.04
# Beyond these shares, it is a stretch of service with gaps or with charges in it, and no single discharge.
_DOUBTFUL_SHARE, _MOST_RETURNED_SHARE = 0.03, 0.4


@dataclass(slots=True)
class Discharge:
    """What left the cell between two charges, within one cycle number.

    Attributes:
        scale_ah: The largest charge or discharge before it.
        charged_ah: The charge since the discharge before it.
        flow_ah: The integral of the current or, where there is none, the counter's gain.
        returned_ah: What braking pulses put back while it ran.
        doubtful_ah: What may have moved during gaps in its samples.
        checked_flow_ah: The integral over those intervals in which `checked_count_ah` is the counter's gain.
        top_v: The highest voltage of the charge before it, or its own first.
        late_v: The voltage about a tenth of the charge before the end.
    """

    cycle: float
    scale_ah: float
    charged_ah: float
    capacity_ah: float = 0.0
    flow_ah: float = 0.0
    returned_ah: float = 0.0
    doubtful_ah: float = 0.0
    counted_ah: float = 0.0
    checked_flow_ah: float = 0.0
    checked_count_ah: float = 0.0
    top_v: float = -math.inf
    start_v: float = math.nan
    late_v: float = math.nan
    mark_v: float = math.nan
    mark_ah: float = 0.0
    lowest_v: float = math.inf
    end_v: float = math.nan
    peak_a: float = 0.0
    end_a: float = 0.0
    start_soc: float = math.nan
    end_soc: float = math.nan
    end_s: float = math.nan
    end_date_s: float = math.nan
    signals: Mapping[str, float] | None = None

    def reached_empty(self, least_fall: float = _FULL_FALL) -> bool:
        """Whether its voltage alone shows it, with no other discharge to compare."""
        if not self.top_v > 0 or not self.lowest_v < self.start_v:
            return False
        fall = 1 - self.lowest_v / (self.top_v if least_fall == _FULL_FALL else self.start_v)
        knee = self.late_v - self.end_v > _KNEE_SHARE * (self.start_v - self.lowest_v)
        cell = any(low < self.start_v <= high and self.lowest_v <= end for (low, high), end in _CELL_VOLTAGES)
        return cell or fall > least_fall or (knee and 1 - self.lowest_v / self.start_v > _FALL_WITH_KNEE)

    def gave_back(self, share: float) -> bool:
        """Whether it returned about the charge before it. Far more would show that the cell was not empty then."""
        return share * self.charged_ah < self.flow_ah - self.returned_ah < (2 - _RETURNED[0]) * self.charged_ah

    def was_recharged(self, time_s: float, amps: float, voltage_v: float) -> bool:
        """Whether a sample is back at the top, as in a file of discharge curves without their charges."""
        fall_v = self.start_v - self.lowest_v
        if not (voltage_v > self.start_v - fall_v / 4 and self.end_v < self.lowest_v + fall_v / 4):
            return False
        return time_s < self.end_s or (not amps < 0.8 * self.end_a and self.reached_empty())


@dataclass(frozen=True)
class Record:
    """One cell's discharges, and how its samples ended: `moved_on` to a charge or a new cycle, or `discharging`."""

    discharges: list[Discharge]
    cycles_seen: int
    pauses: int
    highest_v: float
    moved_on: bool
    discharging: bool

    def finished(self, real: list[Discharge], *, per_step: bool) -> bool:
        """Whether the last discharge ended by itself, and not because the record did."""
        *earlier, last = real
        if last is not self.discharges[-1] or self.moved_on:
            return True
        if not earlier:
            return not self.discharging or per_step or last.reached_empty(_CERTAIN_FALL) or last.gave_back(_RETURNED[0])
        before = earlier[-1]
        if last.gave_back(_RETURNED[1]) and last.capacity_ah > _RETURNED[0] * before.capacity_ah:
            return True
        share = last.capacity_ah / before.capacity_ah
        if before.end_a < before.peak_a / 2 and last.end_a > 1.5 * before.end_a and share < 0.995:
            return False  # It had yet to taper, as the one before did.
        cutoff_v = median(one.lowest_v for one in earlier[-3:])
        span_v = self.highest_v - cutoff_v
        if not span_v > 0:
            fade = before.capacity_ah / earlier[-2].capacity_ah if len(earlier) > 1 else 1.0
            return not self.discharging or share > (0.9 if per_step else max(min(fade, 1.0), 0.95) - 0.005)
        reached_v = last.end_v if self.discharging and last.peak_a else last.lowest_v
        return reached_v <= cutoff_v + _CUTOFF_SHARE_OF_SPAN * span_v or (not self.discharging and share > 0.95)


def without_noise(discharges: Sequence[Discharge]) -> list[Discharge]:
    opening_scale_ah = max((max(one.scale_ah, one.flow_ah) for one in discharges[:5]), default=0)

    def is_real(one: Discharge) -> bool:
        size_ah = one.flow_ah if one.checked_flow_ah or not one.counted_ah else one.counted_ah
        return _NOISE_SHARE * max(one.scale_ah, opening_scale_ah) < size_ah < math.inf

    return list(filter(is_real, discharges))


def take_off_braking(discharges: Sequence[Discharge], source: Source) -> None:
    """A drive cycle draws the charge that its braking returns a second time, which is no part of the capacity."""
    driven = [one for one in discharges if _BRAKING_SHARE * one.flow_ah < one.returned_ah < one.flow_ah]
    for one in driven:
        one.capacity_ah *= 1 - one.returned_ah / one.flow_ah
    if driven:
        source.warn(f"took off the charge that pulses returned during {counted(len(driven), 'discharge')}")


def are_full(discharges: Sequence[Discharge], usual: Sequence[Discharge]) -> list[bool]:
    """Whether each went from the top to the cut-off that the `usual` ones share."""
    top_v, cutoff_v = median(one.top_v for one in usual), median(one.lowest_v for one in usual)
    span_v, usual_ah = top_v - cutoff_v, median(one.flow_ah for one in usual)

    def is_full(one: Discharge) -> bool:
        if one.doubtful_ah > _DOUBTFUL_SHARE * one.flow_ah or one.returned_ah > _MOST_RETURNED_SHARE * one.flow_ah:
            return False
        if (points := one.start_soc - one.end_soc) >= _FULL_SOC_POINTS or points < _PARTIAL_SOC_POINTS:
            return points >= _FULL_SOC_POINTS
        if not span_v > -math.inf:
            return not points >= 0 and abs(one.flow_ah - usual_ah) < 0.2 * usual_ah
        return one.reached_empty() and abs(one.lowest_v - cutoff_v) < 0.1 * span_v and one.top_v > top_v - 0.2 * span_v

    return list(map(is_full, discharges))


def numbered(discharges: list[Discharge], source: Source) -> list[Discharge]:
    """Add up each cycle's discharges as the cycler would, unless its cycle number plainly stood still."""
    groups = [list(group) for _, group in groupby(discharges, lambda one: one.cycle)]
    cycles: list[Discharge] = []
    shift = doubled = 0
    for group in groups:
        largest = max(group, key=lambda one: one.capacity_ah)
        full = sum(one.capacity_ah > largest.capacity_ah / 2 for one in group)
        if full < 3 and len(groups) > 1:
            doubled += full > 1
            group[-1].capacity_ah, group[-1].signals = sum(one.capacity_ah for one in group), largest.signals
            group = group[-1:]
        for one in group:
            if cycles:
                shift = max(shift, int(cycles[-1].cycle + 1 - one.cycle))
            one.cycle += shift
            cycles.append(one)
    if doubled:
        source.warn(
            f"added up two discharges under one cycle number, as the cycler does, in {counted(doubled, 'cycle')}"
        )
    if shift:
        source.note("counted the discharges where no cycle number rose with them")
    return cycles
