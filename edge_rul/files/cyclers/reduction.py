"""Reduces a cycler's samples to its discharges, in memory that grows only with their number."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from edge_rul.files.cyclers.counter import Counter
from edge_rul.files.cyclers.discharges import Discharge, Record
from edge_rul.files.cyclers.integration import Intervals, integrate
from edge_rul.files.sampled.channels import Block, blank_samples
from edge_rul.files.sampled.direction import without_spikes
from edge_rul.samples.signals import SignalMeter

# A charge below this share of a cycle's, such as a braking pulse, does not end a discharge.
_RECHARGE_SHARE = 0.2
# Before a cycle's size is known, nor does what the discharge's peak current would move in this time.
_LONGEST_PULSE_S = 120
_IDLE_CURRENT_SHARE = 0.02
# The voltage is noted each time that a discharge has grown by this factor, to see whether it ends in a knee.
_MARK_GROWTH = 1.08


class Reduction:
    """One cell's discharges.

    Args:
        timed: Whether the samples have current and time. Their integral then tells where one discharge ends.
        meter: Derives each discharge's signals, if they are wanted.
    """

    def __init__(self, counter: Counter | None, *, timed: bool, meter: SignalMeter | None) -> None:
        self._counter, self._timed, self._meter = counter, timed, meter
        self._tail = blank_samples(2)
        self._tail["way"] = 0
        self._intervals = Intervals()
        self.discharges: list[Discharge] = []
        self._cycle, self._cycles_seen = math.nan, 0
        self._opening_ah = 0.0
        self._charged_ah = self._returned_ah = self._scale_ah = 0.0
        self._highest_v = self._top_v = -math.inf
        self._discharging = False
        self._unmetered: list[tuple[float, float, float]] = []

    def feed(self, block: Block) -> None:
        if not len(block):
            return
        samples = np.concatenate([self._tail, block])
        samples["voltage_v"] = np.abs(samples["voltage_v"])
        samples["voltage_v"][2:] = without_spikes(samples["voltage_v"][1:])[1:]
        undirected = np.isnan(samples["way"])
        samples["way"][undirected] = -1
        flow = integrate(samples, self._intervals)
        new, counted_ah = samples[2:], np.zeros(len(block))
        ways, in_ah = new["way"], flow.in_ah if self._timed else np.full(len(block), np.inf)
        if self._counter:
            counted_ah, restarts = self._counter.gains(samples, flow)
            # Where nothing else shows the direction, a counter moves in discharge, and a charge restarts it.
            ways = np.where(undirected[2:], np.where(counted_ah > 0, -1, restarts), ways)
            if not self._cycles_seen and new["way"][0] < 0:
                self._opening_ah = self._counter.sign * float(new["counter_ah"][0])
                if self._timed and 0 <= new["time_s"][0] < 1:
                    self._opening_ah = 0.0  # The test has only just begun, so the counter was preset.
        self._tail = samples[-2:].copy()
        checked = (ways < 0) & ~flow.new_step & np.isfinite(flow.steady_ah)
        columns = [new[name] for name in ("cycle", "time_s", "date_s", "current_a", "voltage_v", "soc_percent")]
        columns += [ways, in_ah, flow.out_ah if self._timed else counted_ah, counted_ah]
        columns += [np.where(checked, flow.steady_ah, 0), np.where(flow.new_step, 0, flow.doubtful_ah)]
        self._follow(zip(*(column.tolist() for column in columns), strict=True))

    def _follow(self, samples: Iterable[tuple[Any, ...]]) -> None:
        for sample in samples:
            cycle, time_s, date_s, current_a, voltage_v, soc, way, in_ah, out_ah, counted_ah, checked_ah, gap_ah = (
                sample
            )
            if cycle != self._cycle:
                self._cycle, self._cycles_seen = cycle, self._cycles_seen + 1
            if self._meter:
                self._unmetered.append((time_s, current_a, voltage_v))
            if way > 0:
                self._charged_ah += in_ah or 1e-12
                self._returned_ah += in_ah
                if self._scale_ah < self._charged_ah < math.inf:
                    self._scale_ah = self._charged_ah
            was_discharging, self._discharging = self._discharging, False
            if way < 0 or out_ah > 0 or counted_ah > 0:
                amps = abs(current_a)
                if way >= 0 and was_discharging:
                    discharge = self.discharges[-1]
                else:
                    discharge = self._current_discharge(time_s, amps, voltage_v)
                discharge.flow_ah += out_ah
                discharge.counted_ah += counted_ah
                discharge.doubtful_ah += gap_ah
                if checked_ah:
                    discharge.checked_flow_ah += checked_ah
                    discharge.checked_count_ah += counted_ah
                if discharge.flow_ah - discharge.returned_ah > self._scale_ah:
                    self._scale_ah = discharge.flow_ah - discharge.returned_ah
                if self._charged_ah:
                    self._charged_ah = max(self._charged_ah - out_ah, 0.0)
                if way < 0:
                    self._extend(discharge, time_s, date_s, amps, voltage_v, soc)
            if voltage_v > self._top_v:
                self._top_v = voltage_v
                self._highest_v = max(self._highest_v, voltage_v)

    def _extend(self, one: Discharge, time_s: float, date_s: float, amps: float, voltage_v: float, soc: float) -> None:
        if voltage_v < one.lowest_v:
            one.lowest_v = voltage_v
        if amps > one.peak_a:
            if not one.peak_a > _IDLE_CURRENT_SHARE * amps:  # All before this was a resting channel's offset.
                one.start_v, one.start_soc, one.end_a, one.returned_ah = math.nan, math.nan, 0.0, 0.0
            one.peak_a = amps
        if amps < _IDLE_CURRENT_SHARE * one.peak_a:
            return
        if one.end_a and self._timed:
            one.returned_ah += self._returned_ah
        if math.isnan(one.start_v):
            one.start_v, one.top_v = voltage_v, max(self._top_v, one.top_v, voltage_v)
        self._returned_ah = 0.0
        if math.isnan(one.start_soc):
            one.start_soc = soc
        if one.flow_ah > _MARK_GROWTH * one.mark_ah:
            one.late_v, one.mark_v, one.mark_ah = one.mark_v, voltage_v, one.flow_ah
        one.end_a, one.end_v, one.end_s, one.end_date_s = amps, voltage_v, time_s, date_s
        if soc >= 0:
            one.end_soc = soc
        self._discharging, self._top_v = True, -math.inf
        if self._meter:
            for sample in self._unmetered:
                self._meter.add(*sample)
            self._unmetered.clear()

    def _current_discharge(self, time_s: float, amps: float, voltage_v: float) -> Discharge:
        last = self.discharges[-1] if self.discharges else None
        if (
            last
            and last.cycle == self._cycle
            and not self._has_charged(last)
            and not (voltage_v > 1.04 * last.end_v and last.was_recharged(time_s, amps, voltage_v))
        ):
            return last
        self._take_signals()
        self.discharges.append(Discharge(self._cycle, self._scale_ah, self._charged_ah))
        self._charged_ah = self._returned_ah = 0.0
        return self.discharges[-1]

    def _has_charged(self, last: Discharge) -> bool:
        if not self._charged_ah > _RECHARGE_SHARE * self._scale_ah:
            return False
        return not self._charged_ah < last.peak_a * _LONGEST_PULSE_S / 3600 or last.reached_empty()

    def _take_signals(self) -> None:
        if self._meter and self.discharges and self.discharges[-1].flow_ah > _IDLE_CURRENT_SHARE * self._scale_ah:
            self.discharges[-1].signals = self._meter.finish()

    def finish(self) -> Record:
        self._take_signals()
        last = self.discharges[-1] if self.discharges else None
        if last and self._counter and self._opening_ah > 0:
            # What the counter held at the first sample may be this discharge's beginning, or all earlier cycles.
            first, *others = self.discharges[:3]
            room_ah = 1.5 * max((one.counted_ah for one in others), default=math.inf if self._counter.fresh else 0)
            if self._opening_ah < max(first.counted_ah, room_ah - first.counted_ah):
                first.counted_ah += self._opening_ah
        moved_on = bool(last and (self._charged_ah > 0.01 * last.flow_ah or last.cycle != self._cycle))
        return Record(
            self.discharges, self._cycles_seen, self._intervals.pauses, self._highest_v, moved_on, self._discharging
        )
