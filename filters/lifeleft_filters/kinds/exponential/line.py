"""A least-squares line through one device's levels, as centred running sums in its belief.

After a step the line takes a new intercept, and keeps what it has learnt of the slope and the noise.
"""

import math

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.belief import HEADER

COUNT = HEADER  # the weight of the readings since the last step
MEAN_AGE = HEADER + 1
MEAN_LEVEL = HEADER + 2
AGE_SQUARES = HEADER + 3  # Σ(t − t̄)²
PRODUCTS = HEADER + 4  # Σ(t − t̄)·(y − ȳ)
# Each reading's error, as predicted by the line through those before it, is independent of the others
# while the model holds, and their squares add up to the residual sum of squares.
FREEDOM = HEADER + 5  # how many there have been
SQUARES = HEADER + 6
LAGGED = HEADER + 7  # the sum of products of neighbours
LAST_RESIDUAL = HEADER + 8
LINE_END = HEADER + 9


@kernel
def clear(belief: Floats) -> None:
    for column in range(COUNT, LINE_END):
        belief[column] = 0.0


@kernel
def slope(belief: Floats) -> float:
    return float(belief[PRODUCTS] / belief[AGE_SQUARES]) if belief[AGE_SQUARES] > 0 else 0.0


@kernel
def add(belief: Floats, age: float, level: float, weight: float) -> None:
    """Welford's update, which loses no figures however old the device or high its level."""
    count, squares = belief[COUNT], belief[AGE_SQUARES]
    if count == 0:
        belief[COUNT], belief[MEAN_AGE], belief[MEAN_LEVEL] = weight, age, level
        return
    later, higher = age - belief[MEAN_AGE], level - belief[MEAN_LEVEL]
    if squares > 0 or later == 0:
        leverage = 1.0 / weight + 1.0 / count + (later * later / squares if later else 0.0)
        residual = (higher - slope(belief) * later) / math.sqrt(leverage)
        belief[FREEDOM] += 1.0
        belief[SQUARES] += residual * residual
        belief[LAGGED] += residual * belief[LAST_RESIDUAL]
        belief[LAST_RESIDUAL] = residual
    share = weight / (count + weight)
    belief[COUNT] += weight
    belief[MEAN_AGE] += share * later
    belief[MEAN_LEVEL] += share * higher
    belief[AGE_SQUARES] += count * share * later * later
    belief[PRODUCTS] += count * share * later * higher


@kernel
def redundancy(belief: Floats) -> float:
    """How many readings are worth one independent one: (1 + ρ)/(1 − ρ), by the part of ρ beyond chance."""
    if belief[SQUARES] <= 0:
        return 1.0
    correlation = float(belief[LAGGED] / belief[SQUARES])
    correlation -= (1.0 - correlation) / math.sqrt(belief[FREEDOM])
    if correlation <= 0:
        return 1.0
    return max(min((1.0 + correlation) / max(1.0 - correlation, 1e-9), float(belief[FREEDOM]) / 2.0), 1.0)
