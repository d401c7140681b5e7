"""Change what a member must not have seen, and its predictions must not move."""

from dataclasses import replace

import numpy as np
import pytest

from edge_rul.models.fleet.blend import MEMBERS
from edge_rul_export.fleet import method
from edge_rul_export.fleet.augmentation import Trajectory
from edge_rul_export.fleet.examples import examples_of
from edge_rul_export.fleet.general import PREPARATION, General, judged_rows
from edge_rul_export.fleet.lstm_head import Schedule, fit_heads
from edge_rul_export.fleet.sampler import Augmentation, TrainingSampler
from tests.export.fleet.simulated import CELLS, TYPES, fit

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


def test_held_out_predictions_for_rows_of_many_groups_are_each_rows_own(honest_and_misled):
    """Calibration asks for all groups at once, so a member that mixed up their order would answer from a seen fold."""
    honest, misled = honest_and_misled
    rows = honest.sampler.judged()
    told, mistold = (np.array(fleet.held_out_predictions(rows))[:, : len(MEMBERS)] for fleet in (honest, misled))
    is_hidden = rows.group == HIDDEN
    assert mistold[is_hidden] == pytest.approx(told[is_hidden], abs=1e-5)
    assert (np.abs(mistold - told)[~is_hidden].max(axis=0) > 1e-3).all()


def test_a_training_row_does_not_see_later_readings():
    known = Trajectory.of(CELLS[-1])
    is_later = known.cycles > 30
    other = replace(known, soh=known.soh + 0.05 * is_later)
    first, second = (
        examples_of(each, np.array([5.0, 30, 31]), np.full((3, 1), 0.8), [1.0], PREPARATION, 0, 0)
        for each in (known, other)
    )
    for own, changed in zip(first.view, second.view, strict=True):
        assert (own == changed).all(axis=1).tolist() == [True, True, False]
