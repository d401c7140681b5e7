"""Advice names only settings that its reader has."""

import pytest

from edge_rul.samples.sample import Sample
from edge_rul.words.notices import word
from examples.simulated_pack import Pack
from tests.runtime.capacity.rig import Run, cycled


@pytest.mark.parametrize(
    ("is_log", "named", "unnamed"),
    [(True, "discharge_sign", "invert_current"), (False, "invert_current", "discharge_sign")],
)
def test_a_reversed_sign_is_mended_differently_for_a_log_and_a_link(is_log, named, unnamed):
    rows = cycled(Pack(step_s=60), 2).rows
    run = Run(rows, wire=lambda sample: sample._replace(current_a=-sample.current_a), is_log=is_log)
    for text in str(word(run.warnings[-1])), str(word(run.counter.waiting_for())):
        assert named in text
        assert unnamed not in text


def test_a_log_of_power_is_told_in_watt_hours():
    rows = cycled(Pack(step_s=60), 2).rows
    run = Run(
        rows,
        wire=lambda sample: Sample(50 * sample.current_a, float("nan"), soc_percent=sample.soc_percent),
        **{"rated_ah": 5000, "unit": "Wh", "capacity_from": "soc", "chemistry": None, "cells": None},
    )
    assert run.capacities_ah[-1] == pytest.approx(5000, rel=0.02)
    assert " Wh, " in str(word(run.readings[-1].notices[0]))
