"""The cell's equation."""

import numpy as np
import pytest

from edge_rul.capacity.electrodes.cell import AT, MEANS, NAMES, PACK_SDS, voltages
from edge_rul.capacity.points import Point

DEPTHS = np.linspace(0.013, 0.7, 30)
AT_REST = Point(slow_c=0 * DEPTHS)


@pytest.mark.parametrize("top_v", [None, 4.2, 4.35])
@pytest.mark.parametrize("seed", range(3))
def test_the_derivatives_are_those_of_the_voltage(top_v, seed):
    chance = np.random.default_rng(seed)
    values = MEANS + PACK_SDS * chance.normal(0, 0.3, len(NAMES))
    points = Point(current_c=chance.normal(size=30), slow_c=chance.normal(0, 0.05, 30), turn=chance.uniform(-1, 1, 30))
    values[[name.startswith("sag_") for name in NAMES]] = 0  # their own change with depth is neglected
    volts, by_depth, slopes = voltages(top_v, values, DEPTHS, points)
    nudged = voltages(top_v, values + 1e-8 * np.eye(len(NAMES)), DEPTHS, points)[0]
    np.testing.assert_allclose((nudged - volts).T / 1e-8, slopes, atol=1e-4)
    np.testing.assert_allclose((voltages(top_v, values, DEPTHS + 1e-8, points)[0] - volts) / 1e-8, by_depth, atol=1e-4)


@pytest.mark.parametrize("top_v", [None, 4.2])
def test_lost_lithium_leaves_the_top_in_place_and_lowers_the_bottom(top_v):
    worn = MEANS.copy()
    worn[[AT.fade, AT.positive_share, AT.negative_share]] = 0.15, 0, 0
    change_v = voltages(top_v, worn, DEPTHS, AT_REST)[0] - voltages(top_v, MEANS, DEPTHS, AT_REST)[0]
    assert abs(change_v[:3]).max() < 0.002
    assert change_v[-1] < -0.02
