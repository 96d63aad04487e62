"""A bootstrap particle filter for any `physics`. A particle is a damage and the logarithm of its rate factor.

Process noise makes the time in which damage grows run unevenly: a span t counts as t + N(0, `process`·t).
Nothing here is cached on disk, because numba would not notice a change to `physics.py`.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .draws import normal, uniform
from .physics import failure_test, measurement, state_equation

Floats = NDArray[np.float64]
Constants = tuple[float, ...]  # an array would cost a reference count at each call

LEAST_DAMAGE, MOST_DAMAGE = 1e-30, 1e30
MOST_STEPS = 100  # of one simulation, which bounds the cost of a long gap or of a life that never ends
JITTER = 0.2  # of the particles' spread, after each resampling
PRIOR_WIDTH = 3.0  # in deviations of the sensor's noise


class Settings(NamedTuple):
    log_rate: float  # this and the next describe the rate factors of all devices
    log_rate_sd: float
    process: float
    noise_sd: float
    damage_step: float  # the most that the damage may grow in one step of a simulation
    first_step: float  # of a forecast, in age


@njit(error_model="numpy")
def damage_for(reading: float) -> float:
    """The inverse of `measurement`, by bisection."""
    low, high = LEAST_DAMAGE, MOST_DAMAGE
    rising = measurement(high) > measurement(low)
    for _ in range(60):
        middle = math.sqrt(low * high)
        if (measurement(middle) < reading) == rising:
            low = middle
        else:
            high = middle
    return low


@njit(error_model="numpy")
def step(
    damage: float,
    age: float,
    rate: float,
    span: float,
    noise: float,
    constants: Constants,
    settings: Settings,
) -> tuple[float, float]:
    """One step of the midpoint rule, of at most `span`. Returns the new damage and the step's length."""
    growth = rate * state_equation(damage, age, constants)
    if abs(growth) * span > settings.damage_step:
        span = settings.damage_step / abs(growth)
    effective = span + noise * math.sqrt(settings.process * span)
    middle = max(damage + growth * effective / 2, LEAST_DAMAGE)
    damage += rate * state_equation(middle, age + span / 2, constants) * effective
    return min(max(damage, LEAST_DAMAGE), MOST_DAMAGE), span


@njit
def _unpack(belief: Floats) -> tuple[Floats, Floats, int]:
    """The damages, the logarithmic rates, and the first of the counters that this call may draw from."""
    count, belief[-1] = len(belief) // 2, (belief[-1] + 1) % 2**32
    return belief[:count], belief[count:-1], int(belief[-1]) * 2**30


@njit
def prior(belief: Floats, reading: float, settings: Settings) -> None:
    damages, log_rates, first = _unpack(belief)
    for at in range(len(damages)):
        damages[at] = damage_for(reading + PRIOR_WIDTH * settings.noise_sd * normal(first + 2 * at))
        log_rates[at] = settings.log_rate + settings.log_rate_sd * normal(first + 2 * at + 1)


@njit
def predict(
    belief: Floats, age: float, elapsed: float, work: Floats, constants: Constants, settings: Settings
) -> None:
    """All particles take one step before any takes the next, which a processor does faster."""
    damages, log_rates, counter = _unpack(belief)
    rates, ahead = work[0], work[1]
    for at in range(len(damages)):
        rates[at], ahead[at] = math.exp(log_rates[at]), 0.0
    for _ in range(MOST_STEPS):
        before = counter
        for at in range(len(damages)):
            left = elapsed - ahead[at]
            if left > 1e-12 * elapsed:
                now, counter = age + ahead[at], counter + 1
                damages[at], span = step(
                    damages[at], now, rates[at], left, normal(counter), constants, settings
                )
                ahead[at] += span
        if counter == before:
            break


@njit
def expected_reading(belief: Floats, settings: Settings) -> tuple[float, float]:
    count, first, total, squares = len(belief) // 2, measurement(belief[0]), 0.0, 0.0
    for at in range(count):
        deviation = measurement(belief[at]) - first
        total, squares = total + deviation, squares + deviation**2
    variance = max(squares / count - (total / count) ** 2, 0.0)
    return first + total / count, math.sqrt(variance + settings.noise_sd**2)


@njit(error_model="numpy")
def update(belief: Floats, reading: float, weights: Floats, result: Floats, settings: Settings) -> None:
    """Weight the particles, and resample them systematically into `result`, which starts as zeros."""
    damages, log_rates, first = _unpack(belief)
    count, least, total, scale = len(damages), math.inf, 0.0, 0.5 / settings.noise_sd**2
    for at in range(count):
        weights[at] = scale * (reading - measurement(damages[at])) ** 2
        least = min(least, weights[at])
    for at in range(count):
        total += math.exp(least - weights[at])
        weights[at] = total
    # Place k of the result takes the particle after all those whose share of the places ends by k.
    offset, scale, chosen = uniform(first), count / total, 0
    for at in range(count - 1):
        result[int(min(weights[at] * scale + offset, count))] += 1
    for at in range(count):
        chosen += int(result[at])
        result[at], result[count + at] = damages[chosen], log_rates[chosen]
    result[-1] = belief[-1]
    _jitter(result[:count], result[count:-1], first + 1)


@njit(error_model="numpy")
def _jitter(damages: Floats, log_rates: Floats, first: int) -> None:
    """Resampling copies particles, and no process noise separates their rates again.

    So the part of each rate that its damage does not explain is shrunk and jittered, which keeps the
    particles' means and covariance (after Liu and West, 2001).
    """
    count = len(damages)
    damage = log_rate = of_damage = of_rate = of_both = 0.0
    for at in range(count):
        damage, log_rate = damage + damages[at], log_rate + log_rates[at]
    damage, log_rate = damage / count, log_rate / count
    for at in range(count):
        of_damage += (damages[at] - damage) ** 2
        of_rate += (log_rates[at] - log_rate) ** 2
        of_both += (damages[at] - damage) * (log_rates[at] - log_rate)
    slope = of_both / of_damage if of_damage > 0 else 0.0
    width = JITTER * math.sqrt(12 * max(of_rate - slope * of_both, 0.0) / count)  # of a uniform distribution
    for at in range(count):
        explained = log_rate + slope * (damages[at] - damage)
        rest = math.sqrt(1 - JITTER**2) * (log_rates[at] - explained)
        log_rates[at] = explained + rest + width * (uniform(first + at) - 0.5)


@njit
def simulate_lives(
    belief: Floats, age: float, limit: float, work: Floats, constants: Constants, settings: Settings
) -> Floats:
    """Run each particle to its failure, in steps that grow with the distance ahead."""
    damages, log_rates, counter = _unpack(belief)
    rates, ahead, lives = work[0], work[1], work[2]
    for at in range(len(damages)):
        rates[at], ahead[at] = math.exp(log_rates[at]), 0.0
        lives[at] = 0.0 if failure_test(damages[at], limit) else math.inf
    for _ in range(MOST_STEPS):
        before = counter
        for at in range(len(damages)):
            if lives[at] == math.inf:
                now, longest, counter = age + ahead[at], settings.first_step + 3 * ahead[at], counter + 1
                after, span = step(damages[at], now, rates[at], longest, normal(counter), constants, settings)
                if failure_test(after, limit):
                    share, counter = _share_before_failure(damages[at], after, limit), counter + 1
                    # A straight line through the step misses the noise within it, which is a Brownian bridge.
                    variance = math.log1p(settings.process * (1 - share) / (share * span))
                    noise = math.exp(math.sqrt(variance) * normal(counter) - variance / 2)
                    lives[at] = ahead[at] + share * span * noise
                damages[at], ahead[at] = after, ahead[at] + span
        if counter == before:
            break
    return lives


@njit
def _share_before_failure(before: float, after: float, limit: float) -> float:
    share, change = 0.5, 0.25
    for _ in range(10):
        share += -change if failure_test(before + share * (after - before), limit) else change
        change /= 2
    return share
