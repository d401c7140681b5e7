"""Weighs every curve by a battery's record, which gives health, its interval, the forecast and the end of life."""

import math

import numpy as np

from edge_rul.algorithms.arrays import Floats
from edge_rul.models.ageing.covariance import covariance_of
from edge_rul.models.ageing.curves import LEAST_PACE, Bank, Curves
from edge_rul.models.ageing.record import Record
from edge_rul.models.contract import Context, Use

# At each of these, a laboratory and service are equally likely.
BENCH_NOISE_SOH, BENCH_CYCLES_PER_YEAR, BENCH_RATED_CYCLES = 0.008, 650, 3000
BENCH_SHARPNESS = 8
AMPLITUDES = 5  # tried for each shape, across what both the prior and the knots allow
REACH = 3.0  # in standard deviations
TAIL_DEGREES = 4  # of the amplitude's Student's t, whose tails let the readings overrule the prior
# One standard deviation of the loss ahead, as a share of the curve's. Use changes either way, and a knee may come.
FASTER, SLOWER = 0.45, 0.15
LEAST_SHOWN = 0.05
NEGLIGIBLE_WEIGHT = 1e-4  # of the best curve's
DISTANCES = 32
NEAREST_SHARE = 1e-5  # of the horizon
LEVELS = np.linspace(-4, 4, 17)  # at which the health's distribution is taken, in its standard deviations
LOGISTIC_PER_NORMAL = 1.79  # gives a logistic curve the 90% interval of a normal one
_LOGITS = np.log([1, 1 / 19, 19])  # of the median and the two ends of a 90% interval


class Posterior:
    """Distances ahead are in years if the readings have dates, and otherwise in cycles.

    Attributes:
        bench: From 0 to 1, how likely it is that this is a cell in a laboratory.
        spread: One standard deviation of the logarithm of health now.
        scales: Each calibration's readings over the true health.
        scale_doubt: The part of `spread` that is an error of scale.
        knots: With `knot_soh`, the true health at each.
    """

    def __init__(self, bank: Bank, record: Record, context: Context, use: Use) -> None:
        self.bench = bench = _bench(record, context, use)
        errors = covariance_of(record, use.is_dated * (1 - bench))
        self.knots, shapes = errors.knots, bank.shapes
        cycles, years = _ages(np.asarray(errors.knots.cycle), np.asarray(errors.knots.years), use)
        self._curves = curves = Curves(
            bank, context, use._replace(cycle=use.cycle - use.new_at_cycle), bench, cycles, years
        )
        before_knee = shapes.knee_share * curves.now
        past, now = (
            each + (shapes.knee_rate - 1) * np.maximum(each - before_knee, 0) for each in (curves.past, curves.now)
        )
        shown = _shown(past, record, shapes.shown)

        # The health when new is integrated out. It takes the mean of the knots, and the shapes compete for the rest.
        whiten = np.linalg.inv(np.linalg.cholesky(errors.of_readings))
        ones, log_soh, to_now = np.array([np.ones(len(whiten)), np.log(errors.knots.soh), errors.to_now]) @ whiten.T
        losses, precision = shown @ whiten.T, ones @ ones
        mean_soh, mean_loss = ones @ log_soh / precision, losses @ ones[:, None] / precision
        log_soh, losses = log_soh - mean_soh * ones, losses - mean_loss * ones
        mean_variance = shapes.new_spread**2 + 1 / precision
        curvature = (losses**2).sum(axis=1, keepdims=True) + mean_loss**2 / mean_variance + 1e-12
        likeliest = -(losses @ log_soh[:, None] + mean_loss * mean_soh / mean_variance) / curvature

        amplitudes, log_weights = _amplitudes(likeliest, curvature**-0.5, curves.spread, shapes.stagger)
        log_weights += curvature * amplitudes * (likeliest - amplitudes / 2)
        log_weights -= (mean_soh**2 / mean_variance + np.log(mean_variance)) / 2
        # A knee that has begun is as likely as a knee at the loss that it began at.
        onset, spread = bank.lives.knee_loss
        begun = np.log(amplitudes * before_knee / onset) / spread
        has_begun = shapes.knee_rate != 1
        log_weights += has_begun * (-(begun**2) / 2 - np.log(math.sqrt(math.tau) * spread * shapes.knee_share))
        weights = np.exp(log_weights - log_weights.max())
        weights /= weights.sum()

        # Given a curve, what the knots leave unexplained says how far health has wandered from it.
        unexplained = mean_soh + amplitudes * mean_loss
        new = unexplained * shapes.new_spread**2 / mean_variance
        carried = to_now @ ones
        wandered = to_now @ log_soh + amplitudes * (losses @ to_now[:, None]) + carried * (unexplained - new)
        health = new + wandered - amplitudes * now
        variance = errors.now - to_now @ to_now + (1 - carried) ** 2 * shapes.new_spread**2 / mean_variance / precision
        variance = np.maximum(variance, 1e-10) + errors.disagreement**2
        self.spread = math.sqrt((weights * (variance + (health - (weights * health).sum()) ** 2)).sum())

        of_shapes, mean_new = (weights * amplitudes).sum(axis=1), (weights * new).sum()
        left = whiten.T @ (log_soh + of_shapes @ losses + ((weights * unexplained).sum() - mean_new) * ones)
        self.scales = np.exp(errors.scale_variances * (errors.members @ left))
        self.knot_soh = np.exp(mean_new + errors.of_health @ left - of_shapes @ past)
        self.disagreement = errors.disagreement
        self.scale_doubt = min(self.spread, math.hypot(math.sqrt(errors.scale_variances.min()), errors.disagreement))

        kept = weights > NEGLIGIBLE_WEIGHT * weights.max()
        self._shape = shape = kept.nonzero()[0]
        self._weights, self._health, self._variance = (
            weights[kept] / weights[kept].sum(),
            health[kept, None],
            variance[shape],
        )
        self._rate = (amplitudes * shapes.knee_rate)[kept, None]
        span = np.ptp(years) if use.is_dated else np.ptp(cycles)
        self._walk, self._span = errors.walk, max(span, 1e-9)

    def health(self, distance: float = 0.0) -> Floats:
        """The median health so far ahead, and the two ends of its 90% interval."""
        ahead = means, variances, losses = self._ahead(np.array([distance]))
        mean = self._weights @ means
        spread = math.sqrt(self._weights @ (variances + (FASTER * losses) ** 2 + (means - mean) ** 2)[:, 0])
        levels = mean + LEVELS * spread
        return np.exp(np.interp(_LOGITS, self._logits_below(levels, *ahead), levels))

    def distances_to(self, soh: float, horizon: float) -> list[float]:
        """How far ahead health falls below `soh`: the median, then the ends of the interval. At most the horizon."""
        distances = np.append(0, np.geomspace(NEAREST_SHARE * horizon, horizon, DISTANCES - 1))
        logits = np.maximum.accumulate(self._logits_below(math.log(soh), *self._ahead(distances)))
        nearest = distances[1]
        reached = np.exp(np.interp(_LOGITS, logits, np.log(distances + nearest))) - nearest
        return np.maximum(reached, 0).tolist()  # type: ignore[no-any-return]

    def _ahead(self, distances: Floats) -> tuple[Floats, Floats, Floats]:
        """(curves, distances) the logarithm of health, its variance while it keeps to its curve, and the loss ahead."""
        losses = self._rate * self._curves.ahead(distances)[self._shape]
        # Past one more record's length, the doubt about the rate has taken over from the walk.
        return self._health - losses, self._variance + self._walk**2 * distances / (distances + self._span), losses

    def _logits_below(self, levels: Floats | float, means: Floats, variances: Floats, losses: Floats) -> Floats:
        margins = levels - means
        spreads = np.sqrt(variances + (np.where(margins < 0, FASTER, SLOWER) * losses) ** 2)
        signed = self._weights @ np.tanh(LOGISTIC_PER_NORMAL / 2 * margins / spreads)
        return np.asarray(2 * np.arctanh(np.clip(signed, -0.999999, 0.999999)))


def _bench(record: Record, context: Context, use: Use) -> float:
    """A laboratory counts cycles, runs them quickly, measures precisely, and tests few cells that are made to last."""
    if context.age_in_days:
        return 0.0
    busiest = max(record.calibrations.values(), key=lambda each: each.count)
    signs = [busiest.known_noise_soh / BENCH_NOISE_SOH, (busiest.scale_error or 0) / BENCH_NOISE_SOH]
    signs.append((context.rated_cycles or 0) / BENCH_RATED_CYCLES)
    if use.is_dated:
        signs.append(BENCH_CYCLES_PER_YEAR / max(use.busy_cycles_per_year, 1))
    return 1 / math.prod(1 + sign**BENCH_SHARPNESS for sign in signs)


def _ages(cycles: Floats, years: Floats, use: Use) -> tuple[Floats, Floats]:
    """Fill in by the pace the times of readings before the first dated one, and the cycles of tests before that."""
    if use.cycles_per_year is not None:
        undated = np.maximum(use.dated_from_cycle - cycles, 0) / max(use.cycles_per_year, LEAST_PACE)
        cycles, years = cycles + np.minimum(years, 0) * use.cycles_per_year, years - undated
    return cycles - use.new_at_cycle, years


def _shown(losses: Floats, record: Record, draws: Floats) -> Floats:
    """The losses as each calibration's knots show them, from its first knot on."""
    shown, start = losses.copy(), 0
    for calibration in record.calibrations.values():
        end = start + len(calibration.knots)
        if doubt := calibration.newest.fade_uncertainty:
            share = np.maximum(1 + doubt * draws, LEAST_SHOWN) if doubt < 1 else 0
            shown[:, start:end] -= (1 - share) * (losses[:, start:end] - losses[:, start : start + 1])
        start = end
    return shown


def _amplitudes(likeliest: Floats, error: Floats, spread: Floats, stagger: Floats) -> tuple[Floats, Floats]:
    """(shapes, AMPLITUDES) amplitudes where both the knots and the prior put weight, and each one's log prior."""
    least, most = np.log(np.maximum(likeliest - REACH * error, 1e-30)), np.log(np.maximum(likeliest, 0) + REACH * error)
    reach = REACH * spread
    low = np.maximum(least, np.minimum(-reach, most - REACH))
    high = np.minimum(most, np.maximum(reach, least + REACH))
    width = np.maximum(high - low, 1e-9)
    logs = low + width * (np.arange(AMPLITUDES) + stagger) / AMPLITUDES
    prior = np.log(width / spread) - (TAIL_DEGREES + 1) / 2 * np.log1p((logs / spread) ** 2 / TAIL_DEGREES)
    return np.exp(logs), prior
