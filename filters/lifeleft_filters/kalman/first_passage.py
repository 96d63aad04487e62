"""The chance that a mixture of drifting paths first reaches its limit within a time.

A path has failed by l if it is then past the limit, or has been past it and come back. With
η = Λ(t+l) − Λ(t), d = w − x − a·η, c = Pxa + η·Paa, S = Pxx + η·(Pxa + c) + σ_B²·l and z = d/√S:

    H(l) = Φ(−z) + φ(z)·R(k·√S − z),      k = 2·d/S + 2·v/σ_B²,      v = Λ'(t+l)·(a + c·d/S)

R is Mills' ratio, v the speed of the paths that are at the limit at l, and e^(−k·y) the chance that one
which ends y short of it has touched it. H stands in, at a fraction of the cost, for the
integral of the density in Theorem 2 of Zheng et al. (2017), φ(z)/√S·(σ_B²·d/S + v), and equals it for a
straight trend whose level or rate is known. The mixture is conditioned, as a whole, on being short of the
limit now.
"""

import math

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.normal import below, density, mills_ratio
from lifeleft_filters.kalman.step import State, gain_over, warp

# The columns of a path.
WEIGHT = 0
GAP = 1  # from the level up to the limit
RATE = 2
GAP_VARIANCE = 3
COVARIANCE = 4
RATE_VARIANCE = 5
LIMIT = 6
LIMIT_VARIANCE = 7
ALIVE = 8  # the chance of being short of the limit now
DIFFUSION = 9  # σ_B² for a unit of the user's age
WEAR_DIFFUSION = 10  # more of the same, for a unit of η
POWER = 11
EXPONENT = 12
PACE = 13  # rescaled age for a unit of the user's age
ORIGIN = 14  # the rescaled age now
BASE = 15  # the same, raised to the power
PATH_WIDTH = 16

NEGLIGIBLE_WEIGHT = 1e-4
_TINY_VARIANCE = 1e-200
_FAR = 7.0  # standard deviations


@kernel
def set_path(path: Floats, weight: float, state: State, limit: float, limit_variance: float) -> None:
    """Write where a path starts. `set_course` writes how it goes on."""
    variance = max(state.level_variance + limit_variance, _TINY_VARIANCE)
    path[WEIGHT] = weight
    path[GAP] = limit - state.level
    path[RATE] = state.rate
    path[GAP_VARIANCE] = variance
    path[COVARIANCE] = state.covariance
    path[RATE_VARIANCE] = state.rate_variance
    path[LIMIT] = limit
    path[LIMIT_VARIANCE] = limit_variance
    path[ALIVE] = below(path[GAP] / math.sqrt(variance))


@kernel
def set_course(
    path: Floats, power: float, exponent: float, age: float, pace: float, diffusion: float, wear: float
) -> None:
    """The trend is Λ(age·pace). The level gains the variance `diffusion` by age, and `wear` by η."""
    path[DIFFUSION] = diffusion
    path[WEAR_DIFFUSION] = wear
    path[POWER] = power
    path[EXPONENT] = exponent
    path[PACE] = pace
    path[ORIGIN] = age * pace
    path[BASE] = warp(age * pace, power)


@kernel
def span_ahead(paths: Floats, at: int, life: float) -> tuple[float, float]:
    """How far t^p moves within `life`, and the derivative of that."""
    power, pace = paths[at, POWER], paths[at, PACE]
    if power == 1.0:
        return life * pace, pace
    later = max(paths[at, ORIGIN] + life * pace, 1e-300)
    reached = warp(later, power)
    return max(reached - paths[at, BASE], 0.0), power * reached / later * pace


@kernel
def failing(paths: Floats, first: int, end: int, life: float) -> tuple[float, float]:
    """The chance that the mixture `paths[first:end]` fails within `life`, and roughly its density.

    The paths of one mixture share their pace and origin.
    """
    if life <= 0.0:
        return 0.0, 0.0
    alive = failed = flux = span = span_slope = gain = growth = 0.0
    power = exponent = math.nan
    for at in range(first, end):
        if paths[at, POWER] != power:
            power, exponent = paths[at, POWER], math.nan
            span, span_slope = span_ahead(paths, at, life)
        if paths[at, EXPONENT] != exponent:
            exponent = paths[at, EXPONENT]
            gain, growth = gain_over(exponent, span)
        surviving, leaving = _surviving(paths, at, life, gain, growth * span_slope)
        alive += paths[at, WEIGHT] * paths[at, ALIVE]
        if surviving < paths[at, ALIVE]:
            failed += paths[at, WEIGHT] * (paths[at, ALIVE] - max(surviving, 0.0))
            flux += paths[at, WEIGHT] * max(leaving, 0.0)
    if alive <= 0.0:
        return 1.0, 0.0
    return failed / alive, flux / alive


@kernel
def _surviving(paths: Floats, at: int, life: float, gain: float, slope: float) -> tuple[float, float]:
    """1 − H(l) of one path, and the paper's density. `gain` is η, and `slope` its derivative."""
    wander = paths[at, DIFFUSION] * life + paths[at, WEAR_DIFFUSION] * gain
    gap = paths[at, GAP] - paths[at, RATE] * gain
    coupling = paths[at, COVARIANCE] + gain * paths[at, RATE_VARIANCE]
    variance = paths[at, GAP_VARIANCE] + gain * (paths[at, COVARIANCE] + coupling)
    variance = max(variance, _TINY_VARIANCE) + wander
    if gap * gap > _FAR**2 * variance and (gap < 0 or paths[at, RATE] >= 0):
        return (0.0 if gap < 0 else 1.0), 0.0
    inverse_sd = 1.0 / math.sqrt(variance)
    z = gap * inverse_sd
    pull = z * inverse_sd
    height = density(z)
    tail = height * mills_ratio(abs(z))
    surviving = tail if z < 0 else 1.0 - tail
    arrival_rate = paths[at, RATE] + coupling * pull
    diffusion = paths[at, DIFFUSION] + paths[at, WEAR_DIFFUSION] * slope
    if wander > _TINY_VARIANCE:
        drift = _drift_of_return(arrival_rate, gain / wander, slope / diffusion, wander)
        decay = _decay(paths[at, GAP], paths[at, GAP_VARIANCE], wander, pull, drift)
        surviving -= _returned(z, height, decay * variance * inverse_sd)
    return surviving, height * inverse_sd * (diffusion * pull + slope * arrival_rate)


@kernel
def _drift_of_return(rate: float, chord: float, tangent: float, wander: float) -> float:
    """v/σ_B². A fast path can have touched the limit only just now; a slow one, at any time on the way."""
    haste = rate * rate * chord * tangent * wander
    return rate * (tangent + (chord - tangent) / (1.0 + haste))


@kernel
def _decay(gap: float, gap_variance: float, wander: float, pull: float, drift: float) -> float:
    """k, with two floors that leave out the paths which start beyond the limit."""
    receding = max(drift, -0.5 * max(gap, 0.0) / gap_variance)
    return max(2.0 * (pull + receding), math.sqrt(2.0 * gap_variance / (gap_variance + wander) / wander))


@kernel
def _returned(z: float, height: float, decay: float) -> float:
    """φ(z)·R(decay − z): the chance of being short of the limit after having touched it."""
    tail = height * mills_ratio(abs(decay - z))
    return tail if decay >= z else math.exp(decay * (0.5 * decay - z)) - tail
