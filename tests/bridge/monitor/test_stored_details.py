"""Signals, uncertainty and source on their way from a report, through the store, to the estimator."""

import math
from datetime import UTC, datetime, timedelta

from edge_rul import Estimator, load
from edge_rul.history import Reading
from edge_rul.state import StateSettings, read_state_histories, read_state_settings
from edge_rul.state.store import Store
from edge_rul_bridge.monitor.estimators import Estimators
from edge_rul_bridge.monitor.ledger import Ledger
from edge_rul_bridge.protocols.base import CapacityReport

SETTINGS = StateSettings(load(), 100, 80, 3000)


def monitored(state, reports):
    with Store(state) as store:
        cells, ledger = Estimators(store, SETTINGS), Ledger(store, unnamed_cell="pack")
        estimates = [cells.estimate(entry) for report in reports for entry in ledger.take(report, 0)]
        store.commit()
    return estimates


def test_a_restart_is_exact_across_a_change_of_source(tmp_path):
    def report(cycle):
        source, offset_ah = ("voltage", 0) if cycle < 200 else ("soc", -4)
        signals = {"resistance_ohm": 0.1 + cycle / 7e3} if cycle % 30 else None
        time = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(days=cycle)
        return CapacityReport(
            None, Reading(cycle, 100 - cycle / 70 + offset_ah, time, signals, cycle / 300, source, "4s")
        )

    reports = [report(cycle) for cycle in range(10, 400, 10)]
    reference = Estimator(load(), rated_ah=100, rated_cycles=3000, cell="pack")
    wanted = [reference.update(*report.reading) for report in reports]
    assert "rescaled" in wanted[-1].flags
    assert monitored(tmp_path, reports[:30]) + monitored(tmp_path, reports[30:]) == wanted
    assert list(read_state_histories(tmp_path)[0].readings()) == [report.reading for report in reports]
    assert read_state_settings(tmp_path).rated_cycles == 3000


def test_an_impossible_detail_does_not_cost_the_reading(tmp_path):
    monitored(tmp_path, [CapacityReport(None, Reading(1, 99.0, None, {"a": math.nan, "b": 2}, -1.0))])
    assert list(read_state_histories(tmp_path)[0].observations()) == [(1, 99.0, None, {"b": 2}, None, None, None)]
