import json
import math
import pickle
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul import Estimator, InputError, ReadingError, load
from edge_rul.simulation import simulated_cell

MODEL = load()


def healthy(cycle):
    return 2 - 0.0008 * cycle + 0.002 * math.sin(cycle**2)


def aged(cycles=100, **options):
    estimator = Estimator(MODEL, rated_ah=2, **options)
    for cycle in range(1, cycles + 1):
        estimator.absorb(cycle, healthy(cycle))
    return estimator


def test_the_first_reading_gives_an_estimate_with_its_interval():
    estimate = Estimator(MODEL, rated_ah=2, cell="a").update(1, 2.0)
    assert (estimate.cell, estimate.status, estimate.soh, estimate.flags) == ("a", "warming_up", 1.0, ())
    assert 20 < estimate.rul_low < estimate.rul_cycles < estimate.rul_high
    assert estimate.eol_cycle == 1 + estimate.rul_cycles


@pytest.mark.parametrize(
    ("reading", "cause"),
    [
        ((101, math.nan), "finite"),
        ((101, math.inf), "finite"),
        ((101, -0.1), "0 or more"),
        ((101, "1.9"), "finite number"),
        ((99, 1.9), "goes back from cycle 100"),
        ((-1, 1.9), "whole number"),
        ((101.5, 1.9), "whole number"),
        ((math.nan, 1.9), "whole number"),
        ((None, 1.9), "whole number"),
        ((101, 1.9, "today"), "give a date"),
        ((101, 1.9, None, None, None, None, None, -1), "uncertainty of scale"),
        ((101, 1.9, None, None, None, None, None, None, None, "old"), "notices"),
    ],
)
def test_a_bad_reading_is_rejected_and_changes_nothing(reading, cause):
    estimator = aged()
    with pytest.raises(ReadingError, match=cause):
        estimator.update(*reading)
    assert estimator.update(101, 1.92) == aged().update(101, 1.92)


def test_numpy_numbers_give_plain_json():
    estimate = Estimator(MODEL, rated_ah=2).update(np.int64(3), np.float32(1.5))
    assert json.loads(json.dumps(estimate.to_dict()))["cycle"] == 3


@pytest.mark.parametrize("ratings", [{}, {"rated_ah": 0}, {"rated_ah": math.nan}, {"rated_ah": 2, "eol_ah": 80}])
def test_senseless_ratings_are_refused(ratings):
    with pytest.raises(InputError, match="capacity"):
        Estimator(MODEL, **ratings)


@pytest.mark.parametrize("capacity_ah", [0, 0.9, 1.7, 3.84, 1920])
@pytest.mark.parametrize("count", [1, 3])
def test_a_few_wild_readings_are_distrusted_and_forgotten(capacity_ah, count):
    estimator, before = aged(), aged().estimate()
    for cycle in range(101, 101 + count):
        estimate = estimator.update(cycle, capacity_ah)
        assert (estimate.status, estimate.flags) == ("ok", ("outlier",))
        assert (estimate.eol_cycle, estimate.soh) == pytest.approx((before.eol_cycle, before.soh), rel=0.002)
    assert estimator.update(104, healthy(104)) == aged().update(104, healthy(104))


@pytest.mark.parametrize(("capacity_ah", "readings"), [(1.5, 4), (0.8, 4), (0, 8)])
def test_a_lasting_drop_ends_life_within_a_few_readings(capacity_ah, readings):
    estimator = aged()
    statuses = [estimator.update(101 + step, capacity_ah).status for step in range(readings)]
    assert statuses == ["ok"] * (readings - 1) + ["end_of_life"]
    estimate = estimator.estimate()
    assert (estimate.rul_cycles, estimate.soh) == (0, pytest.approx(capacity_ah / 2, abs=0.011))
    assert 101 <= estimate.eol_cycle <= 100 + readings / 2


def test_a_lasting_drop_short_of_the_threshold_shortens_life():
    estimator = aged()
    for cycle in range(101, 111):
        estimate = estimator.update(cycle, healthy(cycle) - 0.2)
    assert "outlier" not in estimate.flags
    assert estimate.eol_cycle < aged(110).estimate().eol_cycle


def test_life_resumes_when_capacity_comes_back_to_stay():
    estimator = aged()
    statuses = [estimator.update(101 + step, 1.5 if step < 6 else 1.9).status for step in range(12)]
    assert (statuses[5], statuses[6], statuses[-1]) == ("end_of_life", "end_of_life", "ok")


def test_recovery_after_a_rest_is_trusted():
    assert aged().update(101, healthy(101) + 0.07).flags == ()


@pytest.mark.parametrize("first_ah", [0, 1.0, 4.0])
def test_a_bad_first_reading_is_overruled(first_ah):
    misled, sound = Estimator(MODEL, rated_ah=2), Estimator(MODEL, rated_ah=2)
    assert misled.update(1, first_ah).status == "warming_up"
    for cycle in range(2, 30):
        misled.absorb(cycle, healthy(cycle))
        sound.absorb(cycle, healthy(cycle))
    assert misled.estimate() == sound.estimate()


def test_one_reading_far_below_the_threshold_leaves_no_life_but_ends_none():
    estimate = Estimator(MODEL, rated_ah=2).update(1, 1.44)
    assert (estimate.status, estimate.rul_high) == ("warming_up", 0)


def test_a_doubled_row_changes_nothing():
    estimator = aged()
    assert estimator.update(100, healthy(100)) == aged().estimate()
    assert estimator.update(101, 1.92) == aged().update(101, 1.92)


def test_one_reading_per_150_cycles_follows_a_knee():
    estimator = Estimator(MODEL, rated_ah=2)
    cycles = range(1, 1500, 150)
    estimates = [estimator.update(cycle, 2 - 0.1 * cycle / 1500 - 0.3 * (cycle / 1500) ** 5) for cycle in cycles]
    assert not any("outlier" in estimate.flags for estimate in estimates)
    assert estimates[-1].rul_low <= 1500 - cycles[-1] <= estimates[-1].rul_high


@pytest.mark.parametrize("eol_ah", [1.8, 1.6, 1.3])
def test_the_forecast_falls_and_crosses_where_the_estimate_says(eol_ah):
    estimator = aged(200, eol_ah=eol_ah)
    estimate, forecast = estimator.estimate(), estimator.forecast()
    assert forecast.cycles[0] == 201
    assert forecast.capacity_ah[0] == pytest.approx(healthy(201), abs=0.01)
    assert (np.diff(forecast.capacity_ah) <= 0).all()
    curves = forecast.low_ah, forecast.capacity_ah, forecast.high_ah
    crossed = [forecast.cycles[curve <= eol_ah][0] - 200 for curve in curves]
    assert crossed == pytest.approx([estimate.rul_low, estimate.rul_cycles, estimate.rul_high], abs=1)


def test_nothing_can_be_asked_before_a_reading():
    for question in (Estimator.estimate, Estimator.forecast):
        with pytest.raises(ReadingError, match="no reading yet"):
            question(Estimator(MODEL, rated_ah=2))


def test_blanks_dates_and_labels_are_taken_as_python_spells_them():
    plain, spelled = aged(), aged(rated_cycles=math.nan, installed=pd.NaT)
    assert spelled.update(101.0, 1.92, pd.NaT, pd.NA, math.nan, math.nan) == plain.update(101, 1.92)
    for cycle, time in enumerate([date(2025, 1, 2), np.datetime64("2025-01-03"), pd.Timestamp("2025-01-04")], 102):
        found = spelled.update(cycle, 1.92, time, settings_id=7)
        assert found == plain.update(cycle, 1.92, datetime(2025, 1, cycle - 100), settings_id="7")
    assert len(spelled.forecast(10.0).dates) == 10


@pytest.mark.parametrize("cycles_ahead", [0, "ten", math.inf])
def test_a_senseless_forecast_is_refused(cycles_ahead):
    with pytest.raises(InputError, match="cycles_ahead"):
        aged().forecast(cycles_ahead)


def test_an_estimator_pickles_in_mid_life_and_says_what_it_is():
    estimator = aged(cell="a")
    assert pickle.loads(pickle.dumps(estimator)).update(101, 1.92) == estimator.update(101, 1.92)
    assert repr(estimator) == "<Estimator 'a': rated 2 Ah, ends at 1.6, at cycle 101>"


def test_another_threshold_needs_no_second_pass():
    assert aged().with_threshold(1.4).estimate() == aged(eol_ah=1.4).estimate() != aged().estimate()


def test_size_does_not_matter_and_a_long_life_is_followed():
    small, large = Estimator(MODEL, rated_ah=1), Estimator(MODEL, rated_ah=280)
    for cycle, capacity_ah, _ in simulated_cell(rated_ah=1, life_cycles=8000):
        small.absorb(cycle, capacity_ah)
        large.absorb(cycle, 280 * capacity_ah)
        if cycle in (4000, 6000, 7500):
            estimate = large.estimate()
            assert estimate.rul_low <= 8000 - cycle <= estimate.rul_high
            assert estimate.rul_cycles == pytest.approx(small.estimate().rul_cycles, abs=1)


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(st.integers(0, 5000), st.floats(0, 3) | st.floats(0, 1e200)), min_size=1, max_size=40))
def test_any_valid_readings_give_ordered_finite_estimates(steps):
    estimator, cycle = Estimator(MODEL, rated_ah=2), 0
    for gap, capacity_ah in steps:
        estimate = estimator.update(cycle := cycle + gap, capacity_ah)
        json.dumps(estimate.to_dict(), allow_nan=False)
        ends = [math.inf if end is None else end for end in (estimate.rul_low, estimate.rul_cycles, estimate.rul_high)]
        assert 0 <= ends[0] <= ends[1] <= ends[2]
    if estimate.soh is not None:
        assert np.isfinite(estimator.forecast(50).high_ah).all()
