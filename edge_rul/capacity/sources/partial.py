"""Capacity from partial cycles, by the model of the two electrodes. Voltages and resistances are per cell."""

import math
from dataclasses import dataclass, field

import numpy as np

from edge_rul.capacity.chemistry import CHEMISTRIES
from edge_rul.capacity.electrodes.learning import LearnedCell
from edge_rul.capacity.points import LEAST_TRAVEL, Point, Pool, travel
from edge_rul.capacity.sources.claims import share_by_soc
from edge_rul.capacity.sources.comparison import CURVE_RATIOS, Comparison
from edge_rul.capacity.sources.source import Capacity
from edge_rul.notice import Notice
from edge_rul.samples.tally import Tally

TYPICAL_SAG_V = 0.1
"""At 1C, until the pack's own resistance has shown."""

_QUIET_C = 0.2


@dataclass(slots=True)
class PartialCycles:
    """Decides when the pooled points are read.

    Attributes:
        has_fixed_top: The user has said at which voltage the pack is full.
        missed_step: The last points of an LFP pack did not show graphite's step.
    """

    chemistry: str
    cell: LearnedCell
    has_fixed_top: bool
    pool: Pool = field(default_factory=Pool)
    missed_step: bool = False
    _counted_until_ah: float = 0.0

    def read(self, ohms: float, tally: Tally, others: Comparison, count: Capacity | None = None) -> Capacity | None:
        """The pool's reading, if it holds enough. A count from full to low sets the scale of later ones."""
        pool, cell, rated_ah = self.pool, self.cell, tally.rated_ah
        pool.is_due = False
        if count:  # A pack that is counted in every cycle needs no other readings.
            self._counted_until_ah = tally.drawn_ah + 1.2 * count.capacity_ah
        elif tally.drawn_ah < self._counted_until_ah:
            return None
        if not pool.is_enough(is_first=bool(count or not cell.cycles)):
            return None
        points = pool.points
        if cell.top_v is None:  # On a plateau, only a full charge says where the points lie.
            runs = {point.run for point in points if point.is_full}
            points = [point for point in points if point.run in runs]
            if travel(points) < LEAST_TRAVEL / 2:
                return None
        if (by_soc := share_by_soc(pool.take())) and tally.is_credible(by_soc[0] * rated_ah):
            others.soc.add(by_soc[0] * rated_ah, tally)
        if cell.top_v is not None and not self._survey(points, ohms * rated_ah or TYPICAL_SAG_V, tally, others):
            return None
        health = cell.read(points, count and (math.log(count.capacity_ah / rated_ah), count.scale_sd))
        self.missed_step = health is None
        return health and Capacity(health.share * rated_ah, *health[1:], cell.revision)

    def _survey(self, points: list[Point], sag_v: float, tally: Tally, others: Comparison) -> bool:
        """See how high an oxide cell is charged, and what size it seems. False if no such cell gives these points."""
        cell, columns = self.cell, Point(*np.array(points).T)
        rest_v = columns.rest_v(sag_v)
        by_curve = share_by_soc(points, CHEMISTRIES[self.chemistry].soc(rest_v))
        if by_curve is None:
            return False
        if not tally.is_credible(by_curve[0] * tally.rated_ah / CURVE_RATIOS[1] ** (by_curve[0] > 1)):
            tally.notices.append(Notice("far_from_rating", {"capacity": by_curve[0] * tally.rated_ah}))
            return False
        others.curve.add(by_curve[0] * tally.rated_ah, tally)
        if cell.is_new:
            cell.size = math.log(min(max(1.0, by_curve[0] / CURVE_RATIOS[1]), by_curve[0] / CURVE_RATIOS[0]))
        if cell.top_v and not self.has_fixed_top:
            is_quiet = abs(columns.current_c) + abs(columns.slow_c) < _QUIET_C
            cell.top_v = round(float(np.max(rest_v, initial=cell.top_v, where=is_quiet)), 2)
        return True
