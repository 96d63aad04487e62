"""Follows a signal from one reading to the next, so that the gate knows what to expect."""

import math

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.belief import FIRST_INNOVATION, LAST_INNOVATION, OUTLIER_RUN, READINGS, header_of
from lifeleft_filters.kalman.gate import OUTLIER, RECOVERY, STEP, USED, innovation_gate
from lifeleft_filters.kinds.trend.layout import (
    BEFORE_JUMP,
    BLOCK_COUNT,
    BLOCK_SIZE,
    BLOCKS,
    DUE,
    HIDDEN,
    HOME,
    JITTER,
    JUMP,
    MEAN,
    MEAN_AGE,
    TRACK,
    TRACK_STEP,
    WEARING,
)
from lifeleft_filters.kinds.trend.memory import first_block, forget, last_block, remember, shift

WARM_UP = 6  # readings

_LEVEL_GAIN = 0.45
_STEP_GAIN = 0.08
_JITTER_MEMORY = 40.0  # readings
_SD_PER_JITTER = math.sqrt(math.pi / 2)
_LEAST_SPREAD = 1e-3  # of the way to the limit
_LARGE_STEP = 0.08  # likewise
_FURTHEST = 1e4
_LONG_SILENCE = 0.1  # of the past


@kernel
def track(belief: Floats, age: float, reading: float, doubt: float, limit: float) -> tuple[int, float]:
    """Remember the reading, unless the gate holds it back. Returns the outcome and the surprise."""
    if belief[READINGS] < WARM_UP:
        remember(belief, age, reading, belief[READINGS])
        belief[READINGS] += 1
        belief[TRACK] = _ranked_level(belief, int(belief[READINGS]) // 2)
        if belief[READINGS] == WARM_UP:
            _start(belief, limit)
        return USED, 0.0
    # Moving the past to meet an absurd reading would round all its detail away.
    reach = _FURTHEST * (abs(limit - belief[HOME]) + abs(limit) + belief[JITTER])
    if reach > 0:
        reading = min(max(reading, limit - reach), limit + reach)
    noise = _SD_PER_JITTER * belief[JITTER]
    span = max(limit - belief[HOME], belief[TRACK] - belief[HOME], 20.0 * noise)
    # The jitter of a few readings may be far too small, and fast wear is not even.
    spread = noise * (1.0 + 5.0 / belief[READINGS]) + 0.3 * abs(belief[TRACK_STEP])
    spread = math.sqrt(spread * spread + (_LEAST_SPREAD * span) ** 2 + doubt + 1e-200)
    belief[TRACK] += belief[TRACK_STEP]
    error = reading - belief[TRACK]
    earlier_errors = belief[FIRST_INNOVATION], belief[LAST_INNOVATION]
    held = int(abs(belief[OUTLIER_RUN]))
    outcome, straying = innovation_gate(header_of(belief), error, spread, span)
    if outcome == OUTLIER:
        return outcome, error / spread
    if outcome == USED:
        belief[TRACK] += _LEVEL_GAIN * error
        _fill_in(belief, age, held)
        belief[TRACK_STEP] += max(_STEP_GAIN, 2.0 / belief[READINGS]) * error
        belief[JITTER] += (abs(error) - belief[JITTER]) / min(belief[READINGS], _JITTER_MEMORY)
    else:
        belief[TRACK], belief[DUE] = reading, 0.0
        belief[TRACK_STEP] += straying
        jump = max(min(earlier_errors), min(max(earlier_errors), error))
        if outcome == RECOVERY or (straying == 0 and abs(jump) > _LARGE_STEP * span):
            outcome = _bridge(belief, age, jump, outcome)
    remember(belief, age, reading, belief[READINGS])
    belief[READINGS] += 1
    return outcome, error / spread


@kernel
def _fill_in(belief: Floats, age: float, spikes: int) -> None:
    """Put the tracked level where spikes were, so that later blocks hold the readings they would have."""
    for back in range(spikes, 0, -1):
        earlier = age - (age - belief[last_block(belief) + MEAN_AGE]) * back / (back + 1.0)
        remember(belief, earlier, belief[TRACK] - back * belief[TRACK_STEP], belief[READINGS])
        belief[READINGS] += 1
        belief[DUE] -= 1


@kernel
def _bridge(belief: Floats, age: float, jump: float, outcome: int) -> int:
    """Move the past to meet a large step, so that the step is not read as a rate."""
    before, blocks = belief[BEFORE_JUMP], belief[BLOCK_COUNT]
    if abs(jump + belief[JUMP]) < 0.3 * abs(belief[JUMP]) and before:
        # The last step is undone: it was a long drop-out or a spell at another load, and no repair.
        shift(belief, 0.0, before, -belief[JUMP])
        shift(belief, before, blocks, jump)
        belief[JUMP] = belief[BEFORE_JUMP] = belief[HIDDEN] = 0.0
        return STEP
    if jump < 0 and outcome != RECOVERY:
        return outcome  # a cell's rest, say: the gain will soon be lost again
    silence = age - belief[last_block(belief) + MEAN_AGE]
    silent = silence > _LONG_SILENCE * (age - belief[first_block(belief) + MEAN_AGE])
    if jump > 0 and (belief[JUMP] > 0 or silent):
        # One step after another is how a coarse sensor shows wear, and so is a step after a silence.
        if belief[JUMP] > 0:
            shift(belief, 0.0, before, -belief[JUMP])
            belief[BEFORE_JUMP] = 0.0
        return outcome
    while belief[HIDDEN]:
        forget(belief, first_block(belief) - BLOCK_SIZE)
    shift(belief, 0.0, belief[BLOCK_COUNT], jump)
    belief[JUMP], belief[BEFORE_JUMP] = jump, belief[BLOCK_COUNT]
    if outcome == RECOVERY:
        belief[HIDDEN], belief[WEARING] = belief[BLOCK_COUNT], 0.0
    return outcome


@kernel
def _start(belief: Floats, limit: float) -> None:
    """No gate guarded the first readings, so drop the wild ones now, and set the tracker from the rest."""
    middle = _ranked_level(belief, WARM_UP // 2)
    tightest = math.inf
    for rank in range(WARM_UP // 2):
        tightest = min(tightest, _ranked_level(belief, rank + WARM_UP // 2) - _ranked_level(belief, rank))
    reach = max(4.0 * tightest, _LARGE_STEP * abs(limit - middle))
    for at in range(last_block(belief), BLOCKS - 1, -BLOCK_SIZE):
        if abs(belief[at + MEAN] - middle) > reach:
            forget(belief, at)
    last, changes = last_block(belief), belief[BLOCK_COUNT] - 1.0
    belief[HOME] = _ranked_level(belief, int(changes) // 3)
    belief[TRACK] = belief[last + MEAN]
    belief[TRACK_STEP] = (belief[last + MEAN] - belief[BLOCKS + MEAN]) / changes
    for at in range(BLOCKS, last, BLOCK_SIZE):
        change = belief[at + BLOCK_SIZE + MEAN] - belief[at + MEAN]
        belief[JITTER] += abs(change - belief[TRACK_STEP]) / changes


@kernel
def _ranked_level(belief: Floats, rank: int) -> float:
    """The level of the block that has `rank` others below it."""
    found = -math.inf
    for at in range(BLOCKS, last_block(belief) + 1, BLOCK_SIZE):
        lower = 0
        for other in range(BLOCKS, last_block(belief) + 1, BLOCK_SIZE):
            lower += belief[other + MEAN] < belief[at + MEAN]
        if lower <= rank:
            found = max(found, belief[at + MEAN])
    return found
