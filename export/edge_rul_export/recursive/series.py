"""Turns training cells into series of even steps, and those into examples as the device will meet them."""

from collections.abc import Callable, Sequence

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.recursive.direct import AFTERLIFE_SOH
from edge_rul.models.recursive.forecaster import FEWEST_STEPS, WARMING_STEPS, decompose
from edge_rul.models.recursive.steps import WINDOW_STEPS, Steps
from edge_rul.models.recursive.tracker import TrainingRange
from edge_rul_export.fitting import TrainingCell
from edge_rul_export.recursive.direct import SteppedCell
from edge_rul_export.recursive.learning import Examples

_TYPICAL_STEPS = 128
_LONGEST_STRIDE = 15
_FEWEST_READINGS = 20
_LEAST_FADE_SOH = 1e-5


def until_worn_out(cell: TrainingCell, eol_soh: float) -> TrainingCell:
    """A cell without its collapse long after the end of life, which would outweigh all that came before."""
    alive = np.flatnonzero(cell.soh >= eol_soh - AFTERLIFE_SOH)
    kept = slice(alive[-1] + 1 if len(alive) >= _FEWEST_READINGS else None)
    return TrainingCell(cell.name, cell.cycles[kept], cell.soh[kept])


def natural_step_cycles(cells: Sequence[TrainingCell]) -> int:
    """A step that fits a typical record into the recursive forecast, and is no finer than its readings."""
    gaps = np.concatenate([np.diff(np.unique(cell.cycles)) for cell in cells])
    span = np.median([np.ptp(cell.cycles) for cell in cells])
    return max(1, round(span / _TYPICAL_STEPS), round(np.median(gaps)) if len(gaps) else 1)


def stepped(cell: TrainingCell, step_cycles: int) -> SteppedCell:
    steps, soh, measured = Steps(step_cycles), [], []
    for reading in zip(cell.cycles.astype(int).tolist(), cell.soh.tolist(), strict=True):
        if closed := steps.absorb(*reading):
            soh += closed
            measured.append(len(soh) - 1)
    soh += steps.open_values()
    return SteppedCell(np.array(soh), np.array([*measured, len(soh) - 1]), round(cell.cycles[0] / step_cycles))


def typical(series: Sequence[Floats]) -> Floats:
    """The series of median length."""
    return sorted(series, key=len)[len(series) // 2]


def mean_fade_soh(series: Sequence[Floats]) -> float:
    return float(sum(values[0] - values[-1] for values in series) / sum(len(values) - 1 for values in series))


def training_range(series: Sequence[Floats]) -> TrainingRange:
    def fades_soh(fewest_steps: int) -> list[float]:
        ends = ((values, end) for values in series for end in range(min(fewest_steps, len(values)), len(values) + 1))
        return [mean_fade_soh([values[:end][-WINDOW_STEPS:]]) for values, end in ends]

    highest_soh = float(max(values.max() for values in series))
    return TrainingRange(highest_soh, max(_LEAST_FADE_SOH, *fades_soh(WARMING_STEPS)), min(fades_soh(WINDOW_STEPS)))


def trend_stride(series: Sequence[Floats]) -> int:
    """The steps that the trend takes at once. Over single steps, a small bias would compound hundreds of times."""
    return int(np.clip(np.median([len(values) for values in series]) // 4, 1, _LONGEST_STRIDE))


def causal_examples(
    decomposition: Callable[[Floats], Floats] | None, series: Floats, *, fade_soh: float, stride: int, most: int
) -> Examples:
    """Each input is the end of a window decomposed with no later step in sight, distorted just as on the device.

    Each target is the change that followed in the decomposition of the whole training series.
    """
    whole = decompose(decomposition, series, fade_soh)[:, -len(series) :]
    origins = np.linspace(0, len(series) - 2, min(most, len(series) - 1)).round().astype(int)
    changes = np.diff(whole)[:, origins]
    ends = np.minimum(origins + stride, len(series) - 1)
    starts = np.maximum(ends - stride, 0)
    changes[-1] = (whole[-1, ends] - whole[-1, starts]) * stride / (ends - starts)
    windows = (series[: origin + 1][-WINDOW_STEPS:] for origin in origins)
    tails = np.stack([decompose(decomposition, window, fade_soh)[:, -FEWEST_STEPS:] for window in windows], axis=1)
    return Examples(tails, tails[..., -1] + changes, stride)
