"""Readings by voltage beside what the BMS claims."""

from functools import cache

import numpy as np
import pytest

from examples.simulated_pack import Electrodes, Pack
from tests.runtime.capacity.rig import Run, cycled


@cache
def rows_of(setting_ah, health=0.95):
    pack = Electrodes.random("nmc", 0).age(Pack(step_s=180, setting_ah=setting_ah, soc=0.6), health)
    return tuple(cycled(pack, 8, 0.3, 0.8).rows)


def blind(sample):
    return sample._replace(soc_percent=None)


def test_a_bms_that_agrees_changes_nothing():
    assert Run(rows_of(93)).readings == Run(rows_of(93), wire=blind).readings


@pytest.mark.parametrize("other", ["soc", "bms"])
def test_a_disagreement_gives_both_figures_and_widens_the_scale_to_hold_both(other):
    wire = {"soc": lambda sample: sample, "bms": lambda sample: blind(sample)._replace(bms_capacity_ah=140.0)}[other]
    run, alone = Run(rows_of(140), wire=wire), Run(rows_of(140), wire=blind)
    fields, last = run.doubts["sources_disagree"], run.readings[-1]
    assert run.capacities_ah == alone.capacities_ah
    assert (fields["other"], fields["other_ah"]) == (other, pytest.approx(140, rel=0.02))
    assert fields["voltage_ah"] < 110
    if other == "soc":
        assert last.capacity_ah * np.exp(1.65 * last.scale_uncertainty_ah / last.capacity_ah) > 140
    assert last.scale_uncertainty_ah >= alone.readings[-1].scale_uncertainty_ah


def test_a_bms_that_returns_the_rating_does_not_unsettle_a_worn_pack():
    pack = Electrodes.random("nmc", 0).age(Pack(step_s=60), 0.75)
    for _ in range(3):
        pack.fill().rest(600).to(0.03, 20).rest(1800)
    run, alone = Run(pack.rows), Run(pack.rows, wire=blind)
    assert run.doubts["sources_disagree"]["may_be_setting"]
    assert run.readings[-1].scale_uncertainty_ah == alone.readings[-1].scale_uncertainty_ah


def test_fade_that_only_the_gauge_shows_is_pointed_to():
    rows = rows_of(93)
    gauge_ah = iter(np.linspace(97, 84, len(rows)).tolist())
    run = Run(rows, wire=lambda sample: blind(sample)._replace(bms_capacity_ah=next(gauge_ah)))
    assert run.doubts["fade_missed"]["other"] == "bms"
    assert run.readings[-1].fade_uncertainty >= 1
