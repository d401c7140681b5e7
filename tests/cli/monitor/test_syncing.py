"""A power cut loses whatever was not synced, so nothing may tell of a reading before its sync has returned."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from edge_rul.state import read_state_monitor
from tests.cli.monitor.rig import Running, stored, wait_for
from tests.cli.monitor.test_mqtt import Subscriber, free_port, mosquitto
from tests.support import unavailable


class SlowDisk:
    def __init__(self, folder):
        self._hold, library = folder / "hold", folder / "held_sync.so"
        compiler = shutil.which("gcc") or unavailable("gcc is not installed")
        subprocess.run(
            [compiler, "-shared", "-fPIC", Path(__file__).with_name("held_sync.c"), "-o", library], check=True
        )
        self.environment = os.environ | {"LD_PRELOAD": str(library), "HOLD": str(self._hold)}

    def hold(self):
        self._hold.touch()

    def await_sync(self, otherwise):
        """Returns once a sync has waited long enough for any output to show."""
        wait_for(lambda: self._hold.stat().st_size > 30 or otherwise())

    def release(self):
        self._hold.unlink()


@pytest.fixture
def disk(tmp_path):
    return SlowDisk(tmp_path)


def await_open_link(state):
    wait_for(lambda: (state / "state.sqlite3").exists() and read_state_monitor(state).link_state == "open")


def test_a_reading_is_synced_before_it_is_printed_or_answered(state, port, disk):
    port.plug()
    with Running("--serial", port.path, "--reply", "--rated-ah", 2, "--state", state, env=disk.environment) as monitor:
        await_open_link(state)
        port.write("\n1,2.0\n")
        monitor.estimates(1)
        port.read_until(b"\n")
        disk.hold()
        port.write("2,1.99\n")
        disk.await_sync(otherwise=lambda: monitor.printed > 1)
        assert (monitor.printed, port.read()) == (1, b"")
        disk.release()
        assert monitor.estimates(2)[-1]["cycle"] == 2
        assert port.read_until(b"\n")


def test_a_reading_is_synced_before_it_is_published_or_acknowledged(state, tmp_path, disk):
    port = free_port()
    flags = "--mqtt", f"mqtt://127.0.0.1:{port}/van", "--capacity-topic", "bms", "--rated-ah", 2, "--state", state
    with mosquitto(tmp_path, port, "allow_anonymous true\nlog_type all"), Subscriber(port) as peer:

        def subscriber():
            return re.findall(r"Sending PUBLISH to (edgerul\w+) .*'bms'", (tmp_path / "mosquitto.log").read_text())[0]

        def acknowledgements():
            return (tmp_path / "mosquitto.log").read_text().count("Received PUBACK from " + subscriber())

        with Running(*flags, env=disk.environment) as monitor:
            await_open_link(state)
            peer.client.publish("bms", '{"cycle": 1, "capacity": 2.0}', qos=1)
            wait_for(lambda: any('"cycle": 1' in each for each in peer.payloads("van/cell/state")))
            wait_for(lambda: acknowledgements() == 1)
            published = peer.payloads("van/cell/state")
            disk.hold()
            peer.client.publish("bms", '{"cycle": 2, "capacity": 1.99}', qos=1)
            disk.await_sync(otherwise=lambda: monitor.printed > 1)
            assert (acknowledgements(), peer.payloads("van/cell/state")) == (1, published)
        disk.release()
        with Running(*flags) as monitor:
            wait_for(lambda: stored(state) == {"cell": [(1, 2.0), (2, 1.99)]})
