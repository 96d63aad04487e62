"""Alerts that were firing when a learnt model was adopted. That model alone may not resolve them."""

import numpy as np

from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.records import FIRST_RULE, LIMIT, Rebuilding, Updates
from lifeleft.engine.rise import has_come_back
from lifeleft_filters.core.arrays import Flags, Ints
from lifeleft_filters.core.codes import Status


def inherit_alerts(state: MonitorState) -> None:
    alerts = state.table["alarms"][: len(state.table.names)]
    alerts["inherited"] = alerts["firing"]
    state.table["unsaved"][np.flatnonzero(alerts["firing"].any(axis=1))] = True


def release_alerts(state: MonitorState) -> bool:
    """The user has chosen the model, so it evaluates them like any others. True if there were any."""
    alerts = state.table["alarms"][: len(state.table.names)]
    if len(rows := np.flatnonzero(alerts["inherited"].any(axis=1))):
        alerts["inherited"], state.table["unsaved"][rows] = False, True
        state.ask_for(rows, Rebuilding.ALERTS)
    return len(rows) > 0


def _inherited(state: MonitorState, rows: Ints) -> Flags:
    """A column for each alert. None changes while its device waits for a rebuild."""
    evaluated = state.table["track"]["rebuild"][rows] < Rebuilding.ALERTS
    return np.asarray(state.table["alarms"]["inherited"][rows] & evaluated[:, None])


def repeats(state: MonitorState, rows: Ints) -> list[int]:
    """Where to split updates, so that a device with such an alert has one at most in each part."""
    splits, seen = [], set[int]()
    for at in np.flatnonzero(_inherited(state, rows).any(axis=1)).tolist() if state.spec.is_learnt else ():
        if rows[at] in seen:
            splits.append(at)
            seen.clear()
        seen.add(rows[at])
    return splits


def keep_firing(state: MonitorState, updates: Updates, transitions: Ints) -> None:
    """Take back what these updates resolved, until the new model agrees or the signal shows health."""
    if not state.spec.is_learnt:
        return
    for at, which in zip(*_inherited(state, updates.rows).nonzero(), strict=True):
        row = int(updates.rows[at])
        alert = state.table["alarms"][row, which]
        if _is_released(state, row, which, is_reading=updates.records["number"][at] >= 0):
            alert["inherited"] = False
        elif transitions[at, which] < 0:
            alert["firing"], transitions[at, which] = True, 0


def _is_released(state: MonitorState, row: int, which: int, is_reading: bool) -> bool:
    spec, track = state.spec, state.table["track"][row]
    if which >= FIRST_RULE:
        agrees = (
            state.table["alarms"]["chance"][row, which] >= spec.config.alerts[which - FIRST_RULE].probability
        )
        return bool(agrees or (is_reading and has_come_back(track)))
    if which == LIMIT:
        inside = spec.failure_limit is not None and track["level"] < state.signed_limit(row)
        return bool(track["status"] == Status.FAILED or (is_reading and (inside or has_come_back(track))))
    return is_reading  # the others are about the readings
