"""How pumps, batteries and cracks wear: the true level after each amount of work done.

These are physical laws with a spread between units, not the models that the filters assume.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def bearing_vibration(random: np.random.Generator, hours: Floats) -> Floats:
    """RMS velocity in mm/s. A spall grows in proportion to its size, and adds to the pump's baseline."""
    baseline = random.uniform(1.6, 2.4)
    spall = 0.3 * random.lognormal(0.0, 0.3)
    doubling_hours = 520.0 * random.lognormal(0.0, 0.2)
    return baseline + spall * (np.exp2(hours / doubling_hours) - 1.0)


def cell_capacity(random: np.random.Generator, cycles: Floats) -> Floats:
    """Percent of rated capacity. A surface film takes lithium as the root of use, and plating adds a knee."""
    new = random.normal(100.0, 0.6)
    film = 0.12 * random.lognormal(0.0, 0.15)
    knee_cycles = 270.0 * random.lognormal(0.0, 0.17)
    return np.maximum(new - film * np.sqrt(cycles) - 2.0 * (cycles / knee_cycles) ** 2, 0.0)


def crack_length(random: np.random.Generator, kilocycles: Floats) -> Floats:
    """Length in mm by Paris's law with exponent 3, da/dN = C·a^1.5, up to the width of the plate."""
    notch, plate = random.normal(9.0, 0.2), 150.0
    material = 0.00148 * random.lognormal(0.0, 0.15)
    return np.asarray(np.maximum(notch**-0.5 - 0.5 * material * kilocycles, plate**-0.5) ** -2.0)
