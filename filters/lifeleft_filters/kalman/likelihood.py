"""The likelihood of whole histories under one drift filter, with the prior's mean left open."""

import math

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.step import State, advance_and_correct, variance_after


@kernel
def whiten(
    starts: Ints, ages: Floats, columns: Floats, prior: State, diffusion: float, noises: Floats, white: Floats
) -> float:
    """Filter each of `columns`, which are Λ(age), 1 and the readings, from a prior mean of zero.

    `white` gets their standardised prediction errors, and the sum of the log variances is returned. The
    filter is linear, so least squares of the last column on the other two gives the best prior mean.
    """
    log_variances = 0.0
    for column in range(3):
        for device in range(len(starts) - 1):
            state, age, trend = prior, 0.0, 0.0
            for row in range(starts[device], starts[device + 1]):
                gain, wander = columns[row, 0] - trend, diffusion * (ages[row] - age)
                noise = noises[row]
                variance = variance_after(state, gain, wander) + noise
                error = columns[row, column] - state.level - gain * state.rate
                white[row, column] = error / math.sqrt(variance)
                if column == 0:
                    log_variances += math.log(variance)
                state = advance_and_correct(state, gain, 1.0, wander, columns[row, column], noise)
                age, trend = ages[row], columns[row, 0]
    return log_variances
