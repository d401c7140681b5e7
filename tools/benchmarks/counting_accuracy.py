"""Coulomb counting against four cyclers' own counters: python tools/benchmarks/counting_accuracy.py DATA/files

Each real single-cell trace is scaled to a pack, sampled once a second, sent through a protocol and counted.
"""

import argparse
import csv
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.capacity import CoulombCounter, CounterSettings
from edge_rul.samples.sample import Sample
from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import PackState, WireProtocol

CELLS = 14
PACK_AH = 50.0
LINKS = [
    (name, medium)
    for name in registry.NAMES
    if name not in registry.DEFAULTS.values()
    for medium in registry.media(name)
]


class Trace(NamedTuple):
    """One cell's record, with the cycler's count of each complete discharge."""

    times_s: Floats
    currents_a: Floats
    voltages_v: Floats
    counted_ah: list[float]


class Recording(NamedTuple):
    """A file, and what its test procedure set: the cell's rating, the charger's voltage and the cut-off."""

    path: str
    read: Callable[[Path], Floats]
    rated_ah: float
    charge_v: float
    cutoff_v: float
    chemistry: str | None

    def trace(self, folder: Path) -> Trace:
        cycles, times_s, currents_a, voltages_v, counter_ah = self.read(folder / self.path).T
        counted_ah = []
        for cycle in np.unique(cycles):
            rows = np.flatnonzero((cycles == cycle) & (currents_a < -0.01))
            if len(rows) and voltages_v[rows].min() < self.cutoff_v + 0.005:
                counted_ah.append(float(counter_ah[rows].max() - counter_ah[rows[0] - 1]))
        # A cycler stops logging as it switches off, whereas a BMS goes on to report the rest that follows.
        return Trace(
            np.append(times_s, times_s[-1] + np.array([0.01, 120])),
            np.append(currents_a, [0, 0]),
            np.append(voltages_v, [voltages_v[-1] + 0.1] * 2),
            counted_ah,
        )

    def own_voltages(self) -> CounterSettings:
        """Full just under the charger's voltage, and the low point just above the cut-off."""
        return CounterSettings(
            rated_ah=PACK_AH, full_v=CELLS * (self.charge_v - 0.02), low_v=CELLS * (self.cutoff_v + 0.02)
        )


def _arbin(path: Path) -> Floats:
    rows: list[list[Any]]
    if path.suffix == ".xlsx":
        from python_calamine import CalamineWorkbook

        workbook: Any = CalamineWorkbook.from_path(path)
        rows = workbook.get_sheet_by_index(1).to_python()
    else:
        rows = list(csv.reader(path.read_text().splitlines()))
    names = [name.partition("(")[0] for name in rows[0]]
    wanted = [names.index(name) for name in ("Cycle_Index", "Test_Time", "Current", "Voltage", "Discharge_Capacity")]
    return np.array([[float(row[column]) for column in wanted] for row in rows[1:]])


def _maccor(path: Path) -> Floats:
    rows = [line.split("\t") for line in path.read_text("latin-1").splitlines()]
    unit = 1e-3 if any("mAmps" in row for row in rows[:9]) else 1.0
    table = []
    for row in filter(lambda row: row[0].isdigit(), rows):
        days, _, clock = row[3].strip().rpartition("d ")
        time_s = 86400 * int(days or 0) + sum(float(part) * 60**at for at, part in enumerate(clock.split(":")[::-1]))
        counter_ah = float(row[5]) if row[9] == "D" else 0.0
        table.append([float(row[1]), time_s, unit * float(row[7]), unit * float(row[8]), unit * counter_ah])
    return np.array(table)


RECORDINGS = [
    Recording("arbin_csv/arbin_example.csv", _arbin, 1.1, 3.6, 2.0, "lfp"),
    Recording("arbin_xlsx/CS2_35_9_8_10.xlsx", _arbin, 1.1, 4.2, 2.7, "nmc"),
    Recording("maccor/xTESLADIAG_000038con.078", _maccor, 4.7, 4.3, 3.0, "nmc"),
    Recording("maccor/maccor_three.txt", _maccor, 0.9, 3.8, 1.3, None),
]


def pack_samples(
    recording: Recording, trace: Trace, times_s: Floats, protocol: WireProtocol[Any] | None
) -> Iterator[tuple[Sample, float]]:
    """The trace at these times, as a pack, encoded and decoded again unless `protocol` is None."""
    currents_a = np.interp(times_s, trace.times_s, trace.currents_a) * PACK_AH / recording.rated_ah
    voltages_v = np.interp(times_s, trace.times_s, trace.voltages_v) * CELLS
    for time_s, current_a, voltage_v in zip(times_s.tolist(), currents_a.tolist(), voltages_v.tolist(), strict=True):
        if protocol is None:
            yield Sample(current_a, voltage_v), time_s
            continue
        for message in protocol.emulate(PackState(current_a, voltage_v, CELLS, PACK_AH)):
            yield from ((item, time_s) for item in protocol.feed(message) if isinstance(item, Sample))


def cell_capacities_ah(
    recording: Recording, samples: Iterator[tuple[Sample, float]], settings: CounterSettings
) -> list[float]:
    counter = CoulombCounter(settings)
    measurements = filter(None, (counter.add(sample, time_s) for sample, time_s in samples))
    return [measurement.capacity_ah * recording.rated_ah / PACK_AH for measurement in measurements]


def _errors(capacities_ah: list[float], trace: Trace) -> str:
    if len(capacities_ah) != len(trace.counted_ah):
        return f"{len(capacities_ah)} readings for {len(trace.counted_ah)} complete cycles"
    percent = 100 * (np.array(capacities_ah) / trace.counted_ah - 1)
    return f"{len(percent)} cycles, {percent.min():+.2f}% to {percent.max():+.2f}%"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every-protocol", action="store_true", help="and not only jbd")
    arguments = parser.parse_args()
    logging.basicConfig(format="    %(message)s")
    for recording in RECORDINGS:
        trace = recording.trace(arguments.folder)
        times_s = np.arange(trace.times_s[0], trace.times_s[-1], 1.0)
        print(recording.path)
        print(f"  {'the rating, uncounted':24}{_errors([recording.rated_ah] * len(trace.counted_ah), trace)}")
        for name, medium in LINKS if arguments.every_protocol else [("jbd", "serial")]:
            samples = pack_samples(recording, trace, times_s, registry.create(name, medium))
            capacities_ah = cell_capacities_ah(recording, samples, recording.own_voltages())
            print(f"  {f'{name} on {medium}':24}{_errors(capacities_ah, trace)}", flush=True)
        if recording.chemistry:
            preset = CounterSettings(rated_ah=PACK_AH, chemistry=recording.chemistry, cells=CELLS)
            capacities_ah = cell_capacities_ah(recording, pack_samples(recording, trace, times_s, None), preset)
            print(f"  {f'{recording.chemistry} preset alone':24}{_errors(capacities_ah, trace)}")


if __name__ == "__main__":
    main()
