"""Real logs of batteries in service, and real drive cycles. The benchmark runs every log both ways."""

import numpy as np
import pytest

from tools.benchmarks.field_capacity import A123_NET_AH, Score, measure_a123, measure_drives, measure_pack, months


@pytest.fixture
def field(shared):
    return shared / "data/field"


@pytest.mark.parametrize(
    ("name", "reference_ah", "source", "most_bias", "most_scatter"),
    [("car1", 138.2, "voltage", 0.08, 0.04), ("car1", 138.2, "soc", 0.03, 0.02), ("bus9", 474.2, "soc", 0.03, 0.02)],
)
def test_a_month_of_telematics_agrees_with_the_bms(field, name, reference_ah, source, most_bias, most_scatter):
    score = Score.of(measure_pack(field, name, source).capacities_ah, reference_ah)
    assert score.readings >= 4
    assert abs(score.bias) <= most_bias
    assert score.scatter <= most_scatter


def test_a_bus_on_lfps_plateau_gives_no_reading_by_voltage(field):
    assert len(measure_pack(field, "bus8", "voltage")) == 0


def test_the_laptop_falls_as_its_gauge_did(field):
    capacities_ah = measure_pack(field, "laptop", "soc").capacities_ah
    assert [np.median(capacities_ah[:5]), np.median(capacities_ah[-5:])] == pytest.approx([6.66, 5.65], rel=0.025)


def test_the_home_battery_reads_in_most_months_and_its_step_is_told(field, caplog):
    assert len(months(measure_pack(field, "home", "soc"))) >= 33
    (step,) = (record.getMessage() for record in caplog.records if "stepped" in record.getMessage())
    assert "on 2024-1" in step
    assert "a change of pack or setting" in step


def test_every_drive_cycle_reads_and_scatters_less_than_the_charge_delivered(field):
    read_ah, delivered_ah = measure_drives(field)
    assert np.isfinite(read_ah).sum() == 17
    assert np.std(read_ah) < 0.7 * np.std(delivered_ah)


def test_an_lfp_cell_in_traffic_is_within_one_percent(field):
    assert measure_a123(field) == pytest.approx(A123_NET_AH, rel=0.01)


def test_shallow_cycles_by_voltage_say_once_what_they_may_miss(field, caplog):
    with caplog.at_level("INFO"):
        measure_pack(field, "laptop", "voltage")
    assert caplog.text.count("can miss fade") == 1
