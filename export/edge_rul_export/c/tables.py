"""Gathers a model's numbers under the names that the C sources use."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from edge_rul import ExportError, Model, ratings
from edge_rul.algorithms.arrays import Array
from edge_rul.bundle import general_bank
from edge_rul.models import clock, screen
from edge_rul.models.ageing import covariance, posterior, record
from edge_rul.models.fleet import downsampling, features, format2, matching, statistics
from edge_rul.models.fleet.tracker import FleetHybrid
from edge_rul.models.signals.tracker import SignalHybrid

_BLOCK = 16  # moments whose distances are found together: four vectors of the narrowest SIMD unit
_STRIP = 8  # columns of a weight matrix that add_product in the C sums at once
_INT16_LIMIT = 2**15 - 1


@dataclass
class Numbers:
    """`sizes` are public macros, `constants` private ones, and `tables` are arrays of float32 or int16."""

    sizes: dict[str, int] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    tables: dict[str, Array] = field(default_factory=dict)

    def add_constants(self, **values: float) -> None:
        self.constants |= {f"MODEL_{name.upper()}": value for name, value in values.items()}

    def add_tables(self, dtype: type[np.generic] = np.float32, /, **tables: ArrayLike) -> None:
        self.tables |= {f"edge_rul_{name}": np.asarray(table).astype(dtype) for name, table in tables.items()}

    def add_quantised(self, name: str, table: Array) -> None:
        """Store 16-bit integers with one scale. A power of two keeps most half-precision values exact."""
        scale = 2.0 ** np.ceil(np.log2(max(float(np.abs(table).max()), 1e-6) / _INT16_LIMIT))
        self.constants[f"edge_rul_{name}_scale"] = float(scale)
        self.add_tables(np.int16, **{name: np.round(table.astype(float) / scale)})


def numbers_of(model: Model) -> Numbers:
    numbers, stage = Numbers(), model._hybrid
    fleet = stage.capacity_only if isinstance(stage, SignalHybrid) else stage
    assert isinstance(fleet, FleetHybrid)
    numbers.sizes |= {"SIGNALS": len(model.signals), "MOST_KNOTS": downsampling.MOST_KNOTS}
    numbers.add_constants(rated_ah=float(model.rated_ah or 0), eol_soh=model.ratings(1.0)[1])
    _add_screen(numbers, model._screen)
    _add_curves(numbers, model)
    _add_features(numbers, fleet.statistics)
    numbers.add_constants(uses_context=fleet.uses_rated_cycles, terms=len(format2.TERMS))
    if fleet.uses_rated_cycles:
        numbers.add_tables(
            terms=format2.TERMS, term_spreads_soh=format2.TERM_SPREADS_SOH, noise_units_soh=format2.NOISE_UNITS_SOH
        )
    _add_networks(numbers, fleet.lstm_heads.weights)
    _add_other_members(numbers, fleet)
    if isinstance(stage, SignalHybrid):
        _add_signals(numbers, stage)
    return numbers


def _add_screen(numbers: Numbers, model: screen.ScreenModel) -> None:
    arima = model.arima
    if arima.differences != 1:
        raise ExportError("this bundle's outlier screen cannot be written as C; train the model again")
    numbers.sizes |= {
        "ARIMA_ORDER": len(arima.ar),
        "MOST_HELD": screen.LASTING_IMPLAUSIBLE_READINGS,
        "MOST_FIRST": screen.START_READINGS,
    }
    numbers.add_constants(arima_drift=float(arima.drift), arima_gain_rows=len(arima.gains))
    numbers.add_tables(arima_ar=arima.ar, arima_gains=arima.gains)


def _add_curves(numbers: Numbers, model: Model) -> None:
    shapes, lives = model._bank or general_bank()
    numbers.sizes |= {"RECORD_KNOTS": record.MOST_KNOTS, "MOST_MARKS": clock.Clock()._marks.maxlen or 0}
    numbers.add_constants(leads_with_curves=model._bank is not None, most_rated_years=ratings._MOST_RATED_YEARS)
    numbers.add_constants(shapes=len(shapes.balance), least_new_spread=float(shapes.new_spread.min()))
    for name, (median, spread) in lives._asdict().items():
        numbers.add_constants(**{f"{name}_median": float(median), f"{name}_spread": float(spread)})
    for name, column in shapes._asdict().items():
        if name != "shown":  # the C takes no doubt about fade
            numbers.add_quantised(f"shape_{name}", column.ravel())
    numbers.add_tables(
        log_sizes=covariance._SIZES, size_log_priors=covariance._LOG_PRIOR, health_levels=posterior.LEVELS
    )


def _windows(spans: Iterable[tuple[float, float]]) -> list[tuple[int, int]]:
    """Each span of the age as its first point on the grid, and its number of points."""
    inside = [np.flatnonzero(features.window(*span)) for span in spans]
    return [(points[0], len(points)) for points in inside]


def _add_features(numbers: Numbers, fleet: statistics.FleetStatistics) -> None:
    numbers.add_constants(
        new_soh=float(fleet.preparation.new_soh),
        weighs_uncertainty=fleet.preparation.weighs_uncertainty,
        curve_inputs=len(fleet.summary_centre),
        level_spacing_soh=float(statistics.LEVELS_SOH[1]),
    )
    numbers.add_tables(
        np.int16,
        now_window=_windows([features.NOW_WINDOW])[0],
        early_window=_windows([features.EARLY_WINDOW])[0],
        bin_windows=_windows(pairwise(features.BIN_EDGES)),
        shape_windows=_windows(pairwise(features.SHAPE_EDGES)),
        rise_windows=_windows(pairwise(features.RISE_EDGES)),
        fade_windows=_windows(features.FADE_WINDOWS),
    )
    numbers.add_tables(
        fact_ceilings=np.minimum(features.FACT_CEILINGS, np.finfo(np.float32).max),
        fact_floors=features.FACT_FLOORS,
        sequence_centre=fleet.sequence_centre,
        summary_centre=fleet.summary_centre,
        typical_cycles=fleet.typical_cycles,
    )


def _add_networks(numbers: Numbers, weights: dict[str, Array]) -> None:
    networks, units, width = weights["history"].shape
    numbers.add_constants(
        strip=_STRIP,
        networks=networks,
        units=units,
        width=width,
        bin_inputs=weights["input"].shape[2],
        summary_inputs=weights["summary"].shape[1],
        level_inputs=weights["levels"].shape[1],
        outputs=weights["output"].shape[2],
    )
    for name, table in weights.items():
        if name.endswith("bias"):
            numbers.add_tables(**{f"lstm_{name}": table.reshape(networks, -1)})
        else:
            matrices = table.swapaxes(1, 2) if name in ("input", "recurrent") else table
            filled = np.pad(matrices, [(0, 0), (0, 0), (0, -matrices.shape[2] % _STRIP)])
            strips = filled.reshape(*filled.shape[:2], -1, _STRIP).swapaxes(1, 2)
            numbers.add_quantised(f"lstm_{name}", strips.reshape(networks, -1))


def _add_other_members(numbers: Numbers, fleet: FleetHybrid) -> None:
    blend = vars(fleet.blend).copy()
    _, matching_weight, lssvr_weight = map(float, blend.pop("weights"))
    numbers.add_constants(**{name: float(value) for name, value in blend.items()})
    numbers.add_constants(matching_weight=matching_weight, lssvr_weight=lssvr_weight)
    numbers.add_constants(has_siblings=fleet.outlines is None)
    if fleet.outlines is None:
        summaries = fleet.siblings.summaries
        _add_siblings(numbers, fleet)
    else:
        summaries = fleet.outlines.outlines / matching.OUTLINE_METRIC[matching.OUTLINE_METRIC > 0]
    filled = np.pad(summaries, [(0, -len(summaries) % _BLOCK), (0, 0)], mode="edge")
    numbers.add_constants(moments=len(summaries), block=_BLOCK)
    numbers.add_quantised("moments", filled.reshape(-1, _BLOCK, summaries.shape[1]).swapaxes(1, 2))
    numbers.add_tables(outline_metric=matching.OUTLINE_METRIC)


def _add_siblings(numbers: Numbers, fleet: FleetHybrid) -> None:
    siblings, head = fleet.siblings, fleet.kernel_head
    numbers_of_siblings, cycles, soh, weights = siblings.moments
    # Vectors without weight fill the table up to a length that vectorises.
    filling = 0, -len(head.lssvr.coefficients) % _BLOCK
    coefficients = np.pad(head.lssvr.coefficients, filling)
    numbers.add_constants(
        sharpness=float(siblings.sharpness),
        curve_knots=siblings.curves.shape[2],
        lssvr_vectors=len(coefficients),
        lssvr_bias=float(head.lssvr.bias),
        lssvr_width=float(head.lssvr.width),
    )
    numbers.add_tables(np.int16, moment_siblings=numbers_of_siblings)
    numbers.add_tables(
        sibling_metric=np.abs(siblings.metric),
        moment_cycles=cycles,
        moment_soh=soh,
        moment_weights=weights,
        curve_cycles=siblings.curves[0].ravel(),
        curve_soh=siblings.curves[1].ravel(),
        lssvr_scales=head.scales,
        lssvr_trend=head.trend,
        lssvr_vectors=np.pad(head.lssvr.support_vectors.T, [(0, 0), filling]),
        lssvr_coefficients=coefficients,
    )


def _add_signals(numbers: Numbers, stage: SignalHybrid) -> None:
    scaling, regression = stage.scaling, stage.regression
    numbers.add_constants(
        signal_eol_soh=float(stage.eol_soh),
        signal_bias=float(regression.bias),
        signal_vectors=len(regression.coefficients),
        signal_usual_width=float(stage.weighting.usual_width),
        signal_odds=float(stage.weighting.odds),
    )
    numbers.add_tables(
        signal_scales=list(stage.scales.values()),
        signal_centres=scaling.centres,
        signal_spreads=scaling.spreads,
        signal_trends=scaling.trends,
        signal_limits=scaling.limits,
        signal_metric=regression.metric,
        signal_vectors=regression.support_vectors,
        signal_coefficients=regression.coefficients,
        signal_slopes=regression.slopes,
    )
