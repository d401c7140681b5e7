"""Bundles of the first release must keep their estimates. Between them these hold every kind of stored part.

They were trained on simulated cells by `python -m tests.runtime.test_golden_bundles`. Never write them again after
a release: add new ones.
"""

import json

import numpy as np
import pytest

from edge_rul import Estimator, load
from edge_rul.history import History
from tests.support import GOLDEN

FOLDER = GOLDEN / "bundle-1"
NAMES = ["arima-lstm", "iceemdan-lssvr-lstm-sine", "vmd-lstm-lssvr", "eemd-gaussian-lstm", "fleet"]


def simulated(life_cycles):
    cycles = np.arange(1, life_cycles + 10)
    used = cycles / life_cycles
    recovery_ah = 0.012 * 0.7 ** (cycles % 11) + 0.004 * np.sin(cycles / 4.3) + 0.002 * np.sin(cycles**2)
    return History(f"life{life_cycles}", cycles, (2 - 0.3 * used - 0.1 * used**3 + recovery_ah).round(4))


def outputs(path):
    estimator, ruls, capacities_ah = Estimator(load(path)), [], []
    for reading in simulated(130):
        estimator.absorb(*reading)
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


def write():
    from edge_rul_export import export, recursive, train

    lstm, lssvr = recursive.LstmLearner(units=4, layers=2), recursive.LssvrLearner(lags=2, robust=True, online=True)
    sine, gaussian = recursive.CurveLearner("sine"), recursive.CurveLearner("gaussian")
    parts = [
        {"trend": recursive.ArimaLearner(), "modes": lstm},
        {"decomposition": recursive.Iceemdan(), "trend": lssvr, "modes": lstm, "slowest_mode": sine},
        {"decomposition": recursive.Vmd(modes=2), "trend": lstm, "modes": recursive.LssvrLearner(lags=2)},
        {"decomposition": recursive.Eemd(modes=2), "trend": gaussian, "modes": lstm, "step_cycles": 2},
    ]
    FOLDER.mkdir(exist_ok=True)
    recipes = [recursive.Recipe(name, **options) for name, options in zip(NAMES, parts, strict=False)]
    for name, method in zip(NAMES, [*recipes, "fleet"], strict=True):
        trained = train([simulated(120), simulated(140)], rated_ah=2, method=method)
        export(trained, FOLDER / f"{name}.rul")
    lines = [f' "{name}": ' + json.dumps(outputs(FOLDER / f"{name}.rul")) for name in NAMES]
    (FOLDER / "estimates.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write()
