"""Scaling, selection and calibration see neither later rows nor held-out cells, and blanks tell them nothing.

Each test changes what must stay hidden, and also shows that the result does move when it may.
"""

from dataclasses import replace

import numpy as np
import pytest

from edge_rul import Estimator
from edge_rul.models.contract import Context, Point
from edge_rul_export.evaluation import cross_validation
from edge_rul_export.fitting import no_progress
from edge_rul_export.signals import kernel
from edge_rul_export.signals.kernel import KernelRidge
from edge_rul_export.signals.rows import rows_of, snapshots
from edge_rul_export.signals.selection import calibrate, signal_gains, unseen_opinions
from edge_rul_export.training import trusted_cells
from tests.export.signals.simulated import LIVES, RATED_AH, Prefitted, cell, trained, with_signals

SCALES = {"resistance_ohm": 0.05, "charge_time_s": 2000.0}


def raised_after(record, cycle):
    signals = {name: values * np.where(record.cycles > cycle, 1.05, 1) for name, values in record.signals.items()}
    return replace(record, signals=signals)


@pytest.fixture(scope="module")
def cells(siblings):
    return trusted_cells(siblings, RATED_AH)


@pytest.fixture(scope="module")
def rows(cells, fleet):
    return rows_of(cells, SCALES, fleet.hybrid.held_out, 0.8)


def test_later_signals_change_no_estimate(signal_model):
    def estimates(history):
        estimator = Estimator(signal_model)
        return [estimator.update(*observation) for observation in list(history.observations())[:35]]

    one, other = estimates(cell(100)), estimates(raised_after(cell(100), 30))
    assert one[:30] == other[:30]
    assert one[-1] != other[-1]


def test_later_signals_change_no_training_row(cells, fleet, rows):
    for cycle in rows.age_cycles[[3, 40, 90]]:
        other = rows_of([raised_after(each, cycle) for each in cells], SCALES, fleet.hybrid.held_out, 0.8)
        earlier, later = rows.age_cycles <= cycle, rows.age_cycles > cycle + 2
        np.testing.assert_array_equal(other.measured[earlier], rows.measured[earlier])
        assert (other.levels[later] != rows.levels[later]).all()


def test_a_later_value_does_not_fill_an_earlier_blank(siblings):
    history = siblings[-1]
    late = with_signals(history, resistance_ohm=np.where(history.cycles > 30, 0.06, np.nan))
    before, since = snapshots(trusted_cells([late], RATED_AH)[0], SCALES, np.array([25, 35]))
    assert (before.levels, before.freshness) == ([0, 0], [0, 0])
    assert since.freshness == [1, 0]


def test_the_rows_hold_answers_from_a_fleet_that_had_not_seen_their_cell(cells, rows, fleet, plain_model):
    own = rows.cell == 0
    age_cycles = rows.age_cycles[own]
    ends = age_cycles * (np.exp(rows.capacity_only[own, 0]) + 0.95)
    np.testing.assert_allclose(ends, fleet.hybrid.held_out(0, age_cycles)[:, 1], rtol=1e-6)
    tracker = plain_model._hybrid.track(Context())
    for cycle, soh in zip(cells[0].cycles[cells[0].cycles <= age_cycles[3]], cells[0].soh, strict=False):
        tracker.absorb(Point(cycle, soh))
    assert tracker.predict(0.8).eol_cycle != pytest.approx(ends[3], rel=0.01)


def test_a_cells_own_life_does_not_reach_its_held_out_opinion(rows):
    own = rows.cell == 4
    longer = rows._replace(life_per_age=np.where(own, 3, 1) * rows.life_per_age)
    one, other = (KernelRidge(each).held_out(np.full(2, 0.5)) for each in (rows, longer))
    np.testing.assert_allclose(one[own], other[own], atol=1e-7)
    assert abs(one - other)[~own].max() > 0.05


def test_a_cells_own_life_does_not_reach_the_choice_of_signals_that_it_judges(rows):
    """Its life is changed so far that, were it seen, the choice would change."""
    own = rows.cell == 4
    longer = rows._replace(life_per_age=np.where(own, 30, 1) * rows.life_per_age)
    assert (signal_gains(longer) > 0).tolist() != (signal_gains(rows) > 0).tolist()
    one, other = (np.array(unseen_opinions(each, no_progress)) for each in (rows, longer))
    np.testing.assert_array_equal(one[:, own], other[:, own])
    assert abs(one - other)[:, ~own].max() > 0.05


def test_the_best_of_many_marks_that_only_tell_cells_apart_earns_nothing(rows):
    """Lives are changed at random. Among many random marks some will fit them, but not on cells yet to be seen."""

    def earned(levels, factors):
        levels, life_per_age = levels[rows.cell], rows.life_per_age * factors[rows.cell]
        marked = rows._replace(levels=levels, freshness=np.ones_like(levels), life_per_age=life_per_age)
        _, scores = calibrate(marked, *unseen_opinions(marked, no_progress)) or (None, None)
        return 1 - scores["error_percent"] / scores["capacity_alone_error_percent"] if scores else 0

    shares = []
    for random in map(np.random.default_rng, range(4)):  # ten cells are so few that one draw can go either way
        factors, marks = random.lognormal(0, 0.4, len(LIVES)), random.normal(size=(len(LIVES), 12))
        shares.append([earned(marks, factors), earned(np.log(factors * LIVES)[:, None], factors)])
    marked, told = np.mean(shares, axis=0)
    assert marked < 0.2 * told


def test_a_folds_test_cells_change_neither_scaling_nor_selection_nor_calibration(siblings, monkeypatch):
    fleets, manifests = {}, []

    def train(histories, *, signals, **settings):
        if (names := tuple(history.cell for history in histories)) not in fleets:
            fleets[names] = Prefitted(trained(histories, False).hybrid)
        manifests.append((result := trained(histories, signals, fleets[names])).model().manifest)
        return result

    monkeypatch.setattr(cross_validation, "train", train)
    for histories in siblings, [raised_after(siblings[0], 0), *siblings[1:]]:
        cross_validation.evaluate(
            histories, rated_ah=RATED_AH, eol_ah=None, methods=["fleet"], folds=2, seed=0, signals=True
        )
    tested, learned, tested_again, learned_again = manifests
    assert "signals" in tested["settings"]
    assert tested == tested_again
    assert learned != learned_again


def test_being_blank_in_the_short_lived_cells_does_not_make_a_signal_useful(siblings, fleet):
    def drifting(history, life):
        values = 20 + np.random.default_rng(life).normal(0, 0.3, len(history)).cumsum()
        return with_signals(history, probe=values if life > 90 else np.nan)

    assert trained(list(map(drifting, siblings, LIVES)), True, fleet).model().signals == ()


def test_being_present_moves_no_opinion_by_itself(rows, monkeypatch):
    """The signal is as far above as below its usual level, and only the long-lived cells have it."""
    present = (rows.cell >= 5)[:, None] * 1.0
    levels = present * (1 + 0.1 * (-1.0) ** np.arange(len(present))[:, None])

    def effect_of_presence():
        ridge = KernelRidge(rows._replace(levels=levels, freshness=present))
        regression, young = ridge.fit()[0], ridge.inputs[rows.age_cycles < 40]
        opinions = [[regression.predict(np.append(row[:-1], value)) for row in young] for value in (-0.8, 0, 0.8)]
        below, blank, above = np.mean(opinions, axis=1)
        return abs((below + above) / 2 - blank)

    effect = effect_of_presence()
    monkeypatch.setattr(kernel, "_BLANK_VARIANCE", 0.0)
    assert effect < 0.2 * effect_of_presence()
