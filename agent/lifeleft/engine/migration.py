"""A monitor's state as it is stored, and its migration to a config or model that may differ."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifeleft.engine.alert_evaluation import FIRST_RULE
from lifeleft.engine.maintenance import begin_life
from lifeleft.engine.monitor_state import STORED, MonitorState
from lifeleft.engine.records import Records
from lifeleft.engine.results import AGE, FIRST_INPUT, NUMBER, Basis, LifeEnded, Results
from lifeleft.engine.spec import MonitorSpec
from lifeleft.engine.table import Column
from lifeleft_filters.core.arrays import Flags, Floats, Ints

HistoryLoader = Callable[[str, str, int, Basis], Floats]
"""Gives the kept readings of a monitor's device in one life, on the basis asked for."""


class Layout(NamedTuple):
    """What a monitor's stored columns stand for."""

    fingerprint: str
    basis: Basis
    fields: tuple[str, ...]
    alerts: tuple[str, ...]
    every: tuple[float, bool] | None

    @classmethod
    def of(cls, spec: MonitorSpec) -> "Layout":
        return cls(spec.model.fingerprint, spec.basis, spec.fields, spec.alert_names, spec.config.every)


class Page(NamedTuple):
    """Some rows of a monitor's state."""

    names: list[str | None]
    columns: dict[str, Column]


def page_of(state: MonitorState, rows: slice | Ints) -> Page:
    """For a slice, a view and not a copy."""
    names = state.table.names
    columns = {column: state.table[column][: len(names)][rows] for column in STORED}
    return Page(names[rows] if isinstance(rows, slice) else [names[row] for row in rows.tolist()], columns)


def unsaved_rows(state: MonitorState) -> Ints:
    return state.table["unsaved"][: len(state.table.names)].nonzero()[0]


def mark_saved(state: MonitorState) -> None:
    state.table["unsaved"][: len(state.table.names)] = False


def restore_page(
    state: MonitorState, layout: Layout, page: Page, recall: HistoryLoader, results: Results
) -> None:
    """Append stored rows. Beliefs of another model are rebuilt by running this one over the kept history."""
    table, spec = state.table, state.spec
    rows = table.extend(page.names)
    if not len(rows):
        return
    place, now = slice(rows[0], rows[-1] + 1), Layout.of(spec)
    _copy_records(table["track"][place], page.columns["track"])
    for column, old_names, names in (
        ("fields", layout.fields, now.fields),
        ("alarms", layout.alerts, now.alerts),
    ):
        for index, name in enumerate(names):
            if name in old_names:
                _copy_records(table[column][place, index], page.columns[column][:, old_names.index(name)])
    if (layout.every, layout.basis) == (now.every, now.basis):
        table["window"][place] = page.columns["window"]
    else:
        for name in ("window_count", "window_age", "window_time"):
            table["track"][name][place] = 0
    rows = rows[[name is not None for name in page.names]]
    table["touched"][rows] = True

    factor = layout.basis.age_factor(spec.basis)
    if factor is None:
        _start_over(state, rows, results)
    elif (layout.fingerprint, layout.basis) == (now.fingerprint, now.basis):
        table["belief"][place] = page.columns["belief"]
    else:
        for name in ("service_age", "frame_age", "belief_age", "window_age", "pace_age"):
            table["track"][name][place] *= factor
        _rebuild(state, rows, recall)
    table["unsaved"][place] = layout != now or any(
        table[name].dtype != page.columns[name].dtype for name in STORED
    )


def _copy_records(into: Records, stored: Records) -> None:
    if into.dtype == stored.dtype:
        into[...] = stored
        return
    for name in set(into.dtype.names or ()) & set(stored.dtype.names or ()):
        into[name] = stored[name]


def _start_over(state: MonitorState, rows: Ints, results: Results) -> None:
    """Ages by a clock and by a counter cannot be joined, so each life ends here, its history kept."""
    tracks = state.table["track"]
    for row in rows.tolist():
        if tracks["updates"][row] and not tracks["ended"][row]:
            life = int(tracks["life"][row])
            results.history.append(LifeEnded(state.name, state.table.name(row), life, False, None, None))
        begin_life(state, row)
        tracks["counter"][row] = np.nan


def life_so_far(state: MonitorState, row: int, recall: HistoryLoader) -> Floats:
    """The kept readings of a device's present life, and its very latest."""
    points = recall(
        state.name, state.table.name(row), int(state.table["track"]["life"][row]), state.spec.basis
    )
    latest = state.latest_points(np.array([row])).points
    if len(latest) and not (len(points) and points[-1, NUMBER] >= latest[0, NUMBER]):
        points = np.concatenate([points, latest])
    return points[usable(state.spec, points)]


def usable(spec: MonitorSpec, points: Floats) -> Flags:
    """Which kept readings have what this model needs; an earlier model may have read other fields."""
    absent = np.isnan(points[:, FIRST_INPUT:])
    signals = len(spec.model.signals)
    return np.asarray(~absent[:, :signals].all(axis=1) & ~absent[:, signals:].any(axis=1))


def _rebuild(state: MonitorState, rows: Ints, recall: HistoryLoader) -> None:
    table, model = state.table, state.spec.model
    for row in rows.tolist():
        points = life_so_far(state, row, recall)
        ages, values = np.ascontiguousarray(points[:, AGE]), np.ascontiguousarray(points[:, FIRST_INPUT:])
        model.update(table["belief"], np.full(len(points), row), ages, values)
        table["track"]["belief_age"][row] = ages[-1] if len(ages) else np.nan
    table["track"]["misfit"][rows] = 0.0
    snapshot = state.snapshot(rows)
    table["track"]["status"][rows] = model.health(snapshot.beliefs).statuses
    table["alarms"]["chance"][rows, FIRST_RULE:] = state.spec.failure_probabilities(
        snapshot.beliefs, snapshot.paces
    )
