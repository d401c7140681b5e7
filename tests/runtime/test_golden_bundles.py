"""Bundles of every release must keep their estimates. Between them these hold every kind of stored part.

They were trained on simulated cells, the newest by `python -m tests.runtime.test_golden_bundles`. Never write them
again after a release: add new ones.
"""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from edge_rul import Estimator, load
from edge_rul.history import History
from tests.support import GOLDEN

FOLDER = GOLDEN / "bundle-1"
NAMES = ["arima-lstm", "iceemdan-lssvr-lstm-sine", "vmd-lstm-lssvr", "eemd-gaussian-lstm", "fleet"]
SECOND_FOLDER = GOLDEN / "bundle-2"
SECOND_CASES = {
    "fleet": ("fleet", {}),
    "general": ("general", {}),
    "general with a data sheet": ("general", {"rated_cycles": 200}),
    "general by dates": ("general", {"age_from": "time"}),
}
THIRD_FOLDER = GOLDEN / "bundle-3"
THIRD_CASES = {
    "in service": {},
    "on the bench": {"dated": False},
    "by dates": {"age_from": "time"},
    "with what the owner knows": {"uncertain": True, "rated_cycles": 200, "rated_years": 5, "installed": "2019-06-01"},
}


def simulated(life_cycles):
    cycles = np.arange(1, life_cycles + 10)
    used = cycles / life_cycles
    recovery_ah = 0.012 * 0.7 ** (cycles % 11) + 0.004 * np.sin(cycles / 4.3) + 0.002 * np.sin(cycles**2)
    return History(f"life{life_cycles}", cycles, (2 - 0.3 * used - 0.1 * used**3 + recovery_ah).round(4))


def outputs(path, *, uncertain=False, dated=True, **settings):
    estimator, ruls, capacities_ah = Estimator(load(path), **settings), [], []
    for reading in simulated(130):
        time = datetime(2020, 1, 1, tzinfo=UTC) + timedelta(weeks=reading.cycle) if dated else None
        estimator.absorb(*reading[:2], time, uncertainty_ah=0.002 * (1 + reading.cycle % 4) if uncertain else None)
        if reading.cycle in (1, 20, 60, 110):
            estimate = estimator.estimate()
            ruls += [estimate.rul_low, estimate.rul_cycles, estimate.rul_high]
            capacities_ah += estimator.forecast(60).capacity_ah[[0, 7, 59]].round(6).tolist()
    return {"rul_cycles": ruls, "capacities_ah": capacities_ah}


@pytest.mark.parametrize("backend", ["onnx", "numpy"])
@pytest.mark.parametrize("name", NAMES)
def test_a_released_bundle_keeps_its_estimates(name, backend, monkeypatch):
    monkeypatch.setenv("EDGE_RUL_BACKEND", backend)
    expected, found = json.loads((FOLDER / "estimates.json").read_text())[name], outputs(FOLDER / f"{name}.rul")
    assert found["rul_cycles"] == pytest.approx(expected["rul_cycles"], abs=1)
    assert found["capacities_ah"] == pytest.approx(expected["capacities_ah"], rel=1e-5)


def test_a_trained_bundle_ignores_the_data_sheet():
    assert outputs(FOLDER / "fleet.rul", rated_cycles=900, rated_years=5) == outputs(FOLDER / "fleet.rul")


def second_outputs(case):
    name, settings = SECOND_CASES[case]
    return outputs(SECOND_FOLDER / f"{name}.rul", uncertain=True, rated_ah=2, **settings)


@pytest.mark.parametrize("backend", ["onnx", "numpy"])
@pytest.mark.parametrize("case", SECOND_CASES)
def test_a_bundle_of_the_second_format_keeps_its_estimates(case, backend, monkeypatch):
    monkeypatch.setenv("EDGE_RUL_BACKEND", backend)
    expected, found = json.loads((SECOND_FOLDER / "estimates.json").read_text())[case], second_outputs(case)
    assert found["rul_cycles"] == pytest.approx(expected["rul_cycles"], abs=1)
    # These readings state an uncertainty, part of which is now taken as an error of scale.
    assert found["capacities_ah"] == pytest.approx(expected["capacities_ah"], rel=5e-4)


def third_outputs(case):
    return outputs(THIRD_FOLDER / "general.rul", rated_ah=2, **THIRD_CASES[case])


@pytest.mark.parametrize("case", THIRD_CASES)
def test_a_bundle_with_ageing_curves_keeps_its_estimates(case):
    expected, found = json.loads((THIRD_FOLDER / "estimates.json").read_text())[case], third_outputs(case)
    assert found["rul_cycles"] == pytest.approx(expected["rul_cycles"], abs=1, rel=0.002)
    assert found["capacities_ah"] == pytest.approx(expected["capacities_ah"], rel=1e-4)


def write():
    from edge_rul_export import export, train
    from edge_rul_export.fleet import general, method
    from scripts.train_general import WithCurves

    cells = [simulated(life_cycles) for life_cycles in (120, 140)]
    types = {cell.cell: general.CellType(cell.cell, cell.cell, 0.8) for cell in cells}
    trained = train(cells, rated_ah=2, method=general.General(types, 300, method.Schedule(300, units=3, width=8)))
    trained.description.update(rated_ah=None, eol_ah=None)
    bank = load()._bank
    small = bank._replace(shapes=type(bank.shapes)(*(column[:64] for column in bank.shapes)))
    THIRD_FOLDER.mkdir(exist_ok=True)
    export(replace(trained, hybrid=WithCurves(trained.hybrid, small, {})), THIRD_FOLDER / "general.rul")
    lines = [f' "{case}": ' + json.dumps(third_outputs(case)) for case in THIRD_CASES]
    (THIRD_FOLDER / "estimates.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write()
