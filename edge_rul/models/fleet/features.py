"""The features that the fleet's members read. Training and the device share this code.

Every member predicts when a level of SoH will be reached. It does so as a *log ratio*, log(cycles left / age + 0.05),
which means the same for a cell of 100 cycles and for one of 10,000. Windows are shares of the age for the same reason.
Stored models were fitted to these numbers, so changing one needs a new bundle format.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.models.fleet.downsampling import GRID, View

RATIO_FLOOR = 0.05  # keeps the logarithm finite at end of life
MOST_LOG_RATIO = 20.0  # keeps its inverse finite

NOW_WINDOW = (0.95, 1)  # the present SoH is the end of a line through this window, which averages noise without lag
EARLY_WINDOW = (0, 0.05)
# The LSTM's bins are narrow at the start, where a cell settles, and at the end, where a knee first shows.
BIN_EDGES = (0, 0.02, 0.05, 0.125, 0.23, 0.35, 0.48, 0.6, 0.72, 0.81, 0.89, 0.94, 0.975, 1)
SHAPE_EDGES = (0, 0.1, 0.3, 0.6, 0.85, 1)
RISE_EDGES = np.linspace(0.25, 1, 19)  # the first quarter is left out, because many new cells gain capacity
FADE_WINDOWS = ((0.88, 1), (0.75, 1), (0.5, 1), (0.95, 1), (0, 1), (0, 0.15), (0.15, 0.5), (0.5, 0.75))
LINES = 3  # this many of the fades, from the first on, are also extrapolated to the level
# A flat curve does not stay flat for ever, so each line is made a little steeper, and ends within 20 ages.
LEAST_FADE_SOH = 0.005
LEAST_FADE_PER_MARGIN = 0.05

# These scales bring the differences between cells to about 1, where networks and distances work best.
BIN_SCALE = 15
SUMMARY_SCALE = 30
MARGIN_SCALE = 10
ARCSINH_SCALE = 0.5
# Fades and heights pass through arcsinh: below these units they count linearly, and above them by their logarithm.
FADE_UNIT_SOH = 0.02
HEIGHT_UNIT_SOH = 0.01
# A view's facts are capped, and floors are added before taking logarithms. The number of readings is capped low,
# because in full it would give away the true age of a stretched copy in training.
FACT_CEILINGS = np.array([np.inf, 1, 32, 1])
FACT_FLOORS = np.array([0, 0.1, 0, 5e-5])
REBOUND_FLOOR_SOH = 0.001


def log_ratio_of(left_per_age: Floats) -> Floats:
    return np.log(np.maximum(left_per_age, 0) + RATIO_FLOOR)


def life_per_age(log_ratio: float) -> float:
    """The cycle that a log ratio stands for, divided by the age."""
    return 1 + max(math.exp(min(log_ratio, MOST_LOG_RATIO)) - RATIO_FLOOR, 0.0)


def window(start: float, end: float) -> Array:
    """Which points of the grid lie between two shares of the age."""
    return np.asarray((start < GRID) & (end >= GRID))


def _mean(start: float, end: float) -> Floats:
    inside = window(start, end)
    return np.asarray(inside / inside.sum())


def _fade(start: float, end: float) -> Floats:
    """Weights that give the least-squares loss of SoH per whole age, between two shares of that age."""
    mean = _mean(start, end)
    offsets = np.where(mean > 0, GRID - mean @ GRID, 0)
    return np.asarray(-offsets / (offsets @ offsets))


_NOW = _mean(*NOW_WINDOW) - _fade(*NOW_WINDOW) * (1 - _mean(*NOW_WINDOW) @ GRID)
_BINS = [_mean(*edges) for edges in pairwise(BIN_EDGES)]
SEQUENCE_LENGTH = len(_BINS) - 1
_SHAPE = [_mean(*edges) - _mean(0, 1) for edges in pairwise(SHAPE_EDGES)]
_FADES = [_fade(*span) for span in FADE_WINDOWS]

# One matrix product gives every linear feature. The columns from _COMPRESSED on then pass through arcsinh.
_PROJECTION = np.column_stack(
    [
        _NOW,
        *_FADES[:LINES],
        *(BIN_SCALE * weights for weights in _BINS[:-1]),
        *(SUMMARY_SCALE * weights for weights in (_mean(0, 1), _mean(*EARLY_WINDOW), *_SHAPE)),
        *(weights / FADE_UNIT_SOH for weights in _FADES),
        *((older - newer) / ((newer - older) @ GRID) / FADE_UNIT_SOH for older, newer in pairwise(_BINS)),
        *((weights - _NOW) / HEIGHT_UNIT_SOH for weights in _BINS[:-1]),
    ]
)
# The rebound is the capacity that came back, after rests or with the seasons. It warns that recent bins may mislead.
_RISES = np.diff([_mean(*edges) for edges in pairwise(RISE_EDGES)], axis=0).T
_SUMMARY_START = 1 + LINES + SEQUENCE_LENGTH
_COMPRESSED = _SUMMARY_START + 2 + len(_SHAPE)
_SUMMARY_END = _COMPRESSED + len(_FADES)
_SEQUENCE_COLUMNS = np.arange(SEQUENCE_LENGTH)[:, None] + [1 + LINES, _SUMMARY_END, _SUMMARY_END + SEQUENCE_LENGTH]

SUMMARY_NAMES = (
    *("mean", "early"),
    *["shape"] * len(_SHAPE),
    *["fade"] * len(_FADES),
    *("age", "seen", "readings", "roughness", "rebound"),
)


class Features(NamedTuple):
    """The features of views, one row for each.

    Attributes:
        sequence: (rows, SEQUENCE_LENGTH, 3) for the LSTM: each bin's SoH, fade and height above the present.
        summary: (rows, len(SUMMARY_NAMES)) for every member.
        now_soh: (rows, 1) the smoothed present SoH.
        recent_fades: (rows, LINES) the SoH lost per age, over the last 12, 25 and 50% of the age.
        age_cycles: (rows, 1).
    """

    sequence: Floats
    summary: Floats
    now_soh: Floats
    recent_fades: Floats
    age_cycles: Floats


def describe(view: View) -> Features:
    linear = view.soh.dot(_PROJECTION)
    linear[:, _COMPRESSED:] = ARCSINH_SCALE * np.arcsinh(linear[:, _COMPRESSED:])
    logarithms = np.log(np.minimum(view.facts, FACT_CEILINGS) + FACT_FLOORS)
    rebound = np.log(np.maximum(view.soh.dot(_RISES), 0).sum(axis=1, keepdims=True) + REBOUND_FLOOR_SOH)
    summary = np.concatenate([linear[:, _SUMMARY_START:_SUMMARY_END], logarithms, rebound], axis=1)
    sequence, now_soh, recent_fades = linear[:, _SEQUENCE_COLUMNS], linear[:, :1], linear[:, 1 : 1 + LINES]
    return Features(sequence, summary, now_soh, recent_fades, view.facts[:, :1])


def describe_levels(features: Features, levels_soh: Floats, typical_cycles: Floats) -> Floats:
    """Describe levels (rows, levels), which siblings typically reach at `typical_cycles`, as (rows, levels, 6).

    The six are the margin of SoH above the level, its logarithm, and the log ratios of the siblings and of each line.
    """
    if levels_soh.size == 1:  # as at every update, where plain floats are several times quicker than arrays
        above = max(features.now_soh.item() - levels_soh.item(), 0)
        least = LEAST_FADE_SOH + LEAST_FADE_PER_MARGIN * above
        ratios = [MARGIN_SCALE * above, typical_cycles.item() / features.age_cycles.item() - 1]
        ratios += [above / (max(fade, 0) + least) for fade in features.recent_fades.tolist()[0]]
        return np.array([[[ratios[0], *[math.log(max(ratio, 0) + RATIO_FLOOR) for ratio in ratios]]]])
    margin = np.maximum(features.now_soh - levels_soh, 0)[..., None]
    scaled = MARGIN_SCALE * margin
    fades = np.maximum(features.recent_fades, 0)[:, None] + (LEAST_FADE_SOH + LEAST_FADE_PER_MARGIN * margin)
    siblings = (typical_cycles / features.age_cycles - 1)[..., None]
    described = log_ratio_of(np.concatenate([scaled, siblings, margin / fades], axis=-1))
    return np.concatenate([scaled, described], axis=-1)
