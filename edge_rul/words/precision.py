"""Words for dates and spans of time, no more precise than an estimate's interval supports."""

from datetime import date
from typing import Literal

from edge_rul.estimate import Estimate
from edge_rul.models.contract import YEAR_DAYS

Precision = Literal["day", "month", "year"]

# A unit is shown while the interval is under about 60 of it for days, and 36 of it for months.
_WIDEST_DAYS_BY_DAY = 60
_WIDEST_DAYS_BY_MONTH = 3 * 365
_MONTH_DAYS = YEAR_DAYS / 12
FARTHEST_YEARS = 30  # no lithium-ion battery has yet been seen to age for longer


def is_too_far(estimate: Estimate, day: date | None) -> bool:
    """Whether a day lies so far after the estimate's reading that it should not be named."""
    return bool(day and estimate.time and (day - estimate.time.date()).days > FARTHEST_YEARS * YEAR_DAYS)


def date_precision(estimate: Estimate) -> Precision:
    """The finest unit that the interval of `eol_date` supports."""
    if estimate.eol_date_low is None:  # an estimate that an earlier release stored
        return "month"
    width_days = ((estimate.eol_date_high or date.max) - estimate.eol_date_low).days
    return "day" if width_days <= _WIDEST_DAYS_BY_DAY else "month" if width_days <= _WIDEST_DAYS_BY_MONTH else "year"


def time_left(estimate: Estimate) -> str:
    """`rul_days` in days, months or years, such as "14 months"."""
    days, precision = estimate.rul_days or 0, date_precision(estimate)
    if days > FARTHEST_YEARS * YEAR_DAYS:
        return f"more than {FARTHEST_YEARS} years"
    if precision == "day" and days < _WIDEST_DAYS_BY_DAY:
        count, unit = float(days), "day"
    elif days < _MONTH_DAYS:
        return "under a month"
    elif days < 24 * _MONTH_DAYS:
        count, unit = round(days / _MONTH_DAYS), "month"
    else:
        count, unit = round(days / YEAR_DAYS, 0 if precision == "year" else 1), "year"
    return f"{count:g} {unit}{'s' * (count != 1)}"
