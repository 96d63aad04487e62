"""What happens to a device besides its readings: events, silence, and the gateway's clock being set."""

import math

import numpy as np

from lifeleft.engine.ageing import FAMILIAR_AFTER_SECONDS
from lifeleft.engine.alert_evaluation import SILENT
from lifeleft.engine.inputs import Event, Tick
from lifeleft.engine.monitor_state import STORED, MonitorState
from lifeleft.engine.results import Forgotten, LifeEnded, RejectedInputs, Results
from lifeleft_filters.core.arrays import Ints

_DAY = 86400.0
_LEAST_SILENCE_SECONDS = 600.0
_SILENT_AFTER_GAPS = 5.0
_KEPT_ACROSS_LIVES = (
    *("life", "mark", "counter", "frame_stamp", "failed_at", "replaced_at"),
    *("first_heard", "heard", "usual_gap", "running", "piecemeal", "visible"),
)


def apply_event(state: MonitorState, event: Event, results: Results) -> None:
    table, about = state.table, f'{event.device!r} of monitor "{state.name}"'
    # A device may be announced before its first reading, to give it an age.
    if (
        event.kind == "replaced"
        and event.device not in table.rows
        and state.spec.config.follows(event.device)
    ):
        state.add_devices([event.device])
    row = table.rows.get(event.device)
    if row is None or (event.kind == "failed" and not table["track"]["visible"][row]):
        results.rejections.append(
            RejectedInputs("bad_event", 1, f'"{event.kind}" names {about}, which is unknown')
        )
    elif _is_stale(state, row, event):
        detail = f'"{event.kind}" for {about} was applied already, or is older than its present life'
        results.rejections.append(RejectedInputs("stale_event", 1, detail))
    else:
        results.events.append(f"{about}: {event.kind}")
        if event.kind == "forget":
            _forget(state, row, event.arrival, results)
        else:
            (_replace if event.kind == "replaced" else _fail)(state, row, event, results)
            table["touched"][row] = table["unsaved"][row] = True


def _is_stale(state: MonitorState, row: int, event: Event) -> bool:
    track = state.table["track"][row]
    if event.kind == "failed" and track["ended"]:
        return True
    if event.time is None:
        return False
    repeated = event.kind == "failed" and event.time <= track["failed_at"]
    return bool(repeated or event.time <= track["replaced_at"] or event.time < track["began"])


def _end_life(state: MonitorState, row: int, event: Event, results: Results) -> None:
    track = state.table["track"][row]
    if track["updates"] and not track["ended"]:
        failed = event.kind == "failed"
        results.history.append(state.latest_points(np.array([row])))
        age = event.age if failed else None
        results.history.append(
            LifeEnded(state.name, event.device, int(track["life"]), failed, event.time, age)
        )


def _fail(state: MonitorState, row: int, event: Event, results: Results) -> None:
    _end_life(state, row, event, results)
    track = state.table["track"][row]
    track["ended"], track["window_count"] = True, 0
    if event.time is not None:
        track["failed_at"] = event.time


def _replace(state: MonitorState, row: int, event: Event, results: Results) -> None:
    table = state.table
    track = table["track"][row]
    if track["readings"] or track["ended"] or table["alarms"]["firing"][row].any():
        _end_life(state, row, event, results)
        _resolve_all(state, row, event.arrival if event.time is None else event.time, "was replaced", results)
        begin_life(state, row)
    if event.age is not None:
        track["service_age"] = event.age
    track["time"] = event.arrival if event.time is None else event.time
    track["heard"] = event.arrival
    track["first_heard"] = np.fmin(track["first_heard"], event.arrival)
    if event.time is not None:
        # The new life's age runs from the event, and nothing older is its reading.
        track["stamp"] = track["arrival"] = track["replaced_at"] = event.time
        track["frame_stamp"] = max(track["frame_stamp"], event.time)


def begin_life(state: MonitorState, row: int) -> None:
    """Blank the row, but for what recognises old messages and what is true of the place, not the part."""
    table, spec = state.table, state.spec
    track, fields = table["track"][row].copy(), table["fields"][row].copy()
    for column in STORED:
        table[column][row] = table.blanks[column]
    for name in _KEPT_ACROSS_LIVES:
        table["track"][name][row] = track[name]
    table["track"]["life"][row] += 1
    table["track"]["time"][row] = track["time"]
    table["track"]["replaced_at"][row] = np.fmax(track["replaced_at"], track["began"])
    table["fields"]["stamp"][row] = fields["stamp"]
    for index, name in enumerate(spec.fields):
        if name not in spec.model.signals and name != spec.config.age:
            table["fields"]["value"][row, index] = fields["value"][index]


def _forget(state: MonitorState, row: int, time: float, results: Results) -> None:
    _resolve_all(state, row, time, "is no longer followed", results)
    forgotten = Forgotten(state.name, state.table.name(row))
    results.history.append(forgotten)
    if state.table["track"]["visible"][row]:
        results.changes.append(forgotten)
    state.table.remove(row)


def _resolve_all(state: MonitorState, row: int, time: float, cause: str, results: Results) -> None:
    for which in state.table["alarms"]["firing"][row].nonzero()[0].tolist():
        _toggle(state, np.array([row]), which, time, results, cause)


def _toggle(
    state: MonitorState, rows: Ints, which: int, time: float, results: Results, cause: str = ""
) -> None:
    table = state.table
    for row, estimate in zip(rows.tolist(), state.estimates(rows), strict=True):
        alert = table["alarms"][row, which]
        alert["firing"] = not alert["firing"]
        alert["episode"] += alert["firing"]
        table["unsaved"][row] = True
        if state.spec.enabled[which]:
            transition = int(alert["episode"]) * (1 if alert["firing"] else -1)
            results.changes.append(state.alert(row, which, transition, estimate, time, cause))


def apply_tick(state: MonitorState, tick: Tick, results: Results) -> bool:
    """Judge silence, and forget devices that are long gone. True if anything changed."""
    monitor, table = state.spec.config, state.table
    tracks = table["track"][: len(table.names)]
    listened = tick.now - tick.listening_since
    gone: list[int] = []
    if monitor.forget_after and listened >= min(monitor.forget_after, _DAY):
        gone = (
            (tick.now - np.fmax(tracks["heard"], tracks["arrival"]) > monitor.forget_after)
            .nonzero()[0]
            .tolist()
        )
    for row in gone:
        _forget(state, row, tick.now, results)

    by_habit = np.maximum(_SILENT_AFTER_GAPS * tracks["usual_gap"], _LEAST_SILENCE_SECONDS)
    familiar = tracks["heard"] - tracks["first_heard"] >= FAMILIAR_AFTER_SECONDS
    timeout = monitor.silent_after or np.where(familiar, by_habit, 2 * _DAY)
    quiet = tick.now - tracks["heard"] > timeout
    silent = (quiet & tracks["running"] | tracks["offline"]) & tracks["visible"] & ~tracks["ended"]
    firing = table["alarms"]["firing"][: len(tracks), SILENT]
    # After an outage of the agent's own, the broker may still hold what would clear a device.
    caught_up = tracks["offline"] | (
        listened >= min(monitor.silent_after or math.inf, _LEAST_SILENCE_SECONDS)
    )
    changing = np.where(firing, ~quiet & ~tracks["offline"], silent & caught_up).nonzero()[0]
    if len(changing):
        _toggle(state, changing, SILENT, tick.now, results)
    return bool(gone) or len(changing) > 0


def mark_offline(state: MonitorState, device: str) -> None:
    if (row := state.table.rows.get(device)) is not None:
        state.table["track"]["offline"][row] = state.table["unsaved"][row] = True


def shift_clock(state: MonitorState, seconds: float) -> None:
    """Move every time that came from the gateway's clock along with it."""
    size = len(state.table.names)
    tracks = state.table["track"][:size]
    by_gateway = tracks["time"] != tracks["stamp"]
    for name in ("time", "began", "frame_time", "belief_time", "window_time"):
        tracks[name][by_gateway] += seconds
    for name in ("arrival", "heard", "first_heard"):
        tracks[name] += seconds
    state.table["fields"]["arrival"][:size] += seconds
    state.table["unsaved"][:size] = True
