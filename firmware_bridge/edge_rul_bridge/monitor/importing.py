"""Adds logs to a state, and decides which battery they and the readings without a name belong to."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

from edge_rul import History, InputError
from edge_rul.files.names import file_name
from edge_rul.state.store import DEFAULT_CELL, Store, StoredReading
from edge_rul_bridge.monitor.estimators import Estimators
from edge_rul_bridge.monitor.ledger import MOST_CELLS
from edge_rul_bridge.monitor.merging import could_be_one_battery, merged

WH_REFUSAL = (
    "the log is in Wh, and a monitor keeps Ah; divide it by the pack's nominal voltage and import that, or give it to "
    "'edge-rul predict' with --rated-wh"
)
_log = logging.getLogger(__name__)


def import_histories(
    cells: Estimators,
    histories: Sequence[History],
    *,
    paths: Sequence[Path],
    cell: str | None,
    checkpoints: Mapping[str, str],
) -> None:
    """Merge each history into its battery, leaving the commit to the caller.

    Args:
        paths: The files that they came from. A lone history that bears its file's name has none of its own.
        cell: The name that the user gave for such a history.
        checkpoints: What measuring a pack's log has learned, by the history's name, for a live meter to go on from.
    """
    store = cells.store
    for history in histories:
        log, name = _readings(history, cells.settings.rated_ah), history.cell
        if name == cell or (len(histories) == 1 and name in map(file_name, paths)):
            name = _name_lone_log(store, log, own_name=name, cell=cell)
        if name not in store.batteries and len(store.batteries) >= MOST_CELLS:
            raise InputError(f"{name!r} is past the limit of {MOST_CELLS:,} cells; use a second monitor")
        battery = store.battery(name)
        stored = list(store.readings(battery))
        readings, unchanged = merged(stored, log), set(stored)
        ends_the_history = not stored or readings[-1][2:] != stored[-1][2:]
        if history.cell in checkpoints and (ends_the_history or not battery.checkpoint):
            battery.checkpoint = checkpoints[history.cell]
            store.save(battery)
        for reading in readings:
            if reading not in unchanged:
                store.put(battery, reading)
        if added := len(readings) - len(stored):
            cells.restore(battery)
        left_out = "; its stored history already covers the rest" if added < len(log) else ""
        _log.info("imported %d of %d readings into %r%s", added, len(log), name, left_out)
        if len(histories) == 1 and name != (unnamed := store.unnamed_cell) and name != cell:
            _log.info("readings without a name go to %r; to continue %r, give the monitor --cell", unnamed, name)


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


def _readings(history: History, rated_ah: float) -> list[StoredReading]:
    """A state holds Ah against cycles, so that live readings can continue it."""
    if history.unit == "Wh":
        raise InputError(WH_REFUSAL)
    if history.age_from == "time":
        raise InputError(
            f"{history.cell!r} has dates but no cycle count, and a monitor counts age in cycles; add a column 'cycle', "
            "even if it is estimated, or give it to 'edge-rul predict' as it is"
        )
    rows = list(history.readings())
    if history.unit == "%":
        _log.info("%r is in percent, and is taken as that share of the rated %g Ah", history.cell, rated_ah)
        rows = [
            row._replace(
                capacity_ah=row.capacity_ah * rated_ah / 100,
                uncertainty_ah=row.uncertainty_ah and row.uncertainty_ah * rated_ah / 100,
                source=row.source or "percent",  # so that a step to the live readings is not taken for fade
            )
            for row in rows
        ]
    return [StoredReading.of(row, number=number, counter=row.cycle) for number, row in enumerate(rows, start=1)]
