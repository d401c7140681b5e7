"""What a table holds beside each capacity: signals, and the source and uncertainty that `convert` writes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.files.names import from_field
from edge_rul.files.parsing.numbers import common_decimal_mark, to_numbers
from edge_rul.files.source import Source, listed
from edge_rul.files.tables.ages import Places
from edge_rul.files.tables.columns import PER_AH, PER_WH, Column, find_named
from edge_rul.files.tables.header import Table
from edge_rul.files.tables.store import ColumnStore
from edge_rul.history import History

_UNCERTAINTIES = {
    "uncertainty": "uncertainties_ah",
    "scaleuncertainty": "scale_uncertainties_ah",
    "fadeuncertainty": "fade_uncertainties",
}
_SOURCES = {"voltage", "soc", "bms", "test"}
_TEXTS = {"source": "sources", "settingsid": "settings_ids"}


def extra_columns(table: Table) -> dict[str, Column]:
    """By key. A column of sources may mean anything, unless it names ours or stands beside one of uncertainties."""
    found = {column.key: column for column in table.columns if column.key in _UNCERTAINTIES | _TEXTS}
    if "uncertainty" in found:
        return found
    sources = (
        {from_field(value).lower() for value in table.head_values(found["source"])} if "source" in found else set()
    )
    return {"source": found["source"]} if sources & _SOURCES else {}


class Extras:
    def __init__(self, table: Table, values: ColumnStore, spare: Sequence[Column], source: Source) -> None:
        self._values, self._source = values, source
        self._texts: dict[str, list[str | None]] = {}
        self._uncertainties: dict[str, Floats] = {}
        for key, column in extra_columns(table).items():
            if key in _TEXTS:
                self._texts[_TEXTS[key]] = [
                    text.lower() if text.lower() in _SOURCES else text or None
                    for text in map(from_field, values[column.index])
                ]
            else:
                numbers = self._numbers(values[column.index]) / (PER_AH | PER_WH).get(column.unit or "", 1.0)
                self._uncertainties[_UNCERTAINTIES[key]] = np.where(numbers >= 0, numbers, np.nan)
        if unread := next((one for one in spare if one.key == "source" and table.first_values(one)), None):
            source.warn(
                f"left out {listed([unread])}, so its readings count as measured alike; "
                "to tell them apart, write voltage, soc, bms or test in it"
            )
        self._signals = self._read_signals([column for column in spare if column.label])

    def _read_signals(self, spare: list[Column]) -> dict[str, Floats]:
        wanted = self._source.choices.signals
        if not isinstance(wanted, bool):
            found = {name: find_named(spare, name) for name in wanted}
            return {name: self._numbers(self._values[own[0].index]) for name, own in found.items() if own}
        signals: dict[str, Floats] = {}
        for column in spare if wanted else ():
            written = self._values[column.index]
            numbers = self._numbers(written)
            texts = {written[row] for row in np.flatnonzero(np.isnan(numbers)).tolist()}
            # A few words, such as n/a, stand for blanks. Many make a column of text.
            if np.isfinite(numbers).any() and (len(texts) <= 5 or 2 * np.isfinite(numbers).sum() > len(numbers)):
                signals.setdefault(column.label, numbers)
        return signals

    def _numbers(self, written: Sequence[Any]) -> Floats:
        rows = [[value] for value in written[:50] if value][:19]
        return to_numbers(written, common_decimal_mark(rows, self._source.choices.decimal))

    def added_to(self, history: History, rows: Places) -> History:
        texts = {name: [column[row] for row in rows.tolist()] for name, column in self._texts.items()}
        columns: dict[str, Any] = {name: own for name, own in texts.items() if any(own)}
        columns |= {name: one[rows] for name, one in self._uncertainties.items() if np.isfinite(one[rows]).any()}
        return replace(history, signals={name: values[rows] for name, values in self._signals.items()}, **columns)
