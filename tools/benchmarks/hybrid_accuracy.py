"""The published hybrids, trained on siblings: python tools/benchmarks/hybrid_accuracy.py DATA/cells [--method NAME]

A fleet's cells of known life are dealt into three folds, or one fold each below ten cells. Unfinished cells always
train. Each test cell is read in full, and estimated at up to 30 evenly spread readings. Figures are as in `evaluate`.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))  # `scripts` is not installed

from edge_rul import Estimator
from edge_rul_export import train
from edge_rul_export.evaluation.cross_validation import Finished, naive_runs
from edge_rul_export.evaluation.scoring import mean_scores, replay, score
from edge_rul_export.recursive import RECIPES
from scripts.laboratory_cells import LaboratoryCell, laboratory_cells

FLEETS = ("nasa", "calce_cs2", "matr", "hust", "xjtu", "tju_nca", "tju_nmc", "snl_nmc", "oxford")
_ESTIMATES = 30


def fleet_figures(cells: Sequence[LaboratoryCell], method: str) -> list[float]:
    """The method's error, error near the end, coverage and width, and then the error of the siblings' median life."""
    known = [(cell, Finished(cell.history, cell.life_cycles)) for cell in cells if cell.life_cycles]
    folds, ours, medians = len(known) if len(known) < 10 else 3, [], []
    for tested in (known[start::folds] for start in range(folds)):
        others = [cell for cell in cells if all(cell is not each for each, _ in tested)]
        histories, lives = [cell.history for cell in others], [cell.life_cycles for cell in others if cell.life_cycles]
        model = train(histories, rated_ah=cells[0].rated_ah, eol_ah=cells[0].eol_ah, method=method).model()
        for cell, finished in tested:
            ours.append(score(replay(Estimator(model), *finished, method, most=_ESTIMATES)))
            medians.append(score(next(naive_runs(finished, lives, cell.eol_ah))))
    return [*mean_scores(ours)[:4], mean_scores(medians).error]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cells", type=Path)
    parser.add_argument("--method", action="append", choices=RECIPES, help="all five by default")
    parser.add_argument("--fleet", action="append", help=f"{', '.join(FLEETS)} by default")
    arguments = parser.parse_args()
    cells = laboratory_cells(arguments.cells)
    for method in arguments.method or RECIPES:
        print(
            f"\n{method:<22}" + "".join(f"{name:>10}" for name in ("error", "near end", "covered", "width", "median"))
        )
        rows = []
        for fleet in arguments.fleet or FLEETS:
            rows.append(fleet_figures([cell for cell in cells if cell.fleet == fleet], method))
            _show(fleet, rows[-1])
        _show("mean", np.mean(rows, axis=0).tolist())


def _show(name: str, figures: Sequence[float]) -> None:
    print(f"{name:<22}" + "".join(f"{figure:>10.1f}" for figure in figures), flush=True)


if __name__ == "__main__":
    main()
