"""Filters that clog: the pressure drop is nearly flat, and rises steeply once a cake has formed."""

import math
from dataclasses import dataclass

import numpy as np

from lifeleft_sim.textbook import Unit

_DUST_MEMORY = 40.0  # hours


@dataclass(frozen=True)
class Clogging:
    """A reading each hour, in Pa. Each filter has its own dust load, which also wanders."""

    life: float = 250.0  # the median
    spread: float = 0.55  # of the logarithm of the dust load, between filters
    noise: float = 7.0
    limit: float = 600.0

    def draw(self, count: int, seed: int = 0) -> list[Unit]:
        """The last reading of each is its third past the limit."""
        random = np.random.default_rng(seed)
        return [self._one(random) for _ in range(count)]

    def _one(self, random: np.random.Generator) -> Unit:
        expected = self.life * random.lognormal(0.0, self.spread)
        hours, kept = np.arange(1.0, 4 * expected + 10), math.exp(-1 / _DUST_MEMORY)
        swings = random.normal(0.0, 0.2, len(hours))
        for at in range(1, len(hours)):
            swings[at] = kept * swings[at - 1] + math.sqrt(1 - kept**2) * swings[at]
        load = np.cumsum(np.exp(swings)) / expected
        onset, steepness, clean = random.uniform(0.5, 0.75), random.uniform(1.7, 2.6), random.normal(50, 5)
        clogged = 0.04 * load + 0.96 * (np.maximum(load - onset, 0.0) / (1 - onset)) ** steepness
        count = int(np.searchsorted(clogged, 1.0)) + 3
        readings = clean + (self.limit - clean) * clogged[:count] + random.normal(0.0, self.noise, count)
        return Unit(hours[:count], readings, float(np.interp(1.0, clogged, hours)))
