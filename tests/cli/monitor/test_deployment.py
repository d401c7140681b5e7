import os
import shutil
import socket
import subprocess

import cantools
import pytest

from edge_rul import Estimator, load
from edge_rul.history import Reading
from edge_rul_bridge.protocols.base import CapacityReport
from edge_rul_bridge.protocols.readings.capacity_frame import CapacityFrame, reading_frame
from edge_rul_cli.commands.monitor import command as monitor_command
from tests.cli.monitor.rig import Running, expected, piped
from tests.support import ROOT, edge_rul, json_lines, unavailable

FIRMWARE = r"""
#include <stdio.h>
#include <string.h>
#include "edge_rul.h"

int main(int count, char **arguments)
{
    char line[EDGE_RUL_LINE_SIZE], name[EDGE_RUL_NAME_MAX + 2] = {0};
    uint8_t data[8];
    (void)count;
    if (!strcmp(arguments[1], "reply")) {
        if (fread(data, 1, 8, stdin) != 8) return 1;
        edge_rul_reply reply = edge_rul_decode_reply(data);
        printf("%d %d %d %d %d", reply.cell, reply.rul_cycles, reply.rul_low, reply.soh_half_percent, reply.status);
        return 0;
    }
    for (uint16_t cycle = 299; cycle < 310; cycle++) {
        uint32_t capacity_uah = 2000050u - 700u * (cycle - 299u);
        if (!strcmp(arguments[1], "lines")) {
            fwrite(line, 1, edge_rul_encode_line(line, sizeof line, "513", cycle, capacity_uah), stdout);
            continue;
        }
        edge_rul_encode_frame(data, 513, cycle, capacity_uah);
        printf("T%08lX8", EDGE_RUL_READING_ID);
        for (int i = 0; i < 8; i++) printf("%02X", data[i]);
        printf("\r");
    }
    memset(name, 'x', EDGE_RUL_NAME_MAX + 1);
    return edge_rul_crc("123456789", 9) != 0x29B1
        || edge_rul_encode_line(line, sizeof line, name + 1, UINT32_MAX, UINT32_MAX) >= sizeof line
        || edge_rul_encode_line(line, sizeof line, name, 1, 1) || edge_rul_encode_line(line, sizeof line, "a,b", 1, 1)
        || edge_rul_encode_line(line, 10, NULL, 1, 1) || !edge_rul_encode_line(line, sizeof line, NULL, 0, 0)
        || strncmp(line, "0,0.000000*", 11);
}
"""


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    program = tmp_path_factory.mktemp("firmware") / "firmware"
    compiler = shutil.which("cc") or unavailable("there is no C compiler")
    strict = "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"
    command = [compiler, *strict, "-I", ROOT / "firmware_bridge", "-o", program, "-x", "c", "-"]
    subprocess.run(command, input=FIRMWARE, text=True, check=True)
    return lambda mode, data=b"": subprocess.run([program, mode], input=data, capture_output=True, check=True).stdout


def test_the_c_headers_bytes_reach_the_real_monitor(firmware, port):
    wanted = expected([(299 + step, (2_000_050 - 700 * step) / 1e6) for step in range(11)], cell="513")
    assert piped(firmware("lines").decode(), "--require-checksum") == wanted
    port.plug()
    with Running("--can", f"slcan:{port.path}", "--rated-ah", 2) as monitor:
        port.read_until(b"O\r")
        port.write(firmware("frames"))
        assert monitor.estimates(11) == wanted


def test_the_dbc_file_and_the_header_agree_with_the_frames(firmware):
    database = cantools.database.load_file(ROOT / "firmware_bridge/edge_rul.dbc")
    reading = reading_frame(1999, 40_000, 280.123456)
    assert database.get_message_by_name("CapacityReading").is_extended_frame
    assert database.decode_message(*reading[:2]) == {
        "cell": 1999,
        "cycle": 40_000,
        "capacity_ah": pytest.approx(280.123456),
    }
    estimate = Estimator(load(), rated_ah=2).update(100, 1.9)
    reply = CapacityFrame().reply(CapacityReport("1999", Reading(100, 1.9)), estimate)
    assert database.decode_message(*reply[:2]) == {
        "cell": 1999,
        "rul_cycles": estimate.rul_cycles,
        "rul_low": estimate.rul_low,
        "soh_percent": 95,
        "status": estimate.status,
    }
    raw = database.decode_message(*reply[:2], decode_choices=False, scaling=False)
    assert list(map(int, firmware("reply", reply.data).split())) == list(raw.values())


def test_systemd_accepts_the_unit():
    analyze = shutil.which("systemd-analyze") or unavailable("systemd-analyze is not installed")
    done = subprocess.run([analyze, "verify", ROOT / "deploy/edge-rul.service"], capture_output=True, text=True)
    assert done.returncode == 0
    assert "edge-rul" not in done.stderr


def test_it_is_ready_and_feeds_the_watchdog_while_the_port_is_absent(tmp_path, port):
    address = f"edge-rul-test-{os.getpid()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{address}")
        systemd.settimeout(90)
        environment = os.environ | {"NOTIFY_SOCKET": f"@{address}", "WATCHDOG_USEC": "600000"}
        with Running("--serial", port.path, "--rated-ah", 2, env=environment) as monitor:
            messages = []
            while messages.count("WATCHDOG=1") < 2:
                messages.append(systemd.recv(1000).decode())
            assert messages[0] == "READY=1"
            assert f"STATUS=waiting for {port.path}: there is no such port" in messages
            monitor.process.terminate()
            while systemd.recv(1000) != b"STOPPING=1":
                pass
            assert monitor.process.wait(90) == 0


def test_the_sample_settings_load_and_flags_override_them(state):
    flags = "--config", ROOT / "deploy/monitor.toml", "--state", state, "--stdin", "--json"
    assert json_lines(edge_rul("monitor", *flags, stdin="1,95\n").stdout) == expected([(1, 95)], rated_ah=100)


def test_a_path_in_the_settings_is_relative_to_their_file(tmp_path):
    config = tmp_path / "monitor.toml"
    config.write_text('stdin = true\njson = true\nrated-ah = 2\nstate = "kept"\ncell = "van"\nstart_cycle = 50\n')
    assert json_lines(edge_rul("monitor", "--config", config, stdin="1,2\n").stdout) == expected([(50, 2)], cell="van")
    assert (tmp_path / "kept/state.sqlite3").exists()


@pytest.mark.parametrize(("value", "addresses"), [("[1, 2]", (1, 2)), ("3", (3,))])
def test_a_flag_that_repeats_takes_a_list_or_one_value(tmp_path, value, addresses):
    (config := tmp_path / "monitor.toml").write_text(f"address = {value}")
    assert monitor_command.make_context("monitor", ["--config", str(config)]).params["address"] == addresses


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("rated_amp_hours = 2", "did you mean 'rated_ah'?"),
        ("rated_ah = true", "rated_ah must be a number"),
        ("rated_ah = -1", "not a finite number above 0"),
        ('replace = "cell"', "would act at every start"),
        ("serial = /dev/ttyUSB0", "not valid TOML"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, setting, words):
    (config := tmp_path / "monitor.toml").write_text(setting)
    error = edge_rul("monitor", "--config", config, expect=1).stderr
    assert words in error and str(config) in error and error.count("\n") == 1


def test_the_demo_converges_on_the_simulated_life():
    output = edge_rul("demo").stdout
    rows = [line.split() for line in output.splitlines() if "%" in line and "range" not in line]
    errors = [abs(int(estimate) - int(true)) for _, _, true, estimate, *_ in rows]
    assert "simulated" in output
    assert len(errors) == 21
    assert errors[-1] <= 30 and sum(errors[-5:]) < sum(errors[:10])


def test_the_unit_leaves_the_way_to_bluez_open():
    lines = (ROOT / "deploy/edge-rul.service").read_text().splitlines()
    settings = dict(line.split("=", 1) for line in lines if "=" in line and not line.startswith("#"))
    assert {"AF_UNIX", "AF_BLUETOOTH"} <= set(settings["RestrictAddressFamilies"].split())
    assert not settings.keys() & {"PrivateNetwork", "PrivateUsers", "InaccessiblePaths", "TemporaryFileSystem"}
