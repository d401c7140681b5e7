"""Numbers as people and instruments write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_rul.algorithms.arrays import Floats

Mask = NDArray[np.bool_]
DECIMAL_MARKS = {"point": ".", "comma": ","}

_LARGEST = 1e19  # Unix time in nanoseconds
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?!\1)([.,]\d*)?")
_ACCOUNTED = re.compile(r"\((\d+[.,]\d+|\d+)\)|([\d.,]+)-")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_WITH_UNIT = re.compile(r"(.{0,40}\d)\s*(m?Ah|[mk]?Wh?|(?-i:m?A|m?[Vv]|(?<= )a)|%|°[CF])\s*", re.IGNORECASE)


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().strip("\0\x1a").replace("\u2212", "-")


def to_number(value: Any, decimal: str | None = None) -> float:
    """The number, or NaN. `decimal` settles 1,234 and 1.234, whose mark is otherwise taken as the decimal one."""
    if not isinstance(value, str):
        return float(value) if type(value) in (int, float) else math.nan
    if len(text := _tidy(value)) > 64:
        return math.nan
    if negative := _ACCOUNTED.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    if decimal and (either := _EITHER_WAY.fullmatch(text)) and either[1] != decimal:
        text = text.replace(either[1], "")
    elif not _PLAIN.fullmatch(text):
        if not (grouped := _GROUPED.fullmatch(text)):
            return math.nan
        text = text.replace(grouped[1], "")
    return float(text.replace(",", "."))


def split_amount(value: Any) -> tuple[Any, str | None]:
    """A value such as `1.8 Ah` or `98%` as its number's text and its unit. Any other value has no unit."""
    match = _WITH_UNIT.fullmatch(value) if isinstance(value, str) else None
    return (match[1], match[2]) if match and is_number(match[1]) else (value, None)


def is_number(value: Any) -> bool:
    return not math.isnan(to_number(value))


def to_numbers(values: Sequence[Any], decimal: str | None = None) -> Floats:
    """Whatever is not a finite number of a physical size becomes NaN."""
    # A logger's readings are rounded, so most repeat, and looking one up is quicker than parsing it.
    if len(values) > 200 and len(set(values[:100])) < 80:
        distinct = list(set(values))
        known = dict(zip(distinct, _parsed(distinct, decimal).tolist(), strict=True))
        return np.fromiter(map(known.__getitem__, values), float, len(values))
    return _parsed(values, decimal)


def _parsed(values: Sequence[Any], decimal: str | None) -> Floats:
    try:
        plain = "\0".join(values).replace(".", "?").replace(",", ".").split("\0") if decimal == "," else values
        plain = ["nan" if value == "" else value for value in plain] if "" in plain else plain
        numbers = np.array(list(map(float, plain))).reshape(len(values))
    except (TypeError, ValueError, OverflowError):
        numbers = np.array([to_number(split_amount(value)[0], decimal) for value in values], dtype=float)
    return np.where(np.abs(numbers) < _LARGEST, numbers, np.nan)


def held_over(values: Floats, wrong: Mask) -> Floats:
    """With each wrong value replaced by the last before it that was right, or else by the first."""
    return values[np.maximum.accumulate(np.where(wrong, 0, np.arange(len(values))))]


def undecided_mark(value: Any) -> str | None:
    """The mark in a number such as 1,234, which may set off either decimals or thousands."""
    either = _EITHER_WAY.fullmatch(_tidy(value)) if isinstance(value, str) else None
    return either[1] if either else None


def common_decimal_mark(rows: Sequence[Sequence[Any]], chosen: str | None) -> str | None:
    """The mark that was `chosen`, or else the one that most numbers in some of the rows prove."""
    if chosen:
        return DECIMAL_MARKS[chosen]
    marks = Counter(filter(None, (decimal_mark(value) for row in rows[:: 1 + len(rows) // 20] for value in row[:50])))
    return marks.most_common(1)[0][0] if marks else None


def decimal_mark(value: Any) -> str | None:
    """The decimal mark that a number's spelling proves, if any."""
    if not isinstance(value, str) or undecided_mark(value) or not is_number(value):
        return None
    marks: list[str] = re.findall("[.,]", _tidy(value))
    return marks[-1] if marks and marks.count(marks[-1]) == 1 else None
