"""Turns what is known of the cells into findings and notices."""

import math

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.diagnosis.curve import TYPICAL_SAG_V
from edge_rul.diagnosis.evidence import OFFSET
from edge_rul.diagnosis.knowledge import WEEK_S, Knowledge
from edge_rul.diagnosis.records import CellFinding, Finding
from edge_rul.notice import Notice

# The least offset, loss of capacity and added resistance that are worth acting on. Sound packs stay well within them.
_LIMITS = np.array([0.025, 0.05, 0.25])
_CAPACITY, _RESISTANCE, _SHIFT = 1, 2, 3
# It takes strong evidence to pick one cell from a hundred, and less to say why a cell that is plainly shifted is so.
# Balancing is free and a cell is not, so a loss of capacity takes more than an offset.
_SURE_SDS, _SHIFTED_SDS, _CAUSE_SDS = 3.0, 4.0, np.array([2.0, 2.5])
_LEAST_WEEKS, _SUNK = 3, 0.015  # a steady offset wanders by less than this from week to week
_MOST_NAMED = 3


def judge(known: Knowledge, rated_ah: float) -> tuple[tuple[CellFinding, ...], float | None, list[Notice]]:
    """The cells with the worst first, the charge that balancing would give back, and the notices."""
    values, sds = known.belief.figures()
    for each in values, sds:
        each[:, _RESISTANCE] /= known.sag_v or TYPICAL_SAG_V
    sds[[position - 1 for position in known.unread]] = np.inf
    scores, values, sds = abs(values) / sds, values[:, :_SHIFT], sds[:, :_SHIFT]
    is_sure = scores[:, :_SHIFT] > _SURE_SDS
    shifted = np.flatnonzero(scores[:, _SHIFT] > _SHIFTED_SDS)
    likelier = scores[shifted, :_RESISTANCE].argmax(axis=1)
    is_sure[shifted, likelier] = scores[shifted, likelier] > _CAUSE_SDS[likelier]
    is_known = is_sure | (sds < _LIMITS / 2)
    sizes = np.column_stack([abs(values[:, OFFSET]), -values[:, _CAPACITY], values[:, _RESISTANCE]]) / _LIMITS
    is_clear, is_odd = (is_known & (sizes < 1)).all(axis=1), is_sure & (sizes >= 1)
    if known.sag_v is None:  # a typical resistance can clear a cell, but not convict one
        is_known[:, _RESISTANCE] = is_odd[:, _RESISTANCE] = False

    cells = []
    for cell in np.lexsort((-(sizes * is_known).max(axis=1), ~is_odd.any(axis=1))).tolist():
        finding: Finding = "none" if is_clear[cell] else "unknown"
        if is_odd[cell, _CAPACITY]:
            finding = "weak"
        elif is_odd[cell].any():
            is_resistance = (sizes[cell] * is_odd[cell]).argmax() == _RESISTANCE
            finding = "resistance" if is_resistance else "low" if values[cell, OFFSET] < 0 else "high"
        offset, capacity, resistance = map(_percent, np.where(is_known[cell], values[cell], np.nan).tolist())
        drift, has_fallen = _drift(known, cell) if offset is not None else (None, False)
        is_sinking = has_fallen and bool(is_odd[cell, OFFSET] and values[cell, OFFSET] < 0)
        cells.append(CellFinding(cell + 1, finding, offset, capacity, resistance, drift, is_sinking))

    gain_ah = round(rated_ah * _balancing_gain(values * is_sure), 2) if is_known[:, OFFSET].mean() > 0.5 else None
    return tuple(cells), gain_ah, _notices(known, cells, gain_ah)


def _percent(share: float, digits: int = 1) -> float | None:
    return None if math.isnan(share) else round(100 * share, digits) + 0.0  # never -0.0


def _drift(known: Knowledge, cell: int) -> tuple[float | None, bool]:
    """Points a week since the cell was last raised, and whether it has kept falling."""
    weeks = np.array([(time_s / WEEK_S, offsets[cell]) for time_s, offsets in known.weeks]).reshape(-1, 2)
    weeks = weeks[np.isfinite(weeks[:, 1])]
    raised = np.flatnonzero(np.diff(weeks[:, 1]) > _LIMITS[OFFSET])
    times, offsets = weeks[raised.max(initial=-1) + 1 :].T
    if len(times) < _LEAST_WEEKS:
        return None, False
    slope = float(np.polyfit(times - times[0], offsets, 1)[0])
    return _percent(slope, 2), bool(-slope * np.ptp(times) > _SUNK)


def _balancing_gain(values: Floats) -> float:
    """A string is full when its first cell is, and empty when its first cell is. Balanced, it holds the smallest."""
    offsets, capacities = values[:, OFFSET], 1 + values[:, _CAPACITY]
    return float(capacities.min() - (capacities * (1 + offsets)).min() + (capacities * offsets).max())


def _notices(known: Knowledge, cells: list[CellFinding], gain_ah: float | None) -> list[Notice]:
    notices, named = [], [cell for cell in cells if cell.finding not in ("none", "unknown")]
    for cell in named[:_MOST_NAMED]:
        fields = {name: value for name, value in vars(cell).items() if name not in ("finding", "is_sinking")}
        fields["balancing_gain_ah"] = gain_ah
        if cell.is_sinking:
            notices.append(Notice("cell_sinking", fields))
        if not (cell.is_sinking and cell.finding == "low"):
            notices.append(Notice(f"cell_{cell.finding}", fields))
    if len(named) > _MOST_NAMED:
        notices.append(Notice("more_odd_cells", {"cells": len(named) - _MOST_NAMED}))
    if known.unread:
        notices.append(Notice("cells_unread", {"positions": ", ".join(map(str, known.unread))}))
    elif known.recent_bad_rows:
        notices.append(Notice("bad_cell_rows", {"rows": known.bad_rows}))
    if unjudged := [cell for cell in cells if cell.finding == "unknown" and cell.position not in known.unread]:
        lacking = "capacity" if any(None in (c.capacity_percent, c.offset_points) for c in unjudged) else "resistance"
        notices.append(Notice(f"cell_{lacking}_unknown", {"cells": len(unjudged)}))
    return notices
