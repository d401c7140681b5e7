"""Which signals training keeps, what it tells the user, and what it refuses."""

from dataclasses import replace

import numpy as np
import pytest

from edge_rul import InputError
from edge_rul.errors import ExportError
from edge_rul.models.signals.regression import Regression
from edge_rul_export import export
from edge_rul_export.signals import selection
from edge_rul_export.signals.columns import Columns
from edge_rul_export.training import trusted_cells
from tests.export.signals.simulated import LIVES, RATED_AH, trained, with_signals
from tools.benchmarks.signals import cells_of


def noise(number, rows):
    return np.random.default_rng(number).normal(size=rows)


@pytest.fixture(scope="module")
def cells(siblings):
    return trusted_cells(siblings, RATED_AH)


def verdict(cells, column, name="x"):
    """What is said of `column(cycles, life, the cell's number)`."""
    marked = [
        replace(cell, signals={name: np.broadcast_to(column(cell.cycles, life, number), len(cell.cycles)) * 1.0})
        for number, (cell, life) in enumerate(zip(cells, LIVES, strict=True))
    ]
    return Columns(marked, 0.8).gives_answer_away(name)


ANSWERS = {
    "cycle life": lambda cycles, life, _: life,
    "log of the life at another threshold": lambda cycles, life, number: np.log(1.3 * life + 15 * (number % 2)),
    "cycles left": lambda cycles, life, _: life - cycles,
    "cycles left, clipped": lambda cycles, life, _: np.clip(life - cycles, 0, 30),
    "cycles left, noisy": lambda cycles, life, number: life - cycles + noise(number, len(cycles)),
    "log of the cycles left": lambda cycles, life, _: np.log1p(np.maximum(life - cycles, 0)),
    "share of life": lambda cycles, life, _: (cycles / life).round(3),
    "rows left": lambda cycles, life, _: np.arange(len(cycles))[::-1],
}


@pytest.mark.parametrize("kind", ANSWERS)
def test_a_column_that_holds_the_answer_is_told_by_its_values(cells, kind):
    assert verdict(cells, ANSWERS[kind]) == "the values give the life away"


def test_a_copy_of_the_life_is_told_even_if_lives_repeat(cells):
    twins = [
        replace(cell, signals={"x": np.full(len(cell.soh), life)}) for cell, life in zip(cells, LIVES, strict=True)
    ]
    assert Columns(3 * twins[:3], 0.8).gives_answer_away("x") == "the values give the life away"


def test_a_cells_number_is_told_by_its_values(cells):
    assert verdict(cells, lambda cycles, life, number: 7 * number % 10) == "the values number the cells"


@pytest.mark.parametrize(
    "name", ["RUL", "cycle_life", "CycleLife", "Remaining Cycles", "cycles_to_eol", "cell_id", "Battery No.", "cell"]
)
def test_a_column_that_holds_the_answer_is_told_by_its_name(cells, name):
    assert "the name says" in verdict(cells, lambda cycles, life, number: noise(number, len(cycles)), name)


MEASUREMENTS = {
    "chamber_c": lambda cycles, life, _: 45 if life < 80 else 35 if life < 120 else 25,
    "cell_mass_g": lambda cycles, life, number: 45 + noise(number, 1),
    "elapsed_h": lambda cycles, life, number: cycles * (2 + number % 2),
    "lowest_cell_v": lambda cycles, life, number: 3 - cycles / life + 0.1 * noise(number, len(cycles)),
    "liquid_ml": lambda cycles, life, number: 1 / life + 0.001 * noise(number, len(cycles)),
}


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_measurements_and_conditions_are_not_taken_for_the_answer(cells, name):
    assert verdict(cells, MEASUREMENTS[name], name) is None


@pytest.mark.parametrize("fleet_name", ["snl_nmc", "xjtu"])
def test_no_real_signal_is_taken_for_the_answer(shared, fleet_name):
    real = cells_of(shared / "data", fleet_name)
    columns = Columns(trusted_cells([cell.history for cell in real], real[0].rated_ah), 0.8)
    assert len(real[0].history.signals) > 10
    assert not any(map(columns.gives_answer_away, real[0].history.signals))


@pytest.fixture(scope="module")
def cluttered(siblings):
    return [
        with_signals(
            history,
            **history.signals,
            **{f"noise_{each}": noise(100 * life + each, len(history)) for each in range(10)},
            drift=noise(life, len(history)).cumsum(),
            ambient_c=25.0,
            countdown=life - history.cycles,
            rare=history.cycles if life < 70 else np.nan,
        )
        for history, life in zip(siblings, LIVES, strict=True)
    ]


def test_only_signals_that_help_are_kept_and_the_rest_are_explained(cluttered, fleet):
    model = trained(cluttered, True, fleet).model()
    summary = model.manifest["summary"]["signals"]
    assert set(model.signals) == set(summary["used"]) == {"resistance_ohm", "charge_time_s"}
    assert all(signal["gain_percent"] > 0 for signal in summary["used"].values())
    assert summary["held_out"]["error_percent"] < 0.7 * summary["held_out"]["capacity_alone_error_percent"]
    assert summary["left_out"] == {
        **{f"noise_{each}": "noise, with each value unrelated to the last" for each in range(10)},
        "drift": "no clear help on held-out cells",
        "ambient_c": "constant",
        "countdown": "the values give the life away",
        "rare": "measured in fewer than 4 cells, too few to test",
    }


def test_with_nothing_that_helps_the_model_reads_capacity_alone(cluttered, fleet, plain_model):
    model = trained(cluttered, ["drift", "noise_0"], fleet).model()
    assert model.signals == ()
    assert model.manifest["sha256"] == plain_model.manifest["sha256"]
    assert "reads capacity alone" in model.manifest["summary"]["notes"][-1]


def test_an_answer_that_is_asked_for_by_name_is_used_with_a_warning(cluttered, fleet):
    model = trained(cluttered, ["countdown"], fleet).model()
    assert model.signals == ("countdown",)
    assert "countdown was used as asked, although the values give" in model.manifest["summary"]["notes"][-1]


def test_the_most_helpful_signals_fill_the_places(siblings, fleet, signal_model, monkeypatch):
    monkeypatch.setattr(selection, "MOST_SIGNALS", 1)
    model = trained(siblings, True, fleet).model()
    assert model.signals == signal_model.signals[:1]
    assert "less help" in model.manifest["summary"]["signals"]["left_out"][signal_model.signals[1]]


def test_training_twice_gives_the_same_bundle(siblings, fleet, signal_model):
    assert trained(siblings, True, fleet).model().manifest == signal_model.manifest


def test_an_export_that_departs_from_the_fit_is_refused(siblings, fleet, monkeypatch, tmp_path):
    restore = Regression.restore
    monkeypatch.setattr(Regression, "restore", lambda parts: replace(restore(parts), bias=restore(parts).bias + 0.001))
    with pytest.raises(ExportError, match="signal regression differs"):
        export(trained(siblings, True, fleet), tmp_path / "model.rul")


@pytest.mark.parametrize(
    ("signals", "method", "message"),
    [
        (True, "arima-lstm", 'arima-lstm reads capacity alone; use `method="fleet"`'),
        (["resistance"], "fleet", "no cell has a signal named 'resistance'; choose among resistance_ohm, charge_time"),
    ],
)
def test_signals_that_cannot_be_served_are_refused(siblings, signals, method, message):
    with pytest.raises(InputError, match=message):
        trained(siblings, signals, method)


def test_percent_is_taken_as_percent_of_rated(siblings, cells):
    in_percent = replace(siblings[0], capacities_ah=siblings[0].capacities_ah * 100 / RATED_AH, unit="%")
    np.testing.assert_allclose(trusted_cells([in_percent, *siblings[1:]], RATED_AH)[0].soh, cells[0].soh)


@pytest.mark.parametrize(("field", "message"), [({"unit": "Wh"}, "is in Wh"), ({"age_from": "time"}, "no cycle count")])
def test_energy_and_dates_without_cycles_are_refused(siblings, field, message):
    with pytest.raises(InputError, match=message):
        trained([replace(siblings[0], **field), *siblings[1:]], False)
