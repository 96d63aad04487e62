"""The recursion of a weighted bank of drift filters.

A belief is the header, then each member in turn, then any columns that a kind adds for itself.
"""

import math

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.core.filter import Measurements, Steps
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.belief import (
    AGE,
    HEADER,
    HORIZON,
    LEVEL,
    STATUS,
    USED,
    limit_level,
    to_level,
    to_reading,
)
from lifeleft_filters.kalman.first_passage import NEGLIGIBLE_WEIGHT, set_course, set_path
from lifeleft_filters.kalman.gate import HOLD, TAKE, follow, judge
from lifeleft_filters.kalman.normal import below
from lifeleft_filters.kalman.step import (
    STATE_WIDTH,
    advance,
    advance_and_correct,
    gain_over,
    load,
    store,
    variance_after,
    warp,
    within_range,
)

MEMBER_WIDTH = 1 + STATE_WIDTH  # its weight, then its state

# The columns of `members`, a row a member.
POWER, EXPONENT, DIFFUSION, WEAR_DIFFUSION, NOISE, LIMIT, LIMIT_VARIANCE = range(7)
# The entries of `settings`.
SIGN, OFFSET, PACE, BANK_LIMIT, START = range(5)
# The columns of `steps`, where the first pass over the members leaves its work for the second.
GAIN, GROWTH, WANDER, MISFIT, PRECISION = range(5)
STEP_WIDTH = 5

FAILED_CHANCE = 0.8
_LEAST_WEIGHT = 1e-100  # so that a member can come back, and no product is slow to compute
_IN_SIGHT = 0.05
_RATE_SLACK = 0.3  # between sparse readings, wear this much off its prediction is no spike

_OUT_OF_DOMAIN = int(Outcome.OUT_OF_DOMAIN)
_LEARNING, _STEADY, _DEGRADING, _FAILED = map(float, Status)


@kernel
def update_bank(
    members: Floats,
    settings: Floats,
    beliefs: Floats,
    measurements: Measurements,
    limits: Floats,
    steps: Floats,
    report: Steps,
) -> None:
    rows, ages, values, doubts, _ = measurements
    after, outcomes, statuses, _, innovations = report
    for index in range(len(rows)):
        belief = beliefs[rows[index]]
        limit = limit_level(limits, index, settings[SIGN], settings[OFFSET], settings[BANK_LIMIT])
        life_span = abs(limit - settings[START]) or abs(limit) or 1.0
        outcomes[index], innovations[index] = take_reading(
            members, settings, belief, ages[index], values[index, 0], doubts[index, 0], life_span, steps
        )
        appraise(members, settings, belief, limit)
        statuses[index] = belief[STATUS]
        for column in range(len(belief)):
            after[index, column] = belief[column]


@kernel
def take_reading(
    members: Floats,
    settings: Floats,
    belief: Floats,
    age: float,
    value: float,
    doubt: float,
    life_span: float,
    steps: Floats,
) -> tuple[int, float]:
    """Move every member on to `age` and offer it the reading. Returns the outcome and the surprise."""
    reading = to_level(value, settings[SIGN], settings[OFFSET])
    if math.isnan(reading):
        return _OUT_OF_DOMAIN, math.nan
    if not math.isnan(settings[OFFSET]):
        doubt /= (value - settings[OFFSET]) ** 2
    # A perfect sensor read twice at one age would divide zero by zero.
    doubt += (1e-12 * life_span) ** 2
    age = max(age, belief[AGE])
    error, variance, wear, least_misfit = _predict(members, settings, belief, age, reading, doubt, steps)
    spread = math.sqrt(variance + (_RATE_SLACK * wear) ** 2)
    outcome, straying = judge(belief, error, spread, life_span)
    total = 0.0
    for member in range(len(members)):
        at = HEADER + member * MEMBER_WIDTH
        state, gain, growth = load(belief, at + 1), steps[member, GAIN], steps[member, GROWTH]
        wander, noise = steps[member, WANDER], members[member, NOISE] + doubt
        if outcome == TAKE:
            state = advance_and_correct(state, gain, growth, wander, reading, noise)
            excess = min(steps[member, MISFIT] - least_misfit, 400.0)
            belief[at] *= math.sqrt(steps[member, PRECISION]) * math.exp(-0.5 * excess)
        else:
            state = advance(state, gain, growth, wander)
            if outcome != HOLD:
                state = follow(state, reading, noise, straying * growth / gain if gain > 1e-30 else 0.0)
        store(belief, at + 1, state)
        total += belief[at]
    inverse = 1.0 / total
    for at in range(HEADER, HEADER + len(members) * MEMBER_WIDTH, MEMBER_WIDTH):
        belief[at] = max(belief[at] * inverse, _LEAST_WEIGHT)
    belief[AGE] = age
    belief[USED] += outcome != HOLD
    return outcome, settings[SIGN] * error / math.sqrt(variance)


@kernel
def _predict(
    members: Floats, settings: Floats, belief: Floats, age: float, reading: float, doubt: float, steps: Floats
) -> tuple[float, float, float, float]:
    """The mixture's prediction error, its variance, the wear expected, and the best member's z²."""
    mean_error = scatter = wear = total = now = span = full_gain = full_growth = 0.0
    least_misfit, power, exponent = math.inf, math.nan, math.nan
    for member in range(len(members)):
        if members[member, POWER] != power:
            power, exponent = members[member, POWER], math.nan
            now = warp(belief[AGE] * settings[PACE], power)
            span = warp(age * settings[PACE], power) - now
        if members[member, EXPONENT] != exponent:
            exponent = members[member, EXPONENT]
            full_gain, full_growth = gain_over(exponent, span)
        at = HEADER + member * MEMBER_WIDTH
        weight, state = belief[at], load(belief, at + 1)
        gain, growth = within_range(state, full_gain, full_growth)
        error = reading - state.level - gain * state.rate
        wander = members[member, DIFFUSION] * (age - belief[AGE])
        wander += _wear_diffusion(members, member, now) * gain
        variance = variance_after(state, gain, wander) + members[member, NOISE] + doubt
        steps[member, GAIN], steps[member, GROWTH], steps[member, WANDER] = gain, growth, wander
        steps[member, PRECISION] = 1.0 / variance
        steps[member, MISFIT] = min(error * error * steps[member, PRECISION], 1e300)
        least_misfit = min(least_misfit, steps[member, MISFIT])
        if weight >= NEGLIGIBLE_WEIGHT:
            total += weight
            departure = error - mean_error
            mean_error += departure * weight / total
            scatter += weight * (variance + departure * departure * (1.0 - weight / total))
            wear += weight * gain * state.rate
    return mean_error, scatter / total, wear / total, least_misfit


@kernel
def _wear_diffusion(members: Floats, member: int, warped_age: float) -> float:
    """The variance that comes with a unit of gain, which is counted from the rate as it is now."""
    if members[member, WEAR_DIFFUSION] == 0:
        return 0.0
    return float(members[member, WEAR_DIFFUSION] * gain_over(members[member, EXPONENT], warped_age)[1])


@kernel
def appraise(members: Floats, settings: Floats, belief: Floats, limit: float) -> None:
    """Set the level and the status. The weights must add up to one."""
    if belief[USED] == 0:
        return
    now, furthest = belief[AGE] * settings[PACE], (belief[AGE] + belief[HORIZON]) * settings[PACE]
    level = total = past = in_sight = 0.0
    for member in range(len(members)):
        at = HEADER + member * MEMBER_WIDTH
        weight, state = belief[at], load(belief, at + 1)
        if weight < NEGLIGIBLE_WEIGHT:
            continue
        total += weight
        level += weight * state.level
        # A limit that differs from unit to unit is surely passed only well beyond its mean.
        beyond = limit + members[member, LIMIT] + 2.0 * math.sqrt(members[member, LIMIT_VARIANCE])
        if state.level > beyond or (beyond - state.level) ** 2 < 25.0 * state.level_variance:
            past += weight * below((state.level - beyond) / math.sqrt(state.level_variance))
        if in_sight < _IN_SIGHT:
            span = warp(furthest, members[member, POWER]) - warp(now, members[member, POWER])
            gain = gain_over(members[member, EXPONENT], span)[0]
            variance = variance_after(state, gain, members[member, DIFFUSION] * belief[HORIZON])
            excess = state.level + max(gain * state.rate, 0.0) - (limit + members[member, LIMIT])
            in_sight += weight * below(excess / math.sqrt(variance + members[member, LIMIT_VARIANCE]))
    belief[LEVEL] = to_reading(level / total, settings[SIGN], settings[OFFSET])
    if past >= FAILED_CHANCE * total:
        belief[STATUS] = _FAILED if belief[USED] > 1 else _LEARNING
    else:
        belief[STATUS] = _STEADY if in_sight < _IN_SIGHT else _DEGRADING


@kernel
def lay_out_bank(
    members: Floats, settings: Floats, beliefs: Floats, limits: Floats, paths: Floats, ends: Ints
) -> None:
    count = 0
    for row in range(len(beliefs)):
        belief = beliefs[row]
        shared = limit_level(limits, row, settings[SIGN], settings[OFFSET], settings[BANK_LIMIT])
        for member in range(len(members)):
            at = HEADER + member * MEMBER_WIDTH
            if belief[at] >= NEGLIGIBLE_WEIGHT:
                path, power, pace = paths[count], members[member, POWER], settings[PACE]
                limit, limit_variance = shared + members[member, LIMIT], members[member, LIMIT_VARIANCE]
                set_path(path, belief[at], load(belief, at + 1), limit, limit_variance)
                wear = _wear_diffusion(members, member, warp(belief[AGE] * pace, power))
                exponent, diffusion = members[member, EXPONENT], members[member, DIFFUSION]
                set_course(path, power, exponent, belief[AGE], pace, diffusion, wear)
                count += 1
        ends[row + 1] = count
