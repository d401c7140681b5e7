"""What the fields of a line mean: by their places, or by the header of a table."""

import logging
import re
from datetime import datetime
from typing import Any

from edge_rul.history import Reading
from edge_rul_bridge.protocols.base import CapacityReport

LONGEST_NAME_BYTES = 64
MOST_SIGNALS = 32

_CYCLE = re.compile(r"[0-9]{1,10}")
_UNSIGNED = r"(?:[0-9]{1,100}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?"  # too few digits to overflow
_CAPACITY, _NUMBER = re.compile(rf"\+?{_UNSIGNED}"), re.compile(rf"[-+]?{_UNSIGNED}")
_BLANK = re.compile(r"(?:[-+]?(?:nan|inf))?", re.IGNORECASE)
_DATE = re.compile(r"[12][0-9]{3}-[0-9]{2}-")
_UNCERTAINTIES = "uncertainty_ah", "scale_uncertainty_ah", "fade_uncertainty"
_NO_SIGNALS = ("cell", "cycle", "capacity_ah", "time", "source", *_UNCERTAINTIES, "settings_id")
_log = logging.getLogger(__name__)


def report_from(fields: list[str]) -> CapacityReport:
    """The reading in `[cell,]cycle,capacity_ah[,time][,name=value...]`. Raises `ValueError` if there is none."""
    fields, values = fields.copy(), dict[str, str]()
    while len(fields) > 2 and "=" in fields[-1]:
        name, _, value = (part.strip() for part in fields.pop().partition("="))
        is_value = _NUMBER.fullmatch(value) or _BLANK.fullmatch(value)
        if not (name and _is_name(name) and is_value) or name in values or len(values) == MOST_SIGNALS:
            raise ValueError("not a named value")
        values = {name: value} | values
    time = None
    if len(fields) > 2 and (not fields[-1] or _DATE.match(fields[-1])):
        stamp = fields.pop()
        time = datetime.fromisoformat(stamp) if stamp else None
    cell, cycle, capacity = ["", *fields] if len(fields) == 2 else fields
    if not (_is_name(cell) and _CYCLE.fullmatch(cycle) and _CAPACITY.fullmatch(capacity)):
        raise ValueError("not a reading")
    return CapacityReport(cell or None, Reading(int(cycle), float(capacity), time, _numbers(values)))


class Table:
    """The columns that a header names, among them `cycle` and `capacity_ah`. Other columns of numbers are signals."""

    def __init__(self, header: list[str]) -> None:
        self._names = header.copy()
        if header[1:3] == ["cycle", "capacity_ah"] and "cell" not in header and header[0] != "time":
            self._names[0] = "cell"  # as in a line, whatever the header calls it
        self._signals = [name for name in self._names if name and _is_name(name) and name not in _NO_SIGNALS]
        if left_out := self._signals[MOST_SIGNALS:]:
            _log.warning("a line carries %d signals at most; leaving out %s", MOST_SIGNALS, ", ".join(left_out))

    def report_from(self, fields: list[str]) -> CapacityReport:
        """A row of another length, or with named values, is read as a line."""
        if len(fields) != len(self._names) or "=" in fields[-1]:
            return report_from(fields)
        row = dict(zip(self._names, fields, strict=True))
        stamps = row.get("time", ""), *fields[self._names.index("capacity_ah") + 1 :][:1]
        stamp = next(filter(_DATE.match, stamps), "")
        report = report_from([row.get("cell", ""), row["cycle"], row["capacity_ah"], stamp])
        reading = report.reading._replace(signals=_numbers({name: row[name] for name in self._signals[:MOST_SIGNALS]}))
        if "uncertainty_ah" in row:  # as `convert` writes a pack's readings
            details: dict[str, Any] = {
                name: float(row[name]) for name in _UNCERTAINTIES if _CAPACITY.fullmatch(row.get(name, ""))
            }
            reading = reading._replace(
                source=row.get("source") or None, settings_id=row.get("settings_id") or None, **details
            )
        return report._replace(reading=reading)


def _numbers(values: dict[str, str]) -> dict[str, float] | None:
    return {name: float(value) for name, value in values.items() if _NUMBER.fullmatch(value)} or None


def _is_name(text: str) -> bool:
    return text.isprintable() and len(text.encode()) <= LONGEST_NAME_BYTES
