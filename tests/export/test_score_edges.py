"""Each score at the edges of its definition, against values worked out by hand."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from edge_rul import History, InputError
from edge_rul_export.evaluation.baselines import line_through_last_half, median_outliving
from edge_rul_export.evaluation.scoring import RulRun, Scores, judged_rows, mean_scores, replay, score
from edge_rul_export.replication.papers import Case, Figures, Paper
from edge_rul_export.replication.records import Record


def scored(misses, below=None, above=None):
    """Score a life of 100 cycles, given the miss at some cycles and how far the interval reaches from the truth."""
    cycles = np.array(list(misses), float)
    ends = [
        None if reach is None else 100 - cycles + sign * np.array(reach) for sign, reach in ((-1, below), (1, above))
    ]
    return score(RulRun("method", "cell", 100, cycles, 100 - cycles + list(misses.values()), *ends))


def test_readings_are_judged_from_a_tenth_of_life_to_just_before_its_end():
    assert judged_rows(np.arange(150.0), 100) == list(range(10, 100))
    assert judged_rows(np.arange(500.0), 500) == list(range(50, 500, 3))


def test_ninety_percent_of_life_is_the_last_cycle_of_the_main_error():
    assert scored({50: 10, 90: -20, 91: 4, 95: 2})[:2] == pytest.approx((15, 3))


def test_a_run_that_lacks_one_stretch_of_life_is_scored_on_the_other():
    assert scored({20: 10, 30: 20, 40: 60})[:2] == pytest.approx((30, 60))
    assert scored({92: 1, 94: 3})[:2] == pytest.approx((2, 2))


def test_an_interval_covers_a_truth_on_either_of_its_ends():
    scores = scored(dict.fromkeys([20, 30, 40, 50, 95], 0), [0, 4, -1, 4, -9], [4, 0, 5, -1, 50])
    assert (scores.covered, scores.width) == pytest.approx((50, 3.75))


@pytest.mark.parametrize("ends", [(None, None), ([1], None), (None, [1])])
def test_without_an_interval_there_is_no_coverage_or_width(ends):
    assert np.isnan(scored({50: 0}, *ends)[2:4]).all()


@pytest.mark.parametrize(("miss", "neighbours", "passes"), [(9, 30, 100), (-9, 30, 100), (9.1, 0, 0)])
def test_alpha_lambda_allows_a_fifth_of_the_rul_at_55_percent_of_life(miss, neighbours, passes):
    assert scored({54: neighbours, 55: miss, 56: neighbours}).alpha_lambda == passes


def test_the_horizon_starts_after_the_last_miss_of_more_than_a_tenth_of_life():
    assert scored({20: 0, 30: 11, 40: 10, 50: -10}).horizon == pytest.approx(60)
    assert scored({20: 0, 30: 11}).horizon == 0


def test_scores_are_averaged_field_by_field():
    assert mean_scores([Scores(*range(7)), Scores(*range(2, 9))]) == tuple(range(1, 8))


class Echo:
    """An estimator whose answers show what it has been given."""

    def __init__(self):
        self.given = []

    def absorb(self, *observation):
        self.given.append(observation)

    def estimate(self):
        cycle, capacity_ah, *_ = self.given[-1]
        return SimpleNamespace(cycle=cycle, rul_cycles=len(self.given), rul_low=capacity_ah, rul_high=None)


def test_a_replay_estimates_right_after_each_judged_reading_and_reads_no_further():
    history = History("cell", [1, 2, 10, 19, 20, 21], [6, 5, 4, 3, 2, 1], signals={"resistance": np.arange(6)})
    run = replay(estimator := Echo(), history, 20, "method")
    assert (run.method, run.cell, run.life_cycles) == ("method", "cell", 20)
    np.testing.assert_array_equal([run.cycles, run.rul_cycles, run.rul_low], [[2, 10, 19], [2, 3, 4], [5, 4, 3]])
    assert np.isnan(run.rul_high).all()
    assert estimator.given == list(history.readings())[:4]


def test_a_replay_with_nothing_to_judge_reads_nothing():
    run = replay(estimator := Echo(), History("cell", [1, 2], [2, 2]), 100, "method")
    assert (len(run.cycles), estimator.given) == (0, [])


def test_a_sibling_that_ends_today_has_not_outlived_today():
    assert median_outliving(np.array([10, 20, 60]), 20) == 60


@pytest.mark.filterwarnings("error")
def test_the_line_needs_two_readings_and_a_fall_and_never_ends_in_the_past():
    ends = line_through_last_half(np.arange(1.0, 7), np.array([16, 14, 14, 13, 5, 4]) / 16, 0.5)
    np.testing.assert_allclose(ends, [np.nan, 5, np.nan, 14 + 1 / 3, 5, 6])


CASE = Case("cell", 2, 1.5, Figures())
CYCLES, CAPACITIES_AH = np.arange(1.0, 7), np.array([2, 1.4, 1.7, 1.5, 1.3, 1.0])
RECORD = Record(Path("cell.csv"), 2, History("cell", CYCLES, CAPACITIES_AH), CYCLES, CAPACITIES_AH)


def test_a_papers_life_ends_at_the_first_test_reading_below_the_threshold():
    assert RECORD.life_cycles(CASE) == 5
    with pytest.raises(InputError, match="never falls below 1 Ah"):
        RECORD.life_cycles(Case("cell", 2, 1, Figures()))


@pytest.mark.parametrize(("normalised", "unit_ah"), [(False, 1), (True, 2)])
@pytest.mark.parametrize(("to_eol", "count"), [(True, 3), (False, 4)])
def test_a_papers_figures_follow_their_formulas(normalised, unit_ah, to_eol, count):
    errors_ah, paper = np.array([0.1, -0.2, 0, 0.3]), Paper("", "", (), normalised=normalised)
    figures = RECORD.figures(paper, CASE, CYCLES[2:], CAPACITIES_AH[2:] + errors_ah, to_eol=to_eol)
    sizes, actual = np.abs(errors_ah[:count]) / unit_ah, CAPACITIES_AH[2:][:count] / unit_ah
    squared = np.mean(sizes**2)
    assert figures == pytest.approx(
        (sizes.mean(), squared**0.5, 100 * np.mean(sizes / actual), 1 - squared / actual.var(), -1)
    )


def test_figures_that_are_undefined_are_none():
    figures = RECORD.figures(
        Paper("", "", ()), Case("cell", 4, 1.5, Figures()), CYCLES[4:], np.full(2, 1.5), to_eol=True
    )
    assert (figures.r2, figures.error_cycles) == (None, None)
