"""Fits the network. It is a few lines of numpy, where a framework would be a gigabyte to install."""

import math

import numpy as np

from lifeleft_filters.kinds.trend.features import FEATURES
from lifeleft_filters.kinds.trend.layout import QUANTILES
from lifeleft_filters.kinds.trend.network import (
    FIRST_QUANTILE,
    HORIZON,
    LEVEL_SHIFT,
    LOG_ODDS,
    MEDIAN,
    WEAR_SCORE,
    WEIGHTS,
    Singles,
    activations_of,
    layers_of,
)
from lifeleft_filters.kinds.trend.training.examples import ANY, LABELS, WORN, Examples
from lifeleft_filters.kinds.trend.training.soap import Soap

_BATCH = 1024
_LEARNING_RATE, _WEIGHT_DECAY = 3e-3, 0.05
_LEAST_VARIANCE = 0.003
_SHORTEST_LIFE = 1e-5
_PROBABILITIES = np.array(QUANTILES, np.float32)
_SIDES = np.sign(np.arange(len(QUANTILES)) - MEDIAN).astype(np.float32)
# Row i marks the quantiles that move with output i: the median moves all, a distance those beyond it.
_MOVES = np.array(
    [[side * (at - own) >= 0 for at in range(len(QUANTILES))] for own, side in enumerate(_SIDES)], np.float32
)
_QUANTILE_WEIGHTS = 0.5 / np.sqrt(_PROBABILITIES * (1 - _PROBABILITIES)) / 2
_LEVEL_WEIGHT = 0.1
_CONSISTENCY_WEIGHTS = np.array([0, 0.3, 0.3, 2, 0.3, 0.3, 0], np.float32)
_HUBER_WIDTH = 0.15
_MANY_READINGS = 0.45  # as the last feature gives them: over 44


def _steps_of(outputs: Singles) -> Singles:
    steps = _SIDES * np.exp(np.minimum(outputs[:, FIRST_QUANTILE:], 3))
    steps[:, MEDIAN] = outputs[:, FIRST_QUANTILE + MEDIAN]
    return np.asarray(steps)


def quantiles_of(outputs: Singles) -> Singles:
    """Of ln(life / age watched)."""
    return _steps_of(outputs) @ _MOVES


def loss_and_gradient(weights: Singles, batch: Examples, consistency: float = 1.0) -> tuple[Singles, Singles]:
    """Log loss on failing within the horizon; pinball loss on the life if so; absolute error of the level.

    Each is a proper scoring rule, so the best network gives the posterior under the prior. A Huber penalty
    then gives up a little of that for forecasts that two records of one machine agree on.
    """
    *inputs, outputs = activations_of(weights, batch.features)
    fails, alive = batch.lives < HORIZON, batch.lives > 0
    errors, even, losses = np.empty_like(outputs), batch.choices == ANY, []
    for output, counted in ((WEAR_SCORE, batch.costs), (LOG_ODDS, even)):
        odds, truth = outputs[:, output], fails if output == LOG_ODDS else batch.choices == WORN
        errors[:, output] = counted * (0.5 + 0.5 * np.tanh(0.5 * odds) - truth)
        losses.append(counted * (np.maximum(odds, 0) + np.log1p(np.exp(-abs(odds))) - truth * odds))
    level_misses = outputs[:, LEVEL_SHIFT] - batch.level_shifts
    errors[:, LEVEL_SHIFT] = _LEVEL_WEIGHT * np.sign(level_misses)
    steps = _steps_of(outputs)
    misses = steps @ _MOVES - np.log(np.clip(batch.lives, _SHORTEST_LIFE, HORIZON))[:, None]
    slopes = ((misses > 0) - _PROBABILITIES) * _QUANTILE_WEIGHTS * (fails & alive)[:, None]
    # How a machine was sampled, and what noise it had, should not move its forecast. Few readings may.
    paired = (batch.choices == WORN) & fails & alive & (batch.features[:, -1] < _MANY_READINGS)
    pairs = (steps @ _MOVES).reshape(len(steps) // 2, 2, -1)
    apart = (pairs - pairs[:, ::-1]).reshape(steps.shape) * paired.reshape(-1, 2).all(axis=1).repeat(2)[
        :, None
    ]
    near = np.clip(apart, -_HUBER_WIDTH, _HUBER_WIDTH)
    pulls = consistency * _CONSISTENCY_WEIGHTS * near / _HUBER_WIDTH
    steps[:, MEDIAN] = 1
    errors[:, FIRST_QUANTILE:] = (slopes + pulls) @ _MOVES.T * steps
    losses += [(0.5 * pulls * (apart - 0.5 * near) + slopes * misses).sum(axis=1)]
    losses += [_LEVEL_WEIGHT * abs(level_misses)]

    gradient = np.empty_like(weights)
    errors /= len(errors)
    for layer, change, values in reversed(
        list(zip(layers_of(weights), layers_of(gradient), inputs, strict=True))
    ):
        change[0], change[1:] = np.ones(len(errors), errors.dtype) @ errors, values.T @ errors
        if values is not batch.features:
            errors = errors @ layer[1:].T
            errors *= values > 0
    return np.mean(losses, axis=1), gradient


def batch_of(pairs: Singles, random: np.random.Generator) -> Examples:
    rows = pairs[random.integers(len(pairs), size=_BATCH // 2)].reshape(_BATCH, -1)
    return Examples(rows[:, :FEATURES], *rows[:, FEATURES:].T)


class Descent:
    """With decoupled weight decay, on examples that may be added to as it goes."""

    def __init__(self, first: Examples, room: int, steps: int, seed: int) -> None:
        self._random, self._steps, self._step = np.random.default_rng(seed), steps, 0
        # Neighbouring time scales say nearly the same, and descent is slow to find their differences.
        variances, axes = np.linalg.eigh(np.cov(first.features.T))
        self._whitening = (axes * (variances + _LEAST_VARIANCE) ** -0.5 @ axes.T).astype(np.float32)
        self._centre = first.features.mean(axis=0, dtype=np.float64).astype(np.float32)
        self._table, self._rows = np.empty((room, FEATURES + LABELS), np.float32), 0
        self._weights = np.zeros(WEIGHTS, np.float32)
        layers = layers_of(self._weights)
        self._optimisers = [Soap(layer.shape) for layer in layers]
        for layer in layers:
            layer[1:] = self._random.normal(0, math.sqrt(1 / len(layer)), layer[1:].shape)
        layers[-1] *= 0.1
        self.add(first)

    def add(self, examples: Examples) -> None:
        rows = np.column_stack([(examples.features - self._centre) @ self._whitening, *examples[1:]])
        self._table[self._rows : self._rows + len(rows)] = rows
        self._rows += len(rows)

    def run(self, steps: int) -> Singles:
        """Return the mean of each part of the loss."""
        losses, pairs = [], self._table[: self._rows].reshape(self._rows // 2, 2, -1)
        for step in range(self._step + 1, self._step + steps + 1):
            loss, gradient = loss_and_gradient(self._weights, batch_of(pairs, self._random))
            losses.append(loss)
            gradient += 1e-12  # an idle unit's momentum would decay to subnormal numbers, which are slow
            layers = zip(self._optimisers, layers_of(gradient), strict=True)
            change = np.concatenate([optimiser.direction(layer).ravel() for optimiser, layer in layers])
            change += _WEIGHT_DECAY * self._weights
            self._weights -= _LEARNING_RATE * min(step / 200, 1, 1.2 * (1 - step / self._steps)) * change
        self._step += steps
        return np.asarray(np.mean(losses, axis=0))

    def weights(self) -> Singles:
        """For features as they come."""
        weights = self._weights.copy()
        first = layers_of(weights)[0]
        first[1:] = self._whitening @ first[1:]
        first[0] -= self._centre @ first[1:]
        return weights
