"""Real current and voltage, through each protocol, against the cycler's own counter."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.dbc.decoder import DbcFile, DbcSamples
from tools.benchmarks.counting_accuracy import LINKS, RECORDINGS, Recording, cell_capacities_ah, pack_samples

read_trace = cache(Recording.trace)
each_recording = pytest.mark.parametrize("recording", RECORDINGS, ids=lambda recording: recording.path)


def measure(recording, trace, protocol, *, until_s=np.inf):
    # The cycler's own rows, with samples added wherever it logged less often than a BMS may.
    times_s = np.union1d(trace.times_s, np.arange(0, trace.times_s[-1], 59.0))
    samples = pack_samples(recording, trace, times_s[times_s < until_s], protocol)
    return cell_capacities_ah(recording, samples, recording.own_voltages())


@each_recording
def test_the_counters_are_read_rightly(shared, recording):
    with (shared / "data/files/expected.csv").open() as table:
        row = next(row for row in csv.DictReader(table) if row["file"] == recording.path)
    counted_ah = read_trace(recording, shared / "data/files").counted_ah
    expected = [float(row[name]) for name in ("complete_cycles", "first_discharge_ah", "last_discharge_ah")]
    assert [len(counted_ah), counted_ah[0], counted_ah[-1]] == pytest.approx(expected, rel=1e-4)


@each_recording
def test_each_complete_cycle_is_within_one_percent(shared, recording):
    trace = read_trace(recording, shared / "data/files")
    assert measure(recording, trace, registry.create("jbd", "serial")) == pytest.approx(trace.counted_ah, rel=0.01)


@pytest.mark.parametrize("link", LINKS, ids="-".join)
def test_no_protocol_rounds_enough_to_matter(shared, link):
    trace = read_trace(RECORDINGS[0], shared / "data/files")
    assert measure(RECORDINGS[0], trace, registry.create(*link)) == pytest.approx(trace.counted_ah, rel=0.01)


def test_dbc_signals_are_within_one_percent_too(shared):
    trace = read_trace(RECORDINGS[0], shared / "data/files")
    signal = DbcFile(Path(__file__).parents[3] / "bridge" / "bms" / "pack.dbc").signal
    protocol = DbcSamples(current=signal("PackCurrent", unit="A"), voltage=signal("PackVoltage", unit="V"))
    assert measure(RECORDINGS[0], trace, protocol) == pytest.approx(trace.counted_ah, rel=0.01)


@each_recording
def test_a_discharge_that_is_stopped_early_gives_no_reading(shared, recording):
    trace = read_trace(recording, shared / "data/files")
    stop = np.argmax((trace.currents_a < -0.01) & (trace.voltages_v < recording.cutoff_v + 0.2))
    stopped = trace._replace(
        currents_a=np.where(trace.times_s > trace.times_s[stop], 0, trace.currents_a),
        voltages_v=np.where(trace.times_s > trace.times_s[stop], recording.cutoff_v + 0.4, trace.voltages_v),
    )
    assert measure(recording, stopped, None, until_s=trace.times_s[stop] + 3600) == []
