"""Real logs of batteries in service, real cells' cut cycles, and real drive cycles. The benchmark runs them all."""

import numpy as np
import pytest

from edge_rul.files.logs import read_pack_log
from tools.benchmarks.field_capacity import A123_NET_AH, Score, measure, measure_a123, measure_drives, measure_pack


@pytest.fixture
def field(shared):
    return shared / "data/field"


def last_doubts(history):
    return {notice.code: notice.fields for notice in history.notices[-1]}


@pytest.mark.parametrize(
    ("name", "reference_ah", "source", "most_bias", "most_scatter"),
    [
        ("car1", 138.2, "voltage", 0.08, 0.04),
        ("car1", 138.2, "soc", 0.03, 0.02),
        ("bus8", 585.0, "voltage", 0.08, 0.04),
        ("bus9", 474.2, "soc", 0.03, 0.02),
    ],
)
def test_a_month_of_telematics_agrees_with_the_bms(field, name, reference_ah, source, most_bias, most_scatter):
    score = Score.of(measure_pack(field / "logs", name, source).capacities_ah, reference_ah)
    assert score.readings >= 4
    assert abs(score.bias) <= most_bias
    assert score.scatter <= most_scatter


def test_the_laptop_falls_as_its_gauge_did_and_its_voltage_points_there(field):
    capacities_ah = measure_pack(field / "logs", "laptop", "soc").capacities_ah
    assert [np.median(capacities_ah[:5]), np.median(capacities_ah[-5:])] == pytest.approx([6.66, 5.65], rel=0.025)
    by_voltage = measure_pack(field / "logs", "laptop")
    assert last_doubts(by_voltage)["fade_missed"]["other"] == "soc"
    assert by_voltage.fade_uncertainties[-1] >= 1


def test_a_car_with_a_flat_curve_holds_its_bmss_figure_and_names_the_disagreement(field):
    history = measure(read_pack_log(field / "logs/i3.csv.gz"), rated_ah=60, chemistry="nmc", cells=96)
    assert abs(history.capacities_ah[-1] - 61.7) < history.uncertainties_ah[-1] < 15
    assert last_doubts(history)["sources_disagree"]["other_ah"] == pytest.approx(61.7, rel=0.05)


def test_a_real_lfp_cells_charges_show_its_fade(field):
    capacities_ah = measure_pack(field / "aged", "uestc_lfp4_deep").capacities_ah
    assert capacities_ah[0] - capacities_ah[-1] == pytest.approx(26, rel=0.25)


def test_every_drive_cycle_reads_and_scatters_less_than_the_charge_delivered(field):
    read_ah, delivered_ah = measure_drives(field)
    assert np.isfinite(read_ah).sum() == 17
    assert np.std(read_ah) < 0.7 * np.std(delivered_ah)


def test_an_lfp_cell_in_traffic_is_within_one_percent(field):
    assert measure_a123(field) == pytest.approx(A123_NET_AH, rel=0.01)
