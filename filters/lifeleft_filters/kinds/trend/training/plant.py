"""The prior on everything but wear: what moves a healthy signal, and how it is sensed and sampled.

Sizes are shares of the way from the healthy level to the limit. Time counts in steps of an even grid.
"""

import math

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.kinds.trend.training.draws import Draws, lagged


def _wave(draws: Draws, count: int, period: float) -> Floats:
    """A sine, at times with a harmonic, or with the flat top and bottom of shifts."""
    angles = (2 * math.pi * (np.arange(count) / period + draws.between(0, 1))).astype(np.float32)
    wave = np.sin(angles)
    if draws.chance(0.25):
        wave += draws.between(0, 0.5) * np.sin(2 * angles + draws.between(0, 2 * math.pi))
    return np.asarray(np.tanh(draws.scale(1.5, 8) * wave) if draws.chance(0.25) else wave, np.float64)


def _load_changes(draws: Draws, count: int) -> Floats:
    """Spells at a few loads, which the signal follows at once or with a lag."""
    changes = draws.scale(1, 60)
    spells = np.cumsum(draws.events(count, changes)).astype(np.int64)
    loads = draws.random.uniform(-1, 1, int(draws.scale(2, 12)))
    levels = loads[draws.random.integers(len(loads), size=spells[-1] + 1)][spells]
    return lagged(levels, draws.scale(0.01, 0.5) * count / changes) if draws.chance(0.5) else levels


def _dips(draws: Draws, count: int) -> Floats:
    """Stops and spells of light duty, away from the limit. The record may begin in one."""
    dips, length = np.zeros(count), draws.scale(0.002, 0.15) * count
    starts = list(draws.random.integers(count, size=int(draws.scale(1, 12))))
    for start in starts + [0] * draws.chance(0.4):
        dips[start : start + math.ceil(length * draws.scale(0.3, 3))] = -draws.scale(0.3, 1)
    return lagged(dips, draws.scale(0.03, 2) * length) if draws.chance(0.75) else dips


def _warm_up(draws: Draws, count: int) -> Floats:
    """A machine that starts cold, or a part that settles."""
    ages = np.arange(count) / (draws.scale(0.002, 0.15) * min(count, 1000))
    return np.asarray(-np.exp(-ages) * (1 + ages * draws.chance(0.3)))


def drift(draws: Draws, count: int, size: float) -> Floats:
    """Weather, or a slowly changing duty."""
    level = np.zeros(count)
    for _ in range(2):
        if draws.chance(0.5):
            process = draws.correlated if draws.chance(0.7) else draws.smooth
            level += size * draws.scale(0.15, 1) * process(count, max(draws.scale(0.002, 1) * count, 1.0))
    return level


def operating_level(draws: Draws, count: int, size: float) -> Floats:
    """The lasting changes: weather, seasons, load, steps, stops and a warm-up, scaled by `size`."""
    level = drift(draws, count, size)
    if draws.chance(0.3):
        level += size * draws.scale(0.3, 1.5) * _wave(draws, count, draws.scale(0.2, 4) * count)
    if draws.chance(0.2):
        level += size * draws.scale(0.5, 3) * _load_changes(draws, count)
    if draws.chance(0.12):
        level += draws.scale(1, 6) * size * draws.sign() * np.cumsum(draws.events(count, 1.0))
    if draws.chance(0.2):
        level += size * draws.scale(1, 15) * _dips(draws, count)
    if draws.chance(0.15):
        level += size * draws.scale(1, 10) * (1 if draws.chance(0.8) else -1) * _warm_up(draws, count)
    return level


def process_swings(draws: Draws, count: int) -> Floats:
    """A temperature or a pressure that follows the process, over much of the way to its limit."""
    memory = min(draws.scale(0.01, 0.2) * count, 400) + 2
    duty = lagged(draws.correlated(count, memory), draws.scale(0.05, 0.7) * memory)
    duty -= draws.between(0, 0.7) * np.minimum(duty, 0) ** 2  # it can fall further than it can rise
    dips = draws.scale(1, 6) * _dips(draws, count) if draws.chance(0.5) else 0.0
    return np.asarray(draws.scale(0.1, 0.4) * (duty + dips))


def benign_event(draws: Draws, count: int, start: int, length: float) -> Floats:
    """A calm signal rises once without any damage: a new duty, a remounted sensor, or a hot spell."""
    since = np.maximum(np.arange(count) - start, 0) / length
    size = draws.scale(0.03, 0.7)
    if draws.chance(0.4):
        return np.asarray(size * (since > 0))
    if draws.chance(0.5):
        return np.asarray(-size * np.expm1(-since * draws.scale(3, 30)))
    return np.asarray(0.5 * size * np.sin(math.pi * np.minimum(since * draws.scale(1, 3), 1)) ** 2)


def recoveries(draws: Draws, count: int) -> Floats:
    """Small gains that are soon lost again, as when a cell has rested or a filter was shaken."""
    number = draws.scale(3, 40)
    memory = max(draws.scale(0.1, 1) * count / number, 0.5)
    gains = draws.events(count, number) * draws.random.exponential(draws.scale(0.01, 0.15), count)
    gains[0] = 0.0
    return np.asarray(lagged(gains, memory) / math.expm1(-1 / memory))


def noise(draws: Draws, count: int, size: float) -> Floats:
    """White, heavy-tailed or correlated."""
    white = draws.random.standard_t(draws.scale(2.5, 8), count) if draws.chance(0.25) else None
    errors = draws.random.standard_normal(count) if white is None else 0.7 * white
    if draws.chance(0.6):
        errors *= draws.scale(0.03, 1) if draws.chance(0.6) else 0.0
        errors += draws.correlated(count, draws.scale(0.5, min(max(count / 8, 1), 300)))
    return size * errors


def cycle(draws: Draws, count: int, size: float) -> Floats:
    """That of a day or a batch, where readings come often enough to show it."""
    if count < 40 or draws.chance(0.35):
        return np.zeros(count)
    period = draws.scale(6 if draws.chance(0.7) else count / 6, count)
    if draws.chance(0.4):  # a day, at about a reading an hour
        period = draws.scale(12, 50)
    return min(size * draws.scale(0.3, 4), 0.25) * _wave(draws, count, period)


def sensed(draws: Draws, signal: Floats) -> Floats:
    """With spikes, drop-outs and a coarse converter."""
    count = len(signal)
    if draws.chance(0.4):
        size, toward = draws.scale(0.1, 4), draws.between(0, 1)
        for start in draws.random.integers(
            count, size=draws.random.poisson(draws.scale(0.001, 0.04) * count)
        ):
            spike = size * draws.between(0.1, 1) * (1 if draws.chance(toward) else -1)
            signal[start : start + draws.random.geometric(0.85)] += spike
    if draws.chance(0.08):
        step = draws.scale(0.005, 0.25)
        signal = step * np.round(signal / step + draws.between(0, 1))
        signal -= step / 2
    return signal


def archived(draws: Draws, errors: Floats) -> Floats:
    """As an archive gives them back: of all but the latest, it kept only the means of blocks."""
    size = max(int(len(errors) / draws.scale(300, 1000)), 2)
    old = (len(errors) - int(draws.scale(200, len(errors) / 2))) // size * size
    return np.append(errors[:old].reshape(-1, size).mean(axis=1).repeat(size), errors[old:])


def running_steps(draws: Draws, count: int) -> Flags:
    """When a machine runs that has shifts and weekends."""
    day, steps = draws.scale(8, max(count / 10, 9)), np.arange(count)
    running = steps % day < (draws.between(0.3, 0.8) if draws.chance(0.6) else 1.0) * day
    if draws.chance(0.6):
        running &= steps % (7 * day) < 5 * day
    return np.asarray(running)


def open_steps(draws: Draws, count: int) -> Flags:
    """All but the plant's shutdowns."""
    is_open = np.ones(count, np.bool_)
    for start in draws.random.integers(1, count, size=draws.random.poisson(1.5)):
        is_open[start : start + int(draws.scale(0.005, 0.15) * count)] = False
    return is_open


def sampled_steps(draws: Draws, count: int) -> Flags:
    """Uneven gaps: readings at random, at a rate that may change over the record."""
    rates = np.exp(draws.between(-2.5, 2.5) * draws.chance(0.6) * np.linspace(0, 1, count))
    rates *= draws.between(0.3, 1) / rates.max()
    if draws.chance(0.5):
        return np.asarray(draws.random.random(count) < rates)
    return np.asarray(np.diff(np.floor(np.cumsum(rates)), prepend=-1) > 0)
