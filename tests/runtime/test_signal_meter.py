"""Signals derived from samples: against a circuit with known answers, and against a cycler's own columns."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

from edge_rul.samples.signals import DERIVED_SIGNALS, SignalMeter


def simulated_cycle(capacity_ah=1.0, ohms=0.1, discharge_a=1.0, start_s=0.0):
    """A cell whose open-circuit voltage is 3 V + SoC: 1 A up to 4 V, a hold of 1,080 s, a rest, and a discharge."""
    tau_s, cc_s = 3600 * capacity_ah * ohms, 3600 * capacity_ah * (1 - ohms)
    charge_s = np.arange(0, cc_s + 1080, 5.0)
    charge_a = np.exp(-np.maximum(charge_s - cc_s, 0) / tau_s)
    charge_v = np.minimum(3 + ohms + charge_s / 3600 / capacity_ah, 4)
    soc = np.arange(1, 0, -5 * discharge_a / 3600 / capacity_ah)
    currents_a = np.concatenate([charge_a, np.zeros(20), np.full(len(soc), -discharge_a), np.zeros(20)])
    voltages_v = np.concatenate([charge_v, np.full(20, 4), 3 + soc - ohms * discharge_a, np.full(20, 3)])
    return np.array([start_s + 5 * np.arange(len(currents_a)), currents_a, voltages_v])


def signals_of(*cycles):
    meter, signals = SignalMeter(), []
    for samples in cycles:
        meter.extend(*samples)
        signals.append(meter.finish())
    return signals


def test_a_known_circuit_gives_its_resistance_times_and_voltages():
    (signals,) = signals_of(simulated_cycle())
    assert signals == pytest.approx(
        {
            "resistance_ohm": 0.1,
            "cc_charge_time_s": 3240,
            "cv_charge_time_s": 1080,
            "mean_charge_v": 0.9 * 3.55 + 0.1 * 4,
            "mean_discharge_v": 3.4,
        },
        rel=0.015,
    )


def test_the_discharge_curve_is_compared_with_an_early_one_at_the_same_rate():
    new, check_up = simulated_cycle(), simulated_cycle(discharge_a=0.2)
    *early, slow, faded = signals_of(check_up, new, new, check_up, simulated_cycle(capacity_ah=0.9))
    assert not any("delta_q_min_ah" in signals for signals in [*early, slow])
    assert tuple(faded) == DERIVED_SIGNALS
    changes_ah = [faded[f"delta_q_{name}_ah"] for name in ("min", "mean", "std")]
    assert changes_ah == pytest.approx([-0.1, -0.05, 0.1 / 12**0.5], rel=0.06)


def test_a_varying_load_gives_no_curve_and_part_of_a_cycle_no_times():
    varying = simulated_cycle()
    varying[1, -400:] *= 0.5
    assert "delta_q_std_ah" not in signals_of(varying, varying, varying)[-1]
    meter = SignalMeter()
    meter.extend(*varying)
    assert list(meter.finish(whole_cycle=False)) == ["resistance_ohm", "mean_charge_v", "mean_discharge_v"]
    assert meter.finish() == {}


def test_nothing_is_integrated_across_a_break():
    meter = SignalMeter()
    for time_s in (0, 10, None, 500, 510, 9000, 9010, 20, 30):
        meter.interrupt() if time_s is None else meter.add(time_s, 1.0, 3.7)
    assert meter.finish()["cc_charge_time_s"] == 40


@given(st.integers(0, 2**32 - 1), st.sampled_from([3, 40, 400]))
def test_blocks_and_restarts_change_nothing(seed, count):
    random = np.random.default_rng(seed)
    cycles = [simulated_cycle(1 - 0.02 * number, start_s=9000 * number)[:, ::8] for number in range(3)]
    for samples in cycles:
        samples[1:] += random.normal(0, 0.003, samples[1:].shape)
        samples[random.integers(3), random.integers(samples.shape[1])] = math.nan
    whole, pieces = SignalMeter(), SignalMeter()
    for samples in cycles:
        whole.extend(*samples)
        for block in np.split(samples, np.unique(random.integers(0, 300, count)), axis=1):
            if random.random() < 0.1:
                pieces = SignalMeter.restore(json.loads(json.dumps(pieces.checkpoint(), allow_nan=False)))
            if random.random() < 0.2:
                pieces.extend(*block)
            else:
                for sample in block.T.tolist():
                    pieces.add(*sample)
        assert pieces.checkpoint() == whole.checkpoint()
        assert pieces.finish() == whole.finish()


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(*[st.floats() | st.floats(-5, 5)] * 3), max_size=40))
def test_any_samples_give_finite_signals_and_a_valid_checkpoint(samples):
    meter = SignalMeter()
    for sample in samples:
        meter.add(*sample)
    json.dumps(meter.checkpoint(), allow_nan=False)
    assert all(map(math.isfinite, meter.finish().values()))


def test_the_state_stays_small_however_long_a_cycle_is():
    meter = SignalMeter()
    for number in range(100):
        meter.extend(*simulated_cycle(start_s=9000 * number))
        if number < 3:
            meter.finish()
    assert len(json.dumps(meter.checkpoint())) < 5000


def test_a_real_test_agrees_with_the_cyclers_own_steps_and_counters(shared):
    workbook = CalamineWorkbook.from_path(shared / "data/files/arbin_xlsx/CS2_35_9_8_10.xlsx")
    header, *rows = workbook.get_sheet_by_index(1).to_python()
    columns = dict(zip(header, map(np.array, zip(*rows, strict=True)), strict=True))
    for number in range(2, 7):
        cycle = {name: values[columns["Cycle_Index"] == number] for name, values in columns.items()}
        (signals,) = signals_of([cycle[name] for name in ("Test_Time(s)", "Current(A)", "Voltage(V)")])
        for name, step in ("cc_charge_time_s", 2), ("cv_charge_time_s", 4):
            assert signals[name] == pytest.approx(cycle["Step_Time(s)"][cycle["Step_Index"] == step].max(), rel=0.02)
        for way in ("Charge", "Discharge"):
            mean_v = np.ptp(cycle[f"{way}_Energy(Wh)"]) / np.ptp(cycle[f"{way}_Capacity(Ah)"])
            assert signals[f"mean_{way.lower()}_v"] == pytest.approx(mean_v, abs=0.01)
        # The cycler's own pulse is short, and a step that is sampled after 30 s adds polarisation.
        assert 1 < signals["resistance_ohm"] / cycle["Internal_Resistance(Ohm)"][-1] < 2


def test_a_half_cell_near_zero_volts_is_measured_too():
    (signals,) = signals_of(simulated_cycle() - [[0], [0], [2.85]])
    assert signals["mean_discharge_v"] == pytest.approx(0.55, abs=0.005)
