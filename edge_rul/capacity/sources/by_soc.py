"""Capacity as the charge counted, over the change in the BMS's state of charge."""

from dataclasses import dataclass, field

from edge_rul.capacity.points import Pool
from edge_rul.capacity.sources.claims import Claim, share_by_soc, soc_of
from edge_rul.capacity.sources.source import Capacity
from edge_rul.notice import Notice
from edge_rul.samples.gaps import Gap, Witness, soc_witness
from edge_rul.samples.response import Step
from edge_rul.samples.sample import Sample
from edge_rul.samples.tally import Tally

_MOST_NOISE_SD = 0.02  # a lower figure gives steadier readings, but fewer, down to one for each full pool


@dataclass(slots=True)
class BySoc:
    """Reads when the pack has turned or had a long rest, if there is enough to go on by then."""

    _pool: Pool = field(default_factory=Pool)
    _claim: Claim = field(default_factory=lambda: Claim("soc"))

    def take(self, sample: Sample, tally: Tally, _: Step | None) -> Capacity | None:
        if sample.soc_percent is not None:
            self._pool.add(0.0, soc_of(sample), tally)
        return self._read(tally) if self._pool.is_due else None

    def witness(self, before: Sample, after: Sample, tally: Tally) -> Witness | None:
        return soc_witness(before, after, tally.capacity_ah)

    def cross(self, gap: Gap, tally: Tally) -> Capacity | None:
        if not gap.has_moved:
            return None
        self._pool.end_run(tally)
        return self._read(tally)

    def waiting_for(self) -> Notice:
        return Notice("waiting_for_soc")

    def _read(self, tally: Tally) -> Capacity | None:
        self._pool.is_due = False
        found = share_by_soc(self._pool.points) if self._pool.is_enough(is_first=not self._claim.count) else None
        if found is None or (found[1] > _MOST_NOISE_SD and not self._pool.is_filled):
            return None
        self._pool.take()
        return self._claim.reading(found[0] * tally.rated_ah, found[1], tally)
