"""Kernels for `every`: many readings in, one median out."""

import math

import numpy as np

from lifeleft.engine.records import WINDOW_SAMPLE, Record
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel


@kernel
def window_of(settings: Record, age: float, time: float) -> float:
    return float(np.floor((time if settings.every_in_seconds else age) / settings.every))


@kernel
def sample_slot(count: int) -> int:
    """Where a window's next reading goes, or -1. Beyond the sample's size this is reservoir sampling."""
    if count < WINDOW_SAMPLE:
        return count
    # A hash of the count stands in for chance, so that a restart changes nothing.
    mixed = (count * 2654435761) & 0x7FFFFFFF
    mixed = ((mixed ^ (mixed >> 15)) * 2246822519) & 0x7FFFFFFF
    slot = (mixed ^ (mixed >> 13)) % (count + 1)
    return slot if slot < WINDOW_SAMPLE else -1


@kernel
def median(sample: Floats, count: int) -> float:
    """Of the first `count` values, leaving out NaN. Sorts in place."""
    size = 0
    for index in range(min(count, WINDOW_SAMPLE)):
        value = sample[index]
        if not math.isnan(value):
            place = size
            while place > 0 and sample[place - 1] > value:
                sample[place] = sample[place - 1]
                place -= 1
            sample[place] = value
            size += 1
    if not size:
        return math.nan
    low, high = sample[(size - 1) // 2], sample[size // 2]
    # Whole numbers may be grades, and there is nothing between two of those.
    return float(low if low % 1 == high % 1 == 0 else low / 2 + high / 2)
