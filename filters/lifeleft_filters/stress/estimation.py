"""The coefficients of the stresses by maximum likelihood, with their standard errors from its curvature."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.stress.likelihood import PathFit, Paths, Shape

NO_LOAD = -50.0
"""Stands for a z of -inf."""

_ABSENT = -30.0  # the size of a part that is left out
_BOUNDS = Shape(2.5, 9.0, 9.0, 9.0, 2.5)  # each way from 0
_GREATEST_EFFECT = 8.0  # on ln A, of one standard deviation of z
_STEP = 0.02  # for the curvature


class Estimate(NamedTuple):
    fit: PathFit
    errors: Floats  # 0 for a coefficient that was given


def z_spreads(paths: Paths) -> Floats:
    """The standard deviation of each z over time, without the time at no load."""
    spreads = []
    for z in paths.z.T:
        weights = paths.steps * (z > NO_LOAD)
        mean = np.average(z, weights=weights) if weights.any() else 0.0
        spreads.append(math.sqrt(np.average((z - mean) ** 2, weights=weights)) if weights.any() else 0.0)
    return np.array(spreads)


def estimate(
    paths: Paths, given: Floats, process_noise: bool = True, near: PathFit | None = None
) -> Estimate:
    """`given` has NaN for each coefficient to be learnt. The search may start `near` another fit."""
    free, absent = np.isnan(given), {} if process_noise else {"process_size": _ABSENT}
    if paths.read.sum(axis=1).max() < 2:  # one reading cannot tell the unit's own wear from noise
        absent = {"start_size": _ABSENT, "rate_size": _ABSENT, "process_size": _ABSENT, "correlation": 0.0}
    names, count, spreads = (
        [name for name in Shape._fields if name not in absent],
        free.sum(),
        z_spreads(paths)[free],
    )

    of_noise: Floats | None = None

    def fit_at(point: Floats) -> PathFit:
        coefficients = given.copy()
        coefficients[free] = point[:count] / spreads
        return paths.fit(
            coefficients, Shape(**dict(zip(names, point[count:], strict=True)), **absent), of_noise
        )

    def cost(point: Floats) -> float:
        try:
            found = fit_at(point).log_likelihood
        except np.linalg.LinAlgError:
            found = math.nan
        return -found if math.isfinite(found) else 1e12

    # A machine without load does not wear, which only an exponent above 0 says.
    least = np.where(paths.z.min(axis=0)[free] <= NO_LOAD, 0.1 * spreads, -_GREATEST_EFFECT)
    limits = [getattr(_BOUNDS, name) for name in names]
    lower, upper = np.append(least, np.negative(limits)), np.append(np.full(count, _GREATEST_EFFECT), limits)
    if near:
        starts = [np.append(near.coefficients[free] * spreads, [getattr(near.shape, name) for name in names])]
    else:
        shapes = [Shape(log_exponent, rate_size=size) for log_exponent in (-0.5, 0.5) for size in (0.0, 3.0)]
        effects = np.array([-1.0, 0.2, 0.6, 1.5, 3.0] if count else [0.0]) / max(count, 1)
        starts = [
            np.append(np.full(count, effect), [getattr(shape, name) for name in names])
            for effect in effects
            for shape in shapes
        ]
    starts = sorted((np.clip(start, lower, upper) for start in starts), key=cost)[:2]
    bounds = list(zip(lower.tolist(), upper.tolist(), strict=True))

    def descend(start: Floats) -> Floats:
        return np.asarray(minimize(cost, start, bounds=bounds, options={"eps": 1e-5, "ftol": 1e-7}).x)

    best = min(map(descend, starts), key=cost)
    if count and "process_size" in names:
        # Scatter that differs between levels of stress must not steer a coefficient; only the mean wear may.
        of_noise = fit_at(best).coefficients
        best = descend(best)

    errors = np.zeros(len(given))
    if count:
        steps = _STEP * np.eye(len(best))
        steps[:count] /= 10
        curvature = np.array(
            [[_second_difference(cost, best, one, other) for other in steps] for one in steps]
        )
        # A size that has shrunk to nothing has no curvature, and no say.
        kept = (np.arange(len(best)) < count) | ((np.diag(curvature) > 0.1) & (best > lower) & (best < upper))
        values, axes = np.linalg.eigh(curvature[kept][:, kept])
        errors[free] = np.sqrt(axes[:count] ** 2 @ (1 / np.maximum(np.abs(values), 0.01))) / spreads
        # As for Student's t: few units understate their own spread.
        errors *= math.sqrt(len(paths.levels) / max(len(paths.levels) - count - 3, 1))
    return Estimate(fit_at(best), errors)


def _second_difference(cost: Callable[[Floats], float], point: Floats, one: Floats, other: Floats) -> float:
    corners = (
        cost(point + one + other)
        - cost(point + one - other)
        - cost(point - one + other)
        + cost(point - one - other)
    )
    return float(corners / (4 * one.sum() * other.sum()))
