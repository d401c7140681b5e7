"""What each chart shows, apart from how it is drawn."""

from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.arguments import in_utc_if_naive
from edge_rul.diagnosis.records import CellFinding
from edge_rul.estimate import Estimate, Forecast
from edge_rul_bridge.web import words
from edge_rul_bridge.web.plot import Axis, Mark, Plot, Ticks, date_ticks, day_number, number_ticks
from edge_rul_bridge.web.view import Replay, View

_LEAST_PAST_SHARE = 0.25  # readings that would get less of the width are given a scale of their own
_MOST_CURVE_POINTS = 80
_EARLIEST_DAY = day_number(date(1991, 1, 1))  # when lithium-ion cells were first sold; a clock before it was not set
# Each measure's title, its findings, and the least range of its axis, which keeps noise looking small.
_MEASURES = {
    "offset_points": ("Charge held, in points of SoC", ("low", "high"), 5),
    "capacity_percent": ("Capacity, in percent", ("weak",), 10),
    "resistance_percent": ("Resistance, in percent", ("resistance",), 50),
}


def history(view: View, replay: Replay, others: Sequence[View] = ()) -> Plot:
    """Health as it was measured and as it is forecast. `others` are drawn faintly behind it."""
    days = None if others and replay.history.age_from == "cycles" else _days(view, replay)
    at, dated = (replay.history.cycles.astype(float), False) if days is None else (days, True)
    measured, doubted = replay.history.capacities_ah / view.rated_ah, replay.distrusted
    now, goal = at[-1], replay.lower_soh or view.eol_soh
    marks = [mark for other in others for mark in _faint(other, dated)]
    spanned = np.concatenate([at, *(mark.x for mark in marks)])
    first, last = min(spanned.min(), now - 3), spanned.max()
    shown = np.concatenate([[goal, view.eol_soh], measured[~doubted], *(mark.y for mark in marks)])
    if forecast := replay.forecast:
        ahead, (low, likely, high) = _curves(forecast, view.rated_ah, goal, (first, now), dated)
        marks += [
            Mark("line", "forecast", "Forecast", ahead, likely),
            Mark("band", "range", "90% range", ahead, low, high),
        ]
        last, shown = max(last, ahead[-1]), np.append(shown, [low[0], high[0]])
    margin = max(np.ptp(shown), 0.08)
    y = _padded(max(0, shown.min() - margin * (0.25 if forecast else 0.08)), shown.max() + 0.08 * margin)
    is_split = not others and now - first < _LEAST_PAST_SHARE * (last - first)
    x = _axis([first, now, last] if is_split else [first, last], dated)
    edge = 0.02 * np.ptp(y)
    marks += [
        Mark("line", "threshold", f"End of life, set at {view.eol_soh:.0%}", x.ends, [view.eol_soh] * len(x.ends)),
        Mark("dots", "reading", "Reading", at[~doubted], measured[~doubted]),
        Mark("dots", "distrusted", "Set aside", at[doubted], measured[doubted].clip(y[0] + edge, y[1] - edge)),
    ]
    if replay.lower_soh:
        marks.append(Mark("line", "lower", f"{goal:.0%}", [now, x.ends[-1]], [goal, goal]))
    if view.soh is not None:
        marks.append(Mark("dots", "now", "Health now", [now], [view.soh]))
    past, future = (
        words.span(each) if dated else words.counted(int(float(f"{each:.2g}")), "cycle")
        for each in (now - first, last - now)
    )
    headings = [((first + now) / 2, f"Past {past}"), ((now + last) / 2, f"Next {future}")] if is_split else []
    description = f"Health against {'dates' if dated else 'cycles'}, from {measured[0]:.0%} to {measured[-1]:.0%}."
    return Plot(description, x, Axis(y, number_ticks(*y, 7, "{:.0%}", least_step=0.01)), marks, headings)


def _curves(
    forecast: Forecast, rated_ah: float, goal_soh: float, past: tuple[float, float], dated: bool
) -> tuple[Floats, Floats]:
    """Where the forecast's points lie, and its low, likely and high health there, until well past the likely end."""
    first, now = past
    ahead = np.asarray(forecast.dates, "M8[D]").astype(float) if dated else forecast.cycles
    curves = np.array([forecast.low_ah, forecast.capacity_ah, forecast.high_ah]) / rated_ah
    crossing = ahead[curves[1] < goal_soh].min(initial=np.inf)
    reach = min(max(1.8 * (crossing - now), 0.25 * (now - first), 10), words.FARTHEST_DAYS if dated else np.inf)
    points = np.unique(ahead, return_index=True)[1]  # several cycles may fall on one day
    points = points[: max(2, np.searchsorted(ahead[points], now + reach))]
    points = points[:: 1 + len(points) // _MOST_CURVE_POINTS]
    return ahead[points], curves[:, points]


def _faint(view: View, dated: bool) -> Iterator[Mark]:
    if (replay := view.replay) and (kept := ~replay.distrusted).any():
        at = _days(view, replay) if dated else replay.history.cycles
        if at is not None:
            yield Mark("line", "other", "Other batteries", at[kept], replay.history.capacities_ah[kept] / view.rated_ah)


def drift(view: View, replay: Replay) -> Plot | None:
    """The end of life as it was estimated along the way, if there are estimates to compare."""
    dated = (days := _days(view, replay)) is not None
    ends_by_row = {row: _ends(each, dated) for row, each in replay.estimates.items() if each.status != "end_of_life"}
    known = {row: ends for row, ends in ends_by_row.items() if np.isfinite(ends[1])}
    made = (replay.history.cycles.astype(float) if days is None else days)[list(known)]
    if len(known) < 3 or np.ptp(made) < 3:
        return None
    low, ends, high = np.array(list(known.values())).T
    # A few wild early estimates, or an open range, must not flatten the rest.
    top = made[0] + 1.5 * max(np.percentile(ends, 80) - made[0], ends[-1] - made[0], 10)
    top = min(top, made[-1] + words.FARTHEST_DAYS) if dated else top
    marks = [
        Mark("line", "forecast", "Expected end", made, ends),
        Mark("band", "range", "90% range", made, low, np.fmin(high, 2 * top - made[0])),
    ]
    if (now := replay.estimates[max(replay.estimates)]).status == "end_of_life":
        marks.append(Mark("line", "threshold", "Actual end", made, np.full_like(made, end := _ends(now, dated)[1])))
        top = np.fmax(top, end + 0.2 * (end - made[0]))
    y = Axis((made[0], top), _ticks(made[0], top, 5, dated))
    return Plot("The expected end of life, as each reading came.", _axis([made.min(), made.max()], dated), y, marks)


def components(view: View, replay: Replay) -> dict[str, Plot]:
    """The parts into which a decomposing hybrid split the recent past, by their titles."""
    if not replay.forecast or (cycles := replay.forecast.past_cycles) is None or len(cycles) < 2:
        return {}
    plots = {}
    for name, values_ah in replay.forecast.components_ah.items():
        y, title = _padded(values_ah.min(), values_ah.max()), f"{name} ({replay.history.unit})"
        marks = [Mark("line", "forecast", "", cycles, values_ah)]
        plots[title] = Plot(title, _axis([cycles[0], cycles[-1]], False), Axis(y, number_ticks(*y, 5)), marks)
    return plots


def cells(findings: Sequence[CellFinding]) -> dict[str, Plot]:
    """For each measure that is known, every cell's difference from the median cell, by the measure's title."""
    plots, count = {}, max(cell.position for cell in findings)
    x = Axis((0.4, count + 0.6), number_ticks(1, count, 16, least_step=1))
    for measure, (title, faults, least) in _MEASURES.items():
        values = {cell.position: value for cell in findings if (value := getattr(cell, measure)) is not None}
        if not values:
            continue
        odd = [cell.position for cell in findings if cell.finding in faults and cell.position in values]
        usual = [position for position in values if position not in odd]
        reach = 1.1 * max(least, *map(abs, values.values()))
        y = Axis((-reach, reach), [(at, label if at else "0") for at, label in number_ticks(-reach, reach, 4, "{:+g}")])
        marks = [
            Mark("bars", style, label, chosen, [values[position] for position in chosen])
            for style, label, chosen in (("usual", "No finding", usual), ("odd", "Stands out", odd))
        ]
        description = f"{title}: from {min(values.values()):+.1f} to {max(values.values()):+.1f}."
        plots[title] = Plot(description, x, y, marks, [(position, f"Cell {position}") for position in odd[:1]])
    return plots


def _days(view: View, replay: Replay) -> Floats | None:
    """Each reading's day number, if any is known. One whose time is missing or wrong lies between its neighbours."""
    if view.today is None or (replay.forecast and replay.forecast.dates is None):
        return None
    days = np.array([in_utc_if_naive(time).timestamp() / 86400 if time else 0 for time in replay.history.times or ()])
    known = np.flatnonzero((days > _EARLIEST_DAY) & (days < day_number(view.today) + 2))
    return np.interp(np.arange(len(days)), known, days[known]) if known.size else None


def _ends(now: Estimate, dated: bool) -> Floats:
    """An estimate's end of life between the ends of its interval, on the same axis. NaN is unknown."""
    if dated:
        return np.array([day_number(day) for day in (now.eol_date_low, now.eol_date, now.eol_date_high)], dtype=float)
    ends = np.array([now.rul_low, now.rul_cycles, now.rul_high], dtype=float) + now.cycle
    return np.array([ends[0], now.eol_cycle, ends[2]], dtype=float)


def _padded(low: float, high: float) -> tuple[float, float]:
    room = 0.04 * (high - low) or 1e-3
    return low - room, high + room


def _ticks(low: float, high: float, most: int, dated: bool) -> Ticks:
    if dated:
        return date_ticks(low, high, most)
    ticks = number_ticks(max(low, 0), high, most, "{:,.0f}", least_step=1)
    return [(cycle, label if n else f"cycle {label}") for n, (cycle, label) in enumerate(ticks)]


def _axis(ends: list[float], dated: bool) -> Axis:
    """With room at each end for a dot, and no tick so near a change of scale that it could belong to either side."""
    if len(ends) == 2:
        return Axis(padded := _padded(*ends), _ticks(*padded, 8, dated))
    first, now, last = ends
    past, future = now - first, last - now
    ticks = _ticks(first, now - 0.1 * past, 4, dated) + _ticks(now + 0.1 * future, last - 0.05 * future, 4, dated)
    return Axis((first - 0.06 * past, now, last), ticks)
