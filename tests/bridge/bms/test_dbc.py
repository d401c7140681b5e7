import math
import struct
from pathlib import Path

import cantools
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul.errors import InputError
from edge_rul.history import Reading
from edge_rul.samples.sample import Sample
from edge_rul_bridge.protocols.base import CanFrame, CapacityReport, PackState
from edge_rul_bridge.protocols.dbc.decoder import SIGNALS_WAIT_S, DbcCapacity, DbcSamples, from_file
from edge_rul_bridge.protocols.dbc.file import DbcFile
from edge_rul_bridge.protocols.survey import Survey

PACK_DBC = Path(__file__).with_name("pack.dbc")
signal = DbcFile(PACK_DBC).signal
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


def gauge(milliamp_hours):
    return CanFrame(258, struct.pack("<I", milliamp_hours))


def wear(cycles):
    return CanFrame(259, struct.pack("<Hx", cycles))


def charge(half_percent, milliohms=0):
    return CanFrame(260, struct.pack("<BH", half_percent, milliohms))


def written(folder, *lines, encoding="utf-8"):
    (folder / "bus.dbc").write_text("\r\n".join(lines), encoding)
    return folder / "bus.dbc"


def test_signals_from_two_messages_make_a_sample_in_amps_and_volts():
    frames = flow(-1000), flow(-3000), levels(2, 1), levels(9, 1), levels(1, 5120), levels(1, 5120)
    assert decode(samples(), *frames) == [Sample(-2.0, 51.2)]


def test_short_frames_and_values_out_of_range_are_skipped():
    protocol = samples()
    assert decode(protocol, CanFrame(256, b"\0"), flow(2**31 - 1), levels(1, 0xFFFF), levels(1, 5000)) == []
    assert protocol.skipped == {"invalid signal": 3}


def test_a_broadcast_capacity_is_reported_once_per_cycle():
    frames = gauge(99000), wear(7), gauge(0), gauge(98000), wear(7), gauge(98001), wear(0xFFFF), wear(8), gauge(97000)
    assert decode(capacities(), *frames) == [
        CapacityReport(None, Reading(7, 98.0)),
        CapacityReport(None, Reading(8, 97.0)),
    ]


@given(st.lists(st.builds(CanFrame, st.sampled_from([256, 258, 259, LEVELS]), st.binary(max_size=9), st.booleans())))
def test_no_frame_raises(frames):
    assert all(0 < sample.voltage_v <= 600 for sample in decode(samples(), *frames))
    assert all(0 < report.reading.capacity_ah <= 1000 for report in decode(capacities(), *frames))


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


def test_a_value_out_of_range_is_told_once_even_while_others_decode(caplog):
    survey = Survey(samples())
    assert len(decode(survey, flow(0), levels(1, 5000), flow(-600_000), flow(-600_000))) == 1
    told = "PackCurrent read -600000, outside its declared range of -500000 to 500000"
    assert told in survey.describe()
    assert caplog.text.count(told) == 1


def test_a_bus_without_our_messages_is_described():
    survey = Survey(samples())
    assert survey.describe() is None
    decode(survey, CanFrame(0x351, struct.pack("<H", 532)), CanFrame(0x356, struct.pack("<Hh", 4866, 0)))
    assert survey.describe() == (
        "2 frames arrived, with the identifiers 0x351, 0x356; the DBC file expects PackCurrent in 0x100 and "
        "PackVoltage in 0x18FEF100; they decode with --protocol pylontech"
    )


def test_charge_and_temperature_are_optional_and_a_bad_one_costs_no_sample():
    names = {"current_signal": "PackCurrent", "voltage_signal": "PackVoltage", "soc_signal": "StateOfCharge"}
    protocol = from_file(PACK_DBC, **names, temperature_signal="Levels.Temperature")
    pack = PackState(-2.0, 51.2, 16, 100, soc_percent=37.5, temperature_c=-7)
    assert decode(protocol, *protocol.emulate(pack)) == [Sample(-2.0, 51.2, temperature_c=-7, soc_percent=37.5)]
    assert decode(protocol, charge(0xFF), flow(-2000), levels(1, 5120)) == [Sample(-2.0, 51.2, temperature_c=-7)]


def test_named_signals_go_with_the_capacity_of_their_own_cycle():
    names = {"capacity_signal": "FullCharge", "cycle_signal": "Cycles"}
    protocol = from_file(PACK_DBC, **names, signal=["resistance_ohm=Resistance"])
    (report,) = decode(protocol, charge(0, 19), wear(7), gauge(99000), charge(0, 20))
    assert report == CapacityReport(None, Reading(7, 99.0, signals={"resistance_ohm": 0.02}))
    # Sent once, ahead of the count.
    assert decode(protocol, charge(0, 21), wear(8), gauge(98000)) == protocol.release(100) == []
    assert protocol.release(100 + SIGNALS_WAIT_S) == [
        CapacityReport(None, Reading(8, 98.0, signals={"resistance_ohm": 0.021}))
    ]
    # Not sent at all.
    assert decode(protocol, wear(9), gauge(97000), wear(10)) == [CapacityReport(None, Reading(9, 97.0))]


CURRENT = ' SG_ Current : 0|16@1- (0.1,0) [-100|100] "A" Vector__XXX'
FLAWS = {
    "a name that starts with a digit": [' SG_ 12V_Rail : 16|8@1+ (1,0) [0|0] "" X', "BO_ 2 4WD: 8 X"],
    "signals in no message": ["BO_ 3221225472 VECTOR__INDEPENDENT_SIG_MSG: 0 X", CURRENT, 'CM_ "x";', CURRENT],
    "orphan lines": ['VAL_ 9 Absent 1 "On" ;', "SIG_VALTYPE_ 9 Absent : 1;", 'BA_ "Undefined" BO_ 9 1;'],
    "an unclosed comment": ['CM_ SG_ 1 Current "at 25 °C'],
    "a broken neighbour": [" SG_ Other : 70|99@2 nonsense", "BO_ 99999 Long: 8 X"],
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_that_does_not_touch_our_signal_does_no_harm(tmp_path, flaw):
    file = DbcFile(written(tmp_path, "BO_ 1 Pack: 8 X", CURRENT, *FLAWS[flaw], encoding="cp1252"))
    assert file.signal("Current", unit="A").read(CanFrame(1, struct.pack("<h6x", -13))) == pytest.approx(-1.3)


@pytest.mark.parametrize("flaw", [("@1-", ""), ("0.1", "1e999")])
def test_a_flaw_in_our_own_signal_is_named(tmp_path, flaw):
    with pytest.raises(InputError, match=r"defines the signal Current wrongly, as '0\|16"):
        DbcFile(written(tmp_path, "BO_ 1 Pack: 8 X", CURRENT.replace(*flaw))).signal("Current")


@pytest.mark.parametrize(("unit", "degrees_c"), [("°C", 50), ("degF", 10), ("K", -223.15)])
def test_temperatures_come_in_celsius(tmp_path, unit, degrees_c):
    file = DbcFile(written(tmp_path, "BO_ 1 Pack: 1 X", f' SG_ 1stProbe : 0|8@1+ (1,0) [0|1] "{unit}" X'))
    assert file.signal("1stProbe", unit="degC").read(CanFrame(1, bytes([50]))) == pytest.approx(degrees_c)


def test_signals_read_as_cantools_reads_them_from_the_whole_file(tmp_path):
    path = written(
        tmp_path,
        'VERSION ""',
        "BO_ 2147483905 Short: 12 X",
        ' SG_ Page M : 0|1@1+ (1,0) [0|0] "" X',
        ' SG_ Part m1M : 1|2@1+ (1,0) [0|0] "" X',
        ' SG_ Nested m2 : 15|12@0- (0.5,-3) [0|0] "" X',
        ' SG_ Paged m0 : 8|16@1+ (2,0) [0|0] "" X',
        ' SG_ Real : 64|32@1- (1,0) [0|0] "" X',
        'BA_DEF_ SG_ "SystemSignalLongSymbol" STRING ;',
        'BA_DEF_ BO_ "SystemMessageLongSymbol" STRING ;',
        'BA_ "SystemMessageLongSymbol" BO_ 2147483905 "LongMessage";',
        'BA_ "SystemSignalLongSymbol" SG_ 2147483905 Paged "PagedWithALongName";',
        "SIG_VALTYPE_ 2147483905 Real : 1;",
        "SG_MUL_VAL_ 2147483905 Part Page 1-1;",
        "SG_MUL_VAL_ 2147483905 Nested Part 0-3;",
        "SG_MUL_VAL_ 2147483905 Paged Page 0-0;",
    )
    (message,) = cantools.database.load_file(path).messages
    ours = {each.name: DbcFile(path).signal(f"LongMessage.{each.name}") for each in message.signals}
    for first in range(256):
        frame = CanFrame(0x101, bytes([first, first, 255 - first]) + struct.pack("<5xf", math.sin(first)), True)
        values = {name: value for name, each in ours.items() if (value := each.read(frame)) is not None}
        assert values == message.decode(frame.data)
