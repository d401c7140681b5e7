"""What `replicate` reads of a cell, hands to each protocol, and makes of the predictions."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from edge_rul import History, InputError
from edge_rul_export.recursive import RECIPES, ArimaLearner, Emd
from edge_rul_export.replication import protocols
from edge_rul_export.replication.papers import PAPERS, Case, Figures, Paper
from edge_rul_export.replication.records import Record
from tests.leaks.support import QUICK, cell, train_quickly, write

CYCLES = np.arange(1, 41)
LINE = History("B1", CYCLES, 2 - 0.01 * CYCLES)
CASE = Case("B1", 20, 1.705, Figures(0.1, 0.2))


@pytest.fixture
def rows(tmp_path, monkeypatch):
    def run(protocol, recipe=QUICK, case=CASE, **paper):
        write(tmp_path / "cells/nasa", {"B1": LINE, "B2": cell(30)})
        monkeypatch.setitem(PAPERS, "x", Paper("", "", (case,), **paper))
        monkeypatch.setitem(RECIPES, "x", recipe)
        (result,) = protocols.replicate(tmp_path, ["x"], [protocol], seed=5, progress=print)
        assert {(row.protocol, row.case) for row in result.rows} == {(protocol, case)}
        return {row.predictor: row for row in result.rows}

    return run


@pytest.fixture
def published(monkeypatch):
    """In place of a fit, two predictions in shares of the rating: 0.01 and 0.02 too high."""
    truth = LINE.capacities_ah[None, 20:35] / 2
    monkeypatch.setattr(protocols, "as_published", fit := Mock(return_value=(truth + 0.01, {"K": 6}, truth + 0.02)))
    return fit


def test_as_published_fits_shares_of_the_rating_and_scores_ampere_hours_up_to_the_cases_end(rows, published):
    found = rows(1, case=replace(CASE, end=35))
    assert {name: row.figures.rmse for name, row in found.items()} == pytest.approx(
        {"paper": 0.2, "ours": 0.02, "second reading": 0.04}
    )
    assert found["ours"].choices == {"K": 6}
    assert published.call_args.args[1:] == (pytest.approx(LINE.capacities_ah[:35] / 2), 20)
    assert published.call_args.kwargs == {"learnt": None, "bridged": False, "steps": 1, "seed": 5}
    rows(1, case=replace(CASE, end=35, learnt_from=("B2", 15)))
    assert published.call_args.kwargs["learnt"] == pytest.approx(cell(30).capacities_ah[:15] / 2)


@pytest.mark.parametrize("bridged", [False, True])
@pytest.mark.parametrize("recipe", [QUICK, replace(QUICK, decomposition=Emd(modes=1), modes=QUICK.trend)])
def test_only_a_decomposition_is_bridged_and_only_where_its_paper_says_so(rows, published, recipe, bridged):
    rows(1, recipe, replace(CASE, end=35), bridged=bridged)
    assert published.call_args.kwargs["bridged"] == (bridged and recipe is not QUICK)


def test_open_loop_forecasts_every_cycle_to_five_lives_and_is_scored_to_the_end_of_life(rows, monkeypatch):
    train_quickly(monkeypatch, protocols)
    monkeypatch.setattr(protocols, "cubic", lambda *past_and_future: 2.5 - 0.05 * past_and_future[-1])
    found, future = rows(3, replace(QUICK, trend=ArimaLearner(most_p=0, most_q=0))), np.arange(21, 150)
    assert found["paper"].figures == CASE.published
    assert found["ours"].predicted_ah == pytest.approx(2 - 0.01 * future)
    assert found["ours"].figures.error_cycles == 0
    assert found["ours"].choices["cycles_per_step"] == 1
    assert found["cubic"].figures.mae == pytest.approx(0.04 * 25.5 - 0.5)


def test_a_forecast_below_zero_is_scored_as_zero(rows, monkeypatch):
    train_quickly(monkeypatch, protocols)
    monkeypatch.setattr(protocols, "cubic", lambda *past_and_future: -past_and_future[-1])
    assert rows(3)["cubic"].figures.mae == pytest.approx(2 - 0.255)


@pytest.mark.parametrize(("start", "is_enough"), [(9, False), (10, True), (30, True), (31, False)])
def test_a_record_needs_ten_readings_on_each_side_of_the_start(tmp_path, start, is_enough):
    write(tmp_path / "nasa", {"B1": LINE})
    if is_enough:
        assert Record.read(tmp_path, "B1", start=start).cycles.tolist() == CYCLES.tolist()
    else:
        with pytest.raises(InputError, match=f"too few readings on one side of cycle {start}"):
            Record.read(tmp_path, "B1", start=start)


def test_a_record_that_is_missing_or_in_the_wrong_unit_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"B1\.csv is missing"):
        Record.read(tmp_path, "B1", start=20)
    write(tmp_path / "nasa", {"B1": replace(LINE, capacities_ah=1000 * LINE.capacities_ah)})
    with pytest.raises(InputError, match="rated capacity is 2 Ah"):
        Record.read(tmp_path, "B1", start=20)


def test_three_dropouts_at_the_end_of_a_part_do_not_count_twice_in_their_own_median(tmp_path):
    capacities_ah = 1 - 0.1 * np.isin(CYCLES, [18, 19, 20])
    write(tmp_path / "calce_cs2", {"CS2_1": replace(LINE, capacities_ah=capacities_ah)})
    assert set(CYCLES) - set(Record.read(tmp_path, "CS2_1", start=20).cycles) == {18, 19, 20}
