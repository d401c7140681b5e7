"""Follows one cell, a reading at a time."""

import copy
from collections.abc import Mapping
from typing import Self, get_args

import numpy as np

from edge_rul.age import Age, is_repeat, knows_days
from edge_rul.algorithms.arrays import Floats
from edge_rul.arguments import TimeLike, as_number, as_time
from edge_rul.bundle import Model, checked_ratings, general_bank
from edge_rul.errors import InputError, ReadingError
from edge_rul.estimate import Estimate, Flag, Forecast, Status
from edge_rul.history import AgeFrom, CapacityUnit, Reading
from edge_rul.models.contract import Context
from edge_rul.models.doubts import Events, doubts_of_scale, is_rescaled
from edge_rul.models.follower import Answer, Follower
from edge_rul.notice import Notice
from edge_rul.pace import Life
from edge_rul.ratings import Tests, checked_life, checked_reading, checked_tests

_UNKNOWN: tuple[float | None, ...] = (None, None, None)


class Estimator:
    """Estimates one cell's health and remaining useful life from its past readings, in bounded time and memory.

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
        if not isinstance(model, Model):
            raise InputError(f"the model is {model!r}; give what edge_rul.load returns")
        for name, value, choices in ("unit", unit, get_args(CapacityUnit)), ("age_from", age_from, get_args(AgeFrom)):
            if value not in choices:
                raise InputError(f"`{name}` is {value!r}; give {' or '.join(choices)}")
        if age_from == "time" and not knows_days(model):
            raise InputError("this model knows only cycles; give each reading's cycle, and leave out `age_from`")
        rated_cycles, rated_years = checked_life(rated_cycles, rated_years)
        self._rated_ah, self._eol_ah = model.ratings(100.0 if unit == "%" and rated_ah is None else rated_ah, eol_ah)
        installed, tests = as_time(installed, "installed"), checked_tests(tested, self._rated_ah)
        self.cell = cell
        self._unit, self._age_from, self._needs_dates = unit, age_from, bool(installed or tests)
        self._age = Age(self._rated_ah, age_from, installed, tests)
        context = Context(rated_cycles if age_from == "cycles" else None, age_from == "time", rated_years)
        self._follower = Follower(model._hybrid, model._screen, model._bank, general_bank, context)
        self._events = Events()
        self._newest: Reading | None = None
        self._distrusted = False

    def __repr__(self) -> str:
        newest = "no readings" if self._newest is None else f"at cycle {self._newest.cycle}"
        return f"<Estimator {self.cell!r}: rated {self._rated_ah:g} {self._unit}, ends at {self._eol_ah:g}, {newest}>"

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
        time: TimeLike | None = None,
        signals: Mapping[str, float] | None = None,
        uncertainty_ah: float | None = None,
        source: str | None = None,
        settings_id: str | None = None,
        scale_uncertainty_ah: float | None = None,
        fade_uncertainty: float | None = None,
        notices: tuple[Notice, ...] = (),
    ) -> Estimate:
        """Take one reading and estimate. The arguments are the fields of a `Reading`, and NaN or NaT is a blank.

        Args:
            cycle: The cell's age in cycles. It may skip or repeat; a reading that is sent again changes nothing.
            capacity_ah: The measured discharge capacity.
            time: When it was measured. Without a time zone it is taken as UTC.
            signals: What else was measured, by name. Blanks and names that the model lacks are ignored.
            uncertainty_ah: One standard deviation of the capacity. Without `scale_uncertainty_ah`, what the readings'
                scatter does not explain of it is taken as an error of scale, which they share.
            source: How it was measured. A step that comes with a new source is not taken for fade.
            settings_id: Any text that changes with the settings of that measurement, to the same effect.

        Raises:
            ReadingError: An argument makes no sense, or the cycle goes back. Nothing has changed.
        """
        details = uncertainty_ah, source, settings_id, scale_uncertainty_ah, fade_uncertainty, notices
        self.absorb(cycle, capacity_ah, time, signals, *details)
        return self.estimate()

    def absorb(
        self,
        cycle: int,
        capacity_ah: float,
        time: TimeLike | None = None,
        signals: Mapping[str, float] | None = None,
        uncertainty_ah: float | None = None,
        source: str | None = None,
        settings_id: str | None = None,
        scale_uncertainty_ah: float | None = None,
        fade_uncertainty: float | None = None,
        notices: tuple[Notice, ...] = (),
    ) -> None:
        """Take one reading as `update` does, without the cost of estimating. Use it to catch up on a history."""
        details = uncertainty_ah, source, settings_id, scale_uncertainty_ah, fade_uncertainty, notices
        reading = checked_reading(cycle, capacity_ah, time, signals, *details)
        if is_repeat(reading, self._newest):
            return
        age, events = self._age, self._events
        admitted = age.admit(reading)
        self._newest, self._distrusted = reading, True
        events.readings += 1
        if admitted.wrong_cycle is not None:
            events.note("wrong_cycle", cycle=admitted.wrong_cycle)
        elif len(admitted.readings) > 1:
            events.withdraw("wrong_cycle")
        if admitted.readings and age.clock.is_doubted and reading.time:
            events.note("wrong_clock", time=reading.time.isoformat(timespec="minutes"))
        for aged in admitted.readings:
            verdict = self._follower.absorb(*aged)
            self._distrusted = not verdict.trusted
            events.note_any_step(verdict)
            if verdict.restarted:
                age.renew(verdict.trusted[0].cycle)
        for test in admitted.tests:
            self._follower.absorb(*test)

    def estimate(self, at: TimeLike | None = None) -> Estimate:
        """The estimate as of the newest reading.

        Args:
            at: A date on which to give the health too, as `soh_at`. It needs readings that have times.
        """
        at, reading, answer = as_time(at, "at"), self._require_reading(), self._answer()
        soh = soh_at = _UNKNOWN
        status: Status = "warming_up"
        life, too_early = Life(), False
        if answer:
            health, outlook = answer
            timeline = self._age.timeline(in_years=outlook.in_years)
            life = timeline.ended(health.ended) if health.ended else timeline.left(outlook.ends)
            soh, status, too_early = _rounded(health.soh), _status(answer, life), outlook.too_early and not health.ended
            if at and (distance := timeline.distance_to(at)) is not None:
                soh_at = _rounded(np.concatenate(outlook.curve(np.array([distance]))[:3])) if distance else soh
        return Estimate(
            self.cell,
            reading.cycle,
            reading.capacity_ah,
            soh=soh[0],
            rul_cycles=life.cycles[0],
            rul_low=life.cycles[1],
            rul_high=life.cycles[2],
            eol_cycle=life.eol_cycle,
            eol_date=life.dates[0],
            status=status,
            flags=self._flags(answer),
            eol_date_low=life.dates[1],
            eol_date_high=life.dates[2],
            source=reading.source,
            uncertainty_ah=reading.uncertainty_ah,
            unit=self._unit,
            age_from=self._age_from,
            rul_days=life.days,
            too_early=too_early,
            time=reading.time,
            soh_low=soh[1],
            soh_high=soh[2],
            notices=self._notices(answer, too_early=too_early, wants_dates=bool(at)),
            soh_at=soh_at[0],
            soh_at_low=soh_at[1],
            soh_at_high=soh_at[2],
        )

    def forecast(self, cycles_ahead: int | None = None) -> Forecast:
        """The capacity curve ahead with its 90% band, one point per cycle (thinned past 20,000 points).

        Args:
            cycles_ahead: How far to look, in days where age is from time. The default reaches a little past the far
                end of the RUL interval, in fractions of a cycle for a battery that is hardly cycled.

        Raises:
            InputError: `cycles_ahead` is not a number of 1 or more.
            ReadingError: No reading has been trusted yet.
        """
        farthest = as_number(cycles_ahead, "cycles_ahead")
        if farthest is not None and farthest < 1:
            raise InputError(f"`cycles_ahead` is {cycles_ahead}; give 1 or more")
        self._require_reading()
        if (answer := self._answer()) is None:
            raise ReadingError("no reading has been trusted yet; give more readings before asking for a forecast")
        outlook = answer.outlook
        points = self._age.timeline(in_years=outlook.in_years).points(outlook.ends, farthest)
        curve = outlook.curve(points.distances)
        capacity_ah, low_ah, high_ah = (np.maximum(soh, 0) * self._rated_ah for soh in curve[:3])
        components_ah = {name: soh * self._rated_ah for name, soh in (curve.components or {}).items()}
        return Forecast(points.cycles, capacity_ah, low_ah, high_ah, curve.past_cycles, components_ah, points.dates)

    def with_threshold(self, eol_ah: float) -> Self:
        """The same readings under another end of life. The two share them, so ask it, and give it none."""
        other = copy.copy(self)
        other._eol_ah = checked_ratings(self._rated_ah, eol_ah)[1]
        return other

    def _answer(self) -> Answer | None:
        return self._follower.answer(self._age.use(), self._eol_ah / self._rated_ah)

    def _flags(self, answer: Answer | None) -> tuple[Flag, ...]:
        raised: dict[Flag, bool] = {
            "outlier": self._distrusted,
            "unfamiliar": answer is not None and answer.outlook.unfamiliar and not answer.health.ended,
            "rescaled": answer is not None and is_rescaled(answer.health, self._follower.recent[-1].basis),
            "restarted": self._events.has_restarted,
        }
        return tuple([flag for flag, is_raised in raised.items() if is_raised])

    def _notices(self, answer: Answer | None, *, too_early: bool, wants_dates: bool) -> tuple[Notice, ...]:
        newest = self._require_reading()
        notices = [*newest.notices, *self._events.standing(answer.health if answer else None, self._age.clock.years)]
        lacks_dates = not self._age.use().is_dated and (newest.time is None or self._events.readings > 1)
        if lacks_dates and (self._needs_dates or wants_dates):
            notices.append(Notice("needs_dates"))
        if too_early and self._follower.is_blind:
            notices.append(Notice("life_unmeasured"))
        elif too_early:
            sheet = "rated_years" if self._age_from == "time" else "rated_cycles"
            notices.append(Notice("too_early", {"setting": sheet}))
        return (*notices, *(doubts_of_scale(answer.health, newest.notices) if answer else ()))

    def _require_reading(self) -> Reading:
        if self._newest is None:
            raise ReadingError("there is no reading yet; call update first")
        return self._newest


def _status(answer: Answer, life: Life) -> Status:
    if answer.health.ended:
        return "end_of_life"
    if answer.outlook.warming_up:
        return "warming_up"
    return "beyond_horizon" if life.eol_cycle is None else "ok"


def _rounded(soh: Floats) -> tuple[float | None, ...]:
    return tuple([round(max(each, 0), 4) for each in soh.tolist()])
