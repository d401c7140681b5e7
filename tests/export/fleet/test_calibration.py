"""The blend and its held-out scores, on made-up predictions whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest

from edge_rul.models.fleet.blend import Blend, MemberPredictions
from edge_rul.models.fleet.features import log_ratio_of
from edge_rul_export.fleet.calibration import calibrate, held_out_scores, member_errors, widening_for
from edge_rul_export.fleet.examples import Examples

LSTM_ALONE = Blend([1, 0, 0], 1, 1, 1)


def rows(ages, lives, *, weights=None, groups=None, trajectories=None):
    """The second level is one that no score may read."""
    numbers = np.arange(len(ages))

    def levels(first):
        return np.column_stack([first, 1.5 + numbers])

    return Examples(
        *(None, levels(ages), None, levels(np.divide(lives, ages))),
        levels(np.ones(len(ages)) if weights is None else weights),
        numbers if trajectories is None else np.array(trajectories),
        numbers if groups is None else np.array(groups),
    )


def predicting(held_out, *ends, distances=0, outline_distances=0):
    """From each member's cycle of end of life for each row. The spans are nothing."""
    log_ratios = [log_ratio_of(np.divide(each, held_out.facts[:, 0]) - 1) for each in ends]
    columns = np.broadcast_arrays(*log_ratios, 0, 0, 0, distances, outline_distances, 0)
    return list(map(MemberPredictions, *columns))


class Told(Blend):
    """Takes its estimate and the two ends of its interval from the three members."""

    def join(self, predictions):
        return predictions[:3]


def test_scores_are_weighted_shares_of_the_true_life():
    held_out = rows([20, 100, 50, 10], [100, 200, 300, 400], weights=[1, 1, 2, 3], groups=[0, 1, 1, 2])
    predictions = predicting(held_out, [110, 700, 270, 400], [100, 210, 150, 300], [150, 900, 300, 390])
    assert held_out_scores(Told(**vars(LSTM_ALONE)), predictions, held_out) == {
        "error_percent": round((10 + 100 + 2 * 10) / 7, 1),
        "siblings_median_error_percent": round((100 + 100 + 2 * 50 / 3 + 3 * 50) / 7, 1),
        "interval_covers_percent": round(300 / 7, 1),
        "interval_width_percent": round((50 + 345 + 2 * 50 + 3 * 22.5) / 7, 1),
    }
    assert member_errors(predictions, held_out) == {
        "lstm_percent": 18.6,
        "matching_percent": round((5 + 2 * 50 + 3 * 25) / 7, 1),
        "lssvr_percent": round((50 + 100 + 3 * 2.5) / 7, 1),
    }


def test_a_sibling_counts_once_in_the_median_however_many_rows_it_has():
    trajectories = [0, 1, 1, 1, 2, 3]
    held_out = rows([10] * 6, [100, 50, 50, 50, 120, 130], weights=[1] + [0] * 5, trajectories=trajectories)
    predictions = predicting(held_out, *[[100] * 6] * 3)
    assert held_out_scores(LSTM_ALONE, predictions, held_out)["siblings_median_error_percent"] == 20


def scattered(groups):
    """Matching is right on average, and the other two are far too late. The distances run from 1 to 100."""
    held_out = rows([100] * 100, [300] * 100, groups=np.arange(100) % groups)
    right = 100 + 200 * np.exp(np.random.default_rng(0).normal(0, 0.3, 100))
    distances = np.arange(100.0, 0, -1)
    return predicting(
        held_out, [900] * 100, right, [900] * 100, distances=distances, outline_distances=distances / 10
    ), held_out


@pytest.mark.parametrize("coverage", [0.5, 0.89])
def test_the_widening_gives_the_coverage_that_is_asked_for(coverage):
    predictions, held_out = scattered(8)
    blend = Blend([0, 1, 0], 1e9, 1e9, 1)
    widened = replace(blend, widening=widening_for(coverage, blend, predictions, held_out))
    assert held_out_scores(widened, predictions, held_out)["interval_covers_percent"] == pytest.approx(
        100 * coverage, abs=3
    )


@pytest.mark.parametrize(("groups", "trust"), [(2, 0.2), (24, 0.75)])
def test_the_best_blend_is_drawn_toward_the_defaults_as_if_they_were_eight_groups(groups, trust):
    predictions, held_out = scattered(groups)
    blend = calibrate(predictions, held_out)
    assert blend.weights == pytest.approx(trust * np.array([0, 1, 0]) + (1 - trust) * np.array([0.35, 0.4, 0.25]))
    assert blend.widening == pytest.approx(
        trust * widening_for(0.89, blend, predictions, held_out) + (1 - trust) * 0.75
    )
    assert (blend.far_distance, blend.unfamiliar_distance) == pytest.approx((8 * 90, 2 * 9.5))


def test_the_weights_are_searched_in_tenths_and_the_limits_are_at_least_one():
    held_out = rows([100] * 8, [300] * 8)
    misses = np.random.default_rng(0).normal(0, 0.2, (2, 8))
    log_ratios = held_out.log_ratios[:, 0] + [*misses, -(misses[0] + 6 * misses[1]) / 3]
    blend = calibrate([MemberPredictions(*each, *[0] * 6) for each in log_ratios.T], held_out)
    assert blend.weights == pytest.approx(np.mean([[0.1, 0.6, 0.3], [0.35, 0.4, 0.25]], axis=0))
    assert (blend.far_distance, blend.unfamiliar_distance) == (1, 1)


def test_the_limits_weigh_each_rows_distance():
    held_out = rows([100] * 3, [300] * 3, weights=[0.5, 8, 1.5])
    predictions = predicting(held_out, *[[300] * 3] * 3, distances=[90, 10, 40], outline_distances=[90, 10, 40])
    blend = calibrate(predictions, held_out)
    assert (blend.far_distance, blend.unfamiliar_distance) == pytest.approx((8 * 30, 2 * 40))
