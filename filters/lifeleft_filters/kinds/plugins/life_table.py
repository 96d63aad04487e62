"""A life distribution as a table of fixed size, which a belief can hold.

A table has two rows: the logarithms of some lives, and the log odds of failure within each. Between them it
is linear. Percentiles, probabilities and the mean all come from it, so they cannot disagree.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.kinds.plugins.faults import ResultError

POINTS = 64
_STEPS = np.linspace(0.0, 1.0, POINTS)
_FINE_STEPS = np.linspace(0, POINTS - 1, 8 * POINTS)
_SURE = 14.0  # log odds: one in a million
_LEAST = 1 / (1 + math.exp(_SURE))
_ROUNDING = 1e-6  # by which a probability may lie outside 0 to 1
_MOST_PASSES = 8
_IN_HORIZONS = 1e-9, 100.0  # the lives that a table covers; a config may ask for a further horizon
_WITHOUT_HORIZON = 1e-9, 1e15


class Tabulated(NamedTuple):
    failed: float  # the probability that the device has failed already
    table: Floats  # given that it has not


def tabulate(distribution: Any, horizon: float) -> Tabulated:
    """From the samples or the function that `life_distribution` returned."""
    ends = np.log(horizon * np.array(_IN_HORIZONS) if horizon < math.inf else _WITHOUT_HORIZON)
    return _from_function(distribution, ends) if callable(distribution) else _from_samples(distribution, ends)


def _from_samples(samples: Any, ends: Floats) -> Tabulated:
    lives = np.asarray(samples, np.float64)
    if lives.ndim != 1 or not len(lives):
        raise ResultError(f"life_distribution returned an array of shape {lives.shape}, not a row of samples")
    lives = np.sort(lives)
    if math.isnan(lives[-1]):
        raise ResultError("life_distribution returned NaN")
    running = np.log(lives[lives > 0]) if lives[-1] > 0 else ends[:1]
    known = np.maximum(running[running < ends[1]], ends[0])
    shares = (np.arange(len(known)) + 0.5) / len(running)
    # The outermost samples each stand for some probability beyond themselves.
    reach = (known[-1] - known[0]) / 10 if len(known) else 0.0
    first, last = (known[0] - reach, min(known[-1] + reach, ends[1])) if len(known) else ends
    logs = np.concatenate([[first], known, [last]])
    odds = _log_odds(np.concatenate([[0.0], shares, [len(known) / len(running)]]))
    if len(logs) > POINTS:
        spread = _spread(logs, _positions(logs, odds))
        logs, odds = spread, np.interp(spread, logs, odds)
    else:
        logs, odds = (np.append(each, np.full(POINTS - len(each), each[-1])) for each in (logs, odds))
    return Tabulated(float(np.mean(lives <= 0)), _table(logs, odds))


def _from_function(function: Callable[[Floats], Any], ends: Floats) -> Tabulated:
    """Moves the points to where the probability changes, until no step between two of them is large."""
    logs, lives = ends[0] + (ends[1] - ends[0]) * _STEPS, np.zeros(POINTS + 1)
    for passes in range(1, _MOST_PASSES + 1):
        lives[1:] = np.exp(logs)
        found = _checked(function(lives.copy()))
        failed = float(found[0])
        odds = _log_odds((found[1:] - failed) / (1 - failed) if failed < 1 else found[1:])
        positions = _positions(logs, odds)
        if passes == _MOST_PASSES or (positions[1:] - positions[:-1]).max() < 3 / POINTS:
            break
        logs = _spread(logs, positions)
    return Tabulated(failed, _table(logs, odds))


def _checked(returned: Any) -> Floats:
    found, what = np.asarray(returned, np.float64), "the function from life_distribution returned"
    if found.shape != (POINTS + 1,):
        raise ResultError(f"{what} the shape {found.shape} for {POINTS + 1} lives")
    if not -_ROUNDING <= found.min() <= found.max() <= 1 + _ROUNDING:
        raise ResultError(f"{what} {found[np.argmax(np.abs(found - 0.5))]:g}, which is not a probability")
    # A device that has failed stays so, though an approximate formula may fall again.
    return np.maximum.accumulate(found)


def _log_odds(probabilities: Floats) -> Floats:
    inside = np.minimum(np.maximum(probabilities, _LEAST), 1 - _LEAST)
    return np.asarray(np.log(inside / (1 - inside)))


def _positions(logs: Floats, odds: Floats) -> Floats:
    """From 0 to 1. Equal steps are densest near the median, and leave some points for flat parts."""
    lengths = np.arcsinh(odds / 2) + (logs - logs[0]) / (logs[-1] - logs[0] or 1.0)
    return np.asarray((lengths - lengths[0]) / (lengths[-1] - lengths[0] or 1.0))


def _spread(logs: Floats, positions: Floats) -> Floats:
    return np.asarray(np.interp(_STEPS, positions, logs))


def _table(logs: Floats, odds: Floats) -> Floats:
    return np.array([logs + 1e-9 * _STEPS, odds])  # no two lives are equal, so it has an inverse


def probabilities_within(table: Floats, lives: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        odds = np.interp(np.log(np.maximum(lives, 0.0)), table[0], table[1], left=-np.inf)
    return np.where(odds > _SURE - 1e-6, 1.0, 1 / (1 + np.exp(-odds)))


def percentiles_of(table: Floats, probabilities: Floats) -> Floats:
    """Infinite where the device may never fail."""
    return np.asarray(np.exp(np.interp(_log_odds(probabilities), table[1], table[0], right=np.inf)))


def mean_of(table: Floats, horizon: float) -> float:
    """∫(1 − F) up to the horizon, or without one to the end of the table."""
    lives = np.exp(np.interp(_FINE_STEPS, np.arange(POINTS), table[0]))
    end = horizon if horizon < math.inf else lives[-1]
    lives = np.concatenate([[0.0], lives[lives < end], [end]])
    return float(np.trapezoid(1 - probabilities_within(table, lives), lives))
