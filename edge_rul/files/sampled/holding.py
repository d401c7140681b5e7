"""Fills the pauses in a log that has a row only when something changes, so that they are not taken for gaps."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edge_rul.algorithms.arrays import Floats
from edge_rul.files.sampled.channels import Block

_REMEMBERED_PAUSES = 16
# Where the changes keep to no clock, a load may switch at any moment, and short steps keep the count exact.
_SHORTEST_STEP_S, _POLL_JITTER = 20.0, 0.2
_STEP_GROWTH = 1.2  # A pace that slowed at once would look like a gap.
# A battery in use keeps changing its voltage or its SoC. So the logger was off in a silence that is many times the
# latest ones, unless the load is exactly the same after it.
_QUIET_MULTIPLE, _IN_USE_S = 4.0, (120.0, 3 * 3600.0)
# A rest may last for days, if it moves no more than the peak current does in a moment, and ends where it began.
_LONGEST_IDLE_S, _IDLE_PEAK_S = 3 * 86_400.0, 30.0
_IDLE_SOC_POINTS, _IDLE_VOLTAGE_SHARE = 2.0, 0.02
_SAMPLES_AT_ONCE = 10_000


def with_held_samples(blocks: Iterable[Block]) -> Iterator[Block]:
    """A sample is repeated at the pace of the latest polls. Polls that come evenly are left as they are."""
    last: list[Block] = []
    pauses_s, steps_s, peak_a = np.full(_REMEMBERED_PAUSES, np.nan), np.array([np.inf]), 0.0
    for block in filter(len, blocks):
        samples = np.concatenate([*last, block])
        last, before, spans_s = [samples[-1:].copy()], samples[:-1], np.diff(samples["time_s"])
        if not len(before):
            continue
        pauses_s = np.concatenate([pauses_s[-_REMEMBERED_PAUSES:], spans_s])
        steps_s = _slowing_gently(np.append(steps_s[-1], _paces_s(pauses_s)))
        amps = np.abs(samples["current_a"])
        peaks_a = np.fmax(np.fmax.accumulate(amps), peak_a)
        peak_a = peaks_a[-1]
        points, shares = np.abs(np.diff([samples["soc_percent"], np.log(samples["voltage_v"])]))
        moved = np.where(np.isnan(points), shares > _IDLE_VOLTAGE_SHARE, points > _IDLE_SOC_POINTS)
        idle = (amps[:-1] * spans_s <= _IDLE_PEAK_S * peaks_a[1:]) & ~moved
        longest_s = np.fmax.reduce(sliding_window_view(pauses_s, _REMEMBERED_PAUSES)[:-1], axis=1, initial=0)
        in_use_s = np.where(np.diff(amps) == 0, _IN_USE_S[1], np.clip(_QUIET_MULTIPLE * longest_s, *_IN_USE_S))
        holds = np.isfinite(amps[:-1]) & (spans_s <= np.where(idle, _LONGEST_IDLE_S, in_use_s))
        copies = np.where(holds, np.maximum(np.round(spans_s / steps_s[1:]), 1), 1).astype(int)
        ends = np.cumsum(copies)
        for start in range(0, copies.sum(), _SAMPLES_AT_ONCE):
            places = np.arange(start, min(start + _SAMPLES_AT_ONCE, ends[-1]))
            rows = np.searchsorted(ends, places, "right")
            filled = before[rows]
            filled["time_s"] += (places - ends[rows] + copies[rows]) * spans_s[rows] / copies[rows]
            yield filled
    yield from last


def _paces_s(pauses_s: Floats) -> Floats:
    """For each pause after the remembered ones, the period of polling, if most of the latest are multiples of one."""
    recent_s = np.sort(sliding_window_view(pauses_s, _REMEMBERED_PAUSES)[1:], axis=1)
    known = np.isfinite(recent_s).sum(axis=1)
    period_s = recent_s[np.arange(len(known)), (known - 1) // 4]
    periods = recent_s / period_s[:, None]
    polled = (np.abs(periods - np.maximum(np.round(periods), 1)) < _POLL_JITTER).sum(axis=1) > 0.75 * known
    paces_s: Floats = np.maximum(period_s * polled, _SHORTEST_STEP_S)
    return paces_s


def _slowing_gently(steps_s: Floats) -> Floats:
    growth = np.arange(len(steps_s)) * np.log(_STEP_GROWTH)
    gentle_s: Floats = np.exp(np.minimum.accumulate(np.log(steps_s) - growth) + growth)
    return gentle_s
