"""Follows one pack's samples, and says at any time which cell limits it and what it has been through."""

import math
from collections.abc import Mapping
from typing import Any, Self

from edge_rul.diagnosis.ledger import Ledger
from edge_rul.diagnosis.records import Diagnosis
from edge_rul.errors import StateError
from edge_rul.samples.sample import Sample

_VERSION = 1
_MOST_C = 50.0  # a larger current, as a multiple of the rating, is a glitch
_MOST_A, _MOST_V = 1e5, 2000.0


class PackWatch:
    """Keeps a pack's lifetime totals, and compares its cells. Its memory is bounded.

    Args:
        chemistry: `lfp` or `nmc`. With `cells`, it tells full and empty where the BMS gives no state of charge.
        cells: The number in series, for samples that do not say.
        max_gap_s: A longer pause is a gap. By default the limit follows the usual pause.
    """

    def __init__(
        self, *, rated_ah: float | None, chemistry: str | None, cells: int | None = None, max_gap_s: float | None = None
    ) -> None:
        self.rated_ah = rated_ah
        self._settings: dict[str, Any] = {
            "rated_ah": rated_ah,
            "chemistry": chemistry,
            "cells": cells,
            "max_gap_s": max_gap_s,
        }
        self._most_a = _MOST_C * rated_ah if rated_ah else _MOST_A
        self._ledger = Ledger(chemistry, cells, max_gap_s)
        self._is_interrupted = False

    def add(self, sample: Sample, time_s: float) -> None:
        """Take a sample at its time. One without a credible time, current and voltage is passed over."""
        if not (abs(sample.current_a) <= self._most_a and 0 < sample.voltage_v < _MOST_V and math.isfinite(time_s)):
            self._is_interrupted |= sample.after_gap
            return
        if self._is_interrupted:
            sample, self._is_interrupted = sample._replace(after_gap=True), False
        self._ledger.add(sample, time_s)

    def diagnosis(self) -> Diagnosis:
        return Diagnosis((), self._ledger.totals(self.rated_ah, None))

    def for_import(self) -> Self:
        """An empty watch that leaves out the time counted here. Give it a dated log's samples, then `merge` it."""
        other = type(self)(**self._settings)
        other._ledger.close(self._ledger.spans)
        return other

    def merge(self, imported: "PackWatch") -> None:
        """Take in a watch that came from `for_import`."""
        self._ledger.merge(imported._ledger)

    def checkpoint(self) -> dict[str, Any]:
        """All that has been learned, as JSON values."""
        return {"version": _VERSION, "settings": dict(self._settings), "totals": self._ledger.checkpoint()}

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
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise StateError("the stored totals are unreadable; restore the state directory from a backup") from error
        return watch
