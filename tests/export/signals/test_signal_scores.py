"""The held-out opinion against refitting, and the weight and scores of made-up opinions whose errors are known."""

import numpy as np
import pytest

from edge_rul.models.fleet.features import log_ratio_of
from edge_rul.models.signals.regression import STATE_INPUTS
from edge_rul_export.signals.kernel import KernelRidge
from edge_rul_export.signals.rows import Rows
from edge_rul_export.signals.selection import calibrate, signal_gains

CELLS = np.repeat([2, 3, 5, 6, 7], [3, 4, 3, 3, 3])


def made_up(seed=0):
    """Capacity alone is off by a third or so. The last cell's life is uncertain, and the second signal half stale."""
    random, count = np.random.default_rng(seed), len(CELLS)
    truth = np.array([1.05, 1 / 0.9, 10, 11, *random.uniform(1.5, 6, count - 4)])
    middle = log_ratio_of(truth - 1) + random.normal(0, 0.5, count)
    middle[[0, 5]] += -2, 2  # one row has no life left, and one is over twice too late
    interval = middle[:, None] + [0, -1, 1] * random.uniform(0.1, 0.7, (count, 1))
    state, levels = random.normal(size=(count, STATE_INPUTS)), random.normal(size=(count, 2))
    return Rows(
        CELLS, np.ones(count), state, levels, np.tile([1, 0.5], (count, 1)), interval, truth, 1 - 0.5 * (CELLS == 7)
    )


def test_a_held_out_opinion_is_that_of_a_fit_without_the_cell():
    ridge, shares = KernelRidge(rows := made_up()), np.array([0.3, 0.7])
    kernel, covariance = ridge._kernels(shares)
    for own in (rows.cell == number for number in np.unique(rows.cell)):
        coefficients = np.linalg.solve(covariance[~own][:, ~own], log_ratio_of(rows.life_per_age - 1)[~own])
        assert ridge.held_out(shares)[own] == pytest.approx(kernel[own][:, ~own] @ coefficients)


def fleet_of(cells, *, miss=0.3, half_width=0.5):
    """Rows in which capacity misses the true log ratio with a standard deviation of `miss`; and that truth."""
    random, count = np.random.default_rng(0), 10 * cells
    truth = log_ratio_of((life_per_age := random.uniform(1.5, 6, count)) - 1)
    interval = (truth + random.normal(0, miss, count))[:, None] + [0, -half_width, half_width]
    state, levels = np.zeros((count, STATE_INPUTS)), random.normal(size=(count, 2))
    ones = np.ones(count)
    return Rows(np.arange(count) // 10, ones, state, levels, np.ones((count, 2)), interval, life_per_age, ones), truth


def calibrated(rows, opinion):
    return calibrate(rows, opinion, np.ones(len(opinion)))


def scatter(truth, size):
    return truth + np.random.default_rng(1).normal(0, size, len(truth))


def test_a_signal_that_tells_the_life_has_a_gain_and_one_that_does_not_has_none():
    rows, truth = fleet_of(12)
    rows.levels[:, 1] = truth
    useless, telling = signal_gains(rows)
    assert useless == 0
    assert 0.05 < telling < 0.3


def test_a_signal_is_kept_although_another_repeats_it():
    rows, truth = fleet_of(12)
    rows.levels[:] = truth[:, None]
    assert signal_gains(rows).all()


def test_a_better_opinion_earns_more_weight():
    rows, truth = fleet_of(30, half_width=1)
    good, fair = (calibrated(rows, scatter(truth, size))[0].odds for size in (0.05, 0.4))
    assert good > 2 * fair


def test_an_opinion_that_is_as_good_earns_less_weight_on_fewer_cells():
    few, some, many = (calibrated(*fleet_of(cells))[0].odds for cells in (5, 15, 100))
    assert few < 0.5 < some < 2 < many


def test_the_interval_narrows_only_as_far_as_it_still_holds():
    """Both opinions share most of their error, so the estimate gains less than the interval would lose."""

    def found(half_width):
        rows, truth = fleet_of(100, half_width=half_width)
        weighting, scores = calibrated(rows, truth + 0.95 * (rows.capacity_only[:, 0] - truth))
        covered = np.mean(abs(rows.capacity_only[:, 0] - truth) <= half_width)
        return weighting.odds, scores["interval_covers_percent"] - 100 * covered

    (tight_odds, lost_points), (ample_odds, _) = found(0.4), found(2)
    assert lost_points > -2.1
    assert tight_odds < ample_odds / 3


@pytest.mark.parametrize("opinion", ["the same", "worse", "absent"])
def test_opinions_that_do_not_beat_capacity_alone_give_no_weighting(opinion):
    rows, truth = fleet_of(10, half_width=3)
    middle, presence = rows.capacity_only[:, 0], np.full(len(truth), opinion != "absent", float)
    assert (
        calibrate(rows, {"the same": middle, "worse": 2 * middle - truth, "absent": truth}[opinion], presence) is None
    )


def test_the_scores_are_shares_of_life_from_a_tenth_to_nine_tenths_of_it():
    """Capacity alone says 1.2 lives, within 0.9 to 1.5, but is wild at the two rows that are not judged."""
    rows, _ = fleet_of(10)
    rows.life_per_age[:2] = 1.05, 11
    rows.capacity_only[:] = log_ratio_of(np.outer(rows.life_per_age, [1.2, 0.9, 1.5]).clip(1) - 1)
    rows.capacity_only[:2] += 2
    _, scores = calibrated(rows, log_ratio_of(rows.life_per_age - 1))
    assert scores["capacity_alone_error_percent"] == 20
    assert 5 < scores["error_percent"] < 15
    assert scores["interval_covers_percent"] == 100
    assert 40 < scores["interval_width_percent"] < 55
