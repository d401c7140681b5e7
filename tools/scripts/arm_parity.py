"""Checks every method's bundle on another processor: python tools/scripts/arm_parity.py PYTHON

PYTHON is an interpreter with NumPy and onnxruntime, such as a wrapper that runs an aarch64 Python 3.11 under qemu-user.
The wheel is built and installed for it. Cells are simulated. It exits 1 if capacities differ by more than 1e-4
(relative) or a RUL by more than a cycle.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import edge_rul
from edge_rul import Estimator, History, load

_ROOT = Path(__file__).resolve().parents[2]


def outputs(folder: Path) -> dict[str, Any]:
    """Each bundle's estimates and forecasts along the same readings."""
    readings = json.loads((folder / "readings.json").read_text())
    found: dict[str, Any] = {}
    for path in [None, *sorted(folder.glob("*.rul"))]:
        estimator, ruls, capacities_ah = Estimator(load(path), rated_ah=2), [], []
        for cycle, capacity_ah in readings:
            estimator.absorb(cycle, capacity_ah)
            if cycle % 10 == 1:
                estimate, forecast = estimator.estimate(), estimator.forecast(100)
                ruls += [estimate.rul_low, estimate.rul_cycles, estimate.rul_high]
                capacities_ah += forecast.capacity_ah.tolist()
        found[path.stem if path else "general model"] = {"ruls": ruls, "capacities_ah": capacities_ah}
    return {"machine": platform.machine(), "package": edge_rul.__file__, "bundles": found}


def _recovering_cell(life_cycles: int) -> History:
    from edge_rul.simulation import simulated_cell

    cell = simulated_cell(rated_ah=2, life_cycles=life_cycles, seed=life_cycles, name=str(life_cycles))
    return History(cell.cell, cell.cycles, cell.capacities_ah + 0.02 * 0.7 ** (cell.cycles % 13))


def compare(python: str, folder: Path) -> bool:
    from edge_rul_cli.options.common import METHOD
    from edge_rul_export import export, train

    for method in METHOD.choices:
        export(
            train([_recovering_cell(150), _recovering_cell(190)], rated_ah=2, method=method), folder / f"{method}.rul"
        )
    (folder / "readings.json").write_text(json.dumps([reading[:2] for reading in _recovering_cell(170)]))
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=_ROOT, check=True)
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", str(site := folder / "site")]
    subprocess.run([*install, *folder.glob("*.whl")], check=True)
    here, agreed = outputs(folder), True
    for backend in ("onnx", "numpy"):
        environment = os.environ | {"PYTHONPATH": str(site), "EDGE_RUL_BACKEND": backend}
        if backend == "onnx":  # its absence would otherwise pass unnoticed
            subprocess.run(
                [python, "-c", "import onnxruntime"], env=environment | {"ORT_DISABLE_TELEMETRY": "1"}, check=True
            )
        there = json.loads(subprocess.check_output([python, __file__, "--outputs", folder], env=environment))
        assert Path(there["package"]).is_relative_to(site), "the other Python did not import the built wheel"
        print(f"{there['machine']} with {backend}, against {here['machine']}: largest differences")
        for name, ours in here["bundles"].items():
            theirs = there["bundles"][name]
            ruls = np.nan_to_num(np.array([ours["ruls"], theirs["ruls"]], dtype=float), nan=1e9)
            cycles = np.abs(ruls[0] - ruls[1]).max()
            relative = (
                np.abs(np.subtract(ours["capacities_ah"], theirs["capacities_ah"]))
                / np.maximum(ours["capacities_ah"], 0.1)
            ).max()
            print(f"  {name:<22} capacity {relative:.1e}   RUL {cycles:.0f} cycles")
            agreed &= bool(relative <= 1e-4 and cycles <= 1)
    return agreed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", nargs="?")
    parser.add_argument("--outputs", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.outputs:
        print(json.dumps(outputs(arguments.outputs)))
    elif not arguments.python:
        parser.error("name the other processor's Python")
    else:
        with TemporaryDirectory() as scratch:
            sys.exit(not compare(arguments.python, Path(scratch)))
