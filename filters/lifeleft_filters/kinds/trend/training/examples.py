"""Moments in the lives of simulated devices: the features that the agent would have, and the truth."""

import math
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kinds.trend.features import FEATURES, fill_features, present_level, scatter
from lifeleft_filters.kinds.trend.layout import WIDTH, belief_of
from lifeleft_filters.kinds.trend.network import WEAR_SCORE, Singles, activations_of
from lifeleft_filters.kinds.trend.tracker import WARM_UP, track
from lifeleft_filters.kinds.trend.training.draws import Draws
from lifeleft_filters.kinds.trend.training.prior import Device, Record, draw_device

WEARING_SHARE = 0.45
"""Of the simulated devices."""
ANY, WORN, PEAK = range(3)
"""How a moment was chosen: evenly in age; once wear shows; or as a healthy device looks its worst."""
_ANY_MOMENTS, _WORN_MOMENTS, _PEAK_MOMENTS = 4, 9, 6  # of each device, at most
MOST_ROWS = _ANY_MOMENTS + 2 * _WORN_MOMENTS
_STRETCHES = np.linspace(0, 1, 49) ** 2.5  # of a healthy record, in each of which a peak is looked for
_JUMPS = 16
_COST_OF_FALSE_ALERT, _COST_OF_LAST_CHANCE, _READINGS_TO_ACT = 4.0, 8.0, 10
_PAST_THE_LIMIT = 1.04  # of the wear phase


class Examples(NamedTuple):
    """The rows come in pairs. Those of a `WORN` pair are one moment, from the device's two records."""

    features: Singles
    lives: Singles  # as a share of the age watched; infinite if healthy, and not positive once failed
    level_shifts: Singles  # from the present level to the true one, in units of the scatter
    costs: Singles  # of a wrong status
    choices: Singles
    devices: Singles  # a number for each


LABELS = len(Examples._fields) - 1
_LIFE, _LEVEL_SHIFT, _COST, _CHOICE, _DEVICE = range(FEATURES, FEATURES + LABELS)


@kernel
def _follow(
    ages: Floats, readings: Floats, levels: Floats, left: Floats, moments: Ints, table: Singles
) -> None:
    """Write the features, life and level shift of each moment. The life is NaN if there is no forecast."""
    belief, order, done = belief_of(np.zeros(WIDTH)), np.argsort(moments), 0
    for index in range(moments.max() + 1):
        age = belief.header.age = ages[index]
        track(belief, readings[index], 0.0, 1.0)
        while done < len(moments) and moments[order[done]] == index:
            row, done = table[order[done]], done + 1
            row[_LIFE] = math.nan
            if belief.bank.count >= WARM_UP - 2 and belief.tracker.age == age:
                fill_features(belief, 1.0, row)
                row[_LIFE] = left[int(age)] / belief.bank.elapsed
                shift = (levels[int(age)] - present_level(belief)) / scatter(belief)
                row[_LEVEL_SHIFT] = min(max(shift, -4.0), 4.0)


@kernel
def _peaks(readings: Floats) -> Ints:
    """Where the signal is highest in each stretch, spikes aside."""
    edges = (_STRETCHES * len(readings)).astype(np.int64)
    peaks, highest = np.zeros(len(edges) - 1, np.int64), np.full(len(edges) - 1, -math.inf)
    for stretch in range(len(peaks)):
        for index in range(max(edges[stretch], WARM_UP - 1), edges[stretch + 1]):
            before = readings[index - 1]
            level = min(readings[index], before) + min(before, readings[index - 2])
            if level > highest[stretch]:
                peaks[stretch], highest[stretch] = index, level
    return peaks


def _candidates(draws: Draws, record: Record) -> Floats:
    """The ages at which a false alert might come: at peaks, just after the largest jumps, and anywhere."""
    count, readings = len(record.ages), record.readings
    jumps = np.argpartition(np.diff(readings), -min(_JUMPS, count - 1))[-_JUMPS:]
    jumps += draws.random.integers(1, 8, len(jumps))
    anywhere = (count * draws.random.random(len(_STRETCHES)) ** 2).astype(np.int64)
    moments = np.unique(np.minimum(np.concatenate([_peaks(readings), jumps, anywhere]), count - 1))
    return np.asarray(record.ages[moments])


def _table(device: Device, record: Record, even: Floats, others: Floats, choice: int) -> Singles:
    """A row for the last reading before each of these ages."""
    moments = np.maximum(np.searchsorted(record.ages, np.append(even, others), side="right") - 1, 0)
    table = np.zeros((len(moments), FEATURES + LABELS), np.float32)
    _follow(*record, device.levels, device.left, moments, table)
    table[len(even) :, _CHOICE] = choice
    if choice == PEAK:
        table[:, _COST] = _COST_OF_FALSE_ALERT
    else:
        table[len(even) :, _COST] = _cost_of_silence(device, record.ages, moments[len(even) :])
    return table


def _cost_of_silence(device: Device, ages: Floats, moments: Ints) -> Floats:
    """It grows as the wear phase passes, as the margin is used up, and as the readings run out."""
    progress = np.clip(2 * (ages[moments] - device.onset) / (device.life - device.onset), 0, 1.5)
    worn = np.clip(2 * device.wear[ages[moments].astype(np.int64)], 0, 1)
    to_come = np.maximum(np.searchsorted(ages, device.life) - moments, 0)
    last_chances = _COST_OF_LAST_CHANCE * np.exp(-to_come / _READINGS_TO_ACT) * worn**1.5
    return np.asarray(progress**2 * worn**0.4 + last_chances)


def _usable(rows: Singles) -> Singles:
    return np.asarray(rows[~np.isnan(rows[:, _LIFE])])


def _in_pairs(rows: Singles) -> Singles:
    return rows[len(rows) % 2 :]


def _wearing_rows(draws: Draws, device: Device) -> list[Singles]:
    end = max(device.onset + _PAST_THE_LIMIT * (device.life - device.onset), device.visible)
    even = draws.random.uniform(0, device.life, _ANY_MOMENTS)
    worn = draws.random.uniform(device.visible, end, _WORN_MOMENTS)
    first = _table(device, device.record, even, worn, WORN)
    pairs = np.stack([first[len(even) :], _table(device, device.second_record, even[:0], worn, WORN)], axis=1)
    return [_in_pairs(_usable(first[: len(even)])), *pairs[~np.isnan(pairs[:, :, _LIFE]).any(axis=1)]]


def _healthy_rows(draws: Draws, device: Device, weights: Singles | None) -> list[Singles]:
    """One false alert in a record is too many, so the wear score learns from its own highest moments."""
    even = draws.random.uniform(0, len(device.levels), _ANY_MOMENTS)
    table = _table(device, device.record, even, _candidates(draws, device.record), PEAK)
    peaks = _usable(table[len(even) :])
    if weights is None:
        scores = draws.random.random(len(peaks), np.float32)
    else:
        scores = activations_of(weights, peaks[:, :FEATURES])[-1][:, WEAR_SCORE]
    return [_in_pairs(_usable(table[: len(even)])), _in_pairs(peaks[np.argsort(scores)[-_PEAK_MOMENTS:]])]


def draw_examples(seed: list[int], devices: int, weights: Singles | None) -> Examples:
    draws, tables = Draws(seed), []
    for number in range(devices):
        wears = draws.chance(WEARING_SHARE)
        device = draw_device(draws, wears)
        tables.append(
            np.concatenate(_wearing_rows(draws, device) if wears else _healthy_rows(draws, device, weights))
        )
        tables[-1][:, _DEVICE] = number
    table = np.concatenate(tables)
    return Examples(table[:, :FEATURES], *table[:, FEATURES:].T)
