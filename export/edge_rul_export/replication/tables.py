"""A paper's results as text."""

import textwrap
from collections.abc import Iterator, Sequence
from statistics import fmean

from edge_rul_export.replication.papers import PAPERS, Figures
from edge_rul_export.replication.protocols import Replication, Row

_TITLES = {
    1: "Protocol 1, as published: a step ahead, with any decomposition made in advance, which no device can do.",
    2: "Protocol 2: a step ahead from the past alone, by the exported bundle.",
    3: "Protocol 3: open loop to the end of life, unlike the paper's figures. fleet learnt from the other cells.",
}
_LINE = "{:<8}{:>6}{:>7}{:>6}  {:<19}{:>8}{:>8}{:>8}{:>9}{:>16}"


def describe(result: Replication) -> str:
    paper = PAPERS[result.method]
    lines = [f"{result.method}: {paper.source}", *textwrap.wrap(f"Our reading: {paper.reading}", 100)]
    for protocol, title in _TITLES.items():
        if rows := [row for row in result.rows if row.protocol == protocol]:
            lines += ["", title, *_table(rows)]
    return "\n".join(lines)


def _table(rows: Sequence[Row]) -> Iterator[str]:
    yield _LINE.format("cell", "start", "EoL Ah", "steps", "", "MAE", "RMSE", "MAPE %", "R2", "error, cycles")
    for protocol, case, predictor, figures in rows:
        steps = "all" if protocol == 3 else case.steps_ahead
        label = (case.cell, case.start, f"{case.eol_ah:.3g}", steps) if predictor == "paper" else [""] * 4
        yield _LINE.format(*label, predictor, *_numbers(figures), _cycles(figures, predictor))
    for index, predictor in enumerate(dict.fromkeys(row.predictor for row in rows)):
        own = [row for row in rows if row.predictor == predictor]
        # Means of capacity errors cover the cases that the paper gives them for, so that they can be compared.
        columns = list(zip(*(row.figures for row in own if row.case.published.rmse is not None), strict=True))
        means = [None if None in column else fmean(column) for column in columns]
        misses = [abs(row.figures.error_cycles) for row in own if row.figures.error_cycles is not None]
        cycles = f"{fmean(misses):.1f}" if misses else "-"
        if predictor != "paper" and len(misses) < len(own):
            cycles += f", {len(own) - len(misses)} never"
        yield _LINE.format("mean" * (not index), "", "", "", predictor, *_numbers(means), cycles)


def _numbers(figures: Sequence[float | None]) -> list[str]:
    formats = (".4f", ".4f", ".2f", ".3f")
    return [
        "-" if value is None else format(value, spec if abs(value) < 100 else ".0e")
        for value, spec in zip(figures[:4], formats, strict=True)
    ]


def _cycles(figures: Figures, predictor: str) -> str:
    if figures.error_cycles is None:
        return "-" if predictor == "paper" else "never"
    return str(figures.error_cycles)
