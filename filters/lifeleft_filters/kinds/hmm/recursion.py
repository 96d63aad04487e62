"""The hidden Markov filter: π ← normalise(((π ∘ r)·P) ∘ Q[:, θ]), with a guard against outliers.

The chain only moves toward wear, so it cannot explain a repair, nor undo a reading that it used. A second
hypothesis therefore runs beside it: that the state jumped anywhere a few readings ago. The jump takes
over once the readings favour it clearly, which one reading can never bring about.
"""

import math
from typing import NamedTuple

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import entry_kernel, kernel
from lifeleft_filters.core.records import Records, record_dtype
from lifeleft_filters.kalman.batch import Arrays, Batch, Reading, reading_at, write_step
from lifeleft_filters.kalman.gate import OUT_OF_DOMAIN, OUTLIER, RECOVERY, STEP, USED
from lifeleft_filters.kalman.status import DEGRADING, FAILED, LEARNING, decide_status
from lifeleft_filters.kinds.hmm.survival import Chain, percentiles, propagate

_OUTLIER_GRADE, _OUTLIER_SIGNAL = 1e-3, 1e-5  # how unlikely a reading must be, to be an outlier
_JUMP_DECAY, _LARGEST_BAYES_FACTOR, _JUMP_THRESHOLD = 0.9, 200.0, 10.0
_SURELY_ALIVE = 0.9
_LARGE_RECOVERY = 0.3  # of the way from the first state's level to the last's


class ChainHeader:
    """A belief is this, then π, then the odds of a jump to each state."""

    age: float
    status: float
    outlier_run: float  # negative below the predicted level
    past_limit: float  # readings past the limit, less those short of it


_HEADER = record_dtype(ChainHeader)
STATUS, STATES = 1, _HEADER.itemsize // 8  # the columns of the status, and of the start of π


class Emissions(NamedTuple):
    """The distribution of a reading in each state, on the filter's scale."""

    scale: Records  # one `Scale`, whose limit is infinite if the model has none
    levels: Floats  # the mean reading in each state
    variances: Floats
    grades: Floats  # empty for a continuous signal
    probabilities: Floats  # Q[state, grade]


@kernel
def _header_of(belief: Floats) -> ChainHeader:
    header: ChainHeader = belief[:STATES].view(_HEADER)[0]
    return header


@kernel
def _grade_column(grades: Floats, value: float) -> int:
    for column in range(len(grades)):
        if abs(grades[column] - value) <= 1e-9 * abs(value):
            return column
    return -1


@kernel
def _grade_likelihoods(probabilities: Floats, state: Floats, column: int, out: Floats) -> float:
    """Write Q[i, θ] for each state, and return the grade's own probability, Σ π·Q[:, θ]."""
    evidence = 0.0
    for i in range(len(state)):
        out[i] = probabilities[i, column]
        evidence += state[i] * out[i]
    return evidence


@kernel
def _signal_likelihoods(
    levels: Floats, variances: Floats, state: Floats, reading: Reading, out: Floats
) -> float:
    """Write each state's density, e^(−z²/2)/σ, and return Σ π·e^(−z²/2): how usual the reading is."""
    value, lowest, highest = reading.level, math.inf, -math.inf
    for i in range(len(levels)):
        reach = 4 * math.sqrt(variances[i] + reading.added_variance)
        lowest, highest = min(lowest, levels[i] - reach), max(highest, levels[i] + reach)
    # Beyond every state, a reading favours the nearest and not the one with the widest tail.
    clamped = min(max(value, lowest), highest)
    usual = 0.0
    for i in range(len(levels)):
        variance = variances[i] + reading.added_variance
        closeness = math.exp(-0.5 * (clamped - levels[i]) ** 2 / variance)
        out[i] = closeness / math.sqrt(variance)
        if clamped != value:
            closeness = math.exp(-0.5 * (value - levels[i]) ** 2 / variance)
        usual += state[i] * closeness
    return usual


@kernel
def _moments(levels: Floats, variances: Floats, state: Floats) -> tuple[float, float]:
    """The reading's mean m = Σ π·μ, and its variance Σ π·(σ² + (μ − m)²)."""
    mean = variance = 0.0
    for i in range(len(levels)):
        mean += state[i] * levels[i]
    for i in range(len(levels)):
        variance += state[i] * (variances[i] + (levels[i] - mean) ** 2)
    return mean, variance


@kernel
def _normalise(weights: Floats, state: Floats) -> float:
    """π ← w/Σw, unless the weights have all vanished. Returns Σw."""
    total = 0.0
    for i in range(len(state)):
        total += weights[i]
    if total > 1e-290:
        for i in range(len(state)):
            state[i] = weights[i] / total
    return total


@kernel
def _update_jump_odds(jump_odds: Floats, state: Floats, likelihoods: Floats, prior: float) -> float:
    """o ← (0.9·o + prior/n) ∘ L / Σ π·L, with a bounded Bayes factor. Returns Σo."""
    evidence = before = after = 0.0
    for i in range(len(state)):
        evidence += state[i] * likelihoods[i]
        jump_odds[i] = _JUMP_DECAY * jump_odds[i] + prior / len(state)
        before += jump_odds[i]
        jump_odds[i] *= likelihoods[i]
        after += jump_odds[i]
    divisor = max(evidence, after / (before * _LARGEST_BAYES_FACTOR), 1e-300)
    for i in range(len(state)):
        jump_odds[i] /= divisor
    return after / divisor


@kernel
def _condition(
    header: ChainHeader, state: Floats, jump_odds: Floats, likelihoods: Floats, outlier: int, graded: bool
) -> int:
    """π ← normalise(π ∘ L), or the jump. The reading is an outlier above (1), below (−1) or none (0)."""
    # Inspections are few and deliberate, so two that agree are enough. A sensor needs three.
    needed, prior = (2, 1e-3) if graded else (3, 1e-5)
    run = header.outlier_run + outlier if header.outlier_run * outlier > 0 else float(outlier)
    header.outlier_run = min(max(run, -needed - 1.0), needed + 1.0)
    odds = _update_jump_odds(jump_odds, state, likelihoods, prior)
    if 0 < abs(run) < needed:
        for i in range(len(state)):
            jump_odds[i] *= min(1.0, _JUMP_THRESHOLD / odds) if odds > 0 else 1.0
        return OUTLIER
    if odds > _JUMP_THRESHOLD or abs(run) == needed:
        _normalise(jump_odds, state)
        jump_odds.fill(0.0)
        return STEP
    for i in range(len(state)):
        likelihoods[i] *= state[i]
    _normalise(likelihoods, state)
    return USED


@kernel
def _has_failed(header: ChainHeader, past: bool, due: bool, needed: int) -> bool:
    """Fail after `needed` more readings past the limit than short of it, or at once if that was `due`."""
    count = needed if past and due else header.past_limit + (1 if past else -1)
    header.past_limit = min(max(count, 0.0), float(needed))
    return header.past_limit == needed or (header.past_limit > 0 and header.status == FAILED)


@kernel
def _predict(chain: Chain, header: ChainHeader, state: Floats, age: float, scratch: Floats) -> float:
    """π ← normalise((π ∘ r)·P) for each period up to `age`. Returns the probability of having survived."""
    for i in range(len(state)):
        scratch[i] = state[i]
    propagate(chain, scratch, header.age, max(age - header.age, 0.0), False)
    header.age = max(age, header.age)
    return _normalise(scratch, state)


@entry_kernel
def update(chain: Chain, emissions: Emissions, arrays: Arrays, scratch: Floats) -> None:
    """Predict, test the limit, and condition on each reading."""
    _, levels, variances, grades, probabilities = emissions
    scale, batch = emissions.scale[0], Batch(*arrays)
    graded, count = len(grades) > 0, len(levels)
    for k in range(len(batch.rows)):
        belief, reading = batch.beliefs[batch.rows[k]], reading_at(batch, k, scale)
        header = _header_of(belief)
        state, jump_odds = belief[STATES : STATES + count], belief[STATES + count :]
        column, past = _grade_column(grades, reading.level), reading.level >= reading.limit
        if math.isnan(reading.level) or (graded and column < 0 and not past):
            write_step(batch, k, OUT_OF_DOMAIN, header.status, math.nan)
            continue
        alive = _predict(chain, header, state, reading.age, scratch)
        level, variance = _moments(levels, variances, state)
        z = (reading.level - level) / math.sqrt(variance + reading.added_variance + 1e-300)
        # The failing grade is accepted at once of a worn device, or of one not seen for long.
        due = graded and (level > levels[-1] - 0.5 or alive < _SURELY_ALIVE)
        failed = _has_failed(header, past, due, 2 if graded else 3)
        if graded and column < 0:
            outcome = USED if failed else OUTLIER
        else:
            if graded:
                usual = _grade_likelihoods(probabilities, state, column, scratch) >= _OUTLIER_GRADE
            else:
                usual = _signal_likelihoods(levels, variances, state, reading, scratch) >= _OUTLIER_SIGNAL
            outlier = 0 if usual else 1 if reading.level > level else -1
            outcome = _condition(header, state, jump_odds, scratch, outlier, graded)
        regained = level - _moments(levels, variances, state)[0] if outcome == STEP else 0.0
        if regained > _LARGE_RECOVERY * abs(levels[-1] - levels[0]):
            outcome = RECOVERY
        # There is always some hazard, so failure is always within the horizon.
        can_forecast = header.status != LEARNING or outcome != OUTLIER
        header.status = decide_status(1.0 if failed else 0.0, 1.0, True, can_forecast, True)
        write_step(batch, k, outcome, header.status, scale.sign * z)


@kernel
def _load(mass: Floats, beliefs: Floats, k: int) -> None:
    for i in range(len(mass)):
        mass[i] = beliefs[k, STATES + i]


@entry_kernel
def fill_cdf(chain: Chain, beliefs: Floats, within: Floats, mass: Floats, out: Floats) -> None:
    """F(l) = 1 − Σ mass, after propagating π by l. `mass` is scratch."""
    for k in range(len(beliefs)):
        header = _header_of(beliefs[k])
        for column in range(within.shape[1]):
            if header.status != DEGRADING or math.isnan(within[k, column]):
                out[k, column] = 1.0 if header.status == FAILED else math.nan
                continue
            _load(mass, beliefs, k)
            propagate(chain, mass, header.age, max(within[k, column], 0.0), False)
            alive = 0.0
            for i in range(len(mass)):
                alive += mass[i]
            out[k, column] = min(max(1 - alive, 0.0), 1.0)


@entry_kernel
def fill_percentiles(
    chain: Chain, beliefs: Floats, probabilities: Floats, horizon: float, mass: Floats, lives: Floats
) -> None:
    """F⁻¹(p), and infinity beyond the horizon. `mass` is scratch."""
    for k in range(len(beliefs)):
        header = _header_of(beliefs[k])
        if header.status == DEGRADING:
            _load(mass, beliefs, k)
            percentiles(chain, mass, header.age, probabilities, lives[k])
        for column in range(len(probabilities)):
            if header.status != DEGRADING:
                lives[k, column] = 0.0 if header.status == FAILED else math.nan
            elif lives[k, column] > horizon:
                lives[k, column] = math.inf


@entry_kernel
def fill_means(chain: Chain, beliefs: Floats, horizon: float, mass: Floats, means: Floats) -> None:
    """∫(1 − F) up to the horizon. `mass` is scratch."""
    for k in range(len(beliefs)):
        header = _header_of(beliefs[k])
        means[k] = 0.0 if header.status == FAILED else math.nan
        if header.status == DEGRADING:
            _load(mass, beliefs, k)
            means[k] = propagate(chain, mass, header.age, horizon, True)
