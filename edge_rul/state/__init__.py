"""A monitor's state directory: every accepted reading and each cell's newest estimate, in SQLite."""

from edge_rul.state.reading import (
    CellStatus,
    MonitorStatus,
    StateSettings,
    is_state_directory,
    read_state_diagnoses,
    read_state_histories,
    read_state_model,
    read_state_monitor,
    read_state_settings,
    read_state_status,
)

__all__ = [
    "CellStatus",
    "MonitorStatus",
    "StateSettings",
    "is_state_directory",
    "read_state_diagnoses",
    "read_state_histories",
    "read_state_model",
    "read_state_monitor",
    "read_state_settings",
    "read_state_status",
]
