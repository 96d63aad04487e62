"""What is set in the last layer after the descent, on devices that it has not seen."""

import math

import numpy as np

from lifeleft_filters.kinds.trend.network import (
    FIRST_QUANTILE,
    LOG_ODDS,
    WEAR_SCORE,
    Singles,
    activations_of,
    layers_of,
)
from lifeleft_filters.kinds.trend.training.descent import batch_of, loss_and_gradient
from lifeleft_filters.kinds.trend.training.examples import PEAK, WEARING_SHARE, Examples
from lifeleft_filters.kinds.trend.training.soap import Soap

PLANT_WEARING_SHARE = 0.1
"""The share of a plant's devices taken to be on their way to a failure. Training has more, to learn from."""
FALSE_ALERT_SHARE = 0.025
"""The share of the prior's healthy devices that look `degrading` at their worst. It sets the threshold."""

_STEPS, _LEARNING_RATE = 2000, 2e-3
_CONSISTENCY = 0.1  # of the penalty in the descent


def calibrated(weights: Singles, fresh: Examples) -> Singles:
    weights = weights.copy()
    _set_biases(weights, fresh)
    _refit_quantiles(weights, fresh)
    return weights


def _set_biases(weights: Singles, fresh: Examples) -> None:
    """Put the wear score's threshold at 0, and the odds at a plant's."""
    peaks = fresh.choices == PEAK
    scores = activations_of(weights, fresh.features[peaks])[-1][:, WEAR_SCORE]
    worst = np.maximum.reduceat(scores, np.unique(fresh.devices[peaks], return_index=True)[1])
    biases = layers_of(weights)[-1][0]
    biases[WEAR_SCORE] -= np.quantile(worst, 1 - FALSE_ALERT_SHARE)
    biases[LOG_ODDS] += _logit(PLANT_WEARING_SHARE) - _logit(WEARING_SHARE)


def _refit_quantiles(weights: Singles, fresh: Examples) -> None:
    """With less of the consistency penalty, which pulls every median toward the middle.

    The hidden layers keep what it has taught them, and the medians hold their share again.
    """
    table = np.column_stack(fresh)
    pairs, random = table.reshape(len(table) // 2, 2, -1), np.random.default_rng(0)
    layer = layers_of(weights)[-1][:, FIRST_QUANTILE:]
    optimiser = Soap(layer.shape)
    for step in range(_STEPS):
        gradient = loss_and_gradient(weights, batch_of(pairs, random), _CONSISTENCY)[1]
        direction = optimiser.direction(layers_of(gradient)[-1][:, FIRST_QUANTILE:] + 1e-12)
        layer -= _LEARNING_RATE * min(step / 100, 1 - step / _STEPS) * direction


def _logit(share: float) -> float:
    return math.log(share / (1 - share))
