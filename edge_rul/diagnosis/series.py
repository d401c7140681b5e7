"""Follows the cells of a series string from sweep to sweep."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from edge_rul.diagnosis.belief import Belief
from edge_rul.diagnosis.curve import fit_curve, placed
from edge_rul.diagnosis.sweep import Sweep
from edge_rul.diagnosis.wires import Wires

TYPICAL_SAG_V = 0.08  # what 1C adds to a cell, until the pack has shown its own resistance

_SAG_KEPT = 0.75  # of the median cell's sag, from sweep to sweep
_FALSE_SHARE = 0.25  # a cell that is not credible this often has a bad wire
_LONGEST_BRIDGE_S = 600.0
_WEEK_S, _MOST_WEEKS = 7 * 86400.0, 26.0  # a longer step is more likely the clock's being set


@dataclass(frozen=True)
class Knowledge:
    """What the sweeps so far have shown.

    Attributes:
        level: The counted charge as a share of the rating, placed so that it is about the state of charge.
        sag_v: What a current of 1C adds to the median cell's voltage, once the pack's resistance is known.
        unread: The positions, from 1, of the cells whose voltage is not credible now.
    """

    belief: Belief
    time_s: float
    level: float = 0.5
    sag_v: float | None = None
    unread: tuple[int, ...] = ()
    rows: int = 0
    bad_rows: int = 0

    def to_dict(self) -> dict[str, Any]:
        """A covariance is stored as its Cholesky factor, which stays valid when it is rounded."""
        mean, covariance, slopes = self.belief
        arrays = {"mean": mean, "factor": np.linalg.cholesky(covariance)[:, *np.tril_indices(5)], "slopes": slopes}
        belief = {name: [float(f"{value:.4g}") for value in array.flat] for name, array in arrays.items()}
        return vars(self) | {"belief": belief, "unread": list(self.unread)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        mean, triangles, slopes = (
            np.asarray_chkfinite(stored["belief"][n], float) for n in ("mean", "factor", "slopes")
        )
        factor = np.zeros((len(mean) // 5, 5, 5))
        factor[:, *np.tril_indices(5)] = triangles.reshape(len(factor), -1)
        belief = Belief(mean.reshape(-1, 5), factor @ factor.transpose(0, 2, 1), slopes)
        np.linalg.cholesky(belief.doubt())  # raises if they do not fit together
        sag_v = stored["sag_v"] and float(stored["sag_v"])
        counts = tuple(map(int, stored["unread"])), int(stored["rows"]), int(stored["bad_rows"])
        return cls(belief, float(stored["time_s"]), float(stored["level"]), sag_v, *counts)


class Series:
    """Counts the charge, cuts it into sweeps, and learns from each."""

    def __init__(self, known: Knowledge, rated_ah: float, chemistry: str | None) -> None:
        self.cells = len(known.belief.mean)
        self._known, self._rated_ah, self._chemistry = known, rated_ah, chemistry
        self._wires = Wires(self.cells)
        self._wires.false_shares[[position - 1 for position in known.unread]] = 1
        self._sweep: Sweep | None = None
        self._level, self.time_s, self._soc = known.level, known.time_s, math.nan

    def count(self, charge_ah: float | None, soc: float, time_s: float, ohms: float) -> None:
        """Take the charge since the sample before. After a gap it is None, and only the BMS can say what moved."""
        if charge_ah is not None:
            self._level += charge_ah / self._rated_ah
        elif math.isfinite(soc - self._soc):
            self._level += soc - self._soc
        elif not 0 <= time_s - self.time_s < _LONGEST_BRIDGE_S:
            self._end_sweep(ohms)
        if self._sweep and self._sweep.is_over(self._level, time_s):
            self._end_sweep(ohms)
        self.time_s, self._soc = time_s, soc

    def add(self, volts: tuple[float, ...], current_a: float) -> None:
        """Take the cells' voltages of the sample that was last counted."""
        self._sweep = self._sweep or Sweep(self._wires, self._level, self.time_s)
        self._sweep.add(self._level, current_a / self._rated_ah, self._soc, volts)

    def knowledge(self, ohms: float) -> Knowledge:
        """With the sweep in progress. `ohms` is the pack's resistance, or 0 if that is unknown."""
        known, sweep = replace(self._known, level=self._level), self._sweep
        if sweep is None:
            return known
        bins = sweep.bins()
        is_unread = self._wires.false_shares > _FALSE_SHARE
        credible = bins.credible.sum(axis=0)
        is_left_out = is_unread | (credible < (1 - _FALSE_SHARE) * bins.samples.sum())
        known = replace(
            known,
            unread=tuple((np.flatnonzero(is_unread) + 1).tolist()),
            rows=known.rows + sweep.rows,
            bad_rows=known.bad_rows + sweep.rows - int(credible[~is_unread].min(initial=bins.samples.sum())),
        )
        if not len(bins.level):
            return known
        bins.credible[:, is_left_out] = 0
        sag_v = ohms * self._rated_ah / self.cells or TYPICAL_SAG_V
        origin, scale = placed(bins, sag_v, self._chemistry)
        known = replace(known, level=origin + scale * self._level)
        if (curve := fit_curve(bins, sag_v, is_rising=sweep.is_rising)) is None:
            return known
        weeks = min(max(self.time_s - known.time_s, 0.0) / _WEEK_S, _MOST_WEEKS)
        belief = known.belief.after(weeks).updated(bins, curve, origin, scale)
        sag_v = _SAG_KEPT * (known.sag_v or curve.sag_v) + (1 - _SAG_KEPT) * curve.sag_v
        return replace(known, belief=belief, time_s=self.time_s, sag_v=sag_v if ohms else known.sag_v)

    def _end_sweep(self, ohms: float) -> None:
        self._known, self._sweep = self.knowledge(ohms), None
        self._level = self._known.level
