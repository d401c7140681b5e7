"""Any CAN bus that a DBC file describes, through named signals. Nothing is transmitted."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from edge_rul.errors import SettingError
from edge_rul.history import Reading
from edge_rul_bridge.protocols.base import CanFrame, CapacityReport, Decoded, PackState, WireProtocol
from edge_rul_bridge.protocols.bms.base import BmsProtocol, in_volts
from edge_rul_bridge.protocols.dbc.file import DbcFile, InvalidSignal, NamedSignal
from edge_rul_bridge.protocols.survey import identifier_text

SIGNALS_WAIT_S = 5.0
"""A report waits this long for its named signals, which is longer than the period of a slow broadcast."""


class _Dbc(WireProtocol[CanFrame]):
    bitrate = 500_000
    listen_only = True

    def _await(self, *needed: NamedSignal) -> None:
        places = " and ".join(f"{each.name} in {identifier_text(each.identifier, each.extended)}" for each in needed)
        self.hint = f"the DBC file expects {places}"

    def _read(self, signal: NamedSignal | None, frame: CanFrame) -> float | None:
        """None if the frame does not carry the signal, and NaN if it carries a bad value."""
        try:
            return signal.read(frame) if signal else None
        except InvalidSignal as error:
            self._skip("invalid signal", str(error))
            self._warn_once(f"skipping a value: {error}", about=signal)
            return math.nan


class DbcSamples(_Dbc, BmsProtocol[CanFrame]):
    """A sample whenever both current and voltage have come anew. A current that comes more often is averaged."""

    def __init__(
        self,
        *,
        current: NamedSignal,
        voltage: NamedSignal,
        soc: NamedSignal | None = None,
        temperature: NamedSignal | None = None,
        cells: Sequence[NamedSignal] = (),
    ) -> None:
        super().__init__()
        self._current, self._voltage, self._soc, self._temperature = current, voltage, soc, temperature
        self._cells = cells
        self._await(current, voltage)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._new_cells_v: dict[NamedSignal, float] = {}
        self._begin_sample()

    def _begin_sample(self) -> None:
        self._currents_a = self._currents = 0.0
        self._voltage_v: float | None = None

    def feed(self, chunk: CanFrame) -> Decoded:
        if (soc_percent := self._read(self._soc, chunk)) is not None:
            self.details["soc_percent"] = soc_percent if math.isfinite(soc_percent) else None
        if (temperature_c := self._read(self._temperature, chunk)) is not None:
            self.details["temperatures_c"] = [temperature_c] if math.isfinite(temperature_c) else []
        self._read_cells(chunk)
        current_a, voltage_v = self._read(self._current, chunk), self._read(self._voltage, chunk)
        if not math.isfinite((current_a or 0) + (voltage_v or 0)):
            return []
        if current_a is not None:
            self._currents_a += current_a
            self._currents += 1
        if voltage_v is not None:
            self._voltage_v = voltage_v
        if not self._currents or self._voltage_v is None:
            return []
        current_a, voltage_v = self._currents_a / self._currents, self._voltage_v
        self._begin_sample()
        return self._sample(current_a, voltage_v)

    def _read_cells(self, frame: CanFrame) -> None:
        """The cells take many frames, and go with the first sample after all have come anew."""
        for cell in self._cells:
            if (volts := self._read(cell, frame)) is not None:
                self._new_cells_v[cell] = round(volts, 6)
        if self._cells and len(self._new_cells_v) == len(self._cells):
            self._note_cells([self._new_cells_v.pop(cell) for cell in self._cells])

    def emulate(self, pack: PackState) -> list[CanFrame]:
        signals = self._soc, self._temperature, self._current, self._voltage
        values = pack.soc_percent, pack.temperature_c, pack.current_a, pack.voltage_v
        cells = zip(self._cells, in_volts(pack.cells_mv), strict=False)
        return _frames([*cells, *((signal, value) for signal, value in zip(signals, values, strict=True) if signal)])


class DbcCapacity(_Dbc):
    """One report per cycle: the first capacity that comes with or after each new cycle count.

    It is held back until each of `signals` has come too. One that does not come counts only if it came since the
    report before.
    """

    def __init__(
        self, *, capacity: NamedSignal, cycle: NamedSignal, signals: Mapping[str, NamedSignal] | None = None
    ) -> None:
        super().__init__()
        self._capacity, self._cycle, self._signals = capacity, cycle, signals or {}
        self._await(capacity, cycle)
        self._count: int | None = None
        self._reported_count: int | None = None
        self._values: dict[str, float] = {}
        self._missing: set[str] = set()
        self._held: Reading | None = None
        self._held_since_s: float | None = None

    def feed(self, chunk: CanFrame) -> Decoded:
        capacity_ah, count = self._read(self._capacity, chunk), self._read(self._cycle, chunk)
        if not all(value is None or value >= 0 for value in (capacity_ah, count)):
            return []
        reports = []
        if count is not None and int(count) != self._count:
            reports += self.release(math.inf)
            self._count, self._missing = int(count), set(self._signals)
        for name, signal in self._signals.items():
            if (value := self._read(signal, chunk)) is not None:
                self._values[name] = value
                self._missing.discard(name)
        if capacity_ah and self._count != self._reported_count:  # a gauge says 0 until it has learned a capacity
            self._reported_count = self._count
            self._held, self._held_since_s = Reading(self._count or 0, capacity_ah), None
        return reports if self._missing else reports + self.release(math.inf)

    def release(self, now_s: float) -> Decoded:
        if self._held_since_s is None:
            self._held_since_s = now_s
        if self._held is None or now_s < self._held_since_s + SIGNALS_WAIT_S:
            return []
        signals = {name: value for name, value in self._values.items() if math.isfinite(value)}
        reading, self._held, self._values = self._held._replace(signals=signals or None), None, {}
        return [CapacityReport(None, reading)]

    def emulate(self, pack: PackState) -> list[CanFrame]:
        values = [(self._cycle, pack.cycles), (self._capacity, pack.capacity_ah)]
        return _frames([*values, *((signal, None) for signal in self._signals.values())])


def from_file(dbc: Path, *, signal: Sequence[str] = (), cell_signals: str = "", **flags: str) -> WireProtocol[CanFrame]:
    """The decoder for the signals that the flags name."""
    names = {flag.removesuffix("_signal"): name for flag, name in flags.items()}
    if names.keys() == {"capacity", "cycle"} and not cell_signals:
        find = DbcFile(dbc).signal
        signals = {each.partition("=")[0]: find(each.rpartition("=")[2]) for each in signal}
        if len(signals) < len(signal) or "" in signals:
            raise SettingError("each --signal needs a name of its own, as in --signal resistance_ohm=PackResistance")
        return DbcCapacity(capacity=find(names["capacity"], unit="Ah"), cycle=find(names["cycle"]), signals=signals)
    units = {"current": "A", "voltage": "V", "soc": "%", "temperature": "degC"}
    if signal or not {"current", "voltage"} <= names.keys() <= units.keys():
        raise SettingError(
            "--dbc needs either --current-signal and --voltage-signal (with any of --soc-signal, --temperature-signal "
            "and --cell-signals), or --capacity-signal and --cycle-signal (with any --signal)"
        )
    file = DbcFile(dbc)
    cells = file.numbered_signals(cell_signals, unit="V") if cell_signals else ()
    return DbcSamples(cells=cells, **{role: file.signal(name, unit=units[role]) for role, name in names.items()})


def _frames(values: Iterable[tuple[NamedSignal, float | None]]) -> list[CanFrame]:
    """One frame for each message and multiplexer value. The other signals are zero."""
    frames: dict[object, CanFrame] = {}
    for signal, value in values:
        frame = signal.frame(value)
        if earlier := frames.get(signal.place):
            frame = frame._replace(data=bytes(a | b for a, b in zip(frame.data, earlier.data, strict=True)))
        frames[signal.place] = frame
    return list(frames.values())
