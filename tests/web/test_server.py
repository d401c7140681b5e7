import json
import logging
import shutil
import socket
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from html import escape
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families

from edge_rul.errors import StateError
from edge_rul.files import read_histories
from edge_rul.state import read_state_histories, reading
from edge_rul_bridge.web import live, server
from tests.support import ROOT, edge_rul, in_process, json_lines
from tests.web.serving import check_metrics, eventually, lines, monitoring, serving

ODD_NAME = "=<b>a&b\\ ../电池?#"


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    directory = tmp_path_factory.mktemp("web") / "state"
    text = lines("shed", range(1, 31)) + lines(ODD_NAME, range(1, 21), fade_ah=0.01)
    edge_rul("monitor", "--stdin", "--rated-ah", 2, "--state", directory, stdin=text)
    return directory


@pytest.fixture(scope="module")
def site(state):
    with serving(state) as running:
        yield running


@pytest.fixture
def copy(state, tmp_path):
    return shutil.copytree(state, tmp_path / "state")


def test_the_estimates_are_those_of_status(site, state):
    printed = json_lines(in_process("status", "--state", state, "--json").stdout)
    assert [each["cell"] for each in printed] == ["shed", ODD_NAME]
    assert json.loads(site.ask("/estimates.json").text) == printed
    assert json.loads(site.ask("/estimates.json?battery=shed").text) == printed[:1]


def test_the_readings_read_back_and_hold_no_formula(site, state, tmp_path):
    (path := tmp_path / "readings.csv").write_text(text := site.ask("/readings.csv").text, encoding="utf-8")
    assert "\n=" not in text
    served, stored = read_histories([path], rated_ah=2), read_state_histories(state)
    assert {each.cell: list(each) for each in served} == {each.cell: list(each) for each in stored}
    assert len(site.ask("/readings.csv?battery=shed").text.splitlines()) == 31


def test_the_metrics_pass_promtool_and_agree_with_the_estimates(site):
    text, estimates = site.ask("/metrics").text, json.loads(site.ask("/estimates.json").text)
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    assert all(sample.name.startswith("edge_rul_") for sample in samples)
    values = {(sample.name, sample.labels.get("battery")): sample.value for sample in samples}
    for estimate in estimates:
        assert values["edge_rul_health_ratio", estimate["cell"]] == estimate["soh"]
        assert values["edge_rul_remaining_life_low_cycles", estimate["cell"]] == estimate["rul_low"]
    assert values["edge_rul_last_reading_timestamp_seconds", "shed"] == 1738281600  # 31 January 2025
    assert values["edge_rul_link_up", None] == values["edge_rul_monitor_running", None] == 0
    check_metrics(text)


def test_a_name_stays_text_and_leads_to_its_page(site):
    table, link = site.ask().text, f"?battery={quote(ODD_NAME, safe='')}"
    assert f'href="{link}"' in table
    for page in (table, site.ask(f"/{link}").text):
        assert escape(ODD_NAME) in page
        assert "<b>a" not in page
    missing = site.ask("/?battery=%3Cb%3Egone")
    assert (missing.status, "No such battery" in missing.text, "<b>gone" in missing.text) == (404, True, False)


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PATCH", "OPTIONS"])
def test_it_only_reads(site, method):
    response = site.ask("/", method)
    assert (response.status, response.headers["Allow"]) == (405, "GET, HEAD")


@pytest.mark.parametrize("path", ["/", "/estimates.json", "/metrics", "/readings.csv", "/state.sqlite3"])
def test_head_is_get_without_the_body(site, path):
    with socket.create_connection(("127.0.0.1", site.port)) as client:
        client.sendall(f"HEAD {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n".encode())
        head, _, body = client.makefile("rb").read().decode().partition("\r\n\r\n")
    whole = site.ask(path)
    assert whole.status == (404 if "sqlite" in path else 200)
    assert (int(head.split()[1]), body) == (whole.status, "")
    assert whole.headers["Content-Type"] in head


def test_a_foreign_host_is_refused_on_loopback(site):
    for host in ("localhost", "LOCALHOST:9000", "127.0.0.1:8470", "[::1]:8470"):
        assert site.ask(Host=host).status == 200
    for host in ("other.test", "localhost.other.test", "127.0.0.1.other.test:8470", "[", ""):
        response = site.ask("/estimates.json", Host=host)
        assert (response.status, "shed" in response.text) == (403, False)


@pytest.mark.parametrize(("address", "is_open"), [("127.0.0.1", False), ("0.0.0.0", True)])
def test_beyond_loopback_it_says_that_it_has_no_login(state, monkeypatch, caplog, address, is_open):
    """The socket is a stand-in, so that nothing listens."""

    class Listener:
        def getsockname(self):
            return address, 8470

    statuses = []
    request = {"HTTP_HOST": "pi.test", "REQUEST_METHOD": "GET", "PATH_INFO": "/metrics", "QUERY_STRING": ""}
    monkeypatch.setattr(server.socket, "create_server", lambda *_, **__: Listener())
    monkeypatch.setattr(server.waitress, "serve", lambda site, **_: site(request, lambda *a: statuses.append(a[0])))
    with caplog.at_level(logging.INFO):
        server.serve(state, address, 8470)
    assert ("no login" in caplog.text) == is_open
    assert statuses == ["200 OK" if is_open else "403 Forbidden"]


def test_a_bad_start_gets_one_line(site, state, tmp_path):
    assert "holds no monitor state" in in_process("serve", tmp_path, "--listen", "127.0.0.1:0", expect=1).stderr
    assert "already in use" in in_process("serve", state, "--listen", f"127.0.0.1:{site.port}", expect=1).stderr
    for address in ("8470", "127.0.0.1:99999", "localhost:"):
        assert "HOST:PORT" in in_process("serve", state, "--listen", address, expect=2).stderr


def test_a_state_that_goes_missing_or_becomes_newer_is_explained_until_it_is_back(copy):
    database, before = copy / "state.sqlite3", (copy / "state.sqlite3").read_bytes()
    with serving(copy) as running:
        for path in ("/", "/?battery=shed", "/readings.csv"):
            assert running.ask(path).status == 200
        assert database.read_bytes() == before
        with closing(sqlite3.connect(database)) as connection:
            connection.execute("PRAGMA user_version = 99")
        eventually(lambda: "upgrade edge-rul" in running.ask().text)
        database.unlink()
        eventually(lambda: "holds no monitor state" in running.ask().text)
        assert running.ask().status == running.ask("/metrics").status == 503
        database.write_bytes(before)
        eventually(lambda: running.ask().status == 200)


def test_the_page_estimates_as_the_monitor_did_with_all_that_its_owner_told_it(copy):
    edge_rul("monitor", "--state", copy, "--cell", "shed", "--installed", "2023-06-01", "--rated-years", 8)
    _, settings, _, views = (state := live.LiveState(copy)).snapshot()
    assert state.replayed(views["shed"], settings).estimate == views["shed"].estimate


def test_a_locked_state_is_explained(copy, monkeypatch):
    monkeypatch.setattr(reading, "_PATIENCE_S", 0.1)
    with closing(sqlite3.connect(copy / "state.sqlite3")) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(StateError, match="another program has it locked"):
            live.LiveState(copy).snapshot()


def test_many_clients_cost_the_monitor_no_reading(tmp_path):
    with monitoring(tmp_path) as feed:
        feed(lines("shed", [1]))
        with serving(tmp_path) as running, ThreadPoolExecutor(50) as clients:
            answers = clients.map(running.ask, ["/", "/readings.csv", "/metrics"] * 100)
            feed(lines("shed", range(2, 41)))
            assert {answer.status for answer in answers} == {200}
            eventually(lambda: "40 readings" in running.ask().text)
            assert "edge_rul_link_up 1" in running.ask("/metrics").text


def test_the_unit_runs_a_valid_command_and_cannot_write_the_state():
    unit = dict(
        line.split("=", 1) for line in (ROOT / "deploy/edge-rul-web.service").read_text().splitlines() if "=" in line
    )
    assert in_process(*unit["ExecStart"].split()[2:], "--help").stdout.startswith("Usage:")
    assert unit["ProtectSystem"] == "strict"
    assert not {"StateDirectory", "ReadWritePaths"} & unit.keys()
