"""Decides which readings reach the bank: spikes do not, and a repair starts it again."""

import math

from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.gate import OUTLIER, RECOVERY, STEP, USED, innovation_gate
from lifeleft_filters.kinds.trend.bank import add, copy, lowest_mean, restart
from lifeleft_filters.kinds.trend.layout import Belief

WARM_UP = 5  # readings

_LEVEL_GAIN, _RATE_GAIN = 0.45, 0.08
_NOISE_MEMORY, _REPAIR_READINGS = 40.0, 10.0  # the second is how long a repair may take to show in full
_LONGEST_INTERVAL = 4.0  # times the usual one; the rest is a gap
_SD_PER_MEAN_SIZE = math.sqrt(math.pi / 2)
# As shares of the margin:
_LEAST_SD, _LEAST_SPIKE = 1e-3, 0.08
_FAR_BELOW, _FAR_ABOVE = 8.0, 0.5  # beyond which a step would drown all that the bank holds
_RETURN = 0.3  # of the step away


@kernel
def track(belief: Belief, reading: float, added_variance: float, limit: float) -> tuple[int, float]:
    """Take a reading at the header's age. Return its outcome and its normalised innovation."""
    header, tracker = belief.header, belief.tracker
    if header.readings < WARM_UP:
        _warm_up(belief, reading, limit)
        return USED, 0.0
    healthy, noise = lowest_mean(belief.bank), _SD_PER_MEAN_SIZE * tracker.noise
    margin = max(limit - healthy, tracker.level - healthy, 20.0 * noise)
    step = min(header.age - tracker.age, _LONGEST_INTERVAL * tracker.interval or math.inf)
    # The noise of a few readings may be far too small, and fast wear is not even.
    sd = noise * (1.0 + 5.0 / header.readings) + 0.3 * abs(tracker.rate * step)
    sd = math.sqrt(sd * sd + (_LEAST_SD * margin) ** 2 + added_variance + 1e-200)
    innovation = reading - (tracker.level + tracker.rate * step)
    outcome, ramp = innovation_gate(header, innovation, sd, margin)
    if outcome == OUTLIER:
        return outcome, innovation / sd
    header.readings += 1.0
    after_gap = header.age - tracker.age > step
    if after_gap:
        belief.bank.last = tracker.level  # the ends of a gap count for much, so they are smoothed
    if outcome == USED:
        tracker.level = reading - (1.0 - _LEVEL_GAIN) * innovation
        ramp = max(_RATE_GAIN, 2.0 / header.readings) * innovation
        tracker.noise += (abs(innovation) - tracker.noise) / min(header.readings, _NOISE_MEMORY)
    else:
        far = not healthy - _FAR_BELOW * margin < reading < max(limit, tracker.level) + _FAR_ABOVE * margin
        still_falling = innovation < 0.0 and belief.bank.count < min(_REPAIR_READINGS, belief.saved.count)
        if _has_returned(belief, reading):
            _restore(belief)
            outcome = STEP
        elif far or still_falling or (outcome == RECOVERY and (belief.wearing or tracker.level >= limit)):
            _save_and_restart(belief, reading)
            tracker.level = reading
            return outcome, innovation / sd
        tracker.level = reading
    if step > 0.0:
        tracker.rate += ramp / (max(step, tracker.interval) if outcome == USED else tracker.interval or step)
    _remember(belief, header.age, tracker.level if after_gap else reading)
    return outcome, innovation / sd


@kernel
def _remember(belief: Belief, age: float, reading: float) -> None:
    tracker = belief.tracker
    step = age - tracker.age
    observed = min(step, _LONGEST_INTERVAL * tracker.interval) if tracker.interval > 0.0 else step
    if step > 0.0:
        tracker.interval += (0.25 if tracker.interval > 0.0 else 1.0) * (observed - tracker.interval)
    add(belief.bank, age, reading, observed / step if step > 0.0 else 1.0)
    tracker.age = age


@kernel
def _save_and_restart(belief: Belief, reading: float) -> None:
    bank, saved, tracker = belief.bank, belief.saved, belief.tracker
    if bank.elapsed > saved.elapsed or tracker.age > saved.origin + 2.0 * saved.elapsed:
        copy(bank, saved)
        belief.saved_wearing = belief.wearing
    tracker.age, tracker.rate, belief.wearing = belief.header.age, 0.0, 0.0
    restart(bank, tracker.age, reading)


@kernel
def _has_returned(belief: Belief, reading: float) -> bool:
    """Whether this step undoes the one that restarted the bank, which then was a drop-out and no repair."""
    saved = belief.saved
    former = saved.last
    recent = belief.header.age < saved.origin + 2.0 * saved.elapsed and saved.elapsed > 0.0
    return bool(recent and abs(reading - former) < _RETURN * abs(belief.tracker.level - former))


@kernel
def _restore(belief: Belief) -> None:
    """The drop-out becomes a gap."""
    saved, tracker = belief.saved, belief.tracker
    copy(saved, belief.bank)
    tracker.age, tracker.rate, saved.elapsed = saved.origin + saved.elapsed, 0.0, 0.0
    belief.wearing = belief.saved_wearing


@kernel
def _warm_up(belief: Belief, reading: float, limit: float) -> None:
    """No gate guards the first readings, so they wait until the wild ones can be told from the rest."""
    header, tracker, waiting = belief.header, belief.tracker, belief.saved.means
    count = int(header.readings) + 1
    waiting[count - 1], waiting[WARM_UP + count - 1], header.readings = reading, header.age, count
    median = tracker.level = _ranked(belief, count // 2)
    if count < WARM_UP:
        return
    tightest = math.inf
    for rank in range(WARM_UP - WARM_UP // 2):
        tightest = min(tightest, _ranked(belief, rank + WARM_UP // 2) - _ranked(belief, rank))
    reach = max(5.0 * tightest, _LEAST_SPIKE * abs(limit - median))
    first = last = -1
    for index in range(WARM_UP):
        if abs(waiting[index] - median) <= reach:
            first, last = index if first < 0 else first, index
    span = waiting[WARM_UP + last] - waiting[WARM_UP + first]
    tracker.interval = span / (last - first)
    tracker.rate = (waiting[last] - waiting[first]) / span if span > 0.0 else 0.0
    tracker.age, tracker.level = waiting[WARM_UP + first], waiting[first]
    restart(belief.bank, tracker.age, tracker.level)
    for index in range(first + 1, last + 1):
        if abs(waiting[index] - median) <= reach:
            predicted = tracker.level + tracker.rate * (waiting[WARM_UP + index] - tracker.age)
            tracker.noise += (abs(waiting[index] - predicted) - tracker.noise) / belief.bank.count
            tracker.level = waiting[index]
            _remember(belief, waiting[WARM_UP + index], waiting[index])


@kernel
def _ranked(belief: Belief, rank: int) -> float:
    """The waiting reading that has `rank` others below it."""
    waiting, count, found = belief.saved.means, int(belief.header.readings), -math.inf
    for index in range(count):
        lower = 0
        for other in range(count):
            lower += waiting[other] < waiting[index]
        if lower <= rank:
            found = max(found, waiting[index])
    return found
