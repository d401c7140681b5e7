"""Finds the moments in sibling cells' lives that look most like the present, and asks what followed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from edge_rul.fleet.features import SUMMARY_NAMES, reach_of
from edge_rul.history import Floats
from edge_rul.hybrid import Parts
from edge_rul.network import Array

SOFTENING = 0.1
"""Added to squared distances, so that a perfect match does not silence all others."""

_NEIGHBOURS = 48
_TRIMMED = 0.15
_SIBLING_SPACING = 10.0  # more than any span of SoH, so that all siblings' curves fit on one rising axis
_OUTLINE = np.array([{"mean": 1.0, "shape": 4.0, "age": 1.0}.get(name, 0.0) for name in SUMMARY_NAMES])
_ARRAYS = ("metric", "summaries", "moments", "curves")


class Match(NamedTuple):
    """The nearest moments to each row.

    Attributes:
        neighbours: (rows, n) their indices.
        weights: (rows, n) their weights, not normalised.
        distance: (rows,) squared distance to the nearest, in the learned metric.
        outline_distance: (rows,) the same by the curve's coarse outline and age alone.
    """

    neighbours: Array
    weights: Floats
    distance: Floats
    outline_distance: Floats


@dataclass(frozen=True, eq=False)
class Siblings:
    """Moments from the training cells' lives.

    Attributes:
        sharpness: A neighbour's weight falls with this power of its squared distance.
        metric: (features,) the learned importance of each summary feature.
        summaries: (moments, features) centred summaries.
        moments: (4, moments) each one's sibling number, age in cycles, SoH and weight.
        curves: (2, siblings, knots) cycles, and the falling SoH that each sibling never regained after them.
    """

    sharpness: float
    metric: Array
    summaries: Array
    moments: Array
    curves: Array

    def store(self, parts: Parts) -> None:
        parts.settings["siblings"] = {"sharpness": self.sharpness}
        parts.arrays |= {f"siblings.{name}": getattr(self, name) for name in _ARRAYS}

    @classmethod
    def restore(cls, parts: Parts) -> Self:
        return cls(parts.settings["siblings"]["sharpness"], *(parts.arrays[f"siblings.{name}"] for name in _ARRAYS))

    @cached_property
    def _search(self) -> tuple[Floats, Floats, Floats]:
        squared_metrics = np.stack([self.metric, _OUTLINE]) ** 2
        transposed = np.ascontiguousarray(self.summaries.T, dtype=float)
        return squared_metrics, -2 * transposed, squared_metrics @ transposed**2

    @cached_property
    def _lookup(self) -> tuple[Floats, Floats, Floats]:
        cycles, soh = self.curves.astype(float)
        sibling, age_cycles, now_soh, weight = self.moments.astype(float)
        axis = _SIBLING_SPACING * np.arange(len(soh))[:, None] - soh
        return axis.ravel(), cycles.ravel(), np.stack([_SIBLING_SPACING * sibling - now_soh, age_cycles, weight])

    def match(self, summary: Floats, barred: Array | None = None) -> Match:
        """Search for centred summaries (rows, features). Training bars (rows, moments) of the row's own cell."""
        squared_metrics, doubled, norms = self._search
        weighted = summary[:, None] * squared_metrics
        distances = weighted @ doubled + norms
        if barred is not None:
            distances += 1e6 * barred[:, None]
        own = weighted @ summary[:, :, None]
        nearest = distances.min(axis=-1) + own[..., 0]
        count = min(_NEIGHBOURS, distances.shape[-1] - 1)
        neighbours = np.argpartition(distances[:, 0], count, axis=-1)[:, : count + 1]
        squared = distances[np.arange(len(summary))[:, None], 0, neighbours] + (own[:, 0] + SOFTENING)
        weights = ((nearest[:, :1] + SOFTENING) / squared) ** self.sharpness
        # Weights fall to zero at the edge of the neighbourhood, so the estimate does not jump as neighbours change.
        return Match(neighbours[:, :-1], weights[:, :-1] - weights[:, -1:] + 1e-12, nearest[:, 0], nearest[:, 1])

    def vote(self, match: Match, margins_soh: Floats, age_cycles: Floats) -> tuple[Floats, Floats]:
        """The reach at which the neighbours had lost margins (rows, levels) more, and its mean deviation."""
        axis, cycles, moments = self._lookup
        position, then_cycles, weights = moments[:, match.neighbours[:, None]]
        left_cycles = np.interp(position + margins_soh[..., None], axis, cycles) - then_cycles
        # A neighbour's future is stretched halfway to this cell's age: part of the difference is pace, part chance.
        reaches = reach_of(left_cycles / np.sqrt(then_cycles * age_cycles[..., None]))
        # Error counts as a share of life, so a short life's vote counts for more.
        weights = weights * match.weights[:, None] / (1 + np.exp(reaches))
        ranked = np.sort(reaches + 1j * weights)  # sorts both by reach in one call
        reaches, weights = ranked.real, ranked.imag / weights.sum(axis=-1, keepdims=True)
        passed = weights.cumsum(axis=-1)
        kept = np.maximum(np.minimum(passed, 1 - _TRIMMED) - np.maximum(passed - weights, _TRIMMED), 0)
        middle = (kept * reaches).sum(axis=-1) / (1 - 2 * _TRIMMED)
        return middle, (weights * np.abs(reaches - middle[..., None])).sum(axis=-1)
