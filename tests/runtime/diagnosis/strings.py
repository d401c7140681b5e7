"""Simulated series strings, built from two electrodes and so not from the equation that the diagnosis fits.

The cells scatter in charge, capacity and resistance. They have hysteresis and a slow polarisation. The sensors have
offsets, noise and a resolution, and the BMS counts its state of charge with the same faulty current.
"""

from typing import NamedTuple

import numpy as np

from edge_rul.diagnosis import PackWatch
from edge_rul.samples.sample import Sample

RATED_AH, START_S, DAY_S = 100.0, 1_700_000_000.0, 86400.0


class Fault(NamedTuple):
    """Shares of a sound cell's. Lost lithium moves only the graphite's steps, and lost material shrinks the curve."""

    charge: float = 0.0
    lost_lithium: float = 0.0
    lost_material: float = 0.0
    resistance: float = 0.0
    leak_a_week: float = 0.0


def _graphite_v(filled):
    steps_v = 0.02 * (1 - np.tanh((filled - 0.62) / 0.03)) + 0.04 * (1 - np.tanh((filled - 0.2) / 0.07))
    return 0.085 + steps_v + 0.55 * np.exp(-filled.clip(-0.02) / 0.03)


def _cathode_v(chemistry, depth):
    if chemistry == "lfp":
        return 3.425 - 0.025 * depth + 0.2 * np.exp(-depth.clip(-0.005) / 0.012)
    return 4.26 - 1.15 * depth + 0.6 * depth**2


def log_of(
    chemistry,
    faults=None,
    *,
    days=7,
    between=(0.1, 1.0),
    rate_c=0.25,
    cells=16,
    step_s=60,
    seed=0,
):
    """A daily discharge with a changing load and a charge, between two levels or until a cell is at its limit.

    `faults` are by position. The columns are time, current, SoC and each cell's voltage.
    """
    random = np.random.default_rng(seed)
    charge, lithium, material, resistance, leak = np.array([(faults or {}).get(n + 1, Fault()) for n in range(cells)]).T
    size, lithium = 1 - material + random.normal(0, 0.007, cells), lithium + random.normal(0, 0.005, cells)
    depth = 1 - between[1] + random.normal(0, 0.004, cells) - charge
    depth -= min(0, depth.min())
    sag_v = 0.05 * (1 + resistance + random.normal(0, 0.04, cells))
    error_v, offset_c = random.normal(0, 0.0015, cells), random.normal(0, 0.001)
    loop_v = (0.012 if chemistry == "lfp" else 0.004) * random.normal(1, 0.05, cells)
    rows, soc, slow_c, branch, load_c, phase, hours = [], between[1], 0.0, 0.0, rate_c, "rest", step_s / 3600
    lowest_v, highest_v = (2.9, 3.55) if chemistry == "lfp" else (3.1, 4.2)
    for time_s in np.arange(0, days * DAY_S, step_s):
        if time_s % DAY_S == 3600:
            phase = "discharge"
        elif time_s % DAY_S == 13 * 3600:
            phase = "charge"
        if random.random() < step_s / 600:
            load_c = rate_c * random.lognormal(0, 0.5)
        now_c = {"rest": 0.0, "discharge": -load_c, "charge": rate_c}[phase]
        depth += (leak / 168 - now_c) * hours / size
        slow_c += (now_c - slow_c) * (1 - np.exp(-step_s / 400))
        branch += (np.sign(now_c) - branch) * (1 - np.exp(-abs(now_c) * hours / 0.04))
        volts = _cathode_v(chemistry, depth) - _graphite_v(1 - lithium - depth) + loop_v * branch + sag_v * now_c
        volts += 0.02 * slow_c
        soc = min(max(soc + (now_c + offset_c) * hours, 0), 1)
        is_empty = soc <= between[0] or volts.min() < lowest_v
        if phase == "charge" and volts.max() > highest_v:
            phase, soc = "rest", 1.0
        elif (phase == "charge" and between[1] <= soc < 1) or (phase == "discharge" and is_empty):
            phase = "rest"
        read_v = (volts + error_v + random.normal(0, 0.0007, cells)).round(3)
        rows.append([START_S + time_s, round(RATED_AH * (now_c + offset_c), 1), round(100 * soc), *read_v])
    return np.array(rows)


def fed(watch, log, *, has_soc=True):
    for time_s, current_a, soc, *volts in log.tolist():
        sample = Sample(current_a, sum(volts), soc_percent=soc if has_soc else None, cell_voltages_v=tuple(volts))
        watch.add(sample, time_s)
    return watch


def diagnosed(log, chemistry, **more):
    return fed(PackWatch(rated_ah=RATED_AH, chemistry=chemistry), log, **more).diagnosis()


def findings(diagnosis):
    return {cell.position: cell.finding for cell in diagnosis.cells if cell.finding not in ("none", "unknown")}
