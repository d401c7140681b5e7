"""Topics and Home Assistant's discovery messages."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Iterator

HOME_ASSISTANT_STATUS = "homeassistant/status"

_Sensors = dict[str, dict[str, str]]


def _sentence(field: str, name: str, otherwise: str) -> _Sensors:
    """Home Assistant refuses a state of more than 255 characters."""
    return {field: {"name": name, "value_template": f"{{{{ (value_json.{field} or '{otherwise}')[:255] }}}}"}}


def _percent(field: str, name: str) -> _Sensors:
    template = f"{{{{ none if value_json.{field} is none else (100 * value_json.{field}) | round(1) }}}}"
    return {field: {"name": name, "unit_of_measurement": "%", "state_class": "measurement", "value_template": template}}


def _total(name: str, unit: str, **more: str) -> dict[str, str]:
    return {"name": name, "unit_of_measurement": unit, "state_class": "total", "entity_category": "diagnostic", **more}


_CYCLES = {"unit_of_measurement": "cycles", "state_class": "measurement"}
_ESTIMATE: _Sensors = {
    "rul_cycles": {"name": "Cycles left", **_CYCLES},
    "rul_low": {"name": "Cycles left, low", **_CYCLES},
    "rul_high": {"name": "Cycles left, high", **_CYCLES},
    "eol_date": {"name": "End of life", "device_class": "date"},
    "eol_date_low": {"name": "End of life, early", "device_class": "date"},
    "eol_date_high": {"name": "End of life, late", "device_class": "date"},
    **_percent("soh", "Health"),
    **_percent("soh_low", "Health, low"),
    **_percent("soh_high", "Health, high"),
    "capacity_ah": {"name": "Capacity", "unit_of_measurement": "Ah", "state_class": "measurement"},
    "cycle": {"name": "Age", **_CYCLES},
    "status": {"name": "Status"},
    "source": {"name": "Capacity source", "entity_category": "diagnostic"},
}


_PROGRESS: _Sensors = {
    "last_reading": {"name": "Last reading", "device_class": "timestamp"},
    **_sentence("waiting_for", "Waiting for", "the next reading"),
}
_ADVICE = _sentence("advice", "Advice", "none")
_TOTALS: _Sensors = {
    "charge_in_ah": _total("Charge in", "Ah"),
    "charge_out_ah": _total("Charge out", "Ah"),
    "energy_in_wh": _total("Energy in", "Wh", device_class="energy"),
    "energy_out_wh": _total("Energy out", "Wh", device_class="energy"),
    **_percent("round_trip_efficiency", "Round-trip efficiency"),
}
_CELLS: _Sensors = {
    "cell_finding": {"name": "Cell finding"},
    "worst_cell": {"name": "Worst cell"},
    "balancing_gain_ah": {"name": "Gain from balancing", "unit_of_measurement": "Ah", "state_class": "measurement"},
    **_sentence("cell_advice", "Cell advice", "none"),
}
_MONITOR: _Sensors = {
    "link_state": {"name": "Link"},
    **_sentence("link_detail", "Link detail", "none"),
    **_sentence("fault", "Fault", "none"),
    **_PROGRESS,
}


@dataclasses.dataclass(frozen=True)
class Feed:
    """A retained JSON topic whose fields are sensors of a cell, or else of the monitor itself."""

    topic: str
    prefix: str
    cell: str | None
    sensors: _Sensors = dataclasses.field(compare=False)

    def discovery(self) -> Iterator[tuple[str, str]]:
        """The topic and payload that declare each sensor."""
        if self.cell is None:
            device, name, model = f"{identifier(self.prefix)}-monitor", f"Monitor {self.prefix}", "Monitor"
        else:
            device, name, model = identifier(f"{self.prefix}/{self.cell}"), self.cell, "Battery life"
        for field, details in self.sensors.items():
            config = {
                "unique_id": f"{device}-{field}",
                "state_topic": self.topic,
                "availability_topic": availability_topic(self.prefix),
                "value_template": f"{{{{ value_json.{field} }}}}",
                "device": {"identifiers": [device], "name": name, "manufacturer": "edge-rul", "model": model},
            }
            yield f"homeassistant/sensor/{device}/{field}/config", json.dumps(config | details)


def identifier(name: str) -> str:
    """A name in letters, digits, `_` and `-`. If it had to change, a hash keeps it apart from similar names."""
    safe = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:64]
    return name if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def availability_topic(prefix: str) -> str:
    return f"{prefix}/availability"


def monitor_feed(prefix: str) -> Feed:
    return Feed(f"{prefix}/monitor", prefix, None, _MONITOR)


def estimate_feed(prefix: str, cell: str) -> Feed:
    return Feed(f"{prefix}/{identifier(cell)}/state", prefix, cell, _ESTIMATE)


def progress_feed(prefix: str, cell: str) -> Feed:
    return Feed(f"{prefix}/{identifier(cell)}/progress", prefix, cell, _PROGRESS | _ADVICE)


def diagnosis_feed(prefix: str, cell: str, *, has_cells: bool) -> Feed:
    return Feed(f"{prefix}/{identifier(cell)}/diagnosis", prefix, cell, _TOTALS | _CELLS if has_cells else _TOTALS)
