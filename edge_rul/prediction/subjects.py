"""Gives each battery that was found its model, its ratings and what its owner knows of it."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edge_rul.age import knows_days
from edge_rul.arguments import TimeLike, as_number
from edge_rul.battery import Battery
from edge_rul.bundle import Model, load
from edge_rul.errors import InputError, SettingError
from edge_rul.estimate import Estimate
from edge_rul.history import History, Reading
from edge_rul.prediction.found import Found
from edge_rul.prediction.sources import find_batteries, is_state, listed_sources
from edge_rul.ratings import Tests, checked_tests
from edge_rul.state import read_state_diagnoses, read_state_status
from edge_rul.words.notices import word

if TYPE_CHECKING:
    from edge_rul.diagnosis.records import Diagnosis

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Subject:
    """A history, with all that is needed to estimate from it.

    Attributes:
        settings: Keywords of `Battery`. The ratings are in the history's own unit.
    """

    history: History
    model: Model
    settings: Mapping[str, Any]
    _found: Found

    @cached_property
    def diagnosis(self) -> "Diagnosis | None":
        """None unless the battery's samples were seen."""
        if self._found.meter:
            return self._found.meter.watch.diagnosis()
        cell, state = self.history.cell, self._found.state
        return read_state_diagnoses(state, cell=cell).get(cell) if state else None

    @property
    def waiting_for(self) -> str | None:
        """What must happen before its samples give the next reading, as a sentence."""
        if self._found.meter:
            return str(word(self._found.meter.counter.waiting_for()))
        cells = read_state_status(self._found.state, check=False) if self._found.state else []
        return next((each.waiting_for for each in cells if each.cell == self.history.cell), None)

    def battery(self, **changes: Any) -> Battery:
        """A battery that has absorbed nothing yet. Any keywords of `Battery` replace the subject's own."""
        own = {"cell": self.history.cell, "unit": self.history.unit, "age_from": self.history.age_from}
        return Battery(self.model, **{**own, **self.settings, **changes})

    def estimates(self, at: TimeLike | None = None, *, every_reading: bool = True) -> Iterator[Estimate]:
        """The estimate at each reading, from that reading and earlier ones alone, or only the last of those."""
        battery = self.battery()
        for number, reading in enumerate(self.history.readings(), start=1):
            battery.absorb(reading)
            if every_reading or number == len(self.history):
                yield battery.estimate(at)


def subjects_of(
    source: object,
    *,
    model: Model | str | os.PathLike[str] | None = None,
    rated_ah: float | None = None,
    eol_ah: float | None = None,
    rated_wh: float | None = None,
    eol_percent: float | None = None,
    rated_cycles: float | None = None,
    rated_years: float | None = None,
    installed: TimeLike | None = None,
    tested: Tests | None = None,
    replaced: bool = True,
    **options: Any,
) -> list[Subject]:
    """The batteries in `source`, under the settings of `predict`. A lone state passes on those that are not given."""
    rated_ah, eol_ah = as_number(rated_ah, "rated_ah"), as_number(eol_ah, "eol_ah")
    rated_wh, eol_percent = as_number(rated_wh, "rated_wh"), as_number(eol_percent, "eol_percent")
    _check_together(rated_ah, eol_ah, rated_wh, eol_percent)
    sources, chosen = listed_sources(source), _model_or_path(model)
    sheet = {"rated_cycles": rated_cycles, "rated_years": rated_years}
    known: Mapping[str, Mapping[str, Any]] = {}
    if len(sources) == 1 and is_state(sources[0]) and not (chosen or rated_ah or rated_wh):
        from edge_rul.state.inheritance import choose_settings

        stored = choose_settings(sources[0], eol_ah=eol_ah, rated_cycles=rated_cycles, rated_years=rated_years)
        chosen, rated_ah, eol_ah, known = stored.model, stored.rated_ah, stored.eol_ah, stored.known
        sheet = {name: getattr(stored, name) for name in sheet}
        rated_wh = rated_ah if stored.unit == "Wh" else None
    model = chosen if isinstance(chosen, Model) else load(chosen)
    if rated_ah is not None or (model.rated_ah and not rated_wh):
        rated_ah, eol_ah = model.ratings(rated_ah, eol_ah)
    elif eol_ah is not None:
        raise SettingError("`eol_ah` needs `rated_ah`; for a table of health, give `eol_percent`")
    batteries = _find(sources, model, rated_ah, rated_wh, replaced=replaced, **options)
    _tell_unused_inputs(model, [each.history for each in batteries], sheet)
    if tested is not None and len(batteries) > 1:
        raise SettingError(f"`tested` is one battery's, and there are {len(batteries)}; give that battery's file alone")
    rated_amount, eol_amount = model.ratings(rated_ah or 1.0, eol_ah)
    eol_soh = eol_percent / 100 if eol_percent else eol_amount / rated_amount
    subjects = []
    for found in batteries:
        history = _as_model_counts_age(found.history, model)
        rated = {"Ah": rated_ah, "Wh": rated_wh, "%": 100.0}[history.unit]
        if rated is None:
            name = f"rated_{history.unit.lower()}"
            raise SettingError(f"the general model needs `{name}`; give it, or name a trained model with `model`")
        own = known.get(history.cell, {})
        tests = {**own.get("tested", {}), **dict(checked_tests(tested, rated))}
        history, tests = _with_later_tests(history, tests)
        is_as_given = history.unit == "Ah" and not eol_percent
        settings: dict[str, Any] = {
            "rated_ah": rated,
            "eol_ah": eol_ah if is_as_given and eol_ah else rated * eol_soh,
            **sheet,
        }
        settings |= {"installed": own.get("installed") if installed is None else installed, "tested": tests}
        subjects.append(Subject(history, model, settings, found))
    return subjects


def _check_together(
    rated_ah: float | None, eol_ah: float | None, rated_wh: float | None, eol_percent: float | None
) -> None:
    if rated_wh and (rated_ah or eol_ah):
        raise SettingError("`rated_wh` goes without `rated_ah` and `eol_ah`; set the end with `eol_percent`")
    if eol_ah and eol_percent:
        raise SettingError("give `eol_ah` or `eol_percent`, not both")
    if eol_percent is not None and not 0 < eol_percent < 100:
        raise SettingError(f"`eol_percent` is {eol_percent:g}; give a health between 0 and 100, such as 70")


def _model_or_path(model: object) -> Model | Path | None:
    if isinstance(model, str | os.PathLike):
        return Path(model)
    if model is None or isinstance(model, Model):
        return model
    raise SettingError(f"`model` is {model!r}; give the path of a bundle, or what edge_rul.load returned")


def _find(sources: list[Any], model: Model, rated_ah: float | None, rated_wh: float | None, **rest: Any) -> list[Found]:
    try:
        options: dict[str, Any] = {"rated_wh": rated_wh, "prefer_percent": True, "signals": model.signals} | rest
        return find_batteries(sources, rated_ah, **options)
    except InputError as error:
        if rated_ah or rated_wh or type(error) is not InputError or {"rated_ah", "rated_wh"} & {*error.settings}:
            raise
        raise SettingError(
            f"{error}. The general model also needs `rated_ah`, unless a table gives health in percent"
        ) from error


def _as_model_counts_age(history: History, model: Model) -> History:
    if history.age_from == "cycles" or knows_days(model):
        return history
    _log.warning("%s has no cycle count, and this model knows only cycles, so each row counts as one", history.cell)
    return replace(history, age_from="cycles")


def _with_later_tests(history: History, tests: dict[Any, float]) -> tuple[History, dict[Any, float]]:
    """A test counts from the next reading, so one that no reading follows becomes a reading of its own."""
    if not len(history):
        return history, tests
    times = [time for time in history.times or () if time]
    if tests and not times:
        raise SettingError(f"`tested` needs readings with dates, and {history.cell} has none; add a column of dates")
    later = sorted(day for day in tests if day > times[-1].date())
    if not later:
        return history, tests
    readings = list(history.readings())
    for day in later:
        cycle = readings[-1].cycle + (history.age_from == "time")
        time = datetime(day.year, day.month, day.day, tzinfo=times[-1].tzinfo and UTC)
        readings.append(Reading(cycle, tests[day], time, source="test", notices=readings[-1].notices))
    longer = History.of(history.cell, readings, unit=history.unit, age_from=history.age_from)
    return longer, {day: amount for day, amount in tests.items() if day not in later}


def _tell_unused_inputs(model: Model, histories: Sequence[History], sheet: Mapping[str, float | None]) -> None:
    for name in (name for name, value in sheet.items() if value):
        if model.rated_ah is not None:
            _log.warning("`%s` is not used: this model learned its cells' lives from their own records", name)
        elif name == "rated_cycles" and any(history.age_from == "time" for history in histories):
            _log.warning("`rated_cycles` is not used for a history without a cycle count; add a column of cycles")
    if missing := [name for name in model.signals if not any(name in history.signals for history in histories)]:
        _log.warning("the files lack the model's signals %s, so the interval is wider", ", ".join(map(repr, missing)))
