"""Spends a fixed budget of filters on a fleet's modes, shapes and lives."""

from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.kinds.fleet.modes import SideLaw
from lifeleft_filters.kinds.fleet.population import LOG_LIFE, SHAPE, Population, Priors, slice_population
from lifeleft_filters.kinds.fleet.regression import Family

_BUDGETS = (60, 80)  # as a rule, and for several modes or abrupt wear: a belief then takes 4 or 6 kB at most
_MOST_SHAPES = 30
_FEWEST_SHAPES = 5
_REACH = 2.9  # standard deviations of shape
_SHAPES_KEPT = 7  # however many slices of life are wanted
_STRAY_WEIGHT = 1e-3
_STRAY_LIVES = np.array([-1.0, 0.0, 1.0])
_STRAY_WIDENING = 2.0


class Mode(NamedTuple):
    share: float
    population: Population
    shape_doubt: float  # the standard deviation left in a device's shape after its whole life
    side_law: SideLaw | None


class Members(NamedTuple):
    priors: Priors
    modes: Floats
    sides: Floats | None


def lay_out_members(modes: list[Mode], family: Family, limit: float) -> Members:
    """All modes draw their shapes from one grid, so that they share the sums that side indices need."""
    wanted = [mode.population.slices_wanted(family) for mode in modes]
    budget = _BUDGETS[len(modes) > 1 or wanted[0] * _SHAPES_KEPT > _BUDGETS[0]] // len(modes)
    centres = np.array([mode.population.mean[SHAPE] for mode in modes])
    reaches = _REACH * np.sqrt([mode.population.covariance[SHAPE, SHAPE] for mode in modes])
    low, high = (centres - reaches).min(), (centres + reaches).max()
    slices = np.clip(wanted, 2, budget // _SHAPES_KEPT).tolist()
    affordable = max(
        (2 * reach / (budget // count - 1) for reach, count in zip(reaches, slices, strict=True))
    )
    useful = min(min(mode.shape_doubt for mode in modes), 2 * reaches.min() / (_FEWEST_SHAPES - 1))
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
    groups.append(_group(_strays(modes[0].population, family, limit), 0, modes[0], _STRAY_WIDENING))
    priors = Priors(*map(np.concatenate, zip(*(group.priors for group in groups), strict=True)))
    order = np.argsort(priors.shapes, kind="stable")
    sides = [group.sides for group in groups if group.sides is not None]
    return Members(
        Priors(*(column[order] for column in priors)),
        np.concatenate([group.modes for group in groups])[order],
        np.concatenate(sides)[order] if sides else None,
    )


def _possible(shapes: Floats, family: Family) -> Floats:
    return np.clip(shapes, np.log(0.02), np.log(49)) if family.power is None else shapes


def _group(priors: Priors, at: int, mode: Mode, widening: float) -> Members:
    sides = None if mode.side_law is None else mode.side_law.priors(priors, widening)
    return Members(priors, np.full(len(priors.shapes), float(at)), sides)


def _strays(population: Population, family: Family, limit: float) -> Priors:
    """A few vague members, for a device that wears far faster or slower than any in the history."""
    rows = []
    for log_factor in _STRAY_LIVES * max(1.0, 3 * np.sqrt(population.covariance[LOG_LIFE, LOG_LIFE])):
        mean = population.mean + log_factor * np.array([-(family.power or 0.0), 1.0, 0.0])
        life_sd = 0.7 / family.steepness(mean[SHAPE], mean[LOG_LIFE])
        vague = np.diag([1.0, life_sd**2, _STRAY_WIDENING**2 * population.covariance[-1, -1]])
        rows.append(slice_population(Population(mean, vague), family, _possible(mean[:1], family), 1, limit))
    strays = Priors(*map(np.concatenate, zip(*rows, strict=True)))
    return strays._replace(log_weights=np.full(len(rows), np.log(_STRAY_WEIGHT)))
