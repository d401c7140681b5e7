"""The library gives the command's own answers."""

import math
import pickle
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest

import edge_rul
from edge_rul import Battery, InputError, ReadingError, predict
from tests.support import ROOT, in_process, json_lines

EXAMPLE = ROOT / "examples/simulated_pack.csv.gz"
PACK = {"rated_ah": 100, "chemistry": "nmc", "cells": 14}


def printed(path, settings):
    flags = [word for name, value in settings.items() for word in (f"--{name.replace('_', '-')}", value)]
    return unnamed(json_lines(in_process("predict", path, *flags, "--all", "--json").stdout))


def unnamed(estimates):
    return [(each if isinstance(each, dict) else each.to_dict()) | {"cell": None} for each in estimates]


def sample_by_sample(frame, settings):
    battery, estimates = Battery(**settings), []
    for row, sample in enumerate(frame.to_dict("records")):
        if row == len(frame) // 2:
            battery = pickle.loads(pickle.dumps(battery))
        estimates += filter(None, [battery.update(**sample)])
    return estimates


def assert_three_ways_agree(path, settings):
    wanted, frame = printed(path, settings), pd.read_csv(path, parse_dates=["time"])
    assert len(wanted) > 10
    assert unnamed(predict(path, **settings)) == wanted
    assert unnamed(predict(frame, **settings)) == wanted
    assert unnamed(sample_by_sample(frame, settings)) == wanted


def test_a_path_a_dataframe_and_single_samples_give_the_commands_answer():
    assert_three_ways_agree(EXAMPLE, PACK | {"rated_cycles": 2000, "installed": "2024-06-01"})


def test_they_do_so_on_a_real_car(shared):
    settings = {"rated_ah": 150, "chemistry": "nmc", "cells": 91}
    assert_three_ways_agree(shared / "data/field/logs/car1.csv.gz", settings)


def monthly(months=30):
    dates = pd.date_range("2021-01-01", periods=months, freq="MS")
    return pd.DataFrame({"date": dates, "cycle": 20 * np.arange(months), "capacity_ah": 100 - 0.25 * np.arange(months)})


def test_estimates_go_straight_into_a_dataframe():
    table = pd.DataFrame(predict(monthly(), rated_ah=100, at=np.datetime64("2026-01-01")))
    assert len(table) == 30
    assert table["time"].dt.year.tolist()[-1] == 2023
    assert (table["soh_at"] < table["soh"])[-20:].all()


def test_a_test_counts_from_its_day_even_after_the_last_reading():
    readings = monthly().assign(source="voltage", uncertainty_ah=5.0, scale_uncertainty_ah=4.9)
    plain = predict(readings, rated_ah=100)
    tested = predict(readings, rated_ah=100, tested={date(2023, 6, 20): 86})
    assert tested[:-1] == plain
    assert (tested[-1].time.date(), tested[-1].source) == (date(2023, 6, 20), "test")
    assert tested[-1].soh == pytest.approx(0.86, abs=0.015)


@pytest.mark.parametrize(
    ("source", "settings", "words"),
    [
        (monthly(), {"rated_a": 100}, "'rated_a' is not a setting"),
        (monthly(), {"rated_ah": "100"}, "finite number"),
        (monthly(), {"rated_ah": 100, "at": "soon"}, "give a date"),
        (monthly(), {"rated_ah": 100, "eol_percent": 0.0}, "between 0 and 100"),
        (monthly(), {"rated_ah": 100, "model": 3}, "path of a bundle"),
        (monthly().drop(columns="date"), {"rated_ah": 100, "tested": {"2022-01-01": 95}}, "readings with dates"),
        ([monthly(), ROOT / "examples/simulated_cell.csv"], {"rated_wh": 1, "rated_ah": 2}, "goes without"),
        (EXAMPLE, PACK | {"chemistry": "lead"}, "lfp or nmc"),
        (EXAMPLE, PACK | {"cells": 1.5}, "whole number"),
        (7, {"rated_ah": 100}, "a path or a DataFrame"),
    ],
)
def test_bad_arguments_raise_our_own_errors(source, settings, words):
    with pytest.raises(InputError, match=words):
        predict(source, **settings)


def test_one_batterys_test_is_not_applied_to_several():
    both = pd.concat([monthly().assign(cell=name) for name in "ab"])
    with pytest.raises(InputError, match="one battery's"):
        predict(both, rated_ah=100, tested={"2022-01-01": 95})


@pytest.mark.parametrize(
    "time",
    [datetime(2026, 1, 5), date(2026, 1, 5), np.datetime64("2026-01-05"), "2026-01-05T01:00+01:00", 1_767_571_200],
)
def test_a_sample_takes_any_kind_of_time(time):
    estimate = Battery(rated_ah=100, capacity_from="bms").update(time, -1, 13, bms_capacity_ah=np.float32(96))
    assert estimate.time == datetime(2026, 1, 5, tzinfo=UTC)


def test_elapsed_seconds_are_no_date():
    assert Battery(rated_ah=100, capacity_from="bms").update(60, -1, 13, bms_capacity_ah=96).time is None


def test_blank_and_bad_samples_change_nothing():
    battery = Battery(rated_ah=100, capacity_from="bms")
    before, sound = pickle.dumps(battery), {"time": 0, "current_a": -1, "voltage_v": 13, "bms_capacity_ah": 96}
    for blank in {"time": pd.NaT}, {"time": np.datetime64("NaT", "s")}, {"current_a": math.nan}, {"current_a": pd.NA}:
        assert battery.update(**sound | blank) is None
    for bad in (
        {"time": "noon"},
        {"time": 1.7e12},
        {"voltage_v": "13"},
        {"soc_percent": math.inf},
        {"cell_voltages_v": 3},
    ):
        with pytest.raises(ReadingError, match=next(iter(bad))):
            battery.update(**sound | bad)
    assert pickle.dumps(battery) == before


def test_a_battery_without_pack_settings_takes_readings_but_no_samples():
    battery = Battery(rated_ah=2, cell="van")
    battery.absorb(edge_rul.Reading(1, 1.98))
    assert repr(battery) == "Battery('van', rated_ah=2, readings=1)"
    with pytest.raises(InputError, match="chemistry"):
        battery.update(0, -1, 3.7)
    with pytest.raises(InputError, match="'cels' is not a setting"):
        Battery(rated_ah=2, cels=4)


def test_the_version_is_the_commands():
    assert edge_rul.__version__ in in_process("--version").stdout
