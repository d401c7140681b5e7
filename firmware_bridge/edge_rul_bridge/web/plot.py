"""A chart as plain data, and its drawing in SVG that fits any width without shrinking its lettering."""

import math
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from edge_rul.algorithms.arrays import Floats
from edge_rul_bridge.web.markup import Html, tag

Ticks = list[tuple[float, str]]
Shape = Literal["dots", "line", "band", "bars"]

_GRID = 1000  # points are rounded to this many steps each way, and those that then coincide are drawn once
_MOST_LARGE_DOTS = 150
_PHONE_LETTER_WIDTH = 0.032  # as a share of the axis
_DATE_STEPS = {"D": (1, 2, 7, 14), "M": (1, 2, 3, 6), "Y": (1, 2, 5, 10, 20, 50, 100, 1000, 10_000)}


class Axis(NamedTuple):
    """Runs from the first of `ends` to the last. A third value between them lies midway, with a scale on each side."""

    ends: Sequence[float]
    ticks: Ticks

    def place(self, values: ArrayLike) -> Floats:
        """From 0 at the axis's start to 1 at its end, and beyond those for values outside it."""
        values, (first, *_, last) = np.asarray(values, dtype=float), self.ends
        inside = np.interp(values, self.ends, np.linspace(0, 1, len(self.ends)))
        return np.asarray(inside + (values - values.clip(first, last)) / (last - first))


class Mark(NamedTuple):
    """One series. `style` names its colour, and a band reaches from `y` up to `top`."""

    shape: Shape
    style: str
    label: str
    x: ArrayLike
    y: ArrayLike
    top: ArrayLike = ()


class Plot(NamedTuple):
    """`description` stands in for the picture. `headings` go above it, at their places on the `x` axis."""

    description: str
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    headings: Sequence[tuple[float, str]] = ()


def number_ticks(low: float, high: float, most: int, template: str = "{:,g}", *, least_step: float = 0) -> Ticks:
    rough = max((high - low) / most, least_step)
    step = next(step for each in (1, 2, 5, 10) if (step := each * 10.0 ** math.floor(math.log10(rough))) >= rough)
    return [(n * step, template.format(n * step)) for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def day_number(day: date | None) -> float:
    """Where a day lies on an axis of dates. NaN is unknown."""
    return (day - date(1970, 1, 1)).days if day else math.nan


def date_ticks(low: float, high: float, most: int) -> Ticks:
    """Whole days, months or years, between two day numbers."""
    first, last = np.array([math.ceil(low), min(high, day_number(date.max))]).astype("M8[D]")
    for unit, template in ("D", "{0.day} {0:%b}"), ("M", "{:%b %Y}"), ("Y", "{:%Y}"):
        every = np.arange(first.astype(f"M8[{unit}]"), last.astype(f"M8[{unit}]") + 1)
        for step in _DATE_STEPS[unit]:
            days = every[(every.astype(int) + 1970 * (unit == "Y")) % step == 0].astype("M8[D]")
            if len(days := days[days >= first]) <= most:
                return [(float(day.astype(int)), template.format(day.item())) for day in days]
    return []


def draw(plot: Plot, size: str = "") -> Html:
    """Lettering is placed in percent, over shapes that stretch."""
    levels = [(f"{1 - plot.y.place(value):.2%}", label) for value, label in plot.y.ticks]
    shapes = [
        tag(f"path.{mark.shape}.{mark.style}.{'many' * (np.size(mark.x) > _MOST_LARGE_DOTS)}", d=_path(plot, mark))
        for mark in plot.marks
    ]
    picture = tag(
        "svg",
        tag("rect.ahead", x="50%", width="50%", height="100%") if len(plot.x.ends) > 2 else None,
        ([tag("line", x2="100%", y1=y, y2=y), tag("text.level", label, x="-8", y=y)] for y, label in levels),
        _ticks(plot.x),
        (tag("text.heading", text, x=f"{plot.x.place(x):.2%}", y="-8") for x, text in plot.headings),
        tag("svg", shapes, viewBox=f"0 0 {_GRID} {_GRID}", preserveAspectRatio="none"),
        role="img",
        aria_label=plot.description,
    )
    return tag(f"div.plot.{size}", picture)


def legend(*plots: Plot) -> Html:
    keys = {mark.label: mark for plot in plots for mark in plot.marks if mark.label and np.size(mark.x)}
    entries = (tag(f"li.{mark.shape}.{mark.style}", label) for label, mark in keys.items())
    return tag("ul.legend", entries, aria_hidden="true")


def _ticks(axis: Axis) -> Iterator[Html]:
    """A label is spare, and a phone hides it, if it would touch the one before it there."""
    free_from = -1.0
    for value, label in axis.ticks:
        place, half = float(axis.place(value)), _PHONE_LETTER_WIDTH * (len(label) + 1) / 2
        if not (is_spare := place - half < free_from):
            free_from = place + half
        x = f"{place:.2%}"
        yield tag("line.tick", x1=x, x2=x, y1="100%", y2="102%")
        yield tag("text.spare" if is_spare else "text", label, x=x, y="100%", dy="22")


def _path(plot: Plot, mark: Mark) -> str:
    def points(y: ArrayLike) -> Iterator[tuple[int, int]]:
        places = np.column_stack([plot.x.place(mark.x), 1 - plot.y.place(y)])
        known = places[np.isfinite(places).all(axis=1)]
        return iter(dict.fromkeys(map(tuple, (known * _GRID).round().astype(int).tolist())))

    if mark.shape == "dots":
        return "".join(f"M{x} {y}h.1" for x, y in points(mark.y))
    if mark.shape == "bars":
        half, zero = round(0.36 * _GRID / np.ptp(plot.x.ends), 1), round(_GRID * (1 - float(plot.y.place(0))))
        return "".join(f"M{x - half:g} {zero}V{y}h{2 * half:g}V{zero}z" for x, y in points(mark.y))
    outline = [*points(mark.y), *(reversed([*points(mark.top)]) if mark.shape == "band" else ())]
    return "".join(f"{'L' if n else 'M'}{x} {y}" for n, (x, y) in enumerate(outline))
