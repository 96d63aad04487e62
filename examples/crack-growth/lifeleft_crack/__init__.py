"""A model kind that runs the equations of `physics.py` on a compiled particle filter."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lifeleft.kinds import DeviceHistory, ModelKind

from . import particles
from .particles import Floats, Settings
from .physics import CONSTANTS


class CrackGrowth(ModelKind):
    """A belief is each particle's damage, then each particle's logarithmic rate, and then a counter."""

    name = "crack"

    def __init__(self, parameters: Mapping[str, Any], rising: bool) -> None:
        super().__init__(parameters, rising)
        self.constants = tuple(float(parameters[name]) for name in CONSTANTS)
        self.settings = Settings(*(float(parameters[name]) for name in Settings._fields))
        self.count = int(parameters["particles"])
        if min(self.settings[1:]) <= 0 or not 10 <= self.count <= 100_000:
            raise ValueError(
                f"{', '.join(Settings._fields[1:])} should be above 0, and particles 10 to 100,000"
            )
        self.belief_size = 2 * self.count + 1

    @classmethod
    def fit(cls, history: Sequence[DeviceHistory], limit: float, rising: bool) -> dict[str, Any]:
        from .fitting import fit  # the running agent does not need scipy

        return fit(history, limit)

    def prior(self, age: float, reading: float) -> Floats:
        belief = np.zeros(self.belief_size)
        particles.prior(belief, reading, self.settings)
        return belief

    def predict(self, belief: Floats, age: float, elapsed: float) -> Floats:
        particles.predict(belief, age, elapsed, np.empty((2, self.count)), self.constants, self.settings)
        return belief

    def expected_reading(self, belief: Floats) -> tuple[float, float]:
        return particles.expected_reading(belief, self.settings)

    def update(self, belief: Floats, reading: float) -> Floats:
        result = np.zeros(self.belief_size)
        particles.update(belief, reading, np.empty(self.count), result, self.settings)
        return result

    def life_distribution(self, belief: Floats, age: float, limit: float) -> Floats:
        work = np.empty((3, self.count))  # kernels that allocate nothing compile sooner
        return particles.simulate_lives(belief, age, limit, work, self.constants, self.settings)
