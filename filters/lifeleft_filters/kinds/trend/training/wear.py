"""The prior on wear: how a level goes from 0 at the onset to 1 at the limit."""

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.kinds.trend.training.draws import Draws

OVERRUN = 1.12
"""A curve goes on to this share of its life, since the level must be estimated past the limit too."""
_PROGRESS = np.linspace(0, OVERRUN, 281)
_MIDDLES = (_PROGRESS[1:] + _PROGRESS[:-1]) / 2
_AT_LIMIT = 250


def _constant(draws: Draws) -> Floats:
    """Abrasion, corrosion, drift."""
    return np.ones(len(_MIDDLES))


def _power(draws: Draws) -> Floats:
    """From diffusion, which slows as the root of age, to fouling that starts gently."""
    return np.asarray((_MIDDLES + draws.scale(0.003, 0.3)) ** (draws.scale(0.45, 4.0) - 1))


def _exponential(draws: Draws) -> Floats:
    """Damage that feeds itself, as a spall does."""
    return np.exp(draws.scale(0.7, 8.0) * _MIDDLES)


def _crack(draws: Draws) -> Floats:
    """Paris's law, and a filter that clogs: the rate would be infinite at some age past the limit."""
    left = np.maximum(1 + draws.scale(0.02, 1.0) - _MIDDLES, 0.01)
    return np.asarray(left ** -draws.between(0.8, 3.0))


def _knee(draws: Draws) -> Floats:
    """One mechanism wears slowly, until a second takes over: cells, seals, coatings."""
    slow = (_MIDDLES + 0.02) ** min(draws.between(-0.6, 0.6), 0.0)
    if draws.chance(0.5):
        fast = np.exp(draws.scale(3.0, 15.0) * _MIDDLES)
    else:
        fast = 1 / (1 + np.exp((draws.between(0.4, 1.0) - _MIDDLES) / draws.scale(0.02, 0.15)))
    share = draws.between(0.08, 0.8)
    return np.asarray(share * slow / slow[:_AT_LIMIT].sum() + (1 - share) * fast / fast[:_AT_LIMIT].sum())


def _three_stages(draws: Draws) -> Floats:
    """The textbook's wear curve: running in, a long even stage, and wearing out."""
    stages = (
        np.exp(-_MIDDLES / draws.scale(0.02, 0.2)),
        _constant(draws),
        np.exp(draws.scale(3, 12) * _MIDDLES),
    )
    shares = draws.random.dirichlet([2, 4, 4])
    return np.asarray(shares @ [stage / stage[:_AT_LIMIT].sum() for stage in stages])


def _levelling(draws: Draws) -> Floats:
    """What is being used up runs short, so the wear slows again before the limit."""
    return np.asarray(0.15 + np.cosh((_MIDDLES - draws.between(0.2, 0.8)) / draws.scale(0.15, 0.6)) ** -2)


_RATES = {
    _constant: 0.32,
    _power: 0.08,
    _exponential: 0.12,
    _crack: 0.18,
    _knee: 0.15,
    _three_stages: 0.12,
    _levelling: 0.03,
}


def wear_curve(draws: Draws, progress: Floats) -> Floats:
    """The level at these shares of the time from the onset to the limit."""
    law = list(_RATES)[np.searchsorted(np.cumsum(list(_RATES.values())), draws.between(0, 0.9999))]
    rates, count = law(draws), len(_MIDDLES)
    if draws.chance(0.55):  # no material is even, and no duty
        process = draws.correlated if draws.chance(0.7) else draws.smooth
        rates = rates * np.exp(draws.scale(0.08, 0.7) * process(count, draws.scale(0.02, 0.4) * count))
    if draws.chance(0.33):  # near the end, a weakened part gives way faster than its law says
        rates = rates * (
            1 + draws.scale(0.7, 6) * np.exp(np.minimum(_MIDDLES - 1, 0) / draws.scale(0.03, 0.2))
        )
    if draws.chance(0.12):  # damage comes in shocks
        rates = rates * (draws.random.gamma(draws.scale(0.02, 1.0), size=count) + 1e-3)
    levels = np.append(0.0, np.cumsum(rates))
    levels /= levels[_AT_LIMIT]
    if draws.chance(0.3):  # a part settles, which may also improve it
        size = draws.scale(0.02, 0.3) if draws.chance(0.22) else -draws.scale(0.01, 0.12)
        levels = (1 - size) * levels - size * np.expm1(-_PROGRESS / draws.scale(0.01, 0.2))
    if draws.chance(0.015):  # it breaks before the level would have reached the limit
        levels = np.where(_PROGRESS < 1, levels * draws.between(0.2, 0.9), levels + 0.2)
    return np.asarray(np.interp(progress, _PROGRESS, np.minimum(levels, 3.0)))


def with_fallbacks(draws: Draws, levels: Floats, steps: float) -> Floats:
    """A damaged bearing is rolled smooth and then spalls again, so its level swings in proportion."""
    process = draws.correlated if draws.chance(0.6) else draws.smooth
    swings = process(len(levels), max(draws.scale(0.02, 0.3) * steps, 1.0))
    return np.asarray(levels * np.exp(draws.scale(0.05, 0.4) * swings))
