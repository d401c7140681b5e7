import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul.models.fleet.downsampling import DownsampledHistory, Preparation
from edge_rul.models.fleet.noise import UncertaintyWeighting

PLAIN, WEIGHED = Preparation(1), Preparation(1, weighs_uncertainty=True)


def viewed(preparation, cycles, soh, uncertainties_soh=None):
    history = DownsampledHistory(preparation)
    for row, cycle in enumerate(cycles):
        history.absorb(cycle, soh[row], None if uncertainties_soh is None else uncertainties_soh[row])
    return history.view()


def test_uncertain_readings_count_for_little():
    cycles, is_poor = np.arange(1.0, 401), np.arange(400) % 2 == 1
    soh, uncertainties_soh = 0.9 + 0.04 * is_poor, np.where(is_poor, 0.05, 0.005)
    inverse_variance_soh = np.average(soh, weights=uncertainties_soh**-2)
    weighed, plain = (viewed(each, cycles, soh, uncertainties_soh).soh[0, 96:].mean() for each in (WEIGHED, PLAIN))
    assert weighed == pytest.approx(inverse_variance_soh, abs=0.001)
    assert plain == pytest.approx(0.92, abs=0.001)


@given(st.lists(st.tuples(st.integers(0, 10**6), st.floats(0, 1.6), st.floats(0, 1e4)), min_size=1, max_size=30))
def test_a_weighed_reading_stays_among_those_given(readings):
    weighting, cycle, given_soh = UncertaintyWeighting(), 0, []
    for gap, soh, uncertainty_soh in readings:
        given_soh.append(soh)
        cycle += gap
        assert min(given_soh) - 1e-9 <= weighting.weigh(cycle, soh, uncertainty_soh) <= max(given_soh) + 1e-9
