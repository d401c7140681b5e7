"""Exports that are drawn at random from every habit of cyclers, against the capacities that were simulated."""

import math
import random
from datetime import timedelta

import pytest

from tests.runtime.files.makers import START, as_text


def drawn_export(seed):
    """Its text, its true capacities and its habits."""
    draw = random.Random(seed)
    rated_ah, cells = draw.choice([0.004, 2, 100]), draw.choice([1, 1, 4])
    true_ah = [rated_ah * (1 - cycle / 50) for cycle in range(draw.randint(2, 5))]
    habits = {
        "counter": draw.choice([None, "step", "signed step", "cycle", "life", "net", "net outward"]),
        "sign": draw.choice(["charge", "discharge", "none"]),
        "clock": draw.choice(["test", "step", "both", "date", "unix"]),
        "samples": draw.choice([5, 12, 60, 300]),
        "starts": draw.random() < 0.5,
        "rests": draw.random() < 0.7,
        "split": draw.random() < 0.3,
        "discharge first": draw.random() < 0.3,
        "others": [name for name in ("Cycle", "Step", "State") if draw.random() < 0.5],
    }
    rows, now_s, soc, life_ah, net_ah = [], 0.0, 0.0, 7 * rated_ah, 0.0
    for cycle, capacity_ah in enumerate(true_ah, 1):
        rest = [(0, 0, 0)] * habits["rests"]
        charge = [(rated_ah / 2, 0, 1), *rest]
        discharge = [(-rated_ah, 1, 0.4), (-rated_ah, 0.4, 0)] if habits["split"] else [(-rated_ah, 1, 0)]
        plan = [*discharge, *rest, *charge] if habits["discharge first"] else [*charge, *discharge, *rest]
        cycle_ah = 0.0
        for step, (amps, first_soc, last_soc) in enumerate(plan, 1):
            length_s = abs((last_soc - first_soc) * capacity_ah / amps) * 3600 if amps else 900
            step_ah = 0.0
            for sample in range(1 - habits["starts"], habits["samples"] + 1):
                interval_s = length_s / habits["samples"] * (sample > 0)
                moved_ah, share = amps * interval_s / 3600, sample / habits["samples"]
                now_s, step_ah, net_ah = now_s + interval_s, step_ah + moved_ah, net_ah + moved_ah
                cycle_ah, life_ah = cycle_ah - min(moved_ah, 0), life_ah - min(moved_ah, 0)
                soc = first_soc + (last_soc - first_soc) * share if amps else soc
                volts = 3.4 + 0.75 * soc - 0.5 * math.exp(-soc / 0.05) + 0.08 * amps / rated_ah + draw.gauss(0, 0.001)
                counters = {"step": abs(step_ah), "signed step": step_ah, "cycle": cycle_ah, "life": life_ah}
                counters |= {"net": net_ah, "net outward": -net_ah}
                clocks = {"Total Time (s)": now_s} if habits["clock"] in ("test", "both") else {}
                clocks |= {"Step Time (s)": share * length_s} if habits["clock"] in ("step", "both") else {}
                clocks |= {"Date": START + timedelta(seconds=round(now_s))} if habits["clock"] == "date" else {}
                clocks |= {"timestamp": round(1e3 * (1.7e9 + now_s))} if habits["clock"] == "unix" else {}
                others = {"Cycle": cycle, "Step": step, "State": "Charge" if amps > 0 else "DChg" if amps else "Rest"}
                row = clocks | {name: others[name] for name in habits["others"]}
                row["Current (A)"] = {"charge": amps, "discharge": -amps, "none": abs(amps)}[habits["sign"]]
                row["Voltage (V)"] = round(cells * volts, 4)
                if counter := habits["counter"]:
                    label = "Discharge (mAh)" if counter in ("cycle", "life", "net outward") else "Capacity (mAh)"
                    row[label] = round(1e3 * counters[counter], 5)
                rows.append(row)
    if habits["discharge first"] and not habits["starts"]:
        # Nothing in the file need show what the first discharge gave before its first sample.
        true_ah[0] = pytest.approx(true_ah[0], rel=1.01 / habits["samples"])
    return as_text([rows[0], *(row.values() for row in rows)]), true_ah, habits


@pytest.mark.parametrize("seed", [*range(100), 189, 215, 496, 847, 854])
def test_any_habits_give_the_true_capacities(read, seed):
    text, true_ah, habits = drawn_export(seed)
    expected = [pytest.approx(one, rel=5e-3) if isinstance(one, float) else one for one in true_ah]
    assert read(text)[0].capacities_ah.tolist() == expected, habits
