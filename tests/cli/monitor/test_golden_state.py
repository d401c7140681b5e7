"""A database of each format, from made-up and simulated readings. Every later release must read and continue them."""

import resource
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime

from edge_rul.state import (
    read_state_diagnoses,
    read_state_histories,
    read_state_model,
    read_state_settings,
    read_state_status,
)
from edge_rul.state.database import format_version
from tests.cli.monitor.rig import Running, piped, stored
from tests.support import GOLDEN, edge_rul


def test_state_format_1_is_read_and_continued(state):
    shutil.copytree(GOLDEN / "state-1", state)
    van = [(40, 97.5), (41, 97.25), (42, 97.0)]
    assert stored(state) == {"house (replaced 1)": [(1, 100.5), (2, 100.25)], "house": [(1, 104.0)], "van": van}
    assert read_state_model(state)[1:] == (100, 70)
    assert [(cell.cell, cell.estimate.cycle, cell.time) for cell in read_state_status(state)] == [
        ("house", 1, datetime(2024, 2, 1, 6, tzinfo=UTC)),
        ("van", 42, datetime(2024, 2, 3, 7, tzinfo=UTC)),
    ]
    piped("van,41,97.25\nvan,0,97.0\nvan,1,96.75\n", "--state", state, "--rated-ah", 100)
    assert stored(state)["van"] == [*van, (43, 96.75)]


def test_state_format_2_is_read_and_continued(state):
    shutil.copytree(GOLDEN / "state-2", state)
    house, van = read_state_histories(state)
    assert list(van.observations()) == [
        (40, 97.5, datetime(2024, 2, 1, 7, tzinfo=UTC), {"resistance_ohm": 0.011}, 1.5, "soc", "a"),
        (41, 97.25, datetime(2024, 2, 2, 7, tzinfo=UTC), None, None, None, None),
    ]
    assert (house.cell, len(house), set(house.sources)) == ("house", 21, {"voltage"})
    settings = read_state_settings(state)
    assert (settings.eol_ah, settings.rated_cycles, settings.pack) == (70, 3000, {"chemistry": "nmc", "cells": 14})
    edge_rul("monitor", "--stdin", "--protocol", "jbd", "--state", state, stdin="")  # restores the checkpoint
    assert [(cell.cell, bool(cell.waiting_for)) for cell in read_state_status(state)] == [
        ("house", True),
        ("van", False),
    ]
    piped("van,42,97.0\n", "--state", state, "--rated-ah", 100)
    assert stored(state)["van"][-1] == (42, 97.0)


def test_state_format_3_is_read_and_continued(state):
    shutil.copytree(GOLDEN / "state-3", state)
    house, van = read_state_histories(state)
    *_, newest = house.readings()
    assert (len(house), newest.scale_uncertainty_ah, newest.fade_uncertainty) == (43, 8.392, 0.9)
    assert [notice.code for notice in newest.notices] == ["shallow_cycles"]
    assert (van.age_from, van.capacities_ah.tolist()) == ("time", [97.5, 96.5])
    settings = read_state_settings(state)
    assert (settings.eol_ah, settings.rated_cycles, settings.rated_years) == (70, 3000, 12)
    assert settings.known["house"]["installed"] == date(2025, 1, 15)
    assert settings.known["house"]["tested"] == {date(2025, 3, 1): 98.8}
    restored = edge_rul("monitor", "--stdin", "--protocol", "jbd", "--state", state, stdin="")
    assert "unreadable" not in restored.stderr
    assert read_state_diagnoses(state)["house"].totals.charge_out_ah == 2580.035
    assert piped("van,3,95.5,2025-01-10\n", "--state", state, "--rated-ah", 100)[0]["age_from"] == "time"


def test_readers_leave_format_1_as_it_is(state):
    shutil.copytree(GOLDEN / "state-1", state)
    assert stored(state) and read_state_status(state) and read_state_settings(state).rated_cycles is None
    assert [path.name for path in state.iterdir()] == ["state.sqlite3"]
    assert (state / "state.sqlite3").read_bytes() == (GOLDEN / "state-1/state.sqlite3").read_bytes()


def test_format_1_on_a_full_disk_is_estimated_from_and_migrates_once_there_is_room(state):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))

    def version():
        with closing(sqlite3.connect(state / "state.sqlite3")) as database:
            return format_version(database)

    shutil.copytree(GOLDEN / "state-1", state)
    with Running("--stdin", "--state", state, preexec_fn=fill_disk) as monitor:
        monitor.write("van,43,96.75\n")
        assert monitor.estimates(1)[0]["cycle"] == 43
        assert version() == 1
        resource.prlimit(monitor.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert monitor.stop() == 0
    assert (version(), stored(state)["van"][-2:]) == (3, [(42, 97.0), (43, 96.75)])
