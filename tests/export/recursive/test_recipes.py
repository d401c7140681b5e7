from dataclasses import replace

import numpy as np
import pytest

from edge_rul import Estimator
from edge_rul.errors import ExportError, InputError
from edge_rul.history import History
from edge_rul.models.recursive.tracker import build
from edge_rul.simulation import simulated_cell
from edge_rul_export import train
from edge_rul_export.recursive import (
    RECIPES,
    ArimaLearner,
    CurveLearner,
    Emd,
    Iceemdan,
    LssvrLearner,
    LstmLearner,
    Recipe,
    Vmd,
)

LSTM = LstmLearner(epochs=15)
COMPARISONS = [
    Recipe("lstm", trend=LSTM),
    Recipe("lssvr", trend=LssvrLearner()),
    Recipe("arima", trend=ArimaLearner(most_p=1, most_q=1)),
    Recipe("emd-lstm", decomposition=Emd(), trend=LSTM, modes=LSTM),
    Recipe("vmd-lstm", decomposition=Vmd(), trend=LSTM, modes=LSTM),
    Recipe("swapped", decomposition=Iceemdan(trials=4), trend=LSTM, modes=LssvrLearner(robust=True)),
]


def line(count, *, fade_ah=0.002, noise_ah=0.001, every=1, name="line"):
    cycles = every * np.arange(1, count + 1)
    return History(name, cycles, 2 - fade_ah * cycles + np.random.default_rng(0).normal(0, noise_ah, count))


def follow(model, history, until=np.inf):
    estimator = Estimator(model)
    for reading in history:
        if reading.cycle <= until:
            estimator.absorb(*reading)
    return estimator


@pytest.mark.parametrize("recipe", COMPARISONS, ids=lambda recipe: recipe.name)
def test_the_papers_comparisons_keep_falling_far_below_what_they_saw(recipe):
    seen = line(50)
    estimate = follow(train([seen], rated_ah=2, method=recipe).model(), seen).estimate()
    assert estimate.eol_cycle == pytest.approx(200, abs=20)
    assert estimate.rul_low < 150 < estimate.rul_high


@pytest.mark.parametrize("name", RECIPES)
def test_a_cell_that_does_not_fade_is_beyond_the_horizon(name):
    steady = line(12, fade_ah=0, noise_ah=0)
    estimate = follow(train([steady], rated_ah=2, method=name).model(), steady).estimate()
    assert (estimate.status, estimate.rul_cycles, estimate.rul_high) == ("beyond_horizon", None, None)


@pytest.mark.parametrize("name", RECIPES)
def test_five_readings_are_enough_to_train(name):
    model = train([line(5, fade_ah=0.02)], rated_ah=2, method=name).model()
    estimate = follow(model, line(12, fade_ah=0.02)).estimate()
    assert estimate.rul_low <= 8 <= estimate.rul_high


def test_siblings_teach_a_knee_that_the_cells_own_past_does_not_show():
    siblings = [simulated_cell(rated_ah=2, life_cycles=life, seed=life) for life in (540, 600, 660)]
    cell, recipe = simulated_cell(rated_ah=2, life_cycles=620), Recipe("lssvr", trend=LssvrLearner())
    taught = train(siblings, rated_ah=2, method=recipe).model()
    alone = train([History("own", cell.cycles[:250], cell.capacities_ah[:250])], rated_ah=2, method=recipe).model()
    errors = [abs(follow(model, cell, 250).estimate().eol_cycle - 620) for model in (taught, alone)]
    assert errors[0] < 50 < errors[1]
    assert taught.manifest["summary"]["cycles_per_step"] == 5
    assert taught.manifest["summary"]["held_out"]["life_error_percent"] < 15
    assert "knee" in alone.manifest["summary"]["notes"][0]


def test_siblings_that_start_alike_and_end_unlike_widen_the_interval():
    def bent(knee_cycle):
        cell = line(knee_cycle + 40, name=str(knee_cycle))
        return replace(cell, capacities_ah=cell.capacities_ah - 0.01 * np.maximum(cell.cycles - knee_cycle, 0))

    def width(knee_cycles):
        model = train(list(map(bent, knee_cycles)), rated_ah=2, method=COMPARISONS[2]).model()
        estimate = follow(model, line(20)).estimate()
        return (estimate.rul_high - estimate.rul_low) / estimate.rul_cycles

    assert width([30, 70, 150]) > 1.5 * width([69, 70, 71])


def test_sparse_readings_set_the_step():
    sparse = line(25, fade_ah=1e-4, every=100)
    estimator = follow(train([sparse], rated_ah=2, method=COMPARISONS[1]).model(), sparse)
    assert estimator.estimate().eol_cycle == pytest.approx(4000, rel=0.05)
    np.testing.assert_allclose(estimator.forecast().past_cycles, sparse.cycles)


@pytest.fixture(scope="module")
def emd_lstm():
    return train([line(60)], rated_ah=2, method=COMPARISONS[3])


def test_components_add_up_to_the_recent_past(emd_lstm):
    cell = line(150)
    forecast = follow(emd_lstm.model(), cell).forecast()
    assert list(forecast.components_ah) == ["mode 1", "mode 2", "mode 3", "trend"]
    np.testing.assert_allclose(sum(forecast.components_ah.values()), cell.capacities_ah[-96:])


def test_a_cell_fading_far_faster_or_slower_is_unfamiliar(emd_lstm):
    model = emd_lstm.model()
    assert follow(model, line(25)).estimate().flags == ()
    assert follow(model, line(25, fade_ah=0.012)).estimate().flags == ("unfamiliar",)
    assert follow(model, line(120)).estimate().flags == ()
    assert follow(model, line(120, fade_ah=1e-4)).estimate().flags == ("unfamiliar",)


def test_an_export_that_differs_from_torch_is_refused(emd_lstm, monkeypatch):
    monkeypatch.setenv("EDGE_RUL_BACKEND", "numpy")
    parts = emd_lstm.hybrid.parts()
    parts.arrays["modes0.head"] = parts.arrays["modes0.head"] + np.float32(1e-3)
    with pytest.raises(ExportError, match="LSTM differs"):
        emd_lstm.hybrid.verify(build(parts))


def test_an_export_that_differs_from_statsmodels_is_refused():
    fitted = train([line(40)], rated_ah=2, method=COMPARISONS[2]).hybrid
    parts = fitted.parts()
    parts.settings["trend"]["drift"] *= 1.01
    with pytest.raises(ExportError, match="ARIMA differs"):
        fitted.verify(build(parts))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Recipe("r", trend=ArimaLearner(), decomposition=Emd(), modes=LSTM), "both an ARIMA and a decomp"),
        (lambda: Recipe("r", trend=LSTM, decomposition=Emd()), "no learner for its modes"),
        (lambda: Recipe("r", trend=LSTM, modes=LSTM), "no modes to learn"),
        (lambda: Recipe("r", trend=LSTM, decomposition=np.fft.fft, modes=LSTM), "cannot export a"),
        (lambda: Recipe("r", trend=LSTM, decomposition=Emd(), modes=ArimaLearner()), "ArimaLearner cannot learn"),
        (lambda: LstmLearner(lags=0), "0 lags"),
        (lambda: CurveLearner("cubic"), "no curve 'cubic'"),
        (lambda: train([line(9)], rated_ah=2, method=replace(COMPARISONS[0], step_cycles=50)), "two steps of 50"),
    ],
)
def test_what_cannot_work_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
