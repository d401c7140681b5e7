"""A column of samples' times as seconds, whether it holds elapsed time or dates."""

import math
import re
from datetime import UTC, datetime, timedelta
from itertools import repeat
from operator import sub
from typing import Any

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.files.parsing import times
from edge_rul.files.parsing.grid import Batch
from edge_rul.files.parsing.numbers import is_number, to_number, to_numbers
from edge_rul.files.source import Source
from edge_rul.files.tables import layout
from edge_rul.files.tables.columns import SECONDS, Column
from edge_rul.files.tables.header import Table

_DAY_S = 86_400
_AROUND_TIME_OF_DAY = re.compile(r"(.*?[ T_])(\d\d?):(\d\d)(?::(\d\d?(?:[.,]\d+)?))?( ?[AaPp][Mm])?(.*)")
_ORDERS = ("dmy", "mdy")
_REMEMBERED_DAYS = 1000


class Stopwatch:
    """Time since the test or the step began: a number, or text such as `1d 02:03:04`."""

    def __init__(self, table: Table, column: Column, decimal: str | None) -> None:
        self.columns, self._decimal = [column], decimal
        self._unit_s = 1e-3 if column.matches("millis|ms(today)?") else SECONDS.get(column.unit or "", 1.0)
        self._numeric = any(map(is_number, table.first_values(column)))
        self.assumed = self._numeric and not column.unit and not column.matches("millis|ms(today)?|seconds|secs")
        self._last_s, self._days = math.nan, 0

    def seconds(self, batch: Batch) -> Floats:
        values = batch.column(self.columns[0].index)
        if self._numeric:
            return to_numbers(values, self._decimal) * self._unit_s
        seconds = np.array([self._last_s, *map(times.to_seconds, values)])
        # A time of day without its date passes midnight.
        midnights = (seconds[:-1] > 0.95 * _DAY_S) & (seconds[:-1] < _DAY_S) & (seconds[1:] < 0.05 * _DAY_S)
        days = self._days + np.cumsum(midnights)
        self._last_s, self._days = seconds[-1], self._days + int(midnights.sum())
        return np.where(seconds[1:] < 1e15, seconds[1:] + _DAY_S * days, np.nan)


class Calendar:
    """Dates and times as Unix seconds. A time without a zone is taken as UTC.

    Whether day or month comes first may only show when the date first changes. So that time runs on through that
    discovery, `seconds` keeps to its first guess, and `correction_s` must be added to all that it gave.
    """

    def __init__(self, table: Table, column: Column, decimal: str | None, usual_order: str | None, source: Source):
        self.columns = [column, *filter(None, [layout.hour_column(table, column)])]
        self._decimal, self._source = decimal, source
        self._example = next(filter(times.to_time_either_way, self._values(Batch(table.head[:50]))), "")
        self._order: str | None = source.choices.date_order
        self._habit = times.habitual_order(str(self._example), usual_order)
        self._guess = self._order or self._habit or "mdy"
        self._midnights_s: dict[str, float] = {}
        self._first_s: dict[str, float] = {}
        self.correction_s = 0.0
        self.zone = moment.tzinfo if (moment := times.to_time_either_way(self._example)) else None

    @property
    def settled(self) -> bool:
        return bool(self._order) or not self._first_s

    @property
    def usable(self) -> bool:
        """Whether the dates are known. If they are not, the user is told."""
        if not (known := self.settled or bool(self._habit) or len(set(self._first_s.values())) == 1):
            self._source.warn(f"left the dates out: {self._example!r} {times.READS_TWO_WAYS}")
        return known

    def moment(self, seconds: float) -> datetime | None:
        if not 0 <= (seconds := seconds + self.correction_s) < 7e9:
            return None
        moment = times.UNIX_EPOCH + timedelta(seconds=seconds)
        return moment.replace(tzinfo=UTC).astimezone(self.zone) if self.zone else moment

    def _values(self, batch: Batch) -> list[Any]:
        values = [batch.column(column.index) for column in self.columns]
        return values[0] if len(values) == 1 else list(map(times.with_time_of_day, *values))

    def seconds(self, batch: Batch) -> Floats:
        values = self._values(batch)
        if is_number(self._example) and (number := to_number(self._example)) < 19e6:
            return np.round((to_numbers(values, self._decimal) - times.SERIAL_OF_1970) * _DAY_S, 1)
        if is_number(self._example) and (per_second := times.unix_ticks_per_second(number)):
            return to_numbers(values, self._decimal) / per_second
        try:
            moments = values if isinstance(self._example, datetime) else list(map(datetime.fromisoformat, values))
            epoch = times.UNIX_EPOCH.replace(tzinfo=self.zone and UTC)
            return np.array(list(map(timedelta.total_seconds, map(sub, moments, repeat(epoch)))), dtype=float)
        except (TypeError, ValueError, OverflowError):
            return np.array(list(map(self._second, values)), dtype=float)

    def _second(self, value: Any) -> float:
        if not isinstance(value, str) or not (match := _AROUND_TIME_OF_DAY.fullmatch(value[:120])):
            return self._midnight_s(str(value))
        day, hour, minute, second, half, zone = match.groups()
        hours = int(hour) % 12 + 12 * ("p" in half.lower()) if half else int(hour)
        seconds = 3600 * hours + 60 * int(minute) + (float(second.replace(",", ".")) if second else 0)
        return self._midnight_s(f"{day}00:00{zone}") + seconds

    def _midnight_s(self, day: str) -> float:
        if (known_s := self._midnights_s.get(day)) is not None:
            return known_s
        moments = {order: times.to_time(day, day_first=order == "dmy") for order in _ORDERS}
        possible_s = {order: times.timestamp_s(moment) for order, moment in moments.items() if moment}
        if possible_s and not self._order:
            self._settle(possible_s, day)
        order = self._order or self._guess
        if possible_s and order not in possible_s and not self._source.choices.date_order:
            raise self._source.error(
                f'{day!r} does not fit the dates before it; give `date_order="dmy"` or `date_order="mdy"`'
            )
        if len(self._midnights_s) > _REMEMBERED_DAYS:
            self._midnights_s.clear()
        return self._midnights_s.setdefault(day, possible_s.get(order, math.nan) - self.correction_s)

    def _settle(self, possible_s: dict[str, float], day: str) -> None:
        """Take the only order in which a date exists, or the one in which it lies nearer to the first."""
        if not times.DAY_AND_MONTH.match(day):
            return
        first_s = self._first_s = self._first_s or possible_s
        steps_s = {order: abs(seconds - first_s[order]) for order, seconds in possible_s.items()}
        if len(steps_s) == 1 or steps_s["dmy"] != steps_s["mdy"]:
            self._order = min(steps_s, key=steps_s.__getitem__)
            self.correction_s = first_s[self._order] - first_s.get(self._guess, first_s[self._order])
