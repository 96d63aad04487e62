"""Learns the wear curve of a fleet whose wear speeds up or slows down with its level, as a crack's does."""

import numpy as np
from scipy import optimize

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.data.history import History
from lifeleft_filters.data.series import despiked
from lifeleft_filters.kinds.fleet.curve import Curve

_MOST_PIECES = 24
_PIECES_A_DEVICE = 2
_ITERATIONS = 5


def fit_curve(history: History, rising: bool) -> Curve:
    """Device i is taken to cross piece j in slowness[i]·share[j]; the shares are the curve."""
    sign = 1.0 if rising else -1.0
    values = sign * despiked(history)
    spans = map(history.span, range(len(history.devices)))
    paths = [_monotone(history.ages[rows], values[rows]) for rows in spans]
    pieces = min(_PIECES_A_DEVICE * len(paths), int(np.median(np.diff(history.starts))), _MOST_PIECES)
    knots = _knots(paths, max(pieces, 2))
    times = np.diff([np.interp(knots, levels, ages, np.nan, np.nan) for ages, levels in paths])
    seen = np.isfinite(times)
    if len(knots) < 3 or not seen.any(axis=0).all():
        raise ModelError("the devices have too few levels in common for a wear curve")
    times, seen = np.nan_to_num(times[seen.any(axis=1)]), seen[seen.any(axis=1)]
    slowness = np.ones(len(times))
    for _ in range(_ITERATIONS):
        shares = times.sum(axis=0) / (slowness @ seen) + 1e-6 * times.mean()
        slowness = times.sum(axis=1) / (seen @ shares)
    wears = np.append(0.0, np.cumsum(shares)) / shares.sum()
    return Curve(knots, wears) if rising else Curve(-knots[::-1], -wears[::-1])


def _monotone(ages: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The ages and levels of the rising path that is nearest to the readings."""
    fit = optimize.isotonic_regression(values)
    firsts = fit.blocks[:-1]
    return np.add.reduceat(ages, firsts) / np.diff(fit.blocks), fit.x[firsts]


def _knots(paths: list[tuple[Floats, Floats]], pieces: int) -> Floats:
    """Spread partly by level and partly by the time spent there."""
    low = np.median([levels[0] for _, levels in paths])
    high = np.quantile([levels[-1] for _, levels in paths], 0.7)
    if not high > low:
        return np.array([low])
    grid = np.linspace(low, high, 400)
    spent = np.mean([np.interp(grid, levels, ages) for ages, levels in paths], axis=0)
    distance = (spent - spent[0]) / (np.ptp(spent) or 1.0) + np.linspace(0.0, 1.0, len(grid))
    return np.unique(np.interp(np.linspace(0.0, distance[-1], pieces + 1), distance, grid))
