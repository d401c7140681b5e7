"""From a pack's samples to the cell that limits it, and to its lifetime totals."""

from edge_rul.diagnosis.records import CellFinding, Diagnosis, Totals
from edge_rul.diagnosis.watch import PackWatch

__all__ = ["CellFinding", "Diagnosis", "PackWatch", "Totals"]
