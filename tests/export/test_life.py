import numpy as np
import pytest

from edge_rul_export.fitting import TrainingCell
from edge_rul_export.life import Fade, _centred_median
from edge_rul_export.training import trusted_cells
from scripts.laboratory_cells import laboratory_cells


def fade(soh):
    return Fade.of(TrainingCell("cell", np.arange(1.0, len(soh) + 1), np.asarray(soh)))


def test_lives_found_from_the_curves_agree_with_the_index(shared):
    cells = laboratory_cells(shared / "data/cells")
    for fleet in ("nasa", "calce_cs2", "snl_nmc", "xjtu"):
        known = [cell for cell in cells if cell.fleet == fleet and cell.life_cycles]
        screened = trusted_cells([cell.history for cell in known], known[0].rated_ah)
        found = [Fade.of(cell).crossing(known[0].eol_ah / known[0].rated_ah) for cell in screened]
        misses = np.abs(np.divide(found, [cell.life_cycles for cell in known]) - 1)
        assert np.median(misses) < 0.01
        assert misses.max() < 0.1  # a record that ends in a sudden plunge loses it to the outlier screen


def test_dropouts_and_a_low_start_do_not_end_life():
    soh = np.linspace(1, 0.7, 301)
    soh[:15], soh[100:108], soh[150] = 0.75, 0.5, 0
    assert fade(soh).life(0.8) == pytest.approx(201, abs=1)


def test_a_record_is_extended_only_a_little_before_it_counts_as_unfinished():
    soh = np.linspace(1, 0.7, 301)
    assert fade(soh[:195]).life(0.8) == pytest.approx(201, abs=1)
    assert fade(soh[:150]).life(0.8) is None
    assert fade(soh[250:]).life(0.8) is None


@pytest.mark.parametrize("count", [1, 2, 3, 4, 8, 11, 30])
def test_each_reading_is_smoothed_by_up_to_five_on_either_side_and_evenly(count):
    for soh in np.random.default_rng(count).random((5, count)):
        reaches = [min(5, number, count - 1 - number) for number in range(count)]
        expected = [np.median(soh[number - reach : number + reach + 1]) for number, reach in enumerate(reaches)]
        assert _centred_median(soh).tolist() == expected


@pytest.mark.parametrize(
    ("count", "dip", "ends_life"), [(239, 7, True), (240, 7, False), (900, 9, False), (900, 10, True)]
)
def test_a_dip_ends_life_if_it_lasts_for_a_thirtieth_of_the_record_or_ten_readings(count, dip, ends_life):
    soh = np.full(count, 0.9)
    soh[100 : 100 + dip] = 0.7
    assert fade(soh).life(0.8) == (pytest.approx(100.5) if ends_life else None)


def test_a_short_record_ends_life_at_its_last_reading_and_the_curve_always_falls():
    assert fade([1, 0.99, 0.98, 0.97, 0.63]).life(0.8) == pytest.approx(4.5)
    flat = fade([0.9] * 60)
    assert (np.diff(flat.soh) < 0).all()
    assert flat.soh == pytest.approx([0.9] * 60 + [0], abs=1e-7)


def slowing(count, last_readings, slope):
    """Falls by 0.1% a cycle, and at the end by `slope`."""
    return 0.9 - np.cumsum([0] + [0.001] * (count - last_readings) + [slope] * (last_readings - 1))


@pytest.mark.parametrize(
    ("soh", "slope"),
    [
        (slowing(200, 11, 0.002), 0.002),
        (slowing(40, 5, 0.002), 0.002),
        (slowing(101, 11, 0), 0.3 * 0.09 / 101),
        (np.full(50, 0.9), 0.002 / 50),
    ],
    ids=["last twentieth", "last five", "three tenths of the mean", "no fade"],
)
def test_a_record_is_extended_to_zero_along_its_final_slope_but_never_flatly(soh, slope):
    assert fade(soh).last_cycle == len(soh)
    assert fade(soh).crossing(-1) == pytest.approx(len(soh) + soh[-1] / slope)


@pytest.mark.parametrize(("count", "readings"), [(200, 11), (40, 5)])
def test_the_final_slope_takes_in_every_one_of_those_readings(count, readings):
    soh = slowing(count, readings - 1, 0.002)
    slope = -np.polyfit(range(readings), soh[-readings:], 1)[0]
    assert fade(soh).crossing(-1) == pytest.approx(count + soh[-1] / slope)


def test_a_life_may_lie_five_percent_beyond_the_record_and_is_less_certain_there():
    line = Fade(np.array([0.0, 100, 200]), np.array([1, 0.5, 0]))
    assert [line.life(eol_soh) for eol_soh in (1, 0.75, 0.475, 0.474)] == [None, 50, 105, None]
    assert line.certainty(np.array([50, 100, 125])) == pytest.approx([1.01, 1.01, 1 / np.e + 0.01])


@pytest.mark.parametrize(("count", "ends_life"), [(59, True), (60, False)])
def test_under_sixty_readings_one_smoothed_reading_below_the_threshold_ends_life(count, ends_life):
    soh = np.full(count, 0.9)
    soh[20:32:2] = 0.7
    assert (fade(soh).life(0.8) is not None) == ends_life


def test_after_a_long_pause_the_final_slope_is_that_of_the_last_five_readings():
    cycles, soh = np.append(np.arange(1.0, 201), 250), slowing(200, 4, 0.002)
    soh = np.append(soh, soh[-1] - 50 * 0.002)
    assert Fade.of(TrainingCell("cell", cycles, soh)).crossing(-1) == pytest.approx(250 + soh[-1] / 0.002)
