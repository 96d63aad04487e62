"""What a fleet belief knows beyond its bank: the device's own starting level, and its auxiliary indices.

An auxiliary index follows the same trend Λ as the health index, from a start and at a rate of its own:
y = c + A·Λ(t) + ε. That is a regression, so a few running sums for each trend are sufficient statistics.
Their likelihood is computed only when a forecast is wanted.
"""

import math
from typing import NamedTuple

from numpy.lib.stride_tricks import as_strided

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import entry_kernel, kernel
from lifeleft_filters.core.records import Records, record_dtype
from lifeleft_filters.kalman.bank_kernels import BankParameters, fill_mixture, member_beliefs
from lifeleft_filters.kalman.batch import Arrays, Batch
from lifeleft_filters.kalman.belief import header_of, limit_level, to_level
from lifeleft_filters.kalman.gate import RECOVERY, STEP, USED
from lifeleft_filters.kalman.step import KalmanState, increment_over, load, store, transform_age

Residual = tuple[float, float, float, float]  # r, then u

_NEGLIGIBLE_LOG_WEIGHT = 8.0  # below the best member's
_CHI_SQUARE_THAT_HALVES = 20.0  # beyond what noise explains


class FleetParameters:
    bank: BankParameters
    bank_width: int
    early_age: float  # readings up to this age give the device's own starting level
    usual_start: float
    limit_per_start: float
    own_limit_variance: float  # once the starting level is known
    jump: float  # auxiliary indices that move further than this between readings have spiked


class Totals:
    """The columns that follow the bank. `Sums` follows them."""

    early_count: float
    early_sum: float
    closed: float  # whether a step has ended the regression
    count: float
    squares: float  # Σy², over all auxiliary indices


class Sums(NamedTuple):
    """Views of a belief. y is in units of its noise."""

    last: Floats  # each index's latest value
    values: Floats  # Σy
    trends: Floats  # ΣΛ, for each trend
    trend_squares: Floats
    products: Floats  # ΣΛ·y, by trend and index


class AuxiliaryPrior:
    """Each mean moves by its coupling times (a − the member's prior rate)."""

    state: KalmanState  # over c and A
    start_coupling: float
    rate_coupling: float


class AuxiliaryModel(NamedTuple):
    noise_sds: Floats
    trends: Records  # a member with each distinct power and exponent
    axes: Floats  # for each fault mode, the rotation that makes the indices independent
    trend_of: Ints  # for each member, as are the rest
    mode_of: Ints
    rates: Floats
    priors: Records  # an `AuxiliaryPrior` for each index


class Likelihood:
    """Scratch: what the auxiliary indices say of a member."""

    chi_square: float
    occam: float  # the Occam factor, as a determinant
    slope: float  # of ln L in the member's rate
    curvature: float
    log_weight: float  # the member's, all told


Tables = tuple[Records, Records, AuxiliaryModel, Floats, Records]  # the last two are scratch
TOTALS, LIKELIHOOD = record_dtype(Totals), record_dtype(Likelihood)
TOTALS_WIDTH = TOTALS.itemsize // 8


@kernel
def _totals_of(fleet: FleetParameters, belief: Floats) -> Totals:
    totals: Totals = belief[fleet.bank_width : fleet.bank_width + TOTALS_WIDTH].view(TOTALS)[0]
    return totals


@kernel
def _sums_of(fleet: FleetParameters, belief: Floats, count: int, trends: int) -> Sums:
    rest = belief[fleet.bank_width + TOTALS_WIDTH :]
    by_trend = as_strided(rest[2 * count :], (trends, 2 + count), (8 * (2 + count), 8))
    return Sums(rest[:count], rest[count : 2 * count], by_trend[:, 0], by_trend[:, 1], by_trend[:, 2:])


@entry_kernel
def accumulate(given: Records, noise_sds: Floats, trends: Records, arrays: Arrays) -> None:
    """Add the readings that the bank has used to the sums, with the weight 1/(1 + added variance)."""
    fleet, batch = given[0], Batch(*arrays)
    ages, values, added_variances = batch.ages, batch.values, batch.added_variances
    for at in range(len(ages)):
        belief, outcome = batch.beliefs[batch.rows[at]], batch.outcomes[at]
        totals = _totals_of(fleet, belief)
        if outcome == USED and ages[at] <= fleet.early_age:
            totals.early_count += 1.0
            totals.early_sum += to_level(fleet.bank.scale, values[at, 0])
        if outcome in (STEP, RECOVERY):
            # The auxiliary indices have moved too, by amounts that the regression cannot follow.
            totals.closed = 1.0
        if outcome == USED and len(noise_sds) and not totals.closed:
            sums, indices = _sums_of(fleet, belief, len(noise_sds), len(trends)), values[at, 1:]
            moved = added_variance = 0.0
            for index in range(len(indices)):
                moved += (indices[index] - sums.last[index]) ** 2
                sums.last[index] = indices[index]
                added_variance += added_variances[at, 1 + index] / noise_sds[index] ** 2
            if moved <= fleet.jump**2:
                age, weight = ages[at] * fleet.bank.age_factor, 1.0 / (1.0 + added_variance)
                _add(totals, sums, trends, age, indices, noise_sds, weight)
        for column in range(fleet.bank_width, len(belief)):
            batch.after[at, column] = belief[column]


@kernel
def _add(
    totals: Totals, sums: Sums, trends: Records, age: float, indices: Floats, sds: Floats, weight: float
) -> None:
    """Add w, w·y², w·y, w·Λ, w·Λ² and w·Λ·y to their sums."""
    square = 0.0
    for index in range(len(indices)):
        square += (indices[index] / sds[index]) ** 2
        sums.values[index] += weight * indices[index] / sds[index]
    totals.count += weight
    totals.squares += weight * square
    power = transformed = math.nan
    for at in range(len(trends)):
        if trends[at].power != power:
            power = trends[at].power
            transformed = transform_age(age, power)
        trend = increment_over(trends[at].exponent, transformed)[0]
        sums.trends[at] += weight * trend
        sums.trend_squares[at] += weight * trend * trend
        for index in range(len(indices)):
            sums.products[at, index] += weight * trend * indices[index] / sds[index]


@entry_kernel
def fill_fleet_mixtures(
    tables: Tables, beliefs: Floats, limits: Floats, components: Records, ends: Ints
) -> None:
    """As `fill_bank_mixtures`, from a `draft` of each belief that is conditioned on the auxiliary indices.

    The limit moves by limit_per_start·(the device's mean early level − usual_start).
    """
    given, members, model, draft, scratch = tables
    fleet, filters = given[0], member_beliefs(draft, len(members))
    for row in range(len(beliefs)):
        belief, limit = beliefs[row], limit_level(fleet.bank.scale, limits, row)
        age, totals = header_of(belief).age, _totals_of(fleet, belief)
        for column in range(len(draft)):
            draft[column] = belief[column]
        if totals.count > 0:
            sums = _sums_of(fleet, belief, len(model.noise_sds), len(model.trends))
            _marginal_likelihoods(model, totals, sums, scratch)
            readings = totals.count * len(model.noise_sds)
            _condition(members, model.rates, filters, age * fleet.bank.age_factor, readings, scratch)
        known = fleet.limit_per_start != 0 and totals.early_count > 0
        if known:
            limit += fleet.limit_per_start * (totals.early_sum / totals.early_count - fleet.usual_start)
        variance, free = fleet.own_limit_variance if known else math.nan, components[ends[row] :]
        ends[row + 1] = ends[row] + fill_mixture(fleet.bank, members, draft, limit, variance, free)


@kernel
def _condition(
    members: Records, rates: Floats, filters: Records, age: float, readings: float, likelihoods: Records
) -> None:
    """weight ← weight·L^τ, and update each member's rate by L^τ. The tempering τ is 1 while χ² is usual."""
    least = math.inf
    for at in range(len(members)):
        found = likelihoods[at]
        unexplained = found.chi_square - found.slope**2 / (found.curvature + 1e-300)
        if unexplained < least:  # false where a member has overflowed
            least = unexplained
    # Indices that fit no member are not the wear seen in training, and count for less.
    excess = max(least - readings - 3.0 * math.sqrt(2.0 * readings), 0.0)
    tempering = 1.0 / (1.0 + excess / _CHI_SQUARE_THAT_HALVES)
    power, exponent, transformed, growth, best = math.nan, math.nan, 0.0, 1.0, -math.inf
    for at in range(len(members)):
        member, own, found = members[at], filters[at], likelihoods[at]
        if member.power != power:
            power, exponent = member.power, math.nan
            transformed = transform_age(age, power)
        if member.exponent != exponent:
            exponent = member.exponent
            growth = increment_over(exponent, transformed)[1]
        shrink = 1.0 / growth
        slope, curvature = tempering * (found.slope * shrink), tempering * (found.curvature * shrink * shrink)
        state, log_factor, occam = _update_rate(load(own.state), rates[at] * growth, slope, curvature)
        store(own.state, state)
        occam *= 1.0 + tempering * (found.occam - 1.0)
        found.log_weight = log_factor - 0.5 * (tempering * found.chi_square + math.log(occam / own.weight**2))
        if found.log_weight > best:
            best = found.log_weight
    total = 0.0
    for at in range(len(members)):
        relative = likelihoods[at].log_weight - best
        filters[at].weight = math.exp(relative) if relative > -_NEGLIGIBLE_LOG_WEIGHT else 0.0
        total += filters[at].weight
    for at in range(len(members)):
        filters[at].weight *= 1.0 / total


@kernel
def _update_rate(
    state: KalmanState, prior_rate: float, slope: float, curvature: float
) -> tuple[KalmanState, float, float]:
    """The state times exp(slope·d − curvature·d²/2), d being the rate less its prior mean.

    Also that factor's mean, e^log_factor/√occam, as its two parts.
    """
    deviation = state.rate - prior_rate
    occam = 1.0 + curvature * state.rate_variance
    shrink = 1.0 / occam
    score = (slope - curvature * deviation) * shrink
    log_factor = deviation * (slope - 0.5 * curvature * deviation)
    log_factor += 0.5 * score * score * occam * state.rate_variance
    updated = KalmanState(
        state.level + state.covariance * score,
        state.rate + state.rate_variance * score,
        max(state.level_variance - state.covariance**2 * curvature * shrink, 0.0),
        state.covariance * shrink,
        state.rate_variance * shrink,
    )
    return updated, log_factor, occam


@kernel
def _marginal_likelihoods(model: AuxiliaryModel, totals: Totals, sums: Sums, likelihoods: Records) -> None:
    """Integrate each index's start and rate, θ ~ N(m, P), out of its regression, for every member.

    The sums amount to two readings z = G·θ + ε of unit noise, with G = [[√n, √n·mean Λ], [0, spread of Λ]].
    With r = z − G·m and u = adj(G)·r, χ² gains (r·r + uᵀ·adj(P)·u)/|I + G·P·Gᵀ|. Unlike the usual form, this
    has nothing to cancel when Λ is huge, as it is for a steep member and an old device.
    """
    priors, axes, trend_of, mode_of = model.priors, model.axes, model.trend_of, model.mode_of
    count, g11 = priors.shape[1], math.sqrt(totals.count)
    per_g11 = 1.0 / g11
    g12 = g22 = per_g22 = trend_squares = 0.0
    for member in range(len(priors)):
        trend, mode = trend_of[member], mode_of[member]
        if member == 0 or trend != trend_of[member - 1]:
            g12, trend_squares = sums.trends[trend] * per_g11, sums.trend_squares[trend]
            g22 = math.sqrt(max(trend_squares - g12 * g12, 1e-12 * trend_squares + 1e-200))
            per_g22 = 1.0 / g22
        det_g, chi_square, occam, slope, curvature = g11 * g22, totals.squares, 1.0, 0.0, 0.0
        for index in range(count):
            z1 = z2 = 0.0
            for other in range(count):
                z1 += axes[mode, index, other] * sums.values[other]
                z2 += axes[mode, index, other] * sums.products[trend, other]
            z1 *= per_g11
            z2 = (z2 - g12 * z1) * per_g22
            prior = load(priors[member, index].state)
            start, rate, p11, p12, p22 = prior
            d_start, d_rate = priors[member, index].start_coupling, priors[member, index].rate_coupling
            determinant = 1.0 + g11 * (g11 * p11 + 2.0 * g12 * p12) + trend_squares * p22
            determinant += det_g * det_g * (p11 * p22 - p12 * p12)
            r1, r2 = z1 - g11 * start - g12 * rate, z2 - g22 * rate
            residual = r1, r2, g22 * z1 - g12 * z2 - det_g * start, g11 * z2 - det_g * rate
            derivative = g11 * d_start + g12 * d_rate, g22 * d_rate, det_g * d_start, det_g * d_rate
            inverse = 1.0 / determinant
            chi_square += _product(residual, residual, prior) * inverse - z1 * z1 - z2 * z2
            slope += _product(residual, derivative, prior) * inverse
            curvature += _product(derivative, derivative, prior) * inverse
            occam *= determinant
        found = likelihoods[member]
        found.chi_square, found.occam, found.slope, found.curvature = chi_square, occam, slope, curvature


@kernel
def _product(left: Residual, right: Residual, prior: KalmanState) -> float:
    """r·r' + uᵀ·adj(P)·u'."""
    _, _, p11, p12, p22 = prior
    crossed = p12 * (left[2] * right[3] + left[3] * right[2])
    plain = left[0] * right[0] + left[1] * right[1]
    return plain + p22 * left[2] * right[2] + p11 * left[3] * right[3] - crossed
