"""How shape, life and starting level vary across a fleet, and the bank of normal priors that stands for it.

A device follows start + rate·Λ(t), and (shape, ln life, start) are jointly normal. Its life here is the age
at which that curve meets the limit, so a device that is still running counts for as much as it has shown.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.kinds.fitting.widening import student_widening
from lifeleft_filters.kinds.fleet.regression import Family, Regressions, Sums, Trends

SHAPE, LOG_LIFE, START = range(3)

_ITERATIONS = 25
_TOLERANCE = 0.01  # the change in an iteration, in standard deviations
_NEGLIGIBLE = 25.0  # a shape's log-likelihood below a device's best
_FITTING_SLICES = 5, 40
_WIDEST_RATE_SPREAD = 0.4
_RATE_SPREAD_A_SLICE = 0.22
_REACH = 2.6  # standard deviations of life that slices cover
# What devices are taken to differ by before any is seen. It counts as one device.
_USUAL_SPREADS = np.array([0.2, 0.15, 0.02])
# Gauss-Hermite nodes: five of life, by three of start.
_LIFE_RULE, _START_RULE = (np.polynomial.hermite_e.hermegauss(count) for count in (5, 3))
_LIFE_NODES, _START_NODES = np.repeat(_LIFE_RULE[0], 3), np.tile(_START_RULE[0], 5)
_NODE_WEIGHTS = np.outer(_LIFE_RULE[1], _START_RULE[1]).ravel() / (2 * np.pi)


class Population(NamedTuple):
    mean: Floats
    covariance: Floats

    def given_shape(self) -> tuple[Floats, Floats]:
        """How the mean moves with the shape, and the covariance that is left."""
        slopes = self.covariance[SHAPE] / self.covariance[SHAPE, SHAPE]
        return slopes, self.covariance - np.outer(slopes, self.covariance[SHAPE])

    def rate_spread(self, family: Family) -> float:
        """The standard deviation of ln rate among devices of one shape."""
        steepness = family.steepness(self.mean[SHAPE], self.mean[LOG_LIFE])
        return float(steepness * np.sqrt(self.given_shape()[1][LOG_LIFE, LOG_LIFE]))

    def long_life(self) -> float:
        return float(np.exp(self.mean[LOG_LIFE] + 2 * np.sqrt(self.covariance[LOG_LIFE, LOG_LIFE])))

    def slices_wanted(self, family: Family) -> int:
        return int(np.ceil(self.rate_spread(family) / _RATE_SPREAD_A_SLICE))


class Normal(NamedTuple):
    """Normal distributions of a start and a rate."""

    starts: Floats
    rates: Floats
    start_variances: Floats
    covariances: Floats
    rate_variances: Floats

    def stretched(self, factors: Floats) -> "Normal":
        """With the rates multiplied by `factors`."""
        return self._replace(
            rates=self.rates * factors,
            covariances=self.covariances * factors,
            rate_variances=self.rate_variances * factors**2,
        )


class Priors(NamedTuple):
    """A row a member. It has one shape, and stands for a few weighted nodes of life and start."""

    log_weights: Floats
    traits: Floats  # a second axis for the nodes, and a third for shape, ln life and start
    rates: Floats  # a second axis for the nodes

    @property
    def shapes(self) -> Floats:
        return self.traits[:, 0, SHAPE]

    def normal(self) -> Normal:
        starts, rates = self.traits[:, :, START], self.rates
        pairs = (starts, starts), (starts, rates), (rates, rates)
        return Normal(node_mean(starts), node_mean(rates), *(node_covariance(*pair) for pair in pairs))


def node_mean(values: Floats) -> Floats:
    return np.asarray(values.swapaxes(1, -1) @ _NODE_WEIGHTS)


def node_covariance(left: Floats, right: Floats) -> Floats:
    """Over each member's nodes."""
    return node_mean((left - node_mean(left)[:, None]) * (right - node_mean(right)[:, None]))


class Posteriors(NamedTuple):
    """The posterior of each device, given the population."""

    traits: Floats  # shape, ln life and start
    scatter: Floats  # the covariance of those


def slice_population(
    population: Population, family: Family, shapes: Floats, slices: int, limit: float
) -> Priors:
    """For each shape, `slices` overlapping ranges of life, since a normal fits only a narrow one."""
    slopes, rest = population.given_shape()
    life_sd = np.sqrt(rest[LOG_LIFE, LOG_LIFE])
    reach = _REACH * (1 - 1 / slices) ** 1.5
    own_variance = min((1.2 * reach / max(slices - 1, 1)) ** 2, 0.6) if slices > 1 else 1.0
    if slices > 1:
        # A wider normal distribution would give the rate a real probability of being negative.
        own_variance = min(own_variance, (_WIDEST_RATE_SPREAD / population.rate_spread(family)) ** 2)
    places = np.linspace(-reach, reach, slices)
    place_weights = special.softmax(-0.5 * places**2 / (1.15 - own_variance))
    if slices > 1:
        places *= np.sqrt((1 - own_variance) / (place_weights @ places**2))
    departures = np.repeat(shapes - population.mean[SHAPE], slices)
    centres = population.mean + departures[:, None] * slopes
    scores = np.tile(places, len(shapes))[:, None] + np.sqrt(own_variance) * _LIFE_NODES
    traits = centres[:, None] + scores[:, :, None] * rest[LOG_LIFE] / life_sd
    traits[:, :, SHAPE] = np.repeat(shapes, slices)[:, None]
    traits[:, :, START] += np.sqrt(rest[START, START] - (rest[LOG_LIFE, START] / life_sd) ** 2) * _START_NODES
    gaps = np.maximum(limit - traits[:, :, START], 0.05 * abs(limit - population.mean[START]))
    rates = gaps * np.exp(np.clip(-family.log_trend(traits[:, :, SHAPE], traits[:, :, LOG_LIFE]), -100, 100))
    log_weights = np.tile(np.log(place_weights), len(shapes))
    log_weights -= 0.5 * departures**2 / population.covariance[SHAPE, SHAPE]
    return Priors(special.log_softmax(log_weights), traits, rates)


def fit_population(fits: Regressions, limit: float, shares: Floats) -> tuple[Population, Posteriors]:
    """Expectation-maximisation, in which device `i` has the weight `shares[i]`."""
    population = _first_guess(fits, limit, shares)
    for _ in range(_ITERATIONS):
        devices = _e_step(population, fits, limit)
        before, population = population, _m_step(devices.traits, devices.scatter, shares, fits.trends)
        sds = np.sqrt([np.diag(each.covariance) for each in (before, population)])
        if (np.abs(population.mean - before.mean) + np.abs(sds[1] - sds[0]) < _TOLERANCE * sds[1]).all():
            break
    return population, devices


def predictive_population(population: Population, count: float) -> Population:
    """Widened for having been learnt from `count` devices, so that a 90% range is Student's."""
    widening = (1 + 1 / count) * student_widening(count + 1) ** 2
    return population._replace(covariance=population.covariance * widening)


def _first_guess(fits: Regressions, limit: float, shares: Floats) -> Population:
    trends, best = fits.trends, fits.likeliest()
    starts, changes = (part[best] for part in fits.sums.line()[:2])
    shapes = trends.shapes[best[1]]
    progress = np.clip(changes / np.maximum(limit - starts, 1e-9), 1e-6, 3.0)
    log_lives = trends.family.log_age_at(shapes, trends.log_reaches[best] - np.log(progress))
    # A device that has hardly worn says nothing yet of its shape or its life.
    weights = shares * np.minimum(progress, 1.0) ** 2
    traits, scatter = np.column_stack([shapes, log_lives, starts]), np.zeros((len(starts), 3, 3))
    return _m_step(traits, scatter, weights * (weights.sum() / (weights @ weights)), trends)


def _e_step(population: Population, fits: Regressions, limit: float) -> Posteriors:
    trends, sums, _ = fits
    slices = int(np.clip(population.slices_wanted(trends.family), *_FITTING_SLICES))
    priors = slice_population(population, trends.family, trends.shapes, slices, limit)
    # The pairs of a device and a member that are worth working out.
    auxiliary, total = fits.log_likelihoods()
    owners, columns = np.nonzero(total > total.max(axis=1, keepdims=True) - _NEGLIGIBLE)
    owners, columns = np.repeat(owners, slices), np.repeat(columns, slices)
    members = columns * slices + np.arange(len(owners)) % slices
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))

    log_reaches = np.clip(trends.log_reaches[owners, columns], -100, 100)
    pairs = Sums(*(np.broadcast_to(table, auxiliary.shape)[owners, columns] for table in sums))
    prior = Normal(*(moment[members] for moment in priors.normal()))
    evidence, found = _regress(prior.stretched(np.exp(log_reaches)), pairs)
    evidence += priors.log_weights[members] + auxiliary[owners, columns]
    weights = np.exp(evidence - np.maximum.reduceat(evidence, firsts)[owners])
    weights /= np.bincount(owners, weights)[owners]

    shapes = trends.shapes[columns]
    gaps = np.maximum(limit - found.starts, 0.05 * abs(limit - population.mean[START]))
    worn = np.maximum(found.rates, np.sqrt(found.rate_variances) / 2 + 1e-200)
    log_lives = trends.family.log_age_at(shapes, log_reaches + np.log(gaps / worn))
    life_variance = population.given_shape()[1][LOG_LIFE, LOG_LIFE]
    reach = 2 * np.sqrt(life_variance) + 0.3  # so that one device that never wears cannot drag all others
    expected = node_mean(priors.traits[:, :, LOG_LIFE])[members]
    log_lives = np.clip(log_lives, expected - reach, expected + reach)
    life_variances = found.rate_variances / (worn * trends.family.steepness(shapes, log_lives)) ** 2

    nodes = np.column_stack([shapes, log_lives, found.starts])
    traits = np.add.reduceat(weights[:, None] * nodes, firsts)
    moves = nodes - traits[owners]
    scatter = np.add.reduceat((weights[:, None] * moves)[:, :, None] * moves[:, None], firsts)
    scatter[:, LOG_LIFE, LOG_LIFE] += np.bincount(owners, weights * np.minimum(life_variances, life_variance))
    scatter[:, START, START] += np.bincount(owners, weights * found.start_variances)
    return Posteriors(traits, scatter)


def _regress(prior: Normal, sums: Sums) -> tuple[Floats, Normal]:
    """The log evidence and the posterior, where the rate is the change up to the device's last bin."""
    start, change, own, shared, other = prior
    prior_volume = np.maximum(own * other - shared**2, 0.0)
    volume = np.maximum(sums.ones * sums.xx - sums.x**2, 0.0)
    determinant = 1 + own * sums.ones + 2 * shared * sums.x + other * sums.xx + prior_volume * volume
    start_variance = (own + prior_volume * sums.xx) / determinant
    joint = (shared - prior_volume * sums.x) / determinant
    change_variance = (other + prior_volume * sums.ones) / determinant
    first, second = sums.y - start * sums.ones - change * sums.x, sums.xy - start * sums.x - change * sums.xx
    new_start = start + start_variance * first + joint * second
    new_change = change + joint * first + change_variance * second
    chi_square = sums.yy - start * sums.y - change * sums.xy - new_start * first - new_change * second
    # A member whose prior is absurd for a device leaves only rounding in these sums.
    chi_square = np.where(np.abs(change) < 1e4, np.maximum(chi_square, 0.0), 1e30)
    return -0.5 * (chi_square + np.log(determinant)), Normal(
        new_start, new_change, start_variance, joint, change_variance
    )


def _m_step(traits: Floats, scatter: Floats, shares: Floats, trends: Trends) -> Population:
    mean = shares @ traits / shares.sum()
    moves = traits - mean
    # A device that lives longer for the same curve has a smaller exponent.
    tie = np.eye(3)
    tie[SHAPE, LOG_LIFE] = -(trends.family.power or 0.0)
    usual = (tie * _USUAL_SPREADS**2) @ tie.T
    total = (shares * moves.T) @ moves + np.einsum("d,dij->ij", shares, scatter) + usual
    return Population(mean, total / max(shares.sum(), 1.0))
