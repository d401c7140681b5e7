"""What batteries in service bring that laboratory cells do not: bad starts, new packs and bare dates."""

import math
from datetime import UTC, date, datetime, timedelta

import pytest

from edge_rul import Estimate, Estimator, History, InputError, ReadingError, load
from edge_rul.models.contract import Point
from edge_rul.models.screen import Screen
from tests.support import GOLDEN

START = datetime(2023, 1, 1, tzinfo=UTC)


@pytest.fixture(scope="module")
def model():
    return load()


def capacity_ah(cycle):
    return 100 - 0.015 * cycle + 0.15 * math.sin(cycle**2)


def after(model, readings, **options):
    estimator = Estimator(model, rated_ah=100, **options)
    for reading in readings:
        estimator.absorb(*reading)
    return estimator.estimate()


@pytest.mark.parametrize("factor", [0.8, 0.93, 1.07, 1.2])
@pytest.mark.parametrize("every", [1, 30])
def test_a_start_that_the_next_readings_contradict_is_dropped(model, factor, every):
    later = [(cycle, capacity_ah(cycle)) for cycle in range(1 + every, 12 * every, every)]
    spoiled = after(model, [(1, factor * 100), *later])
    assert spoiled.rul_cycles == pytest.approx(after(model, later).rul_cycles, rel=0.1)


def test_a_start_that_settles_quickly_is_kept(model):
    settling = [(cycle, 100 - 1.2 * math.sqrt(cycle - 1)) for cycle in range(1, 30, 3)]
    assert after(model, settling).rul_cycles != after(model, settling[1:]).rul_cycles


def test_a_dropout_within_a_lasting_change_is_not_trusted():
    screen = Screen(load()._screen)
    verdicts = [screen.judge(Point(cycle, soh)) for cycle, soh in enumerate([0.9] * 200 + [0.83, 0.7, 0.83, 0.82])]
    assert [point.soh for point in verdicts[-1].trusted] == [0.83, 0.83, 0.82]


def test_a_reading_that_equals_the_threshold_is_not_below_it():
    estimator = Estimator(load(GOLDEN / "bundle-2/fleet.rul"), rated_ah=3)
    statuses = [estimator.update(cycle, ah).status for cycle, ah in enumerate([2.401] * 5 + [2.4] * 5 + [2.399] * 3)]
    assert statuses.index("end_of_life") == 12


def measured(cycles, factor=1.0):
    return [(cycle, factor * capacity_ah(cycle)) for cycle in cycles]


def test_the_health_of_uncertain_readings_is_not_the_newest_alone(model):
    readings = [(n, ah, None, None, 2.0) for n, ah in enumerate([90, 91, 89, 90, 92, 88, 90, 86])]
    assert after(model, readings).soh == pytest.approx(0.895, abs=0.005)


def test_the_forecasts_band_agrees_with_the_widened_interval(model):
    estimator = Estimator(model, rated_ah=100)
    estimate = [estimator.update(n, capacity_ah(n), uncertainty_ah=3.0) for n in range(1, 700, 5)][-1]
    curve = estimator.forecast()
    crossings = [curve.cycles[(edge < 80).argmax()] - estimate.cycle for edge in (curve.low_ah, curve.high_ah)]
    assert crossings == pytest.approx([estimate.rul_low, estimate.rul_high], abs=2)


@pytest.mark.parametrize("old_share", [0.67, 0.8, 0.88])
def test_a_step_up_to_a_new_pack_restarts_the_history(model, old_share):
    estimate = after(model, measured(range(100), old_share) + measured(range(100, 108)))
    assert (estimate.status, estimate.soh) == ("ok", pytest.approx(0.984, abs=0.002))
    assert estimate.rul_cycles == pytest.approx(after(model, measured(range(100, 108))).rul_cycles, rel=0.1)
    assert ("restarted" in estimate.flags, estimate.notices[0].code) == (True, "pack_changed")


def test_an_enlarged_pack_is_named_for_as_long_as_its_rating_is_wrong(model):
    estimate = after(model, measured(range(100)) + measured(range(100, 400), 1.5))
    assert (estimate.soh, estimate.notices[0].code) == (pytest.approx(1.41, abs=0.01), "pack_enlarged")
    assert after(model, measured(range(400), 1.45)).notices[0].code == "above_rating"


def test_a_lost_module_lowers_health_at_once_but_is_no_rate_of_fade(model):
    months = [(20 * month, 100 - month / 8 - 9 * (month > 40), START + timedelta(30 * month)) for month in range(45)]
    estimate = after(model, months)
    assert (estimate.soh, estimate.notices[0].code) == (pytest.approx(0.855, abs=0.003), "capacity_stepped")
    assert estimate.rul_days / 30 == pytest.approx(44, rel=0.35)


def test_a_knee_in_service_is_followed(model):
    def capacity(years):
        return 100 - 3.5 * years**0.6 - 3 * max(years - 4.5, 0) ** 1.4

    estimate = after(model, [(20 * n, capacity(n / 12), START + timedelta(365.25 * n / 12)) for n in range(73)])
    assert estimate.eol_date_low < (START + timedelta(365.25 * 6.75)).date() < estimate.eol_date
    assert estimate.rul_days < 550


def test_two_readings_years_apart_are_both_believed(model):
    estimate = after(model, [(1, 100, START), (2, 70, START + timedelta(1461))], age_from="time")
    assert (estimate.status, estimate.soh) == ("end_of_life", pytest.approx(0.7, abs=0.005))


def test_a_readings_own_uncertainty_widens_what_the_screen_expects(model):
    steady = measured(range(1, 200))
    assert "outlier" in after(model, [*steady, (200, 93.0)]).flags
    assert "outlier" not in after(model, [*steady, (200, 93.0, None, None, 3.0)]).flags


def dated(days):
    return [(row, 100 - day / 120, START + timedelta(days=day)) for row, day in enumerate(days, start=1)]


def test_age_from_time_does_not_depend_on_how_rows_are_spaced(model):
    even = after(model, dated(range(0, 1441, 30)), age_from="time")
    uneven = after(model, dated([*range(0, 400, 10), *range(450, 1441, 90)]), age_from="time")
    assert uneven.rul_days == pytest.approx(even.rul_days, rel=0.2)
    assert even.eol_date == START.date() + timedelta(days=1440 + even.rul_days)
    assert even.eol_date_low < START.date() + timedelta(days=2400) < even.eol_date_high
    assert (even.cycle, even.rul_cycles) == (49, round(even.rul_days / 30))


def test_a_dated_life_ends_on_the_day_that_health_crossed(model):
    estimate = after(model, dated(range(50, 2800, 100)), age_from="time")
    assert (estimate.status, estimate.eol_cycle, estimate.rul_days) == ("end_of_life", 25, 0)
    assert (estimate.eol_date - START.date()).days == pytest.approx(2400, abs=5)


def test_age_from_time_needs_a_first_time(model):
    with pytest.raises(ReadingError, match="has no time"):
        Estimator(model, rated_ah=100, age_from="time").update(1, 99.0)


@pytest.mark.parametrize(
    "setting",
    [
        {"rated_cycles": 0},
        {"rated_years": -1},
        {"installed": "soon"},
        {"tested": [95]},
        {"tested": {"2024-01-01": 95_000}},
        {"unit": "V"},
        {"age_from": "km"},
    ],
)
def test_an_error_carries_the_setting_that_it_is_about(model, setting):
    with pytest.raises(InputError) as refusal:
        Estimator(model, rated_ah=100, **setting)
    assert refusal.value.settings == tuple(setting)


@pytest.mark.parametrize("extra", [{"signals": {"r": "high"}}, {"signals": [1.0]}, {"uncertainty_ah": -1.0}])
def test_bad_signals_and_uncertainties_are_rejected(model, extra):
    with pytest.raises(ReadingError, match="at cycle 1"):
        Estimator(model, rated_ah=100).update(1, 100.0, **extra)


def test_a_history_iterates_as_triples_and_observes_all_but_blanks():
    history = History("a", [1, 2], [2.0, 1.9], signals={"r": [math.nan, 0.1]}, uncertainties_ah=[0.1, math.nan])
    assert list(history) == [(1, 2.0, None), (2, 1.9, None)]
    assert [each[3:5] for each in history.observations()] == [(None, 0.1), ({"r": 0.1}, None)]


def test_an_estimate_survives_json_and_one_of_the_first_release_still_opens(model):
    estimate = after(model, dated(range(0, 300, 30)))
    assert isinstance(estimate.eol_date_low, date)
    assert Estimate.from_dict(estimate.to_dict()) == estimate
    assert Estimate.from_dict(dict(list(estimate.to_dict().items())[:11])).eol_date == estimate.eol_date
