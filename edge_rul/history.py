"""One cell's capacity record."""

import math
from collections import namedtuple
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from edge_rul.algorithms.arrays import Floats
from edge_rul.errors import InputError
from edge_rul.notice import Notice

CapacityUnit = Literal["Ah", "Wh", "%"]
AgeFrom = Literal["cycles", "time"]


class Reading(NamedTuple):
    """The one record of a measured capacity, in the order that `Estimator.update` takes its arguments.

    Readings with one `source` and one `settings_id` share a calibration. What the newest of them says of the scale
    and of the fade stands for all of them.

    Attributes:
        signals: What else was measured, by name.
        uncertainty_ah: One standard deviation of the capacity, with its noise and its error of scale together.
        source: How it was measured, such as `voltage`, `soc` or `bms`. `test` is an independent capacity test.
        settings_id: Any text that changes with whatever sets the scale of the measurement.
        scale_uncertainty_ah: The part of `uncertainty_ah` that the calibration's readings share. The parts add as
            squares. None if the source does not tell them apart.
        fade_uncertainty: One standard deviation of the share of the true fade that the calibration's readings show.
            At 0 or None they show all of it, and at 1 or more they cannot show fade at all.
        notices: The doubts and findings that stand as of this reading.
    """

    cycle: int
    capacity_ah: float
    time: datetime | None = None
    signals: Mapping[str, float] | None = None
    uncertainty_ah: float | None = None
    source: str | None = None
    settings_id: str | None = None
    scale_uncertainty_ah: float | None = None
    fade_uncertainty: float | None = None
    notices: tuple[Notice, ...] = ()


class BareReading(NamedTuple):
    """What iterating a history gives. Programs unpack it, so its length must stay."""

    cycle: int
    capacity_ah: float
    time: datetime | None = None


Observation = namedtuple("Observation", Reading._fields[:7])  # type: ignore[misc]
"""What `History.observations` gives, whose length must stay likewise."""

_OPTIONAL_NUMBERS = {
    "uncertainties_ah": "uncertainty_ah",
    "scale_uncertainties_ah": "scale_uncertainty_ah",
    "fade_uncertainties": "fade_uncertainty",
}
_OPTIONAL_OBJECTS = {"times": "time", "sources": "source", "settings_ids": "settings_id", "notices": "notices"}


@dataclass(frozen=True, eq=False)
class History:
    """A cell's readings as measured, not cleaned, in cycle order. Iterating gives each cycle, capacity and time.

    Attributes:
        signals: What else was measured at each reading, by name. NaN is a blank.
        uncertainties_ah: One standard deviation of each capacity. NaN is unknown.
        sources: How each capacity was measured, such as `voltage`, `soc` or `bms`.
        settings_ids: For each reading, text that changes with the settings that it was measured under.
        unit: The unit of `capacities_ah` and `uncertainties_ah`, for a record that is kept in Wh or in percent.
        age_from: `time` if the record has dates but no cycle count. `cycles` then only numbers the rows.
        scale_uncertainties_ah: With `fade_uncertainties` and `notices`, the last three fields of each `Reading`.

    Examples:
        >>> history = History.of("left", [Reading(1, 2.0), Reading(80, 1.93, source="test")])
        >>> [(reading.cycle, reading.source) for reading in history.readings()]
        [(1, None), (80, 'test')]
    """

    cell: str
    cycles: NDArray[np.int64]
    capacities_ah: Floats
    times: Sequence[datetime | None] | None = None
    _: KW_ONLY
    signals: Mapping[str, Floats] = field(default_factory=dict)
    uncertainties_ah: Floats | None = None
    sources: Sequence[str | None] | None = None
    settings_ids: Sequence[str | None] | None = None
    unit: CapacityUnit = "Ah"
    age_from: AgeFrom = "cycles"
    scale_uncertainties_ah: Floats | None = None
    fade_uncertainties: Floats | None = None
    notices: Sequence[tuple[Notice, ...]] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "cycles", np.asarray(self.cycles, dtype=np.int64))
        object.__setattr__(self, "signals", {name: np.asarray(each, float) for name, each in self.signals.items()})
        for name in ("capacities_ah", *_OPTIONAL_NUMBERS):
            if (column := getattr(self, name)) is not None:
                object.__setattr__(self, name, np.asarray(column, dtype=float))
        columns = [getattr(self, name) for name in ("capacities_ah", *_OPTIONAL_NUMBERS, *_OPTIONAL_OBJECTS)]
        if any(column is not None and len(column) != len(self) for column in (*columns, *self.signals.values())):
            raise InputError(f"{self.cell}: its columns differ in length; give one capacity, and any time, per cycle")

    @classmethod
    def of(
        cls, cell: str, readings: Sequence[Reading], *, unit: CapacityUnit = "Ah", age_from: AgeFrom = "cycles"
    ) -> Self:
        """The reverse of `readings`. A column that is blank throughout is left out."""
        columns: dict[str, Any] = {}
        for name, of_reading in (_OPTIONAL_NUMBERS | _OPTIONAL_OBJECTS).items():
            column = [getattr(each, of_reading) for each in readings]
            if any(value not in (None, ()) for value in column):
                columns[name] = column
        names = dict.fromkeys(name for each in readings for name in each.signals or ())
        return cls(
            cell,
            np.array([each.cycle for each in readings]),
            np.array([each.capacity_ah for each in readings]),
            signals={name: np.array([(each.signals or {}).get(name, math.nan) for each in readings]) for name in names},
            unit=unit,
            age_from=age_from,
            **columns,
        )

    def __len__(self) -> int:
        return len(self.cycles)

    def __iter__(self) -> Iterator[BareReading]:
        times = [None] * len(self) if self.times is None else self.times
        return map(BareReading, self.cycles.tolist(), self.capacities_ah.tolist(), times)

    def readings(self) -> Iterator[Reading]:
        """Each reading with all that is known of it. Blank signals are left out."""
        signals = {name: values.tolist() for name, values in self.signals.items()}
        columns: dict[str, Sequence[Any]] = {}
        for name, of_reading in _OPTIONAL_NUMBERS.items():
            if (numbers := getattr(self, name)) is not None:
                columns[of_reading] = [None if math.isnan(each) else each for each in numbers.tolist()]
        for name, of_reading in _OPTIONAL_OBJECTS.items():
            if (objects := getattr(self, name)) is not None:
                columns[of_reading] = objects
        for row, (cycle, capacity_ah) in enumerate(zip(self.cycles.tolist(), self.capacities_ah.tolist(), strict=True)):
            finite = {name: values[row] for name, values in signals.items() if math.isfinite(values[row])}
            details = {name: column[row] for name, column in columns.items()}
            yield Reading(cycle, capacity_ah, signals=finite or None, **details)

    def observations(self) -> Iterator[tuple[Any, ...]]:
        """The first seven fields of each of `readings`."""
        return (Observation._make(reading[:7]) for reading in self.readings())
