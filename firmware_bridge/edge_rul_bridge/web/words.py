"""Figures in plain words, no more precise than their intervals. Everything here is text, not yet escaped."""

import math
from collections.abc import Callable
from datetime import date, datetime
from typing import NamedTuple

from edge_rul.arguments import in_utc_if_naive
from edge_rul.bundle import Model
from edge_rul.estimate import Estimate
from edge_rul.models.contract import YEAR_DAYS
from edge_rul.words.precision import FARTHEST_YEARS, Precision, date_precision
from edge_rul_bridge.web.view import View

FARTHEST_DAYS = FARTHEST_YEARS * YEAR_DAYS
ROUGH_SOH = 0.1  # an interval of health that is wider spans half of a battery's usual life
_ROUGH_RATIO = 3  # where an interval's ends differ by more, a single figure would mislead
_SMALLEST_IN_AH = 0.1
_SPANS = (("year", YEAR_DAYS), ("month", YEAR_DAYS / 12), ("day", 1), ("hour", 1 / 24), ("minute", 1 / 1440))
_SOURCES = {
    "voltage": "from charge and voltage",
    "soc": "from the BMS's state of charge",
    "bms": "by the BMS itself",
    "test": "in a capacity test",
}
CAUTION = (
    "This is an estimate for planning, not a safety function. It assumes that the battery goes on being used as it "
    "has been, and it cannot foresee sudden faults. Keep the battery's own protection in place. Health is capacity as "
    "a share of the rated capacity. A 90% range is meant to hold the true value nine times in ten."
)


class Left(NamedTuple):
    """The life that is left, with its 90% interval, in days or else in cycles. An open interval ends at infinity."""

    low: float
    likely: float
    high: float
    in_days: bool

    @property
    def is_rough(self) -> bool:
        return self.high > _ROUGH_RATIO * self.low + 30

    @property
    def guess(self) -> str:
        if self.in_days and self.likely > FARTHEST_DAYS:
            return f"more than {FARTHEST_YEARS} years"
        count, unit = self._count(self.likely, round, digits=1 if self.is_rough else 2)
        return f"about {counted(count, unit)}" if count else f"under a {unit}"

    @property
    def interval(self) -> str:
        """Rounded outward."""
        (low, low_unit), is_open = self._count(self.low, math.floor), self.high > self.farthest
        if is_open:
            return f"{counted(low, low_unit)} or more" if low else "too early to tell"
        high, unit = self._count(self.high, math.ceil)
        start = counted(low, low_unit) if low and low_unit != unit else f"{low:,}"
        return f"{start} to {counted(high, unit)}"

    @property
    def in_full(self) -> str:
        return f"{self.guess} ({self.interval.replace(' cycles', '')})"

    @property
    def farthest(self) -> float:
        return FARTHEST_DAYS if self.in_days else 1e12

    def __str__(self) -> str:
        return self.interval if self.is_rough and self.low < self.farthest else self.guess

    def _count(self, amount: float, rounding: Callable[[float], int], digits: int = 2) -> tuple[int, str]:
        amount = min(amount, self.farthest)
        if self.in_days:
            is_coarse = self.is_rough and amount >= YEAR_DAYS and self.high > 2 * YEAR_DAYS
            unit, days = _unit_of(amount, finest="year" if is_coarse else "month" if self.high > 45 else "day")
            return rounding(amount / days), unit
        step = 10 ** max(0, len(str(int(amount))) - digits)
        return step * rounding(amount / step), "cycle"


def cycles_left(now: Estimate) -> Left | None:
    if now.rul_cycles is None or now.age_from == "time" or now.status == "end_of_life":
        return None
    return Left(now.rul_low or 0, now.rul_cycles, math.inf if now.rul_high is None else now.rul_high, in_days=False)


def life_left(view: View, now: Estimate | None) -> Left | None:
    """In time wherever the readings are dated, since that is how owners plan."""
    if now is None or now.status == "end_of_life" or view.is_above_rating:
        return None
    if (today := view.today) is None or not (now.eol_date or now.eol_date_low):
        return cycles_left(now)
    dates = now.eol_date_low or today, now.eol_date, now.eol_date_high
    low, likely, high = (max(0, (each - today).days) if each else math.inf for each in dates)
    return Left(low, likely, high, in_days=True)


def why_no_life(view: View, now: Estimate) -> str:
    """What stands in for the life left, where `life_left` gives none."""
    reasons = {"end_of_life": "Mark passed", "beyond_horizon": "No end in sight"}
    return "Unknown" if view.is_above_rating else reasons.get(now.status, "Too early to tell")


def ending(now: Estimate) -> str:
    """The date when life ends, such as "around Mar 2031", or when it ended, such as "at cycle 412"."""
    if now.status != "end_of_life":
        return f"around {day(now.eol_date, date_precision(now))}" if now.eol_date else ""
    at_cycle = f"at cycle {now.eol_cycle:,}" * (now.age_from == "cycles")
    return ", ".join(filter(None, [at_cycle, f"in {day(now.eol_date, 'month')}" if now.eol_date else ""]))


def is_health_fine(view: View) -> bool:
    """Whether a tenth of a point is known, or decides on which side of the threshold the health lies."""
    now, soh = view.estimate, view.soh or 0
    return now is not None and ((now.soh_high or soh) - (now.soh_low or soh) < 0.04 or abs(soh - view.eol_soh) < 0.005)


def health(view: View) -> tuple[str, str]:
    """The figure and its interval, or nothing for that."""
    now = view.estimate
    if now is None or now.soh is None:
        return "Unknown", ""
    low, high = now.soh_low or now.soh, now.soh_high or now.soh
    digits = int(is_health_fine(view))
    return f"{now.soh:.{digits}%}", f"{100 * low:.{digits}f} to {high:.{digits}%}" if high > low else ""


def capacity(view: View, amount: float) -> str:
    """In the user's own unit, or in mAh or kWh where that reads better."""
    unit: str = view.estimate.unit if view.estimate else "Ah"
    if unit == "Ah" and view.rated_ah < _SMALLEST_IN_AH:
        amount, unit = 1000 * amount, "mAh"
    return quantity(amount, unit)


def quantity(amount: float, unit: str) -> str:
    for prefix, size in ("M", 1e6), ("k", 1e3):
        if unit == "Wh" and abs(amount) >= size:
            amount, unit = amount / size, prefix + unit
    return f"{amount:,.0f} {unit}" if abs(amount) >= 999.5 else f"{amount:.3g} {unit}"


def source(now: Estimate) -> str:
    return _SOURCES.get(now.source, f"by {now.source}") if now.source else ""


def about_model(model: Model) -> str:
    kind = "the general model" if model.rated_ah is None else f"a model for {model.rated_ah:g} Ah cells"
    cells = len(model.manifest.get("trained_on", {}).get("cells", ()))
    return f"Estimated by {kind} (method {model.method}{f', trained on {cells:,} cells' * bool(cells)})."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def span(days: float) -> str:
    unit, size = _unit_of(days, finest="minute")
    return counted(round(days / size), unit)


def ago(moment: datetime, now: datetime) -> str:
    days = (now - in_utc_if_naive(moment)).total_seconds() / 86400
    return "just now" if abs(days) < 1 / 1440 else f"{span(days)} ago" if days > 0 else f"dated {span(-days)} ahead"


def day(moment: date, precision: Precision = "day") -> str:
    return {"day": f"{moment.day} {moment:%b %Y}", "month": f"{moment:%b %Y}", "year": f"{moment:%Y}"}[precision]


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _unit_of(days: float, *, finest: str) -> tuple[str, float]:
    """The largest unit of which there are at least two."""
    return next((unit, size) for unit, size in _SPANS if days >= 2 * size or unit == finest)
