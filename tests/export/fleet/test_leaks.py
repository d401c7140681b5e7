"""Change what a member must not have seen, and its predictions must not move."""

from dataclasses import replace

import numpy as np
import pytest

from edge_rul.models.fleet.blend import MEMBERS
from edge_rul_export.fleet import method
from edge_rul_export.fleet.augmentation import Trajectory
from edge_rul_export.fleet.examples import examples_of
from edge_rul_export.fleet.general import General
from edge_rul_export.fleet.general_sampler import PREPARATION, judged_rows, training_rows
from edge_rul_export.fleet.lstm_head import Schedule, fit_heads
from edge_rul_export.fleet.sampler import Augmentation, TrainingSampler
from tests.export.fleet.simulated import CELLS, TYPES, cell, fit

HIDDEN, SEEN = 1, 2


def with_false_lives(rows):
    return rows._replace(life_per_age=rows.life_per_age * np.where(rows.group == HIDDEN, 3, 1)[:, None])


@pytest.fixture(scope="module")
def honest_and_misled():
    """Two fleets, of which the second was told that the cells of one group last three times as long."""
    recipe = method.Fleet(Augmentation(variants=40), steps=12)
    honest, augmented = fit(recipe), TrainingSampler.augmented

    def misled_rows(sampler, augmentation):
        rows, plain = augmented(sampler, augmentation)
        return with_false_lives(rows), plain

    def misled_kernel_head(rows, *others):
        # The rows' weights choose the support vectors, which all folds share, so they are kept as they were.
        true_rows = rows._replace(life_per_age=rows.life_per_age / np.where(rows.group == HIDDEN, 3, 1)[:, None])
        return fit_kernel_head(
            rows._replace(weights=true_rows.loss_weights / (rows.loss_weights + 1e-300) * rows.weights), *others
        )

    fit_kernel_head = method.fit_kernel_head
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TrainingSampler, "augmented", misled_rows)
        patch.setattr(method, "fit_kernel_head", misled_kernel_head)
        misled = fit(recipe)
    curves = misled.siblings.curves.copy()
    curves[0, HIDDEN] *= 3
    return honest, replace(misled, siblings=replace(misled.siblings, curves=curves))


@pytest.mark.parametrize("member", MEMBERS)
def test_a_members_held_out_predictions_have_not_seen_their_own_groups_lives(honest_and_misled, member):
    def predicted(fleet, group):
        rows = fleet.sampler.judged()
        return [getattr(each, member) for each in fleet.held_out_predictions(rows.where(rows.group == group))]

    honest, misled = honest_and_misled
    assert predicted(misled, HIDDEN) == pytest.approx(predicted(honest, HIDDEN), abs=1e-6)
    assert predicted(misled, SEEN) != pytest.approx(predicted(honest, SEEN), abs=1e-3)


def test_the_general_models_held_out_predictions_have_not_seen_their_own_laboratorys_lives(monkeypatch):
    recipe = General(TYPES, variants=50, schedule=Schedule(12))
    honest, rows = fit(recipe), judged_rows(recipe.typed(CELLS))
    monkeypatch.setattr(
        "edge_rul_export.fleet.general.fit_heads",
        lambda rows, *others, **options: fit_heads(with_false_lives(rows), *others, **options),
    )
    misled = fit(recipe)
    for group, is_same in (HIDDEN, True), (SEEN, False):
        own = rows.where(rows.group == group)
        assert (misled.held_out_predictions(own) == honest.held_out_predictions(own)) == is_same


def test_a_scored_cells_life_does_not_reach_its_inputs_through_the_data_sheet():
    recipe = General(TYPES, variants=50, schedule=Schedule(1))
    statistics, (typed, *_) = fit(recipe).statistics, recipe.typed(CELLS)
    scored = judged_rows([typed])
    # The same readings, of a cell about whose future nothing true is known.
    unknown = replace(typed.trajectory, fade=Trajectory.of(cell(500)).fade)
    blind = examples_of(unknown, scored.facts[:, 0], scored.levels_soh, [1.0], PREPARATION, 0, 0)
    for told, not_told in zip(scored.inputs(statistics), blind.inputs(statistics), strict=True):
        np.testing.assert_array_equal(told, not_told)


def test_data_sheets_in_training_are_often_absent_and_often_wrong():
    rows, _ = training_rows(General(TYPES).typed(CELLS), 150, np.random.default_rng(0))
    rated_cycles, in_days = rows.contexts.T
    assert not rated_cycles[in_days == 1].any()
    assert 0.3 < (rated_cycles > 0).mean() < 0.6
    # In a laboratory a cell is read from new, so its life to 80% is what a right sheet would say.
    is_comparable = (rated_cycles > 0) & (rows.levels_soh[:, 0] == 0.8) & (rows.soh[:, 0] > 0.97)
    errors = np.abs(np.log(rated_cycles[is_comparable] / (rows.life_per_age * rows.facts[:, :1])[is_comparable, 0]))
    assert np.median(errors) > 0.2
    assert (errors > np.log(2)).mean() > 0.1


def test_a_training_row_does_not_see_later_readings_or_their_uncertainties():
    known = replace(Trajectory.of(CELLS[-1]), uncertainties_soh=np.linspace(0.03, 0.01, len(CELLS[-1].soh)))
    is_later = known.cycles > 30
    other = replace(known, soh=known.soh + 0.05 * is_later, uncertainties_soh=known.uncertainties_soh + is_later)
    first, second = (
        examples_of(each, np.array([5.0, 30, 31]), np.full((3, 1), 0.8), [1.0], PREPARATION, 0, 0)
        for each in (known, other)
    )
    for own, changed in zip(first.view, second.view, strict=True):
        assert (own == changed).all(axis=1).tolist() == [True, True, False]
