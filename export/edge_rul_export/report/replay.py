"""Runs a cell's history through the estimator, as a monitor would have seen it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge_rul.algorithms.arrays import Floats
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
    estimate_rows: list[int]
    forecast: Forecast | None

    @property
    def now(self) -> Estimate:
        return self.estimates[-1]

    @property
    def is_dated(self) -> bool:
        """Whether age is taken from time, since there is no cycle count."""
        return self.history.age_from == "time"

    def positions(self, ages: ArrayLike | None = None) -> Floats:
        """Where ages lie on a figure's axis, by default the readings' own: in cycles, or in calendar years."""
        if not self.is_dated:
            return np.asarray(self.history.cycles if ages is None else ages, dtype=float)
        days = np.array([time.toordinal() for time in self.history.times or () if time], dtype=float)
        return calendar_years(days if ages is None else days[0] - 1 + np.asarray(ages))

    def ends(self, estimate: Estimate) -> Floats:
        """Where an estimate's end of life and its interval lie on that axis. NaN is unknown."""
        if self.is_dated:
            dates = estimate.eol_date, estimate.eol_date_low, estimate.eol_date_high
            return calendar_years(np.array([day and day.toordinal() for day in dates], dtype=float))
        bounds = np.array([estimate.rul_low, estimate.rul_high], dtype=float) + estimate.cycle
        return np.array([estimate.eol_cycle, *bounds], dtype=float)

    @property
    def urgency(self) -> tuple[bool, float, float]:
        """Sorts the worst first: life ended, then by life left, then those with no end in sight."""
        now = self.now
        left = now.rul_days if self.is_dated else now.rul_cycles
        return now.status != "end_of_life", math.inf if left is None else left, now.soh or 0.0


def calendar_years(ordinal_days: Floats) -> Floats:
    return 1 + (ordinal_days - 1) / 365.2425


def replay(
    history: History, model: Model, rated_ah: float, eol_ah: float, *, estimates: int, rated_cycles: float | None = None
) -> Cell:
    """Estimate at no more than `estimates` readings, and only absorb the rest."""
    estimator = Estimator(
        model,
        rated_ah=rated_ah,
        eol_ah=eol_ah,
        cell=history.cell,
        rated_cycles=rated_cycles,
        unit=history.unit,
        age_from=history.age_from,
    )
    rows = set(np.linspace(len(history) - 1, 0, estimates).round().tolist())
    distrusted, made, made_rows = [], [], []
    for row, reading in enumerate(history.readings()):
        estimator.absorb(*reading)
        distrusted.append(estimator.distrusted)
        if row in rows:
            made.append(estimator.estimate())
            made_rows.append(row)
    forecast = None if made[-1].soh is None else estimator.forecast()
    return Cell(history, rated_ah, eol_ah, np.array(distrusted), made, made_rows, forecast)
