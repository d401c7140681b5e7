"""What counts as a gap, and the verdict on one."""

from dataclasses import replace

import pytest

from edge_rul.samples.gaps import Gap, Rhythm, Silence, Witness


def limit_s(pauses_s):
    rhythm = Rhythm()
    for pause_s in pauses_s:
        rhythm.add(pause_s)
    return rhythm.limit_s


@pytest.mark.parametrize(
    ("pauses_s", "expected_s"),
    [
        ([], 2700),
        ([1] * 20, 60),
        ([300] * 20, 900),
        ([0.01, 120] * 20, 360),
        ([30] * 20 + [86_400] * 4, 90),
        ([30] * 20 + [600] * 5, 1800),
        ([3600] * 20 + [60] * 12, 180),
        ([86_400] * 20, 7200),
    ],
)
def test_a_gap_is_judged_by_the_rhythm(pauses_s, expected_s):
    assert limit_s(pauses_s) == expected_s


def silence(elapsed_s, before_a, after_a, witness, *, is_timed=True, recent_a=0.0):
    return Silence(
        elapsed_s=elapsed_s,
        is_timed=is_timed,
        before_a=before_a,
        after_a=after_a,
        recent_a=recent_a,
        rated_ah=100,
        witness=witness,
    )


@pytest.mark.parametrize(
    ("pause", "can"),
    [
        (silence(120, -30, -30, None), True),
        (silence(121, -30, -30, None), False),
        (silence(121, 0, 0, None, recent_a=-30), False),
        (silence(121, -30, 0, None), False),
        (silence(121, 0, -30, None), False),
        (silence(120, -30, -30, None, is_timed=False), False),
        (silence(600, 0, 0, Witness(-1, 1)), True),
        (silence(601, 0, 0, Witness(0, 1)), False),
        (silence(600, 0, 0, Witness(-1.1, 1)), False),
        (silence(120, -30, -30, Witness(-2.9, 1)), True),
        (silence(120, -30, -30, Witness(1.1, 1)), False),
    ],
)
def test_only_a_short_pause_with_little_at_stake_is_bridged(pause, can):
    assert pause.can_be_bridged == can


BLIND = Witness(0, 1, is_blind=True)


@pytest.mark.parametrize(
    ("pause", "soc", "expected"),
    [
        (silence(9000, 0, -5, Witness(-0.9, 1.5)), None, {"charge_ah": -0.45, "doubt_ah": 0.5}),
        (silence(9000, 0, 0, Witness(-1.6, 1.5)), Witness(-9, 1), {"has_moved": True, "drawn_ah": 1.6}),
        (silence(9000, 0, 0, Witness(30, 1.5)), None, {"has_moved": True}),
        (silence(9000, -20, -20, Witness(0, 1.5)), None, {"doubt_ah": 0.5}),
        (silence(900, -20, -20, Witness(0, 1.5)), None, {"has_moved": True, "was_in_use": True}),
        (silence(9000, -20, -20, Witness(0, 1.5), is_timed=False), None, {"has_moved": True}),
        (silence(9000, 0, 0, Witness(0, 1.5), is_timed=False), None, {"doubt_ah": 0.5}),
        (silence(9000, 0, 0, Witness(-2, 3.5)), None, {"is_unverified": True}),
        (silence(9000, 0, 0, Witness(-3, 3)), None, {"charge_ah": -1.5, "doubt_ah": 1}),
        (silence(1080, -20, 0, Witness(0, 1.5)), None, {"has_moved": True}),
        (silence(1081, -20, 0, Witness(0, 1.5)), None, {"doubt_ah": 0.5}),
        (silence(900, -5, 0, Witness(0, 1.5)), None, {"doubt_ah": 0.5}),
        (silence(900, -1, -30, None), None, {"has_moved": True}),
        (silence(9000, 1, -1, BLIND), Witness(-7, 1), {"is_unverified": True, "drawn_ah": 7}),
        (silence(9000, 0, -1.5, BLIND), None, {"has_moved": True}),
        (silence(1800, -10, -30, BLIND), None, {"has_moved": True, "was_in_use": True, "drawn_ah": 10}),
        (silence(1800, 10, -30, BLIND), None, {"has_moved": True}),
        (silence(3600, -300, -300, None), None, {"has_moved": True, "was_in_use": True, "drawn_ah": 100}),
        (silence(3601, -30, -30, None), None, {"has_moved": True}),
        (silence(9000, 0, 0, None), None, {"has_moved": True}),
    ],
)
def test_the_verdict_on_a_gap(pause, soc, expected):
    verdict = pause.judge(soc)._asdict()
    assert verdict.pop("elapsed_s") == pause.elapsed_s
    assert verdict == {"has_moved": False, **Gap._field_defaults, **expected}


def test_the_rhythm_is_brisk_once_sixteen_pauses_in_a_row_are_20_s_at_most():
    rhythm, is_brisk = Rhythm(), []
    for pause_s in [20] * 16 + [21] + [1] * 16:
        rhythm.add(pause_s)
        is_brisk.append(rhythm.is_brisk)
    assert is_brisk == [False] * 15 + [True] + [False] * 16 + [True]


def test_a_small_cells_load_is_steady_too():
    pause = replace(silence(1800, -0.5, -0.5, None), rated_ah=1)
    assert pause.judge(None) == Gap(1800, True, was_in_use=True, drawn_ah=0.25)
    assert replace(pause, is_timed=False).judge(None) == Gap(1800, True)
