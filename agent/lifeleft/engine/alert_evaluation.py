"""The kernel behind the model: what each update means for a device's alerts and its kept history.

Rules are judged after every update, so alerts do not depend on how readings fell into batches.
"""

import math

from lifeleft.engine.records import Record, Records
from lifeleft.engine.thinning import stride_at
from lifeleft_filters.core.arrays import Codes, Floats, Ints
from lifeleft_filters.core.codes import FIRST_REJECTED, Outcome, Status
from lifeleft_filters.core.jit import kernel

# A device's alarms: these, in the order of config.monitor.BUILT_IN_ALERTS, and then its rules.
LIMIT, SILENT, STUCK, MISMATCH, MAINTENANCE = range(5)
FIRST_RULE = 5

FLAGS = ("likely_maintenance", "missing_sensor", "stuck_sensor", "model_mismatch", "unknown_condition")

UPDATES_TO_RESOLVE = 3
_RECOVERY_LASTS_UPDATES = 20
_LEAST_STUCK_RUN = 30
_STUCK_LOG_ODDS = math.log(1e-9)
# Squared surprises average 1 while the model holds. The cap keeps a few spikes from adding up to an alert.
_MISFIT_CAP, _MISFIT_WEIGHT, _MISFIT_FIRES, _MISFIT_RESOLVES = 9.0, 0.05, 5.0, 2.5


@kernel
def _watch_sensor(field: Record, value: float, stuck_after: int) -> None:
    """A sensor is stuck when its run of equal values is more than its own habit of repeating explains."""
    if value == field.previous:
        field.run += field.run < 2**30
    else:
        field.repeats += max(field.run - 1, 0)
        field.changes += 1
        field.previous, field.run = value, 1
    field.stuck = field.run >= (stuck_after or _LEAST_STUCK_RUN)
    if field.stuck and not stuck_after:
        # The 9 gives a coarse sensor the benefit of the doubt while little is known.
        habit = (field.repeats + 9.0) / (field.repeats + field.changes + 9.0)
        field.stuck = field.run * math.log(habit) < _STUCK_LOG_ODDS


@kernel
def flags_of(track: Record, fields: Records, signals: int) -> int:
    """A bit for each of `FLAGS`."""
    missing = stuck = False
    for index in range(signals):
        missing = missing or (track.updates > 0 and math.isnan(fields[index]["used"]))
        stuck = stuck or fields[index]["stuck"]
    return int(
        (track.since_recovery >= 0)
        + 2 * missing
        + 4 * stuck
        + 8 * (track.misfit > _MISFIT_FIRES)
        + 16 * (track.outcome == Outcome.UNKNOWN_CONDITION.value)
    )


@kernel
def _turns(alarm: Record, pressed: bool, now: float, hold: float, updates: int) -> bool:
    """Whether the case for the other state has now lasted for `hold` and for so many updates."""
    if not pressed:
        alarm.streak = 0
        return False
    if alarm.streak == 0:
        alarm.turning_since = now
    alarm.streak += alarm.streak < updates
    return bool(alarm.streak >= updates and now - alarm.turning_since >= hold)


@kernel
def _rule_turns(alarm: Record, rule: Record, age: float, time: float) -> bool:
    if alarm.firing:
        now = time if rule.resolve_hold_in_seconds else age
        return _turns(alarm, alarm.chance < rule.resolve_below, now, rule.resolve_hold, UPDATES_TO_RESOLVE)
    return _turns(
        alarm, alarm.chance >= rule.probability, time if rule.hold_in_seconds else age, rule.hold, 1
    )


@kernel
def _built_in_turns(which: int, alarm: Record, track: Record, flags: int) -> bool:
    if which == LIMIT:
        # A level that sits on the limit goes back and forth for a while.
        pressed = (track.status == Status.FAILED.value) != alarm.firing
        return _turns(alarm, pressed, 0.0, 0.0, _RECOVERY_LASTS_UPDATES if alarm.firing else 1)
    wanted = False
    if which == STUCK:
        wanted = flags & 4 != 0
    elif which == MISMATCH:
        wanted = track.misfit > (_MISFIT_RESOLVES if alarm.firing else _MISFIT_FIRES)
    elif which == MAINTENANCE:
        wanted = flags & 1 != 0
    return bool(wanted != alarm.firing)


@kernel
def _note_update(track: Record, fields: Records, spec: Record, update: Record, values: Floats) -> None:
    update.number = track.updates if track.updates % stride_at(track.updates) == 0 else -1
    track.updates += 1
    track.belief_time = update.time
    if spec.every == 0.0:
        track.readings += 1
    for index in range(spec.inputs):
        fields[index]["used"] = values[index]
        if index < spec.signals and not math.isnan(values[index]):
            _watch_sensor(fields[index], values[index], spec.stuck_after)
    if track.outcome == Outcome.RECOVERY.value:
        track.since_recovery = 0
    elif track.since_recovery >= 0:
        track.since_recovery = (
            track.since_recovery + 1 if track.since_recovery < _RECOVERY_LASTS_UPDATES else -1
        )


@kernel
def review(
    specs: Records,
    rules: Records,
    tracks: Records,
    all_fields: Records,
    all_alarms: Records,
    rows: Ints,
    ages: Floats,
    values: Floats,
    updates: Records,
    outcomes: Codes,
    statuses: Codes,
    innovations: Floats,
    chances: Floats,
    turns: Ints,
) -> tuple[int, int, int]:
    """Count the alerts that turned, the updates to keep, and those whose outcome was not plain use.

    `turns[update, alarm]` gets the number of the episode that began, or minus that of the one that ended.
    """
    spec: Record = specs[0]
    turned = kept = unusual = 0
    for index in range(len(rows)):
        track: Record = tracks[rows[index]]
        update: Record = updates[index]
        fields, alarms = all_fields[rows[index]], all_alarms[rows[index]]
        track.outcome, track.status, update.number = outcomes[index], statuses[index], -1
        refused = track.outcome >= FIRST_REJECTED
        if not refused:
            track.belief_age = ages[index]
            _note_update(track, fields, spec, update, values[index])
        squared = _MISFIT_CAP if refused else innovations[index] ** 2
        if not math.isnan(squared):
            track.misfit += _MISFIT_WEIGHT * (min(squared, _MISFIT_CAP) - track.misfit)
        if spec.every == 0.0:
            update.readings = track.readings
        update.flags = flags_of(track, fields, spec.signals)
        kept += update.number >= 0
        unusual += track.outcome != Outcome.USED.value
        for which in range(len(alarms)):
            alarm: Record = alarms[which]
            if which < FIRST_RULE:
                turning = _built_in_turns(which, alarm, track, update.flags)
            else:
                alarm.chance = chances[index, which - FIRST_RULE]
                turning = not refused and _rule_turns(
                    alarm, rules[which - FIRST_RULE], ages[index], update.time
                )
            turns[index, which] = 0
            if turning:
                alarm.firing, alarm.streak = not alarm.firing, 0
                alarm.episode += alarm.firing
                turns[index, which] = alarm.episode if alarm.firing else -alarm.episode
                turned += 1
    return turned, kept, unusual


@kernel
def read_flags(specs: Records, tracks: Records, all_fields: Records, rows: Ints, flags: Ints) -> None:
    for index in range(len(rows)):
        flags[index] = flags_of(tracks[rows[index]], all_fields[rows[index]], specs[0]["signals"])
