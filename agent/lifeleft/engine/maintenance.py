"""What happens to a device besides its readings: events, silence, and the gateway's clock being set."""

import math

import numpy as np

from lifeleft.engine.ageing import FAMILIAR_AFTER_SECONDS
from lifeleft.engine.alert_evaluation import SILENT
from lifeleft.engine.inputs import Event, Tick
from lifeleft.engine.monitor_state import STORED, MonitorState
from lifeleft.engine.results import Forgotten, LifeEnded, Refused, Results
from lifeleft_filters.core.arrays import Ints

_DAY = 86400.0
_LEAST_SILENCE_SECONDS = 600.0
_SILENT_AFTER_GAPS = 5.0
_OUTLIVES_A_LIFE = (
    *("life", "mark", "counter", "frame_stamp", "failed_at", "replaced_at"),
    *("first_heard", "heard", "usual_gap", "running", "piecemeal", "visible"),
)


def apply_event(watch: MonitorState, event: Event, results: Results) -> None:
    table, about = watch.table, f'{event.device!r} of monitor "{watch.name}"'
    # A device may be announced before its first reading, to give it an age.
    if (
        event.kind == "replaced"
        and event.device not in table.rows
        and watch.spec.monitor.follows(event.device)
    ):
        watch.enrol([event.device])
    row = table.rows.get(event.device)
    if row is None or (event.kind == "failed" and not table["track"]["visible"][row]):
        results.refused.append(Refused("bad_event", 1, f'"{event.kind}" names {about}, which is unknown'))
    elif _is_stale(watch, row, event):
        detail = f'"{event.kind}" for {about} was applied already, or is older than its present life'
        results.refused.append(Refused("stale_event", 1, detail))
    else:
        results.events.append(f"{about}: {event.kind}")
        if event.kind == "forget":
            _forget(watch, row, event.arrival, results)
        else:
            (_replace if event.kind == "replaced" else _fail)(watch, row, event, results)
            table["touched"][row] = table["unsaved"][row] = True


def _is_stale(watch: MonitorState, row: int, event: Event) -> bool:
    track = watch.table["track"][row]
    if event.kind == "failed" and track["ended"]:
        return True
    if event.time is None:
        return False
    repeated = event.kind == "failed" and event.time <= track["failed_at"]
    return bool(repeated or event.time <= track["replaced_at"] or event.time < track["began"])


def _end_life(watch: MonitorState, row: int, event: Event, results: Results) -> None:
    track = watch.table["track"][row]
    if track["updates"] and not track["ended"]:
        failed = event.kind == "failed"
        results.history.append(watch.latest_points(np.array([row])))
        age = event.age if failed else None
        results.history.append(
            LifeEnded(watch.name, event.device, int(track["life"]), failed, event.time, age)
        )


def _fail(watch: MonitorState, row: int, event: Event, results: Results) -> None:
    _end_life(watch, row, event, results)
    track = watch.table["track"][row]
    track["ended"], track["window_count"] = True, 0
    if event.time is not None:
        track["failed_at"] = event.time


def _replace(watch: MonitorState, row: int, event: Event, results: Results) -> None:
    table = watch.table
    track = table["track"][row]
    if track["readings"] or track["ended"] or table["alarms"]["firing"][row].any():
        _end_life(watch, row, event, results)
        _resolve_all(watch, row, event.arrival if event.time is None else event.time, "was replaced", results)
        begin_life(watch, row)
    if event.age is not None:
        track["service_age"] = event.age
    track["time"] = event.arrival if event.time is None else event.time
    track["heard"] = event.arrival
    track["first_heard"] = np.fmin(track["first_heard"], event.arrival)
    if event.time is not None:
        # The new life's age runs from the event, and nothing older is its reading.
        track["stamp"] = track["arrival"] = track["replaced_at"] = event.time
        track["frame_stamp"] = max(track["frame_stamp"], event.time)


def begin_life(watch: MonitorState, row: int) -> None:
    """Blank the row, but for what recognises old messages and what is true of the place, not the part."""
    table, spec = watch.table, watch.spec
    track, fields = table["track"][row].copy(), table["fields"][row].copy()
    for column in STORED:
        table[column][row] = table.blanks[column]
    for name in _OUTLIVES_A_LIFE:
        table["track"][name][row] = track[name]
    table["track"]["life"][row] += 1
    table["track"]["time"][row] = track["time"]
    table["track"]["replaced_at"][row] = np.fmax(track["replaced_at"], track["began"])
    table["fields"]["stamp"][row] = fields["stamp"]
    for index, name in enumerate(spec.fields):
        if name not in spec.model.signals and name != spec.monitor.age:
            table["fields"]["value"][row, index] = fields["value"][index]


def _forget(watch: MonitorState, row: int, time: float, results: Results) -> None:
    _resolve_all(watch, row, time, "is no longer followed", results)
    forgotten = Forgotten(watch.name, watch.table.name(row))
    results.history.append(forgotten)
    if watch.table["track"]["visible"][row]:
        results.announcements.append(forgotten)
    watch.table.remove(row)


def _resolve_all(watch: MonitorState, row: int, time: float, cause: str, results: Results) -> None:
    for which in watch.table["alarms"]["firing"][row].nonzero()[0].tolist():
        _turn(watch, np.array([row]), which, time, results, cause)


def _turn(
    watch: MonitorState, rows: Ints, which: int, time: float, results: Results, cause: str = ""
) -> None:
    table = watch.table
    for row, estimate in zip(rows.tolist(), watch.estimates(rows), strict=True):
        alarm = table["alarms"][row, which]
        alarm["firing"] = not alarm["firing"]
        alarm["episode"] += alarm["firing"]
        table["unsaved"][row] = True
        if watch.spec.announced[which]:
            turn = int(alarm["episode"]) * (1 if alarm["firing"] else -1)
            results.announcements.append(watch.alert(row, which, turn, estimate, time, cause))


def apply_tick(watch: MonitorState, tick: Tick, results: Results) -> bool:
    """Judge silence, and forget devices that are long gone. True if anything changed."""
    monitor, table = watch.spec.monitor, watch.table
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
        _forget(watch, row, tick.now, results)

    by_habit = np.maximum(_SILENT_AFTER_GAPS * tracks["usual_gap"], _LEAST_SILENCE_SECONDS)
    familiar = tracks["heard"] - tracks["first_heard"] >= FAMILIAR_AFTER_SECONDS
    patience = monitor.silent_after or np.where(familiar, by_habit, 2 * _DAY)
    quiet = tick.now - tracks["heard"] > patience
    silent = (quiet & tracks["running"] | tracks["offline"]) & tracks["visible"] & ~tracks["ended"]
    firing = table["alarms"]["firing"][: len(tracks), SILENT]
    # After an outage of the agent's own, the broker may still hold what would clear a device.
    caught_up = tracks["offline"] | (
        listened >= min(monitor.silent_after or math.inf, _LEAST_SILENCE_SECONDS)
    )
    turning = np.where(firing, ~quiet & ~tracks["offline"], silent & caught_up).nonzero()[0]
    if len(turning):
        _turn(watch, turning, SILENT, tick.now, results)
    return bool(gone) or len(turning) > 0


def mark_offline(watch: MonitorState, device: str) -> None:
    if (row := watch.table.rows.get(device)) is not None:
        watch.table["track"]["offline"][row] = watch.table["unsaved"][row] = True


def shift_clock(watch: MonitorState, seconds: float) -> None:
    """Move every time that came from the gateway's clock along with it."""
    size = len(watch.table.names)
    tracks = watch.table["track"][:size]
    by_gateway = tracks["time"] != tracks["stamp"]
    for name in ("time", "began", "frame_time", "belief_time", "window_time"):
        tracks[name][by_gateway] += seconds
    for name in ("arrival", "heard", "first_heard"):
        tracks[name] += seconds
    watch.table["fields"]["arrival"][:size] += seconds
    watch.table["unsaved"][:size] = True
