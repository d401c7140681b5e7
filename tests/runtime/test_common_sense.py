"""Laws that anyone can see must hold, each tried on random batteries in service. The batteries are simulated."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from edge_rul import Estimator, load

MODEL, START = load(), datetime(2021, 9, 1)


@dataclass(frozen=True)
class Battery:
    """A 100 Ah battery that loses `fade` points a year, after `settling` points in its first months."""

    years: float
    fade: float
    cycles_per_year: float | None
    settling: float = 0
    readings_per_year: int = 12
    season: float = 0
    noise: float = 0
    digits: int = 3

    def true_ah(self, years):
        return 100 - self.fade * years - self.settling * math.tanh(2 * years)

    @property
    def line_years(self):
        return (self.true_ah(self.years) - 80) / self.fade

    def estimator(self, **settings):
        age_from = "time" if self.cycles_per_year is None else "cycles"
        estimator, random = Estimator(MODEL, rated_ah=100, age_from=age_from, **settings), np.random.default_rng(0)
        for row, years in enumerate(np.linspace(0, self.years, round(self.years * self.readings_per_year) + 1)):
            read_ah = self.true_ah(years) + self.season * math.cos(math.tau * years) + random.normal(0, self.noise)
            cycle = row if self.cycles_per_year is None else round(years * self.cycles_per_year)
            estimator.absorb(cycle, round(read_ah, self.digits), START + timedelta(days=365.25 * years))
        return estimator

    def years_left(self, **settings):
        days = self.estimator(**settings).estimate().rul_days
        return math.inf if days is None else days / 365.25


@pytest.fixture(params=range(6))
def battery(request):
    random = np.random.default_rng(request.param)
    years = random.uniform(2.5, 6)
    return Battery(years, random.uniform(6, 13) / years, random.uniform(40, 365))


def is_within(factor, years, other_years):
    return other_years / factor <= years <= other_years * factor


def never_falls(lives):
    return all(later >= 0.96 * earlier for earlier, later in pairwise(lives))


def test_a_steady_fade_goes_on(battery):
    assert is_within(1.3, battery.years_left(), battery.line_years)


@pytest.mark.parametrize("cycles_per_year", [0, 4])
def test_a_battery_on_standby_ages_by_time_whatever_its_rated_cycles(battery, cycles_per_year):
    standby = replace(battery, cycles_per_year=cycles_per_year)
    assert is_within(1.5, standby.years_left(rated_cycles=6000), battery.line_years)


def test_a_battery_that_has_settled_or_is_young_is_not_condemned(battery):
    assert replace(battery, settling=7, fade=0.7).years_left() > 6
    assert replace(battery, years=1, fade=1.5).years_left() > 6


def test_a_lower_threshold_is_reached_later(battery):
    lives = [battery.years_left(eol_ah=eol_ah) for eol_ah in (86, 83, 80, 70, 60)]
    assert lives == sorted(set(lives))


@pytest.mark.parametrize(
    ("setting", "sheets"), [("rated_cycles", (800, 2000, 5000, 9000)), ("rated_years", (5, 10, 20))]
)
@pytest.mark.parametrize("years", [0.5, None])
def test_a_longer_data_sheet_never_shortens_life(battery, setting, sheets, years):
    lives = [replace(battery, years=years or battery.years).years_left(**{setting: sheet}) for sheet in sheets]
    assert never_falls(lives)
    assert years is None or lives[-1] > 1.15 * lives[0]


@pytest.mark.parametrize("digits", [0, 3])
def test_a_slower_fade_never_shortens_life(battery, digits):
    assert never_falls(
        [replace(battery, fade=share * battery.fade, digits=digits).years_left() for share in (1, 0.7, 0.3, 0)]
    )


@pytest.mark.parametrize(
    "change",
    [{"readings_per_year": 3}, {"readings_per_year": 200}, {"digits": 0}, {"season": 2}, {"cycles_per_year": None}],
    ids=str,
)
def test_how_a_battery_is_read_hardly_matters(battery, change):
    assert is_within(1.3, replace(battery, **change).years_left(), battery.years_left())


def test_health_is_seen_through_noise_and_seasons(battery):
    estimate = replace(battery, noise=3, season=2, readings_per_year=100).estimator().estimate()
    assert 100 * estimate.soh == pytest.approx(battery.true_ah(battery.years), abs=1)
    assert estimate.soh_low - 0.002 < battery.true_ah(battery.years) / 100 < estimate.soh_high + 0.002


@pytest.mark.parametrize("fade", [40, 400])
def test_a_fade_far_faster_than_any_usual_curve_is_followed(fade):
    dying = Battery(12 / fade, fade, 300, readings_per_year=round(2 * fade))
    assert is_within(1.3, dying.years_left(), dying.line_years)


def test_health_the_forecast_and_the_end_of_life_agree(battery):
    estimator = replace(battery, noise=1).estimator()
    estimate, forecast = estimator.estimate(), estimator.forecast()
    lines = forecast.low_ah, forecast.capacity_ah, forecast.high_ah
    ends = estimate.eol_date_low, estimate.eol_date, estimate.eol_date_high
    for line, end, soh in zip(lines, ends, ("soh_low", "soh", "soh_high"), strict=True):
        assert line[0] == pytest.approx(100 * getattr(estimate, soh), abs=0.25)
        assert -0.25 < np.diff(line).min() <= np.diff(line).max() <= 0
        assert abs((forecast.dates[(line <= 80).argmax()].item() - end).days) < 15
        assert getattr(estimator.estimate(at=end), soh.replace("soh", "soh_at")) == pytest.approx(0.8, abs=0.004)


def test_no_date_lies_more_than_fifty_years_from_new(battery):
    for settings in {}, {"installed": "2000-01-01"}:
        estimate = replace(battery, fade=0.25).estimator(rated_cycles=10_000, **settings).estimate()
        last_year = (2000 if settings else START.year) + 50
        assert estimate.eol_date_high is None
        assert all(day is None or day.year <= last_year for day in (estimate.eol_date, estimate.eol_date_low))


def test_the_network_takes_over_from_the_curves_without_a_jump():
    def cycles_left(cycles_per_year):
        return Battery(
            400 / cycles_per_year, cycles_per_year / 100, cycles_per_year, readings_per_year=cycles_per_year // 4
        )

    lives = [cycles_left(round(pace)).estimator().estimate().rul_cycles for pace in np.geomspace(300, 1500, 40)]
    assert lives[0] > 1.3 * lives[-1]
    assert all(is_within(1.1, earlier, later) for earlier, later in pairwise(lives))
