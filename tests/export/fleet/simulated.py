"""Five simulated cells, each from a laboratory of its own."""

from edge_rul.simulation import simulated_cell
from edge_rul_export.fitting import TrainingCell, no_progress
from edge_rul_export.fleet.general import CellType
from edge_rul_export.training import one_torch_thread


def cell(life_cycles):
    history = simulated_cell(rated_ah=1, life_cycles=life_cycles, seed=life_cycles)
    return TrainingCell(str(life_cycles), history.cycles.astype(float), history.capacities_ah)


CELLS = [cell(life_cycles) for life_cycles in (60, 70, 80, 90, 100)]
TYPES = {each.name: CellType(each.name, f"laboratory {number}", 0.8) for number, each in enumerate(CELLS)}


def fit(recipe):
    with one_torch_thread():
        return recipe.fit(CELLS, eol_soh=0.8, seed=0, progress=no_progress)
