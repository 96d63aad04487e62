"""The recent past as some two dozen means, and how a curve fits them under each kind of noise.

However fast the sensor, the evidence is these few means, and their scatter is measured among
themselves. So noise that is correlated from reading to reading cannot pass for certainty.
"""

import math

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.belief import AGE
from lifeleft_filters.kinds.trend.layout import BLOCK_SIZE, COUNT, MEAN, MEAN_AGE
from lifeleft_filters.kinds.trend.memory import first_block, last_block

# The variance that a random walk adds from one mean to the next, against a mean's own noise.
WANDERS = (0.0, 0.1, 1.0, 20.0)
KINDS_OF_NOISE = len(WANDERS)

_MEANS = 32
MOST_MEANS = 2 * _MEANS + 2

# The columns of a window, which has a row a mean, the oldest first. Time runs from −1 to 0, which is now.
TIME, LEVEL, NOISE, CURVE, GROWN = range(5)
# Then for each kind of noise, the gain, precision and prediction error of a filter that expects no trend.
GAINS = 5
PRECISIONS = GAINS + KINDS_OF_NOISE
ERRORS = PRECISIONS + KINDS_OF_NOISE
WINDOW_WIDTH = ERRORS + KINDS_OF_NOISE

# The columns of `fits`, which has a row for each kind of noise. First those of the trendless filter:
FLAT_SQUARES, FLAT_LEVEL, FLAT_VARIANCE, FLAT_WEIGHT = range(4)
# and then those of the same filter run over the curve.
CURVE_SQUARES, PRODUCTS, CURVE_LEVEL = range(4, 7)
FIT_WIDTH = 7


@kernel
def gather(belief: Floats, readings: float, origin: float, unit: float, window: Floats) -> tuple[int, float]:
    """Fill `window` from the newest `readings`, as (level − origin)/unit. Returns its rows and its span."""
    newest = oldest = last_block(belief)
    total = belief[oldest + COUNT]
    while total < readings and oldest > first_block(belief):
        oldest -= BLOCK_SIZE
        total += belief[oldest + COUNT]
    span = belief[AGE] - belief[oldest + MEAN_AGE]
    if not span > 0:
        return 0, 0.0
    rows, count, age, level = 0, 0.0, 0.0, 0.0
    for at in range(newest, oldest - 1, -BLOCK_SIZE):
        count += belief[at + COUNT]
        age += belief[at + COUNT] * (belief[at + MEAN_AGE] - belief[AGE])
        level += belief[at + COUNT] * (belief[at + MEAN] - origin)
        # A mean ends when it has its share of the readings, or sooner where readings are sparse.
        reach = (belief[AGE] + age / count - belief[at - BLOCK_SIZE + MEAN_AGE]) / span
        full = count * _MEANS >= 0.85 * total or reach * _MEANS > 2.0
        if at == oldest or (full and rows < MOST_MEANS - 1):
            window[rows, TIME], window[rows, LEVEL] = age / count / span, level / count / unit
            window[rows, NOISE] = min(max(max(total / _MEANS, 1.0) / count, 0.7), 10.0)
            rows, count, age, level = rows + 1, 0.0, 0.0, 0.0
    for row in range(rows // 2):
        for column in range(CURVE):
            other = rows - 1 - row
            window[row, column], window[other, column] = window[other, column], window[row, column]
    return rows, span


@kernel
def filter_levels(window: Floats, rows: int, fits: Floats) -> None:
    """Run a Kalman filter with no trend over the means, once for each kind of noise."""
    for kind in range(KINDS_OF_NOISE):
        wander = WANDERS[kind] * rows
        level, variance, squares, precisions = window[0, LEVEL], window[0, NOISE], 0.0, 1.0
        for row in range(1, rows):
            variance += wander * (window[row, TIME] - window[row - 1, TIME])
            precision = 1.0 / (variance + window[row, NOISE])
            error = window[row, LEVEL] - level
            window[row, GAINS + kind] = variance * precision
            window[row, PRECISIONS + kind] = precision
            window[row, ERRORS + kind] = error
            level += variance * precision * error
            variance *= window[row, NOISE] * precision
            squares += error * error * precision
            precisions *= precision
        fits[kind, FLAT_SQUARES], fits[kind, FLAT_LEVEL] = squares, level
        fits[kind, FLAT_VARIANCE] = variance - wander * window[rows - 1, TIME]
        fits[kind, FLAT_WEIGHT] = math.sqrt(precisions)


@kernel
def filter_curve(window: Floats, first: int, rows: int, fits: Floats) -> None:
    """Run the same filters over the `CURVE` column, which is zero before row `first`.

    They are linear, so the curve's best size is the least-squares fit of one set of errors to the other.
    """
    for kind in range(KINDS_OF_NOISE):
        level = window[0, CURVE] if first == 0 else 0.0
        squares = products = 0.0
        for row in range(max(first, 1), rows):
            error = window[row, CURVE] - level
            level += window[row, GAINS + kind] * error
            squares += error * error * window[row, PRECISIONS + kind]
            products += error * window[row, ERRORS + kind] * window[row, PRECISIONS + kind]
        fits[kind, CURVE_SQUARES], fits[kind, PRODUCTS], fits[kind, CURVE_LEVEL] = squares, products, level
