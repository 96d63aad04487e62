"""From one row of raw sensors to standardised ones, with missing values and outliers imputed."""

import math
from typing import NamedTuple

from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.jit import entry_kernel, kernel
from lifeleft_filters.kalman.belief import LARGEST_READING

_OUTLIER = 5.0  # standard deviations from what the other sensors imply
_FEWEST_PRESENT = 2  # of two sensors that disagree, either may be the outlier


class Regimes(NamedTuple):
    """A row a regime. Within one, a condition is counted from the middle of its range, in half ranges."""

    middles: Floats
    half_ranges: Floats
    ellipsoids: Floats  # conditions seen together lie within |E·(u, 1)| ≤ 1
    terms: Ints  # the power of each condition, a row a term
    baselines: Floats  # the coefficient of each term, a row a sensor
    scales: Floats


@entry_kernel
def standardise(
    regimes: Regimes, logarithmic: Flags, values: Floats, scratch: Floats, sensors: Floats, known: Flags
) -> None:
    """(sensor − baseline(u))/scale, in the first regime that holds the conditions u."""
    count = sensors.shape[1]
    position, terms = scratch[0], scratch[1]
    for row in range(len(values)):
        regime = 0
        while regime < len(regimes.middles) and not _within(regimes, regime, values[row], count, position):
            regime += 1
        known[row] = regime < len(regimes.middles)
        for term in range(len(regimes.terms)):
            terms[term] = 1.0
            for condition in range(regimes.terms.shape[1]):
                for _ in range(regimes.terms[term, condition]):
                    terms[term] *= position[condition]
        for sensor in range(count):
            value = values[row, sensor]
            if not (known[row] and abs(value) < LARGEST_READING) or (logarithmic[sensor] and value <= 0):
                sensors[row, sensor] = math.nan
                continue
            if logarithmic[sensor]:
                value = math.log(value)
            for term in range(len(regimes.terms)):
                value -= regimes.baselines[regime, sensor, term] * terms[term]
            sensors[row, sensor] = value / regimes.scales[regime, sensor]


@kernel
def _within(regimes: Regimes, regime: int, values: Floats, first: int, position: Floats) -> bool:
    """Write u to `position`, and test that every |u| ≤ 1 and |E·(u, 1)| ≤ 1."""
    count = regimes.middles.shape[1]
    for at in range(count):
        position[at] = (values[first + at] - regimes.middles[regime, at]) / regimes.half_ranges[regime, at]
        if not abs(position[at]) <= 1.0:
            return False
    distance = 0.0
    for axis in range(count):
        along = regimes.ellipsoids[regime, axis, count]
        for at in range(count):
            along += regimes.ellipsoids[regime, axis, at] * position[at]
        distance += along * along
    return distance <= 1.0


@entry_kernel
def impute(
    precision: Floats, weights: Floats, sensors: Floats, swept: Floats, absent: Flags, added_variances: Floats
) -> None:
    """Replace each missing or outlying sensor by its conditional mean, and give each index's added variance.

    Sensors are jointly normal about zero with the inverse covariance `precision`. Sweeping it on the absent
    ones leaves their regression on the rest, and the negative of their covariance given the rest.
    """
    count = sensors.shape[1]
    for row in range(len(sensors)):
        reading = sensors[row]
        present = _leave_out_missing(precision, reading, swept, absent)
        spare = min(present - _FEWEST_PRESENT, max(present // 4, 1))
        while spare >= 0:
            outlier = _worst_outlier(swept, reading, absent)
            if outlier < 0:
                break
            if spare == 0:
                # So many disagree that the machine has changed, not a sensor: use them all.
                _leave_out_missing(precision, reading, swept, absent)
            else:
                _sweep(swept, outlier, absent)
            spare -= 1
        for sensor in range(count):
            if absent[sensor]:
                imputed = 0.0
                for other in range(count):
                    if absent[other]:
                        for index in range(len(weights)):
                            share = weights[index, sensor] * weights[index, other]
                            added_variances[row, index] -= share * swept[sensor, other]
                    else:
                        imputed -= swept[sensor, other] * reading[other]
                reading[sensor] = imputed if present else math.nan


@kernel
def _leave_out_missing(precision: Floats, reading: Floats, swept: Floats, absent: Flags) -> int:
    present = len(reading)
    for sensor in range(len(reading)):
        absent[sensor] = False
        for other in range(len(reading)):
            swept[sensor, other] = precision[sensor, other]
    for sensor in range(len(reading)):
        if math.isnan(reading[sensor]):
            _sweep(swept, sensor, absent)
            present -= 1
    return present


@kernel
def _worst_outlier(swept: Floats, reading: Floats, absent: Flags) -> int:
    """The sensor with the largest z² = (Ω·y)ᵢ²/Ωᵢᵢ given the others, or -1 if none is an outlier."""
    outlier, worst = -1, _OUTLIER * _OUTLIER
    for sensor in range(len(reading)):
        if not absent[sensor]:
            score = 0.0
            for other in range(len(reading)):
                if not absent[other]:
                    score += swept[sensor, other] * reading[other]
            if score * score > worst * swept[sensor, sensor]:
                outlier, worst = sensor, score * score / swept[sensor, sensor]
    return outlier


@kernel
def _sweep(matrix: Floats, pivot: int, absent: Flags) -> None:
    """The sweep operator: Aᵢⱼ ← Aᵢⱼ − Aᵢₖ·Aₖⱼ/Aₖₖ, Aᵢₖ ← Aᵢₖ/Aₖₖ and Aₖₖ ← −1/Aₖₖ."""
    absent[pivot] = True
    inverse = 1.0 / matrix[pivot, pivot]
    for row in range(len(matrix)):
        if row != pivot:
            for column in range(len(matrix)):
                if column != pivot:
                    matrix[row, column] -= matrix[row, pivot] * matrix[pivot, column] * inverse
    for other in range(len(matrix)):
        matrix[other, pivot] *= inverse
        matrix[pivot, other] = matrix[other, pivot]
    matrix[pivot, pivot] = -inverse
