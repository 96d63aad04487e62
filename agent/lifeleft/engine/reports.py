"""What the engine tells the track record: when rules fire and resolve, and how each life turns out.

Ages count from `watched_from`. Where the age unit is a time they are in seconds, which outlast an edit of it.
"""

import math
from typing import NamedTuple

import numpy as np

from lifeleft.engine.alerts import alert_id
from lifeleft.engine.history import LifeEnded
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.points import AGE, TIME, inputs_of
from lifeleft.engine.records import (
    CHECKPOINT_AGE,
    CHECKPOINT_LIMIT,
    FIRST_RULE,
    LASTING_POINTS,
    LIMIT,
    Held,
    Updates,
)
from lifeleft.engine.results import Episode, LifeReport, Results
from lifeleft.engine.spec import MonitorSpec
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.data.lives import lasting_crossing

_LASTING_SHARE = 0.05


class Crossing(NamedTuple):
    age: float
    points: int  # how many it takes to show it
    lasting: bool  # if not, only the last few points are past the limit


def limit_crossing(spec: MonitorSpec, points: Floats, limit: float) -> Crossing | None:
    """When the signal passed the limit to stay, as in `fit`. However long a life goes on, that stands."""
    if math.isnan(limit) or not len(points):
        return None
    signal = spec.configured.observe(np.array(inputs_of(points), order="C"))[0]
    excess = (signal - limit) * (1 if spec.configured.rising else -1)
    balance = np.cumsum(np.append(0, np.where(excess >= 0, 1, -1)))
    needed = np.maximum(LASTING_POINTS, _LASTING_SHARE * np.arange(len(balance)))
    lasting = np.flatnonzero(balance - np.minimum.accumulate(balance) >= needed)
    end = int(lasting[0]) if len(lasting) else len(points)
    age = lasting_crossing(points[:end, AGE], excess[:end])
    return None if age is None else Crossing(age, end, len(lasting) > 0)


def report_transitions(state: MonitorState, updates: Updates, transitions: Ints, results: Results) -> None:
    spec, scale = state.spec, state.spec.config.unit_seconds or 1.0
    for at, which in zip(*transitions.nonzero(), strict=True):
        row, update, episode = int(updates.rows[at]), updates.records[at], int(transitions[at, which])
        track, key, age = state.table["track"][row], state.key(row), float(updates.ages[at])
        if track["ended"]:
            continue
        if which == LIMIT and spec.failure_limit is not None:
            report_limit(state, row, age, episode > 0, results)
        elif which >= FIRST_RULE:
            name = spec.alert_names[which]
            within = spec.config.alerts[which - FIRST_RULE].within.in_age(spec.config.unit_seconds)
            results.reports.append(
                Episode(
                    key,
                    spec.config.unit_seconds is not None,
                    alert_id(*key[:2], track, name, abs(episode)),
                    name,
                    episode > 0,
                    float(update["time"]),
                    float(age - track["watched_from"]) * scale,
                    float(within.amount * (update["pace"] if within.in_seconds else scale)),
                    bool(update["present"] and update["held"] == Held.NO_READING),
                )
            )


def report_limit(state: MonitorState, row: int, age: float, firing: bool | None, results: Results) -> None:
    """`firing` says that `limit-passed` has just fired or resolved. A poor model may never raise it."""
    points = state.history.load(state.key(row), state.spec.basis)
    points = points[points[:, AGE] <= age]
    crossing = limit_crossing(state.spec, points, state.failure_limits(np.array([row]))[0])
    if firing is not None or (crossing and crossing.lasting):
        cause = "limit" if crossing or firing else None
        results.reports.append(_report(state, row, points, cause, crossing.age if crossing else age))


def report_end(state: MonitorState, row: int, ended: LifeEnded, results: Results) -> None:
    """Before the row is blanked. A life that had passed its limit failed then, whatever the event."""
    points = state.history.load(state.key(row), state.spec.basis)
    if ended.time is not None:
        points = points[points[:, TIME] <= ended.time]
    if ended.age is not None:
        points = points[points[:, AGE] <= ended.age]
    track = state.table["track"][row]
    cause = "failed" if ended.failed else "replaced"
    age = points[-1, AGE] if len(points) else -math.inf
    if crossing := limit_crossing(state.spec, points, state.failure_limits(np.array([row]))[0]):
        cause, age = "limit", crossing.age
    elif ended.age is not None:
        age = ended.age
    elif not ended.failed and (ended.time is None or track["held_time"] <= ended.time):
        age = np.fmax(age, track["held_age"])  # an alert may have fired since, while it was at rest
    results.reports.append(_report(state, row, points, cause, age))


def _report(state: MonitorState, row: int, points: Floats, cause: str | None, age: float) -> LifeReport:
    spec, key, track = state.spec, state.key(row), state.table["track"][row]
    scale, age = spec.config.unit_seconds or 1.0, float(age)
    kept = state.table["checkpoints"][row].astype(np.float64)
    kept = kept[~np.isnan(kept[:, CHECKPOINT_AGE])]
    kept[:, np.arange(kept.shape[1]) != CHECKPOINT_LIMIT] *= scale
    alerts = state.table["alarms"][row]
    return LifeReport(
        key,
        spec.config.unit_seconds is not None,
        cause,
        float(np.interp(age, points[:, AGE], points[:, TIME]) if len(points) else track["time"]),
        float(age - track["watched_from"]) * scale,
        float(track["watched_from"]) * scale,
        scale,
        float(np.float32(state.failure_limits(np.array([row]))[0])),
        kept.tolist(),
        [
            alert_id(*key[:2], track, spec.alert_names[which], int(alerts["episode"][which]))
            for which in range(FIRST_RULE, len(alerts))
            if alerts["firing"][which]
        ],
        spec.model.kind,
        spec.configured_digest,
    )
