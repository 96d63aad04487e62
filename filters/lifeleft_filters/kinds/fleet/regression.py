"""Each device's regression on each of a grid of trends, under sensor noise and process noise."""

from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.kinds.fleet.records import Records


class Family(NamedTuple):
    """Trends Λ(t) with one free `shape`: (e^(b·t^power) − 1)/b with b = e^shape, or else t^(e^shape)."""

    power: float | None  # None for the plain powers

    def power_and_exponent(self, shape: float) -> tuple[float, float]:
        """The power and the exponent of a member of the bank."""
        return (float(np.exp(shape)), 0.0) if self.power is None else (self.power, float(np.exp(shape)))

    def log_trend(self, shapes: Floats, log_ages: Floats) -> Floats:
        if self.power is None:
            return np.asarray(np.exp(shapes) * log_ages)
        growth = np.exp(np.minimum(shapes + self.power * log_ages, 20.0))
        return np.asarray(growth + np.log(-np.expm1(-np.maximum(growth, 1e-300))) - shapes)

    def log_age_at(self, shapes: Floats, log_trends: Floats) -> Floats:
        if self.power is None:
            return np.asarray(log_trends / np.exp(shapes))
        return np.asarray((np.log(np.logaddexp(0.0, log_trends + shapes) + 1e-300) - shapes) / self.power)

    def steepness(self, shapes: Floats, log_ages: Floats) -> Floats:
        """d ln Λ / d ln t."""
        if self.power is None:
            return np.asarray(np.exp(shapes))
        growth = np.exp(np.clip(shapes + self.power * log_ages, -20.0, 20.0))
        return np.asarray(-self.power * growth / np.expm1(-growth))


class Noise(NamedTuple):
    """Variances: of a reading, and of the level's diffusion for each unit of age and of wear."""

    sensor: float
    by_age: float = 0.0
    by_wear: float = 0.0


class Trends(NamedTuple):
    """Every device's Λ under every shape, as a share of its value at the device's last bin."""

    family: Family
    shapes: Floats
    shares: Floats  # bins, then devices, then shapes
    log_reaches: Floats  # ln Λ at the last bin


class Sums(NamedTuple):
    """Weighted sums of products of 1, the trend x and the level y: a row a device and a column a shape."""

    ones: Floats
    x: Floats
    xx: Floats
    y: Floats
    xy: Floats
    yy: Floats
    log_variances: Floats

    def line(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Least squares: the start, the change up to the last bin, the squared residuals and |XᵀX|."""
        determinant = np.maximum(self.ones * self.xx - self.x**2, 1e-12 * self.ones * self.xx + 1e-200)
        change = (self.ones * self.xy - self.x * self.y) / determinant
        start = (self.y - change * self.x) / self.ones
        residual = np.maximum(self.yy - start * self.y - change * self.xy, 1e-12 * self.yy + 1e-200)
        return start, change, residual, determinant


class Regressions(NamedTuple):
    """Of the signal and of each auxiliary index, for every device and shape."""

    trends: Trends
    sums: Sums
    auxiliaries: list[Sums]

    def log_likelihoods(self) -> tuple[Floats, Floats]:
        """Those of the auxiliary indices, and those of all the indices together."""
        auxiliary = -0.5 * sum((each.line()[2] for each in self.auxiliaries), np.zeros(self.sums.xx.shape))
        return auxiliary, auxiliary - 0.5 * self.sums.line()[2]

    def likeliest(self) -> tuple[Ints, Ints]:
        """The cell of each device's best shape."""
        return np.arange(len(self.sums.xx)), self.log_likelihoods()[1].argmax(axis=1)


def trends_of(records: Records, family: Family, shapes: Floats) -> Trends:
    logs = family.log_trend(shapes, np.log(np.maximum(records.ages.T, 1e-12))[:, :, None])
    return Trends(family, shapes, np.exp(logs - logs[-1]), logs[-1])


def level_sums(records: Records, trends: Trends, noise: Noise, wear: Floats) -> Sums:
    """Generalised least squares, by whitening 1, x and y alike with the Kalman filter of the diffusion.

    `wear` is each device's fitted wear at each bin, which is the clock of `noise.by_wear`.
    """
    clock = noise.by_age * records.ages + noise.by_wear * wear
    gains, weights, log_variances = _whitening(records, clock, noise.sensor)
    ones, ys = (_innovations(rows.T[:, :, None], gains) for rows in (np.ones_like(wear), records.levels))
    return _sums(weights, ones, _innovations(trends.shares, gains), ys, log_variances)


def auxiliary_sums(records: Records, trends: Trends) -> list[Sums]:
    """Ordinary least squares for each auxiliary index, with unit noise."""
    weights, nothing = records.counts.T[:, :, None], np.zeros((len(records.counts), 1))
    ones = np.ones_like(weights)
    return [_sums(weights, ones, trends.shares, aux[:, :, None], nothing) for aux in records.auxiliaries.T]


def end_levels(records: Records, curves: Floats, noise: Noise) -> tuple[Floats, Floats]:
    """The true level at each device's last bin, given its fitted curve, and the variance that leaves."""
    clock = noise.by_age * records.ages + noise.by_wear * np.maximum(curves - curves[:, :1], 0.0)
    gains = _whitening(records, clock, noise.sensor)[0]
    residuals = (records.levels - curves).T[:, :, None]
    deviation = (gains * _innovations(residuals, gains)).sum(axis=0)[:, 0]
    last = (records.counts > 0).sum(axis=1) - 1, np.arange(len(curves))
    return curves[:, -1] + deviation, gains[(*last, 0)] * noise.sensor / records.counts.T[last]


def _whitening(records: Records, clock: Floats, sensor: float) -> tuple[Floats, Floats, Floats]:
    read = records.counts.T > 0
    steps = np.diff(clock, prepend=0.0).T
    spans = np.diff(records.ages, prepend=0.0).T
    # The mean of a diffusing level over a bin varies less than the level at the bin's middle.
    smoothing = steps * np.minimum(records.age_spreads.T / (spans + 1e-300), 0.2)
    smoothing[:-1] = np.minimum(smoothing[:-1], 0.2 * steps[1:])  # which keeps the covariance positive
    errors = sensor / np.maximum(records.counts.T, 1.0) - smoothing
    gains, variances, left = np.zeros(read.shape), np.ones(read.shape), np.zeros(len(clock))
    for at in range(len(read)):
        left = left + steps[at]
        variances[at] = left + errors[at]
        gains[at] = read[at] * left / variances[at]
        left = left * (1 - gains[at])
    log_variances = np.log(np.where(read, variances, 1.0)).sum(axis=0)
    return gains[:, :, None], (read / variances)[:, :, None], log_variances[:, None]


def _innovations(series: Floats, gains: Floats) -> Floats:
    innovations, level = np.empty_like(series), np.zeros(series.shape[1:])
    for at in range(len(series)):
        innovations[at] = series[at] - level
        level += gains[at] * innovations[at]
    return innovations


def _sums(weights: Floats, ones: Floats, xs: Floats, ys: Floats, log_variances: Floats) -> Sums:
    pairs = (ones, ones), (ones, xs), (xs, xs), (ones, ys), (ys, xs), (ys, ys)
    return Sums._make([*(np.einsum("bds,bds->ds", weights * a, b) for a, b in pairs), log_variances])
