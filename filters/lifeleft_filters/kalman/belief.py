"""The columns that every drift-based belief starts with, and the scale that its filters work on.

Inside a filter wear always raises the level: a falling signal has its sign turned.
"""

import math

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel

AGE = 0
USED = 1  # how many readings the belief has taken in
STATUS = 2
LEVEL = 3  # the believed signal, on the user's scale
HORIZON = 4  # how far ahead the belief looks unless it is told
HELD = 5  # the suspect readings in a row, negative if they lay on the healthy side
FIRST_ERROR = 6  # the prediction errors of the first and the last of them
LAST_ERROR = 7
ROUGHNESS = 8  # how much larger recent surprises were than the model expects, less one
SPIKE_RATE = 9  # the share of recent readings that proved to be spikes
HEADER = 10

LARGEST_READING = 1e60  # its fourth power, which a covariance's determinant holds, is still a float


@kernel
def to_level(reading: float, sign: float, offset: float) -> float:
    """A reading on the filter's scale, or NaN if it has none. A NaN offset means no logarithm."""
    if not abs(reading) < LARGEST_READING or reading <= offset:
        return math.nan
    return sign * (reading if math.isnan(offset) else math.log(reading - offset))


@kernel
def to_reading(level: float, sign: float, offset: float) -> float:
    """The inverse of `to_level`."""
    return sign * level if math.isnan(offset) else offset + math.exp(min(sign * level, 700.0))


@kernel
def limit_level(limits: Floats, index: int, sign: float, offset: float, default: float) -> float:
    """Entry `index` of `device_limits` on the filter's scale, or `default` if the device has no limit."""
    if len(limits) == 0 or math.isnan(limits[index]):
        return default
    # A limit outside the domain is one that every reading has passed, or that none can reach.
    limit = min(max(float(limits[index]), -LARGEST_READING), LARGEST_READING)
    return sign * (limit if math.isnan(offset) else math.log(max(limit - offset, 1e-300)))
