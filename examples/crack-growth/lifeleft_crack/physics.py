"""The physics of Paris-law crack growth. For other physics, change only this file.

The *damage* is one positive number that grows with age. Here it is the length of the crack.
numba compiles these functions, so use plain arithmetic and `math` in them.
"""

from numba import njit

CONSTANTS = {"exponent": 3.0}
"""First guesses of the constants in the state equation, in order. `fit` estimates them. It may be empty."""


@njit
def state_equation(damage: float, age: float, constants: tuple[float, ...]) -> float:
    """The growth of the damage in one unit of age, up to a factor that is estimated for each device.

    Paris's law is da/dN = C·ΔK^m, with ΔK = Δσ·√(πa). The factor stands for C·(Δσ·√π)^m.
    """
    return float(damage ** (constants[0] / 2))


@njit
def measurement(damage: float) -> float:
    """What a sensor without noise would read. It must only rise, or only fall, as the damage grows."""
    return damage


@njit
def failure_test(damage: float, limit: float) -> bool:
    """Whether the device has failed. `limit` is the device's limit, in the unit of the readings."""
    return damage >= limit
