"""When the BMS's own figure becomes a reading, and what its state of charge says of a gap."""

import pytest

from edge_rul.capacity.sources.by_bms import ByBms
from edge_rul.capacity.sources.by_soc import BySoc
from edge_rul.capacity.sources.source import Capacity
from edge_rul.capacity.sources.stretches import Stretches
from edge_rul.samples.sample import Sample
from edge_rul.samples.tally import Tally

DAY_S = 86_400


def take(source, tally, capacity_ah, cycles=None):
    return source.take(Sample(0, 52, bms_capacity_ah=capacity_ah, bms_cycles=cycles), tally, None)


@pytest.mark.parametrize(
    ("capacity_ah", "is_read"), [(None, False), (5, False), (6, True), (1999, True), (2000, False)]
)
def test_a_credible_figure_is_read_at_once_with_two_percent_of_doubt(capacity_ah, is_read):
    source = ByBms()
    assert take(source, Tally(100), capacity_ah) == (Capacity(capacity_ah, 0.02 * capacity_ah) if is_read else None)
    assert source.waiting_for().endswith(f"it is {capacity_ah} Ah" if is_read else "near the rating (--rated-ah)")


@pytest.mark.parametrize(
    ("capacity_ah", "later_s", "drawn_ah", "is_read"),
    [
        (94, DAY_S - 1, 99, False),
        (94, DAY_S, 0, True),
        (94, -DAY_S, 0, True),
        (95, 30 * DAY_S - 1, 0, False),
        (95, 30 * DAY_S, 0, True),
        (95, 0, 100, True),
    ],
)
def test_the_next_comes_after_a_cycle_a_day_with_a_change_or_a_month(capacity_ah, later_s, drawn_ah, is_read):
    source = ByBms()
    take(source, Tally(100, time_s=9 * DAY_S, drawn_ah=500), 95)
    later = Tally(100, time_s=9 * DAY_S + later_s, drawn_ah=500 + drawn_ah)
    assert (take(source, later, capacity_ah) is not None) == is_read


@pytest.mark.parametrize(("cycles", "drawn_ah"), [(None, 500), (4, 500), (29_999, 2_999_900), (30_000, 500)])
def test_the_gauges_count_raises_the_age_unless_it_was_never_set(cycles, drawn_ah):
    tally = Tally(100, drawn_ah=500)
    take(ByBms(), tally, 95, cycles)
    assert tally.drawn_ah == drawn_ah


@pytest.mark.parametrize("source", [ByBms(), BySoc(Stretches(100))], ids=["bms", "soc"])
def test_the_state_of_charge_witnesses_a_gap_if_it_is_valid_on_both_sides(source):
    def witness(*percents):
        return source.witness(*(Sample(0, 52, soc_percent=each) for each in percents), Tally(100, last_capacity_ah=80))

    assert witness(70, 45) == pytest.approx((-20, 0.6, False))
    assert (witness(0, 100).change_ah, witness(100, 0).change_ah) == (80, -80)
    assert {witness(*pair) for bad in (None, -1, 101) for pair in [(50, bad), (bad, 50)]} == {None}
