"""A device's recent duty: the mean acceleration factor to expect from now on, and how wrong that has been.

Fading means look back from a third of the time watched to a 513th. The duty is the longest one, plus
each step to a shorter one as far as that step is unusual. Shifts and weekends make steps in both directions,
so they average out. A new load makes a step in one direction only, and is followed at once.
"""

import math
from typing import Annotated

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import entry_kernel, kernel
from lifeleft_filters.core.records import Records, record_dtype
from lifeleft_filters.stress.laws import z_of

IDLE = 0.02
"""Below this share of its usual rate, a device's effective age stands still."""

_SCALES = 5
_USUAL_STEP = 16.0  # a squared step is usual up to this many of the typical one
_BACKTEST_GROWTH, _BACKTEST_GAIN = 1.5, 0.4  # each forecast of the duty is judged over half of the age
_GREATEST_ERROR = math.log(3.0)
_LEAST_ERROR, _SD_PER_MEAN_ERROR = 0.03, math.sqrt(math.pi / 2)


class Duty:
    count: float  # of updates
    origin: float  # the age at the first
    age: float  # at the last, and the effective age then
    effective: float
    busy_age: float  # the same at the last one that was not idle
    busy_effective: float
    means: Annotated[Floats, _SCALES]
    rises: Annotated[Floats, _SCALES - 1]  # the mean squares of the steps from each mean to the next
    falls: Annotated[Floats, _SCALES - 1]
    rate: float  # effective age for each unit of age, from now on
    spread: float  # the standard deviation of its logarithm
    tested_age: float  # when the forecast that is being tested was made
    tested_effective: float
    tested_rate: float
    mean_error: float  # of the logarithms of the earlier ones
    tests: float


DUTY = record_dtype(Duty)
DUTY_WIDTH = DUTY.itemsize // 8
USUAL_Z, RECENT_Z = range(2)
"""Behind the `Duty`, each stress has two means of its z: over the time watched, and over the last 17th."""
_RECENT_POWER = 16.0


@kernel
def _add(duty: Duty, start: float, end: float, rate: float) -> None:
    """Take in a span of age at one rate. Mean k weighs the age s by s^(p − 1), with p = 2·4ᵏ."""
    share = (start - duty.origin) / (end - duty.origin)
    kept, means = share * share, duty.means
    for scale in range(_SCALES):
        means[scale] = rate + kept * (means[scale] - rate)
        kept = (kept * kept) ** 2 if kept > 1e-20 else 0.0
    for scale in range(_SCALES - 1):
        step = means[scale + 1] - means[scale]
        duty.rises[scale] = share * duty.rises[scale] + (1.0 - share) * max(step, 0.0) ** 2
        duty.falls[scale] = share * duty.falls[scale] + (1.0 - share) * min(step, 0.0) ** 2


@kernel
def _expected_rate(duty: Duty, latest: float) -> float:
    means = duty.means
    rate = means[0]
    for scale in range(_SCALES - 1):
        step = means[scale + 1] - means[scale]
        usual = _USUAL_STEP * math.sqrt(duty.rises[scale] * duty.falls[scale])
        if step * step > usual:
            rate += step - usual / step
    # Just after a long rest, the short means still remember it.
    return float(max(rate, min(latest, means[0])))


@kernel
def _backtest(duty: Duty) -> None:
    """Once the age has grown by half, judge the duty that was expected then, and begin the next test."""
    span, watched = duty.age - duty.tested_age, duty.tested_age - duty.origin
    if span < (_BACKTEST_GROWTH - 1.0) * watched:
        return
    if watched > 0.0:
        ratio = (duty.effective - duty.tested_effective) / (span * duty.tested_rate)
        error = min(abs(math.log(max(ratio, 1e-9))), _GREATEST_ERROR)
        duty.tests += 1.0
        duty.mean_error += max(1.0 / duty.tests, _BACKTEST_GAIN) * (error - duty.mean_error)
        duty.spread = _SD_PER_MEAN_ERROR * duty.mean_error if duty.mean_error > _LEAST_ERROR else 0.0
    duty.tested_age, duty.tested_effective, duty.tested_rate = duty.age, duty.effective, duty.rate


@kernel
def _follow(duty: Duty, age: float, effective: float) -> bool:
    """Whether the device has worked since its last update. An idle one keeps its duty."""
    start, gained = duty.age, effective - duty.effective
    rate = gained / (age - start)
    duty.age, duty.effective = age, effective
    if not rate > IDLE * duty.means[0]:
        return False
    if start > duty.busy_age:
        idle_rate = (effective - gained - duty.busy_effective) / (start - duty.busy_age)
        _add(duty, duty.busy_age, start, idle_rate)
    _add(duty, start, age, rate)
    duty.busy_age, duty.busy_effective, duty.rate = age, effective, _expected_rate(duty, rate)
    _backtest(duty)
    return True


@kernel
def _follow_stresses(laws: Records, values: Floats, kept: float, means: Floats) -> None:
    for index in range(len(laws)):
        z, at = z_of(laws[index]["law"], laws[index]["reference"], values[index]), 2 * index
        if math.isfinite(z):
            for which, share in ((USUAL_Z, kept), (RECENT_Z, kept**_RECENT_POWER)):
                means[at + which] = (
                    z if math.isnan(means[at + which]) else z + share * (means[at + which] - z)
                )


@entry_kernel
def follow_duties(
    laws: Records, states: Floats, rows: Ints, ages: Floats, stresses: Floats, factors: Floats, after: Floats
) -> None:
    """`factors` are the mean acceleration factors of the lives so far, and `after` gets each row's state.

    A factor of NaN is unknown, and the duty stands in for it. A negative one leaves the state as it is.
    """
    for index in range(len(rows)):
        state, age, factor = states[rows[index]], ages[index], factors[index]
        duty: Duty = state[:DUTY_WIDTH].view(DUTY)[0]
        if not factor < 0.0:
            kept = 0.0
            if not duty.count:
                factor = 1.0 if math.isnan(factor) else factor
                duty.origin = duty.age = duty.busy_age = duty.tested_age = age
                duty.effective = duty.busy_effective = duty.tested_effective = factor * age
                duty.rate = factor if factor > 0.0 else 1.0
            elif age > duty.age:
                kept = (duty.age - duty.origin) / (age - duty.origin)
                known = duty.effective + duty.rate * (age - duty.age) if math.isnan(factor) else factor * age
                kept = kept if _follow(duty, age, max(known, duty.effective)) else 1.0
            else:
                kept = 1.0
            duty.count += 1.0
            _follow_stresses(laws, stresses[index], kept, state[DUTY_WIDTH:])
        for column in range(len(state)):
            after[index, column] = state[column]
