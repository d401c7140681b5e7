"""The exported C gives Python's answers, for real cells and for simulated packs with every kind of bad reading."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from edge_rul import load
from edge_rul.files import read_histories
from edge_rul.history import Reading
from edge_rul_export.c.check import CYCLES, DAYS, STATE, agrees, paired
from tests.export.c.programs import MODELS, built, run

START = datetime(2021, 3, 1, 9, tzinfo=UTC)
OUTLIER, RESTARTED, END_OF_LIFE = 1, 8, 3


def followed(name, readings, **settings):
    """The C's figures, once they are known to be Python's."""
    figures = paired(load(MODELS[name]), built(name), readings, **{"rated_ah": 2} | settings)
    agreeing = agrees(figures)
    assert agreeing.mean(axis=0).min() >= 0.98, figures[:, ~agreeing.all(axis=1)][:, :3]
    return figures[0]


def pack(count=60, days=20, cycles_per_day=0.7, noise_ah=0.015, **fields):
    random, times = np.random.default_rng(0), days * np.arange(count)
    capacities_ah = 2 - 0.00018 * times + 0.015 * np.sin(times / 58) + random.normal(0, noise_ah, count)
    return [
        Reading(1 + int(cycles_per_day * day), ah, START + timedelta(day), **fields)
        for day, ah in zip(times.tolist(), capacities_ah.tolist(), strict=True)
    ]


def shifted(readings, start, stop, days):
    return [
        each._replace(time=each.time + timedelta(days * (start <= row < stop))) for row, each in enumerate(readings)
    ]


def changed(readings, rows, **fields):
    return [each._replace(**fields) if row in rows else each for row, each in enumerate(readings)]


@pytest.mark.parametrize("name", ["general", "trained", "second general"])
@pytest.mark.parametrize(
    ("fleet", "rated_ah", "eol_ah", "sheet"), [("nasa", 2, 1.4, None), ("oxford", 0.74, 0.592, 4000)]
)
def test_real_cells(shared, name, fleet, rated_ah, eol_ah, sheet):
    history = read_histories(shared / "data/cells" / fleet)[0]
    followed(name, history.readings(), rated_ah=rated_ah, eol_ah=eol_ah, rated_cycles=sheet)


PACKS = {
    "monthly": (pack(days=30), {}),
    "with all that an owner knows": (
        pack(),
        {"rated_cycles": 6000, "rated_years": 15, "installed": START - timedelta(700)},
    ),
    "on standby, in whole percent": (
        [each._replace(capacity_ah=round(50 * each[1]) / 50) for each in pack(60, 30, 0, 0)],
        {},
    ),
    "uncertain": ([each._replace(uncertainty_ah=0.02 * (1 + each.cycle % 4)) for each in pack()], {}),
    "with an error of scale": (pack(uncertainty_ah=0.08, scale_uncertainty_ah=0.07), {"eol_ah": 1.9}),
    "dated late, and with blanks": (changed(pack(), [*range(20), 33, 34], time=None), {}),
    "with a clock that was not set": (changed(pack(), [0, 30], time=datetime(1970, 1, 2, tzinfo=UTC)), {}),
    "with a clock that leaps and returns": (shifted(pack(), 25, 30, 900), {}),
    "with a clock that falls back and recovers": (shifted(pack(), 25, 40, -2000), {}),
    "read daily, and then seldom": (shifted(pack(60, 4), 50, 99, 150), {}),
    "cycled as on a bench, with dates alone": (
        [each._replace(time=START + timedelta(each.cycle // 2)) for each in pack(60, 3, 1 / 3, 0.002)],
        {},
    ),
    "with two pauses": (shifted(shifted(pack(), 12, 99, 200), 40, 99, 260), {}),
}


@pytest.mark.parametrize("name", ["general", "trained"])
@pytest.mark.parametrize("case", PACKS)
def test_packs_in_service(name, case):
    readings, settings = PACKS[case]
    figures = followed(name, readings, **settings)
    assert name == "trained" or np.isfinite(figures[-1, DAYS][:2]).all()


@pytest.mark.parametrize("name", ["signals", "second general"])
def test_uncertain_readings_with_the_other_kinds_of_model(name):
    followed(name, PACKS["uncertain"][0])


@pytest.mark.parametrize("rows", [[0], [1], [20], [20, 21]])
@pytest.mark.parametrize("wrong_cycle", [65535, 0])
def test_a_wrong_cycle_number_is_distrusted_and_forgotten(rows, wrong_cycle):
    clean = [Reading(*each[:2]) for each in pack(30, 3, noise_ah=0.002)]
    clean = [each._replace(cycle=each.cycle + 100) for each in clean]
    figures = followed("trained", changed(clean, rows, cycle=wrong_cycle))
    if rows[0] == 20:
        assert (figures[rows, STATE][:, 1].astype(int) & OUTLIER).all()
        without = followed("trained", [each for row, each in enumerate(clean) if row not in rows])
        assert figures[-1, CYCLES].tolist() == without[-1, CYCLES].tolist()


@pytest.mark.parametrize("name", ["general", "trained"])
@pytest.mark.parametrize("first_error", [1.07, 0.0])
def test_statuses_and_flags_through_steps_and_dropouts(name, first_error):
    random, cycles = np.random.default_rng(0), np.arange(1, 900, 7)
    capacities_ah = 1.8 - 0.0009 * cycles + random.normal(0, 0.002, len(cycles))
    capacities_ah[45:] += 0.6
    capacities_ah[70:] -= 0.2
    capacities_ah[random.choice(len(cycles), 6)] *= random.uniform(0, 0.9, 6)
    capacities_ah[0] *= first_error
    statuses, flags = followed(name, map(Reading, cycles.tolist(), capacities_ah.tolist()))[:, STATE].astype(int).T
    assert END_OF_LIFE in statuses
    assert (flags & OUTLIER).any()
    assert (flags & RESTARTED).any()


def test_one_low_reading_does_not_end_a_life():
    assert followed("general", [Reading(1, 1.3), Reading(2, 1.3)])[:, STATE][:, 0].tolist() == [0, END_OF_LIFE]


def test_the_example_takes_the_time_as_a_third_field_and_prints_four_columns():
    readings = pack(12, 90)
    lines = "".join(f"{cycle},{ah},{time.timestamp():.0f}\n" for cycle, ah, time, *_ in readings)
    last = run(built("general"), 2, stdin=lines.encode()).decode().splitlines()[-1]
    assert [float(each or "nan") for each in last.split(",")[1:]] == pytest.approx(
        followed("general", readings)[-1, CYCLES], nan_ok=True
    )
