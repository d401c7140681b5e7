"""What only the general model of bundle format 2 reads: a smoothed history, the data sheet and the unit of age.

Its stored network was fitted to these numbers, so none of them may change.
"""

import math

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.contract import Context
from edge_rul.models.fleet.downsampling import GRID_POINTS, DownsampledHistory
from edge_rul.models.fleet.features import Features
from edge_rul.models.fleet.statistics import FleetStatistics, Inputs

# How strong each orthogonal polynomial, from the line on, usually is in a fade curve, as a root mean square. A term is
# kept where it is stronger than the noise, and dropped where it is weaker. The last value is for all finer detail.
TERM_SPREADS_SOH = np.array([0.03, 0.005, 0.0015, 0.0007, 0.0004, 0.0002])
_SHARES = np.linspace(0, 1, GRID_POINTS)
TERMS = math.sqrt(GRID_POINTS) * np.linalg.qr(np.vander(_SHARES - 0.5, len(TERM_SPREADS_SOH), True))[0].T[1:]
LASTING_SCATTER_SHARE = 0.12  # seasons and habits do not average out as noise does
MOST_SCATTER_PER_NOISE = 3.0  # scatter beyond this is a real bend, such as a sharp knee
NOISE_PER_RISE = 3.6  # only noise makes capacity rise, so a bend without rises is not noise
NOISE_UNITS_SOH = np.array([0.0005, 0.002])  # of the standard error and the scatter
SHEET_SCALE = 0.5
RATED_LEVEL = 80  # the place among the typical cycles of the 80% to which data sheets count
FEWEST_RATED_CYCLES, MOST_RATED_CYCLES = 20.0, 40_000.0  # the range that training saw


class SmoothedHistory(DownsampledHistory):
    """Applies a Wiener filter, which leaves a clean curve as it is and draws a noisy one toward a line."""

    def __init__(self, statistics: FleetStatistics, context: Context) -> None:
        super().__init__(statistics.preparation)
        self._statistics, self._context = statistics, context
        self._rise_sum, self._found_soh = 0.0, (0.0, 0.0)

    def absorb(self, cycle: float, soh: float, uncertainty_soh: float | None = None) -> None:
        super().absorb(cycle, soh, uncertainty_soh)
        if len(self) > 2:
            self._rise_sum += max(self._newest[1] - self._newest[2], 0)

    def inputs(self, features: Features, levels_soh: Floats) -> Inputs:
        """The network's inputs for the features of the newest view. A data sheet stretches the typical curve."""
        sheet, stretch = [0.0, 0.0], 1.0
        if self._context.rated_cycles:
            cycles = min(max(self._context.rated_cycles, FEWEST_RATED_CYCLES), MOST_RATED_CYCLES)
            sheet = [1, SHEET_SCALE * math.log(cycles / features.age_cycles.item())]
            stretch = cycles / self._statistics.typical_cycles[RATED_LEVEL]
        inputs = self._statistics.inputs(features, levels_soh, stretch)
        context = [*sheet, self._context.age_in_days, *np.arcsinh(self._found_soh / NOISE_UNITS_SOH)]
        return inputs._replace(summary=np.hstack([inputs.summary, [context]]))

    def _curve(self) -> tuple[Floats, Floats]:
        cycles, soh = super()._curve()
        evenly = cycles[0] + (cycles[-1] - cycles[0]) * _SHARES
        soh = np.interp(evenly, cycles, soh)
        strengths = TERMS.dot(soh) / GRID_POINTS
        detail = soh - soh.mean() - strengths.dot(TERMS)
        noise_soh = min(self._rough_sum, NOISE_PER_RISE * self._rise_sum) / max(len(self) - 2, 1)
        noise_soh, scatter_soh = max(noise_soh, self._weighting.typical_soh), float(detail.std())
        lasting_soh = LASTING_SCATTER_SHARE * min(scatter_soh, MOST_SCATTER_PER_NOISE * noise_soh)
        variance = noise_soh**2 / len(self) + lasting_soh**2
        gains = 1 / (1 + variance / TERM_SPREADS_SOH**2)
        self._found_soh = math.sqrt(variance), scatter_soh
        return evenly, soh.mean() + (gains[:-1] * strengths).dot(TERMS) + gains[-1] * detail
