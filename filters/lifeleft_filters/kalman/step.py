"""A Kalman filter over the level x and the rate a of X(t) = X(0) + a·Λ(t) + σ_B·B(t).

Zheng, Hu, Si, Zhang and Zhang, Acta Automatica Sinica 43(2), 2017.

Every trend is of one family, Λ(t) = (e^(b·t^p) − 1)/b: a power at b = 0, and an exponential at p = 1.
A state holds the rate as it is now, a·e^(b·t^p), so that nothing overflows however old the device is.
One step has the transition F = [[1, δ], [0, g]], with the increment δ and the growth g, and the process
noise Q = diag(q, 0), with q = σ_B²·Δt.
"""

import math
from typing import Any, NamedTuple

from lifeleft_filters.core.jit import kernel

_LARGEST_LOG_GROWTH = 100.0
_LARGEST_SQUARE = 1e110


class KalmanState(NamedTuple):
    """A normal distribution over level and rate. It also declares the record that stores one."""

    level: float
    rate: float
    level_variance: float
    covariance: float
    rate_variance: float


@kernel
def load(view: KalmanState) -> KalmanState:
    """A copy of a record, which later writes to the belief leave alone."""
    return KalmanState(view.level, view.rate, view.level_variance, view.covariance, view.rate_variance)


@kernel
def store(record: Any, state: KalmanState) -> None:
    record.level, record.rate, record.level_variance, record.covariance, record.rate_variance = state


@kernel
def transform_age(age: float, power: float) -> float:
    """t^p, held below a size whose square would overflow."""
    return age if power == 1.0 else math.exp(min(power * math.log(age), 2 * _LARGEST_LOG_GROWTH))


@kernel
def increment_over(exponent: float, span: float) -> tuple[float, float]:
    """δ = (g − 1)/b, what a unit rate adds to the level over a `span` of t^p, and g = e^(b·span)."""
    log_growth = min(exponent * span, _LARGEST_LOG_GROWTH)
    if abs(log_growth) < 1e-4:
        increment = span * (1.0 + log_growth * (0.5 + log_growth / 6.0))
        return increment, 1.0 + exponent * increment
    growth = math.exp(log_growth)
    return (growth - 1.0) / exponent, growth


@kernel
def clamp_step(state: KalmanState, increment: float, growth: float) -> tuple[float, float]:
    """δ and g, scaled to bound (a² + Paa)·max(δ, g)²: a few long gaps would overflow an exponential."""
    square = (state.rate * state.rate + state.rate_variance) * max(increment, growth) ** 2
    if square <= _LARGEST_SQUARE:
        return increment, growth
    factor = math.sqrt(_LARGEST_SQUARE / square)
    return factor * increment, factor * growth


@kernel
def predicted_variance(state: KalmanState, increment: float, process_noise: float) -> float:
    """The level's variance after a step: Pxx + 2δ·Pxa + δ²·Paa + q."""
    variance = state.level_variance + increment * (2.0 * state.covariance + increment * state.rate_variance)
    return max(variance, 0.0) + process_noise


@kernel
def predict(state: KalmanState, increment: float, growth: float, process_noise: float) -> KalmanState:
    """m ← F·m and P ← F·P·Fᵀ + Q."""
    return KalmanState(
        state.level + increment * state.rate,
        growth * state.rate,
        predicted_variance(state, increment, process_noise),
        growth * (state.covariance + increment * state.rate_variance),
        growth * growth * state.rate_variance,
    )


@kernel
def predict_and_update(
    state: KalmanState, increment: float, growth: float, process_noise: float, reading: float, noise: float
) -> KalmanState:
    """Predict, then m ← m + K·(y − x) and P ← P − K·S·Kᵀ, with S = Pxx + R. R is `noise`, and above zero.

    The usual Paa − Pxa²/S cancels to nonsense after a long step. Here it is (|P| + Paa·R)/S, a sum of
    terms that cannot be negative, with the determinant carried over from before the step.
    """
    prior = predict(state, increment, growth, process_noise)
    determinant = max(state.level_variance * state.rate_variance - state.covariance**2, 0.0)
    determinant += process_noise * state.rate_variance
    precision = 1.0 / (prior.level_variance + noise)
    innovation = reading - prior.level
    one_minus_gain = noise * precision
    return KalmanState(
        reading - one_minus_gain * innovation,
        prior.rate + prior.covariance * precision * innovation,
        prior.level_variance * one_minus_gain,
        prior.covariance * one_minus_gain,
        determinant * precision * growth**2 + prior.rate_variance * one_minus_gain,
    )
