"""`replicate` trains on each case's training part, and lets the future in only where protocol 1 says that it does."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from edge_rul import History, InputError
from edge_rul_export.recursive import RECIPES, ArimaLearner, Emd
from edge_rul_export.replication import protocols
from edge_rul_export.replication.ablations import ABLATIONS, Ablations
from edge_rul_export.replication.papers import PAPERS, Case, Figures, Paper
from edge_rul_export.replication.records import Record
from tests.leaks.support import QUICK, cell, changed_after, same, train_quickly, write

START = 20
CASE = Case("B1", START, 1.6, Figures())
CELLS = {"B1": cell(36), "B2": cell(30), "B3": cell(22)}
DECOMPOSING = replace(QUICK, decomposition=Emd(modes=1), modes=QUICK.trend)
ARIMA = replace(QUICK, trend=ArimaLearner(most_p=0, most_q=0), modes=QUICK.trend)


@pytest.fixture
def predictions(tmp_path, monkeypatch):
    """Runs one protocol on simulated cells, some changed after a cycle. Gives predictions by name and steps ahead."""
    train_quickly(monkeypatch, protocols)

    def run(protocol, recipe, *, case=CASE, bridged=False, ablations=False, **changes):
        write(tmp_path / "nasa", CELLS | {name: changed_after(CELLS[name], cycle) for name, cycle in changes.items()})
        monkeypatch.setitem(PAPERS, "x", Paper("", "", (case, replace(case, steps_ahead=3)), bridged=bridged))
        monkeypatch.setitem(RECIPES, "x", recipe)
        monkeypatch.setitem(ABLATIONS, "x", Ablations((replace(QUICK, name="ablated"),)))
        (result,) = protocols.replicate(tmp_path, ["x"], [protocol], seed=0, progress=print, ablations=ablations)
        rows = [row for row in result.rows + result.ablation_rows if row.predictor != "paper"]
        return {(row.predictor, row.case.steps_ahead): row.predicted_ah for row in rows}

    return run


def first_moved(before, after):
    """For each predictor, the first cycle whose prediction differs."""
    moved = {key: np.flatnonzero(before[key][:25] != after[key][:25]) for key in before}
    return {key: START + 1 + int(rows[0]) if len(rows) else None for key, rows in moved.items()}


@pytest.mark.parametrize("recipe", [DECOMPOSING, ARIMA], ids=["decomposition", "arima"])
def test_from_the_past_a_reading_tells_only_on_later_predictions(predictions, recipe):
    before, after = (predictions(2, recipe, ablations=True, **changes) for changes in ({}, {"B1": START}))
    names = "ours", "last reading", "ablated"
    assert first_moved(before, after) == {(name, steps): START + 1 + steps for name in names for steps in (1, 3)}


def test_from_the_past_every_test_reading_is_predicted_for_its_own_cycle_by_the_recipe_asked_for(tmp_path, monkeypatch):
    cycles = np.delete(np.arange(1, 321), [304, 305])  # long enough for a default step of more than one cycle
    write(tmp_path / "nasa", {"B1": History("B1", cycles, 2 - 0.001 * cycles)})
    case = Case("B1", 300, 1.69, Figures())
    monkeypatch.setitem(PAPERS, "x", Paper("", "", (case, replace(case, steps_ahead=2, eol_ah=1.685))))
    monkeypatch.setitem(RECIPES, "x", replace(ARIMA, name="drift", modes=None))
    trained = train_quickly(monkeypatch, protocols)
    (result,) = protocols.replicate(tmp_path, ["x"], [2], seed=5, progress=print)
    assert [(row.protocol, row.predictor) for row in result.rows] == [
        (2, "paper"),
        (2, "ours"),
        (2, "last reading"),
    ] * 2
    for row in result.rows[1::3]:
        np.testing.assert_allclose(row.predicted_ah, 2 - 0.001 * cycles[300:])
        assert row.choices["cycles_per_step"] == 1
    assert [trained[0].description[key] for key in ("method", "eol_ah", "seed")] == ["drift", 1.69, 5]
    assert trained[0].description["trained_on"] == {"cells": ["B1"], "readings": 300}


def test_open_loop_no_predictor_sees_the_test_part(predictions):
    before = predictions(3, QUICK)
    assert {name for name, _ in before} == {"ours", "double exponential", "cubic", "fleet"}
    assert set(first_moved(before, predictions(3, QUICK, B1=START)).values()) == {None}
    assert set(first_moved(before, predictions(3, QUICK, B1=START - 1)).values()) == {START + 1}


@pytest.mark.parametrize("recipe", [QUICK, ARIMA], ids=["learner", "arima"])
def test_as_published_nothing_but_a_decomposition_sees_the_future(predictions, recipe):
    moved = first_moved(predictions(1, recipe), predictions(1, recipe, B1=START))
    assert moved == {(name, steps): START + 1 + steps for name, steps in moved}
    assert ("ours", 3) in moved


def test_as_published_a_decomposition_does_see_the_future(predictions):
    moved = first_moved(predictions(1, DECOMPOSING), predictions(1, DECOMPOSING, B1=START + 10))
    assert moved["ours", 1] < START + 10


@dataclass
class Remembering:
    given: list = field(default_factory=list)

    def fit(self, examples, **settings):
        self.given.append(np.dstack([examples.tails, examples.following]))
        return QUICK.trend.fit(examples, **settings)


def test_a_bridged_paper_learns_from_a_training_part_that_was_decomposed_alone(predictions):
    recipe = replace(DECOMPOSING, modes=(learner := Remembering()))
    for changes in {}, {"B1": START}, {"B1": START - 1}:
        predictions(1, recipe, bridged=True, **changes)
    assert same(learner.given[0], learner.given[1])
    assert not same(learner.given[0], learner.given[2])


@pytest.mark.parametrize("protocol", [1, 2])
def test_a_model_borrowed_from_another_cell_knows_only_that_cells_training_part(predictions, protocol):
    case = replace(CASE, learnt_from=("B2", 15))
    before, hidden, shown = (predictions(protocol, QUICK, case=case, B2=cycle)["ours", 1] for cycle in (99, 15, 14))
    assert same(before, hidden)
    assert not same(before, shown)


def test_a_sibling_in_the_wrong_unit_is_refused(tmp_path):
    write(tmp_path / "nasa", CELLS | {"B2": replace(CELLS["B2"], capacities_ah=1000 * CELLS["B2"].capacities_ah)})
    with pytest.raises(InputError, match=r"B2\.csv.*rated capacity is 2 Ah"):
        Record.read(tmp_path, "B1", start=START).siblings()


def test_the_test_part_does_not_decide_which_training_readings_are_dropouts(tmp_path):
    def kept(later_ah):
        capacities_ah = np.concatenate([np.ones(START), np.full(26, later_ah)])
        capacities_ah[[5, START - 1, 30]] -= 0.1
        write(tmp_path / "calce_cs2", {"CS2_1": replace(CELLS["B1"], capacities_ah=capacities_ah)})
        return set(range(1, 47)) - set(Record.read(tmp_path, "CS2_1", start=START).cycles)

    assert kept(1.0) == kept(0.8) == {6, START, 31}
