"""A bank of fading-memory filters whose time scales are fixed shares of the time watched.

The signal is taken to run straight from each reading to the next. Filter k averages it with the weight
s^(p − 1), where p = 2ᵏ⁻² and the age s counts from the origin. At the age t, that looks back t/(p + 1) on
average: from most of the past to a 4,097th of it. So neither the unit of age nor the sampling matters.
"""

import math

import numpy as np

from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kinds.trend.layout import SCALES, Bank

LAGS = 1 / (2.0 ** (np.arange(SCALES) - 2) + 1)
"""How far back each filter looks, as a share of the time watched."""
_SHARES = (LAGS[:-2] - LAGS[1:-1]) / (LAGS[:-2] - LAGS[2:])
EVEN = 2  # the filter that weighs all ages alike
_SWING_MEMORY = 5  # a swing is remembered by the filter this many places longer
_SAME_AGE = 1e-9  # of the time watched


@kernel
def restart(bank: Bank, age: float, reading: float) -> None:
    bank.origin, bank.elapsed, bank.count, bank.last = age, 0.0, 1.0, reading
    for scale in range(SCALES):
        bank.means[scale] = reading


@kernel
def copy(bank: Bank, into: Bank) -> None:
    into.origin, into.elapsed, into.count, into.last = bank.origin, bank.elapsed, bank.count, bank.last
    for scale in range(SCALES):
        into.means[scale] = bank.means[scale]
    for scale in range(SCALES - 1):
        into.falls[scale] = bank.falls[scale]
    for scale in range(SCALES - 2):
        into.bends[scale] = bank.bends[scale]


@kernel
def add(bank: Bank, age: float, reading: float, observed: float) -> None:
    """Take in the line to a reading. The share `observed` of that line is no gap.

    On a line of slope b a filter settles at y − b·t·lag. Its departure from that fades by (t_before/t)^p.
    """
    before, elapsed = bank.elapsed, age - bank.origin
    bank.count += 1.0
    if elapsed - before <= _SAME_AGE * elapsed:
        bank.last += 0.25 * (reading - bank.last)
        return
    means, falls, bends = bank.means, bank.falls, bank.bends
    slope, kept = (reading - bank.last) / (elapsed - before), math.sqrt(math.sqrt(before / elapsed))
    for scale in range(SCALES):
        departure = means[scale] - bank.last + slope * before * LAGS[scale]
        means[scale] = reading - slope * elapsed * LAGS[scale] + kept * departure
        kept = _squared(kept)
    kept = before / elapsed
    for scale in range(SCALES - 1):
        kept = _squared(kept) if scale > EVEN + _SWING_MEMORY else kept
        gain = 1.0 if before == 0.0 else (1.0 - kept) * observed
        falls[scale] += gain * (min(means[scale + 1] - means[scale], 0.0) ** 2 + 1e-200 - falls[scale])
        if scale < SCALES - 2:
            bends[scale] += gain * (bend(bank, scale) ** 2 + 1e-200 - bends[scale])
    bank.elapsed, bank.last = elapsed, reading


@kernel
def _squared(share: float) -> float:
    return share * share if share > 1e-20 else 0.0  # subnormal numbers are slow


@kernel
def bend(bank: Bank, scale: int) -> float:
    """How far the next mean lies below the line from this mean to the one after. Positive if speeding up."""
    means = bank.means
    return float(means[scale] - means[scale + 1] + _SHARES[scale] * (means[scale + 2] - means[scale]))


@kernel
def lowest_mean(bank: Bank) -> float:
    """Of the filters with a long memory: the healthy level, as far as it is known."""
    means = bank.means
    return float(min(means[0], means[EVEN], means[2 * EVEN]))
