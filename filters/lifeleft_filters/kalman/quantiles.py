"""Percentiles, means and chances of the remaining life, for a batch of beliefs.

Belief `i` is the mixture `paths[ends[i]:ends[i + 1]]`.
"""

import math

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.belief import HORIZON, STATUS
from lifeleft_filters.kalman.first_passage import (
    BASE,
    EXPONENT,
    GAP,
    ORIGIN,
    PACE,
    POWER,
    RATE,
    WEIGHT,
    failing,
)
from lifeleft_filters.kalman.step import warp

_LEARNING = float(Status.LEARNING)
_FAILED = float(Status.FAILED)

_LIFE_TOLERANCE = 1e-3  # of the last step, so the error that remains is far smaller
_CHANCE_TOLERANCE = 0.02  # in log odds
_MEAN_TOLERANCE = 2e-4
DEEPEST_SPLIT = 48


@kernel
def fill_chances(beliefs: Floats, paths: Floats, ends: Ints, within: Floats, chances: Floats) -> None:
    for row in range(len(beliefs)):
        for column in range(within.shape[1]):
            life = within[row, column]
            if beliefs[row, STATUS] == _FAILED:
                chances[row, column] = 1.0
            elif beliefs[row, STATUS] == _LEARNING or math.isnan(life):
                chances[row, column] = math.nan
            else:
                life = min(life, 1e9 * beliefs[row, HORIZON])
                chances[row, column] = failing(paths, ends[row], ends[row + 1], life)[0]


@kernel
def fill_percentiles(
    beliefs: Floats, paths: Floats, ends: Ints, probabilities: Floats, horizon: float, lives: Floats
) -> None:
    """`lives` comes in holding a guess or NaN for each percentile. A NaN horizon takes the belief's own."""
    for row in range(len(beliefs)):
        first, end = ends[row], ends[row + 1]
        furthest = beliefs[row, HORIZON] if math.isnan(horizon) else horizon
        life = math.nan if beliefs[row, STATUS] == _LEARNING else 0.0
        for column in range(len(probabilities)):
            if beliefs[row, STATUS] != _FAILED and life < math.inf:
                guess = lives[row, column]
                if not guess > life:
                    guess = max(_typical_life(paths, first, end, furthest), 1.1 * life)
                life = _percentile(paths, first, end, probabilities[column], guess, life, furthest)
            lives[row, column] = life


@kernel
def _typical_life(paths: Floats, first: int, end: int, horizon: float) -> float:
    """When the mean of the heaviest path reaches the limit: a place to start looking."""
    at = first
    for other in range(first, end):
        if paths[other, WEIGHT] > paths[at, WEIGHT]:
            at = other
    if first == end or paths[at, RATE] <= 0:
        return horizon
    span, exponent = abs(paths[at, GAP]) / paths[at, RATE], paths[at, EXPONENT]
    if exponent != 0:
        span = math.log(1.0 + exponent * span) / exponent
    life = (warp(paths[at, BASE] + span, 1.0 / paths[at, POWER]) - paths[at, ORIGIN]) / paths[at, PACE]
    return life if 0 < life < horizon else horizon


@kernel
def _percentile(
    paths: Floats, first: int, end: int, probability: float, guess: float, low: float, horizon: float
) -> float:
    """Newton's method on log odds against log life, where the curve is nearly straight, in a bracket."""
    odds = probability / (1.0 - probability)
    high, life, reach = math.inf, min(guess, horizon), 1.5
    last_miss, last_step, last_slope = math.inf, 0.0, 0.0
    for _ in range(200):
        chance, flux = failing(paths, first, end, life)
        if chance >= probability:
            high = life
        elif life >= horizon:
            return math.inf
        else:
            low = life
        miss = math.log(chance / ((1.0 - chance) * odds))
        slope = flux * life / (chance * (1.0 - chance))
        step = -miss / slope
        if abs(last_step) > 0 and abs(last_miss) < 0.5:
            # The density is only near the true derivative; the last step shows how near.
            step *= 0.5 * (slope + last_slope) * last_step / (miss - last_miss)
        proposal = life * math.exp(step)
        if abs(step) < _LIFE_TOLERANCE and abs(miss) < _CHANCE_TOLERANCE:
            return min(max(proposal, low), high, horizon)
        if not (low < proposal < high and abs(step) < reach and abs(miss) < 0.7 * abs(last_miss)):
            if high - low < 1e-3 * _LIFE_TOLERANCE * low or high < 1e-14 * horizon:
                return high
            step = 0.0
            if high == math.inf:
                proposal, reach = life * reach, reach * reach
            elif low == 0:
                proposal, reach = life / min(reach, 1e4), reach * reach
            else:
                proposal = math.sqrt(low * high)
        if proposal > horizon:
            proposal, step = horizon, 0.0
        life, last_miss, last_step, last_slope = proposal, miss, step, slope
    return life


@kernel
def fill_means(
    beliefs: Floats, paths: Floats, ends: Ints, horizon: float, pending: Floats, means: Floats
) -> None:
    """The mean of the life cut at the horizon. `pending` is room for `DEEPEST_SPLIT` rows of three."""
    for row in range(len(beliefs)):
        if beliefs[row, STATUS] == _LEARNING:
            means[row] = math.nan
        elif beliefs[row, STATUS] == _FAILED:
            means[row] = 0.0
        else:
            furthest = beliefs[row, HORIZON] if math.isnan(horizon) else horizon
            means[row] = _mean(paths, ends[row], ends[row + 1], furthest, pending)


@kernel
def _mean(paths: Floats, first: int, end: int, horizon: float, pending: Floats) -> float:
    """∫(1 − F) by adaptive Simpson's rule, over panels that double in length from the typical life.

    F only rises, so no drop can hide between two points. A panel is done when the drop across it is too
    small to matter, or is spread out and two estimates of its area agree.
    """
    typical = _typical_life(paths, first, end, horizon)
    total, left, at_left, depth = 0.0, 0.0, 1.0, 0
    while left < horizon and at_left > 0:
        if depth == 0:
            right = min(2.0 * left if left else typical, horizon)
            pending[0, 0] = right
            pending[0, 1] = 1.0 - failing(paths, first, end, right)[0]
            pending[0, 2] = 1.0 - failing(paths, first, end, 0.5 * (left + right))[0]
            depth = 1
        right, at_right, at_middle = pending[depth - 1, 0], pending[depth - 1, 1], pending[depth - 1, 2]
        width, drop = right - left, abs(at_left - at_right)
        area = width * (at_left + 4.0 * at_middle + at_right) / 6.0
        tolerance = _MEAN_TOLERANCE * (total + area)
        if drop * width > 2.0 * tolerance and depth < DEEPEST_SPLIT:
            at_early = 1.0 - failing(paths, first, end, left + 0.25 * width)[0]
            at_late = 1.0 - failing(paths, first, end, left + 0.75 * width)[0]
            finer = width * (at_left + 4.0 * (at_early + at_late) + 2.0 * at_middle + at_right) / 12.0
            steepest = max(at_left - at_early, at_early - at_middle, at_middle - at_late, at_late - at_right)
            abrupt = steepest > 0.6 * drop and steepest * width > 30.0 * tolerance
            if abrupt or abs(finer - area) > 4.0 * tolerance:
                pending[depth - 1, 2] = at_late
                pending[depth, 0] = left + 0.5 * width
                pending[depth, 1] = at_middle
                pending[depth, 2] = at_early
                depth += 1
                continue
            area = finer + (finer - area) / 15.0
        total += area
        left, at_left, depth = right, at_right, depth - 1
    return min(total, horizon)
