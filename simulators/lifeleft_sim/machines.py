"""The machines of the simulated plant: when each runs, how its parts wear, and what its sensor reads.

Arrays have one entry for each calendar hour, and hour 0 begins on a Monday at midnight. A part wears only
while its machine runs. Wear and noise are shares of the way from the healthy level to the limit.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lifeleft_sim.wear import Floats

Flags = NDArray[np.bool_]
DAY, WEEK, YEAR = 24, 168, 8760


class Sensor(NamedTuple):
    """What one monitor follows."""

    name: str
    signal: str
    healthy: tuple[float, float]  # the range of the machines' healthy levels
    limit: float
    resting: float | None  # None if the sensor is powered with its machine, and so never reads at rest
    lag: float = 0.0  # the most that is left of a start or a stop after an hour
    counted: bool = False  # the machine is aged by an hour counter

    @property
    def rising(self) -> bool:
        return self.limit > self.healthy[1]


FAN = Sensor("fan", "vib", (1.5, 3.0), 7.1, 0.1)
PUMP = Sensor("pump", "vib", (1.5, 3.0), 7.1, 0.1, counted=True)
MOTOR = Sensor("motor", "temp", (55.0, 70.0), 95.0, 22.0, lag=0.3)
GEARBOX = Sensor("gearbox", "oil_bar", (4.0, 5.0), 2.5, None)
SENSORS = (FAN, PUMP, MOTOR, GEARBOX)
_MIX = (FAN, PUMP, MOTOR, FAN, PUMP, GEARBOX, FAN, PUMP, MOTOR, FAN)

SHAPES = ("linear", "quadratic", "exponential")
_SHIFTS = {(0, 24): 0.55, (6, 22): 0.3, (8, 17): 0.15}  # the first and last hour, and the share of machines
_SHUTDOWNS = ((94, 4), (203, 14), (351, 9))  # the first day, and the number of days
_MOST_WEAR = 1.6


class Part(NamedTuple):
    """One life, in calendar hours."""

    fitted: int
    onset: int | None  # None if wear has not begun by `removed`
    failed: int | None  # the first hour with the true level at or past the limit
    removed: int  # the hour of the repair, or the end of the simulation
    shape: str


@dataclass(frozen=True)
class Machine:
    name: str
    sensor: Sensor
    rests: dict[str, Flags]  # for "shifts", "weekends" and "shutdowns"
    running: Flags
    silent_at_rest: bool
    parts: list[Part]
    levels: Floats  # the truth, which no filter is shown
    readings: Floats  # what the sensor reads if the machine is running
    resting_readings: Floats
    lag: float
    counter: Floats  # the true running hours
    second: float  # of each hour, at which it takes its reading


def draw(random: np.random.Generator, low: float, high: float) -> float:
    """Evenly in the logarithm."""
    return float(low * (high / low) ** random.random())


def wear_curve(random: np.random.Generator, shape: str, progress: Floats) -> Floats:
    """0 until `progress` is 0, and 1 when it is 1."""
    progress, growth = np.clip(progress, 0.0, 2.0), random.uniform(2.0, 5.0)
    if shape == "exponential":
        return np.expm1(growth * progress) / math.expm1(growth)
    return progress if shape == "linear" else progress**2


def sensor_errors(random: np.random.Generator, hours: int) -> Floats:
    """Correlated noise, a daily cycle, and spikes that may pass the limit."""
    memory = draw(random, 0.3, 6.0)
    response = np.exp(-np.arange(math.ceil(6 * memory)) / memory)
    shocks = random.normal(0.0, draw(random, 0.01, 0.04), hours + len(response) - 1)
    noise = np.convolve(shocks, response / np.linalg.norm(response), "valid")
    cycle = random.uniform(0.0, 0.02) * np.sin(2 * math.pi * (np.arange(hours) / DAY + random.random()))
    spikes = random.uniform(0.2, 1.5, hours) * (random.random(hours) < draw(random, 0.0005, 0.005))
    return np.asarray(noise + cycle + spikes)


def simulate_machine(number: int, hours: int, seed: int) -> Machine:
    random, sensor = np.random.default_rng([seed, number]), _MIX[number % len(_MIX)]
    rests = _rests(random, hours)
    running = ~np.logical_or.reduce(list(rests.values()))
    worked = np.cumsum(running, dtype=np.float64)
    parts, worn = _wear(random, worked, healthy=random.random() < 0.3)
    healthy = random.uniform(*sensor.healthy)
    span = sensor.limit - healthy
    resting = (sensor.resting or 0.0) * random.uniform(0.8, 1.2) + random.normal(
        0.0, 0.004 * abs(span), hours
    )
    return Machine(
        name=f"{sensor.name}-{number:03}",
        sensor=sensor,
        rests=rests,
        running=running,
        silent_at_rest=random.random() < 0.35 or sensor.resting is None,
        parts=parts,
        levels=healthy + span * worn,
        readings=np.maximum(healthy + span * (worn + sensor_errors(random, hours)), 0.0),
        resting_readings=np.maximum(resting, 0.0),
        lag=sensor.lag * random.uniform(0.2, 1.0),
        counter=worked + _first_count(random, worked[-1]),
        second=float(random.integers(60, 3000)),
    )


def _first_count(random: np.random.Generator, to_come: float) -> int:
    """Half of the counters will pass 10,000 or 65,536, where a register may wrap."""
    if random.random() < 0.5:
        return int(random.choice([10_000, 65_536]) - random.uniform(0.05, 0.95) * min(to_come, 10_000))
    return int(random.integers(11_000, 40_000))


def _rests(random: np.random.Generator, hours: int) -> dict[str, Flags]:
    days, clock = np.divmod(np.arange(hours), DAY)
    first, last = list(_SHIFTS)[random.choice(len(_SHIFTS), p=list(_SHIFTS.values()))]
    overtime = (random.random(hours // WEEK + 1) < 0.1)[days // 7] & (days % 7 == 5)
    closed = np.logical_or.reduce([(start <= days) & (days < start + length) for start, length in _SHUTDOWNS])
    return {
        "shifts": (clock < first) | (clock >= last),
        "weekends": (days % 7 >= 5) & ~overtime & (random.random() < (0.3 if last == DAY else 0.75)),
        "shutdowns": closed & (random.random() < 0.7),
    }


def _wear(random: np.random.Generator, worked: Floats, healthy: bool) -> tuple[list[Part], Floats]:
    """Parts one after another. Most run for some days past the limit, and a fifth are changed before it."""
    hours = len(worked)
    parts: list[Part] = []
    worn, fitted = np.zeros(hours), 0
    if healthy:
        return [Part(0, None, None, hours, "healthy")], worn
    while fitted < hours:
        shape, length = SHAPES[random.integers(len(SHAPES))], draw(random, 300.0, 3000.0)
        begins = worked[fitted] + (0.0 if random.random() < 0.25 else random.uniform(200.0, 4000.0))
        lasts = (
            length * random.uniform(0.7, 0.95) if random.random() < 0.2 else length + random.uniform(24, 120)
        )
        onset, failed, removed = np.searchsorted(worked, begins + np.array([0.0, length, lasts])).tolist()
        curve = wear_curve(random, shape, (worked[fitted:removed] - begins) / length)
        worn[fitted:removed] = np.minimum(curve, _MOST_WEAR)
        onset = max(onset, fitted)
        parts.append(
            Part(
                fitted,
                onset if onset < removed else None,
                failed if failed < removed else None,
                removed,
                shape,
            )
        )
        fitted = removed
    return parts, worn
