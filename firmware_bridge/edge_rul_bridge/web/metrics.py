"""A state in Prometheus's text format. Names end in base units, and a figure that is unknown is left out."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime

from prometheus_client import Metric, generate_latest

from edge_rul_bridge.web.live import Snapshot
from edge_rul_bridge.web.view import View

_Series = tuple[str, str, float | None, dict[str, str]]
"""A name without its prefix, its help, a value and its labels."""


def exposition(snapshot: Snapshot) -> bytes:
    return generate_latest(_Collector(snapshot))


@dataclass
class _Collector:
    snapshot: Snapshot

    def collect(self) -> list[Metric]:
        monitor = self.snapshot.monitor
        series: list[_Series] = [
            ("monitor_running", "Whether a monitor is running on the state.", monitor.link_state != "stopped", {}),
            ("monitor_fault", "Whether it fails to store, publish or print.", bool(monitor.fault), {}),
            ("link_up", "Whether its link is open and not silent.", monitor.link_state == "open", {}),
        ]
        for view in self.snapshot.views.values():
            series += [(*each[:3], {"battery": view.name} | each[3]) for each in _of_battery(view)]
        families: dict[str, Metric] = {}
        for name, description, value, labels in series:
            if value is not None:
                family = f"edge_rul_{name.removesuffix('_total')}"
                kind = "counter" if name.endswith("_total") else "gauge"
                metric = families.setdefault(name, Metric(family, description, kind))
                metric.add_sample(f"edge_rul_{name}", labels, float(value))
        return list(families.values())


def _of_battery(view: View) -> Iterator[_Series]:
    yield "health_threshold_ratio", "The health that is set as end of life.", view.eol_soh, {}
    if view.time:
        yield "last_reading_timestamp_seconds", "When the newest reading came.", view.time.timestamp(), {}
    for code in dict.fromkeys(notice.code for notice in view.notices):
        yield "notice", "A doubt or finding that stands, by its code.", 1, {"code": code}
    if now := view.estimate:
        yield "end_of_life", "Whether health has fallen below the threshold.", now.status == "end_of_life", {}
        ends = now.eol_date, now.eol_date_low, now.eol_date_high
        for name, unit, description, values in (
            ("health", "ratio", "Capacity as a share of rated", (now.soh, now.soh_low, now.soh_high)),
            ("remaining_life", "cycles", "The cycles left", (now.rul_cycles, now.rul_low, now.rul_high)),
            ("end_of_life", "timestamp_seconds", "The day when life ends", map(_seconds, ends)),
        ):
            for end, value in zip(("", "_low", "_high"), values, strict=True):
                bound = f": the {end[1:]} end of the 90% interval" * bool(end)
                yield f"{name}{end}_{unit}", f"{description}{bound}.", value, {}
    if view.diagnosis:
        seen = view.diagnosis.totals
        for way, charge_ah, energy_wh in (
            ("in", seen.charge_in_ah, seen.energy_in_wh),
            ("out", seen.charge_out_ah, seen.energy_out_wh),
        ):
            yield "charge_coulombs_total", "The charge that was seen to flow.", 3600 * charge_ah, {"direction": way}
            yield "energy_joules_total", "The energy that was seen to flow.", 3600 * energy_wh, {"direction": way}


def _seconds(day: date | None) -> float | None:
    return datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp() if day else None
