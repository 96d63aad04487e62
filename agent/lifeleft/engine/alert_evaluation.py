"""The kernel behind the model: what each update means for a device's alerts and its kept history.

Rules are evaluated after every update, so alerts do not depend on how readings fell into batches.
"""

import math
from typing import NamedTuple

from lifeleft.engine.records import Devices, KernelConfig, Record, Records, Updates
from lifeleft.engine.thinning import stride_at
from lifeleft_filters.core.arrays import Codes, Floats, Ints
from lifeleft_filters.core.codes import FIRST_REJECTED, Outcome, Status
from lifeleft_filters.core.jit import kernel

# A device's alerts: these, in the order of config.monitor.BUILT_IN_ALERTS, and then its rules.
LIMIT, SILENT, STUCK, MISMATCH, MAINTENANCE = range(5)
FIRST_RULE = 5

FLAGS = ("likely_maintenance", "missing_sensor", "stuck_sensor", "model_mismatch", "unknown_condition")

UPDATES_TO_RESOLVE = 3
_RECOVERY_LASTS_UPDATES = 20
_LEAST_STUCK_RUN = 30
_STUCK_LOG_ODDS = math.log(1e-9)
# Squared normalised innovations average 1 while the model holds. The cap limits a spike's effect.
_MISFIT_CAP, _MISFIT_WEIGHT, _MISFIT_FIRES, _MISFIT_RESOLVES = 9.0, 0.05, 5.0, 2.5


class Evaluation(NamedTuple):
    """What the model said of each update, and what that did to the alerts."""

    outcomes: Codes
    statuses: Codes
    innovations: Floats
    probabilities: Floats  # of failure within each rule's span
    transitions: Ints  # for each alert, the number of the episode that began, minus one that ended, or 0


@kernel
def _check_stuck(field: Record, value: float, stuck_after: int) -> None:
    """A sensor is stuck when its run of equal values is more than its own habit of repeating explains."""
    if value == field.previous:
        field.run += field.run < 2**30
    else:
        field.repeats += max(field.run - 1, 0)
        field.changes += 1
        field.previous, field.run = value, 1
    field.stuck = field.run >= (stuck_after or _LEAST_STUCK_RUN)
    if field.stuck and not stuck_after:
        # The 9 is a prior: a coarse sensor repeats itself often.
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
def _held_long_enough(alert: Record, contradicted: bool, now: float, hold: float, updates: int) -> bool:
    """Whether the condition for the other state has now lasted for `hold` and for so many updates."""
    if not contradicted:
        alert.streak = 0
        return False
    if alert.streak == 0:
        alert.turning_since = now
    alert.streak += alert.streak < updates
    return bool(alert.streak >= updates and now - alert.turning_since >= hold)


@kernel
def _rule_changes(alert: Record, rule: Record, age: float, time: float) -> bool:
    if alert.firing:
        now = time if rule.resolve_hold_in_seconds else age
        return _held_long_enough(
            alert, alert.chance < rule.resolve_below, now, rule.resolve_hold, UPDATES_TO_RESOLVE
        )
    return _held_long_enough(
        alert, alert.chance >= rule.probability, time if rule.hold_in_seconds else age, rule.hold, 1
    )


@kernel
def _built_in_changes(which: int, alert: Record, track: Record, flags: int) -> bool:
    if which == LIMIT:
        # A level that sits on the limit goes back and forth for a while.
        contradicted = (track.status == Status.FAILED.value) != alert.firing
        return _held_long_enough(
            alert, contradicted, 0.0, 0.0, _RECOVERY_LASTS_UPDATES if alert.firing else 1
        )
    wanted = False
    if which == STUCK:
        wanted = flags & 4 != 0
    elif which == MISMATCH:
        wanted = track.misfit > (_MISFIT_RESOLVES if alert.firing else _MISFIT_FIRES)
    elif which == MAINTENANCE:
        wanted = flags & 1 != 0
    return bool(wanted != alert.firing)


@kernel
def _note_update(track: Record, fields: Records, settings: Record, update: Record, values: Floats) -> None:
    update.number = track.updates if track.updates % stride_at(track.updates) == 0 else -1
    track.updates += 1
    track.belief_time = update.time
    if settings.every == 0.0:
        track.readings += 1
    for index in range(settings.inputs):
        fields[index]["used"] = values[index]
        if index < settings.signals and not math.isnan(values[index]):
            _check_stuck(fields[index], values[index], settings.stuck_after)
    if track.outcome == Outcome.RECOVERY.value:
        track.since_recovery = 0
    elif track.since_recovery >= 0:
        track.since_recovery = (
            track.since_recovery + 1 if track.since_recovery < _RECOVERY_LASTS_UPDATES else -1
        )


@kernel
def evaluate_alerts(
    config: KernelConfig, devices: Devices, updates: Updates, evaluation: Evaluation
) -> tuple[int, int, int]:
    """Return the number of alerts that changed, of updates to keep, and of outcomes other than `USED`."""
    settings: Record = config.monitor[0]
    rules, tracks, all_fields, all_alerts = config.rules, devices.tracks, devices.fields, devices.alerts
    rows, ages, values, records = updates
    outcomes, statuses, innovations, probabilities, transitions = evaluation
    changed = kept = unusual = 0
    for index in range(len(rows)):
        track: Record = tracks[rows[index]]
        update: Record = records[index]
        fields, alerts = all_fields[rows[index]], all_alerts[rows[index]]
        track.outcome, track.status, update.number = outcomes[index], statuses[index], -1
        rejected = track.outcome >= FIRST_REJECTED
        if not rejected:
            track.belief_age = ages[index]
            _note_update(track, fields, settings, update, values[index])
        squared = _MISFIT_CAP if rejected else innovations[index] ** 2
        if not math.isnan(squared):
            track.misfit += _MISFIT_WEIGHT * (min(squared, _MISFIT_CAP) - track.misfit)
        if settings.every == 0.0:
            update.readings = track.readings
        update.flags = flags_of(track, fields, settings.signals)
        kept += update.number >= 0
        unusual += track.outcome != Outcome.USED.value
        for which in range(len(alerts)):
            alert: Record = alerts[which]
            if which < FIRST_RULE:
                changing = _built_in_changes(which, alert, track, update.flags)
            else:
                alert.chance = probabilities[index, which - FIRST_RULE]
                changing = not rejected and _rule_changes(
                    alert, rules[which - FIRST_RULE], ages[index], update.time
                )
            transitions[index, which] = 0
            if changing:
                alert.firing, alert.streak = not alert.firing, 0
                alert.episode += alert.firing
                transitions[index, which] = alert.episode if alert.firing else -alert.episode
                changed += 1
    return changed, kept, unusual


@kernel
def read_flags(signals: int, devices: Devices, rows: Ints, flags: Ints) -> None:
    for index in range(len(rows)):
        flags[index] = flags_of(devices.tracks[rows[index]], devices.fields[rows[index]], signals)
