"""Follows one battery from its samples to its estimates."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Unpack

from edge_rul.arguments import TimeLike, as_number, as_time, in_utc_if_naive
from edge_rul.battery.pack import PACK_SETTINGS, PackKeywords, counter_settings, pack_of
from edge_rul.bundle import Model, load
from edge_rul.errors import ReadingError, SettingError
from edge_rul.estimate import Estimate, Forecast
from edge_rul.estimator import Estimator
from edge_rul.history import AgeFrom, CapacityUnit, Reading
from edge_rul.notice import Notice
from edge_rul.ratings import Tests
from edge_rul.samples.sample import Sample

if TYPE_CHECKING:
    from edge_rul.battery.meter import PackMeter
    from edge_rul.diagnosis.records import Diagnosis

_EARLIEST_UNIX_S = 10**9  # in 2001; a smaller number of seconds is elapsed time, and no date
_LATEST_UNIX_S = 10**10  # a larger one counts milliseconds


class Battery:
    """Measures a battery's capacity from its samples, and estimates its health and life, as the command does.

    It does no I/O and reads no clock, its memory is bounded, and it can be pickled between any two samples.

    Args:
        model: What `edge_rul.load` returned. The default is the general model.
        pack: How capacity is measured, as by the flags of the same names: `chemistry` and `cells`, or
            `capacity_from`, and if need be `full_v`, `low_v`, `low_soc`, `tail_a`, `max_gap_s` and `sample_step_s`.
            The other keywords are those of `Estimator`.

    Raises:
        InputError: A setting is missing or makes no sense.

    Examples:
        >>> battery = Battery(rated_ah=100, capacity_from="bms", cell="van")
        >>> estimate = battery.update("2026-01-05 12:00", current_a=-8.0, voltage_v=13.1, bms_capacity_ah=96.0)
        >>> estimate.capacity_ah, estimate.source
        (96.0, 'bms')
        >>> battery.update("2026-01-05 12:01", current_a=-8.0, voltage_v=13.1, bms_capacity_ah=96.0) is None
        True
    """

    def __init__(
        self,
        model: Model | None = None,
        *,
        rated_ah: float | None = None,
        eol_ah: float | None = None,
        cell: str = "cell",
        rated_cycles: float | None = None,
        rated_years: float | None = None,
        installed: TimeLike | None = None,
        tested: Tests | None = None,
        unit: CapacityUnit = "Ah",
        age_from: AgeFrom = "cycles",
        **pack: Unpack[PackKeywords],
    ) -> None:
        if unknown := pack.keys() - PACK_SETTINGS:
            raise SettingError(f"{min(unknown)!r} is not a setting of a battery; see help(edge_rul.Battery)")
        self._estimator = Estimator(
            load() if model is None else model,
            rated_ah=rated_ah,
            eol_ah=eol_ah,
            cell=cell,
            rated_cycles=rated_cycles,
            rated_years=rated_years,
            installed=installed,
            tested=tested,
            unit=unit,
            age_from=age_from,
        )
        self._count = 0
        self._meter: PackMeter | None = None
        if pack_of(pack):
            from edge_rul.battery import meter, warnings

            settings = counter_settings(pack, self.rated_ah, unit="Wh" if unit == "Wh" else "Ah")
            self._meter = meter.PackMeter(settings, warnings.WarnOnce(cell))

    def __repr__(self) -> str:
        return f"Battery({self._estimator.cell!r}, rated_ah={self.rated_ah:g}, readings={self._count})"

    @property
    def rated_ah(self) -> float:
        """Capacity when new."""
        return self._estimator.rated_ah

    @property
    def eol_ah(self) -> float:
        """Capacity at end of life."""
        return self._estimator.eol_ah

    @property
    def waiting_for(self) -> Notice:
        """What must happen before the samples give the next reading."""
        return self._measuring().counter.waiting_for()

    def update(
        self,
        time: TimeLike | float,
        current_a: float | None,
        voltage_v: float | None,
        soc_percent: float | None = None,
        temperature_c: float | None = None,
        min_cell_v: float | None = None,
        max_cell_v: float | None = None,
        *,
        bms_capacity_ah: float | None = None,
        cell_voltages_v: Iterable[float | None] | None = None,
    ) -> Estimate | None:
        """Take one sample. None, NaN and NaT are blanks, and a sample without a time or a current is passed over.

        Args:
            time: A date and time, which is UTC if it has no zone, or a number of seconds.
            current_a: Positive while charging.
            voltage_v: The whole pack's.
            soc_percent: The BMS's state of charge.
            bms_capacity_ah: The full-charge capacity that the BMS reports.
            cell_voltages_v: Each cell in series, for `diagnosis`.

        Returns:
            An estimate if this sample completes a reading, and otherwise None.

        Raises:
            ReadingError: A value is neither a finite number nor a blank. Nothing has changed.
        """
        meter, (time_s, is_dated) = self._measuring(), _seconds(time)
        amperes = as_number(current_a, "current_a", ReadingError)
        cells_v = None if cell_voltages_v is None else _cell_voltages(cell_voltages_v)
        sample = Sample(
            amperes or 0.0,
            _or_nan(voltage_v, "voltage_v"),
            lowest_cell_v=as_number(min_cell_v, "min_cell_v", ReadingError),
            highest_cell_v=as_number(max_cell_v, "max_cell_v", ReadingError),
            temperature_c=as_number(temperature_c, "temperature_c", ReadingError),
            soc_percent=as_number(soc_percent, "soc_percent", ReadingError),
            bms_capacity_ah=as_number(bms_capacity_ah, "bms_capacity_ah", ReadingError),
            cell_voltages_v=cells_v,
        )
        if time_s is None or amperes is None or (reading := meter.add(sample, time_s, is_dated)) is None:
            return None
        self.absorb(reading)
        return self.estimate()

    def absorb(self, reading: Reading) -> None:
        """Take a capacity that was measured elsewhere, such as each of `History.readings()`."""
        self._estimator.absorb(*reading)
        self._count += 1
        if self._meter and round(self._meter.counter.age_cycles) < reading.cycle:
            self._meter.counter.age_at_least(reading.cycle)

    def estimate(self, at: TimeLike | None = None) -> Estimate:
        """The estimate as of the newest reading, with the health that is expected on the date `at`."""
        return self._estimator.estimate(at)

    def forecast(self, cycles_ahead: int | None = None) -> Forecast:
        """The capacity curve ahead, as `Estimator.forecast` gives it."""
        return self._estimator.forecast(cycles_ahead)

    def diagnosis(self) -> "Diagnosis":
        """Each cell's finding and the lifetime totals, as of the newest sample."""
        return self._measuring().watch.diagnosis()

    def _measuring(self) -> "PackMeter":
        if self._meter is None:
            raise SettingError("samples need the pack's settings; give `chemistry` and `cells`, or `capacity_from=soc`")
        return self._meter


def _seconds(time: object) -> tuple[float | None, bool]:
    """A sample's time, and whether that is a date."""
    if isinstance(time, float | Real):
        time_s = as_number(time, "time", ReadingError)
        if time_s and abs(time_s) > _LATEST_UNIX_S:
            raise ReadingError(f"`time` is {time!r}, which is too large for seconds; give seconds, or a date and time")
        return time_s, (time_s or 0) >= _EARLIEST_UNIX_S
    moment = as_time(time, "time", ReadingError)
    return None if moment is None else in_utc_if_naive(moment).timestamp(), True


def _or_nan(value: object, name: str) -> float:
    number = as_number(value, name, ReadingError)
    return math.nan if number is None else number


def _cell_voltages(values: object) -> tuple[float, ...]:
    if not isinstance(values, Iterable):
        raise ReadingError(f"`cell_voltages_v` is {values!r}; give a voltage for each cell in series")
    return tuple(_or_nan(volts, "cell_voltages_v") for volts in values)
