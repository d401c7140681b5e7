"""Time and peak memory of `edge-rul convert` on simulated Arbin exports of 50 and 500 MB, and of reading simulated
packs' logs of 1 and 10 million samples, and one of 10 million changes as Home Assistant exports them. Python's csv
module, which only splits the same rows, is timed beside each. It exits 1 if the last takes 500 MB.

Run: python tools/benchmarks/large_file.py
"""

import math
import os
import random
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

_HEADER = (
    "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Step_Index,Cycle_Index,Current(A),Voltage(V),Charge_Capacity(Ah),"
    "Discharge_Capacity(Ah),Charge_Energy(Wh),Discharge_Energy(Wh),dV/dt(V/s),Internal_Resistance(Ohm)\n"
)
_SAMPLES_PER_STEP = 700
_MOST_MB = 500
_CHECKOUT = Path(__file__).resolve().parents[2]
_SPLIT = "import csv, sys; sum(1 for _ in csv.reader(open(sys.argv[1])))"
_READ_LOG = (
    "import sys; from edge_rul.files.logs import read_pack_log; "
    "print(sum(len(block.times_s) for block in read_pack_log(sys.argv[1])))"
)


def write_export(path: Path, size_bytes: int) -> list[float]:
    """Cycle a fading cell at 1 A, with counters that never reset. Returns each cycle's true capacity in Ah."""
    capacities_ah: list[float] = []
    point, elapsed_s, in_ah, out_ah = 0, 0.0, 0.0, 0.0
    with path.open("w") as file:
        file.write(_HEADER)
        while file.tell() < size_bytes:
            capacities_ah.append(2 - 1e-4 * len(capacities_ah))
            sample_ah = capacities_ah[-1] / _SAMPLES_PER_STEP
            for step, current_a in ((1, 1), (2, -1)):
                for sample in range(1, _SAMPLES_PER_STEP + 1):
                    point, elapsed_s = point + 1, elapsed_s + 3600 * sample_ah
                    in_ah, out_ah = in_ah + sample_ah * (step == 1), out_ah + sample_ah * (step == 2)
                    voltage_v = 3.5 + 1.4 * current_a * (sample / _SAMPLES_PER_STEP - 0.5)
                    clock = datetime(2024, 1, 1) + timedelta(seconds=round(elapsed_s))
                    file.write(
                        f"{point},{elapsed_s:.3f},{clock},{3600 * sample_ah * sample:.3f},{step},{len(capacities_ah)},"
                        f"{current_a:.6f},{voltage_v:.6f},{in_ah:.6f},{out_ah:.6f},{3.7 * in_ah:.6f},"
                        f"{3.6 * out_ah:.6f},0.000139,0.016726\n"
                    )
    return capacities_ah


def write_log(path: Path, samples: int) -> None:
    """A pack that is cycled part-way, logged every 10 s in seven columns. One day's values repeat."""
    draw, day = random.Random(0), []
    for second in range(0, 86_400, 10):
        soc = 60 + 30 * math.sin(second / 86_400 * math.tau)
        current_a = 8 * math.cos(second / 86_400 * math.tau) + draw.gauss(0, 3)
        cell_v = 3.45 + 0.007 * soc + 0.001 * current_a
        day.append(
            f"T{timedelta(seconds=second)!s:0>8},{current_a:.1f},{14 * cell_v:.2f},{soc:.0f},{20 + soc / 20:.0f},"
            f"{cell_v - 0.01:.3f},{cell_v + 0.01:.3f}\n"
        )
    with path.open("w") as file:
        file.write("time,current_a,voltage_v,soc_percent,temperature_c,min_cell_v,max_cell_v\n")
        for start in range(0, samples, len(day)):
            today = f"{datetime(2024, 1, 1) + timedelta(seconds=10 * start):%Y-%m-%d}"
            file.write("".join(today + row for row in day[: samples - start]))


def write_changes(path: Path, rows: int) -> None:
    """Three entities, one after another. Each changes at every poll, 10 s apart, and at its own millisecond."""
    draw = random.Random(0)
    phases = [second / 86_400 * math.tau for second in range(0, 86_400, 10)]
    amps = [8 * math.cos(phase) + draw.gauss(0, 3) for phase in phases]
    entities = {
        "current": amps,
        "voltage": [54.2 + 3 * math.sin(phase) + 0.014 * one for phase, one in zip(phases, amps, strict=True)],
        "soc": [60 + 30 * math.sin(phase) for phase in phases],
    }
    with path.open("w") as file:
        file.write("entity_id,state,last_changed\n")
        for place, (name, values) in enumerate(entities.items()):
            day = "".join(
                f"sensor.battery_{name},{value:.2f},@T{timedelta(seconds=10 * poll)!s:0>8}.00{place}Z\n"
                for poll, value in enumerate(values)
            )
            for number in range(math.ceil(rows / len(entities) / len(phases))):
                file.write(day.replace("@", f"{datetime(2024, 1, 1) + timedelta(days=number):%Y-%m-%d}"))


def measured(*arguments: object) -> tuple[str, float, float]:
    """What Python prints with these arguments, its CPU seconds and its peak MB."""
    command = [sys.executable, *map(str, arguments)]
    paths = os.pathsep.join(str(_CHECKOUT / folder) for folder in ("", "tools", "firmware_bridge", "export"))
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, env=os.environ | {"PYTHONPATH": paths}
    ) as process:
        assert process.stdout
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "samples.csv"
        print("export MB  cycles  CPU s  csv s  peak MB  worst error")
        for size_mb in (50, 500):
            true_ah = write_export(path, size_mb * 10**6)
            output, cpu_s, peak_mb = measured("-m", "edge_rul_cli", "convert", path)
            read_ah = [float(line.split(",")[2]) for line in output.splitlines()[1:]]
            error = max(abs(read / true - 1) for read, true in zip(read_ah, true_ah, strict=True))
            split_s = measured("-c", _SPLIT, path)[1]
            print(f"{size_mb:9} {len(read_ah):7} {cpu_s:6.1f} {split_s:6.1f} {peak_mb:8.0f} {error:12.1e}", flush=True)
        print("log samples  CPU s  csv s  peak MB  samples a second")
        for samples in (10**6, 10**7):
            write_log(path, samples)
            output, cpu_s, peak_mb = measured("-c", _READ_LOG, path)
            split_s = measured("-c", _SPLIT, path)[1]
            print(f"{int(output):11,} {cpu_s:6.1f} {split_s:6.1f} {peak_mb:8.0f} {samples / cpu_s:17,.0f}", flush=True)
        print("changes     samples  CPU s  csv s  peak MB")
        write_changes(path, 10**7)
        output, cpu_s, peak_mb = measured("-c", _READ_LOG, path)
        split_s = measured("-c", _SPLIT, path)[1]
        print(f"10 million {int(output):,} {cpu_s:5.1f} {split_s:6.1f} {peak_mb:8.0f}")
    sys.exit(peak_mb >= _MOST_MB)


if __name__ == "__main__":
    main()
