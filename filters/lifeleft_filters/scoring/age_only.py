"""The forecast to beat: remaining life from age alone, as a reliability table would give it."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.filter import Forecast
from lifeleft_filters.data.history import Lifetimes

# One failure, or several at the same age, would give no spread at all. A weak prior supplies one.
_USUAL_SPREAD = 0.3
_PRIOR_WEIGHT = 0.02
_MEAN_NODES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True)
class AgeOnly:
    """`ln life = centre + spread·z`, where `z` is normal, or extreme-value for a Weibull life."""

    weibull: bool
    centre: float
    spread: float

    def forecast(self, ages: Floats, probabilities: Floats, horizon: float | None = None) -> Forecast:
        """The life left to devices that have survived to `ages`."""
        cut = np.inf if horizon is None else horizon
        percentiles = self._left(ages, probabilities)
        means = np.minimum(self._left(ages, _MEAN_NODES), cut).mean(axis=1)
        return Forecast(np.where(percentiles > cut, np.inf, percentiles), means)

    def log_likelihood(self, lives: Lifetimes) -> float:
        """Of the logarithms of the lives, given that each unit reached its entry age."""
        scores = self._scores(lives.ages)
        survival = self._log_survival(scores)
        density = scores + survival if self.weibull else -0.5 * (scores**2 + np.log(2 * np.pi))
        terms = np.where(lives.failed, density - np.log(self.spread), survival)
        between, entries = lives.in_interval, lives.entry_ages
        before = self._log_survival(self._scores(lives.survived[between]))
        terms[between] = before + np.log(np.maximum(-np.expm1(survival[between] - before), 1e-300))
        return float(terms.sum() - self._log_survival(self._scores(entries[entries > 0])).sum())

    def imputed(self, lives: Lifetimes) -> Lifetimes:
        """With an age for each failure between inspections. Those of one interval take evenly spaced
        percentiles of it, so that the lives keep their spread."""
        ages, units = lives.ages.copy(), np.flatnonzero(lives.in_interval)
        bounds = np.column_stack([lives.survived[units], lives.ages[units]])
        intervals, owners = np.unique(bounds, axis=0, return_inverse=True)
        for at, interval in enumerate(intervals):
            own = units[owners.ravel() == at]
            chance = -np.expm1(np.diff(self._log_survival(self._scores(interval))))
            left = self._left(
                interval[:1], np.maximum(chance, 1e-12) * (np.arange(len(own)) + 0.5) / len(own)
            )
            ages[own] = np.minimum(interval[0] + left[0], interval[1])
        return Lifetimes(ages, lives.failed, lives.entries)

    def _scores(self, ages: Floats) -> Floats:
        return np.asarray((np.log(np.maximum(ages, 1e-300)) - self.centre) / self.spread)

    def _log_survival(self, scores: Floats) -> Floats:
        return -np.exp(np.minimum(scores, 500.0)) if self.weibull else special.log_ndtr(-scores)

    def _left(self, ages: Floats, probabilities: Floats) -> Floats:
        survival = self._log_survival(self._scores(ages))[:, None] + np.log1p(-probabilities)
        scores = np.log(-survival) if self.weibull else -special.ndtri_exp(survival)
        return np.asarray(np.maximum(np.exp(self.centre + self.spread * scores) - ages[:, None], 0.0))


def fit_age_only(lives: Lifetimes) -> AgeOnly:
    """The likelier of a Weibull and a log-normal life, counting the devices that are still running."""
    lives = lives.subset(lives.ages > 0)
    if not lives.failed.any():
        raise ModelError("no device failed, so age alone says nothing about life")
    fits = [fit_family(weibull, lives) for weibull in (False, True)]
    return max(fits, key=lambda fit: fit.log_likelihood(lives))


def fit_family(weibull: bool, lives: Lifetimes) -> AgeOnly:
    """Every age is above zero, and at least one is a failure."""
    logs = np.log(lives.midpoints[lives.failed])
    weight = _PRIOR_WEIGHT if np.ptp(logs) > 0 else 1.0

    def cost(point: Floats) -> float:
        fit = AgeOnly(weibull, point[0], np.exp(point[1]))
        return weight * float(point[1] - np.log(_USUAL_SPREAD)) ** 2 * 4 - fit.log_likelihood(lives)

    start = np.array([logs.mean(), np.log(max(logs.std(), 0.1))])
    simplex = np.vstack([start, start + 0.2 * np.eye(2)])
    best = optimize.minimize(cost, start, method="Nelder-Mead", options={"initial_simplex": simplex}).x
    return AgeOnly(weibull, float(best[0]), float(np.exp(best[1])))
