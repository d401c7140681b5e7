"""Compiles exported C, and compares its estimates with the Python runtime's."""

import math
import os
import shlex
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edge_rul import Estimator, ExportError, History, Model
from edge_rul.models.signals.regression import STATE_INPUTS
from edge_rul.models.signals.tracker import SignalHybrid

LEAST_AGREEING_SHARE = 0.995  # rounding can tip the outlier screen the other way for a reading or two
_TOLERANCE = 0.01
_TIMEOUT_S = 300


class Agreement(NamedTuple):
    """Of the estimates and bounds that were `compared`, how many were within 1 cycle or 1% of Python's."""

    agreeing: int
    compared: int


def find_compiler() -> list[str] | None:
    """The command in CC, or else the first usual compiler that is installed."""
    commands = shlex.split(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"]
    return next((command for command in commands if command and shutil.which(command[0])), None)


def check_against_python(model: Model, folder: Path, compiler: Sequence[str]) -> Agreement:
    """Build the example in `folder`, and run simulated cells through both. Raises `ExportError` if they differ."""
    program = folder / "rul"
    _run([*compiler, "-O1", *sorted(folder.glob("*.c")), folder / "examples/stdin.c", "-lm", "-o", program])
    rated_ah, eol_ah = model.ratings(model.rated_ah or 1.0)
    first, second = _simulated_cells(model, rated_ah)
    results = (
        compare(model, program, first, rated_ah, eol_ah),
        compare(model, program, second, rated_ah, 0.7 * rated_ah, 900),
    )
    total = Agreement(*map(sum, zip(*results, strict=True)))
    if total.agreeing < LEAST_AGREEING_SHARE * total.compared:
        raise ExportError(
            f"only {total.agreeing} of the C's {total.compared} figures agree with Python's, so nothing was written; "
            "report this with the model and the compiler's version"
        )
    return total


def compare(
    model: Model, program: Path, history: History, rated_ah: float, eol_ah: float, rated_cycles: int | None = None
) -> Agreement:
    """Run one history through the built example and through `Estimator`."""
    estimator = Estimator(model, rated_ah=rated_ah, eol_ah=eol_ah, rated_cycles=rated_cycles)
    lines, expected = [], []
    for cycle, capacity_ah, _, signals, *_ in history.observations():
        lines.append(
            ",".join(map(str, [cycle, capacity_ah, *((signals or {}).get(name, "") for name in model.signals)]))
        )
        estimate = estimator.update(cycle, capacity_ah, None, signals)
        expected += [estimate.rul_cycles, estimate.rul_low, estimate.rul_high]
    printed = _run([program, rated_ah, eol_ah, rated_cycles or 0], "\n".join(lines))
    found = [int(field) if field else None for line in printed.splitlines() for field in line.split(",")[1:]]
    return Agreement(sum(map(agrees, found, expected)), len(expected))


def agrees(found: int | None, expected: int | None) -> bool:
    if found is None or expected is None:
        return found is expected
    return abs(found - expected) <= max(1, _TOLERANCE * expected)


def _run(command: Sequence[object], stdin: str = "") -> str:
    words = [str(word) for word in command]
    try:
        done = subprocess.run(words, input=stdin, capture_output=True, text=True, timeout=_TIMEOUT_S)
        failure = done.returncode and (done.stderr.strip().partition("\n")[0] or f"exit status {done.returncode}")
    except (OSError, subprocess.TimeoutExpired) as error:
        failure = str(error)
    if failure:
        raise ExportError(
            f"the check of the C failed in {Path(words[0]).name} ({failure}); set CC to a compiler for this computer, "
            "or skip the check with `check=False`"
        )
    return done.stdout


def _simulated_cells(model: Model, rated_ah: float) -> Iterator[History]:
    """A laboratory cell, and a noisy pack in mid-life whose first reading is bad. Both have dropouts."""
    random = np.random.default_rng(0)
    for cycles, noise_soh, first_error in (np.arange(1, 420), 0.001, 1.0), (np.arange(300, 1500, 9), 0.008, 1.2):
        used = cycles / cycles[-1]
        soh = 1 - 0.14 * used - 0.09 * used**4 + random.normal(0, noise_soh, len(cycles))
        soh[0] *= first_error
        soh[30::47] *= 0.5
        signals = {}
        if isinstance(stage := model._hybrid, SignalHybrid):
            usual = zip(stage.scaling.centres[STATE_INPUTS:], stage.scaling.spreads[STATE_INPUTS:], strict=True)
            for (name, scale), (centre, spread) in zip(stage.scales.items(), usual, strict=True):
                values = scale * np.sinh(random.normal(centre, spread, len(cycles)))
                signals[name] = np.where(random.random(len(cycles)) < 0.1, math.nan, values)
        yield History("simulated", cycles, rated_ah * soh, signals=signals)
