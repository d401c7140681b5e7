"""The general model on batteries in service: python tools/benchmarks/service.py DATA [RUN...]

Figures are percentages, or points of health, and means over batteries. Each has a straight line's beside it.
"""

import argparse
import csv
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.simulated_packs import RATED_CYCLES, PackScores, score_packs, simulated_packs
from edge_rul import Estimate, Estimator, Model, load
from edge_rul.algorithms.arrays import Floats
from scripts.ageing_prior import draw_bank, fit_prior, stored_cells
from scripts.laboratory_cells import laboratory_cells

_CAR_RATED_AH, _EOL_SOH, _HOME_PACKS, _NEVER = 145, 0.8, 20, date.max.toordinal()
# Each owner's file, its columns of dates and of capacities, and its rating.
_OWNERS = (
    ("settled_car", "date", "capacity_kwh", 74),
    ("leaf_table", "Date", "A⋅h", 65.4),
    ("laptop_gauge", "time", "capacity_ah", 6.7),
)


class Dated(NamedTuple):
    days: Floats
    soh: Floats
    cycles: Sequence[int] | None = None

    @classmethod
    def read(cls, path: Path, when: str, amount: str, rated: float, counted: bool = False) -> "Dated":
        rows = _rows(path)
        days, soh = np.array([(_day(row[when]), float(row[amount]) / rated) for row in rows]).T
        return cls(days, soh, [int(row["cycle"]) for row in rows] if counted else None)

    def estimates(self, model: Model, judged: Floats, at: date | None = None, **settings: Any) -> Iterator[Estimate]:
        estimator = Estimator(model, rated_ah=1, age_from="cycles" if self.cycles else "time", **settings)
        for row in range(np.flatnonzero(judged)[-1] + 1):
            time = datetime.min + timedelta(self.days[row] - 1)
            estimator.absorb(self.cycles[row] if self.cycles else row, self.soh[row], time)
            if judged[row]:
                yield estimator.estimate(at)

    def lines(self, judged: Floats) -> Floats:
        """The slope and the intercept of a line through the readings up to each one that is judged."""
        return np.array([np.polyfit(self.days[: row + 1], self.soh[: row + 1], 1) for row in np.flatnonzero(judged)]).T


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8") as table:
        return list(csv.DictReader(table))


def _day(text: str) -> int:
    return date.fromisoformat(text[:10]).toordinal()


def _show(columns: Iterable[str], groups: Mapping[str, Sequence[Any]]) -> None:
    print(f"\n{'':<28}" + "".join(f"{name:>14}" for name in columns))
    for group, rows in groups.items():
        print(
            f"{f'{group} ({len(rows)})':<28}" + "".join(f"{each:>14.1f}" for each in np.mean(rows, axis=0)), flush=True
        )


def _cars(data: Path) -> list[Dated]:
    return [Dated.read(path, "date", "capacity_ah", _CAR_RATED_AH) for path in sorted(data.glob("field/dated/*.csv"))]


def _ahead(model: Model, history: Dated) -> Floats:
    days, soh, _ = history
    along = (days - days[0]) / np.ptp(days)
    judged, true_soh = (along >= 0.3) & (along <= 0.7) & (np.arange(len(days)) > 1), np.median(soh[along >= 0.97])
    estimates = history.estimates(model, judged, date.fromordinal(int(days[-1])), eol_ah=0.5)
    said, low, high = np.array([(each.soh_at, each.soh_at_low, each.soh_at_high) for each in estimates]).T
    slopes, starts = history.lines(judged)
    columns = (
        abs(said - true_soh),
        (low <= true_soh) & (true_soh <= high),
        high - low,
        abs(starts + slopes * days[-1] - true_soh),
    )
    return np.asarray(100 * np.mean(columns, axis=1))


def ahead(data: Path) -> None:
    """From 30% to 70% of each real record, the health on its last day. Stored cells' own laboratory is held out."""
    model, folder, groups = load(), data / "field", defaultdict(list)
    groups["cars"] = [_ahead(model, each) for each in _cars(data)]
    groups["owners"] = [
        _ahead(model, Dated.read(folder / "owners" / f"{name}.csv", when, amount, rated))
        for name, when, amount, rated in _OWNERS
    ]
    stored, cycled = stored_cells(folder / "storage"), laboratory_cells(data / "cells")
    for laboratory in sorted({cell.laboratory for cell in stored}):
        bank = draw_bank(fit_prior([cell for cell in stored if cell.laboratory != laboratory], cycled))
        for cell in (cell for cell in stored if cell.laboratory == laboratory):
            history = Dated((_day("2020-01-01") + 365.25 * cell.years).round(), cell.soh)
            groups["storage, held out"].append(_ahead(replace(model, _bank=bank), history))
    _show(("miss", "covered", "width", "line's miss"), groups)


def _life(model: Model, history: Dated, end_day: int, **settings: Any) -> Sequence[float]:
    start_day, life = history.days[0], end_day - history.days[0]
    judged = abs((history.days - start_day) / life - 0.5) <= 0.4
    judged[0] = False
    ends = [
        (each.eol_date, each.eol_date_low, each.eol_date_high) for each in history.estimates(model, judged, **settings)
    ]
    said, low, high = np.array([[day.toordinal() if day else _NEVER for day in row] for row in ends]).T - start_day
    slopes, starts = history.lines(judged)
    line = np.where(slopes < 0, (_EOL_SOH - starts) / np.minimum(slopes, -1e-12), _NEVER) - start_day
    error, line_error = (100 * np.minimum(abs(each / life - 1), 1).mean() for each in (said, line))
    return (
        error,
        100 * ((low <= life) & (life <= high)).mean(),
        float(np.median(high / np.maximum(low, 1)).clip(max=10)),
        line_error,
    )


def life(data: Path) -> None:
    """From 10% to 90% of life, the miss in the day of reaching 80%: real cars, and packs that BLAST-Lite simulated."""
    model, folder, groups = load(), data / "field" / "packs", defaultdict(list)
    for car in _cars(data):
        if ends := [day for row, day in enumerate(car.days) if car.soh[row : row + 3].max() < _EOL_SOH]:
            groups["cars"].append(_life(model, car, ends[0]))
    for pack in (pack for pack in _rows(folder / "index.csv") if pack["eol_date"]):
        history = Dated.read(folder / f"{pack['pack']}.csv", "time", "capacity_ah", float(pack["rated_ah"]), True)
        for title, sheet in ("", None), (", sheet", float(pack["rated_cycles"])):
            scores = _life(model, history, _day(pack["eol_date"]), rated_cycles=sheet)
            groups[f"packs{title}"].append(scores)
            groups[f"{pack['use']} packs{title}"].append(scores)
    _show(("error", "covered", "late / early", "line's error"), dict(sorted(groups.items())))


def homes(data: Path) -> None:
    """Home packs from this project's own simulation, half of which end in a knee."""
    model, groups = load(), {}
    for metered, sheet in (False, 0), (False, 1), (False, 0.5), (False, 2), (True, 0), (True, 1):
        packs = list(simulated_packs(_HOME_PACKS, metered=metered))
        title = f"{'metered' if metered else 'monthly'}, {f'sheet x {sheet}' if sheet else 'no sheet'}"
        groups[title] = [score_packs(model, packs, sheet * RATED_CYCLES or None)]
    _show((name.replace("_", " ") for name in PackScores._fields), groups)


if __name__ == "__main__":
    runs = {run.__name__: run for run in (ahead, life, homes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("runs", nargs="*", metavar="RUN", help=f"any of {', '.join(runs)}; all by default")
    arguments = parser.parse_args()
    for chosen in arguments.runs or runs:
        runs[chosen](arguments.data)
