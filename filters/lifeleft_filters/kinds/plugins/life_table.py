"""A life distribution as a table of fixed size, which a belief can hold.

A table has two rows: the logarithms of some lives, and the log odds of failure within each. Between them it
is linear. Percentiles, probabilities and the mean all come from it, so they cannot disagree.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kinds.plugins.faults import ResultError

POINTS = 64
_FINE_STEPS = np.linspace(0, POINTS - 1, 8 * POINTS)
_SURE = 14.0  # log odds: one in a million
_LEAST = 1 / (1 + math.exp(_SURE))
_ROUNDING = 1e-6  # by which a probability may lie outside 0 to 1
_MOST_PASSES = 8
_LARGEST_STEP = 2.5  # between two points, in even steps
_IN_HORIZONS = 1e-9, 100.0  # the lives that a table covers; a config may ask for a further horizon
_WITHOUT_HORIZON = 1e-9, 1e15


class Tabulated(NamedTuple):
    failed: float  # the probability that the device has failed already
    table: Floats  # given that it has not


def tabulate(distribution: Any, horizon: float, earlier: Floats | None = None) -> Tabulated:
    """From the samples or the function that `life_distribution` returned. An `earlier` table saves calls."""
    spans = [horizon * each for each in _IN_HORIZONS] if horizon < math.inf else _WITHOUT_HORIZON
    first, last = map(math.log, spans)
    if not callable(distribution):
        return _from_samples(distribution, first, last)
    logs = np.linspace(first, last, POINTS) if earlier is None else earlier[0].copy()
    logs[0], logs[-1] = first, last
    return _from_function(distribution, logs)


def _from_samples(samples: Any, first: float, last: float) -> Tabulated:
    lives = np.asarray(samples, np.float64)
    if lives.ndim != 1 or not len(lives):
        raise ResultError(f"life_distribution returned an array of shape {lives.shape}, not a row of samples")
    lives = np.sort(lives)
    if math.isnan(lives[-1]):
        raise ResultError("life_distribution returned NaN")
    failed, table = int(lives.searchsorted(0.0, "right")), np.empty((2, POINTS))
    logs = np.log(lives[failed:]) if failed < len(lives) else np.array([first])
    _fill_from_samples(logs, first, last, np.empty((3, len(logs) + 2)), table)
    return Tabulated(failed / len(lives), table)


def _from_function(function: Callable[[Floats], Any], logs: Floats) -> Tabulated:
    """Moves the points to where the probability changes, until no step between two of them is large."""
    lives, points, table = np.zeros(POINTS + 1), np.empty((3, POINTS)), np.empty((2, POINTS))
    for _ in range(_MOST_PASSES):
        points[0], lives[0], lives[1:] = logs, 0.0, np.exp(logs)
        found, what = np.array(function(lives), np.float64), "the function from life_distribution returned"
        if found.shape != lives.shape:
            raise ResultError(f"{what} the shape {found.shape} for {len(lives)} lives")
        if (wrong := _fill_odds(found, points[1])) >= 0:
            raise ResultError(f"{what} {found[wrong]:g}, which is not a probability")
        if _spread(points, POINTS, table) < _LARGEST_STEP:
            break
        logs = table[0]
    return Tabulated(float(found[0]), points[:2])


@kernel
def _log_odds(probability: float) -> float:
    inside = min(max(probability, _LEAST), 1 - _LEAST)
    return math.log(inside / (1 - inside))


@kernel
def _fill_odds(found: Floats, odds: Floats) -> int:
    """Given no failure so far. Returns the place of a value that is no probability, or -1."""
    highest = 0.0
    for at in range(len(found)):
        if not -_ROUNDING <= found[at] <= 1 + _ROUNDING:
            return at
        # A device that has failed stays so, though an approximate formula may fall again.
        highest = max(highest, found[at])
        if at:
            odds[at - 1] = _log_odds((highest - found[0]) / (1 - found[0]) if found[0] < 1 else 1.0)
    return -1


@kernel
def _fill_from_samples(logs: Floats, first: float, last: float, points: Floats, table: Floats) -> None:
    known = 0
    while known < len(logs) and logs[known] < last:
        known += 1
        points[0, known], points[1, known] = max(logs[known - 1], first), _log_odds((known - 0.5) / len(logs))
    if known:
        # The outermost samples each stand for some probability beyond themselves.
        reach = (points[0, known] - points[0, 1]) / 10 + 1e-7
        first, last = points[0, 1] - reach, points[0, known] + reach
    points[0, 0], points[1, 0] = first, _log_odds(0.0)
    points[0, known + 1], points[1, known + 1] = last, _log_odds(known / len(logs))
    _spread(points, known + 2, table)


@kernel
def _spread(points: Floats, count: int, table: Floats) -> float:
    """Fill `table` from the first `count` points, and return their largest step. Their third row is scratch.

    Even steps are densest near the median, and leave some points for flat parts.
    """
    logs, odds, lengths, largest = points[0], points[1], points[2], 0.0
    for at in range(count):
        lengths[at] = math.asinh(odds[at] / 2) + (logs[at] - logs[0]) / (logs[count - 1] - logs[0])
        largest = max(largest, lengths[at] - lengths[max(at - 1, 0)])
    even, after = (lengths[count - 1] - lengths[0]) / (POINTS - 1), 1
    for at in range(POINTS):
        length = lengths[0] + at * even
        while after < count - 1 and lengths[after] < length:
            after += 1
        share = min((length - lengths[after - 1]) / max(lengths[after] - lengths[after - 1], 1e-300), 1.0)
        table[0, at] = logs[after - 1] + share * (logs[after] - logs[after - 1])
        table[1, at] = odds[after - 1] + share * (odds[after] - odds[after - 1])
    return float(largest / even)


@kernel
def _interpolate(value: float, known: Floats, wanted: Floats) -> float:
    """For a value within the rising `known`."""
    low, high = 0, len(known) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if known[middle] < value else (low, middle)
    share = (value - known[low]) / max(known[high] - known[low], 1e-300)
    return float(wanted[low] + share * (wanted[high] - wanted[low]))


@kernel
def probability_within(table: Floats, life: float) -> float:
    if not life > 0 or math.log(life) < table[0, 0]:
        return 0.0
    odds = _interpolate(min(math.log(life), table[0, -1]), table[0], table[1])
    return 1.0 if odds > _SURE - 1e-6 else 1 / (1 + math.exp(-odds))


@kernel
def _fill_probabilities(table: Floats, lives: Floats, found: Floats) -> None:
    for at in range(len(lives)):
        found[at] = probability_within(table, lives[at])


@kernel
def _fill_percentiles(table: Floats, probabilities: Floats, found: Floats) -> None:
    for at in range(len(probabilities)):
        odds = max(_log_odds(probabilities[at]), table[1, 0])
        found[at] = math.inf if odds > table[1, -1] else math.exp(_interpolate(odds, table[1], table[0]))


def probabilities_within(table: Floats, lives: Floats) -> Floats:
    _fill_probabilities(table, np.array(lives, np.float64), found := np.empty(len(lives)))
    return found


def percentiles_of(table: Floats, probabilities: Floats) -> Floats:
    """Infinite where the device may never fail."""
    _fill_percentiles(table, np.array(probabilities, np.float64), found := np.empty(len(probabilities)))
    return found


def mean_of(table: Floats, horizon: float) -> float:
    """∫(1 − F) up to the horizon, or without one to the end of the table."""
    lives = np.exp(np.interp(_FINE_STEPS, np.arange(POINTS), table[0]))
    end = horizon if horizon < math.inf else lives[-1]
    lives = np.concatenate([[0.0], lives[lives < end], [end]])
    return float(np.trapezoid(1 - probabilities_within(table, lives), lives))
