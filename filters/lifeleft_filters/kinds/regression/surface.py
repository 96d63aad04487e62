"""Evaluates the fitted regression: a linear part and Gaussian radial basis functions."""

import math

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import entry_kernel
from lifeleft_filters.kinds.regression.summary import FEATURES, LOG_AGE, LOG_GAP, RECENT_SLOPE

Tables = tuple[Floats, Floats, Floats]  # the columns' ranges, the centres, and the coefficients
LOW, HIGH, MEAN, SCALE = range(4)  # the rows of the first
_WIDEST = 3.0


@entry_kernel
def fill_log_lives(tables: Tables, features: Floats, log_lives: Floats, distances: Floats) -> None:
    """The logarithms of the 5th, 50th and 95th percentiles, and the distance to the nearest centre.

    The coefficients have a row for ln(median / age) and one for ln(half width): a constant, a term for each
    feature, and one for each centre. A feature is held within its range in the history. Beyond that, life
    goes as on a straight line: with the gap, and against the slope. This overwrites `features`.
    """
    columns, centres, coefficients = tables
    for row, point in enumerate(features):
        if math.isnan(point[LOG_AGE]):
            log_lives[row, :], distances[row] = math.nan, 0.0
            continue
        median, width = point[LOG_AGE] + coefficients[0, 0], coefficients[1, 0]
        steeper = outside = 0.0
        for at in range(FEATURES):
            held = min(max(point[at], columns[LOW, at]), columns[HIGH, at])
            if at == LOG_GAP:
                median += point[at] - held
            elif at >= RECENT_SLOPE:
                steeper = max(steeper, point[at] - held)
            outside += ((point[at] - held) / columns[SCALE, at]) ** 2 * (at != LOG_AGE)
            point[at] = (held - columns[MEAN, at]) / columns[SCALE, at]
            median += coefficients[0, 1 + at] * point[at]
            width += coefficients[1, 1 + at] * point[at]
        nearest = math.inf
        for index, centre in enumerate(centres):
            squared = 0.0
            for at in range(FEATURES):
                squared += (point[at] - centre[at]) ** 2
            basis = math.exp(-0.5 * squared)
            median += coefficients[0, 1 + FEATURES + index] * basis
            width += coefficients[1, 1 + FEATURES + index] * basis
            nearest = min(nearest, squared - (point[LOG_AGE] - centre[LOG_AGE]) ** 2)
        median, width = median - steeper, min(math.exp(min(width, 700.0)), _WIDEST)
        log_lives[row, 0], log_lives[row, 1], log_lives[row, 2] = median - width, median, median + width
        distances[row] = math.sqrt(max(nearest, 0.0) + outside)
