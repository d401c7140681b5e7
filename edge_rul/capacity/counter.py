"""Measures a pack's capacity and age from its samples."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from edge_rul.capacity import checkpoint
from edge_rul.capacity.electrodes.learning import LearnedCell
from edge_rul.capacity.settings import CounterSettings
from edge_rul.capacity.sources.by_bms import ByBms
from edge_rul.capacity.sources.by_soc import BySoc
from edge_rul.capacity.sources.by_voltage import ByVoltage
from edge_rul.capacity.sources.source import Capacity, Source
from edge_rul.errors import StateError
from edge_rul.history import Reading
from edge_rul.notice import Notice
from edge_rul.samples.gaps import BRISK_S, LEAST_GAP_S, Rhythm, Silence, soc_witness
from edge_rul.samples.response import STEP_C, WRONG_SIGN, ScaleCheck, SignCheck, Step, Steps
from edge_rul.samples.sample import Sample
from edge_rul.samples.signals import SignalMeter
from edge_rul.samples.tally import NOISE_C, Tally

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ONE_CYCLE = 0.1  # how far the charge moved may be from one charge and one discharge
_LASTING = "cells_miscounted", "charge_imbalance", "sign_reversed", "soc_outruns_charge"  # these bias a reading
# The words for these name settings, which differ between a log and a link, and between Ah and Wh.
_ABOUT_SETTINGS = "current_not_credible", "far_from_rating", "may_be_setting", "sign_reversed", "soc_outruns_charge"
_CREDIBLE_C = -50.0, 90.0
_NO_SAMPLES = Notice("no_samples")
_log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Progress:
    """All that is kept of past samples, whatever the source."""

    tally: Tally
    steps: Steps
    rhythm: Rhythm = field(default_factory=Rhythm)
    sign: SignCheck = field(default_factory=SignCheck)
    scale: ScaleCheck = field(default_factory=ScaleCheck)
    previous: Sample | None = None
    is_interrupted: bool = False
    has_gaps: bool = False
    counted_from_ah: float = 0.0
    doubts: dict[str, dict[str, float]] = field(default_factory=dict)


class CoulombCounter:
    """Turns one pack's samples into readings. Its memory is bounded, and a reading depends on no later sample.

    Args:
        warn: Takes whatever makes the counter doubt its input.
    """

    def __init__(self, settings: CounterSettings, warn: Callable[[Notice, float], None] | None = None) -> None:
        self.settings = settings
        self._warn = warn or _ignore
        self._progress = _Progress(Tally(settings.rated_ah), Steps(smallest_a=STEP_C * settings.rated_ah))
        self._signals = SignalMeter(rest_a=NOISE_C * settings.rated_ah)
        self._source: Source | None = None
        self._cells = settings.cells
        self._revision = 0
        self._limit_s = math.inf if settings.sample_step_s else settings.max_gap_s
        self._most_a, self._lowest_v, self._highest_v = settings.most_current_a, 0.0, math.inf
        self._obstacle: Notice | None = _NO_SAMPLES

    @property
    def age_cycles(self) -> float:
        """Equivalent full cycles: all charge drawn, divided by the rated capacity."""
        return self._progress.tally.age_cycles

    @property
    def moved_cycles(self) -> float:
        """All charge counted in either direction, divided by the rated capacity."""
        return self._progress.tally.moved_ah / self.settings.rated_ah

    @property
    def rest_s(self) -> float:
        return self._progress.tally.rest_s

    @property
    def is_idle(self) -> bool:
        return abs(self._progress.tally.current_a) <= NOISE_C * self.settings.rated_ah

    @property
    def gap_s(self) -> float:
        """A longer pause between samples is a gap."""
        return self.settings.max_gap_s or (self._progress.rhythm.limit_s if self._progress.previous else LEAST_GAP_S)

    def age_at_least(self, cycles: float) -> None:
        """Allow for use that was not counted here."""
        if cycles > self.age_cycles:
            self._progress.tally.drawn_ah = cycles * self.settings.rated_ah

    def interrupt(self) -> None:
        """Say that samples have been missed, for an unknown time."""
        self._progress.is_interrupted = True

    def add(self, sample: Sample, time_s: float) -> Reading | None:
        """Take a sample at its time. With `sample_step_s` the time is ignored.

        Raises:
            InputError: The voltages that the user gave do not suit the number of cells that the BMS reports.
        """
        progress, settings = self._progress, self.settings
        tally, previous = progress.tally, progress.previous
        is_usual = self._lowest_v < sample.voltage_v < self._highest_v and abs(sample.current_a) <= self._most_a
        if (self._obstacle or not is_usual) and not self._admit(sample, time_s):
            progress.is_interrupted |= sample.after_gap
            return None
        source, reading = self._source, None
        assert source is not None
        if settings.sample_step_s:
            time_s = tally.time_s + settings.sample_step_s
        elapsed_s = time_s - tally.time_s
        if previous is None:
            tally.current_a = sample.current_a
        elif (
            0 <= elapsed_s <= (self._limit_s or progress.rhythm.limit_s)
            and not sample.after_gap
            and not progress.is_interrupted
        ):
            tally.count(sample.current_a, elapsed_s)
            if elapsed_s > BRISK_S or not progress.rhythm.is_brisk:
                progress.rhythm.add(elapsed_s)
        else:
            reading = self._cross_silence(source, previous, sample, elapsed_s)
        tally.time_s, progress.previous, progress.is_interrupted = time_s, sample, False
        if sample.temperature_c is not None and _CREDIBLE_C[0] < sample.temperature_c < _CREDIBLE_C[1]:
            tally.temperature_c = sample.temperature_c
        step = None
        if self._lowest_v < sample.voltage_v < self._highest_v:
            step = progress.steps.add(sample, tally.elapsed_s)
            self._signals.add(time_s, sample.current_a, sample.voltage_v / (self._cells or 1))
        if (
            (step and step.is_clean)
            or sample.charging is not None
            or not previous
            or sample.soc_percent != previous.soc_percent
        ):
            self._check_current(previous or sample, sample, step)
        if capacity := source.take(sample, tally, step):
            reading = self._reading(capacity) or reading
        while tally.notices:
            notice = tally.notices.pop(0)
            self._warn(self._addressed(notice), time_s)
            if notice.code in _LASTING:
                progress.doubts[notice.code] = {name: float(value or 0) for name, value in notice.fields.items()}
        return reading

    def waiting_for(self) -> Notice:
        """What must happen before the next reading. A change of its code is news, but its figures change often."""
        previous, source = self._progress.previous, self.settings.capacity_from
        if self._source is None or previous is None or self._obstacle:
            return self._addressed(self._obstacle or _NO_SAMPLES)
        if self._progress.sign.is_right is False and source != "bms":
            return self._addressed(WRONG_SIGN)
        offered = {"soc": previous.soc_percent, "bms": previous.bms_capacity_ah}
        others = " ".join(name for name, value in offered.items() if value is not None and name != source)
        notice, is_stuck = self._source.waiting_for(), self._progress.tally.last_capacity_ah is None
        return Notice(notice.code, {**notice.fields, "source": source, "others": others if is_stuck else None})

    def checkpoint(self) -> dict[str, Any]:
        """All that is needed to go on exactly as if there had been no stop, as JSON values."""
        lasting = {"version": checkpoint.VERSION, "age_cycles": self.age_cycles, "revision": self._revision}
        if self._source is None:
            return lasting
        source = checkpoint.dump(self._source)
        return lasting | {
            "cells": self._cells,
            "settings": self._fingerprint(self._cells),
            "cell": (source.get("partial") or {}).pop("cell", None),
            "progress": [checkpoint.dump(self._progress), source, self._signals.checkpoint()],
        }

    def restore(self, stored: Mapping[str, Any]) -> None:
        """Go on from a checkpoint of any release. Of one that was made with other settings, only the age is used."""
        age_cycles = stored.get("age_cycles") if isinstance(stored, Mapping) else None
        if not isinstance(age_cycles, int | float) or not 0 <= age_cycles < math.inf:
            raise StateError("the stored count of cycles is unreadable; restore the state directory from a backup")
        try:
            self._revision = int(stored.get("revision") or stored.get("revisions", (0, 0))[1])
            if stored.get("settings") == self._fingerprint(cells := self._cells or stored.get("cells")):
                self._resume(stored, cells)
        except (LookupError, TypeError, ValueError) as error:
            _log.warning("the stored measurement in progress is unreadable (%s), so it starts again", error)
        self.age_at_least(age_cycles)

    def _resume(self, stored: Mapping[str, Any], cells: int | None) -> None:
        """What was learned is taken first, so that it is kept even if the progress cannot be read."""
        source = self._begin(cells)
        partial = source.partial if isinstance(source, ByVoltage) else None
        if "version" not in stored:
            if partial:
                checkpoint.learn_old_curve(partial.cell, stored)
            return
        if partial:
            partial.cell = checkpoint.load(LearnedCell, stored["cell"])
        progress, values, signals = stored["progress"]
        if partial:
            values = values | {"partial": values["partial"] | {"cell": stored["cell"]}}
        loaded = (
            checkpoint.load(_Progress, progress),
            checkpoint.load(type(source), values),
            SignalMeter.restore(signals),
        )
        (self._progress, self._source, self._signals), self._obstacle = loaded, None

    def _addressed(self, notice: Notice) -> Notice:
        if notice.code not in _ABOUT_SETTINGS:
            return notice
        return Notice(notice.code, {**notice.fields, "is_log": self.settings.is_log, "unit": self.settings.unit})

    def _fingerprint(self, cells: int | None) -> list[object]:
        return [self.settings.identity(cells), self.settings.rated_ah]

    def _admit(self, sample: Sample, time_s: float) -> bool:
        """Whether a doubtful sample can be used. The first that can settles the number of cells."""
        cells = self._cells or sample.cells_in_series
        self._obstacle = self.settings.obstacle(sample._replace(cells_in_series=cells))
        if self._obstacle:
            if self._source is None or math.isfinite(sample.voltage_v):
                self._warn(self._addressed(self._obstacle), time_s)
            return False
        if self._source is None:
            self._begin(cells)
        return True

    def _begin(self, cells: int | None) -> Source:
        settings, window = self.settings, self.settings.window(cells)
        if window:
            self._lowest_v, self._highest_v = window.credible_v
        source: Source = ByBms() if settings.capacity_from == "bms" else BySoc()
        if settings.capacity_from == "voltage" and window:
            source = ByVoltage.of(settings, window, cells, self._revision + 1)  # a cell learned anew has a new scale
        self._source, self._cells = source, cells
        return source

    def _check_current(self, previous: Sample, sample: Sample, step: Step | None) -> None:
        self._progress.sign.add(sample, step)
        if self._progress.sign.is_right is False:
            self._progress.tally.notices.append(WRONG_SIGN)
        if previous.soc_percent is None or sample.soc_percent is None:
            return
        if self._progress.scale.is_far_off(sample.soc_percent - previous.soc_percent, 100 * self.moved_cycles):
            self._progress.tally.notices.append(Notice("soc_outruns_charge"))

    def _cross_silence(self, source: Source, before: Sample, after: Sample, elapsed_s: float) -> Reading | None:
        progress, tally = self._progress, self._progress.tally
        silence = Silence(
            elapsed_s=max(0.0, elapsed_s),
            is_timed=elapsed_s >= 0 and not (after.after_gap or progress.is_interrupted),
            before_a=before.current_a,
            after_a=after.current_a,
            recent_a=tally.slow_a,
            rated_ah=tally.rated_ah,
            witness=source.witness(before, after, tally),
        )
        if silence.is_timed:
            progress.rhythm.add(elapsed_s)
        if silence.can_be_bridged and self.settings.max_gap_s is None:
            tally.count(after.current_a, elapsed_s)
            tally.variance_ah2 += (silence.possible_ah / 2) ** 2
            return None
        gap = silence.judge(soc_witness(before, after, tally.capacity_ah))
        capacity = source.cross(gap, tally)
        reading = capacity and self._reading(capacity)
        if gap.has_moved:
            progress.has_gaps = True
            if self.settings.capacity_from != "bms" and elapsed_s > 0:
                tally.notices.append(Notice("charge_in_gap", {"gap_s": silence.elapsed_s}))
        tally.skip(after.current_a, gap)
        progress.steps.clear()
        self._signals.interrupt()
        return reading

    def _reading(self, capacity: Capacity) -> Reading | None:
        progress, tally, source = self._progress, self._progress.tally, self.settings.capacity_from
        # Charge times and the discharge curve only compare between cycles of one full charge and one full discharge.
        moved_ah, progress.counted_from_ah = tally.moved_ah - progress.counted_from_ah, tally.moved_ah
        is_one_cycle = (
            capacity.is_whole and not progress.has_gaps and abs(moved_ah / capacity.capacity_ah / 2 - 1) < _ONE_CYCLE
        )
        signals, progress.has_gaps = self._signals.finish(whole_cycle=is_one_cycle), False
        if progress.sign.is_refuted and source != "bms":
            return None
        if not tally.is_credible(capacity.capacity_ah):
            tally.notices.append(Notice("far_from_rating", {"capacity": capacity.capacity_ah}))
            return None
        capacity_ah = tally.last_capacity_ah = capacity.capacity_ah
        doubts, progress.doubts = (Notice(*each) for each in progress.doubts.items()), {}
        self._revision = capacity.revision or self._revision
        return Reading(
            round(self.age_cycles),
            float(f"{capacity_ah:.5g}"),
            _EPOCH + timedelta(seconds=round(tally.time_s)),
            signals or None,
            float(f"{capacity_ah * math.hypot(capacity.noise_sd, capacity.scale_sd):.4g}"),
            source,
            self.settings.identity(self._cells) + (f"#{capacity.revision}" if capacity.revision else ""),
            float(f"{capacity_ah * capacity.scale_sd:.4g}"),
            round(capacity.fade_sd, 2),
            tuple(map(self._addressed, (*capacity.notices, *doubts))),
        )


def _ignore(notice: Notice, time_s: float) -> None:
    pass
