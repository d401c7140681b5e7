"""The unmodified aiobmsble and bleak, against the stand-in for BlueZ."""

import logging
import signal
from operator import itemgetter

import click
import pytest
from aiobmsble.basebms import BaseBMS

from edge_rul.history import History, Reading
from edge_rul_bridge.emulation.pack import SimulatedPack
from edge_rul_bridge.links import silence
from edge_rul_bridge.links.bluetooth import radio
from edge_rul_bridge.protocols import registry
from tests.bluetooth.bluez import ADDRESS, PACK, READ_BASICS, READ_CELLS, Bluez, PrivateBus
from tests.bridge.links.peers import connect, drive, first
from tests.cli.monitor.rig import Running, wait_for
from tests.cli.test_bms_commands import is_counted, simulating
from tests.support import edge_rul, json_lines


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(radio, "SCAN_S", 1.0)


def hurried(*flags):
    connection = connect("--bluetooth", ADDRESS.lower(), *flags)
    connection.protocol.hurry()
    return connection


def fails_with(connection, words):
    assert drive(connection, lambda _: words in (connection.fault or "")) == []


@pytest.mark.parametrize("current_a", [-12.5, 40.25, 0])
def test_a_sample_is_the_one_that_the_same_board_gives_on_a_wire(bluez, current_a):
    bluez.pack, wire = PACK._replace(current_a=current_a), registry.create("jbd", "serial")
    with hurried() as connection:
        sample = first(connection)
    assert [sample] == wire.feed(b"".join(wire.emulate(bluez.pack)))
    assert (sample.current_a, sample.cell_voltages_v) == (current_a, PACK.cell_voltages_v)
    assert not bluez.is_connected


def test_it_polls_every_few_seconds_and_repeats_nothing_in_between(bluez):
    bluez.recording.extend(PACK._replace(cycles=cycles) for cycles in range(3))
    with connect("--bluetooth", ADDRESS) as connection:
        assert 5 <= connection.protocol.interval_s <= 10
        connection.protocol.interval_s = 3600
        assert first(connection).bms_cycles == 0
        assert [connection.receive(0.02) for _ in range(10)] == [[]] * 10
    assert len(bluez.recording) == 2


def test_a_dead_sense_wire_shifts_no_cell(bluez, caplog):
    bluez.pack = PACK._replace(cell_voltages_v=(3.3, 0, 3.3, 3.3), voltage_v=9.9)
    with hurried() as connection:
        sample = first(connection)
    assert (sample.cells_in_series, sample.cell_voltages_v, sample.lowest_cell_v) == (4, None, None)
    assert "only 3 of 4 cells" in caplog.text


def test_through_disconnections_and_a_vanished_adapter_the_readings_are_those_of_a_serial_port(bluez, tmp_path):
    readings = [Reading(1, 98), Reading(2, 95), Reading(3, 94), Reading(4, 93)]
    (file := tmp_path / "pack.csv").write_text("cycle,capacity_ah\n" + "".join(f"{r[0]},{r[1]}\n" for r in readings))
    pack_flags = "--rated-ah", 100, "--chemistry", "lfp", "--sample-step-s", 120
    with simulating(file, "--protocol", "jbd", *pack_flags) as (_, command), Running(*command[1:]) as monitor:
        on_a_wire = monitor.estimates(4)[:4]

    states = list(
        SimulatedPack(History.of("pack", readings), rated_ah=100, chemistry="lfp", cells=16, step_s=120, faults={})
    )
    for at in (300, 240, 180, 130, 80, 40):
        states.insert(at, bluez.unplug if at == 180 else bluez.disconnect)
    bluez.recording.extend(states)
    with Running("--bluetooth", ADDRESS, *pack_flags) as monitor:
        monitor.logged("there is no Bluetooth LE adapter; plug one in")
        bluez.do(bluez.plug)
        by_radio = monitor.estimates(4)[:4]
        assert monitor.stop() == 0

    # The library gives a JBD board's configured capacity and not its learned one. That can change a reading's doubts,
    # and with them the estimate, but never the reading.
    measured = itemgetter("cycle", "capacity_ah", "source")
    assert list(map(measured, by_radio)) == list(map(measured, on_a_wire))
    counted_ah = [each["capacity_ah"] for each in by_radio if is_counted(each)]
    assert counted_ah[:3] == pytest.approx([98, 95, 94], rel=0.01)
    assert by_radio[-1]["rul_cycles"] > 0
    assert (bluez.connections, bluez.is_connected) == (7, False)
    assert bluez.written == {READ_BASICS, READ_CELLS}
    assert not bluez.calls & {"Set", "RemoveDevice", "Pair"}  # nothing switches the adapter off and on


def test_a_battery_that_leaves_the_range_gives_nothing_until_it_is_back(bluez):
    with hurried() as connection:
        bluez.recording.extend([PACK, lambda: (bluez.disconnect(), setattr(bluez, "is_in_range", False))])
        first(connection)
        fails_with(connection, "it is not heard; close the phone's app")
        assert "move closer" in connection.status.detail
        bluez.pack, bluez.is_in_range = PACK._replace(current_a=3), True
        assert first(connection).current_a == 3
        assert connection.status.state == "open"


def test_a_driver_that_hangs_is_given_up_as_silent(bluez, monkeypatch):
    monkeypatch.setattr(silence, "BMS_PATIENCE_S", 0.5)
    monkeypatch.setattr(BaseBMS, "_RETRY_TIMEOUT", 3600)
    with hurried() as connection:
        bluez.recording.extend([PACK, lambda: None])
        assert len(drive(connection, lambda items: len(items) == 2)) == bluez.connections == 2


def test_attempts_grow_rarer_until_the_battery_has_answered_for_a_moment(bluez, monkeypatch):
    class Clock:
        now_s = 0.0
        monotonic = staticmethod(lambda: Clock.now_s)
        sleep = staticmethod(lambda seconds: setattr(Clock, "now_s", Clock.now_s + seconds))

    bluez.do(bluez.unplug)
    monkeypatch.setattr("edge_rul_bridge.links.connection.time", Clock)
    with hurried() as connection:
        attempts_s, really_close = [], connection.link.close
        monkeypatch.setattr(connection.link, "close", lambda: attempts_s.append(really_close() or Clock.now_s))
        while len(attempts_s) < 13:
            connection.receive(100)
        bluez.do(bluez.plug)
        while not connection.receive(1):
            pass
        Clock.now_s += 5
        lost = len(attempts_s)
        bluez.do(bluez.unplug)
        while len(attempts_s) < lost + 2:
            connection.receive(100)
    assert attempts_s[1] - attempts_s[0] < 1
    assert 10 < attempts_s[12] - attempts_s[11] < 60
    assert attempts_s[lost + 1] - attempts_s[lost] < 1


def test_a_driver_that_cannot_be_made_stops_nothing(bluez, monkeypatch):
    monkeypatch.setattr(BaseBMS, "__init__", lambda *_: [][0])
    with hurried() as connection:
        fails_with(connection, "cannot use it (IndexError)")


def test_an_unknown_family_is_named(bluez):
    bluez.advertised = []
    with hurried() as connection:
        fails_with(connection, "in range, but of no family")


def test_an_adapter_that_is_off_is_named_and_left_off(bluez):
    bluez.do(bluez.plug, False)
    with hurried() as connection:
        fails_with(connection, "the Bluetooth adapter is off; run 'rfkill unblock")
    assert "Set" not in bluez.calls


def test_it_waits_for_the_bus_and_for_bluez_and_outlives_them(bus_folder):
    with hurried() as connection:
        for _ in range(2):
            drive(connection, lambda _: "service is not running" in (connection.fault or ""))
            with PrivateBus(bus_folder) as bus, Bluez(bus):
                assert first(connection)[:2] == PACK[:2]


def test_a_bus_without_bluez_or_without_permission_is_named(bus_folder):
    with PrivateBus(bus_folder):
        assert "install bluez" in edge_rul("probe", "--bluetooth", "scan", expect=1).stderr
    with PrivateBus(bus_folder, '<deny send_destination="org.bluez"/>') as bus, Bluez(bus):
        (line,) = edge_rul("probe", "--bluetooth", "scan", expect=1).stderr.splitlines()
    assert "no permission to use Bluetooth; add it to the group" in line


def test_a_password_comes_from_a_file_or_the_environment_and_is_never_logged(bluez, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    bluez.password = "975319"
    (file := tmp_path / "password").write_text("975319\n")
    monkeypatch.setenv("EDGE_RUL_BLUETOOTH_PASSWORD", "975310")
    with hurried() as connection:
        fails_with(connection, "it refuses the password")
    with hurried("--bluetooth-password-file", file) as connection:
        assert first(connection)[:2] == PACK[:2]
    monkeypatch.setenv("EDGE_RUL_BLUETOOTH_PASSWORD", "975319")
    done = edge_rul("probe", "--bluetooth", ADDRESS, "--count", 1, "--json", "--debug")
    assert json_lines(done.stdout)[0]["current_a"] == PACK.current_a
    for spelling in ("97531", b"97531".hex(" "), b"97531".hex()):
        assert spelling not in caplog.text + done.stdout + done.stderr


def test_a_battery_that_wants_a_password_and_stays_mute_gets_the_hint(bluez, monkeypatch):
    monkeypatch.setattr(BaseBMS, "_RETRY_TIMEOUT", 0.01)
    bluez.password = "975319"
    with hurried() as connection:
        fails_with(connection, "If its app asks for a password, add --bluetooth-password-file")
        bluez.password = None
        first(connection)
        bluez.is_mute = True
        drive(connection, lambda _: connection.fault)
        assert "password" not in connection.fault  # since it has answered without one


def test_a_second_reader_is_kept_out_and_a_killed_ones_connection_is_taken_over(bluez):
    with hurried() as connection:
        with Running("--bluetooth", ADDRESS, "--rated-ah", 100, "--chemistry", "lfp") as monitor:
            wait_for(lambda: READ_CELLS in bluez.written)
            fails_with(connection, "another edge-rul is reading it")
            monitor.stop(signal.SIGKILL)
        assert bluez.is_connected
        assert first(connection)[:2] == PACK[:2]


def test_a_scan_lists_each_battery_with_a_command_that_works(bluez):
    (line,) = edge_rul("probe", "--bluetooth", "scan", "--duration-s", 3).stdout.splitlines()
    assert line.startswith("JBD-SP04S034  (Jiabaida smart BMS, -61 dBm)")
    shown = edge_rul(*line.partition("edge-rul")[2].split(), "--count", 1).stdout
    assert "13.20 V   -12.50 A  discharging  4 cells  3.280-3.310 V" in shown
    bluez.is_in_range = False
    assert "phone's app" in edge_rul("probe", "--bluetooth", "scan", "--duration-s", 0.5, expect=1).stderr


@pytest.mark.parametrize(
    ("flags", "password", "words"),
    [
        (["scan"], "", "probe --bluetooth scan"),
        (["A4:C1:37"], "", "an address such as"),
        ([ADDRESS], "gehéim", "plain ASCII"),
        ([ADDRESS, "--protocol", "jbd"], "", "drop --protocol"),
    ],
)
def test_flags_that_cannot_work_are_refused(flags, password, words, monkeypatch):
    monkeypatch.setenv("EDGE_RUL_BLUETOOTH_PASSWORD", password)
    with pytest.raises(click.UsageError, match=words):
        connect("--bluetooth", *flags)
