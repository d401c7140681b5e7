"""What the counter does around any source: it admits samples, crosses gaps, and dresses each capacity as a reading."""

import logging
import math
from itertools import count
from unittest.mock import Mock

import pytest

from edge_rul.capacity import CoulombCounter, CounterSettings
from edge_rul.capacity.sources.by_bms import ByBms
from edge_rul.capacity.sources.by_soc import BySoc
from edge_rul.capacity.sources.by_voltage import ByVoltage
from edge_rul.capacity.sources.source import Capacity
from edge_rul.errors import InputError, StateError
from edge_rul.samples.gaps import Witness
from edge_rul.samples.sample import Sample

SOURCES = {"voltage": ByVoltage, "soc": BySoc, "bms": ByBms}


class Bench:
    """A counter for 14 NMC cells that are rated at 100 Ah. Its source says only what a test tells it to."""

    def __init__(self, monkeypatch, **settings):
        self.settings = CounterSettings(**{"rated_ah": 100, "chemistry": "nmc", "cells": 14} | settings)
        self.warnings, self.now_s = [], 1000
        self.counter = CoulombCounter(self.settings, lambda *warning: self.warnings.append(warning))
        self.take, self.cross, self.witness = (Mock(return_value=None) for _ in range(3))
        for method in "take", "cross", "witness":
            monkeypatch.setattr(SOURCES[self.settings.capacity_from], method, getattr(self, method))

    def add(self, current_a=0, seconds=10, *, gives=None, voltage_v=None, **fields):
        """The pack has 14 milliohms."""
        if self.settings.capacity_from != "voltage":
            fields = {"soc_percent": 50, "bms_capacity_ah": 90} | fields
        self.now_s += seconds
        self.take.return_value = gives
        return self.counter.add(Sample(current_a, voltage_v or 52 + 0.014 * current_a, **fields), self.now_s)

    def hold(self, current_a, samples, seconds=10, **fields):
        for _ in range(samples):
            assert self.add(current_a, seconds, **fields) is None
        return self

    def warned(self, words):
        return sum(words in message for message, _ in self.warnings)

    @property
    def tally(self):
        return self.take.call_args.args[1]


@pytest.fixture
def bench(monkeypatch):
    return lambda **settings: Bench(monkeypatch, **settings)


def test_the_age_is_the_charge_drawn_from_the_first_sample_on(bench):
    counter = bench().hold(-36, 11).hold(36, 3).counter
    assert (counter.age_cycles, counter.moved_cycles) == pytest.approx((0.01, 0.012))
    counter.age_at_least(0.005)
    assert counter.age_cycles == pytest.approx(0.01)
    counter.age_at_least(7)
    assert counter.age_cycles == 7


def test_with_a_sample_step_the_clock_is_ignored(bench):
    pack = bench(sample_step_s=9000).hold(-36, 2, seconds=-5).hold(-36, 1, seconds=10**6)
    assert (pack.counter.age_cycles, pack.tally.time_s) == (pytest.approx(1.8), 27_000)
    assert pack.warnings == []


@pytest.mark.parametrize(("current_a", "is_idle"), [(-0.2, True), (0.21, False)])
def test_idle_is_within_the_sensors_noise(bench, current_a, is_idle):
    counter = bench().hold(current_a, 3).counter
    assert (counter.is_idle, counter.rest_s) == (is_idle, 20)


@pytest.mark.parametrize(
    ("current_a", "voltage_v", "complaint"),
    [(-5000, 52, None), (-5001, 52, "-5001 A is not"), (0, 25.2, None), (0, 25.1, "25.1 V is far"),
     (0, 67.1, None), (0, 67.2, "67.2 V is far"), (math.nan, 52, "nan A is not")],
)  # fmt: skip
@pytest.mark.parametrize("before", [0, 2])
def test_a_sample_that_is_not_credible_is_passed_over_and_told(bench, before, current_a, voltage_v, complaint):
    pack = bench().hold(0, before)
    seen = pack.take.call_count
    pack.add(current_a, voltage_v=voltage_v)
    assert pack.take.call_count == seen + (complaint is None)
    assert [now_s for _, now_s in pack.warnings] == [pack.now_s] * (complaint is not None)
    if complaint:
        assert pack.warned(f"ignoring samples: {complaint}")
        assert pack.counter.waiting_for().startswith(f"waiting for usable samples: {complaint}")
        assert pack.hold(0, 1).counter.waiting_for().startswith("waiting for a full charge")
        assert not pack.cross.called


def test_a_blank_voltage_is_told_only_before_the_first_usable_sample(bench):
    assert bench().hold(0, 1, voltage_v=math.nan).warned("nan V")
    assert bench().hold(0, 1).hold(0, 1, voltage_v=math.nan).warnings == []


def test_the_first_usable_sample_settles_the_number_of_cells(bench, caplog):
    caplog.set_level(logging.INFO)
    pack = bench(cells=None)
    assert pack.counter.waiting_for() == "waiting for usable samples: none has come yet"
    assert pack.hold(0, 1).warned("add --cells")
    pack.hold(0, 1, cells_in_series=14).hold(0, 1, voltage_v=9).hold(0, 1, cells_in_series=4)
    assert pack.take.call_count == 2
    assert caplog.messages == ["counting charge from 58.38 V down to 42 V, which is taken as empty (--low-soc)"]
    assert pack.add(gives=Capacity(80, 1)).settings_id == pack.settings.identity(14)
    assert pack.counter.checkpoint()["source"]["_cells"] == 14
    bench(capacity_from="soc").hold(0, 1)
    assert len(caplog.messages) == 1
    with pytest.raises(InputError, match="does not suit 4 cells"):
        bench(cells=None, full_v=58).add(cells_in_series=4)


def test_the_gap_limit_follows_the_rhythm_unless_it_is_given(bench):
    pack = bench()
    assert [pack.counter.gap_s, pack.hold(0, 1).counter.gap_s, pack.hold(0, 16, 20).counter.gap_s] == [60, 2700, 60]
    assert pack.hold(0, 5, 50).counter.gap_s == 150
    assert pack.hold(0, 16, 1).counter.gap_s == 60
    assert pack.hold(0, 5, 1000).counter.gap_s == 3000
    assert bench().hold(0, 20).hold(0, 5, 1000, after_gap=True).counter.gap_s == 60
    assert bench(max_gap_s=7).hold(0, 3, 5).counter.gap_s == 7


@pytest.mark.parametrize(("seconds", "is_gap"), [(0, False), (100, False), (101, True), (-1, True)])
def test_a_pause_over_the_given_limit_is_a_gap_and_so_is_a_clock_that_goes_back(bench, seconds, is_gap):
    pack = bench(max_gap_s=100).hold(-1, 3).hold(-1, 1, seconds)
    assert pack.cross.called == is_gap
    assert pack.warned(f"no samples for {max(0, seconds)} s") == is_gap


def test_a_short_silence_is_counted_across_with_half_of_what_could_have_moved_as_its_error(bench):
    bridged, plain = (bench(**settings).hold(-18, 20).hold(-36, 1, 80).tally for settings in ({}, {"max_gap_s": 99}))
    assert bridged.charge_ah == plain.charge_ah == pytest.approx(-0.95 - 0.6)
    assert bridged.variance_ah2 - plain.variance_ah2 == pytest.approx(0.4**2)
    assert bench().hold(-99, 20).hold(0, 1).hold(0, 1, 80).cross.called, "the recent load counts too"


@pytest.mark.parametrize("how", ["interrupt", "after_gap", "after_gap on a glitch"])
@pytest.mark.parametrize("seconds", [0, 10])
def test_a_silence_of_unknown_length_is_never_bridged(bench, how, seconds):
    pack = bench().hold(-2, 3)
    if how == "interrupt":
        pack.counter.interrupt()
    elif how == "after_gap on a glitch":
        pack.hold(0, 1, 0, voltage_v=999, after_gap=True).hold(0, 1, 0, voltage_v=999)
    pack.hold(-2, 1, seconds, after_gap=how == "after_gap").hold(-2, 2)
    ((gap, _),) = (call.args for call in pack.cross.call_args_list)
    assert gap[:3] == (seconds, True, False)


@pytest.mark.parametrize("source", SOURCES)
def test_a_gap_is_judged_by_the_sources_witness_and_may_complete_a_reading(bench, source):
    pack = bench(capacity_from=source).hold(-5, 20, soc_percent=60)
    pack.witness.return_value, pack.cross.return_value = Witness(-30, 1, is_blind=True), Capacity(80, 1)
    assert pack.add(-7, 900, soc_percent=40)[1:3] == (80, pack.now_s - 900)
    before, after, tally = pack.witness.call_args.args
    assert (before.current_a, after.current_a, tally.slow_a) == (-5, -7, -7)
    assert pack.cross.call_args.args == ((900, True, True, False, 0, 0, 20), tally)
    assert pack.warned("no samples for 900 s") == (source != "bms")
    assert pack.add(-7, 9000, gives=Capacity(1, 1)).capacity_ah == 80
    assert pack.add(-7, 9000, gives=Capacity(81, 1)).capacity_ah == 81


def test_the_source_is_shown_each_step_of_a_twentieth_of_the_rating_but_none_across_a_gap(bench):
    def steps(load_a, seconds=10):
        pack = bench().hold(0, 20).hold(-load_a, 1, seconds).hold(-load_a, 3)
        return [step.change_v for *_, step in (call.args for call in pack.take.call_args_list) if step]

    assert steps(5) == [pytest.approx(-0.07)]
    assert steps(4.9) == steps(5, 9000) == []


def reversed_steps(pack):
    for current_a in 0, 30, 0:
        pack.hold(current_a, 3, voltage_v=52 - 0.014 * current_a)
    return pack


@pytest.mark.parametrize("source", SOURCES)
def test_a_current_that_the_voltage_refutes_gives_no_reading_except_from_the_bms(bench, source):
    pack = reversed_steps(bench(capacity_from=source))
    assert pack.warned("--invert-current") == 1
    assert ("--invert-current" in pack.counter.waiting_for()) == (source != "bms")
    assert (pack.add(gives=Capacity(80, 1)) is None) == (source != "bms")


@pytest.mark.parametrize("claim", ["charging", "soc_percent"])
def test_a_current_that_only_the_bms_disputes_is_told_and_still_read(bench, claim):
    pack = bench()
    for percent in 50, 51, 52, 53:
        pack.add(-30, **{claim: claim == "charging" or percent})
    assert pack.warned("--invert-current") == (2 if claim == "charging" else 1)
    assert pack.add(-30, gives=Capacity(80, 1))


@pytest.mark.parametrize(("current_a", "is_told"), [(71.7, True), (72.3, False)])
def test_a_state_of_charge_that_moves_five_times_as_fast_as_the_count_is_told(bench, current_a, is_told):
    pack = bench()
    for percent in range(50, 61):
        pack.add(current_a, soc_percent=percent)
    pack.add(current_a)
    assert pack.warned("moves far faster") == len(pack.warnings) == is_told


def test_a_reading_is_rounded_and_carries_all_its_errors(bench):
    pack = bench().hold(0, 1)
    pack.counter.age_at_least(6.6)
    reading = pack.add(gives=Capacity(80.12345, 1.2, 0.036, 3))
    assert reading == (7, 80.123, pack.now_s, {}, 3.1, "voltage", f"{pack.settings.identity(14)}#3")
    assert pack.tally.last_capacity_ah == 80.12345


def test_a_capacity_far_from_the_rating_is_told_and_dropped(bench):
    pack = bench()
    assert pack.add(gives=Capacity(800, 1)) is pack.tally.last_capacity_ah is None
    assert pack.warned("ignoring 800 Ah")
    assert pack.warnings[0][1] == pack.now_s


@pytest.mark.parametrize(("source", "loss"), [("voltage", 0.002), ("soc", 0), ("bms", 0)])
def test_a_cold_reading_is_referred_to_25_degrees_and_doubted(bench, source, loss):
    pack = bench(capacity_from=source).hold(-36, 201, temperature_c=25).hold(-36, 11).hold(-36, 600, temperature_c=5)
    reading = pack.add(gives=Capacity(80, 0))
    assert reading.capacity_ah == pytest.approx(80 * math.exp(15 * loss), rel=0.001)
    assert reading.uncertainty_ah == pytest.approx(reading.capacity_ah * 15 * math.hypot(0.003, 0.001), abs=0.11)


@pytest.mark.parametrize(("source", "revision", "is_learned"), [("soc", 0, True), ("soc", 1, False), ("bms", 0, False)])
def test_the_loss_in_the_cold_is_learned_within_a_revision_and_never_applied_to_the_bms(
    bench, source, revision, is_learned
):
    pack = bench(capacity_from=source)
    pack.hold(-360, 3, temperature_c=25).add(-360, gives=Capacity(80, 0.01))
    reading = pack.hold(-360, 3, temperature_c=15).add(-360, gives=Capacity(77, 0.01, 0, revision))
    assert reading.capacity_ah == pytest.approx(80 if is_learned else 77, abs=0.05)


@pytest.mark.parametrize(("samples", "is_felt"), [(10, False), (12, True)])
def test_the_temperature_is_taken_with_each_hundredth_of_the_rating(bench, samples, is_felt):
    assert (bench().hold(-36, samples, temperature_c=5).add(0, 0, gives=Capacity(80, 1)).capacity_ah > 80) == is_felt


@pytest.mark.parametrize(("last", "uncertainty_ah"), [({}, 4.1), ({"is_whole": True}, 0.8), ({"revision": 1}, 0.8)])
def test_partial_readings_are_as_unsure_as_their_scatter_shows(bench, last, uncertainty_ah):
    pack = bench()
    for capacity_ah in [80, 84] * 3:
        pack.add(gives=Capacity(capacity_ah, 0.8))
    assert pack.add(gives=Capacity(80, 0.8, **last)).uncertainty_ah == pytest.approx(uncertainty_ah, abs=0.05)


def test_what_the_review_suspects_is_told(bench):
    pack = bench(capacity_from="soc")
    pack.add(gives=Capacity(100, 1))
    assert pack.warned("equals the rating")
    pack.counter.age_at_least(7)
    for capacity_ah in 100, 100, 50, 50, 50:
        pack.add(gives=Capacity(capacity_ah, 1))
    assert pack.warned("stepped from 100 to 50 Ah near cycle 7")


def test_a_rough_scale_is_explained_once(bench, caplog):
    pack = bench().hold(0, 1)
    caplog.set_level(logging.INFO)
    for scale_sd in 0.04, 0.0745, 0.09:
        pack.add(gives=Capacity(80, 1, scale_sd))
    assert ["off by 7% or more" in message for message in caplog.messages] == [True]


def cycle(pack, gives, *, gap_s=None):
    """80 Ah in and out."""
    pack.hold(0, 1, 0).hold(80, 1, 0).hold(80, 6, 600).hold(-80, 1, 0).hold(-80, 6, 600)
    if gap_s:
        pack.hold(-80, 1, gap_s)
    return pack.add(0, 0, gives=gives).signals


@pytest.mark.parametrize(
    ("capacity_ah", "is_whole", "expected"),
    [(72.8, True, True), (72.7, True, False), (88.8, True, True), (88.9, True, False), (80, False, False)],
)
def test_charge_times_come_only_with_a_count_of_one_whole_cycle(bench, capacity_ah, is_whole, expected):
    pack = bench(max_gap_s=600)
    for _ in range(2):
        signals = cycle(pack, Capacity(capacity_ah, 1, is_whole=is_whole))
        assert signals.get("cc_charge_time_s") == (3600 if expected else None)
        assert signals["mean_charge_v"] == pytest.approx(52 / 14 + 0.08, abs=1e-5)


def test_a_gap_spoils_the_signals_of_its_own_cycle_only(bench):
    pack, whole = bench(max_gap_s=600), Capacity(80, 1, is_whole=True)
    assert ["cc_charge_time_s" in cycle(pack, whole, gap_s=gap_s) for gap_s in (601, None)] == [False, True]


@pytest.mark.parametrize(("current_a", "signals"), [(-0.2, {}), (-0.3, {"mean_discharge_v": 0.9})])
def test_without_a_number_of_cells_signals_are_the_packs_and_noise_gives_none(bench, current_a, signals):
    pack = bench(capacity_from="soc", chemistry=None, cells=None).hold(current_a, 1, voltage_v=0.9)
    assert pack.add(current_a, voltage_v=0.9, gives=Capacity(80, 1)).signals == signals


@pytest.mark.parametrize(
    ("source", "fields", "ending"),
    [
        ("voltage", {}, "given the BMS's state of charge, --capacity-from soc would do"),
        ("voltage", {"soc_percent": 0, "bms_capacity_ah": 90}, "--capacity-from soc or bms"),
        ("soc", {"bms_capacity_ah": None}, "in one stretch or in several"),
        ("soc", {}, "--capacity-from bms"),
    ],
)
def test_the_wait_names_the_other_sources_that_the_samples_offer(bench, source, fields, ending):
    assert bench(capacity_from=source).hold(0, 1, **fields).counter.waiting_for().endswith(ending)


@pytest.mark.parametrize("stored", [[], {}, {"age_cycles": -1}, {"age_cycles": math.inf}, {"age_cycles": "many"}])
def test_a_checkpoint_without_an_age_is_refused(bench, stored):
    with pytest.raises(StateError, match="from a backup"):
        bench().counter.restore(stored)


def test_a_checkpoint_of_the_first_release_gives_its_age(bench, caplog):
    for age_cycles in 0, 12.5:
        counter = bench().counter
        counter.restore({"age_cycles": age_cycles})
        assert counter.checkpoint() == {"age_cycles": age_cycles, "revisions": [0, 0]}
    assert caplog.messages == []


def test_a_restored_counter_goes_on_with_its_cells_and_numbers_new_scales_after_the_old(bench):
    first = bench(cells=None).hold(-36, 3, cells_in_series=14)
    first.add(-36, gives=Capacity(80, 1, 0, 2))
    stored = first.counter.checkpoint()
    for settings, revision in ({"cells": None}, 3), ({"rated_ah": 90}, 5):
        pack = bench(**settings)
        pack.counter.restore(stored)
        assert (pack.counter.checkpoint() == stored) == (revision == 3)
        assert pack.counter.waiting_for().startswith(
            "waiting for a full charge" if revision == 3 else "waiting for usa"
        )
        assert pack.add(gives=Capacity(80, 1, 0, 3)).settings_id == f"{first.settings.identity(14)}#{revision}"
        assert pack.counter.checkpoint()["revisions"] == [revision - 3, revision]


def test_a_damaged_measurement_is_told_with_its_cause(bench, caplog):
    stored = bench().hold(-36, 11).counter.checkpoint()
    counter = bench().counter
    counter.restore(stored | {"progress": {}})
    assert caplog.messages == ["the stored measurement in progress is unreadable ('tally'), so it starts again"]
    assert counter.checkpoint() == {"age_cycles": stored["age_cycles"], "revisions": [0, 0]}


def test_by_default_warnings_are_logged(caplog):
    CoulombCounter(CounterSettings(rated_ah=100, chemistry="nmc", cells=14)).add(Sample(0, 999), 0)
    assert "999 V is far" in caplog.text


def test_a_restored_counter_that_has_had_no_sample_says_so(bench):
    stored = bench().hold(0, 1).counter.checkpoint()
    stored["progress"]["previous"] = None
    counter = bench().counter
    counter.restore(stored)
    assert counter.waiting_for().endswith("none has come yet")


def test_a_checkpoint_is_not_used_for_another_number_of_cells(bench):
    stored = bench(cells=None).hold(0, 1, cells_in_series=14).counter.checkpoint()
    for cells, is_used in (14, True), (15, False):
        counter = bench(cells=cells).counter
        counter.restore(stored)
        assert ("progress" in counter.checkpoint()) == is_used


def test_the_state_of_charge_is_measured_without_a_voltage():
    counter = CoulombCounter(CounterSettings(rated_ah=100, capacity_from="soc"))
    samples = [Sample(-48, math.nan, soc_percent=percent) for percent in range(60, -1, -1)]
    (reading,) = filter(None, map(counter.add, samples, count(0, 60)))
    assert reading.capacity_ah == pytest.approx(80)


def test_a_pause_under_a_second_is_timed_like_any_other(bench):
    pack = bench(max_gap_s=0.1).hold(-30, 1).hold(-30, 1, 0.5)
    assert pack.cross.call_args.args[0].was_in_use


@pytest.mark.parametrize("voltage_v", [0, math.inf])
def test_a_source_that_needs_no_voltage_is_shown_no_step_in_one_that_is_missing(bench, voltage_v):
    pack = bench(capacity_from="soc", chemistry=None, cells=None)
    for number, current_a in enumerate([0, 0, -30, -30]):
        pack.counter.add(Sample(current_a, voltage_v, soc_percent=50), 10 * number)
    assert [call.args[2] for call in pack.take.call_args_list] == [None] * 4
