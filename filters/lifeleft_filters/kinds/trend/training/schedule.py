"""The whole training: rounds of fresh examples and descent, and then the two biases that are set apart."""

import math
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from lifeleft_filters.kinds.trend.network import LOG_ODDS, WEAR_SCORE, Singles, activations_of, layers_of
from lifeleft_filters.kinds.trend.training.descent import Descent
from lifeleft_filters.kinds.trend.training.examples import MOST_ROWS, PEAK, WEARING_SHARE, draw_examples

DEVICES, STEPS = 352_000, 100_000
PLANT_WEARING_SHARE = 0.1
"""The share of a plant's devices taken to be on their way to a failure. Training has more, to learn from."""
FALSE_ALERT_SHARE = 0.025
"""The share of the prior's healthy devices that look `degrading` at their worst. It sets the threshold."""

_ROUNDS = 16
_FIRST_STEPS = 500


def train(seed: int, devices: int, steps: int, report: Callable[[str], None]) -> Singles:
    return with_biases(descend(seed, devices, steps, report), seed, devices // _ROUNDS)


def descend(seed: int, devices: int, steps: int, report: Callable[[str], None]) -> Singles:
    """While one process descends, another draws the next round's examples with the last round's network."""
    each = devices // _ROUNDS
    first = draw_examples([seed, 0], each // 4, None)
    descent = Descent(first, devices * MOST_ROWS, _FIRST_STEPS + steps, seed)
    descent.run(_FIRST_STEPS)
    with ProcessPoolExecutor(1) as pool:
        for number in range(1, _ROUNDS + 1):
            coming = (
                pool.submit(draw_examples, [seed, number], each, descent.weights())
                if number < _ROUNDS
                else None
            )
            losses = descent.run(steps // _ROUNDS)
            if coming:
                descent.add(coming.result())
            report(f"round {number} of {_ROUNDS}: loss {losses.sum():.4f}")
    return descent.weights()


def with_biases(weights: Singles, seed: int, devices: int) -> Singles:
    """Put the wear score's threshold at 0, by devices that were not trained on, and the odds at a plant's."""
    fresh, weights = draw_examples([seed, _ROUNDS], devices, weights), weights.copy()
    peaks = fresh.choices == PEAK
    scores = activations_of(weights, fresh.features[peaks])[-1][:, WEAR_SCORE]
    worst = np.maximum.reduceat(scores, np.unique(fresh.devices[peaks], return_index=True)[1])
    biases = layers_of(weights)[-1][0]
    biases[WEAR_SCORE] -= np.quantile(worst, 1 - FALSE_ALERT_SHARE)
    biases[LOG_ODDS] += _logit(PLANT_WEARING_SHARE) - _logit(WEARING_SHARE)
    return weights


def _logit(share: float) -> float:
    return math.log(share / (1 - share))
