"""The header that every Kalman-based belief starts with, and the scale that the filters work on."""

import math

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.core.records import record_dtype

LARGEST_READING = 1e60  # its fourth power, which a covariance's determinant holds, is still a float


class Header:
    age: float
    readings: float  # how many the belief has used
    status: float
    level: float  # the estimated signal, on the user's scale
    horizon: float  # the default for forecasts
    outlier_run: float  # the outliers in a row, negative if they lay on the healthy side
    first_innovation: float  # of that run
    last_innovation: float
    inflation: float  # how much larger recent innovations were than the model expects, less one
    spike_rate: float  # the share of recent readings that proved to be spikes


HEADER = record_dtype(Header)
HEADER_WIDTH = HEADER.itemsize // 8
# The same fields as column numbers, for code that indexes whole tables of beliefs.
AGE, READINGS, STATUS, LEVEL, HORIZON, OUTLIER_RUN, FIRST_INNOVATION, LAST_INNOVATION = range(8)


class Scale:
    """level = sign·signal, or sign·ln(signal − offset), so that wear always raises the level."""

    sign: float
    offset: float  # NaN for no logarithm
    limit: float  # the model's own, as a level


@kernel
def header_of(belief: Floats) -> Header:
    header: Header = belief[:HEADER_WIDTH].view(HEADER)[0]
    return header


@kernel
def to_level(scale: Scale, value: float) -> float:
    """sign·y or sign·ln(y − offset); NaN outside the domain."""
    if not abs(value) < LARGEST_READING or value <= scale.offset:
        return math.nan
    return scale.sign * (value if math.isnan(scale.offset) else math.log(value - scale.offset))


@kernel
def to_signal(scale: Scale, level: float) -> float:
    """sign·x or offset + e^(sign·x): the inverse of `to_level`."""
    signed = scale.sign * level
    return signed if math.isnan(scale.offset) else scale.offset + math.exp(min(signed, 700.0))


@kernel
def limit_level(scale: Scale, limits: Floats, index: int) -> float:
    """Entry `index` of `device_limits` as a level, or the model's limit if the device has none."""
    if len(limits) == 0 or math.isnan(limits[index]):
        return scale.limit
    # A limit outside the domain is one that every reading has passed, or that none can reach.
    limit = min(max(float(limits[index]), -LARGEST_READING), LARGEST_READING)
    return scale.sign * (limit if math.isnan(scale.offset) else math.log(max(limit - scale.offset, 1e-300)))
