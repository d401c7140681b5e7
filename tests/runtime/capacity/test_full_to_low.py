"""When a count starts, what voids it, and its reading. The pack is rated at 100 Ah, full at 56 V and low at 48."""

import math

import pytest

from edge_rul.capacity.settings import Window
from edge_rul.capacity.voltage.full_to_low import FullToLow
from edge_rul.samples.gaps import Gap
from edge_rul.samples.tally import Tally

FULL_V, LOW_V = 56 * 0.996, 48 * 1.004
DAY_S = 86_400


class Bench:
    def __init__(self, low_soc_percent=0, **tally):
        self.count = FullToLow(Window(56, 48, low_soc_percent), tail_a=5)
        self.tally = Tally(100, time_s=1000, charge_ah=7, variance_ah2=3, **tally)

    def at(self, voltage_v, current_a, seconds=10, charge_ah=0, *, top_v=None):
        tally = self.tally
        tally.time_s, tally.charge_ah = tally.time_s + seconds, tally.charge_ah + charge_ah
        tally.current_a, tally.elapsed_s = current_a, seconds
        return self.count.take(voltage_v, top_v or voltage_v, 0.02, tally)

    def fill(self, charge_ah=0, current_a=2):
        assert self.at(56, current_a, 10, charge_ah) is self.at(56, current_a, 30) is None
        return self

    def draw(self, charge_ah, voltage_v=52, seconds=3600):
        assert self.at(voltage_v, -20, seconds, -charge_ah) is None
        return self

    def empty(self, charge_ah=80):
        return self.draw(charge_ah, LOW_V - 0.4001).at(47, -20)

    def cut_off(self):
        self.draw(77, 49.1, 77 * 180).draw(1, 48.8, 180).draw(1, 48.5, 180).draw(1, 48.19, 180)
        return self


def test_a_count_is_good_to_half_a_percent_and_to_what_the_tally_lost_since_full():
    bench = Bench(low_soc_percent=20).fill()
    bench.tally.variance_ah2 += 2
    assert bench.empty() == pytest.approx((100, math.sqrt(0.5**2 + 2)), rel=1e-4)
    assert not bench.count.is_counting


def test_a_cut_off_is_good_to_two_percent_even_after_a_long_idle_or_a_gap():
    assert Bench().fill().cut_off().at(49, 0, 3600) == pytest.approx((80, 1.6))
    bench = Bench().fill().cut_off()
    bench.at(49, 0)
    assert bench.count.cross(Gap(9000, True), bench.tally) == pytest.approx((80, 1.6))


@pytest.mark.parametrize(("charge_ah", "is_read"), [(0, False), (0.5, True)])
def test_a_count_of_nothing_is_no_reading(charge_ah, is_read):
    bench = Bench().fill().draw(charge_ah, seconds=10)
    bench.at(47, -20)
    assert (bench.at(47, -20) is not None) == is_read


@pytest.mark.parametrize(
    ("top_v", "current_a", "is_full"),
    [(FULL_V, 5, True), (FULL_V - 0.01, 5, False), (56, 5.1, False), (56, -0.2, True), (56, -0.21, False)],
)
def test_full_is_the_highest_cell_at_its_voltage_for_thirty_seconds_with_the_current_tapered(top_v, current_a, is_full):
    bench, states = Bench(), []
    for seconds in 500, 20, -3600, 9, 1:
        bench.at(54, current_a, seconds, top_v=top_v)
        states.append(bench.count.is_full)
    assert states == [False] * 4 + [is_full]
    assert bench.count.is_counting == is_full


@pytest.mark.parametrize(
    ("drawn_ah", "before_a", "current_a", "is_full"),
    [(10, 0.2, 0.2, False), (10.1, 0, 0, True), (5, 0, 0.3, True), (5, 0.3, 0, True)],
)
def test_a_rest_after_a_short_discharge_is_not_full_but_a_recharge_is(drawn_ah, before_a, current_a, is_full):
    bench = Bench().fill().draw(drawn_ah)
    bench.at(55, before_a)
    assert bench.fill(current_a=current_a).count.is_full == is_full


@pytest.mark.parametrize(
    ("drawn_ah", "current_a", "slow_a", "expected"),
    [(10.1, -0.5, -0.5, True), (10, -20, -20, False), (50, 0, -20, False), (50, -20, 0, False)],
)
def test_well_down_is_a_tenth_from_full_and_still_discharging(drawn_ah, current_a, slow_a, expected):
    now = Tally(100, current_a=current_a, slow_a=slow_a)
    assert Bench().fill().draw(drawn_ah).count.is_well_down(now) == expected
    assert not Bench().count.is_well_down(Tally(1, current_a=-1, slow_a=-1))


def test_the_voltages_at_which_samples_may_be_passed_over():
    bench = Bench()
    assert bench.count.calm_v(0.5, 0.25) == pytest.approx((48 * 1.04 + 0.5, FULL_V - 0.25))
    bench.at(56, 2)
    assert bench.count.calm_v(0.5, 0.25) == (0, 0)
    assert bench.fill().count.calm_v(0.5, 0.25) == pytest.approx((FULL_V - 0.25, 2 * (FULL_V - 0.25)))
    assert bench.draw(40).count.calm_v(0, 0) == pytest.approx((48 * 1.04, FULL_V))
    assert bench.draw(40, 47).count.calm_v(0, 0) == (0, 0)


@pytest.mark.parametrize(
    ("seconds", "recharged_ah", "goes_on"), [(14 * DAY_S, 300, True), (14 * DAY_S + 1, 0, False), (10, 301, False)]
)
def test_a_count_is_dropped_after_two_weeks_or_three_ratings_of_recharge(seconds, recharged_ah, goes_on):
    bench = Bench().fill().draw(400, seconds=0)
    bench.at(52, 20, seconds, recharged_ah)
    assert (bench.count.is_counting, bench.count.is_abandoned) == (goes_on, False)
    assert ["too far back" in notice for notice in bench.tally.notices] == [True] * (not goes_on)


@pytest.mark.parametrize(("idle_s", "is_read"), [(300, True), (301, False)])
def test_a_pack_that_reaches_the_low_point_after_five_minutes_at_no_current_is_not_measured(idle_s, is_read):
    bench = Bench().fill().draw(60)
    assert bench.at(48, 0, idle_s - 2) is None
    assert (bench.at(48, 0, 2) is not None) == is_read
    assert (bench.count.is_counting, bench.count.is_abandoned) == (False, not is_read)
    assert ["read 0 A" in notice for notice in bench.tally.notices] == [True] * (not is_read)


@pytest.mark.parametrize(("recharged_ah", "is_told"), [(88, False), (89, True)])
def test_a_recharge_of_eight_percent_more_than_was_counted_out_is_told(recharged_ah, is_told):
    bench = Bench().fill()
    bench.empty()
    assert [notice[:22] for notice in bench.fill(recharged_ah).tally.notices] == ["9 Ah more went in than"] * is_told
    assert Bench().fill().draw(10).fill(30).tally.notices == []
    assert bench.tally.drawn_ah == 0


@pytest.mark.parametrize("gap", [Gap(9000, True, drawn_ah=5), Gap(9000, False, is_unverified=True, drawn_ah=5)])
@pytest.mark.parametrize(("recharged_ah", "added_ah"), [(50, 20), (25, 0)])
def test_the_next_full_charge_adds_to_the_age_what_gaps_hid(gap, recharged_ah, added_ah):
    bench = Bench(drawn_ah=100).fill().draw(20)
    assert bench.count.cross(gap, bench.tally) is bench.count.cross(gap, bench.tally) is None
    assert bench.count.is_counting != gap.has_moved
    assert bench.fill(recharged_ah).draw(10).fill(30).tally.drawn_ah == 100 + added_ah
    assert bench.tally.notices == []


def test_a_gap_before_the_first_full_charge_adds_nothing_and_voids_the_wait_at_full():
    bench = Bench()
    bench.at(56, 2)
    bench.count.cross(Gap(9000, True), bench.tally)
    bench.at(56, 2, 9000)
    assert not bench.count.is_full
    assert bench.count.waiting_for().endswith("the highest so far is 56 V")
    assert bench.fill().tally.drawn_ah == 0


@pytest.mark.parametrize(
    ("is_unverified", "is_refilled", "counted_ah", "is_read"),
    [(True, False, 78, False), (True, False, 79, True), (False, False, 70, True), (True, True, 70, True)],
)
def test_a_count_across_an_unverified_gap_must_not_have_shrunk(is_unverified, is_refilled, counted_ah, is_read):
    bench = Bench(last_capacity_ah=80).fill()
    for gap in Gap(9000, False, is_unverified=is_unverified), Gap(9000, False):
        bench.count.cross(gap, bench.tally)
    assert ((bench.fill() if is_refilled else bench).empty(counted_ah) is not None) == is_read


def test_the_wait_gives_the_extremes_since_the_last_reading():
    bench = Bench()
    bench.at(53, 0, top_v=54)
    bench.at(51, 0, top_v=52)
    assert bench.count.waiting_for().endswith("56 V (--full-v) at under 5 A (--tail-a); the highest so far is 54 V")
    assert bench.fill().draw(30, 50).draw(5, 51).count.waiting_for().endswith("without sag, is 50.4 V")
    bench.at(50.2, 0.5)
    assert bench.count.waiting_for().endswith("35.0 Ah drawn since full; the lowest so far, without sag, is 50.2 V")
    bench.empty(45)
    assert bench.count.waiting_for().endswith("the highest so far is 48 V")
    assert bench.fill(80).draw(30, 53).count.waiting_for().endswith("without sag, is 53.4 V")
    bench.count.cross(Gap(9000, True), bench.tally)
    assert bench.count.waiting_for().endswith("is 56 V, but the last count ended at a gap")
