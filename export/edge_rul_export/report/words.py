"""Estimates in plain words. Everything here is text, not yet escaped."""

from collections.abc import Sequence
from datetime import date

from edge_rul.bundle import Model
from edge_rul.estimate import Estimate
from edge_rul_export.report.replay import Cell

SMALLEST_IN_AH = 0.1
CAUTION = (
    "This is an estimate for planning, not a safety function. It assumes that the battery goes on being used as it "
    "has been, and it cannot foresee sudden faults. Keep the battery's own protection in place."
)
_DOUBTS = {
    "warming_up": ("warming up", "There are few readings so far, so expect the estimate to move."),
    "unfamiliar": ("unfamiliar", "This battery is unlike those the model learned from, so trust the estimate less."),
    "outlier": ("odd reading", "The newest reading is far from those before it, and was set aside for now."),
}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def day(moment: date) -> str:
    return f"{moment.day} {moment:%b %Y}"


def capacity(capacity_ah: float, rated_ah: float) -> str:
    """In the unit that suits the battery's size."""
    return f"{capacity_ah * 1000:.4g} mAh" if rated_ah < SMALLEST_IN_AH else f"{capacity_ah:.4g} Ah"


def health(now: Estimate) -> str:
    return "unknown" if now.soh is None else f"{now.soh:.1%}"


def cycles_range(now: Estimate) -> str:
    """The 90% interval, or nothing."""
    if now.rul_low is None or now.status == "end_of_life":
        return ""
    return f"{now.rul_low:,} or more" if now.rul_high is None else f"{now.rul_low:,} to {now.rul_high:,}"


def threshold(cell: Cell) -> str:
    rated = capacity(cell.rated_ah, cell.rated_ah)
    return f"{capacity(cell.eol_ah, cell.rated_ah)} ({cell.eol_ah / cell.rated_ah:.0%} of the rated {rated})"


def headline(now: Estimate) -> str:
    if now.status == "end_of_life":
        return "End of life reached"
    if now.status == "beyond_horizon":
        return "No end of life in sight"
    return "No estimate yet" if now.rul_cycles is None else f"About {counted(now.rul_cycles, 'cycle')} left"


def answer(cell: Cell) -> str:
    now = cell.now
    newest = cell.history.times[-1] if cell.history.times else None
    as_of = f"At cycle {now.cycle:,}" + (f", on {day(newest)}," if newest else "")
    if now.soh is None:
        return f"{as_of} no reading could be trusted yet. End of life is set at {threshold(cell)}."
    state = f"{as_of} the battery's health is {health(now)}."
    when = f", around {day(now.eol_date)}" if now.eol_date else ""
    if now.status == "end_of_life":
        return f"{state} It fell below {threshold(cell)} at cycle {now.eol_cycle:,}{when}."
    if now.rul_cycles is None:
        why = (
            "The forecast does not reach"
            if now.status == "beyond_horizon"
            else "It is too early to say when it will reach"
        )
        return f"{state} {why} the end-of-life threshold of {threshold(cell)}."
    spread = f" The 90% range is {cycles_range(now)} more cycles." if cycles_range(now) else ""
    return f"{state} It is expected to fall to {threshold(cell)} near cycle {now.eol_cycle:,}{when}.{spread}"


def doubts(now: Estimate) -> list[tuple[str, str]]:
    """Each reason to trust the estimate less, in a word or two and in full."""
    return [(short, full) for reason, (short, full) in _DOUBTS.items() if reason in (now.status, *now.flags)]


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
    spread = f" (90% range: {cycles_range(now)})" if cycles_range(now) else ""
    left = counted(now.rul_cycles, "cycle")
    closest = "The closest" if len(working) == len(cells) else "Of the rest, the closest"
    return f"{closest} is {now.cell}, at {health(now)} health with about {left} left{spread}. {limit}"
