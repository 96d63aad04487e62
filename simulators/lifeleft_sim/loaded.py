"""Equipment whose wear follows its load, by physics that no filter assumes.

A crack grows by Paris's law with a threshold, in a part whose stress follows the load. So the pace is no pure
power of the load, and it depends on the crack's length too. An overload also slows the growth for a while, so
the order of loads matters, as it does not under Miner's rule.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lifeleft_sim.wear import Floats

LIMIT, RATED = 20.0, 100.0  # mm, and percent
_NOTCH, _EXPONENT, _GROWTH = 5.0, 3.0, 2.2e-4  # mm; Paris's m; and C, for about 2,000 h at the rated load
_THRESHOLD = 0.15 * math.sqrt(_NOTCH)  # of the stress intensity, in units of load·√mm
_RETARDATION, _PLASTIC_ZONE = 0.3, 0.3  # Wheeler's exponent, and mm
_NOISE, _MOST_READINGS = 0.08, 5000

Duty = Callable[[float], float]
"""The load in percent at an age."""


class LoadedLife(NamedTuple):
    """Each load is that of the interval before its reading."""

    ages: Floats
    loads: Floats
    levels: Floats  # the truth, which no filter is shown
    readings: Floats
    life: float  # infinite if it outlasts the simulation


class Shaft:
    """A cracked shaft, which the caller runs a step at a time."""

    def __init__(self, random: np.random.Generator) -> None:
        self._random, self._material = random, _GROWTH * random.lognormal(0.0, 0.15)
        self.length, self._peak, self._peak_length = random.normal(_NOTCH, 0.1), 0.0, 0.0

    def run(self, hours: float, load: float) -> float:
        """Return a reading of the crack afterwards."""
        intensity = load / RATED * math.sqrt(self.length)
        if intensity >= self._peak or self.length > self._peak_length + _PLASTIC_ZONE:
            self._peak, self._peak_length = intensity, self.length
        slowed = (intensity / self._peak) ** _RETARDATION if self._peak else 1.0
        rate = self._material * max(intensity**_EXPONENT - _THRESHOLD**_EXPONENT, 0.0) * slowed
        self.length += min(rate * hours * self._random.gamma(4.0, 0.25), LIMIT)
        return round(self.length + self._random.normal(0.0, _NOISE), 3)


def run_to_failure(
    random: np.random.Generator, duty: Duty, interval: float = 10.0, overrun: int = 0
) -> LoadedLife:
    """With a reading each `interval` hours, up to the first past the limit and `overrun` more."""
    shaft, life = Shaft(random), math.inf
    rows = [(0.0, duty(0.0), shaft.run(0.0, duty(0.0)), shaft.length)]
    while len(rows) <= _MOST_READINGS and rows[-1][0] < life + overrun * interval:
        age, before = rows[-1][0], shaft.length
        rows.append((age + interval, load := duty(age), shaft.run(interval, load), shaft.length))
        if before < LIMIT <= shaft.length:
            life = age + interval * (LIMIT - before) / (shaft.length - before)
    ages, loads, readings, levels = np.array(rows).T
    return LoadedLife(ages, loads, levels, readings, life)


def history_csv(seed: int, duties: Sequence[Duty]) -> str:
    """A shaft run to failure for each duty, as `lifeleft fit` reads it."""
    lines = ["device,age,load_pct,shaft_crack_mm"]
    for number, duty in enumerate(duties):
        run = run_to_failure(np.random.default_rng([seed, number]), duty)
        rows = zip(run.ages, run.loads, run.readings, strict=True)
        lines += [f"shaft-{number:02},{age:g},{load:g},{reading:g}" for age, load, reading in rows]
    return "\n".join(lines) + "\n"


def stepped(before: float, after: float, at: float) -> Duty:
    return lambda age: before if age < at else after
