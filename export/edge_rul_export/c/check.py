"""Compiles exported C, and compares its estimates with the Python runtime's."""

import math
import os
import shlex
import shutil
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from edge_rul import Estimate, Estimator, ExportError, History, Model
from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.estimate import Status
from edge_rul.history import Reading
from edge_rul.models.signals.regression import STATE_INPUTS
from edge_rul.models.signals.tracker import SignalHybrid

LEAST_AGREEING_SHARE = 0.995  # rounding can tip the outlier screen the other way for a reading or two
CYCLES, DAYS, EOL_CYCLE, HEALTH, STATE = slice(3), slice(3, 6), slice(6, 7), slice(7, 10), slice(10, 12)
"""The columns that the example prints after the cycle. `STATE` is the status and the flags."""

_FLAGS = "outlier", "unfamiliar", "too_early", "restarted"
_HEALTH_TOLERANCE_SOH = 0.001
_TIMEOUT_S = 300


class Agreement(NamedTuple):
    """Of the estimates and bounds that were `compared`, how many were within 1 cycle, 1 day or 1% of Python's."""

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
    laboratory, service = _simulated_cells(model, rated_ah)
    first = paired(model, program, laboratory, rated_ah=rated_ah, eol_ah=eol_ah)
    second = paired(model, program, service, rated_ah=rated_ah, eol_ah=0.7 * rated_ah, rated_cycles=900)
    agreeing = np.concatenate([agrees(first)[:, CYCLES], agrees(second)[:, : HEALTH.stop]], axis=None)
    total = Agreement(int(agreeing.sum()), agreeing.size)
    if total.agreeing < LEAST_AGREEING_SHARE * total.compared:
        raise ExportError(
            f"only {total.agreeing} of the C's {total.compared} figures agree with Python's, so nothing was written; "
            "report this with the model and the compiler's version"
        )
    return total


def paired(model: Model, program: Path, readings: Iterable[Reading], **settings: Any) -> Floats:
    """(2, readings, columns) the figures of the built example, and those of an `Estimator`. NaN is unknown."""
    estimator, expected = Estimator(model, **settings), []
    lines = [",".join(["cycle,capacity_ah,unix_seconds,uncertainty_ah,scale_uncertainty_ah", *model.signals])]
    for each in readings:
        signals = ((each.signals or {}).get(name) for name in model.signals)
        fields = (
            *each[:2],
            each.time and each.time.timestamp(),
            each.uncertainty_ah,
            each.scale_uncertainty_ah,
            *signals,
        )
        lines.append(",".join("" if field is None else str(field) for field in fields))
        expected.append(figures_of(estimator.update(*each)))
    installed_s = settings["installed"].timestamp() if "installed" in settings else 0
    sheet = (settings.get(name) or 0 for name in ("rated_cycles", "rated_years"))
    printed = _run([program, "--all", estimator.rated_ah, estimator.eol_ah, *sheet, installed_s], "\n".join(lines))
    found = [[field or None for field in line.split(",")[1:]] for line in printed.splitlines()]
    return np.array([found, expected], dtype=float)


def figures_of(estimate: Estimate) -> list[float | None]:
    ends, raised = (estimate.eol_date_low, estimate.eol_date_high), [*estimate.flags, "too_early" * estimate.too_early]
    today = estimate.time and estimate.time.date()
    if estimate.eol_date and estimate.rul_days:  # the reading may lack a time, or have a wrong one
        today = estimate.eol_date - timedelta(estimate.rul_days)
    days = [max((end - today).days, 0) if end and today else None for end in ends]
    return [
        *(estimate.rul_cycles, estimate.rul_low, estimate.rul_high, estimate.rul_days, *days, estimate.eol_cycle),
        *(estimate.soh, estimate.soh_low, estimate.soh_high, get_args(Status).index(estimate.status)),
        sum(1 << bit for bit, flag in enumerate(_FLAGS) if flag in raised),
    ]


def agrees(figures: Floats, share: float = 0.01, counts: int = 1) -> Array:
    """Which of `paired`'s figures agree. Cycles and days may differ by a share, or by a few counts."""
    found, expected = figures
    allowed = np.maximum(share * expected, counts)
    allowed[:, HEALTH], allowed[:, STATE] = _HEALTH_TOLERANCE_SOH, 0
    return np.asarray((abs(found - expected) <= allowed) | np.isnan(figures).all(axis=0))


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


def _simulated_cells(model: Model, rated_ah: float) -> Iterator[list[Reading]]:
    """A laboratory cell, and a noisy, dated pack in mid-life whose first reading is bad. Both have dropouts."""
    random = np.random.default_rng(0)
    for cycles, noise_soh, first_error in (np.arange(1, 420, 2), 0.001, 1.0), (np.arange(300, 1500, 9), 0.008, 1.2):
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
        readings = list(History("simulated", cycles, rated_ah * soh, signals=signals).readings())
        if first_error != 1:
            times = (datetime(2020, 1, 1, tzinfo=UTC) + timedelta(days=1.3 * each.cycle) for each in readings)
            readings = [each._replace(time=next(times), uncertainty_ah=noise_soh * rated_ah) for each in readings]
        yield readings
