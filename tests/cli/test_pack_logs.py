"""A pack's log through the commands, and against the same samples on a link."""

import csv
import gzip
import logging
import re
import shlex
import sqlite3
from contextlib import closing
from unittest.mock import ANY

import pytest

from edge_rul.capacity import CHEMISTRIES
from edge_rul.capacity.settings import SOURCES
from edge_rul.files import read_histories
from edge_rul.state import read_state_histories
from edge_rul.state.reading import DATABASE_NAME
from edge_rul.words.notices import word
from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import PackState
from edge_rul_cli.inputs import read_cells
from edge_rul_cli.options import packs as pack_options
from examples.simulated_pack import LFP_V, Pack, lines, working_year
from tests.cli.monitor.rig import Running, wait_for
from tests.runtime.capacity.rig import cycled
from tests.support import ROOT, edge_rul, in_process, json_lines

NMC = "--rated-ah", 100, "--chemistry", "nmc", "--cells", 14
ROWS = cycled(Pack(step_s=60), 5, 0.3, 0.9).rows


def write(path, rows=ROWS):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(lines(rows)))
    return path


def converted(*arguments):
    return list(csv.DictReader(in_process("convert", *arguments).stdout.splitlines()))


def test_the_flags_offer_what_the_bridge_has():
    assert tuple(pack_options.CHEMISTRY.choices) == tuple(CHEMISTRIES)
    assert tuple(pack_options.SOURCE.choices) == SOURCES


def test_the_example_is_what_its_script_makes_and_reads_near_the_truth():
    path = ROOT / "examples/simulated_pack.csv.gz"
    assert gzip.decompress(path.read_bytes()).decode() == "".join(lines(working_year().rows))
    estimates = json_lines(in_process("predict", path, *NMC, "--tested", "2025-03-01=98.8", "--all", "--json").stdout)
    assert estimates[-1]["soh_low"] < 0.911 < estimates[-1]["soh_high"]
    assert estimates[-1]["soh"] == pytest.approx(0.911, abs=0.03)


def test_what_convert_prints_reads_back_with_every_figure_and_tells_the_notices(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    log, table = write(tmp_path / "van.csv"), tmp_path / "table.csv"
    table.write_text(in_process("convert", log, *NMC, "--signals").stdout)
    assert table.read_text().startswith("cell,cycle,capacity_ah,time,source,uncertainty_ah,settings_id,")
    (measured,), (read,) = read_cells([log], 100, chemistry="nmc", cells=14), read_histories(table, signals=True)
    assert list(read.readings()) == [each._replace(notices=()) for each in measured.readings()]
    assert word(measured.notices[-1][0]).finding in caplog.text
    direct, indirect = (in_process("predict", path, *NMC, "--all", "--json").stdout for path in (log, table))
    assert [each | {"notices": ANY} for each in json_lines(direct)] == json_lines(indirect)
    assert len(json_lines(direct)) == len(measured) > 4
    assert json_lines(direct)[-1]["source"] == "voltage"
    assert list(converted(log, *NMC)[0])[4:7] == ["source", "uncertainty_ah", "settings_id"]


@pytest.mark.parametrize(
    ("table", "header"),
    [
        ("cycle,energy_wh\n1,50.5\n2,50.1\n", "cell,cycle,capacity_wh,time"),
        ("cycle,soh_percent\n1,99.5\n2,98\n", "cell,cycle,capacity_percent,time"),
        ("date,capacity_ah\n2024-01-15,50\n2024-02-15,49.5\n2024-04-15,49\n", "cell,cycle,capacity_ah,time"),
        (
            "cycle,capacity_wh,uncertainty_wh\n1,50,2\n2,49,\n",
            "cell,cycle,capacity_wh,time,source,uncertainty_wh,settings_id",
        ),
    ],
)
def test_other_units_and_ages_read_back(tmp_path, table, header):
    (path := tmp_path / "a.csv").write_text(table)
    (again := tmp_path / "b.csv").write_text(in_process("convert", path).stdout)
    assert again.read_text().splitlines()[0] == header
    (one,), (two,) = read_histories(path), read_histories(again)
    assert (list(two.observations()), two.unit, two.age_from) == (list(one.observations()), one.unit, one.age_from)


def test_records_in_two_units_are_not_put_in_one_table(tmp_path):
    (tmp_path / "a.csv").write_text("cycle,energy_wh\n1,50\n")
    (tmp_path / "b.csv").write_text("cycle,capacity_ah\n1,50\n")
    assert "in Ah and Wh" in in_process("convert", tmp_path, expect=1).output


def test_without_the_packs_settings_there_is_no_estimate_but_a_command_that_gives_one(tmp_path):
    done = edge_rul("predict", write(tmp_path / "my van.csv"), "--rated-ah", 100, expect=1)
    assert done.stdout == ""
    by_voltage, by_soc = (shlex.split(each) for each in re.findall(r"'edge-rul (.*?)' \(", done.stderr))
    assert by_voltage[-4:] == ["--chemistry", "nmc", "--cells", "14"]
    for command, capacity_ah in (by_voltage, 82), (by_soc, 100):
        (estimate,) = json_lines(in_process(*command, "--json").stdout)
        assert estimate["capacity_ah"] == pytest.approx(capacity_ah, abs=1.645 * estimate["uncertainty_ah"])


@pytest.mark.parametrize(
    ("pack", "advice"),
    [({"curve_v": LFP_V, "cells": 16}, "--chemistry lfp --cells 16'"), ({"cells": 96}, "--chemistry nmc --cells N'")],
)
def test_the_number_of_cells_is_guessed_only_where_it_can_be(tmp_path, pack, advice):
    log = write(tmp_path / "a.csv", cycled(Pack(step_s=120, **pack), 4, 0.3, 0.9).rows)
    assert f"--rated-ah AH {advice}" in in_process("convert", log, expect=1).output


@pytest.mark.parametrize(
    ("flags", "status", "advice"),
    [
        (NMC[2:], 2, "add --rated-ah"),
        (NMC[:4], 2, "add --cells N"),
        ((*NMC[:2], "--cells", 14), 2, "add --chemistry"),
        ((*NMC, "--low-soc", 80), 2, "from 0 to 70"),
        ((*NMC[:5], 7), 1, "check --chemistry and --cells"),
        ((*NMC, "--capacity-from", "bms"), 1, "no full-charge capacity"),
    ],
)
def test_settings_that_cannot_work_are_named(tmp_path, flags, status, advice):
    assert advice in in_process("convert", write(tmp_path / "a.csv"), *flags, expect=status).output


def test_a_log_without_a_reading_says_what_would_give_one(tmp_path, caplog):
    flat = write(tmp_path / "flat.csv", Pack().to(0.7).rows)
    assert "--capacity-from soc" in in_process("predict", flat, *NMC, expect=1).output
    assert {row["cell"] for row in converted(flat, write(tmp_path / "van.csv"), *NMC)} == {"van"}
    assert "flat: the log is too short for a reading" in caplog.text


def test_a_folder_is_one_pack_with_join_and_a_table_beside_it_reads_as_usual(tmp_path):
    write(tmp_path / "van" / "march.csv", ROWS[:700])
    write(tmp_path / "van" / "april.csv", ROWS[700:])
    (tmp_path / "van" / "notes.txt").write_text("Serviced in April.\n")
    (table := tmp_path / "cell.csv").write_text("cycle,capacity_ah\n1,99\n")
    assert converted(tmp_path / "van", *NMC, "--join") == converted(write(tmp_path / "van.csv"), *NMC)
    assert {row["cell"] for row in converted(tmp_path / "van", table, *NMC)} == {"march", "april", "cell"}


def test_downloads_that_overlap_are_counted_once(tmp_path):
    for name, rows in ("first", ROWS[:700]), ("within", ROWS[100:300]), ("second", ROWS[400:]):
        write(tmp_path / "van" / f"{name}.csv", rows)
    assert converted(tmp_path / "van", *NMC, "--join") == converted(write(tmp_path / "van.csv"), *NMC)


def test_a_gauge_that_never_changes_is_suspected(tmp_path, caplog):
    (path := tmp_path / "a.csv").write_text(
        "time,current_a,voltage_v,full_charge_capacity_ah\n" + "".join(f"{60 * n},-1,52,97\n" for n in range(30))
    )
    (row,) = converted(path, "--rated-ah", 100, "--capacity-from", "bms")
    assert (row["capacity_ah"], row["source"], row["time"]) == ("97.0", "bms", "")
    assert "setting" in caplog.text


def test_a_log_and_a_link_give_the_same_readings_across_an_import_and_a_kill(tmp_path):
    jbd = registry.create("jbd", "serial")
    frames = [jbd.emulate(PackState(row.current_a, row.voltage_v, 14, 100, row.soc_percent))[-1] for row in ROWS]
    state, flags = tmp_path / "state", (*NMC, "--sample-step-s", 60)
    link = "--stdin", "--protocol", "jbd", "--state", state, *flags
    (whole,) = read_cells([write(tmp_path / "whole.csv")], 100, chemistry="nmc", cells=14, sample_step_s=60)

    def checkpoint():
        with closing(sqlite3.connect(state / DATABASE_NAME)) as database:
            return database.execute("SELECT checkpoint FROM batteries").fetchone()[0]

    edge_rul("monitor", "--state", state, "--import", write(tmp_path / "van.csv", ROWS[:500]), *flags)
    with Running(*link) as monitor:
        monitor.process.stdin.buffer.write(b"".join(frames[500:950]))
        monitor.process.stdin.flush()
        wait_for(
            lambda: f'"time_s":{60 * 950}.0,"elapsed_s"' in (text := checkpoint()) and '"is_flowing":false' in text
        )
        monitor.stop(9)
    with Running(*link) as monitor:
        monitor.process.stdin.buffer.write(b"".join(frames[950:]))
        monitor.process.stdin.close()
        assert monitor.process.wait(90) == 0
    (live,) = read_state_histories(state)
    assert ROWS[500].current_a and ROWS[950].current_a
    assert [each[:2] + each[3:] for each in live.observations()] == [
        each[:2] + each[3:] for each in whole.observations()
    ]
