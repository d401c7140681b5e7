"""When the meter saves and what it tells, by a clock that the tests set. The pack is rated at 100 Ah."""

import json
import logging
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from edge_rul.capacity import CoulombCounter, CounterSettings
from edge_rul.errors import StateError
from edge_rul.history import Reading
from edge_rul.samples.sample import Sample
from edge_rul.state.rows import StoredReading
from edge_rul.state.store import Store
from edge_rul_bridge.monitor import meter

LFP = CounterSettings(rated_ah=100, chemistry="lfp", cells=4)
EMULATED = replace(LFP, sample_step_s=10)
BOOT_S, HOUR_S = 1_000_000, 3600


class Bench:
    def __init__(self, monkeypatch, store):
        self.store, self.now_s, self.boot_s = store, 500, BOOT_S
        clock = SimpleNamespace(monotonic=lambda: self.now_s, time=lambda: self.boot_s + self.now_s)
        monkeypatch.setattr(meter, "time", clock)
        monkeypatch.setattr(store, "save", Mock(wraps=store.save))

    def start(self, settings=LFP, **options):
        self.meter = meter.Meter(settings, self.store, "pack", **options)
        return self

    def saves(self, seconds, current_a=None, voltage_v=13.1):
        """Let time pass, with a sample at its end if there is a current. Returns whether the meter saved."""
        before, self.now_s = self.store.save.call_count, self.now_s + seconds
        if current_a is not None:
            self.meter.measure(Sample(current_a, voltage_v), self.now_s)
        self.meter.tend(self.now_s)
        return self.store.save.call_count > before

    def first_save(self, current_a, step_s=10):
        return next((number for number in range(1, 200) if self.saves(step_s, current_a)), None)

    @property
    def stored(self):
        return json.loads(self.store.battery("pack").checkpoint)


@pytest.fixture
def bench(monkeypatch):
    with Store(None) as store:
        yield Bench(monkeypatch, store)


@pytest.mark.parametrize(("current_a", "samples"), [(-36.1, 50), (36.1, 100), (0.2, None)])
def test_progress_is_saved_every_twentieth_of_a_cycle_drawn_or_tenth_moved(bench, current_a, samples):
    assert bench.start(start_cycle=7).saves(0, current_a)
    assert [bench.first_save(current_a) for _ in range(2)] == [samples] * 2
    assert bench.stored["is_flowing"] is True


@pytest.mark.parametrize(("used_s", "rest_a", "samples"), [(110, 0, 19), (80, 0, None), (110, 0.3, None)])
def test_a_hundredth_of_a_cycle_is_saved_once_the_pack_has_been_idle_for_three_minutes(bench, used_s, rest_a, samples):
    bench.start().saves(0, -36)
    assert not any(bench.saves(10, -36) for _ in range(used_s // 10))
    assert bench.first_save(rest_a) == samples


@pytest.mark.parametrize(("step_s", "silent_s"), [(10, 30), (100, 300)])
def test_a_silence_is_thirty_seconds_or_a_gap_and_saves_once(bench, step_s, silent_s):
    bench.start()
    for _ in range(3):
        bench.saves(step_s, 0)
    assert not bench.saves(silent_s)
    assert bench.meter.waiting_for.startswith("waiting for a full charge")
    assert [bench.saves(1), bench.saves(1)] == [True, False]
    assert bench.store.battery("pack").waiting_for.startswith("waiting for data from the BMS")
    assert bench.stored["is_flowing"] is False


def test_a_link_that_never_speaks_is_silent_thirty_seconds_after_the_start(bench):
    assert bench.start().meter.waiting_for == "waiting for usable samples: none has come yet"
    assert bench.saves(30)
    assert bench.stored["is_flowing"] is False
    assert bench.saves(1)
    assert "data from the BMS" in bench.meter.waiting_for


def test_a_wait_that_keeps_changing_is_saved_ten_times_and_then_seldom_but_moved_charge_always(bench):
    bench.start()
    assert sum(bench.saves(0.1, 0, voltage_v) for voltage_v in [13.1, 99] * 10) == 10
    assert bench.saves(10, 0)
    bench.meter._status_writes = Mock(allows=lambda _: False)
    assert not bench.saves(31)
    bench.saves(1, -36)
    assert [bench.saves(31), bench.saves(1)] == [True, False]


def test_the_figures_in_a_wait_are_saved_only_at_the_stop(bench):
    bench.start().saves(0, 0)
    assert not bench.saves(30, 0, 13.7)
    bench.store.save.reset_mock()
    for _ in range(2):
        bench.meter.checkpoint()
    assert bench.store.save.call_count == 1
    assert "the highest so far is 13.7 V" in bench.store.battery("pack").waiting_for


@pytest.mark.parametrize("later", [None, "sample"])
def test_a_stop_saves_a_later_sample_or_else_only_that_the_samples_have_stopped(bench, later):
    bench.start().saves(0, 0)
    if later:
        bench.meter.checkpoint()
        bench.saves(10, 0)
    bench.meter.checkpoint()
    assert (bench.stored["is_flowing"], bench.stored["progress"]["tally"]["time_s"]) == (False, BOOT_S + bench.now_s)


def test_the_wait_is_logged_when_it_changes_and_six_hours_after_that_or_the_last_reading(bench, caplog, monkeypatch):
    def logged_hours():
        hours = []
        for hour in range(1, 14):
            caplog.clear()
            bench.saves(HOUR_S, 0)
            hours += [hour] * caplog.messages.count(bench.meter.waiting_for)
        return hours

    caplog.set_level(logging.INFO)
    bench.start(replace(LFP, max_gap_s=2 * HOUR_S)).saves(0)
    assert caplog.messages == []
    assert logged_hours() == [1, 7, 13]
    bench.now_s += HOUR_S
    with monkeypatch.context() as patch:
        patch.setattr(CoulombCounter, "add", lambda *_: Reading(1, 90, 0, {}, 1, "voltage", "s"))
        bench.meter.measure(Sample(0, 13.1), bench.now_s)
    assert logged_hours() == [6, 12]


@pytest.mark.parametrize(("settings", "ago_s"), [(LFP, 7200), (LFP, -7200), (LFP, 0), (EMULATED, 7200)])
def test_a_reading_is_saved_at_once_and_dated_by_its_last_sample(bench, monkeypatch, settings, ago_s):
    bench.start(settings).saves(0, 0)
    reading = Reading(3, 90, BOOT_S + 600 - ago_s, {"mean_charge_v": 3.4}, 1.5, "soc", "s1")
    monkeypatch.setattr(CoulombCounter, "add", lambda *_: reading)
    saves, before = bench.store.save.call_count, datetime.now(UTC).replace(microsecond=0)
    report = bench.meter.measure(Sample(0, 13.1), 600)
    assert report._replace(time=None) == ("pack", 3, 90, None, *reading[3:])
    assert (bench.store.save.call_count, bench.stored["is_flowing"]) == (saves + 1, True)
    if settings is EMULATED:
        assert report.time is None
    else:
        assert before <= report.time + timedelta(seconds=max(0, ago_s)) <= datetime.now(UTC)
        assert report.time.microsecond == 0


def test_an_emulated_bms_has_stopped_after_half_a_second(bench):
    bench.start(EMULATED).saves(0, 0)
    assert not bench.saves(0, 0)
    assert [bench.saves(0.5), bench.saves(0.1), bench.saves(0.1)] == [False, True, False]
    assert bench.stored["is_flowing"] is False


@pytest.mark.parametrize(
    ("settings", "clock_step_s", "has_stopped", "is_lost"),
    [(LFP, 60, False, False), (LFP, -61, True, True), (EMULATED, 0, False, True), (EMULATED, 999, True, False)],
)
def test_samples_count_as_lost_after_a_reboot_or_if_an_emulated_bms_was_cut_short(
    bench, settings, clock_step_s, has_stopped, is_lost
):
    bench.start(settings).saves(0, -5)
    if has_stopped:
        bench.meter.checkpoint()
    bench.boot_s += clock_step_s
    bench.start(settings).meter.measure(Sample(-5, 13.1), bench.now_s + 10 - clock_step_s)
    assert (bench.meter.age_cycles == 0) == is_lost


@pytest.mark.parametrize(("age_cycles", "expected"), [(349.4, 350), (349.6, 349.6), (351, 351)])
def test_the_age_is_at_least_the_newest_readings_but_for_its_rounding(bench, age_cycles, expected):
    battery = bench.store.battery("pack")
    battery.checkpoint = json.dumps({"age_cycles": age_cycles})
    for number, cycle in (1, 300), (2, 350):
        bench.store.put(battery, StoredReading(number, cycle, 95.0, None, cycle))
    assert bench.start(start_cycle=900).meter.age_cycles == expected


def test_a_checkpoint_is_compact_and_one_that_is_not_json_names_the_file(bench):
    bench.start().saves(0, 0)
    assert " " not in bench.store.battery("pack").checkpoint
    bench.store.battery("pack").checkpoint = "{"
    with pytest.raises(StateError, match=f"{bench.store.path} is corrupt"):
        bench.start()


def test_after_a_restart_the_wait_is_logged_although_it_is_no_news(bench, caplog):
    bench.start().saves(0, 0)
    caplog.set_level(logging.INFO)
    assert not bench.start().saves(10, 0)
    assert caplog.messages == [bench.meter.waiting_for]
