"""Joins the members' answers into one reach with its interval."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_rul.history import Floats

MEMBERS = ("lstm", "matching", "lssvr")
_LEAST_HALF_WIDTH = 0.08
# An interval that leans early is shorter in cycles for the same coverage, and errs on the safe side.
_SIDES = np.array([[-1.0], [0.7]])
_MOST_NOVELTY = 2.0


class Answers(NamedTuple):
    """What the members said, with one entry per question.

    Attributes:
        reaches: (3, n) in the order of `MEMBERS`.
        lstm_spans: (2, n) the LSTM's distances down to 5% and up to 95%.
        matching_spread: (n,) the neighbours' mean deviation.
        distance: (n,) or (1,) to the nearest sibling moment.
        outline_distance: The same by outline alone, less what noise and an unseen past explain.
    """

    reaches: Floats
    lstm_spans: Floats
    matching_spread: Floats
    distance: Floats
    outline_distance: Floats


@dataclass(frozen=True)
class Blend:
    """Settings found on held-out cells.

    Attributes:
        weights: Of `MEMBERS`, for a cell that resembles its siblings.
        far_distance: At this distance from every sibling, matching and the LSSVR keep half their weight.
        unfamiliar_distance: Past this outline distance the cell is unfamiliar.
        widening: Makes the members' own spread a 90% interval.
    """

    weights: list[float]
    far_distance: float
    unfamiliar_distance: float
    widening: float

    def join(self, answers: Answers) -> Floats:
        """The reach, its lower end and its upper end, as (3, n)."""
        lstm, matching, lssvr = self.weights
        # The two members that remember examples are only as good as the nearest one; the LSTM also saw noisy,
        # sparse and simulated cells, and takes over.
        near = 1 / (1 + (answers.distance / self.far_distance) ** 2)
        novelty = np.minimum(np.maximum(answers.outline_distance / self.unfamiliar_distance, 1), 50)
        novelty = np.minimum(np.log(novelty), _MOST_NOVELTY)
        near /= 1 + novelty
        weights = np.array([lstm + (1 - near) * (matching + lssvr), matching * near, lssvr * near])
        reach = (weights * answers.reaches).sum(axis=0)
        disagreement = (weights * (answers.reaches - reach) ** 2).sum(axis=0)
        shared = 2 * disagreement + 4 * weights[1] * answers.matching_spread**2 + _LEAST_HALF_WIDTH**2
        # On new cells the members' doubts vary more than their errors do, so the spread is compressed.
        spans = self.widening * ((1 - weights[1]) * answers.lstm_spans**2 + shared) ** 0.3 + 0.25 * novelty
        return np.concatenate([reach[None], reach + _SIDES * spans])
