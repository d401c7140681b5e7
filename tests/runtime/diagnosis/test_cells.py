"""Naming the odd cell of simulated strings."""

from functools import cache

import numpy as np
import pytest

from edge_rul.diagnosis import PackWatch
from edge_rul.words.notices import word
from tests.runtime.diagnosis.strings import DAY_S, RATED_AH, Fault, diagnosed, fed, findings, log_of

CHEMISTRIES = pytest.mark.parametrize("chemistry", ["lfp", "nmc"])


@cache
def _log(chemistry, fault, days, between):
    return log_of(chemistry, {5: fault}, days=days, between=between, step_s=120, cells=8)


def log(chemistry, fault=None, *, days=3, between=(0.1, 1)):
    """Cell 5 has the fault."""
    return _log(chemistry, fault or Fault(), days, between).copy()


def codes(diagnosis):
    return [notice.code for notice in diagnosis.notices]


def words(diagnosis):
    return " | ".join(str(word(notice)) for notice in diagnosis.notices)


@CHEMISTRIES
@pytest.mark.parametrize("has_soc", [True, False])
@pytest.mark.parametrize(
    ("fault", "finding", "figure", "size", "advice"),
    [
        (Fault(charge=-0.07), "low", "offset_points", -7, "balance"),
        (Fault(charge=0.07), "high", "offset_points", 7, "balance"),
        (Fault(lost_material=0.12), "weak", "capacity_percent", -12, "replacing"),
        (Fault(lost_lithium=0.15), "weak", "capacity_percent", -15, "replacing"),
        (Fault(resistance=1), "resistance", "resistance_percent", 70, "check its connections"),
    ],
)
def test_each_fault_is_told_from_the_others(chemistry, has_soc, fault, finding, figure, size, advice):
    diagnosis = diagnosed(log(chemistry, fault), chemistry, has_soc=has_soc)
    assert findings(diagnosis) == {5: finding}
    is_rough = chemistry == "nmc" and fault.lost_lithium  # it shows only in the last few points of a discharge
    assert getattr(diagnosis.cells[0], figure) == pytest.approx(size, rel=0.8 if is_rough else 0.3)
    assert "cell 5" in words(diagnosis)
    assert advice in words(diagnosis)


@CHEMISTRIES
def test_a_sound_string_is_cleared_and_the_chemistry_need_not_be_given(chemistry):
    diagnosis = diagnosed(log(chemistry), None)
    assert [cell.finding for cell in diagnosis.cells] == ["none"] * 8
    assert (diagnosis.notices, diagnosis.balancing_gain_ah) == ((), 0)
    assert findings(diagnosed(log(chemistry, Fault(charge=-0.07)), None)) == {5: "low"}


@CHEMISTRIES
def test_balancing_gives_back_the_offset_of_a_low_cell_and_nothing_of_a_weak_one(chemistry):
    assert diagnosed(log(chemistry, Fault(charge=-0.07)), chemistry).balancing_gain_ah == pytest.approx(7, abs=1.5)
    assert diagnosed(log(chemistry, Fault(lost_material=0.12)), chemistry).balancing_gain_ah < 1


def test_weeks_of_shallow_lfp_cycles_do_not_add_up_to_a_capacity():
    diagnosis = diagnosed(log("lfp", Fault(lost_material=0.12), days=21, between=(0.7, 1)), "lfp", has_soc=False)
    assert {(cell.finding, cell.capacity_percent) for cell in diagnosis.cells} == {("unknown", None)}
    assert "to full would" in words(diagnosis)


def test_without_a_full_charge_lost_lithium_is_not_called_low():
    assert findings(diagnosed(log("lfp", Fault(lost_lithium=0.12), between=(0.2, 0.8)), "lfp")) == {}


@CHEMISTRIES
def test_a_leaking_cell_is_sinking_and_a_steadily_low_one_is_not(chemistry):
    leaking, steady = (
        diagnosed(log(chemistry, Fault(charge=-0.04, leak_a_week=leak), days=28), chemistry) for leak in (0.01, 0)
    )
    assert (codes(leaking), codes(steady)) == (["cell_sinking"], ["cell_low"])
    assert leaking.cells[0].drift_points_per_week == pytest.approx(-1, abs=0.3)
    assert "may be leaking" in words(leaking)


@CHEMISTRIES
@pytest.mark.parametrize(
    ("before", "after", "found"),
    [
        (Fault(charge=-0.07), None, {}),
        (Fault(lost_material=0.12), None, {}),
        (None, Fault(resistance=1), {5: "resistance"}),
    ],
    ids=["balanced", "replaced", "worked loose"],
)
def test_a_sudden_change_shows_within_days(chemistry, before, after, found):
    later = log(chemistry, after)
    later[:, 0] += 3 * DAY_S
    assert findings(diagnosed(np.r_[log(chemistry, before), later], chemistry)) == found


@CHEMISTRIES
@pytest.mark.parametrize("since", [0, 1000])
@pytest.mark.parametrize(
    ("spoil", "positions"),
    [
        (lambda v: (0 * v[0], v[1]), "2"),
        (lambda v: (np.nan * v[0], v[1]), "2"),
        (lambda v: (0 * v[0] + v[0][0], v[1]), "2"),
        (lambda v: (v[0] / 2, v[1]), "2"),
        (lambda v: (0 * v[0], v[0] + v[1]), "2, 3"),
        (lambda v: (v[0] - 0.3, v[1] + 0.3), "2, 3"),
    ],
    ids=["zero", "blank", "stuck", "halved", "open", "floating"],
)
def test_a_dead_sense_wire_gives_a_notice_and_no_finding(chemistry, since, spoil, positions):
    rows = log(chemistry, Fault(charge=-0.07))
    rows[since:, 4], rows[since:, 5] = spoil(rows[since:, 4:6].T)
    diagnosis = diagnosed(rows, chemistry)
    assert findings(diagnosis) == {5: "low"}
    assert diagnosis.notices[-1].to_dict() == {"code": "cells_unread", "positions": positions}
    assert {cell.finding for cell in diagnosis.cells if cell.position == 2} == {"unknown"}


def test_a_low_lfp_cell_that_stands_still_at_a_coarse_resolution_is_not_a_dead_wire():
    rows = log("lfp", Fault(charge=-0.15))
    rows[:, 3:] = rows[:, 3:].round(2)
    assert codes(diagnosed(rows, "lfp")) == ["cell_low"]


@CHEMISTRIES
def test_bad_rows_give_a_notice_and_no_finding(chemistry):
    rows = log(chemistry)
    rows[10::50, 3:], rows[20::50, 3:], rows[30::50, 4] = 0, 65.535, 0
    diagnosis = diagnosed(rows, chemistry)
    assert findings(diagnosis) == {}
    assert [notice.to_dict() for notice in diagnosis.notices] == [{"code": "bad_cell_rows", "rows": 3 * 43}]


def test_a_changed_count_of_cells_forgets_the_positions_but_one_short_row_does_not():
    rows = log("nmc", Fault(charge=-0.07))
    watch = fed(PackWatch(rated_ah=RATED_AH, chemistry="nmc"), rows[:-100])
    assert codes(fed(fed(watch, rows[-100:-99, :-1]), rows[-99:-50]).diagnosis()) == ["cell_low"]
    diagnosis = fed(watch, rows[-50:, :-1]).diagnosis()
    assert (len(diagnosis.cells), findings(diagnosis)) == (7, {})
    assert "from 8 to 7" in words(diagnosis)


def test_a_reversed_current_convicts_no_cell_of_an_lfp_string():
    rows = log("lfp", Fault(charge=-0.07))
    rows[:, 1] *= -1
    assert findings(diagnosed(rows, "lfp", has_soc=False)) == {}


def test_what_cannot_be_compared_says_why():
    assert "three cells" in words(diagnosed(log("nmc")[:, :5], "nmc"))
    assert "`rated_ah`" in words(fed(PackWatch(rated_ah=None, chemistry=None), log("nmc")).diagnosis())
