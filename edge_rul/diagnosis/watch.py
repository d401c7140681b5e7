"""Follows one pack's samples, and says at any time which cell limits it and what it has been through."""

import math
from collections.abc import Mapping
from typing import Any, Self

from edge_rul.algorithms.robust import median
from edge_rul.diagnosis.belief import Belief
from edge_rul.diagnosis.findings import judge
from edge_rul.diagnosis.knowledge import TOLD_FOR_S, Knowledge
from edge_rul.diagnosis.ledger import Ledger
from edge_rul.diagnosis.records import Diagnosis
from edge_rul.diagnosis.series import Series
from edge_rul.errors import StateError
from edge_rul.notice import Notice
from edge_rul.samples.sample import Sample

_VERSION = 1
_MOST_C, _MOST_A, _MOST_V = 50.0, 1e5, 2000.0  # anything larger is a glitch
_FEWEST_CELLS = 3  # of two that differ, either may be the odd one
_RECOUNT_ROWS = 20  # a different number of cells in fewer rows than this is a glitch


class PackWatch:
    """Keeps a pack's lifetime totals, and compares its cells. Its memory is bounded.

    Args:
        rated_ah: Without it, the cells are not compared.
        chemistry: `lfp` or `nmc`. With `cells`, it tells full and empty where the BMS gives no state of charge.
        cells: The number in series, for samples that do not say.
        max_gap_s: A longer pause is a gap. By default the limit follows the usual pause.
    """

    def __init__(
        self, *, rated_ah: float | None, chemistry: str | None, cells: int | None = None, max_gap_s: float | None = None
    ) -> None:
        self._settings: dict[str, Any] = {"rated_ah": rated_ah, "chemistry": chemistry, "cells": cells}
        self._settings["max_gap_s"] = max_gap_s
        self._rated_ah, self._most_a = rated_ah, _MOST_C * rated_ah if rated_ah else _MOST_A
        self._ledger = Ledger(**self._settings)
        self._series: Series | None = None
        self._is_interrupted = False
        self._last_volts: tuple[float, ...] = ()
        self._recount_rows = 0
        self._recount: dict[str, float] | None = None

    def add(self, sample: Sample, time_s: float) -> None:
        """Take a sample at its time. One without a credible time, current and voltage is passed over."""
        volts = sample.cell_voltages_v
        if volts and not 0 < sample.voltage_v < _MOST_V:  # it may be a sum of the cells, and share their fault
            credible_v = [v for v in volts if v > 0] or [v for v in self._last_volts if v > 0] or [math.nan]
            sample = sample._replace(voltage_v=len(volts) * median(credible_v))
        if not (abs(sample.current_a) <= self._most_a and 0 < sample.voltage_v < _MOST_V and math.isfinite(time_s)):
            self._is_interrupted |= sample.after_gap
            return
        if self._is_interrupted:
            sample, self._is_interrupted = sample._replace(after_gap=True), False
        charge_ah = self._ledger.add(sample, time_s)
        if volts and (self._series is None or len(volts) != self._series.cells):
            self._recount_cells(len(volts), time_s)
        if self._series:
            is_same_count = len(volts or ()) == self._series.cells
            if is_same_count:
                self._recount_rows = 0
            has_cells = is_same_count and volts != self._last_volts  # a repeat may be stale, while the current is not
            self._series.add(sample, time_s, charge_ah, self._ledger.ohms, has_cells=has_cells)
        if volts:
            self._last_volts = volts

    def diagnosis(self) -> Diagnosis:
        """As of the newest sample. It takes some milliseconds where there are cells to compare."""
        totals = self._ledger.totals()
        if self._series is None or not self._rated_ah:
            code = "too_few_cells" if self._rated_ah else "cells_need_rating"
            return Diagnosis((), totals, notices=(Notice(code),) if self._last_volts else ())
        known = self._series.knowledge(self._ledger.ohms)
        cells, gain_ah, notices = judge(known, self._rated_ah)
        if self._recount and known.time_s - self._recount["time_s"] < TOLD_FOR_S:
            notices.append(Notice("cell_count_changed", self._recount))
        return Diagnosis(cells, totals, gain_ah, tuple(notices))

    def for_import(self) -> Self:
        """An empty watch that leaves out the time counted here. Give it a dated log's samples, then `merge` it."""
        other = type(self)(**self._settings)
        other._ledger.close(self._ledger.spans)
        return other

    def merge(self, imported: "PackWatch") -> None:
        """Take in a watch that came from `for_import`. Of two accounts of the cells, the newer stands if it has any."""
        self._ledger.merge(imported._ledger)
        if imported._recency() > self._recency():
            self._series, self._recount = imported._series, imported._recount

    def checkpoint(self) -> dict[str, Any]:
        """All that has been learned, as JSON values."""
        return {
            "version": _VERSION,
            "settings": dict(self._settings),
            "totals": self._ledger.checkpoint(),
            "cells": self._series and self._series.knowledge(self._ledger.ohms).to_dict(),
            "recount": self._recount,
        }

    @classmethod
    def restore(cls, stored: Mapping[str, Any], **settings: Any) -> Self:
        """Go on from a checkpoint, as after a gap. Any of the constructor's settings replace the stored ones.

        Raises:
            StateError: The checkpoint is damaged, or is from a later release.
        """
        try:
            if stored["version"] > _VERSION:
                raise StateError("the stored totals are from a later release; upgrade edge-rul")
            watch = cls(**stored["settings"] | settings)
            watch._ledger.restore(stored["totals"])
            if stored["cells"] and watch._rated_ah == stored["settings"]["rated_ah"]:
                watch._follow(Knowledge.from_dict(stored["cells"]))
            if stored["recount"]:
                # Adding 0 refuses what is no number, and leaves a whole number whole.
                watch._recount = {name: stored["recount"][name] + 0 for name in ("before", "after", "time_s")}
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise StateError("the stored totals are unreadable; restore the state directory from a backup") from error
        return watch

    def _recount_cells(self, cells: int, time_s: float) -> None:
        """Begin anew with another number of cells, since a position may no longer mean the same cell."""
        self._recount_rows += 1
        if not self._rated_ah or cells < _FEWEST_CELLS or (self._series and self._recount_rows < _RECOUNT_ROWS):
            return
        if self._series:
            self._recount = {"before": self._series.cells, "after": cells, "time_s": time_s}
        self._follow(Knowledge(Belief.at_first(cells), time_s, time_s))

    def _follow(self, known: Knowledge) -> None:
        self._series = Series(known, self._settings["rated_ah"], self._settings["chemistry"])

    def _recency(self) -> tuple[bool, float]:
        known = self._series and self._series.knowledge(self._ledger.ohms)
        return (bool(known.belief.slopes.any()), known.time_s) if known else (False, -math.inf)
