"""Runs a simulated plant through the engine and the store, as the agent would, on a simulated clock."""

import contextlib
import itertools
import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import scratch
from lifeleft.config.load import load_config
from lifeleft.engine.announcements import announcements
from lifeleft.engine.engine import Engine
from lifeleft.engine.inputs import ClockJump, Event, Input, Readings, Rebuild, Tick
from lifeleft.engine.results import Alert, Estimate, Results
from lifeleft.monitors import load_monitors
from lifeleft.service.events import read_event
from lifeleft.store.store import Commit, open_store
from lifeleft_filters.core.codes import Status
from lifeleft_sim.faults import HOUR, Messages
from lifeleft_sim.machines import DAY, SENSORS
from lifeleft_sim.plant_year import START, Action, PlantYear, edited_limit

RULE = "plan-work"
SOURCE = '[[source]]\ntopic = "plant/{device}/data"\ntime = "ts"\n'
FORECAST_EVERY = 23  # hours, so that the comparisons fall at every time of day


def monitors_text(edit: float = 0.0) -> str:
    """Default settings and one rule."""
    return "".join(
        f'[[monitor]]\nname = "{sensor.name}"\ndevices = "{sensor.name}-*"\nsignal = "{sensor.signal}"\n'
        f"fails_{'above' if sensor.rising else 'below'} = {edited_limit(sensor, edit)}\n"
        + ('age = "hours"\n' if sensor.counted else "")
        + f'alert = [{{name = "{RULE}", within = "14d"}}]\n'
        for sensor in SENSORS
    )


def event_payload(stamp: float) -> dict[str, Any]:
    return {"event": "replaced"} if math.isnan(stamp) else {"event": "replaced", "time": START + stamp}


@dataclass
class Episode:
    """One firing of an alert, in true hours."""

    id: str
    summary: str
    start: int
    end: float = math.inf


@dataclass
class Outcome:
    """What a user was told."""

    alerts: dict[tuple[str, str], list[Episode]] = field(default_factory=lambda: defaultdict(list))
    medians: dict[tuple[str, int], float] = field(default_factory=dict)  # by machine and hour, if degrading
    rejected: Counter[str] = field(default_factory=Counter)

    def note_alert(self, machine: str, name: str, id: str, firing: bool, summary: str, hour: int) -> None:
        episodes = self.alerts[machine, name]
        if episodes and episodes[-1].end == math.inf and firing != (episodes[-1].id == id):
            episodes[-1].end = hour
        if firing and not (episodes and episodes[-1].id == id):
            episodes.append(Episode(id, summary, hour))


class SimulatedAgent:
    """The steps of the agent's pipeline. It commits once a simulated day, and before it stops."""

    def __init__(self, folder: Path, monitors: str) -> None:
        self.folder, self.monitors, self.outcome = folder, monitors, Outcome()
        self.hour, self.clock_error, self.rebuilds = 0, 0.0, 0
        self._stack = contextlib.ExitStack()
        self.start()

    @property
    def now(self) -> float:
        return START + self.hour * HOUR + self.clock_error

    def start(self, rebooted: bool = False) -> None:
        (path := self.folder / "lifeleft.toml").write_text(SOURCE + self.monitors)
        config = load_config(path)
        self.tolerance, self.listening_since = config.sources[0].clock_tolerance, self.now
        self.store = self._stack.enter_context(open_store(config.state.dir, config.limits.finished_lives))
        self.engine = Engine(load_monitors(config), config.limits.devices, self.store.lives)
        self._pending, self.up = Commit(), True
        restored = self.store.restore(self.engine)
        firing = {alert.id: alert for alert in self.engine.firing()}
        for episodes in self.outcome.alerts.values():
            if episodes and episodes[-1].end == math.inf and episodes[-1].id not in firing:
                episodes[-1].end = self.hour
        self._note(Results(changes=[*firing.values(), *restored.changes]))
        # After a reboot the agent can see only that its clock is behind the last arrival.
        if rebooted and (jump := self.now - self.engine.latest_arrival()) < 0:
            self.apply(ClockJump(jump))
        self.commit(snapshot=True)
        self.rebuild()

    def stop(self, killed: bool = False) -> None:
        self.commit(snapshot=not killed)
        self.close()

    def close(self) -> None:
        self._stack.close()
        self.up = False

    def apply(self, given: Input) -> bool:
        results = Results()
        if (kept := self.engine.apply(given, results)) is not None:
            self._pending.inputs.extend([kept, *announcements(results)])
        self._note(results)
        return kept is not None

    def rebuild(self) -> None:
        while self.engine.may_need_rebuild and self.apply(Rebuild(self.now)):
            self.rebuilds += 1

    def commit(self, snapshot: bool = False) -> None:
        self.store.commit(self._pending)
        self._pending, results = Commit(), Results()
        if snapshot or self.store.snapshot_is_due(self.engine):
            self.store.snapshot(self.engine, results)
        self._note(results)

    def edit(self, monitors: str) -> None:
        """A reload, which does what a restart does."""
        self.monitors = monitors
        self.stop()
        self.start()

    def estimates(self) -> Iterator[Estimate]:
        for state in self.engine.monitors.values():
            if state.table.rows:
                yield from state.estimates(np.array(list(state.table.rows.values())))

    def _note(self, results: Results) -> None:
        for each in results.changes:
            if isinstance(each, Alert):
                machine = each.estimate.device
                self.outcome.note_alert(machine, each.name, each.id, each.firing, each.summary, self.hour)
        for rejected in results.rejections:
            self.outcome.rejected[rejected.reason] += rejected.number


def run_plant(plant: PlantYear, batch_hours: int = 1, trace: str | None = None) -> Outcome:
    """Silence is judged, and rebuilds are done, after each batch. `trace` names a machine to print."""
    edges = np.searchsorted(plant.messages["arrival"], HOUR * np.arange(plant.hours + 1))
    actions = defaultdict(list)
    for action in plant.actions:
        actions[action.hour].append(action)
    stops = {
        *range(0, plant.hours, batch_hours),
        *range(0, plant.hours, FORECAST_EVERY),
        *actions,
        plant.hours,
    }
    with scratch() as folder, contextlib.closing(SimulatedAgent(folder, monitors_text())) as agent:
        inputs = _Inputs(plant, agent)
        for first, end in itertools.pairwise(sorted(stops)):
            for action in actions[first]:
                _act(agent, action)
            agent.hour = end
            if not agent.up:
                continue
            for given in inputs.of(plant.messages[edges[first] : edges[end]]):
                agent.apply(given)
            agent.apply(Tick(agent.now, agent.listening_since))
            agent.rebuild()
            if first // DAY != end // DAY:
                agent.commit()
            for estimate in agent.estimates() if agent.hour % FORECAST_EVERY == 0 else ():
                if estimate.status == Status.DEGRADING:
                    agent.outcome.medians[estimate.device, agent.hour] = estimate.percentiles[1]
                if estimate.device == trace:
                    print(
                        f"hour {agent.hour}: {estimate.status.name.lower()}, age {estimate.age:.0f}, level "
                        f"{estimate.level:.2f}, median {estimate.percentiles[1]:.0f}",
                        *estimate.flags,
                    )
        return agent.outcome


def _act(agent: SimulatedAgent, action: Action) -> None:
    if action.kind == "boot":
        agent.clock_error = action.amount
        agent.start(rebooted=True)
    elif action.kind == "set clock":
        jump, agent.clock_error = action.amount - agent.clock_error, action.amount
        agent.listening_since += jump
        agent.apply(ClockJump(jump))
    elif action.kind == "edit":
        agent.monitors = monitors_text(action.amount)
        if agent.up:
            agent.edit(agent.monitors)
    elif agent.up:
        agent.stop(killed=action.kind != "restart")
        if action.kind != "power off":
            agent.start()


class _Inputs:
    """Does the decoder's work on columns, which is many times quicker than through JSON."""

    def __init__(self, plant: PlantYear, agent: SimulatedAgent) -> None:
        self._machines, self._agent = plant.machines, agent
        self._names = np.array([machine.name for machine in plant.machines], dtype=object)
        self._fields = (*dict.fromkeys(sensor.signal for sensor in SENSORS), "hours")
        self._columns = np.array([self._fields.index(machine.sensor.signal) for machine in plant.machines])

    def of(self, messages: Messages) -> Iterator[Input]:
        first = 0
        for last in [*messages["replaced"].nonzero()[0].tolist(), len(messages)]:
            if last > first:
                yield self._readings(messages[first:last])
            if last < len(messages):
                yield from self._event(messages[last])
            first = last + 1

    def _readings(self, messages: Messages) -> Readings:
        values = np.full((len(messages), len(self._fields)), np.nan)
        values[np.arange(len(messages)), self._columns[messages["machine"]]] = messages["value"]
        values[:, -1] = messages["counter"]
        stamps, arrivals = START + messages["stamp"], START + messages["arrival"] + self._agent.clock_error
        ahead = (stamps > arrivals + self._agent.tolerance).nonzero()[0].tolist()
        readings = Readings(self._names[messages["machine"]].tolist(), stamps, arrivals, self._fields, values)
        return readings.with_future_times({index: stamps[index] for index in ahead})

    def _event(self, message: Messages) -> Iterator[Event]:
        machine = self._machines[message["machine"]]
        payload = json.dumps(event_payload(float(message["stamp"]))).encode()
        arrival = START + float(message["arrival"]) + self._agent.clock_error
        event = read_event(machine.sensor.name, machine.name, payload, arrival, retained=False)
        if isinstance(event, Event):
            yield event
        else:
            self._agent.outcome.rejected[event.reason] += 1
