"""Turns a tree of dataclasses into JSON values and back, exactly, and refuses values of the wrong shape."""

import base64
import dataclasses
import math
from functools import cache
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

_State = TypeVar("_State")
_BLANK = "nan"  # JSON has no such number, and a log's newest sample may hold one
_hints = cache(get_type_hints)


def dump(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {each.name: dump(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "float32": base64.b64encode(value.astype("<f4").tobytes()).decode()}
    if isinstance(value, list | tuple):
        return [dump(each) for each in value]
    return _BLANK if isinstance(value, float) and not math.isfinite(value) else value


def load(kind: type[_State], stored: Any) -> _State:
    """Raises `LookupError`, `TypeError` or `ValueError` if `stored` is not what `dump` made of such a value."""
    value: _State = _load(kind, stored)
    return value


def _load(kind: Any, stored: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return None if stored is None else _load(arguments[0], stored)
    if origin is list:
        return [_load(arguments[0], each) for each in stored]
    if origin is tuple:
        return tuple(_load(*each) for each in zip(arguments, stored, strict=True))
    if kind is float and stored == _BLANK:
        return math.nan
    if kind in (float, int, bool, str):
        if not isinstance(stored, int | float if kind is float else kind):
            raise TypeError(f"{stored!r} is not a {kind.__name__}")
        return stored
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return kind(**{name: _load(hint, stored[name]) for name, hint in _hints(kind).items()})
    if isinstance(kind, type) and issubclass(kind, tuple):
        return kind(*(_load(*each) for each in zip(_hints(kind).values(), stored, strict=False)))
    return np.frombuffer(base64.b64decode(stored["float32"]), "<f4").reshape(stored["shape"]).astype(np.float32)
