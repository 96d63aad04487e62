"""Kernels for `every`: many frames in, one median, greatest or least value out."""

import math

import numpy as np

from lifeleft.engine.records import WINDOW_SAMPLE, Devices, Held, KernelConfig, Record, Updates
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel

MEDIAN, MAX, MIN = range(3)


@kernel
def window_of(settings: Record, age: float, time: float) -> float:
    return float(np.floor((time if settings.every_in_seconds else age) / settings.every))


@kernel
def sample_slot(count: int) -> int:
    """Where a window's next reading goes, or -1. Beyond the sample's size this is reservoir sampling."""
    if count < WINDOW_SAMPLE:
        return count
    # A hash of the count stands in for chance, so that a restart changes nothing.
    mixed = (count * 2654435761) & 0x7FFFFFFF
    mixed = ((mixed ^ (mixed >> 15)) * 2246822519) & 0x7FFFFFFF
    slot = (mixed ^ (mixed >> 13)) % (count + 1)
    return slot if slot < WINDOW_SAMPLE else -1


@kernel
def median(sample: Floats, count: int) -> float:
    """Of the first `count` values, leaving out NaN. Sorts in place."""
    size = 0
    for index in range(min(count, WINDOW_SAMPLE)):
        value = sample[index]
        if not math.isnan(value):
            place = size
            while place > 0 and sample[place - 1] > value:
                sample[place] = sample[place - 1]
                place -= 1
            sample[place] = value
            size += 1
    if not size:
        return math.nan
    low, high = sample[(size - 1) // 2], sample[size // 2]
    # Whole numbers may be grades, and there is nothing between two of those.
    return float(low if low % 1 == high % 1 == 0 else low / 2 + high / 2)


@kernel
def _add(track: Record, settings: Record, window: Floats, frame: Record, values: Floats, age: float) -> None:
    """For the greatest or least value, a window holds the whole frame in which the signal had it."""
    slot = sample_slot(track.window_count)
    if settings.statistic != MEDIAN:
        extreme = frame.observed if settings.statistic == MAX else -frame.observed
        slot = 0 if track.window_count == 0 or extreme > track.window_extreme else -1
        if slot == 0:
            track.window_extreme = extreme if not math.isnan(extreme) else -math.inf
    if slot >= 0:
        for index in range(len(values)):
            window[index, slot] = values[index]
    if frame.gap_end - frame.gap_start > track.window_gap_end - track.window_gap_start:
        track.window_gap_start, track.window_gap_end = frame.gap_start, frame.gap_end
    track.window = window_of(settings, age, frame.time)
    track.window_count += 1
    # The result stands for the middle of its window.
    track.window_age += (age - track.window_age) / track.window_count
    track.window_time += (frame.time - track.window_time) / track.window_count


@kernel
def close_window(track: Record, settings: Record, window: Floats, updates: Updates, at: int) -> None:
    update: Record = updates.records[at]
    count = track.window_count if settings.statistic == MEDIAN else 1
    for index in range(len(window)):
        updates.values[at, index] = median(window[index], count)
    updates.ages[at], update.time, update.readings = track.window_age, track.window_time, track.readings
    update.gap_start, update.gap_end = track.window_gap_start, track.window_gap_end
    track.window_count, track.window_age, track.window_time = 0, 0.0, 0.0
    track.window_gap_start = track.window_gap_end = 0.0


@kernel
def aggregate(config: KernelConfig, devices: Devices, frames: Updates, updates: Updates) -> int:
    """Return the number of updates written; `updates` needs room for two a frame.

    A frame that screening held back, or that calls for a rebuild, goes on by itself.
    """
    settings: Record = config.monitor[0]
    tracks, windows, touched = devices.tracks, devices.windows, devices.touched
    rows, ages, values, records = frames
    count = 0
    for index in range(len(rows)):
        row = rows[index]
        track: Record = tracks[row]
        frame: Record = records[index]
        if frame.restart:
            track.window_count, track.window_age, track.window_time = 0, 0.0, 0.0
        if track.window_count > 0 and window_of(settings, ages[index], frame.time) != track.window:
            update: Record = updates.records[count]
            close_window(track, settings, windows[row], updates, count)
            updates.rows[count], touched[row] = row, True
            update.source, update.pace = frame.source, frame.pace
            update.habits, update.ignored = track.window_habits, frame.ignored
            count += 1
        if frame.held == Held.NO_READING.value:
            continue
        track.readings += 1
        if not frame.held:
            _add(track, settings, windows[row], frame, values[index], ages[index])
            track.window_habits = frame.habits
        if frame.held or frame.restart:
            frame.readings, frame.held = track.readings, frame.held or Held.NO_READING.value
            updates.rows[count], updates.ages[count], updates.records[count] = row, ages[index], frame
            updates.values[count, :] = math.nan
            count += 1
    return count
