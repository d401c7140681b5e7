"""Winter must not read as ageing."""

from functools import cache
from statistics import fmean

import pytest

from examples.simulated_pack import DAY_S, Pack
from tests.runtime.capacity.rig import Run, cycled


@cache
def summer_then_winter():
    pack = Pack(cold_loss=0.005, step_s=120)
    for temperature_c in [26] * 6 + [20, 14, 8] + [3] * 4:
        pack.temperature_c = temperature_c
        cycled(pack, 1, 0.3, 0.9).park(7 * DAY_S)
    return pack.rows


def test_winter_does_not_read_as_ageing():
    known = Run(summer_then_winter())
    unknown = Run(summer_then_winter(), wire=lambda sample: sample._replace(temperature_c=None))
    assert fmean(unknown.capacities_ah[-3:]) < 0.92 * fmean(unknown.capacities_ah[:3])
    assert fmean(known.capacities_ah[-3:]) == pytest.approx(fmean(known.capacities_ah[:3]), rel=0.025)
    assert known.readings[-1].uncertainty_ah > 1.1 * known.readings[5].uncertainty_ah
