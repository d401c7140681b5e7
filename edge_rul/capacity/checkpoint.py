"""The stored form of a counter, as JSON values.

    version       2. Releases 1.0 and 1.1 wrote none.
    age_cycles    The battery's age.
    revision      The last that a reading's `settings_id` has used.
    cells         Cells in series. With `settings`, it says whether the rest applies.
    cell          What was learned of the electrodes: the fields of `LearnedCell`.
    progress      The measurement in progress.

All but `progress` keep their names and meanings. That one mirrors the code, so a later release may be unable to read
it, which costs one reading.
"""

import base64
import dataclasses
import math
from collections.abc import Mapping
from functools import cache
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from edge_rul.capacity.electrodes.learning import LearnedCell
from edge_rul.capacity.points import STRIDE, Point

VERSION = 2

_State = TypeVar("_State")
_BLANK = "nan"  # JSON has no such number, and a log's newest sample may hold one
_hints = cache(get_type_hints)


def dump(value: Any) -> Any:
    """Turns a tree of dataclasses into JSON values. A field that the constructor does not take is left out."""
    if dataclasses.is_dataclass(value):
        return {each.name: dump(getattr(value, each.name)) for each in dataclasses.fields(value) if each.init}
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "int16": base64.b64encode(value.astype("<i2").tobytes()).decode()}
    if isinstance(value, list | tuple):
        return [dump(each) for each in value]
    return _BLANK if isinstance(value, float) and not math.isfinite(value) else value


def load(kind: type[_State], stored: Any) -> _State:
    """Raises `LookupError`, `TypeError` or `ValueError` if `stored` is not what `dump` made of such a value."""
    value: _State = _load(kind, stored)
    return value


def learn_old_curve(cell: LearnedCell, stored: Mapping[str, Any]) -> None:
    """Release 1.1 stored the charge between knots of voltage. The part that the pack had visited becomes a cycle."""
    partial, tally = stored["source"]["_partial"], stored["progress"]["tally"]
    if cell.top_v is None or len(visited := np.flatnonzero(partial["_habit"])) < 2:
        return
    curve = partial["curve"]
    bins = (curve["_weights"] @ _array(curve["means"], "float32"))[visited[0] : visited[-1] + 1]
    knots_v = curve["knots_v"][visited[0] : visited[-1] + 2]
    knot_charges = np.concatenate([[0], np.cumsum(bins)])
    cell.top_v = max(cell.top_v, round(curve["full_v"], 2))
    charges = np.arange(np.interp(cell.top_v, knots_v, knot_charges), 0, -2 * STRIDE)
    points = [Point(0, charge, np.interp(charge, knot_charges, knots_v)) for charge in charges]
    counted = math.log(tally["last_capacity_ah"] / tally["rated_ah"]), STRIDE
    cell.read(points, counted if partial["_is_calibrated"] else None)


def _load(kind: Any, stored: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return None if stored is None else _load(arguments[0], stored)
    if origin is dict:
        return {name: _load(arguments[1], each) for name, each in dict(stored).items()}
    if origin is list or (origin is tuple and ... in arguments):
        return origin(_load(arguments[0], each) for each in stored)
    if origin is tuple:
        return tuple(_load(*each) for each in zip(arguments, stored, strict=True))
    if kind in (float, Any) and stored == _BLANK:
        return math.nan
    if kind in (float, Any, int, bool, str):
        if not isinstance(stored, int | float if kind in (float, Any) else kind):
            raise TypeError(f"{stored!r} is not a {kind.__name__}")
        return stored
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        names = (each.name for each in dataclasses.fields(kind) if each.init)
        return kind(**{name: _load(_hints(kind)[name], stored[name]) for name in names})
    if isinstance(kind, type) and issubclass(kind, tuple):
        return kind(*(_load(*each) for each in zip(_hints(kind).values(), stored, strict=False)))
    return _array(stored, "int16")


def _array(stored: Any, kind: str) -> Any:
    return np.frombuffer(base64.b64decode(stored[kind]), np.dtype(kind).newbyteorder("<")).reshape(stored["shape"])
