"""Calls an author's methods, each on its own copy of the belief, and checks what they return."""

import math
from typing import Any

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.kinds.plugins.faults import ResultError
from lifeleft_filters.kinds.plugins.interface import ModelKind
from lifeleft_filters.kinds.plugins.life_table import Tabulated, tabulate


class Calls:
    def __init__(self, model: ModelKind, horizon: float) -> None:
        size = getattr(model, "belief_size", None)
        if not isinstance(size, int | np.integer) or size < 1:
            raise ResultError(f"its belief_size should be a whole number above 0, not {size!r}")
        self._model, self._horizon, self.size = model, horizon, int(size)

    def prior(self, age: float, reading: float) -> Floats:
        return self._belief("prior", self._model.prior(age, reading))

    def predict(self, belief: Floats, age: float, elapsed: float) -> Floats:
        return self._belief("predict", self._model.predict(belief.copy(), age, elapsed))

    def update(self, belief: Floats, reading: float) -> Floats:
        return self._belief("update", self._model.update(belief.copy(), reading))

    def expected_reading(self, belief: Floats) -> tuple[float, float]:
        returned = self._model.expected_reading(belief.copy())
        try:
            mean, sd = map(float, returned)
        except (TypeError, ValueError):
            raise ResultError("expected_reading did not return two numbers") from None
        if not (math.isfinite(mean) and 0 <= sd < math.inf):
            raise ResultError(f"expected_reading returned a mean of {mean:g} and a deviation of {sd:g}")
        return mean, sd

    def life(
        self, belief: Floats, age: float, limit: float, earlier: Floats | None = None
    ) -> Tabulated | None:
        distribution = self._model.life_distribution(belief.copy(), age, limit)
        return None if distribution is None else tabulate(distribution, self._horizon, earlier)

    def _belief(self, method: str, returned: Any) -> Floats:
        if returned is None:
            raise ResultError(f"{method} returned None, not a belief")
        belief = np.asarray(returned, np.float64)
        if belief.shape != (self.size,):
            raise ResultError(f"{method} returned the shape {belief.shape}, but belief_size is {self.size}")
        if not np.isfinite(belief).all():
            raise ResultError(f"{method} returned NaN or infinity")
        return belief
