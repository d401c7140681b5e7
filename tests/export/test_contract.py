"""What every method must do, whichever family it belongs to."""

import gc
import json
import pickle
import subprocess
import sys
import tracemalloc
from typing import NamedTuple

import numpy as np
import pytest

from edge_rul import Estimator, load
from edge_rul.files import read_histories
from edge_rul.simulation import simulated_cell
from edge_rul_cli.options.common import METHOD
from edge_rul_export import Trained, export, train
from edge_rul_export.fleet.method import Fleet
from edge_rul_export.fleet.sampler import Augmentation
from tests.support import json_lines

RATED_AH = 2.0
SIBLINGS = [simulated_cell(rated_ah=RATED_AH, life_cycles=life, seed=life, name=f"life{life}") for life in (36, 44)]
READINGS = [reading[:2] for reading in simulated_cell(rated_ah=RATED_AH, life_cycles=40, seed=1)]
HEAVY = ["PyEMD", "edge_rul_export", "joblib", "matplotlib", "onnx", "pandas", "scipy", "statsmodels", "torch", "vmdpy"]


class Bundle(NamedTuple):
    trained: Trained
    path: object
    model: object


def trained_by(name, histories=SIBLINGS):
    method = Fleet(Augmentation(variants=60), steps=60) if name == "fleet" else name  # a short schooling, to save time
    return train(histories, rated_ah=RATED_AH, method=method, seed=7)


@pytest.fixture(scope="module", params=METHOD.choices)
def bundle(request, tmp_path_factory):
    trained, path = trained_by(request.param), tmp_path_factory.mktemp("contract") / "model.rul"
    export(trained, path)
    return Bundle(trained, path, load(path))


def absorbed(model, readings, **ratings):
    estimator = Estimator(model, **ratings)
    for reading in readings:
        estimator.absorb(*reading)
    return estimator


def estimates(model, readings):
    estimator = Estimator(model)
    return [estimator.update(*reading) for reading in readings]


def curves(estimator):
    forecast = estimator.forecast(100)
    return np.array([forecast.low_ah, forecast.capacity_ah, forecast.high_ah])


def check_sane(estimator):
    estimate = estimator.estimate()
    json.dumps(estimate.to_dict(), allow_nan=False)
    ordered = [np.inf if end is None else end for end in (estimate.rul_low, estimate.rul_cycles, estimate.rul_high)]
    assert 0 <= ordered[0] <= ordered[1] <= ordered[2]
    if estimate.soh is not None:
        band = curves(estimator)
        assert np.isfinite(band).all()
        assert (np.diff(band, axis=0) >= -1e-9).all()


def test_it_answers_from_the_first_reading_and_closes_in(bundle):
    results = estimates(bundle.model, READINGS)
    assert results[0].rul_cycles > 0
    assert results[29].status == "ok"
    assert results[29].rul_low <= 10 <= results[29].rul_high
    assert results[36].eol_cycle == pytest.approx(40, abs=4)
    assert results[-1].status == "end_of_life"


def test_later_readings_and_other_cells_change_no_estimate(bundle):
    alone, estimator, neighbour = (
        estimates(bundle.model, READINGS[:20]),
        Estimator(bundle.model),
        Estimator(bundle.model),
    )
    together = []
    for cycle, capacity_ah in READINGS[:25]:
        neighbour.update(3 * cycle, 1.9 - 0.01 * cycle)
        together.append(estimator.update(cycle, capacity_ah - 0.1 * (cycle > 20)))
    assert together[:20] == alone


def test_the_same_seed_gives_the_same_bundle(bundle, tmp_path):
    export(trained_by(bundle.model.method), tmp_path / "again.rul")
    assert (tmp_path / "again.rul").read_bytes() == bundle.path.read_bytes()


@pytest.mark.parametrize("backend", ["onnx", "numpy"])
def test_the_bundle_matches_the_libraries_that_fitted_it(bundle, backend, monkeypatch):
    monkeypatch.setenv("EDGE_RUL_BACKEND", backend)
    bundle.trained.hybrid.verify(load(bundle.path)._hybrid)


def test_numpy_gives_what_onnxruntime_gives(bundle, monkeypatch):
    monkeypatch.setenv("EDGE_RUL_BACKEND", "numpy")
    without_onnx = load(bundle.path)
    for count in (1, 12, 24, 36):
        onnx, numpy = (absorbed(model, READINGS[:count]) for model in (bundle.model, without_onnx))
        np.testing.assert_allclose(curves(numpy), curves(onnx), rtol=1e-4, atol=1e-5)
        assert numpy.estimate().rul_cycles == pytest.approx(onnx.estimate().rul_cycles, abs=1)


def test_absorbing_is_exactly_updating(bundle):
    readings = [*READINGS[:12], (12, 1.88), (13, 0.0), *READINGS[19:30]]
    updated = Estimator(bundle.model)
    for reading in readings:
        newest = updated.update(*reading)
        updated.forecast(5)
    caught_up = absorbed(bundle.model, readings)
    assert caught_up.estimate() == newest
    np.testing.assert_array_equal(curves(caught_up), curves(updated))


def test_an_estimator_goes_on_alike_after_a_pickle(bundle):
    estimator = absorbed(bundle.model, READINGS[:20])
    estimator.estimate()
    assert pickle.loads(pickle.dumps(estimator)).update(*READINGS[20]) == estimator.update(*READINGS[20])


def test_memory_does_not_grow_with_age(bundle):
    readings = [(cycle, 2 - 1e-5 * cycle + 0.002 * (cycle * 7 % 5)) for cycle in range(1, 8001)]
    absorbed(bundle.model, readings[:200]).estimate()  # fills what all cells share
    estimator, held = Estimator(bundle.model), []
    tracemalloc.start()
    try:
        for stretch in (readings[:2000], readings[2000:]):
            for reading in stretch:
                estimator.absorb(*reading)
            estimator.estimate()
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[1] - held[0] < 12_000  # 2 bytes a reading


def test_it_copes_with_nasas_irregular_cells(bundle, shared):
    histories = read_histories(sorted((shared / "data/cells/nasa_irregular").glob("*.csv")), rated_ah=RATED_AH)
    assert len(histories) == 30
    for history in histories:
        readings = list(history)
        for count in (2, len(readings)):
            check_sane(absorbed(bundle.model, readings[:count], eol_ah=0.5))


def test_it_trains_on_nasas_irregular_cells(bundle, shared):
    paths = [shared / f"data/cells/nasa_irregular/B00{number}.csv" for number in (49, 50, 52)]
    histories = read_histories(paths, rated_ah=RATED_AH)
    model = trained_by(bundle.model.method, histories).model()
    for history in histories:
        check_sane(absorbed(model, history))


@pytest.mark.parametrize(
    "readings",
    [
        pytest.param([(cycle, 1.9) for cycle in range(120)], id="constant"),
        pytest.param([(150 * step, 2 - 0.02 * step) for step in range(12)], id="sparse"),
        pytest.param([(5, 1.9 + 0.001 * repeat) for repeat in range(20)], id="one cycle"),
        pytest.param([(1, 2.0), (2, 1.99), (10**9 - 1, 1.9), (10**9, 1.9)], id="enormous gap"),
        pytest.param([(cycle, 1.7 + 0.004 * cycle) for cycle in range(60)], id="rising"),
        pytest.param([*READINGS[:15], *((cycle, 0.0) for cycle in range(16, 60))], id="zeros"),
        pytest.param([*READINGS[:15], *((cycle, 1e9) for cycle in range(16, 60))], id="wrong unit"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_it_copes_with_odd_records(bundle, readings):
    check_sane(absorbed(bundle.model, readings))


def test_monitor_runs_it_without_the_training_libraries(bundle):
    program = f"import sys; sys.modules.update(dict.fromkeys({HEAVY})); from edge_rul_cli.main import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", program, "monitor", "--stdin", "--json", "--model", bundle.path],
        input="".join(f"{cycle},{capacity_ah}\n" for cycle, capacity_ah in READINGS[:12]),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    expected = estimates(bundle.model, READINGS[:12])
    assert [line["rul_cycles"] for line in json_lines(done.stdout)] == [estimate.rul_cycles for estimate in expected]
