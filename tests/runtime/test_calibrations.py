"""Readings whose scale is in doubt: several sources, tests, a known age, and readings that cannot show fade."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from edge_rul import Estimator, Notice, Reading, load
from edge_rul.words.notices import word
from tests.support import GOLDEN

START = datetime(2022, 1, 1)
MODELS = {"general": load(), "trained": load(GOLDEN / "bundle-2/fleet.rul")}
SHALLOW = {"source": "voltage", "uncertainty_ah": 10.0, "scale_uncertainty_ah": 9.95}


@pytest.fixture(params=MODELS)
def model(request):
    return MODELS[request.param]


def day(week):
    return START + timedelta(weeks=week)


def true_ah(week):
    return 100 - week / 16


def read(weeks, scale=1.0, **details):
    noise_ah = np.random.default_rng(weeks[0]).normal(0, 0.3, len(weeks))
    return [
        Reading(3 * week, scale * true_ah(week) + error, day(week), **details)
        for week, error in zip(weeks, noise_ah, strict=True)
    ]


def estimates(model, readings, **settings):
    estimator = Estimator(model, rated_ah=100, **settings)
    return [estimator.update(*reading) for reading in readings]


def after(model, readings, **settings):
    estimator = Estimator(model, rated_ah=100, **settings)
    for reading in sorted(readings, key=lambda each: each.cycle):
        estimator.absorb(*reading)
    estimate = estimator.estimate()
    assert all(word(each).finding != each.code.replace("_", " ") for each in estimate.notices)
    return estimate


def codes(estimate):
    return [each.code for each in estimate.notices]


def width(estimate):
    return estimate.soh_high - estimate.soh_low


@pytest.mark.parametrize("change", [{"source": "soc"}, {"settings_id": "b"}])
@pytest.mark.parametrize("scale", [0.93, 1.06])
def test_a_change_of_source_or_settings_is_not_fade(model, change, scale):
    steady, changed = (
        after(model, read(range(150))),
        after(model, read(range(120)) + read(range(120, 150), scale, **change)),
    )
    assert changed.soh == pytest.approx(steady.soh, abs=0.006)
    assert changed.rul_cycles == pytest.approx(steady.rul_cycles, rel=0.2)
    assert ("rescaled" in changed.flags, codes(changed)) == (True, ["calibrations_disagree"])
    assert changed.rul_high - changed.rul_low > steady.rul_high - steady.rul_low


@pytest.mark.parametrize("count_went_on", [True, False])
def test_a_change_of_source_after_a_gap_does_not_undo_the_fade(model, count_went_on):
    later = read(range(350, 354), source="soc")
    later = later if count_went_on else [each._replace(cycle=each.cycle - 330) for each in later]
    estimate = after(model, read(range(240), source="voltage") + later)
    assert (estimate.status, estimate.soh) == ("end_of_life", pytest.approx(0.78, abs=0.01))


def test_readings_that_begin_to_state_their_source_leave_the_estimate_steady(model):
    later = read(range(150, 156), 0.97, source="voltage", settings_id="a#1", uncertainty_ah=4)
    lives = [each.rul_cycles for each in estimates(model, read(range(150)) + later)[-7:]]
    assert max(lives) < 1.3 * min(lives)


def test_a_new_sources_first_reading_is_not_called_an_outlier(model):
    flags = after(model, read(range(100)) + read([100], 0.95, source="soc")).flags
    assert ("rescaled" in flags, "outlier" in flags) == (True, False)


def test_a_source_that_disagrees_widely_takes_over_and_is_doubted(model):
    estimate = after(model, read(range(100), source="soc") + read(range(100, 105), 0.87, source="voltage"))
    assert (estimate.soh, codes(estimate)) == (pytest.approx(0.815, abs=0.01), ["calibrations_disagree"])


@pytest.mark.parametrize("early_weeks", [1, 100])
def test_a_better_calibration_of_release_1_1_moves_the_whole_history(model, early_weeks):
    early, later = read(range(early_weeks), 0.95, settings_id="a#1"), read(range(early_weeks, 150), settings_id="a#2")
    estimate = after(model, early + later)
    assert (estimate.soh, "rescaled" in estimate.flags) == (pytest.approx(0.907, abs=0.004), False)


def test_an_error_of_scale_widens_the_interval_delays_the_end_and_is_named(model):
    sure, unsure = (after(model, read(range(340), **details)) for details in ({}, SHALLOW))
    assert sure.status == "end_of_life" != unsure.status
    assert width(unsure) > 3 * width(sure)
    assert "wide_scale" in codes(unsure)


def test_a_readings_notices_pass_on_and_its_remedy_for_the_scale_is_the_only_one(model):
    notice = Notice("shallow_cycles", {"low_v": 49.6, "is_log": True, "unit": "Ah"})
    assert after(model, read(range(300), notices=(notice,), **SHALLOW)).notices == (notice,)


@pytest.mark.parametrize(
    ("more", "settings", "error"),
    [
        ([], {"tested": {day(0): 100}}, 0.01),
        ([], {"tested": [("2023-12-02", true_ah(100))]}, 0.01),
        ([Reading(451, true_ah(150), day(150), source="test")], {}, 0.01),
        (read([40, 110], source="deep", uncertainty_ah=1.2, scale_uncertainty_ah=1.0), {}, 0.015),
        ([], {"installed": day(0)}, 0.03),
    ],
)
@pytest.mark.parametrize("scale", [0.85, 1.12])
def test_a_test_a_deep_cycle_or_the_age_settles_the_level(model, more, settings, error, scale):
    shallow = read(range(150), scale, **SHALLOW)
    alone, settled = after(model, shallow), after(model, shallow + more, **settings)
    assert settled.soh == pytest.approx(0.907, abs=error)
    assert settled.soh_low < 0.907 < settled.soh_high
    assert width(settled) < width(alone) * (0.3 if "installed" not in settings else 1)


def test_a_test_overrules_readings_that_claim_to_be_exact(model):
    readings = read(range(150), 0.85, uncertainty_ah=0.6, scale_uncertainty_ah=0.5)
    assert after(model, readings, tested={day(100): true_ah(100)}).soh == pytest.approx(0.907, abs=0.01)


def test_a_test_counts_from_its_own_day_and_no_earlier(model):
    readings = read(range(30), 0.9, **SHALLOW)
    alone, tested = estimates(model, readings), estimates(model, readings, tested={day(20).date(): true_ah(20)})
    assert alone[:20] == tested[:20]
    assert tested[20].soh == pytest.approx(true_ah(20) / 100, abs=0.005) != alone[20].soh


def test_what_needs_dates_says_so_where_there_are_none(model):
    assert "needs_dates" in codes(after(model, [each._replace(time=None) for each in read(range(9))], installed=START))


def test_readings_that_may_show_part_of_the_fade_widen_the_interval():
    sure, unsure = (
        after(MODELS["general"], read(range(150), fade_uncertainty=each), installed=START) for each in (0, 0.3)
    )
    assert width(unsure) > 5 * width(sure)
    assert unsure.soh_low < sure.soh < unsure.soh_high


@pytest.mark.parametrize("weekly_fade_ah", [0, 0.15])
def test_readings_that_cannot_show_fade_leave_health_to_the_prior(model, weekly_fade_ah):
    blind = [Reading(3 * week, 100 - weekly_fade_ah * week, day(week), fade_uncertainty=1.0) for week in range(200)]
    estimate = after(model, blind)
    assert estimate.soh_low < 0.75 < 0.8 < estimate.soh < 0.93 < estimate.soh_high
    assert (estimate.status, estimate.too_early, codes(estimate)) == ("ok", True, ["life_unmeasured"])


def test_flat_readings_that_may_hide_fade_leave_more_room_as_the_doubt_grows():
    def lowest(doubt):
        flat = [Reading(3 * week, 100 + week % 2, day(week), fade_uncertainty=doubt) for week in range(200)]
        return after(MODELS["general"], flat).soh_low

    lows = [lowest(doubt) for doubt in (0, 0.5, 0.99, 1)]
    assert lows[0] > 0.99 > 0.8 > lows[1]
    assert lows[2] == pytest.approx(lows[3], abs=0.03)


def test_the_prior_does_not_settle_a_dispute_between_sources():
    fields = {"other": "soc"}
    readings = read(
        range(20), 1.15, uncertainty_ah=23.0, scale_uncertainty_ah=22.9, notices=(Notice("sources_disagree", fields),)
    )
    assert estimates(MODELS["general"], readings)[-1].soh_high > 1.35


def test_any_number_of_calibrations_keeps_the_long_history(model):
    passing = [each._replace(settings_id=str(each.cycle)) for each in read(range(150, 190), 1.02)]
    assert after(model, read(range(150)) + passing).soh == pytest.approx(0.882, abs=0.02)
