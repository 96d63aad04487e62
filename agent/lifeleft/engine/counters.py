"""Kernels that keep a device's age by a counter that it sends: age = counter + offset.

A value that does not follow from the last one is not believed until later readings continue from it. Then
the offset takes up the difference, so that the age runs on through a wrap or a reset.
"""

import math

from lifeleft.engine.clocks import recent_pace
from lifeleft.engine.records import Record
from lifeleft_filters.core.jit import kernel

_YOUNG = 5  # readings, within which it may be the first values that were wrong
_STEPS_TO_KNOW = 3
_RUN_WITHOUT_ADVANCE = 20


@kernel
def _expected_step(track: Record, seconds: float) -> float:
    by_pace = recent_pace(track) * seconds
    return float(by_pace if by_pace > 0.0 else track.counter_step * track.suspect_run)


@kernel
def _greatest_step(track: Record, settings: Record, seconds: float, from_file: bool) -> float:
    """What the counter's own habit, or the time that has passed, can explain."""
    if track.frames < _YOUNG or not track.frame_age > 0.0:
        return math.inf
    if from_file or track.counter_steps < _STEPS_TO_KNOW:
        return float(9.0 * track.frame_age)
    greatest: float = 10.0 * track.counter_step
    for by_time in (3.0 * recent_pace(track) * seconds, 1.1 * seconds / settings.unit_seconds):
        greatest = by_time if by_time > greatest else greatest
    return greatest


@kernel
def _wrapped_step(last: float, counter: float, greatest: float) -> float:
    """The step if the counter passed a power of two or of ten, or NaN."""
    step = math.inf
    for base in (2.0, 10.0):
        modulus = base ** (math.floor(math.log(max(last, 1.0)) / math.log(base)) + 1)
        step = min(step, modulus - last + counter)
    return step if 0.0 <= step <= greatest and counter < 0.5 * last else math.nan


@kernel
def _is_confirmed(track: Record, counter: float, greatest: float, timed: bool) -> bool:
    """A leap needs one more reading that continues from it, and a fall needs two."""
    advance = counter - track.counter_suspect
    follows = 0.0 <= advance <= greatest and (counter > track.counter) == (
        track.counter_suspect > track.counter
    )
    track.suspect_run = track.suspect_run + 1 if follows else 1
    track.counter_suspect = counter
    fall = track.counter - counter
    if track.suspect_run < (2 if fall < 0.0 else 3):
        return False
    # Without a time of its own, a counter that is only a little behind is a message that came again.
    step = max(track.counter_step if track.frames >= _YOUNG else 0.0, advance)
    if not timed and 0.0 < fall < (20.0 if counter <= 5.0 * step else 100.0) * step:
        return False
    return bool(advance > 0.0 or (timed and fall > 0.0) or track.suspect_run >= _RUN_WITHOUT_ADVANCE)


@kernel
def _step_across(track: Record, settings: Record, counter: float, seconds: float, greatest: float) -> float:
    """The age that passed while the counter leapt, wrapped or was reset."""
    step: float = counter - track.counter
    if step < 0.0:
        step = _wrapped_step(track.counter, counter, greatest)
    elif track.time == track.stamp and recent_pace(track) * settings.unit_seconds < 1.1:
        step = math.nan  # a counter of hours cannot run faster than the clock, so it was set
    return _expected_step(track, seconds) if math.isnan(step) else step


@kernel
def _begin(track: Record, counter: float) -> None:
    """After a replacement a counter may have been reset, or may run on."""
    if counter >= track.counter > 0.0:
        track.counter_offset = track.service_age - track.counter
    else:
        track.counter_offset = track.service_age if counter < track.service_age else 0.0
    track.counter = track.first_counter = counter


@kernel
def counter_age(track: Record, settings: Record, counter: float, from_file: bool) -> float:
    """The age that a counter stands for, or NaN while it is not believed.

    The age goes back only in a device's first readings, when those prove to have been the wrong ones.
    """
    if math.isnan(track.counter_offset):
        _begin(track, counter)
    step = counter - track.counter
    seconds = track.seconds_passed
    greatest = _greatest_step(track, settings, seconds, from_file)
    if 0.0 < step <= greatest:
        track.counter_steps += track.counter_steps < _STEPS_TO_KNOW
        track.counter_step = max(step, 0.95 * track.counter_step)
    elif step > 0.0 and abs(step + track.earlier_offset - track.counter_offset) <= greatest < math.inf:
        # What looked like a reset was a glitch that lasted.
        track.counter_offset = max(track.earlier_offset, track.counter_offset - step)
        track.earlier_offset = math.nan
    elif step != 0.0:
        if not _is_confirmed(track, counter, greatest, track.time == track.stamp):
            return math.nan
        if track.frames < _YOUNG:
            track.counter_offset = max(track.counter_offset, track.service_age - counter)
            track.counter_steps, track.counter_step, track.first_counter = 0, 0.0, counter
            track.pace_age = track.pace_seconds = 0.0
        else:
            track.earlier_offset = track.counter_offset
            track.counter_offset += _step_across(track, settings, counter, seconds, greatest) - step
    track.counter, track.counter_suspect, track.suspect_run = counter, math.nan, 0
    age: float = counter + track.counter_offset
    return age


@kernel
def pause_counter(track: Record, settings: Record, counter: float, was_running: bool) -> None:
    """While `when` is false, what the counter counts is not this device's use."""
    before = track.counter + track.counter_offset
    if math.isnan(before):
        return
    step = counter_age(track, settings, counter, False) - before
    track.counts_while_stopped = not was_running and step > 0.0
    if track.counts_while_stopped:
        track.counter_offset -= step


@kernel
def running_age(track: Record, settings: Record, counter: float, from_file: bool) -> float:
    """`counter_age` for a running machine. If it counted during a stop, so it did until this reading."""
    before = track.counter + track.counter_offset
    age = counter_age(track, settings, counter, from_file)
    if track.counts_while_stopped and age >= before:
        track.counter_offset -= age - before
        age, track.counts_while_stopped = before, False
    # Rounding in the offset must not make an age go back.
    return float(track.frame_age if track.frames >= _YOUNG and age < track.frame_age else age)
