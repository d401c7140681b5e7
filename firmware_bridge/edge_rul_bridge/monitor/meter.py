"""Turns a BMS's samples into readings, and keeps the measurement's progress and the totals across restarts."""

import json
import logging
import math
import time

from edge_rul.battery.meter import PackMeter
from edge_rul.capacity import CounterSettings
from edge_rul.diagnosis import Diagnosis
from edge_rul.history import Reading
from edge_rul.notice import Notice
from edge_rul.samples.gaps import LEAST_GAP_S
from edge_rul.samples.sample import Sample
from edge_rul.samples.tally import SHORT_REST_S
from edge_rul.state.database import explained
from edge_rul.state.rows import compact_json
from edge_rul.state.store import Store
from edge_rul.words.notices import word
from edge_rul_bridge.monitor import clock
from edge_rul_bridge.monitor.warnings import Warnings
from edge_rul_bridge.throttle import Throttle

_SILENCE_S = 30.0
_EMULATED_SILENCE_S = 0.5
_REMINDER_S = 6 * 3600
_SAME_CLOCK_S = 60.0
# A power cut loses what came after the last checkpoint, and each checkpoint wears the SD card. These are in cycles.
_SAVE_AGE, _SAVE_MOVED, _SAVE_AT_REST = 0.05, 0.1, 0.01
_SAVE_EVERY_S = 3600.0  # the hours in the totals grow even while the pack is idle
_NO_DATA = Notice("bms_silent")
_log = logging.getLogger(__name__)


class Meter:
    """A `PackMeter` tied to one battery in the store, and to the clock. It leaves committing to its caller.

    After a stop, it goes on from its checkpoint, and judges the time since as it would any gap. While the clock is
    unset, time goes on from that checkpoint, and readings have no date.

    Attributes:
        waiting_for: What must happen before the next reading.
    """

    def __init__(self, settings: CounterSettings, store: Store, cell: str, *, start_cycle: int = 0) -> None:
        self._pack = PackMeter(settings, Warnings().warn)
        self._counter = counter = self._pack.counter
        self._store, self._battery = store, store.battery(cell)
        self._is_emulated = settings.sample_step_s is not None
        self._heard_at_s = self._saved_at_s = time.monotonic()
        with explained(store.path):
            stored, watched = (
                json.loads(text or "null") for text in (self._battery.checkpoint, self._battery.diagnosis)
            )
            self._pack.restore(stored, watched)
        stored = stored or {}
        self._is_dated = clock.unix_s() is not None
        self._boot_s = (clock.unix_s() or self._pack.time_s or clock.EARLIEST_S) - self._heard_at_s
        # An emulated BMS has no clock to show that samples were lost, and a Pi's may stand still while it is off.
        has_rebooted = not self._is_dated or abs(stored.get("boot_s", self._boot_s) - self._boot_s) > _SAME_CLOCK_S
        if stored.get("is_flowing") if self._is_emulated else has_rebooted:
            counter.interrupt()
        least_cycle = next((newest.cycle for newest in store.newest(self._battery, 1)), start_cycle)
        if round(counter.age_cycles) < least_cycle:  # a reading's cycle is rounded, perhaps upward
            counter.age_at_least(least_cycle)
        self.waiting_for = counter.waiting_for()
        self._saved_wait: str | None = stored.get("waiting_for") if self._battery.waiting_for else None
        self._saved_age, self._saved_moved = counter.age_cycles, counter.moved_cycles
        self._has_unsaved = self._is_saved_as_flowing = self._has_samples = False
        self._reminder_s = -math.inf
        self._status_writes = Throttle(burst=10)

    @property
    def age_cycles(self) -> float:
        return self._counter.age_cycles

    def diagnosis(self) -> Diagnosis | None:
        """None before the battery's first sample."""
        return self._pack.watch.diagnosis() if self._has_samples or self._battery.diagnosis else None

    def measure(self, sample: Sample, now_s: float) -> Reading | None:
        """The reading that this sample completes, if any. Its cycle is the battery's own count."""
        self._heard_at_s, self._has_unsaved, self._has_samples = now_s, True, True
        if self._clock_has_stepped():
            sample = sample._replace(after_gap=True)
        reading = self._pack.add(sample, self._boot_s + now_s, self._is_dated)
        if reading or (self._is_emulated and not self._is_saved_as_flowing):
            self._save(is_flowing=True)
        if reading:
            self._reminder_s = now_s + _REMINDER_S
        return reading

    def tend(self, now_s: float) -> None:
        """Notice a silent BMS, and save the progress when there is enough of it."""
        counter, silent_s = self._counter, now_s - self._heard_at_s
        is_silent = silent_s > (counter.gap_s if counter.gap_s > LEAST_GAP_S else _SILENCE_S)
        self.waiting_for = _NO_DATA if is_silent else counter.waiting_for()
        # A notice's figures change with every sample, and are not worth a write of their own.
        has_news = self.waiting_for.code != self._saved_wait and self._status_writes.allows(now_s)
        if self._has_unsaved and not is_silent and (has_news or now_s >= self._reminder_s):
            _log.info("%s", word(self.waiting_for))
            self._reminder_s = now_s + _REMINDER_S
        moved = counter.moved_cycles - self._saved_moved
        if is_silent or (self._is_emulated and silent_s > _EMULATED_SILENCE_S):
            if has_news or moved or self._is_emulated:
                self.checkpoint()
        elif (
            has_news
            or self._heard_at_s >= self._saved_at_s + _SAVE_EVERY_S
            or counter.age_cycles >= self._saved_age + _SAVE_AGE
            or moved >= (_SAVE_AT_REST if counter.rest_s >= SHORT_REST_S and counter.is_idle else _SAVE_MOVED)
        ):
            self._save(is_flowing=True)

    def checkpoint(self) -> None:
        """Save whatever has changed, now that the samples have stopped."""
        if self._has_unsaved or self._is_saved_as_flowing or self.waiting_for.code != self._saved_wait:
            self._save(is_flowing=False)

    def _clock_has_stepped(self) -> bool:
        """Follow a clock that has been set, or a machine that has slept. Nothing is counted across such a step."""
        if self._is_emulated or (unix_s := clock.unix_s()) is None:
            return False
        self._is_dated, boot_s = True, unix_s - time.monotonic()
        if abs(boot_s - self._boot_s) <= _SAME_CLOCK_S:
            return False
        self._boot_s = boot_s
        return True

    def _save(self, *, is_flowing: bool) -> None:
        is_flowing &= self._has_unsaved or self._is_saved_as_flowing
        own = {"boot_s": round(self._boot_s), "is_flowing": is_flowing, "waiting_for": self.waiting_for.code}
        self._battery.checkpoint = compact_json(self._pack.checkpoint() | own)
        self._battery.waiting_for, self._saved_wait = str(word(self.waiting_for)), self.waiting_for.code
        if self._has_samples:
            self._battery.diagnosis = compact_json(self._pack.watch.checkpoint())
        self._store.save(self._battery)
        self._saved_age, self._saved_moved = self._counter.age_cycles, self._counter.moved_cycles
        self._saved_at_s, self._has_unsaved, self._is_saved_as_flowing = self._heard_at_s, False, is_flowing
