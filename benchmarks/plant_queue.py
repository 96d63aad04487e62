"""How long the rebuilds take after a change of model, for devices with two years of hourly readings."""

import contextlib
import time
from typing import NamedTuple

import numpy as np

from benchmarks.harness import scratch
from benchmarks.plant_run import SimulatedAgent
from lifeleft.engine.inputs import Readings, Rebuild
from lifeleft.engine.migration import Layout, page_of, restore_page
from lifeleft.engine.results import Results
from lifeleft_sim.faults import HOUR
from lifeleft_sim.machines import YEAR, sensor_errors
from lifeleft_sim.plant_year import START

_AGE, _ORIGINALS, _WEAR_HOURS = 2 * YEAR, 10, 2000


class QueueTimes(NamedTuple):
    """In seconds of CPU."""

    worn: float  # until the worn devices, one in ten, are rebuilt
    every: float
    longest_portion: float


class _PausedAgent(SimulatedAgent):
    def rebuild(self) -> None:
        """Leaves the queue to the caller."""


def _monitor(limit: float) -> str:
    return (
        f'[[monitor]]\nname = "fan"\nsignal = "vib"\nfails_above = {limit}\n'
        'alert = [{name = "plan-work", within = "14d"}]\n'
    )


def _fill(agent: SimulatedAgent, devices: int) -> None:
    """Ten machines are simulated, of which the last is worn. The others are copies of their state."""
    hours, state = np.arange(_AGE), agent.engine.monitors["fan"]
    for number in range(_ORIGINALS):
        wear = 0.7 * np.maximum(1 + (hours - _AGE) / _WEAR_HOURS, 0) * (number == _ORIGINALS - 1)
        values = 2 + 5 * (wear + sensor_errors(np.random.default_rng(number), _AGE))
        times = START + HOUR * hours
        agent.apply(Readings([f"fan-{number}"] * _AGE, times, times, ("vib",), values[:, None]))
    agent.hour = _AGE
    agent.commit(snapshot=True)
    copies, basis = np.arange(_ORIGINALS, devices), state.spec.basis
    page = page_of(state, copies % _ORIGINALS)._replace(names=[f"fan-{row}" for row in copies])
    restore_page(state, Layout.of(state.spec), page, Results())
    state.table["unsaved"][copies] = True
    histories = [state.history.load(state.key(row), basis) for row in range(_ORIGINALS)]
    for row in copies.tolist():
        state.history.rewrite(state.key(row), basis, histories[row % _ORIGINALS])


def queue_times(devices: int) -> QueueTimes:
    with scratch() as folder, contextlib.closing(_PausedAgent(folder, _monitor(7.1))) as agent:
        _fill(agent, devices)
        agent.edit(_monitor(9.0))
        agent.engine.warm_up()
        waiting = agent.engine.monitors["fan"].table["track"]["rebuild"][:devices]
        if not waiting.all():
            raise RuntimeError("the changed limit caused no rebuild, so there is nothing to measure")
        portions, worn = [], 0.0
        while waiting.any():
            began, worn_waiting = time.process_time(), waiting[_ORIGINALS - 1 :: _ORIGINALS].any()
            agent.apply(Rebuild(agent.now))
            portions.append(time.process_time() - began)
            worn += portions[-1] * worn_waiting
        return QueueTimes(worn, sum(portions), max(portions))
