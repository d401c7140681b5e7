"""A database that the first release wrote, from made-up readings. Every later release must read and continue it."""

import shutil
from datetime import UTC, datetime

from edge_rul.state import read_state_model, read_state_status
from tests.cli.monitor.rig import piped, stored
from tests.support import GOLDEN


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
