"""A device's whole past in a fixed space: single readings just now, and ever larger blocks further back."""

import math

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kinds.trend.layout import (
    BEFORE_JUMP,
    BLOCK_COUNT,
    BLOCK_SIZE,
    BLOCKS,
    COUNT,
    HIDDEN,
    MEAN,
    MEAN_AGE,
    MOST_BLOCKS,
    SQUARES,
)

_FINEST_SHARE = 1e-3  # of the past; within this much of now, blocks are all of one size


@kernel
def first_block(belief: Floats) -> int:
    """The column of the oldest block of this life."""
    return BLOCKS + int(belief[HIDDEN]) * BLOCK_SIZE


@kernel
def last_block(belief: Floats) -> int:
    return BLOCKS + (int(belief[BLOCK_COUNT]) - 1) * BLOCK_SIZE


@kernel
def remember(belief: Floats, age: float, reading: float, readings: float) -> None:
    """Add a reading to the `readings` before it."""
    if belief[BLOCK_COUNT] == MOST_BLOCKS:
        _merge(belief, _closest_pair(belief, age, readings))
    belief[BLOCK_COUNT] += 1
    at = last_block(belief)
    belief[at + COUNT] = 1.0
    belief[at + MEAN_AGE] = age
    belief[at + MEAN] = reading
    belief[at + SQUARES] = 0.0


@kernel
def _closest_pair(belief: Floats, age: float, readings: float) -> int:
    """The older of the two neighbours that are smallest for how far back they lie, in readings and age."""
    readings_back = _FINEST_SHARE * readings
    age += _FINEST_SHARE * (age - belief[BLOCKS + MEAN_AGE]) + 1e-300
    border = BLOCKS + (int(belief[BEFORE_JUMP]) - 1) * BLOCK_SIZE
    best, least = BLOCKS, math.inf
    for at in range(last_block(belief) - BLOCK_SIZE, BLOCKS - 1, -BLOCK_SIZE):
        newer = at + BLOCK_SIZE
        readings_back += belief[newer + COUNT]
        size = (belief[at + COUNT] + belief[newer + COUNT]) / readings_back
        size += (belief[newer + MEAN_AGE] - belief[at + MEAN_AGE]) / (age - belief[at + MEAN_AGE])
        if size < least and at != border:
            best, least = at, size
    return best


@kernel
def _merge(belief: Floats, at: int) -> None:
    newer = at + BLOCK_SIZE
    share = belief[newer + COUNT] / (belief[at + COUNT] + belief[newer + COUNT])
    difference = belief[newer + MEAN] - belief[at + MEAN]
    belief[at + SQUARES] += belief[newer + SQUARES] + difference * difference * share * belief[at + COUNT]
    belief[at + MEAN] += share * difference
    belief[at + MEAN_AGE] += share * (belief[newer + MEAN_AGE] - belief[at + MEAN_AGE])
    belief[at + COUNT] += belief[newer + COUNT]
    forget(belief, newer)


@kernel
def forget(belief: Floats, at: int) -> None:
    """Remove the block at a column."""
    for column in range(at, last_block(belief)):
        belief[column] = belief[column + BLOCK_SIZE]
    belief[BLOCK_COUNT] -= 1
    belief[BEFORE_JUMP] -= at < BLOCKS + belief[BEFORE_JUMP] * BLOCK_SIZE
    belief[HIDDEN] -= at < first_block(belief)


@kernel
def shift(belief: Floats, start: float, end: float, change: float) -> None:
    """Move the level of the blocks numbered from `start` up to `end`."""
    for block in range(int(start), int(end)):
        belief[BLOCKS + block * BLOCK_SIZE + MEAN] += change


@kernel
def summarise(belief: Floats, nearest: float, furthest: float) -> tuple[float, float, float]:
    """The count, mean and standard deviation of the blocks that lie that many readings back."""
    count = mean = squares = back = 0.0
    for at in range(last_block(belief), first_block(belief) - 1, -BLOCK_SIZE):
        if back >= furthest:
            break
        back += belief[at + COUNT]
        if back > nearest:
            difference = belief[at + MEAN] - mean
            share = belief[at + COUNT] / (count + belief[at + COUNT])
            squares += belief[at + SQUARES] + difference * difference * share * count
            mean += share * difference
            count += belief[at + COUNT]
    return count, mean, math.sqrt(squares / max(count - 1.0, 1.0))


@kernel
def sharpest_rise(belief: Floats, readings: float, mean: float) -> float:
    """How many of the newest readings stand out most above all before them, given the mean of all.

    A change-point test would weigh the squared difference by the readings behind it. Their square root
    is used instead, so that a short steep rise outranks a long shallow one.
    """
    recent = excess = most = 0.0
    best = 0.5 * readings
    for at in range(last_block(belief), first_block(belief), -BLOCK_SIZE):
        recent += belief[at + COUNT]
        excess += belief[at + COUNT] * (belief[at + MEAN] - mean)
        if excess > 0 and recent >= 2:
            evidence = recent * (readings - recent) / readings
            score = excess * excess / (evidence * math.sqrt(evidence))
            if score > most:
                best, most = recent, score
    return best
