"""What the command prints: estimates on standard output, progress on standard error."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from edge_rul.errors import MissingExtraError
from edge_rul.estimate import Estimate


def printable(text: str) -> str:
    """Escape what a terminal would obey, so that a name from a file or a wire stays text."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def describe(estimate: Estimate) -> str:
    """An estimate as one readable line."""
    if estimate.status == "end_of_life":
        outlook = f"end of life, reached at cycle {estimate.eol_cycle}"
    elif estimate.status == "beyond_horizon":
        outlook = "no end of life within the forecast's horizon"
    elif estimate.rul_cycles is None:
        outlook = "no estimate yet"
    else:
        span = f"{estimate.rul_low} or more" if estimate.rul_high is None else f"{estimate.rul_low}-{estimate.rul_high}"
        outlook = f"{estimate.rul_cycles} cycle{'s' * (estimate.rul_cycles != 1)} left (90%: {span})"
        if estimate.eol_date:
            outlook += f", around {estimate.eol_date}"
    health = "" if estimate.soh is None else f"  health {estimate.soh:.1%}"
    notes = ["warming up"] * (estimate.status == "warming_up") + list(estimate.flags)
    line = f"{printable(estimate.cell)}  cycle {estimate.cycle}  {estimate.capacity_ah:#.4g} Ah{health}  {outlook}"
    return f"{line}  [{', '.join(notes)}]" if notes else line


def print_estimate(estimate: Estimate, *, as_json: bool) -> None:
    sys.stdout.write((json.dumps(estimate.to_dict(), allow_nan=False) if as_json else describe(estimate)) + "\n")
    sys.stdout.flush()


@contextmanager
def needing_train_extra(feature: str) -> Iterator[None]:
    """Wrap imports of `edge_rul_export`, so that a base install is told what to add."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtraError(feature, "train") from error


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
