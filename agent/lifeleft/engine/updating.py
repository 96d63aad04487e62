"""Taking updates through the model and the alert rules, and reporting what came of them."""

from typing import NamedTuple

import numpy as np

from lifeleft.engine.alert_evaluation import Evaluation, evaluate_alerts
from lifeleft.engine.checkpoints import follow_lives
from lifeleft.engine.estimates import DeviceSnapshot, estimate
from lifeleft.engine.history import THIN_EVERY_UPDATES
from lifeleft.engine.inherited import keep_firing
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.records import Held, Updates, part_of
from lifeleft.engine.reports import report_limit, report_transitions
from lifeleft.engine.results import Results
from lifeleft.engine.screening import STOPS
from lifeleft.rejections import Rejection
from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.codes import FIRST_REJECTED, Outcome
from lifeleft_filters.core.filter import Steps


class Trace(NamedTuple):
    """What some updates led to, a row for each."""

    updates: Updates
    steps: Steps
    evaluation: Evaluation


def run_model(state: MonitorState, updates: Updates, rules: bool = True) -> tuple[Trace, int, int]:
    """Change the table and nothing else. Also return the counts of `evaluate_alerts`."""
    spec, records = state.spec, updates.records
    steps = spec.model.update(
        state.table["belief"], updates.rows, updates.ages, updates.values, state.settings()
    )
    if rules:
        settings = state.settings(updates.rows)
        probabilities = spec.failure_probabilities(
            steps.beliefs, records["pace"], settings, records["elapsed"]
        )
    else:
        probabilities = np.full((len(records), len(spec.config.alerts)), np.nan)
    evaluation = Evaluation(
        steps.outcomes,
        steps.statuses,
        np.ascontiguousarray(steps.observed),
        steps.innovations,
        probabilities,
        np.empty((len(records), len(spec.alert_names)), np.int64),
    )
    changed, unusual = evaluate_alerts(spec.kernel_config, state.devices(), updates, evaluation)
    return Trace(updates, steps, evaluation), changed, unusual


def apply_updates(state: MonitorState, updates: Updates, results: Results) -> Trace:
    trace, changed, unusual = run_model(state, updates)
    keep_firing(state, updates, trace.evaluation.transitions)
    _keep(state, part_of(updates, updates.records["number"] >= 0) if unusual else updates)
    if unusual:
        _count_outcomes(state, trace, results)
    if changed:
        _announce(state, trace, results)
    if state.history.has_track_record:
        crossings = follow_lives(state, updates, trace.steps)
        if changed:
            report_transitions(state, updates, trace.evaluation.transitions, results)
        for at in crossings.tolist():
            report_limit(state, int(updates.rows[at]), float(updates.ages[at]), None, results)
    return trace


def points_of(updates: Updates) -> Floats:
    columns = (updates.records[name] for name in ("time", "reach", "gap_start", "gap_end"))
    return np.column_stack([updates.ages, *columns, updates.values])


def _keep(state: MonitorState, updates: Updates) -> None:
    rows = updates.rows
    state.history.add(state.name, state.table, state.spec.basis, rows, points_of(updates))
    for row in rows[updates.records["number"] % THIN_EVERY_UPDATES == THIN_EVERY_UPDATES - 1].tolist():
        state.history.to_thin.add(state.key(row))


def _count_outcomes(state: MonitorState, trace: Trace, results: Results) -> None:
    held = trace.updates.records["held"]
    outcomes = np.where(held, Outcome.USED.value, trace.steps.outcomes)
    results.outliers[state.name] += int((outcomes == Outcome.OUTLIER.value).sum())
    # Until stops are recognised, a low reading is a drop-out like any other.
    dropped = (held == Held.LOW.value) & (trace.updates.records["habits"] & STOPS == 0)
    results.outliers[state.name] += int(dropped.sum())
    for outcome in map(Outcome, set(outcomes[outcomes >= FIRST_REJECTED].tolist())):
        where = (outcomes == outcome.value).nonzero()[0]
        device, why = state.table.name(trace.updates.rows[where[-1]]), state.spec.model.explain(outcome)
        detail = f'monitor "{state.name}" rejected a reading of {device!r}: {why}'
        results.rejections.append(Rejection(outcome.name.lower(), detail, number=len(where)))
        if not state.spec.config.every:
            results.accepted[state.name] -= len(where)


def snapshot_at(state: MonitorState, trace: Trace, at: Ints) -> DeviceSnapshot:
    """The devices as they were just after some of the updates."""
    rows, records = trace.updates.rows[at], trace.updates.records[at]
    return DeviceSnapshot(
        state.names(rows),
        trace.steps.beliefs[at],
        records["time"],
        trace.updates.ages[at],
        records["elapsed"],
        records["readings"],
        records["pace"],
        records["flags"],
        records["ignored"],
        trace.evaluation.probabilities[at],
        records["override"],
        state.firing(rows),
        state.table["track"]["heard"][rows],
        state.settings(rows),
    )


def _announce(state: MonitorState, trace: Trace, results: Results) -> None:
    at, alerts = (trace.evaluation.transitions * state.spec.enabled).nonzero()
    if not len(at):
        return
    transitions = trace.evaluation.transitions[at, alerts].tolist()
    estimates = estimate(state.spec, snapshot_at(state, trace, at), refine=False)
    for index, which, transition, each in zip(at, alerts.tolist(), transitions, estimates, strict=True):
        row, update = trace.updates.rows[index], trace.updates.records[index]
        results.changes.append(state.alert(row, which, transition, each, each.time, update=update))
