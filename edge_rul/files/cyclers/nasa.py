"""The MAT files of NASA's battery ageing data: a structure whose `cycle` lists charges, discharges and impedances."""

import math
from typing import Any

import numpy as np

from edge_rul.files.names import clean_name
from edge_rul.files.parsing.times import from_vector
from edge_rul.files.source import Source, counted, listed
from edge_rul.history import History


def read_nasa(variables: dict[str, Any], source: Source) -> list[History]:
    """Each variable of that shape is a cell. Cycles count its discharges from 1."""
    histories = []
    for name, variable in variables.items():
        steps = _member(variable, "cycle")
        steps = [step for step in steps if isinstance(step, dict)] if isinstance(steps, list) else []
        discharges = [step for step in steps if str(step.get("type")) == "discharge"]
        capacities_ah = np.array(
            [[*_numbers(_member(step.get("data"), "Capacity")), math.nan][0] for step in discharges]
        )
        kept = np.flatnonzero((capacities_ah > 0) & (capacities_ah < math.inf))
        if kept.size:
            times = [from_vector(_numbers(discharges[place].get("time"))) for place in kept]
            histories.append(
                History(clean_name(name), kept + np.int64(1), capacities_ah[kept], times if any(times) else None)
            )
            source.note(
                f"NASA MAT file: capacity from {listed([name])}, cycle.data.Capacity, in Ah; cycles counted from 1"
            )
            tell = source.warn if (empty := len(discharges) - kept.size) else source.note
            tell(f"left out {counted(empty, 'discharge')} with no capacity")
    if not histories:
        raise source.no_capacities(
            f"found no NASA-style cycle.data.Capacity in {listed(variables) or 'it'}; save the capacities as CSV"
        )
    return histories


def _member(structure: Any, name: str) -> Any:
    first = structure[0] if isinstance(structure, list) and structure else None
    return first.get(name) if isinstance(first, dict) else None


def _numbers(value: Any) -> list[float]:
    return [float(number) for number in value[:6].tolist()] if isinstance(value, np.ndarray) else []
