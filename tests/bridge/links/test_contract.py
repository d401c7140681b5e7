"""What every link must do."""

import subprocess
import sys
from pathlib import Path

import click
import pytest

from edge_rul_bridge import links
from edge_rul_bridge.links import power_supply, silence
from edge_rul_bridge.links.can_bus import slcan
from edge_rul_bridge.links.registry import LINKS
from tests.bridge.links import peers
from tests.bridge.links.peers import PACK, connect, drive, first, running
from tests.support import json_lines

PEERS = [
    peers.Shunt,
    peers.Gateway,
    peers.Adapter,
    peers.ModbusTcpServer,
    peers.ModbusRtuServer,
    peers.Broker,
    peers.Sysfs,
]


@pytest.fixture(params=PEERS)
def peer(request, tmp_path, monkeypatch):
    monkeypatch.setattr(power_supply, "POLL_S", 0.02)
    monkeypatch.setattr(slcan, "_ANSWER_S", 0.02)
    peer = request.param(tmp_path)
    yield peer
    peer.stop()


def test_every_live_link_has_a_peer(tmp_path):
    flags = {flag for peer in PEERS for flag in peer(tmp_path).flags}
    assert {entry.options[0].flag for entry in LINKS} - flags == {"--stdin", "--bluetooth"}  # see tests/bluetooth


def test_it_waits_for_its_peer_and_survives_its_restart(peer):
    with connect(*peer.flags, "--invert-current") as connection:
        connection.link.close()
        for current_a in (-12.5, 3.0):
            drive(connection, lambda _: connection.fault not in (None, "not opened yet"))
            assert connection.status == ("gone", f"waiting for {connection.link.name}: {connection.fault}")
            peer.show(PACK._replace(current_a=current_a))
            peer.start()
            samples = drive(connection, lambda items, a=current_a: items and items[-1].current_a == -a)
            assert (samples[-1].voltage_v, samples[-1].after_gap) == (52.8, False)
            assert connection.status.state == "open"
            peer.stop()


def test_a_silent_link_says_so_and_is_reopened(peer, monkeypatch, caplog):
    monkeypatch.setattr(silence, "BMS_PATIENCE_S", 0.1)
    with running(peer), connect(*peer.flags) as connection:
        openings, really_open = [], connection.link.open
        monkeypatch.setattr(connection.link, "open", lambda **options: openings.append(really_open(**options)))
        assert drive(connection, lambda _: len(openings) == 2) == []
        assert connection.status.state == "silent"
        assert caplog.text.count(connection.status.detail) == 1
        peer.show(PACK)
        assert first(connection)[:2] == PACK[:2]
        assert connection.status.state == "open"


def test_closing_frees_it_for_the_next_reader(peer):
    peer.show(PACK)
    with running(peer):
        for _ in range(2):
            with connect(*peer.flags) as connection:
                assert first(connection)[:2] == PACK[:2]


TOY = """
from edge_rul_bridge.links.base import Link


class ToyLink(Link[bytes]):
    name, is_live = "the toy", False

    def __init__(self, toy, toy_cycles=1):
        self._lines = [f"{cycle},{toy}\\n".encode() for cycle in range(toy_cycles, 0, -1)]

    def open(self, *, usual_bitrate, listen_only):
        pass

    def receive(self, timeout_s):
        if not self._lines:
            raise EOFError
        return self._lines.pop()
"""
TOY_ENTRY = 'Entry("toy.ToyLink", Option("--toy AH", "Read a toy."), Option("--toy-cycles N", "Its age.", range(1, 9)))'
# The package looks in the test's folder first, where the toy and the edited registry are.
LAUNCHER = """
import atexit, sys
import edge_rul_bridge.links
edge_rul_bridge.links.__path__.insert(0, sys.argv.pop(1))
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
from edge_rul_cli.main import main
main()
"""


def test_a_toy_link_takes_one_file_and_one_line_and_no_other_link_is_imported(tmp_path):
    registry = Path(links.__file__).with_name("registry.py").read_text()
    (tmp_path / "registry.py").write_text(registry.replace("LINKS = [\n", f"LINKS = [\n    {TOY_ENTRY},\n"))
    (tmp_path / "toy.py").write_text(TOY)
    (tmp_path / "monitor.toml").write_text('toy = "1.9"\ntoy_cycles = 3\nrated_ah = 2\n')
    monitor, probe = (
        subprocess.run([sys.executable, "-c", LAUNCHER, tmp_path, *flags], capture_output=True, text=True, check=True)
        for flags in (["monitor", "--config", tmp_path / "monitor.toml", "--json"], ["probe", "--toy", "1.8"])
    )
    assert [(each["cycle"], each["capacity_ah"]) for each in json_lines(monitor.stdout)] == [
        (n, 1.9) for n in (1, 2, 3)
    ]
    assert probe.stdout == "cycle 1  1.8 Ah\n"
    imported = set(monitor.stderr.split())
    assert not imported & {"serial", "can", "paho", "pymodbus"}
    shared = {"base", "connection", "registry", "silence"}
    assert {name.split(".")[2] for name in imported if name.startswith("edge_rul_bridge.links.")} == {"toy", *shared}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "exactly one of --serial PORT, "),
        ("--stdin --power-supply BAT0", "exactly one of"),
        ("--can virtual:0 --baud 9600", "--baud is for --serial; --can takes --bitrate"),
        ("--can slcan:port@fast", "slcan:PORT@BAUD"),
        ("--serial socket://127.0.0.1", "socket://HOST:PORT"),
        ("--serial socket://127.0.0.1:99999", "socket://HOST:PORT"),
        ("--serial socket://127.0.0.1:1 --baud 9600", "set on the gateway"),
        ("--modbus 127.0.0.1", "add --register-map"),
        ("--modbus 127.0.0.1 --register-map nonesuch", "or one of daly-81, daly-d2, pace, seplos-v3, victron-gx"),
        ("--can virtual:0 --register-map pace", "--serial PORT or --modbus HOST"),
        ("--stdin --register-map pace --protocol jbd", "drop --protocol"),
        ("--stdin --unit-id 2", "add --register-map"),
        ("--current-topic i --voltage-topic v", "add --mqtt"),
        ("--mqtt mqtt://127.0.0.1 --current-topic i", "--current-topic and --voltage-topic"),
        ("--mqtt mqtt://127.0.0.1 --capacity-topic c --soc-topic s", "or else --capacity-topic"),
        ("--mqtt mqtt://127.0.0.1 --capacity-topic bms/#", "without wildcards"),
        ("--power-supply BAT0 --protocol jbd", "drop --protocol"),
    ],
)
def test_flags_that_cannot_work_are_refused_before_anything_is_opened(flags, words):
    with pytest.raises(click.UsageError) as refusal:
        connect(*flags.split())
    assert words in refusal.value.message
