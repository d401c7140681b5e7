"""Steps in the current, the resistance that they show, and the checks of the current's sign and scale."""

from dataclasses import astuple, replace

import pytest

from edge_rul.samples.response import Resistance, ScaleCheck, SignCheck, Step, Steps
from edge_rul.samples.sample import Sample


def last_step(currents_a, step_s, *, volts_per_ah=0.0):
    """A pack of 10 milliohms, whose resting voltage follows its charge."""
    steps, charge_ah, found = Steps(smallest_a=5), 0.0, None
    for previous_a, current_a in zip([currents_a[0], *currents_a], currents_a, strict=False):
        charge_ah += (previous_a + current_a) / 2 * step_s / 3600
        found = steps.add(Sample(current_a, 50 + 0.01 * current_a + volts_per_ah * charge_ah), step_s)
    return found


@pytest.mark.parametrize("currents_a", [(0, 0, -30, -30), (-40, -40, -10, -10), (20, 20, -20, -20), (0, -30, -30)])
def test_between_samples_minutes_apart_the_charges_own_effect_is_taken_out(currents_a):
    step = last_step(currents_a, 300, volts_per_ah=0.15)
    assert step.change_v / step.change_a == pytest.approx(0.01)
    assert step.is_clean


@pytest.mark.parametrize(
    ("currents_a", "step_s", "is_step"),
    [
        ((-30, -30, -50, -50), 300, False),
        ((-30, -30, -50, -50), 45, True),
        ((-24, -24, -50, -50), 300, True),
        ((0, 0, -30, -19), 300, False),
        ((0, 0, -30, -20), 300, True),
        ((-25, -25, -50, -50), 300, True),
        ((0, 0, -4, -4), 10, False),
        ((0, 0, -30, 0), 10, False),
        ((0, 0, -30, 30), 10, False),
    ],
)
def test_a_step_must_be_large_and_last(currents_a, step_s, is_step):
    assert (last_step(currents_a, step_s) is not None) == is_step


def ohms_after(*steps, **where):
    resistance = Resistance()
    for before_a, change_a, ohms in steps:
        resistance.add(Step(before_a, 50, change_a, ohms * change_a, True), **{"from_full": False} | where)
    return resistance.ohms


def test_resistance_comes_from_loads_and_from_chargers_that_start_in_mid_range():
    assert ohms_after((0, -30, 0.01)) == ohms_after((0, 30, 0.01), from_middle=True) == pytest.approx(0.01)
    assert ohms_after((0, 30, 0.01)) == ohms_after((30, -30, 0.01)) == ohms_after((10, 20, 0.01), from_middle=True) == 0


def test_large_and_recent_steps_weigh_most_and_a_glitch_is_capped():
    assert ohms_after((0, -10, 0.01), (0, -20, 0.02)) == pytest.approx((15 / 16 * 0.01 + 4 * 0.02) / (15 / 16 + 4))
    assert ohms_after((0, -10, 0.01), (0, -10, 9)) == pytest.approx(ohms_after((0, -10, 0.01), (0, -10, 0.05)))
    assert ohms_after((0, -10, 0.01), (0, -10, -9)) == pytest.approx(ohms_after((0, -10, 0.01), (0, -10, 0)))


def test_a_step_starts_from_the_last_sample_that_it_cannot_have_reached():
    quick, coarse = (last_step((-1, -2, -30, -30), step_s) for step_s in (10, 300))
    assert astuple(quick)[:3] == pytest.approx((-1, 49.99, -29))
    assert astuple(coarse)[:3] == pytest.approx((-2, 49.98, -28))


@pytest.mark.parametrize(("after_a", "is_clean"), [(-32.9, True), (-33.1, False), (-27.1, True), (-26.9, False)])
def test_a_clean_step_keeps_its_size_to_a_tenth(after_a, is_clean):
    assert last_step((0, 0, -30, after_a), 10).is_clean == is_clean


def test_a_fast_bus_is_thinned_to_two_samples_a_second_and_a_small_cell_shows_steps_too():
    steps = Steps(smallest_a=0.05)
    found = [steps.add(Sample(-0.1 * (number >= 8), 3.7), 0.125) for number in range(20)]
    assert [number for number, step in enumerate(found) if step] == [15]


def test_a_charger_must_start_from_under_a_tenth_of_its_current_and_a_lighter_load_is_no_load():
    assert ohms_after((2.9, 30, 0.01), from_middle=True) == pytest.approx(0.01)
    assert ohms_after((3, 30, 0.01), from_middle=True) == ohms_after((-5, 0.5, 0.01)) == 0


def test_a_glitch_on_a_pack_of_milliohms_is_capped_and_not_zeroed():
    assert ohms_after((0, -10, 0.01), (0, -10, 0.5)) == pytest.approx(ohms_after((0, -10, 0.01), (0, -10, 0.05)))
    assert ohms_after((0, -10, 0.01), (0, -10, -0.05)) == 0


def verdicts(*evidence):
    check, found = SignCheck(), []
    for each in evidence:
        check.add(*((Sample(0, 50), each) if isinstance(each, Step) else (each, None)))
        found.append(check.is_right)
    return found


RIGHT, WRONG = (Step(0, 50, -0.5, change_v, True) for change_v in (-0.06, 0.06))


def test_two_steps_settle_the_sign_and_only_four_are_remembered():
    assert verdicts(RIGHT, RIGHT) == [None, True]
    assert verdicts(*[RIGHT] * 9, *[WRONG] * 6)[9:] == [True, True, None, None, None, False]


@pytest.mark.parametrize("step", [replace(WRONG, change_v=0.05), replace(WRONG, is_clean=False)])
def test_a_faint_or_unclean_step_says_nothing_of_the_sign(step):
    assert verdicts(step, step, step) == [None] * 3


@pytest.mark.parametrize(("current_a", "is_right"), [(0.5, True), (-0.5, False), (0, None)])
@pytest.mark.parametrize("sign", [1, -1])
def test_three_claims_of_the_bms_settle_the_sign_until_steps_do(sign, current_a, is_right):
    flags = [Sample(sign * current_a, 50, charging=sign > 0)] * 3
    socs = [Sample(sign * current_a, 50, soc_percent=50 + sign * change) for change in range(4)]
    assert verdicts(*flags) == verdicts(*socs)[1:] == [None, None, is_right]
    assert verdicts(*flags, WRONG, WRONG)[-1] is False


def test_each_ten_points_of_charge_are_checked_against_the_count_without_any_jump():
    check = ScaleCheck()
    assert not check.is_far_off(-3, 0)
    for counted_percent, is_far_off in (2, False), (3.9, True), (6, False):
        assert [check.is_far_off(-2.5, counted_percent) for _ in range(4)] == [False] * 3 + [is_far_off]
