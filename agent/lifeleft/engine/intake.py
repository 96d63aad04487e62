"""The kernel in front of the model: readings in, updates out.

It drops duplicates and late readings, keeps each device's age, applies `when`, gathers sensors that come
in separate messages into one frame, and reduces each window of `every` to its median.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from lifeleft.engine.ageing import (
    GREATEST_AGE,
    counter_age,
    is_outlier_age,
    note_heard,
    note_pace,
    pass_time,
    recent_pace,
)
from lifeleft.engine.records import Devices, KernelConfig, Record, Records, Updates
from lifeleft.engine.windows import median, sample_slot, window_of
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.jit import kernel

_STALE_SECONDS = 600.0


class Batch(NamedTuple):
    """Readings in order of arrival. Those with a negative row are not for this monitor."""

    rows: Ints
    stamps: Floats
    arrivals: Floats
    values: Floats
    whole: bool


class Admission(IntEnum):
    """Whether a reading was accepted, or why not. The name in lower case is the reason in the metrics."""

    ACCEPTED = 0
    DUPLICATE = 1
    LATE = 2
    STOPPED = 3
    MISSING_FIELD = 4
    BAD_AGE = 5
    DEVICE_FAILED = 6


@kernel
def _screen(track: Record, fields: Records, settings: Record, stamp: float, values: Floats) -> int:
    """Blank the values that are not new, and say why if none is left."""
    if math.isnan(stamp) or (
        settings.counted and stamp == track.stamp and values[settings.inputs] > track.counter
    ):
        repeated = settings.counted and values[settings.inputs] == track.counter and track.readings > 0
        for index in range(settings.signals):
            repeated = repeated and (math.isnan(values[index]) or values[index] == fields[index]["value"])
        return (
            Admission.DUPLICATE.value
            if repeated and _signals_in(settings, values)
            else Admission.ACCEPTED.value
        )
    admission, new = Admission.ACCEPTED.value, False
    for index in range(len(values)):
        if math.isnan(values[index]):
            continue
        if stamp == fields[index]["stamp"]:
            admission, values[index] = Admission.DUPLICATE.value, math.nan
        elif stamp < fields[index]["stamp"] or (index < settings.signals and stamp < track.frame_stamp):
            admission, values[index] = Admission.LATE.value, math.nan
        else:
            new = True
    return Admission.ACCEPTED.value if new else admission


@kernel
def _signals_in(settings: Record, values: Floats) -> int:
    count = 0
    for index in range(settings.signals):
        count += not math.isnan(values[index])
    return count


@kernel
def _begins_next_frame(
    track: Record, fields: Records, settings: Record, arrival: float, values: Floats
) -> bool:
    """A sensor that comes twice, or long after the others, shows that the open frame will get no more."""
    is_open = over = False
    for index in range(settings.members):
        field: Record = fields[index]
        if field.fresh and index < settings.signals:
            is_open = True
            stale = arrival - field.arrival > max(_STALE_SECONDS, 3.0 * track.usual_gap)
            over = over or stale or not math.isnan(values[index])
        elif field.fresh:
            over = over or not (math.isnan(values[index]) or values[index] == field.value)
    return is_open and over


@kernel
def _is_complete(track: Record, fields: Records, settings: Record, whole: bool) -> bool:
    signals, waiting = 0, False
    for index in range(settings.members):
        field: Record = fields[index]
        signals += field.fresh and index < settings.signals
        waiting = waiting or (index >= settings.signals and field.awaited and not field.fresh)
    return signals > 0 and (whole or (not waiting and (signals == settings.signals or not track.piecemeal)))


@kernel
def _check_when(fields: Records, when: Records) -> int:
    holds, unknown = True, False
    for index in range(len(when)):
        test: Record = when[index]
        if index and test.alternative != when[index - 1]["alternative"]:
            if holds:
                break
            holds = True
        value = fields[test.field]["value"]
        unknown = unknown or math.isnan(value)
        allowed = test.below if value < test.value else test.above if value > test.value else test.equal
        holds = holds and allowed and not math.isnan(value)
    return (
        Admission.ACCEPTED.value
        if holds
        else Admission.MISSING_FIELD.value
        if unknown
        else Admission.STOPPED.value
    )


@kernel
def _close_frame(track: Record, fields: Records, settings: Record, frame: Floats) -> int:
    """Write the open frame's signals and conditions into `frame`, and make its age the device's."""
    admission = Admission.ACCEPTED.value
    for index in range(settings.members):
        field: Record = fields[index]
        if index < settings.inputs:
            frame[index] = field.value if field.fresh or index >= settings.signals else math.nan
        if index >= settings.signals and math.isnan(field.value):
            admission = Admission.MISSING_FIELD.value
        field.awaited, field.fresh = field.fresh, False
    if admission:
        return admission
    age = track.service_age
    if settings.counted:
        counter = fields[settings.inputs]["value"]
        if not 0.0 <= counter < GREATEST_AGE:
            return Admission.BAD_AGE.value
        age = counter_age(track, counter)
        if age < track.frame_age:
            return Admission.LATE.value
        if is_outlier_age(track, age):
            return Admission.BAD_AGE.value
        track.counter = counter
    if math.isnan(track.began):
        track.began = track.time
    note_pace(track, age)
    track.frame_age, track.frame_time = age, track.time
    if track.stamp > track.frame_stamp:
        track.frame_stamp = track.stamp
    return admission


@kernel
def _take_in(
    track: Record,
    fields: Records,
    settings: Record,
    when: Records,
    stamp: float,
    arrival: float,
    values: Floats,
) -> int:
    """Age the device, then hold the reading's values."""
    pass_time(track, settings, stamp, arrival)
    signals = _signals_in(settings, values)
    if signals or not track.running:
        note_heard(track, arrival)
    if signals:
        track.visible = True
        track.piecemeal = signals < settings.signals and (track.piecemeal or 2 * signals <= settings.signals)
    for index in range(len(values)):
        if not math.isnan(values[index]):
            field: Record = fields[index]
            field.value, field.fresh, field.arrival = values[index], True, arrival
            if not math.isnan(stamp):
                field.stamp = stamp
            if index < settings.signals and math.isnan(track.mark):
                track.mark = field.value if math.isnan(stamp) else stamp
    admission = Admission.DEVICE_FAILED.value if track.ended else _check_when(fields, when)
    track.running = admission == Admission.ACCEPTED.value
    if track.running:
        return admission
    for index in range(settings.members):
        fields[index]["fresh"] = False
    return admission if signals else Admission.ACCEPTED.value


@kernel
def _add_to_window(track: Record, settings: Record, window: Floats, frame: Floats) -> None:
    slot = sample_slot(track.window_count)
    if slot >= 0:
        for index in range(settings.inputs):
            window[index, slot] = frame[index]
    track.window = window_of(settings, track.frame_age, track.frame_time)
    track.window_count += 1
    # A median stands for the middle of its window.
    track.window_age += (track.frame_age - track.window_age) / track.window_count
    track.window_time += (track.frame_time - track.window_time) / track.window_count
    track.readings += 1


@kernel
def admit(config: KernelConfig, devices: Devices, batch: Batch, updates: Updates, counts: Ints) -> int:
    """Return the number of updates written; `updates` needs room for two a reading, and one more.

    `counts` gets each admission's count in its first row, and the index of an example in its second.
    """
    settings: Record = config.monitor[0]
    when, tracks, all_fields, windows, touched = (
        config.when,
        devices.tracks,
        devices.fields,
        devices.windows,
        devices.touched,
    )
    rows, stamps, arrivals, readings, whole = batch
    out_rows, out_ages, out_values, out_updates = updates
    frame = out_values[-1]
    count = 0
    for source in range(len(rows)):
        row = rows[source]
        if row < 0:
            continue
        track: Record = tracks[row]
        fields, values = all_fields[row], readings[source]
        admission = _screen(track, fields, settings, stamps[source], values)
        if admission:
            counts[0, admission] += 1
            counts[1, admission] = source
            continue
        # A reading may first end the frame before it, and then complete its own.
        for own in (False, True):
            if own:
                admission = _take_in(track, fields, settings, when, stamps[source], arrivals[source], values)
                closing = _is_complete(track, fields, settings, whole)
            else:
                closing = _begins_next_frame(track, fields, settings, arrivals[source], values)
            if closing:
                admission = _close_frame(track, fields, settings, frame)
            if closing or admission:
                counts[0, admission] += 1
                counts[1, admission] = source
                touched[row] |= admission == Admission.ACCEPTED.value or track.readings == 0
            accepted = closing and not admission
            update: Record = out_updates[count]
            if settings.every == 0.0:
                emit = accepted
                out_ages[count], update.time = track.frame_age, track.frame_time
            else:
                emit = (
                    track.window_count > 0
                    and window_of(settings, track.frame_age, track.time) != track.window
                )
                out_ages[count], update.time = track.window_age, track.window_time
            if emit:
                for index in range(settings.inputs):
                    windowed = settings.every > 0.0
                    value = median(windows[row, index], track.window_count) if windowed else frame[index]
                    out_values[count, index] = value
                out_rows[count], touched[row] = row, True
                update.source, update.pace, update.readings = source, recent_pace(track), track.readings
                track.window_count, track.window_age, track.window_time = 0, 0.0, 0.0
                count += 1
            if accepted and settings.every > 0.0:
                _add_to_window(track, settings, windows[row], frame)
    return count
