"""The contract between the estimator and a family of hybrids. Capacities here are fractions of rated (SoH)."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol, Self

from edge_rul.algorithms.arrays import Floats
from edge_rul.history import Reading

Basis = tuple[str | None, str | None]
"""A reading's source, and the text that stands for its settings."""

MOST_SOH = 1e4  # keeps the arithmetic finite, whatever is sent


class Point(NamedTuple):
    """A reading as a model sees it.

    Attributes:
        cycle: The age, which is in days if the `Context` says so.
        uncertainty_soh: One standard deviation of `soh`, where the source gave one.
        signals: What else was measured, by name. All are finite.
        basis: Equal for readings that have one source and were measured under the same settings.
    """

    cycle: int
    soh: float
    uncertainty_soh: float | None = None
    signals: Mapping[str, float] | None = None
    basis: Basis = (None, None)

    @classmethod
    def of(cls, reading: Reading, rated_ah: float) -> Self:
        soh, uncertainty_ah = min(reading.capacity_ah / rated_ah, MOST_SOH), reading.uncertainty_ah
        uncertainty_soh = None if uncertainty_ah is None else min(uncertainty_ah / rated_ah, MOST_SOH)
        return cls(reading.cycle, soh, uncertainty_soh, reading.signals, (reading.source, reading.settings_id))


class Context(NamedTuple):
    """What is known of a cell beside its readings.

    Attributes:
        rated_cycles: The data sheet's cycles to 80%. It is None when the age is in days.
        age_in_days: Every "cycle", in and out, is a count of days that is 1 at the first reading.
    """

    rated_cycles: float | None = None
    age_in_days: bool = False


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

    @property
    def uses_rated_cycles(self) -> bool:
        """Whether it was trained with the data sheet as an input."""

    def track(self, context: Context) -> Tracker:
        """Start following a new cell."""
