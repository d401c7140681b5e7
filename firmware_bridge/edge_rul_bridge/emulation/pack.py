"""A simulated pack that is charged and discharged in full, again and again."""

import logging
from collections.abc import Iterator, Mapping

import numpy as np

from edge_rul.capacity import CHEMISTRIES
from edge_rul.errors import InputError
from edge_rul.history import History
from edge_rul_bridge.protocols.base import PackState

_RATE_C = 0.5
_MOST_CURRENT_A = 300.0  # every protocol can carry this
_LEAST_RATED_AH, _MOST_RATED_AH = 0.2, 2500.0
_SAG_V = 0.04
_TAPER_S = 300.0
_REST_SAMPLES = 6
# Each fault as (capacity, charge beyond the others' as a share of theirs, resistance), where a sound cell is (1, 0, 1).
FAULTS = {"weak": (0.88, 0.0, 1.0), "low": (1.0, -0.08, 1.0), "high": (1.0, 0.08, 1.0), "resistance": (1.0, 0.0, 1.6)}
_log = logging.getLogger(__name__)


class SimulatedPack:
    """Cells on the chemistry's typical voltage curve, with a resistance. Iterating gives a state every `step_s`.

    Each cycle has the history's capacity, interpolated over skipped cycles and readings that cannot be capacities.
    The cells are equal but for `faults`, by position from 1. The first to fill or to empty ends a charge or discharge.
    """

    def __init__(
        self, history: History, *, rated_ah: float, chemistry: str, cells: int, step_s: float, faults: Mapping[int, str]
    ) -> None:
        if rated_ah < _LEAST_RATED_AH:
            raise InputError(f"a BMS counts in 0.1 A, too coarse for {rated_ah:g} Ah; use {_LEAST_RATED_AH} Ah or more")
        if rated_ah > _MOST_RATED_AH:
            raise InputError(f"{rated_ah:g} Ah is too large for a BMS's fields; use at most {_MOST_RATED_AH:g} Ah")
        usable = (history.capacities_ah > 0.1 * rated_ah) & (history.capacities_ah < 1.5 * rated_ah)
        if not usable.any():
            raise InputError(f"no capacity of {history.cell!r} is near {rated_ah:g} Ah; check --rated-ah")
        cycles = history.cycles[usable]
        self._capacities_ah = np.interp(np.arange(cycles[0], cycles[-1] + 1), cycles, history.capacities_ah[usable])
        self._step_s = step_s
        self._chemistry = CHEMISTRIES[chemistry]
        self._rate_a = round(min(_RATE_C * rated_ah, _MOST_CURRENT_A), 1)
        sizes, offsets, self._sags = np.array([FAULTS.get(faults.get(n + 1, ""), (1, 0, 1)) for n in range(cells)]).T
        lacks = offsets.max() - offsets
        self._sizes, self._lacks = np.array([sizes, lacks]) / (sizes - lacks).min()  # as shares of the pack's capacity
        self._state = PackState(0.0, 0.0, cells, rated_ah)
        self._depth_ah = 0.2 * float(self._capacities_ah[0])

    def __iter__(self) -> Iterator[PackState]:
        for cycle, capacity_ah in enumerate(self._capacities_ah.tolist(), 1):
            while self._depth_ah > 0:
                taper_a = 3600 * self._depth_ah / max(_TAPER_S, 3 * self._step_s)
                yield self._step(min(self._rate_a, max(taper_a, self._rate_a / 10, 0.1)), capacity_ah)
            for depth_ah in (capacity_ah / 2, capacity_ah):  # the pause halfway shows the pack's resistance
                yield from (self._step(0.0, capacity_ah) for _ in range(_REST_SAMPLES))
                while self._depth_ah < depth_ah:
                    yield self._step(-self._rate_a, capacity_ah)
            self._state = self._state._replace(cycles=cycle, capacity_ah=capacity_ah)
            _log.info("discharge %d of %d held %#.4g Ah", cycle, len(self._capacities_ah), capacity_ah)
            yield from (self._step(0.0, capacity_ah) for _ in range(_REST_SAMPLES))

    def _step(self, current_a: float, capacity_ah: float) -> PackState:
        current_a = round(current_a, 1)
        mean_a = (self._state.current_a + current_a) / 2
        self._depth_ah = max(0.0, self._depth_ah - mean_a * self._step_s / 3600)
        soc_percent = 100 * (1 - self._depth_ah / capacity_ah)
        curve_v = self._chemistry.curve_v
        cells_percent = 100 * (1 - (self._depth_ah / capacity_ah + self._lacks) / self._sizes)
        resting_v = np.interp(cells_percent, (-2, *self._chemistry.curve_soc_percent), (curve_v[0] - 0.15, *curve_v))
        cells_v = np.minimum(curve_v[-1], resting_v + _SAG_V * self._sags * current_a / self._rate_a).tolist()
        self._state = self._state._replace(
            current_a=current_a,
            voltage_v=sum(cells_v),
            soc_percent=max(0.0, soc_percent),
            cell_voltages_v=tuple(cells_v),
        )
        return self._state
