"""How a pack is to be measured: the source of its capacity, and the voltages at which it is full and low."""

import math
import zlib
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from edge_rul.capacity.chemistry import CHEMISTRIES
from edge_rul.errors import InputError
from edge_rul.notice import Notice
from edge_rul.samples.sample import Sample

SOURCES = "voltage", "soc", "bms"
_DEFAULT_TAIL_C = 0.2
_MOST_CURRENT_C = 50.0
_MOST_LEFT_PERCENT = 70


class Window(NamedTuple):
    """Pack voltages, and the share of the capacity that lies below the low one."""

    full_v: float
    low_v: float
    low_soc_percent: float

    @property
    def credible_v(self) -> tuple[float, float]:
        """A voltage outside this range is a glitch, or belongs to another pack."""
        return 0.6 * self.low_v, 1.15 * self.full_v


@dataclass(frozen=True, kw_only=True)
class CounterSettings:
    """How to measure. The voltage needs a chemistry, both voltages, or a chemistry and one that differs from it.

    Attributes:
        capacity_from: One of `SOURCES`.
        cells: Cells in series, for a BMS that does not say.
        full_v: The pack is full at this voltage, once its charge current has fallen to `tail_a`.
        low_v: The pack voltage, without its sag under load, at which a measurement ends.
        low_soc_percent: The share of capacity left at `low_v`. By default the chemistry's typical share, or else 0.
        max_gap_s: A longer silence is a gap. By default that is judged by the rhythm of the samples.
        sample_step_s: For an emulated or recorded BMS: the time that each sample stands for, whatever the clock says.
        current_scale: What the link has multiplied the current by. It only tells one `settings_id` from another.
        is_log: The samples come from a log and not from a link, so advice names the settings of a log.
        unit: `Wh` for samples of power without a voltage. Currents are then watts, and charges watt-hours.
    """

    rated_ah: float
    capacity_from: str = "voltage"
    chemistry: str | None = None
    cells: int | None = None
    full_v: float | None = None
    low_v: float | None = None
    low_soc_percent: float | None = None
    tail_a: float | None = None
    max_gap_s: float | None = None
    sample_step_s: float | None = None
    current_scale: float = 1.0
    is_log: bool = False
    unit: Literal["Ah", "Wh"] = "Ah"

    def __post_init__(self) -> None:
        if not 0 <= (self.low_soc_percent or 0) <= _MOST_LEFT_PERCENT:
            raise InputError(f"`low_soc` is {self.low_soc_percent:g}; give a percentage from 0 to {_MOST_LEFT_PERCENT}")
        if self.capacity_from == "voltage" and self.chemistry is None and None in (self.full_v, self.low_v):
            raise InputError(
                "capacity is counted between two voltages; add `chemistry` lfp or nmc with `cells` N, "
                "or both `full_v` and `low_v`"
            )
        self.window(None)

    @property
    def needs_cells(self) -> bool:
        """Whether nothing can be measured until the BMS says how many cells are in series."""
        return self.capacity_from == "voltage" and self.window(None) is None

    @property
    def full_below_a(self) -> float:
        return self.tail_a or _DEFAULT_TAIL_C * self.rated_ah

    @property
    def most_current_a(self) -> float:
        return _MOST_CURRENT_C * self.rated_ah

    def identity(self, reported_cells: int | None) -> str:
        """A short text that changes with whatever sets the scale of the readings, and with nothing else."""
        numbers = [] if self.capacity_from == "bms" else [self.current_scale]
        if self.capacity_from != "voltage":
            return _digest(self.capacity_from, numbers)
        return _digest(self.chemistry, [*numbers, *(self.window(reported_cells) or ()), self.tail_a or 0])

    def obstacle(self, sample: Sample) -> Notice | None:
        """Why this sample cannot be measured with these settings."""
        if not abs(sample.current_a) <= self.most_current_a:
            return Notice("current_not_credible", {"current_a": f"{sample.current_a:.4g}"})
        if self.capacity_from == "soc" and sample.soc_percent is None:
            return Notice("no_soc")
        if self.capacity_from == "bms" and sample.bms_capacity_ah is None:
            return Notice("no_bms_capacity")
        if self.capacity_from != "voltage":
            return None
        if not math.isfinite(sample.voltage_v):
            return Notice("no_voltage")
        window = self.window(sample.cells_in_series)
        if window is None:
            return Notice("cells_unknown")
        if window.credible_v[0] <= sample.voltage_v <= window.credible_v[1]:
            return None
        fields = {"voltage_v": sample.voltage_v, "low_v": window.low_v, "full_v": window.full_v}
        return Notice("voltage_far_off", fields | {"cells": self.cells or sample.cells_in_series})

    def window(self, reported_cells: int | None) -> Window | None:
        """None while the number of cells is needed and unknown. Raises `InputError` for voltages that cannot work."""
        full_v, low_v, left = self.full_v, self.low_v, self.low_soc_percent
        cells = self.cells or reported_cells
        if self.chemistry is not None and cells:
            preset = CHEMISTRIES[self.chemistry]
            full_v, low_v = full_v or preset.full_v * cells, low_v or preset.low_v * cells
            for flag, volts in (("`full_v`", full_v), ("`low_v`", low_v)):
                if not 1.5 <= volts / cells <= 4.6:
                    raise InputError(f"{flag} {volts:g} does not suit {cells} cells in series; give the pack's voltage")
            if left is None and low_v / cells > preset.highest_low_v + 1e-6:
                raise InputError(
                    f"the charge left at {low_v:g} V differs too much between packs; add `low_soc`, "
                    f"or give a `low_v` of at most {preset.highest_low_v * cells:g}"
                )
            if left is None:
                left = round(float(np.interp(low_v / cells, preset.curve_v, preset.curve_soc_percent)), 1)
        if full_v and low_v and low_v >= 0.97 * full_v:
            raise InputError(f"the low point, {low_v:g} V, must lie well below full, {full_v:g} V; lower `low_v`")
        if not full_v or not low_v or (self.chemistry and left is None):
            return None
        return Window(full_v, low_v, left or 0.0)


def _digest(name: str | None, numbers: list[float]) -> str:
    text = " ".join([str(name), *(f"{number:.6g}" for number in numbers)])
    return f"s{zlib.crc32(text.encode()):08x}"  # a letter first, or a spreadsheet might take it for a number
