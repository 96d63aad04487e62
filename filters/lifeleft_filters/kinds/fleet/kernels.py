"""What a fleet belief knows beyond its bank: the device's own starting level, and its side indices.

A side index follows the same trend Λ as the health index, from a start and at a rate of its own:
y = c + A·Λ(t) + ε. That is a regression, so a few running sums for each trend hold all that the readings
say. They are weighed only when a forecast is wanted.
"""

import math
from typing import NamedTuple

from lifeleft_filters.core.arrays import Codes, Floats, Ints
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.bank_kernels import (
    EXPONENT,
    LIMIT,
    LIMIT_VARIANCE,
    MEMBER_WIDTH,
    OFFSET,
    PACE,
    POWER,
    SIGN,
    lay_out_bank,
)
from lifeleft_filters.kalman.belief import AGE, HEADER, to_level
from lifeleft_filters.kalman.gate import RECOVERY, STEP, TAKE
from lifeleft_filters.kalman.step import State, gain_over, load, store, warp

# The columns that follow the bank. After them come each side's last value, each side's Σy, and then for
# each trend ΣΛ, ΣΛ² and each side's ΣΛ·y.
EARLY_COUNT, EARLY_SUM, CLOSED, COUNT, SQUARES = range(5)
FIXED_WIDTH = 5
# A member's prior for one side. Each mean moves by its coupling times (a − the member's prior rate).
START, RATE, START_VARIANCE, COVARIANCE, RATE_VARIANCE, START_COUPLING, RATE_COUPLING = range(7)
# What the sides say of a member: χ², the Occam factor, and the slope and curvature of ln L in its rate.
# Then the logarithm of its weight, all told.
MISFIT, OCCAM, SLOPE, CURVATURE, SCORE = range(5)
VERDICT_WIDTH = 5

Miss = tuple[float, float, float, float]  # r, then u

_OUT_OF_THE_RUNNING = 8.0  # below the best member's score
_MISFIT_THAT_HALVES = 20.0  # χ² beyond what noise explains


class Extras(NamedTuple):
    at: int  # the first column after the bank
    early_age: float  # readings up to this age give the device's own starting level
    usual_start: float
    limit_per_start: float
    own_limit_variance: float  # once the starting level is known
    noise_sds: Floats  # of the sides, which are summed in these units
    jump: float  # a side that moves further than this between readings has spiked
    trends: Floats  # a power and an exponent a row
    axes: Floats  # for each mode, the rotation that makes the sides independent
    trend_of: Ints  # for each member
    mode_of: Ints
    rates: Floats
    priors: Floats


@kernel
def gather(
    extras: Extras,
    settings: Floats,
    beliefs: Floats,
    rows: Ints,
    ages: Floats,
    values: Floats,
    doubts: Floats,
    outcomes: Codes,
    after: Floats,
) -> None:
    """Add the readings that the bank has just taken to the sums, in `beliefs` and in `after`."""
    for index in range(len(rows)):
        sums = beliefs[rows[index], extras.at :]
        if outcomes[index] == TAKE:
            if ages[index] <= extras.early_age:
                sums[EARLY_COUNT] += 1.0
                sums[EARLY_SUM] += to_level(values[index, 0], settings[SIGN], settings[OFFSET])
            if values.shape[1] > 1 and not sums[CLOSED]:
                _add(extras, sums, ages[index] * settings[PACE], values[index, 1:], doubts[index, 1:])
        elif outcomes[index] == STEP or outcomes[index] == RECOVERY:
            # The sides have moved too, by amounts that the regression cannot follow.
            sums[CLOSED] = 1.0
        for column in range(len(sums)):
            after[index, extras.at + column] = sums[column]


@kernel
def _add(extras: Extras, sums: Floats, age: float, sides: Floats, doubts: Floats) -> None:
    count = len(sides)
    moved = doubt = square = 0.0
    for side in range(count):
        moved += (sides[side] - sums[FIXED_WIDTH + side]) ** 2
        sums[FIXED_WIDTH + side] = sides[side]
        doubt += doubts[side] / extras.noise_sds[side] ** 2
        square += (sides[side] / extras.noise_sds[side]) ** 2
    if not moved <= extras.jump**2:
        return
    weight = 1.0 / (1.0 + doubt)
    sums[COUNT] += weight
    sums[SQUARES] += weight * square
    for side in range(count):
        sums[FIXED_WIDTH + count + side] += weight * sides[side] / extras.noise_sds[side]
    power = warped = math.nan
    for trend in range(len(extras.trends)):
        if extras.trends[trend, 0] != power:
            power = extras.trends[trend, 0]
            warped = warp(age, power)
        gain = gain_over(extras.trends[trend, 1], warped)[0]
        at = FIXED_WIDTH + 2 * count + trend * (2 + count)
        sums[at] += weight * gain
        sums[at + 1] += weight * gain * gain
        for side in range(count):
            sums[at + 2 + side] += weight * gain * sides[side] / extras.noise_sds[side]


@kernel
def lay_out_fleet(
    extras: Extras,
    members: Floats,
    settings: Floats,
    beliefs: Floats,
    limits: Floats,
    draft: Floats,
    verdicts: Floats,
    paths: Floats,
    ends: Ints,
) -> None:
    """As `lay_out_bank`, from a `draft` of each belief that has heard the sides. Overwrites `members`."""
    shared_limit, shared_variance = members[0, LIMIT], members[0, LIMIT_VARIANCE]
    for row in range(len(beliefs)):
        sums = beliefs[row, extras.at :]
        for column in range(extras.at):
            draft[0, column] = beliefs[row, column]
        if sums[COUNT] > 0:
            _hear_sides(extras, members, settings, sums, draft[0], verdicts)
        known = extras.limit_per_start != 0 and sums[EARLY_COUNT] > 0
        shift = sums[EARLY_SUM] / sums[EARLY_COUNT] - extras.usual_start if known else 0.0
        for member in range(len(members)):
            members[member, LIMIT] = shared_limit + extras.limit_per_start * shift
            members[member, LIMIT_VARIANCE] = extras.own_limit_variance if known else shared_variance
        lay_out_bank(members, settings, draft, limits[row:], paths[ends[row] :], ends[row:])
        ends[row + 1] += ends[row]


@kernel
def _hear_sides(
    extras: Extras, members: Floats, settings: Floats, sums: Floats, belief: Floats, verdicts: Floats
) -> None:
    """Weigh each member by the sides' likelihood, and correct its rate by what they say of that."""
    _judge(extras, sums, verdicts)
    least, rates = math.inf, extras.rates
    for member in range(len(members)):
        reducible = verdicts[member, SLOPE] ** 2 / (verdicts[member, CURVATURE] + 1e-300)
        if verdicts[member, MISFIT] - reducible < least:  # false where a member has overflowed
            least = verdicts[member, MISFIT] - reducible
    # Sides that fit no member are not the wear seen in training, and get less of a say.
    expected = sums[COUNT] * extras.priors.shape[1]
    trust = 1.0 / (1.0 + max(least - expected - 3.0 * math.sqrt(2.0 * expected), 0.0) / _MISFIT_THAT_HALVES)
    power, exponent, warped, growth, best = math.nan, math.nan, 0.0, 1.0, -math.inf
    for member in range(len(members)):
        if members[member, POWER] != power:
            power, exponent = members[member, POWER], math.nan
            warped = warp(belief[AGE] * settings[PACE], power)
        if members[member, EXPONENT] != exponent:
            exponent = members[member, EXPONENT]
            growth = gain_over(exponent, warped)[1]
        at, shrink = HEADER + member * MEMBER_WIDTH, 1.0 / growth
        slope, curvature = verdicts[member, SLOPE] * shrink, verdicts[member, CURVATURE] * shrink * shrink
        state, gain, occam = _corrected(
            load(belief, at + 1), rates[member] * growth, trust * slope, trust * curvature
        )
        store(belief, at + 1, state)
        occam *= 1.0 + trust * (verdicts[member, OCCAM] - 1.0)
        verdicts[member, SCORE] = gain - 0.5 * (
            trust * verdicts[member, MISFIT] + math.log(occam / belief[at] ** 2)
        )
        if verdicts[member, SCORE] > best:
            best = verdicts[member, SCORE]
    total = 0.0
    for member in range(len(members)):
        relative = verdicts[member, SCORE] - best
        belief[HEADER + member * MEMBER_WIDTH] = (
            math.exp(relative) if relative > -_OUT_OF_THE_RUNNING else 0.0
        )
        total += belief[HEADER + member * MEMBER_WIDTH]
    for member in range(len(members)):
        belief[HEADER + member * MEMBER_WIDTH] *= 1.0 / total


@kernel
def _corrected(state: State, prior_rate: float, slope: float, curvature: float) -> tuple[State, float, float]:
    """The state times exp(slope·δ − curvature·δ²/2), δ being the rate less its prior mean.

    Also the logarithm of that factor's mean, as a gain less half the logarithm of an Occam factor.
    """
    departure = state.rate - prior_rate
    occam = 1.0 + curvature * state.rate_variance
    shrink = 1.0 / occam
    pull = (slope - curvature * departure) * shrink
    gain = departure * (slope - 0.5 * curvature * departure) + 0.5 * pull * pull * occam * state.rate_variance
    corrected = State(
        state.level + state.covariance * pull,
        state.rate + state.rate_variance * pull,
        max(state.level_variance - state.covariance**2 * curvature * shrink, 0.0),
        state.covariance * shrink,
        state.rate_variance * shrink,
    )
    return corrected, gain, occam


@kernel
def _judge(extras: Extras, sums: Floats, verdicts: Floats) -> None:
    """Integrate each side's start and rate, θ ~ N(m, P), out of its regression, for every member.

    The sums amount to two readings z = G·θ + ε of unit noise, with G = [[√n, √n·mean Λ], [0, spread of Λ]].
    With r = z − G·m and u = adj(G)·r, χ² gains (r·r + uᵀ·adj(P)·u)/|I + G·P·Gᵀ|. Unlike the usual form, this
    has nothing to cancel when Λ is huge, as it is for a steep member and an old device.
    """
    priors, axes, trend_of, mode_of = extras.priors, extras.axes, extras.trend_of, extras.mode_of
    count, root = priors.shape[1], math.sqrt(sums[COUNT])
    per_root = 1.0 / root
    lever = spread = per_spread = 0.0
    for member in range(len(priors)):
        at = FIXED_WIDTH + 2 * count + trend_of[member] * (2 + count)
        if member == 0 or trend_of[member] != trend_of[member - 1]:
            lever = sums[at] * per_root
            spread = math.sqrt(max(sums[at + 1] - lever * lever, 1e-12 * sums[at + 1] + 1e-200))
            per_spread = 1.0 / spread
        area, misfit, occam, slope, curvature = root * spread, sums[SQUARES], 1.0, 0.0, 0.0
        for side in range(count):
            level = tilt = 0.0
            for other in range(count):
                level += axes[mode_of[member], side, other] * sums[FIXED_WIDTH + count + other]
                tilt += axes[mode_of[member], side, other] * sums[at + 2 + other]
            level *= per_root
            tilt = (tilt - lever * level) * per_spread
            start, rate = priors[member, side, START], priors[member, side, RATE]
            lift, lean = priors[member, side, START_COUPLING], priors[member, side, RATE_COUPLING]
            own, joint = priors[member, side, START_VARIANCE], priors[member, side, COVARIANCE]
            moments = own, joint, priors[member, side, RATE_VARIANCE]
            determinant = 1.0 + root * (root * own + 2.0 * lever * joint) + sums[at + 1] * moments[2]
            determinant += area * area * (own * moments[2] - joint * joint)
            miss = (
                level - root * start - lever * rate,
                tilt - spread * rate,
                spread * level - lever * tilt - area * start,
                root * tilt - area * rate,
            )
            move = root * lift + lever * lean, spread * lean, area * lift, area * lean
            inverse = 1.0 / determinant
            misfit += _product(miss, miss, moments) * inverse - level * level - tilt * tilt
            slope += _product(miss, move, moments) * inverse
            curvature += _product(move, move, moments) * inverse
            occam *= determinant
        verdicts[member, MISFIT], verdicts[member, OCCAM] = misfit, occam
        verdicts[member, SLOPE], verdicts[member, CURVATURE] = slope, curvature


@kernel
def _product(left: Miss, right: Miss, moments: tuple[float, float, float]) -> float:
    """r·r' + uᵀ·adj(P)·u'."""
    start_variance, joint, rate_variance = moments
    plain = left[0] * right[0] + left[1] * right[1]
    crossed = joint * (left[2] * right[3] + left[3] * right[2])
    return plain + rate_variance * left[2] * right[2] + start_variance * left[3] * right[3] - crossed
