"""The kernel in front of the model: readings in, updates out.

It drops duplicates and late readings, keeps each device's age, applies `when`, gathers sensors that come
in separate messages into one frame, and reduces each window of `every` to its median.
"""

import math
from enum import IntEnum

from lifeleft.engine.ageing import (
    GREATEST_AGE,
    counter_age,
    is_wild_age,
    note_heard,
    note_pace,
    pass_time,
    recent_pace,
)
from lifeleft.engine.records import Record, Records
from lifeleft.engine.windows import median, sample_slot, window_of
from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.jit import kernel

_STALE_SECONDS = 600.0


class Verdict(IntEnum):
    """Why a reading went no further. The name in lower case is the reason in the metrics."""

    ACCEPTED = 0
    DUPLICATE = 1
    LATE = 2
    STOPPED = 3
    MISSING_FIELD = 4
    BAD_AGE = 5
    DEVICE_FAILED = 6


@kernel
def _screen(track: Record, fields: Records, spec: Record, stamp: float, values: Floats) -> int:
    """Blank the values that are not news, and give a verdict if none is left."""
    if math.isnan(stamp) or (spec.counted and stamp == track.stamp and values[spec.inputs] > track.counter):
        repeated = spec.counted and values[spec.inputs] == track.counter and track.readings > 0
        for index in range(spec.signals):
            repeated = repeated and (math.isnan(values[index]) or values[index] == fields[index]["value"])
        return Verdict.DUPLICATE.value if repeated and _signals_in(spec, values) else Verdict.ACCEPTED.value
    verdict, news = Verdict.ACCEPTED.value, False
    for index in range(len(values)):
        if math.isnan(values[index]):
            continue
        if stamp == fields[index]["stamp"]:
            verdict, values[index] = Verdict.DUPLICATE.value, math.nan
        elif stamp < fields[index]["stamp"] or (index < spec.signals and stamp < track.frame_stamp):
            verdict, values[index] = Verdict.LATE.value, math.nan
        else:
            news = True
    return Verdict.ACCEPTED.value if news else verdict


@kernel
def _signals_in(spec: Record, values: Floats) -> int:
    count = 0
    for index in range(spec.signals):
        count += not math.isnan(values[index])
    return count


@kernel
def _begins_next_frame(track: Record, fields: Records, spec: Record, arrival: float, values: Floats) -> bool:
    """A sensor that comes twice, or long after the others, shows that the open frame will get no more."""
    is_open = over = False
    for index in range(spec.members):
        field: Record = fields[index]
        if field.fresh and index < spec.signals:
            is_open = True
            stale = arrival - field.arrival > max(_STALE_SECONDS, 3.0 * track.usual_gap)
            over = over or stale or not math.isnan(values[index])
        elif field.fresh:
            over = over or not (math.isnan(values[index]) or values[index] == field.value)
    return is_open and over


@kernel
def _is_complete(track: Record, fields: Records, spec: Record, whole: bool) -> bool:
    signals, waiting = 0, False
    for index in range(spec.members):
        field: Record = fields[index]
        signals += field.fresh and index < spec.signals
        waiting = waiting or (index >= spec.signals and field.awaited and not field.fresh)
    return signals > 0 and (whole or (not waiting and (signals == spec.signals or not track.piecemeal)))


@kernel
def _when_verdict(fields: Records, when: Records) -> int:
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
        Verdict.ACCEPTED.value if holds else Verdict.MISSING_FIELD.value if unknown else Verdict.STOPPED.value
    )


@kernel
def _close_frame(track: Record, fields: Records, spec: Record, frame: Floats) -> int:
    """Write the open frame's signals and conditions into `frame`, and make its age the device's."""
    verdict = Verdict.ACCEPTED.value
    for index in range(spec.members):
        field: Record = fields[index]
        if index < spec.inputs:
            frame[index] = field.value if field.fresh or index >= spec.signals else math.nan
        if index >= spec.signals and math.isnan(field.value):
            verdict = Verdict.MISSING_FIELD.value
        field.awaited, field.fresh = field.fresh, False
    if verdict:
        return verdict
    age = track.service_age
    if spec.counted:
        counter = fields[spec.inputs]["value"]
        if not 0.0 <= counter < GREATEST_AGE:
            return Verdict.BAD_AGE.value
        age = counter_age(track, counter)
        if age < track.frame_age:
            return Verdict.LATE.value
        if is_wild_age(track, age):
            return Verdict.BAD_AGE.value
        track.counter = counter
    if math.isnan(track.began):
        track.began = track.time
    note_pace(track, age)
    track.frame_age, track.frame_time = age, track.time
    if track.stamp > track.frame_stamp:
        track.frame_stamp = track.stamp
    return verdict


@kernel
def _take_in(
    track: Record, fields: Records, spec: Record, when: Records, stamp: float, arrival: float, values: Floats
) -> int:
    """Age the device, then hold the reading's values."""
    pass_time(track, spec, stamp, arrival)
    signals = _signals_in(spec, values)
    if signals or not track.running:
        note_heard(track, arrival)
    if signals:
        track.visible = True
        track.piecemeal = signals < spec.signals and (track.piecemeal or 2 * signals <= spec.signals)
    for index in range(len(values)):
        if not math.isnan(values[index]):
            field: Record = fields[index]
            field.value, field.fresh, field.arrival = values[index], True, arrival
            if not math.isnan(stamp):
                field.stamp = stamp
            if index < spec.signals and math.isnan(track.mark):
                track.mark = field.value if math.isnan(stamp) else stamp
    verdict = Verdict.DEVICE_FAILED.value if track.ended else _when_verdict(fields, when)
    track.running = verdict == Verdict.ACCEPTED.value
    if track.running:
        return verdict
    for index in range(spec.members):
        fields[index]["fresh"] = False
    return verdict if signals else Verdict.ACCEPTED.value


@kernel
def _add_to_window(track: Record, spec: Record, window: Floats, frame: Floats) -> None:
    slot = sample_slot(track.window_count)
    if slot >= 0:
        for index in range(spec.inputs):
            window[index, slot] = frame[index]
    track.window = window_of(spec, track.frame_age, track.frame_time)
    track.window_count += 1
    # A median stands for the middle of its window.
    track.window_age += (track.frame_age - track.window_age) / track.window_count
    track.window_time += (track.frame_time - track.window_time) / track.window_count
    track.readings += 1


@kernel
def admit(
    specs: Records,
    when: Records,
    tracks: Records,
    all_fields: Records,
    windows: Floats,
    touched: Flags,
    rows: Ints,
    stamps: Floats,
    arrivals: Floats,
    readings: Floats,
    whole: bool,
    out_rows: Ints,
    out_ages: Floats,
    out_values: Floats,
    out_updates: Records,
    verdicts: Ints,
) -> int:
    """Return the number of updates written; the outputs need room for two a reading, and one more.

    `verdicts` gets each verdict's count in its first row, and the index of an example in its second.
    """
    spec: Record = specs[0]
    frame = out_values[-1]
    count = 0
    for source in range(len(rows)):
        row = rows[source]
        if row < 0:
            continue
        track: Record = tracks[row]
        fields, values = all_fields[row], readings[source]
        verdict = _screen(track, fields, spec, stamps[source], values)
        if verdict:
            verdicts[0, verdict] += 1
            verdicts[1, verdict] = source
            continue
        # A reading may first end the frame before it, and then complete its own.
        for own in (False, True):
            if own:
                verdict = _take_in(track, fields, spec, when, stamps[source], arrivals[source], values)
                closing = _is_complete(track, fields, spec, whole)
            else:
                closing = _begins_next_frame(track, fields, spec, arrivals[source], values)
            if closing:
                verdict = _close_frame(track, fields, spec, frame)
            if closing or verdict:
                verdicts[0, verdict] += 1
                verdicts[1, verdict] = source
                touched[row] |= verdict == Verdict.ACCEPTED.value or track.readings == 0
            accepted = closing and not verdict
            update: Record = out_updates[count]
            if spec.every == 0.0:
                emit = accepted
                out_ages[count], update.time = track.frame_age, track.frame_time
            else:
                emit = track.window_count > 0 and window_of(spec, track.frame_age, track.time) != track.window
                out_ages[count], update.time = track.window_age, track.window_time
            if emit:
                for index in range(spec.inputs):
                    windowed = spec.every > 0.0
                    value = median(windows[row, index], track.window_count) if windowed else frame[index]
                    out_values[count, index] = value
                out_rows[count], touched[row] = row, True
                update.source, update.pace, update.readings = source, recent_pace(track), track.readings
                track.window_count, track.window_age, track.window_time = 0, 0.0, 0.0
                count += 1
            if accepted and spec.every > 0.0:
                _add_to_window(track, spec, windows[row], frame)
    return count
