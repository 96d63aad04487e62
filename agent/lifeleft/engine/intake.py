"""The first kernel: readings in, frames out.

It drops duplicates, marks late readings, keeps each device's age, applies `when`, and gathers sensors that
come in separate messages into one frame.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from lifeleft.constants import GREATEST_AGE
from lifeleft.engine.clocks import note_pace, pass_time, recent_pace, usable_stamp
from lifeleft.engine.counters import pause_counter, running_age
from lifeleft.engine.records import Devices, Held, KernelConfig, Record, Records, Restart, Updates
from lifeleft.engine.silence import note_gap, note_heard
from lifeleft.engine.stress import close_stress, follow_stress
from lifeleft_filters.core.arrays import Codes, Flags, Floats, Ints
from lifeleft_filters.core.jit import entry_kernel, kernel

_STALE_SECONDS = 600.0


class Batch(NamedTuple):
    """Readings in order of arrival. Those with a negative row are not for this monitor."""

    rows: Ints
    stamps: Floats
    arrivals: Floats
    values: Floats
    ahead: Flags  # the stamp is in the gateway's future
    admissions: Codes  # gets each reading's
    late_stamps: Floats  # gets the time of each that is `QUEUED`
    whole: bool = False
    historical: bool = False


class Admission(IntEnum):
    """Whether a reading was accepted, or why not. The name in lower case is the reason in the metrics."""

    ACCEPTED = 0
    DUPLICATE = 1
    LATE = 2
    STOPPED = 3
    MISSING_FIELD = 4
    BAD_AGE = 5
    DEVICE_FAILED = 6
    QUEUED = 7  # late by its time; it is counted when it joins the history


@kernel
def _check_order(track: Record, fields: Records, settings: Record, stamp: float, values: Floats) -> int:
    """Say why no value is new, or else blank those that are not."""
    if math.isnan(stamp) or (
        settings.counted and stamp == track.stamp and values[settings.inputs] > track.counter
    ):
        repeated = settings.counted and values[settings.inputs] == track.counter and track.frames > 0
        for index in range(settings.signals):
            repeated = repeated and (math.isnan(values[index]) or values[index] == fields[index]["value"])
        # The last of a run that came again cannot be compared, since the others have taken its place.
        repeated |= track.suspect_run > 1 and values[settings.inputs] == track.counter > track.counter_suspect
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
            admission = max(admission, Admission.DUPLICATE.value)
            # Another value at the same time is a clock that stands still.
            if index < settings.signals and values[index] != fields[index]["value"]:
                track.rejected_run, track.rejection = track.rejected_run + 1, Admission.DUPLICATE.value
        elif stamp < fields[index]["stamp"] or (index < settings.signals and stamp < track.frame_stamp):
            admission = Admission.LATE.value
        else:
            new = True
    if not new:
        return admission
    for index in range(len(values) if admission else 0):
        if stamp <= fields[index]["stamp"] or (index < settings.signals and stamp < track.frame_stamp):
            values[index] = math.nan
    return Admission.ACCEPTED.value


@kernel
def _signals_in(settings: Record, values: Floats) -> int:
    count = 0
    for index in range(settings.signals):
        count += not math.isnan(values[index])
    return count


@kernel
def _is_member(settings: Record, index: int) -> bool:
    """A condition or the age. A frame waits for those, but not for a stress."""
    return bool(settings.signals <= index < settings.needed or index >= settings.inputs)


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
        elif field.fresh and _is_member(settings, index):
            over = over or not (math.isnan(values[index]) or values[index] == field.value)
    return is_open and over


@kernel
def _is_complete(track: Record, fields: Records, settings: Record, whole: bool) -> bool:
    signals, waiting = 0, False
    for index in range(settings.members):
        field: Record = fields[index]
        signals += field.fresh and index < settings.signals
        waiting = waiting or (_is_member(settings, index) and field.awaited and not field.fresh)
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
def _close_frame(track: Record, fields: Records, settings: Record, frame: Floats, from_file: bool) -> int:
    """Write the open frame's signals and conditions into `frame`, and make its age the device's."""
    admission = Admission.ACCEPTED.value
    if settings.counted:
        came = fields[settings.inputs]["fresh"]
        track.most_without_age = max(track.most_without_age, track.without_age * came)
        track.without_age = 0 if came else track.without_age + 1
    for index in range(settings.members):
        field: Record = fields[index]
        if index < settings.inputs:
            frame[index] = field.value if field.fresh or index >= settings.signals else math.nan
        if _is_member(settings, index) and math.isnan(field.value):
            admission = Admission.MISSING_FIELD.value
        field.awaited, field.fresh = field.fresh, False
    if admission:
        return admission
    age = track.service_age
    if settings.counted:
        counter = fields[settings.inputs]["value"]
        if not 0.0 <= counter < GREATEST_AGE:
            return Admission.BAD_AGE.value
        age = running_age(track, settings, counter, from_file)
        if math.isnan(age):
            return Admission.LATE.value if counter < track.counter else Admission.BAD_AGE.value
    if math.isnan(track.began):
        track.began = track.time
    note_pace(track, age)
    track.frame_age, track.frame_time = age, track.time
    track.frames += 1
    if track.stamp > track.frame_stamp:
        track.frame_stamp = track.stamp
    return admission


@kernel
def _take_in(
    track: Record, fields: Records, settings: Record, when: Records, stamp: float, values: Floats
) -> int:
    """Hold the values of a reading whose time has been passed."""
    signals, arrival = _signals_in(settings, values), track.arrival
    if signals or not track.running:
        note_heard(track, arrival)
    if signals:
        note_gap(track, track.signal_time, track.time)
        if track.time - track.signal_time > track.frame_gap_end - track.frame_gap_start:
            track.frame_gap_start, track.frame_gap_end = track.signal_time, track.time
        track.signal_time = track.time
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
    was_running, track.running = track.running, admission == Admission.ACCEPTED.value
    if track.running:
        return admission
    if (
        settings.counted
        and admission == Admission.STOPPED.value
        and 0.0 <= values[settings.inputs] < GREATEST_AGE
    ):
        pause_counter(track, settings, values[settings.inputs], was_running)
    for index in range(settings.members):
        fields[index]["fresh"] = False
    return admission if signals else Admission.ACCEPTED.value


@kernel
def _write_frame(track: Record, update: Record, accepted: bool, earlier_age: float) -> None:
    update.pace, update.time = recent_pace(track), track.frame_time if accepted else track.time
    if accepted:
        update.gap_start, update.gap_end = track.frame_gap_start, track.frame_gap_end
        track.frame_gap_start = track.frame_gap_end = 0.0
        update.restart = Restart.AGES.value if track.frame_age < earlier_age else Restart.NO.value
    else:
        update.held = Held.NO_READING.value


@entry_kernel
def admit(
    config: KernelConfig,
    devices: Devices,
    batch: Batch,
    frames: Updates,
    counts: Ints,
    stresses: Records | None,
) -> int:
    """Return the number of frames written; `frames` needs room for two a reading, and one more.

    Under `every`, a reading that completes no frame gives one with only its time, which may close a window.
    `counts` gets each admission's count in its first row, and the index of an example in its second.
    Where `stresses` is None, their code is not even compiled.
    """
    settings: Record = config.monitor[0]
    when, tracks, all_fields, touched = config.when, devices.tracks, devices.fields, devices.touched
    rows, stamps, arrivals, readings, ahead, admissions, late_stamps, whole, historical = batch
    out_rows, out_ages, out_values, out_records = frames
    count = 0
    for source in range(len(rows)):
        row = rows[source]
        if row < 0:
            continue
        track: Record = tracks[row]
        fields, values, arrival = all_fields[row], readings[source], arrivals[source]
        stamp = stamps[source]
        if not (historical or math.isnan(stamp)):
            stamp = usable_stamp(track, stamp, arrival, ahead[source])
        admission = _check_order(track, fields, settings, stamp, values)
        # Earlier readings may have had no time of their own.
        if admission == Admission.LATE.value or (historical and stamp <= track.time != track.stamp):
            admission, late_stamps[source] = Admission.QUEUED.value, stamp
        if admission:
            admissions[source] = admission
            counts[0, admission] += 1
            counts[1, admission] = source
            continue
        # A reading may first end the frame before it, and then complete its own.
        for own in (False, True):
            if own:
                seconds = track.seconds_passed
                pass_time(track, settings, stamp, arrival, stamps[source])
                if stresses is not None:
                    seconds, read = track.seconds_passed - seconds, _signals_in(settings, values) > 0
                    follow_stress(track, fields, settings, stresses, seconds, values, read)
                admission = _take_in(track, fields, settings, when, stamp, values)
                closing = _is_complete(track, fields, settings, whole)
            else:
                closing = _begins_next_frame(track, fields, settings, arrival, values)
            earlier_age = track.frame_age
            if closing:
                admission = _close_frame(
                    track, fields, settings, out_values[count], whole and math.isnan(stamp)
                )
            accepted = closing and not admission
            if closing or admission:
                admissions[source] = admission if own else 0
                counts[0, admission] += 1
                counts[1, admission] = source
                touched[row] |= accepted or track.frames == 0
                if accepted or admission in (Admission.STOPPED.value, Admission.DEVICE_FAILED.value):
                    track.rejected_run, track.last_used = 0, arrival
                else:
                    track.rejected_run, track.rejection = track.rejected_run + 1, admission
            if accepted or (own and settings.every > 0.0):
                out_rows[count], out_ages[count], out_records[count]["source"] = row, track.frame_age, source
                _write_frame(track, out_records[count], accepted, earlier_age)
                if stresses is not None and accepted:
                    out_records[count]["habits"] = close_stress(
                        track, fields, settings, stresses, out_values[count]
                    )
                count += 1
    return count
