"""The network's inputs: what the bank holds, as numbers of order one that have no unit."""

import math

import numpy as np
from numpy.typing import NDArray

from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kinds.trend.bank import LAGS, bend, lowest_mean
from lifeleft_filters.kinds.trend.layout import SCALES, Belief

FEATURES = 6 * (SCALES - 1) + 5
_MOST_READINGS = 4000.0  # the shortest filter resolves no more


@kernel
def _readings(belief: Belief) -> float:
    """Counted as if there had been no nights or weekends, which say nothing of wear."""
    bank = belief.bank
    return min(1.0 + bank.elapsed / belief.tracker.interval, 5.0 * bank.count)


@kernel
def _averaging(belief: Belief) -> float:
    """A faster sensor is seen as a slower one with less noise, so any rate lies within the prior's range."""
    return math.sqrt(min(_MOST_READINGS / _readings(belief), 1.0))


@kernel
def present_level(belief: Belief) -> float:
    shortest = belief.bank.means[SCALES - 1]
    return float(shortest + _averaging(belief) * (belief.tracker.level - shortest))


@kernel
def scatter(belief: Belief) -> float:
    """About the standard deviation of the noise and the swings together. A rise does not add to it."""
    total = 0.0
    for fall in belief.bank.falls:
        total += fall
    return math.sqrt((_averaging(belief) * belief.tracker.noise) ** 2 + 4.0 * total)


@kernel
def _compressed(ratio: float) -> float:
    """Linear near zero and logarithmic beyond one, like asinh but cheaper, and bounded."""
    return math.copysign(0.5 * math.log(1.0 + min(abs(ratio), 3000.0)), ratio)


@kernel
def fill_features(belief: Belief, limit: float, features: NDArray[np.floating]) -> None:
    bank, tracker = belief.bank, belief.tracker
    means = bank.means
    margin = max(limit - lowest_mean(bank), scatter(belief), 1e-100)
    for scale in range(SCALES - 1):
        at, gap = 6 * scale, (limit - means[scale + 1]) / margin
        closing = (means[scale + 1] - means[scale]) / (margin * (max(gap, 0.0) + 0.02))
        features[at] = _compressed(20.0 * gap)
        features[at + 1] = _compressed(300.0 * closing)
        features[at + 2] = _compressed(5.0 * closing / (LAGS[scale] - LAGS[scale + 1]))
        features[at + 3] = _compressed(400.0 * math.sqrt(bank.falls[scale]) / margin)
        if scale < SCALES - 2:
            usual = math.sqrt(bank.bends[scale])
            size = abs(means[scale + 2] - means[scale]) + usual + 1e-4 * margin
            features[at + 4] = bend(bank, scale) / size
            features[at + 5] = _compressed(400.0 * usual / margin)
    level, averaging, count = (
        present_level(belief),
        _averaging(belief),
        min(_readings(belief), _MOST_READINGS),
    )
    at, gap = FEATURES - 7, (limit - level) / margin
    closing = averaging * tracker.rate * tracker.interval / (margin * (max(gap, 0.0) + 0.02))
    features[at] = _compressed(20.0 * gap)
    features[at + 1] = _compressed(300.0 * (level - means[SCALES - 1]) / margin)
    features[at + 2] = _compressed(300.0 * closing)
    features[at + 3] = _compressed(1000.0 * averaging * tracker.noise / margin)
    features[at + 4] = _compressed(1000.0 * scatter(belief) / margin)
    features[at + 5], features[at + 6] = _compressed(count / 10.0), 3.0 / math.sqrt(count)
