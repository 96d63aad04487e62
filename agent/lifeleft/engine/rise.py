"""Kernels that follow how far a signal has risen, whatever its model makes of that.

A signal that has covered much of the way to its limit and then stands still has not become healthy. Its
sensor may be at the end of its range. Only a signal that comes back is evidence of health.
"""

import math

from lifeleft.engine.records import Record
from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.core.jit import kernel

_LEVEL_WEIGHT, _NOISE_WEIGHT, _USUAL_NOISE_WEIGHT = 1 / 8, 1 / 10, 1 / 100
_SATURATED_NOISE = 0.25  # of the usual noise
_LONG_PAUSE = 8.0  # times the recent age between new peaks
_CAME_BACK = 0.25  # of the rise
# As shares of the way from the lowest level to the limit:
_FAR, _RISEN, _NEW_PEAK = 0.5, 0.1, 0.02


def has_come_back(track: Record) -> bool:
    return bool(track["level"] < track["peak"] - _CAME_BACK * (track["peak"] - track["baseline"]))


@kernel
def has_lost_noise(track: Record) -> bool:
    return bool(track.noise < _SATURATED_NOISE * track.usual_noise)


@kernel
def is_at_top(track: Record, limit: float) -> bool:
    """Whether the signal has stayed up, and is far along or has lost its noise, as at the end of a range."""
    share = (track.level - track.baseline) / (limit - track.baseline)
    saturated = has_lost_noise(track) and share > _RISEN
    came_back = track.level < track.peak - _CAME_BACK * (track.peak - track.baseline)
    return bool(limit > track.baseline and (share >= _FAR or saturated) and not came_back)


@kernel
def is_rising(track: Record) -> bool:
    return bool(track.belief_age - track.peak_age <= 2.0 * track.peak_interval)


@kernel
def follow_rise(track: Record, limit: float, value: float) -> None:
    """level ← level + (value − level)/8, and likewise for the size of a step between readings."""
    if track.outcome == Outcome.OUTLIER.value:
        return
    if math.isnan(track.level):
        track.level = track.baseline = track.peak = value
        track.peak_age = track.belief_age
    elif track.outcome == Outcome.USED.value:
        step = abs(value - track.last_value)
        track.level += _LEVEL_WEIGHT * (value - track.level)
        track.noise += _NOISE_WEIGHT * (step - track.noise)
        if track.noise >= 2.0 * _SATURATED_NOISE * track.usual_noise:
            track.usual_noise += _USUAL_NOISE_WEIGHT * (track.noise - track.usual_noise)
    else:
        track.level = value
    track.last_value, track.baseline = value, min(track.baseline, track.level)
    if track.outcome == Outcome.RECOVERY.value and not is_at_top(track, limit):
        track.peak = track.level
    elif track.level > track.peak + _NEW_PEAK * (limit - track.baseline):
        track.peak_interval = max(track.belief_age - track.peak_age, 0.8 * track.peak_interval)
        track.peak, track.peak_age = track.level, track.belief_age
    stands = track.belief_age - track.peak_age > _LONG_PAUSE * track.peak_interval
    track.stalled = track.status == Status.DEGRADING.value and stands and is_at_top(track, limit)
    track.worn = track.status >= Status.DEGRADING.value or (track.worn and is_at_top(track, limit))
