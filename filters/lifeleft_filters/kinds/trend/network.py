"""The small network that reads the posterior from the features. `training` makes its file."""

import functools
import math
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lifeleft_filters.core.jit import kernel
from lifeleft_filters.core.records import Records, record_dtype
from lifeleft_filters.kinds.trend.dense import BLOCK, add_rows
from lifeleft_filters.kinds.trend.dense import Singles as Singles
from lifeleft_filters.kinds.trend.features import FEATURES, fill_features, present_level, scatter
from lifeleft_filters.kinds.trend.layout import QUANTILES, Belief, Posterior

Network = tuple[Singles, Singles, NDArray[np.uint32], Records]
"""Its weights, and scratch: each slot's activations and its units that are on, and one posterior."""
AT_ONCE = 16  # slots

FILE = Path(__file__).with_name("network.npy")
HORIZON = 20.0  # times the age watched
WEAR_SCORE, LOG_ODDS, LEVEL_SHIFT, FIRST_QUANTILE = range(4)
"""The outputs. The level is in units of `scatter`; the quantiles are of ln(life / age watched)."""
OUTPUTS = FIRST_QUANTILE + len(QUANTILES)
LAYERS = (FEATURES, 128, 96, 64, OUTPUTS)
_ENDS = list(accumulate((inputs + 1) * outputs for inputs, outputs in pairwise(LAYERS)))
WEIGHTS = _ENDS[-1]
_WIDEST = -(-max(LAYERS) // BLOCK) * BLOCK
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
    """The weights in blocks of `BLOCK` outputs, from the start of a cache line, and scratch."""
    padded = (np.pad(layer, [(0, 0), (0, -layer.shape[1] % BLOCK)]) for layer in layers_of(weights))
    blocks = np.vstack([block for layer in padded for block in np.hsplit(layer, layer.shape[1] // BLOCK)])
    room = np.empty(blocks.size + 16, np.float32)
    aligned = room[-room.ctypes.data % 64 // 4 :][: blocks.size].reshape(blocks.shape)
    aligned[:] = blocks
    activations = np.zeros((AT_ONCE, len(LAYERS), _WIDEST), np.float32)
    listed = np.zeros((AT_ONCE, _WIDEST + 1), np.uint32)
    return aligned, activations, listed, np.zeros(1, record_dtype(Posterior))


@kernel
def forward(network: Network, count: int) -> None:
    """From the features to the outputs, in the first `count` slots: h ← W·max(h, 0) + b.

    Its twin is `activations_of`. Fetching the weights costs more than using them, so each block serves all
    the slots in turn. Half of the units are off; the others are listed first, with their count last.
    """
    blocks, activations, listed, _ = network
    at = 0
    for layer in range(1, len(LAYERS)):
        size = LAYERS[layer - 1]
        for slot in range(count):
            found = 0
            for unit in range(size):
                listed[slot, found] = unit
                found += (activations[slot, layer - 1, unit] > 0.0) | (layer == 1)
            listed[slot, _WIDEST] = found
        for first in range(0, LAYERS[layer], BLOCK):
            for slot in range(count):
                own, sources = activations[slot], listed[slot]
                add_rows(blocks[at:], sources[: sources[_WIDEST]], own[layer - 1], own[layer][first:])
            at += size + 1


@kernel
def infer(belief: Belief, limit: float, network: Network) -> Posterior:
    """For one belief alone. The next call overwrites the result."""
    count = len(network[3])  # one, but not a constant, for which numba would compile these again
    fill_features(belief, limit, network[1][count - 1][0])
    forward(network, count)
    return posterior_of(belief, limit, network, count - 1)


@kernel
def posterior_of(belief: Belief, limit: float, network: Network, slot: int) -> Posterior:
    """From the outputs in this slot. The next call overwrites the result."""
    into: Posterior = network[3][0]
    outputs, tracker, lives = network[1][slot][len(LAYERS) - 1], belief.tracker, into.log_lives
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
