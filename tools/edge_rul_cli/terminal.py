"""What the command prints: estimates on standard output, progress on standard error."""

import json
import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from edge_rul.errors import MissingExtraError
from edge_rul.estimate import Estimate
from edge_rul.notice import Notice
from edge_rul.words.line import line_of, printable
from edge_rul.words.notices import most_useful_first
from edge_rul_cli.flags import as_flags

__all__ = ["describe", "needing_train_extra", "print_estimate", "printable", "progress_bar", "tell_notices"]
_log = logging.getLogger(__name__)


def describe(estimate: Estimate) -> str:
    return as_flags(line_of(estimate))


def tell_notices(cell: str, notices: Iterable[Notice]) -> None:
    """Log each notice in full, the most useful first."""
    for advice in most_useful_first(notices):
        _log.log(logging.INFO if advice.urgency == "know" else logging.WARNING, "%s: %s", printable(cell), advice)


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
    if not (sys.stderr.isatty() and find_spec("rich")):
        yield lambda doing, finished: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda doing, finished: bar.update(task, description=printable(doing), completed=finished)
