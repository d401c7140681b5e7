"""What must not reach a reading: later samples, the BMS's state of charge, and where the counter was stopped."""

import json
import math
import random
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul.files.logs import PackBlock
from edge_rul.prediction.logs import measure_log
from edge_rul.samples.sample import Sample
from edge_rul.words.notices import word
from examples.simulated_pack import DAY_S, LFP_V, NMC_V, Pack
from tests.runtime.capacity.rig import Run, cycled

CASES = {
    "nmc": (NMC_V, {}),
    "lfp": (LFP_V, {"chemistry": "lfp"}),
    "soc": (NMC_V, {"capacity_from": "soc"}),
    "bms": (NMC_V, {"capacity_from": "bms"}),
}
each_case = pytest.mark.parametrize("case", CASES)


@cache
def life(curve_v, *, future=False):
    """Partial and full cycles, cold, traffic and both kinds of gap. With `future`, another pack takes over."""
    pack = Pack(curve_v=curve_v, cold_loss=0.004, step_s=90)
    for temperature_c in 22, 12, 4:
        pack.temperature_c = temperature_c
        pack.fill().rest(900).to(0.6, unrest=0.8).rest(900).park(DAY_S).to(0.07).rest(1800)
        pack.fill().rest(1800).to(0.5)
        pack.is_logging = False
        pack.to(0.4)
        pack.is_logging = True
    if future:
        pack.curve_v, pack.capacity_ah, pack.cold_loss = tuple(0.01 + np.array(curve_v) ** 1.002), 70, 0.012
        cycled(pack, 3, 0.05, 0.99)
    else:
        pack.fill().rest(300).to(0.5, 15).rest(300).to(-0.002, 15).rest(600)
    return tuple(pack.rows)


def with_gauge(sample):
    return sample._replace(bms_capacity_ah=100 - sample.temperature_c / 10)


@cache
def whole(case):
    curve_v, settings = CASES[case]
    return Run(life(curve_v), wire=with_gauge, **settings)


def as_log(rows, settings, sizes=(10**9,)):
    time_s, current_a, voltage_v, soc, temperature_c = np.array(rows).T
    columns = time_s, current_a, voltage_v, soc, temperature_c, None, None, 100 - temperature_c / 10
    edges = [0, *np.cumsum(np.resize(sizes, len(rows))).tolist()]
    blocks = [
        PackBlock(*(None if column is None else column[start:end] for column in columns), True)
        for start, end in pairwise(edges)
        if start < len(rows)
    ]
    return list(measure_log("pack", blocks, settings).history.readings())


@each_case
def test_later_samples_change_no_earlier_reading(case):
    """The future has another curve and another loss in the cold, so it would show in anything learned from it."""
    curve_v, settings = CASES[case][0], whole(case).settings
    rows, other = life(curve_v), life(curve_v, future=True)
    shared = next(number for number, (one, two) in enumerate(zip(rows, other, strict=False)) if one != two)
    past = as_log(rows[:shared], settings)
    assert len(past) >= 3
    assert as_log(rows, settings)[: len(past)] == as_log(other, settings)[: len(past)] == past
    for end in shared // 3, shared // 2:
        assert (early := as_log(rows[:end], settings)) == past[: len(early)]


@each_case
def test_a_log_in_any_blocks_reads_as_its_samples_do_one_by_one(case):
    run = whole(case)
    rows = life(CASES[case][0])
    observations = as_log(rows, run.settings, (1, 7, 300))
    assert observations == as_log(rows, run.settings)
    assert observations == run.readings


@pytest.mark.parametrize("case", ["nmc", "lfp"])
@pytest.mark.parametrize(
    "claim", [None, lambda soc: 100 - soc, lambda soc: soc / 2, lambda soc: random.uniform(0, 100)]
)
def test_the_bms_never_enters_a_figure_by_voltage(case, claim):
    def wire(sample):
        return sample._replace(soc_percent=claim and claim(sample.soc_percent), bms_capacity_ah=55.0, bms_cycles=9)

    random.seed(0)
    curve_v, settings = CASES[case]
    # Where the voltage is blind, the state of charge tells what a gap adds to the age, and nothing else.
    first = 0 if case == "nmc" else 1
    readings = Run(life(curve_v), wire=wire, **settings).readings
    assert [each[first:4] for each in readings] == [each[first:4] for each in whole(case).readings]
    assert len(readings) >= 3


@each_case
def test_a_stop_at_any_sample_changes_nothing(case):
    curve_v, settings = CASES[case]
    rows, run, largest = life(curve_v), Run(**settings), 0
    for start in range(0, len(rows), 13):
        text = json.dumps(run.feed(rows[start : start + 13], with_gauge).counter.checkpoint(), allow_nan=False)
        run.counter, largest = run.new_counter(), max(largest, len(text))
        run.counter.restore(json.loads(text))
    assert (run.readings, run.warnings) == (whole(case).readings, whole(case).warnings)
    assert run.counter.checkpoint() == whole(case).counter.checkpoint()
    assert largest < 24_000


def test_the_checkpoint_stays_bounded_while_no_reading_comes():
    pack = Pack(soc=0.3, step_s=120, sag_v=0.3)
    for _ in range(80):
        pack.to(0.33, 20).rest(240).to(0.3, 20).rest(240)
    run = Run(cycled(pack, 40, 0.25, 0.37, rest_s=0).rows)
    assert len(json.dumps(run.counter.checkpoint())) < 28_000


@pytest.mark.parametrize("settings", [{"rated_ah": 90}, {"low_v": 46}, {"capacity_from": "soc"}])
def test_with_other_settings_only_the_age_is_kept(settings):
    counter = Run(**settings).counter
    counter.restore(whole("nmc").counter.checkpoint())
    assert "progress" not in counter.checkpoint()
    assert counter.age_cycles == pytest.approx(whole("nmc").counter.age_cycles)


def test_a_curve_that_is_learned_anew_does_not_reuse_the_name_of_a_scale():
    rows = cycled(Pack(step_s=120), 2, 0.3, 0.9).rows
    first, second = Run(rows), Run(rated_ah=90)
    second.counter.restore(first.counter.checkpoint())
    assert first.readings[-1].settings_id.endswith("#1")
    assert second.feed(rows).readings[0].settings_id == first.readings[-1].settings_id.replace("#1", "#2")


def test_the_number_of_cells_that_the_bms_gave_is_kept():
    rows = life(NMC_V)
    run = Run(rows[:200], wire=lambda sample: with_gauge(sample)._replace(cells_in_series=14), cells=None)
    stored, run.counter = run.counter.checkpoint(), run.new_counter()
    run.counter.restore(stored)
    assert run.feed(rows[200:], with_gauge).readings == whole("nmc").readings


@pytest.mark.parametrize("damage", [{"cell": None}, {"progress": {}}, {"progress": [1, {}, 3]}, {"cells": "many"}])
def test_a_damaged_measurement_in_progress_starts_again_and_keeps_the_age(caplog, damage):
    counter = Run(cells=None).counter
    counter.restore(whole("nmc").counter.checkpoint() | damage)
    assert "starts again" in caplog.text
    assert counter.age_cycles == pytest.approx(whole("nmc").counter.age_cycles)


def numbers(low, high):
    return st.floats(low, high) | st.floats(low, high) | st.floats()


@given(
    case=st.sampled_from(list(CASES)),
    rows=st.lists(
        st.tuples(
            st.floats(-100, 4000),
            numbers(-99, 99),
            numbers(40, 60),
            *[st.none() | numbers(*limits) for limits in [(2.5, 4.3), (2.5, 4.3), (-20, 50), (0, 100), (50, 120)]],
            st.booleans(),
        ),
        max_size=25,
    ),
)
def test_no_samples_raise_or_make_the_pack_younger_or_spoil_the_checkpoint(case, rows):
    run = Run(**CASES[case][1])
    run.counter.restore(whole(case).counter.checkpoint())
    now_s = life(CASES[case][0])[-1].time_s
    for elapsed_s, current_a, voltage_v, lowest_v, highest_v, temperature_c, soc, capacity_ah, after_gap in rows:
        sample = Sample(current_a, voltage_v, None, lowest_v, highest_v, temperature_c, soc, None, capacity_ah)
        age_cycles, now_s = run.counter.age_cycles, now_s + elapsed_s
        reading = run.counter.add(sample._replace(after_gap=after_gap), now_s)
        assert reading is None or (10 <= reading.capacity_ah < 1000 and 0 < reading.uncertainty_ah < math.inf)
        assert age_cycles <= run.counter.age_cycles < math.inf
        assert word(run.counter.waiting_for()).finding
    restored = run.new_counter()
    restored.restore(json.loads(json.dumps(run.counter.checkpoint(), allow_nan=False)))
    assert restored.checkpoint() == run.counter.checkpoint()
