import json

import can
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul_bridge.links.can_bus import slcan
from edge_rul_bridge.protocols.base import CanFrame
from edge_rul_bridge.protocols.readings.capacity_frame import reading_frame
from tests.bridge.links.peers import PACK, Adapter, connect, drive, first, opened, running
from tests.cli.monitor.rig import Port, wait_for
from tests.support import edge_rul, json_lines


@pytest.fixture
def cases(shared):
    return [json.loads(line) for line in (shared / "cases/bms.jsonl").read_text().splitlines()]


def frames_of(case):
    return [CanFrame(int(frame["can_id"], 16), bytes.fromhex(frame["hex"])) for frame in case["frames"]]


def test_a_stock_canable_is_heard_with_no_flag_and_stays_silent(cases, tmp_path):
    (case,) = [case for case in cases if "CANable" in case.get("setup", "")]
    with running(Adapter(tmp_path, "canable", frames_of(case))) as adapter:
        done = edge_rul("probe", *adapter.flags, "--count", 1, "--json")
    assert case["expected"].items() <= json_lines(done.stdout)[0].items()
    assert (set(adapter.modes), adapter.sent) == ({"silent"}, [])
    assert "cannot confirm" in done.stderr


@pytest.mark.parametrize("has_traffic", [True, False])
def test_a_standard_adapter_is_silent_even_on_a_quiet_bus(tmp_path, monkeypatch, has_traffic):
    monkeypatch.setattr(slcan, "_QUIET_S", 0)
    with running(Adapter(tmp_path, "standard")) as adapter, connect(*adapter.flags) as connection:
        adapter.show(PACK if has_traffic else None)
        opened(connection)
        adapter.show(PACK)
        assert first(connection)[:2] == PACK[:2]
    assert set(adapter.modes) == {"silent"}


def test_an_adapter_with_no_silent_mode_is_never_opened_unasked(tmp_path, monkeypatch):
    really_ask = slcan.SlcanLink._ask  # a mock on a busy machine may answer later than an adapter does
    monkeypatch.setattr(
        slcan.SlcanLink, "_ask", lambda link, *words: really_ask(link, *words) or wait_for(lambda: link._read(0.1))
    )
    with running(Adapter(tmp_path, "bare")) as adapter, connect(*adapter.flags) as connection:
        connection.receive(0)
        assert "no silent mode; --can-ack" in connection.fault
    assert adapter.modes == []


def test_a_canable_that_was_left_silent_acknowledges_when_asked(tmp_path):
    with running(Adapter(tmp_path)) as adapter, connect(*adapter.flags, "--can-ack") as connection:
        adapter.is_silent = True
        adapter.show(PACK)
        first(connection)
    assert adapter.modes == ["active"]


def test_a_channel_that_another_program_closed_is_opened_again(tmp_path, monkeypatch):
    monkeypatch.setattr(slcan, "_QUIET_S", 0.1)
    monkeypatch.setattr(slcan, "_ANSWER_S", 0.02)
    with running(Adapter(tmp_path)) as adapter, connect(*adapter.flags) as connection:
        opened(connection)
        wait_for(lambda: adapter.mode)
        adapter.mode, adapter.is_silent = None, False
        adapter.show(PACK)
        assert first(connection)[:2] == PACK[:2]
    assert adapter.modes == ["silent", "silent"]


@pytest.fixture(scope="module")
def slcan_pair(tmp_path_factory):
    """Our slcan link, and python-can's on another pseudo-terminal."""
    ours, theirs = (Port(tmp_path_factory.mktemp("slcan") / "port") for _ in range(2))
    ours.plug()
    theirs.plug()
    with (
        connect("--can", f"slcan:{ours.path}") as connection,
        can.Bus(str(theirs.path), "slcan", sleep_after_open=0) as bus,
    ):
        opened(connection)
        ours.read_until(b"O\r")
        theirs.read_until(b"O\r")
        yield connection.link, ours, bus, theirs
    ours.unplug()
    theirs.unplug()


@given(st.integers(0, 2**29 - 1), st.binary(max_size=8), st.booleans(), st.binary(max_size=200))
def test_slcan_lines_agree_with_python_can_and_survive_noise(slcan_pair, identifier, data, extended, noise):
    link, ours, bus, theirs = slcan_pair
    frame = CanFrame(identifier if extended else identifier % 2**11, data, extended)
    bus.send(can.Message(arbitration_id=frame.identifier, data=data, is_extended_id=extended))
    line = theirs.read_until(b"\r")
    ours.write(noise + b"\r" + line)
    assert wait_for(lambda: link.receive(0.1)) == frame
    link.send(frame)
    assert ours.read_until(line).endswith(line)


@pytest.mark.parametrize(
    ("line", "frame"),
    [
        (b"t3562ABCD1F40", CanFrame(0x356, b"\xab\xcd")),
        (b"B000003569" + b"07" * 12, CanFrame(0x356, b"\x07" * 12, extended=True)),
        (b"t3562AB", None),
    ],
    ids=["time stamp", "FD", "truncated"],
)
def test_slcan_variants(line, frame):
    assert slcan._frame(line) == frame


@pytest.mark.parametrize(("interface", "last_byte"), [("seeedstudio", b"\x55"), ("serial", b"\xbb")])
def test_a_truncated_frame_is_skipped_and_an_unplug_is_noticed(tmp_path, interface, last_byte):
    port, frame = Port(tmp_path / "port"), reading_frame(0, 7, 1.5)
    port.plug()
    with can.Bus(str(port.path), interface) as bus:  # frames have the same form in both directions
        bus.send(can.Message(arbitration_id=frame.identifier, data=frame.data))
        sent = port.read_until(frame.data + last_byte)
    message = sent[sent.rindex(b"\xaa") :]
    with connect("--can", f"{interface}:{port.path}") as connection:
        opened(connection)
        for count, cut in enumerate((1, 3, len(message) - 1), 1):
            port.write(message[:cut])
            drive(connection, lambda _, count=count: connection.skipped["malformed adapter message"] == count)
        port.write(message)
        assert first(connection).reading[:2] == (7, 1.5)
        port.unplug()
        drive(connection, lambda _: connection.fault)


@pytest.mark.parametrize(
    ("interface", "wanted", "warning"),
    [
        ("socketcan", {"fd": True}, "'listen-only on'"),
        ("seeedstudio", {"operation_mode": "silent"}, None),
        ("cantact", {"monitor": True}, None),
        ("pcan", {"state": can.BusState.PASSIVE}, None),
        ("gs_usb", {}, "cannot be silenced"),
    ],
)
def test_each_driver_is_asked_for_silence_or_else_there_is_a_warning(monkeypatch, caplog, interface, wanted, warning):
    asked, virtual = {}, can.Bus
    monkeypatch.setattr(can, "Bus", lambda *_, **options: asked.update(options) or virtual("drivers", "virtual"))
    with connect("--can", f"{interface}:loop://", "--protocol", "pylontech") as connection:
        opened(connection)
    assert asked == {"bitrate": 500_000} | wanted
    assert warning in caplog.text if warning else not caplog.text


def test_error_frames_are_counted_and_explained():
    with can.Bus("errors", "virtual") as bus, connect("--can", "virtual:errors", "--protocol", "pylontech") as ours:
        assert "CAN-H" in opened(ours).diagnose()
        for _ in range(3):
            bus.send(can.Message(is_error_frame=True))
        drive(ours, lambda _: ours.skipped["error frame"] == 3)
        assert ours.diagnose().endswith(": 3 error frames arrived, so check the bus's bit rate and termination")


def test_frames_that_arrive_are_named_with_the_protocol_that_fits(cases, tmp_path):
    with running(Adapter(tmp_path, "standard", frames_of(cases[0]))) as adapter, connect(*adapter.flags[:2]) as ours:
        drive(ours, lambda _: "0x351, 0x356" in ours.diagnose())
        assert "--protocol pylontech" in ours.diagnose()
        assert "wiring" not in ours.diagnose()
