"""Simulated 280 Ah home packs, for scoring alone. Nothing is fitted to them.

Capacity is lost day by day, to calendar ageing that follows the weather, to
throughput that follows the sun, and to wear that feeds on the loss so far.
"""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from edge_rul import Estimator, Model
from edge_rul.algorithms.arrays import Floats
from edge_rul_export.evaluation.baselines import line_through_last_half

RATED_AH = 280
RATED_CYCLES = 6000
_EOL_SOH = 0.8
_ESTIMATES = 50  # along each life, at most
_INSTALLED = datetime(2020, 1, 1, tzinfo=UTC)


class Pack(NamedTuple):
    """Readings from the first to end of life, which comes at `life_cycles` by the same count."""

    cycles: Floats
    days: Floats
    soh: Floats
    uncertainties_soh: Floats | None
    life_cycles: float


class PackScores(NamedTuple):
    """Percentages, over the readings from 10% to 90% of life.

    Attributes:
        early_error: The error in the first half of life alone.
        under_a_third: The share of estimates that gave less than a third of the true remaining life.
        covered: An interval whose late end is beyond the horizon covers all that is later than its early end.
        step: 95% of the changes in remaining life from one estimate to the next were smaller than this.
        line_error: The error of a straight line through the newer half of the readings.
    """

    error: float
    early_error: float
    under_a_third: float
    covered: float
    step: float
    too_early: float
    line_error: float


def simulated_packs(count: int, *, metered: bool, seed: int = 0) -> Iterator[Pack]:
    """Packs whose lives scatter by 20% around the data sheet's, with a yearly swing of 0.5 to 2%.

    They are read monthly from new, with 1% noise. If `metered`, they are read 2 to 8 times a month, with a stated noise
    of 1 to 4%, from a health of 85 to 100%, by a counter that starts at 0.
    """
    random = np.random.default_rng(seed)
    for _ in range(count):
        cycles, soh, summer = _daily(RATED_CYCLES * random.lognormal(0, 0.2), random)
        end = int(np.argmax(soh < _EOL_SOH))
        if metered:
            start = int(np.argmax(soh <= random.uniform(0.85, 1)))
            days = start + np.flatnonzero(random.random(end - start) < random.uniform(2, 8) / 30)
            noise_soh = random.uniform(0.01, random.uniform(0.01, 0.04), len(days))
        else:
            days = np.arange(0, end, 30)
            noise_soh = np.full(len(days), 0.01)
        read_soh = soh[days] * (1 + random.uniform(0.005, 0.02) * summer[days] + random.normal(0, noise_soh))
        counted = np.floor(cycles - cycles[days[0]])
        yield Pack(counted[days], days - days[0], read_soh, noise_soh if metered else None, counted[end])


def _daily(life_cycles: float, random: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Each day's cycle count, true SoH, and season from -1 to 1."""
    cycles_per_day = random.uniform(0.7, 1.3)
    summer = np.sin(2 * np.pi * (np.arange(round(1.1 * life_cycles / cycles_per_day)) / 365.25 + random.random()))
    cycles = np.cumsum(cycles_per_day * (1 + random.uniform(0, 0.5) * summer))
    end = int(cycles.searchsorted(life_cycles))
    calendar = np.sqrt(np.cumsum(2 ** (random.uniform(0, 1) * summer)))
    throughput = cycles ** random.uniform(0.8, 1.1)
    calendar_share = random.uniform(0.05, 0.7)
    loss = calendar_share * calendar / calendar[end] + (1 - calendar_share) * throughput / throughput[end]
    if random.random() < 0.5:
        wear = np.expm1(random.uniform(3, 8) * loss)
        loss = loss + random.uniform(0.1, 1) * wear / wear[end]
    new_soh = random.uniform(0.99, 1.04)
    return cycles, new_soh - (new_soh - _EOL_SOH) * loss / loss[end], summer


def score_packs(model: Model, packs: list[Pack], rated_cycles: float | None) -> PackScores:
    means, steps = [], []
    for pack in packs:
        estimator, ages, life = (
            Estimator(model, rated_ah=RATED_AH, rated_cycles=rated_cycles),
            pack.cycles,
            pack.life_cycles,
        )
        judged, rows = (ages >= 0.1 * life) & (ages <= 0.9 * life), []
        judged &= np.arange(len(ages)) % (judged.sum() // _ESTIMATES + 1) == 0
        for row in range(np.flatnonzero(judged)[-1] + 1):
            time = _INSTALLED + timedelta(days=int(pack.days[row]))
            stated_ah = None if pack.uncertainties_soh is None else RATED_AH * pack.uncertainties_soh[row]
            estimator.absorb(int(ages[row]), RATED_AH * pack.soh[row], time, None, stated_ah)
            if judged[row]:
                estimate = estimator.estimate()
                rows.append([estimate.rul_cycles, estimate.rul_low, estimate.rul_high, estimate.too_early])
        said, low, high, too_early = np.array(rows, dtype=float).T
        left = life - ages[judged]
        errors = np.fmin(np.abs(said - left) / life, 1)
        line_errors = np.fmin(np.abs(line_through_last_half(ages, pack.soh, _EOL_SOH)[judged] / life - 1), 1)
        columns = (
            errors,
            errors[left > life / 2],
            said < left / 3,
            (low <= left) & ~(left > high),
            too_early,
            line_errors,
        )
        means.append([column.mean() for column in columns])
        steps += list(np.abs(np.diff(said)) / np.maximum(said[:-1], 1))
    error, early_error, under_a_third, covered, too_early, line_error = 100 * np.mean(means, axis=0)
    step = 100 * float(np.nanquantile(steps, 0.95))
    return PackScores(error, early_error, under_a_third, covered, step, too_early, line_error)
