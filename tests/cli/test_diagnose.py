"""`diagnose` on real packs, and on the state of a monitor that listens to an emulated BMS."""

import numpy as np
import pytest

from edge_rul.state import read_state_diagnoses
from tests.cli.monitor.rig import Running, wait_for
from tests.cli.test_bms_commands import simulating
from tests.runtime.diagnosis.strings import Fault, log_of
from tests.runtime.files.test_logs import ROWS, saved
from tests.support import edge_rul, in_process, json_lines


def diagnose(*arguments):
    return json_lines(in_process("diagnose", *arguments, "--json").stdout)


def findings(cells):
    return {cell["position"]: cell["finding"] for cell in cells if cell["finding"] not in ("none", "unknown")}


def write(path, rows):
    cells = ",".join(f"cell_{n}_v" for n in range(1, rows.shape[1] - 2))
    table = np.column_stack([rows[:, 3:].sum(axis=1), rows])
    np.savetxt(path, table, "%.10g", ",", header=f"voltage_v,time,current_a,soc_percent,{cells}", comments="")
    return path


@pytest.fixture
def strings(shared):
    return shared / "data/field/strings"


def test_a_cars_sinking_cell_comes_first(strings):
    first = diagnose(strings / "ev2.csv.gz", "--rated-ah", 109, "--chemistry", "nmc")[0]
    assert (first["position"], first["finding"], first["is_sinking"]) == (83, "low", True)
    assert first["notices"][0]["code"] == "cell_sinking"


@pytest.mark.parametrize(
    ("log", "rated_ah", "chemistry", "found"),
    [
        ("ev3", 119, "nmc", {82: "low", 3: "low"}),
        ("leaf_2017", 66, "nmc", {}),
        ("lfp16_1_sound", 102, "lfp", {}),
        ("lfp16_1_weak", 102, "lfp", {5: "weak"}),
        ("lfp16_1_low", 102, "lfp", {5: "low"}),
    ],
)
def test_real_and_assembled_strings(strings, log, rated_ah, chemistry, found):
    cells = diagnose(strings / f"{log}.csv.gz", "--rated-ah", rated_ah, "--chemistry", chemistry)
    assert findings(cells) == found
    assert sorted(cell["position"] for cell in cells) == list(range(1, len(cells) + 1))


def test_an_lfp_charge_shows_capacity_from_40_percent_and_not_from_70(strings, tmp_path):
    def from_percent(percent):
        rows = np.loadtxt(strings / "lfp16_1_weak.csv.gz", delimiter=",", skiprows=1)[-round(1.12 * (100 - percent)) :]
        rows[:, 2] = np.nan
        return diagnose(write(tmp_path / "charge.csv", rows), "--rated-ah", 102, "--chemistry", "lfp")

    assert findings(from_percent(40)) == {5: "weak"}
    assert {(cell["finding"], cell["capacity_percent"]) for cell in from_percent(70)} == {("unknown", None)}


@pytest.mark.parametrize(("log", "rated_ah", "gap_s"), [("home", 200, 900), ("car1", 150, 60)])
def test_totals_match_a_sum_of_rectangles(shared, log, rated_ah, gap_s):
    path = shared / f"data/field/logs/{log}.csv.gz"
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1, 2), dtype=str)
    times = rows[:, 0].astype(float) if rows[0, 0].isdecimal() else rows[:, 0].astype("datetime64[s]").astype(float)
    hours, (amperes, volts) = np.diff(times) / 3600, rows[:, 1:].astype(float).T
    hours[hours > gap_s / 3600] = 0
    hours = (np.r_[hours, 0] + np.r_[0, hours]) / 2
    (totals,) = diagnose(path, "--rated-ah", rated_ah, "--max-gap-s", gap_s)
    for name, sign in ("in", 1), ("out", -1):
        assert totals[f"charge_{name}_ah"] == pytest.approx((sign * amperes).clip(0) @ hours, rel=0.01)
        assert totals[f"energy_{name}_wh"] == pytest.approx((sign * amperes * volts).clip(0) @ hours, rel=0.01)
    assert totals["seen_share"] == pytest.approx(3600 * hours.sum() / np.ptp(times), rel=0.01)


def test_the_text_names_the_cell_and_gives_the_totals(tmp_path):
    path = write(tmp_path / "van.csv", log_of("lfp", {7: Fault(charge=-0.08)}, days=2, step_s=120))
    lines = in_process("diagnose", path, "--rated-ah", 100).stdout.splitlines()
    assert lines[2].split()[:2] == ["7", "low"]
    assert "  seen: 48.0 h (100% of the time)" in lines


def test_a_live_monitor_names_a_weak_cell_and_its_totals_survive_a_kill(tmp_path):
    state = tmp_path / "state"
    with simulating("--protocol", "jbd", "--odd-cell", "5=weak", "--sample-step-s", 60) as (_, monitor):
        with Running(*monitor[1:], "--state", state) as first:
            notices = first.estimates(2)[1]["notices"]
            assert first.stop(signal=9) == -9
        assert [notice["position"] for notice in notices if notice["code"] == "cell_weak"] == [5]
        assert findings(diagnose(state)) == {5: "weak"}
        (before,) = diagnose(state, "--totals")
        assert 180 < before["charge_out_ah"] < 100 * (first.printed + 1)
        with Running(*monitor[1:], "--state", state) as second:
            second.estimates(1)
            wait_for(lambda: read_state_diagnoses(state)["cell"].totals.charge_out_ah > before["charge_out_ah"] + 80)


def test_an_import_does_not_count_twice(tmp_path):
    rows, state = log_of("nmc", {2: Fault(charge=-0.07)}, days=6, step_s=120, cells=4), tmp_path / "state"
    flags = "--rated-ah", 100, "--chemistry", "nmc"
    for part in rows[:3000], rows[:3000], rows[1500:]:
        edge_rul("monitor", "--state", state, "--import", write(tmp_path / "van.csv", part), *flags, "--cells", 4)
    (stored,), (whole,) = diagnose(state, "--totals"), diagnose(write(tmp_path / "van.csv", rows), "--totals", *flags)
    for name in "charge_in_ah", "energy_out_wh", "seen_h", "full_h":
        assert stored[name] == pytest.approx(whole[name])
    assert findings(diagnose(state)) == {2: "low"}


@pytest.mark.parametrize("odd", ["5", "17=weak", "5=tired", "five=weak"])
def test_an_odd_cell_that_cannot_be_is_refused(odd):
    assert "5=weak" in in_process("simulate", "--protocol", "jbd", "--odd-cell", odd, expect=2).output


def test_the_rating_shows_that_a_power_without_a_unit_is_in_kilowatts(tmp_path):
    def charge_out_ah(label):
        rows = [(time, amps * volts / 1000, volts, soc) for time, amps, volts, soc in ROWS]
        (totals,) = diagnose(saved(tmp_path, f"time|{label}|voltage|soc", rows), "--rated-ah", 100)
        return totals["charge_out_ah"]

    assert charge_out_ah("power") == charge_out_ah("power (kW)") > 100


def test_a_folder_that_is_no_state_is_refused_as_such(tmp_path):
    assert "give one file" in in_process("diagnose", tmp_path, expect=1).stderr
