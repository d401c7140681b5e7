"""The estimator, against SciPy's minimum of the published merit function and against simulated errors."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from edge_rul.capacity.sources.fitting import Level, Pair, pair_of, total_least_squares


def noisy_pairs(random, count, span_sd, charge_sd):
    spans = random.uniform(0.05, 0.3, count)
    return [
        Pair(span + random.normal(0, span_sd), span_sd**2, 80 * span + random.normal(0, charge_sd), charge_sd**2)
        for span in spans
    ]


@pytest.mark.parametrize("seed", range(5))
def test_the_result_minimises_pletts_merit_function(seed):
    random = np.random.default_rng(seed)
    spans, span_sds, charge_sds = random.uniform([0.1, 0.005, 0.2], [0.6, 0.03, 2], (8, 3)).T
    charges_ah = 80 * spans + random.uniform(-1, 1, 8) * np.hypot(80 * span_sds, charge_sds)

    def merit(capacity_ah):
        return np.sum((charges_ah - capacity_ah * spans) ** 2 / (capacity_ah**2 * span_sds**2 + charge_sds**2))

    best_ah = minimize_scalar(merit, bounds=(50, 120), options={"xatol": 1e-9}).x
    curvature = (merit(best_ah + 0.01) - 2 * merit(best_ah) + merit(best_ah - 0.01)) / 0.01**2
    fit = total_least_squares(list(map(Pair, spans, span_sds**2, charges_ah, charge_sds**2)))
    assert fit.capacity_ah == pytest.approx(best_ah, rel=1e-6)
    assert fit.sd_ah == pytest.approx((2 / curvature) ** 0.5, rel=0.02)


def test_noise_in_the_state_of_charge_does_not_bias_it_as_it_does_least_squares():
    pairs = noisy_pairs(np.random.default_rng(0), 2000, 0.04, 0.2)
    spans, _, charges_ah, _ = np.array(pairs).T
    assert spans @ charges_ah / (spans @ spans) < 77.5
    assert total_least_squares([pair for pair in pairs if pair.span]).capacity_ah == pytest.approx(80, rel=0.01)


def test_the_stated_deviation_is_the_real_one():
    random = np.random.default_rng(0)
    fits = [total_least_squares(noisy_pairs(random, 8, 0.01, 0.5)) for _ in range(200)]
    assert np.std([(fit.capacity_ah - 80) / fit.sd_ah for fit in fits]) == pytest.approx(0.95, abs=0.12)


def test_a_wild_pair_moves_the_result_little_and_widens_it():
    good = [Pair(0.3, 1e-5, 24, 0.01)] * 4
    plain, spoilt = total_least_squares(good), total_least_squares([*good, Pair(0.3, 1e-5, 12, 0.01)])
    assert spoilt.capacity_ah == pytest.approx(80, rel=0.001)
    assert spoilt.sd_ah / plain.sd_ah == pytest.approx(3.5 / 2, rel=0.01)


def pair(levels):
    return pair_of(levels, charge_variance_ah2=0.3, least_span_sd=0.003)


@pytest.mark.parametrize("order", [1, -1])
def test_two_levels_make_a_pair_of_their_differences(order):
    levels = [Level(0.9, 0.01, 5), Level(0.4, 0.02, -35)][::order]
    assert pair(levels) == pytest.approx((0.5, 0.01**2 + 0.02**2 + 0.003**2, 40, 0.3))


def test_a_stretch_is_summed_up_by_its_weighted_line():
    socs, sds, charges_ah = np.array(
        [[0.9, 0.79, 0.72, 0.6, 0.51], [0.01, 0.02, 0.01, 0.03, 0.01], [0, -8, -16, -24, -32]]
    )
    (slope, _), covariance = np.polyfit(charges_ah, socs, 1, w=1 / sds, cov="unscaled")
    expected = 32 * slope, 32**2 * covariance[0, 0] + 0.003**2, 32, 0.3
    assert pair(list(map(Level, socs, sds, charges_ah))) == pytest.approx(expected)


def test_a_wild_level_is_left_out_or_else_widens_the_pair():
    levels = [Level(0.9 - 0.1 * step, 0.01, -8 * step) for step in range(5)]
    assert pair([*levels[:2], Level(0.5, 0.01, -16), *levels[3:]]) == pytest.approx(pair(levels[:2] + levels[3:]))
    bent = pair([levels[0], Level(0.76, 0.01, -16), levels[4]])
    assert bent.span_variance == pytest.approx(24 * 2 * 0.01**2 + 0.003**2)


def test_levels_without_charge_between_them_make_no_pair():
    assert pair([Level(0.9, 0.01, 5), Level(0.4, 0.01, 5)]) is None


def test_of_four_levels_one_may_be_wild_and_a_small_cell_makes_a_pair_too():
    levels = [Level(0.9 - 0.1 * step, 0.01, -0.001 * step) for step in range(4)]
    assert pair([levels[0], Level(0.6, 0.01, -0.001), *levels[2:]]).span == pytest.approx(0.3)


def test_a_pair_beyond_two_deviations_loses_weight_with_the_square_of_its_distance():
    """With exact spans the result is a weighted mean, and these two are 2.5 deviations out on either side."""
    fit = total_least_squares([Pair(0.5, 0, 37.5, 1), Pair(0.5, 0, 42.5, 1)])
    assert fit == pytest.approx((80, (2 * 2.5**2 / (2 * 0.5**2 * (2 / 2.5) ** 2)) ** 0.5))


def test_of_two_camps_the_larger_wins():
    pairs = [Pair(0.5, 1e-6, 40, 0)] * 3 + [Pair(0.5, 1e-6, 10, 0)] * 2
    assert total_least_squares(pairs).capacity_ah == pytest.approx(80, rel=0.001)
