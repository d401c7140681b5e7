import csv
import os
import random
import re
import signal
import subprocess
import threading
import time
from pathlib import Path

import can
import pytest

from edge_rul import load
from edge_rul.state import StateSettings, read_state_monitor
from edge_rul.state.store import Store
from edge_rul_bridge.links import Connection
from edge_rul_bridge.links.can_bus.driver import CanLink
from edge_rul_bridge.monitor.estimators import Estimators
from edge_rul_bridge.monitor.ledger import Ledger
from edge_rul_bridge.monitor.loop import Monitor
from edge_rul_bridge.protocols.readings.capacity_frame import REPLY_ID, CapacityFrame, reading_frame
from edge_rul_bridge.protocols.readings.lines import with_checksum
from tests.cli.monitor.rig import ROWS, Running, expected, text, wait_for
from tests.support import EDGE_RUL, edge_rul, json_lines

CALCE_FLAGS = ("--rated-ah", 1.1, "--cell", "CS2_35")


@pytest.fixture(scope="module")
def calce(shared):
    """A real cell's file, its rows, and what `predict --all` makes of it."""
    path = shared / "data/cells/calce_cs2/CS2_35.csv"
    rows = [(int(row["cycle"]), float(row["capacity_ah"])) for row in csv.DictReader(path.read_text().splitlines())]
    predicted = json_lines(edge_rul("predict", path, "--rated-ah", 1.1, "--all", "--json").stdout)
    assert len(predicted) == len(rows) > 800
    return path, rows, [each | {"time": each["time"].removesuffix("+00:00") + "+00:00"} for each in predicted]


@pytest.fixture(scope="module")
def predicted_without_times(calce, tmp_path_factory):
    """A CAN frame carries no time."""
    path = tmp_path_factory.mktemp("calce") / "CS2_35.csv"
    path.write_text("cycle,capacity_ah\n" + text(calce[1]))
    return undated(json_lines(edge_rul("predict", path, "--rated-ah", 1.1, "--all", "--json").stdout))


def undated(estimates):
    dated = dict.fromkeys(["time", "eol_date", "eol_date_low", "eol_date_high", "rul_days"])
    return [estimate | dated for estimate in estimates]


def slcan(rows):
    frames = (reading_frame(0, *row) for row in rows)
    return "".join(f"T{frame.identifier:08X}8{frame.data.hex()}\r" for frame in frames)


def test_a_real_file_on_standard_input_equals_predict(calce):
    path, _, predicted = calce
    done = edge_rul("monitor", "--stdin", "--json", *CALCE_FLAGS, stdin=path.read_text().rstrip())
    assert json_lines(done.stdout) == predicted
    assert "skipped" not in done.stderr


def test_a_real_cell_over_a_pseudo_terminal_equals_predict(calce, port):
    path, _, predicted = calce
    port.plug()
    with Running("--serial", port.path, *CALCE_FLAGS) as monitor:
        monitor.logged("connected")
        port.write(path.read_bytes().partition(b"\n")[2])
        assert monitor.estimates(len(predicted)) == predicted
        assert port.read() == b""


def test_a_real_cell_over_slcan_equals_predict(calce, predicted_without_times, port):
    _, rows, _ = calce
    port.plug()
    with Running("--can", f"slcan:{port.path}", *CALCE_FLAGS) as monitor:
        assert b"S6\r" in port.read_until(b"O\r")
        port.write(slcan(rows))
        assert undated(monitor.estimates(len(rows))) == predicted_without_times


def test_a_real_cell_over_virtual_can_equals_predict_and_is_answered(calce, predicted_without_times):
    _, rows, _ = calce
    estimates, protocol = [], CapacityFrame()
    deadline = time.monotonic() + 90
    with (
        can.Bus("calce", "virtual") as firmware,
        Store(None) as store,
        Connection(CanLink("virtual", "calce"), protocol) as connection,
    ):
        connection.receive(0)
        for frame in (reading_frame(0, *row) for row in rows):
            firmware.send(can.Message(arbitration_id=frame.identifier, data=frame.data))
        model = load()
        cells = Estimators(store, StateSettings(model, *model.ratings(1.1)))
        ledger = Ledger(store, unnamed_cell="CS2_35")
        monitor = Monitor(connection, cells, ledger, show=estimates.append, reply=protocol.reply)
        monitor.run(lambda: len(estimates) == len(rows) or time.monotonic() > deadline)
        replies = list(iter(lambda: firmware.recv(0), None))
    assert undated(estimate.to_dict() for estimate in estimates) == predicted_without_times
    assert [reply.arbitration_id for reply in replies] == [REPLY_ID] * len(rows)


@pytest.mark.parametrize(
    ("flag", "prefix", "encode", "end", "noise_bytes"),
    [("--serial", "", text, b"\n", 2**20), ("--can", "slcan:", slcan, b"\r", 2**16)],
    ids=["serial", "slcan"],
)
def test_absence_noise_and_a_replug_cost_no_reading(port, flag, prefix, encode, end, noise_bytes):
    with Running(flag, f"{prefix}{port.path}", "--rated-ah", 2) as monitor:
        monitor.logged("waiting for")
        port.plug()
        monitor.logged("connected to")
        port.write(encode(ROWS[:20]))
        port.write(random.Random(1).randbytes(noise_bytes) + end + b"7" * 10_000 + end)
        port.write(encode(ROWS[20:40]) + encode(ROWS[40:41])[:-3])
        monitor.estimates(40)
        port.unplug()
        monitor.logged("lost")
        port.plug()
        monitor.logged("connected to", times=2)
        port.write(encode(ROWS[40:60]))
        assert monitor.estimates(60) == expected(ROWS[:60])
        assert monitor.stop() == 0
        assert "skipped so far" in monitor.log
        assert len(monitor.log.splitlines()) < 12


def test_the_tail_of_a_line_at_connect_is_not_a_reading(port):
    port.plug(waiting=b"23,1.9\n124,1.9\n")
    with Running("--serial", port.path, "--rated-ah", 2) as monitor:
        assert [estimate["cycle"] for estimate in monitor.estimates(1)] == [124]


def test_checksums_can_be_required_and_readings_answered(port):
    port.plug()
    with Running("--serial", port.path, "--rated-ah", 2, "--require-checksum", "--reply") as monitor:
        monitor.logged("connected")
        port.write(b"a,1,2.0\n" + with_checksum("a,2,2.0").replace(b"2.0", b"2.1") + with_checksum("a,3,1.99"))
        (estimate,) = monitor.estimates(1)
        fields = [estimate[name] for name in ("cell", "cycle", "rul_cycles", "rul_low", "rul_high", "soh", "status")]
        reply = with_checksum(",".join(["RUL", *("" if field is None else str(field) for field in fields)]))
        assert (estimate["cycle"], port.read_until(b"\n")) == (3, reply)
        port.write(reply + with_checksum("a,3,1.99"))
        assert port.read_until(b"\n") == reply
        assert monitor.stop(signal.SIGINT) == 0
        assert monitor.estimates(1) == [estimate]
        assert monitor.log.endswith("no checksum: 1; bad checksum: 1\n")


@pytest.mark.parametrize("link", ["--serial={}", "--can=slcan:{}", "--serial={}-absent"])
def test_an_idle_monitor_sleeps_and_writes_nothing(port, state, link):
    def wakeups():
        statuses = Path(f"/proc/{monitor.process.pid}/task").glob("*/status")
        return sum(int(count) for path in statuses for count in re.findall(r"ctxt_switches:\s*(\d+)", path.read_text()))

    def files():
        return {path: path.stat().st_mtime_ns for path in state.iterdir()}

    port.plug()
    with Running(link.format(port.path), "--rated-ah", 2, "--state", state) as monitor:
        monitor.logged("port")
        wait_for(lambda: re.search("reading|no such port", read_state_monitor(state).link_detail))
        before, written, began = wakeups(), files(), time.monotonic()
        time.sleep(1.2)
        assert (wakeups() - before) / (time.monotonic() - began) < 20
        assert monitor.stop() == 0
    assert files() == written


def test_probe_says_what_arrived_instead():
    error = edge_rul("probe", "--stdin", "--protocol", "jbd", stdin="1,2.0\n", expect=1).stderr
    assert "bytes arrived; they decode with --protocol lines" in error


@pytest.mark.parametrize("keeps_sending", [True, False])
def test_a_closed_output_pipe_ends_it_cleanly(keeps_sending):
    command = [*EDGE_RUL, "monitor", "--stdin", "--rated-ah", "2"]
    source, sink = os.pipe()
    with subprocess.Popen(command, stdin=source, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        lines = text((cycle, 2) for cycle in range(1, 5000 if keeps_sending else 2))
        threading.Thread(target=os.write, args=(sink, lines.encode()), daemon=True).start()
        assert process.stdout.readline().startswith(b"cell  cycle 1  2.000 Ah")
        process.stdout.close()
        wait_for(lambda: process.poll() is not None)
        assert process.returncode == 0
        assert all(line.startswith(b"cell: ") for line in process.stderr)  # the estimates' notices, and no error


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ((), 2, "exactly one of"),
        (("--can", "can0"), 2, "INTERFACE:CHANNEL"),
        (("--can", "nonesuch:0"), 1, "not a CAN interface"),
        (("--serial", __file__), 1, "not a serial port"),
        (("--stdin", "--reply"), 2, "--reply needs"),
    ],
)
def test_a_link_that_cannot_work_is_refused(flags, status, words):
    assert words in edge_rul("monitor", "--rated-ah", 2, *flags, stdin="", expect=status).stderr
