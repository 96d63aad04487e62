"""The posterior of a line's level and rate, with the noise re-estimated by EM (Sun and others, 2015).

    E: the normal posterior of (θ', β), given the prior, the sums and σ²
    M: σ² = (Σ residual² + trace(P·XᵀX)) / k

The paper's M-step also gives the prior the posterior's mean and covariance. Repeated, that moves the
mean to the least-squares line, as it should, but counts the readings again at every round, and the
interval shrinks to nothing. Here the prior is kept for as long as the readings agree with it, and a part
that they contradict goes straight to that fixed point with each reading counted once.
"""

import math
from typing import NamedTuple

from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.step import KalmanState, predict_and_update, predicted_variance
from lifeleft_filters.kinds.exponential.line import Line, correlation_time, slope

_CONTRADICTED = 3.0  # standard deviations
_PRIOR_FREEDOM = 4.0  # readings
_EM_ROUNDS = 2


class Posterior(NamedTuple):
    state: KalmanState  # at the mean age of the readings
    noise: float  # σ²
    informed: bool  # whether the prior's rate is still kept


@kernel
def posterior(
    line: Line, prior: KalmanState, noise_guess: float, least_noise: float, stepped: bool
) -> Posterior:
    """`prior` is at age 0. A NaN in it, or as `noise_guess`, is something that nobody claims to know."""
    prior_freedom = _prior_freedom(line, noise_guess)
    guessed, freedom = prior_freedom * noise_guess if prior_freedom else 0.0, line.freedom + prior_freedom
    noise = max((guessed + line.squares) / freedom, least_noise) if freedom else 1.0
    correlated = correlation_time(line)
    inflation = correlated * student_inflation(line.freedom / correlated + prior_freedom)
    informed = freedom > 0 and _rate_agrees(line, prior, noise * inflation)
    anchored = informed and not stepped and _start_agrees(line, prior, noise * inflation)
    # Without a prior, least squares is already the fixed point.
    for _ in range(_EM_ROUNDS if informed else 0):
        state = _e_step(line, prior, noise * correlated, informed, anchored)
        squares = line.count * ((line.mean_level - state.level) ** 2 + state.level_variance / correlated)
        squares += line.age_squares * ((slope(line) - state.rate) ** 2 + state.rate_variance / correlated)
        readings = freedom + (2.0 if line.age_squares > 0 else 1.0)
        noise = max((guessed + line.squares + squares) / readings, least_noise)
    return Posterior(_e_step(line, prior, noise * inflation, informed, anchored), noise, informed)


@kernel
def student_inflation(freedom: float) -> float:
    """The factor on a variance that gives a normal the 90% interval of Student's t, to 1% from 3 degrees."""
    return (1.0 + 0.926 / max(freedom - 0.85, 0.3)) ** 2


@kernel
def _prior_freedom(line: Line, noise_guess: float) -> float:
    """How many readings the guess of σ² counts as: none, if a χ² test of the residuals rejects it."""
    if math.isnan(noise_guess):
        return 0.0
    if line.freedom == 0:
        return _PRIOR_FREEDOM
    # The cube root of a χ² over its degrees of freedom is nearly normal (Wilson and Hilferty).
    variance = 2.0 / (9.0 * line.freedom)
    root = math.pow(line.squares / line.freedom / noise_guess, 1.0 / 3.0)
    return _PRIOR_FREEDOM if (root - 1.0 + variance) ** 2 < 2.5**2 * variance else 0.0


@kernel
def _rate_agrees(line: Line, prior: KalmanState, noise: float) -> bool:
    """Whether |slope − β₀| < 3·√(σ²/Σ(t − t̄)² + Paa)."""
    variance = noise / line.age_squares + prior.rate_variance
    return (slope(line) - prior.rate) ** 2 < _CONTRADICTED**2 * variance


@kernel
def _start_agrees(line: Line, prior: KalmanState, noise: float) -> bool:
    """Whether |ȳ − θ₀ − β₀·t̄| < 3·√(σ²/n + the prior's variance at t̄)."""
    expected = prior.level + prior.rate * line.mean_age
    variance = noise / line.count + predicted_variance(prior, line.mean_age, 0.0)
    return (line.mean_level - expected) ** 2 < _CONTRADICTED**2 * variance


@kernel
def _e_step(line: Line, prior: KalmanState, noise: float, informed: bool, anchored: bool) -> KalmanState:
    """The E-step. At their mean age the readings amount to two independent ones: of level, and of slope."""
    level, level_noise, rate_noise = line.mean_level, noise / line.count, noise / line.age_squares
    sloped = line.age_squares > 0
    if not informed:
        return KalmanState(level, slope(line), level_noise, 0.0, rate_noise if sloped else 0.0)
    state = KalmanState(level, prior.rate, level_noise, 0.0, prior.rate_variance)
    if anchored:
        state = predict_and_update(prior, line.mean_age, 1.0, 0.0, level, level_noise)
    if not sloped:
        return state
    return _swapped(predict_and_update(_swapped(state), 0.0, 1.0, 0.0, slope(line), rate_noise))


@kernel
def _swapped(state: KalmanState) -> KalmanState:
    return KalmanState(state.rate, state.level, state.rate_variance, state.covariance, state.level_variance)
