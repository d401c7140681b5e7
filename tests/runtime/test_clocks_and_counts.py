"""Clocks and cycle counts that are wrong must not age a battery, and dates follow its pace in the long run."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from edge_rul import Estimator, ReadingError, load
from edge_rul.models.clock import Clock
from tests.support import GOLDEN

START = datetime(2020, 6, 1, tzinfo=UTC)
MODELS = {"general": load(), "trained": load(GOLDEN / "bundle-2/fleet.rul")}
NOISE_AH = np.random.default_rng(0).normal(0, 0.3, 150)
WEEKLY = [(5 + 3 * week, 100 - week / 16 + NOISE_AH[week], START + timedelta(weeks=week)) for week in range(150)]


@pytest.fixture(params=MODELS)
def model(request):
    return MODELS[request.param]


def after(model, readings, **settings):
    estimator = Estimator(model, rated_ah=100, **settings)
    for reading in readings:
        estimator.absorb(*reading)
    return estimator.estimate()


@pytest.mark.parametrize("wrong", [65535, 0])
@pytest.mark.parametrize("rows", [(1,), (70,), (70, 71), (149,)])
@pytest.mark.parametrize("fields", [2, 3])
def test_a_wild_cycle_number_is_distrusted_and_named(model, wrong, rows, fields):
    spoiled = after(model, [(wrong if row in rows else each[0], *each[1:fields]) for row, each in enumerate(WEEKLY)])
    without = after(model, [each[:fields] for row, each in enumerate(WEEKLY) if row not in rows])
    assert (spoiled.soh, spoiled.eol_cycle, spoiled.eol_date) == (without.soh, without.eol_cycle, without.eol_date)
    assert [each.to_dict() for each in spoiled.notices] == [{"code": "wrong_cycle", "cycle": wrong}]
    assert ("outlier" in spoiled.flags) == (149 in rows)


def test_a_wild_first_cycle_number_is_overruled(model):
    spoiled, sound = after(model, [(65535, *WEEKLY[0][1:]), *WEEKLY[1:]]), after(model, WEEKLY[1:])
    assert (spoiled.eol_date, spoiled.notices[0].fields) == (sound.eol_date, {"cycle": 65535})


@pytest.mark.parametrize(("fields", "readings"), [(2, 2), (3, 1)])
def test_a_real_gap_in_the_count_is_borne_out_by_the_time_or_the_next_reading(model, fields, readings):
    estimate = after(model, [each[:fields] for each in WEEKLY[:50] + WEEKLY[140 : 140 + readings]])
    assert estimate.soh == pytest.approx(0.912, abs=0.007)
    assert "wrong_cycle" not in [each.code for each in estimate.notices]


def test_a_count_that_has_started_again_is_refused(model):
    with pytest.raises(ReadingError, match="cycle 3 goes back from cycle 452"):
        after(model, [*WEEKLY, (1, 90), (2, 90), (3, 90)])


@pytest.mark.parametrize("wrong", [None, datetime(1970, 1, 1), datetime(2000, 1, 1), datetime(2099, 1, 1)], ids=str)
@pytest.mark.parametrize("rows", [(0,), (1,), (70, 71, 72), (149,)])
def test_a_wrong_time_does_not_age_a_battery_or_move_its_dates(model, wrong, rows):
    spoiled = after(model, [(*each[:2], wrong) if row in rows else each for row, each in enumerate(WEEKLY)])
    sound = after(model, WEEKLY)
    assert spoiled.soh == pytest.approx(sound.soh, abs=0.001)
    assert abs((spoiled.eol_date - sound.eol_date).days) < 0.05 * sound.rul_days
    assert ("wrong_clock" in [each.code for each in spoiled.notices]) == (wrong is not None and 149 in rows)


@pytest.mark.parametrize("step_days", [-200, 400, 3000, 7000])
def test_a_clock_that_is_corrected_moves_the_dates_and_not_the_life(model, step_days):
    stepped = after(model, [(*each[:2], each[2] + timedelta(step_days * (each[0] > 200))) for each in WEEKLY])
    assert stepped.rul_days == pytest.approx(after(model, WEEKLY).rul_days, rel=0.08)
    assert (stepped.eol_date - stepped.time.date()).days == pytest.approx(stepped.rul_days, abs=1)


@pytest.mark.parametrize("wrong", [None, START, START + timedelta(days=3000)], ids=str)
def test_a_dated_history_goes_on_through_a_time_that_is_missing_or_wrong(wrong):
    rows = [(row, capacity_ah, wrong if row == 70 else time) for row, (_, capacity_ah, time) in enumerate(WEEKLY)]
    sound = after(MODELS["general"], rows[:70] + rows[71:], age_from="time")
    assert after(MODELS["general"], rows, age_from="time").rul_days == pytest.approx(sound.rul_days, rel=0.05)


def test_the_times_at_which_a_log_was_sent_are_no_times(model):
    sent = [(*each[:2], START + timedelta(milliseconds=each[0])) for each in WEEKLY]
    for count in 1, 150:
        assert (
            after(model, sent[:count]).to_dict() | {"time": None}
            == after(model, [each[:2] for each in sent[:count]]).to_dict()
        )


def test_readings_that_are_sent_together_do_not_make_a_laboratory_of_a_van():
    daily = [(40 + day, 97.5 - day / 4, START + timedelta(days=day)) for day in range(3)]
    sent = [(43 + row, 96.75 - row / 8, START + timedelta(days=900, milliseconds=row)) for row in range(3)]
    lives = [after(MODELS["general"], daily + sent[:count]).rul_cycles for count in (1, 2, 3)]
    assert max(lives) < 2 * min(lives)


def test_time_passes_for_a_battery_whose_readings_do_not_change():
    waiting = [(*WEEKLY[-1][:2], WEEKLY[-1][2] + timedelta(days=90 * quarter)) for quarter in range(1, 40)]
    estimate = after(MODELS["general"], WEEKLY + waiting)
    assert estimate.soh == pytest.approx(WEEKLY[-1][1] / 100, abs=0.005)
    assert estimate.eol_date_low > waiting[-1][2].date()


def days_to(days_of_cycles, cycles_left):
    """The days from the last reading to the estimate and to the ends of its interval."""
    clock = Clock()
    for cycle, days in days_of_cycles:
        clock.observe(cycle, START + timedelta(days=days))
    return [365.25 * years for years in clock.years_for([cycles_left] * 3)]


def camper(summers, last_summer_cycles=90):
    days = [365.25 * year + day for year in range(summers) for day in range(90)]
    return list(enumerate(days[: len(days) - 90 + last_summer_cycles], start=1))


@pytest.mark.parametrize("last_summer_cycles", [1, 40, 90])
def test_a_camper_is_dated_by_its_cycles_per_year(last_summer_cycles):
    assert days_to(camper(5, last_summer_cycles), 900)[0] == pytest.approx(3652, rel=0.04)


def test_a_campers_interval_allows_for_the_winter_ahead():
    _, low, high = days_to(camper(5), 10)
    assert low <= 11
    assert high >= 285


def test_one_winter_is_not_believed_yet_but_the_interval_holds_it():
    middle, _, high = days_to(camper(2), 900)
    assert middle == pytest.approx(900, abs=1)
    assert high >= 3650


@pytest.mark.parametrize("wrong_days", [-120, 120])
def test_a_clock_that_was_wrong_twice_for_a_while_is_no_season(wrong_days):
    readings = [(cycle, cycle + wrong_days * (cycle // 30 in (3, 7))) for cycle in range(300)]
    assert days_to(readings, 1000) == pytest.approx([1000] * 3, abs=10)


def test_a_solar_batterys_slow_winters_count():
    per_month = [4, 8, 18, 26, 30, 30, 30, 30, 24, 14, 6, 4]
    for months in (27, 33):
        readings = [(sum((per_month * 3)[:month]), 30.44 * month) for month in range(months)]
        assert days_to(readings, 10 * sum(per_month))[0] == pytest.approx(3652, rel=0.03)


def test_a_change_of_use_is_followed_within_three_years():
    readings = [(cycle, cycle if cycle < 1000 else 1000 + 4 * (cycle - 1000)) for cycle in range(1300)]
    assert days_to(readings, 100)[0] == pytest.approx(400, abs=2)
