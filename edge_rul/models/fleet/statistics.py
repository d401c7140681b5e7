"""What is typical of a fleet, against which a cell's features are read."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from edge_rul.algorithms.arrays import Floats, Parts
from edge_rul.models.fleet.downsampling import Preparation
from edge_rul.models.fleet.features import Features, describe_levels

LEVELS_SOH = np.linspace(0, 1.2, 121)
_STORED_NAMES = {
    "sequence_centre": "step_centre",
    "summary_centre": "summary_centre",
    "typical_cycles": "typical_cycles",
}


class Inputs(NamedTuple):
    """Centred features (rows, ...) and the described levels (rows, levels, ...) to predict for."""

    sequence: Floats
    summary: Floats
    levels: Floats


@dataclass(frozen=True, eq=False)
class FleetStatistics:
    """What a fleet's features are read against.

    Attributes:
        sequence_centre: With `summary_centre`, the means of the features.
        typical_cycles: The median cycle at which the training cells reach each of `LEVELS_SOH`.
    """

    preparation: Preparation
    sequence_centre: Floats
    summary_centre: Floats
    typical_cycles: Floats

    def inputs(self, features: Features, levels_soh: Floats, stretch: float = 1.0) -> Inputs:
        levels = describe_levels(features, levels_soh, stretch * np.interp(levels_soh, LEVELS_SOH, self.typical_cycles))
        return Inputs(features.sequence - self.sequence_centre, features.summary - self.summary_centre, levels)

    def store(self, parts: Parts) -> None:
        parts.settings["frame"] = self.preparation._asdict()
        parts.arrays |= {f"frame.{stored}": getattr(self, name) for name, stored in _STORED_NAMES.items()}

    @classmethod
    def restore(cls, parts: Parts) -> Self:
        settings = {name: value for name, value in parts.settings["frame"].items() if name in Preparation._fields}
        return cls(Preparation(**settings), *(parts.arrays[f"frame.{name}"] for name in _STORED_NAMES.values()))
