"""Capacity and health from partial cycles: python tools/benchmarks/field_capacity.py DATA/field

Logs have the columns time,current_a,voltage_v and perhaps soc_percent. `logs/index.csv` gives each vehicle's settings
and reference, `drives/index.csv` the charge that each drive cycle delivered, and `aged/NAME.truth.csv` the true
capacity of each log in `aged/index.csv`.
"""

import argparse
import csv
import logging
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import edge_rul
from edge_rul.algorithms.arrays import Floats
from edge_rul.capacity import CounterSettings
from edge_rul.files.logs import read_pack_log
from edge_rul.history import History
from edge_rul.prediction.logs import measure_log
from edge_rul.samples.block import PackBlock

A123_NET_AH = 1.042, 1.040, 1.051  # by the cycler's own counter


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


def index(folder: Path, name: str = "index") -> list[dict[str, str]]:
    with (folder / f"{name}.csv").open() as table:
        return list(csv.DictReader(table))


def measure(blocks: Iterable[PackBlock], **settings: Any) -> History:
    return measure_log("pack", blocks, CounterSettings(**settings)).history


def measure_pack(folder: Path, name: str, source: str = "voltage") -> History:
    pack = next(row for row in index(folder) if row["log"] == name)
    rated_ah, cells, blocks = float(pack["rated_ah"]), int(pack["cells"]), read_pack_log(folder / f"{name}.csv.gz")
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
    return measure(blocks, rated_ah=1.1, chemistry="lfp", cells=1).capacities_ah[1:]  # the first is of a charge


def score_health(folder: Path, pack: dict[str, str], history: History, *, is_tested: bool) -> list[float]:
    """At nine even moments from a fifth of the log on: the newest estimate's error, how often its interval holds, the
    width, the share of the fade shown, and the error of assuming the tested capacity, or else the rating."""
    truth, rated_ah = index(folder, f"{pack['log']}.truth"), float(pack["rated_ah"])
    times = [datetime.fromisoformat(row["time"]).replace(tzinfo=UTC) for row in truth]
    true_ah = np.array([float(row["capacity_ah"]) for row in truth])
    first_ah = float(np.median(true_ah[:3])) if is_tested else rated_ah
    estimator = edge_rul.Estimator(
        edge_rul.load(), rated_ah=rated_ah, tested={times[0].date(): first_ah} if is_tested else None
    )
    estimates = [estimator.update(*reading) for reading in history.readings()]
    moments = [times[0] + (times[-1] - times[0]) * tenth / 10 for tenth in range(2, 11)]
    newest = [[each for each in estimates if each.time and each.time <= moment][-1] for moment in moments]
    said, low, high = np.array([(each.soh, each.soh_low, each.soh_high) for each in newest], float).T
    rows = [bisect(times, moment) - 1 for moment in moments]
    true = np.array([np.median(true_ah[max(row - 2, 0) : row + 3]) for row in rows]) / rated_ah
    columns = abs(said - true), (low <= true) & (true <= high), high - low, np.polyfit(true, said, 1)[0]
    return [100 * float(np.mean(each)) for each in (*columns, abs(first_ah / rated_ah - true))]


def print_aged(folder: Path) -> None:
    print(f"{'In points of health':36}   error covered   width   shown   naive")
    kinds = defaultdict(list)
    for pack in index(folder):
        history = measure_pack(folder, pack["log"])
        for suffix in "", ", tested":
            score = score_health(folder, pack, history, is_tested=bool(suffix))
            kinds[pack["kind"] + suffix].append(score)
            print(f"{pack['log'] + suffix:36}", *(f"{each:7.1f}" for each in score), flush=True)
    for kind, scores in kinds.items():
        print(f"{kind:36}", *(f"{each:7.1f}" for each in np.mean(scores, axis=0)))


def print_field(field: Path) -> None:
    for pack in index(field / "logs"):
        for source in "soc", "voltage":
            capacities_ah = measure_pack(field / "logs", pack["log"], source).capacities_ah
            first_ah, last_ah = np.median(capacities_ah[:5]), np.median(capacities_ah[-5:])
            result = f"{len(capacities_ah):3} readings, from {first_ah:.3g} to {last_ah:.3g} Ah"
            if reference_ah := float(pack["reference_ah"] or 0):
                rating = float(pack["rated_ah"]) / reference_ah - 1
                result = f"{Score.of(capacities_ah, reference_ah)}; the rating is {rating:+.1%}"
            print(f"{pack['log']:7}by {source:8}{result}", flush=True)
    for label, values_ah in zip(("read", "delivered"), measure_drives(field), strict=True):
        mean_ah, count = np.nanmean(values_ah), np.isfinite(values_ah).sum()
        print(f"drive cycles, {label}: {count}, mean {mean_ah:.2f} Ah, deviation {np.nanstd(values_ah) / mean_ah:.1%}")
    print("a123_lfp:", *(f"{read / net - 1:+.2%}" for read, net in zip(measure_a123(field), A123_NET_AH, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("field", type=Path)
    field = parser.parse_args().field
    logging.disable(logging.WARNING)
    print_field(field)
    print_aged(field / "aged")


if __name__ == "__main__":
    main()
