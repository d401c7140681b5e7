"""Lifetime totals, against sums that can be done by hand."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul.diagnosis import PackWatch
from edge_rul.samples.sample import Sample

START_S = 1_700_000_000


def new(**settings):
    return PackWatch(**{"rated_ah": 10, "chemistry": "lfp"} | settings)


def hold(watch, sample, from_h, to_h):
    for time_s in range(round(3600 * from_h), round(3600 * to_h) + 1, 30):
        watch.add(sample, START_S + time_s)
    return watch


def totals(watch):
    return watch.diagnosis().totals


def test_throughput_efficiency_and_resistance():
    watch = new()
    for hour in range(0, 24, 4):
        hold(watch, Sample(5, 13.5, soc_percent=50), hour, hour + 2)
        hold(watch, Sample(-5, 12.5, soc_percent=50), hour + 2.01, hour + 4)
    found = totals(watch)
    assert (found.charge_in_ah, found.charge_out_ah) == pytest.approx((60, 60), rel=0.01)
    assert (found.energy_in_wh, found.energy_out_wh) == pytest.approx((810, 750), rel=0.01)
    assert (found.round_trip_efficiency, found.voltage_efficiency) == pytest.approx([12.5 / 13.5] * 2, rel=0.01)
    assert found.resistance_ohm == pytest.approx(0.1)


def test_unseen_charges_leave_only_the_efficiency_of_each_ah():
    found = totals(hold(hold(new(), Sample(5, 13.5), 0, 2), Sample(-5, 12.5), 3, 15))
    assert (found.round_trip_efficiency, found.voltage_efficiency) == (None, pytest.approx(12.5 / 13.5))


def test_hours_hot_cold_full_and_empty_and_the_share_seen():
    watch = hold(new(), Sample(0, 13, temperature_c=50, soc_percent=100), 0, 1)
    hold(watch, Sample(0, 13, temperature_c=-10, soc_percent=2), 2, 4)
    found = totals(hold(watch, Sample(0, 13, temperature_c=20, soc_percent=50), 7, 10))
    assert (found.hot_h, found.cold_h, found.full_h, found.empty_h) == pytest.approx((1, 2, 1, 2))
    assert (found.seen_h, found.seen_share) == pytest.approx((6, 0.6))


def test_what_was_never_reported_is_unknown_and_voltage_stands_in_for_soc():
    found = totals(hold(new(), Sample(0, 14), 0, 1))
    assert (found.hot_h, found.full_h, found.resistance_ohm, found.round_trip_efficiency) == (None,) * 4
    assert totals(hold(new(cells=4), Sample(0, 14), 0, 1)).full_h == pytest.approx(1)


def test_nothing_is_counted_across_a_gap_even_if_its_first_sample_is_blank():
    watch = hold(new(), Sample(1, 13), 0, 1)
    watch.add(Sample(float("nan"), 13, after_gap=True), START_S + 3610)
    assert totals(hold(watch, Sample(1, 13), 1.0125, 2.0125)).charge_in_ah == pytest.approx(2)


def test_live_samples_count_when_the_clock_goes_back_or_was_not_set():
    watch = hold(hold(new(), Sample(1, 13), 0, 2), Sample(1, 13), 1, 2)
    found = totals(hold(watch, Sample(1, 13), -START_S / 3600, 1 - START_S / 3600))
    assert (found.charge_in_ah, found.seen_share) == pytest.approx((4, 1))


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(1, 4)), min_size=1, max_size=6))
def test_imports_in_any_order_count_each_hour_once(logs):
    watch, sample = hold(new(), Sample(1, 13), 5, 7), Sample(1, 13)
    for start_h, length_h in logs:
        watch.merge(hold(watch.for_import(), sample, start_h, start_h + length_h))
        watch = PackWatch.restore(watch.checkpoint())
    hours = {5, 6}.union(*(range(start_h, start_h + length_h) for start_h, length_h in logs))
    assert totals(watch).charge_in_ah == pytest.approx(len(hours))


def test_live_samples_of_a_time_that_was_imported_do_not_count_again():
    watch = new()
    watch.merge(hold(watch.for_import(), Sample(1, 13), 0, 2))
    assert totals(hold(watch, Sample(1, 13), 1, 3)).charge_in_ah == pytest.approx(3)


def test_a_log_of_many_trips_counts_once_when_it_is_imported_twice():
    watch = new()
    for _ in range(2):
        past = watch.for_import()
        for hour in range(300):
            hold(past, Sample(1, 13), hour, hour + 0.25)
        watch.merge(past)
    assert totals(watch).charge_in_ah == pytest.approx(75)


def test_a_load_does_not_make_a_half_charged_pack_full_or_empty():
    charging = hold(new(cells=4), Sample(10, 4 * 3.43), 0, 0.5)
    found = totals(hold(charging, Sample(-20, 4 * 3.08), 1, 1.25))
    assert (found.full_h, found.empty_h) == (0, 0)
