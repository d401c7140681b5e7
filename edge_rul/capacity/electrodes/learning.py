"""Learns one pack's cell from a few of its cycles, spread over its life, and reads each new cycle's fade against it.

A reading is the first cycles' capacity less the fade since, so learning more of the curves does not look like fade.
Capacities here are logarithms of a share of the rating.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge_rul.algorithms.arrays import Floats
from edge_rul.algorithms.robust import median
from edge_rul.capacity.chemistry import CHEMISTRIES
from edge_rul.capacity.electrodes.cell import AT, CYCLE_SDS, MEANS, NAMES, PACK_SDS, voltages
from edge_rul.capacity.electrodes.fitting import VARYING, Cycles, Fit, Prior, fit
from edge_rul.capacity.points import STRIDE, Point

_UNITS = np.array([1, 5000, 5000, 2000, 2000, 1000, 1])  # stored units in one of each of a point's first fields
_FIRST_CYCLES, _MOST_CYCLES = 3, 9  # the first set the scale, and are kept for good
_REFIT_GROWTH = 1 / 8  # the cell is fitted again whenever its record has grown by this share
_START_SPACING = 0.1  # about the step's width
_FADE_SCATTER, _FADE_BEND = 0.01, 0.3  # about a steady fade: from cycle to cycle, and as a share of the whole
_LEAST_NOISE = 0.5  # a model that fits better than this is still no truer
_NOISE_FACTOR, _MOST_NOISE_SD = 2.0, 0.12  # real packs' readings scatter about twice as much as the fit foresees
_FIRST_NOISE_SD = 0.05  # the first reading has less charge behind it, and no learned curve
_MISFIT_RATIO = 3.0  # a few cycles in a row that miss by this multiple of the usual are of another pack
_LEAST_STEP_V = 0.02
_TOP_KNEE = 0.17  # of the rating. Until LFP's rise to full has been learned, it passes for a step above this depth.
_KNEE_DEPTH = 0.9  # of the capacity. From here on, the climb toward empty shows where empty is.
_STEP_LEVEL_SD = 0.08  # beyond what the fit foresees, since graphites and their surplus differ
_LEFT_SD, _MOST_LEFT = 0.6, 0.5  # the error of the share that a typical curve says is left, as a share of it
_LEAST_SCALE_SD = 0.015
_SHARE_SDS = 0.25, 0.4  # of the fade shown, for LFP and for oxides, since lost material also moves the step
_SHALLOW_TO_DEEP = 0.6, 0.85  # of the capacity. From the second on, graphite's lower steps are sure to show fade.
_SHOWN_FADE = 0.04  # once this much has shown, half the doubt that shallow cycles can show any is gone


class Health(NamedTuple):
    """A reading as a share of the rating, with relative errors. `fade_sd` is `Reading.fade_uncertainty`."""

    share: float
    noise_sd: float
    scale_sd: float
    fade_sd: float


@dataclass(slots=True)
class KeptCycle:
    """Its fields are part of the checkpoint's format.

    Attributes:
        number: Its place among all the cycles that were read.
        points: (points, fields), in whole `_UNITS`.
        own: Its own values, of which the first is its fade.
        capacity: What it was read as.
        reach: Its greatest depth, as a share of the rating.
        left: The share that a typical cell has left at its resting voltage there.
    """

    number: int
    points: NDArray[np.int16]
    own: list[float]
    capacity: float = 0.0
    reach: float = 0.0
    left: float = 1.0


@dataclass(slots=True)
class LearnedCell:
    """Its fields are part of the checkpoint's format.

    Attributes:
        top_v: The highest resting voltage of an oxide cell, or None for LFP.
        size: What the cell is expected to hold when new.
        revision: It rises whenever the readings' scale jumps.
        values: The pack's, by name.
        fade: The newest reading's.
        counted: The first cycles' capacity and its error, as a count from full to low has shown it.
    """

    top_v: float | None
    size: float = 0.0
    revision: int = 1
    values: dict[str, float] = field(default_factory=dict)
    cycles: list[KeptCycle] = field(default_factory=list)
    readings: int = 0
    fade: float = 0.0
    noise: float = 1.0
    misfits: int = 0
    counted: tuple[float, float] | None = None
    _precision: Floats | None = field(default=None, init=False)

    @property
    def is_new(self) -> bool:
        """Whether the next points are the first of their pack."""
        return not self.cycles or self.misfits >= _FIRST_CYCLES

    def read(self, points: Sequence[Point], counted: tuple[float, float] | None = None) -> Health | None:
        """The reading that these points give, if any. `counted` is their capacity and its error, if it is known."""
        if self.is_new:
            self.revision, self.values, self.cycles, self.counted = self.revision + bool(self.cycles), {}, [], None
            self.readings, self.fade, self.noise, self.misfits = 0, 0.0, 1.0, 0
        cycle = KeptCycle(self.readings, _packed(points), [])
        found = self._fit_alone(cycle)
        noise_sd = _NOISE_FACTOR * found.fade_sd * max(1.0, found.noise / self.noise) if self.cycles else 0.0
        is_misfit = bool(self.cycles) and found.noise > _MISFIT_RATIO * self.noise
        self.misfits = self.misfits + 1 if is_misfit else 0
        if (
            is_misfit
            or not noise_sd <= _MOST_NOISE_SD
            or (self.top_v is None and not _shows_step(found, is_first=not self.cycles))
        ):
            return None
        self.readings, self.fade = self.readings + 1, float(found.own[0, AT.fade])
        cycle.own, cycle.reach = found.own[0].tolist(), float(found.depths.max())
        rest_v = points[int(found.depths.argmax())].rest_v(found.values[AT.quick_sag_v])
        cycle.left = float(CHEMISTRIES["lfp" if self.top_v is None else "nmc"].soc(rest_v))
        if self.cycles:
            cycle.capacity = self._first_capacity() - self.fade
        else:
            self.values = dict(zip(NAMES, found.values.tolist(), strict=True))
        if not self.cycles or cycle.number > self.cycles[-1].number * (1 + _REFIT_GROWTH):
            self._keep(cycle)
        if counted:
            self.counted = counted[0] + self.fade, math.hypot(counted[1], noise_sd)
        return self._health(cycle, noise_sd)

    def _health(self, cycle: KeptCycle, noise_sd: float) -> Health:
        level, level_sd = self.counted or self._level()
        if self.readings == 1:
            cycle.capacity, noise_sd = level - self.fade, _FIRST_NOISE_SD
        elif abs(jump := level - self._first_capacity()) > 3 * max(level_sd, _LEAST_SCALE_SD):
            self.revision, cycle.capacity = self.revision + 1, cycle.capacity + jump
            for each in self.cycles:
                each.capacity += jump * (each is not cycle)
        scale_sd = math.hypot(level_sd, level - self._first_capacity(), _LEAST_SCALE_SD)
        # A sharp bend in a shallow cycle may be graphite's step or the positive's own. Only its moving proves which.
        shown = max(0.0, self.values["fade"] - noise_sd)
        reach = median(each.reach / math.exp(level - each.own[AT.fade]) for each in self.cycles)
        blindness = 0.0 if self.top_v is None else float(np.interp(reach, _SHALLOW_TO_DEEP, (1, 0)))
        fade_sd = _SHARE_SDS[self.top_v is not None] + blindness * _SHOWN_FADE / (_SHOWN_FADE + shown)
        return Health(math.exp(cycle.capacity), noise_sd, scale_sd, fade_sd)

    def _first_capacity(self) -> float:
        first = self.cycles[:_FIRST_CYCLES]
        return sum(each.capacity + each.own[AT.fade] for each in first) / len(first)

    def _level(self) -> tuple[float, float]:
        """The first cycles' capacity and its error.

        LFP's step tells it roughly. An oxide's bends are too easily mistaken for one another, so it starts from what
        is usual. Either is corrected by the deepest cycle, the more firmly the less that left in a typical cell.
        """
        both = [AT.size, AT.lithium]
        level, variance = self.size + MEANS[AT.lithium], (PACK_SDS[both] ** 2).sum()
        if self.top_v is None:
            level = self._values()[both].sum()
            variance = np.linalg.inv(self._known_precision())[np.ix_(both, both)].sum() + _STEP_LEVEL_SD**2
        deepest = min(self.cycles, key=lambda each: each.left)
        if deepest.left < _MOST_LEFT and deepest.reach > 0:
            gain = variance / (variance + (_LEFT_SD * deepest.left / (1 - deepest.left)) ** 2)
            level += gain * (math.log(deepest.reach / (1 - deepest.left)) + deepest.own[AT.fade] - level)
            variance *= 1 - gain
        return float(level), math.sqrt(variance)

    def _values(self) -> Floats:
        return np.array([self.values.get(name, mean) for name, mean in zip(NAMES, self._means(), strict=True)])

    def _means(self) -> Floats:
        means: Floats = MEANS + self.size * (np.arange(len(NAMES)) == AT.size)
        return means

    def _fit_alone(self, cycle: KeptCycle) -> Fit:
        cycles, values = Cycles([cycle.points / _UNITS], self.top_v), self._values()
        own = cycles.first_guess(np.concatenate([[self.fade], values[1:]]))
        if not self.cycles:
            prior = Prior(values, np.diag(PACK_SDS**-2.0), np.zeros(1), np.array([_FADE_SCATTER]), self.noise)
            return fit(cycles, prior, *self._starts(own))
        prior = Prior(values, self._known_precision(), np.zeros(1), CYCLE_SDS[[AT.fade]], self.noise)
        own[0, AT.fade] = self.fade
        found = fit(cycles, prior, values[None], own[None])
        if found.noise < 1.5 * self.noise and abs(found.own[0, AT.fade] - self.fade) < _START_SPACING / 2:
            return found
        starts = np.repeat(own[None], 4, axis=0)  # The last is for a pack that has been replaced by a new one.
        starts[:, 0, AT.fade] = *(self.fade + _START_SPACING * np.array([0, -1, 1])), values[AT.lithium]
        return fit(cycles, prior, np.tile(values, (len(starts), 1)), starts)

    def _keep(self, cycle: KeptCycle) -> None:
        self.cycles.append(cycle)
        if len(self.cycles) > _MOST_CYCLES:
            numbers = np.array([each.number for each in self.cycles[_FIRST_CYCLES - 1 :]])
            del self.cycles[_FIRST_CYCLES + int(np.argmin(numbers[2:] - numbers[:-2]))]
        cycles, prior, own = self._record()
        found = fit(cycles, prior, *self._starts(own))
        found.own[:, AT.fade] += found.values[AT.fade] * prior.progress
        for each, values in zip(self.cycles, found.own.tolist(), strict=True):
            each.own = values[: len(each.own)]
        self.values = dict(zip(NAMES, found.values.tolist(), strict=True))
        self.noise, self._precision = max(_LEAST_NOISE, 1.2 * found.noise), None

    def _starts(self, own: Floats) -> tuple[Floats, Floats]:
        """The present values, and others with the step elsewhere: everywhere at first, and later on one side."""
        values = self._values()
        is_young = len(self.cycles) <= _FIRST_CYCLES
        places = np.arange(-3, 2) if is_young else [values[AT.lithium] / _START_SPACING + (-1) ** self.readings]
        others = np.tile(self._means(), (len(places), 1))
        others[:, AT.lithium], others[:, AT.fade] = _START_SPACING * np.array(places), values[AT.fade]
        others[:, AT.offset_v : NAMES.index("negative_0")] = values[AT.offset_v : NAMES.index("negative_0")]
        return np.vstack([values, others]), np.repeat(own[None], 1 + len(others), axis=0)

    def _record(self) -> tuple[Cycles, Prior, Floats]:
        """The kept cycles, whose fade is expected to be steady, and their own values."""
        cycles = Cycles([each.points / _UNITS for each in self.cycles], self.top_v)
        progress = np.array([each.number for each in self.cycles]) / max(1, self.cycles[-1].number)
        own, fade = np.zeros((len(progress), len(VARYING) + cycles.runs.shape[-1])), self.values["fade"]
        for row, each in zip(own, self.cycles, strict=True):
            row[: len(each.own)] = each.own
        own[:, AT.fade] -= fade * progress
        fade_sds = _FADE_SCATTER + _FADE_BEND * abs(fade) * np.sqrt(progress)
        return cycles, Prior(self._means(), np.diag(PACK_SDS**-2.0), progress, fade_sds, self.noise), own

    def _known_precision(self) -> Floats:
        """It is too large to store, so it is always worked out from what is stored."""
        if self._precision is None:
            cycles, prior, own = self._record()
            self._precision = fit(cycles, prior, self._values()[None], own[None], iterations=1).precision
        return self._precision


def _shows_step(found: Fit, *, is_first: bool) -> bool:
    """Whether an LFP cycle has passed right over the step, or else gone down to the knee."""
    values, fade = found.values, found.own[0, AT.fade]
    lithium = math.exp(values[AT.size] + values[AT.lithium] - fade)
    step = lithium - math.exp(values[AT.size] + values[AT.step] - values[AT.negative_share] * fade)
    is_passed = 2 * STRIDE < step < found.depths.max() - 2 * STRIDE
    if is_first:  # Other shapes can cancel a step that is fitted where there is none.
        sides = step + STRIDE * np.array([-3, 3])
        above_v, below_v = voltages(None, values, sides, Point(slow_c=0 * sides))[0]
        is_passed &= step > _TOP_KNEE and above_v - below_v > _LEAST_STEP_V
    return bool(is_passed or found.depths.max() > _KNEE_DEPTH * lithium)


def _packed(points: Sequence[Point]) -> NDArray[np.int16]:
    """With the runs numbered from 0, and each one's charge counted from its highest point."""
    table = np.array(points)[:, : len(_UNITS)]
    columns = Point(*table.T)
    columns.run[:] = np.unique(columns.run, return_inverse=True)[1]
    for run in range(int(columns.run.max()) + 1):
        columns.charge[columns.run == run] -= columns.charge[columns.run == run].max()
    limit = np.iinfo(np.int16).max
    packed: NDArray[np.int16] = np.clip(np.rint(table * _UNITS), -limit, limit).astype(np.int16)
    return packed
