"""Divides a fixed number of filters among a fleet's modes, shapes and lives."""

from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.kinds.fleet.modes import AuxiliaryPrior
from lifeleft_filters.kinds.fleet.population import LOG_LIFE, SHAPE, Population, Priors, slice_population
from lifeleft_filters.kinds.fleet.regression import Family

_BUDGETS = (60, 80)  # as a rule, and for several modes or abrupt wear: a belief then takes 4 or 6 kB at most
_MOST_SHAPES = 30
_FEWEST_SHAPES = 5
_REACH = 2.9  # standard deviations of shape
_SHAPES_KEPT = 7  # however many slices of life are wanted
_DIFFUSE_WEIGHT = 1e-3
_DIFFUSE_LIVES = np.array([-1.0, 0.0, 1.0])
_DIFFUSE_WIDENING = 2.0


class Mode(NamedTuple):
    share: float
    population: Population
    shape_sd: float  # the standard deviation left in a device's shape after its whole life
    auxiliary_prior: AuxiliaryPrior | None


class Members(NamedTuple):
    priors: Priors
    modes: Floats
    auxiliaries: Floats | None


def allocate_members(modes: list[Mode], family: Family, limit: float) -> Members:
    """All modes draw their shapes from one grid, so that they share the sums that auxiliary indices need."""
    wanted = [mode.population.slices_wanted(family) for mode in modes]
    budget = _BUDGETS[len(modes) > 1 or wanted[0] * _SHAPES_KEPT > _BUDGETS[0]] // len(modes)
    centres = np.array([mode.population.mean[SHAPE] for mode in modes])
    reaches = _REACH * np.sqrt([mode.population.covariance[SHAPE, SHAPE] for mode in modes])
    low, high = (centres - reaches).min(), (centres + reaches).max()
    slices = np.clip(wanted, 2, budget // _SHAPES_KEPT).tolist()
    affordable = max(2 * reach / (budget // count - 1) for reach, count in zip(reaches, slices, strict=True))
    useful = min(min(mode.shape_sd for mode in modes), 2 * reaches.min() / (_FEWEST_SHAPES - 1))
    step = max(affordable, useful, (high - low) / (_MOST_SHAPES - 1))
    steps = int((high - low) / step + 1e-9)
    grid = (low + high) / 2 + step * (np.arange(steps + 1) - steps / 2)
    groups = []
    for at, (mode, centre, reach, count) in enumerate(zip(modes, centres, reaches, slices, strict=True)):
        shapes = grid[np.abs(grid - centre) <= max(reach, step) * (1 + 1e-9)]
        priors = slice_population(mode.population, family, _possible(shapes, family), count, limit)
        groups.append(
            _group(priors._replace(log_weights=priors.log_weights + np.log(mode.share)), at, mode, 1.0)
        )
    groups.append(_group(_diffuse_priors(modes[0].population, family, limit), 0, modes[0], _DIFFUSE_WIDENING))
    priors = Priors(*map(np.concatenate, zip(*(group.priors for group in groups), strict=True)))
    order = np.argsort(priors.shapes, kind="stable")
    auxiliaries = [group.auxiliaries for group in groups if group.auxiliaries is not None]
    return Members(
        Priors(*(column[order] for column in priors)),
        np.concatenate([group.modes for group in groups])[order],
        np.concatenate(auxiliaries)[order] if auxiliaries else None,
    )


def _possible(shapes: Floats, family: Family) -> Floats:
    return np.clip(shapes, np.log(0.02), np.log(49)) if family.power is None else shapes


def _group(priors: Priors, at: int, mode: Mode, widening: float) -> Members:
    auxiliaries = None if mode.auxiliary_prior is None else mode.auxiliary_prior.priors(priors, widening)
    return Members(priors, np.full(len(priors.shapes), float(at)), auxiliaries)


def _diffuse_priors(population: Population, family: Family, limit: float) -> Priors:
    """A few diffuse members, for a device that wears far faster or slower than any in the history."""
    rows = []
    for log_factor in _DIFFUSE_LIVES * max(1.0, 3 * np.sqrt(population.covariance[LOG_LIFE, LOG_LIFE])):
        mean = population.mean + log_factor * np.array([-(family.power or 0.0), 1.0, 0.0])
        life_sd = 0.7 / family.steepness(mean[SHAPE], mean[LOG_LIFE])
        wide = np.diag([1.0, life_sd**2, _DIFFUSE_WIDENING**2 * population.covariance[-1, -1]])
        rows.append(slice_population(Population(mean, wide), family, _possible(mean[:1], family), 1, limit))
    diffuse = Priors(*map(np.concatenate, zip(*rows, strict=True)))
    return diffuse._replace(log_weights=np.full(len(rows), np.log(_DIFFUSE_WEIGHT)))
