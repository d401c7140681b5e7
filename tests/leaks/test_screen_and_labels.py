"""Cleaning uses only the past, and the labels, which look ahead, never reach a model's inputs."""

from dataclasses import replace

import numpy as np
import pytest

from edge_rul import Estimator, load
from edge_rul.models.fleet.downsampling import Preparation
from edge_rul_export import train
from edge_rul_export.evaluation import cross_validation
from edge_rul_export.fleet.augmentation import Trajectory
from edge_rul_export.fleet.examples import examples_of
from edge_rul_export.life import Fade
from edge_rul_export.training import trusted_cells
from tests.leaks.support import QUICK, RATED_AH, cell, changed_after, same, train_quickly

CELL = cell(60)


def with_dropouts(*cycles):
    return replace(CELL, capacities_ah=CELL.capacities_ah - 0.4 * np.isin(CELL.cycles, cycles))


def test_a_method_is_given_the_readings_that_the_device_trusts_and_they_are_not_smoothed():
    history, given = with_dropouts(20, 41, 42), []

    class Spy:
        name = "spy"

        def fit(self, cells, **settings):
            given.extend(cells)
            return QUICK.fit(cells, **settings)

    estimator, trusted = Estimator(train([history], rated_ah=RATED_AH, method=Spy()).model()), []
    for reading in history:
        estimator.absorb(*reading)
        trusted.append(not estimator.distrusted)
    assert trusted.count(False) == 3
    assert same(given[0].cycles, history.cycles[trusted])
    assert same(given[0].soh, history.capacities_ah[trusted] / RATED_AH)


def test_training_and_the_device_agree_on_health_after_a_recalibration():
    is_early = CELL.cycles <= 30
    history = replace(
        CELL,
        capacities_ah=CELL.capacities_ah * np.where(is_early, 1.07, 1),
        settings_ids=["a#1" if early else "a#2" for early in is_early],
    )
    (trusted,), estimator = trusted_cells([history], RATED_AH), Estimator(load(), rated_ah=RATED_AH)
    for reading in history.readings():
        estimator.absorb(*reading)
    assert trusted.soh[-1] == pytest.approx(estimator.estimate().soh, abs=0.005)
    assert trusted.soh == pytest.approx(CELL.capacities_ah / RATED_AH, abs=0.015)


def test_later_readings_change_nothing_that_the_screen_has_passed():
    history = with_dropouts(20)
    before, after = (trusted_cells([each], RATED_AH)[0] for each in (history, changed_after(history, 30)))
    assert same(before.soh[before.cycles <= 30], after.soh[after.cycles <= 30])
    assert not same(before.soh[before.cycles <= 31], after.soh[after.cycles <= 31])


def fleet_examples(trajectory):
    at_cycles, levels_soh = np.array([5.0, 18, 30]), np.full((3, 1), 0.8)
    examples = examples_of(trajectory, at_cycles, levels_soh, [1.0], preparation=Preparation(1.0), number=0, group=0)
    return np.concatenate([np.ravel(each) for each in examples.features]), examples.life_per_age


@pytest.mark.parametrize("changed", ["label", "later readings"])
def test_what_came_later_changes_a_fleet_examples_target_but_not_its_input(changed):
    known, other = (Trajectory.of(trusted_cells([each], RATED_AH)[0]) for each in (CELL, changed_after(CELL, 30)))
    before, after = (
        fleet_examples(known),
        fleet_examples(replace(known, fade=other.fade) if changed == "label" else other),
    )
    assert same(before[0], after[0])
    assert not same(before[1], after[1])


def test_the_fleet_reads_the_measured_curve_and_not_the_smoothed_one_that_gives_its_labels():
    (trusted,) = trusted_cells([replace(CELL, capacities_ah=CELL.capacities_ah + 0.01 * (CELL.cycles % 2))], RATED_AH)
    trajectory = Trajectory.of(trusted)
    assert same(trajectory.soh, trusted.soh)
    assert not np.allclose(trajectory.fade.soh[:-1], trusted.soh)


def test_a_test_cells_known_life_is_never_told_to_its_estimator(monkeypatch):
    train_quickly(monkeypatch, cross_validation)
    true_life = Fade.life

    def told(stretch):
        calls = []

        class Spy(Estimator):
            def __init__(self, model, **settings):
                super().__init__(model, **settings)
                calls.append(settings)

        monkeypatch.setattr(cross_validation, "Estimator", Spy)
        monkeypatch.setattr(Fade, "life", lambda fade, eol_soh: stretch * true_life(fade, eol_soh))
        settings = {"rated_ah": RATED_AH, "eol_ah": None, "methods": ["fleet"], "folds": 2, "seed": 0}
        run = cross_validation.evaluate([cell(20), cell(24)], **settings).runs[0]
        return calls, run.rul_cycles[np.isin(run.cycles, range(4, 16))], run.life_cycles

    before, after = told(1), told(1.2)
    assert before[0] == after[0]
    assert same(before[1], after[1])
    assert before[2] < after[2]
