"""Where the level of a mixture of paths is headed."""

import math

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.first_passage import (
    COVARIANCE,
    DIFFUSION,
    EXPONENT,
    GAP,
    GAP_VARIANCE,
    LIMIT,
    LIMIT_VARIANCE,
    RATE,
    RATE_VARIANCE,
    WEAR_DIFFUSION,
    WEIGHT,
    span_ahead,
)
from lifeleft_filters.kalman.normal import below
from lifeleft_filters.kalman.step import gain_over

CONE_PROBABILITIES = np.array([0.05, 0.5, 0.95])


@kernel
def fill_cone(paths: Floats, ahead: Floats, moments: Floats, cone: Floats) -> None:
    """Percentiles of the level, by bisection. `moments` is room for two numbers a path."""
    for column in range(len(ahead)):
        lowest, highest = math.inf, -math.inf
        for at in range(len(paths)):
            gain = gain_over(paths[at, EXPONENT], span_ahead(paths, at, ahead[column])[0])[0]
            variance = paths[at, GAP_VARIANCE] - paths[at, LIMIT_VARIANCE]
            variance += gain * (2.0 * paths[at, COVARIANCE] + gain * paths[at, RATE_VARIANCE])
            variance += paths[at, DIFFUSION] * ahead[column] + paths[at, WEAR_DIFFUSION] * gain
            mean = paths[at, LIMIT] - paths[at, GAP] + paths[at, RATE] * gain
            sd = math.sqrt(max(variance, 1e-200))
            moments[at, 0], moments[at, 1] = mean, sd
            lowest, highest = min(lowest, mean - 2.0 * sd), max(highest, mean + 2.0 * sd)
        for row in range(len(CONE_PROBABILITIES)):
            low, high = lowest, highest
            for _ in range(400):
                middle, excess = 0.5 * (low + high), 0.0
                if high - low <= 1e-12 * abs(middle):
                    break
                for at in range(len(paths)):
                    share = below((middle - moments[at, 0]) / moments[at, 1])
                    excess += paths[at, WEIGHT] * (share - CONE_PROBABILITIES[row])
                low, high = (middle, high) if excess < 0 else (low, middle)
            cone[row, column] = 0.5 * (low + high)
