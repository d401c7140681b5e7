import math
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul import Estimator, load
from edge_rul.history import Reading
from edge_rul.state import StateSettings
from edge_rul.state.store import Store
from edge_rul_bridge.monitor.estimators import Estimators
from edge_rul_bridge.monitor.ledger import MOST_CELLS, Ledger
from edge_rul_bridge.protocols.base import CapacityReport
from edge_rul_bridge.throttle import Throttle


def fading(counters):
    return [(counter, 2 - index / 1000) for index, counter in enumerate(counters)]


def kept(*bursts, restarting=False):
    """What is stored after bursts of reports that come a day apart."""
    with Store(None) as store:
        ledger = Ledger(store, unnamed_cell="cell")
        for day, burst in enumerate(bursts):
            for report in burst:
                list(ledger.take(CapacityReport(None, Reading(*report)), 86400 * day))
            list(ledger.release(86400 * day + 3))
            if restarting:
                store.commit()
                ledger = Ledger(store, unnamed_cell="cell")
        return [(reading.cycle, reading.capacity_ah) for reading in store.readings(store.battery("cell"))]


def daily(reports):
    return [[report] for report in reports]


@pytest.mark.parametrize(
    ("counters", "cycles"),
    [
        pytest.param([1, 151, 301, 451], [1, 151, 301, 451], id="sparse"),
        pytest.param([4000, 4001], [4000, 4001], id="first seen in mid-life"),
        pytest.param([1, 2, 3, 700, 701], [1, 2, 3, 700, 701], id="long absence"),
        pytest.param([5, 6, 6, 7], [5, 6, 6, 7], id="two readings of a cycle"),
        pytest.param([1, 2, 3, 1, 2, 3, 4], [1, 2, 3, 4, 5, 6, 7], id="reset"),
        pytest.param([500, 501, 0, 1, 2], [500, 501, 502, 503, 504], id="reset to unseen counts"),
        pytest.param([300, 450, 120, 270], [300, 450, 570, 720], id="sparse reset"),
        pytest.param([254, 255, 0, 1], [254, 255, 256, 257], id="8-bit wrap"),
        pytest.param([65534, 65535, 0, 1], [1, 2, 3, 4], id="faulty start and wrap"),
        pytest.param([99, 100, 65500, 65501, 103], [99, 100, 101, 102, 103], id="lasting jump"),
        pytest.param([99, 100, 65500, 101, 102], [99, 100, 101, 101, 102], id="one stray jump"),
        pytest.param([150, 300, 65500, 600], [150, 300, 301, 600], id="sparse jump"),
        pytest.param([99, 100, 11, 102], [99, 100, 101, 102], id="lost digit"),
        pytest.param([100, 101, 702, 103, 104], [100, 101, 101, 103, 104], id="wrong digit"),
        pytest.param([None, None, None], [1, 2, 3], id="no counter"),
    ],
)
def test_the_batterys_own_count(counters, cycles):
    reports = fading(counters)
    assert kept(reports) == kept(*daily(reports), restarting=True) == fading(cycles)


def test_a_longer_leap_is_believed_if_there_was_time_for_it():
    def after(years):
        return kept([(10, 2, datetime(2020, 1, 1)), (1500, 1.8, datetime(2020 + years, 1, 2))])[-1][0]

    assert (after(0), after(2)) == (11, 1500)


def test_a_resent_log_with_readings_that_we_missed_adds_only_its_new_end():
    log = fading(range(1, 101))
    seen = log[20:40] + log[45:90]
    assert kept(seen, log) == seen + log[90:]


def test_a_flat_capacity_after_a_reset_does_not_stall():
    log = [(counter, 100.0) for counter in range(1, 51)]
    assert len(kept(log, log)) == 50
    assert len(kept(log, *daily(log[:20]))) == 69


@given(st.lists(st.one_of(st.integers(0, 30), st.integers(0, 65535)), min_size=1, max_size=25), st.integers(0, 24))
def test_any_counters_give_one_ordered_history_however_much_is_resent(counters, start):
    log = fading(counters)
    once = kept(*daily(log))
    assert [capacity_ah for _, capacity_ah in once] == [capacity_ah for _, capacity_ah in log]
    assert once == sorted(once, key=lambda reading: reading[0])
    assert kept(*daily(log), log[start:], log, restarting=True) == once


def test_a_recount_gives_the_estimates_of_the_corrected_history():
    model, reference = load(), Estimator(load(), rated_ah=2, eol_ah=1.6)
    with Store(None) as store:
        cells = Estimators(store, StateSettings(model, 2, 1.6))
        ledger = Ledger(store, unnamed_cell="cell")
        for report in fading([100, 101, 702, 103]):
            for entries in (ledger.take(CapacityReport(None, Reading(*report)), 0), ledger.release(math.inf)):
                for entry in entries:
                    estimate = cells.estimate(entry)
            store.commit()
    assert estimate == [reference.update(*row) for row in fading([100, 101, 101, 103])][-1]


def test_sorting_a_report_takes_no_more_work_after_a_long_history():
    def database_steps(history_length):
        with Store(None) as store:
            ledger, steps = Ledger(store, unnamed_cell="cell"), []
            for report in fading(range(history_length)):
                list(ledger.take(CapacityReport(None, Reading(*report)), 0))
            store.commit()
            store._database.set_progress_handler(lambda: steps.append(1), 1)
            for counter in (history_length, history_length - 2):
                list(Ledger(store, unnamed_cell="cell").take(CapacityReport(None, Reading(counter, 0.5)), 0))
            return len(steps)

    assert database_steps(1000) < 1.5 * database_steps(10)


def test_cells_past_the_limit_are_refused_and_the_rest_carry_on():
    with Store(None) as store:
        ledger = Ledger(store, unnamed_cell="cell")
        entries = [
            entry
            for cell in range(MOST_CELLS + 5)
            for entry in ledger.take(CapacityReport(str(cell), Reading(1, 2)), 0)
        ]
        assert len(entries) == MOST_CELLS >= 1000
        assert ledger.skipped == {"cell past the limit of 2,000 (use a second monitor)": 5}
        assert len(list(ledger.take(CapacityReport("0", Reading(2, 2)), 0))) == 1


def test_a_constant_fault_is_logged_about_hourly():
    throttle = Throttle(burst=3)
    allowed = [second for second in range(86400) if throttle.allows(second)]
    assert allowed[:3] == [0, 1, 2]
    assert 24 <= len(allowed) < 40
