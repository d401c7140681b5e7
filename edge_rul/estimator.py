"""Follows one cell, a reading at a time."""

import math
from collections import deque
from collections.abc import Mapping
from datetime import date
from typing import Any, get_args

import numpy as np

from edge_rul.age import Age, is_repeat, knows_days
from edge_rul.arguments import TimeLike, as_number, as_time
from edge_rul.bundle import Model, general_bank
from edge_rul.errors import InputError, ReadingError
from edge_rul.estimate import Estimate, Flag, Forecast, Status
from edge_rul.history import AgeFrom, CapacityUnit, Reading
from edge_rul.models.contract import NINETY_PERCENT_DEVIATIONS, TEST, YEAR_DAYS, Context, Point
from edge_rul.models.judge import Judge
from edge_rul.models.outlook import HORIZON_YEARS, UNFAMILIAR_SOH, Outlook
from edge_rul.models.screen import Verdict
from edge_rul.notice import Notice
from edge_rul.ratings import Tests, checked_life, checked_reading, checked_tests

RESTART_FLAG_READINGS = 10  # long enough for an owner who looks now and then to see the flag
NOTICE_READINGS = 50  # for which the notice of an event stands
MOST_YEARS = 50  # from new; nothing is known of batteries that old
RECENT_READINGS = 8
NOTABLE_SOH = 0.03  # a smaller step or doubt needs no notice
RESCALED_SHARE = 0.005
_MOST_FORECAST_POINTS, _FEWEST_FORECAST_POINTS = 20_000, 100
_OPEN_FORECAST_CYCLES = 1000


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
        self._model, self._unit, self._age_from = model, unit, age_from
        self._needs_dates = bool(installed or tests)
        self._context = Context(rated_cycles if age_from == "cycles" else None, age_from == "time", rated_years)
        self._age = Age(self._rated_ah, age_from, installed, tests)
        self._judge, self._tracker = Judge(model._screen), model._hybrid.track(self._context)
        self._recent: deque[Point] = deque(maxlen=RECENT_READINGS)
        self._newest: Reading | None = None
        self._events: dict[str, tuple[int, Notice]] = {}
        self._count, self._distrusted = 0, False

    def __repr__(self) -> str:
        newest = "no readings" if self._newest is None else f"{self._count} readings to cycle {self._newest.cycle}"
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
        reading, age = checked_reading(cycle, capacity_ah, time, signals, *details), self._age
        if is_repeat(reading, self._newest):
            return
        points = age.admit(reading)
        self._newest, self._count, self._distrusted = reading, self._count + 1, not points
        if age.wrong_cycle is not None:
            self._note("wrong_cycle", cycle=age.wrong_cycle)
        elif len([each for each in points if each.point.basis != TEST]) > 1:
            self._events.pop("wrong_cycle", None)
        if age.clock.is_doubted and reading.time:
            self._note("wrong_clock", time=reading.time.isoformat(timespec="minutes"))
        for aged in points:
            verdict = self._judge.judge(*aged, is_first=age.is_first)
            self._distrusted = not verdict.trusted or (self._distrusted and aged.point.basis == TEST)
            self._follow(verdict)

    def estimate(self, at: TimeLike | None = None) -> Estimate:
        """The estimate as of the newest reading.

        Args:
            at: A date on which to give the health too, as `soh_at`. It needs readings that have times.
        """
        at, reading, age = as_time(at, "at"), self._require_reading(), self._age
        outlook = self._outlook()
        fields: dict[str, Any] = {"soh": None, "status": "warming_up"}
        fields |= dict.fromkeys(("rul_cycles", "rul_low", "rul_high", "eol_cycle", "eol_date"))
        if outlook:
            fields |= self._life(outlook) | _named("soh", outlook.health)
            if at and (years := age.clock.years_at(at)) is not None:
                fields |= self._health_at(outlook, max(years - age.clock.years, 0))
        restarts = [self._events[code][0] for code in ("pack_changed", "pack_enlarged") if code in self._events]
        raised: dict[Flag, bool] = {
            "outlier": self._distrusted,
            "unfamiliar": bool(outlook and outlook.prediction.unfamiliar),
            "rescaled": self._is_rescaled(outlook),
            "restarted": self._count - max(restarts, default=-math.inf) < RESTART_FLAG_READINGS,
        }
        return Estimate(
            self.cell,
            reading.cycle,
            reading.capacity_ah,
            flags=tuple([flag for flag, is_raised in raised.items() if is_raised]),
            source=reading.source,
            uncertainty_ah=reading.uncertainty_ah,
            unit=self._unit,
            age_from=self._age_from,
            time=reading.time,
            notices=reading.notices + self._notices(outlook, wants_dates=bool(at)),
            **fields,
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
        if (outlook := self._outlook()) is None:
            raise ReadingError("no reading has been trusted yet; give more readings before asking for a forecast")
        pace = self._pace(outlook)
        per_distance = (pace or 0) if outlook.in_years else 1
        if farthest is None:
            ends = [end for end in outlook.ends[::2] if end < math.inf]
            reach = 1.1 * ends[-1] if ends else math.inf if outlook.in_years else _OPEN_FORECAST_CYCLES
            reach = min(max(reach, 0.1), max(self._years_left(), 1)) if outlook.in_years else reach
            farthest = reach * per_distance + 10
        if cycles_ahead is None and outlook.in_years and farthest < _FEWEST_FORECAST_POINTS:
            distances = np.linspace(0, reach, _FEWEST_FORECAST_POINTS + 1)[1:]
            cycles = distances * per_distance
        else:
            cycles = np.linspace(1, round(farthest), min(round(farthest), _MOST_FORECAST_POINTS)).round()
            distances = np.minimum(cycles / max(per_distance, 1e-9), HORIZON_YEARS) if outlook.in_years else cycles
        curve, dates = outlook.curve(distances), None
        if (today := self._age.clock.date_in(0)) and (outlook.in_years or pace):
            years = distances if outlook.in_years else np.minimum(cycles / pace, HORIZON_YEARS)
            dates = np.datetime64(today) + (years * YEAR_DAYS).round().astype("timedelta64[D]")
        capacity_ah, low_ah, high_ah = (np.maximum(soh, 0) * self._rated_ah for soh in curve[:3])
        components_ah = {name: soh * self._rated_ah for name, soh in (curve.components or {}).items()}
        return Forecast(self._age.now + cycles, capacity_ah, low_ah, high_ah, curve.past_cycles, components_ah, dates)

    def _follow(self, verdict: Verdict) -> None:
        if verdict.replaces_past:
            self._tracker = self._model._hybrid.track(self._context)
            self._recent.clear()
        if verdict.step_from_soh is not None:
            before, after = round(verdict.step_from_soh, 3), round(verdict.trusted[-1].soh, 3)
            if verdict.restarted:
                self._age.renew(verdict.trusted[0].cycle)
                self._note("pack_enlarged" if after > UNFAMILIAR_SOH else "pack_changed", from_soh=before, to_soh=after)
            elif not verdict.replaces_past and abs(after - before) > NOTABLE_SOH:
                self._note("capacity_stepped", from_soh=before, to_soh=after)
        for point in verdict.trusted:
            # With several calibrations, the outlook gives a tracker of its own their readings on one scale.
            if len(self._judge.record.calibrations) == 1:
                self._tracker.absorb(point)
            self._recent.append(point)

    def _outlook(self) -> Outlook | None:
        if not self._recent:
            return None
        model, eol_soh = self._model, self._eol_ah / self._rated_ah
        known = self._judge.record, self._recent, self._context, self._age.use()
        return Outlook(model._hybrid, self._tracker, model._bank, general_bank, *known, eol_soh)

    def _pace(self, outlook: Outlook) -> float | None:
        """The tracker's cycles in a year."""
        if self._age_from == "time":
            return YEAR_DAYS
        return self._age.use().cycles_per_year if outlook.in_years else self._age.clock.cycles_per_year

    def _years_left(self) -> float:
        """Until the battery is older than any date should say."""
        use = self._age.use()
        return MOST_YEARS - use.years + min(use.installed_years or 0, 0)

    def _life(self, outlook: Outlook) -> dict[str, Any]:
        age, clock, is_by_time = self._age, self._age.clock, self._age_from == "time"
        status: Status
        dates: list[date | None]
        left: list[int | None]
        if outlook.ended:
            cycle, ended_years = outlook.ended
            back = clock.years - ended_years
            eol_cycle = math.ceil(round(age.cycle - back * age.rows_per_year if is_by_time else cycle, 3))
            status, left, years = "end_of_life", [0] * 3, [0.0] * 3
            dates = [clock.date_in(-back) if age.use().is_dated else None] * 3
        else:
            ends = outlook.ends
            if outlook.in_years or is_by_time:
                years = [end if outlook.in_years else end / YEAR_DAYS for end in ends]
                pace = age.rows_per_year if is_by_time else self._pace(outlook) or 0
                ends = [each * pace if each < self._years_left() else math.inf for each in years]
            else:
                years = clock.years_for(ends) or [math.inf] * 3
            left = [round(each) if each < math.inf else None for each in ends]
            dates = [clock.date_in(each) if each < self._years_left() else None for each in years]
            eol_cycle = None if left[0] is None else age.cycle + left[0]
            status = "warming_up" if outlook.prediction.warming_up else "beyond_horizon" if eol_cycle is None else "ok"
        return {
            **dict(zip(("rul_cycles", "rul_low", "rul_high"), left, strict=True)),
            **dict(zip(("eol_date", "eol_date_low", "eol_date_high"), dates, strict=True)),
            "eol_cycle": eol_cycle,
            "status": status,
            "rul_days": round(years[0] * YEAR_DAYS) if dates[0] else None,
            "too_early": outlook.prediction.too_early,
        }

    def _health_at(self, outlook: Outlook, years: float) -> dict[str, float]:
        if not years:
            return _named("soh_at", outlook.health)
        if not (outlook.in_years or (pace := self._pace(outlook)) is not None):
            return {}
        lines = outlook.curve(np.array([min(years, HORIZON_YEARS) * (1 if outlook.in_years else pace)]))[:3]
        return _named("soh_at", np.maximum(np.concatenate(lines), 0))

    def _is_rescaled(self, outlook: Outlook | None) -> bool:
        bases = list(self._judge.record.calibrations)
        if not (outlook and outlook.posterior and len({*bases} - {TEST}) > 1 and self._recent[-1].basis in bases):
            return False
        return bool(abs(outlook.posterior.scales[bases.index(self._recent[-1].basis)] - 1) > RESCALED_SHARE)

    def _note(self, code: str, **fields: float | str) -> None:
        self._events[code] = self._count, Notice(code, fields)

    def _notices(self, outlook: Outlook | None, *, wants_dates: bool) -> tuple[Notice, ...]:
        notices = [notice for count, notice in self._events.values() if self._count - count < NOTICE_READINGS]
        if (self._needs_dates or wants_dates) and not self._age.use().is_dated:
            notices.append(Notice("needs_dates"))
        if outlook and outlook.prediction.too_early:
            helps = "rated_years" if self._age_from == "time" else "rated_cycles"
            is_blind = self._recent[-1].fade_uncertainty >= 1
            notices.append(Notice("life_unmeasured") if is_blind else Notice("too_early", {"setting": helps}))
        if (
            outlook
            and outlook.posterior
            and (doubt := NINETY_PERCENT_DEVIATIONS * outlook.posterior.scale_doubt) > NOTABLE_SOH
        ):
            code = (
                "calibrations_disagree"
                if outlook.posterior.disagreement > outlook.posterior.scale_doubt / 2
                else "wide_scale"
            )
            notices.append(Notice(code, {"doubt_soh": round(doubt * float(outlook.health[0]), 3)}))
        return tuple(notices)

    def _require_reading(self) -> Reading:
        if self._newest is None:
            raise ReadingError("there is no reading yet; call update first")
        return self._newest


def _named(name: str, health: Any) -> dict[str, float]:
    return {name + end: round(each, 4) for end, each in zip(("", "_low", "_high"), health.tolist(), strict=True)}
