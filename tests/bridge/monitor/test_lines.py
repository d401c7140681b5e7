from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul.history import Reading
from edge_rul_bridge.protocols.base import CanFrame, CapacityReport
from edge_rul_bridge.protocols.readings.capacity_frame import READING_ID, CapacityFrame
from edge_rul_bridge.protocols.readings.lines import LONGEST_LINE_BYTES, Lines, with_checksum


def report(cell=None, **fields):
    return CapacityReport(cell, Reading(123, 1.85, **fields))


READING = report()


def connected():
    lines = Lines()
    lines.reset()
    return lines


def stay_silent(lines, seconds):
    lines.poll(1000)
    lines.poll(1000 + seconds)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (b"123,1.85\n", READING),
        (b"\xef\xbb\xbf 123 , 185e-2 \r\n", READING),
        (b",123,1.85,\r", READING),
        (b"7,123,1.85\n", report(cell="7")),
        ('"é, 2",123,1.85\n'.encode(), report(cell="é, 2")),
        (b"123,1.85,2024-05-06T07:08\n", report(time=datetime(2024, 5, 6, 7, 8))),
        (b"a=1,123,1.85\n", report(cell="a=1")),
        (b"123,1.85,r=0.02, t = -3e1,blank=,lost=NaN\n", report(signals={"r": 0.02, "t": -30})),
        (
            with_checksum("a,123,1.85,2024-05-06,r=2"),
            CapacityReport("a", Reading(123, 1.85, datetime(2024, 5, 6), {"r": 2})),
        ),
    ],
)
def test_the_forms_of_a_line(line, expected):
    assert Lines().feed(line) == [expected]


@pytest.mark.parametrize(
    "line",
    [
        b"1",
        b"1,",
        b"1,nan",
        b"1,inf",
        b"1,-2",
        b"-1,2",
        b"1.5,2",
        b"1_0,2",
        b"1,2,3,4",
        b"\x1b[2J,1,2",
        b"\xff1,2",
        b"1,2*12",
        b"1," + b"9" * 400,
        b"1,a=2",
        b"1,2,=3",
        b"1,2,a=x",
        b"1,2,a=3,a=4",
        b"1,2,a=3,4",
        b"1,2," + b"n" * 65 + b"=3",
        b"1,2" + b"".join(b",n%d=1" % number for number in range(33)),
    ],
)
def test_garbage_is_counted(line):
    lines = Lines()
    assert lines.feed(line + b"\n") == []
    assert lines.skipped == {"garbage": 1}


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("cycle,capacity_ah,r,note,t\n123,1.85,2,fine,", report(signals={"r": 2})),
        ("capacity_ah,r,cell,cycle\n1.85,2,a,123", report(cell="a", signals={"r": 2})),
        (
            "battery,cycle,capacity_ah,date\n7,123,1.85,2024-05-06",
            CapacityReport("7", Reading(123, 1.85, datetime(2024, 5, 6))),
        ),
        ("time,cycle,capacity_ah\n2024-05-06,123,1.85", report(time=datetime(2024, 5, 6))),
        ("cycle,capacity_ah,r\na,123,1.85,r=2", report(cell="a", signals={"r": 2})),
        ("n,capacity_ah\n123,1.85", READING),
        (
            "cell,cycle,capacity_ah,time,source,uncertainty_ah,r\n,123,1.85,,soc,0.1,2",
            report(source="soc", uncertainty_ah=0.1, signals={"r": 2}),
        ),
    ],
)
def test_a_tables_header_names_its_columns(table, expected):
    assert Lines().feed(f"{table}\n".encode()) == [expected]


def test_a_header_on_a_wire_changes_nothing():
    assert connected().feed(b"\ncycle,capacity_ah,r\n7,123,1.85\n") == [report(cell="7")]


def test_the_checksum_is_the_standard_one():
    assert with_checksum("123456789") == b"123456789*29B1\n"


def test_no_flipped_bit_passes_a_required_checksum():
    line = with_checksum("a,123,1.85")
    for bit in range(8 * len(line)):
        damaged = (int.from_bytes(line) ^ 1 << bit).to_bytes(len(line))
        assert Lines(require_checksum=True).feed(damaged + b"\n") in ([], [report(cell="a")])


@pytest.mark.parametrize("line", [b"pack 7,123,1.85\n", with_checksum("pack 7,123,1.85")])
def test_no_tail_of_a_line_is_a_reading(line):
    for start in range(1, len(line)):
        assert connected().feed(line[start:] + b"123,1.85\n") == [READING]


def test_the_first_line_counts_after_silence_or_with_a_checksum():
    lines = connected()
    stay_silent(lines, 0.3)
    assert lines.feed(b"123,1.85\n") == connected().feed(with_checksum("123,1.85")) == [READING]


def test_a_pause_does_not_make_a_tail_whole():
    lines = connected()
    lines.feed(b"1")
    stay_silent(lines, 3)
    assert lines.feed(b"23,1.85\n") == []


@pytest.mark.parametrize(("noise", "silence_s"), [(b"\x00\xfe", 0.3), (b"7" * 2000, 0.3), (b"7", 11)])
def test_silence_ends_noise(noise, silence_s):
    lines = connected()
    lines.feed(b"\n" + noise)
    stay_silent(lines, silence_s)
    assert lines.feed(b"123,1.85\n") == [READING]


def test_a_pipe_may_pause_in_mid_line_for_any_time():
    lines = Lines()
    lines.feed(b"1")
    stay_silent(lines, 1e6)
    assert lines.feed(b"23,1.85\n") == [READING]


@given(st.lists(st.binary(max_size=400)), st.integers(1, 30))
def test_noise_neither_raises_nor_piles_up_nor_hides_a_checked_line(noise, piece):
    lines, reports = Lines(require_checksum=True), []
    stream = b"".join(noise) + with_checksum("123,1.85")
    for start in range(0, len(stream), piece):
        reports += lines.feed(stream[start : start + piece])
        assert len(lines._partial) <= LONGEST_LINE_BYTES
    assert reports == [READING]


@given(st.text('0123456789,.-e*T:= "\n', max_size=60))
def test_whatever_is_accepted_is_a_possible_reading(text):
    readings = [each.reading for each in Lines().feed(f"{text}\n".encode())]
    assert all(reading.cycle >= 0 and 0 <= reading.capacity_ah < 1e300 for reading in readings)


@given(st.binary(max_size=12), st.sampled_from([READING_ID, READING_ID + 1]))
def test_only_whole_reading_frames_are_readings(data, identifier):
    is_reading = identifier == READING_ID and len(data) == 8 and data[4:] != b"\xff" * 4
    assert len(CapacityFrame().feed(CanFrame(identifier, data, extended=True))) == is_reading
