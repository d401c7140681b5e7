"""A recipe: a decomposition and a learner for each kind of component."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from edge_rul.algorithms.arima import Arima, ArimaFilter
from edge_rul.algorithms.arrays import Floats, Parts
from edge_rul.algorithms.decomposition import Decomposition, Eemd, Iceemdan, Vmd
from edge_rul.errors import InputError
from edge_rul.models.contract import Hybrid
from edge_rul.models.recursive.forecaster import DECOMPOSITIONS, Forecaster, ModeGroup, decompose
from edge_rul.models.recursive.steps import WINDOW_STEPS
from edge_rul.models.recursive.tracker import RecursiveHybrid
from edge_rul_export.fitting import Progress, TrainingCell
from edge_rul_export.parity import require_match
from edge_rul_export.recursive import backtest
from edge_rul_export.recursive.arima import FittedArima, SeriesLearner
from edge_rul_export.recursive.direct import DirectLearner, FittedRegressor, SteppedCell, fit_direct
from edge_rul_export.recursive.learning import Examples, Fitted, Learner
from edge_rul_export.recursive.series import (
    causal_examples,
    mean_fade_soh,
    natural_step_cycles,
    stepped,
    training_range,
    trend_stride,
    until_worn_out,
)
from edge_rul_export.recursive.vmd import TunedVmd

_MOST_EXAMPLES = 320
_BACKTESTS, _FEWEST_BACKTESTS = 60, 4  # in all, and for each cell
_OWN_PAST_CELLS = 0.5  # the weight of a backtest on the same cell's later readings, which says less than another cell
_ONE_CELL_NOTE = "One cell's past does not show a knee that is still to come. Train on sibling cells if you have any."
_UNFINISHED_NOTE = (
    "No cell was seen to fall to the threshold, so each was extended along a straight line. A knee would make these "
    "estimates too long. Check `eol_ah`, or add older cells."
)


@dataclass(frozen=True, eq=False)
class FittedParts:
    """A recipe's learners once fitted. Each of the `modes` comes with the examples it learnt from."""

    trend: Fitted | FittedArima
    modes: list[tuple[Fitted, Examples]]
    direct: FittedRegressor | None = None

    def forecaster(self, decomposition: Decomposition | None, fade_soh: float) -> Forecaster:
        trend = self.trend.model if isinstance(self.trend, FittedArima) else self.trend.predictor
        groups = [ModeGroup(len(examples.tails), fitted.predictor) for fitted, examples in self.modes]
        return Forecaster(decomposition, trend, groups, fade_soh)

    def on_a_bound(self) -> list[str]:
        """The learners' settings whose search ended on a bound, such as `mode 2 penalty`."""
        settings, first = [f"trend {name}" for _, name in self.trend.on_a_bound], 1
        for fitted, examples in self.modes:
            settings += [f"mode {first + index} {name}" for index, name in fitted.on_a_bound]
            first += len(examples.tails)
        return settings + [f"direct {name}" for name in (self.direct.on_a_bound if self.direct else ())]


@dataclass(frozen=True, eq=False)
class FittedRecipe:
    """A recursive hybrid, beside the torch and statsmodels objects that it was made from."""

    hybrid: RecursiveHybrid
    fitted: FittedParts
    probe: Floats
    summary: dict[str, Any]
    family: str = "recursive"

    def parts(self) -> Parts:
        self.hybrid.store(parts := Parts())
        return parts

    def verify(self, exported: Hybrid) -> None:
        assert isinstance(exported, RecursiveHybrid)
        trend, fitted_trend = exported.forecaster.trend, self.fitted.trend
        if isinstance(fitted_trend, FittedArima):
            assert isinstance(trend, Arima)
            fitted_trend.verify(trend)
        else:
            assert not isinstance(trend, Arima)
            fitted_trend.verify(trend, self.probe)
        for (fitted, examples), group in zip(self.fitted.modes, exported.forecaster.modes, strict=True):
            fitted.verify(group.predictor, examples.tails[:, -1])
        if direct := self.fitted.direct:
            assert exported.forecaster.direct is not None
            require_match(
                "direct forecast", exported.forecaster.direct.regressor.predict(direct.inputs), direct.outputs
            )


@dataclass(frozen=True)
class Recipe:
    """A method for `train`.

    Attributes:
        trend: Learns the trend, or the whole series if there is no decomposition. Given several cells, it also
            learns to forecast each horizon directly, and the end of life is read off that forecast.
        modes: Learns each mode. After an `ArimaLearner`, which takes no decomposition, it learns the residuals.
        slowest_mode: Learns the last mode instead.
        step_cycles: Cycles per step of the forecast. By default a typical training record has about 128 steps.
        notes: Sentences for whoever inspects the bundle.
    """

    name: str
    _: KW_ONLY
    trend: Learner | SeriesLearner
    decomposition: Decomposition | TunedVmd | None = None
    modes: Learner | None = None
    slowest_mode: Learner | None = None
    step_cycles: int | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        is_arima, decomposes = isinstance(self.trend, SeriesLearner), self.decomposition is not None
        kind = type(self.decomposition)
        is_foreign = decomposes and kind not in (*DECOMPOSITIONS.values(), TunedVmd)
        for broken, problem in (
            (is_foreign, f"cannot export a {kind.__name__}; give an Emd, Eemd, Iceemdan, Vmd or TunedVmd"),
            (decomposes and is_arima, "has both an ARIMA and a decomposition; drop one"),
            (decomposes and self.modes is None, "has no learner for its modes; give modes"),
            (self.modes and not (decomposes or is_arima), "has no modes to learn; give a decomposition"),
            (self.slowest_mode and not decomposes, "has no slowest mode to learn; give a decomposition"),
            (self.step_cycles is not None and self.step_cycles < 1, "has a step under 1 cycle; give 1 or more"),
        ):
            if broken:
                raise InputError(f"the recipe {self.name!r} {problem}")
        for learner in (None if is_arima else self.trend, self.modes, self.slowest_mode):
            if learner is not None and not isinstance(learner, Learner):
                raise InputError(
                    f"a {type(learner).__name__} cannot learn a component of {self.name!r}; give an LstmLearner, "
                    "LssvrLearner or CurveLearner, or wrap a trained model with pretrained()"
                )

    def fit(self, cells: Sequence[TrainingCell], *, eol_soh: float, seed: int, progress: Progress) -> FittedRecipe:
        cells = [until_worn_out(cell, eol_soh) for cell in cells]
        step_cycles = self.step_cycles or natural_step_cycles(cells)
        siblings = [sibling for cell in cells if len((sibling := stepped(cell, step_cycles)).soh) > 1]
        if not (series := [sibling.soh for sibling in siblings]):
            raise InputError(f"no cell spans two steps of {step_cycles} cycles; give longer records or a shorter step")
        most_examples, remembered = max(8, _MOST_EXAMPLES // len(series)), cache(_decomposed)

        def learn(taught: Sequence[SteppedCell]) -> tuple[Forecaster, FittedParts, Examples]:
            """Tuning and scaling are done in here too, so that a fold knows nothing of what it is tested on."""
            training = [sibling.soh for sibling in taught]
            decomposition, fade_soh = self.tuned_decomposition(training, seed), mean_fade_soh(training)
            # Folds share most of their windows, and each is decomposed only once.
            split = decomposition and (lambda window: remembered(decomposition, window.tobytes()).copy())
            stride = trend_stride(training)
            examples = [
                causal_examples(split, values, fade_soh=fade_soh, stride=stride, most=most_examples)
                for values in training
            ]
            fitted = self.fit_parts(training, examples, seed=seed)
            forecaster = fitted.forecaster(decomposition, fade_soh)

            def trend_of(past: Floats) -> Floats:
                window = past[-WINDOW_STEPS:]
                if isinstance(forecaster.trend, Arima):
                    return np.asarray(window - one_step_residuals(forecaster.trend, past)[0, -WINDOW_STEPS:])
                return np.asarray(decompose(split, window, fade_soh)[-1, -len(window) :])

            if len(siblings) > 1 and isinstance(self.trend, DirectLearner):
                direct, regressor = fit_direct(
                    self.trend, taught, trend_of, eol_soh=eol_soh, count=most_examples, seed=seed
                )
                forecaster, fitted = replace(forecaster, direct=direct), replace(fitted, direct=regressor)
            return forecaster, fitted, examples[0]

        folds, results = backtest.folds(siblings), list[backtest.Backtest]()
        for done, (training, held_out, first) in enumerate(folds):
            progress(f"backtest {done + 1} of {len(folds)}", 0.05 + 0.25 * done)
            forecaster = learn(training)[0]
            for sibling in held_out:
                results += backtest.backtests(
                    forecaster, sibling, first, max(_FEWEST_BACKTESTS, _BACKTESTS // len(series)), eol_soh
                )
        progress("fitting", 0.8)
        forecaster, fitted, examples = learn(siblings)
        band = backtest.calibrated_band(results, 1.0 if len(series) > 1 else _OWN_PAST_CELLS, eol_soh)
        unfinished = forecaster.direct is not None and not any(sibling.fade().life(eol_soh) for sibling in siblings)
        summary = {
            "cycles_per_step": step_cycles,
            **self.choices(forecaster, fitted),
            "held_out" if len(series) > 1 else "own_later_readings": backtest.scores(results, eol_soh),
            "notes": [*self.notes] + [_ONE_CELL_NOTE] * (len(series) == 1) + [_UNFINISHED_NOTE] * unfinished,
        }
        lowest_new_soh = float(min(values[0] for values in series)) if forecaster.direct else 0.0
        familiar = training_range(series)._replace(lowest_new_soh=lowest_new_soh)
        hybrid = RecursiveHybrid(forecaster, step_cycles, band, familiar)
        return FittedRecipe(hybrid, fitted, examples.tails[-1:, -1], summary)

    def choices(self, forecaster: Forecaster, fitted: FittedParts) -> dict[str, Any]:
        """The settings that fitting chose, as JSON values."""
        on_a_bound = fitted.on_a_bound()
        if isinstance(self.decomposition, TunedVmd) and isinstance(forecaster.decomposition, Vmd):
            on_a_bound = self.decomposition.on_a_bound(forecaster.decomposition) + on_a_bound
        return {
            "decomposition": forecaster.decomposition_settings(),
            "trend": fitted.trend.summary or None,
            "direct": (fitted.direct and fitted.direct.summary) or None,
            "modes": {key: value for mode, _ in fitted.modes for key, value in mode.summary.items()} or None,
            "search_ended_on_a_bound": on_a_bound or None,
        }

    def tuned_decomposition(self, series: Sequence[Floats], seed: int) -> Decomposition | None:
        if isinstance(self.decomposition, TunedVmd):
            return self.decomposition.tuned(series, seed)
        if isinstance(self.decomposition, Eemd | Iceemdan):
            return replace(self.decomposition, seed=(self.decomposition.seed + seed) % 2**32)
        return self.decomposition

    def fit_parts(self, series: Sequence[Floats], examples: Sequence[Examples], *, seed: int) -> FittedParts:
        """Fit the learners to some cells' series and the examples taken from each."""
        if isinstance(self.trend, SeriesLearner):
            arima = self.trend.fit_series(series)
            residuals = Examples.pooled([Examples.along(one_step_residuals(arima.model, values)) for values in series])
            return FittedParts(arima, self.fit_modes(residuals, seed=seed))
        pooled = Examples.pooled(examples)
        trend = self.trend.fit(pooled.components(slice(-1, None)), trend=True, seed=seed)
        return FittedParts(trend, self.fit_modes(pooled.components(slice(-1)), seed=seed))

    def fit_modes(self, modes: Examples, *, seed: int) -> list[tuple[Fitted, Examples]]:
        fast = len(modes.tails) - (self.slowest_mode is not None)
        groups = [(self.modes, modes.components(slice(fast))), (self.slowest_mode, modes.components(slice(fast, None)))]
        return [
            (learner.fit(own, trend=False, seed=seed), own) for learner, own in groups if learner and own.tails.size
        ]


def one_step_residuals(model: Arima, series: Floats) -> Floats:
    """What the ARIMA misses at each step when it is given every earlier one, as a single component (1, N)."""
    return np.array([list(map(ArimaFilter(model).observe, series.tolist()))])


def _decomposed(decomposition: Decomposition, window: bytes) -> Floats:
    return decomposition(np.frombuffer(window))
