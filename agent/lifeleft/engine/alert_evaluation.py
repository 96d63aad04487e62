"""The kernel behind the model: what each update means for a device's alerts and its kept history.

Rules are evaluated after every update, so alerts do not depend on how readings fell into batches.
"""

import math
from typing import NamedTuple

from lifeleft.engine.flags import (
    IGNORED_SHARE,
    LIKELY_MAINTENANCE,
    MISFIT_FIRES,
    MODEL_MISMATCH,
    STUCK_SENSOR,
    flags_of,
    override_of,
)
from lifeleft.engine.points import reach_of
from lifeleft.engine.records import (
    FIRST_RULE,
    IMPLAUSIBLE,
    LIMIT,
    MAINTENANCE,
    MISMATCH,
    SILENT,
    STUCK,
    Devices,
    Held,
    KernelConfig,
    Rebuilding,
    Record,
    Records,
    Updates,
)
from lifeleft.engine.rise import follow_rise, is_at_top, is_rising
from lifeleft.engine.screening import CYCLES, LOW_TOO_LONG, LOW_UNEXPLAINED, UNCONFIRMED, signed_limit
from lifeleft_filters.core.arrays import Codes, Floats, Ints
from lifeleft_filters.core.codes import FIRST_REJECTED, Outcome, Status
from lifeleft_filters.core.jit import entry_kernel, kernel

UPDATES_TO_RESOLVE = 3
_RECOVERY_LASTS_UPDATES = 20
_LEAST_STUCK_RUN = 30
_STUCK_LOG_ODDS = math.log(1e-9)
# Squared normalised innovations average 1 while the model holds. The cap limits a spike's effect.
_MISFIT_CAP, _MISFIT_WEIGHT, _MISFIT_RESOLVES = 9.0, 0.05, 2.5
_IGNORED_WEIGHT = 0.1


class Evaluation(NamedTuple):
    """What the model said of each update, and what that did to the alerts."""

    outcomes: Codes
    statuses: Codes
    observed: Floats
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
def _rule_changes(
    alert: Record, rule: Record, update: Record, age: float, may_resolve: bool, steady: bool
) -> bool:
    """A steady device has some chance too, but no rule acts on it."""
    chance = 0.0 if steady and not math.isnan(alert.chance) else alert.chance
    if alert.firing:
        contradicted, hold, updates = (
            may_resolve and chance < rule.resolve_below,
            rule.resolve_hold,
            UPDATES_TO_RESOLVE,
        )
        now = update.time if rule.resolve_hold_in_seconds else age
    else:
        contradicted, hold, updates = chance >= rule.probability, rule.hold, 1
        now = update.time if rule.hold_in_seconds else age
    if update.present or (update.held and alert.firing):
        return bool(update.present and contradicted)
    return _held_long_enough(alert, contradicted, now, hold, updates)


@kernel
def _built_in_changes(which: int, alert: Record, track: Record, update: Record, flags: int) -> bool:
    if which == LIMIT:
        failed = track.status == Status.FAILED.value
        if not alert.firing:
            return bool(failed)
        inside = not failed and flags & STUCK_SENSOR == 0
        if update.present or update.held:
            return bool(update.present and inside and track.status != Status.LEARNING.value)
        # A level that sits on the limit goes back and forth for a while.
        return _held_long_enough(alert, inside, 0.0, 0.0, _RECOVERY_LASTS_UPDATES)
    wanted = bool(alert.firing)  # `REJECTED` and `BEARING` change elsewhere
    if which == SILENT:
        wanted &= update.held == Held.NO_READING.value
    elif which == STUCK:
        wanted = flags & STUCK_SENSOR != 0
    elif which == MISMATCH:
        wanted = track.misfit > (_MISFIT_RESOLVES if alert.firing else MISFIT_FIRES)
    elif which == MAINTENANCE:
        wanted = flags & LIKELY_MAINTENANCE != 0
    elif which == IMPLAUSIBLE:
        # A worn machine cannot wait to be shown that this is only its first stop.
        low = track.habits & (LOW_TOO_LONG | LOW_UNEXPLAINED * (track.worn or alert.firing)) != 0
        unconfirmed = track.habits & UNCONFIRMED != 0 and track.status != Status.FAILED.value
        wanted = low or (alert.firing and unconfirmed)
    return bool(wanted != alert.firing)


@kernel
def _note_update(track: Record, fields: Records, settings: Record, update: Record, values: Floats) -> None:
    """The model has taken the reading, so it becomes a point of the history."""
    update.number, update.gap_start, update.gap_end = track.updates, track.gap_start, track.gap_end
    track.updates += 1
    track.belief_time, track.gap_start, track.gap_end = update.time, 0.0, 0.0
    track.held_age = track.held_time = math.nan
    for index in range(settings.inputs):
        fields[index]["used"] = values[index]
        if index < settings.signals and not math.isnan(values[index]):
            _check_stuck(fields[index], values[index], settings.stuck_after)
    if track.outcome == Outcome.RECOVERY.value and track.habits & CYCLES == 0:
        track.since_recovery = 0
    elif track.since_recovery >= 0:
        lasts = track.since_recovery < _RECOVERY_LASTS_UPDATES and track.habits & CYCLES == 0
        track.since_recovery = track.since_recovery + 1 if lasts else -1


@kernel
def _note_ignored(fields: Records, signals: int, ignored: int, taken: bool) -> int:
    """From a bit for each sensor that this update ignored, to one for each that most updates do."""
    bits = 0
    for index in range(signals):
        field: Record = fields[index]
        field.ignored += _IGNORED_WEIGHT * taken * ((ignored >> index & 1) - field.ignored)
        bits |= (field.ignored > IGNORED_SHARE) << index
    return bits


@kernel
def _note_outcome(track: Record, update: Record, age: float, outcome: int, innovation: float) -> bool:
    """Whether the model took the reading."""
    update.number, track.habits = -1, update.habits
    if update.gap_end - update.gap_start > track.gap_end - track.gap_start:
        track.gap_start, track.gap_end = update.gap_start, update.gap_end
    if update.held:
        if update.held != Held.NO_READING.value:
            track.held_age, track.held_time = age, update.time
        update.elapsed = age - track.belief_age if age > track.belief_age else 0.0
        return False
    track.outcome, taken = outcome, outcome < FIRST_REJECTED
    squared = innovation**2 if taken else _MISFIT_CAP
    if not math.isnan(squared):
        track.misfit += _MISFIT_WEIGHT * (min(squared, _MISFIT_CAP) - track.misfit)
    track.unusable_run = 0 if taken else track.unusable_run + 1
    if taken:
        sign = -1.0 if outcome == Outcome.OUTLIER.value else 1.0
        update.reach, track.belief_age = sign * reach_of(track.belief_age, age), age
    return taken


@entry_kernel
def evaluate_alerts(
    config: KernelConfig, devices: Devices, updates: Updates, evaluation: Evaluation
) -> tuple[int, int]:
    """Return the number of alerts that changed, and of updates that the model did not simply use."""
    settings: Record = config.monitor[0]
    rules, tracks, all_fields, all_alerts = config.rules, devices.tracks, devices.fields, devices.alerts
    own_settings = devices.settings
    rows, ages, values, records = updates
    outcomes, statuses, observed, innovations, probabilities, transitions = evaluation
    changed = unusual = 0
    for index in range(len(rows)):
        track: Record = tracks[rows[index]]
        update: Record = records[index]
        fields, alerts = all_fields[rows[index]], all_alerts[rows[index]]
        limit, track.status = signed_limit(settings, own_settings[rows[index]]), statuses[index]
        taken = _note_outcome(track, update, ages[index], outcomes[index], innovations[index])
        if taken:
            _note_update(track, fields, settings, update, values[index])
            follow_rise(track, limit, settings.sign * observed[index])
        if settings.signals > 1:
            update.ignored = _note_ignored(fields, min(settings.signals, 63), update.ignored, taken)
        if settings.every == 0.0:
            track.readings += taken or 0 < update.held < Held.NO_READING.value
            update.readings = track.readings
        unusual += not taken or track.outcome != Outcome.USED.value
        flags = flags_of(track, fields, alerts, settings.signals)
        # A rule resolves only on evidence of health.
        paused = is_at_top(track, limit) and not (track.status == Status.DEGRADING.value and is_rising(track))
        may_resolve = flags & (STUCK_SENSOR | MODEL_MISMATCH) == 0 and not paused
        may_resolve &= not alerts[IMPLAUSIBLE]["firing"]
        for which in range(len(alerts)):
            alert: Record = alerts[which]
            if which >= FIRST_RULE:
                alert.chance = probabilities[index, which - FIRST_RULE]
            if track.rebuild >= Rebuilding.ALERTS.value:
                changing = False
            elif which < FIRST_RULE:
                changing = _built_in_changes(which, alert, track, update, flags)
            else:
                rule = rules[which - FIRST_RULE]
                changing = (taken or update.held != 0) and _rule_changes(
                    alert, rule, update, ages[index], may_resolve, track.status == Status.STEADY.value
                )
            transitions[index, which] = 0
            if changing:
                alert.firing, alert.streak = not alert.firing, 0
                alert.episode += alert.firing
                transitions[index, which] = alert.episode if alert.firing else -alert.episode
                changed += 1
                flags = flags_of(track, fields, alerts, settings.signals)
        update.flags, update.override = flags, override_of(track, alerts)
    return changed, unusual
