"""Capacity by voltage, on simulated packs that are never run down. Their BMS counts from 100 Ah, and they hold 82."""

import random
from statistics import median, pstdev

import numpy as np
import pytest

from edge_rul.capacity import CHEMISTRIES
from examples.simulated_pack import LFP_V, NMC_V, SOCS, Pack
from tests.runtime.capacity.rig import Run, cycled

LCO_V = 3.0, 3.58, 3.68, 3.715, 3.755, 3.78, 3.805, 3.84, 3.895, 3.96, 4.045, 4.135, 4.19
PRESET_V = tuple(np.interp(SOCS, np.divide(CHEMISTRIES["nmc"].curve_soc_percent, 100), CHEMISTRIES["nmc"].curve_v))


@pytest.mark.parametrize("curve_v", [NMC_V, PRESET_V], ids=["own", "preset"])
@pytest.mark.parametrize(
    ("low", "high", "step_s", "rest_s"), [(0.4, 0.8, 60, 1800), (0.5, 0.9, 300, 3600), (0.3, 0.7, 60, 0)]
)
def test_shallow_cycles_read_the_truth_and_not_the_setting(curve_v, low, high, step_s, rest_s):
    run = Run(cycled(Pack(curve_v=curve_v, step_s=step_s), 8, low, high, rest_s=rest_s).rows)
    assert len(run.readings) >= 2
    assert run.capacities_ah == pytest.approx([82] * len(run.readings), rel=0.06)
    assert all(abs(each.capacity_ah - 82) < 2 * each.uncertainty_ah for each in run.readings)
    assert {each.source for each in run.readings} == {"voltage"}
    assert run.warnings == []


def test_a_narrow_part_of_the_curve_is_less_certain_than_a_wide_one():
    narrow, wide = (Run(cycled(Pack(step_s=60), 6, *socs).rows).readings[-1] for socs in [(0.6, 0.9), (0.1, 0.95)])
    assert 5 < narrow.uncertainty_ah < 10
    assert 1 < wide.uncertainty_ah < 3


def test_short_stretches_add_up_to_a_reading():
    assert Run(cycled(Pack(step_s=60), 1, 0.72, 0.86).rows).readings == []
    run = Run(cycled(Pack(step_s=60), 12, 0.72, 0.86).rows)
    assert 1 <= len(run.readings) <= 8
    assert median(run.capacities_ah) == pytest.approx(82, rel=0.08)


def test_stretches_of_long_ago_are_not_pooled_with_new_ones():
    def readings(pause_days):
        pack = Pack(soc=0.95, step_s=60).rest(1800)
        for _ in range(3):
            pack.to(0.82).rest(1800).to(0.95).rest(1800).park(pause_days * 86_400)
        return Run(pack.rows).readings

    assert readings(1)
    assert not readings(70)


@pytest.mark.parametrize("end", [0.3, 0.95], ids=["discharge", "charge"])
def test_one_stretch_between_rests_gives_a_reading_either_way(end):
    run = Run(Pack(soc=1.25 - end).rest(600).to(end).rest(1800).rows)
    assert run.capacities_ah == pytest.approx([82], rel=0.04)


def test_a_short_rest_reads_only_when_the_pack_is_nearly_empty():
    assert Run(Pack(soc=0.95).rest(600).to(0.45).rest(600).rows).readings == []
    assert Run(Pack(soc=0.95).rest(600).to(0.15).rest(240).rows).capacities_ah == pytest.approx([82], rel=0.04)


def test_quiet_spells_in_traffic_are_enough():
    pack = Pack(soc=0.9, step_s=10)
    for _ in range(3):
        pack.to(0.3, 30, unrest=1.2).to(0.9, 50)
    run = Run(pack.rows)
    assert len(run.readings) >= 2
    assert run.capacities_ah == pytest.approx([82] * len(run.readings), rel=0.05)


@pytest.mark.parametrize("sag_v", [0.02, 0.2])
def test_the_sag_is_taken_out(sag_v):
    run = Run(cycled(Pack(sag_v=sag_v), 6, 0.3, 0.9, rest_s=300, amps=20).rows)
    assert median(run.capacities_ah) == pytest.approx(82, rel=0.05)


def test_the_packs_own_curve_is_learned_so_that_any_part_of_it_reads_alike():
    pack = cycled(Pack(curve_v=LCO_V, step_s=60), 4, 0.1, 0.98)
    run, learned = Run(pack.rows), len(pack.rows)
    assert run.capacities_ah[-1] == pytest.approx(82, rel=0.03)
    for low, high in (0.6, 0.98), (0.1, 0.5):
        before = len(run.readings)
        run.feed(cycled(pack, 5, low, high).rows[learned:])
        learned = len(pack.rows)
        assert median(run.capacities_ah[before + 1 :]) == pytest.approx(82, rel=0.04)


def test_a_curve_by_which_the_pack_would_exceed_its_rating_is_doubted():
    run = Run(cycled(Pack(curve_v=LCO_V, capacity_ah=98, step_s=60), 2, 0.45, 0.95).rows)
    assert run.capacities_ah[0] == pytest.approx(98, rel=0.1)


def test_learning_the_curve_never_looks_like_fade():
    pack = cycled(cycled(Pack(curve_v=LCO_V, capacity_ah=60, step_s=60), 6, 0.7, 0.98), 5, 0.1, 0.98)
    readings = Run(pack.rows).readings
    by_scale = {each.settings_id: [] for each in readings}
    for each in readings:
        by_scale[each.settings_id].append(each.capacity_ah)
    assert readings[0].capacity_ah > 66
    assert readings[-1].capacity_ah == pytest.approx(60, rel=0.04)
    assert 2 <= len(by_scale) <= 4
    assert all(max(each) / min(each) < 1.06 for each in by_scale.values())
    assert len({name.partition("#")[0] for name in by_scale}) == 1


def test_fade_is_followed_and_not_learned_away():
    pack = Pack(step_s=120)
    for capacity_ah in np.linspace(95, 76, 30):
        pack.capacity_ah = capacity_ah
        cycled(pack, 1, 0.3, 0.9)
    run = Run(pack.rows)
    assert median(run.capacities_ah[-3:]) / median(run.capacities_ah[:3]) == pytest.approx(76.5 / 94.5, abs=0.025)


def test_a_new_pack_moves_the_readings_at_once():
    pack = cycled(Pack(step_s=120), 5, 0.3, 0.9)
    pack.capacity_ah = 125
    run = Run(cycled(pack, 5, 0.3, 0.9).rows)
    assert run.capacities_ah[-1] / run.capacities_ah[0] == pytest.approx(125 / 82, rel=0.04)
    assert run.warned("change of pack or setting") == 1


def test_a_count_from_full_to_low_sets_the_scale_of_later_partial_cycles():
    odd_v = (3.0, 3.2, 3.3, 3.38, 3.48, *NMC_V[5:])  # a quarter of the charge lies lower than in any known curve
    pack = Pack(curve_v=odd_v, sag_v=0.04).fill().rest(300).to(0.5, 10).rest(300).to(-0.002, 10).rest(600)
    counted, *partial = Run(cycled(pack, 4, 0.55, 0.95).rows).readings
    assert counted.capacity_ah == pytest.approx(82, rel=0.015)
    assert [each.capacity_ah for each in partial] == pytest.approx([82] * len(partial), rel=0.035)
    assert {each.settings_id for each in partial} == {counted.settings_id}
    assert partial[-1].uncertainty_ah < 3


def test_a_cycle_that_is_counted_gives_no_second_reading():
    pack = Pack(sag_v=0.04, step_s=60)
    for _ in range(3):
        pack.fill().rest(300).to(0.5, 10).rest(300).to(-0.002, 10).rest(3600)
    assert Run(pack.rows).capacities_ah == pytest.approx([82] * 3, rel=0.015)


def test_a_cell_that_is_made_for_a_higher_voltage_is_measured_up_to_it():
    higher_v = tuple(np.interp(np.multiply(SOCS, 1.1), (*SOCS, 1.1), (*NMC_V, 4.31)))
    pack = Pack(curve_v=higher_v, step_s=60)
    for _ in range(3):
        pack.fill().rest(1800).to(0.3).rest(1800)
    run = Run(pack.rows)
    assert median(run.capacities_ah) == pytest.approx(82, rel=0.04)
    assert median(Run(pack.rows, full_v=14 * 4.17).capacities_ah) == pytest.approx(82 / 1.1, rel=0.04)


def test_glitches_and_coarse_voltages_change_little():
    noise = random.Random(1)

    def wire(sample):
        voltage_v = noise.choice([1311.0, 0.0, 45.0, 60.0]) if noise.random() < 0.02 else round(sample.voltage_v, 1)
        return sample._replace(voltage_v=voltage_v)

    rows = cycled(Pack(), 5, 0.3, 0.9).rows
    run = Run(rows, wire=wire)
    assert median(run.capacities_ah) == pytest.approx(median(Run(rows).capacities_ah), rel=0.02)
    assert pstdev(run.capacities_ah) < 2


def test_a_pack_that_runs_down_at_no_current_gives_no_small_capacity():
    pack = Pack(soc=0.95, step_s=60).rest(600).to(0.7).to(0.5, 1.5).to(0.25).rest(1800)
    run = Run(pack.rows, wire=lambda sample: sample._replace(current_a=0.0) if -2 < sample.current_a < 0 else sample)
    assert all(each > 72 for each in run.capacities_ah)


def test_a_miscounted_string_is_named():
    def wire(sample):
        return sample._replace(
            lowest_cell_v=sample.voltage_v / 91 - 0.005, highest_cell_v=sample.voltage_v / 91 + 0.005
        )

    rows = Pack(cells=91).rest(600).rows
    assert Run(rows, wire=wire, cells=94).warned("suggest 91 cells in series, not 94")
    assert Run(rows, wire=wire, cells=91).warnings == []


@pytest.mark.parametrize("temperature_c", [25, -10])
@pytest.mark.parametrize(("low", "high"), [(0.3, 0.9), (0.3, 1.0)])
def test_lfps_plateau_gives_no_reading_and_says_what_would(low, high, temperature_c):
    pack = Pack(curve_v=LFP_V, cells=16, step_s=60, temperature_c=temperature_c)
    for _ in range(3):
        (pack.fill() if high == 1 else pack.to(high)).rest(1800).to(low, 50).rest(1800)
    run = Run(pack.rows, chemistry="lfp", cells=16)
    assert run.readings == []
    assert "a rest under 51.42 V" in run.counter.waiting_for()
    assert run.counter.waiting_for().endswith("--capacity-from soc")


def test_lfp_reads_between_a_full_charge_and_a_rest_below_the_plateau():
    pack = Pack(curve_v=LFP_V, cells=16, step_s=60)
    for _ in range(3):
        pack.fill().rest(600).to(0.08).rest(1800)
    run = Run(pack.rows, chemistry="lfp", cells=16)
    assert len(run.readings) >= 3
    assert run.capacities_ah == pytest.approx([82] * len(run.readings), rel=0.04)


@pytest.mark.parametrize("unseen_soc", [0, 0.08])
def test_a_night_on_lfps_plateau_is_checked_against_the_last_reading(unseen_soc):
    pack = Pack(curve_v=LFP_V, cells=16, step_s=60).fill().rest(600).to(0.08).rest(1800).fill().rest(1800)
    run, seen = Run(pack.rows, chemistry="lfp", cells=16), len(pack.rows)
    before = len(run.readings)
    pack.to(0.85).rest(1800).is_logging = False
    pack.to(pack.soc - unseen_soc).rest(7200).is_logging = True
    run.feed(pack.rest(120).to(0.08).rest(1800).rows[seen:])
    assert run.capacities_ah[before:] == pytest.approx([] if unseen_soc else [82], rel=0.04)


@pytest.mark.parametrize(
    ("pack", "settings", "advice"),
    [
        ({}, {"chemistry": "lfp", "cells": 16}, "too high after a discharge for LFP"),
        ({"curve_v": LFP_V, "cells": 16}, {"chemistry": "lfp", "cells": 15}, "too high after a discharge for LFP"),
        ({"curve_v": LFP_V, "cells": 16}, {}, "far from the rating"),
    ],
)
def test_the_wrong_chemistry_gives_no_reading_and_is_named(pack, settings, advice):
    run = Run(cycled(Pack(step_s=60, **pack), 12, 0.2, 0.9).rows, **settings)
    assert run.readings == []
    assert run.warned(advice)
