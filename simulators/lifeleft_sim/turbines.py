"""Machines that show their wear in many sensors at once, under loads that change, with known true lives."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lifeleft_sim.wear import Floats


class Sensor(NamedTuple):
    """It reads usual + by_load·load + by_square·load² + a change for each part's wear, which ends at 1."""

    name: str
    usual: float
    by_load: float
    by_square: float
    by_blades: float
    by_bearing: float
    noise: float


SENSORS = (
    Sensor("exhaust_c", 410.0, 120.0, 60.0, 14.0, 3.0, 2.0),
    Sensor("fuel_kg_s", 0.4, 1.1, 0.2, 0.06, 0.03, 0.01),
    Sensor("pressure_bar", 9.0, 7.0, -1.5, -0.7, -0.1, 0.08),
    Sensor("oil_c", 55.0, 12.0, 0.0, 1.0, 9.0, 0.9),
    Sensor("vib_mm_s", 1.5, 0.4, 0.5, 0.4, 1.6, 0.15),
    Sensor("speed_rpm", 9000.0, 2500.0, 0.0, -60.0, -45.0, 12.0),
    Sensor("humidity_pct", 50.0, 0.0, 0.0, 0.0, 0.0, 8.0),
)
COLUMNS = (*(sensor.name for sensor in SENSORS), "load")
REGIMES = (0.4, 0.7, 1.0)


class Run(NamedTuple):
    """One life, read at even steps from age 0 and at the moment of failure."""

    ages: Floats
    readings: Floats  # a column for each of `COLUMNS`
    wear: Floats  # the truth: about 0 when new, and 1 at failure
    life: float


@dataclass(frozen=True)
class Turbines:
    """Wear grows as e^(curvature·age/life), plus Brownian motion. Life and curvature are log-normal."""

    life: float = 1000.0
    life_spread: float = 0.25
    curvature: float = 3.5
    curvature_spread: float = 0.2
    wander: float = 0.0  # the deviation of the Brownian motion after a usual life
    interval: float = 10.0
    load: Literal["steady", "regimes", "varying"] = "steady"
    bearing_share: float = 0.0  # of machines whose bearing wears instead of their blades
    offsets: float = 0.0  # how far each machine's own sensors are off, in their noise's deviations
    spike_share: float = 0.0
    missing_share: float = 0.0

    def draw(self, count: int, seed: int = 0) -> list[Run]:
        return [self._run(np.random.default_rng([seed, number])) for number in range(count)]

    def _run(self, random: np.random.Generator) -> Run:
        ages, wear = self._wear(random)
        load = {
            "steady": np.full(len(ages), REGIMES[1]),
            "regimes": random.choice(REGIMES, len(ages)) + random.normal(0.0, 0.001, len(ages)),
            "varying": random.uniform(REGIMES[0], REGIMES[-1], len(ages)),
        }[self.load]
        usual, by_load, by_square, by_blades, by_bearing, noise = np.array([each[1:] for each in SENSORS]).T
        by_wear = by_bearing if random.random() < self.bearing_share else by_blades
        shape = len(ages), len(SENSORS)
        errors = random.normal(size=shape) + random.normal(0.0, self.offsets, len(SENSORS))
        errors += (random.random(shape) < self.spike_share) * random.choice([-40.0, 40.0], shape)
        readings = usual + np.outer(load, by_load) + np.outer(load**2, by_square) + np.outer(wear, by_wear)
        readings = np.where(random.random(shape) < self.missing_share, np.nan, readings + noise * errors)
        return Run(ages, np.column_stack([readings, load]), wear, float(ages[-1]))

    def _wear(self, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Walked in steps ten times finer than the readings, so that a brief passage of 1 counts."""
        fine = 10
        life = self.life * random.lognormal(0.0, self.life_spread)
        curvature = self.curvature * random.lognormal(0.0, self.curvature_spread)
        start, step = random.normal(0.0, 0.03), self.interval / fine
        ages = np.arange(0.0, 4 * life, step)
        wear = start + (1 - start) * np.expm1(curvature * ages / life) / np.expm1(curvature)
        wear += np.cumsum(random.normal(0.0, self.wander * np.sqrt(step / self.life), len(ages)))
        end = int(np.argmax(wear >= 1))
        read = np.append(np.arange(0, end, fine), end)
        return ages[read], wear[read]
