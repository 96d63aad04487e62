"""The drift filter: a Kalman filter over the level x and the rate a of X(t) = X(0) + a·Λ(t) + σ_B·B(t).

Zheng, Hu, Si, Zhang and Zhang, Acta Automatica Sinica 43(2), 2017.

Every trend is of one family, Λ(t) = (e^(b·t^p) − 1)/b: a power at b = 0, and an exponential at p = 1.
A state holds the rate as it is now, a·e^(b·t^p), so that nothing overflows however old the device is.
"""

import math
from typing import NamedTuple

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel

STATE_WIDTH = 5
_LARGEST_LOG_GAIN = 100.0
_LARGEST_SQUARE = 1e110


class State(NamedTuple):
    """A normal belief over level and rate."""

    level: float
    rate: float
    level_variance: float
    covariance: float
    rate_variance: float


@kernel
def load(row: Floats, at: int) -> State:
    return State(row[at], row[at + 1], row[at + 2], row[at + 3], row[at + 4])


@kernel
def store(row: Floats, at: int, state: State) -> None:
    row[at] = state.level
    row[at + 1] = state.rate
    row[at + 2] = state.level_variance
    row[at + 3] = state.covariance
    row[at + 4] = state.rate_variance


@kernel
def warp(age: float, power: float) -> float:
    """t^p, held below a size whose square would overflow."""
    return age if power == 1.0 else math.exp(min(power * math.log(age), 2 * _LARGEST_LOG_GAIN))


@kernel
def gain_over(exponent: float, span: float) -> tuple[float, float]:
    """δ, what a unit rate adds to the level over a `span` of t^p, and the factor by which the rate grows."""
    log_growth = min(exponent * span, _LARGEST_LOG_GAIN)
    if abs(log_growth) < 1e-4:
        gain = span * (1.0 + log_growth * (0.5 + log_growth / 6.0))
        return gain, 1.0 + exponent * gain
    growth = math.exp(log_growth)
    return (growth - 1.0) / exponent, growth


@kernel
def within_range(state: State, gain: float, growth: float) -> tuple[float, float]:
    """A step, cut short if need be: a few long silences in a row would grow an exponential past any float."""
    square = (state.rate * state.rate + state.rate_variance) * max(gain, growth) ** 2
    if square <= _LARGEST_SQUARE:
        return gain, growth
    cut = math.sqrt(_LARGEST_SQUARE / square)
    return cut * gain, cut * growth


@kernel
def variance_after(state: State, gain: float, wander: float) -> float:
    """The level's variance after a step: Pxx + 2δ·Pxa + δ²·Paa + σ_B²·Δt."""
    spread = state.level_variance + gain * (2.0 * state.covariance + gain * state.rate_variance)
    return max(spread, 0.0) + wander


@kernel
def advance(state: State, gain: float, growth: float, wander: float) -> State:
    """The belief after a step with no reading. `wander` is σ_B²·Δt."""
    return State(
        state.level + gain * state.rate,
        growth * state.rate,
        variance_after(state, gain, wander),
        growth * (state.covariance + gain * state.rate_variance),
        growth * growth * state.rate_variance,
    )


@kernel
def advance_and_correct(
    state: State, gain: float, growth: float, wander: float, reading: float, noise: float
) -> State:
    """The belief after a step and a reading of variance `noise`, which must be above zero.

    The usual Paa − Pxa²/S cancels to nonsense after a long step. Here it is (|P| + Paa·R)/S, a sum of
    terms that cannot be negative, with the determinant carried over from before the step.
    """
    ahead = advance(state, gain, growth, wander)
    determinant = max(state.level_variance * state.rate_variance - state.covariance**2, 0.0)
    inverse = 1.0 / (ahead.level_variance + noise)
    error = reading - ahead.level
    doubt = noise * inverse
    return State(
        reading - doubt * error,
        ahead.rate + ahead.covariance * inverse * error,
        ahead.level_variance * doubt,
        ahead.covariance * doubt,
        (determinant + wander * state.rate_variance) * inverse * growth**2 + ahead.rate_variance * doubt,
    )
