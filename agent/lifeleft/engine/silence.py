"""How long a device may send nothing: what is learnt of its gaps, and the timeout that follows."""

import math

import numpy as np

from lifeleft.engine.clocks import STEPS_REMEMBERED
from lifeleft.engine.records import Record, Records
from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.core.jit import kernel

DAY = 86400.0
LEAST_SILENCE_SECONDS = 600.0
_SILENT_AFTER_GAPS = 5.0
_SILENT_AFTER_HABITS = 2.0
_LEAST_GAP_SECONDS = 120.0
_FAMILIAR_AFTER_SECONDS = 60.0
_HABIT_MEMORY_SECONDS = 60 * DAY
LONG_WEEKEND_SECONDS = 4 * DAY
FIRST_WEEK_SECONDS = 8 * DAY  # long enough to have seen a weekend
_SHORTEST_SHIFT_SECONDS = 4 * 3600.0
_SAME_TIME_OF_DAY_SECONDS = 2 * 3600.0


@kernel
def note_heard(track: Record, arrival: float) -> None:
    """Follow the longest of the recent gaps between messages."""
    gap = arrival - track.heard
    if math.isnan(gap):
        track.first_heard = track.last_used = arrival
    elif gap > track.usual_gap:
        # One outage must not make the agent patient for weeks.
        familiar = track.heard - track.first_heard >= _FAMILIAR_AFTER_SECONDS
        track.usual_gap = min(gap, 4.0 * max(track.usual_gap, _LEAST_GAP_SECONDS)) if familiar else gap
    elif gap > 0.0:
        track.usual_gap -= gap / 20.0 * (1.0 - gap / track.usual_gap)
    track.heard = arrival
    track.offline = False


@kernel
def note_gap(track: Record, start: float, end: float) -> None:
    """A gap between two readings becomes a habit, such as a weekend, when one like it comes again."""
    gap = end - start
    if not LEAST_SILENCE_SECONDS < gap < math.inf:
        return
    if gap >= 0.5 * track.habit_gap:
        track.habit_time, track.habit_start = end, start
    elif end - track.habit_time > _HABIT_MEMORY_SECONDS + track.habit_gap:
        track.habit_gap = 0.0
    if gap > 1.25 * track.habit_gap:
        recent = start - track.long_gap_start < _HABIT_MEMORY_SECONDS + 2.0 * gap
        if recent and 0.5 * gap <= track.long_gap <= 2.0 * gap:
            track.habit_gap, track.habit_time = min(gap, track.long_gap), end
        track.long_gap, track.long_gap_start = gap, start


def _is_same_time_of_day(seconds: Floats) -> Flags:
    return np.abs((seconds + DAY / 2) % DAY - DAY / 2) <= _SAME_TIME_OF_DAY_SECONDS


def habitual_gaps(tracks: Records) -> Floats:
    """The gap that each device usually begins at the time of day of its last reading, or 0."""
    regular = tracks["habit_gap"] > 4 * tracks["recent_steps"] / STEPS_REMEMBERED
    return np.asarray(
        tracks["habit_gap"] * (regular & _is_same_time_of_day(tracks["time"] - tracks["habit_start"]))
    )


def may_be_first_rest(tracks: Records, now: float) -> Flags:
    """Whether the present gap may be a night or a weekend of a device that is too new to have that habit."""
    watched = tracks["heard"] - tracks["first_heard"]
    new = (watched >= _SHORTEST_SHIFT_SECONDS) & (watched <= FIRST_WEEK_SECONDS)
    return np.asarray(new & (now - tracks["heard"] <= LONG_WEEKEND_SECONDS))


@kernel
def least_timeout(track: Record) -> float:
    """Never more than `timeouts` gives."""
    return float(max(_SILENT_AFTER_GAPS * track.usual_gap, LEAST_SILENCE_SECONDS))


def timeouts(tracks: Records) -> Floats:
    """The seconds after which each device is silent."""
    # A single night or weekend counts already, if the present gap began at the same time of day.
    since = np.minimum(tracks["time"] - tracks["long_gap_start"], 1e12)
    again = _is_same_time_of_day(since) & (tracks["long_gap"] <= LONG_WEEKEND_SECONDS)
    again &= since > tracks["long_gap"] + _SAME_TIME_OF_DAY_SECONDS
    habit = np.maximum(tracks["habit_gap"], tracks["long_gap"] * again)
    longest = np.maximum(_SILENT_AFTER_GAPS * tracks["usual_gap"], _SILENT_AFTER_HABITS * habit)
    familiar = tracks["heard"] - tracks["first_heard"] >= _FAMILIAR_AFTER_SECONDS
    return np.asarray(np.maximum(longest, np.where(familiar, LEAST_SILENCE_SECONDS, 2 * DAY)))
