"""Each test here changes what must stay hidden and asserts that a result does not move.

Each also shows that the result does move when it may, so that it cannot pass by ignoring its input.
"""

from dataclasses import replace

import numpy as np

from edge_rul import History
from edge_rul_export import train
from edge_rul_export.recursive import LssvrLearner, NoSearch, Recipe

RATED_AH = 2.0
QUICK = Recipe("quick", trend=LssvrLearner(tuner=NoSearch()))
"""Trains in milliseconds, and remembers every example that it is given."""


def cell(life_cycles, *, name=None):
    """A simulated cell that reaches 1.6 Ah near `life_cycles`, and is measured for ten more."""
    cycles = np.arange(1, life_cycles + 11)
    noise_ah = np.random.default_rng(life_cycles).normal(0, 0.002, len(cycles))
    return History(name or f"life{life_cycles}", cycles, 2 - 0.4 * cycles / life_cycles + noise_ah)


def changed_after(history, cycle):
    """The same cell, fading faster and more noisily after `cycle`, but too gently for the outlier screen to object."""
    later = np.maximum(history.cycles - cycle, 0)
    return replace(history, capacities_ah=history.capacities_ah - 0.002 * later - 0.004 * np.sin(later) ** 2)


def train_quickly(monkeypatch, module):
    """Have `module` train `QUICK` in place of `fleet`. Gives a list that fills with what it trains."""
    trained = []

    def quickly(histories, *, method="fleet", **settings):
        trained.append(train(histories, method=QUICK if method == "fleet" else method, **settings))
        return trained[-1]

    monkeypatch.setattr(module, "train", quickly)
    return trained


def same(one, other):
    return np.array_equal(one, other, equal_nan=True)


def write(folder, cells):
    folder.mkdir(parents=True, exist_ok=True)
    for name, history in cells.items():
        lines = [f"{cycle},{capacity_ah}\n" for cycle, capacity_ah, _ in history]
        (folder / f"{name}.csv").write_text("".join(["cycle,capacity_ah\n", *lines]))
