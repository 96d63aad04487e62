"""A summary of the fleet: arrays copied out of the engine, for the devices most at risk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lifeleft.engine.estimates import apply_overrides, planned_lives
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.records import FIRST_RULE, LIMIT, NO_OVERRIDE, SILENT
from lifeleft.engine.silence import timeouts
from lifeleft.engine.spec import PROBABILITIES, MonitorSpec
from lifeleft_filters.core.arrays import Codes, Flags, Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.stressed_model import Planned


class FleetSnapshot(NamedTuple):
    """Some devices of one monitor, a row each."""

    spec: MonitorSpec
    devices: list[str]
    statuses: Codes
    percentiles: Floats
    ages: Floats
    levels: Floats
    limits: Floats
    probabilities: Floats
    firing: Flags  # a column for each of the monitor's alerts
    last_seen: Floats
    details: dict[str, Floats]
    scenarios: list[Planned]


def statuses_of(state: MonitorState, rows: Ints) -> Codes:
    overrides = state.overrides(rows)
    return np.where(overrides == NO_OVERRIDE, state.table["track"]["status"][rows], overrides)


def alerting(state: MonitorState, rows: Ints) -> Flags:
    """Which of these devices have an alert firing."""
    return np.asarray((state.firing(rows)).any(axis=1))


def silent(state: MonitorState, rows: Ints, now: float) -> Flags:
    """Also where no alert says so: it may be off, or waiting until the agent has listened for long enough."""
    tracks = state.table["track"][rows]
    overdue = now - tracks["heard"] > (state.spec.config.silent_after or timeouts(tracks))
    alerted = state.table["alarms"]["firing"][rows, SILENT]
    return np.asarray((overdue & tracks["running"] | tracks["offline"] | alerted) & ~tracks["ended"])


def last_updates(state: MonitorState, rows: Ints) -> Floats:
    """When the model last took a reading of each."""
    return np.asarray(state.table["track"]["belief_time"][rows])


def by_urgency(monitors: Sequence[MonitorState]) -> tuple[Ints, Ints]:
    """Every device's monitor, by index, and row: the failed first, then the alerting, then by life left."""
    owners, rows, tiers, seconds, shares = [], [], [], [], []
    for index, state in enumerate(monitors):
        shown, tracks = state.visible(), state.table["track"]
        statuses, firing = (
            statuses_of(state, shown),
            state.firing(shown),
        )
        urgent = [statuses == Status.FAILED.value, firing[:, FIRST_RULE:].any(axis=1), firing.any(axis=1)]
        tiers.append(np.select([*urgent, statuses == Status.DEGRADING.value], range(4), 4))
        soonest = apply_overrides(state.percentiles(shown)[:, 0], state.overrides(shown), 0.0)
        with np.errstate(invalid="ignore", divide="ignore"):
            pace = state.spec.fixed_pace or state.paces(shown)
            seconds.append(np.nan_to_num(soonest / pace, nan=np.inf, posinf=np.inf))
            # Where use has no known pace, the share of life that is left still compares across units.
            shares.append(soonest / (soonest + tracks["belief_age"][shown]))
        owners.append(np.full(len(shown), index))
        rows.append(shown)
    order = np.lexsort([np.concatenate(key) for key in (shares, seconds, tiers)])
    return np.concatenate(owners)[order], np.concatenate(rows)[order]


def fleet_snapshots(monitors: Sequence[MonitorState], most: int) -> list[FleetSnapshot]:
    """One for each monitor, with the `most` most urgent devices among them."""
    shown = [state.visible() for state in monitors]
    if sum(map(len, shown)) > most:
        owners, rows = (part[:most] for part in by_urgency(monitors))
        shown = [np.sort(rows[owners == index]) for index in range(len(monitors))]
    return list(map(_forecast_facts, monitors, shown))


def _forecast_facts(state: MonitorState, rows: Ints) -> FleetSnapshot:
    snapshot, model = state.snapshot(rows), state.spec.model
    return FleetSnapshot(
        state.spec,
        list(snapshot.devices),
        statuses_of(state, rows),
        apply_overrides(state.percentiles(rows), snapshot.overrides, 0.0),
        snapshot.ages,
        model.health(snapshot.beliefs, snapshot.settings).levels,
        snapshot.limits(model),
        apply_overrides(snapshot.probabilities, snapshot.overrides, 1.0),
        state.firing(rows),
        snapshot.last_seen,
        model.details(snapshot.beliefs),
        planned_lives(state.spec, state.spec.plans.values(), snapshot, PROBABILITIES, state.spec.horizon),
    )


def count_statuses(state: MonitorState) -> dict[str, int]:
    """How many devices have each status."""
    counts = np.bincount(statuses_of(state, state.visible()), minlength=len(Status))
    return {status.name.lower(): int(counts[status]) for status in Status}


def running_ages(state: MonitorState, rows: Ints) -> tuple[Floats, Flags]:
    """The age at each device's last update, and whether it is past its limit."""
    return state.table["track"]["belief_age"][rows], state.table["alarms"]["firing"][rows, LIMIT]
