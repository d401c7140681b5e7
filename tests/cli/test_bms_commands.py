"""`simulate`, `probe` and `monitor` as real processes, joined by a pseudo-terminal."""

import json
import os
import select
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager
from itertools import islice

import pytest

from edge_rul.state import read_state_histories
from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import PackState
from tests.bridge.links import peers
from tests.support import EDGE_RUL, ROOT, edge_rul, json_lines

DBC = f"--dbc {shlex.quote(str(ROOT / 'tests/bridge/bms/pack.dbc'))}"


@contextmanager
def running(*arguments):
    command = [*EDGE_RUL, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def lines_of(stream):
    text = b""
    while True:
        assert select.select([stream], [], [], 120)[0], text
        chunk = os.read(stream.fileno(), 4096)
        assert chunk, text
        *lines, text = (text + chunk).split(b"\n")
        yield from (line.decode() for line in lines)


def first_lines(stream, count):
    return list(islice(lines_of(stream), count))


def is_counted(estimate):
    """Whether it comes from a whole discharge. A rough reading of the first part of one may come before."""
    return (estimate["uncertainty_ah"] or 0) < 0.02 * estimate["capacity_ah"]


def counted_estimates(process, count):
    return list(islice(filter(is_counted, (json.loads(line) for line in lines_of(process.stdout))), count))


@contextmanager
def simulating(*arguments):
    """The probe and monitor commands that `simulate` suggests."""
    with running("simulate", *arguments) as process:
        yield [shlex.split(line)[1:] for line in first_lines(process.stderr, 3)[1:]]


@pytest.mark.parametrize(
    "bms",
    [
        "--protocol jbd",
        "--protocol daly",
        "--protocol daly --link can",
        "--protocol jk --chemistry nmc --cells 13",
        "--protocol vedirect --cells 4",
        "--protocol pylontech",
        "--protocol pace",
        "--protocol seplos --address 3",
        "--protocol eg4",
        "--protocol pylontech-rs485 --cells 15",
        "--protocol jk-pb",
        "--register-map daly-81",
        "--protocol lines",
        "--protocol capacity-frame",
        f"{DBC} --current-signal PackCurrent --voltage-signal PackVoltage --soc-signal StateOfCharge",
        f"{DBC} --capacity-signal FullCharge --cycle-signal Cycles --signal resistance_ohm=Resistance",
    ],
    ids=lambda bms: bms.replace(DBC, "--dbc"),
)
def test_from_emulator_to_printed_rul(bms, tmp_path):
    file = tmp_path / "pack.csv"
    file.write_text("cycle,capacity_ah\n1,98\n2,95\n3,94\n")
    with (
        simulating(file, "--rated-ah", 100, "--sample-step-s", 60, *shlex.split(bms)) as (_, monitor),
        running(*monitor, "--json") as process,
    ):
        estimates = counted_estimates(process, 2)
    assert [estimate["cycle"] for estimate in estimates] == [1, 2]
    assert [estimate["capacity_ah"] for estimate in estimates] == pytest.approx([98, 95], rel=0.01)
    assert all(estimate["rul_cycles"] > 0 for estimate in estimates)


TOY = """
from edge_rul_bridge.protocols.bms.base import FramedProtocol


class Toy(FramedProtocol):
    bitrate, start, header_bytes = 9600, b"TOY", 3

    def __init__(self, *, steps_per_a=10):
        super().__init__()
        self._steps_per_a = steps_per_a

    def _frame_bytes(self, header):
        return 8

    def _is_intact(self, frame):
        return sum(frame) % 256 == 0

    def _decode(self, frame):
        current, voltage = int.from_bytes(frame[3:5], signed=True), int.from_bytes(frame[5:7])
        return self._sample(current / self._steps_per_a, voltage / 100)

    def emulate(self, pack):
        current, voltage = round(self._steps_per_a * pack.current_a), round(100 * pack.voltage_v)
        body = self.start + current.to_bytes(2, signed=True) + voltage.to_bytes(2)
        return [body + bytes([-sum(body) % 256])]
"""
TOY_ENTRY = '"toy": Entry(serial="toy.Toy", options=(Option("--steps-per-a N", "The resolution.", int),)),'


def test_a_protocol_is_added_with_one_file_and_one_line(tmp_path, monkeypatch):
    protocols = shutil.copytree(ROOT / "firmware_bridge/edge_rul_bridge", tmp_path / "edge_rul_bridge") / "protocols"
    (protocols / "toy.py").write_text(TOY)
    registry = protocols / "registry.py"
    registry.write_text(registry.read_text().replace("PROTOCOLS = {", f"PROTOCOLS = {{\n    {TOY_ENTRY}"))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with (
        simulating("--protocol", "toy", "--steps-per-a", 200, "--sample-step-s", 60) as (_, monitor),
        running(*monitor, "--json") as process,
    ):
        (estimate,) = counted_estimates(process, 1)
    assert estimate["capacity_ah"] == pytest.approx(100, rel=0.05)
    assert estimate["rul_cycles"] > 0


def test_probe_shows_values_and_judges_the_sign():
    with simulating("--protocol", "daly", "--real-time") as (probe, _):
        (line,) = edge_rul(*probe, "--count", 1).stdout.splitlines()
        inverted = edge_rul(*probe, "--count", 4, "--invert-current", "--current-scale", 2, "--json")
    assert "+50.00 A  charging" in line
    assert [sample["current_a"] for sample in json_lines(inverted.stdout)] == [-100] * 4
    assert "sign looks reversed" in inverted.stderr


def test_each_module_on_a_bus_gets_its_own_estimate():
    with (
        simulating("--protocol", "pace", "--address", 1, "--address", 4, "--sample-step-s", 60) as (_, monitor),
        running(*monitor, "--cell", "rack", "--json") as process,
    ):
        estimates = counted_estimates(process, 2)
    assert [estimate["cell"] for estimate in estimates] == ["rack-1", "rack-4"]
    assert [estimate["capacity_ah"] for estimate in estimates] == pytest.approx([100, 100], rel=0.05)


def test_a_wrong_dialect_is_answered_with_the_right_one():
    (frame,) = registry.create("seplos", "serial").emulate(PackState(-5, 52.8, 16, 100))
    done = edge_rul("probe", "--stdin", "--protocol", "pylontech-rs485", stdin=frame.decode(), expect=1)
    assert "add up to 52.8 V and the pack reads 5.28 V; they decode with --protocol seplos" in done.stderr


def test_a_tables_signals_reach_the_state(tmp_path):
    table = "cycle,capacity_ah,resistance_ohm\n1,1.99,0.02\n2,1.98,resistance_ohm=0.03\n"
    edge_rul("monitor", "--stdin", "--rated-ah", 2, "--state", tmp_path, stdin=table)
    (history,) = read_state_histories(tmp_path)
    assert history.signals["resistance_ohm"].tolist() == [0.02, 0.03]


def test_a_pack_that_the_protocol_cannot_carry_is_refused():
    done = edge_rul("simulate", "--protocol", "pace", "--cells", 32, expect=1)
    assert "change --rated-ah or --cells" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("monitor --stdin --rated-ah 100 --protocol jbd", "add --chemistry lfp or nmc"),
        ("monitor --stdin --rated-ah 100 --protocol vedirect", "with --cells N"),
        ("monitor --stdin --rated-ah 100 --protocol vedirect --chemistry lfp", "add --cells N"),
        ("monitor --stdin --rated-ah 100 --protocol jk --chemistry lfp --low-soc nan", "from 0 to 70"),
        ("monitor --stdin --rated-ah 100 --chemistry lfp", "name its --protocol"),
        ("probe --stdin --protocol pylontech", "use --can"),
        ("probe --stdin --invert-current", "name its --protocol"),
        ("probe --can virtual:0 --current-signal I", "add --dbc"),
        (f"probe --can virtual:0 {DBC} --current-signal I", "--voltage-signal"),
        (f"probe --can virtual:0 {DBC} --current-signal I --voltage-signal V --signal R", "with any --signal"),
        ("probe --stdin --protocol jbd --address 2", "--address is for the protocol 'daly' or"),
        ("simulate", "give either --protocol"),
        ("simulate cell.csv --protocol jbd", "needs --rated-ah"),
        ("simulate --protocol jbd --link can", "no can link"),
    ],
)
def test_a_missing_or_stray_flag_is_named(arguments, advice):
    assert advice in edge_rul(*shlex.split(arguments), stdin="", expect=2).stderr.splitlines()[-1]


@pytest.mark.parametrize(
    "arguments", ["probe --bluetooth scan", "monitor --bluetooth A4:C1:37:12:34:56 --rated-ah 100"]
)
def test_bluetooth_on_an_old_python_is_refused_in_one_line(arguments):
    as_3_11 = (
        "import sys, edge_rul_cli.main; sys.version_info = min(sys.version_info, (3, 11, 9)); edge_rul_cli.main.main()"
    )
    done = subprocess.run([sys.executable, "-c", as_3_11, *arguments.split()], capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "needs Python 3.12 or later" in line) == (1, True)


def test_probe_shows_a_blank_cell_as_null(tmp_path):
    with peers.running(peers.Broker(tmp_path)) as broker:
        flags = "--mqtt", broker.url, *(f"--{role}-topic=bms" for role in ("current", "voltage", "cells"))
        with running("probe", *flags, "--json") as process:
            first_lines(process.stderr, 1)
            broker.publish("bms", '{"current": -2, "voltage": 9.9, "cell_voltages": [3.3, null, 3.31]}')
            assert json.loads(first_lines(process.stdout, 1)[0])["cell_voltages_v"] == [3.3, None, 3.31]
