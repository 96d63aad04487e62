"""Seeded devices that run to failure, with their true lives."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lifeleft_sim import wear
from lifeleft_sim.wear import Floats

_STEPS = 2_000  # over ten typical lives, so that every device fails within them
_DUTY_SHAPE = 2.0  # of the gamma law of the work done between two readings


@dataclass(frozen=True)
class Equipment:
    """One type of machine, and the sensor that watches it."""

    name: str
    signal: str
    limit: float
    rising: bool
    age_unit: str
    interval: float  # the age between two readings
    noise: float  # the sensor's standard deviation
    law: Callable[[np.random.Generator, Floats], Floats]


PUMP = Equipment("pump", "vib_rms", 7.1, True, "h", 12.0, 0.1, wear.bearing_vibration)
BATTERY = Equipment("battery", "capacity_pct", 80.0, False, "cycles", 5.0, 0.25, wear.cell_capacity)
CRACK = Equipment("crack", "crack_mm", 50.0, True, "kilocycles", 1.5, 0.3, wear.crack_length)
EQUIPMENT = {each.name: each for each in (PUMP, BATTERY, CRACK)}


@dataclass(frozen=True)
class Device:
    """One life, with a reading at age 0, one each interval, and one at the moment of failure."""

    name: str
    equipment: Equipment
    life: float  # the age at which the true level reaches the limit
    ages: Floats
    levels: Floats  # the truth, which no filter is shown
    readings: Floats


def simulate_fleet(equipment: Equipment, count: int, seed: int = 0, overrun: int = 0) -> list[Device]:
    """Devices that each send `overrun` more readings after failing. A larger fleet starts with a smaller."""
    family = zlib.crc32(equipment.name.encode())
    return [
        _run_to_failure(equipment, number, np.random.default_rng([seed, family, number]), overrun)
        for number in range(1, count + 1)
    ]


def stop_early(fleet: list[Device], share: float, seed: int = 0) -> list[Device]:
    """The same fleet, with the readings of its last `share` of devices ending at 30 to 90% of life."""
    random = np.random.default_rng(seed)
    whole = len(fleet) - round(share * len(fleet))
    stopped = []
    for device in fleet[whole:]:
        kept = slice(int(np.searchsorted(device.ages, random.uniform(0.3, 0.9) * device.life)))
        ages, levels, readings = device.ages[kept], device.levels[kept], device.readings[kept]
        stopped.append(replace(device, ages=ages, levels=levels, readings=readings))
    return fleet[:whole] + stopped


def _run_to_failure(equipment: Equipment, number: int, random: np.random.Generator, overrun: int) -> Device:
    grid = equipment.interval * np.arange(_STEPS + 1, dtype=np.float64)
    work = random.gamma(_DUTY_SHAPE, equipment.interval / _DUTY_SHAPE, _STEPS)
    path = equipment.law(random, np.concatenate([[0.0], np.cumsum(work)]))
    margin = (equipment.limit - path) * (1.0 if equipment.rising else -1.0)
    past = int(np.argmax(margin <= 0))
    share = margin[past - 1] / (margin[past - 1] - margin[past])
    life = round(float(grid[past - 1] + equipment.interval * share), 3)
    ages = np.concatenate([grid[grid < life], [life], grid[grid > life][:overrun]])
    levels = np.interp(ages, grid, path)
    readings = np.round(levels + random.normal(0.0, equipment.noise, len(ages)), 3)
    return Device(f"{equipment.name}-{number:02}", equipment, life, ages, levels, readings)
