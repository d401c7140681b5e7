"""What simulated packs should read from partial cycles. Their electrodes are drawn at random."""

import math
import random
from functools import cache

import numpy as np
import pytest

from examples.simulated_pack import DAY_S, Electrodes, Pack
from tests.runtime.capacity.rig import Run, cycled

LFP = {"chemistry": "lfp"}


def pack_of(kind, seed=0, health=0.95, **pack):
    return Electrodes.random(kind, seed).age(Pack(**{"step_s": 180, "noise": random.Random(seed)} | pack), health)


def filled(pack, cycles, low, high=None):
    for _ in range(cycles):
        (pack.fill() if high is None else pack.to(high)).rest(1800).to(low, 25, unrest=0.2).rest(1800)
    return pack


@cache
def lifetime(kind, seed, lows, high):
    """A pack that loses 15 points in 40 cycles, through a year's seasons and with growing resistance."""
    electrodes, pack, truth = Electrodes.random(kind, seed), pack_of(kind, seed), []
    for share in np.linspace(0, 1, 40):
        electrodes.age(pack, 0.97 - 0.15 * share)
        pack.sag_v, pack.temperature_c = 0.07 * (1 + share / 2), 18 + 9 * math.sin(2 * math.pi * share)
        truth.append((pack.park(9 * DAY_S).time_s, pack.capacity_ah))
        filled(pack.rest(400), 1, pack.noise.uniform(*lows), high)
    run = Run(pack.rows, **LFP if kind == "lfp" else {})
    return run, np.interp([each.time.timestamp() for each in run.readings], *np.array(truth).T)


LIVES = [
    (kind, 100 + seed, *use)
    for kind in ("nmc", "nca", "lco", "lfp")
    for seed, use in enumerate([((0.35, 0.5), None), ((0.15, 0.3), None if kind == "lfp" else 0.85)])
]


def shown_share(run, true_ah):
    return np.polyfit(np.log(true_ah), np.log(run.capacities_ah), 1)[0]


@pytest.mark.parametrize("life", LIVES, ids=str)
def test_the_level_and_the_fade_are_within_the_doubts_that_are_stated(life):
    run, true_ah = lifetime(*life)
    last = run.readings[-1]
    assert len(run.readings) >= 20
    assert len({each.settings_id for each in run.readings}) == 1
    assert abs(np.median(run.capacities_ah - true_ah)) < 2 * last.scale_uncertainty_ah < 25
    assert abs(shown_share(run, true_ah) - 1) < 2 * last.fade_uncertainty < 1.2


def test_most_packs_show_about_all_of_their_fade():
    assert sum(0.7 < shown_share(*lifetime(*life)) < 1.3 for life in LIVES) >= len(LIVES) - 2


@pytest.mark.parametrize("kind", ["nmc", "nca", "lco", "lfp"])
def test_neither_learning_nor_winter_nor_resistance_looks_like_fade(kind):
    pack = pack_of(kind, 7)
    for cycle in range(24):
        pack.temperature_c, pack.sag_v = 25 - cycle, 0.05 + cycle / 1000
        filled(pack, 1, 0.45 - 0.1 * (cycle % 3))
    capacities_ah = Run(pack.rows, **LFP if kind == "lfp" else {}).capacities_ah
    assert np.median(capacities_ah[-6:]) == pytest.approx(np.median(capacities_ah[:6]), rel=0.025)


def test_cycles_that_cannot_show_fade_say_so_and_name_the_remedy():
    electrodes, pack = Electrodes.random("lco", 3), pack_of("lco", 3)
    for health in np.linspace(1, 0.97, 14):
        filled(electrodes.age(pack, health), 1, 0.8)
    run = Run(pack.rows, wire=lambda sample: sample._replace(soc_percent=None))
    assert run.readings[-1].fade_uncertainty >= 1
    assert run.doubts["fade_hidden"]["low_v"] == 42


def test_deeper_cycles_are_surer_of_the_level():
    deep, shallow = (Run(filled(pack_of("nmc"), 3, low).rows).readings[-1] for low in (0.04, 0.5))
    assert deep.capacity_ah == pytest.approx(95, rel=0.04)
    assert deep.scale_uncertainty_ah < shallow.scale_uncertainty_ah / 2


def test_a_count_from_full_to_low_has_a_scale_of_its_own_and_sets_that_of_later_partial_cycles():
    pack = filled(pack_of("nmc", health=0.75, step_s=60, setting_ah=75), 3, 0.5)
    before = len(Run(pack.rows).readings)
    readings = Run(filled(filled(pack, 1, 0.0), 5, 0.5).rows).readings
    early, (count, *later) = readings[before - 1], [each for each in readings[before:] if each.capacity_ah < 80]
    assert count.capacity_ah == pytest.approx(75, rel=0.02)
    assert count.scale_uncertainty_ah < 1 < 5 < early.scale_uncertainty_ah
    assert later[-1].capacity_ah == pytest.approx(75, rel=0.05)
    assert later[-1].scale_uncertainty_ah < 2.5
    assert len({early.settings_id, count.settings_id, later[-1].settings_id}) == 3


def test_a_pack_that_is_counted_in_every_cycle_gives_no_other_readings():
    readings = Run(filled(pack_of("nmc", step_s=60, soc=0.9), 4, 0.0).rows).readings
    assert [each.capacity_ah for each in readings] == pytest.approx([95] * 4, rel=0.02)


@pytest.mark.parametrize("kind", ["nmc", "lfp"])
def test_a_new_pack_of_the_same_kind_moves_the_readings_at_once(kind):
    pack = filled(pack_of(kind, 2, health=0.8), 6, 0.25)
    settings = LFP if kind == "lfp" else {}
    old_ah = np.median(Run(pack.rows, **settings).capacities_ah)
    Electrodes.random(kind, 2).age(pack.park(DAY_S), 1.0).soc = 0.5
    assert Run(filled(pack.park(DAY_S), 5, 0.25).rows, **settings).capacities_ah[-1] > 1.12 * old_ah


def test_a_cell_that_is_made_for_a_higher_voltage_is_counted_up_to_it():
    pack = pack_of("lco", step_s=60)
    pack.curve_v = pack.curve_v + 0.15 * pack.curve_socs**2
    assert Run(filled(filled(pack, 2, 0.4).to(0.87).rest(600), 1, 0.0).rows).capacities_ah[-1] == pytest.approx(
        95, 0.02
    )


def test_glitches_and_coarse_voltages_change_little():
    rows, chance = filled(pack_of("nmc", step_s=60), 6, 0.3).rows, random.Random(0)

    def wire(sample):
        return sample._replace(
            voltage_v=chance.choice([45, 60]) if chance.random() < 0.02 else round(sample.voltage_v, 1)
        )

    assert np.median(Run(rows, wire=wire).capacities_ah) == pytest.approx(np.median(Run(rows).capacities_ah), rel=0.02)


def test_a_pack_that_runs_down_at_no_current_gives_no_small_capacity():
    pack = filled(pack_of("nmc"), 4, 0.3)
    for _ in range(3):
        pack.fill().to(0.8).to(0.5, 2).to(0.3)
    run = Run(
        pack.rows, wire=lambda sample: sample._replace(current_a=sample.current_a * (abs(sample.current_a) > 2.5))
    )
    assert min(run.capacities_ah) > 0.93 * np.median(run.capacities_ah[:4])


def test_a_pack_that_is_seldom_used_is_still_read():
    pack = pack_of("nmc", soc=0.9)
    for _ in range(8):
        pack.rest(400).to(0.7).rest(400).to(0.9).rest(400).park(35 * DAY_S)
    assert len(Run(pack.rows).readings) >= 3


def test_a_chargers_log_of_lfp_shows_its_fade_and_its_age():
    electrodes, pack = Electrodes.random("lfp", 5), pack_of("lfp", 5, step_s=30)
    for health in np.linspace(1, 0.85, 16):
        electrodes.age(pack, health).soc = 0.3
        pack.time_s += DAY_S
        pack.to(1, 50)
    run = Run(pack.rows, wire=lambda sample: sample._replace(soc_percent=None), **LFP)
    assert run.capacities_ah[-1] / run.capacities_ah[0] == pytest.approx(0.87, abs=0.04)
    assert run.counter.age_cycles == pytest.approx(15 * 0.7 * 0.92, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("low", "high", "awaited"), [(0.76, None, "waiting_for_step"), (0.3, 0.9, "waiting_for_plateau_end")]
)
def test_lfp_needs_both_its_step_and_a_full_charge_and_says_which_it_lacks(seed, low, high, awaited):
    run = Run(filled(pack_of("lfp", seed, health=1.0, soc=0.9), 10, low, high).rows, **LFP)
    assert run.readings == []
    assert run.counter.waiting_for().code == awaited


@pytest.mark.parametrize("kind", ["nmc", "lfp"])
def test_a_reversed_current_gives_no_reading_even_before_it_is_found_out(kind):
    rows = filled(pack_of(kind), 4, 0.3).rows
    run = Run(rows, wire=lambda sample: sample._replace(current_a=-sample.current_a), **LFP if kind == "lfp" else {})
    assert run.readings == []
    assert run.warned("sign_reversed")


def test_the_wrong_chemistry_gives_no_reading_and_is_named():
    run = Run(filled(pack_of("nmc"), 4, 0.4, 0.8).rows, **LFP)
    assert run.readings == []
    assert run.warned("not_lfp")


@pytest.mark.parametrize("rated_ah", [35, 250])
def test_a_rating_that_the_curve_refutes_is_named_and_the_doubt_holds_the_truth(rated_ah):
    rows = filled(pack_of("nmc"), 8, 0.4).rows
    run = Run(rows, wire=lambda sample: sample._replace(soc_percent=None), rated_ah=rated_ah)
    assert "unusual_curve" in run.doubts
    assert abs(math.log(run.capacities_ah[-1] / 95)) < 2 * run.readings[-1].scale_uncertainty_ah / run.capacities_ah[-1]


def test_a_miscounted_string_is_named_on_its_readings():
    def wire(sample):
        return sample._replace(lowest_cell_v=sample.voltage_v / 96, highest_cell_v=sample.voltage_v / 96)

    assert (
        Run(cycled(Pack(cells=96, step_s=120), 3).rows, wire=wire, cells=98).doubts["cells_miscounted"]["suggested"]
        == 96
    )
