"""Decides from the past alone which readings to trust. Training and the device share it."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from edge_rul.algorithms.arima import Arima, ArimaFilter
from edge_rul.algorithms.arrays import Parts
from edge_rul.algorithms.robust import median, theil_sen
from edge_rul.models.contract import Point

LEAST_PLAUSIBLE_SOH, MOST_PLAUSIBLE_SOH = 0.1, 1.5
LASTING_READINGS = 4  # laboratory dropouts seldom last longer than three
LASTING_IMPLAUSIBLE_READINGS = 8
NOISE_MULTIPLE = 5.0  # of the mean surprise, which is four standard deviations of Gaussian noise
UNCERTAINTY_MULTIPLE = 4.0  # the same, for a reading that states its standard deviation
LEAST_TOLERANCE_SOH = 0.01
RECOVERY_SOH = 0.06  # the most that laboratory cells regain in a rest
FIRST_NOISE_SOH = 0.02
MEMORY_READINGS = 30
STEP_NOISE_GROWTH = 1.5  # a cell that has stepped once is likely to do so again
# A knee can hide in a gap that is a large share of the cell's age, so the tolerance grows with that share.
UNSEEN_SOH_PER_AGE = 0.5
MOST_UNSEEN_SOH = 0.3
UNSEEN_AGE_OFFSET_CYCLES = 5
# Readings are sparse if they are this many cycles apart, and also this share of the age.
SPARSE_CYCLES = 20
SPARSE_AGE_SHARE = 0.05
# Held readings agree if they are within this much SoH, and this share, of their median.
AGREEMENT_SOH = 0.02
AGREEMENT_SHARE = 0.2
# The first reading is judged by the two to eight that follow it. Two say little, so they need a larger difference.
START_READINGS = 9
START_TOLERANCE_SOH = 0.025
EARLY_START_TOLERANCE_SOH = 0.08
START_SCATTER_MULTIPLE = 6.0  # of the median deviation, which is four standard deviations
SETTLING_RATIO = 3.0  # a new cell may fade this many times faster at first than just after
NEW_PACK_RATIO = 1.1  # no cell recovers this far above where it was, or where it was before a sudden drop


@dataclass(frozen=True, eq=False)
class ScreenModel:
    """The ARIMA model of the next few readings, against which each reading is judged."""

    arima: Arima

    def store(self, parts: Parts) -> None:
        self.arima.store(parts, "screen")

    @classmethod
    def restore(cls, parts: Parts) -> Self:
        return cls(Arima.restore(parts, "screen"))


class Verdict(NamedTuple):
    """The readings that have just become trusted, oldest first.

    Attributes:
        replaces_past: They replace all that were trusted before.
        restarted: That is because the pack has changed.
        step_from_soh: The health that was expected, if they show a lasting step away from it.
    """

    trusted: list[Point]
    replaces_past: bool = False
    restarted: bool = False
    step_from_soh: float | None = None


class Screen:
    """Holds back a reading that is far from the ARIMA forecast, until enough like it show a lasting change.

    Attributes:
        allowance_soh: How much further off the next reading may be, for fade in a time that was not counted.
    """

    __slots__ = ("_count", "_drift_cycles", "_drift_soh", "_dropped_from_soh", "_filter", "_first", "_held", "_model",
        "_newest_position", "_noise_soh", "allowance_soh")  # fmt: skip

    def __init__(self, model: ScreenModel) -> None:
        self._model = model
        self._start()

    def _start(self) -> None:
        self._held: list[Point] = []
        self._first: list[Point] = []
        self._filter = ArimaFilter(self._model.arima)
        self._count, self._newest_position = 0, 0.0
        self._noise_soh, self._dropped_from_soh, self.allowance_soh = FIRST_NOISE_SOH, 0.0, 0.0
        # The ARIMA steps by reading and has no drift, so the cell's own fade per cycle is tracked beside it.
        self._drift_soh, self._drift_cycles = 0.0, 1.0

    def judge(self, point: Point) -> Verdict:
        if self._is_expected(point):
            self._held.clear()
            self._learn(point)
            if self._count == len(self._first) and _contradicts_start(self._first):
                later = self._first[1:]
                self._start()
                for each in later:
                    self._learn(each)
                return Verdict(later, replaces_past=True)
            return Verdict([point])
        self._held.append(point)
        del self._held[:-LASTING_IMPLAUSIBLE_READINGS]
        lasting = self._lasting_change()
        if not lasting:
            return Verdict([])
        self._held.clear()
        false_start, expected_soh = self._count < len(lasting), self._filter.expected()
        ceiling_soh = max(expected_soh, self._dropped_from_soh)
        is_new_pack = min(each.soh for each in lasting) > NEW_PACK_RATIO * ceiling_soh
        if false_start or is_new_pack:
            self._start()
        else:
            self._noise_soh *= STEP_NOISE_GROWTH
            self._dropped_from_soh = ceiling_soh if lasting[-1].soh < expected_soh else 0.0
        # A step is neither noise nor drift: the forecast starts afresh from the new level.
        self._filter = ArimaFilter(self._model.arima)
        for each in lasting:
            self._filter.observe(each.soh)
        self._count += len(lasting)
        self._newest_position, self.allowance_soh = lasting[-1].position, 0.0
        return Verdict(lasting, false_start or is_new_pack, is_new_pack and not false_start, expected_soh)

    def _is_expected(self, point: Point) -> bool:
        if not self._count:
            return _is_plausible(point.soh)
        gap_cycles = max(point.position - self._newest_position, 0)
        drift_soh = gap_cycles * self._drift_soh / self._drift_cycles
        surprise_soh = point.soh - self._filter.expected() - drift_soh
        unseen_soh = min(MOST_UNSEEN_SOH, UNSEEN_SOH_PER_AGE * gap_cycles / (point.position + UNSEEN_AGE_OFFSET_CYCLES))
        noise_soh = max(NOISE_MULTIPLE * self._noise_soh, UNCERTAINTY_MULTIPLE * (point.noise_soh or 0))
        tolerance_soh = max(noise_soh, LEAST_TOLERANCE_SOH) + abs(drift_soh) + unseen_soh + self.allowance_soh
        return -tolerance_soh <= surprise_soh <= max(tolerance_soh, RECOVERY_SOH)

    def _learn(self, point: Point) -> None:
        residual_soh = self._filter.observe(point.soh)
        if self._count:
            gap_cycles = max(point.position - self._newest_position, 0)
            surprise_soh = residual_soh - gap_cycles * self._drift_soh / self._drift_cycles
            self._noise_soh += (abs(surprise_soh) - self._noise_soh) / min(self._count + 1, MEMORY_READINGS)
            kept = 1 - 1 / MEMORY_READINGS
            self._drift_soh = kept * self._drift_soh + residual_soh
            self._drift_cycles = max(1.0, kept * self._drift_cycles + gap_cycles)
        if self._count == len(self._first) < START_READINGS:
            self._first.append(point)
        self._count += 1
        self._newest_position, self.allowance_soh = point.position, 0.0

    def _lasting_change(self) -> list[Point]:
        """The newest held readings, if there are enough of them and they tell one story."""
        cycle, soh = self._held[-1].position, self._held[-1].soh
        if not _is_plausible(soh):
            needed = LASTING_IMPLAUSIBLE_READINGS
        elif len(self._held) > 1 and cycle - self._held[-2].position > max(SPARSE_CYCLES, SPARSE_AGE_SHARE * cycle):
            needed = 2  # with sparse readings, waiting longer would cost much of the cell's life
        else:
            needed = min(LASTING_READINGS, max(2, self._count + 1))
        run = self._held[-needed:]
        if len(run) < needed:
            return []
        middle_soh, expected_soh = sorted(held.soh for held in run)[needed // 2], self._filter.expected()
        agreeing = all(
            abs(held.soh - middle_soh) <= AGREEMENT_SOH + AGREEMENT_SHARE * middle_soh
            and (held.soh < expected_soh) == (soh < expected_soh)
            for held in run
        )
        if not agreeing:
            return []
        return _without_spikes(run)


def _without_spikes(run: list[Point]) -> list[Point]:
    """Leave out each point that lies far outside its two neighbours, as a dropout within a lasting change does."""
    kept = run[:1]
    for before, point, after in zip(run, run[1:], run[2:], strict=False):
        if abs(point.soh - median([before.soh, point.soh, after.soh])) <= RECOVERY_SOH:
            kept.append(point)
    return [*kept, run[-1]]


def _contradicts_start(points: list[Point]) -> bool:
    """Whether the first point lies far from where the later ones lead back to, even if the cell settled at first."""
    first, *later = points
    if len(later) < 2:
        return False
    offsets = [(each.position - later[0].position, each.soh) for each in later]
    slope, level_soh = theil_sen(offsets)
    scatter_soh = median(abs(soh - level_soh - slope * cycles) for cycles, soh in offsets)
    settled_soh = level_soh + SETTLING_RATIO * slope * (first.position - later[0].position)
    tolerance_soh = max(
        EARLY_START_TOLERANCE_SOH if len(later) < LASTING_READINGS else START_TOLERANCE_SOH,
        START_SCATTER_MULTIPLE * scatter_soh,
        UNCERTAINTY_MULTIPLE * (first.noise_soh or 0),
    )
    return not min(level_soh, settled_soh) - tolerance_soh <= first.soh <= max(level_soh, settled_soh) + tolerance_soh


def _is_plausible(soh: float) -> bool:
    return LEAST_PLAUSIBLE_SOH < soh < MOST_PLAUSIBLE_SOH
