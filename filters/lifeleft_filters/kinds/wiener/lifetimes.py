"""The spread of wear rates, from the ages of earlier units alone, by the EM of Chen, Li and Yu (2017).

A unit must wear a distance δ, with diffusion D, at a hidden rate v ~ N(μ, η·D). One that failed at T has

    v | T ~ N((δ·η + μ)/(1 + η·T), η·D/(1 + η·T))

and the next μ and η·D are the mean and variance of all those posteriors together.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.data.history import Lifetimes

_ITERATIONS = 2000
_TOLERANCE = 1e-5  # of the mean rate


class Rates(NamedTuple):
    """How the rate is distributed over units: μ and η·D."""

    mean: float
    variance: float


class Wear(NamedTuple):
    """What all units share: δ and D."""

    distance: float
    diffusion: float


def log_survival(ages: Floats, rates: Rates, wear: Wear) -> Floats:
    """ln R(t), the paper's equation 6. Its second term is a huge number times a tiny one."""
    (mean, variance), (distance, diffusion) = rates, wear
    ratio = variance / diffusion
    spread = np.sqrt(ages * (diffusion + variance * ages))
    short = special.log_ndtr((distance - mean * ages) / spread)
    returned = special.log_ndtr(-(distance + (2 * ratio * distance + mean) * ages) / spread)
    returned += 2 * distance * (mean + ratio * distance) / diffusion
    return np.asarray(short + np.log1p(-np.exp(np.minimum(returned - short, -1e-12))))


def em_step(rates: Rates, lives: Lifetimes, wear: Wear, measured: tuple[int, Rates] | None = None) -> Rates:
    """One round. `measured` is a number of further units, and the rates that their readings showed."""
    ratio, ended = rates.variance / wear.diffusion, lives.ages[lives.failed]
    running = _given_survival(lives.ages[~lives.failed], rates, wear)
    count, known = measured or (0, rates)
    means = np.concatenate(
        [(wear.distance * ratio + rates.mean) / (1 + ratio * ended), running[0], [known.mean] * count]
    )
    variances = np.concatenate([rates.variance / (1 + ratio * ended), running[1], [known.variance] * count])
    return Rates(float(means.mean()), float(variances.mean() + means.var()))


def _given_survival(ages: Floats, rates: Rates, wear: Wear) -> tuple[Floats, Floats]:
    """The rate's mean and variance in units still running, which are derivatives of ln R in μ (Tweedie)."""
    step = 0.01 * math.sqrt(rates.variance + wear.diffusion * abs(rates.mean) / wear.distance)
    lower, middle, upper = (
        log_survival(ages, Rates(rates.mean + way * step, rates.variance), wear) for way in (-1, 0, 1)
    )
    means = rates.mean + rates.variance * (upper - lower) / (2 * step)
    variances = rates.variance + rates.variance**2 * (upper - 2 * middle + lower) / step**2
    return means, np.clip(variances, 0.0, rates.variance)


def converge(lives: Lifetimes, wear: Wear, measured: tuple[int, Rates] | None = None) -> Rates:
    """Start, as the paper does, from the mean of δ/T, and with a spread too wide to get stuck at zero."""
    mean = measured[1].mean if measured else float(np.mean(wear.distance / lives.ages[lives.failed]))
    rates = Rates(mean, mean**2)
    for _ in range(_ITERATIONS):
        last, rates = rates, em_step(rates, lives, wear, measured)
        moved = abs(rates.mean - last.mean) + abs(math.sqrt(rates.variance) - math.sqrt(last.variance))
        if moved < _TOLERANCE * abs(rates.mean):
            break
    return rates
