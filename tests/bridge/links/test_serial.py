import fcntl
import inspect
import os
import struct
import subprocess
import termios

import pytest
import serial

from edge_rul_bridge.links import silence
from edge_rul_bridge.links.silence import Silence
from tests.bridge.links.peers import connect, drive, first, opened
from tests.cli.monitor.rig import Port

TIOCGEXCL = 0x80045440
DAY_S = 86400


@pytest.fixture
def port(tmp_path):
    port = Port(tmp_path / "port")
    port.plug()
    descriptor = os.open(port.path, os.O_RDWR | os.O_NOCTTY)
    yield port, descriptor
    os.close(descriptor)
    port.unplug()


def is_sealed(descriptor):
    """Whether the kernel refuses the port to every user but root."""
    return struct.unpack("i", fcntl.ioctl(descriptor, TIOCGEXCL, bytes(4))) == (1,)


@pytest.mark.parametrize("link", ["--serial={}", "--can=slcan:{}", "--can=seeedstudio:{}", "--can=serial:{}"])
def test_a_port_is_locked_while_it_is_read_and_a_second_reader_disturbs_nothing(port, link):
    port, descriptor = port
    with connect(link.format(port.path)) as connection, connect(link.format(port.path)) as second:
        opened(connection)
        assert is_sealed(descriptor)
        port.read()
        second.receive(0)
        assert second.diagnose().endswith("another program is using it")
        assert is_sealed(descriptor)
        assert b"C\r" not in port.read()
    assert not is_sealed(descriptor)


def test_a_program_that_was_there_first_is_named(port, caplog):
    port, descriptor = port
    with subprocess.Popen(["sleep", "90"], stdin=descriptor) as rival, connect("--serial", port.path) as connection:
        opened(connection)
        rival.kill()
    assert f"may take readings: sleep (process {rival.pid}); stop it" in caplog.text


def test_closing_leaves_dtr_raised_so_that_reopening_restarts_no_board(port):
    port, descriptor = port
    attributes = termios.tcgetattr(descriptor)
    attributes[2] |= termios.HUPCL
    termios.tcsetattr(descriptor, termios.TCSANOW, attributes)
    with connect("--serial", port.path) as connection:
        opened(connection)
    assert not termios.tcgetattr(descriptor)[2] & termios.HUPCL


def test_pyserial_still_discards_input_through_the_private_method_that_we_replace(port):
    assert "self._reset_input_buffer()" in inspect.getsource(serial.Serial.open)
    port[0].write("23,1.9\n124,1.9\n")
    with connect("--serial", port[0].path) as connection:
        assert first(connection).counter == 124


def test_a_pause_between_capacities_is_silent_but_no_fault(port, monkeypatch, caplog):
    monkeypatch.setattr(silence, "CAPACITY_PATIENCE_S", 0.2)
    port[0].write("\n1,1.9\n")
    with connect("--serial", port[0].path) as connection:
        first(connection)
        drive(connection, lambda _: connection.status.state == "silent")
        assert connection.status.detail.endswith("normal between two cycles")
    assert "WARNING" not in caplog.text


def test_a_new_cause_of_a_fault_is_logged(tmp_path, caplog):
    port = Port(tmp_path / "port")
    with connect("--serial", port.path) as connection:
        drive(connection, lambda _: "no such port" in caplog.text)
        port.plug()
        with serial.Serial(str(port.path), exclusive=True):
            drive(connection, lambda _: "still waiting" in caplog.text)
    port.unplug()
    assert caplog.text.endswith("another program is using it\n")


@pytest.mark.parametrize("cycle_s", [45, 600, 5 * 3600, 2 * DAY_S])
def test_reopening_cannot_starve_a_board_that_it_restarts(cycle_s):
    watch, step_s = Silence(expects_samples=False), cycle_s / 50
    started_s, readings_s, reopenings_s = 0, [], []
    for now_s in (step * step_s for step in range(1, 1001)):
        if now_s - started_s >= cycle_s:
            watch.note_decoded(started_s := now_s)
            readings_s.append(now_s)
        elif watch.calls_for_reopening(now_s):
            reopenings_s.append(started_s := now_s)
    assert readings_s[0] < 4 * cycle_s
    assert all(reopened_s < readings_s[0] for reopened_s in reopenings_s)


def test_a_silent_bms_is_tried_at_least_every_ten_minutes():
    watch = Silence(expects_samples=True)
    times_s = [now_s for now_s in range(DAY_S) if watch.note_traffic(now_s) or watch.calls_for_reopening(now_s)]
    assert (times_s[0], times_s[-1] - times_s[-2]) == (31, 601)
