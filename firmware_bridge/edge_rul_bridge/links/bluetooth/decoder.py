"""Makes samples of aiobmsble's values, which are in volts, amperes and degrees Celsius, with charging positive."""

import math
from statistics import fmean
from typing import Any, NamedTuple

from edge_rul_bridge.protocols.base import Decoded
from edge_rul_bridge.protocols.bms.base import BmsProtocol, is_cell_voltage

POLL_S = 5.0

_NAMES = {
    "battery_level": "soc_percent",
    "battery_health": "soh_percent",
    "cycle_charge": "remaining_ah",
    "design_capacity": "nominal_ah",
    "cycles": "cycles",
}


class Update(NamedTuple):
    """The values of one poll, and the name of the driver's module, such as `jbd_bms`."""

    family: str
    values: dict[str, Any]


class Updates(BmsProtocol[Update]):
    bitrate = 0
    listen_only = True
    reports_cells = True
    patience_s = 3 * POLL_S
    interval_s = POLL_S

    def hurry(self) -> None:
        self.interval_s = 0.0

    def feed(self, chunk: Update) -> Decoded:
        family, values = chunk
        if not {"current", "voltage"} <= values.keys():
            return self._skip("no current", f"the driver {family} gives no current or no voltage for this battery")
        self.details = {"family": family} | {ours: values[name] for name, ours in _NAMES.items() if name in values}
        self.details["temperatures_c"] = _cell_temperatures_c(values)
        self._take_cells(values)
        return self._sample(self._current_a(family, values), values["voltage"])

    def _current_a(self, family: str, values: dict[str, Any]) -> float:
        """Two drivers of aiobmsble 0.31 depart from its own rule for the sign."""
        if family == "lithionics_bms" and values.get("battery_charging") is False:
            return -abs(float(values["current"]))
        if family == "lipower_bms":
            self._warn_once("this battery's driver gives charging as discharging, so only --capacity-from soc can work")
        return float(values["current"])

    def _take_cells(self, values: dict[str, Any]) -> None:
        """The library leaves out a cell that reads 0 V, and joins the cells of parallel packs. Both hide positions."""
        cells_v, count = values.get("cell_voltages", []), values.get("cell_count", 0)
        if (live_v := list(filter(is_cell_voltage, cells_v))) and math.isfinite(values["voltage"]):
            in_series = round(values["voltage"] / fmean(live_v))
            count = in_series if count >= 2 * in_series else max(count, in_series)
        self.details["cells"] = count
        if len(cells_v) == count:
            self._note_cells(cells_v)
        elif 0 < len(cells_v) < count:
            self._warn_once(
                f"only {len(cells_v)} of {count} cells give a voltage; check the sense wires", about="cells"
            )


def _cell_temperatures_c(values: dict[str, Any]) -> list[float]:
    """The probes on the cells, or else those of no stated place, and never those of the switches or the air."""
    probes = values.get("temp_values")
    if not probes:
        return [values["temperature"]] if "temperature" in values else []
    on_cells = [probe.value for probe in probes if probe.type.name.startswith("CELL")]
    return on_cells or [probe.value for probe in probes if probe.type.name == "GENERIC"]
