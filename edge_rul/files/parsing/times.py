"""Dates, times and durations as people and instruments write them."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Any

from edge_rul.arguments import in_utc_if_naive
from edge_rul.files.names import clean_name
from edge_rul.files.parsing.numbers import is_number, to_number
from edge_rul.files.source import Source, counted

Times = list[datetime | None]

SERIAL_OF_1970 = 25_569
"""A spreadsheet counts days from 1900."""

READS_TWO_WAYS = 'reads two ways; add `date_order="dmy"` or `date_order="mdy"`'
DAY_AND_MONTH = re.compile(r"\D*\d\d?[-/. ]+\d\d?[-/. ]+\d\d")
"""A date that begins with two small numbers, either of which may be the month."""

UNIX_EPOCH, _SPREADSHEET_EPOCH = datetime(1970, 1, 1), datetime(1899, 12, 30)
_MONTHS = "ja|ene|gen f[eé] m[aä]r|mrz a[pbv]r ma[yig] jun|juin|giu jul|juil|lug aug|ago|aoû se o[ckt]t nov d[eéi][cz]"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_CLOCK = re.compile(r"t?(\d\d?):(\d\d)(?::(\d\d?(?:[.,]\d+)?))?\s*([ap]m)?\s*(?:z|utc|gmt)?\s*([+-]\d\d:?\d\d)?")
_DURATION = re.compile(r"(?:(\d+)\s*d(?:ays?,?)?\s*|(\d+)[-.])?(\d+):(\d+):(\d+(?:[.,]\d*)?)(?::(\d{3}))?")


def to_seconds(value: Any) -> float:
    """A duration such as `1d 02:03:04.5` or `26:03:04` in seconds. NaN for anything else."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, time):
        return (value.hour * 60 + value.minute) * 60 + value.second + value.microsecond / 1e6
    if match := _DURATION.fullmatch(str(value).strip()):
        days = float(match[1] or match[2] or 0)
        hours, minutes, seconds, milliseconds = (float((part or "0").replace(",", ".")) for part in match.groups()[2:])
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds + milliseconds / 1000
    return math.nan


def timestamp_s(moment: datetime) -> float:
    return in_utc_if_naive(moment).timestamp()


def from_vector(parts: Sequence[float]) -> datetime | None:
    """A MATLAB date vector: year, month, day, hour, minute and second."""
    try:
        year, month, day, hour, minute, second = map(float, parts)
        return datetime(int(year), int(month), int(day)) + timedelta(hours=hour, minutes=minute, seconds=second)
    except (ValueError, OverflowError):
        return None


def from_year(year: Any, month: Any = 1, day: Any = 1) -> Any:
    """The start of a year, or of a month or day in it. A year may have a fraction. What is no date stays as it is."""
    if not is_number(month):
        return to_time(f"{to_number(day):g} {month} {to_number(year):g}") or year
    whole, fraction = divmod(to_number(year), 1)
    hours = 24 * round(365 * fraction) if whole > 0 else 0
    return from_vector([whole, to_number(month), to_number(day), hours, 0, 0]) or year


def to_time(value: Any, *, day_first: bool = False, serial: bool = False) -> datetime | None:
    """The moment, or None. With `serial`, a small number counts days as spreadsheets do."""
    if isinstance(value, date):
        moment: datetime | None = value if isinstance(value, datetime) else datetime.combine(value, time())
    else:
        try:
            moment = _parse(clean_name(value), day_first, serial)
        except (ValueError, OverflowError):
            return None
    return moment if moment and 1970 <= moment.year < 2200 else None


def to_time_either_way(value: Any) -> datetime | None:
    """For what does not depend on the order of day and month."""
    return to_time(value, serial=True) or to_time(value, day_first=True)


def _parse(text: str, day_first: bool, serial: bool) -> datetime | None:
    if text[4:5] == "-":
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    if len(text) > 120:
        return None
    if not math.isnan(number := to_number(text)):
        return _from_number(number, serial)
    if text.startswith("["):
        return from_vector([float(part) for part in text.strip("[]").replace(",", " ").split()])
    if re.fullmatch(r"\d{8}[T_ -]\d{4,6}Z?", text):
        return datetime.fromisoformat(text)
    text = _WEEKDAY.sub("", text.casefold())
    clock = _CLOCK.search(text)
    day = _day(_CLOCK.sub(" ", text), day_first)
    if not clock:
        return day
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
    moment = day + timedelta(hours=hour, minutes=int(clock[2]), seconds=to_number(clock[3] or "0"))
    return moment.replace(tzinfo=datetime.strptime(clock[5], "%z").tzinfo) if clock[5] else moment


def unix_ticks_per_second(number: float) -> float | None:
    """The scale on which a number is Unix time between 1989 and 2128, if there is one."""
    return next((per_second for per_second in (1, 1e3, 1e6, 1e9) if 6e8 < number / per_second < 5e9), None)


def with_time_of_day(day: Any, hour: Any) -> Any:
    """One value from a date and a time in two columns, as text or as a spreadsheet keeps either."""
    if isinstance(day, str) and isinstance(hour, str) and ":" in hour and not day.replace(".", "", 1).isdigit():
        return f"{day} {hour}"
    if not isinstance(day, str) or is_number(day):
        day = f"{midnight:%Y-%m-%d}" if (midnight := to_time(day, serial=True)) else ""
    if 0 <= (seconds := 86_400 * to_number(hour) if is_number(hour) else to_seconds(hour)) < 86_400:
        hour = timedelta(seconds=min(round(seconds, 3), 86_399.999))
    return f"{day} {hour}" if str(day).strip() else ""


def _from_number(number: float, serial: bool) -> datetime | None:
    if per_second := unix_ticks_per_second(number):
        return UNIX_EPOCH + timedelta(seconds=number / per_second)
    if serial and SERIAL_OF_1970 < number < 80_000:
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86_400))
    return datetime.strptime(f"{number:.0f}", "%Y%m%d") if serial and 19e6 < number < 22e6 else None


def _day(text: str, day_first: bool) -> datetime:
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d]{3,}", text)
    if len(numbers) + bool(words) == 2 and (years := [number for number in numbers if len(number) == 4]):
        numbers = [years[0], *(number for number in numbers if len(number) < 4), "1"]  # A month alone.
    if words:
        (month,) = (place for place, start in enumerate(_MONTHS.split(), 1) if re.match(start, words[0]))
        day, year = map(int, numbers[::-1] if numbers and len(numbers[0]) == 4 else numbers)
    elif numbers and len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    elif day_first:
        day, month, year = map(int, numbers)
    else:
        month, day, year = map(int, numbers)
    return datetime(year + (year < 100) * (2000 if year < 70 else 1900), month, day)


def to_times(
    values: Sequence[Any], source: Source, *, usual_order: str | None = None, needed: bool = False
) -> Times | None:
    """A column of moments, or None if it holds none or cannot tell days from months.

    `usual_order` is the instrument's habit, which counts when the dates themselves prove nothing. If the moments
    are `needed`, dates that read two ways are refused.
    """
    order: str | None = source.choices.date_order
    times = [to_time(value, day_first=order == "dmy", serial=True) for value in values]
    example = next((text for text in map(str, values) if DAY_AND_MONTH.match(text)), None)
    if example and not order:
        day_first = [to_time(value, day_first=True, serial=True) for value in values]
        if day_first != times:
            order = _proven_order(day_first, times) or habitual_order(example, usual_order)
            if not order:
                doubt = f"{example!r} {READS_TWO_WAYS}"
                if needed:
                    raise source.error(f"the date {doubt}")
                source.warn(f"left the dates out: {doubt}")
                return None
            source.note(f"dates such as {example!r} are read as {order}; `date_order` changes that")
            times = day_first if order == "dmy" else times
    unread = [value for value, moment in zip(values, times, strict=True) if not moment and str(value).strip()]
    if unread:
        source.warn(f"{counted(len(unread), 'reading')} without a time: {str(unread[0])[:40]!r} is not a date")
    return times if any(times) else None


def habitual_order(example: str, usual_order: str | None) -> str | None:
    """Whoever writes dates with points puts the day first."""
    return "dmy" if re.match(r"\s*\d+\.", example) else usual_order


def _proven_order(day_first: Times, month_first: Times) -> str | None:
    """The order under which more dates exist, or else time runs one way, or else busy days follow each other."""

    def faults(times: Times) -> tuple[int, int, int]:
        days = [moment.toordinal() for moment in times if moment]
        steps = [later - earlier for earlier, later in pairwise(days)]
        turns = min(sum(step < 0 for step in steps), sum(step > 0 for step in steps))
        busy = len(set(days)) <= len(days) / 2
        # A reading on the first of each month, read the other way, is twelve days running and then a year's gap.
        yearly = len(steps) > 12 and sum(abs(step) == 1 for step in steps) > len(steps) / 2
        leaps = sum(abs(step) >= (28 if busy else 350) for step in steps) if busy or yearly else 0
        return times.count(None), turns, leaps

    dmy, mdy = faults(day_first), faults(month_first)
    return None if dmy == mdy else "dmy" if dmy < mdy else "mdy"
