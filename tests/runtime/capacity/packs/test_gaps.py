"""What a pause in the samples does to the readings and to the age."""

import random
from statistics import median

import pytest

from examples.simulated_pack import LFP_V, Pack
from tests.runtime.capacity.rig import Run, cycled, sample_of


def commute(*, logs_rests=False, unseen_soc=0.0, **pack):
    """Four trips of 15 points with a night between, and a charge. None of them is enough for a reading alone."""
    pack = Pack(soc=0.92, step_s=60, **pack).rest(300)
    for _ in range(3):
        for soc in 0.77, 0.62, 0.47, 0.32:
            pack.to(soc).rest(120)
            if unseen_soc and soc == 0.62:
                pack.is_logging = False
                pack.to(soc - unseen_soc)
                pack.is_logging = True
            pack.rest(7200) if logs_rests else pack.park(7200)
        pack.to(0.92).rest(1800)
    return pack


@pytest.mark.parametrize("source", ["voltage", "soc"])
def test_a_gap_in_which_nothing_moved_costs_nothing(source):
    parked, logged = (Run(commute(logs_rests=logs).rows, capacity_from=source) for logs in (False, True))
    assert len(parked.readings) >= len(logged.readings) - 1 >= 2
    assert median(parked.capacities_ah) == pytest.approx(median(logged.capacities_ah), rel=0.015)
    assert parked.counter.age_cycles == pytest.approx(logged.counter.age_cycles, rel=0.005)
    assert not parked.warnings


@pytest.mark.parametrize("source", ["voltage", "soc"])
@pytest.mark.parametrize("unseen_soc", [0.05, 0.12])
def test_charge_that_moved_unseen_never_shrinks_a_capacity_and_still_adds_to_the_age(source, unseen_soc):
    whole, holed = (Run(commute(unseen_soc=soc, setting_ah=82).rows, capacity_from=source) for soc in (0, unseen_soc))
    assert min(holed.capacities_ah) > 0.975 * min(whole.capacities_ah)
    assert holed.counter.age_cycles == pytest.approx(whole.counter.age_cycles, rel=0.06)
    assert holed.warned("charge_in_gap") >= 3


def test_on_the_plateau_the_bms_tells_what_a_gap_adds_to_the_age():
    pack = Pack(curve_v=LFP_V, cells=16, soc=0.9, setting_ah=82).rest(300)
    pack.is_logging = False
    pack.to(0.4)
    pack.is_logging = True
    assert Run(pack.rest(300).rows, chemistry="lfp", cells=16).counter.age_cycles == pytest.approx(0.5, abs=0.02)


def test_nothing_is_integrated_up_to_a_sample_after_a_gap():
    rows = Pack(step_s=50).to(0.7).rows
    run = Run(rows[:-1], capacity_from="soc")
    age_cycles = run.counter.age_cycles
    run.counter.add(sample_of(rows[-2])._replace(after_gap=True), rows[-1].time_s)
    assert run.counter.age_cycles == age_cycles
    assert run.warned("charge_in_gap")


def test_a_gap_is_remembered_if_the_sample_after_it_is_unusable():
    rows = Pack(step_s=20).to(0.7).rows
    run = Run(rows[:-2])
    run.counter.add(sample_of(rows[-2])._replace(voltage_v=1311.0, after_gap=True), rows[-2].time_s)
    assert run.feed(rows[-1:]).warned("charge_in_gap")


def test_a_clock_that_goes_back_is_a_gap():
    rows = cycled(Pack(step_s=60), 4, 0.3, 0.9).rows
    stepped = [row._replace(time_s=row.time_s - 3600 * (number // 333)) for number, row in enumerate(rows)]
    run, plain = Run(stepped), Run(rows)
    assert median(run.capacities_ah) == pytest.approx(median(plain.capacities_ah), rel=0.02)
    assert run.counter.age_cycles == pytest.approx(plain.counter.age_cycles, rel=0.02)
    assert all(notice.fields["gap_s"] > 0 for notice in run.warnings if notice.code == "charge_in_gap")


def test_uneven_samples_read_as_even_ones_do():
    rows, chance = cycled(Pack(step_s=20), 4, 0.3, 0.9).rows, random.Random(0)
    run = Run([row for row in rows if chance.random() < 0.25])
    assert len(run.readings) >= 2
    assert median(run.capacities_ah) == pytest.approx(median(Run(rows).capacities_ah), rel=0.02)


def test_a_gap_closes_the_stretch_with_the_samples_up_to_it():
    pack = Pack(soc=0.97, sag_v=0.02, step_s=20).rest(600).to(0.9, 20).rest(600).to(0.35, 20)
    run, seen = Run(pack.rows), len(pack.rows)
    pack.is_logging = False
    pack.to(0.15).is_logging = True
    (reading,) = run.feed(pack.rest(20).rows[seen:]).readings
    assert reading.time.timestamp() == pack.rows[seen - 1].time_s
    assert reading.capacity_ah == pytest.approx(82, abs=2 * reading.uncertainty_ah)
