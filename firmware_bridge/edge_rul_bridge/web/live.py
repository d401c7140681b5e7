"""Reads a running monitor's state for any number of clients, as if there were one."""

import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from edge_rul.errors import EdgeRulError, StateError
from edge_rul.history import History
from edge_rul.state import (
    CellStatus,
    MonitorStatus,
    StateSettings,
    read_state_diagnoses,
    read_state_histories,
    read_state_monitor,
    read_state_settings,
    read_state_status,
)
from edge_rul_bridge.web.view import View, replayed

_FRESH_S = 1.0
_KEPT_REPLAYS = 8
_ESTIMATES = 8  # enough to show how the estimate has moved; each costs the client a wait


class Snapshot(NamedTuple):
    """The state at one moment. `views` have no replay."""

    monitor: MonitorStatus
    settings: StateSettings
    statuses: list[CellStatus]
    views: dict[str, View]


class LiveState:
    """Only one thread reads at a time, because overlapping readers could keep the monitor from ever writing.

    Every method raises `StateError` if the state is missing, locked, damaged or of a newer format.
    """

    def __init__(self, directory: Path) -> None:
        self._directory, self._lock = directory, threading.RLock()
        self._newest: Snapshot | str = ""
        self._stale_at_s = 0.0
        self._replays: dict[str, tuple[object, View]] = {}

    def snapshot(self) -> Snapshot:
        """A failure is kept as briefly as a success, so that clients do not each wait for a lock in turn."""
        with self._lock:
            if time.monotonic() >= self._stale_at_s:
                try:
                    self._newest = self._read()
                except (EdgeRulError, OSError) as error:
                    self._newest = str(error)
                self._stale_at_s = time.monotonic() + _FRESH_S
            if isinstance(self._newest, str):
                raise StateError(self._newest)
            return self._newest

    def history(self, name: str) -> History:
        with self._lock:
            found = read_state_histories(self._directory, replaced=False, cell=name)
        return found[0] if found else History.of(name, [])

    def replayed(self, view: View, settings: StateSettings) -> View:
        """The view with its history, which is replayed again only when a reading or a setting has changed."""
        basis = view.estimate, view.time, settings.ratings, settings.known.get(view.name), settings.bundle
        with self._lock:
            kept = self._replays.pop(view.name, None)
            if kept is None or kept[0] != basis:
                history, keywords = self.history(view.name), {**settings.ratings, **settings.known.get(view.name, {})}
                kept = basis, replayed(history, settings.model, keywords, estimates=_ESTIMATES)
            self._replays = dict([*self._replays.items(), (view.name, kept)][-_KEPT_REPLAYS:])
        return replace(kept[1], diagnosis=view.diagnosis, waiting_for=view.waiting_for)

    def _read(self) -> Snapshot:
        statuses, settings = read_state_status(self._directory, check=False), read_state_settings(self._directory)
        diagnoses = read_state_diagnoses(self._directory)
        views = {
            name: View(name, settings.rated_ah, settings.eol_ah, estimate, read_at, diagnoses.get(name), waiting_for)
            for name, estimate, read_at, waiting_for in statuses
        }
        return Snapshot(read_state_monitor(self._directory), settings, statuses, views)
