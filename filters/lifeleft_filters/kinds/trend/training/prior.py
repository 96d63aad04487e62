"""The prior: a simulated device, healthy or wearing, whose limit is 1."""

import math
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.data.lives import lasting_crossing
from lifeleft_filters.kinds.trend.training import plant
from lifeleft_filters.kinds.trend.training.draws import Draws
from lifeleft_filters.kinds.trend.training.wear import OVERRUN, wear_curve, with_fallbacks

_VISIBLE, _CLEAN = 0.05, 0.007
_HIGHEST_HEALTHY = 0.75  # limits are set clear of what a healthy machine does


class Record(NamedTuple):
    ages: Floats
    readings: Floats


class Device(NamedTuple):
    record: Record
    second_record: Record
    levels: Floats  # at each whole age, without the noise
    wear: Floats  # the part of the level that is wear
    life: float  # infinite if it is healthy
    left: Floats  # of its life at each whole age, without the shutdowns, which no signal foretells
    onset: float  # of its wear
    visible: float  # the age from which that shows


def draw_device(draws: Draws, wears: bool) -> Device:
    while True:
        device = _attempt(draws, wears)
        starts = (ages[4] if len(ages) > 6 else math.inf for ages, _ in (device.record, device.second_record))
        if math.isfinite(device.life) == wears and device.life > max(starts):
            return device


def _attempt(draws: Draws, wears: bool) -> Device:
    # A test under fixed conditions, such as of a capacity or a crack, is made of parts known to wear.
    tested = draws.chance(0.45 if wears else 0.07)
    steps = draws.scale(20, 6000)  # of the wear, or after a benign event
    if tested:
        steps = draws.scale(8, 30) if draws.chance(0.4) else draws.scale(30, 3000)
    calm = 0.0
    if draws.chance(0.15 if tested else 0.4):
        calm = min(steps * draws.scale(0.1, 10 if draws.chance(0.6) else 500), draws.scale(3000, 20_000))
    count = int(calm + OVERRUN * steps) + 2
    stops = count > 100 and draws.chance(0.1 if tested else 0.45)
    always = np.ones(count, np.bool_)
    is_open = plant.open_steps(draws, count) if stops else always
    running = is_open & plant.running_steps(draws, count) if stops else always

    if tested:
        size = draws.scale(3e-4, 0.03)
        levels, errors = plant.drift(draws, count, size), plant.noise(draws, count, size)
    else:
        size = draws.scale(0.01, 0.1) if wears else draws.scale(0.015, 0.2)
        moves = draws.chance(0.4 if wears else 0.65)
        levels = plant.operating_level(draws, count, size) if moves else np.zeros(count)
        errors = plant.noise(draws, count, size * draws.scale(0.25, 2)) + plant.cycle(draws, count, size)
        if draws.chance(0.03 if wears else 0.25):
            levels, errors = (
                plant.process_swings(draws, count),
                plant.noise(draws, count, draws.scale(0.01, 0.08)),
            )

    ages, visible, life, worn = np.arange(count, dtype=np.float64), math.inf, None, np.zeros(count)
    roughness = np.ones(count)
    if wears:
        used = np.cumsum(running) - running[: int(calm) + 1].sum()
        worn = wear_curve(draws, OVERRUN * used / max(used[-1], 1))
        visible = float(np.argmax(worn > _VISIBLE))
        levels += with_fallbacks(draws, worn, steps) if draws.chance(0.3 if calm else 0.06) else worn
        if draws.chance(0.2):  # damage makes a signal rougher
            roughness += min(draws.scale(0.5, 6), 0.1 / size) * np.clip(worn, 0, 1)
        if draws.chance(0.2):
            levels += plant.recoveries(draws, count)
        if draws.chance(0.08):  # a new duty, or a sensor that was mounted again
            levels[int(calm + draws.between(0, steps)) :] += draws.sign() * draws.scale(0.04, 0.3)
        # A test goes on until the part stays past its limit, but a plant's machine has failed at once.
        life = lasting_crossing(ages, (levels if tested else np.maximum.accumulate(levels)) - 1.0)
    else:
        if calm and not tested and draws.chance(0.5):
            levels += plant.benign_event(draws, count, int(calm), steps)
        levels *= min(1.0, draws.between(0.6, 1) * _HIGHEST_HEALTHY / max(levels.max(), 1e-9))

    life = life or math.inf
    closed = np.cumsum(~is_open)
    truth = levels, worn, life, life - ages - (closed[int(min(life, count - 1))] - closed), calm, visible
    if not running.all() and draws.chance(0.15):  # it is read at rest, and nothing screens those readings out
        errors = np.where(running, errors, 0.2 * errors - levels - draws.scale(0.2, 2))
        record = _record(draws, always, levels + errors)
        return Device(record, record, *truth)
    read, read_by_other = (running, always) if draws.chance(0.55) else (always, running)
    first = _record(draws, read, levels + errors * roughness)
    # The same machine as another logger might have seen it.
    other = errors[::-1] if draws.chance(0.5) else errors
    if wears and count > 1000 and draws.chance(0.5):
        other = plant.archived(draws, other)
    second = _record(draws, read_by_other, levels + other * roughness) if wears and size > _CLEAN else first
    return Device(first, second, *truth)


def _record(draws: Draws, read: Flags, signal: Floats) -> Record:
    count = len(signal)
    if count > 20 and draws.chance(0.25):
        read = read & plant.sampled_steps(draws, count)
    return Record(np.flatnonzero(read).astype(np.float64), plant.sensed(draws, signal[read]))
