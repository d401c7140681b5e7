"""The report's figures. Draw and render them inside `house_style`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from edge_rul.models.contract import NINETY_PERCENT_DEVIATIONS
from edge_rul_export.evaluation.plots import AMBER, BLUE, INK, MUTED, RED
from edge_rul_export.report import words
from edge_rul_export.report.replay import Cell

WIDE_IN, NARROW_IN = 8.4, 3.9
_MOST_MARKERS = 60


def main_figure(cells: Sequence[Cell]) -> Figure:
    """Capacity and forecast under the answer in words, to stand alone. Of many cells, the most urgent is picked out."""
    worst = next((cell for cell in cells if cell.now.status != "end_of_life"), cells[0])
    figure = capacity(worst, WIDE_IN, others=[cell for cell in cells if cell is not worst])
    name, spread = worst.now.cell, words.interval(worst.now)
    title = f"{name if len(name) < 36 else name[:34] + '…'}: {words.headline(worst.now).lower()}"
    title += f" (90% range: {spread})" if spread else ""
    figure.axes[0].set_title(title if len(cells) == 1 else f"{words.fleet_headline(cells)}\n{title}", pad=12)
    figure.text(0.985, 0.075, "An estimate, not a safety function", fontsize=7, color=MUTED, ha="right")
    figure.set_figheight(4.8)
    return figure


def capacity(cell: Cell, width_in: float, *, others: Sequence[Cell] = ()) -> Figure:
    """Measured capacity, the forecast with its band, and the threshold."""
    per_ah, unit = words.scale_and_unit(cell)
    figure, axes = _figure(width_in, 3.9, _age_label(cell), f"Capacity ({unit})")
    cycles, measured, doubted = cell.positions(), cell.history.capacities_ah * per_ah, cell.distrusted
    limit, now = cell.eol_ah * per_ah, cell.now
    for place, other in enumerate(others):
        trusted = other.positions()[~other.distrusted], other.history.capacities_ah[~other.distrusted] * per_ah
        axes.plot(*trusted, color=MUTED, alpha=0.35, linewidth=0.7, label=None if place else "Other cells")
    marker = "o" if len(cycles) <= _MOST_MARKERS else ""
    axes.plot(cycles[~doubted], measured[~doubted], color=INK, linewidth=1.3, marker=marker, ms=3, label="Measured")
    shown = np.concatenate([[limit], *(np.asarray(line.get_ydata()) for line in axes.lines)])
    top = shown.max() if shown.size > 1 else cell.rated_ah * per_ah
    margin = max(top - limit, (limit - shown.min()) / 2, 0.05 * limit)
    bottom, top = max(0, min(shown.min() - 0.05 * margin, limit - 0.25 * margin)), top + 0.1 * margin
    if (forecast := cell.forecast) and now.status != "end_of_life":
        every = slice(None, None, max(1, len(forecast.cycles) // 400))
        ahead = cell.positions(forecast.cycles[every])
        low, high = forecast.low_ah[every] * per_ah, forecast.high_ah[every] * per_ah
        axes.plot(ahead, forecast.capacity_ah[every] * per_ah, color=BLUE, linewidth=2, label="Forecast")
        axes.fill_between(ahead, low, high, color=BLUE, alpha=0.15, linewidth=0, label="90% range")
    axes.axhline(limit, color=RED, linewidth=1, linestyle=(0, (5, 3)), label="End of life")
    if now.eol_cycle is not None:
        axes.plot(cell.ends(now)[0], limit, "o", color=RED, markeredgecolor="white", markersize=8, zorder=4)
    if (uncertainties := cell.history.uncertainties_ah) is not None:
        spread = NINETY_PERCENT_DEVIATIONS * per_ah * uncertainties[~doubted]
        least, most = measured[~doubted] - spread, measured[~doubted] + spread
        axes.fill_between(cycles[~doubted], least, most, color=MUTED, alpha=0.15, linewidth=0, zorder=0)
    if doubted.any():
        at, values = cycles[doubted], measured[doubted]
        inside = (bottom <= values) & (values <= top)
        label = "Distrusted" if inside.all() else "Distrusted (▲▼ off scale)"
        axes.plot(at[inside], values[inside], "x", color=AMBER, markersize=5, label=label)
        for off, edge, symbol in ((values < bottom, bottom, "v"), (values > top, top, "^")):
            if off.any():
                axes.plot(at[off], np.full(off.sum(), edge), symbol, color=AMBER, markersize=5, clip_on=False)
    axes.set_ylim(bottom, top)
    _finish(figure, axes)
    return figure


def drift(cell: Cell, width_in: float) -> Figure | None:
    """The end of life as it was estimated along the way, if there were estimates to compare."""
    living = [estimate.status != "end_of_life" for estimate in cell.estimates]
    made = cell.positions()[cell.estimate_rows][living]
    ends, low, high = np.array([cell.ends(estimate) for estimate in cell.estimates])[living].T
    if np.isfinite(ends).sum() < 2:
        return None
    when = "in year" if cell.is_dated else "at cycle"
    figure, axes = _figure(width_in, 3.0, f"Estimate made {when}", f"End of life {when}")
    # A few wild early estimates, or an open range, must not flatten the rest.
    origin, newest_end = cell.positions([0]).item(), cell.ends(cell.now)[0]
    span = 1.6 * np.nanmax([np.nanpercentile(ends, 80) - origin, newest_end - origin, 1])
    span = np.fmax(span, 1.1 * (high[-1] - origin))
    marker = "o" if np.isfinite(ends).sum() <= 20 else ""
    axes.plot(made, ends, color=BLUE, linewidth=2, marker=marker, markersize=4, label="Estimate")
    axes.fill_between(made, low, np.fmin(high, origin + 2 * span), color=BLUE, alpha=0.15, lw=0, label="90% range")
    if cell.now.status == "end_of_life":
        axes.axhline(newest_end, color=RED, linewidth=1, linestyle=(0, (5, 3)), label="Actual end")
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, origin), min(top, origin + span))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    _finish(figure, axes)
    return figure


def components(cell: Cell, width_in: float) -> Figure | None:
    """The parts into which a decomposing hybrid split the recent past."""
    if not cell.forecast or cell.forecast.past_cycles is None or not cell.forecast.components_ah:
        return None
    per_ah, unit = words.scale_and_unit(cell)
    parts = cell.forecast.components_ah
    figure = Figure(figsize=(width_in, 0.6 + 0.85 * len(parts)))
    panels = figure.subplots(len(parts), sharex=True, squeeze=False)[:, 0]
    for axes, (name, values_ah) in zip(panels, parts.items(), strict=True):
        axes.plot(cell.positions(cell.forecast.past_cycles), values_ah * per_ah, color=BLUE, linewidth=1.2)
        axes.set_title(f"{name} ({unit})", fontsize=9, pad=3)
        axes.yaxis.set_major_locator(MaxNLocator(2))
        axes.tick_params(labelsize=8.5)
    panels[-1].set_xlabel(_age_label(cell))
    return figure


def _age_label(cell: Cell) -> str:
    return "Year" if cell.is_dated else "Cycle"


def _figure(width_in: float, height_in: float, x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width_in, height_in))
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label, xmargin=0.02)
    axes.ticklabel_format(useOffset=False)
    axes.xaxis.set_major_locator(MaxNLocator(round(width_in) + 1, integer=True, steps=[1, 2, 5, 10]))
    return figure, axes


def _finish(figure: Figure, axes: Axes) -> None:
    columns = 6 if figure.get_figwidth() > NARROW_IN else 2 if len(axes.get_legend_handles_labels()[1]) > 3 else 3
    figure.legend(loc="outside lower center", ncols=columns, fontsize=9, handlelength=1.6, columnspacing=1.3)
