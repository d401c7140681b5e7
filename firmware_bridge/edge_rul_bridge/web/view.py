"""What the page knows of one battery."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_rul.bundle import Model
from edge_rul.diagnosis.records import Diagnosis
from edge_rul.estimate import Estimate, Forecast
from edge_rul.estimator import Estimator
from edge_rul.history import History
from edge_rul.notice import Notice
from edge_rul.words import cells

_HIGHEST_CREDIBLE_SOH = 1.1  # new cells are sold with up to about 10% to spare
WORN_OUT_SOH = 0.6  # the lowest that warranties commonly promise; the models have seen little below it


@dataclass(frozen=True, eq=False)
class Replay:
    """A history as the estimator saw it.

    Attributes:
        distrusted: Whether each reading was set aside when it came.
        estimates: By the row of their reading. They are spread over the history, and end with the newest.
        lower_soh: For a battery past its threshold, the next lower one, which `lower` and the forecast look to.
    """

    history: History
    distrusted: NDArray[np.bool_]
    estimates: dict[int, Estimate]
    forecast: Forecast | None
    lower_soh: float | None = None
    lower: Estimate | None = None


@dataclass(frozen=True, eq=False)
class View:
    """A row of the table needs no `replay`. Before the first reading there is no `estimate` either.

    Attributes:
        time: When the newest reading was taken.
        waiting_for: What must happen before a capacity can be measured.
    """

    name: str
    rated_ah: float
    eol_ah: float
    estimate: Estimate | None = None
    time: datetime | None = None
    diagnosis: Diagnosis | None = None
    waiting_for: str | None = None
    replay: Replay | None = field(default=None, repr=False)

    @property
    def eol_soh(self) -> float:
        return self.eol_ah / self.rated_ah

    @property
    def soh(self) -> float | None:
        return self.estimate.soh if self.estimate else None

    @property
    def today(self) -> date | None:
        """The day that the estimate counts from. It is not the newest reading's if that had a wrong time, or none."""
        read_on = self.time.date() if self.time else None
        if (now := self.estimate) and now.eol_date and now.rul_days:
            implied = now.eol_date - timedelta(days=now.rul_days)  # rounding may leave it a day off
            return read_on if read_on and abs((implied - read_on).days) <= 1 else implied
        return read_on

    @property
    def notices(self) -> list[Notice]:
        """The diagnosis is newer than the estimate, so its word on the cells is the one that counts."""
        notices = list(self.estimate.notices if self.estimate else ())
        if self.diagnosis:
            return [*self.diagnosis.notices, *(each for each in notices if each.code not in cells.WORDINGS)]
        return notices

    @property
    def is_above_rating(self) -> bool:
        """Whether its health is too high to be true, so that no life can be told from it."""
        return (self.soh or 0) > _HIGHEST_CREDIBLE_SOH

    @property
    def is_spent(self) -> bool:
        """Whether its health is under the threshold, even if that is not confirmed yet."""
        if self.estimate is None or self.estimate.soh is None:
            return False
        return self.estimate.status == "end_of_life" or self.estimate.soh < round(self.eol_soh, 4)


def next_threshold(soh: float, eol_soh: float) -> float:
    """The highest whole tenth that is at least a point under both."""
    return math.floor(10 * (min(soh, eol_soh) - 0.01)) / 10


def replayed(history: History, model: Model, settings: Mapping[str, Any], *, estimates: int) -> View:
    """Estimate at no more than `estimates` readings, and only absorb the rest. `settings` are `Estimator`'s."""
    keywords: dict[str, Any] = {**settings, "cell": history.cell, "unit": history.unit, "age_from": history.age_from}
    estimator = Estimator(model, **keywords)
    if not history:
        return View(history.cell, estimator.rated_ah, estimator.eol_ah)
    rows = set(np.linspace(len(history) - 1, 0, estimates).round().tolist())
    distrusted, made = [], {}
    for row, reading in enumerate(history.readings()):
        estimator.absorb(*reading)
        distrusted.append(estimator.distrusted)
        if row in rows:
            made[row] = estimator.estimate()
    now, ahead, lower_soh = made[len(history) - 1], estimator, None
    if now.status == "end_of_life" and now.soh is not None:
        tenth = next_threshold(now.soh, estimator.eol_ah / estimator.rated_ah)
        if tenth >= WORN_OUT_SOH:
            ahead, lower_soh = estimator.with_threshold(tenth * estimator.rated_ah), tenth
    lower = ahead.estimate() if lower_soh else None
    has_future = 0 < (now.soh or 0) <= _HIGHEST_CREDIBLE_SOH and (lower or now).status != "end_of_life"
    forecast = ahead.forecast() if has_future else None
    replay = Replay(history, np.array(distrusted), made, forecast, lower_soh, lower)
    return View(history.cell, estimator.rated_ah, estimator.eol_ah, now, now.time, replay=replay)
