"""The gauge of a laptop or a UPS, through Linux's power_supply class."""

import logging
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from edge_rul.errors import LinkError
from edge_rul_bridge.links.base import Link
from edge_rul_bridge.protocols.base import Decoded
from edge_rul_bridge.protocols.bms.base import BmsProtocol

SUPPLIES = Path("/sys/class/power_supply")
POLL_S = 1.0

_SUSPENDED_S = 2.0
_CELL_V = 3.7  # a lithium-ion cell's nominal voltage
_LFP_CELL_V = 3.2
_LOWEST_CELL_V, _HIGHEST_CELL_V = 2.9, 4.5
_EMPTY_CELL_V, _FULL_CELL_V = 3.3, 4.25
_AT_REST = ("Full", "Not charging")
_MICRO_UNITS = (
    *("voltage_now", "voltage_min_design", "current_now", "power_now"),
    *("charge_now", "charge_full", "charge_full_design", "energy_now", "energy_full", "energy_full_design"),
)
# Each attribute is read by name. `uevent` has them all in one file, but with the serial number.
_DIVISORS = dict.fromkeys(_MICRO_UNITS, 1e6) | {"capacity": 1, "cycle_count": 1, "temp": 10, "present": 1}
_log = logging.getLogger(__name__)


class Attributes(NamedTuple):
    """What a gauge shows at one moment, with its numbers in V, A, W, Ah, Wh, percent and degrees Celsius."""

    numbers: dict[str, float]
    status: str | None
    technology: str | None
    after_suspend: bool = False

    def charge_ah(self, which: str, nominal_v: float) -> float | None:
        """The charge `now`, when `full`, or at `full_design`, from whichever form the gauge has."""
        if f"charge_{which}" in self.numbers:
            return self.numbers[f"charge_{which}"]
        if f"energy_{which}" in self.numbers and nominal_v > 0:
            return round(self.numbers[f"energy_{which}"] / nominal_v, 6)
        return None

    def cells(self) -> int | None:
        """Cells in series, if the design voltage and the present one agree on them."""
        cell_v = _LFP_CELL_V if self.technology == "LiFe" else _CELL_V
        cells = round(self.numbers.get("voltage_min_design", 0) / cell_v)
        agrees = cells and _LOWEST_CELL_V <= self.numbers.get("voltage_now", 0) / cells <= _HIGHEST_CELL_V
        return cells if agrees else None

    def guessed_nominal_v(self) -> float:
        """That of as many lithium-ion cells as would have the present voltage at the present charge."""
        share = min(1.0, max(0.0, self.numbers.get("energy_now", 0) / (self.numbers.get("energy_full") or math.inf)))
        cell_v = _EMPTY_CELL_V + share * (_FULL_CELL_V - _EMPTY_CELL_V)
        return _CELL_V * round(self.numbers.get("voltage_now", 0) / cell_v)


class Gauge(BmsProtocol[Attributes]):
    bitrate = 0
    listen_only = True
    reports_cells = True
    _guessed_v = 0.0

    def charge_ah(self, chunk: Attributes, which: str) -> float | None:
        """Energy is divided by a voltage that never follows the state of charge.

        Laptops give theirs as `voltage_min_design`. Without it, the rating fixes it, since that outlasts a restart.
        """
        self._guessed_v = self._guessed_v or chunk.guessed_nominal_v()
        rated_v = self.rated_ah and chunk.numbers.get("energy_full_design", 0) / self.rated_ah
        return chunk.charge_ah(which, chunk.numbers.get("voltage_min_design") or rated_v or self._guessed_v)

    def feed(self, chunk: Attributes) -> Decoded:
        self._owes_gap |= chunk.after_suspend
        numbers, current_a = chunk.numbers, self._current_a(chunk)
        if current_a is None:
            return []
        now_ah, full_ah = self.charge_ah(chunk, "now"), self.charge_ah(chunk, "full")
        self.details = {
            "status": chunk.status,
            "cells": chunk.cells(),
            "soc_percent": min(100.0, 100 * now_ah / full_ah) if now_ah and full_ah else numbers.get("capacity"),
            "remaining_ah": now_ah,
            "full_charge_ah": full_ah or None,
            "design_ah": self.charge_ah(chunk, "full_design"),
            "cycles": max(0, round(numbers.get("cycle_count", 0))) or None,  # a gauge that does not count says 0
            "temperatures_c": [numbers["temp"]] if "temp" in numbers else [],
        }
        return self._sample(current_a, numbers["voltage_now"])

    def _current_a(self, chunk: Attributes) -> float | None:
        """Most drivers give the current without a sign, so the status decides. Some give none at rest."""
        numbers, is_at_rest = chunk.numbers, chunk.status in _AT_REST
        if numbers.get("voltage_now", 0) <= 0 or not (is_at_rest or {"current_now", "power_now"} & numbers.keys()):
            found = ", ".join(numbers) or "no number"
            self.problem = f"the gauge gives {found}; capacity needs voltage_now, and current_now or power_now"
            return None
        current_a = numbers.get("current_now", numbers.get("power_now", 0) / numbers["voltage_now"])
        if is_at_rest:  # a weak charger leaves part of the load to the battery
            return min(current_a, 0.0)
        if sign := {"Charging": 1, "Discharging": -1}.get(chunk.status or ""):
            return sign * abs(current_a)
        if chunk.status is None or current_a <= 0:
            return current_a
        self.problem = f"{current_a:g} A flows while the status is {chunk.status!r}, so its direction is unknown"
        return None


class PowerSupply(Link[Attributes]):
    """A battery by its name in /sys/class/power_supply, or any directory that is laid out like one."""

    medium = "power-supply"

    def __init__(self, power_supply: str) -> None:
        is_name = "/" not in power_supply and not Path(power_supply, "status").exists()
        self._directory = SUPPLIES / power_supply if is_name else Path(power_supply)
        self.name = str(self._directory)
        self.decoder = self._gauge = Gauge()
        self._due_s = -math.inf
        self._suspended_s = _time_suspended_s()

    @property
    def rated_ah(self) -> float | None:
        try:
            design_ah = self._gauge.charge_ah(self._attributes(), "full_design")
        except OSError as error:
            _log.warning("cannot take the rating from %s: %s", self.name, error)
            return None
        return design_ah if design_ah and design_ah > 0 else None

    @property
    def pack_defaults(self) -> Mapping[str, Any]:
        """A laptop shuts down well above a cell's low voltage, and its gauge learns the capacity itself."""
        with suppress(OSError):
            if not self._gauge.charge_ah(self._attributes(), "full"):
                return {"capacity_from": "soc"}
        return {"capacity_from": "bms"}

    def open(self, *, usual_bitrate: int, listen_only: bool) -> None:
        self._attributes()

    def receive(self, timeout_s: float) -> Attributes | None:
        time.sleep(min(timeout_s, max(0.0, self._due_s - time.monotonic())))
        if time.monotonic() < self._due_s:
            return None
        self._due_s = time.monotonic() + POLL_S
        attributes = self._attributes()
        # The monotonic clock stands still in a suspend, but the battery does not.
        before_s, self._suspended_s = self._suspended_s, _time_suspended_s()
        return attributes._replace(after_suspend=self._suspended_s - before_s > _SUSPENDED_S)

    def _attributes(self) -> Attributes:
        if not self._directory.is_dir():
            raise OSError(f"there is no such power supply; {_batteries_beside(self._directory)}")
        if (kind := _text(self._directory / "type")) not in (None, "Battery", "UPS"):
            raise LinkError(f"{self.name} is of the type {kind}, not a battery; {_batteries_beside(self._directory)}")
        numbers = {}
        for name, divisor in _DIVISORS.items():
            with suppress(ValueError, OverflowError):
                numbers[name] = int(_text(self._directory / name) or "") / divisor
        if numbers.pop("present", 1) == 0:
            raise OSError("the battery has been taken out")
        return Attributes(numbers, _text(self._directory / "status"), _text(self._directory / "technology"))


def _text(attribute: Path) -> str | None:
    """None if the attribute is absent, or the driver has no value for it just now."""
    try:
        return attribute.read_text(errors="replace").strip()[:32]
    except OSError:
        return None


def _batteries_beside(directory: Path) -> str:
    names = sorted(path.parent.name for path in directory.parent.glob("*/type") if _text(path) in ("Battery", "UPS"))
    return f"name one of {', '.join(names)}" if names else f"there is no battery in {directory.parent}"


def _time_suspended_s() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic()
