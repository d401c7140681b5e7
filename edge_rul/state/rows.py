"""The rows of the state's tables, and the way between them and the library's records."""

import json
import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple, Self

from edge_rul.arguments import in_utc_if_naive
from edge_rul.estimate import Estimate
from edge_rul.history import AgeFrom, Reading
from edge_rul.notice import Notice

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(slots=True, eq=False)
class StoredBattery:
    """A row of the table `batteries`. Pass it to `Store.save` after changing it."""

    id: int
    cell: str
    replaced: bool = False
    estimate: str | None = None
    estimated_with: str | None = None
    checkpoint: str | None = None
    waiting_for: str | None = None
    diagnosis: str | None = None
    age_from: AgeFrom | None = None
    installed: str | None = None
    tested: str | None = None

    @property
    def tests(self) -> dict[date, float]:
        return {date.fromisoformat(day): float(amount) for day, amount in json.loads(self.tested or "{}").items()}

    @property
    def known(self) -> dict[str, Any]:
        """What is known of this battery alone, as keywords of `Battery`."""
        installed = date.fromisoformat(self.installed) if self.installed else None
        return {"installed": installed, "tested": self.tests, "age_from": self.age_from or "cycles"}


class StoredReading(NamedTuple):
    """A row of the table `readings`: a battery's `number`-th, taken when the sender's count was `counter`."""

    number: int
    cycle: int
    capacity_ah: float
    time_s: float | None
    counter: int
    signals: str | None = None
    uncertainty_ah: float | None = None
    source: str | None = None
    settings_id: str | None = None
    scale_uncertainty_ah: float | None = None
    fade_uncertainty: float | None = None
    notices: str | None = None

    @classmethod
    def of(cls, reading: Reading, *, number: int, counter: int) -> Self:
        """Blank signals are left out, and an impossible uncertainty is unknown."""
        signals = {name: float(value) for name, value in (reading.signals or {}).items() if math.isfinite(value)}
        return cls(
            number,
            reading.cycle,
            reading.capacity_ah,
            to_seconds(reading.time),
            counter,
            compact_json(signals) if signals else None,
            _possible(reading.uncertainty_ah),
            reading.source,
            reading.settings_id,
            _possible(reading.scale_uncertainty_ah),
            _possible(reading.fade_uncertainty),
            compact_json([notice.to_dict() for notice in reading.notices]) if reading.notices else None,
        )

    def reading(self) -> Reading:
        return Reading(
            self.cycle,
            self.capacity_ah,
            to_time(self.time_s),
            None if self.signals is None else dict(json.loads(self.signals)),
            self.uncertainty_ah,
            self.source,
            self.settings_id,
            self.scale_uncertainty_ah,
            self.fade_uncertainty,
            () if self.notices is None else tuple(map(Notice.from_dict, json.loads(self.notices))),
        )


def compact_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def to_seconds(time: datetime | None) -> float | None:
    """Unix time. A naive time is UTC."""
    return None if time is None else (in_utc_if_naive(time) - _EPOCH).total_seconds()


def to_time(time_s: float | None) -> datetime | None:
    return None if time_s is None else _EPOCH + timedelta(seconds=time_s)


def to_estimate(text: str | None) -> Estimate | None:
    return None if text is None else Estimate.from_dict(json.loads(text))


def _possible(uncertainty: float | None) -> float | None:
    return float(uncertainty) if uncertainty is not None and 0 <= uncertainty < math.inf else None
