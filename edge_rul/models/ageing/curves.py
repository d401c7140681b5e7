"""The bank of ageing curves. Each is the loss in the logarithm of health, at an age in years and in cycles:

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
        knee_share: Where the knee began, as a share of the loss that there would be by now without it.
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

    def by_time(self, context: Context) -> tuple[float, LogNormal]:
        """A loss, and the years that it takes."""
        if context.rated_years:
            return LOSS_AT_80, self._from_sheet(context.rated_years)
        # A cell that is made to last many cycles keeps well too.
        median, spread = self.years_to_90
        sturdiness = (context.rated_cycles or self.cycles_to_80.median) / self.cycles_to_80.median
        return LOSS_AT_90, LogNormal(median * sturdiness, spread)

    def by_cycles(self, context: Context, bench: float) -> LogNormal:
        if context.rated_cycles:
            return self._from_sheet(context.rated_cycles)
        median, spread = self.cycles_to_80
        return LogNormal(median ** (1 - bench) * self.bench_cycles_to_80.median**bench, spread)

    def _from_sheet(self, rated: float) -> LogNormal:
        return LogNormal(rated * self.per_rated.median, self.per_rated.spread)


class Bank(NamedTuple):
    shapes: Shapes
    lives: Lives

    def store(self, parts: Parts) -> None:
        parts.settings["ageing"] = self.lives._asdict()
        for name, column in self.shapes._asdict().items():
            parts.arrays[f"ageing.{name}"] = column.ravel().astype(np.float16)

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
        self._shapes = shapes = bank.shapes
        (time_loss, by_time), by_cycles = bank.lives.by_time(context), bank.lives.by_cycles(context, bench)
        # Two independent amplitudes are the same as their ratio, which is part of the shape, and a common factor.
        time_spread, cycle_spread = shapes.time_power * by_time.spread, shapes.cycle_power * by_cycles.spread
        ratio_spread = np.hypot(time_spread, cycle_spread)
        self.spread = time_spread * cycle_spread / ratio_spread
        tilt = shapes.balance / ratio_spread
        self._log_a = math.log(time_loss) - shapes.time_power * math.log(by_time.median) - tilt * time_spread**2
        self._log_b = math.log(LOSS_AT_80) - shapes.cycle_power * math.log(by_cycles.median) + tilt * cycle_spread**2

        self._in_years, self._pace = use.is_dated, shapes.cycles_per_year * BENCH_PACE**bench
        if use.cycles_per_year is not None and not context.age_in_days:
            self._pace = np.full_like(self._pace, use.cycles_per_year)
        years, cycles = self._ages(context, use, np.append(years, use.years), np.append(cycles, use.cycle))
        self._years, self._cycles = years[:, -1:], cycles[:, -1:]
        losses = self._loss(years, cycles)
        self.past, self.now = losses[:, :-1], losses[:, -1:]

    def ahead(self, distances: Floats) -> Floats:
        """(shapes, distances) the further loss, so many years on if the readings have dates, or else so many cycles."""
        years, cycles = (distances, distances * self._pace) if self._in_years else (distances / self._pace, distances)
        return self._loss(self._years + years, self._cycles + cycles) - self.now

    def _ages(self, context: Context, use: Use, years: Floats, cycles: Floats) -> tuple[Floats, Floats]:
        """(shapes, knots + 1) the years and the cycles since new. Whichever the readings lack follows from the pace."""
        pace, unseen_years = self._pace, self._shapes.unseen_years
        counted = 0 if context.age_in_days else max(cycles.min() - use.new_at_cycle - 1, 0)
        cycles = cycles - cycles.min()
        if not use.is_dated:
            return unseen_years + (counted + cycles) / pace, unseen_years * pace + counted + cycles
        first, years = years.min(), years - years.min()
        if use.installed_years is None:
            start_years = unseen_years + np.minimum(counted / np.maximum(pace, LEAST_PACE), MOST_COUNTED_YEARS)
            start_cycles = counted + unseen_years * pace
        else:
            start_years = np.full_like(pace, max(first - use.installed_years, 0))
            start_cycles = np.maximum(counted, start_years * pace)
        return start_years + years, start_cycles + (pace * years if context.age_in_days else cycles)

    def _loss(self, years: Floats, cycles: Floats) -> Floats:
        by_time = np.exp(self._log_a + self._shapes.time_power * np.log(years + 1e-9))
        return np.asarray(by_time + np.exp(self._log_b + self._shapes.cycle_power * np.log(cycles + 1e-6)))
