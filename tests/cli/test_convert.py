import csv

from hypothesis import given
from hypothesis import strategies as st

from edge_rul.files import read_histories
from edge_rul.files.names import clean_name, to_csv_field
from tests.runtime.files.makers import as_text
from tests.runtime.files.test_logs import in_service
from tests.support import edge_rul, in_process, json_lines


def test_convert_shows_the_readings_and_tells_its_choices():
    table = "Cycle;Charge (mAh);Discharge (mAh);Date\n1;1900;1856,49;14.03.2024\n2;1900;;\n"
    done = edge_rul("convert", "/dev/stdin", stdin=table)
    assert done.stdout == "cell,cycle,capacity_ah,time\nstdin,1,1.85649,2024-03-14T00:00:00\n"
    assert "capacity from 'Discharge (mAh)' in mAh; cycle from 'Cycle'; time from 'Date'" in done.stderr
    assert "left out 1 row" in done.stderr


def test_a_wrong_unit_is_one_line_and_a_flag_mends_it(tmp_path):
    (path := tmp_path / "a.csv").write_text("cycle,capacity\n1,1856\n")
    assert "--unit mAh" in edge_rul("convert", path, "--rated-ah", 2, expect=1).stderr.splitlines()[-1]
    assert "a,1,1.856," in edge_rul("convert", path, "--rated-ah", 2, "--unit", "mah").stdout


def test_real_files_read_back_from_what_convert_writes(shared, tmp_path):
    paths = [shared / "data/files" / name for name in ("nasa_metadata", "maccor", "biologic", "battery_archive")]
    (path := tmp_path / "all.csv").write_text(edge_rul("convert", *paths).stdout)
    assert {one.cell: list(one) for one in read_histories(path)} == {
        one.cell: list(one) for one in read_histories(paths)
    }


@given(name=(st.text("=+-@'\",;|\t\r\n 1.a", max_size=8) | st.text(max_size=8) | st.just("Total")).filter(clean_name))
def test_any_name_reads_back_and_is_no_formula(tmp_path_factory, name):
    field = to_csv_field(name)
    assert next(csv.reader([field]))[0].lstrip()[0] not in "=+-@"
    path = tmp_path_factory.getbasetemp() / "named.csv"
    path.write_text(f"cell,cycle,capacity_ah,time\n{field},1,2.0,\n{field},2,1.9,\n", encoding="utf-8")
    assert [(one.cell, len(one)) for one in read_histories(path)] == [(clean_name(name), 2)]


def test_a_converted_log_keeps_its_doubts_and_predicts_as_the_log_does(tmp_path):
    (log := tmp_path / "pack.csv").write_text(as_text([["time", "current", "voltage", "soc"], *in_service(12)]))
    pack = "--chemistry", "nmc", "--cells", 16
    text = in_process("convert", log, "--rated-ah", 100, *pack).stdout
    assert text.splitlines()[0].endswith(",source,uncertainty_ah,settings_id,scale_uncertainty_ah,fade_uncertainty")
    (converted := tmp_path / "converted.csv").write_text(text)
    (direct,) = json_lines(in_process("predict", log, "--rated-ah", 100, *pack, "--json").stdout)
    (again,) = json_lines(in_process("predict", converted, "--rated-ah", 100, "--json").stdout)
    for name in ("soh", "soh_low", "soh_high", "rul_cycles", "rul_low", "rul_high"):
        assert again[name] == direct[name]
