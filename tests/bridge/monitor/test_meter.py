import json
import time

import pytest

from edge_rul.capacity import CounterSettings
from edge_rul.errors import StateError
from edge_rul.samples.sample import Sample
from edge_rul.state import read_state_status
from edge_rul.state.rows import StoredReading
from edge_rul.state.store import Store
from edge_rul_bridge.monitor.meter import Meter
from examples.simulated_pack import LFP_V, Pack
from tests.runtime.capacity.rig import sample_of

LFP = CounterSettings(rated_ah=100, chemistry="lfp", cells=4)


def feed(meter, store, samples):
    """Feed (time, sample) pairs. Returns the reports, and how many writes there were."""
    reports, writes = [], 0
    for now_s, sample in samples:
        reports += filter(None, [meter.measure(sample, now_s)])
        meter.tend(now_s)
        writes += store.has_backlog
        store.commit()
    return reports, writes


def steady(current_a, hours, step_s=10):
    return [(now_s, Sample(-current_a, 13.1)) for now_s in range(0, hours * 3600 + 1, step_s)]


def test_age_is_saved_sparingly_and_survives_a_power_cut(tmp_path):
    with Store(tmp_path) as store:
        assert feed(Meter(LFP, store, "pack", start_cycle=200), store, steady(10, hours=6))[1] <= 15
    with Store(tmp_path) as store:
        assert Meter(LFP, store, "pack").age_cycles == pytest.approx(200.6, abs=0.051)
        store.retire("pack")
        assert Meter(LFP, store, "pack").age_cycles == 0


@pytest.mark.parametrize("step_s", [10, 300])
def test_an_idle_pack_writes_only_what_it_waits_for(tmp_path, step_s):
    with Store(tmp_path) as store:
        meter = Meter(LFP, store, "pack")
        assert feed(meter, store, steady(0, hours=6, step_s=step_s))[1] == 1
        meter.tend(6 * 3600 + 2 * step_s)
        assert not store.has_backlog
        assert "full charge" in read_state_status(tmp_path)[0].waiting_for
        meter.tend(7 * 3600)
        store.commit()
        assert "data from the BMS" in read_state_status(tmp_path)[0].waiting_for


def test_counting_starts_from_an_imported_history():
    with Store(None) as store:
        store.put(store.battery("pack"), StoredReading(1, 350, 95.0, None, 350))
        assert Meter(LFP, store, "pack").age_cycles == 350


def test_a_checkpoint_of_the_first_release_restores_and_a_damaged_one_is_refused():
    with Store(None) as store:
        store.battery("pack").checkpoint = json.dumps({"age_cycles": 12.5})
        assert Meter(LFP, store, "pack").age_cycles == 12.5
        store.battery("pack").checkpoint = json.dumps({"age_cycles": "many"})
        with pytest.raises(StateError, match="backup"):
            Meter(LFP, store, "pack")


def killed_at(settings, soc, *, rest_s):
    """One cycle, with the meter dropped unwarned on the way down. Returns the capacities that are read."""
    pack = Pack(curve_v=LFP_V, cells=4, time_s=time.monotonic()).fill().rest(120).to(soc).rest(rest_s)
    kill = len(pack.rows)
    samples = [(row.time_s, sample_of(row)) for row in pack.rest(rest_s).to(0.005).rest(120).rows]
    with Store(None) as store:
        reports = feed(Meter(settings, store, "pack"), store, samples[:kill])[0]
        reports += feed(Meter(settings, store, "pack"), store, samples[kill:])[0]
    return [report.capacity_ah for report in reports]


def test_a_kill_during_a_rest_costs_nothing():
    assert killed_at(LFP, 0.52, rest_s=900) == pytest.approx([82], rel=0.015)


@pytest.mark.parametrize("step_s", [None, 30])
@pytest.mark.parametrize("soc", [0.52, 0.5, 0.48])
def test_a_kill_under_load_never_shrinks_a_capacity(step_s, soc):
    settings = CounterSettings(rated_ah=100, chemistry="lfp", cells=4, sample_step_s=step_s)
    assert killed_at(settings, soc, rest_s=0) in ([], pytest.approx([82], rel=0.015))


def test_a_reading_carries_its_source_and_the_time_of_day():
    pack = Pack(curve_v=LFP_V, cells=4, time_s=0).fill().rest(120).to(0.005).rest(120)
    with Store(None) as store:
        (report,), _ = feed(Meter(LFP, store, "pack"), store, [(row.time_s, sample_of(row)) for row in pack.rows])
    assert (report.cell, report.cycle, report.source) == ("pack", 1, "voltage")
    assert report.time.timestamp() == pytest.approx(time.time(), abs=120)
    assert 0.4 < report.uncertainty_ah < 2
    assert report.settings_id == LFP.identity(4)
    assert "mean_discharge_v" in report.signals


def test_an_emulated_bms_marks_its_checkpoint_as_soon_as_samples_flow_and_then_writes_sparingly():
    settings = CounterSettings(rated_ah=100, chemistry="lfp", cells=4, sample_step_s=10)
    with Store(None) as store:
        meter = Meter(settings, store, "pack")
        meter.measure(Sample(-1.0, 13.1), 0)
        first = store.battery("pack").checkpoint
        meter.measure(Sample(-1.0, 13.1), 0)
        assert json.loads(first)["is_flowing"]
        assert store.battery("pack").checkpoint == first
        meter.tend(1)
        assert not json.loads(store.battery("pack").checkpoint)["is_flowing"]
