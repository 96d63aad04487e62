"""One step of kind `trend`: gate the reading, update the bank, run the network if due, set the status."""

import math

import numpy as np

from lifeleft_filters.core.arrays import Ints
from lifeleft_filters.core.jit import entry_kernel, kernel
from lifeleft_filters.core.records import Records
from lifeleft_filters.kalman.batch import Arrays, Batch, reading_at, write_step
from lifeleft_filters.kalman.belief import Scale, limit_level
from lifeleft_filters.kalman.gate import OUT_OF_DOMAIN, OUTLIER, STEP, USED
from lifeleft_filters.kalman.status import DEGRADING, FAILED, LEARNING, STEADY
from lifeleft_filters.kinds.trend.bank import EVEN, lowest_mean
from lifeleft_filters.kinds.trend.features import fill_features, scatter
from lifeleft_filters.kinds.trend.layout import QUANTILES, Belief, Posterior, belief_of
from lifeleft_filters.kinds.trend.network import (
    AT_ONCE,
    HORIZON,
    MEDIAN,
    Network,
    Singles,
    forward,
    posterior_of,
)
from lifeleft_filters.kinds.trend.tracker import WARM_UP, track

_HYSTERESIS = 4.0  # `degrading` begins at a wear score of 0, and ends this far below
_READINGS_TO_FAIL = 3.0
_NEAR_LIMIT, _NEARER = 0.5, 0.3  # of the margin; over the second, the hysteresis closes
_SMOOTHING = 0.03  # of the median life
_READINGS_TO_CONFIRM = 2.0
# The network runs again after so many readings, or once this share of the life or of the gap has gone.
_EVERY_WHILE_STEADY, _EVERY_WHILE_WEARING, _STALE = 16.0, 4.0, 0.03


@entry_kernel
def update_trend(scales: Records, arrays: Arrays, network: Network, waiting: Ints) -> None:
    """Readings that need the network wait, until `waiting` is full or one of their devices has another."""
    scale, batch, count = scales[0], Batch(*arrays), len(waiting) - AT_ONCE
    for index in range(len(batch.rows) + 1):
        must_run = count == AT_ONCE or index == len(batch.rows)
        for slot in range(count):
            must_run = must_run or batch.rows[waiting[slot]] == batch.rows[index]
        if must_run:
            forward(network, count)
            for slot in range(count):
                _take_outputs(batch, waiting[slot], scale, network, slot)
            count = 0
        if index < len(batch.rows) and _take_reading(batch, index, scale, network[1][count][0]):
            waiting[count], count = index, count + 1


@kernel
def _take_reading(batch: Batch, index: int, scale: Scale, features: Singles) -> bool:
    """True if the network must run on these `features`."""
    belief = belief_of(batch.beliefs[batch.rows[index]])
    header = belief.header
    age, reading, added_variance, limit = reading_at(batch, index, scale)
    outcome, innovation = OUT_OF_DOMAIN, math.nan
    if not math.isnan(reading):
        header.age = max(age, header.age)
        outcome, innovation = track(belief, reading, added_variance, limit)
        belief.past_limit = (belief.past_limit + 1.0) * (reading >= limit)
    if outcome != OUT_OF_DOMAIN and outcome != OUTLIER and _is_confirmed(belief, outcome):
        if header.readings < WARM_UP or belief.bank.count < WARM_UP - 2 or not belief.bank.elapsed > 0.0:
            header.status = FAILED if belief.past_limit >= _READINGS_TO_FAIL else LEARNING
            header.level, belief.due = scale.sign * belief.tracker.level, 0.0
        elif _is_due(belief, limit) or outcome != USED:
            fill_features(belief, limit, features)
            batch.outcomes[index], batch.innovations[index] = outcome, scale.sign * innovation
            return True
    write_step(batch, index, outcome, header.status, scale.sign * innovation)
    return False


@kernel
def _take_outputs(batch: Batch, index: int, scale: Scale, network: Network, slot: int) -> None:
    belief, limit = belief_of(batch.beliefs[batch.rows[index]]), limit_level(scale, batch.limits, index)
    header, outcome = belief.header, np.int64(batch.outcomes[index]).item()
    smooth = outcome == USED and header.status == DEGRADING
    _follow(belief.posterior, posterior_of(belief, limit, network, slot), smooth)
    header.status, level = _decide(belief, limit)
    header.level, header.horizon = scale.sign * level, HORIZON * belief.bank.elapsed
    # At fixed counts, so that one extra run does not shift all the later ones.
    every = _EVERY_WHILE_WEARING if belief.wearing else _EVERY_WHILE_STEADY
    belief.due = every - header.readings % every
    write_step(batch, index, outcome, header.status, batch.innovations[index])


@kernel
def _is_confirmed(belief: Belief, outcome: int) -> bool:
    """A run of spikes now and then passes for a step, so a step must last a little longer to count."""
    if belief.unconfirmed:
        belief.unconfirmed, belief.due = belief.unconfirmed - 1.0, 0.0
    elif outcome == STEP and not belief.wearing:
        belief.unconfirmed = _READINGS_TO_CONFIRM
    return not belief.unconfirmed


@kernel
def _is_due(belief: Belief, limit: float) -> bool:
    tracker, last = belief.tracker, belief.posterior
    belief.due -= 1.0
    moved = abs(tracker.level - last.tracked) > _STALE * abs(limit - last.tracked) + tracker.noise
    aged = tracker.age - last.age > _STALE * math.exp(last.log_lives[1])
    crossed = (tracker.level >= limit) != (last.tracked >= limit) or belief.past_limit == _READINGS_TO_FAIL
    return bool(belief.due <= 0.0 or moved or aged or crossed or limit != last.limit)


@kernel
def _follow(posterior: Posterior, fresh: Posterior, smooth: bool) -> None:
    """A short moving average keeps the noise of single readings out of the life."""
    step, lives = fresh.age - posterior.age, posterior.log_lives
    passed = step / math.exp(min(lives[MEDIAN], fresh.log_lives[MEDIAN]))
    kept = math.exp(-passed / _SMOOTHING) if smooth and fresh.limit == posterior.limit and step > 0.0 else 0.0
    for at in range(len(QUANTILES)):
        lives[at] = fresh.log_lives[at] + kept * (lives[at] - min(passed, 1.0) - fresh.log_lives[at])
    posterior.age, posterior.tracked, posterior.limit = fresh.age, fresh.tracked, fresh.limit
    posterior.wear_score, posterior.log_odds, posterior.level = fresh.wear_score, fresh.log_odds, fresh.level


@kernel
def _decide(belief: Belief, limit: float) -> tuple[float, float]:
    """The status and the level."""
    posterior, tracked = belief.posterior, belief.tracker.level
    level = posterior.level
    # Whatever the network says, a signal that has left all its noise behind is where it is.
    was_failed = belief.header.status == FAILED
    failed = tracked - limit > (0.0 if was_failed else 2.0 * max(scatter(belief), belief.tracker.noise))
    level = tracked if failed and level < limit else level
    failed |= level >= limit and (was_failed or belief.past_limit >= _READINGS_TO_FAIL)
    healthy = lowest_mean(belief.bank)
    # Damaged bearings fall back for a while, and sensors top out. Neither is a return to health.
    near = limit - level < _NEAR_LIMIT * (limit - healthy)
    if belief.wearing:
        back = level < healthy + belief.tracker.noise
        belief.wearing = failed or near or posterior.wear_score > (0.0 if back else -_HYSTERESIS)
    else:
        # Silence is worst close to the limit, so less evidence will do there.
        usual = belief.bank.means[EVEN]
        gone = (level - usual) / (limit - usual) if limit > usual else 0.0
        belief.wearing = (
            failed or posterior.wear_score > -_HYSTERESIS * max(gone - _NEAR_LIMIT, 0.0) / _NEARER
        )
    return (FAILED if failed else DEGRADING if belief.wearing else STEADY), level
