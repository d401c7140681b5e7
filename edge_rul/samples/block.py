"""A run of a log's samples as arrays, which is how files are read."""

from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any, Literal, NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.samples.sample import Sample


class PackBlock(NamedTuple):
    """Consecutive samples as they were logged, with NaN for a blank and None for a column that the log lacks.

    Attributes:
        times_s: Unix time if `dated`, where a time without a zone is taken as UTC. Otherwise elapsed time.
        currents_a: Positive while charging.
        bms_capacity_ah: The full-charge capacity that the BMS reports.
        cell_voltages_v: (samples, cells in series).
        unit: `Wh` for a log of power without a voltage. `currents_a` then holds watts, and `voltages_v` is NaN.
    """

    times_s: Floats
    currents_a: Floats
    voltages_v: Floats
    soc_percent: Floats | None
    temperatures_c: Floats | None
    lowest_cell_v: Floats | None
    highest_cell_v: Floats | None
    bms_capacity_ah: Floats | None
    dated: bool
    cell_voltages_v: Floats | None = None
    unit: Literal["Ah", "Wh"] = "Ah"

    def only(self, is_kept: Array) -> "PackBlock":
        return PackBlock._make(each[is_kept] if isinstance(each, np.ndarray) else each for each in self)


def samples_of(block: PackBlock) -> Iterator[Sample]:
    columns: dict[str, Iterable[Any]] = {
        "current_a": block.currents_a.tolist(),
        "voltage_v": block.voltages_v.tolist(),
        "lowest_cell_v": _optional(block.lowest_cell_v),
        "highest_cell_v": _optional(block.highest_cell_v),
        "temperature_c": _optional(block.temperatures_c),
        "soc_percent": _optional(block.soc_percent),
        "bms_capacity_ah": _optional(block.bms_capacity_ah),
    }
    if block.cell_voltages_v is not None:
        columns["cell_voltages_v"] = map(tuple, block.cell_voltages_v.tolist())
    fields = (columns[name] if name in columns else repeat(Sample._field_defaults[name]) for name in Sample._fields)
    # The tuple's own constructor is several times quicker than the named one, which a long log notices.
    return map(tuple.__new__, repeat(Sample), zip(*fields, strict=False))


def _optional(values: Floats | None) -> Iterable[float | None]:
    if values is None:
        return repeat(None)
    listed: list[float | None] = np.where(np.isfinite(values), values, np.array(None)).tolist()
    return listed
