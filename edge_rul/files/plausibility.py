"""The last defence, whatever the format: refuses a series that cannot be a history of capacity, and names the cause.

A series is judged by how it begins wherever that can tell, so that later readings change nothing.
"""

import math
from itertools import groupby, islice, pairwise

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.algorithms.robust import median
from edge_rul.files.source import Source, listed
from edge_rul.history import History

SHORTEST_CYCLE_S = 600
"""Rows closer in time than this are samples: the fastest laboratory cycles take about 25 minutes."""

# Shares of the rating. New cells give up to 1.13, and a row that merges two discharges 2.
_USUAL = (0.5, 1.5)
_POSSIBLE = (0.01, 3.0)
_FIRST_READINGS = 5
_PREFIXED = {"Ah": ("uAh", "mAh", "Ah"), "Wh": ("mWh", "Wh", "kWh")}
# A capacity scatters by a few percent, and its dropouts are few. What is left in a battery in use varies by more.
_SWING_SHARE, _SWING_ROWS = 0.15, 12
_CELL_VOLTS = (2.0, 4.45)
# A ramp is this many steps one way. Noise makes short ones, and recovery after a rest makes shallow ones.
_RAMP_STEPS, _RAMP_SHARE, _VOLTAGE_RAMP_SHARE = 3, 0.4, 0.08
_ONE_PER_CYCLE = "give each cycle's own capacity with its cycle number, or samples with their time, current and voltage"
_OTHER_COLUMN = "choose the column of capacities with `capacity_columns`"


def check(histories: list[History], source: Source) -> None:
    for unit, setting in (("Ah", "rated_ah"), ("Wh", "rated_wh"), ("%", "")):
        rating = getattr(source.choices, setting) if setting else 100.0
        own = [history for history in histories if history.unit == unit]
        for history in own:
            if cause := _impossible_shape(history, rating):
                raise source.error(f"the values{_whose([history], histories)} {cause}")
        if rating and own:
            _check_against_rating(own, rating, setting, source)


def _whose(culprits: list[History], histories: list[History]) -> str:
    return f" of {listed((one.cell for one in culprits), 4)}" if len(histories) > 1 else ""


def _impossible_shape(history: History, rating: float | None) -> str | None:
    values = history.capacities_ah
    if len(values) < 5 or not (top := float(values.max())) > 0:
        return None
    gains = np.diff(values)
    opening = gains[:30]
    if opening.min() >= 0 and np.count_nonzero(opening) > 3 and _climbs_steadily(values[:31], rating):
        return f"only grow, from {values[0]:.4g} to {values[len(opening)]:.4g}, like a running total; {_ONE_PER_CYCLE}"
    # Samples of a total rise by little, and unevenly, but unlike a capacity they never fall back.
    near_rating = rating and 0.8 * rating < values[0] <= top < 1.15 * rating
    if gains.min() >= 0 and np.count_nonzero(gains) >= 30 and not near_rating and _keeps_climbing(gains):
        return f"only grow, from {values[0]:.4g} to {top:.4g}, like a running total; {_ONE_PER_CYCLE}"
    rises, falls, share = _ramps(values, _RAMP_SHARE * top)
    if share > 0.6 and (rises >= 2 or falls >= 3 or (rises and falls and values[0] < 0.3 * top)):
        return f"sweep up and down like a counter or a state of charge; {_ONE_PER_CYCLE}"
    if history.age_from == "cycles" and _CELL_VOLTS[0] <= values.min() and top <= _CELL_VOLTS[1]:
        rises, falls, share = _ramps(values, _VOLTAGE_RAMP_SHARE * top)
        if share > 0.6 and (rises >= 2 and falls >= 2):
            return f"sweep between {values.min():.3g} and {top:.3g} like a cell's voltage; {_OTHER_COLUMN}"
    return None


def _climbs_steadily(values: Floats, rating: float | None) -> bool:
    """A new cell may gain a tenth, or more in its first cycle or two, but ever more slowly and not by equal steps."""
    gains = np.diff(values)
    even = len(gains) >= 20 and gains.std() < 0.1 * gains.mean() and not (rating and values[-1] < _USUAL[1] * rating)
    return bool(_keeps_climbing(gains) and (even or values[-1] > 1.3 * values[0]))


def _keeps_climbing(gains: Floats) -> bool:
    early, late = (half.mean() for half in np.array_split(gains, 2))
    return bool(late > early / 2)


def swing_like_what_is_left(values: Floats) -> bool:
    """Whether most stretches of a series go far up and down, at more levels than a test's two or three rates."""
    stretches = np.array_split(values, max(min(len(values) // _SWING_ROWS, 8), 1))

    def swings(own: Floats) -> bool:
        low, high = np.percentile(own, [30, 85])
        gains = np.diff(own)
        levels = len(set(np.round(own / (_SWING_SHARE / 3 * high)).tolist()))
        return bool(
            low < (1 - _SWING_SHARE) * high and gains.clip(0).sum() > -gains.clip(None, 0).sum() / 2 and levels > 4
        )

    return len(values) >= _SWING_ROWS and 2 * sum(map(swings, stretches)) > len(stretches)


def _ramps(values: Floats, least: float) -> tuple[int, int, float]:
    """The numbers of smooth rises and falls by at least this much, and their share of the steps that move."""
    gains = np.diff(values)
    gains = gains[gains != 0]
    if not gains.size:
        return 0, 0, 0.0
    starts = np.flatnonzero(np.diff(np.sign(gains), prepend=0))
    steps, totals = np.diff(starts, append=len(gains)), np.add.reduceat(gains, starts)
    smooth = np.abs(totals) - np.maximum.reduceat(np.abs(gains), starts)
    ramps = (steps >= _RAMP_STEPS) & (np.abs(totals) >= least) & (smooth >= 0.5 * np.abs(totals))
    return int((ramps & (totals > 0)).sum()), int((ramps & (totals < 0)).sum()), float(steps[ramps].sum() / len(gains))


def look_like_voltages(values: Floats) -> bool:
    """Whether a column that has no telling label could be one lithium cell's charge or discharge."""
    values = values[np.isfinite(values)]
    if len(values) < 8 or values.min() < _CELL_VOLTS[0] or values.max() > _CELL_VOLTS[1]:
        return False
    rises, falls, share = _ramps(values, 0.15 * values.max())
    return share > 0.9 and rises + falls > 0 and values.max() > 3.2 and values.min() < 3.45


def seconds_per_cycle(cycles: Floats, times_s: Floats) -> float:
    """The usual time from one cycle to the next among the first rows. NaN if they cannot tell."""
    known = np.isfinite(times_s)
    places = list(zip(cycles[known].tolist(), times_s[known].tolist(), strict=True))
    places = [next(rows) for _, rows in islice(groupby(places, lambda place: place[0]), 30)]
    paces = [abs(end_s - start_s) / (end - start) for (start, start_s), (end, end_s) in pairwise(places)]
    # A coarse clock gives many rows one time, and then jumps.
    moving = [pace for pace in paces if pace]
    return float(median(moving)) if len(moving) >= 3 else np.nan


def _check_against_rating(histories: list[History], rating: float, setting: str, source: Source) -> None:
    """Refuse a file in which no cell begins with a possible capacity, and warn of cells that begin oddly."""
    unit = histories[0].unit
    shares = {one: one.capacities_ah[one.capacities_ah > 0] / rating for one in histories}
    openings = {one: values[:_FIRST_READINGS] for one, values in shares.items() if values.size}
    against = f"the rated capacity is {rating:g} {unit}" if setting else "a new battery has 100 %"
    impossible = [one for one, opening in openings.items() if _is_impossible(opening, rating, unit)]
    unusual = [one for one, opening in openings.items() if not ((opening >= _USUAL[0]) & (opening <= _USUAL[1])).any()]
    if odd := impossible or unusual:
        typical = float(median(openings[odd[0]])) * rating
        problem = f"the capacities{_whose(odd, histories)} begin near {typical:.4g} {unit}, but {against}; "
        problem += _likely_cause(typical, rating, unit, setting, source)
        if len(impossible) == len(openings) or any(openings[one].min() > _POSSIBLE[1] for one in impossible):
            raise source.error(problem)
        source.warn(problem)
    for one, values in shares.items():
        if (start := _lasting_excess(values)) is not None:
            raise source.error(
                f"the capacities{_whose([one], histories)} go on to {values[start] * rating:.4g} {unit}, "
                f"but {against}; look for a change of unit or of battery, or for a running total"
            )


def _is_impossible(opening: Floats, rating: float, unit: str) -> bool:
    volts = unit == "Ah" and opening.min() > 1.25 and _in_volts(float(median(opening)) * rating)
    return bool(volts or opening.min() > _USUAL[1] or opening.max() < _POSSIBLE[0])


def _in_volts(value: float) -> bool:
    return 3.0 <= value <= _CELL_VOLTS[1]


def _lasting_excess(shares: Floats, rows: int = 8) -> int | None:
    """Where readings far above the rating begin to agree, so that the estimator would come to believe them."""
    high = np.convolve(shares > _POSSIBLE[1], np.ones(rows), "valid") == rows if len(shares) >= rows else []
    for start in np.flatnonzero(high)[:100].tolist():
        run = shares[start : start + rows]
        if run.min() < run.max() < 2 * run.min():
            return int(start)
    return None


def _other_prefix(share: float, rating: float, unit: str, setting: str, source: Source) -> str | None:
    """Where they are a thousandfold apart, what would bring them together. A unit that was stated is trusted most."""
    steps = round(math.log(share, 1000))
    if not steps or not 0.3 < share / 1000.0**steps < 3:
        return None
    units = _PREFIXED[unit]
    stated = next((one for one in units if one in source.stated_units), None)
    remedies = []
    if (unit, steps) == ("Wh", 1) and rating < 1000:
        remedies.append(f"if the rating was in kWh, give `{setting}={rating * 1000:.10g}`")
    elif steps == -1 and rating >= (500 if unit == "Ah" else 20_000):
        remedies.append(f"if the rating was in m{unit}, give `{setting}={rating / 1000:.10g}`")
    place = units.index(stated or unit) - steps
    if 0 <= place < len(units) and not (stated and remedies):
        remedies.insert(0, f'if they are in {units[place]}, add `unit="{units[place]}"`')
    if steps < 0 and stated and not source.choices.decimal:
        remedies.append("if their numbers have a mark for thousands, give `decimal`")
    return "; or ".join(remedies)


def _likely_cause(typical: float, rating: float, unit: str, setting: str, source: Source) -> str:
    share = typical / rating
    if unit == "%":
        return "check that the column is the state of health, or choose another with `capacity_columns`"
    if advice := _other_prefix(share, rating, unit, setting, source):
        return advice
    if 70 < typical < 110 or (0.9 < typical < 1.1 and share < 0.1):
        return 'if they are shares of the rated capacity, add `unit="percent"`'
    if unit == "Ah" and share > 1 and _in_volts(typical):
        return f"they look like a cell's voltage, so {_OTHER_COLUMN}, or correct `rated_ah`"
    return f"check that `{setting}` is this battery's, and that the column is the capacity of a full discharge"
