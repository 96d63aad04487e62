"""Kind `exponential`: ln(signal − offset) is a straight line in age, learnt from each device alone.

Sun Guoxi and others, Acta Electronica Sinica 43(6), 2015.
"""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from lifeleft_filters.core.arrays import Floats, Ints
from lifeleft_filters.core.document import Limited, checked, limit_key
from lifeleft_filters.core.records import Records, one_record
from lifeleft_filters.kalman.batch import Arrays
from lifeleft_filters.kalman.forecaster import Forecaster
from lifeleft_filters.kinds.exponential import recursion

Spread = Annotated[float, Field(ge=0, lt=1e60)]


class Parameters(Limited):
    """ln(signal − offset) = start + rate·age + noise. All but the limit and offset describe that logarithm.

    The start, rate and noise are starting values, which a device's own readings may overrule.
    """

    offset: float = 0.0
    start: float | None = Field(None, gt=-700, lt=700)
    start_sd: Spread | None = None
    rate: float | None = Field(None, gt=-1e60, lt=1e60)
    rate_sd: Spread | None = None
    start_rate_correlation: float | None = Field(None, ge=-1, le=1)
    noise_sd: float | None = Field(None, gt=1e-60, lt=1e60)
    limit_sd: Spread | None = None
    horizon: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _check_prior(self) -> Self:
        for key in ("start", "rate"):
            if (getattr(self, key) is None) != (getattr(self, f"{key}_sd") is None):
                raise ValueError(f"needs {key} and {key}_sd together, or neither")
        if self.start is not None and self.rate is None:
            raise ValueError("start is of no use without rate; give both, or leave start out")
        self.check_rate(self.rate)
        return self


def from_parameters(parameters: dict[str, Any]) -> "Exponential":
    return Exponential(checked(Parameters, parameters))


def from_limit(limit: float, rising: bool, offset: float | None) -> "Exponential":
    return from_parameters(limit_key(limit, rising) | {"offset": offset or 0.0})


class Exponential(Forecaster):
    def __init__(self, given: Parameters) -> None:
        super().__init__(given.limit, given.rising, given.offset, recursion.BELIEF.itemsize // 8, 1)
        self._parameters = given.plain()
        optional = given.start, given.start_sd, given.rate, given.rate_sd, given.noise_sd, given.horizon
        start, start_sd, rate, rate_sd, noise_sd, horizon = np.array(optional, float)  # NaN for None
        covariance = (given.start_rate_correlation or 0.0) * start_sd * rate_sd
        prior = self._sign * start, self._sign * rate, start_sd**2, covariance, rate_sd**2
        others = (given.limit_sd or 0.0) ** 2, prior, noise_sd**2, horizon
        self._line = one_record(recursion.LineParameters, self._scale[0], *others)

    def _update(self, arrays: Arrays) -> None:
        recursion.update(self._line, arrays)

    def _fill_mixtures(self, beliefs: Floats, limits: Floats, components: Records, ends: Ints) -> None:
        recursion.fill_mixtures(self._line, beliefs, limits, components, ends)
