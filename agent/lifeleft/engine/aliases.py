"""One asset under several ids, as after its sensor was swapped."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from lifeleft.engine.assets import follow_installation, shift_ages
from lifeleft.engine.clocks import recent_pace
from lifeleft.engine.effective_age import follow_points, rates_of, with_rates
from lifeleft.engine.history import LifeEnded
from lifeleft.engine.inputs import Event, Input, Offline, Readings
from lifeleft.engine.late import merge_late
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.points import AGE, GAP_END, GAP_START, TIME, at_ages
from lifeleft.engine.records import Rebuilding, Record
from lifeleft.engine.results import Forgotten, Renamed, Results
from lifeleft_filters.core.arrays import Floats

_OF_THE_LIFE = (
    "mark",
    "began",
    "first_counter",
    "watched_from",
    "checkpoints",
    "life_start",
    "installed",
    "fault",
)
_OF_THE_PLACE = ("rest_below", "rest_ceiling", "longest_rest")


def under_asset_names(given: Input, aliases: Mapping[str, str]) -> Input:
    """Before the journal, so that a replay does not depend on the list."""
    if not aliases:
        return given
    if isinstance(given, Readings):
        return given._replace(devices=list(map(aliases.get, given.devices, given.devices)))
    if isinstance(given, Event | Offline):
        return given._replace(device=aliases.get(given.device, given.device))
    return given


def join_aliases(state: MonitorState, results: Results) -> bool:
    """Make one device of each asset that has rows under its aliases. If any has, a snapshot must follow."""
    table, rows = state.table, defaultdict[str, list[int]](list)
    aliases = state.spec.assets.aliases
    for row, name in enumerate(table.names if aliases else ()):
        # `devices` may match the asset's id and not its alias, which has then been let go.
        if name and name in aliases and state.spec.config.follows(aliases[name]):
            rows[aliases[name]].append(row)
    for device, own in rows.items():
        own += [table.rows[device]] if device in table.rows else []
        for row in own:
            merge_late(state, row, results)
        _join(state, device, sorted(own, key=lambda row: table["track"]["signal_time"][row]), results)
    return bool(rows)


class _Lives:
    """All that is kept of one row, taken out of the history."""

    def __init__(self, state: MonitorState, row: int) -> None:
        monitor, device, life = state.key(row)
        self.endings = {each.life: each for each in state.history.endings(monitor, device)}
        self.points = {
            at: state.history.load((monitor, device, at), state.spec.basis) for at in {*self.endings, life}
        }
        state.history.forget(monitor, device)


def _join(state: MonitorState, device: str, rows: list[int], results: Results) -> None:
    """`rows` are in the order in which they were last heard. The last one knows the present sensor."""
    table, names = state.table, list(map(state.table.name, rows))
    results.changes += [Forgotten(state.name, name) for name in names if name != device]
    results.reports.append(Renamed(state.name, names[0], device))
    lives, *later = (_Lives(state, row) for row in rows)
    for old, new, following in zip(rows, rows[1:], later, strict=False):
        _prepend(state, old, new, lives, following)
        table.remove(old)
    row, track = rows[-1], table["track"][rows[-1]]
    table.rename(row, device)
    for life, points in lives.points.items():
        if len(points):
            state.history.rewrite((state.name, device, life), state.spec.basis, points)
    for life, ended in sorted(lives.endings.items()):
        state.history.end_life(ended._replace(device=device, life=life))
    track["visible"], track["let_go"] = track["visible"] or track["let_go"], False
    table["unsaved"][row] = table["touched"][row] = True
    state.give_limits(np.array([row]))
    follow_installation(state, np.array([row]))
    state.ask_for(row, Rebuilding.BELIEF)


def _prepend(state: MonitorState, old_row: int, new_row: int, lives: _Lives, later: _Lives) -> None:
    """Put the later lives after `lives`. Their first goes on from the old row's, unless that has ended."""
    table = state.table
    old, new = table["track"][old_row], table["track"][new_row]
    first = int(old["life"]) + bool(old["ended"])
    head, tail = lives.points.get(first, later.points[int(new["life"])][:0]), later.points.get(0)
    if tail is not None and len(head) and len(tail):
        head = head[head[:, TIME] < tail[0, TIME]]  # where both sensors sent, the new one counts
    if tail is None or not len(tail):
        if len(head) and new["life"]:  # the new id began with `replaced`
            later.endings.setdefault(0, LifeEnded(state.name, "", 0, False, None, None))
        later.points[0] = head
    elif len(head):
        shift = _shift(state, old, new, head, tail)
        later.points[0] = _joined(state, head, tail, shift)
        if not new["life"]:
            _go_on(state, old_row, new_row, shift, later.points[0])
    elif not new["life"] and old["life"] and not old["ended"] and state.spec.basis.unit_seconds:
        # The old id was reported replaced, and the new part was first heard under the new one.
        shift = max(
            old["service_age"] + (tail[0, TIME] - old["time"]) / state.spec.basis.unit_seconds - tail[0, AGE],
            0.0,
        )
        later.points[0] = at_ages(tail, tail[:, AGE] + shift)
        shift_ages(state, new_row, shift)
    lives.points |= {first + life: points for life, points in later.points.items()}
    lives.endings |= {first + life: ended for life, ended in later.endings.items()}
    new["life"] += first
    new["first_heard"] = np.fmin(new["first_heard"], old["first_heard"])
    new["replaced_at"] = max(new["replaced_at"], old["replaced_at"])
    for name in _OF_THE_PLACE:
        table["screen"][name][new_row] = table["screen"][name][old_row]


def _shift(state: MonitorState, old: Record, new: Record, head: Floats, tail: Floats) -> float:
    """What must be added to the new sensor's ages."""
    seconds, unit = tail[0, TIME] - head[-1, TIME], state.spec.basis.unit_seconds
    if unit is None:
        # The counter is the machine's if it goes on, and otherwise the new sensor's own.
        counted = old["counter"] - (old["frame_age"] - head[-1, AGE])
        first = tail[0, AGE] if new["life"] or np.isnan(new["first_counter"]) else new["first_counter"]
        between = first - counted if first >= counted else first
    else:
        between = seconds * (float(np.nan_to_num(recent_pace(old))) if state.spec.config.when else 1 / unit)
    return float(head[-1, AGE] + between - tail[0, AGE])


def _joined(state: MonitorState, head: Floats, tail: Floats, shift: float) -> Floats:
    points = at_ages(np.concatenate([head, tail]), np.append(head[:, AGE], tail[:, AGE] + shift))
    points[len(head), [GAP_START, GAP_END]] = head[-1, TIME], tail[0, TIME]
    if state.spec.model.stress_fields:
        return with_rates(points, np.append(rates_of(head), rates_of(tail)))
    return points


def _go_on(state: MonitorState, old_row: int, new_row: int, shift: float, points: Floats) -> None:
    """The present life is the old row's, so its alerts go on too."""
    table = state.table
    old, new = table["track"][old_row], table["track"][new_row]
    shift_ages(state, new_row, shift)
    for name in _OF_THE_LIFE:
        new[name] = old[name] if name != "fault" else old[name] or new[name]
    for name in ("readings", "updates", "frames"):
        new[name] += old[name]
    alerts = table["alarms"][new_row]
    alerts[:] = np.where(
        alerts["firing"] & ~table["alarms"]["firing"][old_row], alerts, table["alarms"][old_row]
    )
    alerts["episode"] = np.maximum(
        alerts["episode"],
        table["alarms"]["episode"][old_row] + (alerts["firing"] & ~table["alarms"]["firing"][old_row]),
    )
    table["checkpoints"][new_row] = table["checkpoints"][old_row]
    if state.spec.model.stress_fields:
        follow_points(new, points)
