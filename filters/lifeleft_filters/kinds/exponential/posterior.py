"""The posterior of a line's level and rate, with the noise re-estimated by EM (Sun and others, 2015).

    E: the normal posterior of (θ', β), given the prior, the sums and σ²
    M: σ² = (Σ residual² + trace(P·XᵀX)) / k

The paper's M-step also gives the prior the posterior's mean and covariance. Repeated, that moves the
mean to the least-squares line, as it should, but counts the readings again at every round, and the
interval shrinks to nothing. Here the prior stands for as long as the readings agree with it, and a part
that they contradict goes straight to that fixed point with each reading counted once.
"""

import math
from typing import NamedTuple

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.step import State, advance_and_correct, variance_after
from lifeleft_filters.kinds.exponential.line import (
    AGE_SQUARES,
    COUNT,
    FREEDOM,
    MEAN_AGE,
    MEAN_LEVEL,
    SQUARES,
    redundancy,
    slope,
)

_CONTRADICTED = 3.0  # standard deviations
_NOISE_GUESS_WORTH = 4.0  # readings
_EM_ROUNDS = 2


class Posterior(NamedTuple):
    state: State  # at the mean age of the readings
    noise: float  # σ²
    informed: bool  # whether the prior's rate still stands


@kernel
def posterior(
    belief: Floats, prior: State, noise_guess: float, least_noise: float, stepped: bool
) -> Posterior:
    """`prior` is at age 0. A NaN in it, or as `noise_guess`, is something that nobody claims to know."""
    worth = _worth_of_guess(belief, noise_guess)
    guessed, freedom = worth * noise_guess if worth else 0.0, belief[FREEDOM] + worth
    noise = max((guessed + belief[SQUARES]) / freedom, least_noise) if freedom else 1.0
    repeats = redundancy(belief)
    inflation = repeats * student_inflation(belief[FREEDOM] / repeats + worth)
    informed = freedom > 0 and _rate_stands(belief, prior, noise * inflation)
    anchored = informed and not stepped and _start_stands(belief, prior, noise * inflation)
    # Without a prior, least squares is already the fixed point.
    for _ in range(_EM_ROUNDS if informed else 0):
        state = _expect(belief, prior, noise * repeats, informed, anchored)
        misfit = belief[COUNT] * ((belief[MEAN_LEVEL] - state.level) ** 2 + state.level_variance / repeats)
        misfit += belief[AGE_SQUARES] * ((slope(belief) - state.rate) ** 2 + state.rate_variance / repeats)
        readings = freedom + (2.0 if belief[AGE_SQUARES] > 0 else 1.0)
        noise = max((guessed + belief[SQUARES] + misfit) / readings, least_noise)
    return Posterior(_expect(belief, prior, noise * inflation, informed, anchored), noise, informed)


@kernel
def student_inflation(freedom: float) -> float:
    """The factor on a variance that gives a normal the 90% interval of Student's t, to 1% from 3 degrees."""
    return (1.0 + 0.926 / max(freedom - 0.85, 0.3)) ** 2


@kernel
def _worth_of_guess(belief: Floats, noise_guess: float) -> float:
    if math.isnan(noise_guess):
        return 0.0
    if belief[FREEDOM] == 0:
        return _NOISE_GUESS_WORTH
    # The cube root of a χ² over its degrees of freedom is nearly normal (Wilson and Hilferty).
    variance = 2.0 / (9.0 * belief[FREEDOM])
    root = math.pow(belief[SQUARES] / belief[FREEDOM] / noise_guess, 1.0 / 3.0)
    return _NOISE_GUESS_WORTH if (root - 1.0 + variance) ** 2 < 2.5**2 * variance else 0.0


@kernel
def _rate_stands(belief: Floats, prior: State, noise: float) -> bool:
    doubt = noise / belief[AGE_SQUARES] + prior.rate_variance
    return bool((slope(belief) - prior.rate) ** 2 < _CONTRADICTED**2 * doubt)


@kernel
def _start_stands(belief: Floats, prior: State, noise: float) -> bool:
    expected = prior.level + prior.rate * belief[MEAN_AGE]
    doubt = noise / belief[COUNT] + variance_after(prior, belief[MEAN_AGE], 0.0)
    return bool((belief[MEAN_LEVEL] - expected) ** 2 < _CONTRADICTED**2 * doubt)


@kernel
def _expect(belief: Floats, prior: State, noise: float, informed: bool, anchored: bool) -> State:
    """The E-step. At their mean age the readings amount to two independent ones: of level, and of slope."""
    level, level_noise, rate_noise = belief[MEAN_LEVEL], noise / belief[COUNT], noise / belief[AGE_SQUARES]
    sloped = belief[AGE_SQUARES] > 0
    if not informed:
        return State(level, slope(belief), level_noise, 0.0, rate_noise if sloped else 0.0)
    state = State(level, prior.rate, level_noise, 0.0, prior.rate_variance)
    if anchored:
        state = advance_and_correct(prior, belief[MEAN_AGE], 1.0, 0.0, level, level_noise)
    if not sloped:
        return state
    return _swapped(advance_and_correct(_swapped(state), 0.0, 1.0, 0.0, slope(belief), rate_noise))


@kernel
def _swapped(state: State) -> State:
    return State(state.rate, state.level, state.rate_variance, state.covariance, state.level_variance)
