"""A plan of future stress, and the age at which it has used up some effective age."""

import math
from typing import NamedTuple

import numpy as np

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.jit import kernel


class Plan(NamedTuple):
    """Steps of constant stress. Before the first, a device keeps its recent duty."""

    starts: Floats  # rising, in the age unit; or with `dated`, in seconds since 1970
    values: Floats  # a row a step and a column a stress; NaN leaves that stress as it has lately been
    dated: bool = False
    period: float = math.inf  # in the age unit, if the steps repeat
    origin: float = math.nan  # a time at which they began to repeat; NaN for now

    @classmethod
    def constant(cls, values: Floats) -> "Plan":
        return cls(np.zeros(1), values[None])

    @property
    def needs_time(self) -> bool:
        return self.dated or not math.isnan(self.origin)

    def starts_from(self, times: Floats, paces: Floats) -> Floats:
        """For each device, as ages from now. `paces` are in age units a second."""
        if self.dated:
            return np.asarray((self.starts - times[:, None]) * paces[:, None])
        passed = (
            np.zeros(len(times)) if math.isnan(self.origin) else (times - self.origin) * paces % self.period
        )
        return np.asarray(self.starts - passed[:, None])


@kernel
def _age_at(left: float, starts: Floats, factors: Floats, period: float, duty: float) -> float:
    """The first age at which the integral of the factor reaches `left`."""
    if not 0.0 < left < math.inf or math.isnan(starts[0]):
        return left if not left > 0.0 or left == math.inf else math.nan
    if left <= duty * starts[0]:
        return left / duty
    left, shift = left - duty * max(starts[0], 0.0), 0.0
    for _ in range(3):  # the rest of this period, and then the last one, which rounding may overrun
        whole = 0.0
        for step in range(len(starts)):
            end = starts[step + 1] if step + 1 < len(starts) else starts[0] + period
            start, factor = max(starts[step] + shift, 0.0), factors[step]
            if factor > 0.0:
                used = factor * max(end + shift - start, 0.0)
                if left <= used:
                    return float(start + left / factor)
                left, whole = left - used, whole + factor * (end - starts[step])
        if period == math.inf or not whole > 0.0:
            break
        periods = max(np.ceil(left / whole) - 1.0, 0.0)
        left, shift = left - periods * whole, shift + (periods + 1.0) * period
    return math.inf


@kernel
def ages_under(lives: Floats, starts: Floats, factors: Floats, period: float, duties: Floats) -> Floats:
    """From lives in effective age. Each array has a row a device. A plan that ends idle may give infinity."""
    ages = np.empty(lives.shape)
    for row in range(len(lives)):
        for column in range(lives.shape[1]):
            ages[row, column] = _age_at(lives[row, column], starts[row], factors[row], period, duties[row])
    return ages
