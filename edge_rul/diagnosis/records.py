"""What a diagnosis returns. Unknown values are None."""

from dataclasses import dataclass
from typing import Literal

from edge_rul.notice import Notice

Finding = Literal["none", "unknown", "low", "high", "weak", "resistance"]


@dataclass(frozen=True)
class CellFinding:
    """One cell in series, against the pack's median cell.

    Attributes:
        position: Its place in the string, from 1.
        offset_points: The charge that it holds beyond the median's when that is full, in points of SoC.
        capacity_percent: The capacity that it has beyond the median's, so a weak cell's is negative.
        resistance_percent: The resistance that it has beyond the median's.
        drift_points_per_week: How fast `offset_points` changes.
        is_sinking: It keeps losing charge against the others, so it may be leaking.
    """

    position: int
    finding: Finding
    offset_points: float | None = None
    capacity_percent: float | None = None
    resistance_percent: float | None = None
    drift_points_per_week: float | None = None
    is_sinking: bool = False


@dataclass(frozen=True)
class Totals:
    """What a warranty claim asks for, over the time that was seen.

    Attributes:
        round_trip_efficiency: Energy out over energy in, as a share.
        seen_share: The share of the time since the first sample that the samples cover.
        voltage_efficiency: The energy of each Ah out over that of each Ah in. Unseen charge and a current sensor's
            offset do not lower it, as they do `round_trip_efficiency`.
    """

    charge_in_ah: float
    charge_out_ah: float
    energy_in_wh: float
    energy_out_wh: float
    round_trip_efficiency: float | None
    resistance_ohm: float | None
    hot_h: float | None
    cold_h: float | None
    full_h: float | None
    empty_h: float | None
    seen_h: float
    seen_share: float | None
    voltage_efficiency: float | None = None


@dataclass(frozen=True)
class Diagnosis:
    """A pack's cells and totals as of its newest sample.

    Attributes:
        cells: The worst first. It is empty if the samples carry no cell voltages.
        balancing_gain_ah: The capacity that balancing would give back.
    """

    cells: tuple[CellFinding, ...]
    totals: Totals
    balancing_gain_ah: float | None = None
    notices: tuple[Notice, ...] = ()
