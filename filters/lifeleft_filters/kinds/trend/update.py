"""One step of kind `trend`: gate the reading, remember it, review if that is due, and set the status."""

import math

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.core.records import Records
from lifeleft_filters.kalman.batch import Arrays, Batch, reading_at, write_step
from lifeleft_filters.kalman.belief import AGE, HORIZON, LEVEL, READINGS, STATUS
from lifeleft_filters.kalman.gate import OUT_OF_DOMAIN, OUTLIER, STEP
from lifeleft_filters.kalman.normal import normal_cdf
from lifeleft_filters.kalman.status import DEGRADING, FAILED, LEARNING, STEADY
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


@kernel
def update_trend(scales: Records, arrays: Arrays, window: Floats, fits: Floats, moments: Floats) -> None:
    scale, batch = scales[0], Batch(*arrays)
    for index in range(len(batch.rows)):
        belief = batch.beliefs[batch.rows[index]]
        age, reading, added_variance, limit = reading_at(batch, index, scale)
        outcome, surprise = OUT_OF_DOMAIN, math.nan
        if not math.isnan(reading):
            belief[AGE] = max(age, belief[AGE])
            outcome, surprise = track(belief, belief[AGE], reading, added_variance, limit)
        if outcome != OUT_OF_DOMAIN and outcome != OUTLIER and not _on_probation(belief, outcome):
            belief[DUE] -= 1.0
            stale = belief[WEARING] and belief[AGE] - belief[REVIEW_AGE] > _STALE * belief[WINDOW]
            if belief[READINGS] >= WARM_UP and (belief[DUE] < 0.5 or stale):
                review(belief, limit, window, fits, moments)
            belief[STATUS], level = _appraise(belief, limit)
            belief[LEVEL] = scale.sign * level
            belief[HORIZON] = _PASTS_IN_HORIZON * (belief[AGE] - belief[first_block(belief) + MEAN_AGE])
        write_step(batch, index, outcome, belief[STATUS], scale.sign * surprise)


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
        belief[READINGS] < WARM_UP
        or blocks < WARM_UP - 2
        or belief[first_block(belief) + MEAN_AGE] >= belief[AGE]
    ):
        past = 0
        while past < min(blocks, _READINGS_TO_FAIL) and belief[newest - past * BLOCK_SIZE + MEAN] >= limit:
            past += 1
        return (FAILED if past == _READINGS_TO_FAIL else LEARNING), belief[TRACK]
    # Whatever the longer view says, a signal that has left all its noise behind is where it is.
    if belief[TRACK] - limit > 2.0 * max(belief[SCATTER], belief[JITTER]):
        return FAILED, belief[TRACK]
    if not belief[WEARING]:
        if belief[STATUS] == FAILED and belief[TRACK] >= limit:
            return FAILED, belief[TRACK]
        return (FAILED if belief[CALM_LEVEL] >= limit else STEADY), belief[CALM_LEVEL]
    total = level = beyond = 0.0
    for at in range(PATHS, PATHS + MOST_PATHS * PATH_SIZE, PATH_SIZE):
        weight = belief[at + PATH_WEIGHT]
        if not weight:
            break
        state = state_now(belief, at)
        total += weight
        level += weight * state.level
        beyond += weight * (1.0 - normal_cdf((limit - state.level) / math.sqrt(state.level_variance)))
    # After a long gap the paths are too wide to be sure, though the readings are clearly past the limit.
    failed = beyond >= _FAILED_CHANCE * total or min(level / total, belief[TRACK]) - limit > belief[JITTER]
    return (FAILED if failed else DEGRADING), level / total
