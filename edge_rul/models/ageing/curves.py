"""The bank of ageing curves. Each is the loss of the logarithm of health, at an age in years and in cycles:

    loss = amplitude * (a * years ** p + b * cycles ** z), which is steeper past any knee.

The bank holds shapes, which are everything but the amplitude. That is left free, so no fade is too fast to follow.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from edge_rul.algorithms.arrays import Floats, Parts
from edge_rul.models.contract import Context, Use

LOSS_AT_90, LOSS_AT_80 = -math.log(0.9), -math.log(0.8)
BENCH_PACE = 10  # a laboratory cycles about this many times as often as an owner
# A count that does not start at 0 tells the age by the pace, but not that of a battery that is now hardly used.
LEAST_PACE, MOST_COUNTED_YEARS = 50, 15


class Shapes(NamedTuple):
    """One draw from the prior for each shape, as (shapes, 1) arrays.

    Attributes:
        time_power: With `cycle_power`, `p` and `z` in the equation.
        balance: A standard normal, which sets `b` against `a`.
        unseen_years: The age when the cycle count began, if the owner does not say.
        cycles_per_year: The pace, for readings that lack dates or cycles.
        new_spread: One standard deviation of the health when new.
        shown: A standard normal, which sets the share of the fade that a doubtful calibration shows.
        knee_rate: How much faster it has faded since its knee. It is 1 for a shape that has none.
        knee_share: The share of the loss so far that came before the knee, had it not been for the knee.
        stagger: From 0 to 1. It shifts the amplitudes that are tried, so that together they lie densely.
    """

    time_power: Floats
    cycle_power: Floats
    balance: Floats
    unseen_years: Floats
    cycles_per_year: Floats
    new_spread: Floats
    shown: Floats
    knee_rate: Floats
    knee_share: Floats
    stagger: Floats


class LogNormal(NamedTuple):
    """A median, and one standard deviation of the logarithm."""

    median: float
    spread: float


class Lives(NamedTuple):
    """The rest of the prior.

    Attributes:
        years_to_90: In storage.
        cycles_to_80: In service, by cycling alone.
        bench_cycles_to_80: In a laboratory.
        per_rated: The true life over the data sheet's.
        knee_loss: The loss at which a knee begins.
    """

    years_to_90: LogNormal
    cycles_to_80: LogNormal
    bench_cycles_to_80: LogNormal
    per_rated: LogNormal
    knee_loss: LogNormal


class Bank(NamedTuple):
    shapes: Shapes
    lives: Lives

    def store(self, parts: Parts) -> None:
        parts.settings["ageing"] = self.lives._asdict()
        parts.arrays |= {
            f"ageing.{name}": each.ravel().astype(np.float16) for name, each in self.shapes._asdict().items()
        }

    @classmethod
    def restore(cls, parts: Parts) -> Self:
        columns = np.array([parts.arrays[f"ageing.{name}"] for name in Shapes._fields], dtype=float)
        lives = {name: LogNormal(*each) for name, each in parts.settings["ageing"].items()}
        return cls(Shapes(*columns[..., None]), Lives(**lives))


class Curves:
    """The bank's shapes for one battery, before any knee. At an amplitude of 1, each is at the prior's median.

    Attributes:
        spread: (shapes, 1) one standard deviation of the amplitude's logarithm.
        past: (shapes, knots) the loss at each knot.
        now: (shapes, 1).
    """

    def __init__(self, bank: Bank, context: Context, use: Use, bench: float, cycles: Floats, years: Floats) -> None:
        shapes, lives = self._shapes, _ = bank
        self._in_years = use.is_dated
        by_time, time_loss = lives.years_to_90, LOSS_AT_90
        if context.rated_years:
            by_time, time_loss = (
                LogNormal(context.rated_years * lives.per_rated.median, lives.per_rated.spread),
                LOSS_AT_80,
            )
        by_cycles = lives.cycles_to_80
        by_cycles = by_cycles._replace(median=by_cycles.median ** (1 - bench) * lives.bench_cycles_to_80.median**bench)
        if context.rated_cycles:
            by_cycles = LogNormal(context.rated_cycles * lives.per_rated.median, lives.per_rated.spread)
        # Two independent amplitudes are the same as their ratio, which is part of the shape, and a common factor.
        time_spread, cycle_spread = shapes.time_power * by_time.spread, shapes.cycle_power * by_cycles.spread
        ratio_spread = np.hypot(time_spread, cycle_spread)
        self.spread = time_spread * cycle_spread / ratio_spread
        tilt = shapes.balance / ratio_spread
        self._log_a = math.log(time_loss) - shapes.time_power * math.log(by_time.median) - tilt * time_spread**2
        self._log_b = math.log(LOSS_AT_80) - shapes.cycle_power * math.log(by_cycles.median) + tilt * cycle_spread**2

        cycles, years = np.append(cycles, use.cycle), np.append(years, use.years)
        self._pace = shapes.cycles_per_year * BENCH_PACE**bench
        if context.age_in_days:
            cycles = self._pace * (years - years.min())
        elif use.cycles_per_year is not None:
            self._pace = np.full_like(self._pace, use.cycles_per_year)
        if not use.is_dated:
            years = cycles / self._pace
        first_cycle, first_years = cycles.min(axis=-1, keepdims=True), years.min(axis=-1, keepdims=True)
        counted = np.maximum(first_cycle - 1, 0)
        if use.installed_years is None:
            start_years = shapes.unseen_years + np.minimum(
                counted / np.maximum(self._pace, LEAST_PACE), MOST_COUNTED_YEARS if use.is_dated else np.inf
            )
            start_cycles = counted + shapes.unseen_years * self._pace
        else:
            start_years = np.maximum(first_years - use.installed_years, 0)
            start_cycles = np.maximum(counted, start_years * self._pace)
        years, cycles = start_years + (years - first_years), start_cycles + (cycles - first_cycle)
        self._years, self._cycles = years[..., -1:], cycles[..., -1:]
        losses = self._loss(years, cycles)
        self.past, self.now = losses[:, :-1], losses[:, -1:]

    def ahead(self, distances: Floats) -> Floats:
        """(shapes, distances) the further loss, so many years on if the readings have dates, or else so many cycles."""
        years, cycles = (distances, distances * self._pace) if self._in_years else (distances / self._pace, distances)
        return self._loss(self._years + years, self._cycles + cycles) - self.now

    def _loss(self, years: Floats, cycles: Floats) -> Floats:
        by_time = np.exp(self._log_a + self._shapes.time_power * np.log(years + 1e-9))
        return np.asarray(by_time + np.exp(self._log_b + self._shapes.cycle_power * np.log(cycles + 1e-6)))
