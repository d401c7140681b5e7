"""Fits a hybrid on cells' histories, and exports it as a checked bundle."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import torch

from edge_rul.bundle import Model, checked_ratings, pack, unpack
from edge_rul.errors import ExportError, InputError
from edge_rul.history import History
from edge_rul_export.fitting import FittedHybrid, Method, Progress, TrainingCell, no_progress
from edge_rul_export.screening import FittedScreen, fit_screen, screened

_FEWEST_READINGS = 5


@dataclass(frozen=True, eq=False)
class Trained:
    """A fitted hybrid that has not been exported yet.

    Attributes:
        description: What the bundle's manifest will say: method, ratings, `trained_on` and `summary`.
    """

    description: dict[str, Any]
    hybrid: FittedHybrid
    _screen: FittedScreen

    def model(self) -> Model:
        """Export in memory, with the same checks as `export`."""
        return self._checked_bundle()[1]

    def _checked_bundle(self) -> tuple[bytes, Model]:
        parts = self.hybrid.parts()
        self._screen.model.store(parts)
        content = pack(self.description, parts)
        model = unpack(content, "the exported bundle")
        self._screen.verify(model._screen)
        self.hybrid.verify(model._hybrid)
        return content, model


def train(
    histories: Sequence[History],
    *,
    rated_ah: float,
    eol_ah: float | None = None,
    method: str | Method = "fleet",
    seed: int = 0,
    progress: Progress = no_progress,
) -> Trained:
    """Fit a hybrid on cells of one type.

    Args:
        histories: The cells as measured. They need not have reached the threshold.
        rated_ah: Their capacity when new.
        eol_ah: Their capacity at end of life; 80% of rated by default.
        method: A name that `edge-rul train --method` takes, or a recipe of your own.
        seed: The same seed gives the same model.
        progress: Called with what is being done and the share of the work that is finished.

    Raises:
        InputError: The method is unknown, the ratings make no sense, or no cell has enough usable readings.
    """
    rated_ah, eol_ah = checked_ratings(rated_ah, eol_ah)
    if isinstance(method, str):
        method = _named_method(method)
    progress("screening readings", 0.0)
    screen, cells = _screen_cells(histories, rated_ah)
    usable = [cell for cell in cells if is_usable(cell)]
    if not usable:
        raise InputError(
            f"no cell has {_FEWEST_READINGS} usable readings at different cycles, near the rated {rated_ah:g} Ah; "
            "check the rating and the unit, or give longer records"
        )
    with one_torch_thread():
        hybrid = method.fit(usable, eol_soh=eol_ah / rated_ah, seed=seed, progress=progress)
    summary = {"notes": [], **hybrid.summary}
    if left_out := [cell.name for cell in cells if not is_usable(cell)]:
        summary["notes"] = [*summary["notes"], f"Left out for too few usable readings: {', '.join(left_out)}."]
    description = {
        "method": method.name,
        "family": hybrid.family,
        "written_by": f"edge-rul {version('edge-rul')}",
        "rated_ah": float(rated_ah),
        "eol_ah": float(eol_ah),
        "seed": seed,
        "trained_on": {"cells": [cell.name for cell in usable], "readings": sum(len(cell.soh) for cell in usable)},
        "summary": summary,
    }
    return Trained(description, hybrid, screen)


def export(trained: Trained, path: str | os.PathLike[str]) -> Model:
    """Write a bundle, after running each of its parts against the library that fitted it.

    Raises:
        ExportError: A part differs by more than 1e-5 (relative), or the file cannot be written. Whatever was at
            `path` is then untouched.
    """
    content, model = trained._checked_bundle()
    path = Path(path)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise ExportError(f"cannot write {path}: {error.strerror}; choose another place") from error
    return model


def trusted_cells(histories: Sequence[History], rated_ah: float) -> list[TrainingCell]:
    """Each cell as a method sees it: screened for outliers, in fractions of rated."""
    return _screen_cells(histories, rated_ah)[1]


def _screen_cells(histories: Sequence[History], rated_ah: float) -> tuple[FittedScreen, list[TrainingCell]]:
    if not histories:
        raise InputError("there are no cells to train on; give at least one")
    for history in histories:
        if not ((history.capacities_ah >= 0) & np.isfinite(history.capacities_ah)).all():
            raise InputError(f"{history.cell}: a capacity is negative or not finite; leave those readings out")
        if (np.diff(history.cycles, prepend=0) < 0).any():
            raise InputError(f"{history.cell}: its cycles are negative or out of order; sort the readings by cycle")
    screen = fit_screen([history.capacities_ah / rated_ah for history in histories])
    model = screen.model
    return screen, [screened(history, rated_ah, model) for history in histories]


def is_usable(cell: TrainingCell) -> bool:
    """Whether a cell has enough readings, of about the rated size, to learn from."""
    return len(np.unique(cell.cycles)) >= _FEWEST_READINGS and cell.soh.max() > 0.1 and cell.soh.min() < 1.5


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Networks this small train faster on one thread, and a seed then gives one model whatever the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _named_method(name: str) -> Method:
    if name == "fleet":
        from edge_rul_export.fleet.method import Fleet

        return Fleet()
    from edge_rul_export.recursive.recipes import RECIPES

    if name not in RECIPES:
        raise InputError(f"there is no method {name!r}; choose one of fleet, {', '.join(RECIPES)}")
    return RECIPES[name]
