"""Keeps alerts as they were announced when the config has changed between a kill and the next start.

The journal is then replayed under other rules or another model, which may raise other alerts. One that was
announced must not end for that reason alone, and its id must not be used again.
"""

from lifeleft.engine.alerts import alert_id
from lifeleft.engine.inputs import Announced
from lifeleft.engine.monitor_state import MonitorState
from lifeleft.engine.records import Rebuilding
from lifeleft.engine.results import Alert, Results

_MOST_EPISODES = 16  # of one alert between two snapshots


def announcements(results: Results) -> list[Announced]:
    """For the journal, after the inputs that led to these results."""
    alerts = (each for each in results.changes if isinstance(each, Alert))
    latest = {(each.estimate.monitor, each.estimate.device, each.name): each for each in alerts}
    return [Announced(*key, each.id, each.episode, each.firing) for key, each in latest.items()]


def adopt(state: MonitorState, said: Announced) -> None:
    """Under an unchanged config this changes nothing. Otherwise the alert is evaluated again soon."""
    row, names = state.row_of(said.device), state.spec.alert_names
    if row is None or said.name not in names:
        return
    if said.id != alert_id(said.monitor, said.device, state.table["track"][row], said.name, said.episode):
        return  # it was of an earlier life
    if _set(state, row, said.name, said.episode, said.firing):
        state.ask_for(row, Rebuilding.ALERTS)


def keep_firing(state: MonitorState, device: str, name: str, id_: str) -> None:
    """For a journal of an earlier version, which omits what was announced. The id gives the episode."""
    row, names = state.row_of(device), state.spec.alert_names
    if row is None or name not in names:
        return
    replayed = int(state.table["alarms"]["episode"][row, names.index(name)])
    for episode in (replayed, *range(max(replayed - _MOST_EPISODES, 1), replayed + _MOST_EPISODES)):
        if id_ == alert_id(state.name, device, state.table["track"][row], name, episode):
            _set(state, row, name, episode, True)
            return


def _set(state: MonitorState, row: int, name: str, episode: int, firing: bool) -> bool:
    """Whether that changed anything."""
    alert = state.table["alarms"][row, state.spec.alert_names.index(name)]
    if (alert["episode"], alert["firing"]) == (episode, firing):
        return False
    alert["episode"], alert["firing"], alert["streak"] = episode, firing, 0
    state.table["unsaved"][row] = True
    return True
