"""Checkpoints of this release and of earlier ones."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from edge_rul.errors import StateError
from examples.simulated_pack import Electrodes, Pack
from tests.runtime.capacity.rig import Run, cycled

GOLDEN = Path(__file__).parents[2] / "golden"


def use(health):
    return cycled(Electrodes.random("nmc", 1).age(Pack(step_s=180, soc=0.3), health), 4, 0.3, 0.95).rows


def restored(stored):
    run = Run()
    run.counter.restore(stored)
    return run


def test_the_learned_cell_outlasts_progress_that_cannot_be_read():
    """The file holds a counter after `use(0.95)`, without its progress. A new counter could not tell the fade."""
    stored = json.loads((GOLDEN / "checkpoint-2.json").read_text())
    same, worn = (restored(stored).feed(use(health)) for health in (0.95, 0.85))
    assert worn.readings[0].settings_id == same.readings[0].settings_id == Run(use(0.95)).readings[0].settings_id
    assert np.median(worn.capacities_ah) / np.median(same.capacities_ah) == pytest.approx(0.895, abs=0.035)
    assert worn.readings[0].cycle >= round(stored["age_cycles"]) > 0


def test_release_1_1_gives_its_age_and_its_curve(tmp_path, caplog):
    with closing(sqlite3.connect(shutil.copy(GOLDEN / "state-2/state.sqlite3", tmp_path))) as database:
        stored = next(json.loads(text) for (text,) in database.execute("SELECT checkpoint FROM batteries") if text)
    counter = restored(stored).counter
    assert counter.age_cycles == pytest.approx(stored["age_cycles"])
    (cycle,) = counter.checkpoint()["cell"]["cycles"]
    assert 100 * np.exp(cycle["capacity"]) == pytest.approx(stored["progress"]["tally"]["last_capacity_ah"], rel=0.05)
    assert len(restored(counter.checkpoint()).feed(use(0.95)).readings) >= 3
    assert not caplog.records


def test_release_1_0_gives_its_age():
    assert restored({"age_cycles": 12.5, "depth_ah": 3.0}).counter.age_cycles == 12.5


@pytest.mark.parametrize("stored", [{}, [], {"age_cycles": "old"}, {"age_cycles": -1}])
def test_a_checkpoint_without_an_age_is_refused(stored):
    with pytest.raises(StateError, match="count of cycles is unreadable"):
        restored(stored)
