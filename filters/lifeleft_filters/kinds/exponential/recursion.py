"""The update of kind `exponential`: a line through the logarithms that outlives spikes, steps and bends."""

import math
from typing import NamedTuple

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.core.filter import Measurements, Steps
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.bank_kernels import FAILED_CHANCE
from lifeleft_filters.kalman.belief import (
    AGE,
    HORIZON,
    LEVEL,
    STATUS,
    USED,
    limit_level,
    to_level,
    to_reading,
)
from lifeleft_filters.kalman.first_passage import set_course, set_path
from lifeleft_filters.kalman.gate import HOLD, TAKE, judge
from lifeleft_filters.kalman.normal import below
from lifeleft_filters.kalman.step import STATE_WIDTH, State, advance, load, store, variance_after
from lifeleft_filters.kinds.exponential.line import (
    AGE_SQUARES,
    COUNT,
    FREEDOM,
    LINE_END,
    MEAN_AGE,
    PRODUCTS,
    add,
    clear,
    redundancy,
)
from lifeleft_filters.kinds.exponential.posterior import posterior, student_inflation

_KEPT = 8  # the latest readings, which are all that a belief remembers of them
SEEN = LINE_END
FIRST_AGE = LINE_END + 1
LIFE_SPAN = LINE_END + 2  # the furthest that the level has been from the limit
STEPPED = LINE_END + 3
BIAS = LINE_END + 4  # the recent mean of the prediction errors
NOISE = LINE_END + 5
WEARING = LINE_END + 6  # whether the rate is known to be above zero
COARSENESS = LINE_END + 7  # the variance that rounding adds, if the sensor has shown any
STATE = LINE_END + 8  # the posterior, at the belief's age
AGES = STATE + STATE_WIDTH
LEVELS = AGES + _KEPT
WIDTH = LEVELS + _KEPT

_SLIGHT = 0.04  # of the life span: a change smaller than this is put down to the sensor
_COARSEST = 0.15  # of the life span: the largest step that may be only the resolution of the sensor
_LEAST_NOISE = 1e-14  # a variance of logarithms: no sensor has seven good figures
_CLEAR_WEAR = 3.5  # a rate this many deviations above zero, and more while the noise is ill known
_IN_SIGHT = 0.05

_OUT_OF_DOMAIN = int(Outcome.OUT_OF_DOMAIN)
_LEARNING, _STEADY, _DEGRADING, _FAILED = map(float, Status)


class Settings(NamedTuple):
    """On the filter's scale, with NaN for what is not given."""

    sign: float
    offset: float
    limit: float
    limit_variance: float
    prior: State
    noise_guess: float
    horizon: float


@kernel
def update(
    settings: Settings,
    beliefs: Floats,
    measurements: Measurements,
    limits: Floats,
    report: Steps,
) -> None:
    rows, ages, values, doubts, _ = measurements
    after, outcomes, statuses, _, innovations = report
    for index in range(len(rows)):
        belief, level = beliefs[rows[index]], to_level(values[index, 0], settings.sign, settings.offset)
        outcomes[index], innovations[index] = _OUT_OF_DOMAIN, math.nan
        if not math.isnan(level):
            doubt = doubts[index, 0] / (values[index, 0] - settings.offset) ** 2 if doubts[index, 0] else 0.0
            age = max(ages[index], belief[AGE])
            limit = limit_level(limits, index, settings.sign, settings.offset, settings.limit)
            outcomes[index], innovations[index] = _take(settings, limit, belief, age, level, doubt)
            _appraise(settings, limit, belief)
        statuses[index] = belief[STATUS]
        for column in range(WIDTH):
            after[index, column] = belief[column]


@kernel
def _take(
    settings: Settings, limit: float, belief: Floats, age: float, level: float, doubt: float
) -> tuple[int, float]:
    ahead = advance(load(belief, STATE), age - belief[AGE], 1.0, 0.0)
    noise = belief[NOISE] * student_inflation(belief[FREEDOM]) + doubt
    error, spread = level - ahead.level, math.sqrt(ahead.level_variance + noise)
    surprise = settings.sign * error / spread if belief[STATUS] != _LEARNING or belief[SEEN] >= _KEPT else 0.0
    slot = int(belief[SEEN]) % _KEPT
    belief[AGES + slot], belief[LEVELS + slot], belief[AGE] = age, level, age
    belief[SEEN] += 1.0
    if belief[SEEN] <= _KEPT:
        # A spike among the first readings shows only once there are more, so they are fitted afresh.
        outcome = _fit_latest(belief, limit)
        belief[FIRST_AGE], belief[USED], belief[LIFE_SPAN] = belief[AGES], belief[COUNT], 0.0
        return outcome, surprise
    life_span = max(belief[LIFE_SPAN], limit - level)
    outcome, straying = judge(belief, error, spread, life_span)
    if belief[AGE_SQUARES] == 0 and age > belief[MEAN_AGE]:
        outcome = TAKE  # with no slope yet, nothing was predicted
    if outcome == HOLD:
        return outcome, surprise
    belief[USED] += 1.0
    if outcome != TAKE and belief[NOISE] <= _LEAST_NOISE and abs(error) < _COARSEST * life_span:
        # Readings that never varied, and then moved a little, show the sensor's resolution.
        belief[COARSENESS], outcome = error * error / 6.0, TAKE
    if outcome == TAKE or abs(error) < _SLIGHT * life_span:
        belief[BIAS] += 0.2 * (error + _lasting_bias(belief) - belief[BIAS])
        add(belief, age, level, belief[NOISE] / (belief[NOISE] + doubt))
        if _is_bent(belief, life_span):
            belief[STEPPED], belief[BIAS] = 1.0, 0.0
            _fit_latest(belief, limit)
        return TAKE, surprise
    _follow_step(belief, straying != 0)
    return outcome, surprise


@kernel
def _follow_step(belief: Floats, straying: bool) -> None:
    belief[STEPPED], belief[COUNT], belief[BIAS] = 1.0, 0.0, 0.0
    if straying:
        # The rate has changed too, and the readings that showed it are all that is known of the new one.
        belief[AGE_SQUARES] = belief[PRODUCTS] = 0.0
    for back in range(3 if straying else 1, 0, -1):
        slot = int(belief[SEEN] - back) % _KEPT
        add(belief, belief[AGES + slot], belief[LEVELS + slot], 1.0)


@kernel
def _is_bent(belief: Floats, life_span: float) -> bool:
    """Whether the readings have left the line for good, as when wear sets in after a healthy spell."""
    by_chance = min(1.5 * math.sqrt(redundancy(belief)), 3.2) * math.sqrt(belief[NOISE])
    return bool(belief[FREEDOM] > 2 * _KEPT and abs(belief[BIAS]) > max(by_chance, _SLIGHT * life_span))


@kernel
def _lasting_bias(belief: Floats) -> float:
    """Where errors persist, the level is nearer the latest readings than the line is."""
    return float(belief[BIAS] * (1.0 - 1.0 / redundancy(belief)))


@kernel
def _fit_latest(belief: Floats, limit: float) -> int:
    """Start the line again from the readings that are kept, less spikes. Returns the last one's outcome."""
    count = int(min(belief[SEEN], _KEPT))
    level, rate, reach = _majority_line(belief, count)
    reach = max(10.0 * reach, _SLIGHT * abs(limit - level))
    clear(belief)
    outcome = TAKE
    for back in range(count, 0, -1):
        slot = int(belief[SEEN] - back) % _KEPT
        age, reading = belief[AGES + slot], belief[LEVELS + slot]
        outcome = HOLD if abs(reading - level - rate * (age - belief[AGES])) > reach else TAKE
        if outcome == TAKE:
            add(belief, age, reading, 1.0)
    return outcome


@kernel
def _majority_line(belief: Floats, count: int) -> tuple[float, float, float]:
    """Of the lines through two readings, the one that passes closest to most: its start, rate and reach."""
    majority = max(count - 2 if count > 6 else count - 1, 4)
    best = 0.0, 0.0, math.inf
    for first in range(count if count > majority else 0):
        for second in range(first):
            span = belief[AGES + first] - belief[AGES + second]
            rate = (belief[LEVELS + first] - belief[LEVELS + second]) / span if span else 0.0
            level = belief[LEVELS + first] - rate * (belief[AGES + first] - belief[AGES])
            worst = next_worst = third_worst = 0.0
            for slot in range(count):
                miss = abs(belief[LEVELS + slot] - level - rate * (belief[AGES + slot] - belief[AGES]))
                third_worst = max(third_worst, min(miss, next_worst))
                next_worst = max(next_worst, min(miss, worst))
                worst = max(worst, miss)
            reach = next_worst if count - majority == 1 else third_worst
            if reach < best[2]:
                best = level, rate, reach
    return best


@kernel
def _appraise(settings: Settings, limit: float, belief: Floats) -> None:
    """Run EM, and set the level, the horizon and the status."""
    centred, noise, informed = posterior(
        belief,
        settings.prior,
        settings.noise_guess,
        max(belief[COARSENESS], _LEAST_NOISE),
        belief[STEPPED] > 0,
    )
    line = advance(centred, belief[AGE] - belief[MEAN_AGE], 1.0, 0.0)
    bias = _lasting_bias(belief)
    state = State(
        line.level + bias, line.rate, line.level_variance + bias**2, line.covariance, line.rate_variance
    )
    store(belief, STATE, state)
    gap = limit - state.level
    belief[NOISE], belief[LIFE_SPAN] = noise, max(belief[LIFE_SPAN], gap)
    belief[LEVEL] = to_reading(state.level, settings.sign, settings.offset)

    clear_wear = _CLEAR_WEAR + 12.0 / belief[FREEDOM]
    wearing = informed or state.rate > clear_wear * math.sqrt(state.rate_variance)
    belief[WEARING] = wearing
    horizon = (100.0 if wearing else 5.0) * (belief[AGE] - belief[FIRST_AGE])
    if informed:
        horizon = max(horizon, 10.0 * belief[LIFE_SPAN] / settings.prior.rate)
    belief[HORIZON] = horizon = horizon if math.isnan(settings.horizon) else settings.horizon

    beyond = gap + 2.0 * math.sqrt(settings.limit_variance)
    excess = max(state.rate * horizon, 0.0) - gap
    in_sight = below(excess / math.sqrt(variance_after(state, horizon, settings.limit_variance))) >= _IN_SIGHT
    if below(-beyond / math.sqrt(line.level_variance / redundancy(belief))) >= FAILED_CHANCE:
        belief[STATUS] = _FAILED if belief[FREEDOM] >= 3 else _LEARNING
    elif not informed and (belief[FREEDOM] < 3 or belief[AGE_SQUARES] == 0):
        belief[STATUS] = _LEARNING
    elif in_sight:
        belief[STATUS] = _DEGRADING if wearing else _LEARNING
    else:
        belief[STATUS] = _STEADY


@kernel
def lay_out(settings: Settings, beliefs: Floats, limits: Floats, paths: Floats, ends: Ints) -> None:
    for row in range(len(beliefs)):
        state = load(beliefs[row], STATE)
        if not beliefs[row, WEARING]:
            # Doubt about a rate that may well be zero is no reason to raise an alert.
            state = State(state.level, 0.0, state.level_variance, 0.0, 0.0)
        limit = limit_level(limits, row, settings.sign, settings.offset, settings.limit)
        set_path(paths[row], 1.0, state, limit, settings.limit_variance)
        set_course(paths[row], 1.0, 0.0, beliefs[row, AGE], 1.0, 0.0, 0.0)
        ends[row + 1] = row + 1
