"""The running count: charge, its variance, the slow current, and rests."""

import math

import numpy as np
import pytest

from edge_rul.samples.gaps import Gap
from edge_rul.samples.tally import Tally


def counted(currents_a, step_s, **state):
    tally = Tally(100, current_a=currents_a[0], **state)
    for current_a in currents_a[1:]:
        tally.count(current_a, step_s)
    return tally


def test_charge_is_the_integral_of_the_current():
    currents_a = np.random.default_rng(0).uniform(-50, 50, 30)
    steps_ah = (currents_a[1:] + currents_a[:-1]) / 2 * 10 / 3600
    tally = counted(currents_a.tolist(), 10)
    assert tally.charge_ah == pytest.approx(steps_ah.sum())
    assert tally.moved_ah == pytest.approx(abs(steps_ah).sum())
    assert tally.drawn_ah == pytest.approx(-steps_ah[steps_ah < 0].sum())
    assert (tally.current_a, tally.elapsed_s) == (currents_a[-1], 10)


@pytest.mark.parametrize("steps", [1, 30])
def test_the_slow_current_has_a_time_constant_of_five_minutes_at_any_sample_rate(steps):
    assert counted([-30] * (steps + 1), 300 / steps, slow_a=10).slow_a == pytest.approx(-30 + 40 / math.e)


def test_a_days_count_is_as_unsure_as_an_offset_of_three_in_ten_thousand_makes_it():
    assert math.sqrt(counted([5] * 25, 3600).variance_ah2) == pytest.approx(0.0003 * 100 * 24)


def test_a_step_between_samples_is_unsure_and_one_that_follows_another_more_so():
    def added_ah2(currents_a):
        return counted(currents_a, 100).variance_ah2 - counted([0] * len(currents_a), 100).variance_ah2

    assert added_ah2([36, 108]) == pytest.approx(2**2 / 12)  # a uniform error over 2 Ah
    assert added_ah2([36, 108, 108, 0]) == pytest.approx((2**2 + 3**2) / 12)
    assert added_ah2([36, 108, 0]) == pytest.approx((2**2 + 3**2) / 12 + 2 * 3 / 4)


def test_a_rest_is_due_after_three_minutes_and_then_every_twenty():
    tally = Tally(100)
    for _ in range(2):
        due_s = []
        for _ in range(70):
            tally.count(0, 60)
            due_s += [tally.rest_s] * tally.is_rest_due
        assert due_s == [180, 1200, 2400, 3600]
        tally.count(-30, 60)
        tally.count(0, 60)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("currents_a", "rest_s"), [((2, 2), 200), ((0, 2.1), 0), ((4.2, 0), 0), ((4, 0), 200)])
def test_rest_is_up_to_a_fiftieth_of_the_rating_now_and_on_average(sign, currents_a, rest_s):
    tally = counted([sign * each for each in currents_a], 100, rest_s=100, is_rest_due=True)
    assert (tally.rest_s, tally.is_rest_due) == (rest_s, rest_s > 0)


def skipped(gap, **state):
    tally = Tally(100, charge_ah=5, variance_ah2=1, drawn_ah=7, slow_a=-20, rest_s=60, **state)
    tally.skip(-3, gap)
    return tally


def test_a_quiet_gap_is_a_rest_that_adds_only_what_its_verdict_says():
    tally = skipped(Gap(300, False, charge_ah=-0.5, doubt_ah=3, drawn_ah=2))
    assert (tally.charge_ah, tally.variance_ah2, tally.drawn_ah, tally.moved_ah) == (4.5, 10, 9, 0)
    assert (tally.current_a, tally.elapsed_s, tally.rest_s, tally.is_rest_due) == (-3, 300, 360, True)
    assert tally.slow_a == pytest.approx(-20 / math.e)


def test_a_gap_in_use_ends_the_rest_and_leaves_the_sag_of_the_present_load():
    tally = skipped(Gap(300, True, was_in_use=True))
    assert (tally.slow_a, tally.rest_s) == (-3, 0)


def test_an_unverified_gap_is_doubted_until_a_reading_can_check_the_next():
    assert skipped(Gap(300, False, is_unverified=True)).variance_ah2 == pytest.approx(1 + 4.5**2)
    assert skipped(Gap(300, False, is_unverified=True), last_capacity_ah=80).variance_ah2 == 1


def test_a_capacity_has_shrunk_if_it_is_over_two_percent_under_the_last():
    assert [Tally(100, last_capacity_ah=50).has_shrunk(each) for each in (48.9, 49)] == [True, False]
    assert not Tally(1).has_shrunk(0.5)
    assert (Tally(100).capacity_ah, Tally(100, last_capacity_ah=50).capacity_ah) == (100, 50)


def test_a_capacity_is_credible_from_a_tenth_of_the_rating_to_three_times_it():
    assert [Tally(100).is_credible(each) for each in (9.9, 10, 300, 301)] == [False, True, True, False]
