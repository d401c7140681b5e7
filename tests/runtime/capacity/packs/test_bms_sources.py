"""Capacity from the BMS's state of charge, and from its own figure."""

import pytest

from edge_rul.samples.sample import Sample
from examples.simulated_pack import LFP_V, Pack
from tests.runtime.capacity.rig import Run, cycled

SOC = {"capacity_from": "soc", "chemistry": None, "cells": None}
BMS = SOC | {"capacity_from": "bms"}


@pytest.mark.parametrize("step_s", [20, 300])
def test_the_state_of_charge_reads_any_pack_and_is_labelled(step_s):
    run = Run(cycled(Pack(curve_v=LFP_V, setting_ah=82, step_s=step_s), 4, 0.3, 0.9).rows, **SOC)
    assert len(run.readings) >= 3
    assert run.capacities_ah == pytest.approx([82] * len(run.readings), rel=0.025)
    assert {each.source for each in run.readings} == {"soc"}
    assert all(1.6 < each.uncertainty_ah < 3.5 for each in run.readings)
    assert not run.warnings
    assert not run.doubts


def test_a_bms_that_counts_from_its_setting_returns_it_and_is_found_out():
    run = Run(cycled(Pack(), 3, 0.3, 0.9).rows, **SOC)
    assert run.capacities_ah == pytest.approx([100] * len(run.readings), rel=0.02)
    assert "may_be_setting" in run.doubts
    assert run.readings[-1].fade_uncertainty >= 1


def test_small_swings_are_pooled():
    run = Run(cycled(Pack(setting_ah=82), 10, 0.6, 0.8, rest_s=0).rows, **SOC)
    assert 1 <= len(run.readings) <= 5
    assert run.capacities_ah == pytest.approx([82] * len(run.readings), rel=0.03)


@pytest.mark.parametrize(
    "claim",
    [
        lambda soc: min(100, soc + 25),
        lambda soc: max(0, soc - 45),
        lambda soc: soc + 9 * (soc > 60),
        lambda soc: 255 if soc == 50 else None if soc == 70 else soc,
    ],
    ids=["stuck at full", "stuck at empty", "recalibrated", "invalid"],
)
def test_a_state_of_charge_that_sticks_or_jumps_does_not_bend_the_figure(claim):
    rows = cycled(Pack(setting_ah=82), 5, 0.2, 0.9, rest_s=0).rows
    run = Run(rows, wire=lambda sample: sample._replace(soc_percent=claim(sample.soc_percent)), **SOC)
    assert run.capacities_ah == pytest.approx([82] * max(2, len(run.readings)), rel=0.025)


def test_the_state_of_charge_needs_no_voltage():
    rows = cycled(Pack(setting_ah=82), 2, 0.3, 0.9).rows
    run = Run(rows, wire=lambda sample: sample._replace(voltage_v=float("nan")), **SOC)
    assert run.capacities_ah == Run(rows, **SOC).capacities_ah


def test_a_source_that_the_samples_lack_is_named():
    rows = Pack().rest(60).rows
    run = Run(rows, wire=lambda sample: sample._replace(soc_percent=None), **SOC)
    assert run.counter.waiting_for().code == "no_soc"
    assert Run(rows, **BMS).counter.waiting_for().code == "no_bms_capacity"


def test_a_gauge_is_read_each_cycle_from_its_own_age_and_suspected_if_it_never_changes():
    rows = cycled(Pack(step_s=300, temperature_c=0), 15, 0.05, 0.95, rest_s=0).rows
    run = Run(rows, wire=lambda sample: sample._replace(bms_capacity_ah=97.0, bms_cycles=300), **BMS)
    assert [each.cycle for each in run.readings] == list(range(300, 311))
    assert {(each.capacity_ah, each.source) for each in run.readings} == {(97.0, "bms")}
    assert "may_be_setting" in run.doubts
    assert run.readings[-1].fade_uncertainty >= 1


def test_a_gauge_is_believed_once_it_has_changed_and_is_read_at_most_daily_unless_used():
    run, figures = Run(**BMS), [(0, 0.0), (1, 97.0), (2, 96.9), (30, 96.8), (100, 96.8), (800, 96.8)]
    readings = [run.counter.add(Sample(0.0, 52.0, bms_capacity_ah=ah), 3600 * hours) for hours, ah in figures]
    assert [each and each.capacity_ah for each in readings] == [None, 97.0, None, 96.8, None, 96.8]
    assert (readings[-1].notices, readings[-1].fade_uncertainty) == ((), 0)
