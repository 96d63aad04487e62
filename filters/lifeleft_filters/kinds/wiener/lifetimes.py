"""The spread of wear rates, from the ages of earlier units alone, by the EM of Chen, Li and Yu (2017).

A unit must wear a distance δ, with diffusion D, at a hidden rate v ~ N(μ, η·D). One that failed at T has

    v | T ~ N((δ·η + μ)/(1 + η·T), η·D/(1 + η·T))

and the next μ and η·D are the mean and variance of all those posteriors together.

A unit that is still running, or that failed between two inspections, has the posterior given that. A unit
that entered the records at age e stands also for (1 − R(e))/R(e) others that failed before e and were never
recorded (Turnbull, 1976).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.data.history import Lifetimes

_ITERATIONS = 2000
_MOST_UNRECORDED = 1000  # units for each recorded one, so that one very old entry cannot stall the EM
_TOLERANCE = 1e-5  # of the mean rate


class Rates(NamedTuple):
    """How the rate is distributed over units: μ and η·D."""

    mean: float
    variance: float


class Wear(NamedTuple):
    """What all units share: δ and D."""

    distance: float
    diffusion: float


class _Posteriors(NamedTuple):
    """Of the rate, each standing for a number of units."""

    means: Floats
    variances: Floats
    counts: Floats


def log_survival(ages: Floats, rates: Rates, wear: Wear) -> Floats:
    """ln R(t), the paper's equation 6. Its second term is a huge number times a tiny one."""
    (mean, variance), (distance, diffusion) = rates, wear
    ratio = variance / diffusion
    spread = np.sqrt(ages * (diffusion + variance * ages))
    short = special.log_ndtr((distance - mean * ages) / spread)
    returned = special.log_ndtr(-(distance + (2 * ratio * distance + mean) * ages) / spread)
    returned += 2 * distance * (mean + ratio * distance) / diffusion
    return np.asarray(short + np.log1p(-np.exp(np.minimum(returned - short, -1e-12))))


def log_failure_between(earliest: Floats, latest: Floats, rates: Rates, wear: Wear) -> Floats:
    """ln(R(earliest) − R(latest))."""
    before = log_survival(np.maximum(earliest, 1e-12 * latest), rates, wear)
    share = -np.expm1(log_survival(latest, rates, wear) - before)
    return np.asarray(before + np.log(np.maximum(share, 1e-300)))


def em_step(rates: Rates, lives: Lifetimes, wear: Wear, measured: tuple[int, Rates] | None = None) -> Rates:
    """One round. `measured` is a number of further units, and the rates that their readings showed."""
    ratio, between = rates.variance / wear.diffusion, lives.in_interval
    ended, running = lives.ages[lives.failed & ~between], lives.ages[~lives.failed]
    count, known = measured or (0, rates)
    groups = [
        _Posteriors(
            (wear.distance * ratio + rates.mean) / (1 + ratio * ended),
            rates.variance / (1 + ratio * ended),
            np.ones(len(ended)),
        ),
        _given(lambda each: log_survival(running, each, wear), rates, wear),
        _Posteriors(np.array([known.mean]), np.array([known.variance]), np.array([float(count)])),
    ]
    if between.any():
        bounds = lives.survived[between], lives.ages[between]
        groups.append(_given(lambda each: log_failure_between(*bounds, each, wear), rates, wear))
    if len(entries := lives.entry_ages[lives.entry_ages > 0]):
        unrecorded = _given(lambda each: log_failure_between(0 * entries, entries, each, wear), rates, wear)
        odds = np.expm1(np.minimum(-log_survival(entries, rates, wear), math.log(_MOST_UNRECORDED)))
        groups.append(unrecorded._replace(counts=odds))
    means, variances, counts = map(np.concatenate, zip(*groups, strict=True))
    mean = float(np.average(means, weights=counts))
    return Rates(mean, float(np.average(variances + (means - mean) ** 2, weights=counts)))


def _given(log_likelihood: Callable[[Rates], Floats], rates: Rates, wear: Wear) -> _Posteriors:
    """The rate's mean and variance given an event are derivatives of its log-likelihood in μ (Tweedie)."""
    step = 0.01 * math.sqrt(rates.variance + wear.diffusion * abs(rates.mean) / wear.distance)
    lower, middle, upper = (
        log_likelihood(Rates(rates.mean + way * step, rates.variance)) for way in (-1, 0, 1)
    )
    means = rates.mean + rates.variance * (upper - lower) / (2 * step)
    variances = rates.variance + rates.variance**2 * (upper - 2 * middle + lower) / step**2
    return _Posteriors(means, np.clip(variances, 0.0, rates.variance), np.ones(len(means)))


def converge(lives: Lifetimes, wear: Wear, measured: tuple[int, Rates] | None = None) -> Rates:
    """Start, as the paper does, from the mean of δ/T, and with a spread too wide to get stuck at zero."""
    mean = measured[1].mean if measured else float(np.mean(wear.distance / lives.midpoints[lives.failed]))
    rates = Rates(mean, mean**2)
    for _ in range(_ITERATIONS):
        last, rates = rates, em_step(rates, lives, wear, measured)
        moved = abs(rates.mean - last.mean) + abs(math.sqrt(rates.variance) - math.sqrt(last.variance))
        if moved < _TOLERANCE * abs(rates.mean):
            break
    return rates
