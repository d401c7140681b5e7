"""Turns what is known of the cells into findings and notices."""

import numpy as np

from edge_rul.diagnosis.belief import DRIFT, OFFSET, SAG, STRETCH
from edge_rul.diagnosis.records import CellFinding, Finding
from edge_rul.diagnosis.series import TYPICAL_SAG_V, Knowledge
from edge_rul.notice import Notice

# The least offset, loss of capacity and added resistance that are worth acting on. Sound packs stay within half.
_LIMITS = np.array([0.025, 0.05, 0.25])
_SURE_SDS = 3.0
_SINKING = 0.001  # a week; sound cells' self-discharge differs by less
_BAD_SHARE = 1e-4  # of all rows, so that an old glitch is forgotten in time
_MOST_NAMED = 3


def judge(known: Knowledge, rated_ah: float) -> tuple[tuple[CellFinding, ...], float | None, list[Notice]]:
    """The cells with the worst first, the charge that balancing would give back, and the notices."""
    is_read = np.isin(np.arange(len(known.belief.mean)) + 1, known.unread, invert=True)
    mean, doubt = known.belief.mean - np.median(known.belief.mean, axis=0), known.belief.doubt()
    sd, sag_v = np.sqrt(np.einsum("cii->ci", doubt)), known.sag_v or TYPICAL_SAG_V
    stretch = mean[:, STRETCH].clip(-0.5)
    values = np.column_stack([mean[:, OFFSET], 1 / (1 + stretch) - 1, mean[:, SAG] / sag_v])
    sds = np.column_stack([sd[:, OFFSET], sd[:, STRETCH] / (1 + stretch) ** 2, sd[:, SAG] / sag_v])
    is_sure = (abs(values) > _SURE_SDS * sds) & is_read[:, None]
    is_known = is_sure | ((sds < _LIMITS / 2) & is_read[:, None])
    sizes = np.column_stack([abs(values[:, 0]), -values[:, 1], values[:, 2]]) / _LIMITS
    is_clear, is_odd = (is_known & (sizes < 1)).all(axis=1), is_sure & (sizes >= 1)
    if known.sag_v is None:  # a typical resistance can clear a cell, but not convict one
        is_known[:, 2] = is_odd[:, 2] = False
    is_sinking = (mean[:, DRIFT] < -np.maximum(_SINKING, _SURE_SDS * sd[:, DRIFT])) & is_read
    has_drift = is_sinking | ((sd[:, DRIFT] < 2 * _SINKING) & is_read)

    cells = []
    for cell in np.lexsort((-sizes.max(axis=1) * is_read, ~is_odd.any(axis=1))).tolist():
        finding: Finding = "none" if is_clear[cell] else "unknown"
        if is_odd[cell, 1]:
            finding = "weak"
        elif is_odd[cell].any():
            worst = (sizes[cell] * is_odd[cell]).argmax()
            finding = "resistance" if worst else "low" if values[cell, 0] < 0 else "high"
        figures = (
            round(100 * v, 1) + 0 if k else None for v, k in zip(values[cell].tolist(), is_known[cell], strict=True)
        )
        drift = round(100 * float(mean[cell, DRIFT]), 2) + 0 if has_drift[cell] else None
        cells.append(CellFinding(cell + 1, finding, *figures, drift, is_sinking=bool(is_sinking[cell])))

    gain_ah = None
    if is_known[is_read, 0].all() and is_read.any():
        # The string is full when its first cell is, and empty when its first cell is.
        offsets, capacities = (values * is_sure)[:, :2].T + np.array([[0], [1]])
        gain_ah = round(
            rated_ah * float(capacities.min() - (capacities * (1 + offsets)).min() + (capacities * offsets).max()), 2
        )

    named = [cell for cell in cells if cell.finding not in ("none", "unknown")]
    notices = [_notice(cell, gain_ah) for cell in named[:_MOST_NAMED]]
    if len(named) > _MOST_NAMED:
        notices.append(Notice("more_odd_cells", {"cells": len(named) - _MOST_NAMED}))
    if known.unread:
        notices.append(Notice("cells_unread", {"positions": ", ".join(map(str, known.unread))}))
    if known.bad_rows > _BAD_SHARE * known.rows:
        notices.append(Notice("bad_cell_rows", {"rows": known.bad_rows, "of_rows": known.rows}))
    if unjudged := [cell for cell in cells if cell.finding == "unknown" and cell.position not in known.unread]:
        lacking = "capacity" if any(None in (c.capacity_percent, c.offset_points) for c in unjudged) else "resistance"
        notices.append(Notice(f"cell_{lacking}_unknown", {"cells": len(unjudged)}))
    return tuple(cells), gain_ah, notices


def _notice(cell: CellFinding, gain_ah: float | None) -> Notice:
    kind = "sinking" if cell.finding == "low" and cell.is_sinking else cell.finding
    fields = {name: value for name, value in vars(cell).items() if name not in ("finding", "is_sinking")}
    return Notice(f"cell_{kind}", fields | {"balancing_gain_ah": gain_ah})
