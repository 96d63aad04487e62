"""The hidden Markov filter: π ← normalise(((π ∘ r)·P) ∘ Q[:, θ]), with a guard against wild readings.

The chain only moves toward wear, so it cannot explain a repair, nor undo a reading that it believed.
A rival belief therefore runs beside it: that the state jumped anywhere a few readings ago. The rival
takes over once the readings favour it clearly, which one reading can never bring about.
"""

import math
from typing import NamedTuple

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.core.filter import Measurements, Steps
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.belief import LARGEST_READING, limit_level
from lifeleft_filters.kinds.hmm.survival import Chain, carry, percentiles

# A belief: these, then π, then the rival's odds for each state.
AGE, STATUS, WILD_RUN, PAST_LIMIT, STATES = range(5)

_LEARNING, _DEGRADING, _FAILED = float(Status.LEARNING), float(Status.DEGRADING), float(Status.FAILED)

_WILD_GRADE, _WILD_SIGNAL = 1e-3, 1e-5  # how unlikely a reading must be, to be set aside
_RIVAL_FADES, _RIVAL_GAINS_AT_MOST, _RIVAL_WINS = 0.9, 200.0, 10.0
_ALIVE_BEYOND_DOUBT = 0.9
_LARGE_RECOVERY = 0.3  # of the way from the first state's level to the last's


class Emissions(NamedTuple):
    """What each state shows. Levels are multiplied by `sign`, so that wear raises them."""

    sign: float
    limit: float  # infinite without one
    levels: Floats  # the mean reading in each state
    variances: Floats
    grades: Floats  # empty for a continuous signal
    chances: Floats  # Q[state, grade]


@kernel
def _grade_column(grades: Floats, value: float) -> int:
    for column in range(len(grades)):
        if abs(grades[column] - value) <= 1e-9 * abs(value):
            return column
    return -1


@kernel
def _signal_likelihoods(
    levels: Floats, variances: Floats, state: Floats, value: float, doubt: float, out: Floats
) -> float:
    """Write each state's density, up to a factor, and return Σ π·e^(−z²/2): how usual the reading is."""
    lowest, highest = math.inf, -math.inf
    for i in range(len(levels)):
        reach = 4 * math.sqrt(variances[i] + doubt)
        lowest, highest = min(lowest, levels[i] - reach), max(highest, levels[i] + reach)
    # Beyond every state, a reading speaks for the nearest and not for the one with the widest tail.
    held = min(max(value, lowest), highest)
    usual = 0.0
    for i in range(len(levels)):
        variance = variances[i] + doubt
        closeness = math.exp(-0.5 * (held - levels[i]) ** 2 / variance)
        out[i] = closeness / math.sqrt(variance)
        usual += state[i] * (
            closeness if held == value else math.exp(-0.5 * (value - levels[i]) ** 2 / variance)
        )
    return usual


@kernel
def _moments(levels: Floats, variances: Floats, state: Floats) -> tuple[float, float]:
    mean = variance = 0.0
    for i in range(len(levels)):
        mean += state[i] * levels[i]
    for i in range(len(levels)):
        variance += state[i] * (variances[i] + (levels[i] - mean) ** 2)
    return mean, variance


@kernel
def _adopt(state: Floats, weights: Floats) -> float:
    """Make `state` proportional to `weights`, unless those have all vanished. Returns their sum."""
    total = 0.0
    for i in range(len(state)):
        total += weights[i]
    if total > 1e-290:
        for i in range(len(state)):
            state[i] = weights[i] / total
    return total


@kernel
def _weigh_rival(rival: Floats, state: Floats, likelihoods: Floats, jump: float) -> float:
    """Update the odds that the state jumped, with prior chance `jump` a reading, and return their sum."""
    evidence = before = after = 0.0
    for i in range(len(state)):
        evidence += state[i] * likelihoods[i]
        rival[i] = _RIVAL_FADES * rival[i] + jump / len(state)
        before += rival[i]
        rival[i] *= likelihoods[i]
        after += rival[i]
    divisor = max(evidence, after / (before * _RIVAL_GAINS_AT_MOST), 1e-300)
    for i in range(len(state)):
        rival[i] /= divisor
    return after / divisor


@kernel
def _learn(belief: Floats, state: Floats, rival: Floats, likelihoods: Floats, wild: int, graded: bool) -> int:
    """Take one reading, which is wild above (1), wild below (−1) or usual (0)."""
    # Inspections are few and deliberate, so two that agree are enough. A sensor needs three.
    needed, jump = (2, 1e-3) if graded else (3, 1e-5)
    run = belief[WILD_RUN] + wild if belief[WILD_RUN] * wild > 0 else float(wild)
    belief[WILD_RUN] = min(max(run, -needed - 1.0), needed + 1.0)
    odds = _weigh_rival(rival, state, likelihoods, jump)
    if 0 < abs(run) < needed:
        for i in range(len(state)):
            rival[i] *= min(1.0, _RIVAL_WINS / odds) if odds > 0 else 1.0
        return Outcome.OUTLIER.value
    if odds > _RIVAL_WINS or abs(run) == needed:
        _adopt(state, rival)
        for i in range(len(state)):
            rival[i] = 0.0
        return Outcome.STEP.value
    for i in range(len(state)):
        likelihoods[i] *= state[i]
    _adopt(state, likelihoods)
    return Outcome.USED.value


@kernel
def _track_limit(belief: Floats, past: bool, due: bool, needed: int) -> None:
    """Fail after `needed` more readings past the limit than short of it, or at once if that was `due`."""
    count = needed if past and due else belief[PAST_LIMIT] + (1 if past else -1)
    belief[PAST_LIMIT] = min(max(count, 0.0), float(needed))
    if belief[PAST_LIMIT] == needed:
        belief[STATUS] = _FAILED
    elif belief[PAST_LIMIT] == 0 and belief[STATUS] == _FAILED:
        belief[STATUS] = _DEGRADING


@kernel
def _grow_older(chain: Chain, belief: Floats, state: Floats, age: float, scratch: Floats) -> float:
    """Move the belief on to `age`, given that the device is still alive. Returns the chance of that."""
    for i in range(len(state)):
        scratch[i] = state[i]
    carry(chain, scratch, belief[AGE], max(age - belief[AGE], 0.0), False)
    belief[AGE] = max(age, belief[AGE])
    return _adopt(state, scratch)


@kernel
def _grade_likelihoods(chances: Floats, state: Floats, column: int, out: Floats) -> float:
    """Write each state's chance of showing the grade, and return the grade's own chance."""
    usual = 0.0
    for i in range(len(state)):
        out[i] = chances[i, column]
        usual += state[i] * out[i]
    return usual


@kernel
def _take(
    chain: Chain,
    emissions: Emissions,
    belief: Floats,
    age: float,
    value: float,
    doubt: float,
    limit: float,
    scratch: Floats,
) -> tuple[int, float]:
    """The outcome of one reading, and its surprise."""
    _, _, levels, variances, grades, chances = emissions
    state, rival = belief[STATES : STATES + len(levels)], belief[STATES + len(levels) :]
    graded, column, past = len(grades) > 0, _grade_column(grades, value), value >= limit
    if not abs(value) < LARGEST_READING or (graded and column < 0 and not past):
        return Outcome.OUT_OF_DOMAIN.value, math.nan
    alive = _grow_older(chain, belief, state, age, scratch)
    level, variance = _moments(levels, variances, state)
    surprise = (value - level) / math.sqrt(variance + doubt + 1e-300)
    # The failing grade is a verdict. It is believed at once of a worn device, or one not seen for long.
    due = graded and (level > levels[-1] - 0.5 or alive < _ALIVE_BEYOND_DOUBT)
    _track_limit(belief, past, due, 2 if graded else 3)
    if graded and column < 0:
        return (Outcome.USED.value if belief[STATUS] == _FAILED else Outcome.OUTLIER.value), surprise
    if graded:
        usual = _grade_likelihoods(chances, state, column, scratch) >= _WILD_GRADE
    else:
        usual = _signal_likelihoods(levels, variances, state, value, doubt, scratch) >= _WILD_SIGNAL
    outcome = _learn(belief, state, rival, scratch, 0 if usual else 1 if value > level else -1, graded)
    if belief[STATUS] == _LEARNING and outcome != Outcome.OUTLIER.value:
        belief[STATUS] = _DEGRADING
    regained = level - _moments(levels, variances, state)[0]
    if outcome == Outcome.STEP.value and regained > _LARGE_RECOVERY * abs(levels[-1] - levels[0]):
        outcome = Outcome.RECOVERY.value
    return outcome, surprise


@kernel
def update(
    chain: Chain,
    emissions: Emissions,
    beliefs: Floats,
    measurements: Measurements,
    limits: Floats,
    scratch: Floats,
    report: Steps,
) -> None:
    rows, ages, values, doubts, _ = measurements
    after, outcomes, statuses, _, innovations = report
    for k in range(len(rows)):
        belief, value = beliefs[rows[k]], emissions.sign * values[k, 0]
        limit = limit_level(limits, k, emissions.sign, math.nan, emissions.limit)
        outcomes[k], surprise = _take(chain, emissions, belief, ages[k], value, doubts[k, 0], limit, scratch)
        innovations[k], statuses[k] = emissions.sign * surprise, belief[STATUS]
        for j in range(len(belief)):
            after[k, j] = belief[j]


@kernel
def _load(mass: Floats, beliefs: Floats, k: int) -> float:
    for i in range(len(mass)):
        mass[i] = beliefs[k, STATES + i]
    return float(beliefs[k, AGE])


@kernel
def chances_within(chain: Chain, beliefs: Floats, within: Floats, mass: Floats, out: Floats) -> None:
    for k in range(len(beliefs)):
        for column in range(within.shape[1]):
            if beliefs[k, STATUS] != _DEGRADING or math.isnan(within[k, column]):
                out[k, column] = 1.0 if beliefs[k, STATUS] == _FAILED else math.nan
                continue
            age = _load(mass, beliefs, k)
            carry(chain, mass, age, max(within[k, column], 0.0), False)
            alive = 0.0
            for i in range(len(mass)):
                alive += mass[i]
            out[k, column] = min(max(1 - alive, 0.0), 1.0)


@kernel
def forecast(
    chain: Chain,
    beliefs: Floats,
    probabilities: Floats,
    horizon: float,
    with_means: bool,
    mass: Floats,
    lives: Floats,
    means: Floats,
) -> None:
    for k in range(len(beliefs)):
        if beliefs[k, STATUS] != _DEGRADING:
            means[k] = 0.0 if beliefs[k, STATUS] == _FAILED else math.nan
            for column in range(len(probabilities)):
                lives[k, column] = means[k]
            continue
        age = _load(mass, beliefs, k)
        percentiles(chain, mass, age, probabilities, lives[k])
        for column in range(len(probabilities)):
            if lives[k, column] > horizon:
                lives[k, column] = math.inf
        _load(mass, beliefs, k)
        means[k] = carry(chain, mass, age, horizon, True) if with_means else math.nan
