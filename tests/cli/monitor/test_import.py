"""Settings that are inherited, and logs that join a state."""

from unittest.mock import ANY

import pytest

from edge_rul import load
from edge_rul.state import read_state_settings, read_state_status
from tests.cli.monitor.rig import ROWS, Running, expected, piped, stored, text, wait_for
from tests.support import GOLDEN, edge_rul, json_lines


@pytest.fixture
def log(tmp_path):
    (path := tmp_path / "van.csv").write_text("cycle,capacity_ah\n" + text(ROWS[:100]))
    return path


def test_settings_that_are_not_given_are_inherited(state, log):
    def settings():
        stored = read_state_settings(state)
        return stored.model.method, stored.rated_ah, pytest.approx(stored.eol_ah), stored.rated_cycles

    model = GOLDEN / "bundle-1/vmd-lstm-lssvr.rul"
    piped("", "--state", state, "--model", model, "--eol-ah", 1.4, "--rated-cycles", 500)
    edge_rul("monitor", "--state", state, "--rated-ah", 2, "--import", log)
    assert settings() == (load(model).method, 2, 1.4, 500)
    done = edge_rul("monitor", "--stdin", "--state", state, "--rated-ah", 2.1, stdin="")
    assert "--model, --eol-ah 1.47, --rated-cycles 500" in done.stderr
    assert settings() == (load(model).method, 2.1, 1.47, 500)
    edge_rul("monitor", "--stdin", "--state", state, "--eol-percent", 50, stdin="")
    assert settings()[2] == 1.05
    piped("", "--state", state, "--no-inherit")
    assert settings() == (load().method, 2, 1.6, None)


def test_start_stop_import_start_keeps_one_battery(state, log, port):
    bms = "--serial", port.path, "--protocol", "jbd", "--state", state
    with Running(*bms, "--chemistry", "nmc", "--rated-ah", 2) as monitor:
        monitor.logged("waiting for")
        assert monitor.stop() == 0
    edge_rul("monitor", "--state", state, "--import", log)
    with Running(*bms) as monitor:
        monitor.logged("keeping the state's --chemistry nmc")
        wait_for(lambda: "gone" in edge_rul("status", "--state", state).stdout)
        assert monitor.stop() == 0
    assert [(each.cell, each.estimate.cycle) for each in read_state_status(state)] == [("cell", 100)]


def test_a_log_is_put_before_the_readings_that_a_new_counter_has_sent(state, log):
    from_one = [(cycle - 100, capacity_ah) for cycle, capacity_ah in ROWS[100:110]]
    piped(text(from_one[:3]), "--state", state)
    edge_rul("monitor", "--state", state, "--import", log)
    assert piped(text(from_one[3:]), "--state", state)[-1]["rul_cycles"] == expected(ROWS[:110])[-1]["rul_cycles"]
    assert stored(state) == {"cell": ROWS[:110]}


def test_another_batterys_log_does_not_take_the_live_readings(state, log):
    piped(text(ROWS[:10]), "--state", state)
    assert "still go to 'cell'" in edge_rul("monitor", "--state", state, "--import", log, "--cell", "spare").stderr
    piped(text(ROWS[10:20]), "--state", state)
    assert stored(state) == {"cell": ROWS[:20], "spare": ROWS[:100]}


def test_a_log_is_read_with_the_file_options(state, log):
    flags = "--state", state, "--rated-ah", 2, "--import", log
    log.write_text("cycle,left,right\n1,2000,1900\n2,1500,1750\n")
    edge_rul("monitor", *flags, "--capacity-column", "right", "--unit", "mAh", "--cell", "van")
    assert stored(state) == {"van": [(1, 1.9), (2, 1.75)]}


def dated_energies(path):
    rows = [f"{2020 + month // 12}-{1 + month % 12:02}-15,{7.2 - 0.015 * month:.3f}\n" for month in range(36)]
    path.write_text("date,energy_wh\n" + "".join(rows))
    return path


def test_a_dated_record_in_wh_gives_what_predict_gives(state, log):
    edge_rul("monitor", "--state", state, "--rated-wh", 7.2, "--import", dated_energies(log))
    predicted = json_lines(edge_rul("predict", log, "--rated-wh", 7.2, "--json").stdout)[0] | {"time": ANY}
    assert json_lines(edge_rul("status", "--state", state, "--json").stdout) == [predicted]
    assert json_lines(edge_rul("predict", state, "--json").stdout) == [predicted]
    refused = edge_rul("monitor", "--stdin", "--state", state, "--rated-ah", 2, stdin="1,1.9\n", expect=1)
    assert "both --rated-ah and --rated-wh" in refused.stderr
    assert len(stored(state)["van"]) == 36


def test_live_readings_continue_a_dated_record_that_is_scaled_to_ah(state, log):
    edge_rul("monitor", "--state", state, "--rated-ah", 2, "--rated-wh", 7.2, "--import", dated_energies(log))
    (imported,) = read_state_status(state)
    (live,) = piped("700,1.85,2023-01-15\n", "--state", state)
    assert (live["cell"], live["unit"], live["age_from"]) == ("van", "Ah", "time")
    assert live["soh"] == pytest.approx(0.925, abs=0.005)
    assert live["rul_days"] == pytest.approx(imported.estimate.rul_days, rel=0.2)
