"""The loss in the cold, as it is learned from a pack's readings."""

import math

import pytest

from edge_rul_bridge.capacity.temperature import ColdLoss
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
    assert set(corrected([25, 40, -273, 6553.5, math.nan], loss=0)) == {(0, 0)}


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
