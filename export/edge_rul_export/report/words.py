"""Estimates in plain words. Everything here is text, not yet escaped."""

from collections.abc import Sequence
from datetime import date

from edge_rul.bundle import Model
from edge_rul.estimate import Estimate
from edge_rul.words.precision import Precision, date_precision, time_left
from edge_rul_export.report.replay import Cell

_SMALLEST_IN_AH = 0.1
_SOURCES = {"voltage": "charge and voltage", "soc": "the BMS's state of charge", "bms": "the BMS's own figure"}
CAUTION = (
    "This is an estimate for planning, not a safety function. It assumes that the battery goes on being used as it "
    "has been, and it cannot foresee sudden faults. Keep the battery's own protection in place."
)
_DOUBTS = {
    "warming_up": ("warming up", "There are few readings so far, so expect the estimate to move."),
    "unfamiliar": ("unfamiliar", "This battery is unlike those the model learned from, so trust the estimate less."),
    "outlier": ("odd reading", "The newest reading is far from those before it, and was set aside for now."),
    "too_early": ("too early", "It is too early to tell: the fade is still smaller than the noise of the readings."),
    "rescaled": ("new source", "Capacity is now measured another way, and is scaled to continue the earlier readings."),
    "restarted": ("restarted", "The pack or a setting has changed, so the readings before that were set aside."),
}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def day(moment: date, precision: Precision = "day") -> str:
    return {"day": f"{moment.day} {moment:%b %Y}", "month": f"{moment:%b %Y}", "year": f"{moment:%Y}"}[precision]


def end_date(now: Estimate) -> str:
    """The date of end of life as precisely as it is known, or nothing."""
    return day(now.eol_date, date_precision(now)) if now.eol_date else ""


def date_interval(now: Estimate) -> str:
    """The 90% interval of that date, or nothing."""
    if now.eol_date_low is None or now.status == "end_of_life":
        return ""
    low = day(now.eol_date_low, precision := date_precision(now))
    return f"{low} or later" if now.eol_date_high is None else f"{low} to {day(now.eol_date_high, precision)}"


def scale_and_unit(cell: Cell) -> tuple[float, str]:
    """The user's own unit, or mAh for a small cell, and what a capacity is multiplied by to be in it."""
    unit = cell.history.unit
    return (1000, "mAh") if unit == "Ah" and cell.rated_ah < _SMALLEST_IN_AH else (1, unit)


def capacity(amount: float, cell: Cell) -> str:
    scale, unit = scale_and_unit(cell)
    return f"{float(f'{amount * scale:.4g}'):,g}{' ' * (unit != '%')}{unit}"


def health(now: Estimate) -> str:
    return "unknown" if now.soh is None else f"{now.soh:.1%}"


def life_left(now: Estimate) -> str:
    """In cycles, or in time for a history that counts none."""
    return time_left(now) if now.age_from == "time" else counted(now.rul_cycles or 0, "cycle")


def _roughly_left(now: Estimate) -> str:
    return f"about {left}" if (left := life_left(now))[0].isdigit() else left


def interval(now: Estimate) -> str:
    """The 90% interval in cycles, or as dates for a history that counts none; or nothing."""
    if now.age_from == "time":
        return date_interval(now)
    if now.rul_low is None or now.status == "end_of_life":
        return ""
    return f"{now.rul_low:,} or more" if now.rul_high is None else f"{now.rul_low:,} to {now.rul_high:,}"


def threshold(cell: Cell) -> str:
    if cell.history.unit == "%":
        return f"{capacity(cell.eol_ah, cell)} health"
    share = f"{cell.eol_ah / cell.rated_ah:.0%} of the rated {capacity(cell.rated_ah, cell)}"
    return f"{capacity(cell.eol_ah, cell)} ({share})"


def headline(now: Estimate) -> str:
    if now.status == "end_of_life":
        return "End of life reached"
    if now.status == "beyond_horizon":
        return "No end of life in sight"
    return "No estimate yet" if now.rul_cycles is None else f"{_roughly_left(now)} left".capitalize()


def answer(cell: Cell) -> str:
    now = cell.now
    newest = cell.history.times[-1] if cell.history.times else None
    if cell.is_dated and newest:
        as_of = f"On {day(newest)}"
    else:
        as_of = f"At cycle {now.cycle:,}" + (f", on {day(newest)}," if newest else "")
    if now.soh is None:
        return f"{as_of} no reading could be trusted yet. End of life is set at {threshold(cell)}."
    state = f"{as_of} the battery's health is {health(now)}."
    if now.eol_cycle is None:
        is_far = now.status == "beyond_horizon"
        why = "The forecast does not reach" if is_far else "It is too early to say when it will reach"
        return f"{state} {why} the end-of-life threshold of {threshold(cell)}."
    has_ended = now.status == "end_of_life"
    at_cycle = "" if cell.is_dated else f"{'at' if has_ended else 'near'} cycle {now.eol_cycle:,}"
    when = ", ".join(filter(None, [at_cycle, end_date(now) and f"around {end_date(now)}"]))
    if has_ended:
        return f"{state} It fell below {threshold(cell)} {when}."
    in_cycles = "" if cell.is_dated else interval(now) and f"{interval(now)} more cycles"
    spread = ", or ".join(filter(None, [in_cycles, date_interval(now)]))
    return f"{state} It is expected to fall to {threshold(cell)} {when}." + f" The 90% range is {spread}." * bool(
        spread
    )


def measurement(cell: Cell) -> str:
    """How the newest capacity was measured, if its reading says."""
    now = cell.now
    how = f" from {_SOURCES.get(now.source, now.source)}" if now.source else ""
    within = (
        f", with a standard uncertainty of {now.uncertainty_ah / cell.rated_ah:.1%} of rated"
        if now.uncertainty_ah
        else ""
    )
    return f" The newest was measured{how}{within}." if how or within else ""


def doubts(now: Estimate) -> list[tuple[str, str]]:
    """Each reason to trust the estimate less, in a word or two and in full."""
    helps = "More months of readings" if now.age_from == "time" else "The data sheet's cycle life"
    return [
        (short, f"{full} {helps} would help." if reason == "too_early" else full)
        for reason, (short, full) in _DOUBTS.items()
        if reason in (now.status, *now.flags, "too_early" * now.too_early)
    ]


def about_model(model: Model) -> str:
    kind = "the general model" if model.rated_ah is None else f"a model for {model.rated_ah:g} Ah cells"
    cells = len(model.manifest.get("trained_on", {}).get("cells", ()))
    trained = f", trained on {counted(cells, 'cell')}" if cells else ""
    return f"Estimated by {kind} (method {model.method}{trained})."


def fleet_headline(cells: Sequence[Cell]) -> str:
    ended = sum(cell.now.status == "end_of_life" for cell in cells)
    if ended:
        return f"{ended:,} of {len(cells):,} cells {'has' if ended == 1 else 'have'} reached end of life"
    return f"None of {len(cells):,} cells has reached end of life"


def fleet_answer(cells: Sequence[Cell]) -> str:
    limit = f"End of life is set at {threshold(cells[0])}."
    working = [cell.now for cell in cells if cell.now.status != "end_of_life"]
    if not working or (now := working[0]).rul_cycles is None:
        return limit
    spread = f" (90% range: {interval(now)})" if interval(now) else ""
    left = _roughly_left(now)
    closest = "The closest" if len(working) == len(cells) else "Of the rest, the closest"
    return f"{closest} is {now.cell}, at {health(now)} health with {left} left{spread}. {limit}"
