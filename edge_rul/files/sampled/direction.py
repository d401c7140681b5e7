"""Works out which way charge flows in each sample, from the current's sign, a state column and the voltage."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from edge_rul.algorithms.arrays import Floats
from edge_rul.files.parsing.numbers import Mask, held_over
from edge_rul.files.sampled.channels import Block, blank_samples
from edge_rul.files.source import Source
from edge_rul.samples.response import sign_vote

LOOKAHEAD = 100_000
"""The most samples that are held back until the direction shows: more than a day at one a second."""

# Shares of the usual current: below the first it is an offset, and a change by the second is a new load.
_IDLE_SHARE = 0.02
_NEW_LOAD_SHARE = 0.2
# Shares of the voltage's span: a drift that shows the direction, a turn that reverses it, and a jump between records.
_DRIFT_SHARE = 0.05
_TURN_SHARE = 0.4
_JUMP_SHARE = 0.5
# Evidence runs from -1 to 1, and noise alone gives about 0.
_DECISIVE, _ONE_WAY = 0.4, 0.8
_BEYOND_CHANCE = 4.0
_FEWEST_SAMPLES = 1000
_FEWEST_OF_A_SIGN = 3
_MANY_LOADS = 20

_Places = NDArray[np.intp]


class Direction:
    """Makes charging current positive, and fills in each sample's `way`.

    The convention is decided once, from the first samples that show it, which are held back until then.

    Args:
        counts_discharge: Whether the samples' counter is known to rise in discharge.
    """

    def __init__(self, source: Source, *, counts_discharge: bool = False) -> None:
        self._source, self._counts_discharge, self.lookahead = source, counts_discharge, LOOKAHEAD
        self._held: list[Block] = []
        self._held_count, self._next_try = 0, _FEWEST_SAMPLES
        self._polarity = 0
        self._signed = self._by_voltage = False
        self._idle_a = self._span_v = self._one_sign = 0.0
        self._last: list[Block] = []
        self._last_way = 0.0

    def finish(self) -> Block:
        """The samples that are still held back."""
        return self.feed(self._held[0][:0], final=True) if self._held else blank_samples(0)

    def feed(self, block: Block, *, final: bool = False) -> Block:
        """The samples whose direction is now known."""
        if not (self._polarity or self._held) and (block["current_a"] == 0).all() and len(block) > _FEWEST_SAMPLES / 10:
            block["way"] = 0  # However long a log begins at rest, the decision waits for a current.
            return block
        if self._one_sign:
            self._watch_sign(block)
        self._held.append(block)
        self._held_count += len(block)
        forced = final or self._held_count >= self.lookahead
        if not self._polarity and not forced and self._held_count < self._next_try:
            return block[:0]
        samples = np.concatenate(self._held) if len(self._held) > 1 else block
        if not self._polarity and len(samples):
            self._next_try = 2 * len(samples)
            self._decide(samples, forced)
        known = len(samples) if self._polarity else 0
        if self._by_voltage and len(samples):
            known = self._follow_voltage(samples, final=final)
        self._held, self._held_count = [samples[known:]] if known < len(samples) else [], len(samples) - known
        return self._signed_samples(samples[:known])

    def _watch_sign(self, block: Block) -> None:
        """The current had one sign when its convention was decided, but may yet show the other."""
        if (self._one_sign * block["current_a"] < -self._idle_a).sum() < _FEWEST_OF_A_SIGN:
            return
        if self._by_voltage:
            raise self._source.error(
                "the current has one sign at first, and later both; say which sign discharge has: "
                '`discharge_sign="negative"` or `discharge_sign="positive"`'
            )
        self._signed, self._one_sign = True, 0.0

    def _signed_samples(self, samples: Block) -> Block:
        current_a, stated = samples["current_a"] * self._polarity, samples["way"]
        if self._signed:  # A state lags behind the current, and does not show a braking pulse.
            stated = np.where(np.abs(current_a) > self._idle_a, np.nan, stated)
        else:
            current_a = np.where(np.abs(stated) > 0, stated * np.abs(current_a), current_a)
        samples["way"] = np.where(np.isnan(stated), np.sign(current_a), stated)
        samples["current_a"] = current_a + 0.0
        return samples

    def _decide(self, samples: Block, forced: bool) -> None:
        current_a, ways, volts = samples["current_a"], samples["way"], without_spikes(samples["voltage_v"])
        flowing_a = np.abs(current_a[np.abs(current_a) > 0])
        self._idle_a = _IDLE_SHARE * float(np.percentile(flowing_a, 95)) if flowing_a.size else 0.0
        # The span leaves out rests, and the first moments of a new cell, which may lie far from where it works.
        working = np.abs(current_a) > self._idle_a if flowing_a.size else np.diff(samples["counter_ah"], prepend=0) != 0
        working_v = volts[working & np.isfinite(volts)]
        self._span_v = float(np.ptp(np.percentile(working_v, [1, 99]))) if working_v.size else 0.0
        # A few samples of the other sign may be glitches, unless there are only a few in all.
        fewest = _FEWEST_OF_A_SIGN if len(samples) > 100 else 1
        signed = min((current_a > self._idle_a).sum(), (current_a < -self._idle_a).sum()) >= fewest
        chosen = self._source.choices.discharge_sign
        self._signed = bool(signed) and chosen != "none"
        if chosen in ("negative", "positive") and flowing_a.size:
            self._polarity, self._signed = 1 if chosen == "negative" else -1, True
            return
        if not self._signed and (ways > 0).any() and (ways < 0).any():
            self._polarity = 1
            return
        evidence = self._evidence(samples, volts, 0.0 if forced else _BEYOND_CHANCE)
        shown = next((name for name, score in evidence.items() if abs(score) > _DECISIVE), None)
        if not (forced or self._signed or chosen or np.isnan(current_a).all()):
            return  # The first braking or charge may be still to come.
        self._one_sign = 0.0 if self._signed or chosen else float(np.sign(np.nansum(current_a)))
        one_way = not chosen and self._flows_one_way(samples, volts, evidence)
        if not (self._signed or one_way or (np.abs(ways) > 0).any()) and self._is_unsigned(samples, forced):
            self._polarity, self._by_voltage = 1, True
        elif forced or (self._signed and shown):
            self._polarity = -1 if shown and evidence[shown] < 0 else 1
            if self._polarity < 0 and shown != "state":
                self._source.warn(f"took positive current as discharge, as the {shown} shows")

    def _evidence(self, samples: Block, volts: Floats, least_sds: float) -> dict[str, float]:
        """How well each witness agrees that positive current charges.

        The voltage steps up with the current, and under a steady load it drifts the way that the charge goes.
        """
        current_a = np.nan_to_num(samples["current_a"])
        starts, rises_v = self._pieces(samples), np.nan_to_num(np.diff(volts, prepend=volts[:1]))
        steps = sign_vote(np.diff(current_a, prepend=current_a[:1]), rises_v, volts)[starts]
        rises_v[starts] = 0
        drifts = np.add.reduceat(current_a * rises_v, starts)
        counted_ah = np.diff(samples["counter_ah"]).clip(0) * self._counts_discharge
        witnesses = {
            "state": current_a * samples["way"],
            "voltage": np.concatenate([steps, drifts]),
            "state of charge": current_a[1:] * np.diff(samples["soc_percent"]),
            "discharge counter": -current_a[1:] * counted_ah,
        }
        evidence = {name: _agreement(votes, least_sds) for name, votes in witnesses.items()}
        if len(starts) > _MANY_LOADS:
            evidence["voltage"] = max(evidence["voltage"], _response(current_a, volts)[0], key=abs)
        return evidence

    def _flows_one_way(self, samples: Block, volts: Floats, evidence: dict[str, float]) -> bool:
        """As on a drive without braking: a witness is sure of it, and the voltage never climbs far the other way."""
        if abs(evidence["state of charge"]) > _ONE_WAY:
            return True
        ohms = _response(samples["current_a"], volts)[1]
        starts, resting_v = self._pieces(samples), volts - ohms * samples["current_a"]
        rises_v = resting_v[np.append(starts[1:], len(samples)) - 1] - resting_v[starts]
        against_v = -np.sign(ohms) * self._one_sign * rises_v[np.abs(samples["current_a"][starts]) > self._idle_a]
        return abs(evidence["voltage"]) > _ONE_WAY and not (against_v > _TURN_SHARE * self._span_v).any()

    def _is_unsigned(self, samples: Block, forced: bool) -> bool:
        """Whether the voltage both rises and falls under a current of one sign, or is the only witness."""
        if not self._span_v > 0:
            soc_steps = np.diff(samples["soc_percent"])
            rises, falls = (soc_steps > 0).sum(), (soc_steps < 0).sum()
            both_ways = min(rises, falls) > max((rises + falls) / 5, 10)
            if self._source.choices.discharge_sign == "none" or both_ways:
                raise self._source.error(
                    "with one sign, and no voltage or state, nothing shows the current's direction; export one of them"
                )
            return False
        if np.isnan(samples["current_a"]).all():
            return forced and not self._counts_discharge
        ways, by_drift = self._ways(samples, 0.0)
        flow_a = np.abs(np.nan_to_num(samples["current_a"]))
        lesser_a = min(flow_a[ways > 0].sum(), flow_a[ways < 0].sum())
        if self._source.choices.discharge_sign == "none":
            return forced or lesser_a > 0.2 * flow_a.sum()
        if not lesser_a > (0.1 if forced else 0.2) * flow_a.sum():
            return False
        if flow_a[by_drift].sum() < 0.5 * flow_a.sum():
            if forced:
                raise self._source.error(
                    "the current has one sign, and changes too often for the voltage to show its direction; export it "
                    "with its sign or a state column, or give `discharge_sign` if it only flows one way"
                )
            return False
        self._source.warn("the current has no sign, so its direction is taken from the voltage")
        return True

    def _pieces(self, samples: Block) -> _Places:
        """Where each stretch of one step and one steady load begins."""
        current_a, counted_ah = np.nan_to_num(samples["current_a"]), np.abs(samples["counter_ah"])
        larger_a = np.maximum(np.abs(current_a[1:]), np.abs(current_a[:-1]))
        new = np.abs(np.diff(current_a)) > np.maximum(_NEW_LOAD_SHARE * larger_a, self._idle_a)
        new |= np.abs(np.diff(without_spikes(samples["voltage_v"]))) > _JUMP_SHARE * self._span_v
        new |= (np.diff(samples["step"]) != 0) | (np.abs(np.diff(samples["cycle"])) > 0)
        new |= np.diff(samples["time_s"]) < 0
        moves_ah = np.abs(np.diff(counted_ah, prepend=counted_ah[:1]))
        new |= (counted_ah[1:] < counted_ah[:-1] / 4) & (moves_ah[1:] > 1.5 * moves_ah[:-1])  # The counter restarted.
        return np.flatnonzero(np.concatenate([[True], new]))

    def _legs(self, samples: Block, volts: Floats) -> list[int]:
        """The pieces, split further where the voltage turns round, and then the end."""
        edges = [*self._pieces(samples).tolist(), len(samples)]
        turn_v = _TURN_SHARE * self._span_v
        turns = [start + turn for start, end in pairwise(edges) for turn in _turns(volts[start:end], turn_v)]
        return sorted({*edges, *turns})

    def _ways(self, samples: Block, way: float) -> tuple[Floats, Mask]:
        """Each sample's way by the voltage, going on from `way`, and whether a drift showed it."""
        volts = without_spikes(samples["voltage_v"])
        flow_a = np.abs(samples["current_a"])
        ways, by_drift = np.zeros(len(samples)), np.zeros(len(samples), bool)
        for start, end in pairwise(self._legs(samples, volts)):
            if flow_a[start] <= self._idle_a:
                continue
            if abs(drift_v := volts[end - 1] - volts[start]) > _DRIFT_SHARE * self._span_v:
                way, by_drift[start:end] = np.sign(drift_v), True
            elif start and flow_a[start] > flow_a[start - 1] and abs(step_v := volts[start] - volts[start - 1]) > 0:
                way = np.sign(step_v)
            ways[start:end] = way
        return ways, by_drift

    def _follow_voltage(self, samples: Block, *, final: bool) -> int:
        """Fill in the ways, and return how many are known: all before the last leg, which may go on."""
        joined, known = np.concatenate([*self._last, samples]), len(samples)
        skipped = len(self._last)
        if not final:
            known = max(self._legs(joined, without_spikes(joined["voltage_v"]))[-2] - skipped, 0)
            known = len(samples) if len(samples) - known >= self.lookahead else known
        if known:
            ways = self._ways(joined[: skipped + known], self._last_way)[0]
            samples["way"][:known] = ways[skipped:]
            self._last = [samples[known - 1 : known].copy()]
            self._last_way = next(iter(ways[ways != 0][-1:]), self._last_way)
        return known


def _response(current_a: Floats, volts: Floats) -> tuple[float, float]:
    """The correlation of the voltage's changes with the current's, and the resistance that they show.

    From one sample to the next, a load that changes slowly is lost in the noise, so changes over ten count too.
    """
    both, found = np.array([current_a, volts]), [(0.0, 0.0)]
    for lag in (1, 10):
        changes_a, changes_v = np.nan_to_num(both[:, lag:] - both[:, :-lag])
        if product := float(changes_a @ changes_v):
            norm_a, norm_v = float(np.linalg.norm(changes_a)), float(np.linalg.norm(changes_v))
            found.append((product / (norm_a * norm_v or 1), product / (norm_a * norm_a or 1)))
    return max(found, key=lambda response: abs(response[0]))


def _agreement(votes: Floats, least_sds: float) -> float:
    """0 unless the votes lean one way by `least_sds` standard deviations of chance."""
    votes = votes[np.isfinite(votes)]
    return float(votes.sum() / np.abs(votes).sum()) if abs(votes.sum()) > least_sds * np.linalg.norm(votes) else 0.0


def without_spikes(volts: Floats) -> Floats:
    """With a blank, or a sample far off the two beside it, replaced by the one before."""
    wrong = np.isnan(volts)
    before, here, after = volts[:-2], volts[1:-1], volts[2:]
    wrong[1:-1] |= np.minimum(np.abs(here - before), np.abs(here - after)) > 0.4 * np.fmax(np.fmax(before, after), 1)
    return held_over(volts, wrong) if wrong.any() else volts


def _turns(volts: Floats, turn_v: float) -> list[int]:
    """The places after each peak and trough that the voltage then leaves by `turn_v`."""
    if len(volts) < 3 or not np.fmax.reduce(volts) - np.fmin.reduce(volts) > turn_v:
        return []
    turns, way, peak, trough = [], 0, 0, 0
    values = volts.tolist()
    for place, value in enumerate(values):
        peak = peak if value < values[peak] else place
        trough = trough if value > values[trough] else place
        if way >= 0 and value < values[peak] - turn_v:
            turns += [peak + 1] * way
            way, trough = -1, place
        elif way <= 0 and value > values[trough] + turn_v:
            turns += [trough + 1] * -way
            way, peak = 1, place
    return turns
