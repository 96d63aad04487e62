"""The likelihood of whole histories under one Kalman filter, with the prior's mean left open."""

import math

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.step import KalmanState, predict_and_update, predicted_variance


@kernel
def whiten(
    starts: Ints, ages: Floats, data: Floats, prior: KalmanState, diffusion: float, noise: Floats, out: Floats
) -> float:
    """Filter the columns of `data`, which are Λ(age), 1 and the readings, from a prior mean of zero.

    `out` gets their normalised innovations, (y − x)/√S, and Σ ln S is returned. The
    filter is linear, so least squares of the last column on the other two gives the best prior mean.
    """
    log_variances = 0.0
    for column in range(3):
        for device in range(len(starts) - 1):
            state, age, trend = prior, 0.0, 0.0
            for row in range(starts[device], starts[device + 1]):
                increment, process_noise = data[row, 0] - trend, diffusion * (ages[row] - age)
                value = data[row, column]
                variance = predicted_variance(state, increment, process_noise) + noise[row]
                innovation = value - state.level - increment * state.rate
                out[row, column] = innovation / math.sqrt(variance)
                if column == 0:
                    log_variances += math.log(variance)
                state = predict_and_update(state, increment, 1.0, process_noise, value, noise[row])
                age, trend = ages[row], data[row, 0]
    return log_variances
