"""What an estimator returns."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from edge_rul.algorithms.arrays import Floats
from edge_rul.history import AgeFrom, CapacityUnit
from edge_rul.notice import Notice

Status = Literal["warming_up", "ok", "beyond_horizon", "end_of_life"]
Flag = Literal["outlier", "unfamiliar", "rescaled", "restarted"]
_DATES = ("eol_date", "eol_date_low", "eol_date_high")


@dataclass(frozen=True, slots=True)
class Estimate:
    """A cell's remaining useful life (RUL) as of one reading. Unknown values are None.

    Attributes:
        capacity_ah: The reading as it was given, in `unit`.
        soh: State of health: the capacity over the rated one, without noise and seasons. A trained model gives its
            newest trusted reading, unless readings state an uncertainty or have several sources.
        rul_cycles: Cycles left until capacity stays below the threshold.
        rul_low: Lower end of the 90% interval of `rul_cycles`.
        rul_high: Its upper end.
        eol_cycle: The cycle at which life is expected to end, or at which it ended.
        eol_date: The day of that cycle at the long-run pace of use, if readings carry times.
        flags: `outlier` if this reading was distrusted. `unfamiliar` if the cell is unlike those trained on.
            `rescaled` if readings are corrected to agree with those of another source.
            `restarted` for a few readings after a change of pack.
        eol_date_low: The early end of the 90% interval of `eol_date`.
        eol_date_high: Its late end.
        source: How the capacity was measured, if the reading said.
        uncertainty_ah: One standard deviation of the capacity, if the reading said.
        age_from: `time` for a history without a cycle count. The fields in cycles then count rows at their mean pace.
        rul_days: The days from the reading to `eol_date`.
        too_early: Little fade has shown and there is no data sheet, or the readings cannot show fade at all.
        time: When its reading was taken.
        soh_low: With `soh_high`, the 90% interval of `soh`.
        notices: Every doubt and finding that stands as of this reading.
        soh_at: With `soh_at_low` and `soh_at_high`, the health expected on the date that was asked for, if any.
    """

    cell: str
    cycle: int
    capacity_ah: float
    soh: float | None
    rul_cycles: int | None
    rul_low: int | None
    rul_high: int | None
    eol_cycle: int | None
    eol_date: date | None
    status: Status
    flags: tuple[Flag, ...]
    eol_date_low: date | None = None
    eol_date_high: date | None = None
    source: str | None = None
    uncertainty_ah: float | None = None
    unit: CapacityUnit = "Ah"
    age_from: AgeFrom = "cycles"
    rul_days: int | None = None
    too_early: bool = False
    time: datetime | None = None
    soh_low: float | None = None
    soh_high: float | None = None
    notices: tuple[Notice, ...] = ()
    soh_at: float | None = None
    soh_at_low: float | None = None
    soh_at_high: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON values, as the command prints them."""
        values = {name: getattr(self, name) for name in self.__slots__}
        values |= {name: values[name] and values[name].isoformat() for name in (*_DATES, "time")}
        if self.soh_at is None:
            values = {name: value for name, value in values.items() if not name.startswith("soh_at")}
        return values | {"flags": [*self.flags], "notices": [notice.to_dict() for notice in self.notices]}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """The reverse of `to_dict`, for the fields of this release or an earlier one."""
        parsed: dict[str, Any] = {name: date.fromisoformat(values[name]) for name in _DATES if values.get(name)}
        parsed["flags"] = tuple(values["flags"])
        parsed["time"] = datetime.fromisoformat(values["time"]) if values.get("time") else None
        parsed["notices"] = tuple(map(Notice.from_dict, values.get("notices", ())))
        return cls(**values | parsed)


@dataclass(frozen=True, eq=False)
class Forecast:
    """Expected capacity at future cycles, with its 90% band. The four arrays have one length.

    Attributes:
        cycles: Where age is from time, these are days, counting the first reading's as 1.
        components_ah: For a hybrid that decomposes, each component of the recent past by name, at `past_cycles`.
        dates: The day of each point, as `datetime64`, if the readings carry times.
    """

    cycles: Floats
    capacity_ah: Floats
    low_ah: Floats
    high_ah: Floats
    past_cycles: Floats | None = None
    components_ah: dict[str, Floats] = field(default_factory=dict)
    dates: NDArray[np.datetime64] | None = None
