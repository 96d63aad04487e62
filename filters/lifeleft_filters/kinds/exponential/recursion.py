"""The update of kind `exponential`: a line through the logarithms, robust to spikes, steps and bends."""

import math
from typing import Annotated

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import entry_kernel, kernel
from lifeleft_filters.core.records import Records, record_dtype
from lifeleft_filters.kalman.batch import Arrays, Batch, Reading, reading_at, write_step
from lifeleft_filters.kalman.belief import Header, Scale, limit_level, to_signal
from lifeleft_filters.kalman.first_passage import set_start, set_trend
from lifeleft_filters.kalman.gate import OUT_OF_DOMAIN, OUTLIER, RECOVERY, USED, innovation_gate
from lifeleft_filters.kalman.status import (
    DEGRADING,
    LEARNING,
    STEADY,
    decide_status,
    probability_past,
    probability_reaching,
)
from lifeleft_filters.kalman.step import KalmanState, load, predict, store
from lifeleft_filters.kinds.exponential.line import Line, add, clear, correlation_time
from lifeleft_filters.kinds.exponential.posterior import posterior, student_inflation
from lifeleft_filters.kinds.exponential.rise import (
    WINDOW,
    Rise,
    is_wear,
    may_be_wear,
    start_rise,
    update_rise,
)

_KEPT = 8  # how many of the latest readings a belief remembers
_SLIGHT = 0.04  # of the margin: a change smaller than this is put down to the sensor
_COARSEST = 0.15  # of the margin: the largest step that may be only the resolution of the sensor
_LEAST_NOISE = 1e-14  # a variance of logarithms: no sensor has seven good figures
_CLEAR_SLOPE = 3.5  # a rate this many deviations above zero, and more while the noise is uncertain


class LineParameters:
    """On the filter's scale, with NaN for what is not given."""

    scale: Scale
    limit_variance: float
    prior: KalmanState
    noise_guess: float
    horizon: float


class Belief:
    header: Header
    line: Line
    rise: Rise  # over the whole life, however often the line starts again
    seen: float  # readings, outliers included
    first_age: float
    margin: float  # the furthest that the level has been from the limit
    stepped: float
    bias: float  # the recent mean of the innovations
    noise: float
    wearing: float  # whether forecasts use the rate
    quantisation_noise: float  # the variance that rounding adds, if the sensor has shown any
    state: KalmanState  # the posterior, at the belief's age
    ages: Annotated[Floats, _KEPT]  # a ring buffer, with `levels`
    levels: Annotated[Floats, _KEPT]


BELIEF = record_dtype(Belief)


@entry_kernel
def update(parameters: Records, arrays: Arrays) -> None:
    """Fit ln(y − offset) = θ + β·t + ε again after each reading. `parameters` holds one `LineParameters`."""
    given, batch = parameters[0], Batch(*arrays)
    for index in range(len(batch.rows)):
        belief: Belief = batch.beliefs[batch.rows[index]].view(BELIEF)[0]
        reading = reading_at(batch, index, given.scale)
        outcome, z = OUT_OF_DOMAIN, math.nan
        if not math.isnan(reading.level):
            outcome, z = _update_line(belief, reading)
            _track_rise(given.scale, belief, reading.limit, outcome)
            _estimate(given, belief, reading.limit)
        write_step(batch, index, outcome, belief.header.status, given.scale.sign * z)


@kernel
def _update_line(belief: Belief, reading: Reading) -> tuple[int, float]:
    """Gate the reading, and add it with the weight σ²/(σ² + added variance). Returns its outcome and z."""
    header, line, (age, level, added_variance, limit) = belief.header, belief.line, reading
    age = max(age, header.age)
    predicted = predict(load(belief.state), age - header.age, 1.0, 0.0)
    noise = belief.noise * student_inflation(line.freedom) + added_variance
    innovation, sd = level - predicted.level, math.sqrt(predicted.level_variance + noise)
    z = innovation / sd if header.status != LEARNING or belief.seen >= _KEPT else 0.0
    slot = int(belief.seen) % _KEPT
    belief.ages[slot], belief.levels[slot], header.age = age, level, age
    belief.seen += 1.0
    if belief.seen <= _KEPT:
        # A spike among the first readings shows only once there are more, so they are fitted again.
        outcome = _fit_latest(belief, limit)
        belief.first_age, header.readings, belief.margin = belief.ages[0], line.count, 0.0
        return outcome, z
    margin = max(belief.margin, limit - level)
    outcome, ramp = innovation_gate(header, innovation, sd, margin)
    if line.age_squares == 0 and age > line.mean_age:
        outcome = USED  # with no slope yet, nothing was predicted
    if outcome == OUTLIER:
        return outcome, z
    header.readings += 1.0
    if outcome != USED and belief.noise <= _LEAST_NOISE and abs(innovation) < _COARSEST * margin:
        # Readings that never varied, and then moved a little, show the sensor's resolution.
        belief.quantisation_noise, outcome = innovation * innovation / 6.0, USED
    if outcome == USED or abs(innovation) < _SLIGHT * margin:
        belief.bias += 0.2 * (innovation + _lasting_bias(belief) - belief.bias)
        add(line, age, level, belief.noise / (belief.noise + added_variance))
        if _is_bent(belief, margin):
            belief.stepped, belief.bias = 1.0, 0.0
            _fit_latest(belief, limit)
        return USED, z
    _follow_step(belief, ramp != 0)
    return outcome, z


@kernel
def _follow_step(belief: Belief, ramp: bool) -> None:
    belief.stepped = 1.0
    belief.line.count = belief.bias = 0.0
    if ramp:
        # The rate has changed too, and the readings that showed it are all that is known of the new one.
        belief.line.age_squares = belief.line.products = 0.0
    for back in range(3 if ramp else 1, 0, -1):
        slot = int(belief.seen - back) % _KEPT
        add(belief.line, belief.ages[slot], belief.levels[slot], 1.0)


@kernel
def _is_bent(belief: Belief, margin: float) -> bool:
    """Whether |bias| > 1.5·σ·√τ: the readings have left the line, as at the onset of wear."""
    threshold = min(1.5 * math.sqrt(correlation_time(belief.line)), 3.2) * math.sqrt(belief.noise)
    return belief.line.freedom > 2 * _KEPT and abs(belief.bias) > max(threshold, _SLIGHT * margin)


@kernel
def _lasting_bias(belief: Belief) -> float:
    """bias·(1 − 1/τ): with correlated errors, the level is nearer the latest readings than the line is."""
    return belief.bias * (1.0 - 1.0 / correlation_time(belief.line))


@kernel
def _fit_latest(belief: Belief, limit: float) -> int:
    """Start the line again from the readings that are kept, less outliers. Returns the last one's outcome."""
    count = int(min(belief.seen, _KEPT))
    start, rate, residual = _least_quantile_line(belief, count)
    threshold = max(10.0 * residual, _SLIGHT * abs(limit - start))
    clear(belief.line)
    outcome = USED
    for back in range(count, 0, -1):
        slot = int(belief.seen - back) % _KEPT
        age, level = belief.ages[slot], belief.levels[slot]
        outcome = OUTLIER if abs(level - start - rate * (age - belief.ages[0])) > threshold else USED
        if outcome == USED:
            add(belief.line, age, level, 1.0)
    return outcome


@kernel
def _least_quantile_line(belief: Belief, count: int) -> tuple[float, float, float]:
    """Of the lines through two readings, the one whose second or third largest |residual| is least.

    Returns its level at the age in slot 0, its rate, and that residual.
    """
    ages, levels = belief.ages, belief.levels
    majority = max(count - 2 if count > 6 else count - 1, 4)
    best = 0.0, 0.0, math.inf
    for first in range(count if count > majority else 0):
        for second in range(first):
            span = ages[first] - ages[second]
            rate = (levels[first] - levels[second]) / span if span else 0.0
            start = levels[first] - rate * (ages[first] - ages[0])
            worst = next_worst = third_worst = 0.0
            for slot in range(count):
                residual = abs(levels[slot] - start - rate * (ages[slot] - ages[0]))
                third_worst = max(third_worst, min(residual, next_worst))
                next_worst = max(next_worst, min(residual, worst))
                worst = max(worst, residual)
            quantile = next_worst if count - majority == 1 else third_worst
            if quantile < best[2]:
                best = start, rate, quantile
    return best


@kernel
def _track_rise(scale: Scale, belief: Belief, limit: float, outcome: int) -> None:
    """Start from the line's mean while it is fitted again, and after a repair, whose fall is not noise."""
    rise, line = belief.rise, belief.line
    if belief.seen <= _KEPT or (outcome == RECOVERY and is_wear(rise, rise.level, _unlogged(scale, limit))):
        start_rise(rise, _unlogged(scale, min(line.mean_level, limit)), line.count)
    else:
        lowest, highest = _latest_range(belief, 0.0)
        update_rise(rise, _unlogged(scale, min(lowest, limit)), _unlogged(scale, min(highest, limit)))


@kernel
def _present_level(scale: Scale, belief: Belief, sloped: bool) -> float:
    """The rise's level lags by a window, which is long for inspections. An unbroken line makes that up."""
    if not sloped or belief.stepped:
        return belief.rise.level
    return max(belief.rise.level, _unlogged(scale, _latest_range(belief, belief.state.rate)[0]))


@kernel
def _latest_range(belief: Belief, rate: float) -> tuple[float, float]:
    """The lowest and highest of the latest readings, outliers included, each projected to now at `rate`."""
    lowest, highest = math.inf, -math.inf
    for back in range(1, int(min(belief.seen, WINDOW)) + 1):
        slot = int(belief.seen - back) % _KEPT
        level = belief.levels[slot] + rate * (belief.header.age - belief.ages[slot])
        lowest, highest = min(lowest, level), max(highest, level)
    return lowest, highest


@kernel
def _unlogged(scale: Scale, level: float) -> float:
    return scale.sign * to_signal(scale, level)


@kernel
def _estimate(given: LineParameters, belief: Belief, limit: float) -> None:
    """Run EM, and set the state N(line + bias, P + bias²), the horizon and the status."""
    header, line, prior, stepped = belief.header, belief.line, load(given.prior), belief.stepped > 0
    least_noise = max(belief.quantisation_noise, _LEAST_NOISE)
    centred, noise, informed = posterior(line, prior, given.noise_guess, least_noise, stepped)
    level, rate, variance, covariance, rate_variance = predict(centred, header.age - line.mean_age, 1.0, 0.0)
    bias = _lasting_bias(belief)
    state = KalmanState(level + bias, rate, variance + bias**2, covariance, rate_variance)
    store(belief.state, state)
    belief.noise, belief.margin = noise, max(belief.margin, limit - state.level)
    header.level = to_signal(given.scale, state.level)

    sloped = informed or state.rate > (_CLEAR_SLOPE + 12.0 / line.freedom) * math.sqrt(state.rate_variance)
    present = _present_level(given.scale, belief, sloped)
    risen = is_wear(belief.rise, present, _unlogged(given.scale, limit))
    # Readings that curve away from the line make its slope look uncertain, however far they have risen.
    sloped = sloped or (risen and state.rate > math.sqrt(state.rate_variance))
    belief.wearing = informed or (sloped and (risen or may_be_wear(belief.rise, present)))
    horizon = (100.0 if sloped else 5.0) * (header.age - belief.first_age)
    if informed:
        horizon = max(horizon, 10.0 * belief.margin / given.prior.rate)
    header.horizon = horizon if math.isnan(given.horizon) else given.horizon

    past = probability_past(state.level, variance / correlation_time(line), limit, given.limit_variance)
    reaching = probability_reaching(state, header.horizon, limit, given.limit_variance)
    can_forecast = informed or (line.freedom >= 3 and line.age_squares != 0)
    status = decide_status(past, reaching, risen and line.freedom >= 3, can_forecast, sloped)
    header.status = STEADY if status == DEGRADING and not (risen or informed) else status


@entry_kernel
def fill_mixtures(given: Records, beliefs: Floats, limits: Floats, components: Records, ends: Ints) -> None:
    """One straight component for each belief, with no process noise."""
    for row in range(len(beliefs)):
        belief: Belief = beliefs[row].view(BELIEF)[0]
        state, limit = load(belief.state), limit_level(given[0].scale, limits, row)
        if not belief.wearing:
            # A rate that may well be zero, or only noise, is no reason to forecast a failure.
            state = KalmanState(state.level, 0.0, state.level_variance, 0.0, 0.0)
        set_start(components[row], 1.0, state, limit, given[0].limit_variance)
        set_trend(components[row], 1.0, 0.0, belief.header.age, 1.0, 0.0)
        ends[row + 1] = row + 1
