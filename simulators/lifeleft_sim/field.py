"""One signal as a plant would send it: correlated noise, a daily cycle, spikes, and perhaps wear.

Sizes are shares of the way from the healthy level to the limit, and times count in readings.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lifeleft_sim.wear import Floats

Range = tuple[float, float]


@dataclass(frozen=True)
class Site:
    """The ranges from which each device's conditions are drawn, evenly in the logarithm."""

    noise: Range = (0.005, 0.08)
    noise_memory: Range = (0.3, 100.0)  # at 100, neighbouring readings correlate 0.99
    cycle: Range = (0.005, 0.1)  # the amplitude
    day: Range = (12.0, 3000.0)
    spike_rate: Range = (0.001, 0.03)
    wear_length: Range = (150.0, 3000.0)


class Device(NamedTuple):
    """The true level rises from `onset` and reaches the limit at `life`. Both are infinite if healthy."""

    ages: Floats
    readings: Floats
    limit: float
    rising: bool
    onset: float
    life: float


def _exponential(random: np.random.Generator, progress: Floats) -> Floats:
    growth = random.uniform(1.5, 6.0)
    return np.expm1(growth * progress) / math.expm1(growth)


def _late(random: np.random.Generator, progress: Floats) -> Floats:
    way = random.integers(3)
    return _exponential(random, progress) if way == 0 else progress ** (1.0 if way == 1 else 2.0)


WEAR: dict[str, Callable[[np.random.Generator, Floats], Floats]] = {
    "linear": lambda random, progress: progress,
    "exponential": _exponential,
    "late": _late,
}


def healthy_device(random: np.random.Generator, site: Site, readings: int) -> Device:
    return _observe(random, site, np.zeros(readings), math.inf, math.inf)


def wearing_device(random: np.random.Generator, site: Site, wear: str) -> Device:
    """Its readings go on for a fifth of the wear phase after it has failed."""
    length = _draw(random, site.wear_length)
    onset = random.uniform(500, 4000) if wear == "late" else 0.0
    progress = np.maximum(np.arange(onset + 1.2 * length) - onset, 0.0) / length
    return _observe(random, site, WEAR[wear](random, progress), onset, onset + length)


def _draw(random: np.random.Generator, bounds: Range) -> float:
    low, high = bounds
    return float(low * (high / low) ** random.random()) if low else 0.0


def _observe(random: np.random.Generator, site: Site, worn: Floats, onset: float, life: float) -> Device:
    """Add the site's disturbances, and put it all in units of the device's own."""
    ticks = np.arange(len(worn), dtype=np.float64)
    seen = worn + _noise(random, site, len(worn)) + _cycle(random, site, ticks)
    seen += _spikes(random, site, len(worn))
    span = _draw(random, (1e-3, 1e3)) * random.choice([-1.0, 1.0])
    baseline, interval = span * random.uniform(-5, 5), _draw(random, (1e-3, 1e3))
    return Device(
        ticks * interval,
        baseline + span * seen,
        baseline + span,
        bool(span > 0),
        onset * interval,
        life * interval,
    )


def _noise(random: np.random.Generator, site: Site, count: int) -> Floats:
    """First-order autoregressive, and in half of the devices partly white."""
    memory = _draw(random, site.noise_memory)
    response = np.exp(-np.arange(math.ceil(6 * memory)) / memory)
    shocks = random.normal(size=count + len(response) - 1)
    slow = np.convolve(shocks, response / np.linalg.norm(response), "valid")
    white = max(random.uniform(-0.6, 0.6), 0.0)
    return _draw(random, site.noise) * (
        math.sqrt(1 - white) * slow + math.sqrt(white) * random.normal(size=count)
    )


def _cycle(random: np.random.Generator, site: Site, ticks: Floats) -> Floats:
    """A sine, or in a quarter of the devices the flatter top and bottom of day and night shifts."""
    wave = np.sin(2 * math.pi * (ticks / _draw(random, site.day) + random.random()))
    return _draw(random, site.cycle) * (np.tanh(4 * wave) if random.random() < 0.25 else wave)


def _spikes(random: np.random.Generator, site: Site, count: int) -> Floats:
    """Mostly toward the limit and often past it. One in ten lasts two readings."""
    sizes = random.uniform(0.2, 3.0, count) * random.choice([-1.0, 1.0], count, p=[0.25, 0.75])
    spikes: Floats = sizes * (random.random(count) < _draw(random, site.spike_rate))
    spikes[1:] += spikes[:-1] * (random.random(count - 1) < 0.1)
    return spikes
