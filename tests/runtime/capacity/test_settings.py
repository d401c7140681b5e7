"""The settings: what they refuse, the voltages that they imply, and their identity."""

import zlib

import pytest

from edge_rul.capacity import CounterSettings
from edge_rul.errors import InputError
from edge_rul.samples.sample import Sample
from edge_rul.words.notices import word

SOC = {"capacity_from": "soc", "chemistry": None, "cells": None}
BMS = SOC | {"capacity_from": "bms"}


def identity(**settings):
    return CounterSettings(**{"rated_ah": 100, "chemistry": "lfp", "cells": 16} | settings).identity(None)


def test_the_settings_id_changes_with_what_sets_the_scale_and_nothing_else():
    others = [
        {"low_v": 49},
        {"full_v": 56},
        {"low_soc_percent": 6},
        {"tail_a": 5},
        {"current_scale": 10},
        {"cells": 15},
    ]
    others += [{"chemistry": "nmc"}, {"capacity_from": "soc"}, {"capacity_from": "bms"}]
    others += [{"capacity_from": "soc", "current_scale": 10}]
    assert len({identity(), *(identity(**each) for each in others)}) == len(others) + 1
    assert identity() == identity(max_gap_s=5) == identity(sample_step_s=30) == identity(low_v=48, rated_ah=90)
    assert identity() == CounterSettings(rated_ah=100, chemistry="lfp").identity(16)
    assert identity(**SOC) == identity(capacity_from="soc", low_v=49)
    assert identity(**BMS) == identity(**BMS, current_scale=10)


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"full_v": 55}, "add `chemistry`"),
        ({"full_v": 48, "low_v": 55}, "lower `low_v`"),
        ({"chemistry": "lfp", "cells": 16, "low_v": 3.0}, "the pack's voltage"),
        ({"full_v": 100, "low_v": 97}, "lower `low_v`"),
        ({"chemistry": "lfp", "cells": 16, "full_v": 74}, "`full_v` 74 does not suit 16 cells"),
        ({"chemistry": "lfp", "cells": 16, "low_v": 52}, "add `low_soc`, or give a `low_v` of at most 51.2"),
        ({"chemistry": "lfp", "low_soc_percent": 70.5}, "`low_soc` is 70.5; give a percentage from 0 to 70"),
        ({"chemistry": "lfp", "low_soc_percent": -1}, "`low_soc` is -1"),
    ],
)
def test_impossible_settings_are_refused(settings, advice):
    with pytest.raises(InputError, match=advice):
        CounterSettings(rated_ah=100, **settings)


def test_the_widest_voltages_that_a_cell_can_have_are_allowed():
    settings = CounterSettings(rated_ah=100, chemistry="nmc", cells=2, full_v=9.2, low_v=3.0)
    assert settings.window(None) == (9.2, 3.0, 0)


def window(cells=None, **settings):
    return CounterSettings(rated_ah=100, **settings).window(cells)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"chemistry": "lfp", "cells": 16}, (55.2, 48, 4)),
        ({"chemistry": "nmc", "cells": 10, "full_v": 41, "low_v": 35}, (41, 35, 15)),
        ({"chemistry": "nmc", "cells": 10, "low_v": 31}, (41.7, 31, 1.3)),
        ({"chemistry": "nmc", "cells": 10, "low_v": 37, "low_soc_percent": 70}, (41.7, 37, 70)),
        ({"chemistry": "lfp", "full_v": 55, "low_v": 50, "low_soc_percent": 0}, (55, 50, 0)),
        ({"full_v": 100, "low_v": 96.9}, (100, 96.9, 0)),
        ({"chemistry": "lfp", "full_v": 55, "low_v": 50}, None),
        ({"chemistry": "lfp", "full_v": 55, "low_soc_percent": 5}, None),
        ({"chemistry": "lfp", "low_v": 50, "low_soc_percent": 5}, None),
    ],
)
def test_the_window_is_the_chemistrys_except_for_what_is_given(settings, expected):
    assert window(**settings) == (expected and pytest.approx(expected))
    assert CounterSettings(rated_ah=100, **settings).needs_cells == (expected is None)
    assert not CounterSettings(rated_ah=100, capacity_from="soc", **settings).needs_cells


def test_the_identity_of_stored_readings_does_not_change_between_releases():
    assert identity() == f"s{zlib.crc32(b'lfp 1 55.2 48 4 0'):08x}"
    assert identity(**SOC) == f"s{zlib.crc32(b'soc 1'):08x}"


@pytest.mark.parametrize(
    ("settings", "sample", "obstacle"),
    [
        ({}, Sample(-5000, 28.8), None),
        ({}, Sample(0, 1.15 * 56), None),
        ({}, Sample(5001, 50), "5001 A is not credible"),
        ({}, Sample(0, 28.7), "28.7 V is far from the 48 to 56 V expected; check"),
        ({}, Sample(0, 64.5, 16), "64.5 V is far from the 48 to 56 V expected of 16 cells;"),
        ({"cells": 15}, Sample(0, 70, 16), "expected of 15 cells;"),
        ({"chemistry": "lfp"}, Sample(0, 50), "add `cells`"),
        ({"chemistry": "lfp"}, Sample(0, 50, 16), None),
        (SOC, Sample(0, 0, soc_percent=0), None),
        (SOC, Sample(0, 50, bms_capacity_ah=90), "no state of charge"),
        (BMS, Sample(0, 0, bms_capacity_ah=90), None),
        (BMS, Sample(0, 50, soc_percent=50), "no full-charge capacity"),
    ],
)
def test_what_keeps_a_sample_from_being_measured(settings, sample, obstacle):
    found = CounterSettings(rated_ah=100, full_v=56, low_v=48, **settings).obstacle(sample)
    assert found is None if obstacle is None else obstacle in str(word(found))
