"""Topics and Home Assistant's discovery messages."""

import hashlib
import json
import re
from collections.abc import Iterator

HOME_ASSISTANT_STATUS = "homeassistant/status"

_CYCLES = {"unit_of_measurement": "cycles", "state_class": "measurement"}
_SENSORS: dict[str, dict[str, str]] = {
    "rul_cycles": {"name": "Cycles left", **_CYCLES},
    "rul_low": {"name": "Cycles left, low", **_CYCLES},
    "rul_high": {"name": "Cycles left, high", **_CYCLES},
    "eol_date": {"name": "End of life", "device_class": "date"},
    "soh": {
        "name": "Health",
        "unit_of_measurement": "%",
        "state_class": "measurement",
        "value_template": "{{ none if value_json.soh is none else (100 * value_json.soh) | round(1) }}",
    },
    "capacity_ah": {"name": "Capacity", "unit_of_measurement": "Ah", "state_class": "measurement"},
    "cycle": {"name": "Age", **_CYCLES},
    "status": {"name": "Status"},
}


def identifier(name: str) -> str:
    """A name in letters, digits, `_` and `-`. If it had to change, a hash keeps it apart from similar names."""
    safe = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:64]
    return name if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def availability_topic(prefix: str) -> str:
    return f"{prefix}/availability"


def state_topic(prefix: str, cell: str) -> str:
    return f"{prefix}/{identifier(cell)}/state"


def discovery(prefix: str, cell: str) -> Iterator[tuple[str, str]]:
    """The topic and payload that declare each of a cell's sensors."""
    device = identifier(f"{prefix}/{cell}")
    for field, details in _SENSORS.items():
        config = {
            "unique_id": f"{device}-{field}",
            "state_topic": state_topic(prefix, cell),
            "availability_topic": availability_topic(prefix),
            "value_template": f"{{{{ value_json.{field} }}}}",
            "device": {"identifiers": [device], "name": cell, "manufacturer": "edge-rul", "model": "Battery life"},
        }
        yield f"homeassistant/sensor/{device}/{field}/config", json.dumps(config | details)
