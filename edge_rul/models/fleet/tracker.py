"""The fleet hybrid on the device."""

from collections.abc import Callable, Sequence

import numpy as np

from edge_rul.algorithms.arrays import Floats, Parts
from edge_rul.models.contract import Context, Curve, Point, Prediction
from edge_rul.models.fleet.blend import Blend, MemberPredictions
from edge_rul.models.fleet.downsampling import DownsampledHistory, View
from edge_rul.models.fleet.features import Features, describe, life_per_age
from edge_rul.models.fleet.format2 import SmoothedHistory
from edge_rul.models.fleet.kernel_head import KernelHead
from edge_rul.models.fleet.lstm_head import LstmHeads
from edge_rul.models.fleet.matching import Match, Outlines, Siblings
from edge_rul.models.fleet.statistics import FleetStatistics, Inputs

WARM_READINGS = 5
HORIZON_CYCLES = 100_000
# It is too early to tell while the far end of the interval is this many times the near end, both counted from new.
TOO_EARLY_RATIO = 3.0
# Noise and an unseen past move a cell's outline without making it unfamiliar. These say by how much.
OUTLINE_PER_ROUGHNESS = 400
OUTLINE_PER_UNSEEN_SHARE = 10
_CURVE_SHARES = np.linspace(0, 1, 25)[1:] ** 1.5
_CURVE_DEPTH_SOH = 0.15


def gather_predictions(
    facts: Floats, siblings: Siblings, match: Match, margin_soh: float, lstm: Sequence[float], lssvr: float
) -> MemberPredictions:
    """Add matching to the heads' predictions for one level. `facts` is one row of a view's."""
    age_cycles, seen, readings, roughness_soh = facts.tolist()
    matching, spread = siblings.vote(match, max(margin_soh, 0), age_cycles)
    explained = (OUTLINE_PER_ROUGHNESS * roughness_soh) ** 2 / readings + OUTLINE_PER_UNSEEN_SHARE * (1 - seen)
    log_ratio, below, above = lstm
    return MemberPredictions(
        log_ratio,
        matching,
        lssvr,
        below,
        above,
        spread,
        match.distance,
        match.outline_distance - explained,
        roughness_soh,
    )


def lstm_alone(lstm: Sequence[float], outline_distance: float) -> MemberPredictions:
    """The predictions of a model that has no other member."""
    log_ratio, below, above = lstm
    return MemberPredictions(log_ratio, log_ratio, log_ratio, below, above, 0, 0, outline_distance, 0)


class FleetHybrid:
    """A model of one cell type has all three members. A model of many types has the LSTM heads alone."""

    def __init__(self, parts: Parts) -> None:
        self.statistics = FleetStatistics.restore(parts)
        self.lstm_heads = LstmHeads(parts)
        self.outlines = Outlines(parts.arrays["outlines"]) if "outlines" in parts.arrays else None
        if self.outlines is None:
            self.kernel_head = KernelHead.restore(parts)
            self.siblings = Siblings.restore(parts)
        self.blend = Blend(**parts.settings["blend"])
        self.uses_rated_cycles: bool = parts.settings["frame"].get("uses_context", False)

    def track(self, context: Context) -> "_FleetTracker":
        return _FleetTracker(self, context)

    def crossings(
        self, view: View, features: Features, inputs: Inputs, levels_soh: list[float]
    ) -> tuple[list[list[float]], bool]:
        """For each level, the cycle at which it is reached and that cycle's interval; and if the cell is unfamiliar."""
        lstm_predictions, summary = self.lstm_heads.run(*inputs).tolist(), inputs.summary[0]
        now_soh, age_cycles = features.now_soh.item(), features.age_cycles.item()
        if self.outlines is None:
            match, predictions = self.siblings.match(summary), []
            for level_soh, level, lstm in zip(levels_soh, inputs.levels[0], lstm_predictions, strict=True):
                lssvr, margin_soh = self.kernel_head.predict(summary, level), now_soh - level_soh
                predictions.append(gather_predictions(view.facts[0], self.siblings, match, margin_soh, lstm, lssvr))
        else:
            distance = self.outlines.distance(summary)
            predictions = [lstm_alone(lstm, distance) for lstm in lstm_predictions]
        cycles = [[age_cycles * life_per_age(ratio) for ratio in self.blend.join(each)] for each in predictions]
        return cycles, predictions[0].outline_distance > self.blend.unfamiliar_distance


class _FleetTracker:
    __slots__ = ("_history", "_hybrid", "_inputs", "_lacks_sheet")

    def __init__(self, hybrid: FleetHybrid, context: Context) -> None:
        self._hybrid = hybrid
        self._lacks_sheet = hybrid.uses_rated_cycles and context.rated_cycles is None
        self._history = DownsampledHistory(hybrid.statistics.preparation)
        self._inputs: Callable[[Features, Floats], Inputs] = hybrid.statistics.inputs
        if hybrid.uses_rated_cycles:
            self._history = SmoothedHistory(hybrid.statistics, context)
            self._inputs = self._history.inputs

    def absorb(self, point: Point) -> None:
        self._history.absorb(point.cycle, point.soh, point.uncertainty_soh)

    def predict(self, eol_soh: float) -> Prediction:
        view = self._history.view()
        inputs = self._inputs(features := describe(view), np.array([[eol_soh]]))
        (cycles,), unfamiliar = self._hybrid.crossings(view, features, inputs, [eol_soh])
        too_early = self._lacks_sheet and cycles[2] > TOO_EARLY_RATIO * cycles[1]
        horizon = view.facts.item(0) + HORIZON_CYCLES
        eol, low, high = (cycle if cycle < horizon else None for cycle in cycles)
        return Prediction(eol, low, high, len(self._history) < WARM_READINGS, unfamiliar, too_early)

    def curve(self, eol_soh: float, cycles: Floats) -> Curve:
        """Predict the cycle at which each of many levels is reached, and interpolate SoH between those cycles."""
        view = self._history.view()
        features = describe(view)
        now_soh, age_cycles = features.now_soh.item(), features.age_cycles.item()
        anchor_soh = min(eol_soh, now_soh - 1e-6)
        above = now_soh - (now_soh - anchor_soh) * _CURVE_SHARES
        levels = np.concatenate([above, anchor_soh - _CURVE_DEPTH_SOH * _CURVE_SHARES])
        reached = np.array(
            self._hybrid.crossings(view, features, self._inputs(features, levels[None]), levels.tolist())[0]
        ).T
        # Each level is predicted alone, so they are put in order, outward from the threshold to agree with `predict`.
        anchor = len(above) - 1
        reached[:, anchor::-1] = np.minimum.accumulate(reached[:, anchor::-1], axis=1)
        reached[:, anchor:] = np.maximum.accumulate(reached[:, anchor:], axis=1)
        curves = []
        for at_cycles in reached:
            fade_per_cycle = _CURVE_DEPTH_SOH / max(at_cycles[-1] - at_cycles[anchor], 1)
            within = np.interp(cycles, [age_cycles, *at_cycles], [now_soh, *levels])
            curves.append(within - fade_per_cycle * np.maximum(cycles - at_cycles[-1], 0))
        soh, low, high = curves
        return Curve(soh, np.minimum(low, soh), np.maximum(high, soh))


def build(parts: Parts) -> FleetHybrid:
    return FleetHybrid(parts)
