"""Capacity as the charge counted, over the change in the BMS's state of charge."""

from collections.abc import Sequence
from dataclasses import dataclass

from edge_rul.capacity.sources.fitting import Level
from edge_rul.capacity.sources.source import Capacity, soc_witness
from edge_rul.capacity.sources.stretches import STRIDE, Anchor, Average, Stretches, anchor_at, pairs_of, precise_fit
from edge_rul.notice import Notice
from edge_rul.samples.gaps import Gap, Witness
from edge_rul.samples.response import Step
from edge_rul.samples.sample import Sample
from edge_rul.samples.tally import LONG_REST_S, Tally

_SOC_SD = 0.005
_LEAST_SPAN_SD = 0.003
_WANTED_SD = 0.015
_SCALE_SD = 0.02  # assumed, since nothing here can check the BMS
# A BMS holds its figure at either end, and jumps there when it recalibrates, while charge goes on moving.
_LOWEST_PERCENT, _HIGHEST_PERCENT = 0.5, 99.5
_JUMP_PERCENT = 5.0


@dataclass(slots=True)
class BySoc:
    """Reads when a stretch has closed or the pack has had a long rest, if there is enough to go on by then."""

    _stretches: Stretches
    _average: Average | None = None
    _soc_percent: float | None = None
    _soc_at_ah: float = 0.0

    def take(self, sample: Sample, tally: Tally, _: Step | None) -> Capacity | None:
        soc_percent, capacity = sample.soc_percent, None
        if soc_percent is None:
            return None
        if not _LOWEST_PERCENT < soc_percent < _HIGHEST_PERCENT:
            return None if self._soc_percent is None else self._end(tally)
        if soc_percent != self._soc_percent:
            counted_percent = 100 * abs(tally.charge_ah - self._soc_at_ah) / tally.capacity_ah
            if abs(soc_percent - (self._soc_percent or soc_percent)) > _JUMP_PERCENT + 2 * counted_percent:
                capacity = self._end(tally)
            self._soc_percent = soc_percent
        self._soc_at_ah = tally.charge_ah
        average = self._average = self._average or Average(tally.charge_ah)
        average.add(soc_percent / 100, tally, 1.0, 0.0)
        is_rest = tally.is_rest_due
        if is_rest or abs(tally.charge_ah - average.start_ah) >= STRIDE * tally.rated_ah:
            has_turned = self._add_anchor(tally)
            if has_turned or (is_rest and tally.rest_s >= LONG_REST_S):
                return self._read(tally, with_open=not has_turned) or capacity
        return capacity

    def witness(self, before: Sample, after: Sample, tally: Tally) -> Witness | None:
        return soc_witness(before, after, tally.capacity_ah)

    def cross(self, gap: Gap, tally: Tally) -> Capacity | None:
        return self._end(tally) if gap.has_moved else None

    def waiting_for(self) -> Notice:
        return Notice("waiting_for_soc")

    def _add_anchor(self, tally: Tally) -> bool:
        average, self._average = self._average, None
        if average is None:
            return False
        soc, charge_ah, *_ = average.means()
        return self._stretches.add(anchor_at(soc, _SOC_SD, 0.0, charge_ah, tally))

    def _end(self, tally: Tally) -> Capacity | None:
        self._add_anchor(tally)
        self._stretches.end()
        self._soc_percent = None
        return self._read(tally, with_open=False)

    def _read(self, tally: Tally, *, with_open: bool) -> Capacity | None:
        pairs = pairs_of(self._stretches.worth_fitting(tally.time_s, with_open=with_open), _levels, _LEAST_SPAN_SD)
        fit = precise_fit(pairs, wanted_sd=_WANTED_SD)
        if fit is None:
            return None
        self._stretches.use_up(with_open=with_open)
        return Capacity(*fit, _SCALE_SD)


def _levels(anchors: Sequence[Anchor]) -> list[Level]:
    return [Level(anchor.level, anchor.level_sd, anchor.charge_ah) for anchor in anchors]
