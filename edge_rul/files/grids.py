"""Reads each table of a file by the kind of its rows, and keeps the fullest view of each cell."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from edge_rul.errors import InputError
from edge_rul.files.cyclers.curves import stacked
from edge_rul.files.cyclers.kinds import Kind, kind_of, one_row_per_cycle
from edge_rul.files.cyclers.nested import flatten
from edge_rul.files.joining import end_to_end
from edge_rul.files.names import clean_name, file_name
from edge_rul.files.parsing.formats import Grids
from edge_rul.files.parsing.grid import Grid
from edge_rul.files.sampled.entities import tables_of
from edge_rul.files.source import LimitError, NoCapacitiesError, PackLogError, Source, counted, listed
from edge_rul.files.tables.cycle_rows import read_cycles
from edge_rul.files.tables.header import Table
from edge_rul.files.tables.vendors import recognise
from edge_rul.history import History

if TYPE_CHECKING:
    from edge_rul.files.cyclers.samples import Samples

_SHEET_OF_A_CYCLE = re.compile(r"(?:cycle|cyc|discharge|dchg|zyklus|循环)[\W_]*(?:no\W*)?(\d{1,9})", re.IGNORECASE)
_AGREEMENT = 0.02


@dataclass(eq=False)
class _View:
    """One table, and what came of reading it. Its `source` holds its messages back. `kind` is None for no table."""

    source: Source
    kind: Kind | None = None
    histories: list[History] = field(default_factory=list)
    error: InputError | None = None
    samples: "Samples | None" = None

    @property
    def is_empty(self) -> bool:
        return isinstance(self.error, NoCapacitiesError)

    @property
    def is_final(self) -> bool:
        """Whether no later table in its grid could make up for its error."""
        has_failed = self.error is not None and not self.is_empty
        return isinstance(self.error, LimitError) or (has_failed and self.kind is Kind.SAMPLES)

    @property
    def readings(self) -> int:
        return sum(map(len, self.histories))


def read_grids(grids: Grids) -> list[History]:
    """The cells of a text file's one grid, or of a workbook's sheets."""
    views: list[_View] = []
    for source, grid in grids:
        views += _views(grid, source, views)
    for view in views:
        if view.samples and not view.error:
            try:
                view.histories = view.samples.histories()
            except InputError as error:
                view.error = error
    chosen = _fullest(views)
    for view in views:
        if view in chosen:
            if not isinstance(view.error, PackLogError):  # What was made of its discharges no longer matters.
                view.source.release()
        elif isinstance(view.error, NoCapacitiesError) and view.kind is chosen[0].kind is Kind.SAMPLES:
            view.source.aloud().warn(f"passed over: {view.error.problem}")
        else:
            view.source.aloud().note("passed over a table that adds no capacities")
    if failure := next((view.error for view in chosen if view.error), None):
        if len({view.source.sheet for view in chosen}) > 1 and type(failure) in (InputError, LimitError):
            raise InputError(f"{failure}; `sheet` reads one sheet alone")
        raise failure
    _compare(chosen, views)
    return _cells(chosen)


def _views(grid: Grid, source: Source, earlier: list[_View]) -> list[_View]:
    views: list[_View] = []
    try:
        for table in tables_of(flatten(grid), source):
            last = next((view for view in reversed([*earlier, *views]) if view.samples), None)
            if not (last and last.samples and last.samples.continue_with(table)):
                views.append(_read(table, source.holding()))
                if views[-1].is_final:
                    break
    except NoCapacitiesError as error:
        return [_View(source, error=error)]
    return views


def _read(table: Table, source: Source) -> _View:
    view = _View(source, Kind.CYCLES if table.labelled else Kind.NUMBERS)
    try:
        table = stacked(table, source)
        vendor = recognise(table.columns)
        view.kind = kind_of(table, vendor, source)
        if view.kind is Kind.SAMPLES and (summary := one_row_per_cycle(table, vendor, source)):
            table, view.kind = summary, Kind.CYCLES
        if view.kind in (Kind.SAMPLES, Kind.STEPS):
            from edge_rul.files.cyclers.samples import Samples

            view.samples = Samples(table, vendor, source, per_step=view.kind is Kind.STEPS)
            return view
        view.histories = read_cycles(table, vendor, source)
    except InputError as error:
        view.error = error
    if table.grid.guessed_encoding and (odd := [one.cell for one in view.histories if not one.cell.isascii()]):
        source.warn(f"took the text as {table.grid.guessed_encoding}; if {listed(odd, 1)} is wrong, add `encoding`")
    return view


def _fullest(views: list[_View]) -> list[_View]:
    """The views of the highest kind, unless they are only an excerpt beside a table of many more cycles."""
    by_kind = [
        own for kind in reversed(Kind) if (own := [one for one in views if one.kind is kind and not one.is_empty])
    ]
    furthest = max(views, key=lambda view: -1 if view.kind is None else view.kind)
    if not by_kind:
        return [furthest]
    best = [furthest] if furthest.kind is Kind.SAMPLES and by_kind[0][0].kind is not Kind.SAMPLES else by_kind[0]
    for others in by_kind:
        if others[0].kind is not Kind.NUMBERS and _most(others) > 2 * max(sum(one.readings for one in best), 1):
            best = others
    # Within one sheet, a short table beside a long one is a summary or a legend.
    return [
        view
        for view in best
        if not any(one.source.sheet == view.source.sheet and one.readings > 3 * max(view.readings, 1) for one in best)
        or view.kind is Kind.SAMPLES
    ]


def _most(views: list[_View]) -> int:
    return max((int((history.capacities_ah > 0).sum()) for view in views for history in view.histories), default=0)


def _compare(chosen: list[_View], views: list[_View]) -> None:
    """Say so if another view of the same cell gives other capacities."""
    if len(chosen) > 1 or len(chosen[0].histories) > 1:
        return
    (own,) = chosen[0].histories
    for view in views:
        if view.kind in (chosen[0].kind, Kind.NUMBERS) or [one.unit for one in view.histories] != [own.unit]:
            continue
        (other,) = view.histories
        _, here, there = np.intersect1d(own.cycles, other.cycles, return_indices=True)
        gaps = np.abs(own.capacities_ah[here] - other.capacities_ah[there]) > _AGREEMENT * own.capacities_ah[here]
        if gaps.any() and len(other) > 1:
            where = f"sheet {view.source.sheet!r}" if view.source.sheet else "another table in it"
            chosen[0].source.aloud().warn(f"differs from {where} in {counted(int(gaps.sum()), 'cycle')}")


def _cells(views: list[_View]) -> list[History]:
    if len(views) == 1:
        return views[0].histories
    source = replace(views[0].source, sheet=None, held=None)
    sampled = views[0].kind in (Kind.SAMPLES, Kind.STEPS)
    histories = [history for view in views for history in view.histories]
    if sampled and not any(history.cell for history in histories):
        numbers = [_SHEET_OF_A_CYCLE.search(view.source.sheet or "") for view in views]
        single = all(len(history) == 1 for history in histories)
        if single and all(numbers):
            cycles = [np.array([int(number[1])]) for number in numbers if number]
            pairs = sorted(zip(cycles, histories, strict=True), key=lambda pair: pair[0][0])
            source.note("each sheet is one discharge, numbered as the sheet is")
            return [end_to_end("", [replace(history, cycles=cycle) for cycle, history in pairs])]
        if len({view.source.sheet for view in views}) == 1 or (single and source.choices.join):
            return [end_to_end("", histories)]
        if single:
            source.warn("each sheet holds one discharge, and is read as a cell; add `join=True` if they are one cell")
    return list(_named(views, sampled))


def _named(views: list[_View], of_cycler: bool) -> Iterator[History]:
    """Name cells after their sheets. A cycler's sheets are channels, whose names recur from file to file."""
    for view in views:
        source = view.source
        place = [file_name(source.path)] if of_cycler or not source.sheet else []
        place += [source.sheet] if source.sheet else []
        if len(beside := [one for one in views if one.source.sheet == source.sheet]) > 1:
            place.append(f"table {beside.index(view) + 1}")
        for history in view.histories:
            yield replace(history, cell=history.cell or clean_name("/".join(place)))
