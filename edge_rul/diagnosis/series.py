"""Follows the cells of a series string from sweep to sweep."""

import math
from dataclasses import replace

import numpy as np

from edge_rul.diagnosis.curve import TYPICAL_SAG_V, fit_curve, placed, typical_soc
from edge_rul.diagnosis.knowledge import Knowledge
from edge_rul.diagnosis.sweep import Sweep
from edge_rul.diagnosis.wires import Wires
from edge_rul.samples.sample import Sample

_FALSE_SHARE, _FEW_ROWS = 0.25, 40  # a cell that is not credible this often, lately or in a sweep, has a bad wire
_HIGHEST_LFP_V = 3.5  # nearly always. It is used only if the chemistry is not given.
_LONGEST_BRIDGE_S = 600.0
_PULL_S = 86400.0  # on a sloping curve, the voltage corrects the count in about this time


class Series:
    """Follows the level of charge, cuts it into sweeps, and learns from each."""

    def __init__(self, known: Knowledge, rated_ah: float, chemistry: str | None) -> None:
        self.cells, self.time_s = len(known.belief.mean), known.time_s
        self._known, self._rated_ah, self._chemistry = known, rated_ah, chemistry
        self._wires = Wires(self.cells)
        self._wires.false_shares[[position - 1 for position in known.unread]] = 1
        self._sweep: Sweep | None = None
        self._level, self._soc = known.level, math.nan

    def add(self, sample: Sample, time_s: float, charge_ah: float | None, ohms: float, *, has_cells: bool) -> None:
        """Take a sample, with the charge since the one before (None after a gap) and the pack's resistance or 0."""
        soc = sample.soc_percent / 100 if sample.soc_percent is not None and 0 < sample.soc_percent <= 110 else math.nan
        resting_v, elapsed_s = (sample.voltage_v - ohms * sample.current_a) / self.cells, time_s - self.time_s
        if self._sweep:
            is_flat = self._sweep.is_flat
        else:
            is_flat = self._chemistry == "lfp" if self._chemistry else resting_v < _HIGHEST_LFP_V
        self._level += (charge_ah or 0.0) / self._rated_ah
        is_lost = charge_ah is None and not 0 < elapsed_s < _LONGEST_BRIDGE_S
        if is_flat:  # a BMS's state of charge stalls and jumps on the knees, so it only bridges gaps
            if charge_ah is None and math.isfinite(soc - self._soc):
                self._level, is_lost = self._level + soc - self._soc, False
        elif math.isfinite(soc):
            self._level = soc
        else:
            self._level += (typical_soc(resting_v) - self._level) * (1 if is_lost else min(1, elapsed_s / _PULL_S))
        if self._sweep and ((is_flat and is_lost) or self._sweep.is_over(self._level, time_s)):
            self._known, self._sweep = self.knowledge(ohms), None
            self._level = self._known.level
        self.time_s, self._soc = time_s, soc
        if has_cells and sample.cell_voltages_v:
            self._sweep = self._sweep or Sweep(self._wires, self._level, time_s, is_flat=is_flat)
            self._sweep.add(self._level, sample.current_a / self._rated_ah, soc, sample.cell_voltages_v)

    def knowledge(self, ohms: float) -> Knowledge:
        """With the sweep in progress."""
        known, sweep = replace(self._known, level=self._level, time_s=self.time_s), self._sweep
        if sweep is None:
            return known
        bins = sweep.bins()
        credible, samples = bins.credible.sum(axis=0), bins.samples.sum()
        is_unread = self._wires.false_shares > _FALSE_SHARE
        is_unread |= samples - credible > _FALSE_SHARE * max(samples, _FEW_ROWS)
        bins.credible[:, is_unread] = 0
        known = replace(known, unread=tuple((np.flatnonzero(is_unread) + 1).tolist()))
        if bad_rows := sweep.rows - int(credible.min()):
            known = replace(known, bad_rows=known.recent_bad_rows + bad_rows, bad_s=self.time_s)
        if not len(bins.level):
            return known
        sag_v = ohms * self._rated_ah / self.cells or TYPICAL_SAG_V
        origin, scale = placed(bins, sag_v) if sweep.is_flat else (0.0, 1.0)
        known = replace(known, level=origin + scale * self._level)
        curve = fit_curve(bins, sag_v, direction=sweep.direction if sweep.is_flat else 0)
        return known.updated(bins, curve, origin, scale, has_sag=ohms > 0) if curve else known
