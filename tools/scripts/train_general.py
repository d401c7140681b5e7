"""Trains the model that ships in the package: python tools/scripts/train_general.py DATA/cells DATA/field/storage"""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parents[1]))

from edge_rul import History
from edge_rul.algorithms.arrays import Parts
from edge_rul.bundle import GENERAL_MODEL
from edge_rul.models.ageing.curves import Bank
from edge_rul.models.contract import Hybrid
from edge_rul_export import Trained, export, train
from edge_rul_export.fitting import FittedHybrid
from edge_rul_export.fleet.general import CellType, General
from scripts.ageing_prior import StoredCell, draw_bank, fit_prior, stored_cells
from scripts.laboratory_cells import LABORATORIES, LaboratoryCell, laboratory_cells


@dataclass(frozen=True, eq=False)
class WithCurves:
    """A fitted network, with the bank of ageing curves stored beside it."""

    network: FittedHybrid
    bank: Bank
    summary: dict[str, Any]
    family = "fleet"

    def parts(self) -> Parts:
        parts = self.network.parts()
        self.bank.store(parts)
        return parts

    def verify(self, exported: Hybrid) -> None:
        self.network.verify(exported)


def train_general(cells: Sequence[LaboratoryCell], stored: Sequence[StoredCell], *, seed: int = 0) -> Trained:
    """Fit on cells of any size, holding out whole laboratories to size the interval."""
    histories, types = [], {}
    for cell in cells:
        name = f"{cell.fleet}/{cell.history.cell}"
        histories.append(History(name, cell.history.cycles, cell.history.capacities_ah / cell.rated_ah))
        types[name] = CellType(cell.fleet, LABORATORIES[cell.fleet], cell.eol_ah / cell.rated_ah)
    trained = train(histories, rated_ah=1, method=General(types), seed=seed)
    laboratories = "; ".join(sorted({each.laboratory for each in types.values()}))
    notes = [
        f"Trained on simulated fades, and on public cells that were cycled by: {laboratories}.",
        f"Its stored cells are those of: {', '.join(sorted({each.laboratory.title() for each in stored}))}.",
    ]
    summary = trained.description["summary"] | {"notes": notes}
    description = trained.description | {"rated_ah": None, "eol_ah": None, "summary": summary}
    bank = draw_bank(fit_prior(stored, cells), seed)
    return replace(trained, description=description, hybrid=WithCurves(trained.hybrid, bank, summary))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=Path)
    parser.add_argument("storage", type=Path)
    arguments = parser.parse_args()
    export(train_general(laboratory_cells(arguments.cells), stored_cells(arguments.storage)), GENERAL_MODEL)
