"""Weighs every way in which a window's means might have risen: by wear of many shapes, or harmlessly."""

import math

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kinds.trend.window import (
    CURVE,
    CURVE_LEVEL,
    CURVE_SQUARES,
    FLAT_LEVEL,
    FLAT_SQUARES,
    FLAT_VARIANCE,
    FLAT_WEIGHT,
    GROWN,
    KINDS_OF_NOISE,
    PRODUCTS,
    TIME,
    WANDERS,
    filter_curve,
    filter_levels,
)

# A curve is flat until its onset, and then a power of the time since, or an exponential in time.
POWER, EXPONENT, PRIOR, ONSET_STRIDE = range(4)
# Or it grows as a crack does by Paris's law, (1 − exponent·t/3)^−2, which outruns any exponential.
CRACK = -2.0
SHAPES = np.array(
    [
        (1.0, 0.0, 4.0, 1),
        (1.0, 0.5, 1.0, 4),
        (1.0, 1.0, 1.0, 3),
        (1.0, 1.6, 1.0, 3),
        (1.0, 2.3, 1.0, 3),
        (1.0, 3.1, 1.0, 3),
        (1.0, 4.1, 1.0, 3),
        (1.0, 5.5, 0.7, 4),
        (1.0, 7.5, 0.5, 4),
        (1.0, 11.0, 0.3, 99),
        (CRACK, 1.0, 0.5, 99),
        (CRACK, 1.7, 0.5, 99),
        (CRACK, 2.7, 0.5, 99),
        (CRACK, 4.2, 0.5, 99),
        (CRACK, 6.5, 0.5, 99),
        (CRACK, 10.0, 0.3, 99),
        (1.5, 0.0, 1.0, 2),
        (2.0, 0.0, 1.0, 2),
        (0.5, 0.0, 1.0, 99),
        # The rest level off, as after a change of load, a warm-up or the top of a cycle.
        (0.0, 0.0, 0.5, 1),
        (1.0, -3.0, 0.3, 4),
        (1.0, -7.0, 0.3, 2),
        (1.0, -18.0, 0.3, 2),
    ]
)
WEAR_SHAPES = 19
_NOISE_PRIORS = (0.35, 0.25, 0.2, 0.2)
_FEWEST_AFTER_ONSET = 3
_LEAST_NOISE = 1e-3  # of the way to the limit

# The columns of `moments`: for each shape, weighted sums over its onsets and the kinds of noise.
WEIGHT, LEVEL, SLOPE, LEVEL_SQUARE, PRODUCT, SLOPE_SQUARE, DIFFUSION, SINCE_ONSET, RISE = range(9)
MOMENT_WIDTH = 9
POOLED = len(SHAPES)  # one more row, the sum over the shapes of wear


@kernel
def weigh(window: Floats, rows: int, fits: Floats, moments: Floats) -> float:
    """Fill `moments`, and return the log odds of wear against noise, a random walk or a rise that is over."""
    filter_levels(window, rows, fits)
    for row in range(len(moments)):
        for column in range(MOMENT_WIDTH):
            moments[row, column] = 0.0
    harmless = 1e-300
    for kind in range(KINDS_OF_NOISE):
        harmless += _likelihood(fits, kind, fits[kind, FLAT_SQUARES], rows)
    for shape in range(len(SHAPES)):
        _weigh_shape(window, rows, fits, shape, moments)
        if shape >= WEAR_SHAPES:
            harmless += moments[shape, WEIGHT]
            continue
        for column in range(MOMENT_WIDTH):
            moments[POOLED, column] += moments[shape, column]
    return math.log(moments[POOLED, WEIGHT] / WEAR_SHAPES) - math.log(harmless)


@kernel
def _likelihood(fits: Floats, kind: int, squares: float, rows: int) -> float:
    """With the size of the noise integrated out, and up to a factor that all curves share."""
    floor = rows * _LEAST_NOISE**2
    ratio = (fits[KINDS_OF_NOISE // 2, FLAT_SQUARES] + floor) / (squares + floor)
    gain = math.exp(min(0.5 * (rows - 1) * math.log(ratio), 500.0))
    return float(_NOISE_PRIORS[kind] * fits[kind, FLAT_WEIGHT] * gain)


@kernel
def _weigh_shape(window: Floats, rows: int, fits: Floats, shape: int, moments: Floats) -> None:
    power, exponent, stride = SHAPES[shape, POWER], SHAPES[shape, EXPONENT], int(SHAPES[shape, ONSET_STRIDE])
    for row in range(rows if exponent != 0 else 0):
        window[row, GROWN] = _grown(window[row, TIME], power, exponent)
    last = rows - (_FEWEST_AFTER_ONSET if shape < WEAR_SHAPES else 1)
    for first in range(0, last + 1, stride):
        onset = 0.5 * (window[first - 1, TIME] + window[first, TIME]) if first else 1.01 * window[0, TIME]
        if onset >= 0:
            break
        at_onset = _grown(onset, power, exponent)
        for row in range(first, rows):
            grown = window[row, GROWN] - at_onset
            window[row, CURVE] = grown if exponent != 0 else _raised(window[row, TIME] - onset, power)
        height = -at_onset if exponent != 0 else _raised(-onset, power)
        slope = 1.0 if exponent != 0 else power * height / -onset
        filter_curve(window, first, rows, fits)
        # Wear is as likely to have begun before the window as anywhere within it.
        prior = SHAPES[shape, PRIOR] * (stride / rows if first else 1.0)
        for kind in range(KINDS_OF_NOISE):
            _add_fit(fits, kind, rows, prior, height, slope, -onset, moments, shape)


@kernel
def _grown(time: float, power: float, exponent: float) -> float:
    """The exponential or the crack that passes through zero now, with a slope of one."""
    if power == CRACK:
        return 1.5 * ((1.0 - exponent * time / 3.0) ** -2 - 1.0) / exponent
    return (math.exp(exponent * time) - 1.0) / exponent


@kernel
def _raised(time: float, power: float) -> float:
    """time^power, for the few powers in `SHAPES`."""
    if power == 1.0:
        return time
    if power == 2.0:
        return time * time
    if power == 0.0:
        return 1.0
    return math.sqrt(max(time, 0.0)) * (time if power == 1.5 else 1.0)


@kernel
def _add_fit(
    fits: Floats,
    kind: int,
    rows: int,
    prior: float,
    height: float,
    slope: float,
    since_onset: float,
    moments: Floats,
    shape: int,
) -> None:
    """Add the belief from one curve under one kind of noise. `height` and `slope` are the curve's, now."""
    if not (fits[kind, PRODUCTS] > 0 and fits[kind, CURVE_SQUARES] > 0):
        return
    size = fits[kind, PRODUCTS] / fits[kind, CURVE_SQUARES]
    squares = max(fits[kind, FLAT_SQUARES] - size * fits[kind, PRODUCTS], 0.0)
    noise = (squares + rows * _LEAST_NOISE**2) / max(rows - 4, 1)
    size_variance = noise / fits[kind, CURVE_SQUARES]
    # The curve pays for its free size by how narrowly the means pin that down.
    weight = prior * _likelihood(fits, kind, squares, rows) / math.sqrt(1.0 + size * size / size_variance)
    lag = height - fits[kind, CURVE_LEVEL]
    level = fits[kind, FLAT_LEVEL] + size * lag
    moments[shape, WEIGHT] += weight
    moments[shape, LEVEL] += weight * level
    moments[shape, SLOPE] += weight * size * slope
    level_variance = noise * fits[kind, FLAT_VARIANCE] + lag * lag * size_variance
    moments[shape, LEVEL_SQUARE] += weight * (level * level + level_variance)
    moments[shape, PRODUCT] += weight * slope * (level * size + lag * size_variance)
    moments[shape, SLOPE_SQUARE] += weight * slope * slope * (size * size + size_variance)
    moments[shape, DIFFUSION] += weight * noise * WANDERS[kind] * rows
    moments[shape, SINCE_ONSET] += weight * since_onset
    moments[shape, RISE] += weight * size * height
