"""How a batch of readings passes through a monitor, and how waiting rebuilds are worked off."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from lifeleft.engine.frames import admit_batch
from lifeleft.engine.inherited import repeats
from lifeleft.engine.inputs import Readings, Rebuild
from lifeleft.engine.intake import Admission, Batch
from lifeleft.engine.late import merge_late
from lifeleft.engine.monitor_state import LateReadings, MonitorState
from lifeleft.engine.rebuild import rebuild, restart
from lifeleft.engine.records import FIRST_RULE, LIMIT, Rebuilding, part_of
from lifeleft.engine.rejections import explain_admission
from lifeleft.engine.results import Results
from lifeleft.engine.updating import Trace, apply_updates
from lifeleft.rejections import Rejection
from lifeleft_filters.core.arrays import Codes, Floats, Ints
from lifeleft_filters.core.codes import Status

# A backlog comes in many batches, and one rebuild should serve them all.
_QUIET_SECONDS, _LONGEST_WAIT_SECONDS = 1.0, 30.0
# The work that one `Rebuild` may do, in readings replayed: some tens of milliseconds.
_BUDGET, _COST_OF_A_DEVICE = 4000, 100


def process(
    state: MonitorState, readings: Readings, rows: Ints, values: Floats, results: Results, admissions: Codes
) -> Iterator[Trace]:
    """Update the beliefs a chunk at a time, yielding what each did. `admissions` gets each reading's."""
    own = rows[rows >= 0]
    state.table["unsaved"][own] = True
    ahead = np.zeros(len(rows), np.bool_) if readings.ahead is None else readings.ahead
    late_stamps = np.empty(len(rows))
    for start in range(0, len(rows), state.chunk):
        part = slice(start, start + state.chunk)
        columns = rows, readings.stamps, readings.arrivals, values, ahead, admissions, late_stamps
        batch = Batch._make([*(each[part] for each in columns), readings.whole, readings.historical])
        updates, counts, marked = admit_batch(state, batch)
        _count(state, batch, counts, results)
        if start:
            updates.records["source"] += start
        if readings.historical:
            state.ask_for(updates.rows, Rebuilding.ALERTS)
        restarts = updates.records["restart"].nonzero()[0].tolist() if marked else []
        splits = restarts + repeats(state, updates.rows)
        for first, end in pairwise(sorted({0, *splits, len(updates.rows)})):
            if first in restarts:
                restart(state, updates, first)
            yield apply_updates(state, part_of(updates, slice(first, end)) if splits else updates, results)


def _count(state: MonitorState, batch: Batch, counts: Ints, results: Results) -> None:
    numbers, examples = counts.tolist()
    results.accepted[state.name] += numbers[Admission.ACCEPTED]
    if numbers[Admission.QUEUED]:
        _queue(state, batch)
    for admission, number in enumerate(numbers[: Admission.QUEUED]):
        if number and admission:
            row, stamp = int(batch.rows[examples[admission]]), batch.stamps[examples[admission]]
            track, fields = state.table["track"][row], state.table["fields"][row]
            why = explain_admission(
                state.spec, Admission(admission), state.table.name(row), track, fields, stamp
            )
            results.rejections.append(Rejection(Admission(admission).name.lower(), why, number=number))


def _queue(state: MonitorState, batch: Batch) -> None:
    late = np.flatnonzero(batch.admissions == Admission.QUEUED)
    late = late[np.argsort(batch.rows[late], kind="stable")]
    for own in np.split(late, np.flatnonzero(np.diff(batch.rows[late])) + 1):
        row, arrival = int(batch.rows[own[0]]), float(batch.arrivals[own[-1]])
        waiting = state.late.setdefault(row, LateReadings([], float(batch.arrivals[own[0]])))
        waiting.parts.append(np.column_stack([batch.late_stamps[own], batch.values[own]]))
        waiting.last_arrival = arrival
        waiting.historical |= batch.historical


def merge_all(state: MonitorState, results: Results) -> None:
    for row in list(state.late):
        merge_late(state, row, results)


def _most_urgent_first(state: MonitorState, rows: Ints) -> Ints:
    """Those that may be past the limit, those with a rule firing, the worn, and those with any other alert.

    Among equals, those whose alerts are waiting go first, and then those whose signal is nearest the limit.
    """
    tracks, screens, firing = state.table["track"], state.table["screen"], state.firing(rows)
    status = np.maximum(tracks["status"][rows], tracks["status_before"][rows])
    failed = (status == Status.FAILED) | firing[:, LIMIT] | ~np.isnan(screens["unconfirmed"][rows])
    urgent = [failed, firing[:, FIRST_RULE:].any(axis=1), status == Status.DEGRADING, firing.any(axis=1)]
    tiers, may_alert = np.select(urgent, range(4), 4), tracks["rebuild"][rows] < Rebuilding.ALERTS
    return rows[np.lexsort([-screens["level"][rows], may_alert, tiers])]


def work_off(state: MonitorState, given: Rebuild, results: Results) -> bool:
    """Merge late readings and rebuild beliefs, the most urgent first, within a budget. True if any were."""
    budget = _BUDGET
    for row, waiting in list(state.late.items()):
        quiet = not 0 <= given.now - waiting.last_arrival < _QUIET_SECONDS
        if budget > 0 and (quiet or given.now - waiting.first_arrival > _LONGEST_WAIT_SECONDS):
            merge_late(state, row, results)
            budget -= _COST_OF_A_DEVICE
    if state.may_need_rebuild:
        rows = state.table["track"]["rebuild"][: len(state.table.names)].nonzero()[0]
        state.may_need_rebuild = len(rows) > 0
        for row in _most_urgent_first(state, rows)[: _BUDGET // _COST_OF_A_DEVICE].tolist():
            if budget > 0:
                merge_late(state, row, results)
                budget -= _COST_OF_A_DEVICE + rebuild(state, row, results)
    return budget < _BUDGET
