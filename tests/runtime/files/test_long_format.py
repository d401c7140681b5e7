"""Logs with a row for each change of each entity."""

import random
from contextlib import suppress
from datetime import timedelta
from itertools import groupby

import numpy as np
import pytest

from edge_rul.errors import InputError
from edge_rul.files import PackLogError, read_histories
from edge_rul.files.logs import read_pack_log
from edge_rul.files.sampled import entities
from tests.runtime.files.makers import as_text
from tests.runtime.files.test_logs import ROWS, START, in_service, saved, unix_s, whole
from tests.runtime.files.test_owners_logs import assert_is_the_log

HOME_ASSISTANT = "entity_id|state|last_changed"


def changes(rows, names=("current", "voltage", "soc"), delays_s=(0, 0, 0)):
    """Name, value and time, one entity after another, and only where the value changes."""
    return [
        (name, value, next(run)[0] + timedelta(seconds=delay_s))
        for place, (name, delay_s) in enumerate(zip(names, delays_s, strict=False), 1)
        for value, run in groupby(rows, lambda row, place=place: row[place])
    ]


def at(time):
    return f"{time:%Y-%m-%dT%H:%M:%S.%f}Z"


UNIT = {"current": "A", "voltage": "V", "soc": "%"}
LAYOUTS = {
    HOME_ASSISTANT: lambda name, value, time: [f"sensor.solar_shed_battery_{name}", value, at(time)],
    "|result|table|_start|_time|_value|_field|_measurement|host": lambda name, value, time: (
        ["", "", 0, at(START), at(time), value, name, "bms", "solar-pi"]
    ),
    "|result|table|_time|_value|_field|_measurement|domain|entity_id": lambda name, value, time: (
        ["", "", 0, at(time), value, "value", UNIT[name], "sensor", {"current": "x", "voltage": "y"}.get(name, name)]
    ),
    "name|time|entity_id|value": lambda name, value, time: [UNIT[name], int(1e9 * unix_s(time)), name, value],
    "Zeit|Messgröße|Wert|Einheit": lambda name, value, time: [
        f"{time:%d.%m.%Y %T}",
        {"current": "Strom", "voltage": "Spannung", "soc": "Ladezustand"}[name],
        str(value).replace(".", ","),
        UNIT[name],
    ],
    "timestamp|topic|value": lambda name, value, time: [unix_s(time), f"van/battery/{name}", f"{value} {UNIT[name]}"],
}


@pytest.mark.parametrize("order", ["by entity", "by time", "newest first"])
@pytest.mark.parametrize("header", LAYOUTS)
def test_layouts_of_one_log(tmp_path, header, order):
    rows = changes(ROWS)
    rows = rows if order == "by entity" else sorted(rows, key=lambda row: row[2], reverse=order != "by time")
    path = saved(tmp_path, header, [LAYOUTS[header](*row) for row in rows], ";")
    assert_is_the_log(whole(path))
    with pytest.raises(PackLogError):
        read_histories(path)


def test_influxdb_writes_annotations_and_a_header_for_each_series(tmp_path, caplog):
    lines = []
    for name, run in groupby(changes(ROWS), lambda row: row[0]):
        tags = ["rack"] * (name == "voltage")
        lines += [["#group", "false", "false", "false", "false", "true"], ["#datatype", "string", "long"], []]
        lines += [["", "result", "table", "_time", "_value", *tags, "_field"]]
        lines += [["", "", 1, at(time), value, *tags, name] for _, value, time in run]
    (path := tmp_path / "flux.csv").write_text(as_text(lines))
    assert_is_the_log(whole(path))
    assert not caplog.text


def test_one_poll_is_one_sample_across_many_batches(tmp_path):
    rows = in_service(every_s=15)
    others = [("sensor.grid_power", n % 700, START + timedelta(seconds=7 * n)) for n in range(3000)]
    others += [("switch.heater", "on", START)]
    log = whole(saved(tmp_path, HOME_ASSISTANT, others + changes(rows, delays_s=(0.02, 0.5, 0))))
    places = np.round((log.times_s - unix_s(START)) / 15).astype(int)
    assert len(rows) > 10_000 and len(set(places)) == len(places) > 0.99 * len(rows)
    np.testing.assert_equal(np.transpose(log[1:4]), np.array([row[1:] for row in rows])[places])


@pytest.mark.parametrize("seed", range(5))
def test_a_value_holds_until_it_changes(tmp_path, seed):
    """Loads switch at any moment and rests last for hours. The count must be that of steps, with no gap in it."""
    draw, rows, now_s, net_ah = random.Random(seed), [], 0, 0.0
    for _ in range(150):
        amps = draw.choice([0, draw.randint(-20, -1), draw.randint(1, 20)])
        for _ in range(draw.randint(1, 6)):
            rows.append((START + timedelta(seconds=now_s), amps, 52 + amps / 50 + draw.randint(0, 99) / 1000))
            length_s = draw.randint(30, 600 if amps else 9000)
            now_s, net_ah = now_s + length_s, net_ah + amps * length_s / 3600
    rows.append((START + timedelta(seconds=now_s), 0, 51))
    log = whole(saved(tmp_path, HOME_ASSISTANT, changes(rows, ("current", "voltage"))))
    spans_s = np.diff(log.times_s)
    assert spans_s[20:].max() <= 60
    assert (log.currents_a[1:] + log.currents_a[:-1]) @ spans_s / 7200 == pytest.approx(net_ah, abs=2)
    assert log.currents_a[:-1] @ spans_s / 3600 == pytest.approx(net_ah)


@pytest.mark.parametrize("blank", ["unavailable", "unknown", None])
def test_nothing_holds_through_an_outage(tmp_path, blank):
    """A logger that loses its power cannot even write that the sensors are unavailable."""
    outage = [(ROWS[100][0], blank, blank, blank)] * bool(blank)
    log = whole(saved(tmp_path, HOME_ASSISTANT, changes([*ROWS[:100], *outage, *ROWS[130:]])))
    assert log.times_s.tolist() == [unix_s(row[0]) for row in ROWS[:100] + ROWS[130:]]


def test_a_small_current_is_not_held_while_a_car_is_parked(tmp_path):
    """Its logger sleeps with it, so the last current before the night was not drawn all night."""
    night = timedelta(hours=10)
    rows = [*ROWS[:100], (ROWS[100][0], -0.2, *ROWS[100][2:]), *((time + night, *rest) for time, *rest in ROWS[101:])]
    assert np.diff(whole(saved(tmp_path, HOME_ASSISTANT, changes(rows))).times_s).max() > night.total_seconds()


def test_charge_and_discharge_power_with_a_state_of_charge(tmp_path):
    rows = [(time, max(amps, 0) * 50, max(-amps, 0) * 50, soc) for time, amps, _, soc in ROWS]
    names = "sensor.ess_battery_charging_power", "sensor.ess_battery_discharging_power", "sensor.ess_battery"
    log = whole(saved(tmp_path, HOME_ASSISTANT, changes(rows, names)))
    assert log.unit == "Wh"
    np.testing.assert_allclose([log.currents_a / 50, log.soc_percent], np.transpose([row[1::2] for row in ROWS]))


def test_an_entity_of_words_gives_the_direction(tmp_path):
    rows = [(time, abs(amps), volts, "Charging" if amps > 0 else "Discharging") for time, amps, volts, _ in ROWS]
    path = saved(tmp_path, HOME_ASSISTANT, changes(rows, ("current", "voltage", "sensor.battery_status")))
    assert_is_the_log(whole(path), has_soc=False)


def test_entities_can_be_named(tmp_path):
    path = saved(tmp_path, HOME_ASSISTANT, changes(ROWS, ("sensor.x", "sensor.y", "sensor.z")))
    with pytest.raises(InputError, match=r"sensor\.x"):
        read_histories(path)
    assert_is_the_log(whole(path, current_column="sensor.x", voltage_column="y", soc_column="z"))


def test_an_entity_of_health_is_a_history(tmp_path):
    rows = [("sensor.car_battery_soh", 99 - n / 2, START + timedelta(days=30 * n)) for n in range(6)]
    rows += [("sensor.car_odometer", 900 * n, START + timedelta(days=n)) for n in range(9)]
    (history,) = read_histories(saved(tmp_path, HOME_ASSISTANT, rows))
    assert (history.unit, history.age_from) == ("%", "time")
    assert [reading[1:] for reading in history] == [row[1:] for row in rows[:6]]


def test_a_table_of_named_cells_is_not_turned(read):
    text = as_text([["name", "date", "value"], *([cell, f"2024-0{n}-15", 60 - n] for cell in "AB" for n in (1, 2))])
    assert [len(one) for one in read(text, cell_columns="name")] == [2, 2]


@pytest.mark.parametrize("header", LAYOUTS)
def test_damaged_rows_give_samples_or_a_clear_error(tmp_path, header):
    draw, junk = random.Random(0), ["", "x", "nan", "1e18", "-1", "0", "_value", "state", "#", "2030-01-01", "1:2:3"]
    for _ in range(40):
        rows = [LAYOUTS[header](*row) for row in changes(ROWS[: draw.choice([1, 3, 30])])]
        for row in draw.choices(rows, k=draw.randint(1, 6)):
            place = draw.randrange(len(row) or 1)
            row[place : place + draw.choice([1, 1, 9])] = [draw.choice(junk)] * draw.randint(0, 2)
        path = saved(tmp_path, header, rows, ";")
        with suppress(InputError):
            assert all(np.isfinite(block.times_s + block.currents_a).all() for block in read_pack_log(path))
        with suppress(InputError):
            read_histories(path)


def test_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(entities, "MAX_CHANGES", 100)
    with pytest.raises(InputError, match="limit of 100 changes"):
        whole(saved(tmp_path, HOME_ASSISTANT, changes(ROWS)))
