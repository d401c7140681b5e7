"""Follows one cell, a reading at a time."""

import math
from collections.abc import Mapping
from datetime import date, datetime
from numbers import Real
from typing import get_args

import numpy as np

from edge_rul.age import CycleAge, TimeAge, knows_days
from edge_rul.algorithms.robust import median
from edge_rul.arguments import TimeLike, as_time
from edge_rul.bundle import Model
from edge_rul.errors import InputError, ReadingError
from edge_rul.estimate import Estimate, Flag, Forecast, Status
from edge_rul.history import AgeFrom, CapacityUnit, Reading
from edge_rul.models.contract import Context, Point, Prediction
from edge_rul.models.scale_doubt import ScaleDoubt
from edge_rul.models.screen import Screen
from edge_rul.notice import Notice
from edge_rul.ratings import Tests, checked_life, checked_tests

MOST_CYCLES = 10**9
CONFIRMING_READINGS = 3
TIE_SOH = 1e-6  # a reading this near the threshold equals it, whichever way 80% of the rating was rounded
RESTART_FLAG_READINGS = 10  # long enough for an owner who looks now and then to see the flag
_HEALTH_READINGS = 5  # whose median is the health, if they state an uncertainty; more would lag behind the fade
_MOST_SHARED_ERROR = 0.15  # keeps the thresholds that it leads to among those that a model has learned
_MOST_FORECAST_POINTS = 20_000
_OPEN_FORECAST_CYCLES = 1000


class Estimator:
    """Estimates one cell's remaining useful life from its past readings, in bounded time and memory.

    Args:
        model: What `edge_rul.load` returned.
        rated_ah: Capacity when new. The general model needs it; a trained model defaults to its own.
        eol_ah: Capacity at end of life. The default is the model's share of rated, or 80%.
        cell: The name that estimates carry.
        rated_cycles: The data sheet's cycles to 80%. It guides the general model until the cell's own fade shows.
        unit: The unit of the ratings and of every capacity, for a record that is kept in Wh or in percent.
        age_from: `time` for readings that have dates but no cycle count. `cycle` then only numbers them.
        installed: When the battery was new.
        rated_years: The data sheet's calendar life to 80%.
        tested: Independent capacity tests, as a mapping or pairs of date and capacity. Each counts from the first
            reading on or after its day.

    Raises:
        InputError: A setting is missing or makes no sense.
    """

    def __init__(
        self,
        model: Model,
        *,
        rated_ah: float | None = None,
        eol_ah: float | None = None,
        cell: str = "cell",
        rated_cycles: float | None = None,
        unit: CapacityUnit = "Ah",
        age_from: AgeFrom = "cycles",
        installed: TimeLike | None = None,
        rated_years: float | None = None,
        tested: Tests | None = None,
    ) -> None:
        for name, value, choices in ("unit", unit, get_args(CapacityUnit)), ("age_from", age_from, get_args(AgeFrom)):
            if value not in choices:
                raise InputError(f"`{name}` is {value!r}; give {' or '.join(choices)}")
        rated_cycles, rated_years = checked_life(rated_cycles, rated_years)
        self._installed = as_time(installed, "installed")
        self._rated_ah, self._eol_ah = model.ratings(100.0 if unit == "%" and rated_ah is None else rated_ah, eol_ah)
        self._tests = checked_tests(tested, self._rated_ah)
        self._eol_soh = self._eol_ah / self._rated_ah
        self._below_soh = self._eol_soh - TIE_SOH * model._screen.revises_past  # format 1 keeps its estimates
        self.cell = cell
        if age_from == "time" and not knows_days(model):
            raise InputError("this model knows only cycles; give each reading's cycle, and leave out `age_from`")
        self._unit, self._age_from = unit, age_from
        self._age = TimeAge() if age_from == "time" else CycleAge()
        self._context = Context(None, age_in_days=True) if age_from == "time" else Context(rated_cycles)
        self._hybrid = model._hybrid
        self._screen = Screen(model._screen)
        self._newest: Reading | None = None
        self._distrusted = self._is_splicing = False
        self._restart_flags_left = 0
        self._forget_trusted()

    @property
    def rated_ah(self) -> float:
        """Capacity when new."""
        return self._rated_ah

    @property
    def eol_ah(self) -> float:
        """Capacity at end of life."""
        return self._eol_ah

    @property
    def distrusted(self) -> bool:
        """Whether the newest reading was held back as an outlier."""
        return self._distrusted

    def update(
        self,
        cycle: int,
        capacity_ah: float,
        time: datetime | None = None,
        signals: Mapping[str, float] | None = None,
        uncertainty_ah: float | None = None,
        source: str | None = None,
        settings_id: str | None = None,
        scale_uncertainty_ah: float | None = None,
        fade_uncertainty: float | None = None,
        notices: tuple[Notice, ...] = (),
    ) -> Estimate:
        """Take one reading and estimate.

        Args:
            cycle: The cell's age in cycles. It may skip or repeat; an exact repeat of a reading changes nothing.
            capacity_ah: The measured discharge capacity.
            time: When it was measured, for the dates. Without a time zone it is taken as UTC.
            signals: What else was measured, by name. Blanks (None or NaN) and names that the model lacks are ignored.
            uncertainty_ah: One standard deviation of the capacity. What the readings' scatter does not explain of it
                is taken as an error that they share: it widens the interval, and delays `end_of_life`.
            source: How it was measured. A step that comes with a new source is not taken for fade.
            settings_id: Any text that changes with the settings of that measurement, to the same effect. A change
                after a `#` in it marks a better calibration, which is believed over the earlier one.

        Raises:
            ReadingError: The capacity is negative or not finite, or the cycle goes back. Nothing has changed.
        """
        self.absorb(
            cycle,
            capacity_ah,
            time,
            signals,
            uncertainty_ah,
            source,
            settings_id,
            scale_uncertainty_ah,
            fade_uncertainty,
            notices,
        )
        return self.estimate()

    def absorb(
        self,
        cycle: int,
        capacity_ah: float,
        time: datetime | None = None,
        signals: Mapping[str, float] | None = None,
        uncertainty_ah: float | None = None,
        source: str | None = None,
        settings_id: str | None = None,
        scale_uncertainty_ah: float | None = None,
        fade_uncertainty: float | None = None,
        notices: tuple[Notice, ...] = (),
    ) -> None:
        """Take one reading as `update` does, without the cost of estimating. Use it to catch up on a history."""
        self._check(cycle, capacity_ah, time, uncertainty_ah)
        finite = None if signals is None else _finite_signals(signals, cycle)
        uncertainty_ah = None if uncertainty_ah is None else float(uncertainty_ah)
        reading = Reading(
            int(cycle),
            float(capacity_ah),
            time,
            finite,
            uncertainty_ah,
            source,
            settings_id,
            scale_uncertainty_ah,
            fade_uncertainty,
            notices,
        )
        if self._newest is not None and reading[:2] == self._newest[:2]:
            return
        self._age.observe(reading.cycle, time)
        self._newest = reading
        aged = reading if self._age.now == reading.cycle else reading._replace(cycle=self._age.now)
        trusted, replaces_past, restarted = self._screen.judge(newest := Point.of(aged, self._rated_ah))
        self._is_splicing = self._screen.splice.is_holding(newest)
        self._distrusted = not (trusted or self._is_splicing)
        self._restart_flags_left = RESTART_FLAG_READINGS if restarted else max(self._restart_flags_left - 1, 0)
        if replaces_past:
            self._forget_trusted()
        for point in trusted:
            self._tracker.absorb(point)
            self._follow_threshold(point)

    def estimate(self, at: TimeLike | None = None) -> Estimate:
        """The estimate as of the newest reading, with the health expected on the date `at`."""
        as_time(at, "at")
        reading = self._require_reading()
        status: Status
        left: list[int | None]
        eol_cycle: int | None
        if self._ended is not None:
            prediction = Prediction(None, None, None)
            status, ahead, left, eol_cycle, dates = "end_of_life", 0, [0] * 3, self._ended[0], [self._ended[1]] * 3
        else:
            prediction = self._prediction()
            ages = [None if end is None else max(0, round(end - self._age.now)) for end in prediction[:3]]
            ahead, left, dates = ages[0] or 0, self._age.in_cycles(ages), self._age.dates(ages)
            eol_cycle = None if left[0] is None else reading.cycle + left[0]
            status = "warming_up" if prediction.warming_up else "beyond_horizon" if eol_cycle is None else "ok"
        raised: dict[Flag, bool] = {
            "outlier": self._distrusted,
            "unfamiliar": prediction.unfamiliar,
            "rescaled": self._is_splicing or self._screen.splice.offset != 1,
            "restarted": self._restart_flags_left > 0,
        }
        return Estimate(
            self.cell,
            reading.cycle,
            reading.capacity_ah,
            soh=None if self._soh is None else round(self._soh, 4),
            rul_cycles=left[0],
            rul_low=left[1],
            rul_high=left[2],
            eol_cycle=eol_cycle,
            eol_date=dates[0],
            status=status,
            flags=tuple([flag for flag, is_raised in raised.items() if is_raised]),
            eol_date_low=dates[1],
            eol_date_high=dates[2],
            source=reading.source,
            uncertainty_ah=reading.uncertainty_ah,
            unit=self._unit,
            age_from=self._age_from,
            rul_days=ahead if self._context.age_in_days and eol_cycle is not None else None,
            too_early=prediction.too_early,
            time=reading.time,
            notices=reading.notices,
        )

    def forecast(self, cycles_ahead: int | None = None) -> Forecast:
        """The capacity curve ahead with its 90% band, one point per cycle (thinned past 20,000 points).

        Args:
            cycles_ahead: How far to look, in days where age is from time. The default reaches a little past the far
                end of the RUL interval.

        Raises:
            ReadingError: No reading has been trusted yet.
        """
        self._require_reading()
        if self._soh is None:
            raise ReadingError("no reading has been trusted yet; give more readings before asking for a forecast")
        if cycles_ahead is None:
            eol, _, high = (self._age.now,) * 3 if self._ended else self._prediction()[:3]
            farthest = eol if high is None else high
            left = None if farthest is None else max(0, round(farthest - self._age.now))
            cycles_ahead = _OPEN_FORECAST_CYCLES if left is None else math.ceil(1.1 * left) + 10
        if cycles_ahead < 1:
            raise InputError(f"cycles_ahead is {cycles_ahead}; give 1 or more")
        cycles = self._age.now + np.linspace(1, cycles_ahead, min(cycles_ahead, _MOST_FORECAST_POINTS)).round()
        curve = self._doubt().curve(self._tracker, self._eol_soh * self._tracker_scale, self._age.now, cycles)
        ah_per_soh = self._rated_ah / self._tracker_scale
        capacity_ah, low_ah, high_ah = (np.maximum(soh, 0) * ah_per_soh for soh in curve[:3])
        components_ah = {name: soh * ah_per_soh for name, soh in (curve.components or {}).items()}
        return Forecast(cycles, capacity_ah, low_ah, high_ah, curve.past_cycles, components_ah)

    def _prediction(self) -> Prediction:
        if self._soh is None:
            return Prediction(None, None, None, warming_up=True)
        return self._doubt().predict(self._tracker, self._eol_soh * self._tracker_scale)

    def _doubt(self) -> ScaleDoubt:
        return ScaleDoubt(self._shared_error, self._screen.splice.offset)

    def _forget_trusted(self) -> None:
        self._tracker = self._hybrid.track(self._context)
        self._soh: float | None = None
        self._tracker_scale, self._shared_error = 1.0, 0.0
        self._ended: tuple[int, date | None] | None = None
        self._crossed_ages: list[int] = []
        self._recent_soh: list[float] = []

    def _follow_threshold(self, point: Point) -> None:
        """Life ends, or resumes after a recovery, only when several trusted readings in a row say so."""
        self._tracker_scale = self._screen.splice.scale / self._screen.splice.offset
        self._shared_error = min(self._screen.shared_error_soh(point), _MOST_SHARED_ERROR)
        self._recent_soh = (
            [*self._recent_soh[1 - _HEALTH_READINGS :], point.soh] if point.uncertainty_soh else [point.soh]
        )
        # A gauge's figure only falls, and has no noise for a median to take out.
        only_falls = self._recent_soh == sorted(self._recent_soh, reverse=True)
        self._soh = (point.soh if only_falls else median(self._recent_soh)) / self._tracker_scale
        below = self._soh + self._shared_error < self._below_soh
        if below == (self._ended is not None):
            self._crossed_ages.clear()
            return
        self._crossed_ages.append(point.cycle)
        if len(self._crossed_ages) == CONFIRMING_READINGS:
            self._ended = self._age.cycle_and_date(self._crossed_ages[0]) if below else None
            self._crossed_ages.clear()

    def _require_reading(self) -> Reading:
        if self._newest is None:
            raise ReadingError("there is no reading yet; call update first")
        return self._newest

    def _check(self, cycle: int, capacity_ah: float, time: datetime | None, uncertainty_ah: float | None) -> None:
        if not (isinstance(cycle, int | Real) and 0 <= cycle <= MOST_CYCLES and cycle == int(cycle)):
            raise ReadingError(f"the cycle is {cycle!r}; give a whole number from 0 to {MOST_CYCLES:,}")
        for name, amount in (
            ("capacity", capacity_ah),
            ("uncertainty", 0.0 if uncertainty_ah is None else uncertainty_ah),
        ):
            if not (isinstance(amount, float | Real) and 0 <= amount < math.inf):
                raise ReadingError(f"the {name} at cycle {cycle} is {amount!r}; give a finite number of Ah, 0 or more")
        if not (time is None or isinstance(time, datetime)):
            raise ReadingError(f"the time at cycle {cycle} is {time!r}; give a datetime or None")
        if self._newest is not None and cycle < self._newest.cycle:
            raise ReadingError(
                f"cycle {cycle} goes back from cycle {self._newest.cycle}; give readings in order, "
                "or start a new estimator for a new battery"
            )


def _finite_signals(signals: Mapping[str, float], cycle: int) -> dict[str, float]:
    if not isinstance(signals, Mapping) or not all(
        each is None or isinstance(each, float | Real) for each in signals.values()
    ):
        raise ReadingError(f"the signals at cycle {cycle} are {signals!r}; give a mapping of names to numbers")
    return {name: float(value) for name, value in signals.items() if value is not None and math.isfinite(value)}
