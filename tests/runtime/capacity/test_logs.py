"""How a log's columns become samples and its readings a history, and how often it warns."""

from dataclasses import replace
from datetime import UTC, datetime
from unittest.mock import Mock

import numpy as np
import pytest

from edge_rul.capacity import CoulombCounter, CounterSettings
from edge_rul.files.logs import PackBlock
from edge_rul.history import Reading
from edge_rul.prediction.logs import measure_log
from edge_rul.samples.sample import Sample
from edge_rul_bridge.monitor.warnings import Warnings
from examples.simulated_pack import DAY_S


@pytest.mark.parametrize(("dated", "beginning"), [(True, "van: on 1970-01-03, ignoring"), (False, "van: ignoring")])
def test_a_log_warns_once_of_each_kind_and_hands_back_its_counter(caplog, dated, beginning):
    caplog.set_level("INFO")
    voltages_v = np.array([52, 1311, 52, 1310, 52.0])
    log = PackBlock(2 * DAY_S + 18 * np.arange(5.0), np.full(5, -50.0), voltages_v, *[None] * 5, dated)
    history, counter = measure_log("van", [log], CounterSettings(rated_ah=100, chemistry="nmc", cells=14))
    (warning,) = (record.getMessage() for record in caplog.records if record.levelname == "WARNING")
    assert warning.startswith(beginning)
    assert "counting charge from 58.38 V down to 42 V, which is taken as empty" in caplog.text
    assert (len(history), counter.age_cycles) == (0, pytest.approx(0.01))


def test_a_live_warning_recurs_by_the_samples_own_time(caplog):
    warnings = Warnings()
    for message, now_s in ("gap of 70 s", 0), ("gap of 80.5 s", 1), ("5% another", 2), ("gap of 90 s", DAY_S):
        warnings.warn(message, now_s)
    assert caplog.messages == ["gap of 70 s", "5% another", "gap of 90 s"]


BMS = CounterSettings(rated_ah=100, capacity_from="bms")


def block(*, dated=True, days=(1, 2), **columns):
    columns = {"currents_a": [0] * len(days), "voltages_v": [52] * len(days)} | columns
    arrays = {name: np.array(values, float) for name, values in columns.items()}
    return PackBlock(**dict.fromkeys(PackBlock._fields) | arrays | {"times_s": DAY_S * np.array(days), "dated": dated})


def test_each_column_reaches_the_counter_and_a_blank_is_none(monkeypatch):
    monkeypatch.setattr(CoulombCounter, "add", add := Mock(return_value=None))
    names = "currents_a", "voltages_v", "lowest_cell_v", "highest_cell_v", "temperatures_c", "soc_percent"
    columns = {name: [value, np.nan if value > 2 else 0] for value, name in enumerate([*names, "bms_capacity_ah"], 1)}
    measure_log("van", [block(**columns), block(days=[3])], BMS)
    assert [call.args for call in add.call_args_list] == [
        (Sample(1, 2, None, 3, 4, 5, 6, None, 7), DAY_S),
        (Sample(0, 0), 2 * DAY_S),
        (Sample(0, 52), 3 * DAY_S),
    ]


@pytest.mark.parametrize(("dated", "step_s", "has_times"), [(True, None, True), (False, None, False), (True, 5, False)])
def test_the_history_holds_all_of_each_reading_and_times_only_from_a_real_clock(monkeypatch, dated, step_s, has_times):
    readings = [
        Reading(3, 90.0, 59.6, {"mean_charge_v": 3.9}, 1.5, "soc", "s1"),
        Reading(4, 89.0, 120.0, {"resistance_ohm": 0.01, "mean_charge_v": 4.0}, 2.5, "bms", "s2"),
    ]
    monkeypatch.setattr(CoulombCounter, "add", Mock(side_effect=readings))
    history = measure_log("van", [block(dated=dated)], replace(BMS, sample_step_s=step_s)).history
    times = [datetime(1970, 1, 1, 0, minute, tzinfo=UTC) if has_times else None for minute in (1, 2)]
    assert history.cell == "van"
    assert list(history.signals) == ["resistance_ohm", "mean_charge_v"]
    assert list(history.observations()) == [
        reading._replace(time_s=time) for reading, time in zip(readings, times, strict=True)
    ]


@pytest.mark.parametrize(("capacities_ah", "times_told"), [([90] * 2, 1), ([90] * 12, 1), ([90, 89], 0), ([0, 0], 0)])
def test_a_bms_figure_that_never_changed_is_told_once_however_short_the_log(caplog, capacities_ah, times_told):
    measure_log("van", [block(days=range(0, 30 * len(capacities_ah), 30), bms_capacity_ah=capacities_ah)], BMS)
    assert [message[:5] for message in caplog.messages if "has never changed" in message] == ["van: "] * times_told


def test_an_empty_log_has_no_reading():
    assert len(measure_log("van", [], BMS).history) == 0
