"""From one row of raw sensors to standardised ones, with the missing and the wild filled in."""

import math
from typing import NamedTuple

from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.belief import LARGEST_READING

_WILD = 5.0  # standard deviations from what the other sensors imply
_FEWEST_WITNESSES = 2  # one sensor cannot outvote another


class Regimes(NamedTuple):
    """A row a regime. Within one, a condition is counted from the middle of its range, in half ranges."""

    middles: Floats
    half_ranges: Floats
    ellipsoids: Floats  # conditions seen together lie within |E·(u, 1)| ≤ 1
    terms: Ints  # the power of each condition, a row a term
    baselines: Floats  # the coefficient of each term, a row a sensor
    scales: Floats


@kernel
def standardise(
    regimes: Regimes, logarithmic: Flags, values: Floats, room: Floats, sensors: Floats, known: Flags
) -> None:
    """Each sensor less its baseline at the row's conditions, over its scale. `room` holds two short rows."""
    count = sensors.shape[1]
    position, terms = room[0], room[1]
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


@kernel
def mend(
    precision: Floats, weights: Floats, sensors: Floats, swept: Floats, absent: Flags, doubts: Floats
) -> None:
    """Replace each missing or wild sensor by what the others imply, and give each index's added variance.

    Sensors are jointly normal about zero with the inverse covariance `precision`. Sweeping it on the absent
    ones leaves their regression on the rest, and the negative of their covariance given the rest.
    """
    count = sensors.shape[1]
    for row in range(len(sensors)):
        reading = sensors[row]
        present = _leave_out_missing(precision, reading, swept, absent)
        spare = min(present - _FEWEST_WITNESSES, max(present // 4, 1))
        while spare >= 0:
            wildest = _wildest(swept, reading, absent)
            if wildest < 0:
                break
            if spare == 0:
                # So many disagree that the machine has changed, not a sensor: believe them all.
                _leave_out_missing(precision, reading, swept, absent)
            else:
                _sweep(swept, wildest, absent)
            spare -= 1
        for sensor in range(count):
            if absent[sensor]:
                implied = 0.0
                for other in range(count):
                    if absent[other]:
                        for index in range(len(weights)):
                            share = weights[index, sensor] * weights[index, other]
                            doubts[row, index] -= share * swept[sensor, other]
                    else:
                        implied -= swept[sensor, other] * reading[other]
                reading[sensor] = implied if present else math.nan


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
def _wildest(swept: Floats, reading: Floats, absent: Flags) -> int:
    """The sensor that is furthest from what the others imply, or -1 if none is far."""
    wildest, worst = -1, _WILD * _WILD
    for sensor in range(len(reading)):
        if not absent[sensor]:
            pull = 0.0
            for other in range(len(reading)):
                if not absent[other]:
                    pull += swept[sensor, other] * reading[other]
            if pull * pull > worst * swept[sensor, sensor]:
                wildest, worst = sensor, pull * pull / swept[sensor, sensor]
    return wildest


@kernel
def _sweep(matrix: Floats, pivot: int, absent: Flags) -> None:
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
