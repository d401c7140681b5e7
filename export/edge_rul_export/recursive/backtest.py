"""Replays held-out readings through the device's own code, to score a forecaster and size its band."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.contract import Context, Point
from edge_rul.models.recursive.forecaster import Forecaster
from edge_rul.models.recursive.tracker import Band, Projection, RecursiveHybrid, TrainingRange
from edge_rul_export.recursive.direct import SteppedCell

_FOLDS = 3
_OWN_PAST_SHARE = 0.6
_FEWEST_TRAINING_STEPS = 4
_COVERAGE = 0.9
_NEAR_STEPS = 3
_WIDEST_STRETCH = 20.0
_PRIOR_BAND = Band(faster=2.0, slower=2.0, noise_soh=0.01)
"""The band before any backtest. It has the weight of one cell, since a few cannot show how the next may differ."""


class Fold(NamedTuple):
    """The cells to learn from, those to forecast, and the first step that a forecast may start from."""

    training: Sequence[SteppedCell]
    held_out: Sequence[SteppedCell]
    first: int = 0


class Backtest(NamedTuple):
    """A forecast made part-way along a held-out series, beside that whole series. Its cycles are steps.

    Attributes:
        end_soh: The threshold, or the lowest level that an unfinished cell reached.
        end_step: When the series fell to it.
    """

    projection: Projection
    series: Floats
    end_soh: float
    end_step: float


def folds(cells: Sequence[SteppedCell]) -> list[Fold]:
    """Several cells are dealt into up to three folds. A single cell is split in time, if it is long enough."""
    if (count := min(_FOLDS, len(cells))) > 1:
        return [
            Fold([cell for index, cell in enumerate(cells) if index % count != fold], cells[fold::count])
            for fold in range(count)
        ]
    first = round(_OWN_PAST_SHARE * len(cells[0].soh))
    past = cells[0]._replace(soh=cells[0].soh[: first + 1])
    return [Fold([past], cells, first)] if first >= _FEWEST_TRAINING_STEPS else []


def backtests(forecaster: Forecaster, cell: SteppedCell, first: int, count: int, eol_soh: float) -> Iterator[Backtest]:
    """Up to `count` forecasts, evenly spread from 10% to 90% of life, and none before step `first`."""
    fade = cell.fade()
    end_soh = eol_soh if fade.life(eol_soh) else float(fade.soh[-2])
    life = float(fade.crossing(end_soh)) - 1
    origins = cell.origins(np.linspace(max(first, 0.1 * life), 0.9 * life, count))
    tracker = RecursiveHybrid(forecaster, 1, _PRIOR_BAND, TrainingRange(0, 0, 0)).track(Context())
    for step, soh in enumerate(cell.soh[:-1].tolist()):
        tracker.absorb(Point(cell.first_step + step, soh))
        if step in origins and first <= step < life:
            yield Backtest(tracker.projection()._replace(origin=step), cell.soh, end_soh, life)


def calibrated_band(results: Sequence[Backtest], cell_weight: float, eol_soh: float) -> Band:
    """The narrowest band that held 90% of the backtests, averaged with the prior. Each cell has `cell_weight`.

    Only finished cells show how the threshold is crossed, so the others count only if there is none.
    """
    if not results:
        return _PRIOR_BAND
    near = [_errors(backtest, _NEAR_STEPS) for backtest in results]
    noise_soh = float(np.quantile(np.abs(np.concatenate(near)), _COVERAGE))
    results = [backtest for backtest in results if backtest.end_soh == eol_soh] or results
    needed = np.log([_stretches_needed(backtest, noise_soh) for backtest in results])
    spreads = np.quantile(needed, (1 + _COVERAGE) / 2, axis=0)
    cells = cell_weight * len({id(backtest.series) for backtest in results})
    faster, slower = np.exp(np.sqrt((cells * spreads**2 + np.log(_PRIOR_BAND[:2]) ** 2) / (cells + 1))).tolist()
    return Band(faster, slower, noise_soh)


def scores(results: Sequence[Backtest], eol_soh: float) -> dict[str, Any]:
    """The mean error in end of life as a share of life, and the one-step error beside that of repeating a step."""
    life_errors = []
    for projection, _, end_soh, life in results:
        if end_soh == eol_soh:
            steps = projection.cycles_to(eol_soh)
            life_errors.append(1.0 if steps is None else min(1.0, abs(projection.origin + steps - life) / life))
    one_step = [_errors(backtest, 1) for backtest in results]
    repeated = [np.diff(series[int(projection.origin) :][:2]) for projection, series, *_ in results]
    return {
        "forecasts": len(results),
        "life_error_percent": round(100 * float(np.mean(life_errors)), 2) if life_errors else None,
        "next_step_rmse_soh": _rms(one_step),
        "repeating_rmse_soh": _rms(repeated),
    }


def _errors(backtest: Backtest, steps: int) -> Floats:
    actual = backtest.series[int(backtest.projection.origin) + 1 :][:steps]
    return np.interp(1 + np.arange(len(actual)), backtest.projection.ahead, backtest.projection.soh) - actual


def _stretches_needed(backtest: Backtest, noise_soh: float) -> Floats:
    """How many times faster and slower the band had to run to hold the true end."""
    level, actual = backtest.end_soh, max(backtest.end_step - backtest.projection.origin, 1.0)
    soonest, latest = backtest.projection.cycles_to(level + noise_soh), backtest.projection.cycles_to(level - noise_soh)
    faster = np.inf if soonest is None else soonest / actual
    slower = 1.0 if latest is None else actual / max(latest, 1.0)
    return np.clip([faster, slower], 1, _WIDEST_STRETCH)


def _rms(errors: Sequence[Floats]) -> float | None:
    return round(float(np.sqrt(np.square(errors).mean())), 5) if errors else None
