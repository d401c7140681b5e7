"""Chooses the signals that help, and judges that choice on cells which had no part in it."""

import numpy as np
from scipy.stats import t as student

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.models.fleet.features import life_per_age
from edge_rul.models.signals.regression import Weighting
from edge_rul_export.fitting import Progress
from edge_rul_export.signals.kernel import KernelRidge
from edge_rul_export.signals.rows import Rows

MOST_SIGNALS = 16
"""Bounds the bundle, the time of an update and each cell's state."""

_FOLDS = 5
_WEIGHTS = np.linspace(0, 0.9, 19).tolist()  # of the second opinion, where the interval has its usual width
# The best weight on a few cells is so noisy that a fixed one does as well. The two count equally at this many cells.
_PRIOR_WEIGHT, _PRIOR_CELLS = 0.55, 15
_HALF_TRUST_CELLS = 5  # the weight is halved for this many cells, since the next cell may be unlike them all
_COVERAGE = 0.9
_COVERAGE_SLACK = 0.02  # held-out coverage moves by about this much by chance
_WEIGHT_CUT = 0.9
_ALONE_SHARE = 1 / 3  # signals that repeat each other add nothing to the rest, so each is also judged alone
_SIGNAL_CONFIDENCE = 0.84  # a stricter test lost more by dropping real signals than it saved by stopping false ones
_JUDGED_LIFE_PER_AGE = (1 / 0.9, 1 / 0.1)


def signal_gains(rows: Rows) -> Floats:
    """How far each signal lowers the held-out error, alone and beside the others; 0 if that may well be chance."""
    ridge, trial, every = KernelRidge(rows), _Trial(rows), np.ones(rows.levels.shape[1], dtype=bool)

    def errors(opinion: Floats, present: Array) -> Floats:
        return trial.errors(trial.joined(opinion, ridge.presence[:, present].mean(axis=1), _PRIOR_WEIGHT))

    def opinion_of(used: Array) -> Floats:
        return ridge.held_out(used / max(used.sum(), 1))

    with_none, with_all, gains = opinion_of(~every), errors(opinion_of(every), every), []
    for only in np.diag(every):
        alone = errors(with_none, only) - errors(opinion_of(only), only)
        gain = _ALONE_SHARE * alone + (1 - _ALONE_SHARE) * (errors(opinion_of(~only), every) - with_all)
        # A one-sided t-test over cells, since the rows of one cell err together.
        chance = student.ppf(_SIGNAL_CONFIDENCE, len(gain) - 1) * gain.std(ddof=1) / len(gain) ** 0.5
        gains.append(gain.mean() if gain.mean() > chance else 0.0)
    return np.array(gains)


def most_helpful(gains: Floats) -> list[int]:
    """The numbers of the signals to keep, with the best first."""
    return [number for number in np.argsort(-gains, kind="stable")[:MOST_SIGNALS].tolist() if gains[number]]


def unseen_opinions(rows: Rows, progress: Progress) -> tuple[Floats, Floats]:
    """Each row's second opinion and the signals' presence, where choice, scaling and fit were made without its cell."""
    opinion, presence = np.zeros((2, len(rows.cell)))
    fold = np.unique(rows.cell, return_inverse=True)[1] % _FOLDS
    for number in range(fold.max() + 1):
        progress("choosing signals without the cells that judge them", number / _FOLDS)
        held = fold == number
        if kept := most_helpful(signal_gains(rows.where(~held))):
            ridge, unseen = KernelRidge(rows.where(~held).with_signals(kept)), rows.where(held).with_signals(kept)
            scaled = ridge.scaling.apply(unseen.measured, unseen.freshness)
            opinion[held] = list(map(ridge.fit()[0].predict, scaled.inputs))
            presence[held] = scaled.presence.mean(axis=1) * scaled.state_trust.prod(axis=1)
    return opinion, presence


def calibrate(rows: Rows, opinion: Floats, presence: Floats) -> tuple[Weighting, dict[str, float]] | None:
    """The weighting that these opinions have earned, and its scores; None unless they beat capacity alone."""
    trial, cells = _Trial(rows), len(np.unique(rows.cell))
    best = min(_WEIGHTS, key=lambda weight: trial.errors(trial.joined(opinion, presence, weight)).mean())
    weight = (cells * best + _PRIOR_CELLS * _PRIOR_WEIGHT) / (cells + _PRIOR_CELLS)
    weight *= cells / (cells + _HALF_TRUST_CELLS)
    # The device narrows the interval as the weight grows, so the weight is cut until the interval holds as it did.
    least_coverage = min(trial.coverage(rows.capacity_only.T), _COVERAGE) - _COVERAGE_SLACK
    while trial.coverage(joined := trial.joined(opinion, presence, weight)) < least_coverage:
        if (weight := weight * _WEIGHT_CUT) < _WEIGHTS[1]:
            return None
    if trial.errors(joined).mean() >= trial.errors(rows.capacity_only.T).mean():
        return None
    scores = {"capacity_alone_error_percent": trial.scores(rows.capacity_only.T)["error_percent"]}
    return trial.weighting(weight), scores | trial.scores(joined)


class _Trial:
    """Scores log ratios (3, rows): estimates, and the ends of their intervals. An error is as in `evaluate`."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._cell = np.unique(rows.cell, return_inverse=True)[1]
        self._usual_width = float(np.median(rows.capacity_only[:, 2] - rows.capacity_only[:, 1]))

    def weighting(self, weight: float) -> Weighting:
        return Weighting(self._usual_width, weight / (1 - weight))

    def joined(self, opinion: Floats, presence: Floats, weight: float) -> Floats:
        join = self.weighting(weight).join
        return np.array(list(map(join, self._rows.capacity_only.tolist(), opinion.tolist(), presence.tolist()))).T

    def errors(self, log_ratios: Floats) -> Floats:
        """Each cell's mean error, scaled down where its life is uncertain."""
        errors = np.minimum(abs(self._share_of_life(log_ratios[0]) - 1), 1) * self._rows.certainty
        return np.asarray(np.bincount(self._cell, errors) / np.bincount(self._cell))

    def coverage(self, log_ratios: Floats) -> float:
        return self.scores(log_ratios)["interval_covers_percent"] / 100

    def scores(self, log_ratios: Floats) -> dict[str, float]:
        middle, low, high = self._share_of_life(log_ratios)
        latest, earliest = _JUDGED_LIFE_PER_AGE
        judged = (self._rows.life_per_age >= latest) & (self._rows.life_per_age <= earliest)
        shares = {
            "error_percent": np.minimum(abs(middle - 1), 1),
            "interval_covers_percent": (low <= 1) & (high >= 1),
            "interval_width_percent": high - low,
        }
        weights = judged * self._rows.certainty + 1e-9
        return {name: round(100 * float(np.average(each, weights=weights)), 1) for name, each in shares.items()}

    def _share_of_life(self, log_ratios: Floats) -> Floats:
        return np.asarray(np.vectorize(life_per_age)(log_ratios) / self._rows.life_per_age)
