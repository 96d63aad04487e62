"""Kernels that keep a device's time and its age by the clock, whichever clock is wrong."""

import math
from typing import Any

from lifeleft.engine.records import Record
from lifeleft_filters.core.jit import compiled_in_kernels, kernel

LEAST_PACE_SECONDS = 60.0
STEPS_REMEMBERED = 20
_FADE = 1 - 1 / STEPS_REMEMBERED
_EARLIEST_TIME = 1e9  # a gateway whose clock is before 2001 has not set it
_YEAR = 365.25 * 86400
_PACE_MEMORY_SECONDS = 14 * 86400.0  # long enough to even out weekends
_LEAST_CORRECTION_SECONDS = 600.0  # anything smaller could be a delay in the network
_READINGS_TO_CONFIRM, _SECONDS_TO_CONFIRM = 3, 2.0


@compiled_in_kernels
def comes_live(track: Record) -> Any:
    """Whether readings have lately arrived at the pace of their times. It takes an array of tracks too."""
    return (track["recent_waits"] > 0.5 * track["recent_steps"]) & (track["recent_steps"] > 0.0)


@kernel
def _is_next_step(track: Record, step: float, waited: float) -> bool:
    """Whether a step of the device's clock is one that its habits, or the wait for it, explain."""
    longest = max(5.0 * track.stamp_step, 2.0 * track.habit_gap, _LEAST_CORRECTION_SECONDS)
    return bool(0.0 <= step <= waited + longest)


@kernel
def _was_set_back(track: Record, stamp: float, arrival: float) -> bool:
    """Old times that advance as fast as they arrive are a clock that was set back. A backlog comes faster."""
    waited, advanced = arrival - track.behind_arrival, stamp - track.behind_stamp
    if not (track.behind_run and abs(advanced - waited) <= 0.1 * waited + 1.0):
        track.behind_run, track.behind_arrival, track.behind_stamp = 1, arrival, stamp
        return False
    track.behind_run += 1
    confirmed = track.behind_run >= _READINGS_TO_CONFIRM and waited >= _SECONDS_TO_CONFIRM
    return bool(confirmed and abs(advanced - waited) <= 0.1 * waited)


@kernel
def usable_stamp(track: Record, stamp: float, arrival: float, ahead: bool) -> float:
    """The reading's time on the device's own time line, or NaN if the time of arrival must serve.

    A time that is `ahead` of the gateway's clock is kept if it continues the device's earlier times, since
    then it is the gateway that is wrong.
    """
    waited = max(arrival - track.arrival, 0.0)
    if ahead and arrival >= _EARLIEST_TIME:
        step = stamp + track.clock_offset - track.stamp
        repeated = step < 0.0 and track.stamp > arrival
        if not (repeated or _is_next_step(track, step, waited)):
            return math.nan
    if track.clock_offset and stamp > max(track.stamp, track.frame_stamp):
        if not _is_next_step(track, stamp + track.clock_offset - track.stamp, waited):
            track.clock_offset = 0.0  # it has been set right again
    elif stamp + track.clock_offset < track.stamp - _LEAST_CORRECTION_SECONDS:
        if not _was_set_back(track, stamp, arrival):
            return float(stamp + track.clock_offset)
        track.clock_offset = track.stamp + waited - stamp
    track.behind_run = 0
    return float(stamp + track.clock_offset)


def on_time_line(track: Record, time: float) -> float:
    """A true time on the device's time line, which an offset for a clock fault may have left ahead of it."""
    return float(time + min(track["clock_offset"], max(0.0, track["stamp"] - track["arrival"])))


@kernel
def _was_corrected(track: Record, leap: float, waited: float, lag: float) -> bool:
    """Whether a leap forward is the device's clock being set, and not readings that are missing.

    It is if the device has never been this close to the gateway's clock, though its readings came at the
    pace of their times. A history that is sent quickly shows no such pace.
    """
    if leap > waited + _YEAR and abs(lag) < 3600.0:
        return True
    live = comes_live(track) and track.frames > _READINGS_TO_CONFIRM
    closer = lag < track.least_lag - _LEAST_CORRECTION_SECONDS
    return bool(live and closer and not _is_next_step(track, leap, waited))


@kernel
def pass_time(track: Record, settings: Record, stamp: float, arrival: float, sent: float) -> None:
    """Move to a new reading. `sent` is the time that it carried, and `stamp` the result of `usable_stamp`.

    Each kind of time is compared only with its own, so that neither spoils the other.
    """
    seconds = 0.0 if math.isnan(track.arrival) else max(arrival - track.arrival, 0.0)
    track.arrival = arrival
    if math.isnan(stamp):
        # A clock that is ahead still measures the time between its own readings.
        step = sent - track.ahead_stamp
        if step >= 0.0 and (track.stamp_step == 0.0 or _is_next_step(track, step, seconds)):
            seconds, track.stamp_step = step, max(step, _FADE * track.stamp_step)
        track.unstamped_seconds += seconds
        track.time, track.ahead_stamp = arrival, sent
    elif stamp < track.stamp:
        return
    else:
        leap = stamp - track.stamp - track.unstamped_seconds
        track.stamp = track.time = stamp
        track.unstamped_seconds, track.ahead_stamp = 0.0, math.nan
        if not math.isnan(leap) and not _was_corrected(track, leap, seconds, arrival - stamp):
            track.recent_waits = _FADE * track.recent_waits + min(seconds, max(leap, 1.0))
            seconds, track.unstamped_seconds = max(leap, 0.0), max(-leap, 0.0)
            track.recent_steps = _FADE * track.recent_steps + seconds
            track.stamp_step = max(seconds, _FADE * track.stamp_step)
        track.least_lag = min(track.least_lag, arrival - stamp)
    track.seconds_passed += seconds
    if track.running and not settings.counted:
        track.service_age += seconds / settings.unit_seconds


@kernel
def note_pace(track: Record, age: float) -> None:
    """pace = Σ wᵢ·Δageᵢ / Σ wᵢ·Δtimeᵢ, with weights that fade over two weeks."""
    seconds, track.seconds_passed = track.seconds_passed, 0.0
    if not math.isnan(track.frame_age):
        fade = 1.0 / (1.0 + seconds / _PACE_MEMORY_SECONDS)
        track.pace_age = track.pace_age * fade + max(age - track.frame_age, 0.0)
        track.pace_seconds = track.pace_seconds * fade + seconds


@kernel
def recent_pace(track: Record) -> float:
    """Age units a second."""
    pace: float = (
        track.pace_age / track.pace_seconds if track.pace_seconds >= LEAST_PACE_SECONDS else math.nan
    )
    return pace
