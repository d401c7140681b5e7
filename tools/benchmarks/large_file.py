"""Time and peak memory of `edge-rul convert` on simulated Arbin exports of 50 and 500 MB.

Run: python tools/benchmarks/large_file.py
"""

import os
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


def main() -> None:
    print("    MB  cycles  CPU s  peak MB  worst error")
    for size_mb in (50, 500):
        with tempfile.TemporaryDirectory() as folder:
            true_ah = write_export(path := Path(folder) / "export.csv", size_mb * 10**6)
            command = [sys.executable, "-m", "edge_rul_cli", "convert", str(path)]
            with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
                assert process.stdout
                read_ah = [float(line.split(",")[2]) for line in process.stdout.readlines()[1:]]
                usage = os.wait4(process.pid, 0)[2]
        error = max(abs(read / true - 1) for read, true in zip(read_ah, true_ah, strict=True))
        cpu_s = usage.ru_utime + usage.ru_stime
        print(f"{size_mb:6} {len(read_ah):7} {cpu_s:6.1f} {usage.ru_maxrss / 1024:8.0f} {error:12.1e}", flush=True)


if __name__ == "__main__":
    main()
