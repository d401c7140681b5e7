"""What is typical of each chemistry, in volts per cell. The curves are starting points, not those of any one cell."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edge_rul.algorithms.arrays import Floats


class Chemistry(NamedTuple):
    """A chemistry's presets.

    Attributes:
        highest_low_v: Above this, the curve is too flat or differs too much between cells to say what is left.
        curve_v: With `curve_soc_percent`, a typical resting voltage by state of charge.
        plateau_v: Between these, the voltage alone says nothing of the state of charge. A full cell relaxes to the
            upper one with no load at all.
    """

    full_v: float
    low_v: float
    highest_low_v: float
    curve_v: tuple[float, ...]
    curve_soc_percent: tuple[float, ...]
    plateau_v: tuple[float, float] | None = None

    def soc(self, rest_v: ArrayLike) -> Floats:
        """From 0 to 1 on the typical curve, and on past its top for a cell that is made for a higher voltage."""
        above = np.maximum(np.subtract(rest_v, self.curve_v[-1]), 0)
        soc: Floats = np.interp(np.asarray(rest_v, float), self.curve_v, self.curve_soc_percent) / 100 + above
        return soc


CHEMISTRIES = {
    "lfp": Chemistry(
        full_v=3.45,
        low_v=3.0,
        highest_low_v=3.2,
        curve_v=(2.5, 2.8, 3.0, 3.1, 3.2, 3.28, 3.34, 3.55),
        curve_soc_percent=(0, 1, 4, 7, 12, 40, 98, 100),
        plateau_v=(3.23, 3.34),
    ),
    "nmc": Chemistry(
        full_v=4.17,
        low_v=3.0,
        highest_low_v=3.5,
        curve_v=(3.0, 3.3, 3.45, 3.55, 3.7, 3.95, 4.19),
        curve_soc_percent=(0, 4, 10, 20, 48, 77, 100),
    ),
}
