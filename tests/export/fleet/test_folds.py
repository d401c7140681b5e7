"""Which rows each held-out member learns from, and which member answers for a row."""

from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from edge_rul.models.fleet.features import life_per_age
from edge_rul.models.fleet.tracker import gather_predictions, lstm_alone
from edge_rul_export.fleet import kernel_head, lstm_head
from edge_rul_export.fleet.examples import SIMULATED, Examples
from edge_rul_export.fleet.general import CellType, General, judged_rows
from edge_rul_export.fleet.method import Fleet
from edge_rul_export.fleet.sampler import Augmentation
from tests.export.fleet.simulated import CELLS, TYPES, fit


def test_cells_are_numbered_by_life_unless_their_groups_are_named():
    lives_cycles = [30, 10, 20] * 7
    assert Fleet()._group_numbers([], lives_cycles).tolist() == [
        first + turn for turn in range(7) for first in (14, 0, 7)
    ]
    named = Fleet(groups=dict(zip(TYPES, "babca", strict=True)))
    assert named._group_numbers(CELLS, []).tolist() == [1, 0, 1, 2, 0]


def test_the_general_models_cells_are_grouped_by_laboratory_and_not_by_type():
    types = [CellType("lfp", "b", 0.8), CellType("nmc", "a", 0.7), CellType("lco", "b", 0.75)]
    typed = General(dict(zip(TYPES, types, strict=False))).typed(CELLS[:3])
    assert [(each.fleet, each.eol_soh, each.group) for each in typed] == [(1, 0.8, 1), (2, 0.7, 0), (0, 0.75, 1)]


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ([0, 1, 2, 3, 4, SIMULATED], [[1, 2, 3, 5], [0, 2, 3, 4, 5], [0, 1, 3, 4, 5], [0, 1, 2, 4, 5]]),
        ([0, 1], [[1], [0], [0, 1], [0, 1]]),
        ([0, SIMULATED], [[0, 1]] * 4),
    ],
)
def test_each_network_goes_without_every_fourth_group(groups, expected):
    assert [rows.tolist() for rows in lstm_head._rows_of_each_network(np.array(groups))] == expected


def test_a_row_is_answered_by_the_network_that_went_without_it_for_its_first_level():
    network, row, level = np.indices((4, 3, 2))
    heads = SimpleNamespace(predict=Mock(return_value=np.stack([network, row, level], axis=-1)))
    assert lstm_head.Heads.predict_held_out(heads, "inputs", np.array([5, 0, 2])).tolist() == [
        [1, 0, 0],
        [0, 1, 0],
        [2, 2, 0],
    ]
    heads.predict.assert_called_once_with("inputs")


def test_each_folds_solution_is_the_ridge_regression_on_the_other_rows():
    random = np.random.default_rng(0)
    groups, design, weights = np.arange(20), random.normal(size=(40, 3)), random.random(40)
    ratios = 1 + random.random((20, 2))
    examples = Examples(None, None, ratios, ratios, None, None, groups)

    def ridge(kept):
        roots = np.sqrt(weights * kept)
        targets = np.append(roots * examples.log_ratios.ravel(), np.zeros(3))
        return np.linalg.lstsq(np.vstack([roots[:, None] * design, 2 * np.eye(3)]), targets)[0]

    whole, folds = kernel_head._solutions(examples, design, design.T * weights, 4 * np.eye(3))
    assert whole == pytest.approx(ridge(True))
    assert folds == pytest.approx(np.array([ridge(np.arange(40) // 2 % 16 != fold) for fold in range(16)]))


@pytest.fixture(scope="module")
def fleet():
    return fit(Fleet(Augmentation(variants=4), steps=1))


def test_the_lssvr_answers_with_the_solution_of_the_rows_fold(fleet):
    inputs, head = fleet.sampler.measured(0, np.array([20.0, 30])).inputs(fleet.statistics), fleet.kernel_head
    by_fold = [replace(head, solution=head.fold_solutions[fold]).predict(inputs) for fold in (1, 2)]
    assert head.predict_held_out(inputs, np.array([17, 2])) == pytest.approx([by_fold[0][0], by_fold[1][1]])


def test_held_out_members_are_gathered_as_the_device_gathers_them(fleet):
    rows = fleet.sampler.measured(2, np.array([20.0, 40]))
    inputs, predictions = rows.inputs(fleet.statistics), fleet.held_out_predictions(rows)
    match = fleet.siblings.match(inputs.summary[1], barred=fleet.moment_groups == 2)
    lstm, lssvr = (each.predict_held_out(inputs, rows.group)[1] for each in (fleet.heads, fleet.kernel_head))
    margin_soh = rows.features.now_soh[1, 0] - 0.8
    assert predictions[1] == gather_predictions(rows.facts[1], fleet.siblings, match, margin_soh, lstm, lssvr)
    expected = [
        [age, *(age * life_per_age(each) for each in fleet.blend.join(own))]
        for age, own in zip((20, 40), predictions, strict=True)
    ]
    assert fleet.held_out(2, np.array([20.0, 40])) == pytest.approx(np.array(expected))


def test_one_group_has_no_held_out_answer(fleet):
    assert replace(fleet, sampler=SimpleNamespace(groups=np.zeros(5))).held_out(0, np.array([20.0])) is None


def test_the_general_model_answers_with_its_held_out_network_and_the_rows_own_outline():
    recipe = General(TYPES, variants=50, schedule=lstm_head.Schedule(1))
    general, rows = fit(recipe), judged_rows(recipe.typed(CELLS[:2]))
    inputs = rows.inputs(general.statistics)
    expected = lstm_alone(general.heads.predict(inputs)[1, -1, 0], general.outlines.distance(inputs.summary[-1]))
    assert general.held_out_predictions(rows)[-1] == expected
