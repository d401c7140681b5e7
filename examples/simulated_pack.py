"""A simulated pack in service. Run it to write the log that the README uses: python examples/simulated_pack.py

The pack is never run down, and its BMS counts the state of charge from the rating. Its voltage curve is none of those
that edge-rul starts from.
"""

import gzip
import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

DAY_S = 86_400
SOCS = 0, 0.03, 0.08, 0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.85, 0.95, 1
NMC_V = 3.0, 3.3, 3.43, 3.5, 3.575, 3.625, 3.675, 3.745, 3.835, 3.925, 4.025, 4.13, 4.19
LFP_V = 2.5, 2.98, 3.17, 3.215, 3.25, 3.282, 3.29, 3.296, 3.318, 3.327, 3.33, 3.337, 3.55
POSITIVES = {
    "nmc": ((0, 0.15, 0.3, 0.45, 0.6, 0.8, 1, 1.6), (4.28, 4.1, 3.945, 3.83, 3.765, 3.72, 3.63, 3.2)),
    "nca": ((0, 0.05, 0.15, 0.3, 0.5, 0.75, 1, 1.6), (4.28, 4.21, 4.16, 4.01, 3.85, 3.71, 3.55, 3.0)),
    "lco": ((0, 0.12, 0.25, 0.4, 0.6, 0.8, 1, 1.6), (4.28, 4.16, 4.07, 3.99, 3.925, 3.905, 3.88, 3.6)),
    "lfp": ((0, 0.006, 0.015, 0.04, 0.9, 1.6), (3.68, 3.52, 3.45, 3.428, 3.41, 3.36)),
}


class Row(NamedTuple):
    time_s: float
    current_a: float
    voltage_v: float
    soc_percent: float
    temperature_c: float


@dataclass(kw_only=True)
class Pack:
    """Equal cells with a quick and a slow sag, hysteresis, and noisy sensors. Each method adds to `rows`.

    Attributes:
        capacity_ah: The truth, at 25 °C.
        setting_ah: What the BMS counts its state of charge from.
        cold_loss: The share of capacity that each degree under 25 °C takes.
        sag_v: A cell's quick sag at 1C and 25 °C.
    """

    capacity_ah: float = 82.0
    setting_ah: float = 100.0
    cells: int = 14
    curve_v: Sequence[float] | np.ndarray = NMC_V
    curve_socs: Sequence[float] | np.ndarray = SOCS
    soc: float = 0.8
    temperature_c: float = 25.0
    cold_loss: float = 0.0
    sag_v: float = 0.07
    hysteresis_v: float = 0.003
    step_s: float = 30.0
    time_s: float = datetime(2025, 3, 1, tzinfo=UTC).timestamp()
    is_logging: bool = True
    noise: random.Random = field(default_factory=lambda: random.Random(0))
    rows: list[Row] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._claimed_soc = self.soc
        self._slow_v = self._hysteresis_v = 0.0

    def to(self, soc: float, amps: float = 30.0, *, unrest: float = 0.0) -> Self:
        """Charge or discharge. `unrest` varies the load from sample to sample, as traffic does."""
        sign = 1 if soc > self.soc else -1
        return self._run(lambda: sign * amps * (1 + self.noise.gauss(0, unrest)), lambda: sign * (soc - self.soc) <= 0)

    def fill(self, amps: float = 30.0) -> Self:
        return self.to(0.96, amps).to(0.99, amps / 3).to(1, amps / 10)

    def rest(self, seconds: float) -> Self:
        end_s = self.time_s + seconds
        return self._run(lambda: 0.0, lambda: self.time_s >= end_s)

    def park(self, seconds: float) -> Self:
        """Rest, with nothing logged until the end."""
        self._step(0.0, self.step_s)
        self._step(0.0, seconds)
        return self

    def _run(self, current_a: Callable[[], float], until: Callable[[], bool]) -> Self:
        while not until():
            self._step(current_a(), self.step_s)
        return self

    def _step(self, current_a: float, seconds: float) -> None:
        cold_c = max(0.0, 25 - self.temperature_c)
        charge_ah = current_a * seconds / 3600
        self.time_s += seconds
        self.soc += charge_ah / (self.capacity_ah * (1 - self.cold_loss * cold_c))
        self._claimed_soc = 1.0 if self.soc >= 1 else min(1.0, self._claimed_soc + charge_ah / self.setting_ah)
        quick_v = self.sag_v * (1 + 0.03 * cold_c) * current_a / self.setting_ah
        self._slow_v += (0.6 * quick_v - self._slow_v) * (1 - math.exp(-seconds / 400))
        turned = 1 - math.exp(-20 * abs(charge_ah) / self.capacity_ah)
        self._hysteresis_v += (math.copysign(self.hysteresis_v, current_a) - self._hysteresis_v) * turned
        cell_v = float(np.interp(self.soc, self.curve_socs, self.curve_v)) + quick_v + self._slow_v + self._hysteresis_v
        measured_a = current_a and round(current_a + self.noise.gauss(0, 0.001 * self.setting_ah), 1)
        measured_v = round(self.cells * (cell_v + self.noise.gauss(0, 0.0007)), 2)
        if self.is_logging:
            claimed_percent = round(100 * max(0.0, self._claimed_soc))
            self.rows.append(Row(self.time_s, measured_a, measured_v, claimed_percent, round(self.temperature_c)))


@dataclass(frozen=True)
class Electrodes:
    """A cell's two potentials, by the charge drawn since full and by the charge that the negative holds.

    Attributes:
        positive_loss: With `negative_loss`, the share of the electrode that is lost with each share of the lithium.
    """

    drawn: np.ndarray
    positive_v: np.ndarray
    held: np.ndarray
    negative_v: np.ndarray
    positive_loss: float
    negative_loss: float

    @classmethod
    def random(cls, kind: str, seed: int) -> Self:
        """One of `POSITIVES`, bent at random, against a graphite with its steps anywhere and perhaps some silicon."""
        uniform, grid = np.random.default_rng(seed).uniform, np.linspace(0, 1.6, 801)
        positive_v = np.interp(grid, *POSITIVES[kind])
        for _ in range(0 if kind == "lfp" else 4):
            positive_v += uniform(-0.015, 0.015) * np.sin(grid * uniform(3, 20))
        step, width, low_step = uniform(0.52, 0.72), uniform(0.02, 0.08), uniform(0.12, 0.26)
        low_v = 0.09 + uniform(0.025, 0.045)
        held = 0, 0.015, 0.05, low_step - 0.05, low_step + 0.06, step - width, step + width, 1.6
        negative_v = np.interp(grid, held, (1.0, 0.5, 0.26, 0.21, low_v + 0.01, low_v, 0.09, 0.08))
        negative_v += (kind == "nca") * uniform(0, 0.25) * np.maximum(0, 1 - grid / 0.3) ** 2
        return cls(grid, _rounded(positive_v), grid, _rounded(negative_v), uniform(0, 0.8), uniform(0, 0.6))

    def age(self, pack: Pack, health: float) -> Pack:
        """Leave the pack with this share of its lithium."""
        socs, lost = np.linspace(0, 1, 401), 1 - health
        positive_v = np.interp((1 - socs) * health / (1 - self.positive_loss * lost), self.drawn, self.positive_v)
        negative_v = np.interp(socs * health / (1 - self.negative_loss * lost), self.held, self.negative_v)
        pack.curve_socs, pack.curve_v, pack.capacity_ah = socs, positive_v - negative_v, health * 100
        return pack


def _rounded(volts: np.ndarray) -> np.ndarray:
    """Without the corners of a table, but for those at its steep start."""
    smooth = np.convolve(np.pad(volts, 10, "reflect", reflect_type="odd"), np.ones(21) / 21, "valid")
    return np.where(np.arange(len(volts)) < 20, volts, smooth)


def lines(rows: list[Row]) -> Iterator[str]:
    yield "time,current_a,voltage_v,soc_percent,temperature_c\n"
    for time_s, *values in rows:
        yield f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%S},{','.join(f'{each:g}' for each in values)}\n"


def working_year() -> Pack:
    """A 100 Ah utility vehicle on weekdays. It fades from 99 to 91 Ah in 52 weeks, and loses more in the winter."""
    pack = Pack(soc=0.9, cold_loss=0.003, step_s=180)
    start_s = pack.time_s
    for day in (day for day in range(364) if day % 7 > 1):
        pack.capacity_ah = 99 - 8 * (day / 364) ** 0.9
        pack.temperature_c = 19 + 9 * math.sin(2 * math.pi * (day - 50) / 365) + pack.noise.gauss(0, 2)
        pack.park(start_s + day * DAY_S + 8 * 3600 - pack.time_s)
        lowest_soc = pack.noise.uniform(0.2, 0.4)
        pack.to(0.6, 35, unrest=0.15).park(3600).to(lowest_soc, 35, unrest=0.15).park(7200).to(0.9, 40)
    return pack


if __name__ == "__main__":
    text = "".join(lines(working_year().rows))
    Path(__file__).with_suffix(".csv.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
