"""A simulated cell, for trying things out without data."""

import numpy as np

from edge_rul.bundle import DEFAULT_EOL_SOH
from edge_rul.history import History


def simulated_cell(*, rated_ah: float, life_cycles: int, seed: int = 0, name: str = "simulated") -> History:
    """A cell whose true capacity falls to 80% of rated at `life_cycles`. Its record runs 10% past that.

    It settles early, fades steadily and then bends down. The readings carry noise and rare dropouts.

    Examples:
        >>> len(simulated_cell(rated_ah=2.0, life_cycles=500))
        550
    """
    random = np.random.default_rng(seed)
    cycles = np.arange(1, round(1.1 * life_cycles) + 1)
    used = cycles / life_cycles
    fade = 0.2 * np.sqrt(used) + 0.45 * used + 0.35 * used**4
    soh = 1 - (1 - DEFAULT_EOL_SOH) * fade + random.normal(0, 0.001, len(cycles))
    soh[(random.random(len(cycles)) < 0.005) & (cycles > 10)] *= 0.7
    return History(name, cycles, (rated_ah * soh).round(5))
