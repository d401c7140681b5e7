"""Finds the columns that hold the voltage of each cell in series."""

import re
from collections import defaultdict

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.files.parsing.grid import Batch
from edge_rul.files.parsing.numbers import to_numbers
from edge_rul.files.source import Source, listed
from edge_rul.files.tables.columns import PER_VOLT, Column
from edge_rul.files.tables.header import Table

_CELL = "cells?|zellen?|cellule|celda|cella|celula|cel|ogniwo|单体|电芯|セル"
_VOLTS = "m?v|u|volts?|voltages?|spannung|tensione?|voltaje|spanning|电压|電圧"
NUMBERED = re.compile(rf"(.*(?:{_CELL})(?:{_VOLTS})?(?:no)?|cp|[cuv]|vc|cv|{_VOLTS})(\d{{1,3}})({_VOLTS}|)")
_OTHER_QUANTITY = re.compile("temp|resist|balanc|ohm|wire|delta|diff")
# From lithium titanate, empty, to a lead-acid block of 12 V on charge.
_USUAL_V = 1.0, 16.0


class CellVoltages:
    """The longest run of numbered columns, such as `cell_1_v`, `Cell Voltage 01` or `CP1`, whose values are cells'.

    Attributes:
        columns: By position. None where the file skips one, so that the others keep their places.
    """

    def __init__(self, table: Table, decimal: str | None, pack: Column | None, pack_v: float, source: Source) -> None:
        self._decimal, self._per_volt = decimal, 1.0
        self.columns: list[Column | None] = []
        runs: defaultdict[tuple[str, str], dict[int, Column]] = defaultdict(dict)
        for column in table.columns:
            match = NUMBERED.fullmatch(column.key)
            if match and column.unit in (None, "v", "volt", *PER_VOLT) and not _OTHER_QUANTITY.search(column.key):
                runs[match[1], match[3]].setdefault(int(match[2]), column)
        for run in sorted(runs.values(), key=len, reverse=True):
            if len(run) > 1 and pack not in run.values() and self._take(run, Batch(table.head), pack_v):
                break
            self.columns = []
        if not self.columns:
            return
        if alike := [one for one in runs.values() if one is not run and one.keys() == run.keys() and len(one) > 2]:
            others = listed(one[min(one)] for one in alike)
            source.warn(f"read the cells from {listed(self.columns[:1])} on, and not those from {others} on")

    def _take(self, run: dict[int, Column], head: Batch, pack_v: float) -> bool:
        self.columns, self._per_volt = [run.get(place) for place in range(min(*run, 1), max(run) + 1)], 1.0
        numbers = self.parse(head)
        if 2 * len(run) <= len(self.columns) or not (numbers > 0).any():
            return False
        typical = float(np.median(numbers[numbers > 0]))
        self._per_volt = 1e3 if typical > 100 else 1.0
        # An app has columns for the most cells that it serves. A dead wire differs in that the pack's voltage has it.
        used = 1 + int(np.flatnonzero((numbers > 0).any(axis=0))[-1])
        by_pack = np.nan_to_num(np.round(pack_v * self._per_volt / typical))
        self.columns = self.columns[: int(by_pack) if used < by_pack <= len(self.columns) else used]
        return _USUAL_V[0] < typical / self._per_volt < _USUAL_V[1]

    def parse(self, batch: Batch) -> Floats:
        """(rows, cells) in volts."""
        values: list[object] = []
        for column in self.columns:
            values += batch.column(column.index) if column else [""] * len(batch)
        return to_numbers(values, self._decimal).reshape(len(self.columns), len(batch)).T / self._per_volt
