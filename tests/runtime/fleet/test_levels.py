import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge_rul.models.fleet.downsampling import GRID, View
from edge_rul.models.fleet.features import describe, describe_levels


@given(st.floats(-0.1, 0.4), st.floats(0.3, 1.2), st.floats(1, 5000))
def test_one_level_is_described_as_it_is_among_many(fade_soh, level_soh, typical_cycles):
    features = describe(View((1 - fade_soh * GRID**2)[None], np.array([[300, 1, 300, 0.001]])))
    one, many = (describe_levels(features, np.full((1, n), level_soh), np.full((1, n), typical_cycles)) for n in (1, 2))
    np.testing.assert_allclose(one, many[:, :1], atol=1e-12)
