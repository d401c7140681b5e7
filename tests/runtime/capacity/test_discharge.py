"""Where a count from full ends. The pack is rated at 100 Ah, has 20 milliohms, and is low at 48 V."""

import pytest

from edge_rul.capacity.voltage.discharge import Discharge


class Bench:
    def __init__(self, ohms=0.02, low_v=48):
        self.discharge, self.ohms = Discharge(low_v, 100), ohms

    def at(self, depth_ah, voltage_v, load_a=20, *, elapsed_s=None, pause_s=None):
        """By default the load has been on since the last sample."""
        drawn_ah = depth_ah - self.discharge.depth_ah
        elapsed_s = drawn_ah / load_a * 3600 if elapsed_s is None else elapsed_s
        self.discharge.count(-drawn_ah, elapsed_s)
        return self.discharge.finished_ah(voltage_v, load_a, self.ohms, elapsed_s, pause_s or elapsed_s)

    def falling(self, *volts, to_ah=80, load_a=20):
        """A sample for each ampere-hour."""
        for depth_ah, voltage_v in enumerate(volts, to_ah + 1 - len(volts)):
            assert self.at(depth_ah, voltage_v, load_a) is None
        return self

    def rest(self, seconds, load_a=0.0):
        return self.at(self.discharge.depth_ah, 49.5, load_a, elapsed_s=seconds)


def test_the_count_is_net_and_keeps_what_was_put_back_and_for_how_long():
    discharge = Discharge(48, 100)
    for charge_ah, elapsed_s in (-30, 100), (0.5, 10), (0, 20), (-1, 0), (4, 40), (0, 7), (0, 8):
        discharge.count(charge_ah, elapsed_s)
    assert (discharge.depth_ah, discharge.recharged_ah, discharge.away_s, discharge.idle_s) == (26.5, 4.5, 185, 15)


@pytest.mark.parametrize(("charge_ah", "expected"), [(8, (2, 8, 20)), (8.5, (1.5, 0, 0)), (15, (0, 0, 0))])
def test_back_within_two_percent_of_full_the_count_is_fresh_and_stores_no_excess(charge_ah, expected):
    discharge = Discharge(48, 100)
    discharge.count(-10, 10)
    discharge.count(charge_ah, 10)
    assert (discharge.depth_ah, discharge.recharged_ah, discharge.away_s, discharge.idle_s) == (*expected, 0)


def test_the_low_point_is_where_the_voltage_without_sag_crossed_and_it_must_stay_for_two_seconds():
    bench = Bench().falling(47.9, 47.5)
    assert bench.discharge.is_ending
    assert [bench.at(80, 47.5, elapsed_s=1) for _ in range(2)] == [None, pytest.approx(79.75)]


@pytest.mark.parametrize("recovered_v", [47.7, 54])
def test_a_dip_that_recovers_starts_the_two_seconds_again(recovered_v):
    bench = Bench().falling(48, 47)
    assert bench.at(80, 47, elapsed_s=1.5) is bench.at(80, recovered_v, elapsed_s=1) is None
    assert not bench.discharge.is_ending
    bench.at(81, 47.6)
    assert [bench.at(81, 47.6, elapsed_s=1) for _ in range(2)] == [None, pytest.approx(81)]


@pytest.mark.parametrize(("voltage_v", "load_a", "is_low"), [(48, 0, True), (48.1, -20, False), (47.995, 0.5, False)])
def test_only_a_load_has_its_sag_added_back(voltage_v, load_a, is_low):
    bench = Bench()
    bench.at(80, voltage_v, load_a, elapsed_s=9000)
    assert bench.at(80, voltage_v, load_a, elapsed_s=2) == (80 if is_low else None)


def cut_off():
    return Bench().falling(48.9, 48.6, 48.3, 48)


def test_a_load_that_stops_at_the_low_voltage_is_counted_after_a_minute_of_rest():
    bench = cut_off()
    assert (bench.discharge.is_ending, bench.discharge.cut_off_ah) == (True, None)
    assert (bench.rest(59), bench.discharge.cut_off_ah) == (None, 80)
    assert bench.rest(1, load_a=0.9) == 80


def test_a_load_of_a_hundredth_of_the_rating_is_no_rest():
    bench = cut_off()
    assert [bench.rest(59), bench.rest(5, load_a=1), bench.rest(59), bench.rest(1)] == [None, None, None, 80]


@pytest.mark.parametrize(
    ("depth_ah", "voltage_v", "load_a", "stands"),
    [
        (80.1, 48.97, 18.1, False),
        (80.1, 48.95, 20, True),
        (80.1, 49, 18, True),
        (82, 54, 5, True),
        (82.1, 54, 5, False),
    ],
)
def test_a_cut_off_is_withdrawn_if_the_load_goes_on_at_a_higher_voltage(depth_ah, voltage_v, load_a, stands):
    bench = cut_off()
    bench.at(depth_ah, voltage_v, load_a)
    assert bench.rest(60) == (80 if stands else None)


@pytest.mark.parametrize(
    ("last_v", "pause_s", "counts"), [(48.29, 180, True), (48.31, 180, False), (48.19, 90, True), (48.21, 90, False)]
)
def test_a_cut_off_may_act_before_the_next_sample(last_v, pause_s, counts):
    bench = Bench().falling(49.2, 48.9, 48.6, to_ah=79)
    bench.at(80, last_v, pause_s=pause_s)
    assert bench.rest(60) == (80 if counts else None)


@pytest.mark.parametrize(("fall_v", "counts"), [(0.041, True), (0.039, False)])
def test_a_cut_off_counts_only_if_the_slope_puts_the_low_point_within_a_tenth_of_the_rating(fall_v, counts):
    """The sag is 0.4 V. The first of the three points may still be settling, so its voltage is not used."""
    bench = Bench().falling(52, 48 + fall_v, 48)
    assert bench.rest(60) == (80 if counts else None)


def test_the_slope_is_taken_over_at_least_a_percent_of_the_rating():
    def counts(fall_v):
        bench = Bench().falling(48.15, 48.1, 48 + fall_v, 48.03)
        bench.at(80.5, 48)
        return bench.rest(60) is not None

    assert counts(0.061)
    assert not counts(0.059)


@pytest.mark.parametrize(("earlier_a", "counts"), [(10, False), (10.1, True), (39.9, True), (40, False)])
def test_a_cut_off_needs_three_points_under_a_load_within_a_factor_of_two(earlier_a, counts):
    bench = Bench(ohms=0.002)
    bench.at(70, 53, 100)
    bench.falling(49.5, 49, load_a=earlier_a, to_ah=78).falling(48.5, 48)
    assert bench.rest(60) == (80 if counts else None)


@pytest.mark.parametrize(("load_a", "counts"), [(31.03, True), (31.04, False)])
def test_a_cut_off_in_a_surge_of_over_half_the_usual_load_again_does_not_count(load_a, counts):
    bench = Bench()
    bench.at(75, 53, 20)
    bench.falling(50, 49.5, 49, 48.5, 48, load_a=load_a)
    assert bench.rest(60) == (80 if counts else None)


@pytest.mark.parametrize(("load_a", "is_tail"), [(15.9, True), (16, False)])
def test_a_tail_at_constant_voltage_is_counted_to_its_end(load_a, is_tail):
    bench = Bench(ohms=0.0001).falling(48.9, 48.6, 48.3, 48)
    bench.at(80.5, 47.9, load_a)
    assert (bench.at(81, 47.9, load_a) is None) == is_tail
    if is_tail:
        bench.at(81.5, 47.9, 0.5)
        assert bench.rest(60) == 81.5


def test_a_lighter_load_under_which_the_voltage_goes_on_falling_is_no_tail():
    bench = Bench(ohms=0.0001).falling(48.9, 48.6, 48.3, 48)
    bench.at(80.5, 47.8, 10)
    assert bench.at(81, 47.8, 10) == pytest.approx(80, abs=0.01)


def test_a_sample_that_is_low_already_is_not_dated_before_the_one_before_it():
    bench = Bench(ohms=0.0001).falling(48.9, 48.6, 48.3, 48)
    bench.at(80.5, 47.9, 10)
    bench.at(81, 47.85, 20)
    assert bench.at(81, 47.85, elapsed_s=2) == 80.5


def test_a_pack_that_rests_at_the_low_voltage_after_a_cut_off_has_reached_its_low_point():
    bench = cut_off()
    assert [bench.at(80, 48, 0, elapsed_s=2) for _ in range(2)] == [None, 80]


def test_a_voltage_that_sinks_with_no_load_is_no_cut_off():
    bench = Bench().falling(49.2, 48.9, 48.6)
    bench.at(80, 48.4, 0, elapsed_s=10)
    assert not bench.discharge.is_ending


def test_far_above_the_low_voltage_no_fall_is_steep_enough_for_a_cut_off():
    for last_v, is_ending in (1.1 * 48, True), (52.9, False):
        assert Bench().falling(70, 66, 60, last_v).discharge.is_ending == is_ending
