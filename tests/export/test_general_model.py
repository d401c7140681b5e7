"""What the packaged model tells the owner of a pack. The packs are simulated, by code that training does not use."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from benchmarks.simulated_packs import RATED_CYCLES, score_packs, simulated_packs
from edge_rul import Estimator, load
from edge_rul.bundle import GENERAL_MODEL

MODEL = load()


def estimate(cycles, life_cycles, *, noise_soh=0.01, new_soh=1.0, uncertainty_ah=None, **settings):
    estimator, random = Estimator(MODEL, rated_ah=100, **settings), np.random.default_rng(0)
    for cycle in cycles:
        soh = new_soh - 0.2 * cycle / life_cycles + random.normal(0, noise_soh)
        estimator.absorb(int(cycle), 100 * soh, uncertainty_ah=uncertainty_ah)
    return estimator.estimate()


def test_the_bundle_is_small():
    assert GENERAL_MODEL.stat().st_size < 256 * 1024


def test_long_lived_packs_get_believable_and_steady_estimates():
    scores = score_packs(MODEL, list(simulated_packs(6, metered=False, seed=1)), RATED_CYCLES)
    assert scores.error < min(22, scores.line_error)
    assert scores.under_a_third <= 1
    assert scores.covered >= 85


@pytest.mark.parametrize("rated_cycles", [1000, 3000, 6000])
def test_the_data_sheet_guides_a_new_pack_that_also_ages_by_time(rated_cycles):
    young = estimate([1], 6000, rated_cycles=rated_cycles)
    assert young.rul_low < 0.4 * rated_cycles < young.eol_cycle < rated_cycles < young.rul_high
    assert not young.too_early


def test_the_packs_own_fade_overrules_the_data_sheet():
    assert estimate(range(1, 1200, 10), 1500, rated_cycles=6000).eol_cycle == pytest.approx(1500, rel=0.15)


def test_without_a_data_sheet_it_is_too_early_until_the_fade_shows():
    young, old = estimate(range(1, 900, 30), 6000), estimate(range(1, 4800, 30), 6000)
    assert young.too_early
    assert young.rul_low < 5100 < young.rul_high
    assert not old.too_early


def test_a_used_pack_whose_count_starts_at_zero_has_not_crashed():
    used = estimate(np.arange(40) // 2, 6000, noise_soh=0.02, new_soh=0.9, uncertainty_ah=4)
    assert used.rul_cycles > 300
    assert used.too_early


def test_a_lower_threshold_is_reached_later():
    lives = [estimate(range(1, 1500, 30), 6000, eol_ah=eol_ah).rul_cycles for eol_ah in (99, 90, 80, 70, 60)]
    assert lives == sorted(set(lives))


def test_a_dated_history_is_answered_in_days():
    estimator = Estimator(MODEL, rated_ah=100, age_from="time")
    for month in range(48):
        estimator.absorb(month, 96 - month / 4, datetime(2020, 1, 1, tzinfo=UTC) + timedelta(days=30 * month))
    assert estimator.estimate().rul_days == pytest.approx(17 * 30, rel=0.35)


def test_a_rating_that_is_far_too_low_is_unfamiliar():
    assert "unfamiliar" in estimate(range(1, 200), 1000, noise_soh=0.001, new_soh=1.45).flags
    assert "unfamiliar" not in estimate(range(1, 200), 1000, noise_soh=0.001).flags
