"""Gathers anchors into stretches, and stretches into a reading.

An anchor is a moment whose state of charge is known. A stretch is a run of anchors in one direction, with all the
charge between them counted.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from edge_rul.capacity.sources.fitting import Fit, Level, Pair, pair_of, total_least_squares
from edge_rul.samples.tally import Tally

STRIDE = 0.05  # of the rated capacity, between anchors

# Shares of the capacity.
_SAME_PLACE = 0.01
_TURN = 0.04
_LEAST_STRETCH = 0.06
_LEAST_SPAN = 0.25  # of all the stretches in a reading
# A deep stretch or a full pool is nearly as good as it gets, so it may be less precise, by up to this factor.
_DEEP_SPAN, _AMPLE_SPAN, _MOST_ALLOWANCE = 0.3, 0.8, 2.5
_MOST_OPEN = 40
_MOST_POOLED = 60
_OLDEST_S = 60 * 86_400.0  # older stretches describe a younger pack


class Anchor(NamedTuple):
    """`level` is a cell's voltage without its quick sag, or a state of charge. `lag_v` scales with the slow sag."""

    level: float
    level_sd: float
    lag_v: float
    charge_ah: float
    variance_ah2: float
    time_s: float


@dataclass(slots=True)
class Average:
    """Weighted sums of the samples that make up the next anchor, which smooths noise and coarse steps."""

    start_ah: float
    weight: float = 0.0
    level: float = 0.0
    charge_ah: float = 0.0
    current_a: float = 0.0
    slow_a: float = 0.0
    load_a: float = 0.0

    def add(self, level: float, tally: Tally, weight: float, load_a: float) -> None:
        self.weight += weight
        self.level += weight * level
        self.charge_ah += weight * tally.charge_ah
        self.current_a += weight * tally.current_a
        self.slow_a += weight * tally.slow_a
        self.load_a += weight * load_a

    def means(self) -> list[float]:
        """Of the level, the charge, the current, the slow current and the load."""
        return [each / self.weight for each in (self.level, self.charge_ah, self.current_a, self.slow_a, self.load_a)]


def anchor_at(level: float, level_sd: float, lag_v: float, charge_ah: float, tally: Tally) -> Anchor:
    return Anchor(level, level_sd, lag_v, charge_ah, tally.variance_ah2, tally.time_s)


@dataclass(slots=True)
class Stretches:
    """The stretch in progress, and the closed ones that have not yet gone into a reading."""

    rated_ah: float
    open: list[Anchor] = field(default_factory=list)
    closed: list[list[Anchor]] = field(default_factory=list)
    _has_news: bool = False

    def add(self, anchor: Anchor) -> bool:
        """Returns whether the anchor shows that the pack has turned, which closes a stretch."""
        if self.open and abs(anchor.charge_ah - self.open[-1].charge_ah) < _SAME_PLACE * self.rated_ah:
            twin = self.open[-1]
            self._has_news |= anchor.level_sd < 0.9 * twin.level_sd
            if anchor.level_sd <= twin.level_sd:
                self.open[-1] = anchor
            return False
        self.open.append(anchor)
        self._has_news = True
        first_ah = self.open[0].charge_ah
        distances_ah = [abs(each.charge_ah - first_ah) for each in self.open]
        furthest = distances_ah.index(max(distances_ah))
        if abs(anchor.charge_ah - self.open[furthest].charge_ah) < _TURN * self.rated_ah:
            if len(self.open) < _MOST_OPEN:
                return False
            furthest = len(self.open) - 1
        self._close(self.open[: furthest + 1])
        del self.open[:furthest]
        return True

    def end(self) -> None:
        """Close the stretch in progress, because what follows cannot be counted from it."""
        self._close(self.open)
        self.open = []

    def restart(self) -> None:
        """Close the stretch in progress, and begin the next at its last anchor."""
        self._close(self.open)
        self.open = self.open[-1:]

    def pooled(self, now_s: float, *, with_open: bool) -> list[list[Anchor]]:
        self.closed = [stretch for stretch in self.closed if now_s - stretch[-1].time_s <= _OLDEST_S]
        return [*self.closed, self.open] if with_open and self._is_long_enough(self.open) else list(self.closed)

    def worth_fitting(self, now_s: float, *, with_open: bool) -> list[list[Anchor]]:
        """The pooled stretches, or none if they are plainly too few, or a long rest has added nothing to them."""
        if with_open and not self._has_news:
            return []
        self._has_news &= not with_open
        pooled = self.pooled(now_s, with_open=with_open)
        return pooled if sum(map(_extent_ah, pooled)) >= _LEAST_SPAN / 2 * self.rated_ah else []

    def use_up(self, *, with_open: bool) -> None:
        self.closed = []
        if with_open:
            self.open = self.open[-1:]

    def _close(self, stretch: list[Anchor]) -> None:
        if self._is_long_enough(stretch):
            self.closed.append(stretch)
        while sum(map(len, self.closed)) > _MOST_POOLED:
            del self.closed[0]

    def _is_long_enough(self, stretch: list[Anchor]) -> bool:
        return _extent_ah(stretch) >= _LEAST_STRETCH * self.rated_ah


def _extent_ah(stretch: list[Anchor]) -> float:
    charges_ah = [anchor.charge_ah for anchor in stretch]
    return max(charges_ah) - min(charges_ah) if stretch else 0.0


def pairs_of(
    stretches: Sequence[Sequence[Anchor]], levels_of: Callable[[Sequence[Anchor]], list[Level]], least_span_sd: float
) -> list[Pair]:
    """Without any stretch in which the state of charge hardly moved, or moved against the charge."""
    pairs = (
        pair_of(
            levels_of(each),
            charge_variance_ah2=each[-1].variance_ah2 - each[0].variance_ah2,
            least_span_sd=least_span_sd,
        )
        for each in stretches
    )
    return [pair for pair in pairs if pair and pair.span >= _LEAST_STRETCH / 2]


def precise_fit(pairs: Sequence[Pair], *, wanted_sd: float) -> Fit | None:
    """The capacity, if the pairs tell it to within the share `wanted_sd`, or nearly as well as more of them could."""
    spans = [pair.span for pair in pairs]
    if sum(spans) < _LEAST_SPAN:
        return None
    fit = total_least_squares(pairs)
    allowance = min(max(1.0, max(spans) / _DEEP_SPAN, sum(spans) / _AMPLE_SPAN), _MOST_ALLOWANCE)
    return fit if fit.sd_ah <= wanted_sd * allowance * fit.capacity_ah else None
