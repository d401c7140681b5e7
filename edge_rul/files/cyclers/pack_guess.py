"""Guesses a pack's chemistry and its cells in series from its log, for the advice on how to measure it."""

import math
from typing import NamedTuple

import numpy as np

from edge_rul.files.sampled.channels import Block
from edge_rul.files.sampled.direction import without_spikes


class _Usual(NamedTuple):
    """A cell in service. Half of its charge moves below `middle_v`, and three fifths within `spread` of the voltage."""

    span_v: tuple[float, float]
    middle_v: float
    middle_sd_v: float
    spread: float
    counts: tuple[int, ...]


_CHEMISTRIES = {
    "nmc": _Usual((2.4, 4.4), 3.75, 0.2, 0.07, (1, 2, 3, 4, 6, 7, 10, 13, 14, 96)),
    "lfp": _Usual((2.0, 3.8), 3.28, 0.06, 0.025, (1, 2, 4, 8, 15, 16)),
}
_SPREAD_LOG_SD = 0.5
# In squared standard deviations: a count that few packs have, and a cell that would have left its span.
_UNUSUAL_COUNT, _OUT_OF_SPAN = 4.0, 100.0
_EDGES_V = np.geomspace(0.5, 2000, 8000)
_GLITCH_SHARE = 1e-3


class VoltageSpan:
    """How often, and with how much current, a log was at each voltage."""

    def __init__(self) -> None:
        self._samples, self._flow_a = np.zeros(len(_EDGES_V)), np.zeros(len(_EDGES_V))

    def add(self, block: Block) -> None:
        volts = without_spikes(block["voltage_v"])
        known = (volts > _EDGES_V[0]) & (volts < _EDGES_V[-1])
        bins = np.searchsorted(_EDGES_V, volts[known])
        self._samples += np.bincount(bins, minlength=len(_EDGES_V))
        self._flow_a += np.bincount(bins, np.abs(np.nan_to_num(block["current_a"][known])), len(_EDGES_V))

    def guesses(self) -> dict[str, int]:
        """The cells in series under each chemistry, likeliest first. Sixteen of LFP and fourteen of NMC have the same
        voltage, but LFP's hardly moves."""
        if not self._flow_a.any():
            return {}
        lowest_v, highest_v = _quantiles(self._samples, _GLITCH_SHARE, 1 - _GLITCH_SHARE)
        lower_v, middle_v, upper_v = _quantiles(self._flow_a, 0.2, 0.5, 0.8)
        spread = max(upper_v / lower_v - 1, 1e-3)

        def misfit(usual: _Usual, cells: int) -> float:
            fits = usual.span_v[0] * cells <= lowest_v and highest_v <= usual.span_v[1] * cells
            return (
                ((middle_v / cells - usual.middle_v) / usual.middle_sd_v) ** 2
                + (math.log(spread / usual.spread) / _SPREAD_LOG_SD) ** 2
                + _UNUSUAL_COUNT * (cells not in usual.counts)
                + _OUT_OF_SPAN * (not fits)
            )

        counts = range(1, int(highest_v) + 2)
        best = [(*min((misfit(usual, n), n) for n in counts), name) for name, usual in _CHEMISTRIES.items()]
        return {name: cells for _, cells, name in sorted(best)}


def _quantiles(weights: Block, *shares: float) -> list[float]:
    return [float(_EDGES_V[np.searchsorted(np.cumsum(weights), share * weights.sum())]) for share in shares]
