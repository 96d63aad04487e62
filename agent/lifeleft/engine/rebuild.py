"""The one way to rebuild a belief: run the model over the life's kept readings.

It serves a changed limit, model or kind, late readings, a backfill, a migration, and a habit that shows
earlier readings to have been misread.
"""

import numpy as np

from lifeleft.engine.effective_age import follow_points, mean_factors_at, under_present_laws, with_idle_end_at
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.points import (
    AGE,
    COUNT,
    LAG,
    REACH,
    expanded,
    inputs_of,
    means_of,
    without_summary,
)
from lifeleft.engine.records import STRESS_IGNORED, Held, Rebuilding, Record, Restart, Updates, empty_updates
from lifeleft.engine.results import Results
from lifeleft.engine.spec import MonitorSpec
from lifeleft.engine.updating import apply_updates, run_model
from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.stressed_model import MEAN_FACTOR, StressedModel

_OF_THE_RISE = (
    "level",
    "baseline",
    "peak",
    "peak_age",
    "peak_interval",
    "last_value",
    "noise",
    "usual_noise",
)
_OF_THE_BELIEF = (
    "belief_age",
    "belief_time",
    "status",
    "outcome",
    "misfit",
    "since_recovery",
    "worn",
    "stalled",
)


def usable_points(spec: MonitorSpec, points: Floats) -> Floats:
    """Those that have what this model needs; an earlier model may have read other fields."""
    signals = len(spec.model.signals)
    absent = np.isnan(inputs_of(points)[:, : signals + len(spec.model.conditions)])
    return np.asarray(points[~absent[:, :signals].all(axis=1) & ~absent[:, signals:].any(axis=1)])


def readings_so_far(state: MonitorState, row: int) -> Floats:
    """The kept readings of the present life, to be shown."""
    return without_summary(life_so_far(state, row))


def life_so_far(state: MonitorState, row: int) -> Floats:
    if not state.history.complete:
        return usable_points(state.spec, state.latest_points(np.array([row])).points)
    return usable_points(state.spec, state.history.load(state.key(row), state.spec.basis))


def readings_of(spec: MonitorSpec, points: Floats) -> tuple[Floats, Floats, Floats]:
    """The ages, times and values that the model would be given for these points."""
    model = spec.model
    ages, times, values = expanded(points, len(model.signals), bool(model.conditions))
    if model.stress_fields and len(points):
        values = np.array(values)
        values[:, MEAN_FACTOR] = mean_factors_at(points, ages)
    return ages, times, values


def corrected(spec: MonitorSpec, points: Floats, update: Record, age: float) -> Floats:
    """The history without the fault that an update has shown in it."""
    restart, argument = update["restart"], update["argument"]
    values = spec.sign * spec.model.observe(np.array(inputs_of(points), order="C"))[0]
    if restart == Restart.STOPS:
        keep = ~(values < argument)
    elif restart == Restart.CYCLES:
        # A spike falls too, so a peak is no outlier, and the reading before it was nearly as high.
        points, values = points[points[:, COUNT] > 0], values[points[:, COUNT] > 0]
        ages, period = points[:, AGE], age - argument
        falls = np.minimum(values, np.append(values[:1], values[:-1])) - np.append(values[1:], np.inf)
        keep = falls > 0.5 * falls[ages >= argument].max(initial=0.0)
        # The habit began one cycle before the first of this run of peaks.
        peaks = np.append(ages[keep], age)
        first = peaks[np.flatnonzero(np.diff(peaks, prepend=-np.inf) > 2 * period)[-1]]
        points = points.copy()
        means_of(points)[keep], points[keep, LAG], points[keep, COUNT] = inputs_of(points)[keep], 0.0, 1.0
        keep |= ages < first - 1.25 * period
    elif restart == Restart.CLOCK:
        return with_idle_end_at(points, argument)
    elif restart == Restart.RESCALE:
        points = points.copy()
        inputs_of(points)[:, 0] *= argument
        means_of(points)[:, 0] *= argument
        keep = np.full(len(points), not np.isnan(argument))
    else:
        keep = points[:, AGE] <= age
    points = points[keep]
    points[:1, REACH] = np.inf
    return points


def _replay(state: MonitorState, row: int, points: Floats, belief_too: bool = True) -> int:
    """Return the number of readings replayed."""
    scratch = state.scratch(row)
    ages, times, values = readings_of(state.spec, points)
    for start in range(0, len(ages), state.chunk):
        part = slice(start, start + state.chunk)
        updates = empty_updates(len(ages[part]), values.shape[1])
        updates.rows[:], updates.ages[:], updates.values[:] = 0, ages[part], values[part]
        updates.records["time"] = times[part]
        run_model(scratch, updates, rules=False)
    track, found = state.table["track"][row], scratch.table["track"][0]
    for name in _OF_THE_RISE + _OF_THE_BELIEF * belief_too:
        track[name] = found[name]
    if belief_too:
        state.table["belief"][row] = scratch.table["belief"][0]
        state.table["fields"]["used"][row] = scratch.table["fields"]["used"][0]
        track["unrebuilt"] = 0
    state.table["unsaved"][row] = True
    return len(ages)


def restart(state: MonitorState, updates: Updates, at: int) -> None:
    """Correct the history and rebuild, just before the update that calls for it."""
    row, update = int(updates.rows[at]), updates.records[at]
    if (
        update["restart"] == Restart.CLOCK
        and update["habits"] & STRESS_IGNORED
        and not state.history.complete
    ):
        return  # the belief is worth more than one point, and takes the effective age that it missed as a gap
    points = corrected(state.spec, life_so_far(state, row), update, updates.ages[at])
    state.history.rewrite(state.key(row), state.spec.basis, points)
    _replay(state, row, points)
    update["present"] = True


def _may_be_in_another_unit(state: MonitorState, row: int) -> bool:
    """Whether a new limit puts the device's whole history past it, where the old limit did not."""
    screen, baseline = state.table["screen"][row], state.table["track"]["baseline"][row]
    limit, ratio = state.signed_limit(row), screen["limit_ratio"]
    return bool(screen["checks_left"] > 0 and baseline >= limit and not baseline * ratio >= limit)


def rebuild(state: MonitorState, row: int, results: Results) -> int:
    """Do what the row is waiting for, then evaluate its alerts. Return the number of readings replayed."""
    track, screen = state.table["track"][row], state.table["screen"][row]
    why, track["rebuild"], state.table["unsaved"][row] = int(track["rebuild"]), Rebuilding.NO, True
    replayed = 0
    if why != Rebuilding.ALERTS:
        points = life_so_far(state, row)
        if why == Rebuilding.BELIEF and isinstance(model := state.spec.model, StressedModel):
            points = under_present_laws(model, points)
            state.history.rewrite(state.key(row), state.spec.basis, points)
            follow_points(track, points)
        replayed = _replay(state, row, points, belief_too=why != Rebuilding.LEVELS)
        if np.isnan(screen["level"]):
            screen["level"] = track["level"]
        screen["baseline"] = np.fmin(screen["baseline"], track["baseline"])
        if why == Rebuilding.BELIEF and _may_be_in_another_unit(state, row):
            # The next reading will tell. Until then there is no forecast.
            _replay(state, row, points[:0])
            screen["awaits_scale"] = True
    if why != Rebuilding.LEVELS:
        state.table["touched"][row] = True
        if track["visible"] and not track["ended"]:
            apply_updates(state, _no_reading(state, row, present=why >= Rebuilding.ALERTS), results)
    return replayed


def _no_reading(state: MonitorState, row: int, present: bool) -> Updates:
    updates, now = empty_updates(1, len(state.spec.basis.inputs)), state.snapshot(np.array([row]))
    updates.rows[0], updates.ages[0], updates.values[0] = row, now.ages[0], np.nan
    update = updates.records[0]
    update["time"], update["pace"], update["elapsed"] = now.times[0], now.paces[0], now.elapsed[0]
    update["readings"], update["habits"] = now.readings[0], state.table["track"]["habits"][row]
    update["held"], update["present"] = Held.NO_READING, present
    return updates
