"""Capacity by state of charge, on an exact BMS whose pack holds 80 of its rated 100 Ah."""

import math
from unittest.mock import Mock

import pytest

from edge_rul.capacity.sources import by_soc
from edge_rul.capacity.sources.by_soc import BySoc
from edge_rul.capacity.sources.stretches import Stretches
from edge_rul.samples.gaps import Gap
from edge_rul.samples.sample import Sample
from edge_rul.samples.tally import Tally


class Gauge:
    def __init__(self):
        self.stretches = Stretches(100)
        self.source, self.tally = BySoc(self.stretches), Tally(100, last_capacity_ah=80)

    def at(self, percent, *, claims=None, rest_s=0):
        self.tally.charge_ah, self.tally.rest_s, self.tally.is_rest_due = percent * 80 / 100, rest_s, rest_s > 0
        return self.source.take(Sample(0, 52, soc_percent=percent if claims is None else claims), self.tally, None)

    def rested_at(self, *percents):
        assert [self.at(percent, rest_s=180) for percent in percents] == [None] * len(percents)
        return self

    @property
    def percents(self):
        return [round(100 * anchor.level, 6) for anchor in self.stretches.open]


def reading(span):
    """What two anchors give: each is good to half a point, and a stretch never to better than 0.3."""
    return pytest.approx((80, 80 * math.hypot(0.005, 0.005, 0.003) / span, 0.02, 0, False))


def test_samples_are_averaged_into_an_anchor_every_five_percent_of_the_rating():
    gauge = Gauge()
    for percent in 50, 52.5, 56, 56.25, 60, 65:
        gauge.at(percent)
    assert gauge.stretches.open == [pytest.approx((0.536875, 0.005, 0, 42.95, 0, 0))]


def test_a_long_rest_reads_the_open_stretch_and_the_next_starts_there():
    gauge = Gauge().rested_at(90)
    assert gauge.at(30, rest_s=1199) is None
    assert gauge.at(30, rest_s=1200) == reading(0.6)
    assert gauge.percents == [30]


@pytest.mark.parametrize("rest_s", [180, 1200])
def test_a_turn_reads_the_stretch_that_it_closes_and_keeps_the_new_one(rest_s):
    gauge = Gauge().rested_at(90, 30)
    assert gauge.at(50, rest_s=rest_s) == reading(0.6)
    assert (gauge.stretches.closed, gauge.percents) == ([], [30, 50])


def test_a_stretch_that_tells_too_little_waits_for_more():
    gauge = Gauge().rested_at(70, 35, 70)
    assert "about 40 points" in gauge.source.waiting_for()
    assert gauge.at(70, rest_s=1200).capacity_ah == pytest.approx(80)


@pytest.mark.parametrize(("claims", "ends"), [(99.5, True), (99.4, False), (0.5, True), (0.6, False)])
def test_a_stretch_ends_where_the_bms_may_hold_its_figure(claims, ends):
    gauge = Gauge().rested_at(*((35, 95) if claims > 50 else (65, 5)))
    assert gauge.at(claims) == (reading(0.6) if ends else None)
    assert gauge.at(claims) is None


@pytest.mark.parametrize(("claims", "ends"), [(39.01, True), (38.99, False), (20.99, True), (21.01, False)])
def test_a_jump_of_five_points_more_than_twice_the_charge_ends_the_stretch(claims, ends):
    assert Gauge().rested_at(90, 30).at(28, claims=claims) == (reading(0.6) if ends else None)


def test_a_jump_at_a_long_rest_keeps_the_reading_that_it_gave():
    gauge = Gauge().rested_at(90, 30)
    assert gauge.at(30, claims=35.5, rest_s=1200) == reading(0.6)
    assert gauge.percents == [35.5]
    assert Gauge().rested_at(90, 30).at(30, claims=35) is None


def test_a_sample_without_a_state_of_charge_changes_nothing():
    gauge = Gauge().rested_at(90, 30)
    assert gauge.source.take(Sample(0, 52), gauge.tally, None) is None
    assert gauge.percents == [90, 30]


def test_only_a_gap_in_which_charge_moved_ends_the_stretch_and_it_takes_the_last_samples_too():
    gauge = Gauge().rested_at(90)
    gauge.at(30)
    assert gauge.source.cross(Gap(9000, False), gauge.tally) is None
    assert gauge.source.cross(Gap(9000, True), gauge.tally) == reading(0.6)
    assert gauge.rested_at(10).percents == [10]


def test_while_the_bms_holds_its_figure_the_pool_is_not_fitted_again(monkeypatch):
    gauge, fit = Gauge().rested_at(70, 95), Mock(return_value=None)
    monkeypatch.setattr(by_soc, "precise_fit", fit)
    for _ in range(3):
        gauge.at(100)
    assert fit.call_count == 1


def test_an_end_reads_even_if_a_long_rest_has_just_found_too_little():
    gauge = Gauge().rested_at(90, 60, 70)
    assert gauge.at(70, rest_s=1200) is None
    gauge.stretches.closed *= 3
    assert gauge.source.cross(Gap(9000, True), gauge.tally).capacity_ah == pytest.approx(80)
