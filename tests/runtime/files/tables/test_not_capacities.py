"""Owners' tables whose columns are not what they seem."""

import random
from datetime import datetime, timedelta
from itertools import accumulate

import pytest

from edge_rul.errors import InputError
from edge_rul.files import read_histories
from tests.runtime.files.makers import START, arbin_rows, as_text, capacities, cycler, realistic


def dated(header, values, every=timedelta(days=1)):
    return as_text([["date", header], *([START + n * every, value] for n, value in enumerate(values))])


@pytest.mark.parametrize("seed", range(4))
def test_a_running_total_that_creeps(read, seed):
    draw = random.Random(seed)
    totals = list(accumulate((draw.choice([0, 0.0001, 0.0009]) for _ in range(300)), initial=0.6))
    with pytest.raises(InputError, match="running total"):
        read(as_text([["amp_hours"], *zip(totals)]), rated_ah=5)
    rows = [[100 * n, 55 - n / 1000, 5, total] for n, total in enumerate(totals)]
    with pytest.raises(InputError, match="running total"):
        read(as_text([["ms_today", "input_voltage", "current_in", "used"], *rows]), capacity_columns="used")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("hours", [3, 24])
def test_the_energy_left_at_each_moment(read, seed, hours):
    draw = random.Random(seed)
    with pytest.raises(InputError, match="left at each moment"):
        read(dated("energy (Wh)", [draw.uniform(18, 40) for _ in range(20 + 30 * seed)], timedelta(hours=hours)))


@pytest.mark.parametrize(
    "values",
    [
        [100 - n / 4 + random.Random(n).gauss(0, 4) for n in range(80)],
        [100 - 4 * n for n in range(14)],
        [(100 - n / 9) * (1 if n % 6 else n / 99) for n in range(1, 60)],
        [70 - n / 9 + 30 * (n > 20) for n in range(60)],
    ],
    ids=["noisy", "steep", "dropouts", "enlarged"],
)
def test_capacities_that_move_a_lot_are_still_capacities(read, values):
    assert capacities(read(dated("Ah", values))) == pytest.approx(values)


def modules(label, days, cycles):
    rows = [
        [START.date() + timedelta(days=40 * day), name, wh - day, *[count + 30 * day] * bool(cycles)]
        for day in range(days)
        for name, wh, count in zip("0123", (3200, 2700, 3150, 3190), cycles or [0] * 4, strict=True)
    ]
    return as_text([["date", label, "full_capacity_wh", *["cycles"] * bool(cycles)], *rows])


@pytest.mark.parametrize("days", [1, 3])
@pytest.mark.parametrize("cycles", [None, (210, 210, 215, 215), (208, 210, 215, 221)])
def test_modules_that_were_read_on_the_same_days(read, days, cycles):
    def firsts(label, **options):
        return [
            (one.cell, len(one), one.capacities_ah[0])
            for one in read(modules(label, days, cycles) + "Total", **options)
        ]

    expected = [("0", days, 3200), ("1", days, 2700), ("2", days, 3150), ("3", days, 3190)]
    assert firsts("blk") == firsts("Module No") == firsts("Einschub", cell_columns="Einschub") == expected
    with pytest.raises(InputError, match=r"'Einschub' may tell \w+ apart.*`cell_columns`"):
        firsts("Einschub")


def test_one_date_without_names_is_doubted(read, caplog):
    read("date,Wh\n2024-03-14,3200\n2024-03-14,2700\n")
    assert "one battery" in caplog.text


@pytest.mark.parametrize(
    ("text", "second"),
    [
        ("year,health\n2021,100\n2022,96", datetime(2022, 1, 1)),
        ("year,health\n2021,100\n2022,96\nMean,98", datetime(2022, 1, 1)),
        ("Jahr;Kapazität (Ah)\n2021;100\n2022;96", datetime(2022, 1, 1)),
        ("date,soh\n2021,100\n2021.5,96", datetime(2021, 7, 2)),
        ("Year,Month,SoH\n2021,3,100\n2021,9,96", datetime(2021, 9, 1)),
        ("Year,Month,Day,SoH\n2021,March,4,100\n2021,May,5,96", datetime(2021, 5, 5)),
        ("year,my car\n2021,100\n2022,96", datetime(2022, 1, 1)),
    ],
)
def test_years_are_dates(read, text, second):
    (history,) = read(text)
    assert (history.age_from, history.times[1], history.capacities_ah.tolist()) == ("time", second, [100, 96])


def test_a_point_that_may_set_off_thousands_is_doubted(read, caplog):
    assert capacities(read("cycle;Wh\n1;3.200\n", decimal="comma")) == [3200] and not caplog.text
    read("cycle;Wh\n1;3.200\n")
    assert '`decimal="comma"`' in caplog.text


def test_the_year_of_making_is_no_date(read):
    assert read("cycle,capacity,year\n1,2,2021\n2,1.9,2021\n")[0].times is None


def test_a_source_is_read_or_said_to_be_left_out(read, caplog):
    assert read("cycle,capacity,source\n1,2,BMS\n2,1.9,test\n")[0].sources == ["bms", "test"]
    assert not caplog.text
    assert read("cycle,capacity,source\n1,2,a.xlsx\n2,1.9,b.xlsx\n")[0].sources is None
    assert "left out 'source'" in caplog.text


@pytest.mark.parametrize("plateau", [False, True])
def test_a_last_discharge_that_returned_its_charge_is_finished(read, plateau):
    """A pack whose discharge stops well above any cell's usual cut-off, and whose voltage falls by under a quarter."""
    header = ("time", "cycle", "current", "voltage")
    rows = [
        (t, 1, a, max(v, 13.1 - 0.9 * plateau)) for t, a, v, _ in realistic([2], cells=4, plateau=plateau, rest_s=0)
    ]
    assert capacities(read(as_text([header, *rows]))) == pytest.approx([2], rel=5e-3)
    with pytest.raises(InputError, match="no finished discharge"):
        read(as_text([header, *rows[:-20]]))


def test_a_last_discharge_need_not_reach_an_earlier_and_deeper_cut_off(read):
    points = [
        p._replace(volts=p.volts - 0.2 * (p.cycle == 1 and p.volts < 2.75)) for p in cycler([2, 1.98], rest=False)
    ]
    assert capacities(read(as_text(arbin_rows(points)))) == pytest.approx([2, 1.98])


@pytest.mark.parametrize(
    ("header", "value", "options", "advice"),
    [
        ("Usable (kWh)", 78.5, {"rated_wh": 80}, {"rated_wh": 80_000}),
        ("Usable (Wh)", 78_500, {"rated_wh": 80}, {"rated_wh": 80_000}),
        ("Usable (kWh)", 5100, {"rated_wh": 5120}, {"unit": "Wh"}),
        ("Capacity (mWh)", 51_000, {"rated_wh": 57_000}, {"rated_wh": 57}),
        ("capacity", 5.1, {"rated_wh": 5120}, {"unit": "kWh"}),
        ("Capacity (mAh)", 1.9, {"rated_ah": 2}, {"unit": "Ah"}),
        ("Capacity (mAh)", 1.9e6, {"rated_ah": 2}, {"unit": "uAh"}),
    ],
)
def test_advice_on_units_works_at_once(tmp_path, header, value, options, advice):
    (path := tmp_path / "a.csv").write_text(dated(header, [value] * 3))
    ((setting, wanted),) = advice.items()
    with pytest.raises(InputError, match=f'^[^`]*`{setting}="?{wanted}"?`'):
        read_histories(path, **options)
    assert read_histories(path, **options | advice)
