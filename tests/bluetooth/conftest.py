import tempfile
from pathlib import Path

import pytest

from tests.bluetooth.bluez import Bluez, PrivateBus


@pytest.fixture(autouse=True)
def bus_folder(monkeypatch):
    """Every test here has a private bus's address in place of the system's. A socket's path must be short."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={folder}/bus")
        monkeypatch.delenv("EDGE_RUL_BLUETOOTH_PASSWORD", raising=False)
        yield Path(folder)


@pytest.fixture
def bluez(bus_folder):
    with PrivateBus(bus_folder) as bus, Bluez(bus) as bluez:
        yield bluez
