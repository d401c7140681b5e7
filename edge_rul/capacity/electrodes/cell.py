"""A cell's voltage, as the positive's potential less the negative's, plus the sag under load.

    voltage = positive(depth / positive's size) - negative((lithium - depth) / negative's size) + sag

The depth is the charge drawn since full. The cell is empty when the depth reaches the lithium, so the lithium is its
capacity. Lost lithium leaves the positive's curve in place and slides graphite's steps toward full. Lost material
shrinks an electrode's own curve. Each pack loses the three in its own proportions, so one number states its fade.
"""

from typing import Any, NamedTuple

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.capacity.electrodes.potentials import (
    NEGATIVE_SHAPES,
    POSITIVE_SHAPES,
    bumps,
    negative_table,
    positive_table,
    potential,
)
from edge_rul.capacity.points import Point

_SAG_SHAPES, _SAG_SHAPE_V = 7, 0.03  # the slow sag at 1C varies with depth by about this much
_BLUR_PER_C = 3.0  # under load, particles pass the step at different times, which widens it


class Parameters(NamedTuple):
    """Sizes are logarithms, and sags are at 1C.

    Attributes:
        fade: The fall in the lithium since the first cycle.
        size: Of the whole cell when new, against the rating.
        lithium: At the first cycle, against `size`.
        positive_share: With `negative_share`, the electrode's loss for each unit of `fade`.
        step: The charge that graphite holds at its step, against `size`.
        step_width: Against that charge.
        diffusion_h: The particles' surface runs ahead of the count by the slow current for this long.
    """

    fade: Any
    size: Any
    lithium: Any
    positive_share: Any
    negative_share: Any
    step: Any
    step_v: Any
    step_width: Any
    diffusion_h: Any
    offset_v: Any
    quick_sag_v: Any
    slow_sag_v: Any
    hysteresis_v: Any


# Each one's usual value, and its standard deviation between packs and from one cycle of a pack to the next.
_PRIORS = Parameters(
    fade=(0.0, 0.3, 0.3),
    size=(0.0, 0.05, 0),
    lithium=(-0.05, 0.11, 0),
    positive_share=(0.55, 0.25, 0),
    negative_share=(0.35, 0.12, 0),
    step=(-0.5, 0.15, 0),  # graphite is half full there, and is built about a fifth larger than the rating
    step_v=(0.03, 0.01, 0),
    step_width=(-2.8, 0.5, 0),
    diffusion_h=(0.02, 0.03, 0),
    offset_v=(0.0, 0.01, 0.004),
    quick_sag_v=(0.1, 0.1, 0.03),
    slow_sag_v=(0.03, 0.05, 0.015),
    hysteresis_v=(0.003, 0.006, 0.001),
)
_SHAPES = {"sag": _SAG_SHAPES, "positive": POSITIVE_SHAPES, "negative": NEGATIVE_SHAPES}

NAMES = *Parameters._fields, *(f"{kind}_{number}" for kind, count in _SHAPES.items() for number in range(count))
"""What a cell's array of values holds: the parameters, and then the weight of each shape."""
AT = Parameters(*range(len(_PRIORS)))
"""Each parameter's place in that array."""
MEANS, PACK_SDS, CYCLE_SDS = np.array([*_PRIORS, *[(0, 1, 0)] * sum(_SHAPES.values())], float).T

_SAG_AT, _POSITIVE_AT, _NEGATIVE_AT = (NAMES.index(f"{kind}_0") for kind in _SHAPES)


def voltages(top_v: float | None, values: Floats, depths: Floats, points: Point) -> tuple[Floats, Floats, Floats]:
    """The voltage at (..., points) depths for (..., names) values, and its derivatives by the depth and by each value.

    Args:
        top_v: The resting voltage when full, or None for LFP, whose flat positive shows no loss.
    """
    cell = Parameters(*np.moveaxis(values[..., :_SAG_AT, None], -2, 0))
    depths = depths - cell.diffusion_h * points.slow_c
    shows_loss = top_v is not None
    per_positive = np.exp(shows_loss * (cell.positive_share * cell.fade - cell.size))
    per_step = np.exp(cell.negative_share * cell.fade - cell.size - cell.step)
    lithium = np.exp(cell.size + cell.lithium - cell.fade)
    drawn, steps = depths * per_positive, (lithium - depths) * per_step

    slopes = np.empty((*drawn.shape, len(NAMES)))
    positive_v, by_drawn, shapes = potential(positive_table(top_v), drawn, values[..., _POSITIVE_AT:_NEGATIVE_AT])
    slopes[..., _POSITIVE_AT:_NEGATIVE_AT] = shapes
    negative_v, by_filled, shapes = potential(negative_table(), steps / 2, values[..., _NEGATIVE_AT:])
    slopes[..., _NEGATIVE_AT:] = -shapes
    slopes[..., _SAG_AT:_POSITIVE_AT] = bumps(drawn, 0, 0.75, _SAG_SHAPES) * (_SAG_SHAPE_V * points.slow_c[..., None])
    width = np.exp(cell.step_width) * np.hypot(1, _BLUR_PER_C * points.slow_c)
    passed = (1 + np.tanh((1 - steps) / (2 * width))) / 2

    steepness = cell.step_v * passed * (1 - passed) / width
    by_steps = steepness - by_filled / 2
    by_depth = by_drawn * per_positive - by_steps * per_step
    by_loss, by_lithium, by_step = shows_loss * by_drawn * drawn, by_steps * lithium * per_step, -by_steps * steps
    derivatives = Parameters(
        fade=cell.positive_share * by_loss - cell.negative_share * by_step - by_lithium,
        size=by_lithium + by_step - by_loss,
        lithium=by_lithium,
        positive_share=cell.fade * by_loss,
        negative_share=-cell.fade * by_step,
        step=by_step,
        step_v=-passed,
        step_width=steepness * (1 - steps),
        diffusion_h=-by_depth * points.slow_c,
        offset_v=1.0,
        quick_sag_v=points.current_c,
        slow_sag_v=points.slow_c,
        hysteresis_v=points.turn,
    )
    for place, derivative in enumerate(derivatives):
        slopes[..., place] = derivative
    sag_v = (slopes[..., AT.offset_v : _POSITIVE_AT] @ values[..., AT.offset_v : _POSITIVE_AT, None])[..., 0]
    return positive_v - negative_v - cell.step_v * passed + sag_v, by_depth, slopes
