"""The signal stage on the device. It wraps a `fleet` hybrid, whose answer stands wherever signals are absent."""

import math

import numpy as np

from edge_rul.algorithms.arrays import Floats, Parts
from edge_rul.models.contract import Context, Curve, Hybrid, Point, Prediction, Tracker
from edge_rul.models.fleet.features import RATIO_FLOOR, life_per_age
from edge_rul.models.signals.regression import Regression, Scaling, Weighting, state_inputs
from edge_rul.models.signals.smoothing import SignalSmoother

LEAST_FRESHNESS = 1e-3  # below this, the signals could move an estimate by less than a cycle
UNFAMILIAR_TRUST = 0.5  # the cell is unfamiliar if less than this share of its fresh signals is trusted
THRESHOLD_SPAN_SOH = 0.1  # at a threshold this far from the one trained on, presence counts for half
SAME_THRESHOLD = 1e-6
_LEAST_CYCLES_LEFT = 0.5


class SignalHybrid:
    """A hybrid with the `signals` part of its bundle.

    Attributes:
        capacity_only: The hybrid that it wraps.
        scales: Each signal's name, with the value that it is divided by.
        eol_soh: The threshold that the second opinion is about.
    """

    def __init__(self, capacity_only: Hybrid, parts: Parts) -> None:
        settings = parts.settings["signals"]
        self.capacity_only = capacity_only
        self.scales: dict[str, float] = dict(zip(settings["names"], settings["scales"], strict=True))
        self.eol_soh: float = settings["eol_soh"]
        self.scaling, self.regression = Scaling.restore(parts), Regression.restore(parts)
        self.weighting = Weighting(**settings["weighting"])

    def track(self, context: Context) -> Tracker:
        tracker = self.capacity_only.track(context)
        # What is usual for a signal was learned against age in cycles.
        return tracker if context.age_in_days else _SignalTracker(self, tracker)


class _SignalTracker:
    __slots__ = ("_capacity_only", "_hybrid", "_smoother")

    def __init__(self, hybrid: SignalHybrid, capacity_only: Tracker) -> None:
        self._hybrid, self._capacity_only = hybrid, capacity_only
        self._smoother = SignalSmoother(hybrid.scales)

    def absorb(self, point: Point) -> None:
        self._capacity_only.absorb(point)
        self._smoother.absorb(point)

    def predict(self, eol_soh: float) -> Prediction:
        return self._refined(self._capacity_only.predict(eol_soh), eol_soh)

    def curve(self, eol_soh: float, cycles: Floats) -> Curve:
        """Stretch each curve from capacity alone in time, so that it meets the threshold where `predict` says."""
        plain = self._capacity_only.predict(eol_soh)
        refined = self._refined(plain, eol_soh)
        if refined[:3] == plain[:3]:
            return self._capacity_only.curve(eol_soh, cycles)
        age_cycles = self._smoother.snapshot().age_cycles
        before, after = np.maximum(np.array([plain[:3], refined[:3]]) - age_cycles, _LEAST_CYCLES_LEFT)
        soh, low, high = (
            self._capacity_only.curve(eol_soh, age_cycles + (cycles - age_cycles) * pace)[:3][number]
            for number, pace in enumerate(before / after)
        )
        return Curve(soh, np.minimum(low, soh), np.maximum(high, soh))

    def _refined(self, plain: Prediction, eol_soh: float) -> Prediction:
        hybrid = self._hybrid
        age_cycles, soh, recent_soh, levels, freshness = self._smoother.snapshot()
        if max(freshness) < LEAST_FRESHNESS:
            return plain
        distance = (eol_soh - hybrid.eol_soh) / THRESHOLD_SPAN_SOH
        trained = self._capacity_only.predict(hybrid.eol_soh) if abs(distance) > SAME_THRESHOLD else plain
        ends = [end for end in (trained.eol_cycle, *plain[:3]) if end is not None]
        if len(ends) < 4:
            return plain
        known, *asked = [math.log(max(end / age_cycles - 1, 0) + RATIO_FLOOR) for end in ends]
        measured = np.array(state_inputs(age_cycles, soh, recent_soh, known) + levels)
        inputs, presence, state_trust = hybrid.scaling.apply(measured, np.array(freshness))
        # At another threshold, the signals shift the log ratio by as much as at the one that they were trained on.
        second_opinion = asked[0] + hybrid.regression.predict(inputs) - known
        present = sum(presence.tolist())
        share = present / len(levels) * math.prod(state_trust.tolist()) / (1 + distance**2)
        eol, low, high = [
            age_cycles * life_per_age(each) for each in hybrid.weighting.join(asked, second_opinion, share)
        ]
        unfamiliar = plain.unfamiliar or present < UNFAMILIAR_TRUST * sum(freshness)
        return Prediction(eol, low, high, plain.warming_up, unfamiliar, plain.too_early)
