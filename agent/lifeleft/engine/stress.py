"""Kernels for a monitor's stresses: which values to believe, and the mean acceleration factor between frames.

A stress holds until its next value. One that comes with a signal counts from the message before, as a row of
an inspection log does.
"""

import math

from lifeleft.engine.records import MISSING_STRESS, Record, Records
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.stress.laws import factor_of

_GREATEST_LEAP, _GREATEST_FIRST = 100.0, 1e4  # of a factor: times the greatest so far, and without one
_ARRIVALS_TO_KNOW_HABIT, _OVERDUE_AFTER_HABITS = 10, 5


@kernel
def _is_overdue(field: Record) -> bool:
    """Judged by the tag's own habit, since one that reports only changes may be quiet for weeks."""
    late = field.absent > _OVERDUE_AFTER_HABITS * (field.most_absent + 1)
    return bool(late and (field.arrivals >= _ARRIVALS_TO_KNOW_HABIT or field.absurd))


@kernel
def _factor(fields: Records, stresses: Records, values: Floats, with_new: bool) -> float:
    """NaN if a stress has not come, or is overdue."""
    factor = 1.0
    for stress in stresses:
        field: Record = fields[stress["field"]]
        if with_new and not math.isnan(values[stress["field"]]):
            factor *= factor_of(stress, values[stress["field"]])
        else:
            factor *= math.nan if _is_overdue(field) else factor_of(stress, field.value)
    return factor


@kernel
def _drop_absurd(fields: Records, stresses: Records, values: Floats) -> None:
    for stress in stresses:
        field: Record = fields[stress["field"]]
        if math.isnan(values[stress["field"]]):
            continue
        factor = factor_of(stress, values[stress["field"]])
        most = _GREATEST_LEAP * max(field.greatest, 1.0) if field.arrivals else _GREATEST_FIRST
        field.absurd = not factor <= most
        if field.absurd:
            values[stress["field"]] = math.nan
            continue
        if not _is_overdue(field):
            field.most_absent = max(field.most_absent, field.absent)
        field.greatest, field.arrivals = max(field.greatest, factor), min(field.arrivals + 1, 2**30)


@kernel
def _mean_over_time(track: Record, otherwise: float) -> float:
    return float(track.factor_by_time / track.factor_seconds) if track.factor_seconds > 0.0 else otherwise


@kernel
def follow_stress(
    track: Record,
    fields: Records,
    settings: Record,
    stresses: Records,
    seconds: float,
    values: Floats,
    read: bool,
) -> None:
    """Before the fields take a message, which came `seconds` later and may have `read` a signal."""
    _drop_absurd(fields, stresses, values)
    factor = _factor(fields, stresses, values, read)
    for stress in stresses:
        fields[stress["field"]]["absent"] *= math.isnan(values[stress["field"]])
    # A counter of use stands still without load, so that time must not count twice.
    if track.running and (factor > 0.0 or (factor == 0.0 and not settings.counted)):
        track.factor_by_time += factor * seconds
        track.factor_seconds += seconds
    used = values[settings.inputs] - fields[settings.inputs]["value"] if settings.counted else 0.0
    if used > 0.0:
        mean = _mean_over_time(track, factor)
        if not math.isnan(mean):
            track.factor_by_use += mean * used
            track.factor_use += used
        track.factor_by_time = track.factor_seconds = 0.0


@kernel
def close_stress(track: Record, fields: Records, settings: Record, stresses: Records, frame: Floats) -> int:
    """Write the mean factor since the last frame, and the present one. Return the frame's flag."""
    present, absurd = _factor(fields, stresses, frame, False), False
    mean = (
        track.factor_by_use / track.factor_use if track.factor_use > 0.0 else _mean_over_time(track, present)
    )
    frame[len(frame) - 2], frame[len(frame) - 1] = mean, present
    track.factor_by_time = track.factor_seconds = track.factor_by_use = track.factor_use = 0.0
    for stress in stresses:
        field: Record = fields[stress["field"]]
        if stress["field"] >= settings.needed and _is_overdue(field):  # a condition keeps its last value
            frame[stress["field"]] = math.nan
        field.absent, absurd = min(field.absent + 1, 2**30), absurd or field.absurd
    return MISSING_STRESS * (absurd or math.isnan(present))
