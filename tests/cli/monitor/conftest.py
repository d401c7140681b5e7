import pytest

from tests.cli.monitor.rig import Port


@pytest.fixture
def port(tmp_path):
    port = Port(tmp_path / "port")
    yield port
    port.unplug()


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"
