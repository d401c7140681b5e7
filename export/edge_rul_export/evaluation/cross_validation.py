"""Cross-validation by cell, beside naive baselines."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from edge_rul import Estimator, History, InputError
from edge_rul.bundle import checked_ratings
from edge_rul_export.evaluation.baselines import line_through_last_half, median_outliving
from edge_rul_export.evaluation.scoring import RulRun, judged_rows, replay
from edge_rul_export.fitting import Progress, no_progress
from edge_rul_export.life import Fade
from edge_rul_export.training import checked_signals, in_ah_by_cycle, is_usable, train, trusted_cells

_log = logging.getLogger(__name__)


class Finished(NamedTuple):
    """A cell whose life is known."""

    history: History
    life_cycles: int


class Evaluation(NamedTuple):
    """Each method's and each baseline's runs on held-out cells, and the number of folds."""

    runs: list[RulRun]
    folds: int


def evaluate(
    histories: Sequence[History],
    *,
    rated_ah: float,
    eol_ah: float | None,
    methods: Sequence[str],
    folds: int,
    seed: int,
    signals: Sequence[str] | bool = False,
    jobs: int = 1,
    progress: Progress = no_progress,
) -> Evaluation:
    """Score each finished cell by models trained on the other folds and on the unfinished cells.

    `signals` is as for `train`. Each fold chooses its own, and each cell is also scored with them withheld.
    """
    rated_ah, eol_ah = checked_ratings(rated_ah, eol_ah)
    histories = [in_ah_by_cycle(history, rated_ah) for history in histories]
    names = checked_signals(histories, signals, methods)
    # A fold's training cells may all lack a signal that only its test cells have.
    histories = [_with_columns(history, names) for history in histories]
    finished = _finished_cells(histories, rated_ah, eol_ah)
    if len(finished) < 2:
        raise InputError(
            f"{len(finished)} of the {len(histories)} cells fell to {eol_ah:g} Ah, and cross-validation needs 2; "
            "add cells that reached end of life, or raise `eol_ah`"
        )
    folds = min(folds, len(finished))
    held_out = [finished[start::folds] for start in range(folds)]
    settings = {"rated_ah": rated_ah, "eol_ah": eol_ah, "seed": seed, "signals": signals}
    work = [delayed(_fold)(histories, test, method, **settings) for method in methods for test in held_out]
    runs: list[RulRun] = []
    verdicts: dict[str, Counter[str]] = {name: Counter() for name in names}
    progress(f"0 of {len(work)} folds", 0)
    for done, (fold_runs, fold_verdicts) in enumerate(
        Parallel(min(jobs, len(work)), return_as="generator")(work), start=1
    ):
        runs += fold_runs
        for name, verdict in fold_verdicts.items():
            verdicts[name][verdict] += 1
        progress(f"{done} of {len(work)} folds", done / len(work))
    _tell_verdicts(verdicts, folds)
    for test in held_out:
        lives_cycles = [cell.life_cycles for cell in finished if cell not in test]
        runs += (run for cell in test for run in naive_runs(cell, lives_cycles, eol_ah))
    return Evaluation(runs, folds)


def naive_runs(cell: Finished, lives_cycles: Sequence[int], eol_ah: float) -> Iterator[RulRun]:
    """The median life of the siblings that outlived today, and a line through the last half of the history."""
    history, cycles = cell.history, cell.history.cycles.astype(float)
    rows = judged_rows(cycles, cell.life_cycles)
    ends = {
        "siblings' median": np.array([median_outliving(np.array(lives_cycles), age) for age in cycles[rows]]),
        "straight line": line_through_last_half(cycles, history.capacities_ah, eol_ah)[rows],
    }
    for name, end_cycles in ends.items():
        yield RulRun(name, history.cell, cell.life_cycles, cycles[rows], end_cycles - cycles[rows])


def _finished_cells(histories: Sequence[History], rated_ah: float, eol_ah: float) -> list[Finished]:
    finished = []
    for history, cell in zip(histories, trusted_cells(histories, rated_ah), strict=True):
        life_cycles = Fade.of(cell).life(eol_ah / rated_ah) if is_usable(cell) else None
        if life_cycles and judged_rows(cell.cycles, life_cycles):
            finished.append(Finished(history, int(np.ceil(life_cycles))))
    return finished


def _fold(
    histories: Sequence[History], test: Sequence[Finished], method: str, **settings: Any
) -> tuple[list[RulRun], dict[str, str]]:
    """The runs on `test`, and what became of each signal."""
    others = [history for history in histories if all(history is not cell.history for cell in test)]
    model = train(others, method=method, **settings).model()
    runs = [replay(Estimator(model), cell.history, cell.life_cycles, method) for cell in test]
    if not (summary := model.manifest["summary"].get("signals")):
        return runs, {}
    runs += (replay(Estimator(model), replace(history, signals={}), life, "capacity alone") for history, life in test)
    used = {
        name: f"used although {each['doubt']}" if "doubt" in each else "used" for name, each in summary["used"].items()
    }
    return runs, used | {name: f"left out ({reason})" for name, reason in summary["left_out"].items()}


def _with_columns(history: History, names: Sequence[str]) -> History:
    return replace(history, signals={name: history.signals.get(name, np.full(len(history), np.nan)) for name in names})


def _tell_verdicts(verdicts: dict[str, Counter[str]], folds: int) -> None:
    names_by_verdict: dict[str, list[str]] = {}
    for name, counts in verdicts.items():
        verdict = ", ".join(f"{each} in {count}" for each, count in sorted(counts.items(), reverse=True))
        names_by_verdict.setdefault(verdict, []).append(name)
    for verdict, names in names_by_verdict.items():
        _log.info("%s: %s of %d folds", ", ".join(names), verdict, folds)
