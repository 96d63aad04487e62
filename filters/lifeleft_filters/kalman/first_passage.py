"""The probability that a mixture of Wiener processes with drift first reaches its limit within a time.

A path has failed by l if it is then past the limit, or has been past it and come back. With
η = Λ(t+l) − Λ(t), d = w − x − a·η, c = Pxa + η·Paa, S = Pxx + η·(Pxa + c) + σ_B²·l and z = d/√S:

    H(l) = Φ(−z) + φ(z)·R(k·√S − z),      k = 2·d/S + 2·v/σ_B²,      v = Λ'(t+l)·(a + c·d/S)

R is Mills' ratio, v the speed of the paths that are at the limit at l, and e^(−k·y) the probability that one
which ends y short of it has touched it. H stands in, at a fraction of the cost, for the
integral of the density in Theorem 2 of Zheng et al. (2017), φ(z)/√S·(σ_B²·d/S + v), and equals it for a
straight trend whose level or rate is known. The mixture is conditioned, as a whole, on being short of the
limit now.
"""

import math

from lifeleft_filters.core.jit import kernel
from lifeleft_filters.core.records import Records, record_dtype
from lifeleft_filters.kalman.normal import mills_ratio, normal_cdf, normal_pdf
from lifeleft_filters.kalman.step import KalmanState, increment_over, transform_age

NEGLIGIBLE_WEIGHT = 1e-4
_TINY_VARIANCE = 1e-200
_FAR = 7.0  # standard deviations


class Component:
    """One process of a mixture. The components of a mixture share their `age` and `age_factor`."""

    weight: float
    gap: float  # from the level up to the limit
    rate: float
    gap_variance: float
    covariance: float
    rate_variance: float
    limit: float
    limit_variance: float
    alive: float  # the probability of being short of the limit now
    diffusion: float  # σ_B² for a unit of the user's age
    wear_diffusion: float  # more process noise, for a unit of η
    power: float
    exponent: float
    age_factor: float  # from the user's age to t
    age: float  # t
    transformed_age: float  # t^p


COMPONENT = record_dtype(Component)


@kernel
def set_start(
    component: Component, weight: float, state: KalmanState, limit: float, limit_variance: float
) -> None:
    """gap ~ N(w − x, Pxx + σ_w²). `set_trend` writes the other fields."""
    component.weight, component.limit, component.limit_variance = weight, limit, limit_variance
    component.gap, component.rate = limit - state.level, state.rate
    component.gap_variance = max(state.level_variance + limit_variance, _TINY_VARIANCE)
    component.covariance, component.rate_variance = state.covariance, state.rate_variance
    component.alive = normal_cdf(component.gap / math.sqrt(component.gap_variance))


@kernel
def set_trend(
    component: Component, power: float, exponent: float, age: float, age_factor: float, diffusion: float
) -> None:
    """The trend is Λ(age·age_factor), and the process noise is diffusion·age."""
    component.power, component.exponent, component.age_factor = power, exponent, age_factor
    component.age, component.transformed_age = age * age_factor, transform_age(age * age_factor, power)
    component.diffusion, component.wear_diffusion = diffusion, 0.0


@kernel
def span_ahead(component: Component, life: float) -> tuple[float, float]:
    """(t + l)^p − t^p, and its derivative."""
    power, age_factor = component.power, component.age_factor
    if power == 1.0:
        return life * age_factor, age_factor
    later = max(component.age + life * age_factor, 1e-300)
    reached = transform_age(later, power)
    return max(reached - component.transformed_age, 0.0), power * reached / later * age_factor


@kernel
def first_passage_cdf(mixture: Records, life: float) -> tuple[float, float]:
    """F(l) = Σw·(H(l) − H(0)) / Σw·(1 − H(0)), and roughly its density."""
    if life <= 0.0:
        return 0.0, 0.0
    alive = failed = density = span = span_slope = increment = growth = 0.0
    power = exponent = math.nan
    for at in range(len(mixture)):
        component = mixture[at]
        if component.power != power:
            power, exponent = component.power, math.nan
            span, span_slope = span_ahead(component, life)
        if component.exponent != exponent:
            exponent = component.exponent
            increment, growth = increment_over(exponent, span)
        survival, own_density = _survival(component, life, increment, growth * span_slope)
        alive += component.weight * component.alive
        if survival < component.alive:
            failed += component.weight * (component.alive - max(survival, 0.0))
            density += component.weight * max(own_density, 0.0)
    if alive <= 0.0:
        return 1.0, 0.0
    return failed / alive, density / alive


@kernel
def _survival(component: Component, life: float, increment: float, slope: float) -> tuple[float, float]:
    """1 − H(l), and the paper's density. `increment` is η, and `slope` its derivative."""
    process_noise = component.diffusion * life + component.wear_diffusion * increment
    gap = component.gap - component.rate * increment
    covariance = component.covariance + increment * component.rate_variance
    variance = component.gap_variance + increment * (component.covariance + covariance)
    variance = max(variance, _TINY_VARIANCE) + process_noise
    if gap * gap > _FAR**2 * variance and (gap < 0 or component.rate >= 0):
        return (0.0 if gap < 0 else 1.0), 0.0
    inverse_sd = 1.0 / math.sqrt(variance)
    z = gap * inverse_sd
    score = z * inverse_sd  # d/S
    pdf = normal_pdf(z)
    tail = pdf * mills_ratio(abs(z))
    survival = tail if z < 0 else 1.0 - tail
    arrival_rate = component.rate + covariance * score
    diffusion = component.diffusion + component.wear_diffusion * slope
    if process_noise > _TINY_VARIANCE:
        drift = _drift_of_return(arrival_rate, increment / process_noise, slope / diffusion, process_noise)
        decay = _decay(component.gap, component.gap_variance, process_noise, score, drift)
        survival -= _returned(z, pdf, decay * variance * inverse_sd)
    return survival, pdf * inverse_sd * (diffusion * score + slope * arrival_rate)


@kernel
def _drift_of_return(rate: float, chord: float, tangent: float, process_noise: float) -> float:
    """v/σ_B². A fast path can have touched the limit only just now; a slow one, at any time on the way."""
    drift_to_noise = rate * rate * chord * tangent * process_noise
    return rate * (tangent + (chord - tangent) / (1.0 + drift_to_noise))


@kernel
def _decay(gap: float, gap_variance: float, process_noise: float, score: float, drift: float) -> float:
    """k, with two floors that leave out the paths which start beyond the limit."""
    floor = math.sqrt(2.0 * gap_variance / (gap_variance + process_noise) / process_noise)
    return max(2.0 * (score + max(drift, -0.5 * max(gap, 0.0) / gap_variance)), floor)


@kernel
def _returned(z: float, pdf: float, decay: float) -> float:
    """φ(z)·R(decay − z): the probability of being short of the limit after having touched it."""
    tail = pdf * mills_ratio(abs(decay - z))
    return tail if decay >= z else math.exp(decay * (0.5 * decay - z)) - tail
