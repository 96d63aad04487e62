"""The acceleration factor A of a stress: ln A = coefficient·z, where z is 0 at the reference."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from lifeleft_filters.core.arrays import Floats
from lifeleft_filters.core.document import Part
from lifeleft_filters.core.jit import kernel
from lifeleft_filters.core.records import Records, record_dtype
from lifeleft_filters.core.stress import LAWS, Law

ARRHENIUS, POWER, EXPONENTIAL = range(len(LAWS))

_KELVIN, _KELVIN_PER_EV = 273.15, 11604.5
_COLDEST = -100.0  # °C; below it are only the codes of broken sensors
_NOISE_AT_NO_LOAD = 0.05  # of the reference
_LOG_LEAST_FACTOR, _LOG_GREATEST_FACTOR = math.log(1e-9), math.log(1e6)
_RANGE_TOLERANCE = 0.05  # of its width, for a stress that was measured and so has noise


class Stress(Part):
    """A field that makes wear faster or slower. Under the Arrhenius law it is in degrees Celsius."""

    field: str = Field(min_length=1)
    law: Law
    reference: float
    coefficient: float
    error: float = Field(0.0, ge=0)  # the standard error of the coefficient
    range: tuple[float, float] | None = None  # in which the law is known to hold

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.law == "power" and self.reference <= 0:
            raise ValueError("reference should be above 0 under the power law")
        if self.law == "arrhenius" and self.reference < _COLDEST:
            raise ValueError("reference should be in degrees Celsius")
        if self.range and self.range[0] > self.range[1]:
            raise ValueError("range should give its lower end first")
        return self

    def z(self, values: Floats | float) -> Floats:
        """NaN for a value that the law cannot have, and -inf for no load."""
        return _each_z(LAWS.index(self.law), self.reference, np.array(values, np.float64, ndmin=1))

    def factor(self, values: Floats | float) -> Floats:
        """NaN for a value that no machine would be run at."""
        return _each_factor(laws_of((self,), (self.field,)), np.array(values, np.float64, ndmin=1))

    def value_at(self, z: Floats) -> Floats:
        if self.law == "arrhenius":
            return 1 / (1 / (self.reference + _KELVIN) - z / _KELVIN_PER_EV) - _KELVIN
        return self.reference * np.exp(z) if self.law == "power" else self.reference + z

    def beyond_range(self, z: Floats, measured: bool = False) -> Floats:
        """How far outside the range, in z. No load is not: it causes no wear by any exponent."""
        if self.range is None:
            return np.zeros(z.shape)
        low, high = self.z(np.array(self.range))
        slack = measured * _RANGE_TOLERANCE * (high - low if low > -math.inf else 1.0) + 1e-9
        beyond = np.maximum(low - z, z - high, where=np.isfinite(z), out=np.zeros(z.shape))
        return np.where(beyond > slack, beyond, 0.0)


class LawRecord:
    """A `Stress`, for kernels."""

    law: int
    reference: float
    coefficient: float
    field: int  # its place among the columns that the model reads


def laws_of(stresses: tuple[Stress, ...], columns: tuple[str, ...]) -> Records:
    rows = [
        (LAWS.index(each.law), each.reference, each.coefficient, columns.index(each.field))
        for each in stresses
    ]
    return np.array(rows, record_dtype(LawRecord))


@kernel
def z_of(law: int, reference: float, value: float) -> float:
    if law == ARRHENIUS:
        inverse = 1.0 / (reference + _KELVIN) - 1.0 / (value + _KELVIN)
        return _KELVIN_PER_EV * inverse if value >= _COLDEST else math.nan
    if law == EXPONENTIAL:
        return value - reference
    if value > 0.0:
        return math.log(value / reference)
    return -math.inf if value >= -_NOISE_AT_NO_LOAD * reference else math.nan


@kernel
def factor_of(stress: LawRecord, value: float) -> float:
    z = z_of(stress.law, stress.reference, value)
    log_factor = 0.0 if stress.coefficient == 0.0 and z == -math.inf else stress.coefficient * z
    too_low = stress.law == EXPONENTIAL and log_factor < _LOG_LEAST_FACTOR
    return math.exp(log_factor) if log_factor <= _LOG_GREATEST_FACTOR and not too_low else math.nan


@kernel
def _each_z(law: int, reference: float, values: Floats) -> Floats:
    return np.array([z_of(law, reference, value) for value in values], np.float64)


@kernel
def _each_factor(laws: Records, values: Floats) -> Floats:
    return np.array([factor_of(laws[0], value) for value in values], np.float64)
