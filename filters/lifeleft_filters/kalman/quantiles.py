"""Percentiles, means and failure probabilities of the remaining life, for a batch of beliefs.

Belief `i` is the mixture `components[ends[i]:ends[i + 1]]`.
"""

import math

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import entry_kernel, kernel
from lifeleft_filters.core.records import Records, record_dtype
from lifeleft_filters.kalman.belief import header_of
from lifeleft_filters.kalman.first_passage import first_passage_cdf
from lifeleft_filters.kalman.status import FAILED, LEARNING
from lifeleft_filters.kalman.step import transform_age

_LIFE_TOLERANCE = 1e-3  # of the last step, so the error that remains is far smaller
_LOG_ODDS_TOLERANCE = 0.02
_MEAN_TOLERANCE = 2e-4
DEEPEST_SPLIT = 48


class Panel:
    """Scratch: an interval that is still to be integrated, and the survival at its middle and its end."""

    right: float
    at_middle: float
    at_right: float


PANEL = record_dtype(Panel)


@entry_kernel
def fill_cdf(beliefs: Floats, components: Records, ends: Ints, within: Floats, out: Floats) -> None:
    """F(l) for each l of `within`."""
    for row in range(len(beliefs)):
        header, mixture = header_of(beliefs[row]), components[ends[row] : ends[row + 1]]
        for column in range(within.shape[1]):
            life = within[row, column]
            if header.status == FAILED:
                out[row, column] = 1.0
            elif header.status == LEARNING or math.isnan(life):
                out[row, column] = math.nan
            else:
                life = min(life, 1e9 * header.horizon)
                out[row, column] = first_passage_cdf(mixture, life)[0]


@entry_kernel
def fill_percentiles(
    beliefs: Floats, components: Records, ends: Ints, probabilities: Floats, horizon: float, lives: Floats
) -> None:
    """F⁻¹(p). `lives` comes in holding a guess or NaN for each. A NaN horizon takes the belief's own."""
    for row in range(len(beliefs)):
        header, mixture = header_of(beliefs[row]), components[ends[row] : ends[row + 1]]
        furthest = header.horizon if math.isnan(horizon) else horizon
        life = math.nan if header.status == LEARNING else 0.0
        for column in range(len(probabilities)):
            if header.status != FAILED and life < math.inf:
                guess = lives[row, column]
                if not guess > life:
                    guess = max(_typical_life(mixture, furthest), 1.1 * life)
                life = _percentile(mixture, probabilities[column], guess, life, furthest)
            lives[row, column] = life


@kernel
def _typical_life(mixture: Records, horizon: float) -> float:
    """The l at which a·η(l) = |gap| for the heaviest component: a place to start looking."""
    if len(mixture) == 0:
        return horizon
    heaviest = mixture[0]
    for at in range(len(mixture)):
        if mixture[at].weight > heaviest.weight:
            heaviest = mixture[at]
    if heaviest.rate <= 0:
        return horizon
    span, exponent = abs(heaviest.gap) / heaviest.rate, heaviest.exponent
    if exponent != 0:
        span = math.log(1.0 + exponent * span) / exponent
    age = transform_age(heaviest.transformed_age + span, 1.0 / heaviest.power)
    life: float = (age - heaviest.age) / heaviest.age_factor
    return life if 0 < life < horizon else horizon


@kernel
def _percentile(mixture: Records, probability: float, guess: float, low: float, horizon: float) -> float:
    """Solve F(l) = p by bracketed Newton steps on log odds against ln l, which is nearly straight."""
    odds = probability / (1.0 - probability)
    high, life, max_step = math.inf, min(guess, horizon), 1.5
    last_error, last_step, last_slope = math.inf, 0.0, 0.0
    for _ in range(200):
        cdf, density = first_passage_cdf(mixture, life)
        if cdf >= probability:
            high = life
        elif life >= horizon:
            return math.inf
        else:
            low = life
        error = math.log(cdf / ((1.0 - cdf) * odds))
        slope = density * life / (cdf * (1.0 - cdf))
        step = -error / slope
        if abs(last_step) > 0 and abs(last_error) < 0.5:
            # The density is only near the true derivative; the last step shows how near.
            step *= 0.5 * (slope + last_slope) * last_step / (error - last_error)
        proposal = life * math.exp(step)
        if abs(step) < _LIFE_TOLERANCE and abs(error) < _LOG_ODDS_TOLERANCE:
            return min(max(proposal, low), high, horizon)
        if not (low < proposal < high and abs(step) < max_step and abs(error) < 0.7 * abs(last_error)):
            if high - low < 1e-3 * _LIFE_TOLERANCE * low or high < 1e-14 * horizon:
                return high
            step = 0.0
            if high == math.inf:
                proposal, max_step = life * max_step, max_step * max_step
            elif low == 0:
                proposal, max_step = life / min(max_step, 1e4), max_step * max_step
            else:
                proposal = math.sqrt(low * high)
        if proposal > horizon:
            proposal, step = horizon, 0.0
        life, last_error, last_step, last_slope = proposal, error, step, slope
    return life


@entry_kernel
def fill_means(
    beliefs: Floats, components: Records, ends: Ints, horizon: float, pending: Records, means: Floats
) -> None:
    """The mean of the life cut at the horizon. `pending` is scratch for `DEEPEST_SPLIT` panels."""
    for row in range(len(beliefs)):
        header, mixture = header_of(beliefs[row]), components[ends[row] : ends[row + 1]]
        if header.status == LEARNING:
            means[row] = math.nan
        elif header.status == FAILED:
            means[row] = 0.0
        else:
            furthest = header.horizon if math.isnan(horizon) else horizon
            means[row] = _mean(mixture, furthest, pending)


@kernel
def _mean(mixture: Records, horizon: float, pending: Records) -> float:
    """∫(1 − F) by adaptive Simpson's rule, over panels that double in length from the typical life.

    F only rises, so no drop can hide between two points. A panel is done when the drop across it is too
    small to matter, or is spread out and two estimates of its area agree.
    """
    typical = _typical_life(mixture, horizon)
    total, left, at_left, depth = 0.0, 0.0, 1.0, 0
    while left < horizon and at_left > 0:
        if depth == 0:
            right = min(2.0 * left if left else typical, horizon)
            pending[0].right = right
            pending[0].at_right = 1.0 - first_passage_cdf(mixture, right)[0]
            pending[0].at_middle = 1.0 - first_passage_cdf(mixture, 0.5 * (left + right))[0]
            depth = 1
        panel = pending[depth - 1]
        right, at_right, at_middle = panel.right, panel.at_right, panel.at_middle
        width, drop = right - left, abs(at_left - at_right)
        area = width * (at_left + 4.0 * at_middle + at_right) / 6.0
        tolerance = _MEAN_TOLERANCE * (total + area)
        if drop * width > 2.0 * tolerance and depth < DEEPEST_SPLIT:
            at_early = 1.0 - first_passage_cdf(mixture, left + 0.25 * width)[0]
            at_late = 1.0 - first_passage_cdf(mixture, left + 0.75 * width)[0]
            finer = width * (at_left + 4.0 * (at_early + at_late) + 2.0 * at_middle + at_right) / 12.0
            steepest = max(at_left - at_early, at_early - at_middle, at_middle - at_late, at_late - at_right)
            abrupt = steepest > 0.6 * drop and steepest * width > 30.0 * tolerance
            if abrupt or abs(finer - area) > 4.0 * tolerance:
                half, panel.at_middle = pending[depth], at_late
                half.right, half.at_right, half.at_middle = left + 0.5 * width, at_middle, at_early
                depth += 1
                continue
            area = finer + (finer - area) / 15.0
        total += area
        left, at_left, depth = right, at_right, depth - 1
    return min(total, horizon)
