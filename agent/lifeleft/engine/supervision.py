"""The alerts that time alone can raise: a device that is silent, not usable, or left past its limit."""

import math

import numpy as np

from lifeleft.engine.clocks import comes_live
from lifeleft.engine.inputs import Tick
from lifeleft.engine.maintenance import forget, toggle
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.records import FIRST_RULE, IMPLAUSIBLE, LIMIT, REJECTED, SILENT, Records
from lifeleft.engine.results import Results
from lifeleft.engine.silence import DAY, LEAST_SILENCE_SECONDS, habitual_gaps, may_be_first_rest, timeouts
from lifeleft_filters.core.arrays import Flags, Floats
from lifeleft_filters.core.codes import Status

_REJECTED_RUN, _LEAST_REJECTED_SECONDS = 5, 5.0
_UNCONFIRMED_SECONDS = 60.0, 6 * 3600.0  # the least and the most


def apply_tick(state: MonitorState, tick: Tick, results: Results) -> bool:
    """Evaluate these alerts, and forget devices that are long gone. True if anything changed."""
    config, size = state.spec.config, len(state.table.names)
    tracks, firing = state.table["track"][:size], state.table["alarms"]["firing"][:size]
    listened, changed = tick.now - tick.listening_since, False
    if config.forget_after and listened >= min(config.forget_after, DAY):
        for row in np.flatnonzero(
            tick.now - np.fmax(tracks["heard"], tracks["arrival"]) > config.forget_after
        ):
            forget(state, int(row), tick.now, results)
            changed = True

    timeout = np.full(size, config.silent_after) if config.silent_after else timeouts(tracks)
    followed, quiet = tracks["visible"] & ~tracks["ended"], tick.now - tracks["heard"] > timeout
    # After an outage of the agent's own, the broker may still hold what would clear a device.
    caught_up = listened >= min(config.silent_after or math.inf, LEAST_SILENCE_SECONDS)
    overdue = quiet & tracks["running"] & caught_up
    if not config.silent_after and overdue.any():
        # A machine that may be failing cannot wait to be shown that this is only its first rest.
        at_risk = tracks["worn"] | firing[:, LIMIT] | firing[:, FIRST_RULE:].any(axis=1)
        overdue &= at_risk | ~may_be_first_rest(tracks, tick.now)
    silent = (overdue | tracks["offline"]) & followed
    unconfirmed = _unconfirmed(tracks, state.table["screen"]["unconfirmed"][:size], tick, config.silent_after)
    for which, changing in (
        (SILENT, np.where(firing[:, SILENT], ~quiet & ~tracks["offline"], silent)),
        (IMPLAUSIBLE, ~firing[:, IMPLAUSIBLE] & followed & unconfirmed),
        (REJECTED, firing[:, REJECTED] != followed & _rejected(tracks, tick.now, timeout)),
    ):
        if changing.any():
            toggle(state, changing.nonzero()[0], which, tick.now, results)
            changed = True
    return changed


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
