"""Chooses among the signals, and fits the stage that reads them on top of a fitted `fleet` hybrid."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from edge_rul.algorithms.arrays import Floats, Parts
from edge_rul.models.contract import Hybrid
from edge_rul.models.signals.regression import Regression, Scaling, Weighting
from edge_rul.models.signals.tracker import SignalHybrid
from edge_rul_export.fitting import FittedHybrid, Progress, TrainingCell
from edge_rul_export.fleet.method import FittedFleet
from edge_rul_export.parity import require_match
from edge_rul_export.signals import selection
from edge_rul_export.signals.columns import FEWEST_CELLS, Columns
from edge_rul_export.signals.kernel import KernelRidge
from edge_rul_export.signals.rows import Rows, rows_of, scale_of

_NO_HELP = "no clear help on held-out cells"
_NONE_KEPT = "No signal was kept, so this model reads capacity alone."
_NONE_FOUND = "The cells have no signals beside capacity, so this model reads capacity alone."


@dataclass(frozen=True, eq=False)
class _Stage:
    """The fitted numbers, with the training rows and what the fit itself predicted for them."""

    scales: dict[str, float]
    eol_soh: float
    scaling: Scaling
    regression: Regression
    weighting: Weighting
    rows: Rows
    fitted: Floats


@dataclass(frozen=True, eq=False)
class FittedWithSignals:
    """A `fleet` hybrid that was offered signals. It has no stage if none of them helped."""

    capacity_only: FittedFleet
    stage: _Stage | None
    summary: dict[str, Any]
    family = "fleet"

    def parts(self) -> Parts:
        parts = self.capacity_only.parts()
        if stage := self.stage:
            parts.settings["signals"] = {
                "names": list(stage.scales),
                "scales": list(stage.scales.values()),
                "eol_soh": stage.eol_soh,
                "weighting": asdict(stage.weighting),
            }
            stage.scaling.store(parts)
            stage.regression.store(parts)
        return parts

    def verify(self, exported: Hybrid) -> None:
        if stage := self.stage:
            assert isinstance(exported, SignalHybrid)
            rows = zip(stage.rows.measured, stage.rows.freshness, strict=True)
            inputs = np.array([exported.scaling.apply(*row).inputs for row in rows]).astype(np.float16).astype(float)
            require_match("signal regression", list(map(exported.regression.predict, inputs)), stage.fitted)
            exported = exported.capacity_only
        self.capacity_only.verify(exported)


def add_signals(
    fleet: FittedHybrid,
    cells: Sequence[TrainingCell],
    names: Sequence[str],
    *,
    named: bool,
    eol_soh: float,
    progress: Progress,
) -> FittedHybrid:
    """Keep those of `names` that help on held-out cells. One that gives the answer away stays only if `named`."""
    assert isinstance(fleet, FittedFleet)
    columns = Columns(cells, eol_soh)
    doubts = {name: doubt for name in names if (doubt := columns.gives_answer_away(name))}
    left_out = {name: reason for name in names if (reason := columns.says_nothing(name))} | ({} if named else doubts)
    scales = {name: scale_of(cells, name) for name in names if name not in left_out}
    rows = rows_of(cells, scales, fleet.held_out, eol_soh) if scales else None
    stage, scores, gains = None, None, {}
    if rows is not None and len(np.unique(rows.cell)) >= FEWEST_CELLS:
        gains = dict(zip(scales, (each_gain := selection.signal_gains(rows)).tolist(), strict=True))
        kept = selection.most_helpful(each_gain)
        if kept and (calibrated := selection.calibrate(rows, *selection.unseen_opinions(rows, progress))):
            weighting, scores = calibrated
            left_out |= {name: f"less help than the {len(kept)} that a model can hold" for name in gains if gains[name]}
            ridge, kept_scales = KernelRidge(rows := rows.with_signals(kept)), [list(scales.items())[i] for i in kept]
            regression, fitted = ridge.fit()
            stage = _Stage(dict(kept_scales), eol_soh, ridge.scaling, regression, weighting, rows, fitted)

    used: dict[str, dict[str, Any]] = {
        name: {"scale": scale, "gain_percent": round(100 * gains[name], 2)}
        for name, scale in (stage.scales if stage else {}).items()
    }
    notes = [] if stage else [_NONE_KEPT if names else _NONE_FOUND]
    for name in sorted(doubts.keys() & used):
        used[name]["doubt"] = doubts[name]
        notes.append(f"The signal {name} was used as asked, although {doubts[name]}. If so, every score here is false.")
    left_out = {name: left_out.get(name, _NO_HELP) for name in names if name not in used}
    summary = {"signals": {"used": used, "held_out": scores, "left_out": left_out}}
    return FittedWithSignals(fleet, stage, fleet.summary | summary | {"notes": fleet.summary["notes"] + notes})
