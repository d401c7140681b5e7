"""Each electrode's potential against lithium: a typical curve, and smooth shapes by which one cell may differ from it.

The figures are textbook ones. Graphite rests near 85 mV when over half full, near 120 mV down to a quarter, and near
210 mV below that, and then climbs steeply. LFP is flat at 3.42 V. The layered oxides (NMC, NCA and LCO) fall from
4.28 V, at a cell's 4.2 V, to between 3.5 and 3.9 V. Each shape is scaled so that its usual weight is 0 ± 1.
"""

from functools import cache, lru_cache

import numpy as np

from edge_rul.algorithms.arrays import Floats

GRAPHITE_V = 0.085
"""Graphite's potential in a charged cell, above its step."""
POSITIVE_SHAPES, NEGATIVE_SHAPES = 19, 10

_GRID = np.linspace(-0.2, 1.4, 321)
_LFP_V = 3.42
_OXIDE_DEPTHS = -0.5, 0.0, 0.2, 0.4, 0.6, 1.0, 1.5
_OXIDE_V = 4.9, 4.275, 4.075, 3.93, 3.82, 3.67, 3.4
# How far the slope differs between cells, in volts per rating: over much of the curve, and over a tenth of it.
_OXIDE_SLOPE_SDS, _LFP_SLOPE_SDS = (0.3, 0.1), (0.03, 0.01)


def potential(table: Floats, places: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The potential at (..., points) places for (..., shapes) weights, its slope, and each shape's value there."""
    spacing = _GRID[1] - _GRID[0]
    rows = (places - _GRID[0]) / spacing
    below = np.minimum(np.maximum(rows, 0), len(_GRID) - 2).astype(int)
    values = table[below]
    rises = table[below + 1] - values
    values += (rows - below)[..., None] * rises
    volts, rise_v = (each[..., 0] + (each[..., 1:] @ weights[..., None])[..., 0] for each in (values, rises))
    return volts, rise_v / spacing, values[..., 1:]


@lru_cache(maxsize=8)
def positive_table(top_v: float | None) -> Floats:
    """By the depth below full, in ratings, for an oxide cell that rests at `top_v` when full, or else for LFP."""
    broad_sd, fine_sd = _LFP_SLOPE_SDS if top_v is None else _OXIDE_SLOPE_SDS
    slopes = np.column_stack([broad_sd * bumps(_GRID, 0, 1.25, 5), fine_sd * bumps(_GRID, 0, 1, POSITIVE_SHAPES - 5)])
    shapes = np.cumsum(slopes, axis=0) * (_GRID[1] - _GRID[0])
    shapes -= shapes[np.searchsorted(_GRID, 0)]
    if top_v is None:  # The last two shapes give way to LFP's rise at full, which is sharp or gradual.
        shapes[:, -2:] = 0.03 * np.exp(-np.maximum(_GRID, 0)[:, None] / [0.02, 0.06])
        return np.column_stack([_LFP_V + shapes[:, -2], shapes])
    top = np.interp(-top_v - GRAPHITE_V, np.negative(_OXIDE_V), _OXIDE_DEPTHS)
    smooth = np.polyfit(_OXIDE_DEPTHS, _OXIDE_V, 5)
    return np.column_stack([np.polyval(smooth, top + _GRID * (1 - top)), shapes])


@cache
def negative_table() -> Floats:
    """By the share of graphite that is full, and without its step at a half, which is fitted apart."""
    filled = np.maximum(_GRID, 0)
    lower_step = 0.04 * (1 + np.tanh((0.15 - _GRID) / 0.06))
    climb = 0.08 * np.exp(-filled / 0.13) + 0.45 * np.exp(-filled / 0.022) * (1 + (filled - _GRID) / 0.022)
    # Cells differ most toward empty, where silicon and the kind of carbon show.
    spread_v = 0.002 + 0.07 * np.exp(-filled / 0.17)
    shapes = np.column_stack([bumps(_GRID, 0, 0.5, 2), bumps(_GRID, 0, 0.6, NEGATIVE_SHAPES - 2)])
    return np.column_stack([GRAPHITE_V + lower_step + climb, spread_v[:, None] * shapes])


def bumps(places: Floats, first: float, last: float, count: int) -> Floats:
    """Evenly spaced bells on a new last axis. With random weights they add up to a smooth curve of about unit size."""
    bells: Floats = np.exp(-(((places[..., None] - first) * (count - 1) / (last - first) - np.arange(count)) ** 2))
    return bells
