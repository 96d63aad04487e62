"""Estimates the parameters for any `physics`, by the likelihood that an extended Kalman filter gives.

A particle filter's own likelihood is too noisy to maximise.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit
from scipy import optimize

from lifeleft.kinds import DeviceHistory

from .particles import LEAST_DAMAGE, MOST_STEPS, PRIOR_WIDTH, Constants, Floats, Settings, damage_for, step
from .physics import CONSTANTS, measurement, state_equation

PARTICLES = 500
STEPS_IN_LIFE = 12  # by damage; the midpoint rule needs few
FEWEST_DEVICES = 4


def fit(history: Sequence[DeviceHistory], limit: float) -> dict[str, Any]:
    devices = [device for device in history if device.ages[-1] > device.ages[0]]
    if len(devices) < FEWEST_DEVICES:
        raise ValueError(f"it needs at least {FEWEST_DEVICES} devices that were read at two or more ages")
    paths = [(device.ages, np.array([damage_for(each) for each in device.readings])) for device in devices]
    growth = sum(damages[-1] - damages[0] for _, damages in paths)
    new, worn = np.median([damages[0] for _, damages in paths]), damage_for(limit)
    if not (growth > 0 and new < worn < 1e29):
        raise ValueError("by the measurement in physics.py, the damage does not grow toward the limit")
    span = float(np.mean([np.ptp(device.ages) for device in devices]))
    scatter = float(np.std(np.concatenate([np.diff(device.readings) for device in devices])))

    def unpack(guess: Floats) -> tuple[Constants, Settings]:
        """Each number of `guess` is relative to a rough estimate, so the units do not matter."""
        constants = tuple(guess[4:].tolist())
        unscaled = sum(_growth_along(ages, damages, constants) for ages, damages in paths)
        log_rate = np.log(growth / unscaled) + guess[0]
        sds = np.exp(guess[1:4]) * [0.2, 0.05 * math.sqrt(span), scatter / 2]
        steps = (worn - new) / STEPS_IN_LIFE, span / 100
        return constants, Settings(*map(float, (log_rate, sds[0], sds[1] ** 2, sds[2], *steps)))

    def loss(guess: Floats) -> float:
        constants, settings = unpack(guess)
        total = sum(_loss(device.ages, device.readings, constants, settings) for device in devices)
        return total if math.isfinite(total) else 1e300

    first = np.array([0.0, 0.0, 0.0, 0.0, *CONSTANTS.values()])
    sizes = [0.1, 0.5, 0.5, 0.5, *(0.1 * each or 0.1 for each in CONSTANTS.values())]
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            loss,
            first,
            method="Nelder-Mead",
            bounds=[(-4, 4)] * 4 + [(-np.inf, np.inf)] * len(CONSTANTS),
            options={
                "initial_simplex": np.vstack([first, first + np.diag(sizes)]),
                "xatol": 0.003,
                "fatol": 0.003,
            },
        )
    if found.fun >= 1e300:
        raise ValueError("the state equation gives no finite growth for these readings")
    constants, settings = unpack(found.x)
    # The spread of a few devices understates that of the next one.
    log_rate_sd = settings.log_rate_sd * math.sqrt((len(devices) + 1) / (len(devices) - 3))
    named = dict(zip(CONSTANTS, constants, strict=True))
    return named | settings._replace(log_rate_sd=log_rate_sd)._asdict() | {"particles": PARTICLES}


@njit(error_model="numpy")
def _growth_along(ages: Floats, damages: Floats, constants: Constants) -> float:
    """What a rate factor of 1 would give. It avoids a damage of zero, where growth may be infinite."""
    total = 0.0
    for at in range(1, len(ages)):
        damage = max(damages[at], damages[-1] / 20)
        total += state_equation(damage, ages[at], constants) * (ages[at] - ages[at - 1])
    return total


@njit(error_model="numpy")
def _grown(
    damage: float, age: float, rate: float, left: float, constants: Constants, settings: Settings
) -> float:
    for _ in range(MOST_STEPS):
        if left <= 0:
            break
        damage, span = step(damage, age, rate, left, 0.0, constants, settings)
        age, left = age + span, left - span
    return damage


@njit(error_model="numpy")
def _loss(ages: Floats, readings: Floats, constants: Constants, settings: Settings) -> float:
    """One device's negative log-likelihood. The state is the damage and the logarithm of its rate factor."""
    damage, log_rate, small = damage_for(readings[0]), settings.log_rate, 1e-4 * settings.damage_step
    slope = (measurement(damage + small) - measurement(damage)) / small
    of_damage, of_both, of_rate = (PRIOR_WIDTH * settings.noise_sd / slope) ** 2, 0.0, settings.log_rate_sd**2
    total = 0.0
    for at in range(len(ages)):
        age = ages[max(at - 1, 0)]
        span, rate = ages[at] - age, math.exp(log_rate)
        after = _grown(damage, age, rate, span, constants, settings)
        by_damage = (_grown(damage + small, age, rate, span, constants, settings) - after) / small
        growth = rate * state_equation(after, ages[at], constants)
        by_rate, damage = growth * span, after
        of_damage = by_damage**2 * of_damage + 2 * by_damage * by_rate * of_both + by_rate**2 * of_rate
        of_damage += growth**2 * settings.process * span
        of_both = by_damage * of_both + by_rate * of_rate

        slope = (measurement(damage + small) - measurement(damage)) / small
        innovation, variance = readings[at] - measurement(damage), slope**2 * of_damage + settings.noise_sd**2
        if at:  # the first reading only places the device
            total += (math.log(variance) + innovation**2 / variance) / 2
        damage = max(damage + slope * of_damage * innovation / variance, LEAST_DAMAGE)
        log_rate += slope * of_both * innovation / variance
        of_rate -= (slope * of_both) ** 2 / variance
        kept = settings.noise_sd**2 / variance
        of_damage, of_both = kept * of_damage, kept * of_both
    return total
