"""Tells a cell's voltage from the fault of a sense wire or of a logger."""

import numpy as np

from edge_rul.algorithms.arrays import Floats

_LOWEST_V, _HIGHEST_V = 1.5, 4.6  # no working lithium cell is outside these
_FURTHEST_V = 1.0  # from the median: a BMS cuts off before a working cell gets there
_STUCK_V, _STUCK_ROWS = 0.05, 10  # a cell that stands still this long, while the median moves this far, is not read
_LFP_KNEE_V, _LFP_FULL_V = 3.43, 3.66
# A wire that is open between two cells moves voltage from one to the other, and their sum stays about right.
_MIRRORED_V, _MIRROR_SHARE = 0.15, 0.5
_COARSEST_V = 0.01
_KEPT_PER_ROW = 0.98  # about fifty rows are remembered


class Wires:
    """Screens rows of cell voltages, in order.

    Attributes:
        false_shares: For each cell, the share of the latest rows in which it was not credible and most others were.
        resolution_v: The smallest change that any cell has shown.
    """

    def __init__(self, cells: int) -> None:
        self.false_shares: Floats = np.zeros(cells)
        self._last_v, self._median_at_change_v = np.full((2, cells), np.nan)
        self._changed_at, self.resolution_v = np.full(cells, -1), _COARSEST_V

    def screen(self, volts: Floats) -> tuple[Floats, Floats]:
        """Each row's median, and each cell's difference from it. What is not credible is NaN."""
        volts = np.where((volts > _LOWEST_V) & (volts < _HIGHEST_V), volts, np.nan)
        rows, ordered, counts = np.arange(len(volts)), np.sort(volts), np.isfinite(volts).sum(axis=1)
        median_v = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
        median_v[2 * counts <= volts.shape[1]] = np.nan
        differences_v = volts - median_v[:, None]

        changes_v = abs(np.diff(volts, axis=0, prepend=self._last_v[None]))
        self.resolution_v = float(changes_v.min(where=changes_v > 0, initial=self.resolution_v))
        has_changed = changes_v != 0
        changed_at = np.maximum.accumulate(np.where(has_changed, rows[:, None], self._changed_at))
        at_change_v = np.where(changed_at < 0, self._median_at_change_v, median_v[changed_at.clip(0)])
        # A low LFP cell truly stands still while the others climb their top knee.
        is_behind = (volts < _LFP_KNEE_V) & (differences_v < _STUCK_V) & (median_v[:, None] < _LFP_FULL_V)
        is_behind &= np.maximum(median_v[:, None], at_change_v) > _LFP_KNEE_V - _STUCK_V
        is_left = (abs(median_v[:, None] - at_change_v) > _STUCK_V) & ~is_behind
        left_at = np.maximum.accumulate(np.where(is_left | np.isinf(at_change_v), rows[:, None], changed_at))
        has_left, self._changed_at = left_at > changed_at, changed_at[-1] - len(rows)
        is_false = has_left & (rows[:, None] - changed_at >= _STUCK_ROWS)
        self._last_v, self._median_at_change_v = volts[-1], np.where(has_left[-1], np.inf, at_change_v[-1])

        below_v, above_v = differences_v[:, :-1], differences_v[:, 1:]
        smaller_v = np.minimum(abs(below_v), abs(above_v))
        is_mirrored = (smaller_v > _MIRRORED_V) & (abs(below_v + above_v) < _MIRROR_SHARE * smaller_v)
        is_false[:, :-1] |= is_mirrored
        is_false[:, 1:] |= is_mirrored
        differences_v[is_false | (abs(differences_v) > _FURTHEST_V)] = np.nan

        judged = np.isnan(differences_v[np.isfinite(median_v)])
        weights = (1 - _KEPT_PER_ROW) * _KEPT_PER_ROW ** np.arange(len(judged))[::-1]
        self.false_shares = _KEPT_PER_ROW ** len(judged) * self.false_shares + weights @ judged
        return median_v, differences_v
