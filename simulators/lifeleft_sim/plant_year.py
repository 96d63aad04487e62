"""A year of a plant's messages, with disturbances that can each be switched off.

The machines, their wear and their noise depend on the seed alone. Each disturbance has its own random
numbers, so that switching one changes no other. With none of them, the plant is its own clean twin.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from lifeleft_sim import faults
from lifeleft_sim.faults import HOUR, MESSAGE, Fault, Messages, some_hours
from lifeleft_sim.machines import DAY, YEAR, Flags, Machine, Sensor, draw, simulate_machine

START = 1_736_121_600.0  # hour 0: Monday, 6 January 2025, UTC
DISTURBANCES = (
    "shifts",
    "weekends",
    "shutdowns",
    "outages",
    "counters",
    "clocks",
    "boots",
    "repairs",
    "restarts",
    "edits",
)
_SECONDS_A_QUEUED_MESSAGE = 1e-4


class Action(NamedTuple):
    """What happens to the agent at the start of an hour.

    `amount` is the error of the gateway's clock in seconds after "boot" and "set clock". After "edit" it is
    how far the limits stand from the true ones, for `edited_limit`.
    """

    hour: int
    kind: Literal["restart", "kill", "power off", "boot", "set clock", "edit"]
    amount: float = 0.0


@dataclass(frozen=True)
class PlantYear:
    hours: int
    machines: list[Machine]
    messages: Messages  # in order of arrival at the agent
    actions: list[Action]
    faults: list[Fault]


def edited_limit(sensor: Sensor, amount: float) -> float:
    """An `amount` of 1 makes the limit a little stricter: 7.1 becomes 7.0."""
    return round(sensor.limit * (1 - amount * (1 if sensor.rising else -1) / 71), 2)


def simulate_plant(
    machines: int = 200, hours: int = YEAR, seed: int = 0, disturbances: Collection[str] = DISTURBANCES
) -> PlantYear:
    """A larger plant starts with the machines of a smaller one."""
    if unknown := set(disturbances) - set(DISTURBANCES):
        raise ValueError(f"no such disturbance: {', '.join(sorted(unknown))}")

    def random_for(number: int, disturbance: str) -> np.random.Generator:
        return np.random.default_rng([seed, number, 1 + DISTURBANCES.index(disturbance)])

    plant = [simulate_machine(number, hours, seed) for number in range(machines)]
    sent, record = [], []
    for number, machine in enumerate(plant):
        messages, found = _send(machine, number, disturbances, partial(random_for, number))
        sent.append(messages)
        record += found
    messages = np.concatenate(sent)
    messages = messages[np.argsort(messages["arrival"], kind="stable")]
    actions: list[Action] = []
    for name, disturb in (("boots", _boots), ("restarts", _restarts), ("edits", _edits)):
        if name in disturbances:
            done, found = disturb(random_for(0, name), hours)
            actions += done
            record += found
    for fault in record:
        if fault.disturbance == "boots":
            _queue_at_broker(messages, fault)
    actions.sort(key=lambda action: action.hour)
    return PlantYear(hours, plant, messages[messages["arrival"] < hours * HOUR], actions, record)


def _send(
    machine: Machine, number: int, on: Collection[str], random_for: Callable[[str], np.random.Generator]
) -> tuple[Messages, list[Fault]]:
    hours, record = len(machine.levels), []
    resting = np.zeros(hours, np.bool_)
    for name, rest in machine.rests.items():
        if name in on:
            resting |= rest
            detail = "silent" if machine.silent_at_rest else "resting level"
            edges = np.diff(rest, prepend=False, append=False).nonzero()[0].reshape(-1, 2)
            record += [Fault(name, detail, machine.name, start, end) for start, end in edges.tolist()]
    readings, reports = _readings(machine, number, resting), faults.repair_reports(machine, number)
    if "counters" in on:
        record += faults.counter_faults(random_for("counters"), machine, readings)
    if "clocks" in on:
        record += faults.clock_faults(random_for("clocks"), machine, readings)
    if machine.silent_at_rest:
        readings = readings[~resting]
    if "outages" in on:
        record += faults.outages(random_for("outages"), machine, readings, hours)
    if "repairs" in on:
        record += faults.careless_reports(random_for("repairs"), machine, reports)
    return np.concatenate([readings, reports]), record


def _readings(machine: Machine, number: int, resting: Flags) -> Messages:
    hours = np.arange(len(resting))
    # A temperature takes a few hours to follow a start or a stop.
    response = (1 - machine.lag) * machine.lag ** np.arange(12)
    cold = np.convolve(np.concatenate([np.full(11, resting[0]), resting]), response, "valid")
    readings = np.zeros(len(hours), MESSAGE)
    readings["machine"], readings["hour"] = number, hours
    readings["stamp"] = hours * HOUR + machine.second
    readings["arrival"] = readings["stamp"] + 0.5
    readings["value"] = np.round(machine.readings + cold * (machine.resting_readings - machine.readings), 3)
    readings["counter"] = machine.counter if machine.sensor.counted else np.nan
    return readings


def _boots(random: np.random.Generator, hours: int) -> tuple[list[Action], list[Fault]]:
    """The gateway loses power twice. It boots once in 1970, and once at the time when it stopped."""
    actions, record = [], []
    for half, detail in enumerate(random.permutation(["in 1970", "at the time it stopped"]).tolist()):
        off = int((half + random.uniform(0.1, 0.7)) * hours / 2)
        on = off + int(min(draw(random, 6.0, 4.0 * DAY), hours / 20))
        error = 30.0 - START - on * HOUR if detail == "in 1970" else (off - on) * HOUR
        synchronised = on + int(random.integers(1, 7))
        actions += [Action(off, "power off"), Action(on, "boot", error), Action(synchronised, "set clock")]
        record.append(Fault("boots", detail, None, off, on))
    return actions, record


def _queue_at_broker(messages: Messages, down: Fault) -> None:
    first, last = np.searchsorted(messages["arrival"], [down.start * HOUR, down.end * HOUR])
    queued = down.end * HOUR + _SECONDS_A_QUEUED_MESSAGE * np.arange(last - first)
    messages["arrival"][first:last] = queued
    np.maximum.accumulate(messages["arrival"], out=messages["arrival"])


def _restarts(random: np.random.Generator, hours: int) -> tuple[list[Action], list[Fault]]:
    actions = [
        Action(hour, "kill" if index % 2 == 0 else "restart")
        for index, hour in enumerate(some_hours(random, 12.0, hours))
    ]
    return actions, [Fault("restarts", each.kind, None, each.hour, each.hour + 1) for each in actions]


def _edits(random: np.random.Generator, hours: int) -> tuple[list[Action], list[Fault]]:
    """Once in each quarter of a year the limits are moved, and within two weeks they are moved back."""
    actions, record = [], []
    for quarter in range(0, hours, YEAR // 4):
        moved = quarter + int(random.uniform(0.1, 0.8) * YEAR / 4)
        back = moved + int(draw(random, DAY, 14 * DAY))
        for hour, amount, detail in ((moved, 1.0, "limit moved"), (back, 0.0, "limit moved back")):
            if hour < hours:
                actions.append(Action(hour, "edit", amount))
                record.append(Fault("edits", detail, None, hour, min(back, hours) if amount else hour + 1))
    return actions, record
