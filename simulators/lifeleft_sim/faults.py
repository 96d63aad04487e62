"""What goes wrong between one machine and the agent. Each function changes messages, and says what it did."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifeleft_sim.machines import DAY, YEAR, Machine, draw

HOUR = 3600.0
MESSAGE = np.dtype(
    [
        ("machine", np.int32),
        ("hour", np.int32),  # in which it truly happened
        ("arrival", np.float64),  # true seconds since hour 0; NaN if it is lost
        ("stamp", np.float64),  # seconds since hour 0 by the sender's clock; NaN if it has no time
        ("value", np.float64),
        ("counter", np.float64),  # NaN on a machine without one
        ("replaced", np.bool_),  # the report of a repair, and not a reading
    ]
)
Messages = NDArray[Any]
BACKLOGS = ("in order", "out of order", "mixed with live", "partly lost")
_SECONDS_A_STORED_MESSAGE = 0.01


class Fault(NamedTuple):
    """A record for scoring, from hour `start` up to but not including `end`."""

    disturbance: str
    detail: str
    machine: str | None  # None for the whole plant
    start: int
    end: int


def some_hours(random: np.random.Generator, a_year: float, hours: int) -> list[int]:
    """The times of a Poisson process."""
    return sorted(random.integers(1, hours, random.poisson(a_year * hours / YEAR)).tolist())


def counter_faults(random: np.random.Generator, machine: Machine, readings: Messages) -> list[Fault]:
    """`readings` has every hour."""
    if not machine.sensor.counted:
        return []
    counter, hours, found = readings["counter"], len(readings), []
    for hour in some_hours(random, 0.7, hours):
        counter[hour:] -= counter[hour]
        found.append(("reset", hour))
    counter %= 10_000 if counter[0] < 10_000 else 65_536
    resets = {hour for _, hour in found}
    found += [
        ("wrap", hour) for hour in ((np.diff(counter) < 0).nonzero()[0] + 1).tolist() if hour not in resets
    ]
    for hour in some_hours(random, 3.0, hours):
        counter[hour] = random.choice([0, 65_535, int(counter[hour]) ^ 1 << int(random.integers(6, 16))])
        found.append(("glitch", hour))
    return [Fault("counters", detail, machine.name, hour, hour + 1) for detail, hour in found]


def clock_faults(random: np.random.Generator, machine: Machine, readings: Messages) -> list[Fault]:
    """`readings` has every hour. A clock is wrong from the start, or goes wrong later, and is corrected."""
    stamps, hours, found = readings["stamp"], len(readings), []
    if random.random() < 0.5:
        error = round(draw(random, 1.0, 200.0 * DAY) * HOUR) * random.choice([-1, 1])
        wrong = int(random.integers(1, hours)) if random.random() < 0.5 else 0
        corrected = wrong + int(draw(random, DAY, 30 * DAY)) if wrong else int(random.integers(1, hours))
        stamps[wrong:corrected] += error
        ways = ("forward", "back") if error > 0 else ("back", "forward")
        found += [(f"set {ways[0]}", wrong), (f"corrected {ways[1]}", corrected)]
    for hour in some_hours(random, 1.0, hours):
        stamps[hour] += round(draw(random, 2.0, 5.0 * YEAR) * HOUR) * random.choice([-1, 1])
        found.append(("one wrong stamp", hour))
    return [Fault("clocks", detail, machine.name, hour, hour + 1) for detail, hour in found if hour < hours]


def outages(random: np.random.Generator, machine: Machine, readings: Messages, hours: int) -> list[Fault]:
    """The machine's link is down, and it stores its readings until the link is back."""
    faults, free = [], 0
    for start in some_hours(random, 3.0, hours):
        end, backlog = start + int(draw(random, 3.0, 7.0 * DAY)), BACKLOGS[random.integers(len(BACKLOGS))]
        pause = HOUR / random.uniform(5, 50) if backlog == "mixed with live" else _SECONDS_A_STORED_MESSAGE
        lost_share, order = random.uniform(0.2, 0.8), random.random(end - start)
        if start < free:
            continue
        stored = ((start <= readings["hour"]) & (readings["hour"] < end)).nonzero()[0]
        if backlog == "out of order":
            stored = stored[np.argsort(order[: len(stored)])]
        readings["arrival"][stored] = end * HOUR + pause * np.arange(len(stored))
        if backlog == "partly lost":  # a full buffer drops its oldest
            readings["arrival"][stored[: int(lost_share * len(stored))]] = np.nan
        faults.append(Fault("outages", backlog, machine.name, start, end))
        free = end
    return faults


def repair_reports(machine: Machine, number: int) -> Messages:
    """Each is sent at once, a minute before the new part's first hour, with its time."""
    reports = np.zeros(len(machine.parts) - 1, MESSAGE)
    reports["machine"], reports["replaced"] = number, True
    reports["hour"] = [part.fitted for part in machine.parts[1:]]
    reports["arrival"] = reports["stamp"] = reports["hour"] * HOUR - 60.0
    reports["value"] = reports["counter"] = np.nan
    return reports


def careless_reports(random: np.random.Generator, machine: Machine, reports: Messages) -> list[Fault]:
    faults = []
    for report in reports:
        detail = str(random.choice(["reported without a time", "reported late", "not reported"]))
        delay = int(draw(random, 2.0, 3.0 * DAY)) if detail == "reported late" else 0
        report["arrival"] += np.nan if detail == "not reported" else delay * HOUR
        if detail == "reported without a time":
            report["stamp"] = np.nan
        hour = int(report["hour"])
        faults.append(Fault("repairs", detail, machine.name, hour, hour + delay + 1))
    return faults
