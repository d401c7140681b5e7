"""Weighs every curve by a battery's record, which gives health, its interval, the forecast and the end of life."""

import math

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.ageing.covariance import covariance_of
from edge_rul.models.ageing.curves import LEAST_PACE, Bank, Curves, LogNormal, Shapes
from edge_rul.models.ageing.record import Knot, Record
from edge_rul.models.contract import MOST_SOH, Context, Use

# At each of these, a laboratory and service are equally likely. At half or double, there is no doubt left.
BENCH_NOISE_SOH, BENCH_CYCLES_PER_YEAR, BENCH_RATED_CYCLES, BENCH_SHARPNESS = 0.009, 650, 3000, 8
BENCH_SPARSE_POWER = 0.15  # a laboratory that reads seldom reads more precisely
TAIL_DEGREES = 4  # of the amplitude's Student's t, whose tails let the readings overrule the prior
# One standard deviation of the loss ahead, as a share of the curve's. Use changes either way, and a knee may come.
FASTER, SLOWER = 0.45, 0.15

# These trade only precision for time.
AMPLITUDES = 5  # tried for each shape
REACH = 3.0  # of those amplitudes, in standard deviations
NEGLIGIBLE_WEIGHT = 1e-4  # of the best curve's
DISTANCES, NEAREST_SHARE = 32, 1e-5  # at which an end is looked for, from this share of the horizon on
LEVELS = np.linspace(-4, 4, 17)  # at which the health's distribution is taken, in its standard deviations
LEVELS_AHEAD, DEEPEST_LOSS = 48, 3.0
LOGISTIC_PER_NORMAL = 1.79  # gives a logistic curve the 90% interval of a normal one
_DISTANCES_AT_ONCE = 8  # keeps the arrays small
_MOST_LOG = math.log(MOST_SOH)
_LOGITS = np.log([1, 1 / 19, 19])  # of the median and the two ends of a 90% interval


class Posterior:
    """Distances ahead are in years if the readings have dates, and otherwise in cycles.

    Attributes:
        bench: From 0 to 1, how likely it is that this is a cell in a laboratory.
        errors: The knots, and how they depart from a curve.
        scales: Each calibration's readings over the true health.
        scale_doubt: One standard deviation of the error of scale that is left in the health.
        knot_soh: The true health at each knot.
    """

    def __init__(self, bank: Bank, record: Record, context: Context, use: Use) -> None:
        self.bench = _bench(record, context, use)
        self.errors = errors = covariance_of(record, outdoors=use.is_dated * (1 - self.bench))
        shapes, (cycles, years) = bank.shapes, _filled_ages(errors.knots, use)
        self._curves = curves = Curves(bank, context, use, self.bench, cycles, years)
        self._span = max(np.ptp(years if use.is_dated else cycles), 1e-9)
        at_knee = shapes.knee_share * curves.now
        past = curves.past + (shapes.knee_rate - 1) * np.maximum(curves.past - at_knee, 0)
        now = curves.now + (shapes.knee_rate - 1) * (curves.now - at_knee)

        # Whitened, the knots' errors are independent. The health when new then takes their mean, the shapes the rest.
        whiten, newest = np.linalg.inv(np.linalg.cholesky(errors.of_readings)), errors.of_health.diagonal().argmax()
        ones, to_now = whiten.sum(axis=1), whiten @ errors.of_health[newest]
        log_soh, losses = whiten @ np.log(errors.knots.soh), _shown(past, record, shapes) @ whiten.T
        precision = ones @ ones
        mean_soh, mean_loss = ones @ log_soh / precision, losses @ ones[:, None] / precision
        log_soh, losses = log_soh - mean_soh * ones, losses - mean_loss * ones
        # Health far above the rating shows that the rating is not this battery's.
        excess = max(mean_soh - REACH * math.sqrt(shapes.new_spread.min() ** 2 + 1 / precision), 0)
        new_variance = shapes.new_spread**2 + (REACH * excess) ** 2
        mean_variance = new_variance + 1 / precision

        # For each shape, the likelihood of the amplitude is a normal curve.
        curvature = (losses**2).sum(axis=1, keepdims=True) + mean_loss**2 / mean_variance + 1e-12
        likeliest = -(losses @ log_soh[:, None] + mean_loss * mean_soh / mean_variance) / curvature
        amplitudes, log_weights = _amplitudes(likeliest, curvature**-0.5, curves.spread, shapes.stagger)
        log_weights += curvature * amplitudes * (likeliest - amplitudes / 2)
        log_weights -= (mean_soh**2 / mean_variance + np.log(mean_variance)) / 2
        has_knee = shapes.knee_rate != 1
        log_weights += has_knee * (_log_density(amplitudes * at_knee, bank.lives.knee_loss) - np.log(shapes.knee_share))
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()

        # Given a curve, what the knots leave unexplained says how far health has wandered from it.
        start = mean_soh + amplitudes * mean_loss
        new, carried = start * new_variance / mean_variance, to_now @ ones
        wandered = to_now @ log_soh + amplitudes * (losses @ to_now[:, None]) + carried * (start - new)
        health = new + wandered - amplitudes * now
        variance = max(errors.of_health[newest, newest] - to_now @ to_now, 1e-10) + errors.disagreement**2
        variance += (1 - carried) ** 2 * new_variance / mean_variance / precision

        # The same for the mean curve gives the scales, and the health at every knot.
        of_shapes = (weights * amplitudes).sum(axis=1)
        residuals = whiten.T @ (log_soh + of_shapes @ losses + (weights * (start - new)).sum() * ones)
        self.scales = _bounded_exp(errors.scale_variances * (errors.members @ residuals))
        self.knot_soh = _bounded_exp((weights * new).sum() + errors.of_health @ residuals - of_shapes @ past)
        health_variance = (weights * (variance + (health - (weights * health).sum()) ** 2)).sum()
        self.scale_doubt = math.sqrt(min(health_variance, errors.scale_variances.min() + errors.disagreement**2))

        kept = weights > NEGLIGIBLE_WEIGHT * weights.max()
        self._shape = shape = kept.nonzero()[0]
        columns = (
            weights[kept] / weights[kept].sum(),
            health[kept],
            variance[shape, 0],
            (amplitudes * shapes.knee_rate)[kept],
        )
        self._weights, self._health, self._variance, self._rate = np.array(columns, dtype=np.float32)

    def health(self, distance: float = 0.0) -> Floats:
        """The median health so far ahead, and the two ends of its 90% interval."""
        mean = float(self._weights @ self._health)
        spread = math.sqrt(self._weights @ (self._variance + (self._health - mean) ** 2))
        levels = mean + LEVELS * spread
        if distance:
            # The loss ahead is skewed and may be of any size, so the levels lie ever further apart.
            levels = levels[-1] - np.geomspace(LEVELS[-1] * spread + DEEPEST_LOSS, spread, LEVELS_AHEAD)
        logits = self._logits_below(levels, np.array([distance]))
        return _bounded_exp(np.interp(_LOGITS, logits, levels))

    def distances_to(self, soh: float, horizon: float) -> Floats:
        """How far ahead health falls below `soh`, up to the horizon: the median, then the ends of the interval."""
        nearest = NEAREST_SHARE * horizon
        distances = np.append(0, nearest / NEAREST_SHARE ** np.linspace(0, 1, DISTANCES - 1))
        blocks = [self._logits_below(np.log([soh]), each) for each in distances.reshape(-1, _DISTANCES_AT_ONCE)]
        logits = np.maximum.accumulate(np.concatenate(blocks))
        return np.asarray(np.maximum(np.exp(np.interp(_LOGITS, logits, np.log(distances + nearest))) - nearest, 0))

    def _logits_below(self, levels: Floats, distances: Floats) -> Floats:
        """The log odds that the logarithm of health is below each level at one distance, or one level at each."""
        losses = self._curves.ahead(distances).T.astype(np.float32)[:, self._shape] * self._rate
        # Past one more record's length, the doubt about the rate has taken over from the walk.
        walked = (self.errors.walk * distances / (distances + self._span)).astype(np.float32)[:, None]
        margins = levels.astype(np.float32)[:, None] - self._health + losses
        doubts = np.where(margins < 0, FASTER * losses, SLOWER * losses)
        margins /= np.sqrt(self._variance + walked + doubts**2)
        signed = np.tanh(LOGISTIC_PER_NORMAL / 2 * margins) @ self._weights
        return np.asarray(2 * np.arctanh(np.clip(signed.astype(float), -0.999999, 0.999999)))


def _bench(record: Record, context: Context, use: Use) -> float:
    """A laboratory counts cycles, runs them quickly, measures precisely, and tests few cells that are made to last."""
    if context.age_in_days:
        return 0.0
    busiest = max(record.calibrations.values(), key=lambda each: each.count)
    cycles_apart = max((busiest.newest.cycle - busiest.knots[0].cycle) / busiest.count, 1)
    signs_of_service = (
        busiest.known_noise_soh * cycles_apart**BENCH_SPARSE_POWER / BENCH_NOISE_SOH,
        (busiest.scale_error or 0) / BENCH_NOISE_SOH,
        (context.rated_cycles or 0) / BENCH_RATED_CYCLES,
        use.is_dated * BENCH_CYCLES_PER_YEAR / max(use.busy_cycles_per_year, 1),
    )
    return 1 / math.prod(1 + sign**BENCH_SHARPNESS for sign in signs_of_service)


def _filled_ages(knots: Knot, use: Use) -> tuple[Floats, Floats]:
    """Fill in by the pace the times of readings before the first dated one, and the cycles of tests before that."""
    cycles, years = np.asarray(knots.cycle), np.asarray(knots.years)
    if use.cycles_per_year is None:
        return cycles, years
    undated_years = np.maximum(use.dated_from_cycle - cycles, 0) / max(use.cycles_per_year, LEAST_PACE)
    return cycles + np.minimum(years, 0) * use.cycles_per_year, years - undated_years


def _shown(losses: Floats, record: Record, shapes: Shapes) -> Floats:
    """The losses as each calibration's knots show them, from its first knot on."""
    shown, start = losses.copy(), 0
    for calibration in record.calibrations.values():
        end = start + len(calibration.knots)
        if doubt := calibration.newest.fade_uncertainty:
            # As the doubt nears 1, ever more of the shapes show no fade at all.
            share = np.maximum(1 + doubt * shapes.shown, 0) * (shapes.stagger > doubt**2)
            shown[:, start:end] -= (1 - share) * (losses[:, start:end] - losses[:, start : start + 1])
        start = end
    return shown


def _amplitudes(likeliest: Floats, error: Floats, spread: Floats, stagger: Floats) -> tuple[Floats, Floats]:
    """(shapes, AMPLITUDES) amplitudes where both the knots and the prior put weight, and each one's log prior."""
    least, most = np.log(np.maximum(likeliest - REACH * error, 1e-30)), np.log(np.maximum(likeliest, 0) + REACH * error)
    low = np.maximum(least, np.minimum(-REACH * spread, most - REACH))
    high = np.minimum(most, np.maximum(REACH * spread, least + REACH))
    width = np.maximum(high - low, 1e-9)
    logs = low + width * (np.arange(AMPLITUDES) + stagger) / AMPLITUDES
    return np.exp(logs), np.log(width / spread) - (TAIL_DEGREES + 1) / 2 * np.log1p((logs / spread) ** 2 / TAIL_DEGREES)


def _bounded_exp(logs: Floats) -> Floats:
    return np.asarray(np.exp(np.minimum(np.maximum(logs, -_MOST_LOG), _MOST_LOG)))


def _log_density(values: Floats, prior: LogNormal) -> Floats:
    """Of the values' logarithms."""
    deviations = np.log(values / prior.median) / prior.spread
    return np.asarray(-(deviations**2) / 2 - math.log(math.sqrt(math.tau) * prior.spread))
