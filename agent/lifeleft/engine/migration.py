"""A monitor's state as it is stored, and its migration to a config or model that may differ."""

import functools
from typing import NamedTuple

import numpy as np

from lifeleft.engine.assets import follow_installation, follow_limits
from lifeleft.engine.history import LifeEnded
from lifeleft.engine.maintenance import begin_life
from lifeleft.engine.monitor_state import STORED, MonitorState
from lifeleft.engine.points import Basis, without_summary
from lifeleft.engine.records import (
    AGES,
    CHECKPOINT_LIMIT,
    CHECKS_OF_SCALE,
    SLIGHT_CHANGE,
    Rebuilding,
    Records,
)
from lifeleft.engine.results import Forgotten, Results
from lifeleft.engine.spec import MonitorSpec
from lifeleft.engine.table import Column, as_bytes
from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.codes import Status
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.model import limit_model

_ROWS_AT_ONCE = 1024
_AMOUNTS_OF_AGE = ("pace_age", "peak_interval", "counter", "first_counter", "counter_step")


class Layout(NamedTuple):
    """What a monitor's stored columns stand for."""

    fingerprint: str
    basis: Basis
    fields: tuple[str, ...]
    alerts: tuple[str, ...]
    every: tuple[float, bool] | None
    every_value: str = "median"
    limit: float | None = None  # None also where an earlier version did not store it
    rising: bool | None = None

    @classmethod
    def of(cls, spec: MonitorSpec) -> "Layout":
        model, config = spec.model, spec.config
        columns = spec.basis, spec.fields, spec.alert_names, config.every, config.every_value
        return cls(model.fingerprint, *columns, model.limit, model.rising)


class Page(NamedTuple):
    """Some rows of a monitor's state."""

    names: list[str | None]
    columns: dict[str, Column]


def page_of(state: MonitorState, rows: slice | Ints) -> Page:
    """A copy."""
    names = state.table.names
    own = np.arange(len(names))[rows] if isinstance(rows, slice) else rows
    return Page([names[row] for row in own.tolist()], {name: state.table.take(name, own) for name in STORED})


def row_bytes(state: MonitorState) -> int:
    return sum(state.table.blanks[column].nbytes for column in STORED)


def unsaved_rows(state: MonitorState) -> Ints:
    return state.table["unsaved"][: len(state.table.names)].nonzero()[0]


def mark_saved(state: MonitorState, rows: Ints | slice = slice(None)) -> None:
    state.table["unsaved"][: len(state.table.names)][rows] = False


def mark_unsaved(state: MonitorState, rows: Ints) -> None:
    state.table["unsaved"][rows] = True


def restore_all(state: MonitorState, layout: Layout, whole: Page, results: Results) -> None:
    """Fill an empty monitor. It takes over the page's arrays where it can, so no second copy is in memory."""
    state.table.take_over(whole.columns)
    factor = layout.basis.age_factor(state.spec.basis)
    for start in range(0, len(whole.names), _ROWS_AT_ONCE):
        rows = np.arange(start, min(start + _ROWS_AT_ONCE, len(whole.names)))
        columns = {name: column.take(rows, axis=0) for name, column in whole.columns.items()}
        restore_page(state, layout, Page(whole.names[start : start + len(rows)], columns), results)
        if (kept := columns.get("checkpoints")) is not None and factor is not None:
            if factor != 1:
                kept = kept * np.where(np.arange(kept.shape[2]) == CHECKPOINT_LIMIT, 1.0, factor)
            state.table["checkpoints"][rows] = kept


def reconfigure(state: MonitorState, spec: MonitorSpec, most_devices: int, results: Results) -> None:
    """What a restart with this config would make of a monitor that has just been saved."""
    layout, whole = (
        Layout.of(state.spec),
        Page(state.table.names, {name: state.table[name] for name in STORED}),
    )
    if spec.model.width != state.spec.model.width:  # these beliefs are of no use, so free them first
        whole.columns["belief"] = np.empty((len(whole.columns["belief"]), 0))
    state.reset(spec, most_devices)
    restore_all(state, layout, whole, results)


def restore_page(state: MonitorState, layout: Layout, page: Page, results: Results) -> None:
    """Append stored rows. Those whose beliefs are of another model then wait to be rebuilt."""
    table, spec = state.table, state.spec
    rows = table.extend(page.names)
    if not len(rows):
        return
    place, now = slice(rows[0], rows[-1] + 1), Layout.of(spec)
    _copy_records(table["track"][place], page.columns["track"])
    if "screen" in page.columns:
        _copy_records(table["screen"][place], page.columns["screen"])
    for column, old_names, names in (
        ("fields", layout.fields, now.fields),
        ("alarms", layout.alerts, now.alerts),
    ):
        for index, name in enumerate(names):
            if name and name in old_names:
                _copy_records(table[column][place, index], page.columns[column][:, old_names.index(name)])
    factor = layout.basis.age_factor(spec.basis)
    same_basis = factor == 1 and layout.basis.inputs == now.basis.inputs
    if same_basis and (layout.every, layout.every_value) == (now.every, now.every_value):
        table["window"][place] = page.columns["window"]
    else:
        for name in ("window_count", "window_age", "window_time"):
            table["track"][name][place] = 0
    rows = rows[[name is not None for name in page.names]]
    table["touched"][rows] = True

    if factor is None:
        _start_over(state, rows)
    else:
        _convert_ages(state, place, factor)
        if "screen" not in page.columns:
            _from_format_1(state, rows)
        if same_basis and layout.fingerprint == now.fingerprint:
            table["belief"][place] = page.columns["belief"]
        else:
            kept = rows[_needs_no_rebuild(state, rows, layout) & same_basis]
            if len(kept):
                table["belief"][kept] = page.columns["belief"][kept - place.start]
                state.ask_for(kept, Rebuilding.ALERTS)
            elif same_basis:
                kept = _convert_beliefs(state, rows, page.columns["belief"][rows - place.start], layout)
            _change_model(state, np.setdiff1d(rows, kept, assume_unique=True), layout)
    state.may_need_rebuild |= bool(table["track"]["rebuild"][place].any())
    table["unsaved"][place] = layout != now or any(
        name not in page.columns or table[name].dtype != page.columns[name].dtype for name in STORED
    )
    _drop_habits(state, place)
    follow_limits(state, rows, layout.limit)
    follow_installation(state, rows)
    _follow_only_wanted(state, rows, results)


def _drop_habits(state: MonitorState, place: slice) -> None:
    """Those that this config does not look for."""
    config, screens, unsaved = state.spec.config, state.table["screen"][place], state.table["unsaved"][place]
    if config.when or not config.detect_stops:
        unsaved |= (screens["rest_below"] != -np.inf) | (screens["rest_ceiling"] != np.inf)
        screens["rest_below"], screens["rest_ceiling"] = -np.inf, np.inf
    if not config.detect_stops:
        unsaved |= screens["follows_peaks"]
        screens["follows_peaks"] = False


def _convert_ages(state: MonitorState, place: slice, factor: float) -> None:
    for column, names in (*AGES.items(), ("track", _AMOUNTS_OF_AGE)):
        for name in names if factor != 1 else ():
            state.table[column][name][place] *= factor


def _from_format_1(state: MonitorState, rows: Ints) -> None:
    """That format did not always keep a life's last reading in its history, nor follow the signal's rise."""
    tracks = state.table["track"]
    latest = state.latest_points(rows)
    state.history.append(latest._replace(points=without_summary(latest.points)))
    for name, source in (("frames", "readings"), ("last_used", "heard"), ("life_start", "replaced_at")):
        tracks[name][rows] = tracks[source][rows]
    read = rows[~np.isnan(tracks["frame_time"][rows])]
    tracks["signal_time"][read] = tracks["frame_time"][read]
    for name, source in (("first_time", "began"), ("passed_age", "belief_age")):
        state.table["screen"][name][read] = tracks[source][read]
    state.ask_for(read, Rebuilding.LEVELS)


@functools.lru_cache(1)  # every page of a monitor asks the same
def _fingerprint_of(kind: str, signal: str, limit: float, rising: bool, offset: float | None) -> str | None:
    try:
        return limit_model(kind, signal, limit, rising, offset).fingerprint
    except ModelError:
        return None


def _needs_no_rebuild(state: MonitorState, rows: Ints, old: Layout) -> Flags:
    """Where only the limit has moved, by little and well ahead of the signal, the belief is still right."""
    config, model = state.spec.config, state.spec.model
    if old.limit is None or model.limit is None:
        return np.zeros(len(rows), np.bool_)
    if (
        _fingerprint_of(model.kind, model.signals[0], old.limit, model.rising, config.offset)
        != old.fingerprint
    ):
        return np.zeros(len(rows), np.bool_)
    tracks = {name: state.table["track"][name][rows] for name in ("baseline", "level", "status")}
    limit = state.spec.sign * model.limit
    moved = abs(model.limit - old.limit)
    slight = (moved < SLIGHT_CHANGE * (limit - tracks["baseline"])) & (moved < limit - tracks["level"])
    return np.asarray(slight & (tracks["status"] != Status.FAILED))


def _convert_beliefs(state: MonitorState, rows: Ints, beliefs: Floats, old: Layout) -> Ints:
    """Where the model is the same but an earlier version stored it. Return the rows that it could convert."""
    model, done = state.spec.model, []
    if old.fingerprint == model.fingerprint_at(beliefs.shape[1]):
        for row, former in zip(rows.tolist(), beliefs, strict=True):
            if (belief := model.filter.converted(former)) is not None:
                state.table["belief"][row] = belief
                done.append(row)
    return np.array(done, np.int64)


def _change_model(state: MonitorState, rows: Ints, old: Layout) -> None:
    model, screens = state.spec.model, state.table["screen"]
    if old.basis.inputs != state.spec.basis.inputs or model.fusion or old.rising not in (None, model.rising):
        as_bytes(screens)[rows] = as_bytes(state.table.blanks["screen"])
    elif model.limit is not None and model.limit != old.limit:
        # The ratio is from the limit under which the last readings came, if there were none since.
        earlier = np.where(screens["checks_left"][rows] == CHECKS_OF_SCALE, screens["limit_ratio"][rows], 1.0)
        screens["limit_ratio"][rows] = earlier * model.limit / (old.limit or np.nan)
        screens["checks_left"][rows], screens["awaits_scale"][rows] = CHECKS_OF_SCALE, False
    state.ask_for(rows, Rebuilding.BELIEF)


def _follow_only_wanted(state: MonitorState, rows: Ints, results: Results) -> None:
    """A device that `devices` no longer matches is let go, but its row stays in case that was a mistake."""
    table, config = state.table, state.spec.config
    tracks, wanted = table["track"], np.ones(len(rows), np.bool_)
    if config.devices != ("*",):
        wanted[:] = config.followed(state.names(rows))
    for row in rows[~wanted].tolist():
        del table.rows[table.name(row)]
        if tracks["visible"][row]:
            results.changes.append(Forgotten(state.name, table.name(row)))
            tracks["visible"][row] = table["alarms"]["firing"][row] = False
            tracks["let_go"][row] = table["unsaved"][row] = True
    back = rows[wanted & tracks["let_go"][rows]]
    tracks["let_go"][back], tracks["visible"][back], table["unsaved"][back] = False, True, True
    if len(back):
        state.ask_for(back, Rebuilding.ALERTS)


def _copy_records(into: Records, stored: Records) -> None:
    if into.dtype == stored.dtype:
        as_bytes(into)[...] = as_bytes(stored)
        return
    for name in set(into.dtype.names or ()) & set(stored.dtype.names or ()):
        into[name] = stored[name]


def _start_over(state: MonitorState, rows: Ints) -> None:
    """Ages by a clock and by a counter cannot be joined, so each life ends here, its history kept."""
    tracks = state.table["track"]
    for row in rows.tolist():
        if tracks["updates"][row] and not tracks["ended"][row]:
            life = int(tracks["life"][row])
            state.history.end_life(LifeEnded(state.name, state.table.name(row), life, False, None, None))
        begin_life(state, row)
        tracks["counter"][row] = np.nan
