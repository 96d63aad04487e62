"""A life whose pace is uncertain: it is multiplied by a lognormal factor with the median 1."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints

_NODES = np.linspace(-3.0, 3.0, 17)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_NEGLIGIBLE = 1e-4


def widened(lives: Floats, medians: Floats, probabilities: Floats, spreads: Floats) -> Floats:
    """The distances from the median add as squares in the logarithm, which is exact for a lognormal life."""
    if not spreads.any():
        return lives
    deviates = np.array([NormalDist().inv_cdf(each) for each in probabilities.tolist()])
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = np.log(lives / medians[:, None])
        moves = np.sign(deviates) * (np.hypot(distances, spreads[:, None] * deviates) - np.abs(distances))
    return np.asarray(lives * np.exp(np.where(np.isfinite(moves), moves, 0.0)))


def widened_probability(
    probability: Callable[[Ints | slice, Floats], Floats], within: Floats, spreads: Floats
) -> Floats:
    """The mean of `probability(rows, within)` over the factor."""
    if not spreads.any():
        return probability(slice(None), within)
    # Most devices are far from failing even at the highest pace, and need no more than that bound.
    found = probability(slice(None), within * np.exp(_NODES[-1] * spreads)[:, None])
    rows = np.flatnonzero((found > _NEGLIGIBLE).any(axis=1) & (spreads > 0))
    if len(rows):
        spans = within[rows, :, None] * np.exp(spreads[rows, None, None] * _NODES)
        each = probability(rows, spans.reshape(len(rows), -1)).reshape(spans.shape)
        found[rows] = np.where((each == 1).all(axis=2), 1.0, each @ _WEIGHTS)
    return found
