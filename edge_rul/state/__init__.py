"""A monitor's state directory: every accepted reading and each cell's newest estimate, in SQLite.

Examples:
    >>> is_state_directory("home")  # as `edge-rul monitor` left it, after importing examples/simulated_home.csv
    True
    >>> [(history.cell, len(history)) for history in read_state_histories("home")]
    [('house', 60)]
    >>> [(status.cell, status.estimate.cycle) for status in read_state_status("home")]
    [('house', 1250)]
    >>> read_state_settings("home").rated_ah, read_state_model("home")[2], read_state_monitor("home").link_state
    (280.0, 224.0, 'stopped')
    >>> read_state_diagnoses("home")  # a table of capacities has no samples
    {}
"""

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
