"""Readings that say more about a setting than about the battery."""

import pytest

from edge_rul.capacity.review import Review


def reviewed(capacities_ah, source="soc", cycles_apart=1):
    review = Review(source, 100)
    notices = {number: review.add(ah, number * cycles_apart, 0) for number, ah in enumerate(capacities_ah)}
    return {number: notice for number, notice in notices.items() if notice}


def test_a_figure_that_never_fades_is_suspected_and_one_that_does_is_not():
    (notice,) = reviewed([90] * 40, cycles_apart=10).items()
    assert notice[0] == 17
    assert "90 Ah, has not changed in 100 cycles" in notice[1]
    assert reviewed([90 - 0.1 * number for number in range(40)], cycles_apart=10) == {}
    assert reviewed([100] * 40, "voltage", cycles_apart=10) == {}
    assert list(reviewed([90] * 12, "bms")) == [9]
    assert reviewed([90, 89] + [90] * 20, "bms") == {}


def test_a_step_is_told_once_and_an_outlier_is_not():
    assert reviewed([80, 81, 79, 80, 120, 121, 80, 50, 80, 81]) == {}
    (up,) = reviewed([80, 81, 79, 120, 121, 119, 120, 120, 120]).values()
    assert "from 80 to 120 Ah near cycle 5, which is a change of pack or setting" in up
    (down,) = reviewed([80, 81, 79, 60, 61, 59, 60]).values()
    assert "from 80 to 60 Ah near cycle 5, too fast for ageing" in down


def test_the_scatter_of_readings_leaves_out_their_trend():
    review = Review("soc", 100)
    for number in range(8):
        assert (review.scatter > 0) == (number >= 6)
        review.add(80 + number % 2 * 2, number, 0)
    assert review.scatter == pytest.approx(0.026, abs=0.001)


def test_a_step_is_the_last_three_readings_over_15_percent_from_the_five_before():
    before = [70, 70, 80, 80, 80]
    assert reviewed([*before, *[1.15 * 80] * 3], "voltage") == reviewed([80] * 5 + [80 / 1.15] * 3, "voltage") == {}
    assert list(reviewed([*before, *[92.1] * 3], "voltage")) == [7]
    assert list(reviewed([80] * 5 + [69.5] * 3, "voltage")) == [7]


def test_a_suspicion_is_voiced_again_after_a_step():
    assert list(reviewed([98.1] * 5 + [60] * 4 + [101.9] * 4)) == [0, 7, 11, 12]
    assert reviewed([97.9]) == reviewed([102.1]) == {}
