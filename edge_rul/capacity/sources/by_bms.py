"""Capacity as the BMS or gauge reports it."""

from dataclasses import dataclass, field

from edge_rul.capacity.sources.claims import BMS_SD, Claim
from edge_rul.capacity.sources.source import Capacity
from edge_rul.notice import Notice
from edge_rul.samples.gaps import Gap, Witness, soc_witness
from edge_rul.samples.response import Step
from edge_rul.samples.sample import Sample
from edge_rul.samples.tally import Tally

_SOONEST_S = 86_400.0  # some gauges revise their figure every few minutes
_MOST_CYCLES = 30_000  # more is a register that was never set
_LATEST_S = 30 * 86_400.0
_CREDIBLE_SHARE = 0.05, 20.0  # of the rating. A gauge that is starting up reports 0, or all ones.


@dataclass(slots=True)
class ByBms:
    """Gives the first figure at once, and then one each cycle, each day on which it has changed, and each month."""

    _capacity_ah: float | None = None
    _claim: Claim = field(default_factory=lambda: Claim("bms"))
    _time_s: float = 0.0
    _drawn_ah: float = 0.0

    def take(self, sample: Sample, tally: Tally, _: Step | None) -> Capacity | None:
        capacity_ah = sample.bms_capacity_ah
        if capacity_ah is None or not _CREDIBLE_SHARE[0] < capacity_ah / tally.rated_ah < _CREDIBLE_SHARE[1]:
            return None
        if sample.bms_cycles and sample.bms_cycles < _MOST_CYCLES:  # a laptop is mostly used while nothing watches
            tally.drawn_ah = max(tally.drawn_ah, sample.bms_cycles * tally.rated_ah)
        if self._capacity_ah is not None and tally.drawn_ah < self._drawn_ah + tally.rated_ah:
            pause_s = _LATEST_S if capacity_ah == self._capacity_ah else _SOONEST_S
            if abs(tally.time_s - self._time_s) < pause_s:
                return None
        self._capacity_ah, self._time_s, self._drawn_ah = capacity_ah, tally.time_s, tally.drawn_ah
        return self._claim.reading(capacity_ah, BMS_SD / 2, tally)

    def witness(self, before: Sample, after: Sample, tally: Tally) -> Witness | None:
        return soc_witness(before, after, tally.capacity_ah)

    def cross(self, gap: Gap, tally: Tally) -> None:
        """A gap takes nothing from the BMS's own figure."""

    def waiting_for(self) -> Notice:
        if self._capacity_ah is None:
            return Notice("waiting_for_bms")
        return Notice("waiting_for_bms_change", {"capacity_ah": self._capacity_ah})
