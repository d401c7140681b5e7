"""The first half of the path: from a pack's samples to its readings and its diagnosis."""

from collections.abc import Callable, Mapping
from typing import Any

from edge_rul.capacity import CoulombCounter, CounterSettings
from edge_rul.diagnosis import PackWatch
from edge_rul.history import Reading
from edge_rul.notice import Notice
from edge_rul.samples.sample import Sample


class PackMeter:
    """Every sample passes through here, whether it comes from a log, from a link or from `Battery.update`.

    Attributes:
        time_s: The newest sample's.

    Args:
        warn: Takes each doubt about the samples, with the time at which it arose.
    """

    def __init__(self, settings: CounterSettings, warn: Callable[[Notice, float], None]) -> None:
        self.counter = CoulombCounter(settings, warn)
        self._about_pack = {name: getattr(settings, name) for name in ("rated_ah", "chemistry", "cells", "max_gap_s")}
        self.watch = PackWatch(**self._about_pack)
        self.time_s = 0.0
        self._step_s = settings.sample_step_s

    def add(self, sample: Sample, time_s: float, is_dated: bool = True) -> Reading | None:
        """The reading that this sample completes, if any. It has a time only if `time_s` is a real Unix time."""
        self.time_s = time_s = self.time_s + self._step_s if self._step_s else time_s
        self.watch.add(sample, time_s)
        reading = self.counter.add(sample, time_s)
        if reading is None:
            return None
        time = reading.time if is_dated and not self._step_s else None
        return reading._replace(time=time, notices=reading.notices + self.watch.diagnosis().notices)

    def checkpoint(self) -> dict[str, Any]:
        """The progress of the measurement, as JSON values. The watch has a checkpoint of its own."""
        return self.counter.checkpoint() | {"sample_time_s": self.time_s}

    def restore(self, progress: Mapping[str, Any] | None, watched: Mapping[str, Any] | None) -> None:
        """Go on from either checkpoint, or from both."""
        if progress is not None:
            self.counter.restore(progress)
            self.time_s = float(progress.get("sample_time_s", 0.0))
        if watched is not None:
            self.watch = PackWatch.restore(watched, **self._about_pack)
