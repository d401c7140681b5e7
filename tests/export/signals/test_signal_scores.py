"""The held-out opinion against refitting, and the trial's scores on made-up opinions whose errors are known."""

import numpy as np
import pytest
from scipy.stats import ttest_1samp

from edge_rul.models.fleet.features import life_per_age, log_ratio_of
from edge_rul.models.signals.regression import STATE_INPUTS, Weighting
from edge_rul_export.signals.kernel import KernelRidge
from edge_rul_export.signals.rows import Rows
from edge_rul_export.signals.selection import Trial, _is_positive

CELLS = np.repeat([2, 3, 5, 6, 7], [3, 4, 3, 3, 3])


def made_up(seed=0):
    """Capacity alone is off by a third or so. The last cell's life is uncertain, and the second signal half stale."""
    random, count = np.random.default_rng(seed), len(CELLS)
    truth = np.array([1.05, 1 / 0.9, 10, 11, *random.uniform(1.5, 6, count - 4)])
    middle = log_ratio_of(truth - 1) + random.normal(0, 0.5, count)
    middle[[0, 5]] += -2, 2  # one row has no life left, and one is over twice too late
    interval = middle[:, None] + [0, -1, 1] * random.uniform(0.1, 0.7, (count, 1))
    state, levels = random.normal(size=(count, STATE_INPUTS)), random.normal(size=(count, 2))
    return Rows(
        CELLS, np.ones(count), state, levels, np.tile([1, 0.5], (count, 1)), interval, truth, 1 - 0.5 * (CELLS == 7)
    )


def test_a_held_out_opinion_is_that_of_a_fit_without_the_cell():
    ridge, shares = KernelRidge(rows := made_up()), np.array([0.3, 0.7])
    kernel, covariance = ridge._kernels(shares)
    for own in (rows.cell == number for number in np.unique(rows.cell)):
        coefficients = np.linalg.solve(covariance[~own][:, ~own], log_ratio_of(rows.life_per_age - 1)[~own])
        assert ridge.held_out(shares)[own] == pytest.approx(kernel[own][:, ~own] @ coefficients)


@pytest.mark.parametrize("seed", range(3))
def test_a_gain_is_judged_by_a_one_sided_t_test(seed):
    gains = np.random.default_rng(seed).normal(0.5, 1, 5)
    confidence = 1 - ttest_1samp(gains, 0, alternative="greater").pvalue
    assert (_is_positive(gains, confidence - 1e-6), _is_positive(gains, confidence + 1e-6)) == (True, False)
    assert not _is_positive(np.zeros(5), 0.7)


class Scripted:
    """A trial whose opinions miss the truth by a given scatter, for each share of the two signals."""

    def __init__(self, monkeypatch, scatters):
        self.rows, noise = made_up(), np.random.default_rng(1).normal(size=len(CELLS))
        truth = log_ratio_of(self.rows.life_per_age - 1)
        self.opinions = {shares: truth + scatter * noise for shares, scatter in scatters.items()}
        monkeypatch.setattr(KernelRidge, "held_out", lambda _, shares: self.opinions[tuple(shares)])
        self.trial = Trial(self.rows)
        self.usual_width = np.median(np.ptp(self.rows.capacity_only, axis=1))

    def joined(self, shares, present, odds=1.25):
        presence = self.trial.ridge.presence[:, present].mean(axis=1)
        return list(
            map(Weighting(self.usual_width, odds).join, self.rows.capacity_only, self.opinions[shares], presence)
        )

    def shares_of_life(self, log_ratios):
        return np.array([list(map(life_per_age, row)) for row in log_ratios]).T / self.rows.life_per_age

    def errors(self, *opinion, **odds):
        misses = abs(self.shares_of_life(self.joined(*opinion, **odds))[0] - 1).clip(max=1) * self.rows.certainty
        return np.array([misses[number == CELLS].mean() for number in np.unique(CELLS)])

    def percent(self, values):
        """From 10% to 90% of life, which leaves out the first row and the fourth."""
        return round(100 * np.average(np.delete(values, [0, 3]), weights=np.delete(self.rows.certainty, [0, 3])), 1)


def test_a_signals_gain_is_a_third_what_it_does_alone_and_two_thirds_what_it_adds(monkeypatch):
    script = Scripted(monkeypatch, {(0, 0): 0.8, (1, 0): 0.2, (0, 1): 0.9, (0.5, 0.5): 0.25})
    alone = script.errors((0, 0), [0]) - script.errors((1, 0), [0])
    added = script.errors((0, 1), [0, 1]) - script.errors((0.5, 0.5), [0, 1])
    assert script.trial.gains(lambda *_: None) == pytest.approx([np.mean(alone + 2 * added) / 3, 0])


def test_the_odds_are_the_best_on_held_out_cells_drawn_toward_the_prior_as_if_it_were_ten(monkeypatch):
    script, both = Scripted(monkeypatch, {(0.5, 0.5): 0.3}), ((0.5, 0.5), [0, 1])
    best = min(np.geomspace(0.1, 10, 21), key=lambda odds: script.errors(*both, odds=odds).mean())
    weighting, scores = script.trial.calibrate()
    assert (weighting.usual_width, weighting.odds) == pytest.approx((script.usual_width, (best * 1.25**2) ** (1 / 3)))
    middle, low, high = script.shares_of_life(script.joined(*both, weighting.odds))
    alone = script.shares_of_life(script.rows.capacity_only)[0]
    assert scores == {
        "capacity_alone_error_percent": script.percent(abs(alone - 1).clip(max=1)),
        "error_percent": script.percent(abs(middle - 1).clip(max=1)),
        "interval_covers_percent": script.percent((low <= 1) & (high >= 1)),
        "interval_width_percent": script.percent(high - low),
    }


def test_opinions_that_do_not_beat_capacity_alone_give_no_weighting(monkeypatch):
    script = Scripted(monkeypatch, {(0.5, 0.5): 0})
    script.opinions[0.5, 0.5] = script.rows.capacity_only[:, 0]
    script.rows.capacity_only[:, 1] -= 3
    assert script.trial.calibrate() is None
