"""Capacity of batteries in service, and on drive cycles: python -m tools.benchmarks.field_capacity DATA/field

Logs have the columns time,current_a,voltage_v,soc_percent. `logs/index.csv` gives each pack's settings and reference,
and `drives/index.csv` the charge that each drive cycle delivered. Without DATA, only the simulated packs are run.
"""

import argparse
import csv
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.capacity import CounterSettings
from edge_rul.files.logs import PackBlock, read_pack_log
from edge_rul.history import History
from edge_rul.prediction.logs import measure_log
from examples.simulated_pack import NMC_V, SOCS, Pack

A123_NET_AH = 1.042, 1.040, 1.051  # by the cycler's own counter
_TENTHS = np.linspace(0, 1, 11)
# Plausible resting voltages of cells that go by "nmc", none of which is a curve that the counter starts from.
SIMULATED_CURVES: dict[str, Iterable[float]] = {
    "the example's": NMC_V,
    "steep above 3.7 V": np.interp(
        SOCS, _TENTHS, [3.0, 3.465, 3.555, 3.6, 3.625, 3.665, 3.755, 3.84, 3.94, 4.05, 4.18]
    ),
    "high in the middle": np.interp(SOCS, _TENTHS, [3.0, 3.47, 3.58, 3.65, 3.7, 3.76, 3.84, 3.92, 4.0, 4.09, 4.19]),
    "a straight line": np.interp(SOCS, [0, 0.03, 1], [3.0, 3.38, 4.19]),
}


class Score(NamedTuple):
    """The median's relative error, and 1.48 median deviations as a share of the median."""

    readings: int
    bias: float
    scatter: float

    @classmethod
    def of(cls, capacities_ah: Floats, reference_ah: float) -> "Score":
        if not len(capacities_ah):
            return cls(0, np.nan, np.nan)
        middle_ah = float(np.median(capacities_ah))
        scatter = 1.48 * float(np.median(abs(capacities_ah - middle_ah))) / middle_ah
        return cls(len(capacities_ah), middle_ah / reference_ah - 1, scatter)

    def __str__(self) -> str:
        return f"{self.readings:3} readings, {self.bias:+5.1%}, scatter {self.scatter:.1%}" if self.readings else "none"


def index(folder: Path) -> list[dict[str, str]]:
    with (folder / "index.csv").open() as table:
        return list(csv.DictReader(table))


def measure(blocks: Iterable[PackBlock], **settings: Any) -> History:
    """By voltage, the state of charge is taken out of the log first."""
    if settings.get("capacity_from", "voltage") == "voltage":
        blocks = (block._replace(soc_percent=None) for block in blocks)
    return measure_log("pack", blocks, CounterSettings(**settings)).history


def measure_pack(field: Path, name: str, source: str) -> History:
    pack = next(row for row in index(field / "logs") if row["log"] == name)
    blocks = read_pack_log(field / "logs" / f"{name}.csv.gz")
    rated_ah, cells = float(pack["rated_ah"]), int(pack["cells"])
    return measure(blocks, rated_ah=rated_ah, chemistry=pack["chemistry"], cells=cells, capacity_from=source)


def measure_drives(field: Path) -> tuple[Floats, Floats]:
    """Each drive cycle's last reading, or NaN, and the charge that it delivered."""
    drives = [row for row in index(field / "drives") if "degC_" in row["file"]]
    histories = (
        measure(read_pack_log(field / "drives" / f"{row['file']}.csv.gz"), rated_ah=2.9, chemistry="nmc", cells=1)
        for row in drives
    )
    read_ah = [history.capacities_ah[-1] if len(history) else np.nan for history in histories]
    return np.array(read_ah), np.array([float(row["delivered_ah"]) for row in drives])


def measure_a123(field: Path) -> Floats:
    blocks = read_pack_log(field / "drives" / "a123_lfp.csv.gz")
    return measure(blocks, rated_ah=1.1, chemistry="lfp", cells=1).capacities_ah


def months(history: History) -> set[tuple[int, int]]:
    return {(time.year, time.month) for time in history.times or () if time}


def print_field(field: Path) -> None:
    for pack in index(field / "logs"):
        name, histories = (
            pack["log"],
            {source: measure_pack(field, pack["log"], source) for source in ("soc", "voltage")},
        )
        if pack["reference_ah"]:
            reference_ah = float(pack["reference_ah"])
            scores = (
                f"by {source}: {Score.of(each.capacities_ah, reference_ah)}" for source, each in histories.items()
            )
            print(f"{name:7}the rating: {float(pack['rated_ah']) / reference_ah - 1:+6.1%}", *scores, sep="   ")
            continue
        for source, history in histories.items():
            first_ah, last_ah = np.median(history.capacities_ah[:5]), np.median(history.capacities_ah[-5:])
            print(
                f"{name:7}by {source}: {len(history)} readings in {len(months(history))} months; "
                f"the first five {first_ah:.3g} Ah, the last five {last_ah:.3g} Ah"
            )
    for label, values_ah in zip(("read", "delivered"), measure_drives(field), strict=True):
        mean_ah, count = np.nanmean(values_ah), np.isfinite(values_ah).sum()
        print(f"drive cycles, {label}: {count}, mean {mean_ah:.2f} Ah, deviation {np.nanstd(values_ah) / mean_ah:.1%}")
    print("a123_lfp:", *(f"{read / net - 1:+.2%}" for read, net in zip(measure_a123(field), A123_NET_AH, strict=True)))


def print_simulated() -> None:
    print("Simulated 82 Ah packs that are rated at 100 Ah (+22%), after 10 cycles: error and stated uncertainty")
    for name, curve_v in SIMULATED_CURVES.items():
        results = []
        for low, high in (0.4, 0.8), (0.6, 0.95), (0.15, 0.95):
            pack = Pack(curve_v=tuple(curve_v), step_s=60)
            for _ in range(10):
                pack.to(high).rest(1800).to(low).rest(1800)
            times_s, currents_a, voltages_v, *_ = np.array(pack.rows).T
            block = PackBlock(times_s, currents_a, voltages_v, None, None, None, None, None, dated=True)
            *_, last = measure([block], rated_ah=100, chemistry="nmc", cells=pack.cells).readings()
            error, stated = last.capacity_ah / 82 - 1, (last.uncertainty_ah or 0) / 82
            results.append(f"{100 * low:.0f}-{high:.0%}: {error:+4.0%} ±{stated:3.0%}")
        print(f"  {name:20}", *results, sep="   ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("field", type=Path, nargs="?")
    field = parser.parse_args().field
    logging.disable(logging.WARNING)
    if field:
        print_field(field)
    print_simulated()


if __name__ == "__main__":
    main()
