"""The alerts that time alone can raise: a device that is silent, not usable, or left past its limit."""

import math

import numpy as np

from lifeleft.engine.clocks import comes_live
from lifeleft.engine.inputs import Tick
from lifeleft.engine.maintenance import forget, toggle
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.records import FIRST_RULE, IMPLAUSIBLE, LIMIT, REJECTED, SILENT, Record, Records
from lifeleft.engine.results import Results
from lifeleft.engine.silence import (
    DAY,
    LEAST_SILENCE_SECONDS,
    habitual_gaps,
    least_timeout,
    may_be_first_rest,
    timeouts,
)
from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.jit import entry_kernel

_REJECTED_RUN, _LEAST_REJECTED_SECONDS = 5, 5.0
_ROWS_AT_ONCE = 1000
_UNCONFIRMED_SECONDS = 60.0, 6 * 3600.0  # the least and the most


def apply_tick(state: MonitorState, tick: Tick, results: Results) -> bool:
    """Evaluate these alerts, and forget devices that are long gone. True if anything changed."""
    config, size = state.spec.config, len(state.table.names)
    tracks = state.table["track"][:size]
    listened, changed = tick.now - tick.listening_since, False
    if config.forget_after and listened >= min(config.forget_after, DAY):
        for row in np.flatnonzero(
            tick.now - np.fmax(tracks["heard"], tracks["arrival"]) > config.forget_after
        ):
            forget(state, int(row), tick.now, results)
            changed = True

    rows = np.empty(size, np.int64)
    table, least = state.table, config.silent_after or math.nan
    rows = rows[: _list_suspects(tracks, table["alarms"], table["screen"], tick.now, least, rows)]
    parts = [
        _changes(state, rows[at : at + _ROWS_AT_ONCE], tick) for at in range(0, len(rows), _ROWS_AT_ONCE)
    ]
    for which, changing in zip(
        (SILENT, IMPLAUSIBLE, REJECTED), np.hstack(parts) if parts else (), strict=False
    ):
        if changing.any():
            toggle(state, rows[changing], which, tick.now, results)
            changed = True
    return changed


@entry_kernel
def _list_suspects(
    tracks: Records, alerts: Records, screens: Records, now: float, timeout: float, rows: Ints
) -> int:
    """All whose alerts could change, and a few more. `_changes` is too slow for a large fleet."""
    count = 0
    for row in range(len(tracks)):
        track: Record = tracks[row]
        if (
            now - track.heard > (least_timeout(track) if math.isnan(timeout) else timeout)
            or track.offline
            or track.rejected_run + track.unusable_run + track.without_age > 2
            or alerts[row, SILENT]["firing"]
            or alerts[row, REJECTED]["firing"]
            or not math.isnan(screens[row]["unconfirmed"])
        ):
            rows[count], count = row, count + 1
    return count


def _changes(state: MonitorState, rows: Ints, tick: Tick) -> Flags:
    """Where `SILENT`, `IMPLAUSIBLE` and `REJECTED` must change, in three rows."""
    config, tracks, firing = (
        state.spec.config,
        state.table.take("track", rows),
        state.table["alarms"]["firing"][rows],
    )
    timeout = np.full(len(rows), config.silent_after) if config.silent_after else timeouts(tracks)
    followed, quiet = tracks["visible"] & ~tracks["ended"], tick.now - tracks["heard"] > timeout
    # After an outage of the agent's own, the broker may still hold what would clear a device.
    caught_up = tick.now - tick.listening_since >= min(config.silent_after or math.inf, LEAST_SILENCE_SECONDS)
    overdue = quiet & tracks["running"] & caught_up
    if not config.silent_after and overdue.any():
        # A machine that may be failing cannot wait to be shown that this is only its first rest.
        at_risk = tracks["worn"] | firing[:, LIMIT] | firing[:, FIRST_RULE:].any(axis=1)
        overdue &= at_risk | ~may_be_first_rest(tracks, tick.now)
    silent = (overdue | tracks["offline"]) & followed
    unconfirmed = _unconfirmed(tracks, state.table["screen"]["unconfirmed"][rows], tick, config.silent_after)
    return np.array(
        [
            np.where(firing[:, SILENT], ~quiet & ~tracks["offline"], silent),
            ~firing[:, IMPLAUSIBLE] & followed & unconfirmed,
            firing[:, REJECTED] != followed & _rejected(tracks, tick.now, timeout),
        ]
    )


def _unconfirmed(tracks: Records, values: Floats, tick: Tick, silent_after: float | None) -> Flags:
    """The last reading jumped past the limit, and the next one is overdue."""
    found: Flags = ~np.isnan(values)
    if found.any():
        wait = np.clip(2 * np.maximum(tracks["stamp_step"], tracks["usual_gap"]), *_UNCONFIRMED_SECONDS)
        wait = np.minimum(np.maximum(wait, 2 * habitual_gaps(tracks)), silent_after or math.inf)
        # The device's own time counts only until its readings are seen to come as they are made.
        found &= tick.now - np.where(comes_live(tracks), tracks["heard"], tracks["time"]) > wait
        # In a backlog the next reading is old too, but comes at once.
        found &= tick.now - np.fmax(tracks["heard"], tick.listening_since) > 2.0
        found &= tracks["status"] != Status.FAILED.value
    return found


def has_frozen_age(tracks: Records) -> Flags:
    """The counter used to come regularly, and has stopped coming."""
    without = tracks["without_age"]
    return np.asarray((without > 5 * (tracks["most_without_age"] + 1)) & (tracks["frames"] >= without + 10))


def _rejected(tracks: Records, now: float, timeout: Floats) -> Flags:
    """The device is heard, but its forecast no longer moves."""
    run, usual = tracks["rejected_run"], np.maximum(2 * tracks["usual_gap"], _LEAST_REJECTED_SECONDS)
    # Up to two are rejected while a counter's reset is confirmed.
    before_model = (run > 2) & (now - tracks["last_used"] > np.where(run >= _REJECTED_RUN, usual, timeout))
    by_model = (tracks["unusable_run"] >= _REJECTED_RUN) & ~(tracks["time"] - tracks["belief_time"] <= usual)
    return np.asarray(before_model | by_model | has_frozen_age(tracks))
