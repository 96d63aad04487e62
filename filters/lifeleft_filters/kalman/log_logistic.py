"""A distribution of life from its 5th, 50th and 95th percentiles: log-logistic on each side of the median."""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.filter import Filter, Forecast, Forecasts, Settings
from lifeleft_filters.core.jit import entry_kernel, kernel

KNOTS: Floats = np.array([0.05, 0.5, 0.95])
_OUTER_LOGIT = math.log(0.95 / 0.05)
_NODES = np.linspace(-12, 12, 97)  # logits, over which the mean is summed
_NODE_WEIGHTS = np.cosh(_NODES / 2) ** -2 / (np.cosh(_NODES / 2) ** -2).sum()


class _Known(NamedTuple):
    log_lives: Floats
    horizon: float

    def failure_probability(self, beliefs: Floats, within: Floats, settings: Settings = None) -> Floats:
        probabilities = np.empty(within.shape)
        fill_cdf(self.log_lives, within, probabilities)
        return probabilities

    def forecast(
        self,
        beliefs: Floats,
        probabilities: Floats,
        horizon: float | None,
        warm: Floats | None,
        mean: bool = True,
        settings: Settings = None,
    ) -> Forecast:
        furthest = self.horizon if horizon is None else float(horizon)
        return interpolate(self.log_lives, probabilities, furthest, mean)


class LogLogisticFilter(Filter):
    """For a kind that knows three percentiles of life, and no more."""

    horizon: float

    @abstractmethod
    def log_lives(self, beliefs: Floats, settings: Settings) -> Floats:
        """A column for each of `KNOTS`: NaN while learning, −∞ once failed, ∞ with no failure in sight."""

    def prepared(self, beliefs: Floats, settings: Settings = None) -> Forecasts:
        return _Known(self.log_lives(beliefs, settings), self.horizon)

    def failure_probability(self, beliefs: Floats, within: Floats, settings: Settings = None) -> Floats:
        return self.prepared(beliefs, settings).failure_probability(beliefs, within)

    def forecast(
        self,
        beliefs: Floats,
        probabilities: Floats,
        horizon: float | None,
        warm: Floats | None,
        mean: bool = True,
        settings: Settings = None,
    ) -> Forecast:
        return self.prepared(beliefs, settings).forecast(beliefs, probabilities, horizon, warm, mean)


def log_knots(percentiles: Floats, horizon: float) -> Floats:
    """Percentiles at `KNOTS` as finite logarithms. One beyond the horizon is taken to lie on it."""
    return np.asarray(np.log(np.clip(percentiles, 1e-12 * horizon, horizon)))


def widen(log_lives: Floats, errors: Floats) -> None:
    """Add errors to the intervals in quadrature. They have a column for each side, or one for both."""
    if errors.any():
        median = log_lives[:, 1]
        wider = np.hypot(log_lives[:, ::2] - median[:, None], errors) * [-1, 1] + median[:, None]
        log_lives[:, ::2] = np.where(errors > 0, wider, log_lives[:, ::2])


def interpolate(log_lives: Floats, probabilities: Floats, horizon: float, mean: bool = False) -> Forecast:
    lives, means = np.empty((len(log_lives), len(probabilities))), np.full(len(log_lives), math.nan)
    fill_lives(log_lives, probabilities, horizon, lives, means if mean else means[:0])
    return Forecast(lives, means)


@kernel
def _scale(knots: Floats, above: bool) -> float:
    return float(max(abs(knots[2 if above else 0] - knots[1]), 1e-9) / _OUTER_LOGIT)


@kernel
def _life(knots: Floats, logit: float) -> float:
    if not math.isfinite(knots[1]):
        return math.exp(knots[1])
    return math.exp(min(knots[1] + logit * _scale(knots, logit > 0.0), 700.0))


@entry_kernel
def fill_lives(
    log_lives: Floats, probabilities: Floats, horizon: float, lives: Floats, means: Floats
) -> None:
    """`means` is empty if they are not wanted."""
    for row, knots in enumerate(log_lives):
        for column, probability in enumerate(probabilities):
            life = _life(knots, math.log(probability / (1.0 - probability)))
            lives[row, column] = math.inf if life > horizon else life
        if len(means) and not math.isnan(knots[1]):
            mean = 0.0
            for node in range(len(_NODES)):
                mean += _NODE_WEIGHTS[node] * min(_life(knots, _NODES[node]), horizon)
            means[row] = min(mean, horizon)


@entry_kernel
def fill_cdf(log_lives: Floats, within: Floats, probabilities: Floats) -> None:
    for row, knots in enumerate(log_lives):
        for column, span in enumerate(within[row]):
            if not math.isfinite(knots[1]):
                probabilities[row, column] = math.nan if math.isnan(knots[1]) else 1.0 * (knots[1] < 0.0)
            elif span > 0.0:
                beyond = math.log(span) - knots[1]
                odds_against = math.exp(min(-beyond / _scale(knots, beyond > 0.0), 700.0))
                probabilities[row, column] = 1.0 / (1.0 + odds_against)
            else:
                probabilities[row, column] = 0.0
