"""The page's main chart as a picture that stands alone, under the answer in words."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from edge_rul.errors import InputError
from edge_rul_bridge.web import charts, words
from edge_rul_bridge.web.verdict import advice, fleet_verdict, verdict, worst_first
from edge_rul_bridge.web.view import View
from edge_rul_export.evaluation.plots import AMBER, BLUE, INK, MUTED, RED, house_style, render

_DOTS: dict[str, Any] = {"marker": "o", "linewidth": 0, "markeredgewidth": 0}
_LOOKS: dict[str, dict[str, Any]] = {
    "other": {"color": MUTED, "alpha": 0.35, "linewidth": 0.7},
    "forecast": {"color": BLUE, "linewidth": 2},
    "range": {"color": BLUE, "alpha": 0.15, "linewidth": 0},
    "threshold": {"color": RED, "linewidth": 1, "linestyle": (0, (5, 3))},
    "lower": {"color": MUTED, "linewidth": 1, "linestyle": (0, (5, 3))},
    "reading": {"color": INK, "alpha": 0.7, "markersize": 4},
    "distrusted": {"color": AMBER, "markersize": 4},
    "now": {"color": BLUE, "markersize": 9},
}


def picture(views: Sequence[View], kind: str) -> bytes:
    """The bytes of a `png` or `svg` file. Of many batteries, the worst that has life left is picked out."""
    measured = [(view, view.replay) for view in worst_first(views) if view.replay]
    if not measured:
        raise InputError("there is no reading to draw yet; write an .html page, which says what is awaited")
    view, replay = next((each for each in measured if not each[0].is_spent), measured[0])
    plot = charts.history(view, replay, [other for other in views if other is not view])
    with house_style():
        figure = Figure(figsize=(8.4, 4.8))
        axes = figure.add_subplot(xlim=(0, 1), ylim=(0, 1), ylabel="Health")
        axes.set_xlabel("An estimate, not a safety function", loc="right", fontsize=8)
        entries: dict[str, Any] = {}
        for shape, style, label, x, y, top in plot.marks:
            if not (at := plot.x.place(x)).size:
                continue
            look = _LOOKS[style] | (_DOTS if shape == "dots" else {})
            if shape == "band":
                entries[label] = axes.fill_between(at, plot.y.place(y), plot.y.place(top), **look)
            else:
                entries[label] = axes.plot(at, plot.y.place(y), **look)[0]
        for ruler, axis in (axes.xaxis, plot.x), (axes.yaxis, plot.y):
            ruler.set_ticks(axis.place([value for value, _ in axis.ticks]), [label for _, label in axis.ticks])
        for value, heading in plot.headings:
            axes.text(float(plot.x.place(value)), 1.02, heading, ha="center", color=MUTED)
        if plot.headings:
            axes.axvspan(0.5, 1, color=BLUE, alpha=0.05, linewidth=0)
        axes.xaxis.grid(False)
        axes.set_title(_title(view, views), pad=24)
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, fontsize=9)
        return render(figure, kind)


def _title(view: View, views: Sequence[View]) -> str:
    name = view.name if len(view.name) < 36 else f"{view.name[:34]}…"
    (health, interval), left = words.health(view), words.life_left(view, view.estimate)
    lines = [
        fleet_verdict(views).headline * (len(views) > 1),
        f"{name}: {verdict(view).headline}",
        f"Health {health}" + f" ({interval})" * bool(interval) + (f". Life left: {left.in_full}" if left else ""),
        words.capital(", ".join(f"check: {each.label}" for each in advice(view) if each.urgency == "check")),
    ]
    return "\n".join(textwrap.fill(line, 88) for line in lines if line)
