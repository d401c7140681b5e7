"""Bundles with a direct forecast, one of each kind, must keep their estimates.

They were trained on simulated cells by `python -m tests.runtime.recursive.test_golden_hybrids`. Never write them again
after a release: add new ones.
"""

import json

import numpy as np
import pytest

from edge_rul import Estimator, History, load
from tests.support import GOLDEN

FOLDER = GOLDEN / "bundle-3-hybrids"
KINDS = ["drift", "gaussian", "lssvr", "lstm"]


def simulated(life_cycles):
    cycles = np.arange(1, life_cycles + 10)
    used = cycles / life_cycles
    return History(f"life{life_cycles}", cycles, (2 - 0.2 * used - 0.2 * used**4 + 0.002 * np.sin(cycles**2)).round(4))


def outputs(kind):
    estimator, ruls, capacities_ah = Estimator(load(FOLDER / f"{kind}.rul")), [], []
    for reading in simulated(130):
        estimator.absorb(*reading)
        if reading.cycle in (20, 60, 110):
            estimate = estimator.estimate()
            ruls += [estimate.rul_low, estimate.rul_cycles, estimate.rul_high]
            capacities_ah += estimator.forecast(60).capacity_ah[[0, 7, 59]].round(6).tolist()
    return {"rul_cycles": ruls, "capacities_ah": capacities_ah}


@pytest.mark.parametrize("backend", ["onnx", "numpy"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_released_hybrid_keeps_its_estimates(kind, backend, monkeypatch):
    monkeypatch.setenv("EDGE_RUL_BACKEND", backend)
    expected, found = json.loads((FOLDER / "estimates.json").read_text())[kind], outputs(kind)
    assert found["rul_cycles"] == pytest.approx(expected["rul_cycles"], abs=1)
    assert found["capacities_ah"] == pytest.approx(expected["capacities_ah"], rel=1e-4)


def write():
    from edge_rul_export import export, train
    from edge_rul_export.recursive import ArimaLearner, CurveLearner, LssvrLearner, LstmLearner, NoSearch, Recipe

    trends = ArimaLearner(), CurveLearner("gaussian"), LssvrLearner(tuner=NoSearch()), LstmLearner(units=4, layers=2)
    FOLDER.mkdir(exist_ok=True)
    for kind, trend in zip(KINDS, trends, strict=True):
        trained = train(list(map(simulated, (100, 120, 160))), rated_ah=2, method=Recipe(kind, trend=trend))
        export(trained, FOLDER / f"{kind}.rul")
    (FOLDER / "estimates.json").write_text(json.dumps({kind: outputs(kind) for kind in KINDS}) + "\n")


if __name__ == "__main__":
    write()
