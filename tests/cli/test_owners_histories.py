"""`predict` and `report` on records as owners keep them. The records are simulated."""

import re
from datetime import date, timedelta

import pytest

from edge_rul import Estimate
from edge_rul_cli.flags import as_flags
from edge_rul_cli.terminal import describe
from tests.support import GOLDEN, in_process, json_lines


def monthly(path, column, when_new):
    rows = [f"{date(2022, 1, 15) + timedelta(30 * n)},{when_new * (1 - 0.004 * n):.3f}" for n in range(24)]
    path.write_text("\n".join([f"date,{column}", *rows]))
    return path


@pytest.mark.parametrize(
    ("column", "when_new", "rating", "shown", "on_page"),
    [
        ("capacity_ah", 200, ["--rated-ah", 200], "181.6 Ah  health 90.8%", "200 Ah"),
        ("energy_kwh", 13.5, ["--rated-wh", 13500], "12,258 Wh  health 90.8%", "13.5 kWh"),
        ("soh_percent", 100, [], "reading 24  health 90.8%", "80%"),
        ("soh_percent", 100, ["--rated-ah", 200], "reading 24  health 90.8%", "80%"),
    ],
)
def test_dated_rows_are_answered_in_time_and_in_the_owners_unit(tmp_path, column, when_new, rating, shown, on_page):
    path = monthly(tmp_path / "van.csv", column, when_new)
    line = in_process("predict", path, *rating).stdout
    assert shown in line
    assert re.search(r"\d (months|years) left, around 202\d", line)
    (estimate,) = json_lines(in_process("predict", path, *rating, "--json").stdout)
    assert estimate["eol_date_low"] < "2026-02-23" < estimate["eol_date_high"]
    if not rating or "--rated-wh" in rating:
        in_process("report", path, *rating, "-o", tmp_path / "van.html")
        page = (tmp_path / "van.html").read_text()
        assert on_page in page
        assert "cycle" not in re.sub(r"<[^>]*>", "", page)


def test_the_threshold_in_percent_equals_the_one_in_ah(tmp_path):
    in_ah, in_percent = monthly(tmp_path / "a.csv", "capacity_ah", 200), monthly(tmp_path / "b.csv", "soh_percent", 100)
    days = [
        json_lines(in_process("predict", *arguments, "--json").stdout)[0]["rul_days"]
        for arguments in (
            [in_percent],
            [in_percent, "--eol-percent", 70],
            [in_percent, "--rated-ah", 200, "--eol-ah", 140],
            [in_ah, "--rated-ah", 200, "--eol-percent", 70],
        )
    ]
    assert days[1:] == pytest.approx([days[1]] * 3, abs=1)
    assert days[0] < 0.8 * days[1]


def test_a_model_that_knows_only_cycles_counts_rows_and_says_so(tmp_path, caplog):
    path, model = monthly(tmp_path / "cell.csv", "capacity_ah", 2), GOLDEN / "bundle-1/fleet.rul"
    assert "cycle 24" in in_process("predict", path, "--model", model, "--rated-cycles", 500).stdout
    assert "each row counts as one" in caplog.text
    assert "--rated-cycles is not used" in as_flags(caplog.text)


@pytest.mark.parametrize(
    ("width_days", "shown"),
    [
        (40, "around 2030-05-17 (2030-04-27 to 2030-06-06)"),
        (400, "around 2030-05 (2029-10 to 2030-12)"),
        (4000, "around 2030 (2024 to 2035)"),
    ],
)
def test_a_date_is_no_more_precise_than_its_interval(width_days, shown):
    day, half = date(2030, 5, 17), timedelta(width_days / 2)
    estimate = Estimate("a", 1, 2.0, 1.0, 500, 400, 600, 501, day, "ok", (), day - half, day + half)
    assert describe(estimate).endswith(shown)


def test_the_command_words_settings_as_flags():
    advice = 'give `rated_ah`, `capacity_columns="Cap A"` and `join=True`'
    assert as_flags(advice) == "give --rated-ah, --capacity-column 'Cap A' and --join"
