"""The likelihood of wear paths in effective age τ, for any coefficients of the stresses.

    signal = start + rate·x + B(x) + noise,  where x = τ^exponent

Start and rate are normal from unit to unit, and B is Brownian motion, the process noise.
"""

import math
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.data.history import History

_MOST_BLOCKS = 24  # of a device; more readings are averaged
_MOST_STEPS = 300  # of its stress, beyond which the steps are sampled


class Shape(NamedTuple):
    """All but the coefficients. The sizes are logarithms of ratios to the noise."""

    log_exponent: float = 0.0
    start_size: float = 0.0
    rate_size: float = 1.0
    process_size: float = 0.0
    correlation: float = 0.0  # its inverse hyperbolic tangent


class PathFit(NamedTuple):
    coefficients: Floats
    shape: Shape
    log_likelihood: float
    mean: Floats  # of the start and the rate
    mean_covariance: Floats
    noise_sd: float
    age_scale: float  # the effective age at which x is 1

    @property
    def exponent(self) -> float:
        return math.exp(self.shape.log_exponent)


class Paths:
    """One signal of some devices, in blocks, with the stress between them. Shorter devices are padded."""

    def __init__(self, history: History, z: Floats, series: History, logarithmic: bool = False) -> None:
        """`z` has a row for each row of `history` and a column a stress. `series` has the usable readings."""
        self.logarithmic, count = logarithmic, len(series.devices)
        width = min(int(np.diff(series.starts).max()), _MOST_BLOCKS)
        self.levels, self.counts = np.zeros((2, count, width))
        self.last_ages = np.zeros(count)
        numbers = {name: number for number, name in enumerate(history.devices)}
        values = np.log(series.values[:, 0]) if logarithmic else series.values[:, 0]
        slots, steps, stresses, self._log_jacobian = [], [], [], 0.0
        for device, name in enumerate(series.devices):
            own, span = series.span(device), history.span(numbers[name])
            blocks = np.arange(own.stop - own.start) * min(width / (own.stop - own.start), 1.0) // 1
            counts = np.bincount(blocks := blocks.astype(np.int64))
            ages = np.bincount(blocks, series.ages[own]) / counts
            self.counts[device, : len(counts)], self.last_ages[device] = counts, ages[-1]
            self.levels[device, : len(counts)] = np.bincount(blocks, values[own]) / counts
            self._log_jacobian -= logarithmic * self.levels[device].sum()
            edges = np.unique(
                np.concatenate([[0.0], ages, history.ages[span][history.ages[span] < ages[-1]]])
            )
            rows = np.minimum(np.searchsorted(history.ages[span], edges[1:]), span.stop - span.start - 1)
            places, lengths, own_z = _merged(np.searchsorted(ages, edges[1:]), np.diff(edges), z[span][rows])
            slots.append(device * width + places)
            steps.append(lengths)
            stresses.append(own_z)
        self._slots, self.steps, self.z = (
            np.concatenate(slots),
            np.concatenate(steps),
            np.concatenate(stresses),
        )
        self.read = self.counts > 0

    def effective_ages(self, coefficients: Floats) -> Floats:
        gains = self.steps * np.exp(np.clip(self.z @ coefficients, -700, 30))
        return np.bincount(self._slots, gains, self.levels.size).reshape(self.levels.shape).cumsum(axis=1)

    def mean_z(self, coefficients: Floats) -> Floats:
        """For each device and stress, weighted by the wear that was done at it. NaN if none was."""
        gains, owners = self.steps * np.exp(np.clip(self.z @ coefficients, -700, 30)), self._owners()
        sums = np.column_stack([np.bincount(owners, gains * each, len(self.levels)) for each in self.z.T])
        totals = np.bincount(owners, gains, len(self.levels))[:, None]
        return np.asarray(np.divide(sums, totals, where=totals > 0, out=np.full(sums.shape, np.nan)))

    def fit(self, coefficients: Floats, shape: Shape, of_noise: Floats | None = None) -> PathFit:
        """With the best mean and noise for these. The process noise may run by other coefficients."""
        x, scale = self._x(coefficients, shape)
        noise_x = x if of_noise is None else self._x(of_noise, shape)[0]
        design = np.stack([self.read, x, self.levels], axis=2)
        covariance = _covariance(x, noise_x, shape) * (self.read[:, :, None] & self.read[:, None])
        diagonal = np.arange(x.shape[1])
        covariance[:, diagonal, diagonal] += (1 + 1e-10 * covariance[:, diagonal, diagonal]) / np.maximum(
            self.counts, 1
        )
        lower = np.linalg.cholesky(covariance)
        whitened = np.linalg.solve(lower, design).reshape(-1, 3)
        precision = np.linalg.pinv(whitened[:, :2].T @ whitened[:, :2])
        mean = precision @ whitened[:, :2].T @ whitened[:, 2]
        count = int(self.read.sum())
        variance = float(np.sum((whitened[:, 2] - whitened[:, :2] @ mean) ** 2)) / count + 1e-300
        found = -np.log(lower[:, diagonal, diagonal]).sum() - count / 2 * (
            math.log(2 * math.pi * variance) + 1
        )
        found += self._log_jacobian
        return PathFit(
            coefficients, shape, float(found), mean, variance * precision, math.sqrt(variance), scale
        )

    def last_deviates(self, fit: PathFit, errors: Floats) -> Floats:
        """Each device's last block less what `fit` says of an unseen one, in standard deviations."""
        devices, last = np.arange(len(self.levels)), self.read.sum(axis=1) - 1

        def last_x(coefficients: Floats) -> Floats:
            return np.asarray(
                (self.effective_ages(coefficients)[devices, last] / fit.age_scale) ** fit.exponent
            )

        x = last_x(fit.coefficients)
        design = np.column_stack([np.ones(len(x)), x])
        variances = fit.noise_sd**2 * (
            _covariance(x[:, None], x[:, None], fit.shape)[:, 0, 0] + 1 / self.counts[devices, last]
        )
        variances += np.einsum("ij,jk,ik->i", design, fit.mean_covariance, design)
        for change in np.diag(errors):
            variances += (
                fit.mean[1] * (last_x(fit.coefficients + change) - last_x(fit.coefficients - change)) / 2
            ) ** 2
        return np.asarray((self.levels[devices, last] - design @ fit.mean) / np.sqrt(variances))

    def _x(self, coefficients: Floats, shape: Shape) -> tuple[Floats, float]:
        effective = self.effective_ages(coefficients)
        scale = float(np.median(effective[effective[:, -1] > 0, -1]))
        return np.minimum(effective / scale, 1e6) ** math.exp(shape.log_exponent) * self.read, scale

    def _owners(self) -> Ints:
        return np.asarray(self._slots // self.levels.shape[1])


def _covariance(x: Floats, noise_x: Floats, shape: Shape) -> Floats:
    """Without the noise, and in its units."""
    start, rate, process = np.exp([shape.start_size, shape.rate_size, shape.process_size])
    rows, columns = x[:, :, None], x[:, None]
    between = (
        start**2 + math.tanh(shape.correlation) * start * rate * (rows + columns) + rate**2 * rows * columns
    )
    return np.asarray(between + process**2 * np.minimum(noise_x[:, :, None], noise_x[:, None]))


def _merged(places: Ints, lengths: Floats, z: Floats) -> tuple[Ints, Floats, Floats]:
    """Like stresses in a block become one step. They are sorted first, so their spread survives."""
    if len(places) <= _MOST_STEPS:
        return places, lengths, z
    order = np.lexsort([*z.T[::-1], places])
    places, lengths, z = places[order], lengths[order], z[order]
    new = np.diff(np.arange(len(places)) * _MOST_STEPS // len(places), prepend=-1) > 0
    new[1:] |= (np.diff(places) > 0) | (np.abs(np.diff(z, axis=0)) > np.std(z, axis=0) / 2).any(axis=1)
    starts = np.flatnonzero(new)
    totals = np.add.reduceat(lengths, starts)
    return places[starts], totals, np.add.reduceat(z * lengths[:, None], starts) / totals[:, None]
