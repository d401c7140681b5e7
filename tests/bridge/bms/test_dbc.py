import struct
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul.errors import InputError
from edge_rul_bridge.protocols.base import CanFrame, CapacityReport, Sample
from edge_rul_bridge.protocols.dbc import DbcCapacity, DbcFile, DbcSamples

signal = DbcFile(Path(__file__).with_name("pack.dbc")).signal
LEVELS = 0x18FEF100


def samples():
    return DbcSamples(current=signal("PackCurrent", unit="A"), voltage=signal("Levels.PackVoltage", unit="V"))


def capacities():
    return DbcCapacity(capacity=signal("FullCharge", unit="Ah"), cycle=signal("Cycles"))


def decode(protocol, *frames):
    return [item for frame in frames for item in protocol.feed(frame)]


def flow(milliamps):
    return CanFrame(256, struct.pack("<i", milliamps))


def levels(page, raw):
    return CanFrame(LEVELS, struct.pack(">BHx", page, raw), extended=True)


def test_signals_from_two_messages_make_a_sample_in_amps_and_volts():
    frames = flow(-1000), flow(-3000), levels(2, 1), levels(9, 1), levels(1, 5120), levels(1, 5120)
    assert decode(samples(), *frames) == [Sample(-2.0, 51.2)]


def test_short_frames_and_values_out_of_range_are_skipped():
    protocol = samples()
    assert decode(protocol, CanFrame(256, b"\0"), flow(2**31 - 1), levels(1, 0xFFFF), levels(1, 5000)) == []
    assert protocol.skipped == {"invalid signal": 3}


def test_a_broadcast_capacity_is_reported_once_per_cycle():
    def gauge(milliamp_hours):
        return CanFrame(258, struct.pack("<I", milliamp_hours))

    def wear(cycles):
        return CanFrame(259, struct.pack("<Hx", cycles))

    frames = gauge(99000), wear(7), gauge(0), gauge(98000), wear(7), gauge(98001), wear(0xFFFF), wear(8), gauge(97000)
    assert decode(capacities(), *frames) == [CapacityReport(None, 7, 98.0), CapacityReport(None, 8, 97.0)]


@given(st.lists(st.builds(CanFrame, st.sampled_from([256, 258, 259, LEVELS]), st.binary(max_size=9), st.booleans())))
def test_no_frame_raises(frames):
    assert all(0 < sample.voltage_v <= 600 for sample in decode(samples(), *frames))
    assert all(0 < report.capacity_ah <= 1000 for report in decode(capacities(), *frames))


@pytest.mark.parametrize(
    ("name", "message"),
    [("PackCurent", "nearest are: PackCurrent"), ("Temperature", "Wear.Temperature"), ("PackVoltage", "in A or mA")],
)
def test_a_wrong_signal_is_explained(name, message):
    with pytest.raises(InputError, match=message):
        signal(name, unit="A")


def test_another_kind_of_file_is_refused():
    with pytest.raises(InputError, match="not a readable DBC file"):
        DbcFile(Path(__file__))
