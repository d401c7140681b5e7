"""Folds, backtests and their scores, against values worked out by hand."""

import numpy as np
import pytest

from edge_rul.models.recursive.forecaster import Forecaster
from edge_rul.models.recursive.tracker import Projection
from edge_rul_export.recursive.backtest import Backtest, backtests, calibrated_band, folds, scores
from edge_rul_export.recursive.direct import SteppedCell

SERIES = 1 - np.arange(121) / 500
EOL_SOH = 0.8  # reached at step 100


def cell(series):
    return SteppedCell(series, np.arange(len(series)))


class Falling:
    def forecast(self, components, steps):
        return components[:, -1:] - np.arange(1, steps + 1) / 500


def origins(series, first, count, eol_soh=EOL_SOH):
    results = list(backtests(Forecaster(None, Falling(), [], 0.002), cell(series), first, count, eol_soh))
    assert all(
        each.series is series and each.projection.soh[0] == series[int(each.projection.origin)] for each in results
    )
    return [each.projection.origin for each in results]


def forecast(origin, speed, series=SERIES, *, exact_steps=0):
    """A straight forecast that fades `speed` times as fast as `SERIES`, after some steps at the true speed."""
    ahead = np.arange(4000.0)
    fallen = np.minimum(ahead, exact_steps) + speed * np.maximum(ahead - exact_steps, 0)
    return Backtest(Projection(origin, ahead, series[origin] - fallen / 500), series, EOL_SOH, 100)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (2, [([1], [0], 0), ([0], [1], 0)]),
        (5, [([1, 2, 4], [0, 3], 0), ([0, 2, 3], [1, 4], 0), ([0, 1, 3, 4], [2], 0)]),
    ],
)
def test_cells_are_dealt_into_up_to_three_folds(cells, expected):
    assert folds(list(range(cells))) == expected


def test_one_cell_is_split_at_60_percent_unless_that_leaves_too_little():
    (((past,), (whole,), first),) = folds([cell(np.arange(7))])
    assert (past.soh.tolist(), len(whole.soh), first) == ([0, 1, 2, 3, 4], 7, 4)
    assert folds([cell(np.arange(5))]) == []


def test_forecasts_start_from_a_tenth_to_nine_tenths_of_life():
    assert origins(SERIES, 0, 5) == pytest.approx([10, 30, 50, 70, 90], abs=1)
    assert origins(SERIES, 60, 4) == pytest.approx([60, 70, 80, 90], abs=1)
    assert origins(SERIES, 95, 3) == [95]
    assert origins(SERIES, 101, 3) == []


def test_a_record_that_never_ends_life_is_tested_up_to_its_lowest_point():
    assert origins(SERIES[:51], 0, 2) == pytest.approx([5, 45], abs=1)
    assert origins(SERIES[:51], 0, 2, eol_soh=1.5) == pytest.approx([5, 45], abs=1)


def test_a_dip_of_two_steps_does_not_end_life_and_a_spike_of_two_does_not_prolong_it():
    series = SERIES.copy()
    series[40:42], series[110:112] = 0.5, 0.9
    assert origins(series, 0, 2) == pytest.approx([10, 90], abs=1)


@pytest.mark.parametrize(("last_step", "finished"), [(120, True), (98, True), (90, False)])
def test_a_record_that_stops_just_short_of_the_threshold_still_has_a_life(last_step, finished):
    results = list(backtests(Forecaster(None, Falling(), [], 0.002), cell(SERIES[: last_step + 1]), 0, 3, EOL_SOH))
    assert scores(results, EOL_SOH)["life_error_percent"] == (0 if finished else None)


def test_scores_are_the_miss_in_life_and_the_next_steps_error():
    assert scores([forecast(20, 2), forecast(60, 1), forecast(50, 0.1), forecast(50, 0)], EOL_SOH) == {
        "forecasts": 4,
        "life_error_percent": 60,  # the mean of 40, 0, and twice the cap of 100
        "next_step_rmse_soh": round(0.002 * np.sqrt((1 + 0 + 0.81 + 1) / 4), 5),
        "repeating_rmse_soh": 0.002,
    }
    assert list(scores([], EOL_SOH).values()) == [0, None, None, None]


def test_without_backtests_the_band_is_a_factor_of_two():
    assert calibrated_band([], 1, EOL_SOH) == (2, 2, 0.01)


@pytest.mark.parametrize(
    ("speed", "faster", "slower"),
    [(1, 1, 1), (0.25, 311 / 80, 1), (3, 1, 240 / 86), (0.02, 20, 1), (0, 20, 1)],
)
def test_the_band_stretches_to_hold_the_true_end_and_the_prior_counts_as_one_cell(speed, faster, slower):
    band = calibrated_band([forecast(20, speed, SERIES.copy(), exact_steps=3) for _ in range(3)] * 2, 1, EOL_SOH)
    mixed = np.exp(np.sqrt((3 * np.log([faster, slower]) ** 2 + np.log(2) ** 2) / 4))
    assert band == pytest.approx((*mixed, 0), abs=1e-9)


def test_unfinished_cells_size_the_band_only_if_no_cell_is_finished():
    finished, unfinished = forecast(20, 1), forecast(20, 0.5, exact_steps=3)._replace(end_soh=0.9, end_step=50)
    assert calibrated_band([finished, unfinished], 1e12, EOL_SOH).faster == pytest.approx(1)
    assert calibrated_band([unfinished], 1e12, EOL_SOH).faster == pytest.approx(57 / 30)


def test_each_edge_of_the_band_holds_95_percent_of_backtests():
    results = [forecast(20, 1 / slowness, exact_steps=3) for slowness in range(1, 22)]
    assert calibrated_band(results, 1e12, EOL_SOH).faster == pytest.approx(20 * 77 / 80 + 3 / 80)


@pytest.mark.parametrize(("speed", "faster", "slower"), [(0.5, (80 - 1.4) / 0.5 / 80, 1), (2, 1, 80 / 41.4)])
def test_the_noise_is_the_90th_percentile_of_three_steps_errors_and_spares_some_stretch(speed, faster, slower):
    noise_soh = 2.8 * abs(speed - 1) / 500
    assert calibrated_band([forecast(20, speed)], 1e12, EOL_SOH) == pytest.approx((faster, slower, noise_soh), rel=1e-5)


def test_repeating_is_scored_on_the_next_step_alone():
    assert scores([forecast(20, 1, SERIES**8)], EOL_SOH)["repeating_rmse_soh"] == round(0.96**8 - 0.958**8, 5)


def test_a_forecast_of_an_immediate_end_counts_as_one_step():
    dipped = SERIES - 0.1 * (np.arange(121) == 90)
    exact = Backtest(Projection(90, np.arange(31.0), dipped[90:]), dipped, EOL_SOH, 100)
    assert calibrated_band([exact], 1e12, EOL_SOH).slower == pytest.approx(10)


def test_a_forecast_may_start_from_the_last_step_but_one():
    assert origins(SERIES[:6], 0, 2) == [0, 4]
