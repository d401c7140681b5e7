"""Which cell each row of a table is of, where no label says plainly which column names it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge_rul.algorithms.arrays import Floats
from edge_rul.files.names import from_field
from edge_rul.files.parsing.grid import filled_forward
from edge_rul.files.parsing.numbers import is_number, to_number
from edge_rul.files.source import Source, listed
from edge_rul.files.tables.ages import Ages, Places
from edge_rul.files.tables.columns import CELL, MAYBE_CELL, MODULE, Column
from edge_rul.files.tables.store import ColumnStore

_MOST_MODULES = 32


@dataclass
class CellNames:
    """`columns` are those that name the cell. One of the spare columns joins them if it tells cells apart."""

    columns: list[Column]
    _spare: list[Column]
    _values: ColumnStore
    _kept: NDArray[np.bool_]
    _ages: Ages
    _source: Source

    def rows(self, *, wide: bool) -> dict[str, Places]:
        """Each cell's rows. Where most cycle numbers repeat, another column may be telling cells apart."""
        names, cycles = self._names(self.columns), self._ages.written_cycles
        if cycles is not None and not self._source.choices.cell_columns and not (np.diff(cycles[self._kept]) > 0).all():
            names = self._told_apart(names, cycles)
        if not self.columns and not self._source.choices.join and not wide:
            names = self._side_by_side(cycles) or names
        if not self.columns:
            return {"": np.flatnonzero(self._kept)}
        rows = defaultdict(list)
        for row in np.flatnonzero(self._kept).tolist():
            rows[names[row]].append(row)
        return {name: np.array(places) for name, places in rows.items()}

    def _told_apart(self, names: list[str], cycles: Floats) -> list[str]:
        numbered = np.flatnonzero((cycles >= 0) & self._kept).tolist()
        numbers = cycles.tolist()

        def distinct(names: Sequence[str]) -> int:
            return len({(names[row], numbers[row]) for row in numbered})

        if (before := distinct(names)) >= 0.8 * len(numbered):
            return names
        telling = []
        for column in self._spare[:50]:
            trial = self._names([column, *self.columns])
            if len(set(trial)) <= len(numbered) / 2 and distinct(trial) > max(before, 0.95 * len(numbered)):
                if column.matches(f"{CELL}|{MAYBE_CELL}|{MODULE}"):
                    self.columns.insert(0, column)
                    return trial
                telling.append(column)
        if telling and not self._source.choices.join:
            raise self._source.error(
                f"cycle numbers repeat, and {listed(telling)} may tell cells apart; "
                "name each column that does with `cell_columns`, or add `join=True` if this is one cell"
            )
        return names

    def _side_by_side(self, cycles: Floats | None) -> list[str] | None:
        """The names of modules that were each read on the same days, whether or not their cycles differ."""
        days = self._ages.days
        rows = np.flatnonzero(self._kept & (np.isfinite(days) | np.isnan(days).all())).tolist()
        steps = np.diff(cycles[rows]) if cycles is not None else np.zeros(0)
        if len(rows) < 2 or (steps.size and (steps > 0).all() and (len(rows) > _MOST_MODULES or not np.ptp(steps))):
            return None
        dates = len({days[row] for row in rows})
        shared = np.isfinite(days[rows]).all() and dates <= 0.6 * len(rows)
        telling = []
        for column in self._spare[:50]:
            if column.unit or column.is_distance or not (shared or (cycles is None and column.matches(MODULE))):
                continue
            names = self._names([column])
            own = {names[row] for row in rows}
            recur = len(own) <= len(rows) / 2 or (dates == 1 and len(rows) <= _MOST_MODULES)
            if len(own) < 2 or not recur or any(is_number(name) and to_number(name) % 1 for name in own):
                continue
            apart = len({(names[row], days[row]) for row in rows}) > 0.95 * len(rows)
            if column.matches(MODULE) or (apart and dates > 1 and column.matches(MAYBE_CELL)):
                self.columns.append(column)
                return names
            if apart and (column.is_unexplained or column.matches(MAYBE_CELL)):
                telling.append(column)
        if telling:
            raise self._source.error(
                f"several rows share a date, and {listed(telling)} may tell batteries apart; "
                "name the column that does with `cell_columns`, or add `join=True` if this is one battery"
            )
        if shared and dates == 1 and len(rows) <= _MOST_MODULES and np.ptp(self._ages.times_s[rows]) == 0:
            self._source.warn(
                "all rows have one date, and are read as one battery; add a column of names if they are not"
            )
        return None

    def _names(self, columns: Sequence[Column]) -> list[str]:
        parts = []
        for column in columns:
            values = self._values[column.index]
            cleaned = {value: from_field(value) for value in set(values)}
            rows = zip(values, self._kept.tolist(), strict=True)
            parts.append(filled_forward(cleaned[value] if is_kept else "" for value, is_kept in rows))
        if len(parts) < 2:
            return parts[0] if parts else [""] * self._values.height
        return list(map("/".join, zip(*parts, strict=True)))
