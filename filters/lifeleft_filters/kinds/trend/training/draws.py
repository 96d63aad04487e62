"""The random numbers and processes from which the prior is built."""

import math

import numpy as np
from scipy.signal import lfilter

from lifeleft_filters.core.arrays import Floats


class Draws:
    def __init__(self, seed: int | list[int]) -> None:
        self.random = np.random.default_rng(seed)

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self.random.random()

    def scale(self, low: float, high: float) -> float:
        """Evenly in the logarithm."""
        return float(low * (high / low) ** self.random.random())

    def sign(self) -> float:
        return 1.0 if self.chance(0.5) else -1.0

    def correlated(self, count: int, memory: float) -> Floats:
        """A stationary first-order autoregression of variance one, with `memory` counted in steps."""
        kept = math.exp(-1 / memory)
        shocks = self.random.standard_normal(count)
        shocks[1:] *= math.sqrt(1 - kept * kept)
        return np.asarray(lfilter([1.0], [1.0, -kept], shocks))

    def smooth(self, count: int, memory: float) -> Floats:
        """A stationary process of variance about one that has a slope: a few sines of nearby periods."""
        steps = np.linspace(0, count, min(count, int(8 * count / memory) + 16))
        rates, phases = self.random.standard_normal((4, 1)) / memory, self.random.random((4, 1))
        waves = np.sin(rates * steps + 2 * math.pi * phases).sum(axis=0) / math.sqrt(2)
        return np.asarray(np.interp(np.linspace(0, count, count), steps, waves))

    def events(self, count: int, expected: float) -> Floats:
        """One at the steps where something happens, and zero elsewhere."""
        happened = np.zeros(count)
        happened[self.random.integers(count, size=self.random.poisson(min(expected, count)))] = 1.0
        return happened


def lagged(signal: Floats, memory: float) -> Floats:
    """Through a first-order lag that starts at rest, as a temperature follows a load."""
    kept = math.exp(-1 / memory)
    return np.asarray(lfilter([1 - kept], [1.0, -kept], signal - signal[0]) + signal[0])
