"""What a cycler's counter gained by discharge, whichever way it counts and whenever it restarts."""

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.files.cyclers.integration import Flow
from edge_rul.files.parsing.numbers import Mask, held_over
from edge_rul.files.sampled.channels import Block

# The counter's habits are learned from this many samples of discharge, and then stay.
_LESSONS = 500
# A gain is impossible above this many times what the current could move, with a minute's slack for a coarse clock.
_MOST_SHARE, _CLOCK_SLACK_S = 1.25, 60.0
_UNUSUAL_GAIN = 3.0


class Counter:
    """A counter may rise or fall in discharge, count charge too, be preset, and restart at any step or never.

    Args:
        dedicated: Its label says that it counts discharge.
        per_step: Each sample is the end of a step.
    """

    def __init__(self, *, dedicated: bool, per_step: bool) -> None:
        self.sign = 1.0
        self.fresh = per_step
        """Whether it is known to restart, so that it does not hold a lifetime's count."""
        self._dedicated, self._per_step = dedicated, per_step
        self._lessons = 0
        self._rises = self._positives = self._restarts = self._charge_rises = 0.0
        self._counted_ah = self._integrated_ah = self._usual_ah = self._peak_a = 0.0

    def gains(self, samples: Block, flow: Flow) -> tuple[Floats, Mask]:
        """The gain on the way to each sample but the first two, and where the counter restarted."""
        way, last_way = samples["way"][2:], samples["way"][1:-1]
        inside = ~flow.new_step & (way < 0)
        if self._lessons < _LESSONS:
            self._learn_sign(samples, inside)
        counts = self._without_dips(self.sign * samples["counter_ah"][1:], inside)
        samples["counter_ah"][1:] = self.sign * counts
        before, afresh = counts[:-1], counts[1:]
        onward = np.nan_to_num(afresh - before)
        if self._lessons < _LESSONS:
            self._learn_habits(samples, flow, counts, inside)

        # The current bounds a gain, on the counter's own scale, since a unit may be missing from either.
        scale = self._counted_ah / self._integrated_ah if self._counted_ah * self._integrated_ah > 0 else np.nan
        self._peak_a = float(np.fmax.reduce(np.abs(samples["current_a"]), initial=self._peak_a))
        interval_s = samples["interval_s"]
        most = scale * _MOST_SHARE * self._peak_a * (interval_s[2:] + _CLOCK_SLACK_S) / 3600
        most = np.maximum(most, _UNUSUAL_GAIN * self._usual_ah * inside)
        expected = scale * flow.steady_ah
        can_go_on, can_restart = (onward >= 0) & ~(onward > most), (afresh >= 0) & ~(afresh > most) & ~np.isnan(before)
        can_restart &= flow.new_step | (afresh < before / 2) | (afresh < _UNUSUAL_GAIN * self._usual_ah)

        if self._usual_ah:  # A counter that is far from zero and has barely moved did not begin again.
            can_restart &= (afresh < 10 * self._usual_ah) | (np.abs(onward) > afresh / 2)

        habit = self._restarts > 0 or (self._per_step and self._restarts == 0)
        likely = flow.new_step & ((afresh < onward) | (habit & ((last_way >= 0) | self._per_step)))
        likely |= (last_way < 0) & (np.abs(afresh - expected) < 0.05 * expected) & (onward < 0.8 * expected)
        restarts = can_restart & (likely | ~can_go_on)
        gains = np.where(restarts, afresh, np.where(can_go_on, onward, 0))

        # Where the counter broke off within a steady discharge, only the current knows what it missed.
        amps = np.abs(samples["current_a"])
        same_load = np.abs(np.diff(amps[1:])) < 0.05 * amps[2:]
        steady = (last_way < 0) & same_load & (interval_s[2:] <= 2 * interval_s[1:-1])
        missed = np.where(steady & (interval_s[2:] > 2), expected, scale * flow.edge_ah)
        lead_s = np.minimum(interval_s[2:], np.append(interval_s[3:], 0))
        preset = (last_way >= 0) & ~can_go_on & ~can_restart & np.isnan(samples["step_time_s"][2:])
        missed = np.where(preset, scale * amps[2:] * lead_s / 3600, missed)
        gains = np.where((restarts | ~can_go_on) & (missed > 1.1 * gains), missed, gains)

        # A discharge's last part may show only in the sample after it.
        ended = (last_way < 0) & (way >= 0)
        only_discharge = self.sign > 0 and (self._dedicated or self._charge_rises < 0)
        late = can_go_on & (afresh != 0) & (only_discharge | (ended & (way == 0)))
        after = np.where(late, onward, np.nan_to_num(scale * flow.edge_ah))
        fell = (onward < 0) & (np.abs(afresh) < np.abs(before))
        self.fresh |= bool(fell.any())
        return np.where(way < 0, gains, after), fell

    def _learn_sign(self, samples: Block, inside: Mask) -> None:
        counts = samples["counter_ah"]
        self._rises += np.nansum(np.sign(np.diff(counts[1:]))[inside])
        self._positives += np.nansum(np.sign(counts[2:][samples["way"][2:] < 0]))
        self.sign = -1.0 if (self._rises or self._positives) < 0 else 1.0

    def _learn_habits(self, samples: Block, flow: Flow, counts: Floats, inside: Mask) -> None:
        way, last_way, onward = samples["way"][2:], samples["way"][1:-1], np.diff(counts)
        self._lessons += int(inside.sum())
        self._charge_rises += np.nansum(np.sign(onward[~flow.new_step & (way > 0)])) * self.sign
        rests = (last_way < 0) & (way == 0) & (np.diff(samples["cycle"][1:]) == 0) & (counts[:-1] != 0)
        self._restarts += np.where(counts[1:][rests] == 0, 1, -1).sum()
        holds = ((onward == 0) & (counts[1:] != 0)).any() or not (onward < 0).any()
        if self._per_step and not rests.any() and holds:
            self._restarts -= 1
        if (gained := onward[inside & (onward > 0)]).size:
            self._usual_ah = max(self._usual_ah, float(np.percentile(gained, 80)))
        plain = inside & (onward >= 0) & (onward <= _UNUSUAL_GAIN * self._usual_ah) & np.isfinite(flow.steady_ah)
        self._counted_ah += onward[plain].sum()
        self._integrated_ah += flow.steady_ah[plain].sum()

    def _without_dips(self, counts: Floats, inside: Mask) -> Floats:
        """Within a step, a zero or a dip that the next sample undoes is a glitch."""
        undone = np.append((counts[2:] > counts[:-2]) & inside[1:], False)
        dips = inside & (counts[1:] < counts[:-1]) & (undone | ((counts[1:] == 0) & np.append(~inside[1:], True)))
        return held_over(counts, np.append(False, dips))
