"""An estimate as one readable line."""

import math
from datetime import date

from edge_rul.estimate import Estimate
from edge_rul.models.contract import YEAR_DAYS
from edge_rul.words.notices import most_useful_first
from edge_rul.words.precision import FARTHEST_YEARS, date_precision, is_too_far, time_left

_ISO_LENGTH = {"day": 10, "month": 7, "year": 4}
_FEW_CYCLES_A_YEAR = 26
_TOO_FAR = f"more than {FARTHEST_YEARS} years"


def printable(text: str) -> str:
    """Escape what a terminal would obey, so that a name from a file or a wire stays text."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def line_of(estimate: Estimate) -> str:
    parts = [printable(estimate.cell), f"{'reading' if estimate.age_from == 'time' else 'cycle'} {estimate.cycle}"]
    if estimate.unit != "%":
        source = f" by {printable(estimate.source)}" if estimate.source else ""
        share = (estimate.uncertainty_ah or 0) / (estimate.capacity_ah or math.inf)
        within = f" +/-{share:.1%}" if share else ""
        digits = ",.0f" if estimate.capacity_ah >= 999.95 else "#.4g"
        parts.append(f"{estimate.capacity_ah:{digits}} {estimate.unit}{within}{source}")
    if estimate.soh is not None:
        parts.append(f"health {_health(estimate.soh, estimate.soh_low, estimate.soh_high)}")
    parts.append(_life_left(estimate))
    if estimate.soh_at is not None:
        parts.append(f"on the date asked {_health(estimate.soh_at, estimate.soh_at_low, estimate.soh_at_high)}")
    notes = ["warming up"] * (estimate.status == "warming_up")
    notes += [flag for flag in estimate.flags if flag in ("outlier", "unfamiliar")]
    notes += [advice.label for advice in most_useful_first(estimate.notices)]
    return "  ".join(parts + [f"[{', '.join(dict.fromkeys(notes))}]"] * bool(notes))


def _health(soh: float, low: float | None, high: float | None) -> str:
    """A tenth of a point is shown only where the interval is a few points wide."""
    if low is None or high is None:
        return f"{soh:.1%}"
    digits = 1 if high - low < 0.04 else 0
    return f"{soh:.{digits}%} ({100 * low:.{digits}f}-{100 * high:.{digits}f})"


def _life_left(estimate: Estimate) -> str:
    if estimate.status == "end_of_life":
        is_dated = estimate.age_from == "time" and estimate.eol_date
        when = f"on {_day(estimate, estimate.eol_date)}" if is_dated else f"at cycle {estimate.eol_cycle}"
        return f"end of life, reached {when}"
    if estimate.status == "beyond_horizon" or is_too_far(estimate, estimate.eol_date):
        if estimate.eol_date_low is None or is_too_far(estimate, estimate.eol_date_low):
            return f"{_TOO_FAR} left" if estimate.time else "no end of life within the forecast's horizon"
        return f"{_TOO_FAR} left (90%: {_dates(estimate)})"
    if estimate.rul_cycles is None:
        return "no estimate yet"
    if estimate.age_from == "time" or _is_seldom_cycled(estimate):
        around = f", around {_day(estimate, estimate.eol_date)} (90%: {_dates(estimate)})"
        return f"{time_left(estimate)} left" + around * bool(estimate.eol_date)
    span = f"{estimate.rul_low} or more" if estimate.rul_high is None else f"{estimate.rul_low}-{estimate.rul_high}"
    left = f"{estimate.rul_cycles} cycle{'s' * (estimate.rul_cycles != 1)} left (90%: {span})"
    if estimate.eol_date is None:
        return left
    return f"{left}, around {_day(estimate, estimate.eol_date)}" + f" ({_dates(estimate)})" * bool(
        estimate.eol_date_low
    )


def _is_seldom_cycled(estimate: Estimate) -> bool:
    """A standby battery may have years left and hardly a cycle, so its cycles would mislead."""
    return (estimate.rul_cycles or 0) < _FEW_CYCLES_A_YEAR * (estimate.rul_days or 0) / YEAR_DAYS


def _dates(estimate: Estimate) -> str:
    low, high = _day(estimate, estimate.eol_date_low), estimate.eol_date_high
    return f"{low} or later" if high is None or is_too_far(estimate, high) else f"{low} to {_day(estimate, high)}"


def _day(estimate: Estimate, day: date | None) -> str:
    return str(day)[: _ISO_LENGTH[date_precision(estimate)]]
