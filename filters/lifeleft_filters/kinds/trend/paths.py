"""The futures that a `trend` belief holds from one review to the next: a drift filter for each shape."""

import math

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.core.records import Records
from lifeleft_filters.kalman.belief import AGE, limit_level
from lifeleft_filters.kalman.first_passage import set_start, set_trend
from lifeleft_filters.kalman.step import KalmanState, increment_over, predict, transform_age
from lifeleft_filters.kinds.trend import curves
from lifeleft_filters.kinds.trend.layout import (
    CALM_LEVEL,
    DIFFUSION,
    MOST_PATHS,
    PATH_EXPONENT,
    PATH_ORIGIN,
    PATH_POWER,
    PATH_SIZE,
    PATH_STATE,
    PATH_WEIGHT,
    PATHS,
    REVIEW_AGE,
    SCATTER,
    WEARING,
    WINDOW,
)

# Real wear keeps to no formula, however well one has fitted so far.
_RATE_DOUBT = 0.08
_LEVEL_DOUBT = 0.008  # of the way to the limit
_SWING_SHARE = 0.15
_SLOWER_WEIGHT = 0.1
_FASTER_WEIGHT = 0.13
_FASTER_EXPONENT = 2.0
_LEAST_WEIGHT = 0.02


@kernel
def keep_paths(belief: Floats, moments: Floats, origin: float, unit: float, limit: float) -> None:
    """Turn the weighed curves into paths. The window's levels were (level − origin)/unit."""
    pooled = curves.POOLED
    total, bend, at = moments[pooled, curves.WEIGHT], 0.0, PATHS
    for shape in range(curves.WEAR_SHAPES):
        weight = moments[shape, curves.WEIGHT] / total
        if weight >= _LEAST_WEIGHT and at < PATHS + (MOST_PATHS - 2) * PATH_SIZE:
            power, exponent = curves.SHAPES[shape, curves.POWER], curves.SHAPES[shape, curves.EXPONENT]
            if power == curves.CRACK:
                power, exponent = 1.0, _like_a_crack(exponent, moments[shape], (limit - origin) / unit)
            _keep(belief, at, weight, power, exponent, moments[shape], origin, unit)
            bend += weight * (exponent + (power - 1.0) / belief[at + PATH_ORIGIN])
            at += PATH_SIZE
    _keep(belief, at, _SLOWER_WEIGHT, 1.0, 0.3 * max(bend, 0.0) - 0.2, moments[pooled], origin, unit)
    faster = 2.0 * max(bend, 0.0) + _FASTER_EXPONENT
    _keep(belief, at + PATH_SIZE, _FASTER_WEIGHT, 1.0, faster, moments[pooled], origin, unit)
    for unused in range(at + 2 * PATH_SIZE, PATHS + MOST_PATHS * PATH_SIZE, PATH_SIZE):
        belief[unused + PATH_WEIGHT] = 0.0
    belief[DIFFUSION] = moments[pooled, curves.DIFFUSION] / total * unit * unit


@kernel
def _like_a_crack(bend: float, sums: Floats, limit: float) -> float:
    """The exponent of the exponential that reaches the limit about when this crack would."""
    life_if_straight = max(limit * sums[curves.WEIGHT] - sums[curves.LEVEL], 0.0) / sums[curves.SLOPE]
    share_of_runaway = 1.0 - 1.0 / math.sqrt(1.0 + 2.0 * bend / 3.0 * life_if_straight)
    return bend / (1.0 - 0.5 * share_of_runaway)


@kernel
def _keep(
    belief: Floats,
    at: int,
    weight: float,
    power: float,
    exponent: float,
    sums: Floats,
    origin: float,
    unit: float,
) -> None:
    total = sums[curves.WEIGHT]
    level, slope = sums[curves.LEVEL] / total, sums[curves.SLOPE] / total
    since_onset = sums[curves.SINCE_ONSET] / total
    level_variance = max(sums[curves.LEVEL_SQUARE] / total - level * level, 0.0) + _LEVEL_DOUBT**2
    slope_variance = max(sums[curves.SLOPE_SQUARE] / total - slope * slope, 0.0) + (_RATE_DOUBT * slope) ** 2
    # What wandered may be part of a slow swing, which has bent the fit and will be taken back.
    wander = sums[curves.DIFFUSION] / total
    level_variance, slope_variance = level_variance + _SWING_SHARE * wander, slope_variance + wander
    covariance = sums[curves.PRODUCT] / total - level * slope
    rate_unit = unit * since_onset / (power * transform_age(since_onset, power))
    belief[at + PATH_WEIGHT], belief[at + PATH_ORIGIN] = weight, since_onset
    belief[at + PATH_POWER], belief[at + PATH_EXPONENT] = power, exponent
    state = KalmanState(
        origin + unit * level,
        rate_unit * slope,
        unit * unit * level_variance,
        unit * rate_unit * covariance,
        rate_unit * rate_unit * slope_variance,
    )
    for field in range(len(state)):
        belief[at + PATH_STATE + field] = state[field]


@kernel
def state_now(belief: Floats, at: int) -> KalmanState:
    """The path at a column, carried on from the review to the belief's age."""
    elapsed = (belief[AGE] - belief[REVIEW_AGE]) / belief[WINDOW]
    power, origin = belief[at + PATH_POWER], belief[at + PATH_ORIGIN]
    span = transform_age(origin + elapsed, power) - transform_age(origin, power)
    gain, growth = increment_over(belief[at + PATH_EXPONENT], span)
    at += PATH_STATE
    state = KalmanState(belief[at], belief[at + 1], belief[at + 2], belief[at + 3], belief[at + 4])
    return predict(state, gain, growth, belief[DIFFUSION] * elapsed)


@kernel
def fill_trend_mixtures(
    scales: Records, beliefs: Floats, limits: Floats, components: Records, ends: Ints
) -> None:
    count = 0
    for row in range(len(beliefs)):
        belief, limit = beliefs[row], limit_level(scales[0], limits, row)
        if not belief[WEARING]:
            state = KalmanState(min(belief[CALM_LEVEL], limit), 0.0, belief[SCATTER] ** 2, 0.0, 0.0)
            set_start(components[count], 1.0, state, limit, 0.0)
            set_trend(components[count], 1.0, 0.0, 0.0, 0.0, 0.0)
            count += 1
        for at in range(PATHS, PATHS + MOST_PATHS * PATH_SIZE, PATH_SIZE):
            if not (belief[WEARING] and belief[at + PATH_WEIGHT]):
                break
            pace = 1.0 / belief[WINDOW]
            since_onset = belief[at + PATH_ORIGIN] * belief[WINDOW] + belief[AGE] - belief[REVIEW_AGE]
            power, exponent = belief[at + PATH_POWER], belief[at + PATH_EXPONENT]
            set_start(components[count], belief[at + PATH_WEIGHT], state_now(belief, at), limit, 0.0)
            set_trend(components[count], power, exponent, since_onset, pace, belief[DIFFUSION] * pace)
            count += 1
        ends[row + 1] = count
