"""Random numbers that depend only on a counter. A belief holds the counter, so a replay is exact."""

import math

import numpy as np
from numba import njit


@njit
def _bits(counter: int) -> np.uint64:
    """The mixing function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@njit
def uniform(counter: int) -> float:
    return int(_bits(counter) >> np.uint64(11)) / 2.0**53


@njit
def normal(counter: int) -> float:
    """The sum of five uniform numbers. It is nearly normal, ends at 3.9 deviations, and is quick."""
    bits, total = _bits(counter), 0
    for part in range(5):
        total += int((bits >> np.uint64(12 * part)) & np.uint64(4095))
    return (total - 2.5 * 4095) * (math.sqrt(12 / 5) / 4096)
