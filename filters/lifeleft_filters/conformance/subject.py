"""What a check is given, and how it says what is wrong."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.codes import Outcome, Status
from lifeleft_filters.core.filter import DEVICE_SETTINGS, Settings, Steps
from lifeleft_filters.model import Model

BAND = np.array([0.05, 0.5, 0.95])


class CheckError(AssertionError):
    """A kind does not do what it must."""


class NotApplicableError(Exception):
    """The check is of something that this kind does not have."""


class Subject(NamedTuple):
    """A model, and a device that it was not fitted to, whose readings run from `new` to `limit`."""

    kind: str
    fit: Callable[[float, float], Model]  # the same model, with its ages and signal multiplied by these
    model: Model
    ages: Floats
    readings: Floats
    life: float
    new: float
    limit: float
    sense: Callable[[Floats], Floats] = lambda readings: readings[:, None]  # from readings to columns
    graded: bool = False
    long_life: int = 20_000  # readings, in which a leak would show

    def at(self, share: float) -> int:
        return int(share * len(self.ages))

    def follow(
        self, readings: Floats | None = None, ages: Floats | None = None, settings: Settings = None
    ) -> Steps:
        values = self.sense(self.readings if readings is None else readings)
        return take(self.model, self.ages[: len(values)] if ages is None else ages, values, settings=settings)

    def worn(self, share: Any) -> Any:
        """The reading that lies this share of the way from new to failed."""
        return self.new + share * (self.limit - self.new)

    def lives(self, beliefs: Floats) -> Floats:
        return self.model.forecast(np.atleast_2d(beliefs), BAND, 5 * self.life).percentiles

    def median(self, belief: Floats) -> float:
        return float(self.lives(belief)[0, 1])

    def eventful(self) -> Floats:
        """The device's readings with a spike, a drop-out, a step and a repair in them."""
        readings = self.readings.copy()
        readings[[3, self.at(0.2)]], readings[self.at(0.3)] = self.worn(3), self.worn(-1)
        readings[self.at(0.5) : self.at(0.7)] += self.worn(0.4) - self.worn(0)
        return readings


def take(
    model: Model,
    ages: Floats,
    values: Floats,
    belief: Floats | None = None,
    settings: Settings = None,
    absurd: bool = False,
) -> Steps:
    """One device's readings. A plug-in may fail only on `absurd` input."""
    beliefs = (model.prior() if belief is None else belief.copy())[None]
    steps = model.update(beliefs, np.zeros(len(ages), np.int64), ages, values, settings)
    require(absurd or Outcome.MODEL_ERROR not in steps.outcomes, model.explain(Outcome.MODEL_ERROR))
    return steps


def with_limits(*limits: float | None) -> Any:
    settings = np.full(len(limits), DEVICE_SETTINGS)
    settings["limit"] = limits
    return settings


def same(one: Iterable[Any], other: Iterable[Any]) -> bool:
    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(one, other, strict=True))


def require(condition: object, otherwise: str) -> None:
    """Unlike `assert`, it also works under `python -O`."""
    if not condition:
        raise CheckError(otherwise)


def require_status(found: int, wanted: Status, when: str) -> None:
    require(found == wanted, f"{when}, the status is {Status(found).name.lower()}, not {wanted.name.lower()}")


def require_near(
    found: ArrayLike,
    wanted: ArrayLike,
    what: str,
    relative: float = 0.0,
    absolute: float = 1e-12,
    nan_ok: bool = False,
) -> None:
    """Within the larger of the two tolerances. Infinity is near only itself."""
    one, other = np.broadcast_arrays(np.asarray(found, np.float64), np.asarray(wanted, np.float64))
    with np.errstate(invalid="ignore"):
        near = np.isfinite(other) & (np.abs(one - other) <= np.maximum(relative * np.abs(other), absolute))
    near = near | (one == other) | (nan_ok & np.isnan(one) & np.isnan(other))
    if not near.all():
        at = int(np.argmin(near))
        raise CheckError(f"{what} is {one.flat[at]:.6g}, where about {other.flat[at]:.6g} was expected")
