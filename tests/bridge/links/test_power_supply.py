import pytest

from edge_rul.errors import LinkError
from edge_rul_bridge.links import power_supply
from tests.bridge.links.peers import PACK, Sysfs, connect, drive, first, opened

ENERGY_FORM = {
    "status": "Discharging",
    "voltage_min_design": 11_400_000,
    "voltage_now": 12_000_000,
    "power_now": 9_000_000,
    "energy_now": 25_650_000,
    "energy_full": 51_300_000,
    "energy_full_design": 57_000_000,
    "cycle_count": 0,
    "temp": 315,
}


@pytest.fixture
def battery(tmp_path, monkeypatch):
    monkeypatch.setattr(power_supply, "SUPPLIES", tmp_path)
    monkeypatch.setattr(power_supply, "POLL_S", 0.01)
    return Sysfs(tmp_path)


def test_the_energy_form_is_converted_at_the_design_voltage(battery):
    battery.write(**ENERGY_FORM)
    with connect("--power-supply", "BAT0") as connection:
        assert (connection.link.rated_ah, connection.link.pack_defaults) == (5, {"capacity_from": "bms"})
        sample = first(connection)
        assert "9753" not in repr(connection.protocol.details)
    assert sample[:3] == (-0.75, 12, 3)
    assert (sample.soc_percent, sample.bms_capacity_ah, sample.bms_cycles, sample.temperature_c) == (
        50,
        4.5,
        None,
        31.5,
    )


@pytest.mark.parametrize(
    ("status", "raw_a", "current_a"),
    [
        ("Charging", -2, 2),
        ("Discharging", 2, -2),
        ("Discharging", -2, -2),
        ("Not charging", 2, 0),
        ("Unknown", 0, 0),
        ("Not charging", -2, -2),
        ("Full", -2, -2),
    ],
)
def test_the_status_gives_the_direction(battery, status, raw_a, current_a):
    battery.write(status=status, voltage_now=4_000_000, current_now=raw_a * 10**6, capacity=80)
    with connect(*battery.flags) as connection:
        assert connection.link.pack_defaults == {"capacity_from": "soc"}
        sample = first(connection)
    assert (sample.current_a, sample.soc_percent, sample.cells_in_series) == (current_a, 80, None)


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"status": "Unknown", "current_now": 2_000_000}, "direction is unknown"),
        ({"capacity": 80, "current_now": ""}, "gives voltage_now, capacity; capacity needs"),
        ({"present": 0}, "taken out"),
    ],
)
def test_a_gauge_that_gives_no_sample_is_explained(battery, attributes, words):
    battery.write(voltage_now=4_000_000, **attributes)
    with connect(*battery.flags) as connection:
        assert drive(connection, lambda _: words in connection.diagnose()) == []


def test_a_wrong_name_gets_the_right_ones(battery, tmp_path, caplog):
    battery.write()
    (tmp_path / "AC").mkdir()
    (tmp_path / "AC/type").write_text("Mains\n")
    assert connect("--power-supply", "BAT1").link.rated_ah is None
    assert "no such power supply; name one of BAT0" in caplog.text
    with pytest.raises(LinkError, match="Mains, not a battery; name one of BAT0"):
        opened(connect("--power-supply", "AC"))


def test_a_suspend_is_a_gap(battery, monkeypatch):
    battery.show(PACK)
    with connect(*battery.flags) as connection:
        assert not first(connection).after_gap
        monkeypatch.setattr(power_supply, "_time_suspended_s", lambda: 1e9)
        assert [sample.after_gap for sample in drive(connection, lambda items: len(items) == 2)] == [True, False]


@pytest.mark.parametrize("status", ["Full", "Not charging"])
def test_a_laptop_on_mains_that_gives_no_power_is_at_rest(battery, status):
    battery.write(**ENERGY_FORM | {"status": status, "power_now": ""})
    with connect(*battery.flags) as connection:
        drive(connection, lambda items: items or connection.protocol.problem)
        assert connection.protocol.problem is None
        assert first(connection)[:2] == (0, 12)


def health_as_it_empties(battery, voltages_v, rated_ah=None):
    """The rating, and the health at each voltage, of a four-cell pack that is at 90% and names no design voltage."""
    form, healths = ENERGY_FORM | {"voltage_min_design": ""}, []
    with connect(*battery.flags) as connection:
        for volts in voltages_v:
            share = max(0, (volts - 13) / 3.8)
            battery.write(**form | {"voltage_now": round(volts * 1e6), "energy_now": round(share * 51.3e6)})
            if not healths:
                connection.protocol.rated_ah = rated_ah = rated_ah or connection.link.rated_ah
            healths.append(round(first(connection).bms_capacity_ah / rated_ah, 4))
    return rated_ah, healths


def test_an_energy_gauge_without_a_design_voltage_keeps_its_health_as_it_empties_and_across_restarts(battery):
    rated_ah, healths = health_as_it_empties(battery, [16.8, 15, 13.4, 12])
    assert (rated_ah, healths) == (pytest.approx(57 / 14.8, abs=1e-4), [0.9] * 4)
    assert health_as_it_empties(battery, [13.2, 16.8]) == (rated_ah, [0.9] * 2)
    assert health_as_it_empties(battery, [11, 16.8], rated_ah) == (rated_ah, [0.9] * 2)
