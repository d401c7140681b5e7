"""Which cells, ratings and seeds `evaluate` hands to each fold, and what it makes of the baselines."""

from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from joblib import Parallel

from edge_rul import History, InputError
from edge_rul_export import train
from edge_rul_export.evaluation import cross_validation
from edge_rul_export.evaluation.cross_validation import Finished, evaluate, naive_runs
from edge_rul_export.evaluation.scoring import replay
from edge_rul_export.recursive import RECIPES
from tests.leaks.support import QUICK, train_quickly


def line(life_cycles, count=None):
    """A noiseless cell whose first reading below 1.5 Ah is at `life_cycles`."""
    cycles = np.arange(1, (count or life_cycles + 3) + 1)
    return History(f"life{life_cycles}", cycles, 2 - 0.5 * cycles / (life_cycles - 0.5))


def evaluated(histories, **settings):
    return evaluate(histories, **{"rated_ah": 2, "eol_ah": 1.5, "methods": ["fleet"], "folds": 2, "seed": 0} | settings)


def test_unfinished_cells_train_every_fold_and_are_never_tested(monkeypatch):
    trained, shares = train_quickly(monkeypatch, cross_validation), []
    cells = [line(20), line(90, 12), line(22), line(3, 3)]
    result = evaluated(cells, folds=5, seed=7, progress=lambda _, share: shares.append(share))
    assert (result.folds, shares) == (2, [0, 0.5, 1])
    assert [(run.method, run.cell, run.life_cycles) for run in result.runs[:2]] == [
        ("fleet", "life20", 20),
        ("fleet", "life22", 22),
    ]
    described = [each.description for each in trained]
    assert [each["trained_on"]["cells"] for each in described] == [["life90", "life22"], ["life20", "life90"]]
    assert {(each["rated_ah"], each["eol_ah"], each["seed"]) for each in described} == {(2, 1.5, 7)}


def test_each_method_named_is_the_one_trained(monkeypatch):
    monkeypatch.setitem(RECIPES, "quick", replace(QUICK, name="named"))
    trained = train_quickly(monkeypatch, cross_validation)
    evaluated([line(20), line(22)], methods=["quick"])
    assert [each.description["method"] for each in trained] == ["named"] * 2


def test_two_finished_cells_are_needed():
    with pytest.raises(InputError, match=r"1 of the 2 cells fell to 1\.5 Ah"):
        evaluated([line(20), line(90, 12)])


def test_a_cell_with_no_reading_to_judge_is_not_tested(monkeypatch):
    train_quickly(monkeypatch, cross_validation)
    seen_too_late = History("sparse", [1, 2, 3, 4, 5, 200, 201, 202], [2, 2, 2, 2, 2, 1.45, 1.45, 1.45])
    assert evaluated([line(20), line(22), seen_too_late], folds=3).folds == 2


def test_the_baselines_are_the_siblings_median_and_a_line():
    median, straight = naive_runs(Finished(line(20), 20), [10, 30, 34], 1.5)
    cycles = np.arange(2, 20)
    for run, name in (median, "siblings' median"), (straight, "straight line"):
        assert (run.method, run.cell, run.life_cycles, run.cycles.tolist()) == (name, "life20", 20, cycles.tolist())
    np.testing.assert_allclose(median.rul_cycles, np.where(cycles < 10, 30, 32) - cycles)
    np.testing.assert_allclose(straight.rul_cycles, 19.5 - cycles)


def test_with_signals_each_test_cell_is_also_scored_without_them(monkeypatch, caplog):
    offered, read = [], []

    def with_verdicts(histories, *, signals, method, **settings):
        offered.append((signals, [sorted(history.signals) for history in histories]))
        model = train(histories, method=QUICK, **settings).model()
        model.manifest["summary"]["signals"] = {"used": {"a": {}, "b": {"doubt": "odd"}}, "left_out": {"c": "flat"}}
        return SimpleNamespace(model=lambda: model)

    def spy(estimator, history, *others):
        read.append(sorted(history.signals))
        return replay(estimator, history, *others)

    monkeypatch.setattr(cross_validation, "train", with_verdicts)
    monkeypatch.setattr(cross_validation, "replay", spy)
    caplog.set_level("INFO")
    runs = evaluated([replace(line(20), signals=dict.fromkeys("abc", np.ones(23))), line(22)], signals=True).runs
    assert offered == [(True, [["a", "b", "c"]])] * 2
    assert read == [["a", "b", "c"], []] * 2
    assert [(run.method, run.life_cycles) for run in runs[:2]] == [("fleet", 20), ("capacity alone", 20)]
    verdicts = "a: used", "b: used although odd", "c: left out (flat)"
    assert caplog.messages == [f"{verdict} in 2 of 2 folds" for verdict in verdicts]


def test_the_siblings_of_a_test_cell_are_the_finished_cells_of_the_other_folds(monkeypatch):
    train_quickly(monkeypatch, cross_validation)
    runs = evaluated([line(20), line(30), line(24), line(40)]).runs
    first_ends = {run.cell: run.cycles[0] + run.rul_cycles[0] for run in runs if run.method == "siblings' median"}
    assert first_ends == {"life20": 35, "life24": 35, "life30": 22, "life40": 22}


def test_cells_in_percent_are_scored_in_ampere_hours(monkeypatch):
    train_quickly(monkeypatch, cross_validation)
    in_percent = [replace(each, capacities_ah=50 * each.capacities_ah, unit="%") for each in (line(20), line(22))]
    assert {run.life_cycles for run in evaluated(in_percent).runs} == {20, 22}


@pytest.mark.parametrize(("jobs", "processes"), [(2, 2), (8, 3)])
def test_the_folds_run_in_as_many_processes_as_are_asked_for_and_have_work(monkeypatch, jobs, processes):
    train_quickly(monkeypatch, cross_validation)
    monkeypatch.setattr(cross_validation, "Parallel", parallel := Mock(return_value=Parallel()))
    evaluated([line(20), line(22), line(24)], folds=3, jobs=jobs)
    assert parallel.call_args.args == (processes,)
