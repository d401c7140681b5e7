from dataclasses import replace

import numpy as np
import pytest

from edge_rul_export.recursive import RECIPES, Iceemdan, LssvrLearner, Recipe
from edge_rul_export.replication.baselines import cubic, double_exponential
from edge_rul_export.replication.papers import PAPERS
from edge_rul_export.replication.protocols import replicate
from edge_rul_export.replication.published import as_published, bridge
from tests.support import in_process


def keep_case(monkeypatch, method, cell, start):
    cases = tuple(case for case in PAPERS[method].cases if (case.cell, case.start) == (cell, start))
    monkeypatch.setitem(PAPERS, method, replace(PAPERS[method], cases=cases))


def rows(folder, method, protocols):
    (result,) = replicate(folder, [method], protocols, seed=0, progress=lambda *_: None)
    return result.rows


def test_it_prints_three_protocols_and_plots(shared, tmp_path, monkeypatch):
    keep_case(monkeypatch, "iceemdan-wlssvm-lstm", "RW9", 12)
    plot = tmp_path / "rul.svg"
    arguments = ["replicate", "--data", shared / "data", "--method", "iceemdan-wlssvm-lstm", "--plot", plot]
    text = " ".join(in_process(*arguments).stdout.split())
    for words in ("Protocol 1", "Protocol 2", "Protocol 3", "last reading", "double exponential", "cubic", "fleet"):
        assert words in text
    assert "RW11 and RW12 are not available" in text
    assert "RW9 12 1.4 1 paper 0.0313 0.0402 2.75 - 3 ours" in text
    assert "RW9" in plot.read_text()


@pytest.mark.parametrize(
    ("method", "cell", "start"),
    [
        ("arima-lstm", "B0005", 92),
        ("woa-vmd-lstm", "B0018", 55),
        ("eemd-lstm-gslm", "B0005", 90),
        ("iceemdan-issa-lssvr", "B0007", 84),
    ],
)
def test_as_published_comes_near_the_paper(shared, monkeypatch, method, cell, start):
    keep_case(monkeypatch, method, cell, start)
    found = rows(shared / "data/cells", method, [1])
    paper, ours = (np.mean([row.figures.rmse for row in found if row.predictor == name]) for name in ("paper", "ours"))
    assert ours < 1.5 * paper


def test_the_naive_figures_are_right(shared, monkeypatch):
    keep_case(monkeypatch, "iceemdan-issa-lssvr", "B0006", 84)
    monkeypatch.setitem(RECIPES, "iceemdan-issa-lssvr", Recipe("quick", trend=LssvrLearner()))
    capacities = np.loadtxt(shared / "data/cells/nasa/B0006.csv", delimiter=",", skiprows=1, usecols=1)
    found = rows(shared / "data", "iceemdan-issa-lssvr", [2])
    for steps, row in zip((4, 6, 8), (row for row in found if row.predictor == "last reading"), strict=True):
        actual, errors = capacities[84:], np.abs(capacities[84:] - capacities[84 - steps : -steps])
        squared = np.mean(errors**2)
        expected = errors.mean(), squared**0.5, 100 * np.mean(errors / actual), 1 - squared / actual.var(), steps
        assert row.figures == pytest.approx(expected)


@pytest.mark.parametrize(("decomposition", "leaks"), [(None, False), (Iceemdan(modes=2), True)])
def test_only_decomposing_in_advance_lets_the_future_in(decomposition, leaks):
    recipe = Recipe("r", decomposition=decomposition, trend=LssvrLearner(), modes=decomposition and LssvrLearner())
    series = 1 - 0.002 * np.arange(60) + np.random.default_rng(0).normal(0, 0.002, 60)
    changed = series + 0.02 * (np.arange(60) >= 50)
    one, other = (as_published(recipe, s, 40, learnt=None, bridged=False, steps=3, seed=0) for s in (series, changed))
    # Reading 50 may first tell on the prediction of reading 51 one step ahead, and of reading 53 three steps ahead.
    assert np.allclose(one[0, :11], other[0, :11]) != leaks
    assert np.allclose(one[2, :13], other[2, :13]) != leaks
    assert abs(one[0, 11] - other[0, 11]) > 0.005 < abs(one[2, 13] - other[2, 13])


def test_the_bridge_is_ten_points_of_a_cubic():
    whole = np.array([np.arange(40.0) ** 3, np.arange(40.0)])
    np.testing.assert_allclose(bridge(whole[:, :15], whole[:, 25:]), whole)


@pytest.mark.parametrize(
    ("baseline", "truth"),
    [
        (cubic, lambda k: 2 - 1e-3 * k - 1e-7 * k**3),
        (double_exponential, lambda k: 2 * np.exp(-k / 900) - 0.01 * np.exp(k / 50)),
    ],
)
def test_baselines_recover_their_own_curves(baseline, truth):
    past, future = np.arange(1.0, 80), np.arange(80.0, 150)
    np.testing.assert_allclose(baseline(past, truth(past), future), truth(future), atol=1e-3)


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ([], 1, "B0005.csv is missing"),
        (["--plot", "rul.gif"], 1, ".png or .svg"),
        (["--plot", "rul.png", "--protocol", "1"], 2, "add --protocol 3"),
    ],
)
def test_mistakes_are_told_before_any_work(tmp_path, options, status, words):
    assert words in in_process("replicate", "--data", tmp_path, *options, expect=status).stderr
