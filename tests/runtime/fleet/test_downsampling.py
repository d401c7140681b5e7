import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul.models.fleet.downsampling import GRID, DownsampledHistory, Preparation
from edge_rul.models.fleet.features import describe, life_per_age, log_ratio_of


@given(readings=st.integers(2, 3000), gap=st.integers(1, 150), fade_soh=st.floats(0, 0.3))
def test_a_line_survives_any_amount_of_merging(readings, gap, fade_soh):
    history, age = DownsampledHistory(Preparation(new_soh=1)), 1 + gap * (readings - 1)
    for cycle in range(1, age + 1, gap):
        history.absorb(cycle, 1 - fade_soh * cycle / age)
    view = history.view()
    inside = GRID * age >= 1
    np.testing.assert_allclose(view.soh[0, inside], 1 - fade_soh * GRID[inside], atol=0.005 * fade_soh + 1e-12)
    assert describe(view).now_soh.item() == pytest.approx(1 - fade_soh, abs=0.003 * fade_soh + 1e-12)


def test_an_unseen_past_is_a_line_down_from_new():
    history = DownsampledHistory(Preparation(new_soh=1))
    for cycle in range(501, 1001):
        history.absorb(cycle, 0.9)
    view = history.view()
    np.testing.assert_allclose(view.soh[0], np.maximum(1 - 0.2 * GRID, 0.9), atol=1e-3)
    assert view.facts[0].tolist() == [1000, 0.5, 500, 0]


@given(st.floats(0, 1e4))
def test_a_log_ratio_converts_back(left_per_age):
    assert life_per_age(log_ratio_of(np.array(left_per_age))) == pytest.approx(1 + left_per_age)
