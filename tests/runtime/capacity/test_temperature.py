"""The loss in the cold, as it is learned from a pack's readings."""

import math

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from edge_rul.capacity.temperature import ColdLoss
from examples.simulated_pack import DAY_S


def corrected(temperatures_c, *, loss, fade=0.0, first_loss=0.002):
    """Weekly readings of a 100 Ah pack. Returns each one's error after correction, and its stated uncertainty."""
    cold, results = ColdLoss(first_loss), []
    for week, temperature_c in enumerate(temperatures_c):
        true_ah = 100 * (1 - fade * week / 52)
        read_ah = true_ah * math.exp(-loss * max(0, 25 - temperature_c))
        cold.feel(temperature_c, 50, 100)
        factor, sd = cold.correct(read_ah, 1.0, week * 7 * DAY_S, 0)
        results.append((read_ah * factor / true_ah - 1, sd))
    return results


SEASONS_C = [15 + 15 * math.cos(2 * math.pi * week / 52) for week in range(104)]


@pytest.mark.parametrize("loss", [0, 0.003, 0.007])
@pytest.mark.parametrize("fade", [0, 0.06])
def test_the_loss_is_learned_apart_from_fade_and_is_covered_until_then(loss, fade):
    results = corrected(SEASONS_C, loss=loss, fade=fade)
    assert all(abs(error) <= 2 * sd + 1e-9 for error, sd in results)
    assert max(abs(error) for error, _ in results[52:]) < 0.005
    assert results[78][1] == pytest.approx(0.026, abs=0.002)


def test_a_pack_that_is_always_cold_keeps_the_typical_loss_and_its_doubt():
    assert corrected([5] * 30, loss=0.002)[-1] == pytest.approx((0, 20 * math.hypot(0.003, 0.001)), abs=0.001)


def test_warmth_and_impossible_temperatures_change_nothing():
    assert set(corrected([25, 40, -50, -273, 6553.5, math.nan], loss=0)) == {(0, 0)}


@pytest.mark.parametrize(("cold_ah", "revision"), [(60, 0), (97, 1)])
def test_another_pack_or_scale_is_not_blamed_on_the_cold(cold_ah, revision):
    cold = ColdLoss(0.002)
    for day in range(10):
        cold.feel(25, 50, 100)
        cold.correct(100, 0.5, day * DAY_S, 0)
    cold.feel(15, 50, 100)
    assert cold.correct(cold_ah, 0.5, 10 * DAY_S, revision)[0] == pytest.approx(math.exp(0.02), abs=0.001)


def test_the_temperature_is_that_at_which_the_latest_charge_moved():
    cold = ColdLoss(0.002)
    for temperature_c, moved_ah in [(-30, 0), (5, 30), (25, 10)]:
        cold.feel(temperature_c, moved_ah, 100)
    assert cold.correct(100, 1, 0, 0)[0] == pytest.approx(math.exp(0.002 * 15), rel=1e-3)
    for temperature_c in [25] * 100 + [5] * 100:
        cold.feel(temperature_c, 10, 100)
    assert cold.correct(98, 100, 0, 0)[0] == pytest.approx(math.exp(0.002 * 20), rel=1e-3)


def test_an_impossibly_hot_sample_does_not_warm_the_average():
    cold = ColdLoss(0.002)
    cold.feel(5, 50, 100)
    cold.feel(90, 50, 100)
    assert cold.correct(100, 1, 0, 0)[0] == pytest.approx(math.exp(0.002 * 20), rel=1e-3)


@pytest.mark.parametrize(("last_ah", "revision", "is_step"), [(90.1, 0, False), (89.9, 0, True), (92, 1, True)])
def test_the_filter_is_that_of_statsmodels_and_starts_afresh_four_deviations_out(last_ah, revision, is_step):
    days, colds_c, capacities_ah = np.array([[0, 200, 400, 390, 395], [0, 20, 2, 15, 10], [100, 92, 97, 93, last_ah]])
    years = np.append(np.diff(days).clip(0) / 365.25, 0)
    reference = KalmanFilter(1, 3)
    reference.bind(np.log(capacities_ah))
    reference["design"] = np.array([[np.ones(5), np.zeros(5), -colds_c]])
    reference["obs_cov"], reference["selection"] = [[0.01**2]], np.eye(3)
    reference["transition"] = np.dstack([[[1, each, 0], [0, 1, 0], [0, 0, 1]] for each in years])
    changes = np.diag([0.01**2, 0.03**2, 0])[:, :, None] * years
    changes[0, 0, 3] += is_step
    reference["state_cov"] = changes
    reference.initialize_known(np.array([math.log(100), -0.02, 0.002]), np.diag([1, 0.04**2, 0.003**2]))
    filtered, cold = reference.filter(), ColdLoss(0.002)
    for number, (day, cold_c, capacity_ah) in enumerate(zip(days, colds_c, capacities_ah, strict=True)):
        cold.feel(25 - cold_c, 50, 100)
        loss, variance = filtered.filtered_state[2, number], filtered.filtered_state_cov[2, 2, number]
        expected = math.exp(loss * cold_c), cold_c * math.sqrt(variance + 0.001**2)
        actual = cold.correct(capacity_ah, capacity_ah / 100, day * DAY_S, revision * (number == 4))
        assert actual == pytest.approx(expected, rel=1e-11)
