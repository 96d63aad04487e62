"""The small network that reads the posterior from the features. `training` makes its file."""

import functools
import math
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lifeleft_filters.core.jit import kernel
from lifeleft_filters.core.records import Records, record_dtype
from lifeleft_filters.kinds.trend.features import FEATURES, fill_features, present_level, scatter
from lifeleft_filters.kinds.trend.layout import QUANTILES, Belief, Posterior

Singles = NDArray[np.float32]
Network = tuple[Singles, Singles, Records]  # its weights, and room for its activations and for a posterior

FILE = Path(__file__).with_name("network.npy")
HORIZON = 20.0  # times the age watched
WEAR_SCORE, LOG_ODDS, LEVEL_SHIFT, FIRST_QUANTILE = range(4)
"""The outputs. The level is in units of `scatter`; the quantiles are of ln(life / age watched)."""
OUTPUTS = FIRST_QUANTILE + len(QUANTILES)
LAYERS = (FEATURES, 128, 96, 64, OUTPUTS)
_ENDS = list(accumulate((inputs + 1) * outputs for inputs, outputs in pairwise(LAYERS)))
WEIGHTS = _ENDS[-1]
_RECENT = 6  # the filters from this one on look back at most a 17th of the past
MEDIAN = QUANTILES.index(0.5)


@functools.cache
def shipped_weights() -> Singles:
    """For each layer, a row of biases and then a row for each input."""
    weights: Singles = np.load(FILE, allow_pickle=False)
    if weights.shape != (WEIGHTS,):
        raise ValueError(f"{FILE} does not fit this version of lifeleft; install it again")
    return weights


def layers_of(weights: Singles) -> list[Singles]:
    """Views, each with a row of biases and then a row for each input."""
    spans = zip(pairwise([0, *_ENDS]), LAYERS[1:], strict=True)
    return [weights[start:end].reshape(-1, outputs) for (start, end), outputs in spans]


def activations_of(weights: Singles, features: Singles) -> list[Singles]:
    """The features, each hidden layer, and the outputs."""
    found, layers = [features], layers_of(weights)
    for layer in layers:
        values = found[-1] @ layer[1:]
        values += layer[0]
        found.append(values if layer is layers[-1] else np.maximum(values, 0, out=values))
    return found


def network_of(weights: Singles) -> Network:
    return weights, np.zeros((len(LAYERS), max(LAYERS)), np.float32), np.zeros(1, record_dtype(Posterior))


@kernel
def forward(weights: Singles, activations: Singles) -> None:
    """From the features in the first row to the outputs in the last: h ← W·max(h, 0) + b."""
    at = 0
    for layer in range(1, len(LAYERS)):
        inputs, outputs, size = activations[layer - 1], activations[layer], LAYERS[layer]
        for unit in range(size):
            outputs[unit] = weights[at + unit]
        for source in range(LAYERS[layer - 1]):
            at += size
            value, row = inputs[source], weights[at : at + size]
            if value > 0.0 or layer == 1:
                for unit in range(size):
                    outputs[unit] += value * row[unit]
        at += size


@kernel
def infer(belief: Belief, limit: float, network: Network) -> Posterior:
    """The next call overwrites the result."""
    weights, activations, posteriors = network
    into: Posterior = posteriors[0]
    fill_features(belief, limit, activations[0])
    forward(weights, activations)
    outputs, tracker, lives = activations[len(LAYERS) - 1], belief.tracker, into.log_lives
    into.age, into.tracked, into.limit = tracker.age, tracker.level, limit
    into.wear_score, into.log_odds = outputs[WEAR_SCORE], outputs[LOG_ODDS]
    # Long after a large step the scatter is still large, and so would be any error of the network.
    lowest = highest = present_level(belief)
    level = lowest + outputs[LEVEL_SHIFT] * scatter(belief)
    for mean in belief.bank.means[_RECENT:]:
        lowest, highest = min(lowest, mean), max(highest, mean)
    into.level = min(max(level, lowest - tracker.noise), highest + tracker.noise)
    # The other outputs are logarithms of distances outward from the median, so quantiles cannot cross.
    lives[MEDIAN] = min(max(outputs[FIRST_QUANTILE + MEDIAN], -15.0), math.log(HORIZON))
    lives[MEDIAN] += math.log(belief.bank.elapsed)
    for away in range(1, MEDIAN + 1):
        for side in (-1, 1):
            at = MEDIAN + side * away
            distance = math.exp(min(max(outputs[FIRST_QUANTILE + at], -6.0), 2.0))
            lives[at] = lives[at - side] + side * distance
    return into
