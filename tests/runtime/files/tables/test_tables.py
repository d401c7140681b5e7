import csv
import gzip
import importlib.util
import subprocess
import sys
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul.errors import InputError
from edge_rul.files import read_histories
from tests.runtime.files.makers import readings

THREE = [(1, 1.856), (2, 1.846), (3, 1.835)]
SPELLINGS = [
    "cycle,capacity_ah\n1,1.856\n2,1.846\n3,1.835",
    "Cycle No.;Discharge Capacity [Ah]\r\n1;1,856\r\n2;1,846\r\n3;1,835\r\n",
    "CYCLE\tCAPACITY (MAH)\r1\t1856\r2\t1846\r3\t1835\r",
    'cycle,capacityMah\n1,"1,856.0"\n2,"1,846.0"\n3,"1,835.0"\n',
    'cycle,capacity (Ah)\n1,"1,856"\n2,"1,846"\n3,"1,835"\n',
    "Zyklus;Kapazität/mAh\n1;1.856,0\n2;1.846,0\n3;1 835,0\n",
    "sep=;\ncycle;Ah\n1;1.856\n2;1.846\n3;1.835\n",
    "Capacity test, rack 4\nRated capacity (Ah),2.0\nCycles,3\n\ncycle,capacity\n1,1.856\n\n2,1.846\n,\n3,1.835\n",
    '"A title with a stray quote\ncycle,capacity\n1,1.856\n2,1.846\n3,1.835\n',
    "cycle,capacity\n-,mAh\n1,1856\n2,1846\n3,1835\nTotal,5537\n",
    "cycle,capacity\n1,1856 mAh\n2,1.846 Ah\n3,1835mAh\n",
    "cycle,capacity\n3,1.835\n1,1.856\n2,1.846\n",
    "cycle,capacity\n1.000,-1.856\n2.000,-1.846\n3.000,-1.835\n",
    "cycle,charge_capacity,discharge_capacity,rated_capacity\n1,2,1.856,2\n2,2,1.846,2\n3,2,1.835,2\n",
    ",Charge,,Discharge,\nCycle,Capacity,Energy,Capacity,Energy\n1,2,7,1.856,6\n2,2,7,1.846,6\n3,2,7,1.835,6\n",
    "cycle,type,capacity\n1,charge,2\n1,discharge,1.856\n2,charge,2\n2,discharge,1.846\n3,discharge,1.835\n",
    ",cycle,QD,QC,IR,Tavg\n0,1,1.856,2,0.01,30\n1,2,1.846,2,0.01,30\n2,3,1.835,2,0.01,30\n",
    "cycle,voltage,current,capacity,soh\n1,3.5,-2,1.856,0.9\n2,3.5,-2,1.846,0.9\n3,3.5,-2,1.835,0.9\n",
    "cycle,capacity_mah,capacity_ah\n1,1856,1.856\n2,1846,1.846\n3,1835,1.835\n",
    "Cycle number   Capacity (Ah)\n  1   1.856\n  2   1.846\n  3   1.835\n",
    "# cycle capacity\n1 1,856e0\n2 1,846e0\n3 1,835e0\n",
    "| cycle | capacity |\n|---|---|\n| 1 | 1.856 |\n| 2 | 1.846 |\n| 3 | 1.835 |\n",
    "1,1.856\n2,1.846\n3,1.835\n",
    "1.856\n1.846\n1.835\n",
    "1,856\n1,846\n1,835\n",
    "Capacity\n1,856\n1,846\n1,835\n",
    "B0005\n1.856\n1.846\n1.835\n",
    "date,capacity\n2024-01-03,1.835\n2024-01-02,1.846\n2024-01-01,1.856\n",
    "cycle,current,voltage,capacity\n" + "".join(f"{n},-2,3.{v},{ah}\n" for n, ah in THREE for v in range(9)),
]


@pytest.mark.parametrize("text", SPELLINGS)
def test_spellings_of_one_table(read, text):
    (history,) = read(text, rated_ah=2)
    assert (history.cell, readings(history)) == ("cell", THREE)


@pytest.mark.parametrize(
    ("encoding", "header", "name"),
    [
        *((encoding, "cell,cycle,capacity", "Zoë") for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("cp1252", "Zelle,Zyklus,Kapazität", "Größe"),
        ("gbk", "电池编号,循环次数,放电容量(Ah)", "电池甲"),
        ("gbk", "cell,cycle,capacity", "电池甲"),
        ("cp1251", "cell,Цикл,Ёмкость", "Первая"),
        ("cp932", "セル,サイクル数,放電容量", "電池あ"),
    ],
)
def test_encodings(read, encoding, header, name):
    (history,) = read((header + "".join(f"\n{name},{n},{ah}" for n, ah in THREE)).encode(encoding))
    assert (history.cell, readings(history)) == (name, THREE)


def test_a_guessed_encoding_is_told_and_can_be_named(read, caplog):
    content = "cell,cycle,capacity\nŁódź,1,2\n".encode("cp1250")
    read(content)
    assert "`encoding`" in caplog.text
    assert read(content, encoding="cp1250")[0].cell == "Łódź"


@pytest.mark.parametrize(
    "text",
    [
        "battery_id,cycle,capacity\nB5,1,2.0\nB6,1,1.9\nB5,2,1.8\nB6,2,1.7\nTotal,6,7.4\n",
        "cell,cycle,capacity\nB5,1,2.0\n,2,1.8\nB6,1,1.9\n,2,1.7\n",
        "id,cycle,capacity\nB5,1,2.0\nB5,2,1.8\nB6,1,1.9\nB6,2,1.7\n",
        "cell,capacity\nB5,2.0\nB6,1.9\nB5,1.8\nB6,1.7\n",
        "B5,1,2.0\nB5,2,1.8\nB6,1,1.9\nB6,2,1.7\n",
        "cycle,B5,B6\n1,2.0,1.9\n2,1.8,1.7\n3,,\n",
        "B5,B6\n2.0,1.9\n1.8,1.7\n",
        "cycle,B5 capacity (mAh),B6 capacity (mAh)\n1,2000,1900\n2,1800,1700\n",
        "B5,,B6,\ncycle,capacity,cycle,capacity\n1,2.0,2,1.7\n2,1.8,1,1.9\n",
    ],
)
def test_many_cells(read, text):
    assert {one.cell: readings(one) for one in read(text)} == {"B5": [(1, 2), (2, 1.8)], "B6": [(1, 1.9), (2, 1.7)]}


def test_cells_numbered_within_packs_stay_apart(read):
    rows = "".join(f"{pack},{cell},{cycle},2\n" for pack in "AB" for cell in (1, 2) for cycle in (1, 2))
    assert [one.cell for one in read(f"pack,cell,cycle,capacity\n{rows}")] == ["A/1", "A/2", "B/1", "B/2"]


def test_cells_listed_cycle_by_cycle_are_not_taken_for_samples(read):
    rows = "".join(f"c{cell},{cycle},3.3,{2 - cell / 100}\n" for cycle in (1, 2, 3) for cell in range(6))
    assert [len(one) for one in read(f"name,cycle,voltage,capacity\n{rows}")] == [3] * 6


def test_odd_readings_stay_and_unusable_rows_are_counted(read, caplog):
    (history,) = read("cycle,capacity\n1,2\n2,0\n3,4\n3,4\n3,1.9\n4,\n5,n/a\n6,inf\n7,-1\nx,2\n8,1,8\n9,0.1\n")
    assert readings(history) == [(1, 2), (2, 0), (3, 4), (3, 4), (3, 1.9), (9, 0.1)]
    assert "left out 6 rows" in caplog.text


def test_a_gap_in_a_bare_column_keeps_its_cycle(read):
    assert readings(read("capacity\nn/a\n1.9\n")[0]) == [(2, 1.9)]


def test_thousands_in_cycle_numbers(read):
    assert read("cycle;capacity\n999;2,0\n1.000;1,9\n")[0].cycles.tolist() == [999, 1000]


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        ("cycle,raw capacity,smooth capacity\n1,2,3\n", "'raw capacity', 'smooth", {"capacity_columns": ["3"]}, (1, 3)),
        ("cycle,foo,bar\n1,25,2\n", "'foo', 'bar'.*`capacity_columns`", {"capacity_columns": ["BAR"]}, (1, 2)),
        ("cycle,fade\n1,2\n", "no column of capacities", {"capacity_columns": ["fade"]}, (1, 2)),
        ("cycle,cycle count,capacity\n1,7,2\n", "`cycle_column`", {"cycle_column": "cycle count"}, (7, 2)),
        ("cycle\tcapacity_mah\n1\t1,856\n", "`decimal=", {"decimal": "point"}, (1, 1.856)),
        ("cycle;capacity_mah\n1;1.002\n2;998\n", "`decimal=", {"decimal": "comma"}, (1, 1.002)),
        (
            "lot,cycle,capacity\na,1,2\na,2,2\nb,1,3\nb,2,3\n",
            "'lot'.*`cell_columns`",
            {"cell_columns": ["lot"]},
            (1, 2),
        ),
    ],
)
def test_ambiguity_is_refused_until_a_flag_settles_it(read, text, message, options, first):
    with pytest.raises(InputError, match=message):
        read(text)
    assert readings(read(text, **options)[0])[0] == first


def test_a_count_that_starts_again_is_never_interleaved(read):
    text = "cycle,capacity\n1,2.0\n2,1.9\n3,1.8\n1,1.7\n2,1.6\n"
    with pytest.raises(InputError, match=r"falls back from 3 to 1.*`join=True`"):
        read(text)
    assert readings(read(text, join=True)[0]) == [(1, 2), (2, 1.9), (3, 1.8), (4, 1.7), (5, 1.6)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("cycle,capacity\n1,1,856\n2,1,846\n", {}, "decimal comma in quotes"),
        ("cycle,capacity\n", {}, "no rows of numbers"),
        ("", {}, "nothing in it"),
        ("cycle,capacity (mAh/g)\n1,150\n", {}, "no column of capacities"),
        ("cycle,capacity_wh\n1,7\n", {"rated_ah": 2}, "`rated_wh` in place of `rated_ah`"),
        ("cycle,capacity\n1,2\n", {"time_column": "when"}, "'when' is not there; the columns are 'cycle', 'capacity'"),
        ("cycle,capacity\n1,2\n", {"encoding": "klingon"}, "`encoding`"),
        ("cycle,capacity\n1,1856\n", {"rated_ah": 2}, 'add `unit="mAh"`'),
        ("cycle,capacity\n1,1.856\n", {"rated_ah": 2000}, "give `rated_ah=2`$"),
        ("cycle,capacity\n1,99.5\n", {"rated_ah": 2}, "shares of the rated capacity"),
    ],
)
def test_errors_name_the_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    "written",
    [
        *("2024-03-14T15:30:00", "2024/3/14 15:30", "14.03.2024 15:30", "3/14/2024 3:30:00 PM", "14/03/24 15:30"),
        *("14-Mar-24 3:30 pm", "Thu Mar 14 15:30:00 2024", "14. März 2024 15:30", "2024年3月14日 15:30"),
        *("1710430200", "1710430200000", "45365.6458333333", "[2024. 3. 14. 15. 30. 0.]", "20240314T153000"),
    ],
)
def test_dates(read, written):
    assert read(f"cycle;capacity;date\n1;2;{written}\n")[0].times == [datetime(2024, 3, 14, 15, 30)]


def test_dates_with_zones_or_in_two_columns(read):
    moment = datetime(2024, 3, 14, 15, 30)
    assert read("cycle,capacity,time\n1,2,2024-03-14T16:30+01:00\n")[0].times == [moment.replace(tzinfo=UTC)]
    assert read("cycle,capacity,date,time\n1,2,2024-03-14,15:30\n")[0].times == [moment]


def test_dates_that_read_two_ways_are_not_guessed(read, caplog):
    text = "cycle,capacity,date\n1,2,01/02/2024\n2,2,01/03/2024\n"
    assert read(text)[0].times is None
    assert "`date_order=" in caplog.text
    assert read(text, date_order="dmy")[0].times[0] == datetime(2024, 2, 1)


def test_gzip(read):
    (history,) = read(gzip.compress(SPELLINGS[0].encode()), "B5.csv.gz")
    assert (history.cell, readings(history)) == ("B5", THREE)


@given(later=st.lists(st.floats(-5, 1e7).map("{:.3f}".format) | st.sampled_from(["", "0", "nan", "500"]), max_size=40))
def test_later_capacities_change_no_earlier_reading(tmp_path_factory, later):
    path = tmp_path_factory.getbasetemp() / "causal.csv"
    values = [*(ah for _, ah in THREE), *later]
    path.write_text("cycle,capacity\n" + "".join(f"{n},{value}\n" for n, value in enumerate(values, 1)))
    assert readings(read_histories(path, rated_ah=2)[0])[:3] == THREE


@pytest.mark.parametrize(("fleet", "rated_ah"), [("nasa_irregular", 2), ("snl_nmc", 3), ("calce_cs2", 1.1)])
def test_real_cells_are_read_row_for_row(shared, fleet, rated_ah):
    folder = shared / "data/cells" / fleet
    histories = {one.cell: one for one in read_histories(folder, rated_ah=rated_ah)}
    for path in folder.iterdir():
        rows = csv.DictReader(path.read_text().splitlines())
        assert readings(histories.pop(path.stem)) == [(int(row["cycle"]), float(row["capacity_ah"])) for row in rows]
    assert not histories


def test_a_plain_table_loads_only_what_it_needs(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "cycle,capacity,date\n" + "".join(f"{n},2,2024-01-1{n}\n" for n in range(9))
    )
    script = "import sys, edge_rul.files as f; f.read_histories(sys.argv[1], rated_ah=2); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=True).stdout
    late = {f"edge_rul.files.{name}" for name in ("sampled.channels", "parsing.workbook", "parsing.matlab", "logs")}
    assert all(map(importlib.util.find_spec, late))
    assert not late & set(loaded.split())


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(("place", "wild"), [(0, 65535), (1, 65535), (20, 65535), (38, 65535), (20, 0), (20, 999)])
def test_a_wild_cycle_number_keeps_its_place(read, place, wild, newest_first):
    rows = [(wild if n == place else 100 + n, 2 - n / 1000) for n in range(40)]
    (history,) = read("cycle,capacity\n" + "".join(f"{c},{ah}\n" for c, ah in rows[:: -1 if newest_first else 1]))
    assert [reading[:2] for reading in history] == rows


def test_a_timed_table_without_rows_is_passed_over(tmp_path):
    """The fuzzer found this: the second line starts another table, which leaves the first with no row."""
    (path := tmp_path / "cell.csv").write_text(",TestTime,Cap\n[A,Vol,M\n,,1")
    (history,) = read_histories(path, rated_ah=2.0)
    assert history.capacities_ah.tolist() == [1.0]
