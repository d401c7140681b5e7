"""Values in the library's own types, completed by its own rules, for the families that the stand-in does not have."""

import math

import pytest
from aiobmsble import TempSensor
from aiobmsble.basebms import BaseBMS
from aiobmsble.bms import lipower_bms, lithionics_bms
from hypothesis import given
from hypothesis import strategies as st

from edge_rul_bridge.links.bluetooth.decoder import Update, Updates


def samples(family="any_bms", **values):
    BaseBMS._add_missing_values(values)
    return Updates().feed(Update(family, values))


@pytest.mark.parametrize(
    ("probes", "expected_c"),
    [
        ({"MOSFET": 60, "GENERIC": 30, "CELL": 21, "CELL_MAX": 22}, 22),
        ({"MOSFET": 60, "GENERIC": 30}, 30),
        ({"MOSFET": 60, "AMBIENT": 5}, None),
        ({"CELL": 215, "CELL_MIN": 20}, 20),
    ],
)
def test_the_temperature_is_the_warmest_cells(probes, expected_c):
    sensors = [TempSensor(degrees, TempSensor.T[place]) for place, degrees in probes.items()]
    assert samples(current=1, voltage=13, temp_values=sensors)[0].temperature_c == expected_c


def test_the_cells_of_parallel_packs_do_not_pass_for_one_string():
    pack = {"current": -2.0, "voltage": 13.2, "cell_voltages": [3.3] * 4}
    (sample,) = samples(packs=[dict(pack), dict(pack)])
    assert (sample.current_a, sample.cells_in_series, sample.cell_voltages_v) == (-4, 4, None)
    assert samples(current=0, voltage=13.2, cell_voltages=[3.3] * 8)[0].cells_in_series == 4


def test_a_missing_cell_is_noticed_where_the_library_counts_those_that_are_left():
    (sample,) = samples(current=0, voltage=13.2, cell_voltages=[3.3] * 3)
    assert (sample.cells_in_series, sample.cell_voltages_v) == (4, None)


def test_a_battery_without_a_current_gives_no_sample_and_says_why():
    decoder = Updates()
    assert decoder.feed(Update("some_bms", {"voltage": 13.2})) == []
    assert "some_bms gives no current" in decoder.problem


@pytest.mark.parametrize(("direction", "current_a"), [(0, -12.5), (1, 12.5)])
def test_a_lithionics_current_takes_its_direction_from_the_field_beside_it(direction, current_a):
    driver = lithionics_bms.BMS
    fields = tuple(field for field in driver._FIELDS_FIXED if field.key in ("voltage", "current", "battery_charging"))
    values = driver._decode_data(fields, {fields[0].idx: b"1,01000,0132,080,080,%d,00125,000165" % direction})
    assert samples("lithionics_bms", **values)[0][:2] == (current_a, 13.2)


def test_the_lipower_drivers_lost_sign_is_pointed_out(caplog):
    (field,) = (field for field in lipower_bms.BMS._FIELDS if field.key == "current")
    assert field.fct(0x000064) == field.fct(0x010064) == -1  # once this fails, the library is mended
    samples("lipower_bms", current=-1, voltage=13)
    assert "gives charging as discharging" in caplog.text


@given(st.floats(), st.floats(width=32), st.lists(st.floats(), max_size=5), st.integers(0, 255))
def test_no_numbers_raise(current_a, voltage_v, cells_v, count):
    values = {"current": current_a, "voltage": voltage_v, "cell_voltages": cells_v, "cell_count": count}
    for sample in Updates().feed(Update("any_bms", values)):
        assert math.isfinite(sample.current_a) and 0 < sample.voltage_v < math.inf
