"""Turns a BMS's samples into readings, and keeps the counter's progress across restarts."""

import json
import logging
import math
import time
from datetime import UTC, datetime, timedelta

from edge_rul.capacity import CoulombCounter, CounterSettings
from edge_rul.history import Reading
from edge_rul.samples.gaps import LEAST_GAP_S
from edge_rul.samples.sample import Sample
from edge_rul.samples.tally import SHORT_REST_S
from edge_rul.state.database import explained, to_seconds
from edge_rul.state.store import Store
from edge_rul_bridge.monitor.warnings import Warnings
from edge_rul_bridge.throttle import Throttle

_SILENCE_S = 30.0
_EMULATED_SILENCE_S = 0.5
_REMINDER_S = 6 * 3600
_SAME_CLOCK_S = 60.0
# A power cut loses what came after the last checkpoint, and each checkpoint wears the SD card. These are in cycles.
_SAVE_AGE, _SAVE_MOVED, _SAVE_AT_REST = 0.05, 0.1, 0.01
_NO_DATA = "waiting for data from the BMS (check the wiring and the protocol with 'edge-rul probe')"
_log = logging.getLogger(__name__)


class Meter:
    """A coulomb counter tied to one battery in the store, and to the clock. It leaves committing to its caller.

    After a stop, the counter goes on from its checkpoint, and judges the time since as it would any gap.

    Attributes:
        waiting_for: What must happen before the next reading, as one sentence.
    """

    def __init__(self, settings: CounterSettings, store: Store, cell: str, *, start_cycle: int = 0) -> None:
        self._counter = counter = CoulombCounter(settings, Warnings().warn)
        self._store, self._battery = store, store.battery(cell)
        self._is_emulated = counter.settings.sample_step_s is not None
        self._heard_at_s = time.monotonic()
        self._boot_s = time.time() - self._heard_at_s
        if self._battery.checkpoint:
            with explained(store.path):
                stored = json.loads(self._battery.checkpoint)
                counter.restore(stored)
            # An emulated BMS has no clock to show that samples were lost, and a Pi's may stand still while it is off.
            has_rebooted = abs(stored.get("boot_s", self._boot_s) - self._boot_s) > _SAME_CLOCK_S
            if stored.get("is_flowing") if self._is_emulated else has_rebooted:
                counter.interrupt()
        least_cycle = next((newest.cycle for newest in store.newest(self._battery, 1)), start_cycle)
        if round(counter.age_cycles) < least_cycle:  # a reading's cycle is rounded, perhaps upward
            counter.age_at_least(least_cycle)
        self.waiting_for = counter.waiting_for()
        self._saved_age, self._saved_moved = counter.age_cycles, counter.moved_cycles
        self._has_unsaved = self._is_saved_as_flowing = False
        self._reminder_s = -math.inf
        self._status_writes = Throttle(burst=10)

    @property
    def age_cycles(self) -> float:
        return self._counter.age_cycles

    def measure(self, sample: Sample, now_s: float) -> Reading | None:
        """The reading that this sample completes, if any. Its cycle is the battery's own count."""
        self._heard_at_s, self._has_unsaved = now_s, True
        reading = self._counter.add(sample, self._boot_s + now_s)
        if reading or (self._is_emulated and not self._is_saved_as_flowing):
            self._save(is_flowing=True)
        if reading is None:
            return None
        self._reminder_s = now_s + _REMINDER_S
        ago_s = self._boot_s + now_s - (to_seconds(reading.time) or 0.0)
        return reading._replace(time=None if self._is_emulated else _time_of_day(ago_s=ago_s))

    def tend(self, now_s: float) -> None:
        """Notice a silent BMS, and save the counter's progress when there is enough of it."""
        counter, silent_s = self._counter, now_s - self._heard_at_s
        is_silent = silent_s > (counter.gap_s if counter.gap_s > LEAST_GAP_S else _SILENCE_S)
        self.waiting_for = _NO_DATA if is_silent else counter.waiting_for()
        # The figures after the colon change with every sample, and are not worth a write of their own.
        is_news = self.waiting_for.partition(":")[0] != (self._battery.waiting_for or "").partition(":")[0]
        has_news = is_news and self._status_writes.allows(now_s)
        if self._has_unsaved and not is_silent and (has_news or now_s >= self._reminder_s):
            _log.info("%s", self.waiting_for)
            self._reminder_s = now_s + _REMINDER_S
        moved = counter.moved_cycles - self._saved_moved
        if is_silent or (self._is_emulated and silent_s > _EMULATED_SILENCE_S):
            if has_news or moved or self._is_emulated:
                self.checkpoint()
        elif (
            has_news
            or counter.age_cycles >= self._saved_age + _SAVE_AGE
            or moved >= (_SAVE_AT_REST if counter.rest_s >= SHORT_REST_S and counter.is_idle else _SAVE_MOVED)
        ):
            self._save(is_flowing=True)

    def checkpoint(self) -> None:
        """Save whatever has changed, now that the samples have stopped."""
        if self._has_unsaved or self._is_saved_as_flowing or self.waiting_for != self._battery.waiting_for:
            self._save(is_flowing=False)

    def _save(self, *, is_flowing: bool) -> None:
        is_flowing &= self._has_unsaved or self._is_saved_as_flowing
        stored = self._counter.checkpoint() | {"boot_s": round(self._boot_s), "is_flowing": is_flowing}
        self._battery.checkpoint = json.dumps(stored, separators=(",", ":"))
        self._battery.waiting_for = self.waiting_for
        self._store.save(self._battery)
        self._saved_age, self._saved_moved = self._counter.age_cycles, self._counter.moved_cycles
        self._has_unsaved, self._is_saved_as_flowing = False, is_flowing


def _time_of_day(*, ago_s: float) -> datetime:
    return (datetime.now(UTC) - timedelta(seconds=max(0.0, ago_s))).replace(microsecond=0)
