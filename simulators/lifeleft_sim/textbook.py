"""Fleets that wear exactly as the published models assume, with their true lives.

A filter's intervals must hold on these. Each is drawn step by step, and uses none of the filters' formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifeleft_sim.wear import Floats


class Unit(NamedTuple):
    """The readings taken while a unit was alive, and the age at which it failed."""

    ages: Floats
    readings: Floats
    life: float


@dataclass(frozen=True)
class HiddenStates:
    """A condition that worsens at random once a period, and multiplies a Weibull hazard by e^effect a step.

    The defaults are the gyroscope of Shang, Li, Liu and Sheng (2012). A row of `shows` is the probability
    of grades 1, 2, ... in one state; or, if `continuous`, the mean and deviation of a signal.
    """

    period: float = 150.0
    shape: float = 1.6
    scale: float = 960.0
    effect: float = 0.1
    moves: Sequence[Sequence[float]] = ((0.8, 0.1, 0.1), (0.0, 0.6, 0.4), (0.0, 0.0, 1.0))
    shows: Sequence[Sequence[float]] = ((0.6, 0.3, 0.1), (0.2, 0.4, 0.4), (0.2, 0.3, 0.5))
    continuous: bool = False

    def draw(self, random: np.random.Generator) -> Unit:
        """A unit fails when its cumulative hazard reaches an exponentially distributed threshold."""
        hazard_left, state = random.exponential(), 0
        readings: list[float] = []
        while True:
            emission = self.shows[state]
            readings.append(
                random.normal(emission[0], emission[1]) if self.continuous else 1.0 + _pick(random, emission)
            )
            risk = np.exp(self.effect * state)
            before, after = ((np.array([-1, 0]) + len(readings)) * self.period / self.scale) ** self.shape
            if hazard_left <= risk * (after - before):
                life = self.scale * (before + hazard_left / risk) ** (1 / self.shape)
                return Unit(
                    self.period * np.arange(len(readings), dtype=float), np.array(readings), float(life)
                )
            hazard_left -= risk * (after - before)
            state = _pick(random, self.moves[state])


def _pick(random: np.random.Generator, probabilities: Sequence[float]) -> int:
    return int(np.searchsorted(np.cumsum(probabilities[:-1]), random.random(), side="right"))


@dataclass(frozen=True)
class Wandering:
    """A Wiener process with a drift that differs between units, read with measurement noise."""

    start: float = 2.0
    start_deviation: float = 0.0
    limit: float = 12.0
    rate: float = 0.1
    rate_deviation: float = 0.02
    diffusion: float = 0.1  # the deviation of the Brownian motion after one unit of age
    noise: float = 0.2
    interval: float = 2.0

    def draw(self, random: np.random.Generator) -> Unit:
        """Walk in steps 50 times finer than the readings, so that a brief passage of the limit counts."""
        fine, step = 50, self.interval / 50
        rate = 0.0
        while rate < self.rate / 20:
            rate = random.normal(self.rate, self.rate_deviation)
        path = np.array([random.normal(self.start, self.start_deviation)])
        while path.max() < self.limit:
            increments = random.normal(rate * step, self.diffusion * np.sqrt(step), 4000)
            path = np.concatenate([path, path[-1] + np.cumsum(increments)])
        end = int(np.argmax(path >= self.limit))
        levels = path[:end:fine]
        readings = levels + random.normal(0.0, self.noise, len(levels))
        return Unit(self.interval * np.arange(len(levels), dtype=float), readings, (end - 0.5) * step)


@dataclass(frozen=True)
class Growing:
    """A signal offset + e^(log_start + rate·age + noise). The defaults are those of Sun and others (2015)."""

    offset: float = 0.1
    log_start: float = 0.2
    log_start_deviation: float = 2e-8**0.5
    rate: float = 0.005
    rate_deviation: float = 1e-4
    noise: float = 1e-3
    limit: float = 14.7
    interval: float = 4.0

    def draw(self, random: np.random.Generator) -> Unit:
        """It is the level that fails, whatever the sensor says. A negative rate gives a falling signal."""
        log_start = random.normal(self.log_start, self.log_start_deviation)
        rate = random.normal(self.rate, self.rate_deviation)
        life = (np.log(self.limit - self.offset) - log_start) / rate
        ages = np.arange(self.interval, life, self.interval)
        logs = log_start + rate * ages + random.normal(0.0, self.noise, len(ages))
        return Unit(ages, self.offset + np.exp(logs), float(life))


def draw_fleet(law: HiddenStates | Wandering | Growing, count: int, seed: int = 0) -> list[Unit]:
    random = np.random.default_rng(seed)
    return [law.draw(random) for _ in range(count)]
