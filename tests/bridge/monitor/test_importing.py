import dataclasses
import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from edge_rul import History, InputError, load
from edge_rul.battery.meter import PackMeter
from edge_rul.capacity import CounterSettings
from edge_rul.prediction.found import Found
from edge_rul.state import StateSettings
from edge_rul.state.rows import StoredReading
from edge_rul.state.store import Store
from edge_rul_bridge.monitor.estimators import Estimators
from edge_rul_bridge.monitor.importing import import_batteries
from edge_rul_bridge.monitor.merging import merged

SETTINGS = StateSettings(load(), 200, 160)
DAY_S = 86_400


def life(first, last, *, counted_from=None, day=lambda age: None, error_ah=0):
    """Readings of one battery, from one age to another, under a count that may be their own."""
    shift = 0 if counted_from is None else counted_from - first
    return [
        StoredReading(
            age - first + 1, age + shift, 200 - age / 10 + error_ah, day(age) and day(age) * DAY_S, age + shift
        )
        for age in range(first, last + 1)
    ]


def daily(age):
    return age


@pytest.mark.parametrize(
    ("stored", "log"),
    [
        pytest.param(life(1, 60), life(1, 100), id="a longer copy"),
        pytest.param(life(1, 60), life(41, 100, error_ah=0.3), id="another instrument, one count"),
        pytest.param(life(96, 100), life(1, 95), id="the past, one count"),
        pytest.param(life(96, 100, counted_from=1), life(1, 95), id="the past, told by capacity"),
        pytest.param(life(96, 100, counted_from=1, day=daily), life(1, 98, day=daily), id="the past, told by date"),
        pytest.param(life(1, 90, day=daily), life(91, 100, counted_from=1, day=daily), id="the sequel, told by date"),
        pytest.param(life(1, 90, day=lambda _: 500), life(91, 100, day=daily), id="the sequel to a late dump"),
    ],
)
def test_a_log_takes_its_place_in_one_life(stored, log):
    once = merged(stored, log)
    assert [(row.number, row.cycle) for row in once] == [(age, age) for age in range(1, 101)]
    assert [row.capacity_ah for row in once] == pytest.approx([row.capacity_ah for row in life(1, 100)], abs=0.31)
    assert merged(once, log) == once


SPANS = st.tuples(st.integers(1, 200), st.integers(0, 60), st.none() | st.integers(1, 200), st.booleans())


@given(SPANS, SPANS)
@example((59, 2, None, True), (184, 21, 1, True))
def test_any_merge_keeps_order_and_every_stored_reading_and_a_second_adds_nothing(one, other):
    stored, log = (
        life(first, first + length, counted_from=count, day=daily if dated else lambda _: None)
        for first, length, count, dated in (one, other)
    )
    once = merged(stored, log)
    assert [row.cycle for row in once] == sorted(row.cycle for row in once)
    assert {row[2:] for row in stored} <= {row[2:] for row in once}
    assert merged(once, log) == once


def imported(store, history, cell=None, meter=None):
    paths = [Path(f"{history.cell}.csv.gz")]
    import_batteries(Estimators(store, SETTINGS), [Found(history, meter, list)], paths=paths, cell=cell)
    return {name: [row.capacity_ah for row in store.readings(each)] for name, each in store.batteries.items()}


def test_logs_alone_are_batteries_of_their_own_and_the_first_is_continued():
    with Store(None) as store:
        imported(store, van := History("van", [1, 2], [200, 199]))
        assert imported(store, dataclasses.replace(van, cell="boat")) == {"van": [200, 199], "boat": [200, 199]}
        assert store.unnamed_cell == "van"


def test_a_log_that_cannot_be_the_live_batterys_is_kept_apart(caplog):
    with Store(None) as store:
        for row in life(1, 10):
            store.put(store.battery("cell"), row)
        assert list(imported(store, History("spare", np.arange(1, 31), np.full(30, 170)))) == ["cell", "spare"]
        assert store.unnamed_cell == "cell" and "does not join" in caplog.text


def test_percent_is_a_share_of_the_rating():
    with Store(None) as store:
        assert imported(store, History("van", [1, 50], [100, 97.5], unit="%")) == {"van": [200, 195]}


def test_wh_needs_its_rating():
    with Store(None) as store, pytest.raises(InputError, match="rated_wh"):
        imported(store, History("van", [1, 2], [200, 199], unit="Wh"))


def test_a_log_without_cycles_joins_by_date_and_only_by_date():
    times = [datetime(1970, 1, 2) + timedelta(days=day) for day in range(3)]
    past = History("cell", [1, 2, 3], [200, 199.9, 199.8], times, age_from="time")
    with Store(None) as store:
        for row in life(4, 5, counted_from=1):
            store.put(store.battery("cell"), row)
        with pytest.raises(InputError, match="cannot be put in order"):
            imported(store, past, cell="cell")
        for row in life(4, 5, counted_from=1, day=daily):
            store.put(store.battery("cell"), row)
        for _ in range(2):
            assert imported(store, past, cell="cell") == {"cell": [200, 199.9, 199.8, 199.6, 199.5]}
        assert store.batteries["cell"].age_from == "time"


def test_the_meter_goes_on_from_the_log_that_ends_the_history():
    with Store(None) as store:
        for first_cycle in 11, 21, 1:
            meter = PackMeter(CounterSettings(rated_ah=200, capacity_from="soc"), print)
            meter.counter.age_at_least(first_cycle + 5)
            imported(store, History("van", [first_cycle, first_cycle + 5], [200, 199.9]), meter=meter)
        meter.restore(json.loads(store.batteries["van"].checkpoint), None)
        assert meter.counter.age_cycles == 26
