"""What the page says of hand-made records."""

import math
import re
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from html import unescape

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul import Estimate, Forecast, History, load
from edge_rul.diagnosis.records import CellFinding, Diagnosis, Totals
from edge_rul.notice import Notice
from edge_rul.state import CellStatus, MonitorStatus, StateSettings
from edge_rul.words.notices import word
from edge_rul_bridge.web import charts, metrics
from edge_rul_bridge.web.live import Snapshot
from edge_rul_bridge.web.page import Pages
from edge_rul_bridge.web.plot import date_ticks, number_ticks
from edge_rul_bridge.web.view import Replay, View, replayed
from edge_rul_bridge.web.words import Left, life_left
from edge_rul_cli.flags import as_flags
from tests.web.serving import check_metrics

pytestmark = pytest.mark.filterwarnings("error")
NOW = datetime(2026, 3, 1, 12, tzinfo=UTC)
WEAK = Notice("cell_weak", {"position": 3, "capacity_percent": -12.0})
UNRATED, FEW = Notice("cells_need_rating"), Notice("too_few_cells")
TOTALS = Totals(1200, 1150, 61_000, 57_000, 0.934, 0.021, 12, None, 300, 0, 700, 0.93)


def battery(name="shed", soh=0.92, years=(5, 7, 9), within=0.03, **fields):
    low, likely, high = (None if each is None else NOW.date() + timedelta(days=365.25 * each) for each in years)
    estimate = Estimate(name, 100, 100 * soh, soh, None, None, None, None, likely, "ok", (), low, high, time=NOW)
    return View(name, 100, 80, replace(estimate, soh_low=soh - within, soh_high=soh + within, **fields), NOW)


def with_history(view, days, **forecast):
    """Daily readings, and ten years of forecast."""
    times, ahead = [NOW - timedelta(days=day) for day in range(days)][::-1], np.arange(1, 3650)
    history, curve = History("shed", np.arange(days), np.full(days, 92.0), times), 92 - 0.005 * ahead
    dates = np.datetime64(NOW.date()) + ahead
    future = Forecast(days + ahead, curve, curve - 3, curve + 3, dates=dates, **forecast)
    return replace(view, replay=Replay(history, np.zeros(days, bool), {days - 1: view.estimate}, future))


def page_of(view, monitor=None):
    return Pages(as_flags, monitor=monitor, is_live=True, now=NOW + timedelta(hours=3)).battery(view)


def text_of(page):
    return " ".join(unescape(re.sub("<[^>]*>", " ", page[page.index("<main>") : page.index("</main>")])).split())


def headline(view):
    return re.search("<h1>(.*?)</h1>", page_of(view))[1]


@pytest.mark.parametrize(
    ("view", "expected"),
    [
        (battery(), "In good health"),
        (battery(soh=0.86), "Ageing, with life left"),
        (battery(soh=0.81), "Close to the 80% mark"),
        (battery(soh=0.95, years=(0.2, 0.3, 0.5)), "Ageing fast"),
        (battery(soh=0.79), "At the 80% mark"),
        (battery(soh=0.78, status="end_of_life", eol_cycle=9), "Worn past the 80% mark"),
        (battery(soh=0.55, status="end_of_life", eol_cycle=9), "Needs attention: worn out"),
        (battery(soh=1.19), "Reads above its rating"),
        (battery(soh=0.9, within=0.15), "Health is not certain yet"),
        (battery(notices=(UNRATED,)), "Probably in good health"),
        (battery(notices=(UNRATED, WEAK)), "Needs attention: cell 3 is weak"),
        (View("shed", 100, 80), "No reading yet"),
    ],
)
def test_the_verdict(view, expected):
    assert headline(view) == expected


def test_every_notice_comes_once_with_its_remedy_and_the_most_useful_first():
    view = battery(notices=(FEW, UNRATED, WEAK), flags=("outlier", "unfamiliar"), status="warming_up")
    page = page_of(replace(view, diagnosis=Diagnosis((), TOTALS, notices=(FEW, UNRATED, WEAK))))
    text = text_of(page).lower()
    places = [text.index(word(notice).finding) for notice in (WEAK, UNRATED, FEW)]
    assert places == sorted(places)
    assert text.count(word(WEAK).remedy) == 1
    assert "<code>--rated-ah</code>" in page
    assert all(doubt in text for doubt in ("warming up", "odd reading", "unfamiliar"))


def test_a_fault_that_was_mended_since_the_last_reading_is_gone():
    assert headline(replace(battery(notices=(WEAK,)), diagnosis=Diagnosis((), TOTALS))) == "In good health"


@pytest.mark.parametrize(
    ("left", "expected"),
    [
        (Left(0, 505, 2828, in_days=False), "0 to 2,900 cycles"),
        (Left(431, 505, 598, in_days=False), "about 500 cycles"),
        (Left(1500, 2200, 3300, in_days=True), "about 6 years"),
        (Left(250, 900, 2500, in_days=True), "8 months to 7 years"),
        (Left(1500, 6000, math.inf, in_days=True), "4 years or more"),
        (Left(12_000, math.inf, math.inf, in_days=True), "more than 30 years"),
        (Left(0, 900, math.inf, in_days=True), "too early to tell"),
        (Left(9, 12, 20, in_days=True), "about 12 days"),
    ],
)
def test_a_rough_answer_is_a_range(left, expected):
    assert str(left) == expected


@given(st.lists(st.integers(0, 10**7), min_size=3, max_size=3).map(sorted))
def test_a_rounded_range_holds_the_exact_one(cycles):
    low, high = (int(each.replace(",", "")) for each in re.findall("[0-9,]+", Left(*cycles, in_days=False).interval))
    assert 0.9 * cycles[0] <= low <= cycles[0]
    assert cycles[2] <= high <= 1.1 * cycles[2]


def test_a_rough_health_is_a_range():
    assert "Health, roughly 84 to 100% " in text_of(page_of(battery(within=0.08)))


def test_health_is_never_rounded_onto_the_threshold():
    assert "Health 92% " in text_of(page_of(battery(soh=0.9213)))
    assert "Health 79.7% " in text_of(page_of(battery(soh=0.797)))


def test_a_worn_battery_is_told_what_that_means_and_of_the_next_threshold():
    months = np.arange(48)
    history = History(
        "car", months, 90 - months / 4, [NOW + timedelta(days=30 * n) for n in range(48)], age_from="time"
    )
    text = text_of(page_of(replayed(history, load(), {"rated_ah": 100}, estimates=1)))
    for expected in ("Worn past the 80% mark", "not a failure", "Time left until 70%", "--eol-ah 70"):
        assert expected in text
    assert "0 days" not in text


def test_a_health_that_cannot_be_true_gives_no_life_and_asks_for_the_rating():
    text = text_of(page_of(battery(soh=1.19)))
    assert "Time left until 80% Unknown" in text
    assert "--rated-ah" in text


def test_the_table_puts_the_worst_first_whatever_life_is_left():
    views = [
        View("new", 100, 80),
        battery("at 80.5", 0.805, years=(0, 0.1, 0.2)),
        battery("at 95", 0.95),
        battery("weak", 0.97, notices=(WEAK,)),
        battery("at 79", 0.79, years=(0, 1, 3)),
    ]
    page = Pages(is_live=True).fleet(views)
    assert re.findall("<bdi>(.*?)</bdi>", page)[1:] == ["at 79", "weak", "at 80.5", "at 95", "new"]
    assert "1 of 5 batteries needs attention The lowest health is 79%, in at 79." in text_of(page)
    assert "No readings yet" in Pages().fleet([])


@pytest.mark.parametrize("days", [2, 30, 400, 3000])
def test_the_readings_get_room_beside_any_forecast_and_the_axis_gives_dates(days):
    view = with_history(battery(), days)
    plot = charts.history(view, view.replay)
    (readings,) = (plot.x.place(mark.x) for mark in plot.marks if mark.style == "reading")
    assert 0 < readings.min() < readings.max() < 1
    assert np.ptp(readings) > (0.2 if days > 2 else 0.1)
    assert len(plot.x.ticks) >= 3
    assert all(re.fullmatch(r"\d\d? \w{3}|(\w{3} )?20\d\d", label) for _, label in plot.x.ticks)


@pytest.mark.parametrize(("year", "row"), [(None, 20), (None, -1), (1970, 20), (1970, -1), (2099, 20), (2099, -1)])
def test_one_missing_or_wrong_time_moves_neither_the_chart_nor_the_time_left(year, row):
    weeks, views, wrong = np.arange(60), [], year and NOW.replace(year=year)
    for is_wrong in (False, True):
        times = [NOW + timedelta(weeks=week) for week in range(60)]
        times[row] = wrong if is_wrong else times[row]
        views.append(replayed(History("a", 5 * weeks, 99 - weeks / 8, times), load(), {"rated_ah": 100}, estimates=9))
    right, other = (charts.history(view, view.replay).x for view in views)
    assert other.ends == pytest.approx(right.ends, abs=200)
    assert life_left(views[1], views[1].estimate)[:3] == pytest.approx(life_left(views[0], views[0].estimate)[:3], 0.2)


@given(st.floats(0, 40_000), st.floats(2, 20_000), st.integers(3, 9))
def test_ticks_lie_on_the_axis_and_say_where(low, width, most):
    for ticks in (dated := date_ticks(low, low + width, most)), number_ticks(low, low + width, most):
        assert 1 <= len(ticks) <= most + 1
        assert all(low - 1e-6 <= value <= low + width + 1e-6 for value, _ in ticks)
        assert len({label for _, label in ticks}) == len(ticks)
    for value, label in dated:
        day = date(1970, 1, 1) + timedelta(days=value)
        assert label in (f"{day.day} {day:%b}", f"{day:%b %Y}" * (day.day == 1), f"{day:%Y}" * (f"{day:%j}" == "001"))


def test_a_hybrids_components_get_a_panel_each():
    parts = {"IMF <1>": np.zeros(30), "trend": np.linspace(95, 92, 30)}
    page = page_of(with_history(battery(), 30, past_cycles=np.arange(30.0), components_ah=parts))
    assert re.findall("<figcaption>(.*?)</figcaption>", page) == ["IMF &lt;1&gt; (Ah)", "trend (Ah)"]


def test_each_cell_has_a_bar_and_the_totals_follow():
    cells = [CellFinding(3, "weak", 0.2, -12.0), *(CellFinding(n, "none", 0.1 * n, 0.5) for n in (1, 2, 4))]
    view = replace(battery(), diagnosis=Diagnosis(tuple(cells), TOTALS, notices=(WEAK,)))
    bars = re.findall(r'<path d="([^"]*)" class="bars (\w+)', page := page_of(view))
    assert [(style, path.count("M")) for path, style in bars] == [("usual", 4), ("odd", 0), ("usual", 3), ("odd", 1)]
    for fact in ("3 weak +0.2 -12.0", "Energy in 61 kWh", "efficiency 93%", "21 mΩ", "93% of the time"):
        assert fact in text_of(page)
    monitor, status = MonitorStatus("port", "open", ""), CellStatus("shed", view.estimate, NOW, None)
    text = metrics.exposition(Snapshot(monitor, StateSettings(load(), 100, 80), [status], {"shed": view})).decode()
    assert 'edge_rul_notice{battery="shed",code="cell_weak"} 1.0' in text
    assert 'edge_rul_energy_joules_total{battery="shed",direction="in"} 2.196e+08' in text
    check_metrics(text)


def test_it_says_how_the_link_is_and_when_the_last_reading_came():
    alive = text_of(page_of(battery(), MonitorStatus("port", "open", "reading port")))
    assert "Link alive Last reading 3 hours ago" in alive
    assert "Nothing needs doing" in alive
    silent = text_of(page_of(battery(), MonitorStatus("port", "silent", "nothing from <port>", "the disk is full")))
    for expected in ("Link silent", "Nothing from <port>.", "No new readings", "The disk is full."):
        assert expected in silent
