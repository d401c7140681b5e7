"""Folds, backtests and their scores, against values worked out by hand."""

import numpy as np
import pytest

from edge_rul.models.recursive.forecaster import Forecaster
from edge_rul.models.recursive.tracker import Projection
from edge_rul_export.recursive.backtest import Backtest, backtests, calibrated_band, folds, scores

SERIES = 1 - np.arange(121) / 500  # reaches 0.8 at step 100
EOL_SOH = 0.801  # so that life ends at step 100, the first below it


class Falling:
    def forecast(self, components, steps):
        return components[:, -1:] - np.arange(1, steps + 1) / 500


def origins(series, first, count, eol_soh=EOL_SOH):
    results = list(backtests(Forecaster(None, Falling(), [], 0.002), series, first, count, eol_soh))
    assert all(
        each.series is series and each.projection.soh[0] == series[int(each.projection.origin)] for each in results
    )
    assert all(each.projection.ahead[1] == 1 for each in results)
    return [each.projection.origin for each in results]


def forecast(origin, speed, series=SERIES, *, exact_steps=0):
    """A straight forecast that fades `speed` times as fast as `SERIES`, after some steps at the true speed."""
    ahead = np.arange(4000.0)
    fallen = np.minimum(ahead, exact_steps) + speed * np.maximum(ahead - exact_steps, 0)
    return Backtest(Projection(origin, ahead, series[origin] - fallen / 500), series)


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
    series = list(range(7))
    assert folds([series]) == [([[0, 1, 2, 3, 4]], [series], 4)]
    assert folds([series[:5]]) == []


def test_forecasts_start_from_a_tenth_to_nine_tenths_of_life():
    assert origins(SERIES, 0, 5) == [10, 30, 50, 70, 90]
    assert origins(SERIES, 60, 4) == [60, 70, 80, 90]
    assert origins(SERIES, 95, 3) == [95]
    assert origins(SERIES, 100, 3) == []


def test_a_record_that_never_ends_life_is_tested_up_to_its_lowest_point():
    recovering = np.concatenate([SERIES[:51], SERIES[49:30:-1]])
    assert origins(recovering, 0, 2) == [4, 44]  # the running median is lowest from step 49
    assert origins(SERIES[:51], 0, 2, eol_soh=1.5) == [5, 45]


def test_a_dip_of_two_steps_does_not_end_life_and_a_spike_of_two_does_not_prolong_it():
    series = SERIES.copy()
    series[40:42], series[110:112] = 0.5, 0.9
    assert origins(series, 0, 2) == [10, 90]


def test_scores_are_the_miss_in_life_and_the_next_steps_error():
    assert scores([forecast(20, 2), forecast(60, 1), forecast(50, 0.1), forecast(50, 0)], EOL_SOH) == {
        "forecasts": 4,
        "life_error_percent": 60.19,  # the mean of 40.25, 0.5, and twice the cap of 100
        "next_step_rmse_soh": round(0.002 * np.sqrt((1 + 0 + 0.81 + 1) / 4), 5),
        "repeating_rmse_soh": 0.002,
    }


def test_no_life_error_is_claimed_without_a_life():
    assert scores([forecast(20, 2, SERIES[:60])], EOL_SOH)["life_error_percent"] is None
    assert list(scores([], EOL_SOH).values()) == [0, None, None, None]


def test_without_backtests_the_band_is_a_factor_of_two():
    assert calibrated_band([], 3, EOL_SOH) == (2, 2, 0.01)


@pytest.mark.parametrize(
    ("speed", "faster", "slower"),
    [(1, 1, 80 / 79.5), (0.25, 309 / 80, 1), (3, 1, 80 / 28.5), (0.02, 20, 1), (0, 20, 1)],
)
def test_the_band_stretches_to_hold_the_true_end_and_the_prior_counts_as_one_cell(speed, faster, slower):
    band = calibrated_band([forecast(20, speed, exact_steps=3)], 3, EOL_SOH)
    mixed = np.exp(np.sqrt((3 * np.log([faster, slower]) ** 2 + np.log(2) ** 2) / 4))
    assert band == pytest.approx((*mixed, 0), abs=1e-9)


def test_each_edge_of_the_band_holds_95_percent_of_backtests():
    results = [forecast(20, 1 / slowness, exact_steps=3) for slowness in range(1, 22)]
    assert calibrated_band(results, 1e12, EOL_SOH).faster == pytest.approx(20 * 76.5 / 80 + 3 / 80)


@pytest.mark.parametrize(("speed", "faster", "slower"), [(0.5, (79.5 - 1.4) / 0.5 / 80, 1), (2, 1, 80 / 41.15)])
def test_the_noise_is_the_90th_percentile_of_three_steps_errors_and_spares_some_stretch(speed, faster, slower):
    noise_soh = 2.8 * abs(speed - 1) / 500
    assert calibrated_band([forecast(20, speed)], 1e12, EOL_SOH) == pytest.approx((faster, slower, noise_soh), rel=1e-5)


def test_repeating_is_scored_on_the_next_step_alone():
    assert scores([forecast(20, 1, SERIES**8)], EOL_SOH)["repeating_rmse_soh"] == round(0.96**8 - 0.958**8, 5)


@pytest.mark.parametrize(
    ("last_step", "eol_soh", "error_percent"),
    [(100, EOL_SOH, 0.5), (100, SERIES[100], 0.0), (120, SERIES[99], 1.0), (120, 1.0, 100.0)],
    ids=["ends one step below", "ends on the threshold", "passes through it", "starts on it"],
)
def test_life_ends_at_the_first_step_below_the_threshold_or_on_it_if_that_is_the_lowest(
    last_step, eol_soh, error_percent
):
    assert scores([forecast(0, 1, SERIES[: last_step + 1])], eol_soh)["life_error_percent"] == error_percent


def test_a_forecast_of_an_immediate_end_counts_as_one_step():
    dipped = SERIES - 0.1 * (np.arange(121) == 90)
    exact = Backtest(Projection(90, np.arange(31.0), dipped[90:]), dipped)
    assert calibrated_band([exact], 1e12, EOL_SOH).slower == pytest.approx(10)


def test_a_forecast_may_start_from_the_last_step_but_one():
    assert origins(SERIES[:6], 0, 2) == [0, 4]
