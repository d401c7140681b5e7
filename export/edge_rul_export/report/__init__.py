"""A report for a battery's owner: one self-contained page, or its main chart alone. Only the chart needs matplotlib."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from edge_rul.bundle import Model
from edge_rul.errors import InputError
from edge_rul.history import History
from edge_rul_bridge.web.page import Pages
from edge_rul_bridge.web.view import View, replayed

__all__ = ["write_report"]

# How the estimate has moved is traced at this many readings of a battery, or at fewer among many batteries.
_MOST_ESTIMATES, _MOST_ESTIMATES_IN_ALL = 60, 1200


def write_report(
    path: str | os.PathLike[str],
    histories: Sequence[History],
    model: Model,
    *,
    rated_ah: float | None = None,
    eol_ah: float | None = None,
    rated_cycles: float | None = None,
    progress: Callable[[str, float], None] = lambda doing, finished: None,
) -> None:
    """Write an HTML page, or only the main chart if the name ends in .png or .svg.

    Raises:
        InputError: The name has another ending, there is no history, or a rating makes no sense.
    """
    path, views = Path(path), []
    settings = {"rated_ah": rated_ah, "eol_ah": eol_ah, "rated_cycles": rated_cycles}
    estimates = estimates_for(path, len(histories))
    for place, history in enumerate(histories):
        progress(f"estimating {history.cell}", place / len(histories))
        views.append(replayed(history, model, settings, estimates=estimates))
    write_views(path, views, Pages(model=model))


def estimates_for(path: Path, batteries: int) -> int:
    """How many estimates of each battery the report shows."""
    if not batteries:
        raise InputError("there is nothing to report; give at least one battery's readings")
    return 1 if is_picture(path) else max(1, min(_MOST_ESTIMATES, _MOST_ESTIMATES_IN_ALL // batteries))


def is_picture(path: Path) -> bool:
    """Call it before long work, to refuse a bad name early."""
    if path.suffix.lower() not in (".html", ".htm", ".png", ".svg"):
        raise InputError(f"{path}: cannot tell what to write; end the name with .html, .png or .svg")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}; create it first")
    return path.suffix.lower() in (".png", ".svg")


def write_views(path: Path, views: Sequence[View], pages: Pages) -> None:
    if is_picture(path):
        from edge_rul_export.report.picture import picture

        path.write_bytes(picture(views, path.suffix.lower()[1:]))
    else:
        page = pages.battery(views[0]) if len(views) == 1 else pages.fleet(views)
        path.write_text(page, encoding="utf-8", errors="replace")
