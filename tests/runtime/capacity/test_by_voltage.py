"""How the count and the partial cycles share a pack's samples. It has 16 cells, and is rated at 100 Ah."""

from unittest.mock import Mock

import pytest

from edge_rul.capacity import CounterSettings
from edge_rul.capacity.sources.by_voltage import ByVoltage
from edge_rul.capacity.sources.fitting import Fit
from edge_rul.capacity.sources.source import Capacity
from edge_rul.samples.gaps import Gap
from edge_rul.samples.response import Step
from edge_rul.samples.sample import Sample
from edge_rul.samples.tally import Tally

PLAIN = {"chemistry": None, "full_v": 56, "low_v": 48}


class Bench:
    """The parts are real. `looks` and `partial_looks` hold what each was shown."""

    def __init__(self, monkeypatch, **settings):
        settings = CounterSettings(**{"rated_ah": 100, "chemistry": "lfp", "cells": 16} | settings)
        self.source, self.tally = ByVoltage.of(settings, settings.window(None), settings.cells), Tally(100)
        self.count, self.partial, self.monkeypatch = self.source._count, self.source._partial, monkeypatch
        self.looks = self.spy(self.count, "take")
        self.partial_looks = self.partial and self.spy(self.partial, "take")

    def spy(self, part, method, **instead):
        spy = Mock(wraps=getattr(part, method), **instead)
        self.monkeypatch.setattr(type(part), method, spy)
        return spy

    def at(self, voltage_v, current_a=0, seconds=30, charge_ah=0, *, step=None, is_rest_due=False, **cells):
        tally = self.tally
        tally.time_s, tally.charge_ah = tally.time_s + seconds, tally.charge_ah + charge_ah
        tally.moved_ah += abs(charge_ah)
        tally.current_a, tally.slow_a, tally.elapsed_s, tally.is_rest_due = current_a, current_a, seconds, is_rest_due
        return self.source.take(Sample(current_a, voltage_v, **cells), tally, step)

    def fill(self):
        self.at(self.count.window.full_v, 2)
        self.at(self.count.window.full_v, 2)
        return self

    def with_resistance(self):
        self.at(52, -20, step=Step(0, 52, -20, -0.32, True))
        return self

    @property
    def ohms(self):
        self.at(52, self.tally.current_a, 60)
        return self.looks.call_args.args[2]


@pytest.fixture
def bench(monkeypatch):
    return lambda **settings: Bench(monkeypatch, **settings)


@pytest.mark.parametrize(
    ("settings", "curve", "expected"),
    [
        ({}, (3.55, 3.0, 0.04), (0.008, 3.23, False)),
        ({"chemistry": "nmc"}, (4.19, 3.0, 0), (0.005, None, True)),
        ({"chemistry": "nmc", "full_v": 65.6, "low_v": 52.8}, (4.12, 3.3, 0.04), (0.005, None, False)),
    ],
)
def test_the_curve_spans_the_counts_window(bench, settings, curve, expected):
    pack = bench(**settings)
    partial = pack.partial
    assert (partial.curve.full_v, partial.curve.low_v, partial.curve.low_soc) == pytest.approx(curve)
    assert (partial.rest_error_v, partial.plateau_from_v, partial.learns_full_v) == expected
    assert (partial.stretches.rated_ah, pack.count.tail_a) == (100, 20)


@pytest.mark.parametrize(
    ("sample", "is_seen"),
    [
        ({"seconds": 24, "charge_ah": 0.49}, False),
        ({"seconds": 25}, True),
        ({"charge_ah": -0.5}, True),
        ({"is_rest_due": True}, True),
        ({"voltage_v": 48 * 1.04 + 1}, True),
        ({"voltage_v": 48 * 1.04 + 1.01}, False),
        ({"voltage_v": 55.2 * 0.996 - 2}, True),
        ({"voltage_v": 55.2 * 0.996 - 2.01}, False),
    ],
)
def test_away_from_the_ends_a_sample_is_looked_at_every_25_s_or_half_percent(bench, sample, is_seen):
    pack = bench()
    pack.at(52, charge_ah=8, lowest_cell_v=51 / 16, highest_cell_v=54 / 16)
    assert pack.at(**{"voltage_v": 52, "seconds": 1} | sample) is None
    assert pack.looks.call_count == pack.partial_looks.call_count == 1 + is_seen


def test_the_first_sample_after_a_gap_is_looked_at(bench):
    pack = bench(chemistry=None, cells=None, full_v=1.4, low_v=0.8)
    pack.at(0.9)
    assert pack.source.cross(Gap(1, False), pack.tally) is None
    pack.at(0.9, seconds=1)
    assert pack.looks.call_count == 2


@pytest.mark.parametrize(
    ("lowest_v", "highest_v", "is_used"),
    [(25.1, 74.9, True), (25, 52, False), (49, 75, False), (51.5, 48.5, True), (51.6, 52, False), (48, 48.4, False),
     (0, 52, False), (48, 0, False)],
)  # fmt: skip
def test_the_extreme_cells_limit_the_count_if_they_fit_the_packs_voltage(bench, lowest_v, highest_v, is_used):
    pack = bench(**PLAIN, cells=None)
    pack.at(50, cells_in_series=16, lowest_cell_v=lowest_v / 16 or None, highest_cell_v=highest_v / 16 or None)
    assert pack.looks.call_args.args[:2] == ((lowest_v, highest_v) if is_used else (50, 50))


@pytest.mark.parametrize(("chemistry", "cell_v"), [("lfp", 3.125), ("nmc", 3.25)])
def test_partial_cycles_see_lfps_lowest_cell_and_otherwise_the_mean(bench, chemistry, cell_v):
    pack = bench(chemistry=chemistry).with_resistance().fill()
    assert pack.partial_looks.call_args.args[3:] == (True, True)
    pack.at(52, -20, lowest_cell_v=3.125, highest_cell_v=3.3)
    assert pack.partial_looks.call_args.args == (cell_v, pytest.approx(0.001), pack.tally, False, True)


@pytest.mark.parametrize(
    ("cells", "true_cells", "lowest_v", "spread", "is_told"),
    [
        (16, 16.5, 3.25, 1, False),
        (16, 15.4, 3.25, 1, True),
        (100, 101.4, 3.25, 1.019, False),
        (100, 101.6, 3.25, 1.019, True),
        (16, 14, 3.25, 1.02, False),
        (16, 14, 3.25, 0.99, False),
        (16, 14, 1, 1, False),
        (16, 14, 1.1, 1, True),
    ],
)
def test_balanced_cells_at_rest_show_a_wrong_number_of_cells(bench, cells, true_cells, lowest_v, spread, is_told):
    pack, extremes = bench(cells=cells), {"lowest_cell_v": lowest_v, "highest_cell_v": lowest_v * spread}
    for is_rest_due in False, True:
        pack.at(true_cells * lowest_v * (1 + spread) / 2, is_rest_due=is_rest_due, **extremes)
    pack.at(52, is_rest_due=True, lowest_cell_v=3)
    assert [f"suggest {true_cells:.0f} cells" in notice for notice in pack.tally.notices] == [True] * is_told


@pytest.mark.parametrize(("before_v", "ohms"), [(48 * 1.15, 0), (55.3, 0.02), (60 * 0.996, 0)])
def test_a_charger_shows_the_resistance_only_between_the_knee_and_full(bench, before_v, ohms):
    pack = bench(**PLAIN | {"full_v": 60})
    pack.at(56, 20, step=Step(0, before_v, 20, 0.4, True))
    assert pack.ohms == pytest.approx(ohms)


@pytest.mark.parametrize(("before_v", "weight"), [(55.7, 1), (56 * 0.996, 0.02)])
def test_a_load_on_a_full_pack_says_little_of_the_resistance(bench, before_v, weight):
    pack = bench(**PLAIN).with_resistance()
    pack.at(55, -20, step=Step(0, before_v, -20, -0.8, True))
    assert pack.ohms == pytest.approx((15 / 16 * 0.016 + weight * 0.04) / (15 / 16 + weight))


@pytest.mark.parametrize(
    ("loads_a", "rest_v", "seconds", "is_learned"),
    [
        ([0, 5, 20], 55.7, 5, True),
        ([0, 4.9, 20], 55.7, 5, False),
        ([0, 20, 20], 55.7, 5, False),
        ([0, 5, 20], 56 * 0.996, 5, False),
        ([0, 5, 20], 55.7, 10, False),
    ],
)
def test_quick_samples_show_the_resistance_in_a_gradual_load_too(bench, loads_a, rest_v, seconds, is_learned):
    pack = bench(**PLAIN).with_resistance()
    for load_a in loads_a:
        for _ in range(10 // seconds):
            pack.at(rest_v - 0.02 * load_a, -load_a, seconds)
    assert pack.ohms == pytest.approx((15 * 0.016 + 16 * 0.02) / 31 if is_learned else 0.016)


def test_a_voltage_that_stays_too_high_for_lfp_voids_the_count_and_the_stretch(bench):
    pack = bench().fill()
    pack.at(54.5, -20, charge_ah=-5)
    for voltage_v in 54.3, 54.3, 16 * 3.39, 54.3, 54.3:
        pack.at(voltage_v, -20, charge_ah=-6)
    assert (pack.tally.notices, pack.count.is_counting, len(pack.partial.stretches.open)) == ([], True, 1)
    assert pack.source.waiting_for().endswith("a rest under 51.42 V, with no use unseen between")
    assert pack.at(54.3, -20) is None
    assert (pack.count.is_counting, pack.partial.stretches.open) == (False, [])
    assert pack.source.waiting_for() == f"waiting for settings that suit the pack: {pack.tally.notices[0]}"
    looks = pack.partial_looks.call_count
    pack.at(52)
    assert pack.partial_looks.call_count == looks


def test_a_count_that_is_abandoned_takes_only_the_present_stretch_with_it(bench):
    pack = bench(chemistry="nmc").fill()
    for _ in range(3):
        pack.at(60, -20, charge_ah=-12, is_rest_due=True)
    assert pack.partial.stretches.open
    pack.count.abandon()
    pack.at(60)
    assert pack.partial.stretches.open == []
    pack.at(60, is_rest_due=True)
    assert pack.partial.stretches.open


@pytest.mark.parametrize("settings", [{}, PLAIN | {"low_soc_percent": 4}], ids=["lfp", "no chemistry"])
@pytest.mark.parametrize("ends_with", ["take", "cross"])
def test_a_count_is_a_whole_reading_that_is_unsure_by_a_quarter_of_what_is_left(bench, settings, ends_with):
    pack = bench(**settings).with_resistance()
    calibrations = pack.partial and pack.spy(pack.partial, "calibrate")
    count = pack.spy(pack.count, ends_with, return_value=Fit(80, 0.4))
    reading = pack.at(47) if ends_with == "take" else pack.source.cross(Gap(9000, True), pack.tally)
    assert reading == (80, 0.4, 0.01, 0, True)
    assert count.call_args.args[-1] is pack.tally
    if calibrations:
        calibrations.assert_called_once_with(Fit(80, 0.4), pytest.approx(0.001), pack.tally)


@pytest.mark.parametrize(("settings", "full_v"), [({}, 16 * 4.28), ({"full_v": 66}, 66)])
@pytest.mark.parametrize("ends_with", ["take", "cross"])
def test_the_count_follows_a_full_voltage_that_the_curve_has_learned(bench, settings, full_v, ends_with):
    pack, gap = bench(chemistry="nmc", **settings).with_resistance(), Gap(9000, True)
    pack.partial.curve.full_v = 4.3
    spy = pack.spy(pack.partial, ends_with, return_value=Capacity(80, 2))
    assert (pack.at(60) if ends_with == "take" else pack.source.cross(gap, pack.tally)) == Capacity(80, 2)
    assert pack.count.window == pytest.approx((full_v, 48, 0))
    assert spy.call_args.args[:3] == (3.75 if ends_with == "take" else gap, pytest.approx(0.001), pack.tally)


def test_with_a_chemistry_the_curve_witnesses_a_gap(bench):
    pack = bench(chemistry="nmc").with_resistance()
    expected = pack.partial.witness(3.75, 3.5, -5, 0.001, pack.tally)
    assert pack.source.witness(Sample(-20, 60), Sample(-5, 56), pack.tally) == pytest.approx(expected)
    assert "partial cycles also do" in pack.source.waiting_for()


def test_without_one_the_witness_is_blind_and_takes_the_window_for_a_straight_line(bench):
    pack = bench(**PLAIN).with_resistance()
    change_v, tolerance_v = -2 - 0.016 * 15, 0.052 + 0.016 * 20
    witness = pack.source.witness(Sample(-20, 52), Sample(-5, 50), pack.tally)
    assert witness == pytest.approx((12.5 * change_v, 12.5 * tolerance_v, True))
    assert (
        pack.source.waiting_for()
        == f"{pack.count.waiting_for()}; with --chemistry and --cells, partial cycles would do"
    )
