"""What the meter keeps and tells, by a clock that the tests set. The pack is rated at 100 Ah."""

import json
import logging
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from edge_rul.capacity import CounterSettings
from edge_rul.errors import StateError
from edge_rul.samples.sample import Sample
from edge_rul.state import read_state_diagnoses, read_state_status
from edge_rul.state.rows import StoredReading
from edge_rul.state.store import Store
from edge_rul_bridge.monitor import clock, meter

LFP = CounterSettings(rated_ah=100, chemistry="lfp", cells=4)
GAUGE = CounterSettings(rated_ah=100, capacity_from="bms")
NOON_S = datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()
HOUR_S = 3600


class Machine:
    """Its power can be cut at any moment, by booting it again without a stop."""

    def __init__(self, monkeypatch, store):
        self.store, self.up_s, self.boot_s = store, 0, NOON_S
        time = SimpleNamespace(monotonic=lambda: self.up_s, time=lambda: self.boot_s + self.up_s)
        for module in (meter, clock):
            monkeypatch.setattr(module, "time", time)

    def start(self, settings=LFP, **options):
        self.meter = meter.Meter(settings, self.store, "pack", **options)
        self.readings, self.writes = [], 0
        return self

    def boot(self, settings=LFP, *, clock_s):
        self.up_s, self.boot_s = 0, clock_s
        return self.start(settings)

    def run(self, seconds, current_a=None, voltage_v=13.1, step_s=10, **said):
        """Without a current, the BMS is silent."""
        for _ in range(round(seconds / step_s)):
            self.up_s += step_s
            if current_a is not None:
                self.readings += filter(None, [self.meter.measure(Sample(current_a, voltage_v, **said), self.up_s)])
            self.meter.tend(self.up_s)
            self.writes += self.store.has_backlog
            self.store.commit()
        return self


@pytest.fixture
def machine(monkeypatch, tmp_path):
    with Store(tmp_path) as store:
        yield Machine(monkeypatch, store)


def test_a_power_cut_loses_little_of_the_age_and_the_disk_is_spared(machine, tmp_path):
    assert machine.start(start_cycle=200).run(6 * HOUR_S, -10).writes < 20
    assert machine.boot(clock_s=NOON_S + 7 * HOUR_S).meter.age_cycles == pytest.approx(200.6, abs=0.06)
    assert read_state_diagnoses(tmp_path)["pack"].totals.charge_out_ah == pytest.approx(60, abs=6)
    machine.store.retire("pack")
    assert machine.start().meter.age_cycles == 0


def test_a_power_cut_in_a_rest_loses_nothing(machine):
    machine.start().run(0.3 * HOUR_S, -10).run(600, 0)
    assert machine.boot(clock_s=NOON_S + HOUR_S).meter.age_cycles == pytest.approx(0.03, abs=0.001)


@pytest.mark.parametrize("step_s", [10, 300])
def test_an_idle_pack_is_written_seldom_and_its_hours_are_kept(machine, tmp_path, step_s):
    assert machine.start().run(24 * HOUR_S, 0, step_s=step_s).writes < 30
    assert read_state_diagnoses(tmp_path)["pack"].totals.seen_h == pytest.approx(24, abs=1.1)


def test_a_silence_is_told_once_and_a_slow_bms_is_not_silent(machine, tmp_path):
    def awaited():
        return read_state_status(tmp_path)[0].waiting_for

    machine.start().run(HOUR_S, 0, step_s=300).run(300)
    assert "data from the BMS" not in awaited()
    writes = machine.writes
    assert machine.run(HOUR_S).writes == writes + 1
    assert "data from the BMS" in awaited()


def test_a_wait_that_keeps_changing_does_not_wear_the_disk(machine):
    machine.start()
    for voltage_v in [13.1, 99] * 500:
        machine.run(1, 0, voltage_v, step_s=1)
    assert machine.writes < 30


def test_the_wait_is_logged_at_each_start_and_then_a_few_times_a_day(machine, caplog):
    caplog.set_level(logging.INFO, "edge_rul_bridge")
    machine.start().run(24 * HOUR_S, 0, step_s=30)
    assert 2 <= len(caplog.messages) <= 6
    caplog.clear()
    machine.start().run(10, 0)
    assert [message.startswith("waiting for") for message in caplog.messages] == [True]


def test_a_reading_is_dated_and_its_progress_saved_at_once(machine):
    (reading,) = machine.start(GAUGE).run(10, 0, bms_capacity_ah=95).readings
    assert (reading.capacity_ah, reading.source, reading.time.timestamp()) == (95, "bms", NOON_S + 10)
    assert machine.boot(GAUGE, clock_s=NOON_S + 60).run(60, 0, bms_capacity_ah=95).readings == []


def test_a_boot_in_1970_gives_no_extra_reading_and_no_age(machine, tmp_path):
    machine.start(GAUGE).run(HOUR_S, -1, bms_capacity_ah=95).meter.checkpoint()
    assert machine.boot(GAUGE, clock_s=0).run(HOUR_S, -1, bms_capacity_ah=95).readings == []
    machine.boot_s = NOON_S + HOUR_S  # the network has come up
    assert machine.run(HOUR_S, -1, bms_capacity_ah=95).readings == []
    assert machine.meter.age_cycles == pytest.approx(0.03, abs=0.001)
    assert machine.meter.diagnosis().totals.seen_share > 0.9


def test_readings_have_no_date_until_the_clock_is_set(machine):
    (undated,) = machine.boot(GAUGE, clock_s=0).run(60, 0, bms_capacity_ah=95).readings
    machine.boot_s = NOON_S
    assert undated.time is None
    assert machine.run(10, 0, bms_capacity_ah=94).readings[-1].time.timestamp() == NOON_S + 70


@pytest.mark.parametrize("jump_s", [-HOUR_S, 10 * HOUR_S])
def test_a_clock_that_jumps_under_load_moves_no_charge(machine, jump_s):
    machine.start().run(600, -60)
    machine.boot_s += jump_s
    assert machine.run(600, -60).meter.age_cycles == pytest.approx(0.2, abs=0.005)


def test_a_line_is_dated_by_whichever_clock_is_set(machine):
    sent, unset = datetime(2008, 4, 2), datetime(1970, 1, 3)
    noon = datetime.fromtimestamp(NOON_S, UTC)
    assert [clock.time_of(each) for each in (sent, unset, None)] == [sent, noon, noon]
    machine.boot_s = 0
    assert [clock.time_of(each) for each in (sent, unset, None)] == [sent, None, None]


@pytest.mark.parametrize(("has_stopped", "counted_s"), [(True, 30), (False, 10)])
def test_an_emulated_bms_that_was_cut_short_has_lost_samples(machine, has_stopped, counted_s):
    emulated = replace(LFP, sample_step_s=10)
    machine.start(emulated).run(0.2, -36, step_s=0.1)
    if has_stopped:
        machine.run(1, step_s=1)
    assert machine.start(emulated).run(0.2, -36, step_s=0.1).meter.age_cycles == pytest.approx(counted_s / 1e4)


@pytest.mark.parametrize(("age_cycles", "expected"), [(349.4, 350), (349.6, 349.6), (351, 351)])
def test_the_age_is_at_least_the_newest_readings_but_for_its_rounding(machine, age_cycles, expected):
    battery = machine.store.battery("pack")
    battery.checkpoint = json.dumps({"age_cycles": age_cycles})  # all that release 1.0.0 stored
    for number, cycle in (1, 300), (2, 350):
        machine.store.put(battery, StoredReading(number, cycle, 95.0, None, cycle))
    assert machine.start(start_cycle=900).meter.age_cycles == expected


@pytest.mark.parametrize("column", ["checkpoint", "diagnosis"])
@pytest.mark.parametrize("damaged", ["{", '{"age_cycles": "many"}'])
def test_a_damaged_checkpoint_is_refused(machine, column, damaged):
    setattr(machine.store.battery("pack"), column, damaged)
    with pytest.raises(StateError, match="backup"):
        machine.start()
