"""What a BMS claims the capacity to be, and whether that is a measurement or only its setting."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.capacity.points import STRIDE, Point
from edge_rul.capacity.sources.source import Capacity
from edge_rul.notice import Notice
from edge_rul.samples.sample import Sample
from edge_rul.samples.tally import Tally

BMS_SD = 0.02
"""The error of a BMS's scale. It is assumed, since a BMS does not state it."""

_SOC_SD = 0.003  # of a point's state of charge, at best
_SOC_JUMP = 0.05  # beyond what the charge explains, as when a BMS recalibrates
_OUTLIER_DEVIATIONS = 3.0
_MEMORY = 8  # readings that are averaged, to compare and never to report
_FLAT_CYCLES, _LEAST_FADE = 100, 0.005  # even a 4,000-cycle cell loses this much in that time


@dataclass(slots=True)
class Claim:
    """The figures from one of the BMS's sources, `soc` or `bms`: at first, and lately."""

    source: str
    first_ah: float = 0.0
    latest_ah: float = 0.0
    count: int = 0
    _first_cycles: float = 0.0

    def add(self, capacity_ah: float, tally: Tally) -> None:
        self.count += 1
        memory = _MEMORY if self.source == "soc" else 1
        self.latest_ah += (capacity_ah - self.latest_ah) / min(self.count, memory)
        if self.count <= memory:
            self.first_ah, self._first_cycles = self.latest_ah, tally.age_cycles

    def may_be_setting(self, tally: Tally) -> bool:
        change = abs(self.latest_ah / self.first_ah - 1)
        if self.source == "bms":
            return change < 1e-9
        is_flat = tally.age_cycles > self._first_cycles + _FLAT_CYCLES and change < _LEAST_FADE
        return is_flat or abs(self.latest_ah / tally.rated_ah - 1) <= BMS_SD

    def reading(self, capacity_ah: float, noise_sd: float, tally: Tally) -> Capacity:
        self.add(capacity_ah, tally)
        if not self.may_be_setting(tally):
            return Capacity(capacity_ah, noise_sd, BMS_SD)
        notice = Notice("may_be_setting", {"source": self.source, "capacity": float(f"{self.latest_ah:.4g}")})
        return Capacity(capacity_ah, noise_sd, BMS_SD, 1.0, notices=(notice,))


def soc_of(sample: Sample) -> float:
    """From 0 to 1. It is NaN at either end, where a BMS holds its figure while charge goes on moving."""
    soc_percent = sample.soc_percent
    return soc_percent / 100 if soc_percent is not None and 0.5 < soc_percent < 99.5 else math.nan


def share_by_soc(points: Sequence[Point], socs: Floats | None = None) -> tuple[float, float] | None:
    """The charge over the change in the state of charge, as a share of the rating, and its relative error.

    Each unbroken charge or discharge gives a straight line. One that is crooked, or far from the rest, loses weight.
    """
    columns = Point(*np.array(points).T)
    socs, moves = columns.soc if socs is None else socs, np.diff(columns.charge)
    goes_on = (np.diff(columns.run) == 0) & (abs(np.diff(socs)) < _SOC_JUMP + 2 * abs(moves))
    goes_on[1:] &= moves[1:] * moves[:-1] > -STRIDE * STRIDE / 4
    lines, rise = [], 0.0
    for rows in np.split(np.arange(len(socs)), np.flatnonzero(~goes_on) + 1):
        charges, claimed = columns.charge[rows] - columns.charge[rows].mean(), socs[rows] - socs[rows].mean()
        rise += np.nan_to_num(charges @ claimed)
        if (squares := charges @ charges) > 4 * STRIDE * STRIDE and (slope := charges @ claimed / squares) > 0:
            claimed_variance = (_SOC_SD**2 + np.mean((claimed - slope * charges) ** 2)) / slope**2 * len(rows) / 3
            variance = claimed_variance / squares + np.ptp(columns.variance[rows]) / np.ptp(charges) ** 2
            lines.append((-math.log(slope), 1 / variance))
    if not lines or rise <= 0:  # A reversed current makes it fall with the charge.
        return None
    shares, weights = np.array(sorted(lines)).T
    middle = shares[np.searchsorted(weights.cumsum(), weights.sum() / 2)]
    weights /= 1 + weights * (shares - middle) ** 2 / _OUTLIER_DEVIATIONS**2
    return math.exp(weights @ shares / weights.sum()), 1 / math.sqrt(weights.sum())
