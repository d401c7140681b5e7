"""Fits the prior of the ageing curves to stored and to cycled laboratory cells, and draws the bank from it."""

import csv
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import norm, qmc

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.ageing.curves import LOSS_AT_80, LOSS_AT_90, Bank, Lives, LogNormal, Shapes
from edge_rul.models.contract import USUAL_CYCLES_PER_YEAR, YEAR_DAYS
from edge_rul_export.fitting import TrainingCell
from edge_rul_export.life import Fade
from edge_rul_export.training import is_usable, trusted_cells
from scripts.laboratory_cells import LaboratoryCell

SHAPES = 512
_POWERS = np.linspace(0.2, 1.6, 57)
_WARMEST_C = 40
_KNEE_RATE = 2.0  # a bend that is milder than this is part of the power law
_FITTED_LOSS = (0.05, 0.35)  # a cell must lose the first to show its shape, and is followed up to the second

# Laboratory cells cannot tell the rest, so it is assumed.
_SERVICE_CYCLES_TO_80 = LogNormal(2500, 1.0)  # usual data sheets promise 1,000 to 8,000
_PER_RATED = LogNormal(1.3, 0.47)  # a sheet promises a least life, at full depth
_PACE = LogNormal(USUAL_CYCLES_PER_YEAR, 0.6)
_UNSEEN_SHARE, _UNSEEN_YEARS = 0.4, LogNormal(1.5, 1.0)  # of records that begin after the battery did
_NEW_SPREAD, _MISRATED_SPREAD, _MISRATED_SHARE = 0.02, 0.1, 0.15
_KNEES_IN_SERVICE = 0.25  # per knee on the bench, where cells are driven hard
_BEGUN_SHARES = (0.3, 0.97)  # an older knee is fitted as well by a higher power


class StoredCell(NamedTuple):
    name: str
    temperature_c: float
    years: Floats
    soh: Floats

    @property
    def laboratory(self) -> str:
        return self.name.partition("_")[0]


def stored_cells(folder: Path) -> list[StoredCell]:
    """From an `index.csv` of `history`, `rated_ah` and `temperature_c`, and files of `date` and `capacity_ah`."""
    cells = []
    for row in _rows(folder / "index.csv"):
        readings = _rows(folder / f"{row['history']}.csv")
        days = np.array([date.fromisoformat(each["date"]).toordinal() for each in readings])
        soh = np.array([float(each["capacity_ah"]) for each in readings]) / float(row["rated_ah"])
        cells.append(StoredCell(row["history"], float(row["temperature_c"]), (days - days[0]) / YEAR_DAYS, soh))
    return cells


class Prior(NamedTuple):
    """What is fitted. Each laboratory's stored cells, and each fleet's cycled ones, have an equal say."""

    time_power: LogNormal
    years_to_90: LogNormal
    cycle_power: LogNormal
    cycles_to_80: LogNormal
    knee_share: float
    knee_loss: LogNormal
    knee_rate: LogNormal


def fit_prior(stored: Sequence[StoredCell], cycled: Sequence[LaboratoryCell]) -> Prior:
    fits = [_power_law(cell.years, -np.log(cell.soh / cell.soh[0]))[:2] for cell in stored]
    powers, amplitudes = np.array(fits).T
    laboratories = np.array([cell.laboratory for cell in stored])
    years = (LOSS_AT_90 / amplitudes) ** (1 / powers)
    # Hotter storage shows how widely cells differ, but few batteries in service are kept so.
    is_mild = np.array([cell.temperature_c <= _WARMEST_C for cell in stored])
    usual_years = _log_normal(years[is_mild], laboratories[is_mild]).median
    by_time = _log_normal(powers, laboratories), _log_normal(years, laboratories)._replace(median=usual_years)

    in_soh = [replace(cell.history, capacities_ah=cell.history.capacities_ah / cell.rated_ah) for cell in cycled]
    found = zip(cycled, map(_cycled_shape, trusted_cells(in_soh, 1)), strict=True)
    shapes = [(cell.fleet, shape) for cell, shape in found if shape]
    fleets = np.array([fleet for fleet, _ in shapes])
    powers, lives, onsets, rates = np.array([shape for _, shape in shapes]).T
    bent = rates >= _KNEE_RATE
    return Prior(
        *by_time,
        _log_normal(powers, fleets),
        _log_normal(lives, fleets),
        float(np.average(bent, weights=_equal_say(fleets))),
        _log_normal(onsets[bent], fleets[bent]),
        _log_normal(rates[bent], fleets[bent]),
    )


def draw_bank(prior: Prior, seed: int = 0) -> Bank:
    """Spread the shapes evenly over the prior, by a Sobol sequence."""
    # A knee takes two draws, whether it has one and its rate.
    uniform = qmc.Sobol(len(Shapes._fields) + 1, seed=seed).random(SHAPES).T[..., None]
    balance, time_power, cycle_power, unseen, knee, new, onset, rate, pace, stagger, shown = uniform

    def drawn(distribution: LogNormal, shares: Floats) -> Floats:
        return np.asarray(distribution.median * np.exp(distribution.spread * norm.ppf(np.clip(shares, 0.005, 0.995))))

    # The runtime weighs a knee by the loss at which it began.
    knees = _KNEES_IN_SERVICE * prior.knee_share
    unseen_years = drawn(_UNSEEN_YEARS, unseen / _UNSEEN_SHARE)
    shapes = Shapes(
        time_power=drawn(prior.time_power, time_power),
        cycle_power=drawn(prior.cycle_power, cycle_power),
        balance=norm.ppf(balance),
        unseen_years=np.where(unseen < _UNSEEN_SHARE, unseen_years, 0),
        cycles_per_year=drawn(_PACE, pace),
        new_spread=np.where(new < _MISRATED_SHARE, _MISRATED_SPREAD, _NEW_SPREAD),
        shown=norm.ppf(shown),
        knee_rate=np.where(knee < knees, drawn(prior.knee_rate, rate), 1),
        knee_share=np.interp(onset, (0, 1), _BEGUN_SHARES),
        stagger=stagger,
    )
    return Bank(
        shapes, Lives(prior.years_to_90, _SERVICE_CYCLES_TO_80, prior.cycles_to_80, _PER_RATED, prior.knee_loss)
    )


def _cycled_shape(trusted: TrainingCell) -> tuple[float, float, float, float] | None:
    """The power, the cycles to 80%, and the loss and the rate of any knee. None if the cell has hardly faded."""
    if not is_usable(trusted) or (fade := Fade.of(trusted)).soh[0] < 0.9:
        return None
    last = min(fade.last_cycle, float(fade.crossing(fade.soh[0] * np.exp(-_FITTED_LOSS[1]))))
    cycles = np.linspace(0, last, 41)[1:]
    loss = -np.log(np.interp(cycles, fade.cycles, fade.soh) / fade.soh[0])
    if loss[-1] < _FITTED_LOSS[0]:
        return None
    power = _power_law(cycles, loss)[0]
    _, bent_power, onset, rate = min(_bent(cycles, loss, place) for place in range(12, 38))
    life = float(fade.crossing(fade.soh[0] * np.exp(-LOSS_AT_80)))
    return (bent_power if rate >= _KNEE_RATE else power), life, onset, rate


def _bent(cycles: Floats, loss: Floats, place: int) -> tuple[float, float, float, float]:
    """The miss, the power, the loss at the knee and the rate past it, for a knee at one place."""
    power, amplitude, miss = _power_law(cycles[: place + 1], loss[: place + 1])
    onset = amplitude * cycles[place] ** power
    further, lost = amplitude * cycles[place + 1 :] ** power - onset, loss[place + 1 :] - onset
    rate = further @ lost / (further @ further)
    return miss + ((lost - rate * further) ** 2).sum(), power, onset, rate


def _power_law(ages: Floats, loss: Floats) -> tuple[float, float, float]:
    """The power, the amplitude and the sum of squared misses."""
    shapes = ages ** _POWERS[:, None]
    amplitudes = np.maximum(shapes @ loss, 1e-9) / (shapes**2).sum(axis=1)
    misses = ((loss - amplitudes[:, None] * shapes) ** 2).sum(axis=1)
    best = misses.argmin()
    return _POWERS[best], amplitudes[best], misses[best]


def _log_normal(values: Floats, groups: Sequence[str] | Floats) -> LogNormal:
    logs, weights = np.log(values), _equal_say(groups)
    mean = np.average(logs, weights=weights)
    return LogNormal(
        round(float(np.exp(mean)), 4), round(float(np.average((logs - mean) ** 2, weights=weights) ** 0.5), 4)
    )


def _equal_say(groups: Sequence[str] | Floats) -> Floats:
    sizes = Counter(groups)
    return np.array([1 / sizes[group] for group in groups])


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open() as table:
        return list(csv.DictReader(table))
