"""The backtests that size a recursive method's interval are made by forecasters that never saw what they forecast."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from edge_rul.models.contract import Context, Point
from edge_rul.models.recursive import direct as runtime_direct
from edge_rul.models.recursive.forecaster import FEWEST_STEPS, decompose
from edge_rul.models.recursive.steps import WINDOW_STEPS
from edge_rul.models.recursive.tracker import RecursiveHybrid
from edge_rul_export.fitting import TrainingCell, no_progress
from edge_rul_export.recursive import ArimaLearner, CurveLearner, Emd, Iceemdan, LstmLearner, TunedVmd, Vmd, backtest
from edge_rul_export.recursive.direct import fit_direct
from edge_rul_export.recursive.learning import Examples
from edge_rul_export.recursive.series import causal_examples, stepped
from edge_rul_export.replication.records import until
from tests.leaks.support import QUICK, RATED_AH, cell, changed_after, same


def tell_tale(objective, lower, upper, random):
    """A search whose answer shows any change in the series that it was given."""
    return np.array([2, lower[1] + 1e6 * objective(np.array([2, 2.0])) % 1])


RECIPES = {
    "learner": QUICK,
    "arima": replace(QUICK, trend=ArimaLearner(most_p=0, most_q=0), modes=QUICK.trend),
    "lstm": replace(QUICK, trend=LstmLearner(units=2, epochs=3)),
    "gaussian": replace(QUICK, trend=CurveLearner("gaussian")),
    "search": replace(QUICK, decomposition=TunedVmd(tuner=tell_tale, objective="entropy"), modes=QUICK.trend),
}
each_recipe = pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)
PROBE = cell(50).capacities_ah[:12] / RATED_AH  # short, so that the mean fade in training shows in its forecast


def training_cell(history, rows=slice(None)):
    return TrainingCell(history.cell, history.cycles[rows].astype(float), history.capacities_ah[rows] / RATED_AH)


def fitted(recipe, histories):
    return recipe.fit(list(map(training_cell, histories)), eol_soh=0.8, seed=0, progress=no_progress)


def backtested(recipe, histories):
    """For each series by its first value: what its forecaster makes of `PROBE`, and the first step it is tested at."""
    seen = {}

    def spy(forecaster, held_out, first, *_):
        tracker = RecursiveHybrid(forecaster, 1, None, None).track(Context())
        for step, soh in enumerate(PROBE):
            tracker.absorb(Point(step, soh))
        seen[held_out.soh[0]] = tracker.projection().soh, first
        return []

    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(backtest, "backtests", spy)
        fitted(recipe, histories)
    return [seen[each.capacities_ah[0] / RATED_AH] for each in histories]


@each_recipe
@pytest.mark.parametrize("lives", [(18, 12), (16, 12, 20, 14)], ids=["two cells", "four cells"])
def test_a_held_out_cell_does_not_shape_the_forecaster_that_is_tested_on_it(recipe, lives):
    first, *others = map(cell, lives)
    before, after = (backtested(recipe, [each, *others]) for each in (first, changed_after(first, 5)))
    assert same(before[0][0], after[0][0])
    assert not same(before[1][0], after[1][0])


@pytest.mark.parametrize("name", ["learner", "arima", "search"])
def test_a_single_cell_is_backtested_only_on_readings_after_those_it_learnt_from(name):
    recipe, history = RECIPES[name], until(cell(90), 30)
    ((forecast, first),) = backtested(recipe, [history])
    last_known_cycle = history.cycles[first]
    assert same(backtested(recipe, [changed_after(history, last_known_cycle)])[0][0], forecast)
    assert not same(backtested(recipe, [changed_after(history, last_known_cycle - 1)])[0][0], forecast)


def test_a_backtest_knows_its_series_only_up_to_its_origin():
    forecaster, history = fitted(QUICK, [cell(20), cell(30)]).hybrid.forecaster, cell(40)
    before, after = (
        {each.projection.origin: each.projection.soh for each in backtest.backtests(forecaster, series, 15, 99, 0.8)}
        for series in (stepped(training_cell(each), 1) for each in (history, changed_after(history, 20)))
    )
    assert min(before) == 15
    assert same(before[19], after[19])
    assert not same(before[20], after[20])


def test_nothing_is_forecast_or_learnt_from_a_step_that_was_bridged_from_a_later_reading():
    sparse, ends = stepped(training_cell(cell(40), slice(None, None, 7)), 1), set()
    direct, _ = fit_direct(
        QUICK.trend, [sparse], lambda past: ends.add(len(past)) or past, eol_soh=0.8, count=40, seed=0
    )
    forecaster = replace(fitted(QUICK, [cell(20)]).hybrid.forecaster, direct=direct)
    origins = {each.projection.origin for each in backtest.backtests(forecaster, sparse, 0, 99, 0.8)}
    assert origins == {end - 1 for end in ends} == {0, 7, 14, 21, 28, 35}


@pytest.mark.parametrize("name", ["learner", "arima", "search"])
def test_the_direct_forecast_learns_from_the_trends_that_the_device_finds(name, monkeypatch):
    """The device has seen no later step, so neither has training."""
    history, trends = cell(110), {}

    def spy(trend, age_steps, fades_of=runtime_direct.fades_of):
        trends.setdefault(age_steps, []).append(trend)
        return fades_of(trend, age_steps)

    monkeypatch.setattr(backtest, "folds", lambda _: [])
    monkeypatch.setattr(runtime_direct, "fades_of", spy)
    tracker = fitted(RECIPES[name], [history, cell(12)]).hybrid.track(Context())
    learnt = {age: each[0] for age, each in trends.items()}
    trends.clear()
    for cycle, capacity_ah, _ in until(history, 105):
        tracker.absorb(Point(cycle, capacity_ah / RATED_AH))
        if cycle in (5, 50, 105):
            tracker.projection()
    assert len(trends) == 3
    for age, (trend,) in trends.items():
        np.testing.assert_allclose(trend, learnt[age], atol=1e-12)


@pytest.mark.parametrize("decomposition", [None, Emd(), Iceemdan(trials=2), Vmd(iterations=5)], ids=repr)
def test_training_windows_are_decomposed_as_on_the_device_with_no_later_step_in_sight(decomposition):
    history = cell(100)
    series, changed = history.capacities_ah / RATED_AH, changed_after(history, 55).capacities_ah / RATED_AH
    before, after = (
        causal_examples(decomposition, each, fade_soh=0.002, stride=4, most=5) for each in (series, changed)
    )
    assert same(before.tails[:, :3], after.tails[:, :3])
    assert not same(before.tails[:, 3], after.tails[:, 3])
    for example, end in enumerate([1, 28, 55, 82, 109]):
        on_the_device = decompose(decomposition, series[:end][-WINDOW_STEPS:], 0.002)
        assert same(before.tails[:, example], on_the_device[:, -FEWEST_STEPS:])


def test_a_target_is_the_next_change_in_a_mode_and_a_strides_change_in_the_trend():
    series = cell(30).capacities_ah / RATED_AH
    (mode, trend), origins = decompose(Emd(modes=1), series, 0.0), np.arange(39)
    examples = causal_examples(Emd(modes=1), series, fade_soh=0.0, stride=4, most=99)
    ends = np.minimum(origins + 4, 39)  # near the end of the record, the last whole stride stands in
    changes = [np.diff(mode), trend[ends] - trend[ends - 4]]
    np.testing.assert_allclose(examples.following - examples.tails[..., -1], changes, atol=1e-12)
    assert examples.trend_stride == 4
    short = causal_examples(None, np.array([1.0, 0.99, 0.98]), fade_soh=0.0, stride=4, most=99)
    np.testing.assert_allclose(short.following, [[0.96, 0.95]])


def test_the_learners_are_given_those_windows_and_no_others():
    recipe, history = replace(QUICK, decomposition=Emd(modes=1), modes=QUICK.trend), cell(40)
    series = history.capacities_ah / RATED_AH
    ((_, examples),) = fitted(recipe, [history]).fitted.modes
    assert same(examples.tails[0, 35], decompose(Emd(modes=1), series[:36], 0.0)[0, -FEWEST_STEPS:])


def test_the_examples_that_stop_an_lstms_training_do_not_train_it():
    windows = np.random.default_rng(0).standard_normal((20, 2, 1))

    def weights(changed_example):
        torch.manual_seed(0)
        targets = windows[:, -1, 0] + 1 + 0.01 * (np.arange(20) == changed_example)
        return LstmLearner(units=2, epochs=4)._trained(windows, targets).head.weight.detach().numpy()

    assert same(weights(None), weights(5))
    assert not same(weights(None), weights(0))


def test_an_examples_input_ends_one_step_before_its_target():
    examples = Examples.along(np.arange(50.0)[None])
    assert same(examples.tails[0, :, -1], np.arange(49))
    assert same(examples.following[0], np.arange(1, 50))
