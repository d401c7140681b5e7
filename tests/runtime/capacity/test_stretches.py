"""How anchors become stretches, and when stretches are enough for a reading. The rating is 100 Ah."""

import pytest

from edge_rul.capacity.sources.fitting import Level, Pair, total_least_squares
from edge_rul.capacity.sources.stretches import Anchor, Average, Stretches, anchor_at, pairs_of, precise_fit
from edge_rul.samples.tally import Tally

DAY_S = 86_400


def anchor(charge_ah, sd=0.01, time_s=0):
    return Anchor(charge_ah / 80, sd, 0, charge_ah, 0, time_s)


def through(*charges_ah, time_s=0):
    stretches = Stretches(100)
    for charge_ah in charges_ah:
        stretches.add(anchor(charge_ah, time_s=time_s))
    return stretches


def charges(*stretches):
    return [[each.charge_ah for each in stretch] for stretch in stretches]


def test_an_anchor_is_a_weighted_mean_at_the_counts_present_variance_and_time():
    average = Average(0)
    average.add(3.6, Tally(100, charge_ah=10, current_a=-20, slow_a=-4), 0.5, 8)
    average.add(4.0, Tally(100, charge_ah=14, current_a=-40, slow_a=-8), 1.5, 12)
    assert average.means() == pytest.approx([3.9, 13, -35, -7, 11])
    assert anchor_at(3.9, 0.01, 0.02, 13, Tally(100, time_s=9, variance_ah2=2)) == (3.9, 0.01, 0.02, 13, 2, 9)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_stretch_closes_at_its_furthest_anchor_once_the_pack_is_back_by_four_percent(sign):
    stretches = through(*(50 + sign * each for each in (0, 5, 10, 15)))
    assert [stretches.add(anchor(50 + sign * each)) for each in (12, 11)] == [False, True]
    assert charges(*stretches.closed, stretches.open) == [
        [50 + sign * each for each in stretch] for stretch in ([0, 5, 10, 15], [15, 12, 11])
    ]


def test_a_stretch_under_six_percent_is_not_kept():
    assert through(10, 15.9, 10).closed == []
    assert charges(*through(10, 16, 10).closed) == [[10, 16]]
    assert Stretches(1).pooled(0, with_open=True) == []


@pytest.mark.parametrize(
    ("sd", "kept_ah", "is_news"), [(1.1, 30, False), (1, 30.9, False), (0.9, 30.9, False), (0.89, 30.9, True)]
)
def test_of_two_anchors_in_one_place_the_better_stays_and_a_much_better_one_is_news(sd, kept_ah, is_news):
    stretches = through(0, 10, 20)
    stretches.add(anchor(30, sd=2))
    assert stretches.worth_fitting(0, with_open=True)
    assert stretches.add(anchor(30.9, 2 * sd)) is False
    assert charges(stretches.open) == [[0, 10, 20, kept_ah]]
    assert bool(stretches.worth_fitting(0, with_open=True)) == is_news


def test_news_keeps_until_the_open_stretch_has_been_looked_at():
    stretches = through(0, 20, 0, 0.5)
    assert charges(*stretches.worth_fitting(0, with_open=False)) == [[0, 20]]
    assert charges(*stretches.worth_fitting(0, with_open=True)) == [[0, 20], [20, 0.5]]
    assert stretches.worth_fitting(0, with_open=True) == []
    assert charges(*stretches.worth_fitting(0, with_open=False)) == [[0, 20]]
    assert stretches.worth_fitting(0, with_open=True) == []


def test_under_an_eighth_of_the_rating_is_not_worth_fitting():
    assert through(10, 22.4).worth_fitting(0, with_open=True) == []
    assert charges(*through(10, 22.5).worth_fitting(0, with_open=True)) == [[10, 22.5]]


def test_a_stretch_holds_forty_anchors_and_the_pool_sixty():
    assert [len(through(*range(count)).open) for count in (39, 40)] == [39, 1]
    assert charges(*through(*range(40)).closed) == [list(range(40))]
    stretches = through(*[0, 10] * 16)
    assert len(stretches.closed) == 30
    oldest = stretches.closed[1]
    stretches.add(anchor(0))
    assert len(stretches.closed) == 30
    assert stretches.closed[0] is oldest


def test_a_stretch_is_pooled_for_sixty_days_from_its_last_anchor():
    stretches = through(0, 10, 20)
    stretches.add(anchor(30, time_s=DAY_S))
    stretches.end()
    assert charges(*stretches.worth_fitting(61 * DAY_S, with_open=False)) == [[0, 10, 20, 30]]
    assert stretches.worth_fitting(61 * DAY_S + 1, with_open=False) == stretches.closed == []


def test_what_is_left_after_an_end_a_restart_and_a_reading():
    ended, restarted, read, read_at_rest = (through(0, 20, 10, 5, 2) for _ in range(4))
    ended.end()
    restarted.restart()
    read.use_up(with_open=False)
    read_at_rest.use_up(with_open=True)
    assert charges(*ended.closed) == charges(*restarted.closed) == [[0, 20], [20, 10, 5, 2]]
    assert read.closed == read_at_rest.closed == []
    assert charges(ended.open, restarted.open, read.open, read_at_rest.open) == [[], [2], [20, 10, 5, 2], [2]]


def pairs(*socs):
    anchors = [Anchor(soc, 0.01, 0, 8 * number, 3 + number, 0) for number, soc in enumerate(socs)]
    return pairs_of([anchors], lambda stretch: [Level(each.level, 0.01, each.charge_ah) for each in stretch], 0.02)


def test_a_pair_has_the_variance_that_the_count_gained_along_its_stretch():
    assert pairs(0.2, 0.3, 0.4, 0.5) == [pytest.approx((0.3, 1.8 * 0.01**2 + 0.02**2, 24, 3))]


def test_a_stretch_must_move_the_state_of_charge_by_three_points_with_the_charge():
    assert [len(pairs(*socs)) for socs in [(0.5,), (0.5, 0.2), (0.5, 0.529), (0.5, 0.531)]] == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("spans", "allowance"), [([0.25], 1), ([0.2] * 4, 1), ([0.45, 0.1], 1.5), ([0.2] * 8, 2), ([0.9], 2.5)]
)
def test_deep_or_many_stretches_may_be_less_precise_than_wanted(spans, allowance):
    pooled = [Pair(span, 1e-4, 80 * span, 0) for span in spans]
    fit = total_least_squares(pooled)
    assert precise_fit(pooled, wanted_sd=1.001 * fit.sd_ah / 80 / allowance) == fit
    assert precise_fit(pooled, wanted_sd=0.999 * fit.sd_ah / 80 / allowance) is None


def test_under_a_quarter_of_a_charge_is_never_enough():
    assert precise_fit([Pair(0.12, 1e-9, 9.6, 0)] * 2, wanted_sd=1) is None
