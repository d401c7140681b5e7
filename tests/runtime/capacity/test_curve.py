"""The learned curve, against a textbook Kalman filter, simulated errors, and cells whose true curve is known."""

from copy import deepcopy

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import softmax
from scipy.stats import multivariate_normal

from edge_rul.capacity import CHEMISTRIES, checkpoint
from edge_rul.capacity.sources.fitting import Fit
from edge_rul.capacity.sources.stretches import Anchor
from edge_rul.capacity.voltage.curve import Curve
from tests.runtime.capacity.rig import LINEAR

KNOTS_V = LINEAR.knots_v
TWO_KINDS = LINEAR._replace(variants=((0, 10, 45, 100),))


def borrowed(chemistry=TWO_KINDS, full_v=4.0, low_v=3.0, low_soc=0):
    return Curve.borrow(chemistry, full_v=full_v, low_v=low_v, low_soc=low_soc)


def stretch(*volts, socs=(0, 0.17, 0.47, 1), capacity_ah=80, lag=1.0, sd_v=0.01):
    """Exact anchors of a cell with that curve and slow sag, under a load that varies."""
    lags_v = np.resize([0, -0.02, 0.01], len(volts))
    charges_ah = 7 + capacity_ah * np.interp(volts, KNOTS_V, socs)
    return [
        Anchor(rest_v + lag * lag_v, sd_v, lag_v, charge_ah, 3 + 0.2 * number, 0)
        for number, (rest_v, lag_v, charge_ah) in enumerate(zip(volts, lags_v, charges_ah, strict=True))
    ]


def test_a_borrowed_curve_is_the_mean_of_its_kinds_by_their_odds():
    curve = borrowed()
    assert curve.shares() == pytest.approx(np.average([[0.25, 0.25, 0.5], [0.1, 0.35, 0.55]], 0, [1, 0.3]))
    assert curve.means == pytest.approx(np.array([[0.2375, 0.2375, 0.475, 0.4], [0.095, 0.3325, 0.5225, 0.4]]))
    for bins, covariance in zip(curve.borrowed, curve.covariances, strict=True):
        expected = block_diag(0.25**2 * np.outer(bins, bins) + 0.04**2 * np.diag(bins), 0.6**2)
        assert covariance == pytest.approx(expected, abs=1e-7)


def test_above_its_typical_curve_a_chemistry_takes_the_mean_of_its_variants():
    assert borrowed(CHEMISTRIES["nmc"], full_v=4.19).soc(4.45) == pytest.approx(1.194, abs=0.001)
    assert borrowed(CHEMISTRIES["nmc"], full_v=4.19).borrowed[0, -1] == pytest.approx(0.194)
    within = LINEAR._replace(curve_v=(3.0, 3.5, 4.0), curve_soc_percent=(0, 50, 100), variants=((0, 10, 45, 120),))
    assert borrowed(within).borrowed[0] == pytest.approx([0.25, 0.25, 0.5])


def test_the_state_of_charge_is_one_at_full_and_the_given_share_at_the_low_point():
    curve = borrowed(LINEAR, full_v=3.9, low_v=3.3, low_soc=0.25)
    volts = 2.0, 3.0, 3.1, 3.3, 3.5, 3.9, 4.0, 5.0
    assert list(map(curve.soc, volts)) == pytest.approx([-0.125, -0.125, 0, 0.25, 0.5, 1, 1.125, 1.125], abs=1e-6)
    assert (curve.soc_error(3.6, 0.04), curve.soc_error(4.0, 0.04)) == pytest.approx((0.05, 0.025))


def test_a_level_has_the_slow_sag_taken_out_and_is_never_truer_than_half_a_point():
    levels = borrowed(LINEAR).levels([Anchor(3.6, 0.012, -0.1, 7, 0, 0)])
    assert levels == [pytest.approx((0.64, 0.013, 7))]


def test_coverage_counts_the_passes_through_each_bin():
    stretches = [stretch(3.9, 3.6, 3.2, lag=0.4), stretch(3.3, 3.45, lag=0.4)]
    assert borrowed().coverage(stretches) == pytest.approx([0.2, 1.6, 0.8])


@pytest.mark.parametrize("coverage", [(0, 0.2, 0.9), (1, 0.5, 0), (2, 2, 2)])
@pytest.mark.parametrize("chemistry", [LINEAR, TWO_KINDS], ids=["one kind", "two kinds"])
def test_the_error_of_scale_is_the_scatter_among_curves_drawn_from_the_filters(chemistry, coverage):
    curve, random = borrowed(chemistry), np.random.default_rng(0)
    curve.covariances /= 4
    curve.means[-1, :-1] *= 1.2
    kinds = zip(curve.means, curve.covariances, (10_000, 3_000), strict=False)
    bins = np.concatenate([random.multivariate_normal(*kind)[:, :-1] for kind in kinds])
    scatter = np.log(bins @ coverage / bins.sum(axis=1)).std()
    assert curve.scale_sd(np.array(coverage)) == pytest.approx(scatter, rel=0.05, abs=1e-4)


def test_exact_anchors_teach_the_curve_and_the_slow_sag():
    curve = borrowed()
    for _ in range(6):
        curve.learn([stretch(*np.linspace(3.98, 3.02, 20), sd_v=0.002)] * 5, Fit(80, 1), 100, is_whole=False)
    assert curve.shares() == pytest.approx([0.17, 0.3, 0.53], abs=0.003)
    assert curve.lag == pytest.approx(1, abs=0.05)
    restored = checkpoint.load(Curve, checkpoint.dump(curve))
    for each in curve, restored:
        each.learn([stretch(3.9, 3.1)], Fit(80, 1), 100, is_whole=False)
    assert checkpoint.dump(restored) == checkpoint.dump(curve)


def test_a_borrowed_curve_is_stored_exactly():
    curve = borrowed()
    assert checkpoint.load(Curve, checkpoint.dump(curve)).means.tolist() == curve.means.tolist()


def test_the_curve_keeps_rising_whatever_the_anchors_say():
    curve = borrowed(LINEAR)
    curve.means[0, 1] = -0.1
    assert curve.shares() == pytest.approx(np.array([0.2375, 0.025, 0.475]) / 0.7375)


def filled(volts):
    return np.array([np.interp(volts, KNOTS_V[number : number + 2], (0, 1)) for number in range(3)]).T


def observed(anchors, state, health, *, discount):
    """One stretch as differences from its first anchor: their factors, values and covariance, linear about `state`."""
    level_v, sd_v, lag_v, charge_ah, variance_ah2, _ = np.array(anchors).T
    bins, lag = state[:-1], state[-1]
    rest_v = level_v - lag * lag_v
    sds = (filled(rest_v + sd_v) - filled(rest_v - sd_v)) @ bins / 2
    variances = sds**2 + (0.005 * health) ** 2 + np.ptp(variance_ah2) / 100**2 / 2
    if discount:
        misses = filled(rest_v) @ bins - charge_ah / 100
        variances = np.maximum(variances, ((misses - np.median(misses)) / 2.5) ** 2)
    by_lag = -sds / sd_v * lag_v
    less_first = (np.eye(len(anchors)) - np.eye(len(anchors))[0])[1:]
    factors, values = np.column_stack([filled(rest_v), by_lag]), charge_ah / 100 + by_lag * lag
    return less_first @ factors, less_first @ values, less_first @ np.diag(variances) @ less_first.T


def textbook(curve, stretches, fit, *, passes, growth_sd=0.01, is_whole=False):
    """Each filter's mean, covariance and evidence. `passes` says for each pass whether it discounts outliers."""
    means, evidence, health = curve.means, curve.evidence, fit.capacity_ah / 100
    for discount in passes:
        blocks = [observed(each, softmax(evidence) @ means, health, discount=discount) for each in stretches]
        blocks += [([[1, 1, 1, 0]], [health], [[(fit.sd_ah / 100) ** 2]])] * is_whole
        factors, values, noises = zip(*blocks, strict=True)
        factors, values, filters = np.concatenate(factors), np.concatenate(values), []
        for mean, covariance, odds in zip(curve.means, curve.covariances, curve.evidence, strict=True):
            bins = mean[:-1]
            prior = covariance + block_diag(growth_sd**2 * np.outer(bins, bins) + 0.002**2 * np.diag(bins), 0.05**2)
            spread = factors @ prior @ factors.T + block_diag(*noises)
            gain = prior @ factors.T @ np.linalg.inv(spread)
            odds = odds + multivariate_normal.logpdf(values, factors @ mean, spread)
            filters.append((mean + gain @ (values - factors @ mean), prior - gain @ factors @ prior, odds))
        means, covariances, evidence = map(np.array, zip(*filters, strict=True))
    return means, covariances, evidence - evidence.max()


def with_outlier(anchors):
    return [*anchors[:2], anchors[2]._replace(charge_ah=anchors[2].charge_ah + 6), *anchors[3:]]


UPPER = 3.95, 3.8, 3.7, 3.55, 3.4, 3.3


@pytest.mark.parametrize(
    ("volts", "ratio", "expected"),
    [
        (UPPER, 1, {"passes": [True]}),
        (UPPER[:4], 1.06, {"passes": [True]}),
        (UPPER, 1.07, {"passes": [False, True], "growth_sd": 0.07}),
        (UPPER, 0.7, {"passes": [False, True], "growth_sd": 0.3}),
        ((*UPPER, 3.1), 1, {"passes": [False, True]}),
        (UPPER, 1, {"passes": [True], "is_whole": True}),
    ],
    ids=["familiar", "within noise", "larger pack", "smaller pack", "new part", "counted"],
)
def test_learning_is_a_kalman_update_that_discounts_outliers_once_the_curve_fits(volts, ratio, expected):
    curve = borrowed()
    for anchors in stretch(*UPPER, sd_v=0.03), stretch(3.9, 3.6, sd_v=0.03):
        curve.learn([anchors], Fit(80, 2), 100, is_whole=False)
    capacity_ah = 100 * ratio * softmax(curve.evidence) @ curve.means[:, :-1].sum(axis=1)
    fit = Fit(capacity_ah, 0.02 * capacity_ah)
    stretches = [with_outlier(stretch(*volts, capacity_ah=80 * ratio)), stretch(3.6, 3.9, capacity_ah=80 * ratio)]
    means, covariances, evidence = textbook(deepcopy(curve), stretches, fit, **expected)
    curve.learn(stretches, fit, 100, is_whole=expected.get("is_whole", False))
    assert curve.means == pytest.approx(means, rel=1e-4)
    assert curve.covariances == pytest.approx(covariances, rel=1e-3, abs=1e-9)
    assert curve.evidence == pytest.approx(evidence, abs=1e-3)
    assert curve.lag == pytest.approx(softmax(evidence) @ means[:, -1], rel=1e-4)


@pytest.mark.parametrize(("health", "cost"), [(1.0, 0), (1.1, 0.5), (1.17, 2), (1.6, 6)])
def test_the_doubt_about_a_curve_grows_with_the_excess_over_the_rating_up_to_a_cap(health, cost):
    """The count is so vague that nothing but the rating tells the filters apart."""
    curve = Curve.borrow(CHEMISTRIES["nmc"], full_v=4.19, low_v=3.0, low_soc=0)
    curve.means[1, :-1] = health * curve.borrowed[1]
    curve.evidence[:] = 0
    curve.learn([], Fit(100, 1e6), 100, is_whole=True)
    assert curve.evidence[0] - curve.evidence[1] == pytest.approx(cost, abs=1e-3)
