"""Accuracy runs on the public fleets: python tools/benchmarks/accuracy.py DATA/cells [RUN...]"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

sys.path.insert(0, str(Path(__file__).parents[1]))

from edge_rul import Estimate, Estimator, History, Model
from edge_rul_export import train
from edge_rul_export.evaluation.cross_validation import Finished, naive_runs
from edge_rul_export.evaluation.scoring import Scores, judged_rows, mean_scores, replay, score
from edge_rul_export.life import Fade
from edge_rul_export.training import trusted_cells
from scripts.ageing_prior import StoredCell, stored_cells
from scripts.laboratory_cells import LABORATORIES, LaboratoryCell, laboratory_cells
from scripts.train_general import train_general

_Rows = dict[tuple[str, str], list[Scores]]
_SIBLING_FLEETS = {
    "nine fleets": ("nasa", "calce_cs2", "matr", "hust", "xjtu", "tju_nca", "tju_nmc", "snl_nmc", "oxford"),
    "seven more": (
        "isu_ilcc",
        "stroebl_50e",
        "uconn_lfp",
        "snl_lfp",
        "sdu_second_life",
        "mich_formation",
        "uestc_lfp102",
    ),
}
_UNSCORED = ("nasa_rw",)  # its cycles count reference tests, and not use
_DATA_SHEETS = {"right sheet": 1, "half the sheet": 0.5, "double the sheet": 2}
_SAMPLED_CELLS = 6  # at most this many of a fleet are followed with each data sheet and in each condition
_ESTIMATES = 20  # of the general model along each life


def _finished(cell: LaboratoryCell) -> Finished:
    assert cell.life_cycles
    return Finished(cell.history, cell.life_cycles)


def _field_noise(cell: Finished, random: np.random.Generator) -> Finished | None:
    """One reading per 20 cycles with 1.5% noise, for cells that last long enough to give ten."""
    rows = np.unique(cell.history.cycles // 20, return_index=True)[1]
    noisy_ah = cell.history.capacities_ah[rows] * random.normal(1, 0.015, len(rows))
    history = History(cell.history.cell, cell.history.cycles[rows], noisy_ah)
    return Finished(history, cell.life_cycles) if cell.life_cycles >= 200 else None


def _mid_life(cell: Finished, random: np.random.Generator) -> Finished:
    rows = cell.history.cycles >= cell.life_cycles / 2
    history = History(cell.history.cell, cell.history.cycles[rows], cell.history.capacities_ah[rows])
    return Finished(history, cell.life_cycles)


def _mid_life_uncounted(cell: Finished, random: np.random.Generator) -> Finished:
    history = _mid_life(cell, random).history
    lost_cycles = int(history.cycles[0]) - 1
    return Finished(replace(history, cycles=history.cycles - lost_cycles), cell.life_cycles - lost_cycles)


_CONDITIONS: dict[str, Callable[[Finished, np.random.Generator], Finished | None]] = {
    "1.5% noise, every 20 cycles": _field_noise,
    "first seen at half life": _mid_life,
    "the same, counting from 1": _mid_life_uncounted,
}


def _data_sheet_cycles(cells: Sequence[LaboratoryCell]) -> float:
    """What a right data sheet would say of a fleet: the median of its cells' cycles to 80%."""
    fades = map(Fade.of, trusted_cells([cell.history for cell in cells], cells[0].rated_ah))
    # A cell in its second life is rated for the loss of a further fifth.
    return float(np.median([fade.crossing(0.8 if fade.soh[0] > 0.88 else fade.soh[0] - 0.2) for fade in fades]))


def _without_laboratory(cells: Sequence[LaboratoryCell], stored: Sequence[StoredCell], laboratory: str) -> _Rows:
    others = [cell for cell in cells if LABORATORIES[cell.fleet] != laboratory]
    model, random = train_general(others, stored).model(), np.random.default_rng(0)
    lives_cycles = [cell.life_cycles for cell in others if cell.life_cycles]
    rows: _Rows = defaultdict(list)

    def follow(title: str, cell: LaboratoryCell, test: Finished, rated_cycles: float | None = None) -> None:
        estimator = Estimator(model, rated_ah=cell.rated_ah, eol_ah=cell.eol_ah, rated_cycles=rated_cycles)
        naive = [] if rated_cycles else naive_runs(test, lives_cycles, cell.eol_ah)
        for run in (replay(estimator, *test, "general model", most=_ESTIMATES), *naive):
            rows[f"{title}: {run.method}", cell.fleet].append(score(run))

    for fleet in (fleet for fleet in LABORATORIES if LABORATORIES[fleet] == laboratory and fleet not in _UNSCORED):
        known = [cell for cell in cells if cell.fleet == fleet and cell.life_cycles]
        sample = known[:: len(known) // _SAMPLED_CELLS + 1]
        for cell in known:
            follow("every cell", cell, _finished(cell))
        sheet_cycles = _data_sheet_cycles(sample) if sample else 0
        for cell, (title, factor) in product(sample, _DATA_SHEETS.items()):
            follow(title, cell, _finished(cell), factor * sheet_cycles)
        for cell, (title, degrade) in product(sample, _CONDITIONS.items()):
            if (test := degrade(_finished(cell), random)) and judged_rows(
                test.history.cycles.astype(float), test.life_cycles
            ):
                follow(title, cell, test)
    return rows


def _show(title: str, fleets: dict[str, Scores]) -> None:
    print(f"\n{title}\n{'fleet':<18}{'error':>10}{'near end':>10}{'covered':>10}{'width':>10}")
    for fleet, means in (fleets | {"mean": mean_scores(list(fleets.values()))}).items():
        print(f"{fleet:<18}" + "".join(f"{value:>10.1f}" for value in means[:4]), flush=True)


def _show_all(work: Iterable[Any]) -> None:
    tables: dict[str, dict[str, list[Scores]]] = defaultdict(lambda: defaultdict(list))
    for rows in Parallel(-1, verbose=10)(work):
        for (title, fleet), scores in rows.items():
            tables[title][fleet] += scores
    for title, fleets in tables.items():
        _show(title, {fleet: mean_scores(scores) for fleet, scores in fleets.items()})


def general(storage: Path, cells: Sequence[LaboratoryCell]) -> None:
    """The general model's recipe, scored on each laboratory after training without it."""
    stored = stored_cells(storage)
    _show_all(delayed(_without_laboratory)(cells, stored, name) for name in sorted(set(LABORATORIES.values())))


def _fold(cells: Sequence[LaboratoryCell], tests: Sequence[LaboratoryCell], title: str) -> _Rows:
    training = [cell for cell in cells if not any(cell is test for test in tests)]
    model, lives_cycles = _trained(training), [cell.life_cycles for cell in training if cell.life_cycles]
    rows: _Rows = defaultdict(list)
    for cell in tests:
        test = _finished(cell)
        for run in (replay(Estimator(model), *test, "fleet"), *naive_runs(test, lives_cycles, cell.eol_ah)):
            rows[f"{title}: {run.method}", cell.fleet].append(score(run))
    return rows


def siblings(cells: Sequence[LaboratoryCell]) -> None:
    """`fleet` trained on siblings, and the baselines, over three folds, or one fold a cell below ten cells."""
    work = []
    for title, fleet in [(title, fleet) for title, fleets in _SIBLING_FLEETS.items() for fleet in fleets]:
        own = [cell for cell in cells if cell.fleet == fleet]
        known = [cell for cell in own if cell.life_cycles]
        folds = len(known) if len(known) < 10 else 3
        work += [delayed(_fold)(own, known[fold::folds], title) for fold in range(folds)]
    _show_all(work)


def _trained(cells: Sequence[LaboratoryCell]) -> Model:
    return train([cell.history for cell in cells], rated_ah=cells[0].rated_ah, eol_ah=cells[0].eol_ah).model()


def _estimates(model: Model, cell: LaboratoryCell, rows: Sequence[int]) -> list[Estimate]:
    estimator, estimates = Estimator(model, rated_ah=cell.rated_ah, eol_ah=cell.eol_ah), []
    for row, reading in zip(range(max(rows) + 1), cell.history, strict=False):
        estimator.absorb(*reading)
        if row in rows:
            estimates.append(estimator.estimate())
    return estimates


def mismatch(cells: Sequence[LaboratoryCell]) -> None:
    """An LFP model, trained on two thirds of `matr`, given the rest of it and then other fleets."""
    siblings = [cell for cell in cells if cell.fleet == "matr"]
    others = {
        fleet: [cell for cell in cells if cell.fleet == fleet] for fleet in ("hust", "xjtu", "tju_nmc", "snl_nmc")
    }
    model = _trained(siblings[1::3] + siblings[2::3])
    print(f"\n{'fleet':<12}{'unfamiliar':>12}{'error':>10}{'covered':>10}{'width':>10}")
    for fleet, tests in ({"matr": siblings[::3]} | others).items():
        flagged, scores = [], []
        for cell in (cell for cell in tests if cell.life_cycles):
            history, life_cycles = _finished(cell)
            rows = judged_rows(history.cycles.astype(float), life_cycles)[::5]
            flagged.append(np.mean(["unfamiliar" in estimate.flags for estimate in _estimates(model, cell, rows)]))
            estimator = Estimator(model, rated_ah=cell.rated_ah, eol_ah=cell.eol_ah)
            scores.append(score(replay(estimator, history, life_cycles, "fleet")))
        means = mean_scores(scores)
        print(
            f"{fleet:<12}{100 * np.mean(flagged):>12.1f}{means.error:>10.1f}{means.covered:>10.1f}{means.width:>10.1f}"
        )


def _from_the_start(training: Sequence[LaboratoryCell], tests: Sequence[LaboratoryCell], readings: int) -> np.ndarray:
    """For each test cell of known life: that life, our estimate of it, and the training cells' median life."""
    model = _trained(training)
    median = np.median([cell.life_cycles for cell in training if cell.life_cycles])
    ends = [(cell.life_cycles, _estimates(model, cell, [readings - 1])[0].eol_cycle, median) for cell in tests]
    return np.array(ends, dtype=float)


def published(cells: Sequence[LaboratoryCell]) -> None:
    """Two published protocols that predict once, early in life."""
    nasa = [cell for cell in cells if cell.fleet == "nasa"]
    calce = [cell for cell in cells if cell.history.cell in ("CS2_35", "CS2_36", "CS2_37", "CS2_38")]
    for fleet, readings in ((nasa, 17), (calce, 65)):
        print(f"\nfrom {readings} cycles: life, ours, siblings' median; the misses over the true RUL")
        errors = []
        for cell in fleet:
            ((life, *ends),) = _from_the_start([other for other in fleet if other is not cell], [cell], readings)
            errors.append(np.abs(np.array(ends) - life) / (life - readings))
            print(cell.history.cell, life, *ends, *errors[-1].round(3))
        print("mean", *np.nanmean(errors, axis=0).round(3))
    print("\nmatr at cycle 100: cells; mean error in percent of life, ours and the training cells' median")
    named = {
        name: [cell for cell in cells if cell.fleet == "matr" and cell.history.cell.startswith(name)]
        for name in ("train", "test1", "test2")
    }
    for name in ("test1", "test2"):
        life, *ends = _from_the_start(named["train"], named[name], 100).T
        print(name, len(life), *(100 * np.nanmean(np.abs(np.array(ends) / life - 1), axis=1)).round(1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=Path)
    parser.add_argument(
        "runs", nargs="*", metavar="RUN", help="siblings, general, mismatch or published; all by default"
    )
    arguments = parser.parse_args()
    runs: dict[str, Callable[[Sequence[LaboratoryCell]], None]] = {
        "siblings": siblings,
        "general": partial(general, arguments.cells.parent / "field" / "storage"),
        "mismatch": mismatch,
        "published": published,
    }
    for chosen in arguments.runs or runs:
        runs[chosen](laboratory_cells(arguments.cells))
