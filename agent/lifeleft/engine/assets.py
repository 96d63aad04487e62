"""What the asset list changes in stored devices: their limits, and their ages since installation."""

import numpy as np

from lifeleft.engine.effective_age import follow_points
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.points import AGE, TIME, at_ages
from lifeleft.engine.records import AGES, CHECKS_OF_SCALE, SLIGHT_CHANGE, Rebuilding
from lifeleft_filters.core.arrays import Ints
from lifeleft_filters.core.codes import Status


def shift_ages(state: MonitorState, row: int, shift: float) -> None:
    """The life has proved to be so much older. Its history is the caller's to change."""
    table = state.table
    for column, names in AGES.items():
        for name in names:
            table[column][name][row] += shift * bool(
                name != "window_age" or table["track"]["window_count"][row]
            )


def follow_limits(state: MonitorState, rows: Ints, former: float | None) -> None:
    """Give restored rows their own limits. `former` is the limit that their monitor had."""
    tracks, screens, sign = state.table["track"], state.table["screen"], state.spec.sign
    before, own = tracks["own_limit"][rows], state.give_limits(rows)
    changed = (before != own) & ~(np.isnan(before) & np.isnan(own))
    state.table["unsaved"][rows[changed]] = True
    old = np.where(np.isnan(before), former or state.spec.model.limit or np.nan, before)[changed]
    rows, new = rows[changed], np.where(np.isnan(own), state.spec.model.limit or 0.0, own)[changed]
    moved = np.abs(new - old)
    slight = (moved < SLIGHT_CHANGE * (sign * new - tracks["baseline"][rows])) & (
        moved < sign * new - tracks["level"][rows]
    )
    # Without a history, a rebuild would lose more than a stale belief does.
    slight &= (tracks["status"][rows] != Status.FAILED) & (not state.history.complete)
    if slight.any():
        state.ask_for(rows[slight], Rebuilding.ALERTS)
    if len(far := rows[~slight]):
        with np.errstate(divide="ignore", invalid="ignore"):
            screens["limit_ratio"][far] = (new / old)[~slight]
        screens["checks_left"][far], screens["awaits_scale"][far] = CHECKS_OF_SCALE, False
        state.ask_for(far, Rebuilding.BELIEF)


def follow_installation(state: MonitorState, rows: Ints) -> None:
    """Move the ages of first lives whose date of installation has changed. A reported one stays."""
    spec, tracks = state.spec, state.table["track"]
    if not (unit := spec.basis.unit_seconds) or not state.history.complete:
        return
    before, listed = tracks["installed"][rows], np.full(len(rows), np.nan)
    if spec.assets.has_dates:
        listed = spec.assets.pick(spec.assets.installed, state.names(rows))
    changed = (before != listed) & ~(np.isnan(before) & np.isnan(listed)) & (before != np.inf)
    changed &= (tracks["life"][rows] == 0) & (tracks["replaced_at"][rows] == -np.inf)
    for row, installed in zip(rows[changed].tolist(), listed[changed].tolist(), strict=True):
        track, points = tracks[row], state.history.load(state.key(row), spec.basis)
        if not len(points):
            continue
        began = float(np.fmin(track["began"], points[0, TIME]))
        first_age = max(points[0, AGE] - (points[0, TIME] - began) / unit, 0.0)
        shift = float(np.fmax(began - installed, 0.0)) / unit - first_age
        track["installed"], state.table["unsaved"][row] = installed, True
        if abs(shift) * unit > 1.0:
            points = at_ages(points, np.maximum(points[:, AGE] + shift, 0.0))
            state.history.rewrite(state.key(row), spec.basis, points)
            shift_ages(state, row, shift)
            if spec.model.stress_fields:
                follow_points(track, points)
            state.ask_for(row, Rebuilding.BELIEF)
