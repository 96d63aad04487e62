"""The forward-backward pass of Baum-Welch, for a chain that only moves to later states."""

import math

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import kernel


@kernel
def smooth(
    starts: Ints,
    likelihoods: Floats,
    initial: Floats,
    transitions: Floats,
    occupancy: Floats,
    pairs: Floats,
    scratch: Floats,
) -> float:
    """Write γ, each state's probability in each period, and Σξ, the expected transitions. Returns ln L.

    α_k ∝ (α_(k−1)·P) ∘ L_k,    ξ_k[i, j] = α_k[i]·P[i, j]·γ_(k+1)[j]/(α_k·P)[j],    γ_k[i] = Σ_j ξ_k[i, j]
    """
    count, log_likelihood = len(initial), 0.0
    pairs.fill(0.0)
    for device in range(len(starts) - 1):
        first, end = starts[device], starts[device + 1]
        for k in range(first, end):
            total = 0.0
            for j in range(count):
                predicted = initial[j] if k == first else _predicted(occupancy, k - 1, transitions, j)
                occupancy[k, j] = predicted * likelihoods[k, j]
                total += occupancy[k, j]
            for j in range(count):
                occupancy[k, j] = max(occupancy[k, j] / total, 1e-150)
            log_likelihood += math.log(total)
        # Backward, in place: γ overwrites α.
        for k in range(end - 2, first - 1, -1):
            for j in range(count):
                scratch[j] = occupancy[k + 1, j] / _predicted(occupancy, k, transitions, j)
            for i in range(count):
                leaving = 0.0
                for j in range(i, count):
                    move = occupancy[k, i] * transitions[i, j] * scratch[j]
                    pairs[i, j] += move
                    leaving += move
                occupancy[k, i] = leaving
    return log_likelihood


@kernel
def _predicted(occupancy: Floats, k: int, transitions: Floats, j: int) -> float:
    """(α_k·P)[j]."""
    total = 0.0
    for i in range(j + 1):
        total += occupancy[k, i] * transitions[i, j]
    return total
