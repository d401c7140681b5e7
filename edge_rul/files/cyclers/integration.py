"""The charge that moved between samples, by their current and time."""

import math
from typing import NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.files.parsing.numbers import Mask
from edge_rul.files.sampled.channels import Block
from edge_rul.samples.gaps import gap_limit_s
from edge_rul.samples.tally import charge_between_ah

_PAUSE_S = 3600
# Under a load that has not eased, the voltage only leaps by this share if a charge went unlogged.
_LEAP_SHARE = 0.08
_ROUNDING_S = 2.0


class Intervals:
    """The time between samples, through a clock that glitches, restarts or pauses. It is NaN across a pause."""

    def __init__(self) -> None:
        self.pauses = 0
        self._last_s = self._fallen_s = math.nan
        self._longest_s = 0.0
        self._fell_at_step = self._restarts_at_steps = False

    def to(self, elapsed_s: float, new_step: bool) -> float:
        interval_s = elapsed_s - self._last_s
        if interval_s < 0:
            # One step back is a glitch. Going on from there is a restart.
            interval_s, self._fallen_s = elapsed_s - self._fallen_s, elapsed_s
            if interval_s > 0:
                self._restarts_at_steps |= self._fell_at_step
            elif new_step and self._restarts_at_steps:
                interval_s = elapsed_s
            else:
                self._fell_at_step = new_step
                return elapsed_s if new_step and 0 <= elapsed_s <= self._longest_s else 0.0
        elif math.isnan(elapsed_s):
            return math.nan
        elif math.isnan(self._last_s) and elapsed_s < _PAUSE_S:  # The first sample may end the first interval.
            self._last_s = elapsed_s
            return max(elapsed_s, 0.0)
        self._last_s, self._fallen_s = elapsed_s, math.nan
        if interval_s > self._longest_s:
            if interval_s > _PAUSE_S and interval_s > 20 * self._longest_s > 0:
                self.pauses += 1
                return math.nan
            self._longest_s = interval_s
        return interval_s if interval_s > 0 else 0.0


class Flow(NamedTuple):
    """What happened on the way to each sample.

    Attributes:
        new_step: The step, the cycle or the direction changed, or a charge went unlogged.
        steady_ah: The charge by the trapezoid rule, whatever changed. NaN where it is unknown.
        edge_ah: The discharge across a change of step, where the step's own clock shows when that came.
        doubtful_ah: What may have moved in a gap of the samples' rhythm, across which the current changed.
    """

    new_step: Mask
    steady_ah: Floats
    edge_ah: Floats
    doubtful_ah: Floats
    in_ah: Floats
    out_ah: Floats


def integrate(samples: Block, intervals: Intervals) -> Flow:
    """The flow to each sample but the first two, which ended the block before. It fills in `interval_s`."""
    way, amps, volts = samples["way"], np.abs(samples["current_a"]), samples["voltage_v"]
    turned = way[1:] != way[:-1]
    leapt = (way[1:] < 0) & ~turned & (np.diff(volts) > _LEAP_SHARE * volts[1:]) & ~(amps[1:] < 0.8 * amps[:-1])
    new_step = turned | leapt | (np.diff(samples["step"]) != 0) | (np.diff(samples["cycle"]) != 0)
    new_step |= np.diff(samples["step_time_s"]) < 0
    samples["interval_s"][2:] = list(map(intervals.to, samples["time_s"][2:].tolist(), new_step[1:].tolist()))
    interval_s = np.nan_to_num(samples["interval_s"][1:])
    steady_ah = charge_between_ah(amps[:-1], amps[1:], samples["interval_s"][1:])
    amps = np.nan_to_num(amps)

    # Without a step's clock, a step began at most one of its own intervals before its first sample.
    timed = new_step & (samples["step_time_s"][1:] <= interval_s + _ROUNDING_S)
    clocked = (timed & ~leapt)[1:]
    guessed = (turned | (leapt & (np.diff(samples["time_s"]) < 0))) & ~timed
    earlier_s, interval_s = interval_s[:-1], interval_s[1:]
    old_ah = guessed[:-1] * amps[1:-1] * np.minimum(earlier_s, interval_s) / 3600
    old_ah += np.where(turned[1:] | leapt[1:] | clocked, 0, np.nan_to_num(steady_ah[1:]))
    lead_s = np.where(clocked, np.clip(samples["step_time_s"][2:], 0, interval_s), 0)
    tail_s = np.where(clocked & (interval_s - lead_s > _ROUNDING_S), np.minimum(interval_s - lead_s, earlier_s), 0)
    tail_ah, lead_ah = amps[1:-1] * tail_s / 3600, amps[2:] * lead_s / 3600

    old_way, new_way = way[1:-1], way[2:]
    edge_ah = tail_ah * (old_way < 0) + lead_ah * (new_way < 0)
    in_ah = (old_ah + tail_ah) * (old_way > 0) + lead_ah * (new_way > 0)
    steady_ah[leapt] = np.nan
    spans_s = np.nan_to_num(samples["interval_s"][2:], nan=_PAUSE_S)
    gaps = spans_s > gap_limit_s(spans_s.tolist())
    doubtful_ah = np.where(gaps & (np.abs(np.diff(amps[1:])) > 0.02 * amps[2:]), amps[2:] * spans_s / 3600, 0)
    return Flow(new_step[1:], steady_ah[1:], edge_ah, doubtful_ah, in_ah, old_ah * (old_way < 0) + edge_ah)
