import re
from datetime import datetime, timedelta
from html import escape

import numpy as np
import pytest

from edge_rul import load
from edge_rul.errors import InputError
from edge_rul.history import History
from edge_rul_export.evaluation.plots import save_rul_plot
from edge_rul_export.evaluation.scoring import RulRun
from edge_rul_export.report import write_report

pytestmark = pytest.mark.filterwarnings("error")
HOSTILE = '<script>alert("$\\frac$ 电池")</script>'


def fading(name, cycles, fade_ah=0.002):
    ages = np.arange(1, cycles + 1)
    return History(name, ages, 2 - fade_ah * ages, [datetime(2024, 1, 1) + timedelta(days=int(age)) for age in ages])


def page_of(tmp_path, *histories):
    write_report(path := tmp_path / "page.html", histories, load(), rated_ah=2)
    return path.read_text(encoding="utf-8")


def test_the_page_answers_in_order_and_stands_alone(tmp_path):
    history = fading(HOSTILE, 100)
    history.capacities_ah[50] = 0
    page = page_of(tmp_path, history)
    assert re.findall("<h2>(.*?)(?:, roughly)?</h2>", page) == [
        *("Health", "Time left until 80%", "What to do", "History and forecast", "How the estimate has moved")
    ]
    for fact in ("1.8 Ah of the rated 2 Ah", ". 1 set aside", "general model", "not a safety function"):
        assert fact in page
    assert escape(HOSTILE, quote=False) in page
    assert "<script" not in page
    assert re.findall(r'(?:src|srcset|href)="([^"]*)"|url\(|@import', page) == ["data:,"]


def test_many_cells_get_a_table_worst_first_and_a_page_each(tmp_path):
    page = page_of(tmp_path, fading("young", 60, 0.0005), fading("dead", 260), fading("old", 190))
    assert re.findall("<bdi>(.*?)</bdi>", page) == ["All batteries", *["dead", "old", "young"] * 2]
    assert "1 of 3 batteries is under the 80% mark" in page


@pytest.mark.parametrize(("capacity_ah", "expected"), [(2.0, "of the rated 2 Ah"), (0.0, "No estimate yet")])
@pytest.mark.parametrize("times", [None, [datetime(2024, 1, 1)]])
def test_a_single_reading(tmp_path, capacity_ah, expected, times):
    assert expected in page_of(tmp_path, History("new", np.array([0]), np.array([capacity_ah]), times))


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml")])
def test_the_main_chart_alone(tmp_path, name, start):
    write_report(tmp_path / name, [fading(HOSTILE, 90), fading("b", 30)], load(), rated_ah=2)
    assert (drawn := (tmp_path / name).read_bytes()).startswith(start)
    assert b"<script" not in drawn


def test_rul_plot_takes_runs_points_and_gaps(tmp_path):
    runs = [
        RulRun("first method", HOSTILE, 100, [10, 50, 90], [900, np.nan, 12], [5, 5, 5], [np.nan, 80, 20]),
        RulRun("second method", "b", 200, [100], [90]),
    ]
    save_rul_plot(path := tmp_path / "rul.svg", runs)
    drawn = path.read_text(encoding="utf-8")
    assert all(label in drawn for label in ("first method", "second method", "Within 20%", "No estimate", "Higher"))
    assert "<script" not in drawn
    with pytest.raises(InputError, match=r"\.png or \.svg"):
        save_rul_plot(tmp_path / "rul.pdf", runs)
