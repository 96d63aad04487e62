"""Finds, by likelihood, the family of trends that a fleet follows and the noise about them."""

import functools
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.kinds.fleet.records import Records
from lifeleft_filters.kinds.fleet.regression import (
    Family,
    Noise,
    Regressions,
    Sums,
    Trends,
    auxiliary_sums,
    level_sums,
    trends_of,
)

POWERS = (Family(None),)
EXPONENTIALS = (Family(1.0), Family(0.5), Family(1.5), Family(2.0), Family(3.0))

_MOST_DEVICES = 64  # enough to estimate four numbers
_SHAPES = 32
_WIDEST_POWERS = np.log([0.15, 40.0])
_WIDEST_GROWTHS = np.log([0.02, 60.0])  # b·T^power
# Variances over a life, against that of the noise in the mean of a life's readings.
_DIFFUSIONS = (0.0, *np.logspace(-0.5, 4.5, 11))
_WEAR_SHARES = (0.0, 0.5, 0.9)
_LEAST_GAIN = 4.0  # in log-likelihood, to leave a simpler choice
_LEAST_NOISE = 1e-4  # standard deviations, on a scale where a life's wear is about one


class Design(NamedTuple):
    family: Family
    shapes: Floats  # a grid that covers the fleet's
    noise: Noise
    log_likelihood: float


class _Choice(NamedTuple):
    family: Family
    diffusion: float
    wear_share: float


def choose_design(records: Records, families: tuple[Family, ...], has_diffusion: bool) -> Design:
    """A search along one choice at a time. Each tuple of choices starts with the simplest."""
    informative = np.flatnonzero(
        ((records.counts > 0).sum(axis=1) >= 3) & (records.ages[:, -1] > records.ages[:, 0])
    )
    records = records.subset(informative[:: -(-len(informative) // _MOST_DEVICES)])
    readings = float(np.median(records.counts.sum(axis=1)))

    @functools.cache
    def basis(family: Family) -> tuple[Trends, list[Sums], Floats]:
        trends = trends_of(records, family, _covering_shapes(records, family))
        return trends, auxiliary_sums(records, trends), rough_wear(records, trends)

    @functools.cache
    def design(choice: _Choice) -> Design:
        trends, auxiliaries, wear = basis(choice.family)
        diffusion = choice.diffusion / readings
        noise = Noise(1.0, diffusion * (1 - choice.wear_share), diffusion * choice.wear_share)
        main = level_sums(records, trends, noise, wear)
        log_likelihood, size = _integrate(records, trends.shapes, [main, *auxiliaries])
        sensor = max(size, records.white_noise, _LEAST_NOISE**2)
        noise = Noise(sensor, size * noise.by_age, size * noise.by_wear)
        return Design(choice.family, trends.shapes, noise, log_likelihood)

    def likeliest(choices: list[_Choice]) -> _Choice:
        return max(choices, key=lambda each: design(each).log_likelihood + _LEAST_GAIN * (each is choices[0]))

    sizes = _DIFFUSIONS if has_diffusion else (0.0,)
    best = _Choice(families[0], sizes[len(sizes) // 3], 0.0)
    for _ in range(2):
        best = likeliest([best._replace(family=family) for family in families])
        best = likeliest([best._replace(diffusion=size) for size in sizes])
        best = likeliest([best._replace(wear_share=share) for share in _WEAR_SHARES])
    return design(best)


def rough_wear(records: Records, trends: Trends) -> Floats:
    """Each device's wear at each bin, from the trend that fits it best."""
    _, changes, residuals, _ = level_sums(records, trends, Noise(1.0), records.ages).line()
    devices, best = np.arange(len(changes)), residuals.argmin(axis=1)
    return np.asarray((trends.shares[:, devices, best] * np.abs(changes[devices, best])).T)


def auxiliary_noise(records: Records, trends: Trends, main: Sums) -> Floats:
    """The noise of each auxiliary index, which is above one where it does not quite follow the trend."""
    auxiliaries = auxiliary_sums(records, trends)
    best = Regressions(trends, main, auxiliaries).likeliest()
    freedom = max(np.maximum(_freedoms(records) - 0.5, 0.0).sum(), 1.0)
    return np.sqrt([max(aux.line()[2][best].sum() / freedom, 1.0) for aux in auxiliaries])


def _covering_shapes(records: Records, family: Family) -> Floats:
    """Look widely first, then spend the grid where devices lie."""
    low, high = _WIDEST_POWERS
    if family.power is not None:
        log_ends = np.log(np.quantile(records.ages[:, -1], [0.9, 0.1]))
        low, high = _WIDEST_GROWTHS - family.power * log_ends
    trends = trends_of(records, family, np.linspace(low, high, _SHAPES))
    indices = [level_sums(records, trends, Noise(1.0), records.ages), *auxiliary_sums(records, trends)]
    log_likelihoods = _log_likelihoods(records, indices, _best_sizes(records, indices))
    shares = _posterior(records, trends.shapes, log_likelihoods)[1].mean(axis=0)
    centre = shares @ trends.shapes
    reach = 3.5 * np.sqrt(shares @ (trends.shapes - centre) ** 2) + 0.2
    return np.linspace(max(centre - reach, low), min(centre + reach, high), _SHAPES)


def _integrate(records: Records, shapes: Floats, indices: list[Sums]) -> tuple[float, float]:
    """The likelihood with each device's start, change and shape integrated out, and the signal's noise."""
    sizes = _best_sizes(records, indices)
    for _ in range(3):
        total, weights = _posterior(records, shapes, _log_likelihoods(records, indices, sizes))
        sizes = _sizes(records, indices, weights)
    return total, sizes[0]


def _freedoms(records: Records) -> Floats:
    return np.asarray((records.counts > 0).sum(axis=1, keepdims=True) - 2.0)


def _best_sizes(records: Records, indices: list[Sums]) -> list[float]:
    residuals = indices[0].line()[2]
    return _sizes(records, indices, np.eye(residuals.shape[1])[residuals.argmin(axis=1)])


def _sizes(records: Records, indices: list[Sums], weights: Floats) -> list[float]:
    return [float((weights * sums.line()[2]).sum() / _freedoms(records).sum()) for sums in indices]


def _log_likelihoods(records: Records, indices: list[Sums], sizes: list[float]) -> Floats:
    total = -0.5 * indices[0].log_variances
    for sums, variance in zip(indices, sizes, strict=True):
        _, _, residuals, determinants = sums.line()
        total = total - 0.5 * (
            residuals / variance + _freedoms(records) * np.log(variance) + np.log(determinants)
        )
    return total


def _posterior(records: Records, shapes: Floats, log_likelihoods: Floats) -> tuple[float, Floats]:
    """Expectation-maximisation of a normal shape: the likelihood, and each device's weights.

    Its mean follows the length of the record, as the shape of some families must.
    """
    design = np.vander(np.log(records.ages[:, -1]), 2)
    fitted = design @ np.linalg.pinv(design)
    tops = log_likelihoods.max(axis=1, keepdims=True)
    likelihoods, priors = np.exp(log_likelihoods - tops), np.full(log_likelihoods.shape, 1 / len(shapes))
    for _ in range(8):
        totals = (likelihoods * priors).sum(axis=1, keepdims=True)
        weights = likelihoods * priors / totals
        departures = (shapes - (fitted @ weights @ shapes)[:, None]) ** 2
        variance = (weights * departures).sum() / max(len(weights) - 2, 1) + (shapes[1] - shapes[0]) ** 2 / 4
        priors = np.exp(-0.5 * np.minimum(departures / variance, 40.0))
        priors /= priors.sum(axis=1, keepdims=True)
    return float(np.log(totals).sum() + tops.sum()), weights
