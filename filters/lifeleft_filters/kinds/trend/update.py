"""One step of kind `trend`: gate the reading, remember it, review if that is due, and set the status."""

import math

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.core.filter import Measurements, Steps
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.belief import AGE, HORIZON, LEVEL, STATUS, USED, limit_level, to_level
from lifeleft_filters.kalman.gate import HOLD, STEP
from lifeleft_filters.kalman.normal import below
from lifeleft_filters.kinds.trend.layout import (
    BLOCK_COUNT,
    BLOCK_SIZE,
    CALM_LEVEL,
    DUE,
    HIDDEN,
    JITTER,
    MEAN,
    MEAN_AGE,
    MOST_PATHS,
    PATH_SIZE,
    PATH_WEIGHT,
    PATHS,
    PROBATION,
    REVIEW_AGE,
    SCATTER,
    TRACK,
    WEARING,
    WINDOW,
)
from lifeleft_filters.kinds.trend.memory import first_block, last_block
from lifeleft_filters.kinds.trend.paths import state_now
from lifeleft_filters.kinds.trend.review import review
from lifeleft_filters.kinds.trend.tracker import WARM_UP, track

_PASTS_IN_HORIZON = 20.0
_STALE = 0.05  # of the window
_FAILED_CHANCE = 0.8
_READINGS_TO_FAIL = 3
_PROBATION = 2.0  # readings

_OUT_OF_DOMAIN = int(Outcome.OUT_OF_DOMAIN)
_LEARNING, _STEADY, _DEGRADING, _FAILED = map(float, Status)


@kernel
def update_trend(
    sign: float,
    model_limit: float,
    beliefs: Floats,
    measurements: Measurements,
    limits: Floats,
    window: Floats,
    fits: Floats,
    moments: Floats,
    report: Steps,
) -> None:
    rows, ages, values, doubts, _ = measurements
    after, outcomes, statuses, _, innovations = report
    for index in range(len(rows)):
        belief, limit = beliefs[rows[index]], limit_level(limits, index, sign, math.nan, model_limit)
        reading = to_level(values[index, 0], sign, math.nan)
        outcome, surprise = _OUT_OF_DOMAIN, math.nan
        if not math.isnan(reading):
            belief[AGE] = max(ages[index], belief[AGE])
            outcome, surprise = track(belief, belief[AGE], reading, doubts[index, 0], limit)
        if outcome != _OUT_OF_DOMAIN and outcome != HOLD and not _on_probation(belief, outcome):
            belief[DUE] -= 1.0
            stale = belief[WEARING] and belief[AGE] - belief[REVIEW_AGE] > _STALE * belief[WINDOW]
            if belief[USED] >= WARM_UP and (belief[DUE] < 0.5 or stale):
                review(belief, limit, window, fits, moments)
            belief[STATUS], level = _appraise(belief, limit)
            belief[LEVEL] = sign * level
            belief[HORIZON] = _PASTS_IN_HORIZON * (belief[AGE] - belief[first_block(belief) + MEAN_AGE])
        outcomes[index], statuses[index], innovations[index] = outcome, belief[STATUS], sign * surprise
        for column in range(len(belief)):
            after[index, column] = belief[column]


@kernel
def _on_probation(belief: Floats, outcome: int) -> bool:
    """A run of spikes now and then passes for a step, so a step must last a little longer to count."""
    if belief[PROBATION]:
        belief[PROBATION] -= 1.0
    elif outcome == STEP and not belief[WEARING]:
        belief[PROBATION] = _PROBATION
    return bool(belief[PROBATION] > 0)


@kernel
def _appraise(belief: Floats, limit: float) -> tuple[float, float]:
    """The status and the level."""
    blocks, newest = belief[BLOCK_COUNT] - belief[HIDDEN], last_block(belief)
    if (
        belief[USED] < WARM_UP
        or blocks < WARM_UP - 2
        or belief[first_block(belief) + MEAN_AGE] >= belief[AGE]
    ):
        past = 0
        while past < min(blocks, _READINGS_TO_FAIL) and belief[newest - past * BLOCK_SIZE + MEAN] >= limit:
            past += 1
        return (_FAILED if past == _READINGS_TO_FAIL else _LEARNING), belief[TRACK]
    # Whatever the longer view says, a signal that has left all its noise behind is where it is.
    if belief[TRACK] - limit > 2.0 * max(belief[SCATTER], belief[JITTER]):
        return _FAILED, belief[TRACK]
    if not belief[WEARING]:
        if belief[STATUS] == _FAILED and belief[TRACK] >= limit:
            return _FAILED, belief[TRACK]
        return (_FAILED if belief[CALM_LEVEL] >= limit else _STEADY), belief[CALM_LEVEL]
    total = level = beyond = 0.0
    for at in range(PATHS, PATHS + MOST_PATHS * PATH_SIZE, PATH_SIZE):
        weight = belief[at + PATH_WEIGHT]
        if not weight:
            break
        state = state_now(belief, at)
        total += weight
        level += weight * state.level
        beyond += weight * (1.0 - below((limit - state.level) / math.sqrt(state.level_variance)))
    # After a long gap the paths are too wide to be sure, though the readings are clearly past the limit.
    failed = beyond >= _FAILED_CHANCE * total or min(level / total, belief[TRACK]) - limit > belief[JITTER]
    return (_FAILED if failed else _DEGRADING), level / total
