"""All that is remembered of a string's cells between sweeps, and how it is stored."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.diagnosis.belief import LEVELS, Belief
from edge_rul.diagnosis.curve import Curve
from edge_rul.diagnosis.evidence import FIGURES, OFFSET
from edge_rul.diagnosis.sweep import Bins

WEEK_S = 7 * 86400.0
TOLD_FOR_S = 13 * WEEK_S  # a fault in the data is reported for this long after it was last seen

_MOST_WEEKS = 26.0  # a longer step is more likely the clock's being set
_KEPT_WEEKS = 12
_SAG_KEPT = 0.75  # from sweep to sweep
_KNOWN_OFFSET_SD = 0.02


@dataclass(frozen=True)
class Knowledge:
    """What the sweeps so far have shown.

    Attributes:
        time_s, learned_s: When the newest sample came, and when `belief` was last updated.
        level: The charge in the pack, as a share.
        sag_v: What a current of 1C adds to the median cell's voltage, once the pack's resistance is known.
        weeks: For each of the latest weeks, the time of its last sweep and each cell's offset then, if it was known.
        unread: The positions, from 1, of the cells whose voltage is not credible now.
        bad_rows, bad_s: How many samples had a cell that was not credible, and about when the last came.
    """

    belief: Belief
    time_s: float
    learned_s: float
    level: float = 0.5
    sag_v: float | None = None
    weeks: tuple[tuple[float, Floats], ...] = ()
    unread: tuple[int, ...] = ()
    bad_rows: int = 0
    bad_s: float = 0.0

    @property
    def recent_bad_rows(self) -> int:
        return self.bad_rows if self.time_s - self.bad_s < TOLD_FOR_S else 0

    def updated(self, bins: Bins, curve: Curve, origin: float, scale: float, *, has_sag: bool) -> Self:
        now_s = self.time_s
        belief = self.belief.after(min(max(now_s - self.learned_s, 0.0) / WEEK_S, _MOST_WEEKS))
        belief = belief.updated(bins, curve, origin, scale)
        values, sds = belief.figures()
        offsets = np.where(sds[:, OFFSET] < _KNOWN_OFFSET_SD, values[:, OFFSET], np.nan)
        weeks = *(week for week in self.weeks if week[0] // WEEK_S < now_s // WEEK_S), (now_s, offsets)
        sag_v = _SAG_KEPT * (self.sag_v or curve.sag_v) + (1 - _SAG_KEPT) * curve.sag_v if has_sag else self.sag_v
        return replace(self, belief=belief, learned_s=now_s, sag_v=sag_v, weeks=weeks[-_KEPT_WEEKS:])

    def to_dict(self) -> dict[str, Any]:
        """A covariance is stored as its Cholesky factor, which stays valid when it is rounded."""
        mean, covariance, slopes, is_flat = self.belief
        factor = np.linalg.cholesky(covariance)[:, *np.tril_indices(FIGURES)]
        return vars(self) | {
            "belief": {"mean": _listed(mean), "factor": _listed(factor), "slopes": _listed(slopes), "is_flat": is_flat},
            "weeks": [[time_s, _listed(offsets.round(4))] for time_s, offsets in self.weeks],
            "unread": list(self.unread),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        mean, packed, slopes = (np.asarray_chkfinite(stored["belief"][n], float) for n in ("mean", "factor", "slopes"))
        factor = np.zeros((cells := len(mean) // FIGURES, FIGURES, FIGURES))
        factor[:, *np.tril_indices(FIGURES)] = packed.reshape(cells, -1)
        belief = Belief(
            mean.reshape(cells, FIGURES),
            factor @ factor.transpose(0, 2, 1),
            slopes.reshape(2, len(LEVELS)),
            bool(stored["belief"]["is_flat"]),
        )
        np.linalg.cholesky(belief.covariance)  # raises if it is singular
        return cls(
            belief,
            **{name: float(stored[name]) for name in ("time_s", "learned_s", "level", "bad_s")},
            sag_v=stored["sag_v"] and float(stored["sag_v"]),
            weeks=tuple((float(time_s), np.array(each, float).reshape(cells)) for time_s, each in stored["weeks"]),
            unread=tuple(map(int, stored["unread"])),
            bad_rows=int(stored["bad_rows"]),
        )


def _listed(array: Array) -> list[float | None]:
    return [None if np.isnan(value) else float(f"{value:.4g}") for value in array.flat]
