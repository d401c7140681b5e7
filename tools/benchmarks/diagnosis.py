"""How often added faults are named, and what a diagnosis costs: python tools/benchmarks/diagnosis.py STRINGS

STRINGS is the folder of real packs with every cell's voltage. Times are CPU times. It exits 1 if one is over its limit.
"""

import argparse
import os
import shlex
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.diagnosis import PackWatch
from edge_rul.files.logs import read_pack_log
from edge_rul.samples.sample import Sample

_EDGE_RUL = [sys.executable, "-m", "edge_rul_cli"]
_CARS = {"ev3": 119.0, "leaf_2017": 66.0}
_MOST_S, _MOST_IDLE_SHARE, _IDLE_S = 5.0, 0.01, 120


def _weeks(path: Path) -> Iterator[tuple[Floats, dict[str, Floats]]]:
    """Each week that spans 30 points of SoC, and the volts that each fault would add along the pack's own curve."""
    blocks = list(read_pack_log(path))
    names = "times_s", "currents_a", "soc_percent", "cell_voltages_v"
    rows = np.column_stack([np.concatenate([getattr(block, name) for block in blocks]) for name in names])
    rows = rows[(rows[:, 3:] > 2.5).all(axis=1) & (rows[:, 2] > 0)]
    soc, amperes = rows[:, 2] / 100, rows[:, 1]
    terms = np.column_stack([np.vander(soc, 5), amperes])
    *powers, ohms = np.linalg.lstsq(terms, np.median(rows[:, 3:], axis=1))[0]
    added_v = {
        "low": np.polyval(powers, soc - 0.06) - np.polyval(powers, soc),
        "weak": np.polyval(powers, 1 - (1 - soc) / 0.9) - np.polyval(powers, soc),
        "resistance": ohms * amperes / 2,
    }
    weeks = (rows[:, 0] - rows[0, 0]) // (7 * 86400)
    for week in np.unique(weeks):
        if np.ptp(soc[at := weeks == week]) >= 0.3:
            yield rows[at], {fault: volts[at] for fault, volts in added_v.items()}


def _diagnosed(rows: Floats, rated_ah: float, *, has_soc: bool) -> dict[int, str]:
    watch = PackWatch(rated_ah=rated_ah, chemistry="nmc")
    for time_s, current_a, soc, *volts in rows.tolist():
        watch.add(
            Sample(current_a, sum(volts), soc_percent=soc if has_soc else None, cell_voltages_v=tuple(volts)), time_s
        )
    return {cell.position: cell.finding for cell in watch.diagnosis().cells}


def _by_mean_voltage(rows: Floats) -> dict[int, str]:
    """The baseline, which is what a BMS's app suggests: a cell that is 15 mV under the median on average is low."""
    mean_v = (rows[:, 3:] - np.median(rows[:, 3:], axis=1, keepdims=True)).mean(axis=0)
    return {n + 1: "low" if volts < -0.015 else "none" for n, volts in enumerate(mean_v)}


def added_faults(folder: Path) -> None:
    outcomes: dict[str, Counter[str]] = {name: Counter() for name in ("with SoC", "without SoC", "mean voltage")}
    random = np.random.default_rng(1)
    for car, rated_ah in _CARS.items():
        for rows, added_v in _weeks(folder / f"{car}.csv.gz"):
            sound = [n for n, finding in _by_mean_voltage(rows).items() if finding == "none"]
            faults = dict(zip(random.choice(sound, 3, replace=False).tolist(), added_v, strict=True))
            for position, fault in faults.items():
                rows[:, 2 + position] = (rows[:, 2 + position] + added_v[fault]).round(3)
            answers = *(_diagnosed(rows, rated_ah, has_soc=each) for each in (True, False)), _by_mean_voltage(rows)
            for counts, found in zip(outcomes.values(), answers, strict=True):
                counts.update("named" if found[n] == fault else f"called {found[n]}" for n, fault in faults.items())
                counts["sound cells accused"] += sum(
                    found[n] not in ("none", "unknown") for n in set(sound) - set(faults)
                )
    for name, counts in outcomes.items():
        print(f"{name}: {dict(counts)}")


def _command_s(*arguments: object) -> float:
    command = [*_EDGE_RUL, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime


def _busy_s(pid: int) -> float:
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def _monitor_share() -> float:
    """The share of a core that a monitor takes to follow 16 emulated cells in real time."""
    simulate = [*_EDGE_RUL, "simulate", "--protocol", "jbd", "--real-time", "--odd-cell", "5=weak"]
    with (
        TemporaryDirectory() as state,
        subprocess.Popen(simulate, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as bms,
    ):
        assert bms.stderr
        flags = shlex.split([bms.stderr.readline() for _ in range(3)][-1])[1:]
        with subprocess.Popen([*_EDGE_RUL, *flags, "--state", state], stderr=subprocess.DEVNULL) as monitor:
            time.sleep(15)
            before_s = _busy_s(monitor.pid)
            time.sleep(_IDLE_S)
            share = (_busy_s(monitor.pid) - before_s) / _IDLE_S
            assert monitor.poll() is None, "the monitor ended"
            monitor.terminate()
        bms.terminate()
    return share


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("strings", type=Path)
    folder = parser.parse_args().strings
    added_faults(folder)
    cpu_s = _command_s("diagnose", folder / "ev3.csv.gz", "--rated-ah", _CARS["ev3"], "--chemistry", "nmc")
    print(f"diagnose ev3: {cpu_s:.1f} s, limit {_MOST_S:g}", flush=True)
    print(f"monitor of 16 cells: {(share := _monitor_share()):.2%} of a core, limit {_MOST_IDLE_SHARE:.0%}")
    sys.exit(cpu_s > _MOST_S or share > _MOST_IDLE_SHARE)


if __name__ == "__main__":
    main()
