"""What the decoders of off-the-shelf BMSs share: current correction, and finding frames in noise."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from statistics import median
from typing import Any

from edge_rul.samples.sample import Sample
from edge_rul_bridge.protocols.base import Chunk, Decoded, WireProtocol
from edge_rul_bridge.protocols.bms.polling import Polling

_CELL_SUM_TOLERANCE = 0.2  # far more than a drop across the switches, and far less than a wrong unit
_LOWEST_CELL_V, _HIGHEST_CELL_V = 0.5, 5.5  # beyond these, the sense wire is at fault and not the cell
_COLDEST_C, _HOTTEST_C = -40, 120  # the ends of a probe's range, at or beyond which an absent or shorted one reads
_MOST_CAPACITY_RATIO = 5  # to or from the rating: more than fade or a factory default, and less than a wrong unit


class BmsProtocol(WireProtocol[Chunk]):
    """A protocol that gives current and voltage.

    Attributes:
        current_scale: Multiplies every current. A negative value reverses its sign.
        rated_ah: The battery's rating, if it is known. It settles the unit of a reported capacity.
        reports_cells: Whether samples come to say how many cells are in series.
        details: The newest of everything that the BMS said, by name. It never holds a PIN or a serial number.
    """

    rated_ah: float | None = None
    reports_cells = False
    polling: Polling[Chunk] | None = None
    _owes_gap = False  # the source was unavailable since the last sample

    def __init__(self) -> None:
        super().__init__()
        self.current_scale = 1.0
        self.details: dict[str, Any] = {}
        self._forget_cells()

    def poll(self, now_s: float) -> tuple[list[Chunk], float | None]:
        return self.polling.poll(now_s) if self.polling else ([], None)

    def reset(self) -> None:
        self._forget_cells()
        if self.polling:
            self.polling.restart()

    def hurry(self) -> None:
        """Poll as fast as the replies come, which only an emulated BMS can bear."""
        if self.polling:
            self.polling.interval_s = self.polling.pause_s = 0.0

    def _note_reply(self) -> None:
        if self.polling:
            self.polling.note_reply()

    def _forget_cells(self) -> None:
        self._cells_v: tuple[float, ...] | None = None
        self._cell_range_v: tuple[float, float] | None = None

    def _note_cells(self, cells_v: Sequence[float]) -> None:
        """Keep every cell's voltage for the next sample alone, so that stale ones never decide an endpoint."""
        self._cells_v = tuple(cells_v) or None
        self._note_cell_range(cells_v)

    def _note_cell_range(self, cells_v: Sequence[float]) -> None:
        """For a BMS that gives only its lowest and highest cell."""
        is_known = cells_v and all(map(is_cell_voltage, cells_v))
        self._cell_range_v = (min(cells_v), max(cells_v)) if is_known else None

    def _sample(self, current_a: float, voltage_v: float, module: str | None = None) -> Decoded:
        cells_v, (lowest_v, highest_v) = self._cells_v, self._cell_range_v or (None, None)
        self._forget_cells()
        if not (0 < voltage_v < math.inf and math.isfinite(current_a)):
            return self._skip("no voltage", f"the BMS reports {voltage_v:g} V and {current_a:g} A")
        said = self.details.get
        temperatures_c = said("cell_temperatures_c") or said("temperatures_c", ())
        capacity_ah = said("full_charge_ah") or said("nominal_ah")
        self._check_capacity(capacity_ah)
        after_gap, self._owes_gap = self._owes_gap, False
        return [
            Sample(
                current_a * self.current_scale + 0.0,  # adding zero turns -0.0 into 0.0
                voltage_v,
                cells_in_series=said("cells") or None,
                lowest_cell_v=lowest_v,
                highest_cell_v=highest_v,
                temperature_c=max(filter(is_temperature, temperatures_c), default=None),
                soc_percent=said("soc_percent"),
                bms_cycles=said("cycles"),
                bms_capacity_ah=capacity_ah,
                charging=said("charging"),
                module=module,
                after_gap=after_gap,
                cell_voltages_v=cells_v,
            )
        ]

    def _check_capacity(self, capacity_ah: float | None) -> None:
        if not capacity_ah or not self.rated_ah or abs(self.current_scale) != 1:  # a scale is the user's own remedy
            return
        if not 1 / _MOST_CAPACITY_RATIO < capacity_ah / self.rated_ah < _MOST_CAPACITY_RATIO:
            self._warn_once(
                f"the BMS gives a capacity of {capacity_ah:g} Ah, and the rating is {self.rated_ah:g} Ah; check "
                "--rated-ah, and if the BMS counts in another unit, check its current with 'edge-rul probe' too",
                about="capacity",
            )


class FramedProtocol(BmsProtocol[bytes]):
    """A serial protocol whose frames open with `start` and give their length within `header_bytes`."""

    start: bytes
    header_bytes: int

    def __init__(self) -> None:
        super().__init__()
        self._buffer = b""

    @abstractmethod
    def _frame_bytes(self, header: bytes) -> int | None:
        """The whole frame's length, which is bounded, or None if no frame opens like this."""

    @abstractmethod
    def _is_intact(self, frame: bytes) -> bool: ...

    @abstractmethod
    def _decode(self, frame: bytes) -> Decoded: ...

    def reset(self) -> None:
        super().reset()
        self._buffer = b""

    def feed(self, chunk: bytes) -> Decoded:
        # The search goes on past an unfinished frame: if it is noise, it must not hold up the real one behind it.
        buffer, decoded = self._buffer + chunk, []
        used = position = 0
        unfinished = None
        while (position := buffer.find(self.start, position)) >= 0:
            header = buffer[position : position + self.header_bytes]
            size = self._frame_bytes(header) if len(header) == self.header_bytes else self.header_bytes
            if size is not None and position + size > len(buffer):
                unfinished = position if unfinished is None else unfinished
            elif size is not None and self._is_intact(frame := buffer[position : position + size]):
                self._between_frames(buffer[used:position])
                decoded += self._decode(frame)
                used = position = position + size
                unfinished = None
                continue
            position += 1
        if unfinished is None:  # the last bytes may be the first of a `start`
            ends = range(max(used, len(buffer) - len(self.start) + 1), len(buffer) + 1)
            unfinished = next(at for at in ends if self.start.startswith(buffer[at:]))
        self._between_frames(buffer[used:unfinished])
        self._buffer = buffer[unfinished:]
        return decoded

    def _between_frames(self, data: bytes) -> None:
        if data:
            self.skipped["byte of noise"] += len(data)


def in_volts(cells_mv: Sequence[int]) -> list[float]:
    return [millivolts / 1000 for millivolts in cells_mv]


def is_cell_voltage(volts: float) -> bool:
    return _LOWEST_CELL_V < volts < _HIGHEST_CELL_V


def is_temperature(degrees_c: float) -> bool:
    return _COLDEST_C < degrees_c < _HOTTEST_C


def cells_add_up(cells_v: Sequence[float], voltage_v: float) -> bool:
    """Whether the cells' voltages confirm the pack's, and with it the layout and the units.

    A pack with a dead sense wire passes, whether its BMS measures the pack's voltage or adds up the cells.
    """
    live_v = [volts for volts in cells_v if is_cell_voltage(volts)]
    sums_v = [sum(cells_v)] + ([len(cells_v) * median(live_v)] if 2 * len(live_v) >= len(cells_v) > 0 else [])
    return any(abs(sum_v - voltage_v) < _CELL_SUM_TOLERANCE * voltage_v for sum_v in sums_v)


def with_modbus_crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return data + crc.to_bytes(2, "little")
