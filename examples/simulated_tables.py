"""Writes the simulated tables that the guides use: python examples/simulated_tables.py"""

import math
import random
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from edge_rul.simulation import simulated_cell


def home_battery() -> Iterator[str]:
    """A 280 Ah battery that is read monthly for five years, with 0.5% of noise and a dip in each winter.

    It runs 250 cycles a year, and reaches 80% after 11.5 years.
    """
    noise = random.Random(0)
    yield "date,cycle,capacity_ah\n"
    for month in range(1, 61):
        years, day = month / 12, date(2021 + (month + 5) // 12, (month + 5) % 12 + 1, 1)
        loss = 0.02 * math.sqrt(years) + 0.0115 * years
        season = -0.005 * math.cos(2 * math.pi * (day.month - 1) / 12)
        yield f"{day},{round(250 * years)},{280 * (1 - loss + season + noise.gauss(0, 0.005)):.1f}\n"


def laboratory_cell(life_cycles: int, rows: int | None = None) -> Iterator[str]:
    """A 1.1 Ah cell whose resistance grows in step with the share of its life that is used."""
    noise = random.Random(life_cycles)
    yield "cycle,capacity_ah,resistance_ohm\n"
    for cycle, capacity_ah, _ in list(simulated_cell(rated_ah=1.1, life_cycles=life_cycles, seed=life_cycles))[:rows]:
        yield f"{cycle},{capacity_ah:.4f},{0.02 + 0.008 * cycle / life_cycles + noise.gauss(0, 0.0001):.5f}\n"


if __name__ == "__main__":
    tables = {"simulated_home.csv": home_battery(), "simulated_new_cell.csv": laboratory_cell(125, rows=60)}
    for name, life_cycles in zip("abcdef", (90, 100, 110, 120, 135, 150), strict=True):
        tables[f"simulated_cells/{name}.csv"] = laboratory_cell(life_cycles)
    for name, lines in tables.items():
        path = Path(__file__).parent / name
        path.parent.mkdir(exist_ok=True)
        path.write_text("".join(lines))
