import resource
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from edge_rul.bundle import GENERAL_MODEL
from edge_rul.state import read_state_model, read_state_status
from tests.cli.monitor.rig import ROWS, Running, expected, piped, stored, text, wait_for
from tests.support import EDGE_RUL, ROOT, edge_rul, json_lines


def status(state):
    return json_lines(edge_rul("status", "--state", state, "--json").stdout)


def test_a_restart_continues_exactly_and_a_resent_log_is_stored_once(state):
    piped(text(ROWS[:100]), "--state", state)
    assert piped(text(ROWS[:200]), "--state", state) == expected(ROWS[:200])[99:]
    assert stored(state) == {"cell": ROWS[:200]}


def test_kills_at_random_moments_lose_nothing():
    soak = [sys.executable, ROOT / "tools/benchmarks/soak.py", "kills", "--count", "10"]
    done = subprocess.run(soak, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "none lost" in done.stdout


def test_a_running_monitors_state_can_be_read_but_not_shared(state):
    name = "x'); DROP TABLE readings;--"
    with Running("--stdin", "--rated-ah", 2, "--state", state) as monitor:
        monitor.write(text(ROWS[:30], f"{name},"))
        newest = monitor.estimates(30)[-1]
        assert status(state) == [newest]
        assert edge_rul("status", "--state", state).stdout.startswith(f"{name}  cycle 30")
        assert edge_rul("convert", state).stdout.count(name) == 30
        second = edge_rul("monitor", "--stdin", "--rated-ah", 2, "--state", state, stdin="", expect=1)
        assert "another monitor" in second.stderr


def test_history_survives_a_new_model_and_threshold(state, tmp_path):
    piped(text(ROWS[:100]), "--state", state)
    model = tmp_path / "own.rul"
    model.write_bytes(GENERAL_MODEL.read_bytes())
    assert piped("", "--state", state, "--eol-ah", 1.7, "--model", model) == []
    model.unlink()
    assert status(state) == expected(ROWS[:100], eol_ah=1.7)[-1:]
    assert read_state_model(state)[1:] == (2, 1.7)


def test_an_imported_log_is_continued_by_a_new_bms(state, tmp_path):
    log = tmp_path / "van.csv"
    log.write_text("cycle,capacity_ah\n" + text(ROWS[:100]))
    for count in (100, 0):
        done = edge_rul("monitor", "--rated-ah", 2, "--state", state, "--import", log)
        assert f"imported {count} of 100" in done.stderr
    from_one = [(cycle - 100, capacity_ah) for cycle, capacity_ah in ROWS[100:120]]
    assert piped(text(from_one), "--state", state) == expected(ROWS[:120], cell="van")[100:]


def test_a_replaced_battery_starts_anew_and_its_history_is_kept(state):
    piped(text(ROWS[:200]), "--state", state)
    assert (
        "no cell 'cel'" in edge_rul("monitor", "--rated-ah", 2, "--state", state, "--replace", "cel", expect=1).stderr
    )
    edge_rul("monitor", "--state", state, "--replace", "cell")
    running_on = [(cycle + 200, capacity_ah) for cycle, capacity_ah in ROWS[:10]]
    assert piped(text([ROWS[199], *running_on]), "--state", state) == expected(ROWS[:10])
    assert stored(state) == {"cell (replaced 1)": ROWS[:200], "cell": ROWS[:10]}
    assert status(state) == expected(ROWS[:10])[-1:]


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"",
        lambda whole: b"not a database" * 100,
        lambda whole: whole[: len(whole) // 2],
        lambda whole: whole[:-4096] + b"\xff" * 4096,
    ],
    ids=["emptied", "overwritten", "truncated", "bad page"],
)
def test_a_corrupt_database_is_reported_and_left_alone(state, damage):
    piped(text(ROWS), "--state", state)
    database = state / "state.sqlite3"
    database.write_bytes(damaged := damage(database.read_bytes()))
    for command in (("monitor", "--stdin", "--rated-ah", 2), ("status",)):
        done = edge_rul(*command, "--state", state, stdin="400,1.5\n", expect=1)
        assert "is corrupt" in done.stderr and done.stderr.count("\n") == 1
    assert database.read_bytes() == damaged


def test_a_newer_format_is_refused(state):
    piped("", "--state", state)
    with closing(sqlite3.connect(state / "state.sqlite3")) as database:
        database.execute("PRAGMA user_version = 4")
    assert "newer state format 4" in edge_rul("status", "--state", state, expect=1).stderr


def test_a_full_disk_delays_storing_but_not_estimating(state):
    def allow_files_of(size):
        resource.prlimit(monitor.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with Running("--stdin", "--rated-ah", 2, "--state", state) as monitor:
        monitor.write(text(ROWS[:50]))
        monitor.estimates(50)
        allow_files_of(0)
        monitor.write(text(ROWS[50:100] + ROWS[60:150]))
        assert monitor.estimates(150) == expected(ROWS[:150])
        monitor.logged("the disk is full")
        assert stored(state) == {"cell": ROWS[:50]}
        assert "cannot store readings" in status(state)[0]["fault"]
        assert "make room" in edge_rul("status", "--state", state).stdout
        allow_files_of(resource.RLIM_INFINITY)
        monitor.logged("the backlog is stored")
        assert stored(state) == {"cell": ROWS[:150]}
        wait_for(lambda: "fault" not in status(state)[0])
        allow_files_of(0)
        monitor.write(text(ROWS[150:151]))
        monitor.estimates(151)
        assert monitor.stop() == 1
        assert "the newest readings are not in" in monitor.log


@pytest.mark.parametrize("room_bytes", [0, 30_000], ids=["no room", "room for the journal alone"])
def test_it_starts_and_estimates_on_a_full_disk(state, room_bytes):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, resource.RLIM_INFINITY))

    piped(text(ROWS[:300]), "--state", state)
    with Running("--stdin", "--rated-ah", 2, "--state", state, preexec_fn=fill_disk) as monitor:
        monitor.write(text(ROWS[300:301]))
        monitor.logged("the disk is full")
        monitor.write(text(ROWS[301:310]) + text(ROWS[:5], "new,"))
        assert monitor.estimates(15) == expected(ROWS[:310])[300:] + expected(ROWS[:5], cell="new")
        resource.prlimit(monitor.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert monitor.stop() == 0
    assert stored(state) == {"cell": ROWS[:310], "new": ROWS[:5]}


def test_output_to_a_full_disk_does_not_stop_the_storing(state):
    command = [*EDGE_RUL, "monitor", "--stdin", "--rated-ah", "2", "--state", state]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, input=text(ROWS), stdout=full, stderr=subprocess.PIPE, text=True, timeout=300)
    assert done.stderr.count("cannot print") == 1
    assert stored(state) == {"cell": ROWS}


def test_a_bms_without_a_reading_shows_what_is_awaited(state, port):
    port.plug()
    with Running("--serial", port.path, "--protocol", "jbd", "--chemistry", "lfp", "--rated-ah", 100, "--state", state):
        port.read_until(b"\xdd\xa5")
        wait_for(lambda: any(cell.waiting_for for cell in read_state_status(state)))
        (cell,) = status(state)
    assert (cell["cycle"], cell["status"]) == (None, "warming_up")
    assert cell["waiting_for"].startswith("waiting for")
