"""Histories as owners keep them, and the columns beside the capacity."""

import math
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from edge_rul.errors import InputError
from edge_rul.files import read_histories
from edge_rul.samples.signals import DERIVED_SIGNALS
from tests.runtime.files.makers import START, arbin_rows, as_text, cycler, write_workbook


def monthly(header, *rows):
    return header + "".join(f"\n2024-{month:02}-15,{row}" for month, row in enumerate(rows, 1))


BOTH = monthly("date,capacity (Ah),energy (Wh),SoH (%)", "60,700,92", "59,690,90.5")
HISTORIES = [
    (monthly("date,capacity_ah", 134.8, 134.5), {}, "Ah", [134.8, 134.5]),
    (monthly("Date,SOH", 98, 97.5), {}, "%", [98, 97.5]),
    (monthly("Date,State of health", 0.98, 0.975), {"rated_ah": 60}, "%", [98, 97.5]),
    (monthly("Date,Maximum Capacity", "98%", "97 %"), {}, "%", [98, 97]),
    (monthly("date,capacity_percent", 98, 97), {}, "%", [98, 97]),
    (monthly("date,capacity", 98, 97), {"unit": "percent"}, "%", [98, 97]),
    (monthly("date,capacity", 5100, 5050), {"rated_wh": 5120}, "Wh", [5100, 5050]),
    (monthly("date,usable_kwh,odometer_km", "61.5,12000", "61.1,13100"), {}, "Wh", [61_500, 61_100]),
    (
        monthly("date,Full charge capacity,Design capacity", *['"51,230 mWh","57,000 mWh"'] * 2),
        {"decimal": "point"},
        "Wh",
        [51.23] * 2,
    ),
    (monthly("when,mileage,Ah", "39481,53.4", "40000,53.1"), {}, "Ah", [53.4, 53.1]),
    ("Datum;km-Stand;Kapazität (kWh)\n15.01.2024;12.000;61,5\n15.02.2024;13.100;61,1", {}, "Wh", [61_500, 61_100]),
    ("month,health\n2024-01,98\n2024-02,97", {}, "%", [98, 97]),
    ("Month,health\nJan 2024,98\nFeb 2024,97", {}, "%", [98, 97]),
    ("date,capacity\n2024-02-15,58\nsome day,70\n2024-01-15,59", {}, "Ah", [59, 58]),
    (BOTH, {}, "Ah", [60, 59]),
    (BOTH, {"rated_ah": 65, "prefer_percent": True}, "Ah", [60, 59]),
    (BOTH, {"rated_wh": 760, "prefer_percent": True}, "Wh", [700, 690]),
    (BOTH, {"prefer_percent": True}, "%", [92, 90.5]),
    (BOTH, {"unit": "percent"}, "%", [92, 90.5]),
    (BOTH, {"unit": "Wh"}, "Wh", [700, 690]),
]


@pytest.mark.parametrize(("text", "options", "unit", "values"), HISTORIES)
def test_dated_rows_age_by_time_in_the_owners_unit(read, text, options, unit, values):
    (history,) = read(text, **options)
    assert (history.unit, history.age_from, history.cycles.tolist()) == (unit, "time", [1, 2])
    assert history.capacities_ah.tolist() == values
    assert [moment.month for moment in history.times] == [1, 2]


def test_real_owners_files(shared):
    folder = shared / "data/field"
    (leaf,) = read_histories(folder / "owners/leaf_table.csv", rated_ah=65.4)
    assert (leaf.unit, leaf.age_from, len(leaf), leaf.capacities_ah[0]) == ("Ah", "time", 13, 53.48)
    assert read_histories(folder / "owners/leaf_table.csv", prefer_percent=True)[0].capacities_ah[0] == 81.77
    assert {one.age_from for one in read_histories(folder / "dated", rated_ah=145)} == {"time"}
    assert read_histories(folder / "owners/laptop_gauge.csv")[0].age_from == "cycles"
    with pytest.raises(InputError, match="no table"):
        read_histories(folder / "owners/ioreg.log")


def test_rows_hours_apart_are_a_laboratorys_cycles(read):
    rows = [[START + timedelta(hours=5 * row), 2 - row / 100] for row in range(8)]
    assert read(as_text([["time", "capacity"], *rows]))[0].age_from == "cycles"


def test_the_first_of_each_month_is_not_twelve_days_running(read):
    def table(months):
        return "date,soh\n" + "".join(
            f"{date(2023 + n // 12, n % 12 + 1, 1):%d/%m/%Y},{99 - n / 4}\n" for n in range(months)
        )

    assert read(table(18))[0].times[1] == datetime(2023, 2, 1)
    with pytest.raises(InputError, match=r"reads two ways.*`date_order="):
        read(table(6))


@pytest.mark.parametrize("label", ["Odometer", "odo (mi)", "Mileage", "km", "distance_km"])
def test_an_odometer_is_neither_capacity_nor_cycle(read, caplog, label):
    with pytest.raises(InputError, match="cannot be one") as refusal:
        read(monthly(f"date,{label}", 9000, 9500))
    assert not refusal.value.settings
    with pytest.raises(InputError, match="a distance"):
        read(monthly(f"date,{label}", 9000, 9500), capacity_columns=[label], unit="Ah")
    assert read(f"{label},Ah\n9000,53\n9500,52\n")[0].cycles.tolist() == [1, 2]
    assert "counted the rows as cycles, since" in caplog.text
    read(f"{label},Ah\n9000,53\n9500,52\n", cycle_column=label)
    assert "every figure in cycles" in caplog.text


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (monthly("date,Ah", 60, 59), {"rated_wh": 760}, "`rated_ah` in place of `rated_wh`"),
        (monthly("date,capacity", 5.1, 5.0), {"rated_wh": 5120, "unit": "Wh"}, 'add `unit="kWh"`'),
        (monthly("date,capacity", 51_000, 50_000), {"rated_wh": 57}, 'add `unit="mWh"`'),
        (monthly("date,soh", 3751, 3750), {}, "a new battery has 100"),
    ],
)
def test_a_rating_in_another_unit_is_refused(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


SIGNALS = "cell,cycle,capacity,date,IR (mΩ),note,Tmax\nA,2,1.9,2024-01-02,,warm,31\nA,1,2,2024-01-01,17.5,ok,n/a\n"


def test_signals_follow_their_rows(read):
    assert not read(SIGNALS)[0].signals
    signals = read(SIGNALS, signals=True)[0].signals
    np.testing.assert_equal(dict(signals), {"IR (mΩ)": [17.5, math.nan], "Tmax": [math.nan, 31]})
    assert list(read(SIGNALS, signals=["tmax", "absent"])[0].signals) == ["tmax"]


def test_a_signal_may_begin_late_and_be_missing_from_a_joined_file(tmp_path):
    (tmp_path / "1.csv").write_text("cycle,capacity\n1,2\n")
    (tmp_path / "2.csv").write_text(
        "cycle,capacity,r\n" + "".join(f"{n},2,{'5' * (n > 1500)}\n" for n in range(2, 1503))
    )
    (history,) = read_histories(tmp_path, join=True, signals=True)
    assert np.flatnonzero(history.signals["r"] == 5).tolist() == [1500, 1501]


def test_real_signals_are_read_value_for_value(shared):
    path = shared / "data/signals/matr/test1_01.csv.gz"
    expected = np.genfromtxt(path, delimiter=",", names=True)
    signals = read_histories(path, signals=True)[0].signals
    np.testing.assert_equal(dict(signals), {name: expected[name] for name in expected.dtype.names[2:]})


def test_samples_give_signals_from_their_own_cycle_and_earlier_ones(read):
    points = cycler([2, 1.9, 1.8, 1.7], samples=100)
    whole = read(as_text(arbin_rows(points)), signals=True)[0].signals
    assert set(whole) <= set(DERIVED_SIGNALS)
    assert whole["cc_charge_time_s"] == pytest.approx([7200, 6840, 6480, 6120], rel=0.02)
    assert whole["mean_discharge_v"] == pytest.approx([3.39] * 4, abs=0.01)
    early = read(as_text(arbin_rows(points[:900])), signals=True)[0].signals
    np.testing.assert_equal(dict(early), {name: values[:3] for name, values in whole.items()})


def test_sources_and_uncertainties_read_back(read):
    text = (
        "cell,cycle,capacity_ah,time,source,uncertainty_ah,settings_id,resistance_ohm\n"
        "car,0,138.1,2021-04-01T10:00:00,voltage,2.5,a1,0.002\ncar,0,137.2,2021-04-01T18:00:00,soc,,a1,\n"
        "kept,,60,2021-04-01T10:00:00,,,,\nkept,,59,2021-04-01T18:00:00,,,,\n"
    )
    car, kept = read(text, signals=True)
    assert list(car.observations()) == [
        (0, 138.1, datetime(2021, 4, 1, 10), {"resistance_ohm": 0.002}, 2.5, "voltage", "a1"),
        (0, 137.2, datetime(2021, 4, 1, 18), None, None, "soc", "a1"),
    ]
    assert (car.age_from, kept.age_from, kept.cycles.tolist(), kept.sources) == ("cycles", "time", [1, 2], None)


def test_a_monitors_quick_readings_read_back(read, caplog):
    rows = [["pack", n, 2 - n / 100, START + timedelta(seconds=n)] for n in range(9)]
    assert len(read(as_text([["cell", "cycle", "capacity_ah", "time"], *rows]))[0]) == 9
    assert "only 1 s apart" in caplog.text


def test_a_workbook_of_dates_and_shares(tmp_path):
    rows = [["Date", "SoH"], [START, 0.98], [START + timedelta(days=40), 0.97]]
    (history,) = read_histories(write_workbook(tmp_path / "car.xlsx", {"Log": rows}))
    assert (history.unit, history.age_from, history.capacities_ah.tolist()) == ("%", "time", [98, 97])


def test_files_in_different_units_are_not_joined(tmp_path):
    (tmp_path / "1.csv").write_text("date,Ah\n2024-01-15,60\n")
    (tmp_path / "2.csv").write_text("date,soh\n2024-02-15,91\n")
    with pytest.raises(InputError, match="one unit"):
        read_histories(tmp_path, join=True)
