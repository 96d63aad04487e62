"""Maximum likelihood for a power law of wear, on a history whose ages and levels are of order one."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.data.history import History
from lifeleft_filters.kalman.likelihood import whiten
from lifeleft_filters.kalman.step import KalmanState

_LEAST_SD = 1e-6
_SD_BOUNDS = math.log(_LEAST_SD), math.log(1e3)
_BOUNDS = (math.log(0.1), math.log(30.0)), *[_SD_BOUNDS] * 4, (-6.0, 6.0)
_EXPONENTS_TRIED_FIRST = 0.3, 0.6, 1.0, 1.6, 2.5, 4.0, 7.0, 12.0, 20.0
_STEP = 0.05
_EXPONENT, _RATE_SD, _NOISE_SD, _CORRELATION = 0, 2, 4, 5


class Case(NamedTuple):
    """Which sources of uncertainty a model has, besides the diffusion that all have."""

    name: str
    unit_variation: bool
    sensor_noise: bool
    straight: bool = False  # holds the exponent at 1


class DriftEstimate(NamedTuple):
    """Vectors and matrices are over (start, rate)."""

    exponent: float
    mean: Floats
    mean_covariance: Floats  # how well the history determines that mean
    covariance: Floats  # from unit to unit
    diffusion_sd: float
    noise_sd: float
    log_likelihood: float


def count_parameters(case: Case) -> int:
    """Those that the optimiser moves, and the two means."""
    return len(_free(case)) + 2


def maximise(history: History, case: Case) -> tuple[float, DriftEstimate]:
    """The greatest log-likelihood, and the parameters to forecast with.

    Every reading counts, whether or not its unit went on to fail. On a few units the very top of the
    likelihood often has a spread of zero, and so false certainty. The parameters are therefore the mode
    of the posterior over log spreads, with the means integrated out; on many units that is the same point.
    """
    free = _free(case)
    bounds = [_BOUNDS[index] for index in free]
    defined = _defined_rows(history)

    def full(moved: Floats) -> Floats:
        point = np.array([0.0, *[-math.inf] * 4, 0.0])
        point[free] = moved
        return point

    def cost(moved: Floats, penalised: bool) -> float:
        point = full(moved)
        estimate = _estimate_at(history, defined, point)
        score = estimate.log_likelihood + (_log_penalty(estimate, point) if penalised else 0.0)
        return min(1e12, -score / len(history.ages))

    def search(guess: Floats, penalised: bool) -> tuple[float, Floats]:
        found = optimize.minimize(cost, guess, (penalised,), "L-BFGS-B", bounds=bounds, tol=1e-8)
        return found.fun, found.x

    # The plain likelihood is flat where a spread is near zero, so its search starts from the other's end.
    _, mode = min(
        (search(guess[free], True) for guess in _first_guesses(history, case)), key=lambda end: end[0]
    )
    likeliest = -search(mode, False)[0] * len(history.ages)
    if case.straight:
        return likeliest, _estimate_at(history, defined, full(mode))
    return likeliest, _allow_for_exponent(history, defined, full(mode))


def _allow_for_exponent(history: History, defined: Flags, point: Floats) -> DriftEstimate:
    """A model has one exponent. If that is uncertain, paths will deviate from its curve, as by diffusion."""
    step = np.array([_STEP, 0, 0, 0, 0, 0])
    lower, estimate, higher = (_estimate_at(history, defined, point + way * step) for way in (-1, 0, 1))
    curvature = (2 * estimate.log_likelihood - lower.log_likelihood - higher.log_likelihood) / _STEP**2
    deviation = estimate.mean[1] / math.sqrt(max(curvature, 4.0))
    return estimate._replace(diffusion_sd=math.hypot(estimate.diffusion_sd, deviation))


def _log_penalty(estimate: DriftEstimate, point: Floats) -> float:
    """The log of a prior that is broad in each spread and in the correlation, and the means' integral."""
    spreads = point[1:_CORRELATION][np.isfinite(point[1:_CORRELATION])]
    prior = np.sum(spreads - np.logaddexp(0.0, 2 * spreads)) - 2 * math.log(math.cosh(point[_CORRELATION]))
    return float(prior + 0.5 * np.linalg.slogdet(estimate.mean_covariance)[1])


def _defined_rows(history: History) -> Flags:
    """Rows at age 0 that all agree are a definition, as in "0% change", and say nothing of the sensor."""
    new: Flags = history.ages == 0
    return new & bool(new.sum() > 1 and np.ptp(history.values[new]) == 0)


def _free(case: Case) -> list[int]:
    fixed = [] if case.unit_variation else [_RATE_SD, _CORRELATION]
    fixed += [] if case.sensor_noise else [_NOISE_SD]
    fixed += [_EXPONENT] if case.straight else []
    return [index for index in range(6) if index not in fixed]


def _estimate_at(history: History, defined: Flags, point: Floats) -> DriftEstimate:
    """`point` is the logarithms of the exponent and four spreads, then the correlation's atanh."""
    exponent, start_sd, rate_sd, diffusion_sd, noise_sd = map(float, np.exp(point[:_CORRELATION]))
    shared = math.tanh(point[_CORRELATION]) * start_sd * rate_sd
    columns = np.column_stack([history.ages**exponent, np.ones(len(history.ages)), history.values[:, 0]])
    white = np.empty_like(columns)
    prior = KalmanState(0.0, 0.0, start_sd**2, shared, rate_sd**2)
    noises = np.where(defined, _LEAST_SD, max(noise_sd, _LEAST_SD)) ** 2
    log_variances = whiten(history.starts, history.ages, columns, prior, diffusion_sd**2, noises, white)
    design, target = white[:, 1::-1], white[:, 2]
    sizes = np.sqrt(np.einsum("ij,ij->j", design, design))
    design = design / sizes
    inverse = np.linalg.inv(design.T @ design + 1e-13 * np.eye(2))
    mean = inverse @ (target @ design)
    residuals = target - design @ mean
    return DriftEstimate(
        exponent,
        mean / sizes,
        inverse / np.outer(sizes, sizes),
        np.array([[start_sd**2, shared], [shared, rate_sd**2]]),
        diffusion_sd,
        noise_sd,
        -0.5 * float(log_variances + residuals @ residuals + len(target) * math.log(2 * math.pi)),
    )


def _first_guesses(history: History, case: Case) -> list[Floats]:
    """From a least-squares curve for each unit: its residual is taken as noise, and then as diffusion."""
    exponents = (1.0,) if case.straight else _EXPONENTS_TRIED_FIRST
    exponent, starts, rates, residuals = min(
        ((exponent, *_curves(history, exponent)) for exponent in exponents),
        key=lambda curves: float(curves[3] @ curves[3]),
    )
    residual_sd = float(residuals.std())
    noise = float(np.diff(residuals).std()) / math.sqrt(2)
    start_sd, rate_sd = (float(np.subtract(*np.percentile(each, [84, 16]))) / 2 for each in (starts, rates))
    guesses = (
        (exponent, start_sd + residual_sd, rate_sd + residual_sd, 0.5 * residual_sd, noise),
        (exponent, 0.3 * start_sd, 0.5 * rate_sd, 3.0 * residual_sd, 0.5 * noise),
    )
    return [np.append(np.log(np.clip(guess, 10 * _LEAST_SD, 100.0)), 0.0) for guess in guesses]


def _curves(history: History, exponent: float) -> tuple[Floats, Floats, Floats]:
    """Each unit's own start and rate, and every reading's residual."""
    owners, counts = history.owners(), np.diff(history.starts)
    trend, levels = history.ages**exponent, history.values[:, 0]
    mean_trend, mean_level = np.bincount(owners, trend) / counts, np.bincount(owners, levels) / counts
    trend, levels = trend - mean_trend[owners], levels - mean_level[owners]
    rates = np.bincount(owners, trend * levels) / (np.bincount(owners, trend * trend) + 1e-12)
    return mean_level - rates * mean_trend, rates, levels - rates[owners] * trend
