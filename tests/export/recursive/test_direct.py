"""What siblings teach each kind of trend learner, on simulated cells whose lives are known."""

import numpy as np
import pytest

from edge_rul import Estimator, History
from edge_rul.errors import ExportError
from edge_rul.models.recursive.tracker import build
from edge_rul_export import train
from edge_rul_export.recursive import ArimaLearner, CurveLearner, Emd, GridSearch, LssvrLearner, LstmLearner, Recipe

LSSVR = LssvrLearner(tuner=GridSearch(points=3), robust=True)
RECIPES = {
    recipe.name: recipe
    for recipe in (
        Recipe("arima", trend=ArimaLearner(most_p=0, most_q=0)),
        Recipe("gaussian", trend=CurveLearner("gaussian")),
        Recipe("lssvr", trend=LSSVR, decomposition=Emd(modes=1), modes=CurveLearner("sine")),
        Recipe("lstm", trend=LstmLearner(units=8, layers=2, epochs=60)),
    )
}
LIVES = (200, 260, 330, 420, 540)


def kneed(life_cycles, *, first=1, last=None):
    """It loses a quarter of the way to 1.6 Ah steadily, and the rest in a late knee."""
    cycles = np.arange(first, last or round(1.04 * life_cycles))
    noise_ah = np.random.default_rng(life_cycles).normal(0, 0.001, len(cycles))
    used = cycles / life_cycles
    return History(f"life{life_cycles}", cycles, 2 - 0.1 * used - 0.3 * used**5 + noise_ah)


def follow(model, history, **settings):
    estimator = Estimator(model, **settings)
    for reading in history:
        estimator.absorb(*reading)
    return estimator


@pytest.fixture(scope="module", params=RECIPES)
def trained(request):
    return train(list(map(kneed, LIVES)), rated_ah=2, method=RECIPES[request.param])


@pytest.fixture(scope="module")
def model(trained):
    return trained.model()


@pytest.mark.parametrize("life_cycles", [230, 480])
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_the_knee_is_foreseen_at_the_cells_own_pace(model, life_cycles, share):
    """The siblings' median life is out by over 30% for both cells, and a straight line by far more."""
    estimate = follow(model, kneed(life_cycles, last=round(share * life_cycles))).estimate()
    assert estimate.eol_cycle == pytest.approx(life_cycles, rel=0.2 * (1.1 - share))
    assert estimate.rul_low <= life_cycles - estimate.cycle <= estimate.rul_high < 1.5 * life_cycles
    assert estimate.flags == ()


def test_the_life_is_where_the_forecast_crosses_the_threshold(model):
    estimator = follow(model, history := kneed(300, last=150))
    forecast = estimator.forecast(2000)
    assert forecast.capacity_ah[0] == pytest.approx(history.capacities_ah[-1], abs=0.005)
    assert forecast.cycles[np.argmax(forecast.capacity_ah < 1.6)] == pytest.approx(
        estimator.estimate().eol_cycle, abs=1
    )


@pytest.mark.parametrize(("eol_ah", "crossing_cycle"), [(1.75, 266), (1.52, 314)])
def test_other_thresholds_are_read_off_the_same_forecast(model, eol_ah, crossing_cycle):
    estimate = follow(model, kneed(300, last=200), eol_ah=eol_ah).estimate()
    assert estimate.eol_cycle == pytest.approx(crossing_cycle, rel=0.1)


def test_a_cell_first_seen_in_mid_life_is_known_by_its_counter_and_unfamiliar_if_that_was_reset(model):
    late = kneed(300, first=230, last=260)
    assert follow(model, late).estimate().eol_cycle == pytest.approx(300, rel=0.15)
    reset = History("reset", late.cycles - 229, late.capacities_ah)
    assert "unfamiliar" in follow(model, reset).estimate().flags


def test_any_history_gives_a_finite_forecast(model):
    for random in map(np.random.default_rng, range(20)):
        cycles = random.integers(1, 10 ** random.integers(1, 5), random.integers(1, 40)).cumsum()
        capacities_ah = (random.uniform(1.2, 2.2) + random.normal(0, 0.01, len(cycles)).cumsum()).round(2)
        assert np.isfinite(follow(model, History("odd", cycles, capacities_ah)).forecast(50).capacity_ah).all()


def test_an_export_that_differs_from_the_fit_is_refused(trained):
    parts = trained.hybrid.parts()
    parts.arrays["direct.head"] = parts.arrays["direct.head"] * 1.001
    with pytest.raises(ExportError, match="direct forecast differs"):
        trained.hybrid.verify(build(parts))


@pytest.mark.parametrize("name", RECIPES)
def test_siblings_that_do_not_fade_foretell_no_early_end(name):
    steady = [History(str(count), np.arange(1, count), np.full(count - 1, 2.0)) for count in (50, 60)]
    model = train(steady, rated_ah=2, method=RECIPES[name]).model()
    assert follow(model, steady[0]).estimate().status == "beyond_horizon"


def test_training_says_when_no_sibling_showed_how_life_ends(model):
    young = train([kneed(life, last=100) for life in LIVES], rated_ah=2, method=RECIPES["arima"])
    assert "knee" in young.description["summary"]["notes"][0]
    assert model.manifest["summary"]["notes"] == []
