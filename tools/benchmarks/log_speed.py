"""Speed and peak memory of `edge-rul convert` on a simulated pack's log: python tools/benchmarks/log_speed.py

The time is the whole command's CPU time, with its start and the parsing of the text. The load changes at every sample,
which is the slowest case. The longest stall is that of one sample of a pack that is ageing.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2]))

from edge_rul.capacity import CoulombCounter, CounterSettings
from edge_rul.samples.sample import Sample
from examples.simulated_pack import Electrodes, Pack, lines

_FLAGS = "--rated-ah", "100", "--chemistry", "nmc", "--cells", "14"


def write_log(path: Path, samples: int, step_s: int) -> None:
    """One working day, again and again."""
    pack = Electrodes.random("nmc", 0).age(Pack(soc=0.9, step_s=step_s), 0.95)
    pack.to(0.6, 15, unrest=1).rest(1800).to(0.3, 15, unrest=1).rest(1800).to(0.9, 25).rest(7200)
    header, *rows = lines(pack.rows)
    endings = [row[row.index(",") :] for row in rows]
    with path.open("w") as file:
        file.write(header)
        for start in range(0, samples, len(rows)):
            times = np.datetime64("2024-01-01T00:00:00") + step_s * np.arange(start, min(start + len(rows), samples))
            file.writelines(map(str.__add__, np.datetime_as_string(times).tolist(), endings))


def longest_stall_s(kind: str) -> float:
    """Long cycles fill the pool of points, which makes the largest fits."""
    electrodes, pack = Electrodes.random(kind, 0), Pack(step_s=120)
    for health in np.linspace(1, 0.8, 100):
        electrodes.age(pack, health).fill().to(0.6).to(0.8).to(0.15).rest(600)
    counter, longest_s = CoulombCounter(CounterSettings(rated_ah=100, chemistry=kind, cells=14)), 0.0
    for row in pack.rows:
        start_s = time.process_time()
        counter.add(Sample(row.current_a, row.voltage_v, soc_percent=row.soc_percent), row.time_s)
        longest_s = max(longest_s, time.process_time() - start_s)
    return longest_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--millions", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--step-s", type=int, default=10)
    arguments = parser.parse_args()
    print("   samples  readings  CPU s  samples/s  peak MB")
    for samples in (each * 10**6 for each in arguments.millions):
        with tempfile.TemporaryDirectory() as folder:
            write_log(path := Path(folder) / "log.csv", samples, arguments.step_s)
            command = [sys.executable, "-m", "edge_rul_cli", "convert", str(path), *_FLAGS]
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
                assert process.stdout
                readings = len(process.stdout.readlines()) - 1
                usage = os.wait4(process.pid, 0)[2]
        cpu_s = usage.ru_utime + usage.ru_stime
        print(
            f"{samples:10,} {readings:9} {cpu_s:6.1f} {samples / cpu_s:10,.0f} {usage.ru_maxrss / 1024:8.0f}",
            flush=True,
        )
    print(f"The longest stall: {max(map(longest_stall_s, ('nmc', 'lfp'))):.3f} s of CPU time")


if __name__ == "__main__":
    main()
