"""A model with signals at work: what they add, and what happens when they are late, absent or wrong."""

import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul import Estimator
from tests.export.signals.simulated import cell


def after(model, history, cycle, **settings):
    estimator = Estimator(model, **settings)
    for observation in list(history.observations())[:cycle]:
        estimator.absorb(*observation)
    return estimator


def changed(history, change, names=("resistance_ohm", "charge_time_s")):
    return replace(history, signals=history.signals | {name: change(history.signals[name]) for name in names})


def interval(estimator):
    estimate = estimator.estimate()
    return np.array([estimate.rul_low, estimate.rul_cycles, estimate.rul_high])


@pytest.mark.parametrize("life", [70, 150])
def test_signals_tell_the_life_before_capacity_does(signal_model, plain_model, life):
    (low, rul, high), plain = (interval(after(model, cell(life), 25)) for model in (signal_model, plain_model))
    assert abs(25 + rul - life) < 0.75 * abs(25 + plain[1] - life)
    assert low <= life - 25 <= high
    assert high / low < plain[2] / plain[0]


@pytest.mark.parametrize("signals", [None, {}, {"resistance_ohm": np.nan, "charge_time_s": None, "other": 1.0}])
def test_without_signals_it_is_the_model_of_capacity_alone(signal_model, plain_model, signals):
    one, other = Estimator(signal_model), Estimator(plain_model)
    for reading in list(cell(70))[:60]:
        assert one.update(*reading, signals) == other.update(*reading)
    np.testing.assert_array_equal(one.forecast().low_ah, other.forecast().low_ah)


def test_with_some_signals_missing_it_lies_between(signal_model, plain_model):
    history = cell(150)
    partly = changed(history, lambda values: values * np.nan, ["charge_time_s"])
    full, part, none = (
        interval(after(model, each, 25))
        for model, each in [(signal_model, history), (signal_model, partly), (plain_model, history)]
    )
    assert full[1] > part[1] > none[1]
    assert full[2] / full[0] < part[2] / part[0] < none[2] / none[0]


def test_stale_signals_fade_out_and_count_again_when_they_return(signal_model, plain_model):
    history = cell(150)
    gapped = changed(history, lambda values: np.where((history.cycles > 20) & (history.cycles < 50), np.nan, values))
    moved = {
        cycle: interval(after(signal_model, gapped, cycle))[1] - interval(after(plain_model, history, cycle))[1]
        for cycle in (20, 27, 49, 50)
    }
    assert moved[20] > moved[27] >= 1 >= abs(moved[49])
    assert moved[50] > 10


def test_one_spike_in_a_signal_is_ignored(signal_model):
    history = cell(150)
    spiked = changed(history, lambda values: np.where(history.cycles == 25, 1.3 * values, values))
    assert interval(after(signal_model, spiked, 25)) == pytest.approx(interval(after(signal_model, history, 25)), 0.06)


def test_signals_in_another_unit_are_ignored_and_flagged(signal_model, plain_model):
    estimator = after(signal_model, changed(cell(150), lambda values: 1000 * values), 25)
    assert interval(estimator) == pytest.approx(interval(after(plain_model, cell(150), 25)), abs=1)
    assert "unfamiliar" in estimator.estimate().flags
    assert "unfamiliar" not in after(signal_model, cell(150), 25).estimate().flags


@pytest.mark.parametrize("eol_ah", [1.6, 1.7])
@pytest.mark.parametrize("life", [70, 150])
def test_the_forecast_meets_the_threshold_where_the_estimate_says(signal_model, plain_model, life, eol_ah):
    estimator = after(signal_model, cell(life), 25, eol_ah=eol_ah)
    forecast = estimator.forecast()
    curves = forecast.low_ah, forecast.capacity_ah, forecast.high_ah
    crossings = [forecast.cycles[np.argmax(curve <= eol_ah)] - 25 for curve in curves]
    assert crossings == pytest.approx(interval(estimator), abs=1)
    assert abs(interval(estimator) - interval(after(plain_model, cell(life), 25, eol_ah=eol_ah)))[1] > 3


def test_absorbing_is_exactly_updating(signal_model):
    updated = Estimator(signal_model)
    for observation in list(cell(70).observations())[:30]:
        newest = updated.update(*observation)
        updated.forecast(5)
    assert after(signal_model, cell(70), 30).estimate() == newest


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(st.sampled_from([0, 1, 7, 10**8]), st.floats(0, 3), st.floats()), min_size=1, max_size=8))
def test_any_signals_give_an_ordered_interval(signal_model, readings):
    estimator, cycle = Estimator(signal_model), 0
    for step, capacity_ah, value in readings:
        cycle += step
        estimate = estimator.update(cycle, capacity_ah, signals={"resistance_ohm": value, "charge_time_s": 2900})
        ends = [np.inf if end is None else end for end in (estimate.rul_low, estimate.rul_cycles, estimate.rul_high)]
        assert 0 <= ends[0] <= ends[1] <= ends[2]


def test_memory_does_not_grow_with_age_or_with_unknown_names(signal_model):
    estimator, held = Estimator(signal_model), []
    tracemalloc.start()
    try:
        for cycles in (range(1, 500), range(500, 2500)):
            for cycle in cycles:
                estimator.absorb(cycle, 2 - 1e-5 * cycle, signals={"resistance_ohm": cycle / 1e4, f"new{cycle}": 1})
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[1] - held[0] < 4000
