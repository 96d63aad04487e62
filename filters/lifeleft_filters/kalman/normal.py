"""The normal distribution by way of Mills' ratio, which neither overflows nor loses the tails."""

import math

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel

_PEAK = 1 / math.sqrt(2 * math.pi)
_PIVOT = 3.5
_DEGREE = 12


def _exact_ratio(x: float) -> float:
    if x > 30:
        return (1 - x**-2 + 3 * x**-4 - 15 * x**-6) / x
    return math.erfc(x / math.sqrt(2)) / 2 * math.exp(x * x / 2) / _PEAK


def _flattened_ratio(nodes: Floats) -> Floats:
    """(x + pivot)·R(x), which is nearly a straight line in (x − pivot)/(x + pivot)."""
    return np.array([(x + _PIVOT) * _exact_ratio(x) for x in _PIVOT * (1 + nodes) / (1 - nodes)])


_NODES = chebyshev.chebpts1(_DEGREE + 1)
_SERIES = tuple(map(float, polynomial.polyfit(_NODES, _flattened_ratio(_NODES), _DEGREE)))


@kernel
def normal_pdf(z: float) -> float:
    """φ(z)."""
    return _PEAK * math.exp(-0.5 * z * z)


@kernel
def mills_ratio(x: float) -> float:
    """R(x) = Φ(−x)/φ(x) for x ≥ 0, to a relative 1e-8."""
    inverse = 1.0 / (x + _PIVOT)
    node = 1.0 - 2.0 * _PIVOT * inverse
    square = node * node
    # Two short chains run side by side in the processor, where one long one would wait.
    even, odd = _SERIES[_DEGREE], 0.0
    for power in range(_DEGREE - 2, -1, -2):
        even = even * square + _SERIES[power]
        odd = odd * square + _SERIES[power + 1]
    return (even + node * odd) * inverse


@kernel
def normal_cdf(z: float) -> float:
    """Φ(z)."""
    if z > 8.5:
        return 1.0
    tail = normal_pdf(z) * mills_ratio(abs(z))
    return tail if z < 0 else 1.0 - tail
