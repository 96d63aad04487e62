"""Kernels that keep a device's age: by the clock, or by a counter that the device sends."""

import math

from lifeleft.engine.records import Record
from lifeleft_filters.core.jit import kernel

GREATEST_AGE = 1e30  # beyond any count of anything, and far from overflow
_YEAR = 365.25 * 86400
_PACE_MEMORY_SECONDS = 14 * 86400.0  # long enough to even out weekends
LEAST_PACE_SECONDS = 60.0
_LEAST_GAP_SECONDS = 120.0
FAMILIAR_AFTER_SECONDS = 60.0


@kernel
def pass_time(track: Record, settings: Record, stamp: float, arrival: float) -> None:
    """Move to a new reading. Each kind of time is compared only with its own, so neither spoils the other."""
    seconds = 0.0 if math.isnan(track.arrival) else max(arrival - track.arrival, 0.0)
    track.arrival = arrival
    if math.isnan(stamp):
        track.unstamped_seconds += seconds
        track.time = arrival
    elif stamp < track.stamp:
        return
    else:
        leap = stamp - track.stamp - track.unstamped_seconds
        clock_was_set = leap > seconds + _YEAR and abs(stamp - arrival) < 3600.0
        track.stamp = track.time = stamp
        track.unstamped_seconds = 0.0
        if not math.isnan(leap) and not clock_was_set:
            seconds, track.unstamped_seconds = max(leap, 0.0), max(-leap, 0.0)
    if track.running and not settings.counted:
        track.service_age += seconds / settings.unit_seconds


@kernel
def counter_age(track: Record, counter: float) -> float:
    """The age that a counter stands for. After a replacement it may have been reset, or may run on."""
    if math.isnan(track.counter_offset):
        starting_age: float = track.service_age
        if counter >= track.counter > 0.0:
            track.counter_offset = starting_age - track.counter
        else:
            track.counter_offset = starting_age if counter < starting_age else 0.0
    age: float = counter + track.counter_offset
    return age


@kernel
def is_outlier_age(track: Record, age: float) -> bool:
    """A tenfold leap is believed only when it comes twice: one glitch would make every later reading late."""
    outlier = track.readings >= 5 and age > 10.0 * track.frame_age > 0.0 and not age >= track.counter_suspect
    track.counter_suspect = age if outlier else math.nan
    return bool(outlier)


@kernel
def note_pace(track: Record, age: float) -> None:
    seconds = track.time - track.frame_time
    if seconds >= 0.0:
        fade = 1.0 / (1.0 + seconds / _PACE_MEMORY_SECONDS)
        track.pace_age = track.pace_age * fade + age - track.frame_age
        track.pace_seconds = track.pace_seconds * fade + seconds


@kernel
def recent_pace(track: Record) -> float:
    """Age units a second."""
    pace: float = (
        track.pace_age / track.pace_seconds if track.pace_seconds >= LEAST_PACE_SECONDS else math.nan
    )
    return pace


@kernel
def note_heard(track: Record, arrival: float) -> None:
    """Follow the longest of the recent gaps between messages, against which silence is judged."""
    gap = arrival - track.heard
    if math.isnan(gap):
        track.first_heard = arrival
    elif gap > track.usual_gap:
        # One outage must not make the agent patient for weeks.
        familiar = track.heard - track.first_heard >= FAMILIAR_AFTER_SECONDS
        track.usual_gap = min(gap, 4.0 * max(track.usual_gap, _LEAST_GAP_SECONDS)) if familiar else gap
    elif gap > 0.0:
        track.usual_gap -= gap / 20.0 * (1.0 - gap / track.usual_gap)
    track.heard = arrival
    track.offline = False
