"""The count from full to low, on a simulated pack with another curve than the preset's, and a slow sag."""

import math
import random

import numpy as np
import pytest

from edge_rul.capacity import CoulombCounter, CounterSettings
from edge_rul.samples.sample import Sample
from edge_rul.words.notices import word

SOC = 0, 0.01, 0.035, 0.08, 0.2, 0.6, 0.97, 0.99, 1
CELL_V = 2.4, 2.75, 3.0, 3.18, 3.24, 3.3, 3.34, 3.42, 3.55


class Bench:
    """Sixteen LFP cells that hold 90 of their rated 100 Ah, wired to a counter."""

    def __init__(self, *, ohms=0.001, wire=lambda sample: sample, weak_cell_soc=0.0, step_s=10.0, **settings):
        self.warnings, settings = [], CounterSettings(rated_ah=100, **{"chemistry": "lfp"} | settings)
        self.counter = CoulombCounter(settings, lambda notice, _: self.warnings.append(str(word(notice))))
        self.ohms, self.wire, self.weak_cell_soc, self.step_s = ohms, wire, weak_cell_soc, step_s
        self.soc, self.now_s, self.slow_v, self.lowest_v = 0.9, 1000.0, 0.0, 3.3
        self.readings, self.partials = [], []

    def run(self, current_a, until):
        while not until():
            self.now_s += self.step_s
            self.soc += current_a * self.step_s / 3600 / 90
            self.slow_v += (0.4 * self.ohms * current_a - self.slow_v) * (1 - math.exp(-self.step_s / 60))
            cells_v = np.interp([self.soc - self.weak_cell_soc, self.soc], SOC, CELL_V)
            self.lowest_v, cell_v = (cells_v + self.ohms * current_a + self.slow_v).tolist()
            sample = self.wire(Sample(current_a, 15 * cell_v + self.lowest_v, 16, self.lowest_v, cell_v))
            if sample and (reading := self.counter.add(sample, self.now_s)):
                (self.partials if "#" in reading.settings_id else self.readings).append(reading)
        return self

    def hold(self, current_a, seconds):
        end_s = self.now_s + seconds
        return self.run(current_a, lambda: self.now_s >= end_s)

    def to(self, soc, amps=30):
        if soc > self.soc:
            return self.run(amps, lambda: self.soc >= soc)
        return self.run(-amps, lambda: self.soc <= soc)

    def fill(self):
        return self.to(0.98).to(1, amps=4).hold(0, 120)

    def drain(self, amps=30, cutoff_v=2.6):
        return self.run(-amps, lambda: self.lowest_v <= cutoff_v).hold(0, 120)

    def said(self, words):
        return any(words in warning for warning in self.warnings)

    @property
    def capacities_ah(self):
        return [reading.capacity_ah for reading in self.readings]


def about(*capacities_ah, rel=0.01):
    return pytest.approx(list(capacities_ah), rel=rel)


def test_each_cycle_gives_one_reading_and_the_first_needs_a_full_charge():
    bench = Bench().drain().fill().drain().to(0.1).drain().fill().drain()
    assert bench.capacities_ah == about(90, 90)
    assert [reading.cycle for reading in bench.readings] == [2, 3]


def test_the_load_and_the_depth_beyond_the_low_point_hardly_matter():
    bench = Bench()
    for amps, cutoff_v in [(100, 2.5), (10, 2.5), (10, 2.95), (50, 2.8)]:
        bench.fill().drain(amps, cutoff_v)
    assert bench.capacities_ah == about(90, 90, 90, 90, rel=0.015)


def test_solar_days_with_partial_recharges():
    bench = Bench(step_s=30).fill()
    for evening, noon in [(0.5, 0.8), (0.35, 0.6), (0.15, 0.4)]:
        bench.to(evening, amps=8).hold(0, 3600).to(noon, amps=25)
    assert bench.drain(8).capacities_ah == about(90)


@pytest.mark.parametrize("soc", [0.7, 0.4, 0.15])
@pytest.mark.parametrize("seconds", [10, 60, 180])
def test_a_surge_that_sags_below_the_low_point_does_not_end_the_count(soc, seconds):
    bench = Bench(ohms=0.002).fill().to(soc, amps=10).hold(-150, seconds)
    assert bench.lowest_v < 3.0
    assert bench.hold(0, 600).readings == []
    assert bench.drain(10).capacities_ah == about(90)


@pytest.mark.parametrize(("step_s", "ramp_s"), [(0.05, 2), (1, 60)])
def test_sag_is_learned_from_a_load_that_comes_on_gradually(step_s, ramp_s):
    def ramp(end_a):
        for amps in np.linspace(0, end_a, round(ramp_s / step_s)):
            bench.hold(-float(amps), step_s / 2)

    bench = Bench(ohms=0.002).fill()
    bench.step_s = step_s
    ramp(4)
    bench.step_s = 50
    bench.to(0.5, amps=4)
    bench.step_s = step_s
    ramp(150)
    assert bench.hold(-150, 30).lowest_v < 3.0
    assert bench.readings == []


def test_a_cold_pack_that_trips_on_its_plateau_gives_no_reading():
    bench = Bench(ohms=0.002).fill().drain(100, cutoff_v=3.0)
    assert bench.soc > 0.3
    assert bench.readings == []


def test_bursts_of_a_heavy_load_do_not_end_the_count_early():
    bench = Bench(ohms=0.002).fill()
    while bench.soc > 0.15:
        bench.hold(-100, 60).hold(0, 300)
    assert bench.readings == []


def test_a_cut_off_at_the_low_voltage_counts_even_if_the_board_then_sleeps():
    bench = Bench().fill()
    bench.run(-20, lambda: bench.lowest_v <= 3.0).hold(0, 10)
    bench.now_s += 5000
    assert bench.hold(0, 10).capacities_ah == about(90, rel=0.015)


def test_the_weakest_cell_sets_the_capacity():
    bench = Bench(weak_cell_soc=0.2).fill().drain()
    assert bench.capacities_ah == about(72)


def test_a_low_point_short_of_empty_is_scaled_by_what_is_left():
    assert Bench(low_v=16 * 3.18, low_soc_percent=9.5).fill().drain(10).capacities_ah == about(90, rel=0.02)
    assert Bench(chemistry=None, full_v=55.2, low_v=16 * 3.18).fill().drain(10).capacities_ah == about(82, rel=0.02)


@pytest.mark.parametrize("soc", [0.9, 0.5, 0.3])
@pytest.mark.parametrize("gap_s", [200, 1500, 1e6])
def test_a_gap_under_load_voids_the_measurement_and_still_ages_the_pack(soc, gap_s):
    bench = Bench(step_s=30).fill().to(soc)
    bench.now_s += gap_s
    bench.soc = max(0.1, bench.soc - 30 * gap_s / 3600 / 90)
    assert bench.drain().readings == []
    if gap_s < 3600:
        assert bench.counter.age_cycles == pytest.approx(0.9, abs=0.02)
    # The recharge shows what a long gap hid.
    assert bench.fill().counter.age_cycles == pytest.approx(0.9, abs=0.02)


def test_a_few_lost_samples_are_bridged():
    bench = Bench().fill().to(0.5)
    bench.now_s += 80
    bench.soc -= 30 * 80 / 3600 / 90
    assert bench.drain().capacities_ah == about(Bench().fill().drain().capacities_ah[0], rel=0.001)


def test_a_limit_that_the_user_sets_is_not_bridged():
    bench = Bench(max_gap_s=60).fill().to(0.5)
    bench.now_s += 80
    assert bench.drain().readings == []


def parked(bench, *, unseen_soc=0.0):
    bench.fill().to(0.75).hold(0, 600)
    bench.now_s += 8 * 3600
    bench.soc -= unseen_soc
    return bench.hold(0, 20).drain()


def test_a_night_on_the_plateau_costs_nothing_but_is_not_trusted_at_first():
    (reading,) = parked(Bench()).readings
    assert reading.capacity_ah == pytest.approx(90, rel=0.01)
    assert reading.uncertainty_ah == pytest.approx(4.6, abs=0.2)
    first, second = parked(Bench().fill().drain()).readings
    assert (second.capacity_ah, second.uncertainty_ah) == pytest.approx(
        (first.capacity_ah, first.uncertainty_ah), rel=0.1
    )


def test_a_full_pack_whose_voltage_sinks_overnight_is_still_full():
    bench = Bench().fill()
    bench.now_s += 8 * 3600
    bench.counter.add(Sample(0.0, 16 * 3.345, 16), bench.now_s)
    assert bench.drain().capacities_ah == about(90)


@pytest.mark.parametrize("unseen_soc", [0.025, 0.1, 0.4])
def test_charge_drawn_unseen_on_the_plateau_never_shrinks_the_capacity(unseen_soc):
    assert parked(Bench().fill().drain(), unseen_soc=unseen_soc).capacities_ah == about(90)


def test_the_recharge_measures_a_cycle_whose_count_was_lost():
    bench = Bench().drain(10).hold(0, 600).fill().hold(0, 1800)
    assert [each.capacity_ah for each in bench.partials] == about(90, rel=0.03)


def test_the_cycle_after_a_gap_is_measured():
    bench = Bench().fill().to(0.5)
    bench.now_s += 600
    assert bench.drain().fill().drain().capacities_ah == about(90)
    assert bench.said("no samples for 610 s")


def test_noise_and_damaged_voltages_change_little():
    noise = random.Random(0)

    def wire(sample):
        voltage_v = noise.choice([40.0, 56.0, 5.0]) if noise.random() < 0.01 else sample.voltage_v
        return Sample(sample.current_a + noise.gauss(0, 0.1), round(voltage_v + noise.gauss(0, 0.03), 1))

    bench = Bench(wire=wire, cells=16).fill()
    for soc in np.arange(0.95, 0.1, -0.02):
        bench.to(soc).hold(0, 100)
    assert bench.drain().capacities_ah == about(90, rel=0.015)


def test_an_interrupted_fast_charge_is_not_full():
    bench = Bench(ohms=0.002).to(0.3).to(0.8, amps=100)
    assert bench.lowest_v > 3.45
    assert bench.hold(0, 300).drain().readings == []


def test_the_bms_state_of_charge_is_not_used():
    assert Bench(wire=lambda sample: sample._replace(soc_percent=100)).fill().drain().capacities_ah == about(90)


def test_shallow_cycles_age_the_pack_and_the_wait_is_explained():
    bench = Bench(step_s=20, chemistry=None, full_v=55.2, low_v=48)
    assert "waiting for a full charge: 55.2 V" in str(word(bench.hold(0, 20).counter.waiting_for()))
    for _ in range(10):
        bench.fill().to(0.5)
    assert bench.readings == []
    assert bench.counter.age_cycles == pytest.approx(4.5, rel=0.01)
    assert "waiting for a discharge to 48 V (`low_v`): 45." in str(word(bench.counter.waiting_for()))
    assert bench.drain().readings[0].cycle == 5


def test_a_count_that_has_gone_on_too_long_is_dropped():
    bench = Bench(step_s=50).fill()
    for _ in range(7):
        bench.to(0.2).to(0.8)
    assert bench.drain().readings == []
    assert bench.said("too far back")


def test_a_reversed_current_is_named_and_gives_no_reading():
    bench = Bench(wire=lambda sample: sample._replace(current_a=-sample.current_a)).fill().drain().fill().drain()
    assert bench.readings == []
    assert bench.said("`invert_current=True`")
    assert bench.counter.waiting_for().code == "sign_reversed"


def test_a_backwards_shunt_is_found_although_it_agrees_with_itself():
    bench = Bench(wire=lambda sample: Sample(-sample.current_a, sample.voltage_v, 16, soc_percent=100 - 90 * bench.soc))
    assert bench.to(0.7).hold(0, 60).to(0.5).counter.waiting_for().code == "sign_reversed"


def test_a_current_in_the_wrong_unit_is_named_early():
    bench = Bench(wire=lambda sample: sample._replace(current_a=sample.current_a / 10, soc_percent=100 * bench.soc))
    bench.to(0.75)
    assert bench.said("`current_scale`")


def test_a_healthy_pack_draws_no_warning():
    bench = Bench(wire=lambda sample: sample._replace(soc_percent=round(100 * bench.soc)))
    bench.fill().drain().fill().to(0.5).fill().drain()
    assert bench.warnings == []


def dead_band(sample):
    return sample._replace(current_a=0.0) if abs(sample.current_a) < 2.5 else sample


def test_a_pack_drained_within_the_dead_band_gives_no_reading():
    bench = Bench(wire=dead_band, step_s=50).fill().to(0.3).drain(2)
    assert bench.readings == []
    assert bench.said("read 0 A")


def test_charge_lost_in_the_dead_band_shows_on_the_recharge():
    assert Bench(wire=dead_band, step_s=50).fill().to(0.8, amps=2).drain().fill().said("more went in than came out")


@pytest.mark.parametrize(("settings", "advice"), [({"cells": 4}, "`cells`"), ({"sample_step_s": 100}, "`rated_ah`")])
def test_settings_that_do_not_suit_the_pack_are_named(settings, advice):
    bench = Bench(**settings).fill().drain()
    assert bench.readings == []
    assert bench.said(advice)


@pytest.mark.parametrize(("fall_v", "goes_on"), [(0.04, True), (0.08, False)])
def test_without_a_chemistry_a_count_survives_a_gap_only_if_the_voltage_is_unchanged(fall_v, goes_on):
    bench = Bench(chemistry=None, full_v=55.2, low_v=48).fill().to(0.75).hold(0, 3600)
    bench.now_s += 8 * 3600
    bench.counter.add(Sample(0.0, 16 * bench.lowest_v - fall_v), bench.now_s)
    assert len(bench.drain().readings) == goes_on
