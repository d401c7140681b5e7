"""A saved state outlives a change of model and of release. The golden states hold simulated readings."""

import zlib

import pytest

from tests.export.c.programs import HERE, built, run
from tests.support import GOLDEN

LINES = (GOLDEN / "c-state-1/readings.csv").read_text().splitlines(keepends=True)[1:]
LATER = [f"{cycle},{1.792 - 0.0004 * (cycle - 601) + 0.002 * (cycle % 3 - 1):.4f}\n" for cycle in range(602, 700)]
OTHER_MODEL, DAMAGED = 4, 5


def resumed(name, path, lines=()):
    """The result of restoring, the cycles left with their interval, the health and the flags."""
    return [float(each) for each in run(built(name, HERE / "resume.c"), path, stdin="".join(lines).encode()).split()]


def sealed(content):
    return zlib.crc32(content[4:]).to_bytes(4, "little") + bytes(content[4:])


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


@pytest.mark.parametrize(("older", "newer"), [("general", "signals"), ("signals", "general"), ("trained", "general")])
def test_a_new_model_goes_on_as_if_it_had_seen_every_reading(state, tmp_path, older, newer):
    resumed(older, state, LINES)
    assert resumed(newer, state, LATER) == resumed(newer, tmp_path / "unbroken", LINES + LATER)


@pytest.mark.parametrize("name", ["general", "trained"])
@pytest.mark.parametrize("golden", ["c-state-1/general.bin", "c-state-1/signals.bin", "c-state-2/signals.bin"])
def test_a_released_state_is_taken_up(state, tmp_path, name, golden):
    state.write_bytes((GOLDEN / golden).read_bytes())
    for lines, unbroken in ([], LINES), (LATER, LATER):
        found, expected = resumed(name, state, lines), resumed(name, tmp_path / "unbroken", unbroken)
        assert found == pytest.approx(expected, rel=0.03)
        assert found[4] == pytest.approx(expected[4], abs=0.002)


def test_a_state_that_one_wrong_cycle_number_had_jammed_takes_readings_again(state, tmp_path):
    state.write_bytes((GOLDEN / "c-state-1/jammed.bin").read_bytes())
    unbroken = resumed("general", tmp_path / "unbroken", LINES + LATER)
    assert resumed("general", state, LATER) == pytest.approx(unbroken, rel=0.03)


@pytest.mark.parametrize("golden", ["c-state-1/general.bin", "c-state-2/signals.bin"])
def test_a_damaged_state_is_named_as_such(state, golden):
    content = bytearray((GOLDEN / golden).read_bytes())
    content[1000] ^= 1
    state.write_bytes(content)
    assert resumed("general", state) == [DAMAGED]


def test_a_later_releases_state_is_told_from_a_damaged_one(state):
    content = bytearray((GOLDEN / "c-state-2/signals.bin").read_bytes())
    content[4] += 1
    state.write_bytes(sealed(content))
    assert resumed("general", state) == [OTHER_MODEL]
