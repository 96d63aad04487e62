"""How a batch of readings gets into an update kernel, and its report gets out."""

import copy
import math
from abc import abstractmethod
from typing import Any, NamedTuple

from lifeleft_filters.core.arrays import Codes, Floats, Ints
from lifeleft_filters.core.filter import Filter, Measurements, Settings, Steps, blank_steps, device_limits
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.kalman.belief import Scale, limit_level, to_level

Arrays = tuple[Any, ...]  # the fields of a `Batch`: at every call, numba types a plain tuple much faster


class Batch(NamedTuple):
    """`Measurements`, then `Steps`."""

    beliefs: Floats
    rows: Ints
    ages: Floats
    values: Floats
    added_variances: Floats
    limits: Floats
    after: Floats
    outcomes: Codes
    statuses: Codes
    innovations: Floats


class Reading(NamedTuple):
    """One measurement, and its device's limit, on the filter's scale."""

    age: float
    level: float  # NaN if the value is out of the domain
    added_variance: float
    limit: float


class CompiledFilter(Filter):
    _prior: Floats
    _parameters: dict[str, Any]

    @abstractmethod
    def _update(self, arrays: Arrays) -> None:
        """Call the kind's update kernel. It holds the GIL, so its scratch buffers can be reused."""

    def prior(self) -> Floats:
        return self._prior.copy()

    def parameters(self) -> dict[str, Any]:
        return copy.deepcopy(self._parameters)

    def update(self, beliefs: Floats, measurements: Measurements, settings: Settings = None) -> Steps:
        rows, ages, values, added_variances, _ = measurements
        steps, limits = blank_steps(measurements, self.width), device_limits(settings, rows)
        after, outcomes, statuses, _, z = steps
        self._update((beliefs, rows, ages, values, added_variances, limits, after, outcomes, statuses, z))
        return steps


@kernel
def reading_at(batch: Batch, index: int, scale: Scale) -> Reading:
    """Under a logarithm, a variance is divided by (y − offset)²."""
    value, added_variance = batch.values[index, 0], batch.added_variances[index, 0]
    if added_variance and not math.isnan(scale.offset):
        added_variance /= (value - scale.offset) ** 2
    limit = limit_level(scale, batch.limits, index)
    return Reading(batch.ages[index], to_level(scale, value), added_variance, limit)


@kernel
def write_step(batch: Batch, index: int, outcome: int, status: float, z: float) -> None:
    """Report on one reading. `z` is its normalised innovation."""
    batch.outcomes[index], batch.statuses[index], batch.innovations[index] = outcome, status, z
    row = batch.rows[index]
    for column in range(batch.after.shape[1]):
        batch.after[index, column] = batch.beliefs[row, column]
