"""What the owner knows of a battery is stored with that battery."""

from datetime import date

import pytest

from edge_rul.state import read_state_settings
from tests.support import edge_rul, in_process, json_lines

KNOWN = "--installed", "2019-05-01", "--tested", "2021-08-10=91", "--rated-years", 12


def lines(cell, months):
    return "".join(f"{cell},{20 * n},{96 - n / 4},{2021 + n // 12}-{1 + n % 12:02}-01T00:00:00+00:00\n" for n in months)


def run(state, text, *flags):
    done = edge_rul("monitor", "--stdin", "--json", "--state", state, "--rated-ah", 100, *flags, stdin=text)
    return json_lines(done.stdout)


def known(state):
    return {name: (each["installed"], each["tested"]) for name, each in read_state_settings(state).known.items()}


def test_a_monitor_keeps_them_and_answers_as_predict_does(state, tmp_path):
    (table := tmp_path / "table.csv").write_text("cell,cycle,capacity_ah,time\n" + lines("cell", range(24)))
    predicted, plain = (
        json_lines(in_process("predict", table, "--rated-ah", 100, "--json", *flags).stdout) for flags in (KNOWN, ())
    )
    run(state, lines("cell", range(12)), *KNOWN)
    assert run(state, lines("cell", range(12, 24)))[-1:] == predicted != plain
    ahead = "--at", "2027-01-01", "--json"
    (status,) = json_lines(in_process("status", "--state", state, *ahead).stdout)
    assert [status] == json_lines(in_process("predict", table, "--rated-ah", 100, *KNOWN, *ahead).stdout)
    assert status["soh_at_low"] < status["soh_at"] < min(status["soh_at_high"], status["soh"])
    run(state, "", "--no-inherit")
    assert json_lines(in_process("status", "--state", state, "--json").stdout) == plain


def test_a_test_is_added_to_the_one_battery_that_is_named(state):
    run(state, lines("van", range(12)) + lines("boat", range(12)), "--installed", "2020-01-01")
    assert "with --cell" in edge_rul("monitor", "--state", state, "--tested", "2021-08-10=91", expect=1).stderr
    for test in "2021-08-10=91", "2021-10-10=90.5":
        edge_rul("monitor", "--state", state, "--cell", "van", "--tested", test)
    new = date(2020, 1, 1)
    assert known(state) == {"van": (new, {date(2021, 8, 10): 91, date(2021, 10, 10): 90.5}), "boat": (new, {})}


def test_a_new_battery_does_not_take_on_the_dates_of_the_one_that_it_replaces(state):
    run(state, lines("cell", range(12)), *KNOWN)
    run(state, lines("cell", range(13, 15)), "--replace", "cell", *KNOWN)
    assert known(state) == {"cell (replaced 1)": (date(2019, 5, 1), {date(2021, 8, 10): 91}), "cell": (None, {})}


def test_a_settings_file_gives_them_too(state, tmp_path):
    (settings := tmp_path / "monitor.toml").write_text('installed = 2019-05-01\ntested = ["2021-08-10=91"]\n')
    run(state, lines("cell", range(2)), "--config", settings)
    assert known(state) == {"cell": (date(2019, 5, 1), {date(2021, 8, 10): 91})}


@pytest.mark.parametrize(
    ("flags", "words"),
    [(("--tested", "91"), "2024-05-31=96.5"), (("--installed", "1/5/2019"), "YEAR-MONTH-DAY")],
)
def test_a_date_that_could_be_misread_is_refused(flags, words):
    assert words in in_process("predict", "table.csv", *flags, expect=2).output
