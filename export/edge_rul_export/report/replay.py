"""Runs a cell's history through the estimator, as a monitor would have seen it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge_rul.bundle import Model
from edge_rul.estimate import Estimate, Forecast
from edge_rul.estimator import Estimator
from edge_rul.history import History


@dataclass(frozen=True, eq=False)
class Cell:
    """`distrusted` has an entry per reading. `estimates` are spread over the history, and end with the newest."""

    history: History
    rated_ah: float
    eol_ah: float
    distrusted: NDArray[np.bool_]
    estimates: list[Estimate]
    forecast: Forecast | None

    @property
    def now(self) -> Estimate:
        return self.estimates[-1]

    @property
    def urgency(self) -> tuple[bool, float, float]:
        """Sorts the worst first: life ended, then by cycles left, then those with no end in sight."""
        now = self.now
        left = math.inf if now.rul_cycles is None else now.rul_cycles
        return now.status != "end_of_life", left, now.soh or 0.0


def replay(history: History, model: Model, rated_ah: float, eol_ah: float, *, estimates: int) -> Cell:
    """Estimate at no more than `estimates` readings, and only absorb the rest."""
    estimator = Estimator(model, rated_ah=rated_ah, eol_ah=eol_ah, cell=history.cell)
    rows = set(np.linspace(len(history) - 1, 0, estimates).round().tolist())
    distrusted, made = [], []
    for row, reading in enumerate(history):
        estimator.absorb(*reading)
        distrusted.append(estimator.distrusted)
        if row in rows:
            made.append(estimator.estimate())
    forecast = None if made[-1].soh is None else estimator.forecast()
    return Cell(history, rated_ah, eol_ah, np.array(distrusted), made, forecast)
