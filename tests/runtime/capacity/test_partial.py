"""Anchors and readings by voltage. The cell holds 80 of its rated 100 Ah, on a straight curve, with a milliohm."""

import math

import numpy as np
import pytest

from edge_rul.capacity import checkpoint
from edge_rul.capacity.sources.fitting import Fit
from edge_rul.capacity.sources.stretches import Stretches
from edge_rul.capacity.voltage.curve import Curve
from edge_rul.capacity.voltage.partial import PartialCycles
from edge_rul.samples.gaps import Gap
from edge_rul.samples.tally import Tally
from tests.runtime.capacity.rig import LINEAR

MOVED, QUIET, UNVERIFIED = Gap(9000, True), Gap(9000, False), Gap(9000, False, is_unverified=True)


class Told(Curve):
    """Notes each lesson, and learns only what it is told: the next of `coming`, as its three bins."""

    def learn(self, stretches, fit, rated_ah, *, is_whole):
        self.lessons.append((volts(*stretches), round(fit.capacity_ah, 3), rated_ah, is_whole))
        if self.coming:
            self.means[0, :-1] = self.coming.pop(0)
            self._average_filters()


def volts(*stretches):
    return [[round(anchor.level, 3) for anchor in stretch] for stretch in stretches]


class Cell:
    def __init__(self, *, plateau_from_v=None, ohms=0.001, full_v=4.0, learns_full_v=False, coming=(), **tally):
        self.curve, self.stretches = Told.borrow(LINEAR, full_v=full_v, low_v=3.0, low_soc=0), Stretches(100)
        self.curve.lessons, self.curve.coming = [], list(coming)
        self.partial = PartialCycles(self.curve, self.stretches, 0.005, plateau_from_v, learns_full_v)
        self.tally, self.ohms = Tally(100, **tally), ohms

    def sample(self, cell_v, charge_ah, current_a=0, slow_a=0, *, rest_s=0, is_full=False, is_counting=False):
        tally = self.tally
        tally.time_s += rest_s - tally.rest_s if rest_s > tally.rest_s else rest_s + 10
        tally.charge_ah, tally.current_a, tally.slow_a = charge_ah, current_a, slow_a
        tally.rest_s, tally.is_rest_due = rest_s, rest_s > 0
        return self.partial.take(cell_v, self.ohms, tally, is_full, is_counting)

    def rest(self, cell_v, rest_s=180, *, unseen_ah=0, **state):
        """The first sample after a jump in voltage is taken for a glitch, so there are two."""
        charge_ah = 80 * (cell_v - 3) + unseen_ah
        assert self.sample(cell_v, charge_ah) is None
        return self.sample(cell_v, charge_ah, rest_s=rest_s, **state)

    def rested_at(self, *cells_v):
        assert [self.rest(cell_v) for cell_v in cells_v] == [None] * len(cells_v)
        return self

    def cross(self, gap):
        return self.partial.cross(gap, self.ohms, self.tally)

    def anchors(self):
        self.cross(QUIET)
        return [anchor[:4] for anchor in self.stretches.open]


@pytest.mark.parametrize(
    ("ohms", "current_a", "expected"),
    [
        (0.001, 0, (3.6, math.hypot(0.005, 0.4 * 0.01), -0.01)),
        (0.001, -40, (3.64, math.hypot(0.005, 0.4 * 0.03), -0.01)),
        (0, -40, (3.632, math.hypot(0.005, 0.8 * 0.024), -0.008)),
        (0.004, -40, (3.76, (0.005**2 + (0.4 * 0.12) ** 2) / 0.025, -0.04)),
    ],
    ids=["relaxing", "loaded", "typical resistance", "large sag"],
)
def test_an_anchor_has_its_quick_sag_taken_out_and_an_error_that_grows_with_it(ohms, current_a, expected):
    cell = Cell(ohms=ohms)
    cell.sample(3.6, 50, current_a, -10)
    assert cell.anchors() == [pytest.approx((*expected, 50))]


@pytest.mark.parametrize(("slow_a", "weight"), [(5, 1 / 2), (-15, 1 / 10)])
def test_samples_weigh_less_under_load_and_make_an_anchor_every_five_percent(slow_a, weight):
    cell = Cell()
    cell.sample(3.6, 50)
    cell.sample(3.6, 54.9, 0, slow_a)
    assert cell.stretches.open == []
    cell.sample(3.6, 45)
    assert [anchor.charge_ah for anchor in cell.stretches.open] == pytest.approx([(95 + 54.9 * weight) / (2 + weight)])


@pytest.mark.parametrize(("ohms", "allowed_v"), [(0.001, 0.1), (0, 0.092)])
@pytest.mark.parametrize("excess_v", [-0.001, 0.001])
def test_a_jump_in_voltage_that_the_load_does_not_explain_is_left_out(ohms, allowed_v, excess_v):
    cell = Cell(ohms=ohms)
    cell.sample(3.6, 50, -10)
    cell.sample(3.6 - allowed_v - excess_v, 49, -30)
    assert (cell.anchors()[0][3] == pytest.approx(50)) == (excess_v > 0)


def test_after_a_gap_no_voltage_is_a_jump():
    cell = Cell().rested_at(3.9)
    cell.cross(QUIET)
    cell.sample(3.7, 56, rest_s=180)
    assert volts(cell.stretches.open) == [[3.9, 3.7]]


def test_a_long_rest_reads_and_teaches_the_curve():
    cell = Cell().rested_at(3.9)
    assert Cell().rested_at(3.9).rest(3.4, 1199) is None
    scale_sd = cell.curve.scale_sd(np.array([0, 0.4, 0.8]))
    # Each end has the errors of a resting voltage and of the curve, and the stretch has that of hysteresis.
    assert cell.rest(3.4, 1200) == pytest.approx((80, 80 * 0.005 * math.sqrt(5) / 0.5, scale_sd, 1, False))
    assert cell.curve.lessons == [([[3.9, 3.4]], 80, 100, False)]
    assert volts(cell.stretches.open) == [[3.4]]


@pytest.mark.parametrize(("cell_v", "is_read"), [(3.299, True), (3.301, False)])
def test_a_short_rest_reads_under_thirty_percent(cell_v, is_read):
    assert (Cell().rested_at(3.9, 3.8, 3.7).rest(cell_v) is not None) == is_read


@pytest.mark.parametrize(("end_v", "is_read"), [(3.57, False), (3.56, True)])
def test_a_stretch_must_tell_the_capacity_to_about_three_percent(end_v, is_read):
    assert (Cell().rested_at(3.9).rest(end_v, 1200) is not None) == is_read


@pytest.mark.parametrize(
    ("current_a", "is_counting", "is_read"), [(-0.5, False, True), (0, True, True), (-0.5, True, False)]
)
def test_a_turn_reads_the_closed_stretch_unless_a_count_from_full_has_begun(current_a, is_counting, is_read):
    cell = Cell().rested_at(3.4, 3.9)
    cell.sample(3.8, 64)
    cell.sample(3.8, 64)
    reading = cell.sample(3.74, 59, current_a, is_counting=is_counting)
    assert (reading and reading.capacity_ah) == (pytest.approx(80) if is_read else None)
    assert [len(cell.stretches.closed), len(cell.stretches.open)] == [not is_read, 2]


def test_a_turn_is_noticed_at_a_short_rest_too():
    assert Cell().rested_at(3.4, 3.9).rest(3.8).capacity_ah == pytest.approx(80)
    cell = Cell().rested_at(3.4, 3.9)
    for cell_v, rest_s in (3.8, 0), (3.8, 0), (3.742, 180):
        reading = cell.sample(cell_v, 64 if cell_v == 3.8 else 59, rest_s=rest_s)
    assert reading.capacity_ah == pytest.approx(80)


@pytest.mark.parametrize(
    ("gap", "plateau_from_v", "ends"),
    [
        (MOVED, None, True),
        (MOVED, 3.95, True),
        (QUIET, None, False),
        (UNVERIFIED, None, True),
        (UNVERIFIED, 3.95, False),
    ],
)
def test_a_gap_ends_the_stretch_unless_nothing_moved_or_a_later_anchor_can_tell(gap, plateau_from_v, ends):
    cell = Cell(plateau_from_v=plateau_from_v).rested_at(3.9, 3.4)
    reading = cell.cross(gap)
    assert (reading and reading.capacity_ah) == (pytest.approx(80) if ends else None)
    assert (cell.stretches.open == []) == ends


@pytest.mark.parametrize(
    ("gaps", "end_v", "unseen_ah", "goes_on"),
    [
        ([UNVERIFIED], 3.4, 1.85, True),
        ([UNVERIFIED], 3.4, 1.95, False),
        ([UNVERIFIED, QUIET], 3.4, 1.95, False),
        ([QUIET], 3.4, 1.95, True),
        ([UNVERIFIED], 3.89, -5, False),
    ],
)
def test_the_next_anchor_shows_whether_charge_went_unseen_on_the_plateau(gaps, end_v, unseen_ah, goes_on):
    """Of half a charge, 0.486 is certain. At 98% of 80 Ah, that is 38.1 Ah."""
    cell = Cell(plateau_from_v=3.99, last_capacity_ah=80).rested_at(3.95, 3.92, 3.9)
    for gap in gaps:
        cell.cross(gap)
    cell.rest(end_v, unseen_ah=unseen_ah)
    assert volts(cell.stretches.open) == [[3.95, 3.92, 3.9] * goes_on + [end_v]]
    cell.rest(3.35, unseen_ah=unseen_ah + 2)
    assert volts(cell.stretches.open)[0][-2:] == [end_v, 3.35]
    assert checkpoint.load(PartialCycles, checkpoint.dump(cell.partial)).stretches == cell.stretches


@pytest.mark.parametrize(("cell_v", "is_anchor"), [(3.467, True), (3.468, False)])
def test_an_anchor_must_be_clear_of_the_plateau_by_its_slow_sag_and_error_twice_over(cell_v, is_anchor):
    cell = Cell(plateau_from_v=3.5)
    cell.sample(cell_v, 40, 0, -10)
    assert len(cell.anchors()) == is_anchor


def test_the_end_of_a_full_charge_is_an_anchor_above_the_plateau_that_starts_a_stretch():
    cell = Cell(plateau_from_v=3.5).rested_at(3.45, 3.4)
    for charge_ah in 79, 80:
        assert cell.sample(3.9, charge_ah, 2, is_full=True) is None
    assert cell.sample(3.9, 79, -20, is_counting=True) is None
    assert volts(*cell.stretches.closed) == [[3.45, 3.4, 4.0]]
    assert cell.anchors() == [(4.0, 0.002, 0, 80)]
    assert Cell().sample(3.9, 72, is_full=True, rest_s=180) is None


@pytest.mark.parametrize(
    ("plateau_from_v", "end_v", "drawn_ah", "is_dropped"),
    [(None, 3.541, 0, False), (None, 3.539, 0, True), (None, 3.521, 1, False), (None, 3.519, 1, True),
     (3.7, 3.539, 0, True), (3.5, 3.5, 0, False)],
)  # fmt: skip
def test_a_pack_that_runs_down_six_points_in_a_rest_loses_its_stretch(plateau_from_v, end_v, drawn_ah, is_dropped):
    cell = Cell(plateau_from_v=plateau_from_v).rested_at(3.45, 3.6)
    cell.sample(end_v, 48 - drawn_ah, rest_s=1000)
    assert (volts(cell.stretches.open)[0][:1] != [3.45]) == is_dropped
    cell.sample(end_v, 48 - drawn_ah, rest_s=1100)
    assert cell.stretches.open


@pytest.mark.parametrize(
    ("ohms", "before_a", "slow_a", "after_a", "expected"),
    [
        (0.001, 0, 0, 0, (-0.2, 0.01)),
        (0.001, -10, -20, -5, (-0.2 - 0.018 + 0.005, 0.008 + 0.4 * 0.055)),
        (0, -10, -20, -5, (-0.2 - 0.8 * 0.013, 0.008 + 0.4 * 0.044)),
    ],
)
def test_the_voltage_without_its_sag_witnesses_a_gap(ohms, before_a, slow_a, after_a, expected):
    tally = Tally(100, last_capacity_ah=80, current_a=before_a, slow_a=slow_a)
    witness = Cell().partial.witness(3.8, 3.6, after_a, ohms, tally)
    assert witness == pytest.approx((80 * expected[0], 80 * expected[1], False))


@pytest.mark.parametrize(
    ("before_v", "after_v", "expected"),
    [
        (3.5, 3.35, (0, 0.3, True)),
        (3.3, 3.1, (-20, 0.3, True)),
        (3.1, 3.5, (24, 0.3, True)),
        (3.2, 3.1, (-10, 1, False)),
    ],
)
def test_on_the_plateau_the_witness_is_blind_and_ignores_a_full_cells_relaxing(before_v, after_v, expected):
    witness = Cell(plateau_from_v=3.2).partial.witness(before_v, after_v, 0, 0.001, Tally(100))
    assert witness == pytest.approx(expected)


def test_a_count_teaches_the_curve_and_its_cycle_gives_no_other_reading():
    cell = Cell().rested_at(3.9, 3.5)
    cell.sample(3.45, 36, -10)
    cell.partial.calibrate(Fit(81, 1), 0.001, cell.tally)
    assert cell.curve.lessons == [([[3.9, 3.5, 3.46]], 81, 100, True)]
    assert cell.stretches.open == cell.stretches.closed == []
    assert cell.rested_at(3.47, 3.05, 3.5).rest(3.95, 1200) is None
    reading = cell.rest(3.3, 1200)
    assert (reading.capacity_ah, reading.revision) == (pytest.approx(80), 0)
    assert cell.rest(3.9, 1200).capacity_ah == pytest.approx(80)


def test_after_a_gap_the_recharge_of_a_counted_cycle_reads_again():
    cell = Cell().rested_at(3.4)
    cell.partial.calibrate(Fit(81, 1), 0.001, cell.tally)
    cell.cross(MOVED)
    assert cell.rested_at(3.4).rest(3.9, 1200).capacity_ah == pytest.approx(80)


def test_the_curve_learns_nothing_from_a_capacity_that_is_not_credible():
    cell = Cell().rested_at(3.9)
    cell.partial.calibrate(Fit(400, 1), 0.001, cell.tally)
    assert cell.rest(3.4, 1200, unseen_ah=-160).capacity_ah == pytest.approx(400)
    assert (cell.curve.lessons, volts(cell.stretches.open)) == ([], [[3.4]])


@pytest.mark.parametrize(
    ("learns", "rest_v", "slow_a", "full_v"),
    [(True, 3.9, -20, 3.913), (True, 3.9, -25, 3.8), (True, 3.7, 0, 3.8), (False, 3.9, 0, 3.8)],
)
def test_full_rises_to_the_highest_resting_voltage_that_is_well_known(learns, rest_v, slow_a, full_v):
    cell = Cell(full_v=3.8, learns_full_v=learns)
    cell.sample(rest_v, 72, 0, slow_a, rest_s=180)
    cell.rested_at(3.5).partial.calibrate(Fit(80, 1), 0.001, cell.tally)
    assert cell.curve.full_v == pytest.approx(full_v)


def top_share(share):
    return (1 - share) / 2, (1 - share) / 2, share


def test_readings_keep_their_scale_until_the_curve_has_moved_it_by_two_and_a_half_percent():
    cell = Cell(coming=map(top_share, (0.5, 0.505, 0.512, 0.5135, 0.52))).rested_at(3.95)
    readings = [cell.rest(cell_v, 1200) for cell_v in (3.5, 3.95, 3.5, 3.95, 3.5)]
    assert [each.capacity_ah for each in readings] == pytest.approx([80, 80, 80, 40 / 0.5135, 40 / 0.5135])
    assert [each.revision for each in readings] == [1, 1, 1, 2, 2]
    assert readings[2].scale_sd == pytest.approx(math.hypot(readings[1].scale_sd, 0.024), rel=0.05)


def test_the_scale_is_held_where_the_pack_has_lately_been():
    cell = Cell(coming=[top_share(0.5), top_share(0.5), top_share(0.51)]).rested_at(4.0)
    cell.rest(3.5, 1200)
    cell.rest(3.0, 1200)
    held = (0.8 * 0.51 + 0.49) / (0.8 * 0.5 + 0.5)
    assert cell.rest(3.5, 1200).capacity_ah == pytest.approx(40 / 0.49 * held)


def test_once_a_count_has_set_the_scale_readings_follow_the_curve():
    cell = Cell(coming=map(top_share, (0.5, 0.5, 0.505))).rested_at(3.95)
    cell.rest(3.5, 1200)
    cell.partial.calibrate(Fit(80, 1), 0.001, cell.tally)
    assert cell.rested_at(3.95).rest(3.5, 1200).capacity_ah == pytest.approx(40 / 0.505)


def test_every_anchor_has_the_packs_own_sag_taken_out():
    cell = Cell(ohms=0.002)
    cell.sample(3.6, 50, -10)
    cell.sample(3.6, 45, -10)
    assert volts(cell.stretches.open) == [[3.62]]


def test_only_a_turn_or_a_long_rest_reads_a_pool_that_is_ready():
    cell = Cell().rested_at(3.4, 3.9)
    cell.sample(3.8, 64)
    cell.sample(3.8, 64)
    assert cell.sample(3.74, 59, -20, is_counting=True) is None
    assert cell.sample(3.0, 59, rest_s=180) is cell.sample(3.74, 59) is None
    assert len(cell.stretches.closed) == 1


def test_a_gap_reads_the_pool_even_if_a_long_rest_has_just_looked_at_it():
    cell = Cell().rested_at(3.9, 3.7, 3.8)
    assert cell.rest(3.8, 1200) is None
    cell.stretches.closed *= 6
    assert cell.cross(MOVED).capacity_ah == pytest.approx(80)


def test_a_count_also_teaches_the_stretches_that_were_waiting():
    cell = Cell().rested_at(3.7, 3.9, 3.8, 3.5)
    cell.partial.calibrate(Fit(81, 1), 0.001, cell.tally)
    assert cell.curve.lessons[0][0] == [[3.7, 3.9], [3.9, 3.8, 3.5]]


@pytest.mark.parametrize(("top_v", "is_read"), [(3.62, False), (3.63, True)])
def test_a_new_cycle_is_a_fall_that_starts_a_tenth_above_the_counted_end(top_v, is_read):
    cell = Cell().rested_at(3.5)
    cell.partial.calibrate(Fit(80, 1), 0.001, cell.tally)
    assert (cell.rested_at(top_v).rest(3.1, 1200) is not None) == is_read


def test_a_recharge_with_a_dip_at_its_start_is_still_the_counted_cycles():
    cell = Cell().rested_at(3.1)
    cell.partial.calibrate(Fit(80, 1), 0.001, cell.tally)
    assert cell.rested_at(3.4, 3.38).rest(3.9, 1200) is None
