"""The contract between the estimator and a family of hybrids. Capacities here are fractions of rated (SoH)."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol, Self

from edge_rul.algorithms.arrays import Floats
from edge_rul.history import Reading

Basis = tuple[str | None, str | None]
"""A reading's source, and the text that stands for its settings."""

TEST: Basis = ("test", None)

MOST_SOH = 1e4  # keeps the arithmetic finite, whatever is sent
YEAR_DAYS = 365.25
USUAL_CYCLES_PER_YEAR = 200
NINETY_PERCENT_DEVIATIONS = 1.645


class Point(NamedTuple):
    """A reading as a model sees it.

    Attributes:
        cycle: The age, which is in days if the `Context` says so.
        uncertainty_soh: One standard deviation of `soh`, where the source gave one.
        signals: What else was measured, by name. All are finite.
        basis: Equal for readings that share a calibration.
        years: The time since the first dated reading.
        scale_uncertainty_soh: With `fade_uncertainty`, as in a `Reading`.
        is_disputed: Its error of scale is a known conflict with another source, which no prior can settle.
    """

    cycle: int
    soh: float
    uncertainty_soh: float | None = None
    signals: Mapping[str, float] | None = None
    basis: Basis = (None, None)
    years: float = 0.0
    scale_uncertainty_soh: float | None = None
    fade_uncertainty: float = 0.0
    is_disputed: bool = False

    @classmethod
    def of(cls, reading: Reading, rated_ah: float, years: float = 0.0) -> Self:
        total, scale = [
            None if each is None else min(each / rated_ah, MOST_SOH)
            for each in (reading.uncertainty_ah, reading.scale_uncertainty_ah)
        ]
        soh, basis = min(reading.capacity_ah / rated_ah, MOST_SOH), (reading.source, reading.settings_id)
        basis = TEST if reading.source == TEST[0] else basis
        doubts = (
            scale,
            reading.fade_uncertainty or 0.0,
            any(each.code == "sources_disagree" for each in reading.notices),
        )
        return cls(reading.cycle, soh, total, reading.signals, basis, years, *doubts)

    @property
    def noise_soh(self) -> float | None:
        """The stated uncertainty, without any part that is stated to be an error of scale."""
        total, scale = self.uncertainty_soh, self.scale_uncertainty_soh
        return math.sqrt(max(total**2 - scale**2, 0)) if total and scale else total

    @property
    def position(self) -> float:
        return position_of(self.cycle, self.years)


def position_of(cycle: float, years: float) -> float:
    """One measure of age, which grows whether a battery is cycled or only kept."""
    return cycle + USUAL_CYCLES_PER_YEAR * years


class Context(NamedTuple):
    """What is known of a cell beside its readings.

    Attributes:
        rated_cycles: The data sheet's cycles to 80%. It is None when the age is in days.
        age_in_days: Every "cycle", in and out, is a count of days that is 1 at the first reading.
        rated_years: The data sheet's years to 80%.
    """

    rated_cycles: float | None = None
    age_in_days: bool = False
    rated_years: float | None = None


class Use(NamedTuple):
    """A battery's age as of its newest reading, in the terms of its points.

    Attributes:
        cycles_per_year: Its pace, or None if the readings have no dates.
        installed_years: When it was new, if that is known.
        dated_from_cycle: The cycle of the first dated reading.
        new_at_cycle: The count when the pack was changed.
        busy_cycles_per_year: The pace of its typical cycle, which pauses do not lower.
    """

    cycle: float
    years: float = 0.0
    cycles_per_year: float | None = None
    installed_years: float | None = None
    dated_from_cycle: float = 0.0
    new_at_cycle: float = 0.0
    busy_cycles_per_year: float = 0.0

    @property
    def is_dated(self) -> bool:
        return self.cycles_per_year is not None


class Prediction(NamedTuple):
    """The cycle at which a threshold will be crossed, with its 90% interval. None is beyond the horizon.

    Attributes:
        too_early: The fade cannot be told from noise yet, and nothing else says how long this cell will last.
    """

    eol_cycle: float | None
    eol_low: float | None
    eol_high: float | None
    warming_up: bool = False
    unfamiliar: bool = False
    too_early: bool = False


class Curve(NamedTuple):
    """SoH with its 90% band at the cycles asked for, and any named components of the recent past."""

    soh: Floats
    low: Floats
    high: Floats
    past_cycles: Floats | None = None
    components: dict[str, Floats] | None = None


class Tracker(Protocol):
    """One cell's bounded state.

    Its answers depend only on the readings absorbed, never on which questions were asked in between. That is what
    lets a restart absorb a stored history quickly and continue exactly. It answers from the first reading on.
    """

    def absorb(self, point: Point) -> None:
        """Take a trusted reading, in microseconds. Cycles never decrease, but may skip or repeat."""

    def predict(self, eol_soh: float) -> Prediction:
        """Say when SoH will fall to `eol_soh`."""

    def curve(self, eol_soh: float, cycles: Floats) -> Curve:
        """Forecast SoH at `cycles`, which rise and lie after the newest reading."""


class Hybrid(Protocol):
    """A fitted model, built from its `Parts` and shared by any number of cells."""

    def track(self, context: Context) -> Tracker:
        """Start following a new cell."""
