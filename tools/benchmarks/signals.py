"""What signals add and cost, on the public fleets: python tools/benchmarks/signals.py DATA [RUN...] [--fleet NAME]

DATA holds `cells/index.csv`, and `signals/FLEET/CELL.csv.gz` with each cell's cycles, capacities and signals.
"""

import argparse
import csv
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from edge_rul import Estimator, History, Model
from edge_rul.algorithms.arrays import Floats
from edge_rul.files import read_histories
from edge_rul_export import Trained, export, train
from edge_rul_export.evaluation.cross_validation import Finished, naive_runs
from edge_rul_export.evaluation.scoring import Scores, mean_scores, replay, score
from edge_rul_export.signals.stage import FittedWithSignals

FLEETS = ("calce_cs2", "matr", "hust", "xjtu", "tju_nca", "tju_nmc", "snl_nmc")
_NOISE_COLUMNS = 10
_ESTIMATES = 50  # for each cell, evenly spread over its life


class Cell(NamedTuple):
    """`life_cycles` is for scoring alone, and 0 if the cell never reached `eol_ah`."""

    history: History
    rated_ah: float
    eol_ah: float
    life_cycles: int


def cells_of(data: Path, fleet: str) -> list[Cell]:
    with (data / "cells/index.csv").open() as index:
        rows = [row for row in csv.DictReader(index) if row["fleet"] == fleet]
    return [
        Cell(history, float(row["rated_ah"]), float(row["eol_ah"]), int(row["eol_cycle"] or 0))
        for row in rows
        if (path := data / "signals" / fleet / f"{row['cell']}.csv.gz").exists()
        for history in read_histories([path], signals=True)
    ]


def _trained(cells: Sequence[Cell]) -> Trained:
    return train([cell.history for cell in cells], rated_ah=cells[0].rated_ah, eol_ah=cells[0].eol_ah, signals=True)


def _folds(cells: Sequence[Cell]) -> Iterator[tuple[list[Cell], list[Cell]]]:
    """Three folds of the cells of known life, or one for each below ten. Unfinished cells always train."""
    known = [cell for cell in cells if cell.life_cycles]
    count = len(known) if len(known) < 10 else 3
    for test in (known[start::count] for start in range(count)):
        yield [cell for cell in cells if cell not in test], test


def _keeping(history: History, names: Sequence[str]) -> History:
    return replace(history, signals={name: history.signals[name] for name in names if name in history.signals})


def _cross_validate(fleets: dict[str, list[Cell]]) -> None:
    tables: dict[str, dict[str, Scores]] = defaultdict(dict)
    for fleet, cells in fleets.items():
        scores = defaultdict(list)
        for others, test in _folds(cells):
            model = _trained(others).model()
            given = {"capacity alone": (), "all signals": model.signals, "every other signal": model.signals[1::2]}
            lives_cycles = [cell.life_cycles for cell in others if cell.life_cycles]
            for history, _, eol_ah, life in test:
                runs = [
                    replay(Estimator(model), _keeping(history, given[title]), life, title, most=_ESTIMATES)
                    for title in given
                ]
                for run in (*runs, next(naive_runs(Finished(history, life), lives_cycles, eol_ah))):
                    scores[run.method].append(score(run))
        for title, each in scores.items():
            tables[title][fleet] = mean_scores(each)
    for title, rows in tables.items():
        print(f"\n{title}\n{'fleet':<12}{'error':>10}{'near end':>10}{'covered':>10}{'width':>10}")
        for fleet, means in (rows | {"mean": mean_scores(list(rows.values()))}).items():
            print(f"{fleet:<12}" + "".join(f"{value:>10.1f}" for value in means[:4]), flush=True)


def accuracy(data: Path, fleets: Sequence[str]) -> None:
    """Each model with its signals, with half of them, and with none, which is exactly the model of capacity alone."""
    _cross_validate({fleet: cells_of(data, fleet) for fleet in fleets})


def noise(data: Path, fleets: Sequence[str]) -> None:
    """The same with ten columns of noise in place of the signals: independent values, and then random walks."""
    random = np.random.default_rng(0)
    kinds: dict[str, Callable[[int], Floats]] = {
        "independent values": lambda rows: random.normal(size=rows),
        "random walks": lambda rows: random.normal(20) + random.normal(0, 0.1, rows).cumsum(),
    }

    def noisy(cell: Cell, column: Callable[[int], Floats]) -> Cell:
        signals = {f"noise_{number}": column(len(cell.history)) for number in range(_NOISE_COLUMNS)}
        return cell._replace(history=replace(cell.history, signals=signals))

    for kind, column in kinds.items():
        print(f"\nWith {kind} as signals")
        _cross_validate({fleet: [noisy(cell, column) for cell in cells_of(data, fleet)] for fleet in fleets})


def _life_at(model: Model, history: History, cycle: int) -> float:
    estimator = Estimator(model)
    for observation in history.readings():
        if observation.cycle <= cycle:
            estimator.absorb(*observation)
    return estimator.estimate().eol_cycle or np.inf


def severson(data: Path, fleets: Sequence[str]) -> None:
    """The split of Severson et al. 2019: train on `train`, and predict each test cell's life once, at cycle 100."""
    splits = defaultdict(list)
    for cell in cells_of(data, "matr"):
        splits[cell.history.cell.partition("_")[0]].append(cell)
    model = _trained(splits["train"]).model()
    median_cycles = float(np.median([cell.life_cycles for cell in splits["train"]]))
    print(f"\nmean miss / life at cycle 100, after training on {len(splits['train'])} cells")
    print(f"{'split':<8}{'cells':>8}{'signals':>10}{'capacity':>10}{'median':>10}")
    for split in ("test1", "test2"):
        shares = [
            np.array([_life_at(model, history, 100), _life_at(model, _keeping(history, ()), 100), median_cycles]) / life
            for history, _, _, life in splits[split]
        ]
        errors = 100 * abs(np.array(shares) - 1).mean(axis=0)
        print(f"{split:<8}{len(shares):>8}" + "".join(f"{error:>10.1f}" for error in errors))


def cost(data: Path, fleets: Sequence[str]) -> None:
    """The bundle of all `matr` cells, and its update beside the same model without its signals part, in CPU time."""
    cells = cells_of(data, "matr")
    trained = _trained(cells)
    assert isinstance(trained.hybrid, FittedWithSignals)
    plain = replace(trained, hybrid=trained.hybrid.capacity_only)
    with TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("plain.rul", "signals.rul")]
        models = list(map(export, (plain, trained), paths))
        sizes_kb = [path.stat().st_size / 1024 for path in paths]
    seconds = []
    for cell in cells[:12]:
        for model in models:
            estimator, observations = Estimator(model), list(_keeping(cell.history, model.signals).readings())[:99]
            start_s = time.process_time()
            for observation in observations:
                estimator.update(*observation)
            seconds.append((time.process_time() - start_s) / len(observations))
    updates_ms = 1000 * np.median(np.reshape(seconds, (-1, 2)), axis=0)
    for model, size_kb, update_ms in zip(models, sizes_kb, updates_ms, strict=True):
        print(f"{len(model.signals):>2} signals: {size_kb:.0f} KB, {update_ms:.2f} ms an update")
    print(f"ratio of the updates: {updates_ms[1] / updates_ms[0]:.2f}")


def main() -> None:
    runs = {run.__name__: run for run in (accuracy, severson, noise, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("runs", nargs="*", metavar="RUN", help=f"any of {', '.join(runs)}; all by default")
    parser.add_argument("--fleet", action="append", choices=FLEETS, help="for accuracy and noise; all by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.runs) - set(runs):
        parser.error(f"there is no run named {unknown.pop()!r}")
    for name in arguments.runs or runs:
        runs[name](arguments.data, arguments.fleet or FLEETS)


if __name__ == "__main__":
    main()
