"""Adds logs to a state, and decides which battery they and the readings without a name belong to."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path

from edge_rul import History, InputError
from edge_rul.diagnosis import PackWatch
from edge_rul.files.names import file_name
from edge_rul.prediction.found import Found
from edge_rul.samples.block import samples_of
from edge_rul.state.database import explained
from edge_rul.state.rows import StoredBattery, StoredReading, compact_json
from edge_rul.state.store import DEFAULT_CELL, Store
from edge_rul_bridge.monitor.estimators import Estimators
from edge_rul_bridge.monitor.ledger import MOST_CELLS
from edge_rul_bridge.monitor.merging import could_be_one_battery, merged

_log = logging.getLogger(__name__)


def import_batteries(
    cells: Estimators, found: Sequence[Found], *, paths: Sequence[Path], cell: str | None, rated_wh: float | None = None
) -> None:
    """Merge each history into its battery, leaving the commit to the caller.

    Args:
        paths: The files that they came from. A lone history that bears its file's name has none of its own.
        cell: The name that the user gave for such a history.
        rated_wh: What a history in Wh is a share of.
    """
    store = cells.store
    for each in found:
        log, name = _readings(each.history, cells, rated_wh), each.history.cell
        if name == cell or (len(found) == 1 and name in map(file_name, paths)):
            name = _name_lone_log(store, log, own_name=name, cell=cell)
        if name not in store.batteries and len(store.batteries) >= MOST_CELLS:
            raise InputError(f"{name!r} is past the limit of {MOST_CELLS:,} cells; use a second monitor")
        added = _merge(store, battery := store.battery(name), log, each)
        if added:
            cells.restore(battery)
        left_out = "; its stored history already covers the rest" if added < len(log) else ""
        _log.info("imported %d of %d readings into %r%s", added, len(log), name, left_out)
        if len(found) == 1 and name != (unnamed := store.unnamed_cell) and name != cell:
            _log.info("readings without a name go to %r; to continue %r, give the monitor --cell", unnamed, name)


def _merge(store: Store, battery: StoredBattery, log: Sequence[StoredReading], found: Found) -> int:
    """Returns how many readings were new. A live meter goes on from what measuring a pack's log has learned."""
    stored = list(store.readings(battery))
    by_date = "time" in (found.history.age_from, battery.age_from)
    if by_date and any(row.time_s is None for row in (*stored, *log)):
        raise InputError(
            f"{battery.cell!r} would have some readings without a cycle count and others without a date, which cannot "
            "be put in order; add the missing column, or import this log under another `cell`"
        )
    readings, unchanged = merged(stored, log, by_date=by_date), set(stored)
    for reading in readings:
        if reading not in unchanged:
            store.put(battery, reading)
    if by_date and len(readings) > len(stored):
        battery.age_from = "time"
    if found.meter and found.history.unit == "Ah":
        if not (stored and battery.checkpoint) or readings[-1][2:] != stored[-1][2:]:
            battery.checkpoint = compact_json(found.meter.checkpoint())
        with explained(store.path):
            watch = PackWatch.restore(json.loads(battery.diagnosis)) if battery.diagnosis else None
        battery.diagnosis = compact_json((_with_log(watch, found) if watch else found.meter.watch).checkpoint())
    store.save(battery)
    return len(readings) - len(stored)


def _with_log(watch: PackWatch, found: Found) -> PackWatch:
    """Add the log's totals, but for the time that has been counted already."""
    assert found.read_again
    past = watch.for_import()
    for block in found.read_again():
        if not block.dated:
            _log.info("%r has no dates, so it may have been counted before, and adds no totals", found.history.cell)
            return watch
        for sample, time_s in zip(samples_of(block), block.times_s.tolist(), strict=True):
            past.add(sample, time_s)
    watch.merge(past)
    return watch


def _name_lone_log(store: Store, log: Sequence[StoredReading], *, own_name: str, cell: str | None) -> str:
    """Such a log is the past of the unnamed readings, unless that is ruled out. It never diverts them."""
    unnamed = store.unnamed_cell
    is_in_use = any(battery.cell != DEFAULT_CELL or store.has_readings(battery) for battery in store.everyone)
    if not (is_in_use or store.setting("unnamed_cell")):
        if DEFAULT_CELL in store.batteries and not cell:
            return DEFAULT_CELL  # a meter has already been waiting under that name
        if DEFAULT_CELL in store.batteries and cell != DEFAULT_CELL:
            store.stop_measuring(DEFAULT_CELL)
        store.remember(unnamed_cell=cell or own_name, only_imported=True)
        return cell or own_name
    if cell and cell != unnamed:
        _log.info("readings without a name still go to %r, unless the monitor is given --cell", unnamed)
    is_followed = store.setting("unnamed_cell") or any(battery.cell == unnamed for battery in store.everyone)
    if cell or own_name in store.batteries or store.setting("only_imported") or not is_followed:
        return cell or own_name
    stored = list(store.readings(store.batteries[unnamed])) if unnamed in store.batteries else []
    if could_be_one_battery(stored, log):
        return unnamed
    _log.warning("the log does not join the readings of %r; if it is that battery's, import it with --cell", unnamed)
    return own_name


def _readings(history: History, cells: Estimators, rated_wh: float | None) -> list[StoredReading]:
    """A state holds one unit, so that live readings can continue it."""
    rows, rated, unit = list(history.readings()), cells.settings.rated_ah, cells.settings.unit
    if history.unit != unit:
        if (own_rating := {"%": 100.0, "Wh": rated_wh, "Ah": None}[history.unit]) is None:
            remedy = "add `rated_wh`, its energy when new" if history.unit == "Wh" else "give it a `state` of its own"
            raise InputError(f"{history.cell!r} is in {history.unit}, and the state is in {unit}; {remedy}")
        name, ratio = "percent" if history.unit == "%" else "energy", rated / own_rating
        _log.info("%r is in %s, and is taken as that share of the rated %g %s", history.cell, name, rated, unit)
        rows = [
            row._replace(
                capacity_ah=row.capacity_ah * rated / own_rating,
                uncertainty_ah=row.uncertainty_ah and row.uncertainty_ah * ratio,
                scale_uncertainty_ah=row.scale_uncertainty_ah and row.scale_uncertainty_ah * ratio,
                source=row.source or name,  # so that a step to the live readings is not taken for fade
            )
            for row in rows
        ]
    return [StoredReading.of(row, number=number, counter=row.cycle) for number, row in enumerate(rows, start=1)]
