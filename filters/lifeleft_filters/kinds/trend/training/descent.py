"""Fits the network by Adam. It is a few lines of numpy, where a framework would be a gigabyte to install."""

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

_BATCH = 1024
_LEARNING_RATE, _WEIGHT_DECAY = 4e-3, 0.02
_LEAST_VARIANCE = 0.003
_SHORTEST_LIFE = 1e-5
_PROBABILITIES = np.array(QUANTILES, np.float32)
_SIDES = np.sign(np.arange(len(QUANTILES)) - MEDIAN).astype(np.float32)
# Row i marks the quantiles that move with output i: the median moves all, a distance those beyond it.
_MOVES = np.array(
    [[side * (at - own) >= 0 for at in range(len(QUANTILES))] for own, side in enumerate(_SIDES)], np.float32
)
_QUANTILE_WEIGHTS = 0.5 / np.sqrt(_PROBABILITIES * (1 - _PROBABILITIES)) / 2
_LEVEL_WEIGHT, _CONSISTENCY_WEIGHT = 0.1, 0.3


def _steps_of(outputs: Singles) -> Singles:
    steps = _SIDES * np.exp(np.minimum(outputs[:, FIRST_QUANTILE:], 3))
    steps[:, MEDIAN] = outputs[:, FIRST_QUANTILE + MEDIAN]
    return np.asarray(steps)


def quantiles_of(outputs: Singles) -> Singles:
    """Of ln(life / age watched)."""
    return _steps_of(outputs) @ _MOVES


def loss_and_gradient(weights: Singles, batch: Examples) -> tuple[Singles, Singles]:
    """Log loss on failing within the horizon; pinball loss on the life if so; absolute error of the level.

    Each is a proper scoring rule, so the best network gives the posterior under the prior.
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
    # How a machine was sampled, and what noise it had, should not move its median.
    medians, paired = steps[:, MEDIAN].reshape(-1, 2), (batch.choices == WORN) & fails & alive
    paired = _CONSISTENCY_WEIGHT * paired.reshape(-1, 2).all(axis=1).repeat(2).astype(steps.dtype)
    apart = (medians - medians[:, ::-1]).ravel()
    steps[:, MEDIAN] = 1
    errors[:, FIRST_QUANTILE:] = slopes @ _MOVES.T * steps
    errors[:, FIRST_QUANTILE + MEDIAN] += paired * np.sign(apart)
    losses += [0.5 * paired * abs(apart), (slopes * misses).sum(axis=1), _LEVEL_WEIGHT * abs(level_misses)]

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


class Descent:
    """Adam with decoupled weight decay, on examples that may be added to as it goes."""

    def __init__(self, first: Examples, room: int, steps: int, seed: int) -> None:
        self._random, self._steps, self._step = np.random.default_rng(seed), steps, 0
        # Neighbouring time scales say nearly the same, and descent is slow to find their differences.
        variances, axes = np.linalg.eigh(np.cov(first.features.T))
        self._whitening = (axes * (variances + _LEAST_VARIANCE) ** -0.5 @ axes.T).astype(np.float32)
        self._centre = first.features.mean(axis=0, dtype=np.float64).astype(np.float32)
        self._table, self._rows = np.empty((room, FEATURES + LABELS), np.float32), 0
        self._weights, self._momentum, self._squares = np.zeros((3, WEIGHTS), np.float32)
        layers = layers_of(self._weights)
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
            rows = pairs[self._random.integers(len(pairs), size=_BATCH // 2)].reshape(_BATCH, -1)
            batch = Examples(rows[:, :FEATURES], *rows[:, FEATURES:].T)
            loss, gradient = loss_and_gradient(self._weights, batch)
            losses.append(loss)
            gradient += 1e-12  # an idle unit's momentum would decay to subnormal numbers, which are slow
            self._momentum += 0.1 * (gradient - self._momentum)
            self._squares += max(0.005, 1 / step) * (gradient * gradient - self._squares)
            change = self._momentum / (np.sqrt(self._squares) + 1e-7) + _WEIGHT_DECAY * self._weights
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
