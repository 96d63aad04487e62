"""The recursion of a weighted bank of Kalman filters.

A belief is the header, then a `MemberBelief` for each member, then any columns that a kind adds for itself.
"""

import math

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import entry_kernel, kernel
from lifeleft_filters.core.records import Records, record_dtype
from lifeleft_filters.kalman import status, step
from lifeleft_filters.kalman.batch import Arrays, Batch, Reading, reading_at, write_step
from lifeleft_filters.kalman.belief import (
    HEADER,
    HEADER_WIDTH,
    Header,
    Scale,
    header_of,
    limit_level,
    to_signal,
)
from lifeleft_filters.kalman.first_passage import NEGLIGIBLE_WEIGHT, set_start, set_trend
from lifeleft_filters.kalman.gate import OUT_OF_DOMAIN, OUTLIER, USED, innovation_gate, reset_level
from lifeleft_filters.kalman.step import KalmanState, load, store

_LEAST_WEIGHT = 1e-100  # so that a member can come back, and no product is slow to compute
_RATE_TOLERANCE = 0.3  # between sparse readings, wear this much off its prediction is no outlier


class BankParameters:
    scale: Scale
    age_factor: float  # 1/age_scale
    start: float  # the mean level of a new unit


class MemberParameters:
    power: float
    exponent: float
    diffusion: float  # this and the next two are variances
    wear_diffusion: float
    noise: float
    limit_shift: float
    limit_variance: float
    # Scratch: what an update's first pass over the members leaves for the second.
    increment: float
    growth: float
    process_noise: float
    precision: float  # 1/S
    z_square: float


class MemberBelief:
    weight: float
    state: KalmanState


MEMBER_BELIEF = record_dtype(MemberBelief)
MEMBER_WIDTH = MEMBER_BELIEF.itemsize // 8


@kernel
def member_beliefs(beliefs: Floats, count: int) -> Records:
    return beliefs[..., HEADER_WIDTH : HEADER_WIDTH + count * MEMBER_WIDTH].view(MEMBER_BELIEF)


@entry_kernel
def update_bank(given: Records, members: Records, arrays: Arrays) -> None:
    """`update_belief` for each reading. `given` holds one `BankParameters`."""
    bank, batch = given[0], Batch(*arrays)
    # Of the whole table at once: two views for each reading would slow a small bank by a tenth.
    headers = batch.beliefs[:, :HEADER_WIDTH].view(HEADER)
    filters = member_beliefs(batch.beliefs, len(members))
    for index, row in enumerate(batch.rows):
        header, reading = headers[row, 0], reading_at(batch, index, bank.scale)
        outcome, z = OUT_OF_DOMAIN, math.nan
        if not math.isnan(reading.level):
            margin = abs(reading.limit - bank.start) or abs(reading.limit) or 1.0
            outcome, z = update_belief(bank, members, header, filters[row], reading, margin)
        write_step(batch, index, outcome, header.status, z)


@kernel
def update_belief(
    bank: BankParameters, members: Records, header: Header, filters: Records, reading: Reading, margin: float
) -> tuple[int, float]:
    """A Kalman step for each member, and weight ← weight·N(y; x, S). Returns the outcome and z."""
    # A perfect sensor read twice at one age would divide zero by zero.
    added_variance = reading.added_variance + (1e-12 * margin) ** 2
    reading = Reading(max(reading.age, header.age), reading.level, added_variance, reading.limit)
    predicted = _predict_mixture(members, filters, header.age, bank.age_factor, reading)
    innovation, variance, wear, least_z_square = predicted
    sd = math.sqrt(variance + (_RATE_TOLERANCE * wear) ** 2)
    outcome, ramp = innovation_gate(header, innovation, sd, margin)
    total = 0.0
    for at in range(len(members)):
        own, member, state = filters[at], members[at], load(filters[at].state)
        increment, growth, process_noise = member.increment, member.growth, member.process_noise
        noise = member.noise + added_variance
        if outcome == USED:
            state = step.predict_and_update(state, increment, growth, process_noise, reading.level, noise)
            excess = min(member.z_square - least_z_square, 400.0)
            own.weight *= math.sqrt(member.precision) * math.exp(-0.5 * excess)
        else:
            state = step.predict(state, increment, growth, process_noise)
            if outcome != OUTLIER:
                rate_change = ramp * growth / increment if increment > 1e-30 else 0.0
                state = reset_level(state, reading.level, noise, rate_change)
        store(own.state, state)
        total += own.weight
    inverse = 1.0 / total
    for at in range(len(members)):
        filters[at].weight = max(filters[at].weight * inverse, _LEAST_WEIGHT)
    header.age = reading.age
    header.readings += outcome != OUTLIER
    if header.readings:
        _set_status(bank, members, header, filters, reading.limit)
    return outcome, bank.scale.sign * innovation / math.sqrt(variance)


@kernel
def _predict_mixture(
    members: Records, filters: Records, age: float, age_factor: float, reading: Reading
) -> tuple[float, float, float, float]:
    """The mixture's innovation ē = Σw·e, its variance Σw·(S + (e − ē)²), the wear Σw·δ·a, and min e²/S."""
    mean = scatter = wear = total = now = span = full_increment = full_growth = 0.0
    least_z_square, power, exponent = math.inf, math.nan, math.nan
    for at in range(len(members)):
        member, weight, state = members[at], filters[at].weight, load(filters[at].state)
        if member.power != power:
            power, exponent = member.power, math.nan
            now = step.transform_age(age * age_factor, power)
            span = step.transform_age(reading.age * age_factor, power) - now
        if member.exponent != exponent:
            exponent = member.exponent
            full_increment, full_growth = step.increment_over(exponent, span)
        increment, growth = step.clamp_step(state, full_increment, full_growth)
        innovation = reading.level - state.level - increment * state.rate
        process_noise = member.diffusion * (reading.age - age)
        process_noise += _wear_diffusion(member, now) * increment
        variance = step.predicted_variance(state, increment, process_noise) + member.noise
        variance += reading.added_variance
        member.increment, member.growth, member.process_noise = increment, growth, process_noise
        member.precision = 1.0 / variance
        member.z_square = min(innovation * innovation * member.precision, 1e300)
        least_z_square = min(least_z_square, member.z_square)
        if weight >= NEGLIGIBLE_WEIGHT:
            total += weight
            deviation = innovation - mean
            mean += deviation * weight / total
            scatter += weight * (variance + deviation * deviation * (1.0 - weight / total))
            wear += weight * increment * state.rate
    return mean, scatter / total, wear / total, least_z_square


@kernel
def _wear_diffusion(member: MemberParameters, transformed_age: float) -> float:
    """σ²·e^(b·t^p), the process noise for a unit of increment, which counts from the rate as it is now."""
    if member.wear_diffusion == 0:
        return 0.0
    return member.wear_diffusion * step.increment_over(member.exponent, transformed_age)[1]


@kernel
def _set_status(
    bank: BankParameters, members: Records, header: Header, filters: Records, limit: float
) -> None:
    """Set the level Σw·x, and the status from the members' weighted probabilities."""
    now, furthest = header.age * bank.age_factor, (header.age + header.horizon) * bank.age_factor
    level = total = past = reaching = 0.0
    for at in range(len(members)):
        member, weight, state = members[at], filters[at].weight, load(filters[at].state)
        if weight < NEGLIGIBLE_WEIGHT:
            continue
        total += weight
        level += weight * state.level
        own_limit, limit_variance = limit + member.limit_shift, member.limit_variance
        past += weight * status.probability_past(state.level, state.level_variance, own_limit, limit_variance)
        if reaching < status.DEGRADING_PROBABILITY:
            span = step.transform_age(furthest, member.power) - step.transform_age(now, member.power)
            increment = step.increment_over(member.exponent, span)[0]
            added_variance = member.diffusion * header.horizon + limit_variance
            reaching += weight * status.probability_reaching(state, increment, own_limit, added_variance)
    header.level = to_signal(bank.scale, level / total)
    header.status = status.decide_status(past / total, reaching, header.readings > 1, True, True)


@entry_kernel
def fill_bank_mixtures(
    given: Records, members: Records, beliefs: Floats, limits: Floats, components: Records, ends: Ints
) -> None:
    for row in range(len(beliefs)):
        limit, free = limit_level(given[0].scale, limits, row), components[ends[row] :]
        ends[row + 1] = ends[row] + fill_mixture(given[0], members, beliefs[row], limit, math.nan, free)


@kernel
def fill_mixture(
    bank: BankParameters, members: Records, belief: Floats, limit: float, variance: float, mixture: Records
) -> int:
    """A component for each member of any weight. `variance` is the limit's, or NaN for each member's own."""
    age, filters, count = header_of(belief).age, member_beliefs(belief, len(members)), 0
    for at in range(len(members)):
        member, own, component = members[at], filters[at], mixture[count]
        if own.weight >= NEGLIGIBLE_WEIGHT:
            limit_variance = member.limit_variance if math.isnan(variance) else variance
            set_start(component, own.weight, load(own.state), limit + member.limit_shift, limit_variance)
            set_trend(component, member.power, member.exponent, age, bank.age_factor, member.diffusion)
            component.wear_diffusion = _wear_diffusion(member, component.transformed_age)
            count += 1
    return count
