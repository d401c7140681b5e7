"""The one record of a moment in a pack's life, from a link or from a log."""

from typing import NamedTuple


class Sample(NamedTuple):
    """A pack's current (positive is charging) and voltage. The rest is what the BMS claims, where it says.

    Attributes:
        bms_capacity_ah: The full-charge capacity that the BMS or gauge reports.
        module: The address of the module that sent it, where one link carries several batteries.
        after_gap: The source was unavailable since the sample before, so nothing may be integrated up to this one.
        cell_voltages_v: Each cell in series, in order and as reported, so a dead sense wire shows. NaN is a blank.
    """

    current_a: float
    voltage_v: float
    cells_in_series: int | None = None
    lowest_cell_v: float | None = None
    highest_cell_v: float | None = None
    temperature_c: float | None = None
    soc_percent: float | None = None
    bms_cycles: int | None = None
    bms_capacity_ah: float | None = None
    charging: bool | None = None
    module: str | None = None
    after_gap: bool = False
    cell_voltages_v: tuple[float, ...] | None = None
