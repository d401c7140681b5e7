"""The runtime's speed and size beside its floor and its peers, on one core: python tools/benchmarks/speed.py

Cells are simulated. Times are CPU times, except those of whole processes. It exits 1 if a ratio misses its limit.
"""

import compileall
import gc
import os
import re
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

os.environ |= {"ORT_DISABLE_TELEMETRY": "1", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
sys.path.insert(0, str(Path(__file__).parents[1]))

import edge_rul
import edge_rul_bridge
import edge_rul_cli
from benchmarks import c_export, hybrids
from edge_rul import Estimator, Model, load
from edge_rul.algorithms.arrays import Array
from edge_rul.bundle import GENERAL_MODEL
from edge_rul.history import BareReading
from edge_rul.models.fleet.tracker import FleetHybrid
from edge_rul.simulation import simulated_cell
from edge_rul_cli.options.common import METHOD
from edge_rul_export import export, train

_EDGE_RUL = [sys.executable, "-m", "edge_rul_cli"]
_FLOOR = "import numpy, onnxruntime"
_STACK = "import torch, statsmodels.tsa.arima.model, PyEMD, vmdpy"


class Row(NamedTuple):
    """`ours / reference` is to stay within `limit`, if there is one."""

    what: str
    ours: float
    reference: float
    unit: str
    limit: float | None


def _readings(count: int) -> list[BareReading]:
    return list(simulated_cell(rated_ah=2, life_cycles=count + 1000))[:count]


def _lines(count: int) -> str:
    return "".join(f"{cycle},{capacity_ah}\n" for cycle, capacity_ah, _ in _readings(count))


def _seconds(*commands: Sequence[object], stdin: str = "", repeats: int = 9) -> list[float]:
    """Each command's median wall time. They take turns, so that a slow spell of the machine falls on all alike."""

    def once(command: Sequence[object]) -> float:
        began = time.perf_counter()
        subprocess.run([str(word) for word in command], input=stdin, text=True, capture_output=True, check=True)
        return time.perf_counter() - began

    return [median(times) for times in zip(*([once(each) for each in commands] for _ in range(repeats)), strict=True)]


def _milliseconds(*calls: Callable[[], object], rounds: int = 20, each: int = 10) -> list[float]:
    def once(call: Callable[[], object]) -> float:
        began = time.process_time()
        for _ in range(each):
            call()
        return 1e3 * (time.process_time() - began) / each

    return [median(times) for times in zip(*([once(call) for call in calls] for _ in range(rounds)), strict=True)]


def _updater(model: Model, age_cycles: int) -> Callable[[], object]:
    estimator, readings = Estimator(model, rated_ah=2), _readings(age_cycles + 2000)
    for reading in readings[:age_cycles]:
        estimator.absorb(*reading)
    later = iter(readings[age_cycles:])
    return lambda: estimator.update(*next(later))


def _peak_mb(pid: int) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def _imported_mb(imports: str) -> float:
    program = f"{imports}; print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout
        process.stdout.readline()
        peak_mb = _peak_mb(process.pid)
        process.communicate(b"\n")
    return peak_mb


def _busy_s(pid: int) -> float:
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def _watched_monitor(folder: Path, **environment: str) -> tuple[float, float]:
    """A monitor's peak MB after 500 readings from a pseudo-terminal, and its CPU seconds over 5 idle ones."""
    firmware, port = os.openpty()
    command = [*_EDGE_RUL, "monitor", "--serial", os.ttyname(port), "--rated-ah", "2", "--state", str(folder)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=os.environ | environment
    ) as monitor:
        assert monitor.stdout and monitor.stderr
        while b"connected" not in (logged := monitor.stderr.readline()):
            assert logged, "the monitor ended"
        for line in _lines(500).splitlines(keepends=True):
            os.write(firmware, line.encode())
            monitor.stdout.readline()
        before_s = _busy_s(monitor.pid)
        time.sleep(5)
        watched = _peak_mb(monitor.pid), _busy_s(monitor.pid) - before_s
        monitor.terminate()
    return watched


def _process_rows(folder: Path) -> Iterator[Row]:
    floor_mb = _imported_mb(_FLOOR)
    peak_mb, idle_s = _watched_monitor(folder / "onnx")
    yield Row("monitor, peak memory / the floor's", peak_mb, floor_mb, "MB", 1.4)
    yield Row(
        "the same, with the LSTM in NumPy",
        _watched_monitor(folder / "numpy", EDGE_RUL_BACKEND="numpy")[0],
        floor_mb,
        "MB",
        1.4,
    )
    yield Row("monitor, peak memory / the stack's imports", peak_mb, _imported_mb(_STACK), "MB", None)
    yield Row("idle monitor, CPU time / wall time", 1e3 * idle_s, 5000, "ms", 0.01)
    (short := folder / "short.csv").write_text("cycle,capacity_ah\n" + _lines(100))
    predict = [*_EDGE_RUL, "predict", short, "--rated-ah", 2]
    predict_s, floor_s = _seconds(predict, [sys.executable, "-c", _FLOOR], repeats=21)
    yield Row("predict, whole process / the floor's", predict_s, floor_s, "s", 2)
    (stack_s,) = _seconds([sys.executable, "-c", _STACK], repeats=3)
    yield Row("predict, whole process / the stack's imports", predict_s, stack_s, "s", None)


def _fleet_rows(path: Path) -> Iterator[Row]:
    model = load(path)
    assert isinstance(model._hybrid, FleetHybrid)
    heads, calls = model._hybrid.lstm_heads, []
    session = heads.session
    assert session, "this benchmark needs onnxruntime"

    def recorded(inputs: dict[str, Array]) -> list[Array]:
        calls.append(inputs)
        return session(inputs)

    heads.session, update = recorded, _updater(model, 500)
    update()
    heads.session = session
    update_ms, bare_ms = _milliseconds(update, lambda: [session(inputs) for inputs in calls], rounds=30, each=50)
    yield Row("fleet update / its bare onnxruntime call", update_ms, bare_ms, "ms", 4)
    for name, each in ("fleet", model), ("general", load()):
        (python_ms,) = _milliseconds(_updater(each, 500), rounds=30, each=50)
        c_ms = c_export.update_ms(each, path.with_name("c"))
        yield Row(f"{name} update in C / in Python", c_ms, python_ms, "ms", 1 / 5)
        if each is model:
            yield Row("fleet update in C / the bare onnxruntime call", c_ms, bare_ms, "ms", None)
    largest_kb = max(path.stat().st_size, GENERAL_MODEL.stat().st_size) / 1024
    yield Row("fleet bundle / 256 KB", largest_kb, 256, "KB", 1)


def _general_rows() -> Iterator[Row]:
    old_ms, young_ms = _milliseconds(_updater(load(), 20_000), _updater(load(), 2000))
    yield Row("general update / 10 ms", young_ms, 10, "ms", 1)
    yield Row("general, update at cycle 20,000 / at 2,000", old_ms, young_ms, "ms", 1.2)
    update = _updater(load(), 2000)
    tracemalloc.start()
    update()
    yield Row("general update, peak working memory / 2 MB", tracemalloc.get_traced_memory()[1] / 2**20, 2, "MB", 1)
    tracemalloc.stop()


def _method_rows(method: str, path: Path, folder: Path) -> Iterator[Row]:
    model = load(path)
    old_ms, young_ms = _milliseconds(_updater(model, 20_000), _updater(model, 2000))
    yield Row(f"{method}, update at cycle 20,000 / at 2,000", old_ms, young_ms, "ms", 1.2)

    readings, estimators = _readings(3000), []
    tracemalloc.start()
    for _ in range(5):
        estimators.append(Estimator(model))
        for reading in readings:
            estimators[-1].absorb(*reading)
        estimators[-1].estimate()
    gc.collect()
    yield Row(f"{method}, memory per cell / 32 KB", tracemalloc.get_traced_memory()[0] / 5 / 1024, 32, "KB", 1)
    tracemalloc.stop()

    (log := folder / "cell.csv").write_text("cycle,capacity_ah\n" + _lines(5000))
    monitor = [*_EDGE_RUL, "monitor", "--model", path, "--state"]
    _seconds([*monitor, folder / method, "--import", log], repeats=1)
    extra_s = []
    for run in range(5):
        starts = [*monitor, folder / method, "--stdin"], [*monitor, folder / f"{method}-fresh{run}", "--stdin"]
        restart_s, fresh_s = _seconds(*starts, stdin=f"{5001 + run},1.7\n", repeats=1)
        extra_s.append(restart_s - fresh_s)
    yield Row(f"{method}, extra start-up for 5,000 readings / 1 s", median(extra_s), 1, "s", 1)


def measure(folder: Path) -> Iterator[Row]:
    yield from _process_rows(folder)
    yield from _general_rows()
    for method in METHOD.choices:
        lives = range(300, 1500, 10) if method == "fleet" else [160]
        cells = [simulated_cell(rated_ah=2, life_cycles=life, seed=life, name=str(life)) for life in lives]
        export(train(cells, rated_ah=2, method=method), path := folder / f"{method}.rul")
        if method == "fleet":
            yield from _fleet_rows(path)
        yield from _method_rows(method, path, folder)
    for what, ours, peer, unit in hybrids.measure():
        yield Row(f"{what} / the peer's", ours, peer, unit, 1 / 3 if what.startswith("VMD") else 1 / 10)


def main() -> int:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for package in (edge_rul, edge_rul_bridge, edge_rul_cli):  # as pip does when it installs them
        compileall.compile_dir(package.__path__[0], quiet=1)
    missed = False
    print(f"{'':<66}{'ours':>9}{'reference':>11}{'':4}{'ratio':>7}{'limit':>7}")
    with TemporaryDirectory() as folder:
        for what, ours, reference, unit, limit in measure(Path(folder)):
            over = limit is not None and ours / reference > limit
            verdict = "" if limit is None else f"{limit:>7.2g}" + "  MISSED" * over
            print(f"{what:<66}{ours:>9.3g}{reference:>11.4g} {unit:<3}{ours / reference:>7.3f}{verdict}", flush=True)
            missed |= over
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
