"""The forecasts that a life has had so far, kept for the track record.

Nobody knows how long a life will be, so a forecast is kept each time that the age has grown by an eighth,
and the oldest makes room. Those kept always span the last nine tenths of the life. Ages here count from
`watched_from`, the first live forecast, so they stay true when a backfill shows that the life began earlier.
"""

import math

import numpy as np

from lifeleft.engine.estimates import apply_overrides
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.records import (
    CHECKPOINT_AGE,
    CHECKPOINT_LIMIT,
    CHECKPOINT_LIVES,
    LASTING_POINTS,
    LOST,
    Rebuilding,
    Record,
    Records,
    Updates,
)
from lifeleft.engine.spec import PROBABILITIES
from lifeleft.engine.table import Column
from lifeleft_filters.core.arrays import Codes, Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.filter import Steps
from lifeleft_filters.core.jit import kernel

_GROWTH = 1.125


@kernel
def _has_stayed_past(track: Record, excess: float) -> bool:
    """True when a run of readings past the limit could be a failure, and each time that it has doubled."""
    track.past_limit_run = min(track.past_limit_run + 1, 2**30) if excess >= 0 else 0
    times, rest = divmod(track.past_limit_run, LASTING_POINTS)
    return bool(times > 0 and rest == 0 and times & (times - 1) == 0)


@kernel
def _choose(
    tracks: Records, kept: Column, updates: Updates, statuses: Codes, excess: Floats, found: Ints
) -> tuple[int, int]:
    """Count the updates that are due a checkpoint, and those that may show a failure.

    The rows of `found` get the indices of the first, their slots, and the indices of the second.
    """
    count, crossings, slots, ages = 0, 0, kept.shape[1], updates.ages
    for index, row in enumerate(updates.rows):
        track: Record = tracks[row]
        update: Record = updates.records[index]
        if track.rebuild >= Rebuilding.ALERTS.value or track.ended or math.isnan(ages[index]):
            continue  # nothing is published meanwhile
        if update.number >= 0 and _has_stayed_past(track, excess[index]):
            found[2, crossings], crossings = index, crossings + 1
        if not ages[index] >= track.watched_from:
            track.watched_from = ages[index]
        age = np.float32(ages[index] - track.watched_from)
        last = (track.checkpoints - 1) % slots
        # The age goes back when a counter proves to have been wrong.
        while kept[row, last, CHECKPOINT_AGE] > age:
            kept[row, last, CHECKPOINT_AGE] = math.nan
            track.checkpoints, last = track.checkpoints - 1, (last - 1) % slots
        if statuses[index] == Status.FAILED.value or track.past_limit_run >= LASTING_POINTS:
            continue
        if not age <= _GROWTH * kept[row, last, CHECKPOINT_AGE]:
            slot = track.checkpoints % slots
            kept[row, slot, CHECKPOINT_AGE] = age
            found[0, count], found[1, count] = index, slot
            track.checkpoints, count = track.checkpoints + 1, count + 1
    return count, crossings


def follow_lives(state: MonitorState, updates: Updates, steps: Steps) -> Ints:
    """Just after the alerts have seen these updates. Return those at which a life may have failed."""
    table, found = state.table, np.empty((3, len(updates.rows)), np.int64)
    excess = state.spec.sign * (steps.observed - state.failure_limits(updates.rows))
    count, crossings = _choose(table["track"], table["checkpoints"], updates, steps.statuses, excess, found)
    if count:
        _keep(state, updates, steps, *found[:2, :count])
    return found[2, :crossings]


def _keep(state: MonitorState, updates: Updates, steps: Steps, at: Ints, slots: Ints) -> None:
    kept, rows, spec = state.table["checkpoints"], updates.rows[at], state.spec
    kept[rows, slots, CHECKPOINT_LIMIT] = state.failure_limits(rows)
    if state.replays_other_model:
        kept[rows, slots, CHECKPOINT_LIVES:] = LOST
        return
    lives, _ = spec.model.forecast(
        steps.beliefs[at], PROBABILITIES, spec.horizon, None, False, state.settings(rows)
    )
    lives = np.maximum(lives - updates.records["elapsed"][at, None], 0.0)
    kept[rows, slots, CHECKPOINT_LIVES:] = apply_overrides(lives, updates.records["override"][at], 0.0)
