"""What the command prints: estimates on standard output, progress on standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from edge_rul.errors import MissingExtraError
from edge_rul.estimate import Estimate
from edge_rul.words.precision import date_precision, time_left

_ISO_LENGTH = {"day": 10, "month": 7, "year": 4}
_NOTES = {
    "rescaled": "scaled to continue an earlier source",
    "restarted": "history restarted after a change of pack or setting",
}


def printable(text: str) -> str:
    """Escape what a terminal would obey, so that a name from a file or a wire stays text."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def describe(estimate: Estimate) -> str:
    """An estimate as one readable line."""
    parts = [printable(estimate.cell), f"{'reading' if estimate.age_from == 'time' else 'cycle'} {estimate.cycle}"]
    if estimate.unit != "%":
        source = f" by {printable(estimate.source)}" if estimate.source else ""
        share = (estimate.uncertainty_ah or 0) / (estimate.capacity_ah or math.inf)
        within = f" +/-{share:.1%}" if share else ""
        digits = ",.0f" if estimate.capacity_ah >= 999.95 else "#.4g"
        parts.append(f"{estimate.capacity_ah:{digits}} {estimate.unit}{within}{source}")
    if estimate.soh is not None:
        parts.append(f"health {estimate.soh:.1%}")
    parts.append(_life_left(estimate))
    notes = ["warming up"] * (estimate.status == "warming_up")
    notes += [_NOTES.get(flag, flag) for flag in estimate.flags] + [too_early_advice(estimate)] * estimate.too_early
    return "  ".join(parts + [f"[{', '.join(notes)}]"] * bool(notes))


def too_early_advice(estimate: Estimate) -> str:
    helps = "more months of readings" if estimate.age_from == "time" else "--rated-cycles"
    return f"too early to tell; {helps} would help"


def _life_left(estimate: Estimate) -> str:
    length = _ISO_LENGTH[date_precision(estimate)]
    day, low, high = (str(each)[:length] for each in (estimate.eol_date, estimate.eol_date_low, estimate.eol_date_high))
    if estimate.status == "end_of_life":
        return "end of life, reached " + (
            f"on {day}" if estimate.age_from == "time" else f"at cycle {estimate.eol_cycle}"
        )
    if estimate.status == "beyond_horizon":
        return "no end of life within the forecast's horizon"
    if estimate.rul_cycles is None:
        return "no estimate yet"
    dates = f"{low} to {high}" if estimate.eol_date_high else f"{low} or later"
    if estimate.age_from == "time":
        return f"{time_left(estimate)} left" + f", around {day} (90%: {dates})" * bool(estimate.eol_date)
    span = f"{estimate.rul_low} or more" if estimate.rul_high is None else f"{estimate.rul_low}-{estimate.rul_high}"
    left = f"{estimate.rul_cycles} cycle{'s' * (estimate.rul_cycles != 1)} left (90%: {span})"
    if estimate.eol_date is None:
        return left
    return f"{left}, around {day}" + f" ({dates})" * bool(estimate.eol_date_low)


def print_estimate(estimate: Estimate, *, as_json: bool) -> None:
    sys.stdout.write((json.dumps(estimate.to_dict(), allow_nan=False) if as_json else describe(estimate)) + "\n")
    sys.stdout.flush()


@contextmanager
def needing_train_extra(feature: str, extra: str = "train") -> Iterator[None]:
    """Wrap imports of `edge_rul_export`, so that a base install is told what to add."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtraError(feature, extra) from error


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A callback taking what is being done and the share finished. It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda doing, finished: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda doing, finished: bar.update(task, description=printable(doing), completed=finished)
